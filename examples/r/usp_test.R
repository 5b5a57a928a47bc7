# The installed package beside the command, which USP names. Run it in the folder that .ci/packages fills.
library(usp)
options(warn = 2)

command <- function(...) jsonlite::fromJSON(system2(Sys.getenv("USP"), c(..., "--json"), stdout = TRUE))
same <- function(ours, theirs) stopifnot(length(ours) == length(theirs), length(ours) > 0, abs(ours - theirs) < 2e-3)
fails <- function(code, words) stopifnot(grepl(words, tryCatch(code, condition = conditionMessage)))

frame <- read.csv("lsat.csv")
syntax <- "f =~ V1 + V2 + V3 + V4 + V5"
writeLines(syntax, "model.txt")
fits <- list(ifa(frame), lca(frame, classes = 2), sem(frame, syntax, model = "graded"))
words <- list("ifa", c("lca", "--classes=2"), c("sem", "--syntax=model.txt", "--model=graded"))
for (i in seq_along(fits)) {
  theirs <- command(words[[i]], "lsat.csv")
  free <- theirs$parameters[theirs$parameters$status != "fixed", ]
  same(c(logLik(fits[[i]]), AIC(fits[[i]]), BIC(fits[[i]])), c(theirs$loglik, theirs$aic, theirs$bic))
  same(coef(fits[[i]]), free$estimate)
  same(sqrt(diag(vcov(fits[[i]]))), free$se)
  stopifnot(any(grepl("estimate", capture.output(summary(fits[[i]])))))
}
stopifnot(system2(Sys.getenv("USP"), "--version", stdout = TRUE) == paste("usp", packageVersion("usp")))

# Data in each form.
gaps <- frame
gaps[matrix(seq_len(5000) %% 11 == 0, 1000)] <- NA
write.csv(gaps, "gaps.csv", row.names = FALSE)
each <- function(change) as.data.frame(lapply(gaps, change))
for (data in list(gaps, as.matrix(gaps), unname(as.matrix(gaps)), each(as.logical), each(as.double), each(factor),
                  each(ordered), each(function(x) ordered(x, 0:1, c("miss", "hit"))),
                  each(function(x) c("no", "yes")[x + 1]), "gaps.csv"))
  same(coef(ifa(data)), command("ifa", "gaps.csv")$parameters$estimate)

# Labels, and tables as options.
sites <- cbind(frame, site = ordered(rep(c("Z\u00fcrich", "Bern"), 500)), id = sprintf("%04d", 1:1000))
grouped <- ifa(sites, group = "site", q = matrix(1, 5, dimnames = list(names(frame), "law")))
stopifnot(setequal(grouped$groups$name, c("Z\u00fcrich", "Bern")), predict(grouped)$id[2] == "0002",
          !is.null(predict(grouped)$eap_law))

# Results.
fit <- unserialize(serialize(fits[[1]], NULL))
usp_save(fit, "r.usp")
same(predict(fit)$eap_F1, unlist(command("score", "r.usp", "lsat.csv")$persons$eap))
same(predict(usp_load("python.usp"), frame)$eap_F1, predict(fit, frame)$eap_F1)
rasch <- ifa(frame, model = "1pl")
same(anova(rasch, fit)["fit", "Pr(>Chisq)"], pchisq(2 * (fit$loglik - rasch$loglik), 4, lower.tail = FALSE))
stopifnot(dim(simulate(fit)) == c(1000, 5), identical(simulate(fit, 2, seed = 3)[[2]], simulate(fit, seed = 4)),
          lca(frame, classes = 1:2)$fits$n_free == c(5, 11), usp_run("adapt", fit, length = 2)$length == 2,
          dim(confint(fit)) == c(10, 2), any(grepl("<h2>Findings", readLines(usp_report(fit, "r.html")))))

fails(ifa(frame, colour = 1), "no option colour")
fails(ifa(frame, 2), "need names")
fails(ifa(frame, factors = 0), "--factors")
fails(ifa(frame[0, ]), "empty")
fails(ifa(list(a = 0:1, b = 1)), "differ in length")
fails(ifa(frame, orthogonal = TRUE), "no effect")

noise <- matrix(sample(3, 60000, TRUE), 2000)
system(sprintf("(sleep 2; kill -INT %d) &", Sys.getpid()))
stopifnot(tryCatch(lca(noise, classes = 8, starts = 99999), interrupt = function(condition) TRUE))
cat("the R package passes\n")
