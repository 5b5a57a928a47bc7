# From R's arguments to a request. The options come from the library's own list.

labelled_options <- c("id", "group", "covariates", "keep", "long", "cluster", "strata", "facets")

text_of <- function(bytes) {
  text <- rawToChar(bytes)
  Encoding(text) <- "UTF-8"
  text
}

json_of <- function(reply) jsonlite::parse_json(text_of(reply$text), simplifyVector = TRUE)

known_options <- new.env()

options_of <- function(command) {
  if (is.null(known_options[[command]])) {
    every <- json_of(.Call(c_ask, c("--help", "--json"), character(), list(), FALSE))$options
    rownames(every) <- gsub("-", "_", every$name)
    known_options[[command]] <- every[vapply(every$commands, function(takers) command %in% takers, TRUE), ]
  }
  known_options[[command]]
}

# Numbers with the labels that the package haven gives them.
labels_of <- function(cells) {
  labels <- attr(cells, "labels")
  if (!is.numeric(labels)) return(cells)
  known <- match(unclass(cells), labels)
  ifelse(is.na(known), as.character(unclass(cells)), names(labels)[known])
}

# Ordered levels count from 1, unless they are rising numbers.
ranks_of <- function(cells) {
  if (!is.ordered(cells)) return(cells)
  numbers <- suppressWarnings(as.numeric(levels(cells)))
  if (anyNA(numbers) || is.unsorted(numbers)) as.integer(cells) else cells
}

column_of <- function(cells, by_label) {
  cells <- if (by_label) labels_of(cells) else ranks_of(cells)
  if (is.numeric(cells) || is.logical(cells)) return(if (is.double(cells)) as.double(cells) else as.integer(cells))
  if (!is.factor(cells)) cells <- factor(as.character(cells), unique(as.character(cells)))
  structure(as.integer(cells), levels = enc2utf8(levels(cells)), class = "factor")
}

columns_of <- function(table, name, labelled) {
  if (!is.matrix(table) && !is.list(table)) stop(name, " is not a data frame, a matrix, a path or bytes", call. = FALSE)
  columns <- if (is.list(table)) as.list(table) else lapply(seq_len(ncol(table)), function(j) table[, j])
  if (length(unique(lengths(columns))) > 1) stop("the columns of ", name, " differ in length", call. = FALSE)
  if (is.matrix(table)) names(columns) <- colnames(table)
  items <- if (is.matrix(table)) rownames(table) else attr(table, "row.names")
  if (name %in% c("q", "target", "design") && is.character(items)) columns <- c(list(item = items), columns)
  if (!is.null(names(columns))) names(columns) <- enc2utf8(names(columns))
  Map(column_of, columns, seq_along(columns) %in% which(names(columns) %in% labelled))
}

input_of <- function(value, name, labelled) {
  if (inherits(value, "usp_model")) return(value$files$save)
  if (is.raw(value)) return(value)
  if (!is.character(value) || is.matrix(value)) return(columns_of(value, name, labelled))
  text <- paste(value, collapse = "\n")
  if (grepl(if (name == "syntax") "\n|.~" else "\n", text)) return(charToRaw(enc2utf8(text)))
  if (!file.exists(text)) stop("there is no file ", text, call. = FALSE)
  readBin(text, "raw", file.size(text))
}

word_of <- function(value, key) {
  texts <- if (is.numeric(value)) sprintf("%.15g", value) else as.character(value)
  if (key %in% c("factors", "classes", "categories") && length(value) > 1 && identical(unique(diff(value + 0)), 1))
    return(paste0(texts[1], "..", texts[length(texts)]))
  if (!is.null(names(value)) && key != "key") texts <- paste0(names(value), "=", texts)
  paste(texts, collapse = if (length(texts) > 1 && any(grepl(",", texts))) "|" else ",")
}

# The file is replaced only once all is written.
write_whole <- function(bytes, path) {
  draft <- tempfile(basename(path), dirname(path))
  on.exit(unlink(draft))
  writeBin(bytes, draft)
  if (!file.rename(draft, path)) stop("cannot write ", path, call. = FALSE)
  invisible(path)
}

# Passes on the reply's interrupt, warnings and error as R's own.
heed <- function(reply) {
  if (reply$cancelled) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  for (text in reply$warnings) warning(warningCondition(text, class = "usp_warning"))
  if (nzchar(reply$message)) stop(errorCondition(reply$message, class = "usp_error"))
}

given_of <- function(options) {
  if (sum(nzchar(names(options))) < length(options)) stop("options need names", call. = FALSE)
  Filter(function(value) !is.null(value) && !isFALSE(value), options)
}

# An output's option takes TRUE, or a path to write it to as well.
ask <- function(command, files, options, progress = FALSE) {
  known <- options_of(command)
  options <- given_of(options)
  labelled <- unlist(strsplit(c("id", unlist(options[intersect(names(options), labelled_options)])), ","))
  words <- c(command, names(files))
  for (key in names(options)) {
    option <- known[match(key, rownames(known)), ]
    if (is.na(option$name)) stop(command, " has no option ", key, call. = FALSE)
    value <- options[[key]]
    is_file <- nzchar(option$file) & (option$value != "LIST" | is.list(value))
    if (is_file && option$file == "input") files[[key]] <- value
    if (is_file) value <- key
    words <- c(words, paste0("--", option$name, if (!isTRUE(value)) paste0("=", word_of(value, key))))
  }
  reply <- .Call(c_ask, enc2utf8(words), enc2utf8(names(files)), Map(input_of, files, names(files), list(labelled)),
                 progress)
  heed(reply)
  for (key in names(reply$files)) if (!isTRUE(options[[key]])) write_whole(reply$files[[key]], options[[key]])
  reply
}

frame_of <- function(reply) {
  text <- text_of(reply$text)
  utils::read.csv(text = text, check.names = FALSE, encoding = "UTF-8", na.strings = c("", "NA"),
                  colClasses = if (startsWith(text, "id,")) c(id = "character") else NA)
}
