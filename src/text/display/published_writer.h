/* A factor model's parameters as CSV, in the form that needs no assumption to read. */
#pragma once
#include "../inputs/published.h"
#include "../inputs/shapes.h"
#include "../words/escaping.h"

USP_LOCAL void usp_put_numbers(usp_sink *out, const double *x, size_t n, size_t n_columns) {
  for (size_t i = 0; i < n_columns; i++) {
    usp_put_byte(out, ',');
    if (i < n) usp_put_real(out, x[i]);
  }
}

USP_COLD usp_status usp_write_published(usp_call *call, const char *path, const usp_model *model) {
  const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
  const usp_codebook *book = p->codebook;
  const usp_list items = usp_item_names(call, usp_shape_of(model));
  const size_t n = p->n_factors, stride = book->max_categories - 1;
  usp_sink *out = usp_begin_output(call, path);
  usp_put(out, "item,type");
  for (size_t k = 0; k < n; k++) usp_print(out, ",a%zu", k + 1);
  for (size_t c = 0; c < stride; c++) usp_print(out, ",d%zu", c + 1);
  if (p->slopes) usp_put(out, ",u,residual_variance");
  for (size_t c = 0; c < stride && p->slopes; c++) usp_print(out, ",s%zu", c + 1);
  usp_put(out, ",g,codes\n");
  for (size_t j = 0; j < items.n; j++) {
    const usp_item_type_facts *type = usp_item_type_info(p->types[j]);
    if (book->n_categories[j] < 2) continue;
    usp_put_csv_cell(out, items.at[j]);
    usp_print(out, ",%s", type->name);
    usp_put_numbers(out, p->loadings + j * n, n, n);
    usp_put_numbers(out, p->intercepts + j * stride, book->n_categories[j] - 1, stride);
    if (p->slopes) {
      usp_put_numbers(out, p->ceilings + j, type->has_ceiling, 1);
      usp_put_numbers(out, p->residual_variances + j, type->continuous, 1);
      usp_put_numbers(out, p->slopes + j * stride, type->has_slopes ? book->n_categories[j] - 1 : 0,
                      stride);
    }
    usp_put_numbers(out, p->guessing + j, type->has_guessing, 1);
    for (size_t c = 0; c < book->n_categories[j]; c++)
      usp_print(out, "%c%d", c ? '|' : ',', book->codes[j * book->max_categories + c]);
    usp_put_byte(out, '\n');
  }
  for (size_t k = 0; k < n && n > 1; k++) {
    usp_put(out, USP_CORRELATION_ROW ",");
    usp_put_numbers(out, p->correlation + k * n, n, n + (stride + 2) * (p->slopes ? 2 : 1));
    usp_put_byte(out, '\n');
  }
  return usp_end_output(call, out);
}
