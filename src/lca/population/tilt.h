/* Covariates tilt a population's proportions:

     P(c | x)  is in proportion to  p_c exp(sum over c's features f of eta_f),   eta = G x.

   A profile's features are its skills; an unrestricted class is its own. That is multinomial logit
   for classes (Dayton and Macready, 1988), and for independent skills a logistic regression each.
 */
#pragma once
#include "../../base/linalg.h"

/* Multiplies the proportions by their tilts, and makes them add up to 1 again. A sum of skills'
   etas is that of a profile with one skill fewer and one more term. */
USP_LOCAL void usp_tilt(const double *proportions, size_t n_classes, size_t n_skills,
                        const double *eta, double *tilted) {
  double top = -1e300;
  if (n_skills) tilted[0] = 0;
  else usp_copy(tilted, eta, n_classes);
  for (size_t k = 0, n = 1; k < n_skills; k++, n *= 2)
    for (size_t c = 0; c < n; c++) tilted[n + c] = tilted[c] + eta[k];
  for (size_t c = 0; c < n_classes; c++)
    if (proportions[c] > 0) top = usp_most(top, tilted[c]);
  for (size_t c = 0; c < n_classes; c++)
    tilted[c] = proportions[c] * exp(usp_clamp(tilted[c] - top, -600, 0));
  usp_scale(tilted, 1 / usp_sum(tilted, n_classes), n_classes);
}
