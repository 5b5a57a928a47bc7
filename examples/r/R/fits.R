# The functions that fit. man/ documents them.

fit <- function(command, data, options, progress) {
  counts <- c(options[["factors"]], options[["classes"]])
  is_one <- length(counts) < 2 && !any(grepl("..", counts, fixed = TRUE)) && !identical(options[["equal"]], "ladder")
  wanted <- list(json = TRUE, save = if (is.null(options[["save"]])) is_one)
  reply <- ask(command, list(data = data), c(options, wanted), progress)
  request <- list(command = command, data = data, options = options[!names(options) %in% names(reply$files)])
  structure(c(json_of(reply), list(files = reply$files, request = request)),
            class = if (is_one) c("usp_fit", "usp_model") else "usp_range")
}

ifa <- function(data, ..., progress = interactive()) fit("ifa", data, list(...), progress)

lca <- function(data, ..., progress = interactive()) fit("lca", data, list(...), progress)

sem <- function(data, syntax, ..., progress = interactive()) fit("sem", data, list(syntax = syntax, ...), progress)

usp_run <- function(command, ...) {
  given <- list(...)
  named <- seq_along(given) %in% which(nzchar(names(given)))
  files <- stats::setNames(given[!named], sprintf("input %d", seq_len(sum(!named))))
  reply <- ask(command, files, c(given[named], json = TRUE), interactive())
  c(json_of(reply), list(files = reply$files))
}

# The same fit again, for an output that it was not asked for.
output_of <- function(object, key) {
  if (!is.null(object$files[[key]])) return(object$files[[key]])
  request <- object$request
  options <- c(request$options, stats::setNames(list(TRUE), key))
  suppressWarnings(ask(request$command, request["data"], options, interactive()), "usp_warning")$files[[key]]
}

usp_report <- function(object, file) write_whole(output_of(object, "report"), file)

usp_save <- function(object, file) write_whole(output_of(object, "save"), file)

usp_load <- function(file) structure(list(files = list(save = input_of(file, "file"))), class = "usp_model")
