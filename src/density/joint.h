/* Creating a fit from a log density: its memory, its start and its bounds. */
#pragma once
#include "checks.h"
#include "stages.h"

/* Of a log or logit: the most in one difference, and in one step of the search. */
#define USP_LOG_DIFFERENCE 0.1
#define USP_LOG_MOVE 2.0

USP_LOCAL usp_joint usp_no_joint(void) {
  usp_joint none;
  memset(&none, 0, sizeof none);
  none.size = sizeof none;
  return none;
}

USP_INITIALISER(usp_joint, usp_no_joint())

USP_COLD void usp_joint_head_layout(usp_joint_run *f, usp_arena *arena) {
  usp_reserve(arena, 1, sizeof *f);
  f->declarations = USP_TAKE(arena, usp_declaration, f->model.n_declarations);
  usp_graph_layout(&f->graph, arena);
}

USP_COLD void usp_joint_numbers_layout(usp_joint_run *f, usp_arena *arena) {
  const size_t n = f->search.run.model.map.n, m = f->result.n_estimates, n_latent = f->graph.n;
  double **by_number[] = {
      &f->ridge, &f->lasso, &f->longest_moves, &f->correction.x, &f->correction.slopes,
      &f->start, &f->best};
  double **by_latent[] = {&f->modes.start,   &f->modes.x,     &f->modes.scales,
                          &f->modes.reaches, &f->latent_mean, &f->latent_sd};
  usp_differencer_layout(&f->search, arena);
  for (size_t i = 0; i < sizeof by_number / sizeof *by_number; i++)
    *by_number[i] = USP_TAKE(arena, double, n);
  for (size_t i = 0; i < sizeof by_latent / sizeof *by_latent; i++)
    *by_latent[i] = USP_TAKE(arena, double, n_latent);
  f->modes.skews = USP_TAKE(arena, double, f->pattern.blocks[f->pattern.n_blocks].first_touch);
  f->modes.drifts = USP_TAKE(arena, double, usp_times(n, n_latent));
  f->modes.shapes = USP_TAKE(arena, usp_block_shape, f->pattern.n_blocks);
  f->links = USP_TAKE(arena, usp_domain, n);
  f->work = USP_TAKE(arena, double, n + 2 * m);
  f->rules = USP_TAKE(arena, usp_hermite, 2 * (size_t)USP_MOST_QUADRATURE);
  f->labels = USP_TAKE(arena, usp_label, m);
  f->result.names = f->names = USP_TAKE(arena, const char *, m);
  f->result.estimate = f->estimate = USP_TAKE(arena, double, m);
  f->result.se = f->se = USP_TAKE(arena, double, m);
  f->result.covariance = f->covariance = USP_TAKE(arena, double, m *m);
  f->result.on_bound = f->on_bound = USP_TAKE(arena, bool, m);
  f->result.latent_mean = f->latent_mean;
  f->result.latent_sd = f->latent_sd;
}

USP_LOCAL void usp_joint_pattern_layout(usp_joint_run *f, usp_arena *arena) {
  usp_pattern_layout(&f->pattern, arena);
}

USP_COLD usp_status usp_allocate_part(usp_joint_run *f, size_t part,
                                      void (*layout)(usp_joint_run *, usp_arena *),
                                      usp_error *error) {
  usp_arena arena = usp_arena_on(NULL);
  layout(f, &arena);
  USP_TRY(usp_allocate(&arena, f->options.memory, f->allocations + part, error));
  layout(f, &arena);
  return USP_OK;
}

/* Shows the caller the parameters, and not the free numbers. */
USP_LOCAL bool usp_joint_progress(void *context, const usp_result *result) {
  const usp_joint_run *f = (const usp_joint_run *)context;
  usp_result shown = *result;
  usp_joint_parameters(f, result->current, f->work);
  shown.current = f->work;
  shown.n_parameters = f->n_parameters;
  return f->stage == USP_JOINT_DONE || f->options.progress(f->options.progress_context, &shown);
}

/* Poses the model to the core, once its pattern is known. */
USP_COLD void usp_plan_search(usp_joint_run *f, size_t n_free) {
  usp_differencer *d = &f->search;
  usp_own_model *o = &d->run.model;
  usp_arena arena = usp_arena_on(NULL);
  usp_joint_work work;
  o->map.n = n_free;
  usp_joint_work_layout(&work, f, &arena);
  d->run.options = f->options;
  d->run.options.progress = f->options.progress ? usp_joint_progress : NULL;
  d->run.options.progress_context = d->context = o->map.context = f;
  d->value = usp_joint_value;
  d->n_units = f->pattern.n_batches;
  d->unit_cost = (size_t)usp_least(USP_TERM_COST * f->pattern.work / (double)d->n_units, 1e9) + 100;
  o->calls = &usp_differenced_calls;
  o->n_observations = (double)f->graph.n_terms;
  o->least_sums = usp_max(usp_most_probes(n_free), (n_free + 1) * USP_CORRECTIONS);
  o->likelihood.scratch_size = usp_plus(usp_arena_size(&arena), n_free * sizeof(double));
  o->map.given.apply = usp_joint_map;
  o->map.n_parameters = f->result.n_estimates;
}

/* Names the parameters, and sets x to their start. */
USP_COLD usp_status usp_open_declarations(usp_joint_run *f, double *x, usp_error *error) {
  size_t p = 0, i = 0;
  for (const usp_declaration *d = f->declarations; d < f->declarations + f->model.n_declarations;
       d++) {
    USP_REQUIRE(!f->model.start || usp_leave_domain(d, f->model.start + p, x + i), error,
                USP_ERROR_ARGUMENT, "the start of '%s' is not inside its domain", d->name);
    for (size_t k = 0; k < usp_count_declared(d); k++) usp_name_declared(d, k, f->labels + p++);
    for (size_t k = 0; k < usp_count_unbound(d); k++) f->links[i++] = usp_link_for(d, k);
  }
  for (size_t k = 0; k < f->model.n_derived; k++)
    usp_format(f->labels[p++].text, sizeof f->labels->text, "derived[%zu]", k);
  for (p = 0; p < f->result.n_estimates; p++) f->names[p] = f->labels[p].text;
  return USP_OK;
}

USP_COLD usp_status usp_apply_penalty(usp_joint_run *f, const usp_term *term, size_t i,
                                      usp_error *error) {
  const size_t p = usp_parameter_of(f, i);
  const usp_domain domain = usp_declaration_of(f, p)->domain;
  usp_mapping *m = &f->search.run.model.map;
  if (p < term->first || p - term->first >= term->count) return USP_OK;
  if (term->kind == USP_TERM_NET) {
    USP_REQUIRE(
        domain == USP_REAL && usp_within(term->a, 0, 1e300) && usp_within(term->b, 0, 1e300) &&
            usp_within(f->model.n_observations, 1e-300, 1e300),
        error, USP_ERROR_ARGUMENT,
        "the penalty on '%s' needs a real parameter, weights of 0 or more, and n_observations",
        f->names[p]);
    f->lasso[i] += f->model.n_observations * term->a;
    f->ridge[i] += f->model.n_observations * term->b;
    if (term->a > 0) f->search.run.model.lasso = f->lasso;
    return USP_OK;
  }
  USP_REQUIRE(term->kind == USP_TERM_BOX && domain < USP_SIMPLEX && !usp_is_nan(term->a) &&
                  !usp_is_nan(term->b),
              error, USP_ERROR_ARGUMENT,
              "'%s' cannot take that constraint: only boxes, and none on a simplex or covariance",
              f->names[p]);
  m->lower[i] = usp_most(m->lower[i], usp_link(domain, term->a));
  m->upper[i] = usp_least(m->upper[i], usp_link(domain, term->b));
  f->search.run.model.x[i] = usp_clamp(f->search.run.model.x[i], m->lower[i], m->upper[i]);
  USP_REQUIRE(m->lower[i] <= m->upper[i] && usp_finite(f->search.run.model.x[i]), error,
              USP_ERROR_ARGUMENT, "the bounds on '%s' leave nothing inside its domain",
              f->names[p]);
  return USP_OK;
}

USP_COLD usp_status usp_open_search(usp_joint_run *f, usp_error *error) {
  usp_maximizer *run = &f->search.run;
  usp_own_model *o = &run->model;
  USP_TRY(usp_open_declarations(f, o->x, error));
  USP_TRY(usp_mapping_open(&o->map, o->x, o->x, error));
  for (const usp_term *term = f->model.penalties;
       term && term < f->model.penalties + f->model.n_penalties; term++) {
    USP_REQUIRE(usp_plus(term->first, term->count) <= f->n_parameters, error, USP_ERROR_ARGUMENT,
                "a penalty reaches past the %zu parameters", f->n_parameters);
    for (size_t i = 0; i < o->map.n; i++) USP_TRY(usp_apply_penalty(f, term, i, error));
  }
  for (size_t i = 0; i < o->map.n; i++) {
    f->search.axes.longest[i] = f->links[i] == USP_REAL ? HUGE_VAL : USP_LOG_DIFFERENCE;
    f->longest_moves[i] = f->links[i] == USP_REAL ? HUGE_VAL : USP_LOG_MOVE;
    o->wanted_scale[i] = usp_most(fabs(o->x[i]), 1);
    usp_isolate_axis(&f->search.axes, i, 0.01 * o->wanted_scale[i], o->x);
  }
  o->longest_moves = f->longest_moves;
  usp_copy(f->start, o->x, o->map.n);
  run->result.se_status = USP_SE_SKIPPED;
  run->result.error = -1;
  usp_finish_begin(&run->finish, 0, false);
  return USP_OK;
}

USP_COLD usp_status usp_open_joint(usp_joint_run *f, size_t n_free, usp_error *error) {
  memcpy(f->declarations, f->model.parameters, f->model.n_declarations * sizeof *f->declarations);
  USP_TRY(usp_order_graph(&f->graph, &f->model, error));
  USP_TRY(usp_pattern_plan(&f->pattern, &f->graph, error));
  USP_TRY(usp_allocate_part(f, 1, usp_joint_pattern_layout, error));
  USP_TRY(usp_find_sparsity(&f->pattern, error));
  usp_plan_search(f, n_free);
  USP_TRY(usp_allocate_part(f, 2, usp_joint_numbers_layout, error));
  for (size_t j = 0; j < f->graph.n && f->model.latent_start; j++)
    if (!f->pattern.columns[j].n_values)
      f->modes.start[j] = f->model.latent_start[f->graph.order[j]];
  for (size_t block = 0; block < f->pattern.n_blocks; block++)
    f->result.n_blocks += f->pattern.blocks[block].first < f->graph.n;
  f->result.structure = usp_structure_name(&f->pattern);
  f->result.diagnosis = &f->diagnosis;
  f->n_pairs = USP_FIRST_PAIRS;
  USP_TRY(usp_open_search(f, error));
  return usp_check_terms(f, f->search.run.model.map.beta, error);
}

USP_API void usp_joint_destroy(usp_joint_run *fit) {
  if (!fit) return;
  for (size_t part = 3; part > 0; part--) usp_release(fit->allocations[part - 1]);
}

USP_API usp_status usp_joint_create(const usp_joint *model, const usp_options *options,
                                    usp_joint_run **fit, usp_error *error) {
  usp_joint_run plan;
  usp_arena arena = usp_arena_on(NULL);
  size_t n_free = 0;
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  memset(&plan, 0, sizeof plan);
  USP_TRY(usp_adopt_options(&plan.options, options, error));
  USP_TRY(usp_adopt(&plan.model, sizeof plan.model, model, "model", error));
  USP_TRY(usp_check_joint(&plan.model, &plan.options, &plan.n_parameters, &n_free, error));
  plan.result.n_estimates = plan.n_parameters + plan.model.n_derived;
  plan.graph.n = plan.model.n_latent;
  plan.graph.n_terms = plan.model.n_terms;
  USP_TRY(usp_read_touches(&plan.graph, &plan.model, error));
  usp_joint_head_layout(&plan, &arena);
  USP_TRY(usp_allocate(&arena, plan.options.memory, plan.allocations, error));
  usp_joint_run *f = (usp_joint_run *)memcpy(arena.base, &plan, sizeof plan);
  usp_joint_head_layout(f, &arena);
  const usp_status status = usp_open_joint(f, n_free, error);
  if (status == USP_OK) *fit = f;
  else usp_joint_destroy(f);
  return status;
}

USP_API usp_status usp_joint_fit(const usp_joint *model, const usp_options *options,
                                 usp_joint_run **fit, usp_error *error) {
  USP_TRY(usp_joint_create(model, options, fit, error));
  usp_joint_step(*fit, USP_ALL);
  usp_describe(error, USP_OK, "%s", (*fit)->diagnosis.message);
  return USP_OK;
}
