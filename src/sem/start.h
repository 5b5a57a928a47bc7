/* Starting values. Each factor in turn gets the principal axis of its indicators, and with it
   correlations with everything else, so that a higher factor can start from it in the same way.
   Regressions and covariances start at 0; but with ordered items, whose steps are dear, the
   factors' covariances start at a share of those. */
#pragma once
#include "likelihood/sample.h"
#include "model/entries.h"

#define USP_PRINCIPAL_ROUNDS 8
#define USP_START_RESPONSE_SD 2.3 /* of an ordered item's latent response */
#define USP_LEAST_START_RESIDUAL 0.2
#define USP_START_COVARIANCE 0.6

typedef struct usp_path_start {
  const usp_diagram *diagram;
  size_t group;
  usp_sample_moments sample; /* whose covariances become correlations */
  double *sd;                /* 0 for a factor that has not had its turn */
  double *explained;         /* the share of each variable's variance */
  double *axis;              /* two vectors */
  size_t *loadings;          /* the entries of one factor's */
} usp_path_start;

USP_COLD void usp_suggest(const usp_path_start *s, size_t entry, double value) {
  usp_entry_setting *setting = usp_setting_of(s->diagram, s->group, entry);
  if (setting->is_free && !setting->has_start) setting->value = value;
}

USP_COLD void usp_find_principal_axis(const usp_path_start *s, size_t n) {
  const usp_diagram *d = s->diagram;
  double *next = s->axis + d->n;
  for (size_t round = 0; round < USP_PRINCIPAL_ROUNDS; round++) {
    for (size_t i = 0; i < n; i++) {
      const double *correlations = s->sample.covariance + d->entries[s->loadings[i]].row * d->n;
      double along = 0, length = 1e-9;
      for (size_t k = 0; k < n && round; k++)
        if (k != i)
          along += correlations[d->entries[s->loadings[k]].row] * s->axis[k],
              length += usp_square(s->axis[k]);
      const double x = round ? (s->axis[i] + along / length) / 2
                             : copysign(0.6, correlations[d->entries[*s->loadings].row]);
      next[i] = n == 1 ? 0.9 : copysign(usp_clamp(fabs(x), 0.1, 0.9), x);
    }
    usp_copy(s->axis, next, n);
  }
}

/* The standard deviation that its largest fixed loading or its variance gives the factor; negative
   if the axis must be turned. */
USP_COLD double usp_factor_scale(const usp_path_start *s, size_t factor, size_t n) {
  const usp_diagram *d = s->diagram;
  const usp_entry_setting *variance =
      usp_setting_of(d, s->group, *usp_entry_at(d, USP_COVARIANCE_ENTRY, factor, factor));
  double scale = !variance->is_free && variance->value > 0 ? sqrt(variance->value) : 1, largest = 0;
  for (size_t i = 0; i < n; i++) {
    const usp_entry_setting *loading = usp_setting_of(d, s->group, s->loadings[i]);
    if (loading->is_free || fabs(loading->value) <= largest) continue;
    largest = fabs(loading->value);
    const double own = s->axis[i] * s->sd[d->entries[s->loadings[i]].row] / loading->value;
    scale = variance->is_free || variance->value <= 0 ? own : copysign(scale, own);
  }
  return scale;
}

/* An indicator belongs to the first factor that names it, and starts near 0 on the others. */
USP_COLD bool usp_is_cross_loading(const usp_diagram *d, size_t entry) {
  for (size_t e = 0; e < entry && d->entries[entry].is_loading; e++)
    if (d->entries[e].is_loading && d->entries[e].row == d->entries[entry].row) return true;
  return false;
}

/* Lists its loadings: all, or only those that are no free cross-loadings. 0 if an indicator is not
 * ready. */
USP_COLD size_t usp_list_loadings(const usp_path_start *s, size_t factor, bool all) {
  const usp_diagram *d = s->diagram;
  size_t n = 0;
  for (size_t e = 0; e < d->n_stated; e++) {
    if (!d->entries[e].is_loading || d->entries[e].column != factor) continue;
    if (s->sd[d->entries[e].row] == 0) return 0;
    if (all || !usp_is_cross_loading(d, e) || !usp_setting_of(d, s->group, e)->is_free)
      s->loadings[n++] = e;
  }
  return n;
}

USP_COLD void usp_start_factor(const usp_path_start *s, size_t factor) {
  const usp_diagram *d = s->diagram;
  double *correlations = s->sample.covariance;
  size_t n = usp_list_loadings(s, factor, false);
  if (n < 2) n = usp_list_loadings(s, factor, true);
  if (n == 0) return;
  usp_find_principal_axis(s, n);
  double share = 1;
  for (size_t i = 0; i < n; i++)
    share = usp_is_cross_loading(d, s->loadings[i]) &&
                    usp_setting_of(d, s->group, s->loadings[i])->is_free
                ? 0.5
                : share;
  usp_scale(s->axis, share, n);
  const double scale = usp_factor_scale(s, factor, n);
  usp_scale(s->axis, copysign(1, scale), n);
  s->sd[factor] = fabs(scale);
  for (size_t v = 0; v < d->n; v++) {
    double sum = 0;
    for (size_t i = 0; i < n; i++)
      sum += s->axis[i] * correlations[d->entries[s->loadings[i]].row * d->n + v];
    correlations[factor * d->n + v] = correlations[v * d->n + factor] =
        v == factor ? 1 : usp_clamp(sum / usp_dot(s->axis, s->axis, n), -0.9, 0.9);
  }
  for (size_t i = 0; i < n; i++) {
    const size_t v = d->entries[s->loadings[i]].row;
    usp_suggest(s, s->loadings[i], s->axis[i] * s->sd[v] / s->sd[factor]);
    s->explained[v] += usp_square(s->axis[i]);
  }
}

USP_COLD void usp_start_entry(const usp_path_start *s, size_t entry) {
  const usp_diagram *d = s->diagram;
  const usp_path_entry *e = d->entries + entry;
  const double *counts = s->sample.counts + e->row * USP_MAX_CATEGORIES;
  const double product = e->kind == USP_COVARIANCE_ENTRY ? s->sd[e->row] * s->sd[e->column] : 0;
  if (usp_is_predictor(d->variables[e->row].uses)) {
    usp_setting_of(d, s->group, entry)->value =
        e->kind == USP_INTERCEPT_ENTRY ? s->sample.mean[e->row]
                                       : product * s->sample.covariance[e->row * d->n + e->column];
  } else if (e->kind == USP_THRESHOLD_ENTRY) {
    const double below = usp_sum(counts, e->column + 1) + 0.5 * (double)(e->column + 1);
    const double all =
        usp_sum(counts, USP_MAX_CATEGORIES) + 0.5 * (double)(d->variables[e->row].n_thresholds + 1);
    usp_suggest(s, entry,
                USP_START_RESPONSE_SD / sqrt(USP_LOGISTIC_VARIANCE) * usp_logit(below / all));
  } else if (usp_is_variance(e)) {
    usp_suggest(s, entry, product * usp_most(1 - s->explained[e->row], USP_LEAST_START_RESIDUAL));
  } else if (product > 0 && usp_has_ordered(d) && usp_is_factor(d, e->row) &&
             usp_is_factor(d, e->column)) {
    usp_suggest(s, entry,
                USP_START_COVARIANCE * product * s->sample.covariance[e->row * d->n + e->column]);
  } else if (e->kind == USP_INTERCEPT_ENTRY && e->row < d->n_continuous) {
    usp_suggest(s, entry, s->sample.mean[e->row]);
  }
}

/* A free factor mean starts from its indicators whose intercepts are fixed, as in a growth model.
 */
USP_COLD void usp_start_factor_mean(const usp_path_start *s, size_t factor) {
  const usp_diagram *d = s->diagram;
  const size_t entry = *usp_entry_at(d, USP_INTERCEPT_ENTRY, factor, 0);
  double along = 0, length = 0;
  if (!usp_setting_of(d, s->group, entry)->is_free) return;
  for (int round = 0; round < 2; round++)
    for (size_t v = 0; v < d->n_continuous; v++) {
      const size_t path = *usp_entry_at(d, USP_PATH_ENTRY, v, factor);
      const usp_entry_setting *level =
          usp_setting_of(d, s->group, *usp_entry_at(d, USP_INTERCEPT_ENTRY, v, 0));
      const double loading = path == USP_NONE ? 0 : usp_setting_of(d, s->group, path)->value;
      if (round) s->sample.mean[v] -= length > 0 ? loading * along / length : 0;
      else if (!level->is_free)
        along += loading * (s->sample.mean[v] - level->value), length += loading * loading;
    }
  if (length > 0) usp_suggest(s, entry, along / length);
}

/* Puts starts in the group's free settings, and the sample's moments in its predictors'. */
USP_COLD void usp_start_group(const usp_path_start *s) {
  const usp_diagram *d = s->diagram;
  double *covariance = s->sample.covariance;
  for (size_t v = 0; v < d->n; v++) s->axis[v] = sqrt(covariance[v * (d->n + 1)]);
  for (size_t i = 0; i < d->n * d->n; i++)
    covariance[i] /= usp_most(s->axis[i / d->n] * s->axis[i % d->n], 1e-300);
  for (size_t v = 0; v < d->n; v++) {
    s->sd[v] = usp_is_ordered(d, v)  ? USP_START_RESPONSE_SD
               : usp_is_factor(d, v) ? 0
               : s->axis[v] > 0      ? s->axis[v]
                                     : 0.5;
    s->explained[v] = 0;
  }
  for (size_t round = d->n_continuous; round < d->n_normal; round++)
    for (size_t f = d->n_continuous; f < d->n_normal; f++)
      if (s->sd[f] == 0) usp_start_factor(s, f);
  for (size_t f = d->n_continuous; f < d->n_normal; f++) {
    if (s->sd[f] == 0) s->sd[f] = 1;
    if (usp_is_factor(d, f)) usp_start_factor_mean(s, f);
  }
  for (size_t e = 0; e < d->n_stated; e++) usp_start_entry(s, e);
}

/* The entry's value when its variables have the standard deviations of the start. */
USP_COLD double usp_entry_unit(const usp_path_entry *e, const double *sd) {
  return e->kind == USP_PATH_ENTRY         ? sd[e->row] / sd[e->column]
         : e->kind == USP_COVARIANCE_ENTRY ? sd[e->row] * sd[e->column]
                                           : sd[e->row];
}

/* Sets x, where tied settings share their mean, and each parameter's unit. */
USP_COLD usp_status usp_find_path_start(const usp_runs *r, size_t n, double *x, double *units,
                                        usp_pool *pool) {
  const usp_diagram *d = r->diagram;
  usp_path_start s = {d,
                      0,
                      usp_sample_moments_in(d, pool),
                      USP_POOLED(pool, double, d->n),
                      USP_POOLED(pool, double, d->n),
                      USP_POOLED(pool, double, 2 * d->n),
                      usp_pool_indices(pool, d->n)};
  double *counts = USP_POOLED(pool, double, n);
  usp_group_phrase where;
  USP_TRY(pool->status);
  usp_fill(units, 1, n);
  for (; s.group < d->n_groups; s.group++) {
    usp_find_sample_moments(r, s.group, &s.sample, s.axis);
    USP_REQUIRE(r->group_weights[s.group] > 0 || n == 1, pool->error, USP_ERROR_DATA,
                "nobody%s has an answer and every predictor", usp_in_group(&where, d, s.group));
    USP_TRY(usp_check_sample(d, s.group, &s.sample, pool->error));
    usp_start_group(&s);
    for (size_t e = 0; e < d->n_stated; e++) {
      const usp_entry_setting *own = usp_setting_of(d, s.group, e);
      if (!own->is_free) continue;
      x[own->parameter] += (own->value - x[own->parameter]) / ++counts[own->parameter];
      units[own->parameter] = usp_entry_unit(d->entries + e, s.sd);
      if (own->difference != USP_NONE) units[own->difference] = units[own->parameter];
    }
  }
  return USP_OK;
}
