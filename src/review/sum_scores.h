/* The distribution of the sum of the answers' categories, by adding one item at a time (Lord and
   Wingersky, 1984), and the table of scores that follows. */
#pragma once
#include "support.h"

#define USP_SUM_WORK 1e9 /* the products that decide a lattice's size */
#define USP_MOST_SUM_WORK 3e10

/* What an item can add to the sum. */
USP_LOCAL size_t usp_top_score(const usp_model *model, size_t item) {
  const size_t n = model->n_categories[item];
  return n < 2 || usp_is_continuous(&model->codebook, item) ? 0 : n - 1;
}

USP_API size_t usp_count_sum_scores(const usp_model *model) {
  size_t n = model != NULL;
  for (size_t j = 0; model && j < model->codebook.n_items; j++) n += usp_top_score(model, j);
  return n;
}

/* Adds an item to a distribution of n sums, in place, and returns how many there are then. */
USP_LOCAL size_t usp_add_to_sum(double *sums, size_t n, const double *chances, size_t top) {
  if (top == 0) return n;
  usp_zero(sums + n, top);
  for (size_t s = n; s-- > 0;) {
    const double before = sums[s] > 1e-200 ? sums[s] : 0;
    sums[s] = before * chances[0];
    for (size_t c = 1; c <= top; c++) sums[s + c] += before * chances[c];
  }
  return n + top;
}

/* Adds point q's share to each sum's, and its first two powers to their sums. */
USP_LOCAL void usp_tally_sums(const usp_support *support, size_t q, double *sums, double *shares,
                              double *first, double *second) {
  const usp_model *model = support->model;
  const double *latent = usp_support_point(support, q);
  const size_t n = model->shape.n_dimensions;
  size_t n_sums = 1;
  sums[0] = support->weights[q];
  for (size_t j = 0; j < model->codebook.n_items; j++) {
    double chances[USP_MAX_CATEGORIES];
    usp_item_probabilities(model, j, latent, chances);
    n_sums = usp_add_to_sum(sums, n_sums, chances, usp_top_score(model, j));
  }
  usp_add_scaled(shares, 1, sums, n_sums);
  for (size_t k = 0; k < n; k++) {
    const double x = model->shape.n_classes ? (double)(q >> k & 1) : latent[k];
    for (size_t s = 0; s < n_sums; s++) {
      first[s * n + k] += sums[s] * x;
      second[s * n + k] += sums[s] * x * x;
    }
  }
}

USP_API usp_status usp_sum_scores(const usp_model *model, usp_memory *memory, double *shares,
                                  double *mean, double *sd, usp_error *error) {
  USP_REQUIRE(model && shares && mean && sd, error, USP_ERROR_ARGUMENT,
              "model or an output is NULL");
  USP_REQUIRE(model->shape.family != USP_SKILL_MODEL, error, USP_ERROR_MODEL,
              "a model whose profiles are sampled has no table of sums");
  const size_t n_sums = usp_count_sum_scores(model), n = model->shape.n_dimensions;
  const double each = (double)n_sums * (double)(n_sums + model->codebook.n_items) / 2;
  usp_support support;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  usp_support_plan(&support, model, USP_SUM_WORK / each);
  USP_REQUIRE(each * (double)support.n <= USP_MOST_SUM_WORK, error, USP_ERROR_LIMIT,
              "a table of %zu sums is too long for this model", n_sums);
  usp_support_layout(&support, &arena);
  usp_reserve(&arena, n_sums, sizeof(double));
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_support_layout(&support, &arena);
  double *sums = USP_RESERVE(&arena, double, n_sums);
  usp_support_open(&support);
  usp_zero(shares, n_sums);
  usp_zero(mean, n_sums * n);
  usp_zero(sd, n_sums * n);
  for (size_t q = 0; q < support.n; q++) usp_tally_sums(&support, q, sums, shares, mean, sd);
  for (size_t i = 0; i < n_sums * n; i++) {
    mean[i] /= usp_most(shares[i / n], 1e-300);
    sd[i] = sqrt(usp_most(sd[i] / usp_most(shares[i / n], 1e-300) - mean[i] * mean[i], 0));
  }
  usp_release(allocation);
  return USP_OK;
}
