/* What "converged" means. At a measured point the Newton step y under the observed information K
   is what is left to gain, y'Ky / 2. The estimate is the point plus that step, and its error, in
   standard errors, has three parts:

     the gradient's noise;    the information's, doubt |y|;    the cubic term, about |y|^2 / 4.

   A run has converged when K is positive definite beyond doubt and these are within the tolerance.
 */
#pragma once
#include "spectrum.h"
#include "subproblem.h"

/* K is resolved when its relative error is under this, so that its least eigenvalue is four Monte
   Carlo errors above 0. */
#define USP_MOST_DOUBT 0.25

/* No parameter's own error may exceed the tolerance by more than this factor. Five tolerances off
   is then a chance of 1 in 30,000 at worst. */
#define USP_WORST_PARAMETER 1.2

/* Batches show the Monte Carlo variance once there are this many, each this many correlation times
   long; and H's once it has this many samples. */
#define USP_SURE_BATCHES 8
#define USP_BATCH_TIMES 5.0
#define USP_SURE_HESSIANS 3

/* A run with no noise goes on to this share of the tolerance, since it costs little. */
#define USP_EXACT_SHARE 0.02

typedef struct usp_certificate {
  bool resolved; /* K is; nothing below is set otherwise */
  bool near;     /* more draws at this point can bring the error within the tolerance */
  double error;
  double shortfall; /* the multiple of the draws that would; at most 1 if it is there */
} usp_certificate;

/* Whether the Newton step is a better estimate than the point, with no test of it. */
USP_LOCAL bool usp_is_close(const usp_certificate *c) { return c->resolved && c->error < 0.25; }

USP_LOCAL bool usp_is_noisy(const usp_louis *l) {
  return usp_trace(l->draws.variance.mean, l->axes.n) > 0;
}

/* The multiple of the draws so far after which their own estimates of noise can be trusted. */
USP_LOCAL double usp_mixing_shortfall(const usp_louis *l) {
  const double batches = (double)USP_SURE_BATCHES / (double)usp_max(l->draws.at->n_batches, 1);
  if (!usp_is_noisy(l)) return l->caller.problem->objective ? 0 : batches;
  const double length =
      USP_BATCH_TIMES * usp_correlation_time(&l->draws) / (double)l->at->batch_size;
  const double hessians = l->curvature.mean.at->count < USP_SURE_HESSIANS ? 1.01 : 0;
  return usp_most(usp_most(batches, length), hessians);
}

/* Leaves the step in the subproblem, and K in the spectrum. Returns K's relative error, which is
   huge if it is not positive definite. */
USP_LOCAL double usp_take_full_step(const usp_local *m, usp_subproblem *s, usp_spectrum *k,
                                    const double *beta) {
  const usp_step_objective objective = {&m->axes, beta, m->gradient, m->information};
  const usp_solution solution = usp_solve_subproblem(s, &objective);
  usp_spectrum_of(k, m->information, s->curvature);
  return solution == USP_SOLVED && usp_spectrum_invert(k) ? usp_relative_doubt(k, m) : 1e300;
}

/* The certificate where the axes span the parameters. The noise is measured both parameter by
   parameter and over all directions alike, and the larger counts. */
USP_LOCAL usp_certificate usp_certify(const usp_louis *l, const usp_local *m, usp_subproblem *s,
                                      usp_spectrum *k) {
  const double tolerance = l->caller.options->tolerance,
               doubt = usp_take_full_step(m, s, k, l->beta);
  usp_certificate c = {m->at->sound && doubt <= USP_MOST_DOUBT, false, -1, 0};
  if (!c.resolved) return c;
  const double n_free = usp_count_unheld(k), length = sqrt(usp_squared_length(k, s->y) / n_free);
  const usp_spread each = usp_parameter_errors(k, m);
  const double noise = usp_most(each.rms, sqrt(usp_noise_decrement(k, m) / n_free));
  const double bias = (doubt + length / 4) * length;
  const double floor = usp_most(USP_EXACT_SHARE * tolerance, 4 * m->at->resolution);
  c.error = hypot(noise, bias);
  c.near = bias <= tolerance / 2 && length <= 4 * noise + floor;
  const double worst = hypot(each.largest, bias) / USP_WORST_PARAMETER;
  c.shortfall = usp_most(usp_square(usp_most(c.error, worst) / tolerance), usp_mixing_shortfall(l));
  return c;
}

/* The certificate where they do not. Then the step is not trusted to remove what is left, so all of
   it counts as error, as a root mean square over the parameters that move. No parameter's own slope
   may be over five tolerances either, under its scale times the share of information observed. */
USP_LOCAL usp_certificate usp_certify_wide(const usp_louis *l, const usp_local *m,
                                           usp_subproblem *s, usp_spectrum *k,
                                           const double *gradient) {
  const double doubt = usp_take_full_step(m, s, k, l->beta);
  usp_certificate c = {doubt <= USP_MOST_DOUBT, false, -1, 0};
  if (!c.resolved) return c;
  const double tolerance = l->caller.options->tolerance * (usp_is_noisy(l) ? 1 : USP_EXACT_SHARE);
  const double square = usp_squared_length(k, s->y);
  const double observed = usp_clamp(square / (usp_dot(s->y, s->y, s->n) + 1e-300), k->values[0], 1);
  double n_moving = 0, steepest = 0;
  for (size_t i = 0; i < l->axes.n_parameters; i++) {
    const double slope = gradient[i] + s->envelope.multiplier[i];
    n_moving += s->envelope.x[i] != l->beta[i];
    steepest = usp_most(steepest, slope * slope / (s->precision[i] * observed));
  }
  c.error = sqrt(square / usp_most(n_moving, 1));
  c.shortfall = usp_most(usp_square(c.error), steepest / 25) / usp_square(tolerance);
  c.near = c.shortfall <= 1;
  c.shortfall = c.near ? usp_mixing_shortfall(l) : c.shortfall;
  return c;
}

/* The draws that the weakest direction of K would take to certify, were its eigenvalue as high as
   the noise allows: to resolve it, and to bring the gradient's noise along it within the
   tolerance. */
USP_LOCAL double usp_fewest_draws_needed(const usp_louis *l, const usp_local *m,
                                         const usp_spectrum *k) {
  const double doubt = usp_doubt_along(m, k->vectors);
  const double highest = usp_most(k->values[0], 0) + 2 * doubt;
  if (highest <= 1e-12) return 1e300;
  const double to_resolve = usp_square(doubt / (USP_MOST_DOUBT * highest));
  const double to_quieten = usp_quadratic(m->noise, k->vectors, k->n) /
                            (highest * usp_square(l->caller.options->tolerance) * (double)k->n);
  return (double)l->draws.at->n_draws * usp_most(to_resolve, to_quieten);
}
