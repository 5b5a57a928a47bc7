/* The end of a factor fit: its model, its result and its warnings. */
#pragma once
#include "../../fit/warnings.h"
#include "../estimate/path.h"
#include "../information/errors.h"
#include "../model/model.h"
#include "../rotation/convention.h"
#include "adaptive.h"
#include "groups.h"
#include "kept.h"

#define USP_MERGED_PRECISION 25 /* the other factors then explain 96% of one's variance */
#define USP_LEAST_RESIDUAL 0.05 /* standard deviation, as a share of the answers' */

typedef struct usp_ifa_report {
  usp_ifa_model model;
  usp_ifa_numbers se;
  usp_ifa_numbers *priors; /* their means and standard deviations, if the spec has any */
  usp_ifa_result result;
  bool *ran_away; /* [n_items], judged before any rotation */
  double *standardised;
  double *communalities;
  double *difficulties;
  double *reported; /* with groups: the parameters, from the origin that is reported; then work */
  usp_bias_report bias;
  usp_kept_items kept;
} usp_ifa_report;

USP_COLD void usp_ifa_report_layout(usp_ifa_report *r, usp_arena *arena, const usp_design *d,
                                    const usp_bank *bank) {
  usp_ifa_model_layout(&r->model.model, arena);
  usp_ifa_numbers_layout(&r->se, &r->model, arena);
  if (usp_has_priors(&d->spec)) {
    r->priors = USP_RESERVE(arena, usp_ifa_numbers, 2);
    usp_ifa_numbers measured;
    for (size_t i = 0; i < 2; i++)
      usp_ifa_numbers_layout(r->priors ? r->priors + i : &measured, &r->model, arena);
  }
  r->ran_away = USP_KEEP(arena, bool, bank->n_items);
  r->standardised = USP_TAKE(arena, double, bank->n_items * bank->n_factors);
  r->communalities = USP_TAKE(arena, double, bank->n_items);
  r->difficulties = USP_TAKE(arena, double, usp_count_difficulties(bank));
  if (d->grouped)
    r->reported = USP_RESERVE(arena, double, usp_bank_parameters(bank) + bank->n_items);
  if (usp_asks_for_bias(&d->spec)) usp_bias_report_layout(&r->bias, arena, d);
  usp_kept_layout(&r->kept, arena, d, &r->model);
}

/* Puts each parameter and its error in the public arrays, through its link by the delta method. */
USP_LOCAL void usp_spread_numbers(usp_ifa_report *r, const usp_structure *s, const double *beta,
                                  const double *errors) {
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    const usp_parameter *p = s->table.of + i;
    const usp_item *item = usp_owner_of(s, i);
    const usp_extra *link = usp_link_of(item, i);
    *usp_number_of(&r->model.numbers, p->role, p->owner, p->column) =
        usp_decode(item, p->role, beta, i);
    *usp_number_of(&r->se, p->role, p->owner, p->column) =
        usp_unit_for(item, p->role) * (link ? link->slope(beta[i]) : 1) * errors[i];
  }
  usp_get_covariance(&s->population, beta, r->model.numbers.correlation);
  usp_get_covariance(&s->population, errors, r->se.correlation);
  if (s->groups.n == 0) return;
  usp_spread_groups(&r->model.model, &r->model.numbers, s, beta);
  usp_spread_groups(&r->model.model, &r->se, s, errors);
}

USP_LOCAL void usp_report_priors(usp_ifa_report *r, const usp_structure *s) {
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    const usp_parameter *p = s->table.of + i, *leader = s->table.of + p->leader;
    if (p->role > USP_ROLE_INTERCEPT || leader->prior_precision == 0) continue;
    *usp_number_of(r->priors, p->role, p->owner, p->column) = leader->prior_mean;
    *usp_number_of(r->priors + 1, p->role, p->owner, p->column) = 1 / sqrt(leader->prior_precision);
  }
  r->result.prior_mean = &r->priors[0].view;
  r->result.prior_sd = &r->priors[1].view;
}

/* Builds the model. False if a rotation has collapsed its factors; it then has the starting values.
 */
USP_LOCAL bool usp_report_model(usp_ifa_report *r, const usp_design *d, const usp_structure *s,
                                const double *beta, const double *errors, const double *start) {
  for (size_t j = 0; j < d->n_items; j++) r->model.types[j] = usp_type_of_item(d, j);
  usp_spread_numbers(r, s, beta, errors);
  for (size_t j = 0; j < d->n_items; j++) /* with two categories the slope is no parameter */
    if (r->model.types[j] == USP_NOMINAL && d->data->n_categories[j] == 2)
      *usp_number_of(&r->model.numbers, USP_ROLE_SLOPE, j, 0) = 1;
  if (usp_has_priors(&d->spec)) usp_report_priors(r, s);
  usp_restore_kept_items(&r->kept, &r->model);
  if (usp_ifa_model_open(&r->model, NULL) == USP_OK) return true;
  usp_spread_numbers(r, s, start, errors);
  usp_restore_kept_items(&r->kept, &r->model);
  usp_ifa_model_open(&r->model, NULL);
  return false;
}

/* An anchored fit takes the persons to be standard. They are not if the mean of their posteriors'
   first or second moments is this many standard errors from that, and this far. Both errors are
   those of known factors, and so too large. */
#define USP_CONTRADICTING_ERRORS 3.5
#define USP_CONTRADICTING_GAP 0.05

/* `gaps` are the last gradient's entries for the standard population. */
USP_COLD void usp_warn_of_other_population(usp_fit *fit, size_t n_factors, const double *gaps) {
  const double error = sqrt(usp_variance_share(fit->data));
  for (size_t k = 0; k < n_factors; k++) {
    const double gap =
        usp_most(fabs(gaps[k]), fabs(gaps[n_factors + usp_triangle(k) + k]) / sqrt(2.0));
    if (gap > usp_most(USP_CONTRADICTING_ERRORS * error, USP_CONTRADICTING_GAP))
      usp_warn(fit, USP_WARN_OTHER_POPULATION, k, 0);
  }
}

USP_LOCAL void usp_warn_of_merged_factor(usp_fit *fit, const usp_ifa_model *model) {
  const size_t n = model->bank.n_factors;
  const double *correlation = model->covariance;
  const float *precision = model->bank.precision;
  size_t worst = 0, nearest = 0;
  for (size_t k = 1; k < n; k++)
    if (precision[k * (n + 1)] >= precision[worst * (n + 1)]) worst = k;
  if ((double)precision[worst * (n + 1)] * model->covariance[worst * (n + 1)] <
      USP_MERGED_PRECISION)
    return;
  for (size_t k = 0; k < n; k++)
    if (k != worst && (nearest == worst ||
                       fabs(correlation[worst * n + k]) > fabs(correlation[worst * n + nearest])))
      nearest = k;
  usp_warn(fit, USP_WARN_MERGED_FACTORS, worst, nearest);
}

/* Whether a loading's standard error is larger than it, and than an ordinary loading. */
USP_LOCAL bool usp_item_is_vague(const usp_fit *fit, const usp_item *item) {
  for (size_t i = item->first; i < item->first + item->n_loadings; i++)
    if (fit->errors[i] > usp_most(fabs(fit->beta[i]), item->type->scale)) return true;
  return false;
}

/* too_few_nodes is 0 unless the grid was too coarse. */
USP_LOCAL void usp_ifa_warn(usp_fit *fit, const usp_ifa_report *r, const usp_design *d,
                            const usp_structure *s, size_t too_few_nodes) {
  const usp_remedy remedy = d->spec.shrink               ? USP_TRY_DROPPING
                            : usp_is_penalised(&d->spec) ? USP_TRY_PRIOR
                                                         : USP_TRY_SHRINKING;
  bool empty[USP_MAX_FACTORS];
  usp_warn_of_data(fit);
  usp_warn_if_adaptive(fit, &s->bank);
  usp_warn_of_merged_factor(fit, &r->model);
  if (too_few_nodes) usp_warn(fit, USP_WARN_COARSE_GRID, too_few_nodes, 0);
  usp_find_empty_factors(s, fit->beta, empty);
  for (size_t k = 0; k < s->bank.n_factors; k++)
    if (empty[k]) usp_warn(fit, USP_WARN_EMPTY_FACTOR, k, 0);
  for (size_t j = 0; j < s->bank.n_items; j++) {
    const usp_item *item = s->bank.items + j;
    size_t c = usp_item_is_anchored(d, j) || usp_is_kind(item, USP_RSM) ? item->n_categories : 0;
    while (c < item->n_categories && usp_item_counts(d->data, j)[c + 1] > 0) c++;
    if (usp_item_is_kept(&r->kept, j)) usp_warn(fit, USP_WARN_KEPT_ITEM, j, 0);
    else if (c < item->n_categories) usp_warn(fit, USP_WARN_UNCHOSEN_CATEGORY, j, c);
    if (r->ran_away[j]) usp_warn(fit, USP_WARN_RUNAWAY_ITEM, j, remedy);
    else if (usp_error_scale(item) < USP_LEAST_RESIDUAL &&
             !usp_is_fixed(&s->table, usp_item_end(item) - 1))
      usp_warn(fit, USP_WARN_NO_RESIDUAL, j, 0);
    else if (usp_item_is_vague(fit, item)) usp_warn(fit, USP_WARN_VAGUE_ITEM, j, remedy);
    else if (usp_count_chosen(d->data, j) >= 2 && item->n_loadings == 0)
      usp_warn(fit, USP_WARN_UNLOADED_ITEM, j, 0);
  }
}

/* Names the owners of the parameters on a bound, but for items that have a warning already. */
USP_COLD void usp_warn_of_bounds(usp_fit *fit, const usp_structure *s) {
  for (size_t i = 0; i < s->table.n && usp_fit_has_errors(fit); i++) {
    const usp_parameter *p = s->table.of + i;
    const bool of_item = i < s->bank.n_item_parameters;
    if (usp_is_fixed(&s->table, i) || !usp_is_on_bound(&s->table, fit->beta, i) ||
        (of_item && (usp_has_warned(fit, USP_WARN_RUNAWAY_ITEM, p->owner) ||
                     usp_has_warned(fit, USP_WARN_NO_RESIDUAL, p->owner))))
      continue;
    usp_warn_of_bound(fit,
                      of_item                           ? USP_BOUND_ITEM
                      : p->role == USP_ROLE_CORRELATION ? USP_BOUND_FACTOR
                      : p->role == USP_ROLE_COEFFICIENT ? USP_BOUND_COVARIATE
                                                        : USP_BOUND_GROUP,
                      p->owner);
  }
}

/* A kept item has no parameters in the fit, so its figures come from the model's. */
USP_COLD void usp_report_kept_item(usp_ifa_report *r, size_t j) {
  const usp_ifa_numbers *x = &r->model.numbers;
  const usp_item *item = r->model.bank.items + j;
  const size_t n = r->model.bank.n_factors, stride = usp_intercept_stride(&r->model.model);
  const double *a = x->loadings + j * n, *d = x->intercepts + j * stride;
  const double explained = usp_quadratic(x->correlation, a, n),
               total = explained + usp_square((double)item->unit * usp_error_scale(item));
  const bool ordered = n == 1 && *a != 0 && usp_is_ordinal(item);
  for (size_t k = 0; k < n; k++) r->standardised[j * n + k] = a[k] / sqrt(total);
  r->communalities[j] = explained / total;
  for (size_t c = 0; ordered && c + 1 < item->n_categories; c++)
    r->difficulties[j * stride + c] = ((item->type->adjacent && c ? d[c - 1] : 0) - d[c]) / *a;
}

USP_LOCAL void usp_report_estimate(usp_ifa_report *r, const usp_bank *bank, const double *beta,
                                   const double *difficulties_se) {
  const usp_ifa_numbers *estimate = &r->model.numbers;
  const size_t n = bank->n_factors;
  usp_get_loadings(bank, beta, r->standardised);
  usp_standardise(bank, r->standardised, estimate->correlation, r->standardised);
  for (size_t j = 0; j < bank->n_items; j++) {
    const usp_item *item = bank->items + j;
    r->communalities[j] = usp_quadratic(estimate->correlation, r->standardised + j * n, n);
    for (size_t c = 0; n == 1 && c + 1 < item->n_categories; c++)
      r->difficulties[j * (bank->max_categories - 1) + c] = usp_difficulty_of(item, beta, c).value;
    if (usp_item_is_kept(&r->kept, j)) usp_report_kept_item(r, j);
  }
  r->result.estimate = &estimate->view;
  r->result.se = &r->se.view;
  r->result.standardised = r->standardised;
  r->result.communalities = r->communalities;
  r->result.difficulties = n == 1 ? r->difficulties : NULL;
  r->result.difficulties_se = n == 1 ? difficulties_se : NULL;
}

/* `path` is NULL if the penalty was given. */
USP_LOCAL void usp_report_penalty(usp_ifa_result *r, const usp_path_record *path, double l1) {
  r->l1 = l1;
  if (!path) return;
  r->l1 = path->l1[path->chosen];
  r->n_path = path->n;
  r->chosen = path->chosen;
  r->path_l1 = path->l1;
  r->path_loglik = path->loglik;
  r->path_bic = path->bic;
  r->path_loadings = path->n_loadings;
}
