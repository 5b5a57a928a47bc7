# Rscript own.R MODEL DATA
# Fits a mixed model with lme4 by maximum likelihood, at its default settings, and prints the median
# seconds of five fits and the parameters in the order of textbook.h.
arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("lme4", quietly = TRUE)) quit()
data <- read.table(arguments[2], col.names = c("unit", "y", "x1", "x2"))
growth <- arguments[1] == "growth"
fit_once <- function() suppressMessages(suppressWarnings(
  if (growth) lme4::lmer(y ~ x1 + (x1 | unit), data, REML = FALSE)
  else lme4::glmer(y ~ x1 + x2 + (1 | unit), data, family = poisson)))
fit <- fit_once()
seconds <- median(replicate(5, system.time(fit_once())[["elapsed"]]))
root <- lme4::getME(fit, "theta") * sigma(fit)
cat(format(c(seconds, lme4::fixef(fit), if (growth) c(log(sigma(fit)), root[c(1, 3, 2)]) else root),
           digits = 12), "\n")
