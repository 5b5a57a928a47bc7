/* From the groups' parameters, on centred and whitened covariates, to those that are reported.

   Those are on the covariates' own scale, and as a rule have no constant: the reference has mean 0
   where all covariates are 0. That moves the factors by s = B'(the reference's means), and the
   items the other way. Where s is so far that eta would leave a float's range, as with a calendar
   year, or where the spec says what an intercept is, the origin stays at those means. */
#pragma once
#include "../design/design.h"
#include "../design/structure.h"

#define USP_FURTHEST_ORIGIN 10 /* in any item's eta */

typedef struct usp_origin {
  bool *at_zero;
  double *groups; /* [n_groups + 1][n_covariates]: T times the origin less each group's means; and
                     last, what times B is s */
} usp_origin;

USP_COLD void usp_origin_layout(usp_origin *o, usp_arena *arena, const usp_groups *t) {
  o->at_zero = USP_KEEP(arena, bool, 1);
  o->groups = USP_KEEP(arena, double, (t->n + 1) * t->whitener.n);
}

/* The weights of a factor's coefficients in the rise of group g's mean; for n_groups, in s. */
USP_LOCAL const double *usp_origin_weights(const usp_origin *o, const usp_groups *t, size_t g) {
  return o->groups + g * t->whitener.n;
}

USP_LOCAL double usp_origin_move(const usp_origin *o, const usp_groups *t, const double *beta,
                                 size_t g, size_t k) {
  if (t->whitener.n == 0) return 0;
  return usp_dot(usp_origin_weights(o, t, g), beta + usp_coefficient_index(t, 0, k), t->whitener.n);
}

/* What s adds to an item's eta, under the loadings that start at beta[first]. */
USP_LOCAL double usp_origin_eta(const usp_origin *o, const usp_groups *t, const usp_item *item,
                                const double *beta, size_t first) {
  double eta = 0;
  for (size_t i = 0; i < item->n_loadings; i++)
    eta += beta[first + i] * usp_origin_move(o, t, beta, t->n, item->factors[i]);
  return eta;
}

USP_COLD bool usp_origin_may_move(const usp_origin *o, const usp_structure *s, const usp_design *d,
                                  const double *beta) {
  for (size_t i = 0; i < d->spec.n_constraints && !d->has_anchor; i++)
    if (d->spec.constraints[i].target == USP_INTERCEPT) return false;
  for (size_t i = 0; i < d->spec.n_terms && !d->has_anchor; i++)
    if (d->spec.terms[i].target == USP_INTERCEPT) return false;
  for (size_t i = 0; i < d->spec.n_priors && !d->has_anchor; i++)
    if (d->spec.priors[i].target == USP_INTERCEPT) return false;
  for (const usp_item *item = s->bank.items; item < s->bank.items + s->bank.n_items; item++)
    if (fabs(usp_origin_eta(o, &s->groups, item, beta, item->first)) > USP_FURTHEST_ORIGIN)
      return false;
  return true;
}

/* Under an anchor the items cannot move, and the groups' means do in their place. */
USP_COLD void usp_choose_origin(const usp_origin *o, const usp_structure *s, const usp_design *d,
                                const double *beta) {
  const usp_groups *t = &s->groups;
  const usp_whitener *w = &t->whitener;
  if (w->n == 0) return;
  const double *reference = w->means + d->data->background.reference * w->n;
  double *move = o->groups + t->n * w->n;
  usp_whiten(w, reference, NULL, move);
  *o->at_zero = usp_origin_may_move(o, s, d, beta);
  for (size_t g = 0; g < t->n; g++) {
    usp_whiten(w, reference, w->means + g * w->n, o->groups + g * w->n);
    if (usp_group_weight(d->data, g) == 0) usp_zero(o->groups + g * w->n, w->n);
    if (*o->at_zero && d->has_anchor) usp_add_scaled(o->groups + g * w->n, -1, move, w->n);
  }
  if (!*o->at_zero || d->has_anchor) usp_zero(move, w->n);
}

/* The reported value of each parameter. The standard group's own covariance gets the standard one.
 */
USP_COLD void usp_move_origin(const usp_origin *o, const usp_structure *s, const double *beta,
                              double *reported) {
  const usp_groups *t = &s->groups;
  usp_copy(reported, beta, s->table.n);
  for (size_t i = 0; i < s->table.n && t->n; i++) {
    const usp_parameter *p = s->table.of + i;
    const usp_item *item = s->bank.items + (p->role == USP_ROLE_BIAS ? p->column : 0);
    if (p->role == USP_ROLE_INTERCEPT) {
      item = usp_owner_of(s, i);
      reported[i] = usp_shifted_intercept(item, p->column, beta[i],
                                          -usp_origin_eta(o, t, item, beta, item->first));
    }
    if (p->role == USP_ROLE_GROUP_MEAN)
      reported[i] += usp_origin_move(o, t, beta, p->owner, p->column);
    if (p->role == USP_ROLE_GROUP_COVARIANCE && p->owner == t->standard)
      reported[i] = beta[usp_covariance_index(&s->population, p->column / t->n_factors,
                                              p->column % t->n_factors)];
    if (t->shifts_loadings && usp_shifts_eta(s, i))
      reported[i] -= usp_origin_eta(o, t, item, beta, i + 1);
    if (p->role != USP_ROLE_COEFFICIENT) continue;
    reported[i] = 0;
    for (size_t e = p->owner; e < t->whitener.n; e++)
      reported[i] +=
          usp_raw_share(&t->whitener, e, p->owner) * beta[usp_coefficient_index(t, e, p->column)];
  }
}
