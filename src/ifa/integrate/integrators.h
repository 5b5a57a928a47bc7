/* The list of integrators. */
#pragma once
#include "adaptive.h"
#include "gibbs.h"
#include "grid.h"
#include "sampler.h"
#include "tiers.h"

/* The first that suits the design, among those of the usp_estep that it names. One of the paper's
 * methods gets the paper's sampler, where that can take the design. */
USP_LOCAL const usp_integrator *usp_integrator_for(const usp_design *d,
                                                   const usp_options *options) {
  static const usp_integrator *const integrators[] = {
      &usp_tiers_integrator, &usp_adaptive_integrator, &usp_grid_integrator,
      &usp_sampler_integrator, &usp_gibbs_integrator};
  usp_estep estep = d->spec.estep;
  if (estep == USP_ESTEP_AUTO && usp_names_a_method(options))
    estep = usp_gibbs_check(d, NULL) == USP_OK && !usp_has_priors(&d->spec) ? USP_ESTEP_GIBBS
                                                                            : USP_ESTEP_SAMPLE;
  for (size_t i = 0; i < sizeof integrators / sizeof(const usp_integrator *); i++) {
    const usp_integrator *it = integrators[i];
    const bool named = it->estep == estep;
    if (it->suits ? (named || estep == USP_ESTEP_AUTO) && it->suits(d) : named) return it;
  }
  return NULL;
}
