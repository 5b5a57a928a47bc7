/* Creating a class fit: its plan, its memory and the public calls. */
#pragma once
#include "../fit/mixture_lanes.h"
#include "integrate/counters.h"
#include "population/memberships.h"
#include "spec.h"
#include "stages.h"

/* Unrestricted classes have many local maxima, and no natural start. */
#define USP_CLASS_STARTS 20

/* Points the parts at each other. A plan is moved into its memory, so this is done again there. */
USP_LOCAL void usp_connect_class_parts(usp_lca *f) {
  f->fit.model = &f->report.model.model;
  f->counter.classes = &f->classes;
  f->counter.stepper = &f->stepper;
}

USP_COLD void usp_lca_layout(usp_fit *fit, usp_arena *arena) {
  usp_lca *f = usp_lca_of(fit);
  const size_t n_entries =
      fit->wants_errors ? f->information_size.max_entries * usp_information_copies(fit) : 0;
  usp_connect_class_parts(f);
  usp_fit_layout(fit, arena, n_entries + 2 + (usp_is_additive(&f->classes) ? fit->n_parameters : 0),
                 usp_review_scratch(fit, &f->counter));
  usp_levels_layout(&f->classes.items, &f->classes.nodes, arena);
  usp_table_layout(&f->classes.table, arena);
  if (f->classes.population.type->by_skill) f->classes.skills = USP_KEEP(arena, usp_skill_rows, 1);
  usp_rank_test_layout(&f->rank_test, arena);
  usp_class_stepper_layout(&f->stepper, arena, &f->classes.items);
  usp_counter_layout(&f->counter, arena);
  usp_lca_report_layout(&f->report, arena);
  f->warm = f->has_start ? USP_RESERVE(arena, double, fit->n_parameters) : NULL;
  f->at = USP_KEEP(arena, usp_lca_state, 1);
}

USP_LOCAL const usp_plugin *usp_lca_plugin(void) {
  static const usp_plugin plugin = {sizeof(usp_lca),
                                    usp_lca_layout,
                                    usp_lca_pose,
                                    usp_lca_covariance,
                                    {usp_lca_set_up_stage, usp_lca_start_stage, usp_lca_run_stage,
                                     NULL, usp_lca_judge_stage, usp_lca_information_stage,
                                     usp_lca_factor_stage, usp_lca_errors_stage,
                                     usp_lca_report_stage}};
  return &plugin;
}

/* Sets the parts' sizes, once the spec is checked and the integrator known. */
USP_COLD void usp_plan_class_parts(usp_lca *f) {
  usp_fit *fit = &f->fit;
  usp_classes *s = &f->classes;
  const size_t n_classes = usp_count_classes(&f->spec);
  usp_connect_class_parts(f);
  s->items.rule = usp_rule_for(&f->spec);
  s->items.n = fit->data->source.n_items;
  s->items.n_classes = n_classes;
  usp_arrange_items(&s->items, &f->spec, fit->data);
  s->population.type = usp_membership_for(&f->spec);
  s->population.first = s->items.n_parameters;
  s->population.prior = f->spec.prior;
  s->population.n_skills = f->spec.n_skills;
  for (size_t k = 0; k < f->spec.n_skills; k++)
    s->population.needs[k] = (uint16_t)usp_needs_of(&f->spec, k);
  fit->n_parameters = s->table.n = usp_plus(s->items.n_parameters, n_classes);
  f->stepper.counting.n_persons = fit->data->weight;
  f->stepper.counting.exact = f->integrator->exact;
  f->counter.kernels = USP_FOR_KERNEL(fit->kernel, mixture_kernels);
  usp_mixture_plan(&f->counter.mixture, fit->data, n_classes, n_classes);
  f->information_size = usp_plan_class_information(&s->items, &f->spec, fit->data);
  fit->wants_errors = f->spec.standard_errors && f->information_size.possible;
  usp_rank_test_plan(&f->rank_test, s, fit->data);
  usp_model_plan(fit->model, USP_CLASS_MODEL, &fit->data->codebook, f->spec.n_skills,
                 f->spec.skill_names);
  usp_lca_model_plan(&f->report.model, n_classes);
}

/* The plan's options are already set. */
USP_COLD usp_status usp_lca_plan(usp_lca *f, const usp_data *data, const usp_lca_spec *given,
                                 usp_error *error) {
  usp_fit *fit = &f->fit;
  usp_lca_spec *spec = &f->spec;
  *spec = usp_lca_defaults();
  if (given) USP_TRY(usp_adopt(spec, sizeof *spec, given, "spec", error));
  USP_TRY(usp_fit_plan(fit, usp_lca_plugin(), data, spec->kernel, error));
  f->has_start = usp_lca_parameters_of(spec->start) && !usp_classes_are_saddle(spec->start);
  const bool automatic = spec->n_starts == USP_AUTO && spec->q && !f->has_start;
  if (spec->n_starts == USP_AUTO)
    spec->n_starts = spec->q || f->has_start || spec->n_classes == 1 ? 1 : USP_CLASS_STARTS;
  USP_TRY(usp_check_lca_spec(spec, data, error));
  f->integrator = usp_class_integrator_for(spec->estep);
  USP_REQUIRE(f->integrator, error, USP_ERROR_ARGUMENT, "spec.estep is not a usp_estep");
  fit->estep = f->integrator->estep;
  fit->model_digest = usp_lca_model_digest(spec, data->source.n_items);
  usp_plan_class_parts(f);
  f->has_trials = automatic && f->integrator->exact && usp_is_prone(&f->classes, data);
  if (f->has_trials) spec->n_starts = USP_TRIED_STARTS;
  fit->spec_digest = usp_hash(fit->model_digest + f->has_trials, usp_lca_digest(spec, fit->estep));
  return usp_fit_plan_optimizer(fit, error);
}

/* Fills in what never changes in a placed fit. */
USP_COLD void usp_lca_open(usp_lca *f) {
  usp_classes *s = &f->classes;
  usp_arrange_items(&s->items, &f->spec, f->fit.data);
  usp_find_nodes(&s->items, &s->nodes, usp_is_structured(&f->spec));
  s->population.n_nodes = s->nodes.n;
  usp_enter_levels(&s->items, &f->spec, &s->table);
  s->population.type->enter(&s->population, &s->table);
  if (f->warm) usp_take_warm_classes(s, f->fit.data, f->spec.start, f->warm);
  f->spec.start = NULL;
  usp_mixture_arrange(&f->counter.mixture, f->counter.mixture.digits);
  usp_model_fill(f->fit.model, &f->fit.data->codebook, f->spec.skill_names);
}

USP_API size_t usp_lca_size(const usp_data *data, const usp_lca_spec *spec,
                            const usp_options *options) {
  usp_lca plan;
  memset(&plan, 0, sizeof plan);
  if (usp_adopt_options(&plan.fit.options, options, NULL) != USP_OK) return 0;
  return usp_lca_plan(&plan, data, spec, NULL) == USP_OK ? usp_fit_size(&plan.fit) : 0;
}

USP_API usp_status usp_lca_create(const usp_data *data, const usp_lca_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error) {
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  usp_lca plan;
  memset(&plan, 0, sizeof plan);
  USP_TRY(usp_adopt_options(&plan.fit.options, options, error));
  usp_status status = usp_lca_plan(&plan, data, spec, error);
  if (status == USP_OK) status = usp_fit_allocate(&plan.fit, fit, error);
  if (status == USP_OK) usp_lca_open(usp_lca_of(*fit));
  return usp_fit_agree(&plan.fit.options, status, fit, error);
}

USP_API usp_status usp_lca_fit(const usp_responses *responses, const usp_lca_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error) {
  usp_data *data;
  usp_status status = usp_read_responses(responses, options, &data, fit, error);
  if (status == USP_OK) status = usp_lca_create(data, spec, options, fit, error);
  return usp_finish_fit(status, data, fit);
}

USP_API const usp_lca_result *usp_lca_result_of(const usp_fit *fit) {
  if (!usp_lca_parameters_of(usp_fit_model(fit))) return NULL;
  return &((const usp_lca *)(const void *)fit)->report.result;
}
