/* The table of a fit's named parameters. A plugin lists its rows, in the order of its covariance
   matrix, and this file hands them on. */
#pragma once
#include "inference.h"
#include "parameters.h"

struct usp_lister {
  const usp_fit *fit;
  size_t n;   /* rows so far */
  char *rows; /* the caller's, or NULL */
  size_t row_size;
  double *covariance; /* [width][width], to be put on the scale of the rows; or NULL */
  size_t width;
};

USP_LOCAL usp_name usp_name_of(const char *kind, const char *const *names, size_t index) {
  const usp_name name = {kind, index, names ? names[index] : NULL};
  return name;
}

USP_LOCAL usp_name usp_item_name(const usp_fit *fit, size_t j) {
  return usp_name_of("item", fit->model->item_names, j);
}

USP_LOCAL usp_name usp_dimension_name(const usp_fit *fit, size_t k) {
  return usp_name_of(fit->model->shape.family == USP_FACTOR_MODEL ? "factor" : "skill",
                     fit->model->dimension_names, k);
}

USP_LOCAL usp_name usp_covariate_name(const usp_fit *fit, size_t c) {
  return usp_name_of("covariate", fit->model->background.covariate_names, c);
}

/* Of no kind, if there is only one group. */
USP_LOCAL usp_name usp_group_name(const usp_fit *fit, size_t g) {
  const bool several = fit->data->background.n_groups > 1;
  return usp_name_of(several ? "group" : NULL, several ? fit->model->background.group_names : NULL,
                     g);
}

/* A row for parameter i of the table, as yet with no names. An `error` of 0 is none. */
USP_LOCAL usp_estimate usp_estimate_of(const usp_lister *l, const usp_table *table, size_t i,
                                       const char *role, double value, double error) {
  usp_estimate row;
  memset(&row, 0, sizeof row);
  row.role = role;
  row.estimate = value;
  row.has_se = error > 0 && usp_fit_has_errors(l->fit);
  row.se = row.has_se ? error : 0;
  row.standing = usp_is_fixed(table, i)                    ? USP_ESTIMATE_FIXED
                 : usp_is_on_bound(table, l->fit->beta, i) ? USP_ESTIMATE_ON_BOUND
                                                           : USP_ESTIMATE_FREE;
  if (row.has_se && l->fit->simple_errors && l->fit->simple_errors[i] > 0)
    row.design_effect = usp_square(l->fit->errors[i] / l->fit->simple_errors[i]);
  row.equals = l->n - (i - table->of[i].leader);
  return row;
}

/* Every link from a row of the covariance matrix to its estimate is increasing, so the delta method
   only scales that row and column. */
USP_LOCAL void usp_list_row(usp_lister *l, const usp_estimate *row) {
  const size_t i = l->n++;
  if (l->rows) {
    memset(l->rows + i * l->row_size, 0, l->row_size);
    memcpy(l->rows + i * l->row_size, row, usp_min(l->row_size, sizeof *row));
  }
  if (!l->covariance) return;
  const double variance = l->covariance[i * (l->width + 1)],
               slope = variance > 0 ? row->se / sqrt(variance) : 0;
  usp_scale(l->covariance + i * l->width, slope, l->width);
  for (size_t k = 0; k < l->width; k++) l->covariance[k * l->width + i] *= slope;
}

USP_API size_t usp_fit_estimates(const usp_fit *fit, usp_estimate *rows, size_t row_size) {
  usp_lister l = {fit, 0, (char *)rows, row_size, NULL, 0};
  if (usp_fit_model(fit)) fit->plugin->list(&l);
  return l.n;
}

USP_API size_t usp_fit_estimates_covariance(usp_fit *fit, double *covariance) {
  usp_lister l = {fit, 0, NULL, 0, covariance, usp_fit_covariance(fit, covariance)};
  if (l.width && covariance) fit->plugin->list(&l);
  return l.width;
}
