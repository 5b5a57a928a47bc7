/* A fit to few persons is too sure of its verdicts, since its estimates lean towards them. The
   parametric bootstrap measures by how much (Efron, 1983): in data drawn from the fit the true
   classes are known, so the accuracy that a refit states can be set beside the one that it has. */
#pragma once
#include "../../model/quality.h"
#include "replicate.h"

typedef struct usp_optimism_study {
  usp_replicate replicate;
  usp_scores scores;
  double *stated; /* as from usp_rate_scores */
  double
      *confusion; /* unrestricted classes only: [n_classes][n_classes], the verdict by the truth */
} usp_optimism_study;

USP_COLD void usp_optimism_layout(usp_optimism_study *s, usp_arena *arena) {
  const usp_fit *fit = s->replicate.truth;
  const size_t n = fit->model->shape.n_dimensions, n_persons = s->replicate.responses.n_persons;
  usp_replicate_layout(&s->replicate, arena);
  s->scores = usp_scores_defaults();
  s->scores.mode = USP_RESERVE(arena, double, n_persons);
  s->scores.mean = USP_RESERVE(arena, double, usp_times(n_persons, n));
  s->stated = USP_RESERVE(arena, double, (1 + fit->data->background.n_groups) * (n + 1));
  s->confusion =
      USP_RESERVE(arena, double, n ? 0 : fit->model->shape.n_classes * fit->model->shape.n_classes);
}

/* Pairs a refit's classes with the true ones, the largest overlap first. */
USP_COLD double usp_count_matched(const usp_optimism_study *s, size_t n) {
  double n_right = 0;
  usp_zero(s->confusion, n * n);
  for (size_t i = 0; i < s->replicate.responses.n_persons; i++)
    s->confusion[(size_t)s->scores.mode[i] * n + (size_t)s->replicate.classes[i]]++;
  for (size_t round = 0; round < n; round++) {
    size_t best = 0;
    for (size_t i = 1; i < n * n; i++)
      if (s->confusion[i] > s->confusion[best]) best = i;
    n_right += s->confusion[best];
    for (size_t k = 0; k < n; k++)
      s->confusion[best / n * n + k] = s->confusion[k * n + best % n] = 0;
  }
  return n_right;
}

USP_COLD void usp_add_optimism(const usp_optimism_study *s, double weight, double *optimism) {
  const usp_shape *shape = &s->replicate.truth->model->shape;
  const size_t n = shape->n_dimensions, n_persons = s->replicate.responses.n_persons;
  const double each = weight / (double)n_persons;
  usp_add_scaled(optimism, weight, s->stated, n + 1);
  if (n == 0) *optimism -= each * usp_count_matched(s, shape->n_classes);
  for (size_t i = 0; i < n_persons && n; i++) {
    const size_t truth = (size_t)s->replicate.classes[i];
    for (size_t k = 0; k < n; k++)
      optimism[k] -= each * ((s->scores.mean[i * n + k] > 0.5) == (truth >> k & 1));
    optimism[n] -= each * ((size_t)s->scores.mode[i] == truth);
  }
}

/* Fits the replicate from the truth, and scores it. */
USP_COLD usp_status usp_score_replicate(const usp_optimism_study *s, const usp_lca *f,
                                        const usp_options *options, usp_error *error) {
  usp_lca_spec spec = f->spec;
  usp_fit *fit;
  spec.standard_errors = false;
  spec.start = f->fit.model;
  spec.n_starts = 1;
  USP_TRY(usp_lca_fit(&s->replicate.responses, &spec, options, &fit, error));
  usp_status status = usp_rate_scores(fit->model, fit->data, options, NULL, s->stated, error);
  if (status == USP_OK) status = usp_score_all(fit->model, fit->data, options, &s->scores, error);
  usp_fit_destroy(fit);
  return status;
}

USP_API usp_status usp_lca_optimism(const usp_fit *fit, size_t n_replicates, usp_memory *memory,
                                    double *optimism, usp_error *error) {
  const usp_lca *f;
  usp_optimism_study s;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_TRY(usp_take_class_fit(fit, &f, error));
  USP_REQUIRE(optimism && n_replicates > 0, error, USP_ERROR_ARGUMENT,
              "optimism is NULL, or n_replicates is 0");
  USP_REQUIRE(fit->estep == USP_ESTEP_EXACT && fit->options.n_ranks == 1, error, USP_ERROR_MODEL,
              "the bootstrap takes no sampled fits or ranks");
  s.replicate.truth = fit;
  USP_TRY(usp_plan_replicate(&s.replicate, error));
  usp_optimism_layout(&s, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_optimism_layout(&s, &arena);
  usp_options options = fit->options;
  usp_rng rng = usp_stream(&options, UINT32_MAX, 0);
  usp_status status = USP_OK;
  options.memory = memory;
  options.progress = NULL;
  usp_zero(optimism, fit->model->shape.n_dimensions + 1);
  for (size_t i = 0; i < n_replicates && status == USP_OK; i++) {
    usp_draw_replicate(&s.replicate, &rng);
    status = usp_score_replicate(&s, f, &options, error);
    if (status == USP_OK) usp_add_optimism(&s, 1 / (double)n_replicates, optimism);
  }
  usp_release(allocation);
  return status;
}
