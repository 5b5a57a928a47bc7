/* A factor model's parameters as CSV, in the form that needs no assumption to read. */
#include "../commands/commands.h"
#include "../inputs/published.h"
#include "../system/files.h"
#include "../text/output.h"

static void put_numbers(FILE *out, const double *x, size_t n, size_t n_columns) {
  for (size_t i = 0; i < n_columns; i++) {
    putc(',', out);
    if (i < n) put_number(out, x[i]);
  }
}

void write_published(const char *path, const usp_model *model) {
  const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
  const usp_codebook *book = p->codebook;
  const list items = item_names(usp_shape_of(model));
  const size_t n = p->n_factors, stride = book->max_categories - 1;
  FILE *out = begin_file(path);
  fputs("item,type", out);
  for (size_t k = 0; k < n; k++) fprintf(out, ",a%zu", k + 1);
  for (size_t c = 0; c < stride; c++) fprintf(out, ",d%zu", c + 1);
  if (p->slopes) fputs(",u,residual_variance", out);
  for (size_t c = 0; c < stride && p->slopes; c++) fprintf(out, ",s%zu", c + 1);
  fputs(",g,codes\n", out);
  for (size_t j = 0; j < items.n; j++) {
    const usp_item_type_facts *type = usp_item_type_info(p->types[j]);
    if (book->n_categories[j] < 2) continue;
    put_csv_cell(out, items.at[j]);
    fprintf(out, ",%s", type->name);
    put_numbers(out, p->loadings + j * n, n, n);
    put_numbers(out, p->intercepts + j * stride, book->n_categories[j] - 1, stride);
    if (p->slopes) {
      put_numbers(out, p->ceilings + j, type->has_ceiling, 1);
      put_numbers(out, p->residual_variances + j, type->continuous, 1);
      put_numbers(out, p->slopes + j * stride, type->has_slopes ? book->n_categories[j] - 1 : 0,
                  stride);
    }
    put_numbers(out, p->guessing + j, type->has_guessing, 1);
    for (size_t c = 0; c < book->n_categories[j]; c++)
      fprintf(out, "%c%d", c ? '|' : ',', book->codes[j * book->max_categories + c]);
    putc('\n', out);
  }
  for (size_t k = 0; k < n && n > 1; k++) {
    fputs(CORRELATION_ROW ",", out);
    put_numbers(out, p->correlation + k * n, n, n + (stride + 2) * (p->slopes ? 2 : 1));
    putc('\n', out);
  }
  finish_file(out, path);
}
