/* A run on a user's likelihood: the finish, the information at its end, and the standard errors. */
#pragma once
#include "../../base/options.h"
#include "../sampling/spread.h"
#include "objective.h"

#define USP_MOST_FREE 3000  /* the information is a full matrix */
#define USP_MOST_FINISHES 8 /* one that ends unproven, or on the wrong scales, is run again */

/* Of its diagonal: less is within the error of the differences, or of a sampled model's own matrix.
 */
#define USP_DIFFERENCED_PIVOT 1e-8
#define USP_SAMPLED_PIVOT 1e-12

typedef enum usp_maximizer_stage {
  USP_MAXIMIZING,
  USP_DIFFERENCING,
  USP_EVALUATING,
  USP_SPREADING,
  USP_FACTORING,
  USP_DESIGNING,
  USP_SOLVING,
  USP_MAXIMIZED
} usp_maximizer_stage;

struct usp_maximizer {
  usp_allocation allocation;
  usp_options options;
  usp_own_model model;
  usp_finish finish;
  usp_sampling_frame own_sampling;
  usp_spreader spreader; /* with that, or with the frame of the model's `persons` */
  const usp_collector *collector;
  usp_maximizer_stage stage;
  size_t n_finishes;
  bool is_sampled; /* its owner then certifies it on other draws, unless it has a lasso */
  usp_outcome outcome;
  usp_maximum result;
  double *covariance;
  double *errors;
};

USP_COLD void usp_maximizer_layout(usp_maximizer *r, usp_arena *arena) {
  usp_own_model *o = &r->model;
  const size_t n = o->map.n;
  const usp_sampling_frame *sampling = o->persons_sampling ? o->persons_sampling : &r->own_sampling;
  const size_t n_totals = usp_times(sampling->n_sets + (sampling->n_sets > 0), n);
  o->least_sums =
      usp_max(o->least_sums,
              sampling->given.n_replicates ? n_totals : usp_min(n_totals, USP_TOTALS_AT_ONCE + n));
  usp_sampling_layout(&r->own_sampling, arena);
  usp_spreader_layout(&r->spreader, arena, sampling, n, n);
  usp_own_model_layout(o, &r->options, arena);
  const usp_objective objective = {o->calls,
                                   o,
                                   &o->sweep,
                                   &o->information,
                                   n,
                                   n,
                                   usp_triangle(n),
                                   0,
                                   o->rows,
                                   o->x,
                                   o->n_observations,
                                   r->options.tolerance,
                                   0,
                                   true,
                                   false,
                                   0,
                                   &r->outcome,
                                   &r->result.error,
                                   &r->result.iterations,
                                   NULL};
  usp_finish_layout(&r->finish, &objective, arena);
  r->result.covariance = r->covariance = USP_TAKE(arena, double, usp_times(n, n));
  r->result.se = r->errors = USP_TAKE(arena, double, o->map.n_parameters);
  r->result.estimate = o->x;
  r->result.parameters = o->map.beta;
}

USP_LOCAL usp_likelihood usp_no_likelihood(void) {
  const usp_likelihood none = {sizeof none, 0,     0,    NULL, NULL, NULL,
                               NULL,        false, 1000, 0,    NULL, NULL};
  return none;
}

USP_LOCAL usp_map usp_identity_map(void) {
  const usp_map identity = {sizeof identity, NULL, 0, NULL, NULL, NULL, 0};
  return identity;
}

USP_INITIALISER(usp_likelihood, usp_no_likelihood())
USP_INITIALISER(usp_map, usp_identity_map())

/* Checks the arguments, and measures the run. Its options are already set. */
USP_COLD usp_status usp_plan_maximizer(usp_maximizer *plan, const usp_likelihood *likelihood,
                                       const usp_map *map, usp_arena *arena, usp_error *error) {
  usp_likelihood *l = &plan->model.likelihood;
  usp_mapping *m = &plan->model.map;
  *l = usp_no_likelihood();
  m->given = usp_identity_map();
  USP_TRY(usp_adopt(l, sizeof *l, likelihood, "likelihood", error));
  if (map) USP_TRY(usp_adopt(&m->given, sizeof m->given, map, "map", error));
  plan->model.calls = &usp_own_calls;
  m->context = l->context;
  m->n_parameters = l->n_parameters;
  m->n = m->given.apply ? m->given.n_free : l->n_parameters;
  USP_REQUIRE(l->unit && l->n_parameters > 0, error, USP_ERROR_ARGUMENT,
              "likelihood.unit is NULL, or there are no parameters");
  USP_REQUIRE(m->given.n_free == m->n || !(m->given.n_free || m->given.apply), error,
              USP_ERROR_ARGUMENT,
              "map.n_free is not the number of parameters, and map.apply is NULL");
  USP_REQUIRE(m->n > 0 && m->n <= USP_MOST_FREE, error, USP_ERROR_LIMIT,
              "a likelihood takes from 1 to %d free parameters", USP_MOST_FREE);
  USP_REQUIRE(!l->information || l->n_parameters <= USP_MOST_FREE, error, USP_ERROR_LIMIT,
              "likelihood.information takes up to %d parameters", USP_MOST_FREE);
  USP_REQUIRE(m->given.constraints || !m->given.n_constraints, error, USP_ERROR_ARGUMENT,
              "map.constraints is NULL");
  USP_TRY(usp_plan_sampling(&plan->own_sampling, l->sampling, l->n_units, &plan->options, error));
  USP_REQUIRE(!l->sampling || !l->sandwich, error, USP_ERROR_ARGUMENT,
              "likelihood.sampling takes the place of sandwich");
  for (size_t unit = 0; unit < l->n_units; unit++) {
    USP_REQUIRE(usp_within(usp_unit_weight(l, unit), 0, 1e15), error, USP_ERROR_ARGUMENT,
                "likelihood.weights[%zu] is not from 0 to 1e15", unit);
    plan->model.n_observations += usp_unit_weight(l, unit);
  }
  *arena = usp_arena_on(NULL);
  usp_reserve(arena, 1, sizeof *plan);
  usp_maximizer_layout(plan, arena);
  return USP_OK;
}

USP_API size_t usp_maximizer_size(const usp_likelihood *likelihood, const usp_map *map,
                                  const usp_options *options) {
  usp_maximizer plan;
  usp_arena arena;
  memset(&plan, 0, sizeof plan);
  if (usp_adopt_options(&plan.options, options, NULL) != USP_OK) return 0;
  return usp_plan_maximizer(&plan, likelihood, map, &arena, NULL) == USP_OK ? usp_arena_size(&arena)
                                                                            : 0;
}

USP_COLD usp_status usp_open_maximizer(usp_maximizer *plan, usp_arena *arena, const double *start,
                                       usp_maximizer **run, usp_error *error) {
  USP_REQUIRE(start, error, USP_ERROR_ARGUMENT, "start is NULL");
  USP_REQUIRE(plan->model.n_observations > 0, error, USP_ERROR_DATA, "no unit has any weight");
  USP_TRY(usp_allocate(arena, plan->options.memory, &plan->allocation, error));
  usp_maximizer *r = *run =
      (usp_maximizer *)memcpy(usp_reserve(arena, 1, sizeof *plan), plan, sizeof *plan);
  usp_own_model *o = &r->model;
  usp_maximizer_layout(r, arena);
  for (size_t unit = 0; unit < r->own_sampling.n_persons; unit++)
    USP_TRY(usp_enrol_person(&r->own_sampling, unit, unit, usp_unit_weight(&o->likelihood, unit),
                             error));
  USP_TRY(usp_close_sampling(&r->own_sampling, 1, error));
  USP_TRY(usp_mapping_open(&o->map, start, o->x, error));
  usp_copy(o->wanted_scale, o->map.scale, o->map.n);
  r->result.se_status = USP_SE_SKIPPED;
  r->result.error = -1;
  usp_finish_begin(&r->finish, 0, false);
  return USP_OK;
}

/* `persons_sampling` is as in usp_own_model. */
USP_COLD usp_status usp_create_maximizer(const usp_likelihood *likelihood, const usp_map *map,
                                         const usp_sampling_frame *persons_sampling,
                                         const usp_options *options, const double *start,
                                         usp_maximizer **run, usp_error *error) {
  usp_maximizer plan;
  usp_arena arena;
  USP_REQUIRE(run, error, USP_ERROR_ARGUMENT, "run is NULL");
  *run = NULL;
  memset(&plan, 0, sizeof plan);
  plan.model.persons_sampling = persons_sampling;
  USP_TRY(usp_adopt_options(&plan.options, options, error));
  USP_TRY(
      usp_agree(&plan.options, usp_plan_maximizer(&plan, likelihood, map, &arena, error), error));
  plan.model.n_observations = usp_total(&plan.options, plan.model.n_observations);
  const usp_status status =
      usp_agree(&plan.options, usp_open_maximizer(&plan, &arena, start, run, error), error);
  if (status != USP_OK) usp_maximizer_destroy(*run);
  if (status != USP_OK) *run = NULL;
  return status;
}

USP_API usp_status usp_maximizer_create(const usp_likelihood *likelihood, const usp_map *map,
                                        const usp_options *options, const double *start,
                                        usp_maximizer **run, usp_error *error) {
  return usp_create_maximizer(likelihood, map, NULL, options, start, run, error);
}

/* The sums are the gradient by row, and then the collector's totals. */
USP_LOCAL void usp_total_own_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_maximizer *r = (const usp_maximizer *)context;
  const usp_own_model *o = &r->model;
  const usp_likelihood *l = o->persons ? o->persons : &o->likelihood;
  double *score = usp_score_own_unit(o, l, unit, scratch),
         *by_variable = score + o->map.n_parameters + 1;
  usp_map_back(&o->map, score, by_variable);
  usp_add_to_totals(r->collector, unit, o->rows, by_variable, o->map.n,
                    sums + r->collector->n_rows);
  usp_scale(by_variable, usp_unit_weight(l, unit), o->map.n);
  usp_place_rows(sums, o->rows, by_variable, o->map.n);
}

USP_COLD const double *usp_total_own_scores(void *model, const usp_collector *c, double *gradient,
                                            size_t *budget) {
  usp_maximizer *r = (usp_maximizer *)model;
  usp_own_model *o = &r->model;
  const usp_likelihood *l = o->persons ? o->persons : &o->likelihood;
  const usp_pass pass =
      usp_pass_of(usp_total_own_unit, r, l->n_units, l->unit_cost, (c->n + 1) * c->n_rows);
  r->collector = c;
  if (!usp_run_own_pass(o, &pass, budget)) return NULL;
  usp_copy(gradient, o->sweep.total, c->n_rows);
  return o->sweep.total + c->n_rows;
}

USP_COLD void usp_shift_own(void *model, const double *centre, const double *move) {
  usp_own_model *o = &((usp_maximizer *)model)->model;
  const usp_damped q = {NULL, 0, NULL, NULL, (double *)move};
  usp_move_own(o, &q, centre);
  usp_load_own(o);
}

USP_LOCAL void usp_add_own_products(void *context, size_t unit, double *sums, void *scratch) {
  const usp_own_model *o = (const usp_own_model *)context;
  const usp_likelihood *l = o->persons ? o->persons : &o->likelihood;
  double *score = usp_score_own_unit(o, l, unit, scratch),
         *by_row = score + o->map.n_parameters + 1;
  const double square = o->squares ? o->squares[unit] : usp_square(usp_unit_weight(l, unit));
  usp_map_back(&o->map, score, by_row);
  for (size_t i = 0; i < o->map.n; i++)
    for (size_t k = 0; k <= i; k++)
      usp_information_add(&o->information, sums, o->rows[i], o->rows[k],
                          square * by_row[i] * by_row[k]);
}

/* Leaves the information in the sweep's total, followed for a sandwich by the scores' products. */
USP_LOCAL bool usp_gather_own_matrices(usp_own_model *o, size_t *budget) {
  const usp_likelihood *l = o->persons ? o->persons : &o->likelihood;
  const size_t n = *o->information.n_entries;
  const usp_pass pass =
      usp_pass_of(usp_add_own_products, o, l->n_units, usp_plus(l->unit_cost, 2 * n), n);
  if (l->sandwich && !usp_run_own_pass(o, &pass, budget)) return false;
  if (l->sandwich)
    o->information.spread =
        (const double *)memcpy(o->sweep.total + n, o->sweep.total, n * sizeof(double));
  usp_take_own_hessian(o, o->sweep.total);
  return true;
}

USP_LOCAL void usp_combine_variable(const void *model, size_t i, usp_combination *sum) {
  const usp_own_model *o = (const usp_own_model *)model;
  usp_add_term(sum, o->rows[i], o->map.scale[i]);
  for (size_t c = 0; c < o->map.given.n_constraints; c++)
    for (size_t k = 0; k < o->map.n && o->map.basic[c] == i; k++)
      if (k != i)
        usp_add_term(sum, o->rows[k], -usp_constraint_row(&o->map, c)[k] * o->map.scale[k]);
}

USP_LOCAL void usp_combine_mapped(const void *model, size_t p, usp_combination *sum) {
  const usp_own_model *o = (const usp_own_model *)model;
  usp_copy(sum->weights, o->map.jacobian + p * o->map.n, o->map.n);
  usp_reduce(&o->map, sum->weights);
  for (size_t i = 0; i < o->map.n; i++) usp_add_term(sum, o->rows[i], sum->weights[i]);
}

/* The units are x, for a row of its covariance each, and then beta. */
USP_LOCAL void usp_own_error_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_maximizer *r = (const usp_maximizer *)context;
  const usp_own_model *o = &r->model;
  const size_t n = o->map.n;
  const usp_delta delta = {unit >= n && o->map.jacobian ? usp_combine_mapped : usp_combine_variable,
                           o,
                           n,
                           n,
                           o->information,
                           NULL,
                           NULL};
  (void)sums;
  if (unit < n) usp_find_covariances(&delta, unit, n, r->covariance + unit * n, scratch);
  else r->errors[unit - n] = usp_standard_error(&delta, unit - n, scratch);
}

/* A step can land on a bound where there is no slope, though the likelihood curves upwards from it,
   as at a standard deviation of 0. Moves such a variable inwards, and less far each time. */
USP_COLD bool usp_leave_saddle(usp_maximizer *r) {
  usp_own_model *o = &r->model;
  const usp_mapping *m = &o->map;
  for (size_t i = 0; i < m->n && r->n_finishes < USP_MOST_FINISHES / 2; i++) {
    const double inwards = (o->x[i] <= m->lower[i]) - (o->x[i] >= m->upper[i]);
    const double bend = o->hessian[i * (m->n + 1)];
    if (inwards == 0 || o->rows[i] == USP_HELD || !usp_within(bend, 1e-300, 1e300) ||
        usp_square(r->finish.gradient[i] / r->options.tolerance) > bend)
      continue;
    const double way = usp_least(m->scale[i] / sqrt(bend), (m->upper[i] - m->lower[i]) / 8);
    usp_copy(o->probe, o->x, m->n);
    o->x[i] += inwards * ldexp(way, -2 * (int)r->n_finishes++);
    usp_follow_move(m, o->probe, o->x);
    usp_finish_begin(&r->finish, r->result.iterations, false);
    return true;
  }
  return false;
}

USP_LOCAL usp_maximizer_stage usp_after_own_finish(usp_maximizer *r) {
  if (r->outcome == USP_CONVERGED && usp_leave_saddle(r)) return USP_MAXIMIZING;
  usp_load_own(&r->model);
  r->result.loglik = r->finish.at->loglik.value;
  if (r->outcome == USP_CANCELLED || r->outcome == USP_DIVERGED) return USP_MAXIMIZED;
  r->result.se_status = usp_number_own_rows(&r->model, true) ? USP_SE_BOUNDARY : USP_SE_OK;
  return USP_DIFFERENCING;
}

USP_LOCAL usp_maximizer_stage usp_finish_again(usp_maximizer *r, usp_maximizer_stage otherwise) {
  r->outcome = USP_HIT_LIMIT;
  if (++r->n_finishes >= USP_MOST_FINISHES || r->result.iterations >= r->options.max_iterations)
    return otherwise;
  r->result.se_status = USP_SE_SKIPPED;
  r->model.information.spread = NULL;
  usp_finish_begin(&r->finish, r->result.iterations, false);
  return USP_MAXIMIZING;
}

USP_COLD usp_maximizer_stage usp_begin_own_spread(usp_maximizer *r) {
  usp_own_model *o = &r->model;
  o->information = usp_with_spread(&r->spreader, o->information);
  if (!o->information.spread) return USP_SOLVING;
  usp_spreader_begin(&r->spreader, &o->information, o->x, &r->result.sampling);
  return USP_DESIGNING;
}

/* The certificate: under the information at the estimate itself, Newton's decrement sqrt(g'H^-1 g)
   bounds how far any parameter still has to go, in its standard errors. */
USP_LOCAL usp_maximizer_stage usp_certify_maximum(usp_maximizer *r) {
  const usp_own_model *o = &r->model;
  double *gradient = (double *)(void *)o->sweep.scratch;
  if (usp_information_is_singular(&o->information)) {
    r->result.se_status = USP_SE_SINGULAR;
    r->result.error = -1;
    r->outcome = USP_HIT_LIMIT;
    return USP_MAXIMIZED;
  }
  for (size_t i = 0; o->lasso && i < o->map.n; i++)
    o->probe[i] -= copysign(o->lasso[i], o->x[i]) * o->map.scale[i];
  usp_zero(gradient, o->map.n);
  usp_place_rows(gradient, o->rows, o->probe, o->map.n);
  r->result.error =
      sqrt(usp_information_forward_rows(&o->information, gradient, usp_all_rows(&o->information)));
  const bool unproven = r->outcome == USP_CONVERGED && (!r->is_sampled || o->lasso) &&
                        !usp_within(r->result.error, 0, r->options.tolerance);
  if (unproven && usp_finish_again(r, USP_SOLVING) == USP_MAXIMIZING) return USP_MAXIMIZING;
  return usp_begin_own_spread(r);
}

/* Works on the stage, and returns the next; or the same if the budget has run out. */
USP_LOCAL usp_maximizer_stage usp_maximizer_work(usp_maximizer *r, size_t *budget) {
  usp_own_model *o = &r->model;
  const usp_pass errors = usp_pass_of(usp_own_error_unit, r, o->map.n + o->map.n_parameters,
                                      usp_solve_cost(&o->information), 0);
  const usp_scored_model scored = {r, usp_total_own_scores, usp_shift_own, NULL, NULL};
  switch (r->stage) {
  case USP_DESIGNING:
    return usp_find_spread(&r->spreader, &scored, &o->information, &r->result.sampling,
                           (double *)(void *)o->sweep.scratch, budget)
               ? USP_SOLVING
               : r->stage;
  case USP_MAXIMIZING:
    return usp_finish_run(&r->finish, budget) ? usp_after_own_finish(r) : r->stage;
  case USP_DIFFERENCING:
    if (!o->calls->find_information(o, 0, budget)) return r->stage;
    return usp_scales_are_stale(o) ? usp_finish_again(r, USP_EVALUATING) : USP_EVALUATING;
  case USP_EVALUATING:
    if (!o->calls->find_scores(o, 0, false, budget)) return r->stage;
    r->result.loglik = o->sweep.total[o->map.n];
    return USP_SPREADING;
  case USP_SPREADING: return usp_gather_own_matrices(o, budget) ? USP_FACTORING : r->stage;
  case USP_FACTORING:
    return usp_find_factor(&o->information, &o->sweep,
                           r->is_sampled ? USP_SAMPLED_PIVOT : USP_DIFFERENCED_PIVOT, budget)
               ? usp_certify_maximum(r)
               : r->stage;
  default: return usp_sweep_run(&o->sweep, &errors, budget) ? USP_MAXIMIZED : r->stage;
  }
}

USP_API usp_outcome usp_maximizer_step(usp_maximizer *run, size_t budget) {
  if (!run) return USP_DIVERGED;
  for (budget = usp_max(budget, 1); run->stage != USP_MAXIMIZED && budget > 0;)
    run->stage = usp_maximizer_work(run, &budget);
  return run->result.outcome = run->stage == USP_MAXIMIZED ? run->outcome : USP_RUNNING;
}

USP_API usp_status usp_maximize(const usp_likelihood *likelihood, const usp_map *map,
                                const usp_options *options, const double *start,
                                usp_maximizer **run, usp_error *error) {
  USP_TRY(usp_maximizer_create(likelihood, map, options, start, run, error));
  usp_maximizer_step(*run, USP_ALL);
  return USP_OK;
}

USP_API const usp_maximum *usp_maximum_of(const usp_maximizer *run) {
  return run ? &run->result : NULL;
}

USP_API void usp_maximizer_destroy(usp_maximizer *run) {
  if (run) usp_release(run->allocation);
}
