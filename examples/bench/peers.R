# Rscript peers.R DATA Q PEER...
# Fits the data with each named peer that is installed, at its default settings and on one thread,
# and prints "name: seconds numbers". The numbers are the loadings by item, the intercepts by item and
# the correlations, and for two groups the second's mean, variance and shifts; or for a skill model, the log-likelihood. Starting R is not timed.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.table(arguments[1], na.strings = "-1")
q <- as.matrix(read.table(arguments[2]))
k <- ncol(q)

# Every second person is in the second group, and the first five items are biased.
with_mirt <- function(method) {
  time <- system.time(fit <- switch(method,
    bifactor = mirt::bfactor(data, max.col(q[, -1]), verbose = FALSE),
    explored = mirt::mirt(data, k, verbose = FALSE),
    groups = mirt::multipleGroup(data, 1, factor(rep(1:2, length.out = nrow(data))), verbose = FALSE,
                                 invariance = c("slopes", "free_means", "free_var", names(data)[-(1:5)])),
    mirt::mirt(data, if (k > 1) mirt::mirt.model(q, COV = !diag(k)) else 1, method = method, verbose = FALSE)))
  found <- mirt::coef(fit, simplify = TRUE)
  second <- NULL
  if (method == "groups") {
    second <- c(found[[2]]$means, found[[2]]$cov, found[[2]]$items[, "d"] - found[[1]]$items[, "d"])
    found <- found[[1]]
  }
  intercepts <- found$items[, grep("^d", colnames(found$items)), drop = FALSE]
  c(time[["elapsed"]], t(found$items[, 1:k]), t(intercepts), found$cov, second)
}

# One factor and binary items.
with_openmx <- function(unused) {
  suppressMessages(library(OpenMx))
  mxOption(key = "Number of Threads", value = 1)
  items <- mxMatrix(name = "item", nrow = 2, ncol = ncol(data), values = c(1, 0), free = TRUE,
                    dimnames = list(c("F1", "d"), names(data)))
  answers <- mxData(as.data.frame(lapply(data, mxFactor, levels = 0:1)), "raw")
  expectation <- mxExpectationBA81(lapply(data, function(item) rpf::rpf.grm()))
  plan <- mxComputeEM("expectation", "scores", mxComputeNewtonRaphson())
  model <- mxModel("ifa", items, answers, expectation, mxFitFunctionML(), plan)
  time <- system.time(fit <- mxRun(model, silent = TRUE))
  c(time[["elapsed"]], t(fit$item$values), 1)
}

with_gdina <- function(model) {
  time <- system.time(fit <- GDINA::GDINA(data, q, model = model, verbose = 0))
  c(time[["elapsed"]], as.numeric(logLik(fit)))
}

for (peer in arguments[-(1:2)]) {
  parts <- strsplit(peer, "-")[[1]]
  if (!requireNamespace(parts[1], quietly = TRUE)) next
  run <- switch(parts[1], mirt = with_mirt, OpenMx = with_openmx, GDINA = with_gdina)
  numbers <- run(parts[2])
  cat(paste0(parts[1], " ", packageVersion(parts[1]), if (parts[1] == "mirt") paste0(" ", parts[2]), ":"),
      format(numbers, digits = 12), "\n")
}
