/* The list of integrators for classes. */
#pragma once
#include "drawn.h"
#include "exact.h"
#include "gated.h"

/* NULL if there is none such. An exact pass costs about what a sampled one does, and far fewer are
   needed, so the first is the default. */
USP_LOCAL const usp_class_integrator *usp_class_integrator_for(usp_estep estep) {
  static const usp_class_integrator *const integrators[] = {&usp_exact_class_integrator,
                                                            &usp_drawn_class_integrator};
  for (size_t i = 0; i < sizeof integrators / sizeof(const usp_class_integrator *); i++)
    if (estep == USP_ESTEP_AUTO || estep == integrators[i]->estep) return integrators[i];
  return NULL;
}
