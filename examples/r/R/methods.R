# What R's users expect of a fit.

print.usp_model <- function(x, ...) {
  cat("A saved usp model of", length(x$files$save), "bytes\n")
  invisible(x)
}

print.usp_range <- function(x, ...) {
  print(x$fits, ...)
  cat("BIC is least for", x$best_bic, "\n")
  invisible(x)
}

print.usp_fit <- function(x, ...) {
  cat(sprintf("usp %s, %s: %.0f persons, %.0f items\n", x$request$command, x$model, x$data$persons, x$data$items))
  cat(sprintf("log-likelihood %.3f, %.0f parameters, BIC %.1f\n", x[["loglik"]], x$n_free, x$bic))
  writeLines(strwrap(x$findings$text, exdent = 2))
  invisible(x)
}

summary.usp_fit <- function(object, ...) {
  table <- if (is.null(object$parameters)) object$items else object$parameters
  structure(list(fit = object, parameters = Filter(function(column) !all(is.na(column)), table)), class = "usp_summary")
}

print.usp_summary <- function(x, digits = 3, ...) {
  print(x$fit)
  cat("\n")
  print(x$parameters, digits = digits, row.names = FALSE, ...)
  invisible(x)
}

# Which rows of the table are estimated, by their names.
estimated <- function(object) {
  table <- object$parameters
  if (is.null(table)) stop("this model has no table of parameters; see its $items", call. = FALSE)
  parts <- table[intersect(c("owner", "role", "on", "category", "lhs", "op", "rhs", "group"), names(table))]
  separator <- if (is.null(table$op)) "." else ""
  labels <- apply(as.matrix(parts), 1, function(row) paste(trimws(row[!is.na(row)]), collapse = separator))
  stats::setNames(seq_along(labels), make.unique(labels))[table$status != "fixed"]
}

coef.usp_fit <- function(object, ...) {
  rows <- estimated(object)
  stats::setNames(object$parameters$estimate[rows], names(rows))
}

vcov.usp_fit <- function(object, ...) {
  rows <- estimated(object)
  cells <- scan(text = text_of(output_of(object, "vcov")), sep = ",", quiet = TRUE)
  structure(matrix(cells, nrow(object$parameters))[rows, rows, drop = FALSE], dimnames = list(names(rows), names(rows)))
}

nobs.usp_fit <- function(object, ...) object$data$weight

logLik.usp_fit <- function(object, ...) {
  structure(c(object[["loglik"]], NA)[1], df = object$n_free, nobs = nobs(object), class = "logLik")
}

anova.usp_fit <- function(object, ..., nested = FALSE) {
  given <- c(substitute(object), as.list(substitute(list(...)))[-1])
  labels <- make.unique(vapply(given, function(each) if (is.name(each)) as.character(each) else "fit", ""))
  fits <- json_of(ask("compare", stats::setNames(list(object, ...), labels), list(json = TRUE, nested = nested)))$fits
  shown <- c(npar = "n_free", logLik = "loglik", AIC = "aic", BIC = "bic", Chisq = "chi_square", Df = "df",
             "Pr(>Chisq)" = "p")
  shown <- shown[shown %in% names(fits)]
  heading <- c("Fits of the same data", paste(fits$name, "is tested against", fits$against)[!is.na(fits$against)])
  structure(stats::setNames(fits[shown], names(shown)), row.names = fits$name, heading = heading,
            class = c("anova", "data.frame"))
}

predict.usp_model <- function(object, newdata, ...) {
  frame_of(ask("score", list(model = object, data = newdata), list(...)))
}

predict.usp_fit <- function(object, newdata = NULL, ...) {
  if (!is.null(newdata)) return(predict.usp_model(object, newdata, ...))
  given <- object$request$options
  shared <- setdiff(intersect(names(given), rownames(options_of("score"))), c("reference", "seed", names(list(...))))
  frame_of(ask("score", list(model = object, data = object$request$data), c(given[shared], list(...))))
}

simulate.usp_model <- function(object, nsim = 1, seed = NULL, persons = object$data$persons, ...) {
  seeds <- if (is.null(seed)) sample.int(.Machine$integer.max, nsim) else seed + seq_len(nsim) - 1
  draws <- lapply(seeds, function(each) {
    frame_of(ask("simulate", list(model = object), list(seed = each, persons = persons, ...)))
  })
  if (nsim == 1) draws[[1]] else draws
}
