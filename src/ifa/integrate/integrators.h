/* The list of integrators. */
#pragma once
#include "gibbs.h"
#include "grid.h"
#include "sampler.h"

/* The one that the spec names; or for USP_ESTEP_AUTO, the first that suits the design. */
USP_LOCAL const usp_integrator *usp_integrator_for(const usp_design *d) {
  static const usp_integrator *const integrators[] = {&usp_grid_integrator, &usp_sampler_integrator,
                                                      &usp_gibbs_integrator};
  for (size_t i = 0; i < sizeof integrators / sizeof(const usp_integrator *); i++) {
    const usp_integrator *it = integrators[i];
    if (d->spec.estep == USP_ESTEP_AUTO ? it->suits && it->suits(d) : it->estep == d->spec.estep)
      return it;
  }
  return NULL;
}
