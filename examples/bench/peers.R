# The R package beside its peers, on one thread each and with standard errors: Rscript peers.R [WORD]
# A case runs if its package is there and its name has the word. Each side has a process of its own.
own_data <- function(name, package) get(data(list = name, package = package, envir = environment()))

five_factors <- function() {
  set.seed(1)
  q <- diag(5)[rep(1:5, each = 5), ]
  levels <- sqrt(0.4) * rnorm(2000) + sqrt(0.6) * matrix(rnorm(10000), 2000)
  y <- matrix(findInterval(levels %*% t(q * runif(25, 1, 2)) + rlogis(50000), c(-1.5, 0, 1.5)), 2000)
  list(y = as.data.frame(y), q = q)
}

abilities <- "visual =~ x1 + x2 + x3\n textual =~ x4 + x5 + x6\n speed =~ x7 + x8 + x9"
democracy <- "ind =~ x1 + x2 + x3\n early =~ y1 + y2 + y3 + y4\n late =~ y5 + y6 + y7 + y8\n early ~ ind\n late ~ ind + early"
by_mirt <- function(y, model, ...) mirt::extract.mirt(mirt::mirt(y, model, SE = TRUE, verbose = FALSE, ...), "logLik")
by_lavaan <- function(y, syntax) lavaan::logLik(lavaan::sem(syntax, y, meanstructure = TRUE))
by_cdm <- function(d, rule) CDM::gdina(d$y, d$q, rule = rule, reduced.skillspace = FALSE, progress = FALSE)$loglike
case <- function(peer, data, ours, theirs) list(peer = peer, data = data, ours = ours, theirs = theirs)

cases <- list(
  "LSAT 7, 2PL, 1000 x 5" = case("mirt", function() mirt::expand.table(mirt::LSAT7), usp::ifa, function(y) by_mirt(y, 1)),
  "Science, graded, 392 x 4" = case("mirt", function() mirt::Science, usp::ifa, function(y) by_mirt(y, 1)),
  "SAT12, 2 factors explored, 600 x 32" = case(
    "mirt", function() mirt::key2binary(mirt::SAT12, c(1, 4, 5, 2, 3, 1, 2, 1, 3, 1, 2, 4, 2, 1, 5, 3, 4, 4, 1, 4, 3, 3, 4, 1, 3, 5, 1, 3, 1, 5, 4, 5)),
    function(y) usp::ifa(y, factors = 2), function(y) by_mirt(y, 2)),
  "simulated, 5 factors, graded, 2000 x 25" = case(
    "mirt", five_factors, function(d) usp::ifa(d$y, q = d$q),
    function(d) by_mirt(d$y, mirt::mirt.model(`colnames<-`(d$q, LETTERS[1:5]), COV = diag(5) == 0), method = "MHRM")),
  "Rasch, 2000 x 40" = case("TAM", function() own_data("data.sim.rasch", "TAM"), function(y) usp::ifa(y, model = "pcm"),
                            function(y) -TAM::tam.mml(y, verbose = FALSE)$deviance / 2),
  "ECPE, G-DINA, 3 skills, 2922 x 28" = case(
    "CDM", function() with(own_data("data.ecpe", "CDM"), list(y = data[-1], q = unname(as.matrix(q.matrix)))),
    function(d) usp::lca(d$y, q = d$q, model = "gdina"), function(d) by_cdm(d, "GDINA")),
  "fractions, DINA, 8 skills, 536 x 20" = case(
    "CDM", function() list(y = own_data("fraction.subtraction.data", "CDM"), q = unname(as.matrix(own_data("fraction.subtraction.qmatrix", "CDM")))),
    function(d) usp::lca(d$y, q = d$q, model = "dina"), function(d) CDM::din(d$y, d$q, progress = FALSE)$loglike),
  "Holzinger, 3 factors, 301 x 9" = case("lavaan", function() lavaan::HolzingerSwineford1939, function(y) usp::sem(y, abilities),
                                         function(y) by_lavaan(y, abilities)),
  "democracy, paths, 75 x 11" = case("lavaan", function() lavaan::PoliticalDemocracy, function(y) usp::sem(y, democracy),
                                     function(y) by_lavaan(y, democracy)),
  "VerbAgg, Rasch, 316 x 24" = case(
    "lme4", function() transform(lme4::VerbAgg, r2 = as.integer(r2 == "Y"))[c("id", "item", "r2")],
    function(y) usp::ifa(y, long = "id,item,r2", model = "pcm"),
    function(y) logLik(lme4::glmer(r2 ~ 0 + item + (1 | id), y, binomial))),
  "iris, 3 profiles, 150 x 4" = case(
    "mclust", function() iris[1:4], function(y) usp::lca(y, classes = 3, model = "normal", variances = "free", covariances = "free"),
    function(y) mclust::Mclust(y, 3, "VVV", verbose = FALSE)$loglik)
)

peak_megabytes <- function() as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1000

# Prints the median time of up to five runs, the growth of the peak memory, and the log-likelihood.
measure <- function(name, side) {
  each <- cases[[name]]
  suppressMessages(library(each$peer, character.only = TRUE))
  loadNamespace("usp")
  data <- each$data()
  before <- peak_megabytes()
  times <- c()
  while (length(times) < 5 && sum(times) < 3) {
    began <- Sys.time()
    capture.output(result <- suppressMessages(suppressWarnings(each[[side]](data))))
    times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
    if (length(times) == 1) grown <- peak_megabytes() - before
  }
  cat(median(times), grown, sprintf("%.3f", if (side == "ours") result$loglik else result), "\n")
}

arguments <- commandArgs(TRUE)
if (length(arguments) == 2) {
  measure(arguments[1], arguments[2])
  quit()
}
Sys.setenv(OMP_NUM_THREADS = 1, OPENBLAS_NUM_THREADS = 1)
self <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
cat("| Fit | Peer | Our time | Its time | Ratio | Our MB | Its MB | Our log-likelihood | Its |\n|---|---|---|---|---|---|---|---|---|\n")
for (name in grep(c(arguments, "")[1], names(cases), value = TRUE)) {
  peer <- cases[[name]]$peer
  if (!nzchar(system.file(package = peer))) next
  x <- sapply(c("ours", "theirs"), function(side) scan(text = system2(file.path(R.home("bin"), "Rscript"), c(self, shQuote(name), side), TRUE), quiet = TRUE))
  cat(sprintf("| %s | %s %s | %.3f s | %.3f s | %s | %.0f | %.0f | %.2f | %.2f |\n", name, peer, packageVersion(peer), x[1, 1], x[1, 2],
              format(signif(x[1, 2] / x[1, 1], 2)), x[2, 1], x[2, 2], x[3, 1], x[3, 2]))
}
