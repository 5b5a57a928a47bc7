/* Covariates as a fit sees them: centred within each group, and whitened,

     u = T (w - mean_g),  with T the inverse Cholesky factor of their covariance within groups.

   So no step depends on their units or on how they correlate. A column that earlier ones and the
   groups determine is aliased: its row and column of T are 0, as in R's lm. */
#pragma once
#include "mixture.h"

/* A column is aliased if the rest leave the first share of its variance, or if its spread is
   under the second share of its size, which is rounding. */
#define USP_ALIASED_SHARE 1e-11
#define USP_CONSTANT_SHARE 1e-13

typedef struct usp_whitener {
  const usp_data *data;
  const usp_algebra *algebra;
  size_t n;          /* covariates */
  size_t *n_passes;  /* that have ended */
  double *means;     /* [n_groups][n] */
  double *transform; /* T, as a triangle */
  double *whitened;  /* [n_patterns][n], or NULL */
} usp_whitener;

USP_COLD void usp_whitener_layout(usp_whitener *w, usp_arena *arena) {
  if (w->n == 0) return;
  w->n_passes = USP_KEEP(arena, size_t, 1);
  w->means = USP_KEEP(arena, double, w->data->background.n_groups * w->n);
  w->transform = USP_KEEP(arena, double, usp_triangle(w->n));
}

/* For a fit that needs u in every iteration. With many covariates that costs more than the rest. */
#define USP_MANY_COVARIATES 16

USP_COLD void usp_whitened_layout(usp_whitener *w, usp_arena *arena) {
  if (w->n >= USP_MANY_COVARIATES)
    w->whitened = USP_KEEP(arena, double, usp_times(w->data->n_patterns, w->n));
}

USP_LOCAL size_t usp_whitener_sums(const usp_whitener *w) {
  return usp_max(usp_triangle(w->n), w->data->background.n_groups * w->n);
}

USP_LOCAL size_t usp_whitener_scratch(const usp_whitener *w) {
  return USP_PATTERNS_PER_UNIT * w->n * sizeof(double);
}

USP_LOCAL bool usp_is_aliased(const usp_whitener *w, size_t c) {
  return w->transform[usp_triangle(c) + c] == 0;
}

USP_LOCAL void usp_add_covariates_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_whitener *w = (const usp_whitener *)context;
  const usp_data *d = w->data;
  (void)scratch;
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(d, unit); p++)
    usp_add_scaled(sums + usp_pattern_group(d, p) * w->n, d->weights[p],
                   usp_covariates_of(d, d->examples[p]), w->n);
}

USP_LOCAL void usp_add_gram_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_whitener *w = (const usp_whitener *)context;
  const usp_data *d = w->data;
  const size_t first = unit * USP_PATTERNS_PER_UNIT, n = usp_unit_end(d, unit) - first;
  double *columns = (double *)scratch;
  for (size_t i = 0; i < n; i++) {
    const double *own = usp_covariates_of(d, d->examples[first + i]);
    const double *mean = w->means + usp_pattern_group(d, first + i) * w->n;
    const double root = sqrt(d->weights[first + i] / d->weight);
    for (size_t c = 0; c < w->n; c++) columns[c * n + i] = root * (own[c] - mean[c]);
  }
  for (size_t c = 0; c < w->n; c++)
    for (size_t e = 0; e <= c; e++) *sums++ += w->algebra->dot(columns + c * n, columns + e * n, n);
}

/* Row c of T follows from those above it. `gram` is row c of the covariance, and is used up. */
USP_LOCAL void usp_whiten_column(const usp_whitener *w, size_t c, double *gram) {
  double *row = w->transform + usp_triangle(c), size = 0;
  for (size_t e = c; e-- > 0;)
    gram[e] = w->algebra->dot(w->transform + usp_triangle(e), gram, e + 1);
  for (size_t g = 0; g < w->data->background.n_groups; g++)
    size = usp_most(size, fabs(w->means[g * w->n + c]));
  const double rest = gram[c] - usp_dot(gram, gram, c);
  usp_zero(row, c + 1);
  if (rest <= usp_most(USP_ALIASED_SHARE * gram[c], usp_square(USP_CONSTANT_SHARE * size))) return;
  row[c] = 1 / sqrt(rest);
  for (size_t e = 0; e < c; e++)
    usp_add_scaled(row, -gram[e] * row[c], w->transform + usp_triangle(e), e + 1);
}

/* u = T (x - origin), where a NULL origin is 0. */
USP_LOCAL void usp_whiten(const usp_whitener *w, const double *x, const double *origin, double *u) {
  for (size_t c = 0; c < w->n; c++) u[c] = x[c] - (origin ? origin[c] : 0);
  for (size_t c = w->n; c-- > 0;) u[c] = w->algebra->dot(w->transform + usp_triangle(c), u, c + 1);
}

USP_LOCAL void usp_whiten_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_whitener *w = (const usp_whitener *)context;
  const usp_data *d = w->data;
  (void)sums, (void)scratch;
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(d, unit); p++)
    usp_whiten(w, usp_covariates_of(d, d->examples[p]), w->means + usp_pattern_group(d, p) * w->n,
               w->whitened + p * w->n);
}

/* Works on the means and T, and says whether they are there. */
USP_COLD bool usp_find_whitening(usp_whitener *w, usp_sweep *sweep, size_t *budget) {
  const usp_data *d = w->data;
  const size_t n_units = usp_pattern_units(d), n_means = d->background.n_groups * w->n;
  if (w->n == 0 || *w->n_passes == 3) return true;
  if (*w->n_passes == 0) {
    const usp_pass pass =
        usp_pass_of(usp_add_covariates_unit, w, n_units, USP_PATTERNS_PER_UNIT * w->n, n_means);
    if (!usp_sweep_run(sweep, &pass, budget)) return false;
    for (size_t i = 0; i < n_means; i++)
      w->means[i] = sweep->total[i] / usp_most(usp_group_weight(d, i / w->n), 1e-300);
    *w->n_passes = 1;
  }
  if (*w->n_passes == 1) {
    const usp_pass pass =
        usp_pass_of(usp_add_gram_unit, w, n_units, w->n * (2 * USP_PATTERNS_PER_UNIT + 8 * w->n),
                    usp_triangle(w->n));
    if (!usp_sweep_run(sweep, &pass, budget)) return false;
    for (size_t c = 0; c < w->n; c++) usp_whiten_column(w, c, sweep->total + usp_triangle(c));
    *w->n_passes = 2;
  }
  const usp_pass pass =
      usp_pass_of(usp_whiten_unit, w, n_units, USP_PATTERNS_PER_UNIT * usp_triangle(w->n) / 4, 0);
  if (w->whitened && !usp_sweep_run(sweep, &pass, budget)) return false;
  *w->n_passes = 3;
  return true;
}

USP_LOCAL void usp_whiten_pattern(const usp_whitener *w, size_t pattern, double *u) {
  if (w->whitened) usp_copy(u, w->whitened + pattern * w->n, w->n);
  else
    usp_whiten(w, usp_covariates_of(w->data, w->data->examples[pattern]),
               w->means + usp_pattern_group(w->data, pattern) * w->n, u);
}

/* What whitened coefficient e adds to covariate c's own. */
USP_LOCAL double usp_raw_share(const usp_whitener *w, size_t e, size_t c) {
  return e < c ? 0 : w->transform[usp_triangle(e) + c];
}
