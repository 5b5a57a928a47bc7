/* Stock samplers of one variable: adaptive rejection (Gilks and Wild, 1992) and Metropolis. */
#pragma once
#include "../api/optimizer.h"
#include "../base/random.h"

#define USP_TANGENTS 24

USP_LOCAL double usp_nan(void) {
  const uint64_t bits = UINT64_C(0x7ff8000000000000);
  double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

typedef struct usp_tangent {
  double x;
  double height;
  double slope;
} usp_tangent;

/* Tangents to a concave log density, from left to right. Their lower envelope lies above it. */
typedef struct usp_hull {
  size_t n;
  usp_tangent at[USP_TANGENTS];
} usp_hull;

USP_LOCAL bool usp_touch(usp_density *density, const usp_visit *visit, double x, usp_tangent *t) {
  t->x = x;
  t->slope = 0;
  t->height = density(visit, x, &t->slope);
  return usp_finite(t->height) && usp_finite(t->slope);
}

/* A full hull keeps its ends, which bound the tails, and takes no more. */
USP_LOCAL void usp_hull_insert(usp_hull *hull, usp_tangent tangent) {
  if (hull->n == USP_TANGENTS) return;
  size_t i = hull->n++;
  for (; i > 0 && hull->at[i - 1].x > tangent.x; i--) hull->at[i] = hull->at[i - 1];
  hull->at[i] = tangent;
}

USP_LOCAL double usp_tangent_at(const usp_tangent *t, double x) {
  return t->height + t->slope * (x - t->x);
}

/* Where tangent i meets the next. */
USP_LOCAL double usp_hull_corner(const usp_hull *hull, size_t i) {
  const usp_tangent *left = hull->at + i, *right = left + 1;
  const double turn = left->slope - right->slope;
  if (turn <= 1e-12 * fabs(left->slope)) return (left->x + right->x) / 2;
  const double gap = usp_tangent_at(right, left->x) - left->height;
  return usp_clamp(left->x + gap / turn, left->x, right->x);
}

/* Draws x from the exponential of the envelope, and gives the envelope's height there. Each piece
   is measured from its higher end, so that nothing overflows. */
USP_LOCAL double usp_hull_draw(const usp_hull *hull, usp_rng *rng, double *height) {
  double mass[USP_TANGENTS], peak[USP_TANGENTS], share[USP_TANGENTS];
  double top = -1e300, total = 0, from = -1e150;
  for (size_t i = 0; i < hull->n; i++) {
    const double to = i + 1 < hull->n ? usp_hull_corner(hull, i) : 1e150;
    peak[i] = hull->at[i].slope > 0 ? to : from;
    share[i] = -expm1(-usp_most(fabs(hull->at[i].slope), 1e-100) * (to - from));
    top = usp_most(top, usp_tangent_at(hull->at + i, peak[i]));
    from = to;
  }
  for (size_t i = 0; i < hull->n; i++) {
    const double rate = usp_most(fabs(hull->at[i].slope), 1e-100);
    total += mass[i] = exp(usp_tangent_at(hull->at + i, peak[i]) - top) * share[i] / rate;
  }
  if (hull->n == 0) return usp_nan();
  const size_t i = usp_pick(rng, mass, hull->n, total);
  const usp_tangent *t = hull->at + i;
  const double away = -log1p(-usp_uniform(rng) * share[i]) / usp_most(fabs(t->slope), 1e-100);
  const double x = t->slope > 0 ? peak[i] - away : peak[i] + away;
  *height = usp_tangent_at(t, x);
  return x;
}

/* Walks from the guess, in strides that double, until the density falls off clearly. */
USP_LOCAL bool usp_hull_bound(usp_hull *hull, usp_density *density, const usp_visit *visit,
                              double guess, double side) {
  double stride = 0.75;
  for (int attempt = 0; attempt < 100; attempt++) {
    usp_tangent tangent;
    if (!usp_touch(density, visit, guess + side * stride, &tangent)) return false;
    if (side * tangent.slope * stride < -0.25) {
      usp_hull_insert(hull, tangent);
      return true;
    }
    stride *= 2;
  }
  return false;
}

USP_API double usp_adaptive_rejection(usp_density *density, const usp_visit *visit, double guess) {
  usp_hull hull;
  hull.n = 0;
  if (!usp_hull_bound(&hull, density, visit, guess, -1) ||
      !usp_hull_bound(&hull, density, visit, guess, 1))
    return usp_nan();
  for (int attempt = 0; attempt < 10000; attempt++) {
    usp_tangent tangent;
    double envelope = 0;
    const double x = usp_hull_draw(&hull, visit->rng, &envelope);
    if (!usp_touch(density, visit, x, &tangent)) break;
    if (log(usp_uniform(visit->rng)) <= tangent.height - envelope) return x;
    usp_hull_insert(&hull, tangent);
  }
  return usp_nan();
}

/* The tuning fades with the iteration, so the chain settles on the right distribution. */
USP_API double usp_metropolis(usp_density *density, const usp_visit *visit, double x,
                              double *scale) {
  if (!usp_within(*scale, 1e-300, 1e300)) *scale = 1;
  const double proposal = x + *scale * usp_normal(visit->rng);
  const double rise = density(visit, proposal, NULL) - density(visit, x, NULL);
  const double chance = usp_is_nan(rise) ? 0 : exp(usp_clamp(rise, -700, 0));
  *scale *= exp((chance - 0.44) / (1 + (double)visit->iteration / 20));
  return usp_uniform(visit->rng) < chance ? proposal : x;
}
