/* Creating a factor fit: its plan, its memory and the public calls. */
#pragma once
#include "integrate/integrators.h"
#include "kernels/fit_lanes.h"
#include "spec.h"
#include "stages.h"

/* Points the parts at each other. A plan is moved into its memory, so this is done again there. */
USP_LOCAL void usp_connect_parts(usp_ifa *f) {
  f->fit.model = &f->report.model.model;
  f->chains.bank = &f->structure.bank;
  f->integrand.design = f->path.design = f->shrinker.design = &f->design;
  f->integrand.options = &f->fit.options;
  f->integrand.chains = f->starter.components.chains = &f->chains;
  f->integrand.structure = f->path.structure = f->shrinker.structure = &f->structure;
  f->integrand.stepper = f->shrinker.stepper = &f->stepper;
  f->integrand.nodes = f->curvature.nodes = f->settler.nodes = &f->nodes;
  f->path.blocks = f->integrator->run == USP_RUN_PAPER ? NULL : &f->stepper.blocks;
  f->nodes.chains = &f->chains;
  f->nodes.options = &f->fit.options;
  f->nodes.structure = &f->structure;
  f->fit.linear = f->design.spec.n_totals ? &f->linear : NULL;
  f->curvature.fit = &f->fit;
  f->curvature.rotated.convention = &f->convention;
  f->errors.design = &f->design;
  f->errors.curvature = f->chart.curvature = &f->curvature;
}

USP_COLD void usp_ifa_layout(usp_fit *fit, usp_arena *arena) {
  usp_ifa *f = usp_ifa_of(fit);
  size_t n_sums = fit->n_parameters;
  usp_connect_parts(f);
  size_t scratch_size =
      usp_max(usp_chain_scratch(&f->chains, n_sums), usp_booklet_scratch(&f->chains));
  const bool takes_products = fit->has_finish || usp_totals_size(fit);
  if (takes_products || f->integrator->run != USP_RUN_EXACT) {
    n_sums = usp_score_sums(&f->structure.bank, f->nodes.exact, false);
    scratch_size = usp_max(scratch_size, usp_score_scratch(&f->nodes, f->integrand.max_item_size));
  }
  if (takes_products) {
    n_sums = usp_plus(n_sums, usp_max(f->curvature.size.max_entries, usp_totals_size(fit)));
    scratch_size = usp_plus(scratch_size, usp_finish_scratch(&f->curvature));
  }
  if (fit->has_finish || fit->wants_errors) {
    const usp_delta delta = usp_factor_delta(&f->curvature, NULL);
    n_sums = usp_max(n_sums, usp_most_louis_sums(&f->curvature));
    scratch_size = usp_max(usp_max(scratch_size, usp_louis_scratch(&f->curvature)),
                           usp_panelled_delta_scratch(&delta));
  }
  if (f->design.grouped) {
    n_sums = usp_max(n_sums, usp_census_sums(&f->structure));
    scratch_size =
        usp_max(usp_max(scratch_size, usp_whitener_scratch(&f->structure.groups.whitener)),
                usp_bias_test_scratch(&f->curvature));
  }
  if (f->design.spec.find_bias)
    scratch_size = usp_max(scratch_size, usp_search_scratch(&f->curvature));
  usp_fit_layout(fit, arena, n_sums, scratch_size);
  f->structure.groups.whitener.algebra = fit->information.algebra;
  usp_design_layout(&f->design, arena);
  usp_structure_layout(&f->structure, arena);
  if (fit->linear) usp_mapping_layout(fit->linear, arena);
  usp_chains_layout(&f->chains, arena);
  usp_cubature_layout(&f->nodes, arena);
  usp_stepper_layout(&f->stepper, arena, &f->structure, f->integrand.max_item_size);
  f->integration = f->integrator->layout(&f->integrand, arena);
  usp_starter_layout(&f->starter, arena, &f->design, &f->structure);
  f->path.origin = f->stepper.expansion.origin = f->starter.origin;
  if (f->design.grouped) usp_settler_layout(&f->settler, arena);
  usp_path_layout(&f->path, arena);
  usp_shrinker_layout(&f->shrinker, arena);
  usp_convention_layout(&f->convention, arena, &f->design);
  usp_observed_layout(&f->curvature, arena);
  if (fit->has_finish) usp_factor_finish_layout(&f->finish, &f->chart, &f->design, arena);
  usp_errors_layout(&f->errors, arena);
  usp_ifa_report_layout(&f->report, arena, &f->design, &f->structure.bank);
  f->at = USP_KEEP(arena, usp_ifa_state, 1);
}

/* Sets the parts' sizes, once the design and the integrator are known. */
USP_COLD void usp_plan_parts(usp_ifa *f) {
  usp_fit *fit = &f->fit;
  const usp_design *d = &f->design;
  usp_connect_parts(f);
  f->integrand.kernel = fit->kernel;
  f->integrand.kernels = f->nodes.kernels = f->starter.components.kernels =
      USP_FOR_KERNEL(fit->kernel, fit_kernels);
  f->integrand.max_item_size = usp_structure_plan(&f->structure, d);
  fit->n_parameters = f->linear.n = f->linear.n_parameters = f->structure.table.n;
  f->linear.given.n_constraints = d->spec.n_totals;
  /* Groups share an item's residual variance, and a noisier group must not pass for a biased one.
   */
  fit->sandwich = fit->sandwich || (usp_asks_for_bias(&d->spec) && d->data->continuous &&
                                    !d->data->sampling.n_persons);
  f->chains.sandwich = fit->sandwich;
  usp_chains_plan(&f->chains, d->data, &f->structure.bank, d->kernels->lanes,
                  f->integrator->fewest_chains, f->integrator->most_chains,
                  f->structure.groups.n_shifts > 0);
  f->stepper.blocks.n_persons = f->stepper.expansion.n_persons = d->data->weight;
  f->stepper.expansion.turns = d->rotated;
  fit->is_penalised = d->spec.l1 + d->spec.l2 > 0;
  fit->wants_errors = usp_ifa_se_prospect(d) == USP_SE_OK || d->spec.find_bias;
  f->curvature.rotated.n = d->rotated && fit->wants_errors ? d->n_factors : 0;
  f->nodes.frame.n_factors = d->n_factors;
  f->nodes.exact = fit->estep == USP_ESTEP_EXACT;
  if (f->integrator->plan) f->integrator->plan(d, &f->nodes);
  if (d->grouped) f->nodes.n_kept = usp_max(f->nodes.n_kept, usp_proposal_size(d->n_factors));
  f->curvature.max_item_size = f->integrand.max_item_size;
  f->curvature.size = usp_plan_information(d, &f->nodes, f->integrand.max_item_size);
  usp_model_plan(fit->model, USP_FACTOR_MODEL, &d->data->codebook, d->n_factors,
                 d->spec.factor_names);
  if (d->grouped) usp_model_plan_background(fit->model, &d->data->background);
  if (usp_asks_for_bias(&d->spec)) fit->model->parts |= USP_HAS_INTERCEPT_BIAS;
  if (d->spec.bias_in_loadings) fit->model->parts |= USP_HAS_LOADING_BIAS;
  if (d->has_extras) fit->model->parts |= USP_HAS_EXTRAS;
  usp_ifa_model_plan(&f->report.model, fit->kernel);
}

USP_COLD usp_status usp_ifa_plan(usp_fit *fit, const usp_data *data, const void *spec,
                                 usp_error *error) {
  usp_ifa *f = usp_ifa_of(fit);
  usp_design *d = &f->design;
  d->spec = usp_ifa_defaults();
  if (spec) USP_TRY(usp_adopt(&d->spec, sizeof d->spec, spec, "spec", error));
  USP_TRY(usp_fit_begin(fit, data, d->spec.kernel, error));
  d->may_hand_over = usp_may_hand_over(&fit->options);
  USP_TRY(usp_plan_design(d, data, fit->kernel, error));
  USP_REQUIRE(usp_estep_name((size_t)d->spec.estep), error, USP_ERROR_ARGUMENT,
              "spec.estep is not a usp_estep");
  usp_situation situation = usp_situation_of(d);
  f->integrator = usp_integrator_for(usp_fit_decide(fit, &situation));
  USP_REQUIRE(f->integrator, error, USP_ERROR_MODEL,
              "the paper's sampler needs a build without USP_NO_GIBBS");
  if (f->integrator->check) USP_TRY(f->integrator->check(d, error));
  fit->model_digest = usp_ifa_model_digest(d);
  fit->spec_digest = usp_design_digest(d, fit->estep);
  usp_plan_parts(f);
  situation.has_blocks = f->curvature.size.by_block;
  USP_TRY(usp_check_sampling_fits(fit, situation.has_blocks, error));
  usp_fit_decide(fit, &situation);
  USP_REQUIRE(!fit->linear || (fit->has_finish && d->may_hand_over), error, USP_ERROR_MODEL,
              "linear constraints need Newton steps with the default stopping rule; here %s",
              fit->has_finish ? "it is another" : fit->plan.finish_reason);
  USP_REQUIRE(
      !d->grouped || ((double)f->curvature.size.max_entries <= USP_MAX_GROUPS_ENTRIES &&
                      d->n_factors <= USP_MAX_FINISHED_FACTORS),
      error, USP_ERROR_LIMIT,
      "with groups, covariates or a free population a model takes up to %d factors and about "
      "6000 parameters that all groups share, and fewer if there are many of their own; this has "
      "%zu in all",
      USP_MAX_FINISHED_FACTORS, f->curvature.size.max_rows);
  return USP_OK;
}

USP_COLD usp_status usp_ifa_open(usp_fit *fit, usp_error *error) {
  usp_ifa *f = usp_ifa_of(fit);
  usp_structure_open(&f->structure, &f->design);
  if (f->design.has_start) usp_take_warm_start(&f->starter, &f->design, &f->structure);
  usp_keep_unplayed_items(&f->report.kept, &f->design, f->fit.model);
  if (f->design.has_anchor)
    f->fit.spec_digest =
        usp_hash_doubles(f->fit.spec_digest, f->structure.given, f->fit.n_parameters);
  for (size_t k = 0; k < f->design.n_factors; k++) f->nodes.frame.order[k] = (uint8_t)k;
  if (f->integrator->open) f->integrator->open(f->integration);
  usp_release_models(&f->design);
  usp_model_fill(f->fit.model, &f->fit.data->codebook, f->design.spec.factor_names);
  usp_background named = f->fit.data->background;
  named.shares = named.centres = named.usual = NULL;
  if (f->design.grouped) usp_model_fill_background(f->fit.model, named);
  USP_TRY(usp_check_bounds(&f->design, &f->structure, f->stepper.start, error));
  if (fit->linear) USP_TRY(usp_open_linear(fit->linear, &f->structure, &f->design, error));
  return usp_check_identification(&f->design, &f->structure, error);
}

USP_LOCAL const usp_plugin *usp_ifa_plugin(void) {
  static const usp_plugin plugin = {
      sizeof(usp_ifa),
      usp_ifa_plan,
      usp_ifa_layout,
      usp_ifa_open,
      usp_ifa_pose,
      usp_ifa_covariance,
      usp_ifa_list,
      {usp_ifa_set_up_stage, usp_ifa_start_stage, usp_ifa_run_stage, usp_ifa_finish_stage,
       usp_ifa_judge_stage, usp_ifa_information_stage, usp_ifa_factor_stage, usp_ifa_errors_stage,
       usp_ifa_spread_stage, usp_ifa_report_stage}};
  return &plugin;
}

USP_API size_t usp_ifa_size(const usp_data *data, const usp_ifa_spec *spec,
                            const usp_options *options) {
  usp_ifa plan;
  return usp_fit_size(usp_ifa_plugin(), (usp_fit *)&plan, data, spec, options);
}

USP_API usp_status usp_ifa_create(const usp_data *data, const usp_ifa_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error) {
  usp_ifa plan;
  return usp_fit_create(usp_ifa_plugin(), (usp_fit *)&plan, data, spec, options, fit, error);
}

/* Declares an anchor's categories, unless the responses have their own. */
USP_COLD usp_status usp_read_for_spec(const usp_responses *responses, const usp_ifa_spec *spec,
                                      const usp_options *options, usp_data **data, usp_fit **fit,
                                      usp_error *error) {
  usp_responses declared = usp_dense(NULL, 0, 0);
  usp_ifa_spec asked = usp_ifa_defaults();
  if (spec && usp_adopt(&asked, sizeof asked, spec, "spec", NULL) == USP_OK && asked.anchor &&
      usp_adopt(&declared, sizeof declared, responses, "responses", NULL) == USP_OK &&
      !declared.categories) {
    declared.categories = &asked.anchor->codebook;
    responses = &declared;
  }
  return usp_read_responses(responses, options, data, fit, error);
}

USP_API usp_status usp_ifa_fit(const usp_responses *responses, const usp_ifa_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error) {
  usp_data *data;
  usp_status status = usp_read_for_spec(responses, spec, options, &data, fit, error);
  if (status == USP_OK) status = usp_ifa_create(data, spec, options, fit, error);
  return usp_finish_fit(status, data, fit);
}

USP_API const usp_ifa_result *usp_ifa_result_of(const usp_fit *fit) {
  if (!usp_ifa_parameters_of(usp_fit_model(fit))) return NULL;
  return &((const usp_ifa *)(const void *)fit)->report.result;
}
