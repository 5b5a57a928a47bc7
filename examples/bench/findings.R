# The report's figures beside psych's, and its findings on simulated tests: Rscript findings.R [TESTS]
n_tests <- as.integer(c(commandArgs(TRUE), 50)[1])
set.seed(1)

fit <- function(answers, ...) {
  path <- tempfile(fileext = ".csv")
  write.csv(answers, path, row.names = FALSE, na = "")
  jsonlite::fromJSON(system2("build/usp", c("ifa", path, "--checks", "--json", ...), stdout = TRUE, stderr = FALSE))
}

agree <- function(what, ours, theirs, tolerance) {
  gap <- max(abs(ours - theirs))
  cat(sprintf("%-58s %.3f beside %.3f; largest gap %.4f\n", what, ours[1], theirs[1], gap))
  stopifnot(length(ours) == length(theirs), gap <= tolerance)
}

quietly <- function(x) suppressWarnings(suppressMessages(x))

compare_with_psych <- function() {
  traits <- na.omit(psych::bfi[1:25])
  one <- traits[1:5]
  ours <- fit(one)
  theirs <- quietly(psych::alpha(one, keys = "A1"))
  agree("alpha, one item turned", ours$scales$alpha, theirs$total$raw_alpha, 1e-6)
  agree("alpha as coded", ours$scales$alpha_as_coded, psych::alpha(cov(one), warnings = FALSE)$total$raw_alpha, 1e-6)
  agree("item-rest", ours$items$item_rest * c(-1, 1, 1, 1, 1), theirs$item.stats$r.drop, 1e-6)
  gaps <- psych::bfi[16:20]
  agree("alpha with missing answers", fit(gaps)$scales$alpha, psych::alpha(gaps)$total$raw_alpha, 0.002)

  # psych standardises the items, and factors their correlations by least squares.
  general <- rnorm(3000)
  levels <- sapply(1:3, function(k) 0.75 * general + 0.66 * rnorm(3000))
  made <- as.data.frame(scale(0.7 * levels[, rep(1:3, 4)] + 0.7 * matrix(rnorm(36000), 3000)))
  cases <- list("continuous" = made, "four categories" = as.data.frame(sapply(made, findInterval, c(-1, 0, 1))))
  for (name in names(cases)) {
    ours <- tail(fit(cases[[name]], "--factors", 3, if (name == "continuous") "--model=normal")$scales, 1)
    theirs <- quietly(psych::omega(cases[[name]], 3, plot = FALSE))
    agree(paste("omega total,", name), ours$omega, theirs$omega.tot, 0.01)
    agree(paste("omega hierarchical,", name), ours$omega_hierarchical, theirs$omega_h, 0.01)
  }
  ours <- tail(fit(traits[1:15], "--factors", 3)$scales, 1)
  theirs <- quietly(psych::omega(traits[1:15], 3, plot = FALSE))
  agree("omega total, three traits of bfi", ours$omega, theirs$omega.tot, 0.03)
  agree("omega hierarchical, likewise", ours$omega_hierarchical, theirs$omega_h, 0.03)

  chosen <- matrix(sample(4, 3000, TRUE, c(5, 2, 2, 1)), 500)
  ours <- fit(chosen, "--key", "1,1,1,1,1,1")$items$options
  theirs <- quietly(psych::score.multiple.choice(rep(1, 6), chosen, digits = 8))$item.stats[2:5]
  agree("options' shares", unlist(lapply(ours, `[[`, "share")), as.vector(t(theirs)), 1e-6)
}

# Forty items with loadings from 0.7 to 2.1, in two groups. Faults go into the first seven.
simulate_test <- function(n, n_categories, faulty) {
  x <- rnorm(n)
  group <- rep(c("a", "b"), length.out = n)
  eta <- outer(x, c(rep(1.4, 7), runif(33, 0.7, 2.1))) + rep(c(rep(0, 7), runif(33, -1.5, 1.5)), each = n)
  if (faulty) eta[, 1:5] <- cbind(-eta[, 1], 0, 2.5 * x - 6 * pmax(x - 0.5, 0) + 1, eta[, 4] + 1.5 * (group == "b"), eta[, 5])
  y <- matrix(findInterval(eta + rlogis(40 * n), 1.2 * (seq_len(n_categories - 1) - n_categories / 2)), n)
  if (faulty) y[, 6] <- ifelse(runif(n) < 0.5, y[, 5], y[, 6])
  if (faulty && n_categories > 2) y[y[, 7] == 2, 7] <- 1
  data.frame(y, group)
}

measure_findings <- function(n, n_categories) {
  planted <- c("X1 reversed", "X2 uninformative", "X3 misfitting", "X4 biased", "X6 dependent", "X7 unused category")
  flags <- function(faulty) {
    found <- fit(simulate_test(n, n_categories, faulty), "--group", "group", if (faulty) "--bias=auto")$findings
    paste(found$item, found$kind)[!is.na(found$item)]
  }
  clean <- mean(replicate(n_tests, length(flags(FALSE)) > 0))
  found <- rowMeans(replicate(n_tests, planted %in% flags(TRUE)))[seq_len(5 + (n_categories > 2))]
  cat(sprintf("%4d persons, %d categories: %3.0f%% of clean tests get a flag; found: %s\n", n, n_categories, 100 * clean,
              paste(sprintf("%s %.0f%%", substring(planted[seq_along(found)], 4), 100 * found), collapse = ", ")))
  if (n >= 1000) stopifnot(clean <= 0.25, found >= 0.75)
}

compare_with_psych()
for (n in c(200, 1000, 5000)[n_tests > 0]) for (n_categories in c(2, 5)) measure_findings(n, n_categories)
