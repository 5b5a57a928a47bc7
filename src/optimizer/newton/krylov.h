/* For too many parameters to hold a matrix: the Newton step of the complete data,

     minimise over e    G'e + e'(H + damping D)e / 2 + g(beta + e),

   from products H v alone, each of which is one pass at a held draw. The diagonal D takes out the
   parameters' units. Without `prox` the method is conjugate gradients, and with it FISTA (Beck and
   Teboulle, 2009) with restarts. */
#pragma once
#include "curvature.h"
#include "louis.h"

#define USP_SCALING_PROBES 8 /* in a sweep */
#define USP_MAX_SWEEPS 24

/* Sweeps go on while a squared row norm is further than this from 1. */
#define USP_SCALING_SLACK 1e4

#define USP_LEAST_SCALE 1e-40

/* The solve ends at a residual of this many standard errors, so a direction with a millionth of the
   diagonal's curvature is then within a tenth of one. Far from the maximum a share will do. */
#define USP_KRYLOV_SLACK 1e-4
#define USP_KRYLOV_SHARE 1e-2
#define USP_MAX_PRODUCTS 1000

typedef enum usp_krylov_stage {
  USP_KRYLOV_BASE,
  USP_KRYLOV_SCALE,
  USP_KRYLOV_SOLVE
} usp_krylov_stage;

typedef struct usp_krylov_state {
  usp_krylov_stage stage;
  size_t count; /* products in this stage */
  bool scaled;  /* D has been found once */
  bool rough;   /* the solve may end at a share of the first residual */
  bool solved;
  double damping;
  double probe;
  double aim;       /* for the squared residual */
  double residual;  /* squared, under 1 / D */
  double lipschitz; /* FISTA's bound on the curvature, as a multiple of D */
  double age;       /* and its steps since a restart */
} usp_krylov_state;

typedef struct usp_krylov {
  size_t n;
  usp_krylov_state *at;
  double *scale;       /* D */
  double *step;        /* e */
  double *slope;       /* G + (H + damping D) e */
  double *ahead;       /* FISTA: the extrapolated e */
  double *ahead_slope; /* and the slope there; while scaling, the squared products */
  double *subgradient; /* of g at beta + e */
  double *direction;   /* v */
  double *centre;
  double *base;    /* G(centre) at the held draw */
  double *product; /* work */
} usp_krylov;

USP_COLD void usp_krylov_layout(usp_krylov *k, usp_arena *arena, size_t n) {
  k->n = n;
  k->at = USP_KEEP(arena, usp_krylov_state, 1);
  k->scale = USP_KEEP(arena, double, n);
  k->step = USP_KEEP(arena, double, n);
  k->slope = USP_KEEP(arena, double, n);
  k->ahead = USP_KEEP(arena, double, n);
  k->ahead_slope = USP_KEEP(arena, double, n);
  k->subgradient = USP_KEEP(arena, double, n);
  k->direction = USP_KEEP(arena, double, n);
  k->centre = USP_KEEP(arena, double, n);
  k->base = USP_KEEP(arena, double, n);
  k->product = USP_RESERVE(arena, double, n);
}

/* x'Dx */
USP_LOCAL double usp_scaled_square(const usp_krylov *k, const double *x) {
  double sum = 0;
  for (size_t i = 0; i < k->n; i++) sum += k->scale[i] * x[i] * x[i];
  return sum;
}

/* A random vector, about a standard error long in each parameter. Every rank gets the same one. */
USP_LOCAL void usp_random_direction(const usp_krylov *k, uint64_t key, double *direction) {
  usp_rng rng = usp_seed(key);
  for (size_t i = 0; i < k->n; i++) direction[i] = usp_normal(&rng) / sqrt(k->scale[i]);
}

/* Begins a solve at beta, where the gradient is given. */
USP_LOCAL void usp_krylov_begin(usp_krylov *k, const usp_problem *p, const double *beta,
                                const double *gradient, double damping, bool rough) {
  usp_krylov_state *at = k->at;
  for (size_t i = 0; i < k->n && !at->scaled; i++)
    k->scale[i] = 1 / usp_square(usp_blind_length(beta[i]));
  at->stage = USP_KRYLOV_BASE;
  at->damping = damping;
  at->rough = rough;
  at->probe = usp_probe_length(USP_PROBE_ROUNDINGS * usp_resolution(beta, k->scale, k->n));
  usp_place_centre(p, beta, k->scale, at->probe, k->centre, k->product);
  usp_copy(k->slope, gradient, k->n);
}

/* Works on H v, and says whether `product` now holds it. */
USP_LOCAL bool usp_krylov_multiply(usp_krylov *k, usp_caller *caller, size_t *budget) {
  double longest = 1e-200;
  for (size_t i = 0; i < k->n; i++)
    longest = usp_most(longest, k->scale[i] * usp_square(k->direction[i]));
  const double h = k->at->probe / sqrt(longest);
  usp_copy(k->product, k->centre, k->n);
  usp_add_scaled(k->product, h, k->direction, k->n);
  const double *gradient = usp_held_gradient(caller, k->product, budget);
  for (size_t i = 0; gradient && i < k->n; i++) k->product[i] = (gradient[i] - k->base[i]) / h;
  return gradient != NULL;
}

/* Stochastic equilibration (Bradley and Murray, 2011): D is right when every row of
   D^-1/2 H D^-1/2 has length 1, which random products measure. Says whether it is.
   Once it is about right it follows their noise less. */
USP_LOCAL bool usp_rescale(usp_krylov *k) {
  bool settled = true;
  for (size_t i = 0; i < k->n; i++) {
    double row = k->ahead_slope[i] / USP_SCALING_PROBES / k->scale[i];
    if (row == 0 && k->at->scaled) continue;
    row = usp_finite(row) ? usp_clamp(row, 1e-12, 1e12) : 1e12;
    const bool about_right = k->at->scaled && usp_within(row, 0.02, 50);
    k->scale[i] = usp_most(k->scale[i] * pow(row, about_right ? 0.125 : 0.5), USP_LEAST_SCALE);
    settled = settled && (usp_within(row, 1 / USP_SCALING_SLACK, USP_SCALING_SLACK) ||
                          k->scale[i] == USP_LEAST_SCALE);
  }
  return settled;
}

/* Takes in a product while scaling, and says whether that has ended. */
USP_LOCAL bool usp_scaling_step(usp_krylov *k) {
  usp_krylov_state *at = k->at;
  if (at->count % USP_SCALING_PROBES == 0) usp_zero(k->ahead_slope, k->n);
  for (size_t i = 0; i < k->n; i++) k->ahead_slope[i] += usp_square(k->product[i]);
  if (++at->count % USP_SCALING_PROBES) return false;
  return usp_rescale(k) || at->count == USP_SCALING_PROBES * USP_MAX_SWEEPS;
}

/* Sets the direction to the proximal gradient step from `ahead`, and the residual to its length. */
USP_LOCAL void usp_fista_propose(usp_krylov *k, const usp_problem *p, const double *beta) {
  const double step = 1 / k->at->lipschitz;
  for (size_t i = 0; i < k->n; i++)
    k->direction[i] = k->subgradient[i] =
        beta[i] + (k->ahead[i] - step * k->ahead_slope[i] / k->scale[i]);
  usp_call_prox(p, k->direction, k->scale, step);
  for (size_t i = 0; i < k->n; i++) {
    k->subgradient[i] = k->scale[i] * (k->subgradient[i] - k->direction[i]) / step;
    k->direction[i] = (k->direction[i] - beta[i]) - k->ahead[i];
  }
  k->at->residual = usp_scaled_square(k, k->direction) / (step * step);
}

/* Takes the proposed step, unless its curvature shows the bound to be too low. */
USP_LOCAL void usp_fista_step(usp_krylov *k, double curvature) {
  usp_krylov_state *at = k->at;
  if (curvature > at->lipschitz * usp_scaled_square(k, k->direction)) {
    at->lipschitz *= 2;
    return;
  }
  double agreement = 0;
  for (size_t i = 0; i < k->n; i++)
    agreement += k->scale[i] * k->direction[i] * (k->ahead[i] + k->direction[i] - k->step[i]);
  at->age = agreement > 0 ? at->age + 1 : 0;
  const double momentum = at->age / (at->age + 3);
  for (size_t i = 0; i < k->n; i++) {
    const double step = k->ahead[i] + k->direction[i], slope = k->ahead_slope[i] + k->product[i];
    k->ahead[i] = step + momentum * (step - k->step[i]);
    k->ahead_slope[i] = slope + momentum * (slope - k->slope[i]);
    k->step[i] = step;
    k->slope[i] = slope;
  }
}

/* Sets the direction to the next conjugate one, or to the first if the residual is 0. */
USP_LOCAL void usp_conjugate_propose(usp_krylov *k) {
  const double before = k->at->residual;
  k->at->residual = 0;
  for (size_t i = 0; i < k->n; i++) k->at->residual += usp_square(k->slope[i]) / k->scale[i];
  const double kept = before > 0 ? k->at->residual / before : 0;
  for (size_t i = 0; i < k->n; i++)
    k->direction[i] = kept * k->direction[i] - k->slope[i] / k->scale[i];
}

USP_LOCAL void usp_krylov_propose(usp_krylov *k, const usp_problem *p, const double *beta) {
  if (p->prox) usp_fista_propose(k, p, beta);
  else usp_conjugate_propose(k);
}

USP_LOCAL void usp_begin_solve(usp_krylov *k, const usp_problem *p, const double *beta) {
  usp_krylov_state *at = k->at;
  at->stage = USP_KRYLOV_SOLVE;
  at->scaled = true;
  at->count = 0;
  at->residual = at->age = 0;
  at->lipschitz = 1 + at->damping;
  usp_zero(k->step, k->n);
  usp_zero(k->ahead, k->n);
  usp_copy(k->ahead_slope, k->slope, k->n);
  usp_krylov_propose(k, p, beta);
  at->aim = usp_most(usp_square(USP_KRYLOV_SLACK),
                     at->rough ? usp_square(USP_KRYLOV_SHARE) * at->residual : 0);
}

/* Takes in a product while solving, and says whether that has ended. Where the loss is not convex
   it ends at once, on the first direction if there is nothing better. */
USP_LOCAL bool usp_solving_step(usp_krylov *k, const usp_problem *p, const double *beta) {
  usp_krylov_state *at = k->at;
  for (size_t i = 0; i < k->n; i++) k->product[i] += at->damping * k->scale[i] * k->direction[i];
  const double curvature = usp_dot(k->direction, k->product, k->n);
  at->solved = at->residual == 0;
  if (!usp_within(curvature, 1e-300, 1e300)) {
    if (at->count == 0) usp_copy(k->step, k->direction, k->n);
    return true;
  }
  if (p->prox) {
    usp_fista_step(k, curvature);
  } else {
    usp_add_scaled(k->step, at->residual / curvature, k->direction, k->n);
    usp_add_scaled(k->slope, at->residual / curvature, k->product, k->n);
  }
  usp_krylov_propose(k, p, beta);
  at->solved = at->residual <= at->aim;
  return at->solved || ++at->count == USP_MAX_PRODUCTS;
}

/* Works towards `step`. */
USP_LOCAL usp_headway usp_krylov_work(usp_krylov *k, usp_caller *caller, const double *beta,
                                      size_t *budget) {
  usp_krylov_state *at = k->at;
  if (at->stage == USP_KRYLOV_BASE) {
    const double *gradient = usp_held_gradient(caller, k->centre, budget);
    if (!gradient) return USP_WORK_PAUSED;
    if (!usp_all_finite(gradient, k->n)) return USP_WORK_NOT_FINITE;
    usp_copy(k->base, gradient, k->n);
    at->stage = USP_KRYLOV_SCALE;
    at->count = 0;
  }
  if (at->stage == USP_KRYLOV_SCALE)
    usp_random_direction(k, usp_hash(caller->at->iteration, at->count), k->direction);
  if (!usp_krylov_multiply(k, caller, budget)) return USP_WORK_PAUSED;
  if (at->stage == USP_KRYLOV_SOLVE)
    return usp_solving_step(k, caller->problem, beta) ? USP_WORK_DONE : USP_WORK_GOES_ON;
  if (usp_scaling_step(k)) usp_begin_solve(k, caller->problem, beta);
  return USP_WORK_GOES_ON;
}

/* Makes the step the first axis, and all of them orthonormal under D. One that adds nothing to the
   earlier ones is replaced by a random direction. */
USP_LOCAL void usp_krylov_axes(const usp_krylov *k, const usp_axes *axes, uint64_t key) {
  usp_copy(usp_axis(axes, 0), k->step, k->n);
  for (size_t j = 0; j < axes->n;) {
    double *w = usp_axis(axes, j);
    const double before = usp_scaled_square(k, w);
    for (size_t l = 0; l < j; l++) {
      double inner = 0;
      for (size_t i = 0; i < k->n; i++) inner += k->scale[i] * w[i] * usp_axis(axes, l)[i];
      usp_add_scaled(w, -inner, usp_axis(axes, l), k->n);
    }
    const double after = usp_scaled_square(k, w);
    if (usp_within(after, usp_most(1e-16 * before, 1e-200), 1e300)) {
      usp_scale(w, 1 / sqrt(after), k->n);
      j++;
    } else {
      usp_random_direction(k, key++, w);
    }
  }
}
