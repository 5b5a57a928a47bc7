/* How well a bank's items are known, before any log. */
#pragma once
#include "../api/upkeep.h"
#include "../ifa/live/pool.h"
#include "tilting_lanes.h"

#define USP_HELD_PRECISION 1e12
#define USP_WEAK_ANSWERS 20 /* what an item that is barely known counts for */
#define USP_AMPLE_ANSWERS 1000
#define USP_LEAST_PRECISION 0.5 /* added for each parameter, so that all have some */
#define USP_KNOWN_SHARE 0.8     /* of eta's variance, by a person's other answers */

USP_API size_t usp_precision_length(const usp_model *model) {
  if (!usp_ifa_parameters_of(model)) return 0;
  const usp_item *last = usp_as_ifa(model)->bank.items + model->codebook.n_items - 1;
  return last->block + usp_triangle(usp_item_size(last)) + model->codebook.n_items;
}

/* Item j's part of a precision: its triangle, and then the odds that it has drifted. */
USP_LOCAL size_t usp_precision_offset(const usp_model *model, size_t j) {
  return usp_as_ifa(model)->bank.items[j].block + j;
}

USP_LOCAL size_t usp_precision_part(const usp_item *item) {
  return usp_triangle(usp_item_size(item)) + 1;
}

USP_LOCAL void usp_add_to_triangle(double *triangle, double c, const double *x, size_t n) {
  for (size_t i = 0; i < n; i++) usp_add_scaled(triangle + usp_triangle(i), c * x[i], x, i + 1);
}

USP_LOCAL void usp_unpack(double *matrix, const double *triangle, size_t n) {
  for (size_t i = 0; i < n; i++)
    for (size_t k = 0; k <= i; k++)
      matrix[i * n + k] = matrix[k * n + i] = triangle[usp_triangle(i) + k];
}

USP_LOCAL void usp_pack(double *triangle, const double *matrix, size_t n) {
  for (size_t i = 0; i < n; i++) usp_copy(triangle + usp_triangle(i), matrix + i * n, i + 1);
}

USP_LOCAL double *usp_diagonal_of(double *triangle, size_t i) {
  return triangle + usp_triangle(i) + i;
}

USP_LOCAL void usp_tilt_by_answer(const usp_model *model, const usp_outlook *cavity,
                                  const usp_lane_nodes *nodes, size_t category, usp_tilted *out) {
  (*USP_FOR_KERNEL(usp_kernel_of_model(model), tilt))(cavity, nodes, category, out);
}

/* Whether the bank is a Rasch model's, whose loadings then stay. */
USP_COLD bool usp_loadings_are_equal(const usp_bank *bank) {
  const usp_item *last = bank->items + bank->n_items - 1;
  const size_t n = (size_t)(last->loadings - bank->loadings) + last->n_loadings;
  for (size_t i = 1; i < n; i++)
    if (bank->loadings[i] != bank->loadings[0]) return false;
  return n > 2;
}

/* The expected information of so many answers from the population. A loading's score is r times its
   factor, which is taken at its regression on eta. */
USP_COLD void usp_expect_precision(const usp_model *model, const usp_item *item, double n_answers,
                                   double *block) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const usp_eta_nodes rule = {3, 1};
  const size_t n = m->bank.n_factors;
  double with_eta[USP_MAX_FACTORS] = {0}, mean = 0, variance = 1e-20;
  usp_lane_nodes nodes;
  usp_tilted given;
  usp_open_lane_nodes(&nodes);
  for (size_t i = 0; i < item->n_loadings; i++) {
    for (size_t l = 0; l < item->n_loadings; l++)
      with_eta[i] +=
          (double)item->loadings[l] * m->covariance[item->factors[i] * n + item->factors[l]];
    mean += (double)item->loadings[i] * usp_factor_mean(m, item->factors[i]);
    variance += (double)item->loadings[i] * with_eta[i];
  }
  const double known = sqrt(USP_KNOWN_SHARE * variance);
  for (int t = -rule.reach; t <= rule.reach; t++)
    for (size_t c = 0; c < item->n_categories && !item->type->continuous; c++) {
      const usp_outlook o = {m->kernels, item, mean + t * known, variance - known * known};
      usp_tilt_by_answer(model, &o, &nodes, c, &given);
      for (size_t i = 0; i < item->n_loadings; i++)
        given.score[i] =
            given.r * usp_factor_mean(m, item->factors[i]) +
            (given.r * t * known + given.r_t * sqrt(o.variance)) * with_eta[i] / variance;
      usp_add_to_triangle(block, n_answers * usp_node_weight(rule, t) * given.chance, given.score,
                          usp_item_size(item));
    }
  for (size_t i = 0; i < usp_item_size(item); i++)
    *usp_diagonal_of(block, i) += USP_LEAST_PRECISION;
}

/* The standard error of item j's parameter i, on a fit's scale; NaN if there is none. */
USP_COLD double usp_error_of_number(const usp_ifa_model *m, const usp_ifa_parameters *se, size_t j,
                                    size_t i) {
  const usp_item *item = m->bank.items + j;
  if (i < item->n_loadings) return se->loadings[j * se->n_factors + item->factors[i]];
  const size_t c = i - item->n_loadings;
  const size_t cell = j * (se->codebook->max_categories - 1) + usp_own_column(item, c);
  const usp_extra *extra = usp_extra_at(item, c);
  double own[USP_MAX_OWN];
  if (!extra) return se->intercepts[cell];
  const double *errors = extra->role == USP_ROLE_GUESSING  ? se->guessing
                         : extra->role == USP_ROLE_CEILING ? se->ceilings
                         : extra->role == USP_ROLE_SLOPE   ? se->slopes
                                                           : NULL;
  usp_own_numbers(m, j, own);
  return errors ? errors[extra->role == USP_ROLE_SLOPE ? cell : j] / fabs(extra->slope(own[c])) : 0;
}

/* The standard errors that a triangle of precision implies. It destroys the triangle: a sweep
   (Goodnight, 1979) on each pivot leaves minus the inverse. */
USP_COLD void usp_sweep_for_errors(double *triangle, size_t n, double *errors) {
  for (size_t k = 0; k < n; k++) {
    const double pivot = *usp_diagonal_of(triangle, k);
    for (size_t i = 0; i < n; i++)
      errors[i] = triangle[usp_triangle(usp_max(i, k)) + usp_min(i, k)];
    usp_add_to_triangle(triangle, -1 / pivot, errors, n);
    for (size_t i = 0; i < n; i++)
      triangle[usp_triangle(usp_max(i, k)) + usp_min(i, k)] = (i == k ? -1 : errors[i]) / pivot;
  }
  for (size_t i = 0; i < n; i++) errors[i] = sqrt(-*usp_diagonal_of(triangle, i));
}

/* The errors are the fit's, and correlate as the expected information has it. Without that, a log
   would be trusted too far at the item's own level. An item with no error is left as barely known.
 */
USP_COLD void usp_precision_from_errors(const usp_ifa_model *m, size_t j, const double *errors,
                                        double *block) {
  const usp_item *item = m->bank.items + j;
  const size_t size = usp_item_size(item);
  double ratios[USP_MOST_ITEM_SIZE];
  bool has_any = false;
  usp_expect_precision(&m->model, item, USP_AMPLE_ANSWERS, block);
  usp_sweep_for_errors(block, size, ratios);
  usp_zero(block, usp_triangle(size));
  for (size_t i = 0; i < size; i++) {
    const double error = errors[i];
    has_any = has_any || error > 0;
    ratios[i] = error == 0 ? 0 : ratios[i] / (usp_within(error, 1e-5, 3) ? error : 3);
  }
  if (!has_any) return;
  usp_expect_precision(&m->model, item, USP_AMPLE_ANSWERS, block);
  for (size_t i = 0; i < size; i++) {
    for (size_t k = 0; k <= i; k++) block[usp_triangle(i) + k] *= ratios[i] * ratios[k];
    if (ratios[i] == 0) *usp_diagonal_of(block, i) = USP_HELD_PRECISION;
  }
}

USP_LOCAL void usp_hold_loadings(const usp_item *item, double *block) {
  for (size_t i = 0; i < item->n_loadings; i++) *usp_diagonal_of(block, i) = USP_HELD_PRECISION;
}

USP_API usp_status usp_precision_start(const usp_model *model, const usp_ifa_parameters *se,
                                       double n_answers, double *precision, usp_error *error) {
  USP_REQUIRE(usp_ifa_parameters_of(model) && precision, error, USP_ERROR_ARGUMENT,
              "model is not a factor model, or precision is NULL");
  const usp_ifa_model *m = usp_as_ifa(model);
  USP_REQUIRE(se || usp_within(n_answers, 1, 1e9), error, USP_ERROR_ARGUMENT,
              "se is NULL, and n_answers is not from 1 to 1e9");
  USP_REQUIRE(!se ||
                  (se->codebook && se->loadings && se->intercepts &&
                   se->codebook->n_items == m->bank.n_items && se->n_factors == m->bank.n_factors &&
                   se->codebook->max_categories == m->bank.max_categories),
              error, USP_ERROR_ARGUMENT, "se is not of the model's items and factors");
  const bool is_rasch = usp_loadings_are_equal(&m->bank);
  usp_zero(precision, usp_precision_length(model));
  for (size_t j = 0; j < m->bank.n_items; j++) {
    const usp_item *item = m->bank.items + j;
    double *block = precision + usp_precision_offset(model, j);
    double errors[USP_MOST_ITEM_SIZE];
    for (size_t i = 0; se && i < usp_item_size(item); i++)
      errors[i] = usp_error_of_number(m, se, j, i);
    if (item->type && se) usp_precision_from_errors(m, j, errors, block);
    if (item->type && !se) usp_expect_precision(model, item, n_answers, block);
    if (item->type && is_rasch && block[0] > 0) usp_hold_loadings(item, block);
  }
  return USP_OK;
}
