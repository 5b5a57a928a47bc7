# Checks build/usp against two independent programs: its rotations against GPArotation, and its 3PL
# against OpenMx. Run from the project's root.
suppressMessages({
  library(GPArotation)
  library(OpenMx)
})
set.seed(1)
file <- tempfile(fileext = ".csv")

# One row for each item, from the JSON, which has each item on a line of its own.
usp <- function(data, flags) {
  write.csv(data, file, row.names = FALSE)
  lines <- grep('{"name"', system2("build/usp", c("ifa", file, "--json", flags), stdout = TRUE), fixed = TRUE, value = TRUE)
  function(key) {
    numbers <- sub(paste0('.*"', key, '": (\\[([^]]*)\\]|([^,]*)),.*'), "\\2\\3", lines)
    do.call(rbind, lapply(strsplit(numbers, ","), as.numeric))
  }
}

agree <- function(what, gap, limit) {
  cat(sprintf("%-22s differs by at most %.5f\n", what, max(abs(gap))))
  stopifnot(max(abs(gap)) < limit)
}

loadings <- diag(3)[rep(1:3, 5), ] * runif(15, 1, 2) + rnorm(45, 0, 0.3)
factors <- matrix(rnorm(6000), 2000) %*% chol(0.4 + diag(0.6, 3))
data <- 1 * (factors %*% t(loadings) + rlogis(30000) > 0)
axes <- usp(data, "--factors 3 --rotate none")("standardised")
theirs <- list(varimax = Varimax(axes, eps = 1e-7), quartimin = quartimin(axes, eps = 1e-7), geomin = geominQ(axes, eps = 1e-7))
for (name in names(theirs)) {
  want <- unclass(theirs[[name]]$loadings)
  want <- (want %*% diag(sign(colSums(want))))[, order(-colSums(want^2))]
  agree(name, usp(data, paste("--factors 3 --rotate", name))("standardised") - want, 1e-4)
}
target <- ifelse(diag(3)[rep(1:3, 5), ] == 1, NA, 0)
target_file <- tempfile(fileext = ".csv")
write.csv(target, target_file, row.names = FALSE)
want <- unclass(targetQ(axes, Target = target, eps = 1e-7)$loadings)
agree("target", usp(data, paste("--target", target_file))("standardised") - want %*% diag(sign(colSums(want))), 1e-4)
ours <- usp(data, "--factors 3 --rotate bifactor")("standardised")
agree("bifactor", ours - unclass(bifactorT(ours, eps = 1e-7)$loadings), 1e-4)

n <- 12
chance <- 0.2 + 0.8 * plogis(rnorm(3000) %o% runif(n, 1, 2) + rep(rnorm(n), each = 3000))
data <- as.data.frame(1 * (matrix(runif(3000 * n), 3000) < chance))
ours <- usp(data, "--model 3pl")
items <- mxMatrix(name = "item", nrow = 4, ncol = n, values = c(1, 0, -1.4, Inf), free = c(TRUE, TRUE, TRUE, FALSE),
                  dimnames = list(c("F1", "d", "g", "u"), names(data)))
test <- mxModel("test", items, mxData(as.data.frame(lapply(data, mxFactor, levels = 0:1)), "raw"),
                mxExpectationBA81(lapply(data, function(item) rpf::rpf.drm())), mxFitFunctionML())
posterior <- mxModel("posterior", test, mxAlgebra(test.fitfunction + sum(((test.item[3, ] + 1.4) / 0.5)^2), name = "deviance"),
                     mxFitFunctionAlgebra("deviance"), mxComputeGradientDescent(engine = "SLSQP", tolerance = 1e-12))
want <- mxRun(posterior, silent = TRUE, suppressWarnings = TRUE)$test$item$values
agree("3PL loadings, in SE", (ours("loadings") - want[1, ]) / ours("loadings_se"), 0.01)
agree("3PL intercepts, in SE", (ours("intercepts") - want[2, ]) / ours("intercepts_se"), 0.01)
agree("3PL guessing, in SE", (ours("guessing") - plogis(want[3, ])) / ours("guessing_se"), 0.01)
