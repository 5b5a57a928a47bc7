/* What --checks adds to an analysis. */
#pragma once
#include "classical.h"

#define USP_MOST_ITEMS_CORRELATED 1000
#define USP_MOST_GROUPS_SUMMED 100
#define USP_MOST_SUMS_SHOWN 201
#define USP_MOST_DIMENSIONS_SHOWN 8

#define USP_AMPLE_PERSONS_EACH 200 /* for a free parameter */
#define USP_MOST_REPLICATES 40
#define USP_REPLICATED_PERSONS 3e4 /* in all replicates */
#define USP_REPLICATED_WORK 2e8    /* answers times classes, likewise */

USP_COLD usp_sum_table usp_empty_table(usp_call *call, const usp_model *model) {
  const size_t n = usp_count_sum_scores(model), width = usp_shape_of(model)->n_dimensions;
  return USP_VALUE(usp_sum_table){n, USP_NEW(call, double, n),
                                  USP_NEW(call, double, usp_times(n, width)),
                                  USP_NEW(call, double, usp_times(n, width))};
}

/* One group's table; or that of all in their shares, with the groups' in `each` unless it is NULL..
 */
USP_COLD usp_sum_table usp_sum_table_of(usp_call *call, const usp_model *model, size_t group,
                                        usp_error *error) {
  usp_sum_table t = usp_empty_table(call, model);
  if (call->status) return USP_EMPTY(usp_sum_table);
  const bool given = usp_shape_of(model)->background != NULL;
  void *room = USP_NEW(call, char, usp_given_size(model));
  if (call->status) return USP_EMPTY(usp_sum_table);
  if ((given && usp_model_given(model, group, NULL, room, &model, error)) ||
      usp_sum_scores(model, &call->memory, t.shares, t.mean, t.sd, error))
    t.n = 0;
  usp_discard(call, room);
  return t;
}

USP_COLD usp_sum_table usp_pooled_sum_table(usp_call *call, const usp_model *model,
                                            usp_sum_table *each, usp_error *error) {
  const usp_background *b = usp_shape_of(model)->background;
  const size_t n = usp_shape_of(model)->n_dimensions;
  if (!b || b->n_groups == 1) return usp_sum_table_of(call, model, 0, error);
  usp_sum_table all = usp_empty_table(call, model);
  if (call->status) return USP_EMPTY(usp_sum_table);
  for (size_t g = 0; g < b->n_groups; g++) {
    const usp_sum_table t = usp_sum_table_of(call, model, g, error);
    if (call->status) return USP_EMPTY(usp_sum_table);
    if (t.n == 0) return t;
    if (each) each[g] = t;
    for (size_t s = 0; s < t.n; s++) all.shares[s] += b->shares[g] * t.shares[s];
    for (size_t i = 0; i < t.n * n; i++) {
      all.mean[i] += b->shares[g] * t.shares[i / n] * t.mean[i];
      all.sd[i] += b->shares[g] * t.shares[i / n] * (t.mean[i] * t.mean[i] + t.sd[i] * t.sd[i]);
    }
  }
  for (size_t i = 0; i < all.n * n; i++) {
    const double share = fmax(all.shares[i / n], 1e-300);
    all.mean[i] /= share;
    all.sd[i] = sqrt(fmax(all.sd[i] / share - all.mean[i] * all.mean[i], 0));
  }
  return all;
}

USP_COLD const char *usp_whose_sums(usp_call *call, const usp_shape *shape) {
  const usp_background *b = shape->background;
  return usp_compose(call, "%s%s", b && b->n_groups > 1 ? "all groups together" : "everyone",
                     b && b->n_covariates ? ", with the covariates at their usual values" : "");
}

USP_LOCAL size_t usp_count_groups(const usp_analysis *a) {
  return a->survey.background ? a->survey.background->n_groups : 1;
}

/* A test that the library refuses is left out, with the reason. */
USP_COLD usp_status usp_run_tests(usp_call *call, usp_analysis *a, const usp_fit *fit) {
  const size_t n = a->survey.items.n, n_sums = usp_count_sum_scores(a->model);
  usp_error error;
  a->overall = usp_overall_fit_defaults();
  if (usp_test_overall_fit(fit, &call->memory, &a->overall, &error))
    a->why_no_overall = usp_compose(call, "%s", error.message);
  a->s_x2 = USP_NEW(call, double, n);
  a->s_x2_df = USP_NEW(call, size_t, n);
  a->s_x2_p = USP_NEW(call, double, n);
  USP_TRY(call->status);
  usp_test_item_fit(fit, &call->memory, a->s_x2, a->s_x2_df, a->s_x2_p, NULL);
  if (n_sums <= 1 || n_sums > USP_MOST_SUMS_SHOWN || a->shape->n_dimensions == 0 ||
      a->shape->n_dimensions > USP_MOST_DIMENSIONS_SHOWN ||
      usp_count_groups(a) > USP_MOST_GROUPS_SUMMED)
    return call->status;
  a->group_sums = USP_NEW(call, usp_sum_table, usp_count_groups(a));
  USP_TRY(call->status);
  a->sums = usp_pooled_sum_table(call, a->model, a->group_sums, NULL);
  return call->status;
}

/* The estimates' own error lowers the accuracy. In a large sample that is nothing to speak of. */
USP_COLD void usp_allow_for_optimism(usp_call *call, const usp_analysis *a, const usp_fit *fit,
                                     double *accuracy) {
  const size_t n = a->shape->n_dimensions + 1;
  const double n_persons = a->summary->n_persons,
               work = (double)a->survey.n_answers * (double)a->shape->n_classes;
  double *optimism = USP_NEW(call, double, n);
  usp_error error;
  if (call->status) return;
  if (n_persons > USP_AMPLE_PERSONS_EACH * (double)a->summary->n_free) return;
  const double n_replicates = fmin(fmin(USP_MOST_REPLICATES, USP_REPLICATED_PERSONS / n_persons),
                                   USP_REPLICATED_WORK / work);
  if (usp_lca_optimism(fit, (size_t)fmax(n_replicates, 1), &call->memory, optimism, &error)) {
    usp_caution(
        call, "the share classified rightly takes the estimates to be true, and so is too high: %s",
        error.message);
    return;
  }
  for (size_t i = 0; i < (1 + usp_count_groups(a)) * n; i++)
    accuracy[i] = fmax(accuracy[i] - fmax(optimism[i % n], 0), 0);
}

/* The misfit rests on one draw for each person, and so can be bad luck. */
USP_COLD usp_status usp_check_again(usp_call *call, usp_analysis *a, usp_options options) {
  const size_t n = a->survey.items.n;
  usp_error error;
  size_t j = 0;
  while (j < n && a->checks.misfit_p[j] * (double)n > USP_FALSE_ALARMS) j++;
  if (j == n) return USP_OK;
  options.seed = ~options.seed;
  a->again = usp_checks_defaults();
  a->again.misfit_p = USP_NEW(call, double, n);
  USP_TRY(call->status);
  return usp_check_fit(a->model, a->survey.data, &options, &a->again, &error)
             ? USP_REFUSE(call, "%s", error.message)
             : USP_OK;
}

USP_COLD usp_status usp_run_checks(usp_call *call, usp_analysis *a, const usp_fit *fit,
                                   const usp_options *options) {
  const size_t n = a->survey.items.n;
  usp_error error;
  const size_t width = a->shape->n_dimensions + 1;
  double *accuracy =
      a->lca ? USP_NEW(call, double, usp_times(1 + usp_count_groups(a), width)) : NULL;
  USP_TRY(call->status);
  a->reliability = USP_NEW(call, double, usp_times(1 + usp_count_groups(a), width));
  a->checks = usp_checks_defaults();
  a->checks.infit = USP_NEW(call, double, n);
  a->checks.outfit = USP_NEW(call, double, n);
  a->checks.infit_t = USP_NEW(call, double, n);
  a->checks.outfit_t = USP_NEW(call, double, n);
  a->checks.misfit = USP_NEW(call, double, n);
  a->checks.misfit_p = USP_NEW(call, double, n);
  USP_TRY(call->status);
  if (a->survey.traits.group) {
    a->checks.rmsd = USP_NEW(call, double, usp_times(a->survey.background->n_groups, n));
    a->checks.deviation = USP_NEW(call, double, usp_times(a->survey.background->n_groups, n));
  }
  USP_TRY(call->status);
  if (n <= USP_MOST_ITEMS_CORRELATED) a->checks.residuals = USP_NEW(call, double, n *n);
  USP_TRY(call->status);
  if (usp_rate_scores(a->model, a->survey.data, options, a->reliability, accuracy, &error) ||
      usp_check_fit(a->model, a->survey.data, options, &a->checks, &error))
    return USP_REFUSE(call, "%s", error.message);
  if (accuracy) usp_allow_for_optimism(call, a, fit, accuracy);
  *(a->shape->n_dimensions ? &a->accuracy : &a->reliability) = accuracy;
  USP_TRY(usp_check_again(call, a, *options));
  USP_TRY(usp_find_classical(call, a));
  return usp_run_tests(call, a, fit);
}
