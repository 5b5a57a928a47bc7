/* A user's likelihood as an objective for the finish. Its observed information comes from central
   differences of the gradient along each row, and so includes the map's own curvature. Where the
 model has an information of its own, the gradient that is differenced is its linear expansion. A
 row's scale is what one observation would leave of its standard error. */
#pragma once
#include "../../base/random.h"
#include "../finish/finish.h"
#include "../sampling/frame.h"

#define USP_DIFFERENCE_STEP 1e-5 /* of a scale: the step of a difference */
#define USP_STALE_SCALE 30       /* a scale that is off by this factor is set again */
#define USP_MOST_RESCALING 1e4   /* at once, since a difference on the wrong scale is rough */
#define USP_SCALED_REACH 1e4

typedef struct usp_own_model {
  usp_likelihood likelihood;
  usp_mapping map;
  usp_sweep sweep;
  usp_information information;
  double n_observations;
  double *x;
  size_t *rows;
  double *wanted_scale;
  double *probe;     /* a point near x, and then a gradient there */
  double *hessian;   /* [n][n], by variable */
  double *expansion; /* by beta: the gradient, the model's own information, and beta itself */
  bool is_expanded;
  size_t n_probed; /* two for each variable */
  double width;    /* of the difference so far */
  bool has_moved;  /* since the rows were chosen */
  /* For a supplier within the library, which stands in for the two passes. */
  const usp_objective_calls *calls;
  size_t least_sums;
  const usp_likelihood *persons; /* the units of a sandwich, if they are others; or NULL */
  const double *squares;         /* then the sums of their members' squared weights */
  const usp_sampling_frame *persons_sampling; /* and how they were drawn; or NULL */
  const double *longest_moves;                /* [n], or NULL */
  const double *lasso;                        /* [n]: the weight of each variable's size, or NULL */
} usp_own_model;

USP_LOCAL size_t usp_expansion_sums(const usp_likelihood *l) {
  return l->information ? l->n_parameters + usp_triangle(l->n_parameters) : 0;
}

USP_COLD void usp_own_model_layout(usp_own_model *o, const usp_options *options, usp_arena *arena) {
  const size_t n = o->map.n, most = usp_max(n, o->map.n_parameters);
  usp_sweep_layout(&o->sweep, arena, options, SIZE_MAX,
                   usp_max(usp_max(most + 1, usp_expansion_sums(&o->likelihood)),
                           usp_max(o->least_sums, usp_times(n, n + 1))),
                   usp_plus(usp_round_up(o->likelihood.scratch_size, sizeof(double)),
                            usp_times(most + 1, 4 * sizeof(double))));
  usp_information_layout(&o->information, arena, n);
  o->information.root = o->sweep.total;
  usp_mapping_layout(&o->map, arena);
  o->x = USP_TAKE(arena, double, n);
  o->rows = USP_TAKE(arena, size_t, n);
  o->wanted_scale = USP_TAKE(arena, double, n);
  o->probe = USP_TAKE(arena, double, n);
  o->hessian = USP_TAKE(arena, double, usp_times(n, n));
  o->expansion = USP_TAKE(arena, double, usp_plus(usp_expansion_sums(&o->likelihood), most));
}

USP_LOCAL double usp_unit_weight(const usp_likelihood *l, size_t unit) {
  return l->weights ? l->weights[unit] : 1;
}

USP_LOCAL bool usp_run_own_pass(usp_own_model *o, const usp_pass *pass, size_t *budget) {
  const usp_likelihood *l = &o->likelihood;
  if (l->prepare && *o->sweep.next == 0) l->prepare(l->context, o->map.beta);
  return usp_sweep_run(&o->sweep, pass, budget);
}

/* Returns the unit's score, which is in the scratch and followed by its log-likelihood. */
USP_LOCAL double *usp_score_own_unit(const usp_own_model *o, const usp_likelihood *l, size_t unit,
                                     void *scratch) {
  double *score = (double *)scratch + usp_ceil_div(l->scratch_size, sizeof(double));
  usp_rng rng = usp_stream(o->sweep.options, 0, unit);
  const usp_visit visit = {l->context, o->map.beta, unit, 0, &rng, scratch};
  usp_zero(score, l->n_parameters + 1);
  if (usp_unit_weight(l, unit) > 0) score[l->n_parameters] = l->unit(&visit, score);
  return score;
}

USP_LOCAL void usp_add_own_score(void *context, size_t unit, double *sums, void *scratch) {
  const usp_own_model *o = (const usp_own_model *)context;
  usp_add_scaled(sums, usp_unit_weight(&o->likelihood, unit),
                 usp_score_own_unit(o, &o->likelihood, unit, scratch),
                 o->likelihood.n_parameters + 1);
}

USP_LOCAL void usp_load_own(void *model) {
  const usp_own_model *o = (const usp_own_model *)model;
  usp_map_forward(&o->map, o->x);
}

/* At the beta last mapped. The gradient stays in `probe` too. */
USP_LOCAL bool usp_find_own_scores(void *model, size_t n_points, bool with_products,
                                   size_t *budget) {
  usp_own_model *o = (usp_own_model *)model;
  const usp_likelihood *l = &o->likelihood;
  usp_pass pass = usp_pass_of(usp_add_own_score, o, l->n_units, l->unit_cost, l->n_parameters + 1);
  double *sums = o->sweep.total;
  (void)n_points, (void)with_products;
  pass.repeated = true;
  if (!usp_run_own_pass(o, &pass, budget)) return false;
  const double loglik = sums[l->n_parameters];
  usp_map_back(&o->map, sums, o->probe);
  usp_copy(sums, o->probe, o->map.n);
  sums[o->map.n] = loglik;
  return true;
}

/* Puts the differences in a matrix of the rows, and notes the scales that they call for. */
USP_LOCAL void usp_take_own_hessian(usp_own_model *o, double *matrix) {
  const size_t n = o->map.n;
  usp_zero(matrix, *o->information.n_entries);
  for (size_t i = 0; i < n; i++) {
    const double curvature = fabs(o->hessian[i * (n + 1)]);
    if (o->rows[i] == USP_HELD) continue;
    for (size_t k = 0; k <= i; k++)
      usp_information_add(&o->information, matrix, o->rows[i], o->rows[k],
                          -(o->hessian[i * n + k] + o->hessian[k * n + i]) / 2);
    if (curvature != 0)
      o->wanted_scale[i] =
          o->map.scale[i] * (usp_finite(curvature)
                                 ? usp_clamp(sqrt(o->n_observations / curvature),
                                             1 / USP_MOST_RESCALING, USP_MOST_RESCALING)
                                 : 1 / USP_MOST_RESCALING);
  }
}

USP_LOCAL void usp_expand_own_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_own_model *o = (const usp_own_model *)context;
  const usp_likelihood *l = &o->likelihood;
  usp_rng rng = usp_stream(o->sweep.options, 0, unit);
  const usp_visit visit = {l->context, o->map.beta, unit, 0, &rng, scratch};
  if (o->map.jacobian) /* the gradient counts only through a map's curvature */
    usp_add_scaled(sums, usp_unit_weight(l, unit), usp_score_own_unit(o, l, unit, scratch),
                   l->n_parameters);
  if (usp_unit_weight(l, unit) > 0)
    l->information(&visit, usp_unit_weight(l, unit), sums + l->n_parameters);
}

/* Works on the expansion about the beta last mapped, and says whether it is there. */
USP_LOCAL bool usp_expand_own(usp_own_model *o, size_t *budget) {
  const usp_likelihood *l = &o->likelihood;
  const size_t n = usp_expansion_sums(l);
  const usp_pass pass =
      usp_pass_of(usp_expand_own_unit, o, l->n_units, usp_plus(l->unit_cost, n), n);
  if (!usp_run_own_pass(o, &pass, budget)) return false;
  usp_copy(o->expansion, o->sweep.total, n);
  usp_copy(o->expansion + n, o->map.beta, l->n_parameters);
  return true;
}

/* Leaves its gradient at the beta last mapped in the sweep's total, by variable. */
USP_LOCAL void usp_follow_expansion(const usp_own_model *o) {
  const size_t n = o->map.n_parameters;
  const double *centre = o->expansion + usp_expansion_sums(&o->likelihood);
  double *gradient = (double *)(void *)o->sweep.scratch;
  usp_copy(gradient, o->expansion, n);
  for (size_t p = 0; p < n; p++)
    for (size_t k = 0; k < n && o->map.beta[p] != centre[p]; k++)
      gradient[k] -= o->expansion[n + usp_triangle(usp_max(p, k)) + usp_min(p, k)] *
                     (o->map.beta[p] - centre[p]);
  usp_map_back(&o->map, gradient, o->sweep.total);
}

/* A difference is one-sided at a bound. */
USP_LOCAL bool usp_find_own_information(void *model, size_t n_points, size_t *budget) {
  usp_own_model *o = (usp_own_model *)model;
  const size_t n = o->map.n;
  if (o->likelihood.information && !o->is_expanded && !(o->is_expanded = usp_expand_own(o, budget)))
    return false;
  for (; o->n_probed < 2 * n; o->n_probed++) {
    const size_t i = o->n_probed / 2;
    const bool first = o->n_probed % 2 == 0;
    double *column = o->hessian + i * n;
    if (o->rows[i] == USP_HELD) continue;
    usp_copy(o->probe, o->x, n);
    o->probe[i] +=
        (first ? 1 : -1) * usp_most(USP_DIFFERENCE_STEP * o->map.scale[i], 1e-13 * fabs(o->x[i]));
    usp_follow_move(&o->map, o->x, o->probe);
    const double step = fabs(o->probe[i] - o->x[i]) / o->map.scale[i];
    if (*o->sweep.next == 0) usp_map_forward(&o->map, o->probe);
    if (o->is_expanded) usp_follow_expansion(o);
    else if (!usp_find_own_scores(o, n_points, false, budget)) return false;
    o->width = first ? step : o->width + step;
    for (size_t k = 0; k < n; k++)
      column[k] = first          ? o->sweep.total[k]
                  : o->width > 0 ? (column[k] - o->sweep.total[k]) / o->width
                                 : 0;
  }
  o->n_probed = 0;
  o->is_expanded = false;
  usp_load_own(o);
  usp_take_own_hessian(o, o->sweep.total);
  return true;
}

/* Takes up the scales and the basis that suit x. Returns whether a variable is left on a bound. */
USP_LOCAL bool usp_number_own_rows(usp_own_model *o, bool hold_bounded) {
  usp_mapping *m = &o->map;
  bool any = false;
  usp_copy(m->scale, o->wanted_scale, m->n);
  usp_choose_basis(m, o->x);
  usp_information_clear(&o->information);
  for (size_t i = 0; i < m->n; i++) {
    const bool fixed = m->lower[i] == m->upper[i],
               bounded = o->x[i] <= m->lower[i] || o->x[i] >= m->upper[i] ||
                         (o->lasso && o->lasso[i] > 0 && o->x[i] == 0);
    o->rows[i] = fixed || usp_is_basic(m, i) || (bounded && hold_bounded)
                     ? USP_HELD
                     : usp_information_add_row(&o->information, 0);
    any = any || (bounded && !fixed);
  }
  o->has_moved = false;
  usp_load_own(o);
  return any;
}

USP_LOCAL bool usp_choose_own_rows(void *model, const double *gradient) {
  (void)gradient;
  usp_number_own_rows((usp_own_model *)model, false);
  return true;
}

USP_LOCAL bool usp_scales_are_stale(const usp_own_model *o) {
  for (size_t i = 0; i < o->map.n; i++)
    if (fabs(log(o->wanted_scale[i] / o->map.scale[i])) > log((double)USP_STALE_SCALE)) return true;
  return false;
}

USP_LOCAL bool usp_own_rows_are_stale(void *model, const double *gradient) {
  const usp_own_model *o = (const usp_own_model *)model;
  (void)gradient;
  return o->has_moved && (usp_scales_are_stale(o) || usp_basis_is_stale(&o->map, o->x));
}

/* Where parameters correlate, or the start is far off, a step of very many scales can be sound. So
   only the damping shortens it. */
USP_LOCAL void usp_pose_own(void *model, usp_damped *q, const double *x, const double *gradient,
                            bool tried) {
  const usp_own_model *o = (const usp_own_model *)model;
  const usp_mapping *m = &o->map;
  for (size_t i = 0; i < m->n; i++) {
    const double k = o->wanted_scale[i] / m->scale[i], n = o->n_observations;
    usp_row_step row = {gradient[i],
                        (m->lower[i] - x[i]) / m->scale[i],
                        (m->upper[i] - x[i]) / m->scale[i],
                        USP_SCALED_REACH * k * usp_most(1, k * fabs(gradient[i]) / n),
                        n / (k * k),
                        0,
                        false};
    if (o->longest_moves && tried) usp_limit_move(&row, o->longest_moves[i] / m->scale[i]);
    if (o->lasso) usp_add_lasso(&row, x[i] / m->scale[i], o->lasso[i] * m->scale[i]);
    if (o->rows[i] != USP_HELD) q->of[o->rows[i]] = row;
  }
}

USP_LOCAL void usp_move_own(void *model, const usp_damped *q, const double *from) {
  usp_own_model *o = (usp_own_model *)model;
  const usp_mapping *m = &o->map;
  for (size_t i = 0; i < m->n; i++) {
    const double move = o->rows[i] == USP_HELD ? 0 : m->scale[i] * q->move[o->rows[i]];
    const double longest = o->longest_moves ? o->longest_moves[i] : HUGE_VAL; /* even the last */
    o->x[i] = usp_clamp(from[i] + usp_clamp(move, -longest, longest), m->lower[i], m->upper[i]);
  }
  for (size_t i = 0; o->lasso && i < m->n; i++)
    if (o->lasso[i] > 0 && fabs(o->x[i]) <= 1e-14 * fabs(from[i])) o->x[i] = 0;
  usp_follow_move(m, from, o->x);
  o->has_moved = true;
}

USP_LOCAL double usp_lasso_penalty(void *model) {
  const usp_own_model *o = (const usp_own_model *)model;
  double sum = 0;
  for (size_t i = 0; o->lasso && i < o->map.n; i++) sum += o->lasso[i] * fabs(o->x[i]);
  return sum;
}

USP_LOCAL const usp_objective_calls usp_own_calls = {usp_load_own,
                                                     usp_find_own_scores,
                                                     NULL,
                                                     usp_find_own_information,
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
