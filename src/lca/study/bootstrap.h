/* The bootstrap likelihood-ratio test (McLachlan, 1987). A model with a class fewer lies on the
   edge of the larger, where the ratio is not chi-square, so its distribution is simulated. */
#pragma once
#include "../../data/fingerprint.h"
#include "replicate.h"

/* Adds the signed log-likelihood of a fit like `f` to the data. */
USP_COLD usp_status usp_add_refit(const usp_lca *f, const usp_data *data,
                                  const usp_options *options, double sign, double *sum,
                                  usp_error *error) {
  usp_lca_spec spec = f->spec;
  usp_fit *fit;
  spec.standard_errors = false;
  if (f->has_trials || f->has_start) spec.n_starts = USP_AUTO;
  USP_TRY(usp_lca_create(data, &spec, options, &fit, error));
  usp_fit_step(fit, USP_ALL);
  const usp_summary summary = fit->at->summary;
  usp_fit_destroy(fit);
  USP_REQUIRE(summary.has_loglik, error, USP_ERROR_MODEL, "a replicate's fit was cut short");
  *sum += sign * summary.loglik;
  return USP_OK;
}

USP_COLD usp_status usp_replicate_ratio(const usp_replicate *r, const usp_lca *const *fits,
                                        const usp_options *options, double *ratio,
                                        usp_error *error) {
  usp_data *data = NULL;
  usp_status status = usp_data_create(&r->responses, options, &data, error);
  *ratio = 0;
  if (status == USP_OK) status = usp_data_step(data, USP_ALL, error);
  if (status == USP_OK) status = usp_add_refit(fits[0], data, options, -2, ratio, error);
  if (status == USP_OK) status = usp_add_refit(fits[1], data, options, 2, ratio, error);
  usp_data_destroy(data);
  return status;
}

USP_COLD usp_status usp_check_rivals(const usp_fit *smaller, const usp_fit *larger,
                                     const usp_lca **fits, usp_error *error) {
  USP_TRY(usp_take_class_fit(smaller, fits, error));
  USP_TRY(usp_take_class_fit(larger, fits + 1, error));
  USP_REQUIRE(smaller->estep == USP_ESTEP_EXACT && larger->estep == USP_ESTEP_EXACT &&
                  larger->options.n_ranks == 1,
              error, USP_ERROR_MODEL, "the bootstrap takes no sampled fits or ranks");
  USP_REQUIRE(usp_fingerprint(smaller->data) == usp_fingerprint(larger->data), error,
              USP_ERROR_DATA, "the two fits are not of the same data");
  USP_REQUIRE(smaller->at->summary.n_free < larger->at->summary.n_free, error, USP_ERROR_MODEL,
              "the smaller model has no fewer parameters than the larger");
  return USP_OK;
}

USP_API usp_status usp_lca_bootstrap(const usp_fit *smaller, const usp_fit *larger,
                                     size_t n_replicates, usp_memory *memory, double *ratios,
                                     double *p, usp_error *error) {
  const usp_lca *fits[2];
  usp_replicate r;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_TRY(usp_check_rivals(smaller, larger, fits, error));
  USP_REQUIRE(p && n_replicates > 0, error, USP_ERROR_ARGUMENT, "p is NULL, or n_replicates is 0");
  r.truth = smaller;
  USP_TRY(usp_plan_replicate(&r, error));
  usp_replicate_layout(&r, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_replicate_layout(&r, &arena);
  const double seen = 2 * (larger->at->summary.loglik - smaller->at->summary.loglik);
  usp_options options = larger->options;
  usp_rng rng = usp_stream(&options, UINT32_MAX, larger->n_parameters);
  usp_status status = USP_OK;
  size_t n_as_large = 1;
  options.memory = memory;
  for (size_t i = 0; i < n_replicates && status == USP_OK; i++) {
    double ratio;
    usp_draw_replicate(&r, &rng);
    status = usp_replicate_ratio(&r, fits, &options, &ratio, error);
    n_as_large += ratio >= seen - 2 * USP_SAME_EXACT_OPTIMUM;
    if (ratios) ratios[i] = ratio;
  }
  if (status == USP_OK) *p = (double)n_as_large / (double)(n_replicates + 1);
  usp_release(allocation);
  return status;
}
