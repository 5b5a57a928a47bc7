/* The priors that a spec gives: their checks, and their place in the table. */
#pragma once
#include "design.h"
#include "structure.h"

#define USP_LEAST_PRIOR_SD 1e-3

/* What is wrong with a prior, or NULL. */
USP_COLD const char *usp_bad_prior(const usp_design *d, const usp_prior *p) {
  const bool on_loadings = p->target == USP_LOADING;
  const size_t n_columns = on_loadings ? d->n_factors : d->data->codebook.max_categories - 1;
  if (!on_loadings && p->target != USP_INTERCEPT) return "only loadings and intercepts take one";
  if (!usp_within(p->mean, -USP_MAX_INTERCEPT, USP_MAX_INTERCEPT))
    return "its mean must be from -30 to 30";
  if (usp_is_nan(p->sd) || p->sd < USP_LEAST_PRIOR_SD)
    return "its standard deviation must be at least 0.001";
  if (p->row != USP_ALL && p->row >= d->n_items) return "there is no such item";
  if (p->column != USP_ALL && p->column >= n_columns)
    return on_loadings ? "there is no such factor" : "no item has such an intercept";
  if (on_loadings && d->rotated && (p->mean != 0 || p->row != USP_ALL || p->column != USP_ALL))
    return "rotated factors take only one prior for all loadings, with mean 0; give a Q matrix";
  return NULL;
}

USP_COLD usp_status usp_check_priors(const usp_design *d, usp_error *error) {
  const usp_ifa_spec *s = &d->spec;
  USP_REQUIRE(s->priors || !s->n_priors, error, USP_ERROR_ARGUMENT, "spec.priors is NULL");
  USP_REQUIRE(!s->shrink || !usp_is_penalised(s), error, USP_ERROR_ARGUMENT,
              "spec.shrink does not go with a penalty, which is a prior of its own");
  USP_REQUIRE(!usp_has_priors(s) || s->estep != USP_ESTEP_GIBBS, error, USP_ERROR_ARGUMENT,
              "priors do not go with USP_ESTEP_GIBBS");
  for (size_t i = 0; i < s->n_priors; i++) {
    const char *bad = usp_bad_prior(d, s->priors + i);
    USP_REQUIRE(!bad, error, USP_ERROR_MODEL, "prior %zu: %s", i, bad);
  }
  return USP_OK;
}

/* Equal parameters are one, and have the prior once. */
USP_LOCAL void usp_apply_prior(usp_structure *s, const usp_prior *prior) {
  const usp_item *item = prior->row == USP_ALL ? NULL : s->bank.items + prior->row;
  for (size_t i = item ? item->first : 0; i < (item ? usp_item_end(item) : s->table.n); i++) {
    const usp_parameter *p = s->table.of + i;
    usp_parameter *leader = s->table.of + p->leader;
    if (p->role != (usp_role)prior->target ||
        (prior->column != USP_ALL && prior->column != p->column))
      continue;
    leader->prior_mean = prior->mean;
    leader->prior_precision = usp_finite(prior->sd) ? 1 / usp_square(prior->sd) : 0;
    leader->has_given_prior = true;
  }
}

/* Whether the priors tell one factor from another, or a factor from its negative. */
USP_LOCAL bool usp_priors_name_factors(const usp_design *d) {
  bool named = d->spec.shrink && !d->exploratory;
  for (size_t i = 0; i < d->spec.n_priors; i++) {
    const usp_prior *p = d->spec.priors + i;
    named = named || (p->target == USP_LOADING && (p->mean != 0 || p->column != USP_ALL));
  }
  return named;
}
