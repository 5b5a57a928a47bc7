/* Expectation propagation (Minka, 2001) for one answer. Its site is the normal factor
   exp(nu eta - tau eta^2 / 2) that stands in for its probability, and its cavity is what all else
   says of eta. The site is chosen so that it moves the cavity's mean and variance as the answer
   does. */
#pragma once
#include "../ifa/live/normal.h"

#define USP_MOST_ITEM_SIZE (USP_MAX_FACTORS + USP_MAX_OWN)

typedef struct usp_tilted {
  double chance;
  double r;
  double r_t;
  double score[USP_MOST_ITEM_SIZE]; /* of log(chance), by the loadings and then the rest */
} usp_tilted;

typedef struct usp_site {
  double tau;
  double nu;
} usp_site;

/* The first and second derivatives of log(chance) by the cavity's mean are E[r] and
   E[r t] / sd - E[r]^2. A lucky guess can widen a belief; its site only moves it. */
USP_LOCAL usp_site usp_site_for(const usp_outlook *cavity, const usp_tilted *given) {
  const double bend = usp_most(usp_square(given->r) - given->r_t / sqrt(cavity->variance), 0);
  const double tau = bend / usp_most(1 - bend * cavity->variance, 0.01);
  const usp_site site = {tau, given->r * (1 + tau * cavity->variance) + tau * cavity->mean};
  return site;
}

USP_LOCAL usp_outlook usp_without_site(usp_outlook o, usp_site site) {
  const double kept = usp_most(1 - site.tau * o.variance, 1e-3);
  o.mean = (o.mean - site.nu * o.variance) / kept;
  o.variance /= kept;
  return o;
}
