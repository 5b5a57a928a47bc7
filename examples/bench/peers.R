# Rscript peers.R DATA Q PEER...
# Fits the data with each named peer that is installed, at its default settings and on one thread,
# and prints "name: seconds numbers". The numbers are the loadings by item, the intercepts by item and
# the correlations; or for a skill model, the log-likelihood. Starting R is not timed.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.table(arguments[1])
q <- as.matrix(read.table(arguments[2]))
k <- ncol(q)

with_mirt <- function(method) {
  model <- mirt::mirt.model(q, COV = !diag(k))
  time <- system.time(fit <- mirt::mirt(data, model, method = method, verbose = FALSE))
  found <- mirt::coef(fit, simplify = TRUE)
  intercepts <- found$items[, grep("^d", colnames(found$items)), drop = FALSE]
  c(time[["elapsed"]], t(found$items[, 1:k]), t(intercepts), found$cov)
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
