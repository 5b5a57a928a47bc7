/* The list of integrators. */
#pragma once
#include "adaptive.h"
#include "gibbs.h"
#include "grid.h"
#include "sampler.h"
#include "tiers.h"

/* The first that suits the design, among those of the usp_estep that it names. */
USP_LOCAL const usp_integrator *usp_integrator_for(const usp_design *d) {
  static const usp_integrator *const integrators[] = {
      &usp_tiers_integrator, &usp_adaptive_integrator, &usp_grid_integrator,
      &usp_sampler_integrator, &usp_gibbs_integrator};
  for (size_t i = 0; i < sizeof integrators / sizeof(const usp_integrator *); i++) {
    const usp_integrator *it = integrators[i];
    const bool named = it->estep == d->spec.estep;
    if (it->suits ? (named || d->spec.estep == USP_ESTEP_AUTO) && it->suits(d) : named) return it;
  }
  return NULL;
}
