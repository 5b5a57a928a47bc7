/* A factor fit's rows in the table of named parameters. */
#pragma once
#include "../../fit/estimates.h"
#include "result.h"

USP_COLD usp_estimate usp_item_estimate(const usp_lister *l, const usp_ifa_report *r,
                                        const usp_structure *s, size_t i) {
  static const char *const roles[] = {"loading", "intercept",         "guessing", "",
                                      "ceiling", "residual_variance", "slope"};
  const usp_parameter *p = s->table.of + i;
  const usp_item *item = usp_owner_of(s, i);
  usp_estimate row =
      usp_estimate_of(l, &s->table, i, roles[p->role],
                      *usp_number_of(&r->model.numbers, p->role, p->owner, p->column),
                      *usp_number_of(&r->se, p->role, p->owner, p->column));
  const double x = l->fit->beta[i];
  row.owner = usp_item_name(l->fit, p->owner);
  if ((p->role == USP_ROLE_INTERCEPT || p->role == USP_ROLE_SLOPE) && !item->type->continuous)
    row.category = usp_name_of("category", NULL, p->column + 1);
  if (p->role == USP_ROLE_INTERCEPT && usp_is_step(item, i)) { /* it includes the item's location */
    row.equals = l->n;
    if (row.has_se) row.standing = USP_ESTIMATE_FREE;
  }
  if (p->role != USP_ROLE_LOADING) return row;
  row.on = usp_dimension_name(l->fit, p->column);
  if (row.standing == USP_ESTIMATE_FREE && (usp_loading_is_at_limit(item, s->limits, x) ||
                                            (x == 0 && p->weight * s->table.penalty->l1 > 0)))
    row.standing = USP_ESTIMATE_ON_BOUND;
  return row;
}

/* An oblique rotation gives correlations that were fixed at 0 in the fit itself. */
USP_COLD usp_estimate usp_correlation_estimate(const usp_lister *l, const usp_ifa_report *r,
                                               const usp_structure *s, const usp_design *d,
                                               size_t i) {
  const usp_parameter *p = s->table.of + i;
  const size_t at = p->owner * d->n_factors + p->column;
  usp_estimate row = usp_estimate_of(l, &s->table, i, "correlation",
                                     r->model.numbers.correlation[at], r->se.correlation[at]);
  row.owner = usp_dimension_name(l->fit, p->owner);
  row.on = usp_dimension_name(l->fit, p->column);
  if (d->rotated) row.standing = row.estimate == 0 ? USP_ESTIMATE_FIXED : USP_ESTIMATE_FREE;
  if (row.standing == USP_ESTIMATE_FREE && fabs(row.estimate) > USP_MERGED_CORRELATION)
    row.standing = USP_ESTIMATE_ON_BOUND;
  return row;
}

/* Parameter i is one of a group's or a covariate's. */
USP_COLD usp_estimate usp_population_estimate(const usp_lister *l, const usp_ifa_report *r,
                                              const usp_structure *s, const usp_design *d,
                                              size_t i) {
  static const char *const roles[] = {"mean", "covariance", "coefficient", "intercept_bias",
                                      "loading_bias"};
  const usp_parameter *p = s->table.of + i;
  const usp_place place = usp_place_of(s, i);
  const size_t n = d->n_factors, k = place.index % n;
  usp_estimate row = usp_estimate_of(
      l, &s->table, i, roles[place.array],
      usp_population_numbers(l->fit->model, &r->model.numbers, place.array)[place.index],
      usp_population_numbers(l->fit->model, &r->se, place.array)[place.index]);
  if (place.array != USP_COEFFICIENTS) row.group = usp_group_name(l->fit, p->owner);
  row.owner = p->role == USP_ROLE_BIAS ? usp_item_name(l->fit, p->column)
              : place.array == USP_COEFFICIENTS
                  ? usp_covariate_name(l->fit, p->owner)
                  : usp_dimension_name(l->fit, place.array == USP_MEANS ? k : p->column / n);
  if (place.array != USP_MEANS && place.array != USP_INTERCEPT_BIAS)
    row.on = usp_dimension_name(l->fit, k);
  if (place.array != USP_COVARIANCES) return row;
  if (p->owner == s->groups.standard && p->column / n != k)
    row.standing =
        usp_correlation_estimate(l, r, s, d, usp_covariance_index(&s->population, p->column / n, k))
            .standing;
  else if (row.standing == USP_ESTIMATE_FREE && n == 1 &&
           usp_group_is_degenerate(&s->groups, p->owner))
    row.standing = USP_ESTIMATE_ON_BOUND;
  return row;
}

USP_COLD void usp_list_factor_estimates(usp_lister *l, const usp_ifa_report *r,
                                        const usp_structure *s, const usp_design *d) {
  for (size_t i = 0; i < s->table.n; i++) {
    if (s->table.of[i].role == USP_ROLE_MEAN || s->table.of[i].role == USP_ROLE_VARIANCE) continue;
    const usp_estimate row = i < s->population.first ? usp_item_estimate(l, r, s, i)
                             : s->table.of[i].role == USP_ROLE_CORRELATION
                                 ? usp_correlation_estimate(l, r, s, d, i)
                                 : usp_population_estimate(l, r, s, d, i);
    usp_list_row(l, &row);
  }
}
