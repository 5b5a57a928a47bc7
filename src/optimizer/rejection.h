/* Adaptive rejection sampling (Gilks and Wild, 1992).

   Tangents to a concave log density lie above it. A proposal is drawn from the exponential of their
   lower envelope, and one that is refused adds its tangent. Far out a density overflows, or is so
   steep that its tangent has no correct digit near the mode. Such a point becomes a wall instead:
   by concavity, what lies beyond it is as good as 0. */
#pragma once
#include "../api/optimizer.h"
#include "../base/random.h"

#define USP_TANGENTS 24
#define USP_NO_WALL 1e300
#define USP_NEGLIGIBLE 100.0   /* a log density this far under the highest seen is a wall */
#define USP_LOOSE_ENVELOPE 2.0 /* one this far over it is tightened before anything is drawn */
#define USP_FIRST_STRIDE 0.75  /* from the guess; it suits a standard deviation near 1 */
#define USP_MAX_TOUCHES 10000  /* doubling or halving crosses all doubles in about 2000 */

typedef struct usp_tangent {
  double x;
  double height;
  double slope;
} usp_tangent;

typedef struct usp_hull {
  usp_density *density;
  const usp_visit *visit;
  size_t n;
  size_t best;                  /* the highest tangent */
  double walls[2];              /* on the left and on the right */
  usp_tangent at[USP_TANGENTS]; /* from left to right */
} usp_hull;

USP_LOCAL bool usp_touch(const usp_hull *hull, double x, usp_tangent *t) {
  t->x = x;
  t->slope = 0;
  t->height = hull->density(hull->visit, x, &t->slope);
  return usp_finite(t->height) && usp_finite(t->slope);
}

USP_LOCAL void usp_build_wall(usp_hull *hull, double x) {
  if (x < hull->at[hull->best].x) hull->walls[0] = usp_most(hull->walls[0], x);
  else hull->walls[1] = usp_least(hull->walls[1], x);
}

/* Turns negligible tangents into walls. A full hull loses an inner tangent beside the wider side's
   end, so that the ends still bound the tails. */
USP_LOCAL void usp_hull_prune(usp_hull *hull) {
  const double least = hull->at[hull->best].height - USP_NEGLIGIBLE;
  const size_t spare = hull->best > USP_TANGENTS / 2 ? 1 : USP_TANGENTS - 2;
  size_t n = 0, best = 0;
  for (size_t i = 0; i < hull->n; i++)
    if (hull->at[i].height < least) usp_build_wall(hull, hull->at[i].x);
  for (size_t i = 0; i < hull->n; i++) {
    if (hull->at[i].height < least || (hull->n == USP_TANGENTS && i == spare)) continue;
    if (i == hull->best) best = n;
    hull->at[n++] = hull->at[i];
  }
  hull->n = n;
  hull->best = best;
}

/* Evaluates the density at x, and learns from it. Returns its log, or a very low number. */
USP_LOCAL double usp_hull_learn(usp_hull *hull, double x) {
  usp_tangent tangent;
  if (!usp_touch(hull, x, &tangent)) {
    usp_build_wall(hull, x);
    return -USP_NO_WALL;
  }
  const bool highest = tangent.height > hull->at[hull->best].height;
  size_t i = hull->n++;
  for (; i > 0 && hull->at[i - 1].x > x; i--) hull->at[i] = hull->at[i - 1];
  hull->at[i] = tangent;
  hull->best = highest ? i : hull->best + (i <= hull->best);
  usp_hull_prune(hull);
  return tangent.height;
}

/* Finds the first tangent: at the guess, or else ever further from 0 and ever nearer to it. */
USP_LOCAL bool usp_hull_open(usp_hull *hull, double guess) {
  hull->n = 1;
  hull->best = 0;
  hull->walls[0] = -USP_NO_WALL;
  hull->walls[1] = USP_NO_WALL;
  if (!usp_within(guess, -USP_NO_WALL, USP_NO_WALL)) guess = 0;
  if (usp_touch(hull, guess, hull->at) || usp_touch(hull, 0, hull->at)) return true;
  double stride = USP_FIRST_STRIDE;
  while (stride < USP_NO_WALL) {
    const double tries[] = {guess - stride, guess + stride, -stride,
                            stride,         -1 / stride,    1 / stride};
    for (size_t i = 0; i < sizeof tries / sizeof *tries; i++)
      if (usp_touch(hull, tries[i], hull->at)) return true;
    stride *= 2;
  }
  return false;
}

/* Walks to one side, in strides that double, until the density falls off clearly or meets a wall.
 */
USP_LOCAL bool usp_hull_bound(usp_hull *hull, bool right) {
  const double side = right ? 1 : -1;
  double stride = USP_FIRST_STRIDE;
  while (stride < USP_NO_WALL) {
    const usp_tangent *end = hull->at + (right ? hull->n - 1 : 0);
    if (side * hull->walls[right] < USP_NO_WALL || side * end->slope * stride < -0.25) return true;
    usp_hull_learn(hull, end->x + side * stride);
    stride *= 2;
  }
  return false;
}

/* Where tangent i meets the next, or a wall for i = -1 and i = n - 1; as i + 1. Its height there
   comes from the gentler of the two, which loses fewer digits. */
USP_LOCAL usp_tangent usp_hull_corner(const usp_hull *hull, size_t next) {
  const usp_tangent *left = hull->at + (next ? next - 1 : 0),
                    *right = hull->at + usp_min(next, hull->n - 1);
  const usp_tangent *gentler = fabs(left->slope) < fabs(right->slope) ? left : right;
  const double turn = left->slope - right->slope;
  usp_tangent corner = {left->x / 2 + right->x / 2, 0, 0};
  if (left == right) {
    corner.x = hull->walls[next > 0];
  } else if (turn > 1e-12 * fabs(gentler->slope)) {
    const double share = -right->slope / turn; /* of the way, were the two equally high */
    corner.x = left->x + share * (right->x - left->x) + (right->height - left->height) / turn;
    corner.x = usp_clamp(corner.x, left->x, right->x);
  }
  const double run = usp_clamp(corner.x - gentler->x, -1e150, 1e150);
  corner.height = gentler->height + usp_clamp(gentler->slope, -1e150, 1e150) * run;
  return corner;
}

/* The envelope peaks between the best tangent and its neighbour uphill. If that is far over the
   density, this adds tangents there and returns true. Two slopes give a normal approximation, whose
   best tangents lie a standard deviation either side of its mode. Where that fails, it bisects. */
USP_LOCAL bool usp_hull_tighten(usp_hull *hull, bool bisect) {
  const usp_tangent best = hull->at[hull->best];
  const size_t next = hull->best + (best.slope > 0);
  const usp_tangent corner = usp_hull_corner(hull, next);
  if (corner.height < best.height + USP_LOOSE_ENVELOPE) return false;
  const bool walled = next == 0 || next == hull->n;
  const usp_tangent other = walled ? corner : hull->at[best.slope > 0 ? next : next - 1];
  const double middle = best.x / 2 + other.x / 2;
  if (middle == best.x || middle == other.x) return false;
  const double variance = walled || bisect ? 0 : (other.x - best.x) / (best.slope - other.slope);
  if (!usp_within(variance, 1e-300, 1e300)) {
    usp_hull_learn(hull, middle);
    return true;
  }
  for (int side = -1; side <= 1; side += 2) {
    const double x = best.x + best.slope * variance + side * sqrt(variance);
    if (x > hull->walls[0] && x < hull->walls[1]) usp_hull_learn(hull, x);
  }
  return true;
}

/* A quantile of the exponential of the envelope, and the envelope's height there. Each piece is
   measured from its higher end, so that nothing overflows. */
USP_LOCAL double usp_hull_quantile(const usp_hull *hull, double quantile, double *height) {
  usp_tangent peaks[USP_TANGENTS] = {{0, 0, 0}}, from = usp_hull_corner(hull, 0);
  double mass[USP_TANGENTS] = {0}, share[USP_TANGENTS] = {0}, top = -USP_NO_WALL, total = 0;
  for (size_t i = 0; i < hull->n; i++) {
    const usp_tangent to = usp_hull_corner(hull, i + 1);
    const double rate = usp_most(fabs(hull->at[i].slope), 1e-200), width = to.x - from.x;
    peaks[i] = hull->at[i].slope > 0 ? to : from;
    peaks[i].slope = rate;
    share[i] = width > 40 / rate ? 1 : -expm1(-rate * width);
    top = usp_most(top, peaks[i].height);
    from = to;
  }
  for (size_t i = 0; i < hull->n; i++) {
    const double level = peaks[i].height < top ? exp(peaks[i].height - top) : 1;
    total += mass[i] = level * share[i] / peaks[i].slope;
  }
  size_t i = 0;
  double rest = quantile * total;
  for (; i + 1 < hull->n && rest >= mass[i]; i++) rest -= mass[i];
  const bool rising = hull->at[i].slope > 0;
  const double from_left = usp_clamp(rest / mass[i], USP_EPSILON, 1 - USP_EPSILON);
  const double fall = -log1p(-(rising ? 1 - from_left : from_left) * share[i]);
  *height = peaks[i].height - fall;
  return peaks[i].x + (rising ? -fall : fall) / peaks[i].slope;
}

USP_API double usp_adaptive_rejection(usp_density *density, const usp_visit *visit, double guess) {
  usp_hull hull;
  hull.density = density;
  hull.visit = visit;
  if (!usp_hull_open(&hull, guess) || !usp_hull_bound(&hull, false) || !usp_hull_bound(&hull, true))
    return usp_nan();
  for (int touch = 0; touch < USP_MAX_TOUCHES; touch++) {
    if (usp_hull_tighten(&hull, touch % 2 == 1)) continue;
    double envelope;
    /* Made from a normal number, a draw lets a Newton run's control variates remove its noise. */
    const double quantile = erfc(-usp_normal(visit->rng) * sqrt(0.5)) / 2;
    const double x = usp_hull_quantile(&hull, quantile, &envelope),
                 gap = usp_hull_learn(&hull, x) - envelope;
    const double u = usp_uniform(visit->rng);
    if (u <= 1 + gap || log(u) <= gap) return x;
  }
  /* Rounding has hidden the density's shape, so it is too narrow to tell from its mode. */
  return hull.at[hull.best].x;
}
