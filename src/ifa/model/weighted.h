/* Weighted likelihood scores (Warm, 1989), under Jeffreys' weight, and person fit at them
   (Snijders, 2001; Sinharay, 2016). The search is Fisher scoring from the posterior mode. */
#pragma once

#include "../items/probe.h"
#include "model.h"

#define USP_WLE_RIDGE 1e-8     /* holds a direction that the answers leave open */
#define USP_WLE_TOLERANCE 1e-7 /* a step's squared length, in standard errors */
#define USP_WLE_WIDEST 100     /* a standard error past this is none */
#define USP_WLE_LONGEST_STEP 1.0
#define USP_WLE_ROUNDS 60

typedef struct usp_weigher {
  const usp_ifa_model *model;
  usp_sheet sheet;
  usp_probe *probes; /* one for each answer */
  double *at;        /* [n_factors], as are the next two */
  double *best;
  double *step;
  double *matrix;  /* [n_factors][n_factors] */
  double *inverse; /* of the information */
} usp_weigher;

USP_API usp_weighted usp_weighted_defaults(void) {
  const usp_weighted none = {sizeof none, NULL, NULL, NULL, false};
  return none;
}

USP_INITIALISER(usp_weighted, usp_weighted_defaults())

USP_LOCAL usp_weigher usp_weigher_layout(const usp_model *model, size_t n_answers,
                                         usp_arena *arena) {
  const size_t n = model->shape.n_dimensions;
  usp_weigher w;
  memset(&w, 0, sizeof w);
  w.model = usp_as_ifa(model);
  w.probes = USP_RESERVE(arena, usp_probe, n_answers);
  w.at = USP_RESERVE(arena, double, n);
  w.best = USP_RESERVE(arena, double, n);
  w.step = USP_RESERVE(arena, double, n);
  w.matrix = USP_RESERVE(arena, double, n *n);
  w.inverse = USP_RESERVE(arena, double, n *n);
  return w;
}

USP_LOCAL size_t usp_weigher_size(const usp_model *model, size_t n_answers) {
  usp_arena arena = usp_arena_on(NULL);
  usp_weigher_layout(model, n_answers, &arena);
  return usp_round_up(usp_arena_size(&arena), USP_ALIGNMENT);
}

USP_API size_t usp_weighted_size(const usp_model *model) {
  return usp_ifa_parameters_of(model)
             ? usp_weigher_size(model, model->codebook.n_items) + usp_work_size(model)
             : 0;
}

USP_LOCAL const usp_item *usp_weighed_item(const usp_weigher *w, size_t i) {
  return w->model->bank.items + usp_entry_item(w->sheet.entries[i]);
}

/* a'x, over the item's factors. */
USP_LOCAL double usp_along_item(const usp_item *item, const double *x) {
  double sum = 0;
  for (size_t a = 0; a < item->n_loadings; a++)
    sum += (double)item->loadings[a] * x[item->factors[a]];
  return sum;
}

USP_LOCAL void usp_add_item(const usp_item *item, double weight, double *x) {
  for (size_t a = 0; a < item->n_loadings; a++)
    x[item->factors[a]] += weight * (double)item->loadings[a];
}

/* Adds weight a a' to a matrix of the factors. */
USP_LOCAL void usp_add_item_square(const usp_item *item, double weight, double *matrix, size_t n) {
  for (size_t a = 0; a < item->n_loadings; a++)
    usp_add_item(item, weight * (double)item->loadings[a], matrix + item->factors[a] * n);
}

USP_LOCAL void usp_clear_information(double *matrix, size_t n) {
  usp_zero(matrix, n * n);
  usp_add_diagonal(matrix, USP_WLE_RIDGE, n);
}

/* Probes the answers at `at`, inverts the information, and returns the log weighted likelihood. */
USP_LOCAL double usp_weigh_answers(const usp_weigher *w, bool whole) {
  const size_t n = w->model->bank.n_factors;
  double value = 0;
  usp_clear_information(w->matrix, n);
  for (size_t i = 0; i < w->sheet.n; i++) {
    const usp_item *item = usp_weighed_item(w, i);
    w->probes[i] = usp_probe_item(*item, w->model->types[item - w->model->bank.items],
                                  usp_along_item(item, w->at),
                                  usp_sheet_number(&w->model->model, w->sheet, i), whole);
    value += w->probes[i].log_chance;
    usp_add_item_square(item, w->probes[i].information, w->matrix, n);
  }
  if (!usp_cholesky(w->matrix, n)) {
    usp_identity(w->inverse, n);
    usp_scale(w->inverse, 1 / USP_WLE_RIDGE, n * n);
    return -1e300;
  }
  usp_cholesky_invert(w->inverse, w->matrix, n);
  for (size_t k = 0; k < n; k++) value += log(w->matrix[k * (n + 1)]);
  return value;
}

/* Sets the step, and returns its squared length. The weight adds to an answer's information about
   as much as its leverage (Firth, 1993). */
USP_LOCAL double usp_weighted_step(const usp_weigher *w) {
  const size_t n = w->model->bank.n_factors;
  double longest = USP_WLE_LONGEST_STEP, length = 0;
  usp_clear_information(w->matrix, n);
  usp_zero(w->step, n);
  for (size_t i = 0; i < w->sheet.n; i++) {
    const usp_item *item = usp_weighed_item(w, i);
    const usp_probe *probe = w->probes + i;
    double variance = 0;
    for (size_t a = 0; a < item->n_loadings; a++)
      variance +=
          (double)item->loadings[a] * usp_along_item(item, w->inverse + item->factors[a] * n);
    usp_add_item(item, probe->slope + probe->growth * variance / 2, w->step);
    usp_add_item_square(item,
                        probe->information *
                            (1 + (usp_sharpness(item) > 0 ? probe->information * variance : 0)),
                        w->matrix, n);
  }
  usp_copy(w->at, w->step, n);
  if (usp_cholesky(w->matrix, n)) usp_cholesky_solve(w->matrix, w->step, n);
  for (size_t k = 0; k < n; k++) {
    length += w->at[k] * w->step[k];
    longest = usp_most(longest, fabs(w->step[k]) / (1 + fabs(w->best[k]) / 2));
  }
  usp_scale(w->step, USP_WLE_LONGEST_STEP / longest, n);
  return length;
}

/* The part of the log-likelihood's surprise that the estimate explains is regressed out. */
USP_LOCAL double usp_person_fit(const usp_weigher *w) {
  const size_t n = w->model->bank.n_factors;
  double surprise = 0, variance = 0, *covariance = w->step, *score = w->at;
  usp_zero(covariance, n);
  usp_zero(score, n);
  for (size_t i = 0; i < w->sheet.n; i++) {
    surprise += w->probes[i].surprise;
    variance += w->probes[i].variance;
    usp_add_item(usp_weighed_item(w, i), w->probes[i].covariance, covariance);
    usp_add_item(usp_weighed_item(w, i), w->probes[i].slope, score);
  }
  for (size_t k = 0; k < n; k++) surprise -= covariance[k] * usp_dot(w->inverse + k * n, score, n);
  const double left = variance - usp_quadratic(w->inverse, covariance, n);
  return left > 1e-4 * variance + 1e-9 ? surprise / sqrt(left) : 0;
}

/* A step may lose as much as rounding does. */
USP_LOCAL void usp_find_weighted(const usp_weigher *w, void *own, const usp_weighted *out) {
  const size_t n = w->model->bank.n_factors;
  usp_scores start = usp_scores_defaults();
  double best = -1e301;
  start.mode = w->at;
  usp_ifa_score(&w->model->model, w->sheet, own, &start);
  for (int round = 0; round < USP_WLE_ROUNDS; round++) {
    const double value = usp_weigh_answers(w, false);
    double length = 1;
    if (value < best - 1e-6 * (1 + fabs(best))) {
      usp_scale(w->step, 0.5, n);
    } else {
      best = value;
      usp_copy(w->best, w->at, n);
      length = usp_weighted_step(w);
    }
    for (size_t k = 0; k < n; k++) w->at[k] = w->best[k] + w->step[k];
    if (length < USP_WLE_TOLERANCE) break;
  }
  usp_weigh_answers(w, true);
  for (size_t k = 0; k < n; k++) {
    const double se = sqrt(w->inverse[k * (n + 1)]);
    if (out->wle) out->wle[k] = se < USP_WLE_WIDEST ? w->at[k] : 0;
    if (out->se) out->se[k] = se < USP_WLE_WIDEST ? se : HUGE_VAL;
  }
  if (out->lz) *out->lz = usp_person_fit(w);
}

USP_COLD usp_status usp_adopt_weighted(const usp_model *model, usp_weighted *wanted,
                                       const usp_weighted *given, usp_error *error) {
  *wanted = usp_weighted_defaults();
  USP_REQUIRE(usp_ifa_parameters_of(model), error, USP_ERROR_ARGUMENT,
              "model is not a factor model");
  return usp_adopt(wanted, sizeof *wanted, given, "scores", error);
}

USP_API usp_status usp_weighted_score(const usp_model *model, usp_answers answers, void *work,
                                      const usp_weighted *scores, usp_error *error) {
  usp_weighted wanted;
  USP_TRY(usp_adopt_weighted(model, &wanted, scores, error));
  USP_REQUIRE(work, error, USP_ERROR_ARGUMENT, "work is NULL");
  usp_arena arena = usp_arena_on(work);
  usp_weigher w = usp_weigher_layout(model, model->codebook.n_items, &arena);
  void *rest = (char *)work + usp_weigher_size(model, model->codebook.n_items);
  USP_TRY(usp_fill_sheet(model, answers, wanted.nearest, rest, &w.sheet, error));
  usp_find_weighted(&w, usp_work_on(model, rest).own, &wanted);
  return USP_OK;
}
