/* The gradient and information of a log-likelihood that gives only its value, by differences along
   the axes. All the probes of one kind are a single pass, which threads share.

   A step takes the mixed differences from one side, and none at all while the last information
   still fits. Standard errors take them from both, and extrapolate the pure ones from two step
   sizes (Richardson). A bend that this takes most of is no curvature: the likelihood is flat there.
 */
#pragma once
#include "axes.h"
#include "maximizer.h"

#define USP_AXIS_ROUNDS 12
#define USP_STILL_FITS 0.2 /* the bends are within this share of the last information's, */
#define USP_STILL_NEAR 9   /* and the squared distance from its point is within this */
#define USP_FLAT_SHARE 0.25
#define USP_STEADY_SHARE 0.1

typedef enum usp_knowledge {
  USP_KNOWS_NOTHING,
  USP_KNOWS_VALUE,
  USP_KNOWS_SLOPES,
  USP_KNOWS_STEP,
  USP_KNOWS_ERRORS
} usp_knowledge;

/* x plus so much of each of two axes. */
typedef struct usp_probe_at {
  size_t axes[2];
  double shares[2];
} usp_probe_at;

typedef struct usp_differencer {
  usp_maximizer run; /* first, so that its model leads back here */
  /* The units' values add up to the log-likelihood. At the centre they may keep what helps beside
   * it. */
  double (*value)(void *context, const double *x, size_t unit, bool is_centre, void *scratch);
  void *context;
  size_t n_units;
  size_t unit_cost;
  usp_probe_axes axes;
  usp_probe_at *probes;
  size_t n_probes;
  usp_knowledge known; /* at this x: */
  double *x;
  size_t n_rounds;
  double centre;
  double *rises;       /* [n]: to each axis' first probe */
  double *gradient;    /* [n] */
  double *measured_at; /* where the information was */
  bool is_steady; /* the information would change little over Newton's step, as Kantorovich asks */
  double *weak_axis; /* once the errors are known, the one nearest to flat; until then work */
} usp_differencer;

USP_LOCAL size_t usp_most_probes(size_t n) { return n * (n + 3) + 1; }

USP_COLD void usp_differencer_layout(usp_differencer *d, usp_arena *arena) {
  const size_t n = d->axes.n = d->run.model.map.n;
  d->axes.map = &d->run.model.map;
  usp_maximizer_layout(&d->run, arena);
  usp_probe_axes_layout(&d->axes, arena);
  d->probes = USP_TAKE(arena, usp_probe_at, usp_most_probes(n));
  double **vectors[] = {&d->x, &d->rises, &d->gradient, &d->measured_at, &d->weak_axis};
  for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++)
    *vectors[i] = USP_TAKE(arena, double, n);
}

USP_LOCAL usp_differencer *usp_differencer_of(void *model) {
  return (usp_differencer *)(void *)((char *)model - offsetof(usp_maximizer, model));
}

/* An axis is probed at 1 and -1; or beside a bound, at 1 and 2 times the way inwards. */
USP_LOCAL double usp_probe_share(const usp_differencer *d, size_t j, bool second) {
  const usp_mapping *m = d->axes.map;
  const double length = d->axes.rows[j * (m->n + 1)];
  if (usp_is_held_variable(m, j)) return 0;
  const double inwards = d->x[j] - length < m->lower[j]   ? 1
                         : d->x[j] + length > m->upper[j] ? -1
                                                          : 0;
  return inwards != 0 ? inwards * (second ? 2 : 1) : second ? -1 : 1;
}

USP_LOCAL void usp_add_probe(usp_differencer *d, size_t i, double a, size_t k, double b) {
  const usp_probe_at probe = {{i, k}, {a, b}};
  d->probes[d->n_probes++] = probe;
}

/* Sets x to the probe's point. */
USP_LOCAL void usp_place_probe(const usp_differencer *d, const usp_probe_at *probe, double *x) {
  usp_copy(x, d->x, d->axes.n);
  for (size_t i = 0; i < 2; i++)
    usp_add_scaled(x, probe->shares[i], d->axes.rows + probe->axes[i] * d->axes.n, d->axes.n);
}

USP_LOCAL void usp_probe_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_differencer *d = (const usp_differencer *)context;
  const usp_probe_at *probe = d->probes + unit / d->n_units;
  double *x = (double *)scratch;
  if (probe->shares[0] == 0 && d->known) return;
  usp_place_probe(d, probe, x);
  sums[unit / d->n_units] += d->value(d->context, x, unit % d->n_units, !d->known, x + d->axes.n);
}

/* Works on the listed probes. When it ends, the sweep's total has each one's rise from the centre.
 */
USP_LOCAL bool usp_run_probes(usp_differencer *d, size_t *budget) {
  usp_sweep *sweep = &d->run.model.sweep;
  usp_pass pass = usp_pass_of(usp_probe_unit, d, d->n_probes * d->n_units,
                              d->unit_cost * (d->known ? 1 : 4 + d->axes.n), d->n_probes);
  pass.repeated = true;

  if (!usp_sweep_run(sweep, &pass, budget)) return false;
  for (size_t p = 0; p < d->n_probes; p++)
    sweep->total[p] -= d->probes[p].shares[0] == 0 ? 0 : d->centre;
  return true;
}

USP_LOCAL void usp_list_pure_probes(usp_differencer *d, double share) {
  for (size_t j = 0; j < 2 * d->axes.n; j++)
    usp_add_probe(d, j / 2, share * usp_probe_share(d, j / 2, j % 2), 0, 0);
}

USP_LOCAL void usp_list_mixed_probes(usp_differencer *d, bool second) {
  for (size_t j = 0; j < d->axes.n; j++)
    for (size_t k = 0; k < j; k++) {
      const double a = usp_probe_share(d, j, second), b = usp_probe_share(d, k, second);
      usp_add_probe(d, j, b == 0 ? 0 : a, k, b);
    }
}

/* The bend of the parabola through the centre and a pair of pure probes, and its slope. */
USP_LOCAL double usp_fit_parabola(const usp_differencer *d, size_t pair, double *slope) {
  const double *rises = d->run.model.sweep.total + 2 * pair, a = d->probes[2 * pair].shares[0],
               b = d->probes[2 * pair + 1].shares[0];
  const double bend = a == 0 ? 0 : 2 * (rises[1] / b - rises[0] / a) / (a - b);
  *slope = a == 0 ? 0 : rises[0] / a + bend * a / 2;
  return bend;
}

/* Far from the maximum, rounding calls for longer axes. */
USP_LOCAL double usp_aimed_bend(const usp_differencer *d) {
  return usp_most(USP_AXIS_BEND, 1e-8 * fabs(d->centre));
}

/* Takes the pure probes, and says whether every axis was of a usable length. If not, it mends them.
 */
USP_LOCAL bool usp_take_pure_probes(usp_differencer *d) {
  const size_t n = d->axes.n;
  bool usable = true;
  for (size_t j = 0; j < n; j++) {
    const double bend = d->axes.bends[j * (n + 1)] = usp_fit_parabola(d, j, d->gradient + j);
    const double factor =
        usp_finite(bend) ? usp_clamp(sqrt(usp_aimed_bend(d) / (fabs(bend) + 1e-300)), 1e-3, 1e3)
                         : 0.01;
    d->rises[j] = d->run.model.sweep.total[2 * j];
    if (usp_within(factor, 0.1, 100) || d->n_rounds >= USP_AXIS_ROUNDS) continue;
    const double taken = usp_stretch_axis(&d->axes, j, factor, d->x);
    if (usp_within(taken, 0.5, 10)) usp_scale(d->axes.rows + j * n, 1 / taken, n);
    else usable = false;
  }
  d->n_rounds += !usable;
  return usable;
}

USP_LOCAL void usp_set_bend(const usp_differencer *d, size_t j, size_t k, double bend) {
  d->axes.bends[j * d->axes.n + k] = d->axes.bends[k * d->axes.n + j] = usp_finite(bend) ? bend : 0;
}

/* From mixed probe p, and the rises to its two ends. */
USP_LOCAL double usp_mixed_bend(const usp_differencer *d, size_t p, double ends) {
  const double *shares = d->probes[p].shares;
  return shares[0] == 0 ? 0 : (ends - d->run.model.sweep.total[p]) / (shares[0] * shares[1]);
}

USP_LOCAL bool usp_information_still_fits(const usp_differencer *d) {
  const size_t n = d->axes.n;
  double *move = d->weak_axis;
  for (size_t j = 0; j < n; j++) {
    const double bend = d->axes.bends[j * (n + 1)];
    if (!usp_within(fabs(usp_expected_bend(&d->axes, j) - bend), 0, USP_STILL_FITS * bend) &&
        !usp_is_held_variable(d->axes.map, j))
      return false;
    move[j] = d->x[j] - d->measured_at[j];
  }
  return usp_within(usp_quadratic(d->axes.information, move, n), 0, USP_STILL_NEAR);
}

USP_LOCAL bool usp_learn_for_step(usp_differencer *d, size_t *budget) {
  if (usp_information_still_fits(d)) return true;
  usp_list_mixed_probes(d, false);
  if (!usp_run_probes(d, budget)) return false;
  for (size_t p = 0; p < d->n_probes; p++) {
    const size_t j = d->probes[p].axes[0], k = d->probes[p].axes[1];
    usp_set_bend(d, j, k, usp_mixed_bend(d, p, d->rises[j] + d->rises[k]));
  }
  usp_make_bends_positive(&d->axes);
  usp_take_bends(&d->axes);
  usp_copy(d->measured_at, d->x, d->axes.n);
  usp_conjugate_axes(&d->axes, usp_aimed_bend(d), d->x);
  return true;
}

/* Extrapolates the pure differences, and notes the axis with the least of its own variable's bend.
 */
USP_LOCAL void usp_extrapolate_bends(usp_differencer *d) {
  const size_t n = d->axes.n;
  double least = HUGE_VAL;
  d->is_steady = true;
  for (size_t j = 0; j < n; j++) {
    double slope, *bend = d->axes.bends + j * (n + 1);
    const double half = usp_fit_parabola(d, n + j, &slope), gap = half - *bend;
    const double own =
        fabs(d->axes.information[j * (n + 1)]) * usp_square(d->axes.rows[j * (n + 1)]);
    const double limit = half + (usp_probe_share(d, j, true) == -1 ? gap / 3 : gap);
    const double third = 8 * (d->gradient[j] - slope);
    d->gradient[j] = slope - third / 24;
    if (limit > USP_AXIS_BEND / 100 && usp_may_mix(d->axes.map, j) &&
        fabs(third * d->gradient[j]) > USP_STEADY_SHARE * limit * limit)
      d->is_steady = false;
    *bend = limit > USP_FLAT_SHARE * *bend && limit > 1e-9 + 1e-13 * fabs(d->centre) ? limit : 0;
    if (usp_is_held_variable(d->axes.map, j) || *bend / (own + 1e-300) >= least) continue;
    least = *bend / (own + 1e-300);
    usp_copy(d->weak_axis, d->axes.rows + j * n, n);
  }
}

/* Says whether it has ended, which with axes that were far from conjugate takes another round. */
USP_LOCAL bool usp_learn_for_errors(usp_differencer *d, size_t *budget) {
  const size_t n = d->axes.n, n_pairs = usp_triangle(n - 1);
  const double *rises = d->run.model.sweep.total;
  usp_list_pure_probes(d, 1);
  usp_list_pure_probes(d, 0.5);
  usp_list_mixed_probes(d, false);
  usp_list_mixed_probes(d, true);
  if (!usp_run_probes(d, budget) || !usp_take_pure_probes(d)) return false;
  for (size_t p = 4 * n; p < 4 * n + n_pairs; p++) {
    const size_t j = d->probes[p].axes[0], k = d->probes[p].axes[1];
    const double one = usp_mixed_bend(d, p, rises[2 * j] + rises[2 * k]),
                 other = usp_mixed_bend(d, p + n_pairs, rises[2 * j + 1] + rises[2 * k + 1]);
    usp_set_bend(d, j, k,
                 usp_probe_share(d, j, true) == -1 && usp_probe_share(d, k, true) == -1
                     ? (one + other) / 2
                     : one);
  }
  usp_extrapolate_bends(d);
  usp_leave_axes(&d->axes, d->gradient, 1);
  usp_take_bends(&d->axes);
  usp_copy(d->measured_at, d->x, n);
  if (usp_conjugate_axes(&d->axes, usp_aimed_bend(d), d->x) > 0.2 || d->n_rounds >= USP_AXIS_ROUNDS)
    return true;
  d->n_rounds += USP_AXIS_ROUNDS / 3;
  return false;
}

/* Works towards the next thing to know at x, and says whether that is known. */
USP_LOCAL bool usp_learn_more(usp_differencer *d, usp_knowledge wanted, size_t *budget) {
  d->n_probes = 0;
  if (d->known == USP_KNOWS_NOTHING) {
    usp_add_probe(d, 0, 0, 0, 0);
    if (!usp_run_probes(d, budget)) return false;
    d->centre = d->run.model.sweep.total[0];
    return true;
  }
  if (wanted == USP_KNOWS_ERRORS) return usp_learn_for_errors(d, budget);
  if (d->known == USP_KNOWS_SLOPES) return usp_learn_for_step(d, budget);
  usp_list_pure_probes(d, 1);
  if (!usp_run_probes(d, budget) || !usp_take_pure_probes(d)) return false;
  usp_leave_axes(&d->axes, d->gradient, 1);
  return true;
}

/* The same until so much is known at the model's x. */
USP_LOCAL bool usp_learn(usp_differencer *d, usp_knowledge wanted, size_t *budget) {
  const double *x = d->run.model.x;
  for (size_t i = 0; i < d->axes.n; i++)
    if (d->x[i] != x[i]) d->known = USP_KNOWS_NOTHING;
  usp_copy(d->x, x, d->axes.n);
  while (d->known<wanted && * budget> 0) {
    if (!usp_learn_more(d, wanted, budget)) continue;
    d->known = d->known && wanted == USP_KNOWS_ERRORS ? wanted : (usp_knowledge)(d->known + 1);
    d->n_rounds = 0;
  }
  return d->known >= wanted;
}

/* A trial point that has plainly lost needs no gradient. */
USP_LOCAL bool usp_find_differenced_scores(void *model, size_t n_points, bool with_products,
                                           size_t *budget) {
  usp_differencer *d = usp_differencer_of(model);
  const usp_own_model *o = &d->run.model;
  const usp_finish_state *at = d->run.finish.at;
  (void)with_products;
  if (!usp_learn(d, USP_KNOWS_VALUE, budget)) return false;
  const bool is_trial = n_points && at->incumbent_points;
  const double margin = USP_CLEAR_GAIN * (USP_RULE_NOISE + USP_PERSON_NOISE * o->n_observations);
  const bool lost = !usp_finite(d->centre) ||
                    (is_trial && d->centre - usp_lasso_penalty(model) < at->value - margin);
  if (!lost && !usp_learn(d, USP_KNOWS_SLOPES, budget)) return false;
  for (size_t i = 0; i < o->map.n; i++)
    o->sweep.total[i] = o->probe[i] = lost ? 0 : d->gradient[i] * o->map.scale[i];
  o->sweep.total[o->map.n] = d->centre;
  return true;
}

/* The finish asks with some points, and the standard errors with none. */
USP_LOCAL bool usp_find_differenced_information(void *model, size_t n_points, size_t *budget) {
  usp_differencer *d = usp_differencer_of(model);
  usp_own_model *o = &d->run.model;
  const size_t n = o->map.n;
  if (!usp_learn(d, n_points ? USP_KNOWS_STEP : USP_KNOWS_ERRORS, budget)) return false;
  for (size_t e = 0; e < n * n; e++)
    o->hessian[e] = -d->axes.information[e] * o->map.scale[e / n] * o->map.scale[e % n];
  usp_take_own_hessian(o, o->sweep.total);
  return true;
}

USP_LOCAL const usp_objective_calls usp_differenced_calls = {usp_load_own,
                                                             usp_find_differenced_scores,
                                                             NULL,
                                                             usp_find_differenced_information,
                                                             usp_choose_own_rows,
                                                             usp_own_rows_are_stale,
                                                             usp_pose_own,
                                                             usp_move_own,
                                                             usp_lasso_penalty,
                                                             NULL,
                                                             NULL,
                                                             NULL,
                                                             NULL,
                                                             NULL};

/* Starts the search again from the model's x, after its likelihood or bounds have changed. */
USP_COLD void usp_search_again(usp_differencer *d) {
  usp_maximizer *r = &d->run;
  const double damping = r->finish.at->damping;
  d->known = USP_KNOWS_NOTHING;
  r->stage = USP_MAXIMIZING;
  r->n_finishes = 0;
  usp_finish_begin(&r->finish, r->result.iterations, false);
  r->finish.at->damping = usp_least(damping, USP_FINISH_DAMPING);
}
