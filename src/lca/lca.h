/* Creating a class fit: its plan, its memory and the public calls. */
#pragma once
#include "../fit/mixture_lanes.h"
#include "report.h"
#include "runs.h"

USP_LOCAL void usp_lca_layout(usp_fit *fit, usp_arena *arena) {
  usp_lca *f = usp_lca_of(fit);
  const size_t n_entries = fit->wants_errors ? f->max_entries * usp_information_copies(fit) : 0;
  usp_fit_layout(fit, arena, n_entries + 2, usp_review_scratch(f));
  usp_mixture_layout(&f->mixture, arena);
  usp_lattice_layout(&f->lattice, arena, f->spec.rule == USP_GDINA_MONOTONE ? f->max_levels : 0);
  f->at = USP_KEEP(arena, usp_lca_state, 1);
  f->items = USP_RESERVE(arena, usp_lca_item, f->n_items);
  f->node_of = USP_RESERVE(arena, uint32_t, f->n_classes);
  f->example = USP_RESERVE(arena, uint32_t, f->n_classes);
  f->node_sizes = USP_TAKE(arena, uint32_t, f->n_classes);
  f->levels = USP_RESERVE(arena, uint16_t, usp_times(f->n_items, f->n_classes));
  f->live = USP_KEEP(arena, uint32_t, f->n_classes);
  f->weights = USP_KEEP(arena, double, f->n_levels);
  f->successes = USP_RESERVE(arena, double, f->max_levels);
  f->splits = USP_RESERVE(arena, uint32_t, 2 * f->n_classes);
  fit->model = &f->model.model;
  usp_lca_model_layout(fit->model, arena);
  usp_lca_numbers_layout(&f->se, fit->model, arena);
  f->prevalence = USP_TAKE(arena, double, f->spec.n_skills);
  f->guessing = USP_TAKE(arena, double, f->n_items);
  f->slipping = USP_TAKE(arena, double, f->n_items);
}

USP_LOCAL const usp_plugin *usp_lca_plugin(void) {
  static const usp_plugin plugin = {sizeof(usp_lca),
                                    usp_lca_layout,
                                    usp_lca_pose,
                                    usp_lca_covariance,
                                    {usp_lca_set_up_stage, usp_lca_start_stage, usp_lca_run_stage,
                                     usp_lca_judge_stage, usp_lca_information_stage, usp_fit_factor,
                                     usp_lca_errors_stage, usp_lca_report_stage}};
  return &plugin;
}

USP_LOCAL uint64_t usp_lca_digest(const usp_lca *f) {
  const usp_lca_spec *s = &f->spec;
  const double numbers[] = {s->prior, s->min_probability, (double)s->rule, (double)s->n_starts,
                            (double)f->fit.estep};
  uint64_t digest = usp_hash_doubles(0, numbers, sizeof numbers / sizeof *numbers);
  for (size_t j = 0; j < f->n_items; j++) digest = usp_hash(digest, usp_item_mask(s, j));
  return digest;
}

/* The plan's options are already set. An exact pass costs about what a sampled one does, and far
   fewer are needed, so it is always the default. */
USP_LOCAL usp_status usp_lca_plan(usp_lca *f, const usp_data *data, const usp_lca_spec *spec,
                                  usp_error *error) {
  usp_fit *fit = &f->fit;
  f->spec = usp_lca_defaults();
  if (spec) USP_TRY(usp_adopt(&f->spec, sizeof f->spec, spec, "spec", error));
  USP_TRY(usp_fit_plan(fit, usp_lca_plugin(), data, f->spec.estep, f->spec.kernel, error));
  if (fit->estep == USP_ESTEP_AUTO) fit->estep = USP_ESTEP_EXACT;
  f->n_items = data->source.n_items;
  f->n_classes =
      f->spec.q ? (size_t)1 << usp_min(f->spec.n_skills, USP_MAX_SKILLS) : f->spec.n_classes;
  if (f->spec.n_starts == USP_AUTO)
    f->spec.n_starts = f->spec.q || f->spec.start || f->n_classes == 1 ? 1 : 20;
  USP_TRY(usp_check_lca_spec(f, error));
  f->kernels = USP_FOR_KERNEL(fit->kernel, mixture_kernels);
  usp_model_plan(&f->model.model, USP_CLASS_MODEL, &data->codebook, f->spec.n_skills,
                 f->spec.skill_names);
  usp_lca_model_plan(&f->model, f->n_classes);
  usp_arrange_items(f, NULL);
  usp_mixture_plan(&f->mixture, data, f->n_classes, f->n_classes);
  fit->n_parameters = usp_plus(f->n_of_items, f->n_classes);
  fit->wants_errors = f->spec.standard_errors && usp_plan_class_information(f);
  fit->spec_digest = usp_lca_digest(f);
  return usp_fit_plan_optimizer(fit, error);
}

/* Fills in what never changes in a placed fit. */
USP_LOCAL void usp_lca_open(usp_lca *f) {
  usp_arrange_items(f, f->items);
  usp_find_nodes(f);
  usp_mixture_arrange(&f->mixture, f->mixture.digits);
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
