/* An item design, as in Fischer's (1973) linear logistic test model: item j's intercepts are

     d_jc = s_c + c w_j'b,

   for its row w of the file and steps s that all items share. That is a set of linear constraints:
   the rows of this design are reduced one after another, and each that the earlier ones span gives
   one. The others then say what b is in terms of the intercepts. */
#pragma once
#include "../../base/linalg.h"
#include "constraints.h"
#include "qmatrix.h"

#define USP_MOST_DESIGNED 1000 /* intercepts */

typedef struct usp_item_design {
  usp_list names;
  double *rows;    /* [n_items][names.n] */
  size_t n;        /* intercepts, item by item */
  double *effects; /* [names.n][n]: each b as a sum of them */
} usp_item_design;

/* The first column names the items, unless it holds numbers: the rows are then in their order. */
USP_COLD usp_status usp_read_design(usp_call *call, usp_source t, const usp_survey *v,
                                    usp_item_design *d) {
  const usp_dialect dialect = USP_EMPTY(usp_dialect);
  const usp_worksheet s =
      call->status ? USP_EMPTY(usp_worksheet) : usp_shape_sheet(call, t, &dialect);
  USP_TRY(call->status);
  double unused;
  usp_directory items = usp_index_names(call, v->items);
  const size_t first =
      usp_names_an_item(s.names[0]) || !usp_parse_number(usp_cell_text(&s, 0, 0), &unused);
  bool *found = USP_NEW(call, bool, v->items.n);
  d->rows = USP_NEW(call, double, usp_times(v->items.n, s.n_columns));
  for (size_t c = first; c < s.n_columns; c++) usp_append(call, &d->names, s.names[c]);
  USP_TRY(call->status);
  if (!first && s.n_rows != v->items.n)
    return USP_REFUSE(call, "%s has %zu rows and no names, and there are %zu items", t.path,
                      s.n_rows, v->items.n);
  for (size_t row = 0; row < s.n_rows; row++) {
    const size_t j = first ? usp_look_up(call, &items, usp_cell_text(&s, row, 0)) : row;
    if (j >= USP_AMBIGUOUS || found[j])
      return USP_REFUSE(call, "%s: '%.60s' is no item, or has a row already",
                        usp_cell_place(call, &s, row, 0), usp_cell_text(&s, row, 0));
    found[j] = true;
    for (size_t c = first; c < s.n_columns; c++) {
      double *cell = d->rows + j * d->names.n + c - first;
      if (usp_cell(&s, row, c) != USP_EMPTY_WORD &&
          (!usp_parse_number(usp_cell_text(&s, row, c), cell) || fabs(*cell) > 1e15))
        return USP_REFUSE(call, "%s: '%.40s' is not a number", usp_cell_place(call, &s, row, c),
                          usp_cell_text(&s, row, c));
    }
  }
  for (size_t j = 0; j < v->items.n; j++)
    if (!found[j])
      return USP_REFUSE(call, "%s has no row for the item '%s'; --items says which are fitted",
                        t.path, v->items.at[j]);
  return USP_OK;
}

/* Each row is the design's, with the steps first, and then the intercepts that it is a sum of. */
USP_COLD double *usp_design_tableau(usp_call *call, const usp_item_design *d,
                                    const usp_codebook *book, size_t n_steps) {
  const size_t width = n_steps + d->names.n + d->n;
  double *tableau = USP_NEW(call, double, usp_times(d->n, width)), *row = tableau;
  for (size_t j = 0, i = 0; tableau && j < book->n_items; j++)
    for (size_t c = 1; c < book->n_categories[j]; c++, row += width) {
      row[c - 1] = row[width - d->n + i++] = 1;
      usp_add_scaled(row + n_steps, (double)c, d->rows + j * d->names.n, d->names.n);
    }
  return tableau;
}

USP_COLD usp_status usp_add_design_constraint(usp_call *call, const double *weights,
                                              const usp_codebook *book, usp_constraints *c) {
  for (size_t j = 0; j < book->n_items; j++)
    for (size_t step = 0; step + 1 < book->n_categories[j]; step++, weights++)
      if (fabs(*weights) > 1e-12)
        c->terms[c->n_terms++] =
            USP_VALUE(usp_linear_term){c->sums.n, USP_INTERCEPT, j, step, *weights};
  usp_append(call, &c->sums, "design");
  return call->status;
}

/* By Gauss-Jordan elimination, which leaves column k's pivot in row k. */
USP_COLD usp_status usp_constrain_to_design(usp_call *call, usp_item_design *d,
                                            const usp_codebook *book, usp_constraints *c) {
  size_t n_steps = 0;
  for (size_t j = 0; j < book->n_items; j++) {
    d->n += usp_max(book->n_categories[j], 1) - 1;
    n_steps = usp_max(n_steps, usp_max(book->n_categories[j], 1) - 1);
  }
  if (d->n > USP_MOST_DESIGNED)
    return USP_REFUSE(call, "a design takes items with %d steps in all", USP_MOST_DESIGNED);
  const size_t n_columns = n_steps + d->names.n, width = n_columns + d->n;
  double *tableau = usp_design_tableau(call, d, book, n_steps);
  d->effects = USP_NEW(call, double, usp_times(d->names.n, d->n));
  c->terms = USP_NEW(call, usp_linear_term, usp_times(d->n, n_columns + 1));
  c->totals = USP_NEW(call, double, d->n);
  USP_TRY(call->status);
  for (size_t k = 0; k < n_columns; k++) {
    double *pivot = tableau + k * width, *best = pivot, size = 0;
    for (size_t i = 0; i < d->n; i++) size = fmax(size, fabs(tableau[i * width + k]));
    for (double *row = pivot; row < tableau + d->n * width; row += width)
      best = fabs(row[k]) > fabs(best[k]) ? row : best;
    if (k >= d->n || fabs(best[k]) <= 1e-9 * size)
      return USP_REFUSE(call,
                        "the design's column '%s' is constant, or a mix of the earlier ones, so it "
                        "has no effect of its own",
                        usp_at(d->names, k - n_steps));
    for (size_t i = 0; i < width; i++) usp_swap(pivot + i, best + i);
    usp_scale(pivot, 1 / pivot[k], width);
    for (double *row = tableau; row < tableau + d->n * width; row += width)
      if (row != pivot && row[k] != 0) usp_add_scaled(row, -row[k], pivot, width);
  }
  for (size_t k = n_steps; k < d->n; k++)
    if (k < n_columns)
      usp_copy(d->effects + (k - n_steps) * d->n, tableau + k * width + n_columns, d->n);
    else USP_TRY(usp_add_design_constraint(call, tableau + k * width + n_columns, book, c));
  return USP_OK;
}
