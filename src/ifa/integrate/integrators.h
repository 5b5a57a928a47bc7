/* The list of integrators, and what the plan needs to know to choose among them. */
#pragma once
#include "../../fit/plan.h"
#include "adaptive.h"

#include "grid.h"
#include "sampler.h"
#include "tiers.h"
#ifndef USP_NO_GIBBS
#include "gibbs.h"
#endif

/* NULL for one that this build lacks. */
USP_LOCAL const usp_integrator *usp_integrator_for(usp_route route) {
  static const usp_integrator *const integrators[USP_ROUTE_GIBBS + 1] = {
      &usp_grid_integrator, &usp_adaptive_integrator, &usp_tiers_integrator,
      &usp_sampler_integrator,
#ifndef USP_NO_GIBBS
      &usp_gibbs_integrator
#endif
  };
  return integrators[route];
}

/* With one factor, a run stalls only at a residual variance, ceiling or slope, or where one item
   repeats another. Whether the information has blocks is known only once the parts are planned. */
USP_COLD usp_situation usp_situation_of(const usp_design *d) {
  usp_situation s;
  memset(&s, 0, sizeof s);
  s.asked = d->spec.estep;
  s.n_factors = d->n_factors;
  s.two_tier = !d->is_normal && usp_tiers_suit(d);
  s.all_continuous = d->is_normal && d->n_factors <= USP_MAX_NORMAL_FACTORS;
  s.any_continuous = d->data->values != NULL;
  s.long_test = usp_test_is_long(d);
  s.suits_grid = usp_grid_suits(d);
  const usp_integrator *gibbs = usp_integrator_for(USP_ROUTE_GIBBS);
  s.suits_gibbs = !gibbs || (gibbs->check(d, NULL) == USP_OK && !usp_has_priors(&d->spec));
  s.grouped = d->grouped;
  s.has_linear = d->spec.n_totals > 0;
  s.may_stall = d->n_factors == 1 && (d->has_extras || usp_may_have_twins(d->data));
  return s;
}
