/* Creating a factor fit: its plan, its memory and the public calls. */
#pragma once
#include "../fit/mixture_lanes.h"
#include "kernels/fit_lanes.h"
#include "report.h"
#include "runs.h"

USP_LOCAL void usp_expectation_layout(usp_ifa *f, usp_arena *arena) {
  const size_t n = f->n_factors;
  if (f->fit.estep == USP_ESTEP_SAMPLE) {
    f->chain_state =
        USP_KEEP_RESERVED(arena, float, usp_times(f->chains.n, usp_proposal_size(n) + n));
    f->refreshed = USP_KEEP(arena, double, f->fit.n_parameters);
  } else if (f->fit.estep == USP_ESTEP_GIBBS) {
    f->latent = USP_KEEP_RESERVED(arena, double, usp_times(f->chains.n, n));
    f->gibbs_prior = USP_KEEP(arena, double, usp_times(n, n));
  } else {
    const size_t vectors =
        usp_space_size(&f->bank, 0) + f->max_item_size + usp_triangle(f->max_item_size);
    usp_mixture_layout(&f->mixture, arena);
    f->grid.bank = &f->bank;
    f->grid.mixture = &f->mixture;
    f->grid.capacity = usp_round_up(f->max_nodes, USP_GRID_PADDING);
    f->grid.points = USP_KEEP_RESERVED(arena, float, n * f->grid.capacity);
    f->grid.scratch = USP_RESERVE(arena, float, vectors * f->chains.lanes);
    f->nodes = USP_KEEP_RESERVED(arena, float, n * f->grid.capacity);
  }
}

USP_LOCAL void usp_ifa_result_layout(usp_ifa *f, usp_arena *arena) {
  const size_t n_difficulties = f->n_factors == 1 ? f->n_items * (f->bank.max_categories - 1) : 0;
  f->fit.model = &f->model.model;
  usp_ifa_model_layout(f->fit.model, arena);
  usp_ifa_numbers_layout(&f->se, &f->model, arena);
  f->standardised = USP_TAKE(arena, double, f->n_items * f->n_factors);
  f->communalities = USP_TAKE(arena, double, f->n_items);
  f->difficulties = USP_TAKE(arena, double, n_difficulties);
  f->difficulties_se = USP_KEEP(arena, double, n_difficulties);
  f->ran_away = USP_KEEP(arena, bool, f->n_items);
  f->reported_rows = USP_RESERVE(arena, size_t, f->fit.wants_errors ? f->fit.n_parameters : 0);
}

USP_LOCAL void usp_ifa_layout(usp_fit *fit, usp_arena *arena) {
  usp_ifa *f = usp_ifa_of(fit);
  const size_t n = fit->n_parameters, n_of_items = f->bank.n_item_parameters,
               square = f->n_factors * f->n_factors;
  usp_fit_layout(fit, arena,
                 usp_max(n, fit->wants_errors ? usp_plus(usp_louis_sums(f, f->max_entries), 1) : 0),
                 usp_max(usp_chain_scratch(f, n), fit->wants_errors ? usp_louis_scratch(f) : 0));
  f->chains.bank = &f->bank;
  usp_bank_layout(&f->bank, arena);
  usp_chains_layout(&f->chains, arena);
  usp_expectation_layout(f, arena);
  usp_ifa_result_layout(f, arena);
  if (f->exploratory) usp_rotator_layout(&f->rotator, arena, f->n_items, f->n_factors);
  f->at = USP_KEEP(arena, usp_ifa_state, 1);
  f->path = f->spec.choose_l1 ? USP_KEEP(arena, usp_path, 1) : NULL;
  f->sparse = USP_KEEP(arena, double, f->spec.choose_l1 ? n : 0);
  f->rival = USP_KEEP(arena, double, f->spec.choose_l1 ? n : 0);
  f->lower = USP_KEEP(arena, double, n);
  f->upper = USP_KEEP(arena, double, n);
  f->origin = USP_KEEP(arena, double, n);
  f->metric = USP_KEEP(arena, double, n);
  f->blocks = USP_KEEP(arena, double, f->bank.n_block_entries);
  f->centres = USP_KEEP(arena, double, f->n_items);
  f->spreads = USP_KEEP(arena, double, f->n_items);
  f->owner = USP_RESERVE(arena, uint32_t, n_of_items);
  f->leader = USP_RESERVE(arena, size_t, n_of_items);
  f->mate = USP_RESERVE(arena, size_t, n_of_items);
  f->base = USP_RESERVE(arena, double, square);
  f->reduced = USP_RESERVE(arena, double, f->bank.n_block_entries);
  f->slope = USP_RESERVE(arena, double, usp_times(n, 2));
  f->dense = USP_RESERVE(arena, double, 2 * f->n_items * f->n_factors);
  f->item_work =
      USP_RESERVE(arena, double, usp_times(f->max_item_size, f->max_item_size + 1) + f->n_factors);
  f->matrices = USP_RESERVE(arena, double, usp_times(USP_WORK_MATRICES, square));
}

USP_LOCAL const usp_plugin *usp_ifa_plugin(void) {
  static const usp_plugin plugin = {sizeof(usp_ifa),
                                    usp_ifa_layout,
                                    usp_ifa_pose,
                                    usp_ifa_covariance,
                                    {usp_ifa_set_up_stage, usp_ifa_start_stage, usp_ifa_run_stage,
                                     usp_ifa_judge_stage, usp_ifa_information_stage,
                                     usp_ifa_factor_stage, usp_ifa_errors_stage,
                                     usp_ifa_report_stage}};
  return &plugin;
}

USP_LOCAL void usp_count_parameters(usp_ifa *f) {
  usp_bank *bank = &f->bank;
  bank->n_items = f->n_items;
  bank->n_factors = f->n_factors;
  bank->max_categories = f->fit.data->codebook.max_categories;
  for (size_t j = 0; j < f->n_items; j++) {
    if (!usp_item_varies(f->fit.data, j)) continue;
    size_t n_loadings = 0;
    for (size_t k = 0; k < f->n_factors; k++) n_loadings += usp_q_allows(f, j, k);
    const size_t size =
        n_loadings + f->fit.data->n_categories[j] - 1 + usp_class_of_item(f, j)->n_extra;
    bank->n_loadings += n_loadings;
    bank->n_item_parameters += size;
    bank->n_block_entries = usp_plus(bank->n_block_entries, usp_triangle(size));
    f->max_item_size = usp_max(f->max_item_size, size);
  }
  f->fit.n_parameters = usp_bank_parameters(bank);
}

USP_LOCAL uint64_t usp_ifa_digest(const usp_ifa *f) {
  const usp_ifa_spec *s = &f->spec;
  const double numbers[] = {s->l1,
                            s->l2,
                            s->max_loading,
                            s->guessing_mean,
                            s->guessing_sd,
                            (double)s->n_starts,
                            (double)s->rotation,
                            (double)f->fit.estep,
                            (double)s->orthogonal};
  uint64_t digest = usp_hash_doubles(0, numbers, sizeof numbers / sizeof *numbers);
  if (s->penalty_weights)
    digest = usp_hash_doubles(digest, s->penalty_weights, f->n_items * f->n_factors);
  for (size_t i = 0; i < f->n_items * f->n_factors && s->q; i++) digest = usp_hash(digest, s->q[i]);
  for (size_t j = 0; j < f->n_items; j++)
    digest = usp_hash(digest, (uint64_t)usp_type_of_item(f, j));
  for (size_t i = 0; i < s->n_constraints; i++) {
    const usp_constraint *c = s->constraints + i;
    const double fields[] = {(double)c->target, (double)c->row, (double)c->column,
                             c->lower,          c->upper,       (double)c->group};
    digest = usp_hash_doubles(digest, fields, sizeof fields / sizeof *fields);
  }
  return digest;
}

/* Chooses how the expectation is taken, and plans the chains for it. The exact one uses them only
   for starting values and standard errors, which do not need one for every person. */
USP_LOCAL void usp_plan_expectation(usp_ifa *f) {
  usp_fit *fit = &f->fit;
  const size_t n = f->n_factors;
  f->max_nodes = usp_grid_capacity(f);
  if (fit->estep == USP_ESTEP_AUTO)
    fit->estep = n == 1 || (n == 2 && (f->max_nodes >= 2048 || f->spec.max_nodes != USP_AUTO))
                     ? USP_ESTEP_EXACT
                     : USP_ESTEP_SAMPLE;
  const double fewest = fit->estep == USP_ESTEP_SAMPLE ? 1024 : 256;
  usp_chains_plan(&f->chains, fit->data, &f->bank, f->model.kernels->lanes, fewest,
                  fit->estep == USP_ESTEP_EXACT ? fewest : 1e5);
  if (fit->estep == USP_ESTEP_EXACT)
    usp_mixture_plan(&f->mixture, fit->data, f->max_nodes, n == 1 ? 48 : 600);
  f->batch_stride = usp_batch_stride(f);
}

/* The plan's options are already set. */
USP_LOCAL usp_status usp_ifa_plan(usp_ifa *f, const usp_data *data, const usp_ifa_spec *spec,
                                  usp_error *error) {
  usp_fit *fit = &f->fit;
  f->spec = usp_ifa_defaults();
  if (spec) USP_TRY(usp_adopt(&f->spec, sizeof f->spec, spec, "spec", error));
  USP_TRY(usp_fit_plan(fit, usp_ifa_plugin(), data, f->spec.estep, f->spec.kernel, error));
  USP_TRY(usp_check_n_factors(f->spec.n_factors, error));
  f->n_items = data->source.n_items;
  f->n_factors = f->spec.n_factors;
  f->exploratory = !f->spec.q && f->n_factors > 1;
  f->rotated = f->exploratory && !usp_is_penalised(&f->spec) && f->spec.n_constraints == 0;
  if (f->rotated && f->spec.orthogonal && f->spec.rotation != USP_UNROTATED)
    f->spec.rotation = USP_VARIMAX;
  f->kernels = USP_FOR_KERNEL(fit->kernel, fit_kernels);
  f->mixture_kernels = USP_FOR_KERNEL(fit->kernel, mixture_kernels);
  usp_model_plan(&f->model.model, USP_FACTOR_MODEL, &data->codebook, f->n_factors,
                 f->spec.factor_names);
  usp_ifa_model_plan(&f->model, fit->kernel);
  USP_TRY(usp_check_ifa_spec(f, error));
  usp_count_parameters(f);
  usp_plan_expectation(f);
  fit->wants_errors = usp_ifa_se_prospect(f) == USP_SE_OK;
  if (fit->wants_errors) usp_plan_information(f);
  fit->spec_digest = usp_ifa_digest(f);
  return usp_fit_plan_optimizer(fit, error);
}

/* Fills in what never changes in a placed fit. */
USP_LOCAL usp_status usp_ifa_open(usp_ifa *f, usp_error *error) {
  const usp_data *data = f->fit.data;
  for (size_t j = 0; j < f->n_items; j++) {
    usp_item *item =
        usp_bank_open_item(&f->bank, j, usp_class_of_item(f, j), data->n_categories[j]);
    for (size_t k = 0; k < f->n_factors; k++)
      if (usp_q_allows(f, j, k)) item->factors[item->n_loadings++] = (uint8_t)k;
    for (size_t i = 0; i < usp_item_size(item); i++) f->owner[item->first + i] = (uint32_t)j;
  }
  if (f->fit.estep == USP_ESTEP_EXACT) usp_mixture_arrange(&f->mixture, f->mixture.digits);
  usp_model_fill(f->fit.model, &data->codebook, f->spec.factor_names);
  usp_group_loadings(f);
  usp_set_bounds(f, NULL);
  return usp_check_identification(f, error);
}

USP_API size_t usp_ifa_size(const usp_data *data, const usp_ifa_spec *spec,
                            const usp_options *options) {
  usp_ifa plan;
  memset(&plan, 0, sizeof plan);
  if (usp_adopt_options(&plan.fit.options, options, NULL) != USP_OK) return 0;
  return usp_ifa_plan(&plan, data, spec, NULL) == USP_OK ? usp_fit_size(&plan.fit) : 0;
}

USP_API usp_status usp_ifa_create(const usp_data *data, const usp_ifa_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error) {
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  usp_ifa plan;
  memset(&plan, 0, sizeof plan);
  USP_TRY(usp_adopt_options(&plan.fit.options, options, error));
  usp_status status = usp_ifa_plan(&plan, data, spec, error);
  if (status == USP_OK) status = usp_fit_allocate(&plan.fit, fit, error);
  if (status == USP_OK) status = usp_ifa_open(usp_ifa_of(*fit), error);
  return usp_fit_agree(&plan.fit.options, status, fit, error);
}

USP_API usp_status usp_ifa_fit(const usp_responses *responses, const usp_ifa_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error) {
  usp_data *data;
  usp_status status = usp_read_responses(responses, options, &data, fit, error);
  if (status == USP_OK) status = usp_ifa_create(data, spec, options, fit, error);
  return usp_finish_fit(status, data, fit);
}
