/* A host's columns as a table. Only each distinct value is spelt out, and a single digit is its own
   word. */
#pragma once
#include "../words/names.h"
#include "builder.h"

#define USP_REMEMBERED_VALUES 1024

/* The words of the numbers that came last. */
typedef struct usp_recent_words {
  double values[USP_REMEMBERED_VALUES];
  uint32_t words[USP_REMEMBERED_VALUES];
} usp_recent_words;

USP_LOCAL size_t usp_spell(char *text, size_t size, const char *pattern, ...) {
  va_list arguments;
  va_start(arguments, pattern);
  const size_t n = usp_pen_list(text, size, pattern, arguments);
  va_end(arguments);
  return n;
}

/* With 15 digits, as R and spreadsheets write them, unless it is a whole number such as an id. */
USP_LOCAL uint32_t usp_word_of_number(usp_call *call, usp_words *w, usp_recent_words *recent,
                                      double x) {
  char text[32];
  if (usp_is_nan(x)) return USP_EMPTY_WORD;
  if (usp_within(x, 0, 9) && x == floor(x)) return (uint32_t)('0' + x);
  const size_t slot =
      (size_t)(usp_magnitude_bits(x) * UINT64_C(0x9e3779b97f4a7c15) >> 40) % USP_REMEMBERED_VALUES;
  if (recent->values[slot] == x) return recent->words[slot];
  const size_t n = usp_spell(text, sizeof text, "%.*g", x == floor(x) ? 17 : 15, x);
  recent->values[slot] = x;
  return recent->words[slot] = usp_intern(call, w, text, n);
}

USP_LOCAL uint32_t usp_word_of_text(usp_call *call, usp_words *w, const char *text) {
  return text ? usp_intern(call, w, text, strlen(text)) : USP_EMPTY_WORD;
}

/* Fills every `step`th cell. */
USP_LOCAL usp_status usp_take_column(usp_call *call, usp_words *w, const usp_column *c,
                                     bool by_label, size_t n_rows, uint32_t *cells, size_t step) {
  const bool labelled = c->texts && (c->integers || (c->labelled && by_label));
  usp_recent_words *recent = USP_NEW(call, usp_recent_words, 1);
  uint32_t *labels = USP_NEW(call, uint32_t, labelled ? c->n_texts : 0);
  USP_TRY(call->status);
  for (size_t i = 0; i < c->n_texts && labelled; i++)
    labels[i] = usp_word_of_text(call, w, c->texts[i]);
  for (size_t row = 0, at = 0; row < n_rows; row++, at += usp_max(c->stride, 1), cells += step) {
    size_t label = 0;
    while (c->numbers && labelled && label < c->n_texts && c->labelled[label] != c->numbers[at])
      label++;
    if (c->numbers && labelled && label < c->n_texts) *cells = labels[label];
    else if (c->numbers) *cells = usp_word_of_number(call, w, recent, c->numbers[at]);
    else if (!c->integers) *cells = usp_word_of_text(call, w, c->texts[at]);
    else if (c->integers[at] == USP_MISSING) *cells = USP_EMPTY_WORD;
    else if (!labelled) *cells = usp_word_of_number(call, w, recent, c->integers[at]);
    else *cells = (size_t)c->integers[at] < c->n_texts ? labels[c->integers[at]] : USP_EMPTY_WORD;
  }
  usp_discard(call, labels);
  usp_discard(call, recent);
  return call->status;
}

USP_COLD usp_status usp_name_host_columns(usp_call *call, const usp_source *t,
                                          usp_cell_table *table) {
  const usp_input *in = t->arrays;
  if (in->n_columns == 0 || in->n_rows == 0) return USP_REFUSE(call, "%s is empty", t->path);
  if (usp_times(in->n_rows, in->n_columns) >= USP_MAX_FILE_BYTES)
    return USP_REFUSE(call, "%s has more than the limit of 4,000,000,000 cells", t->path);
  for (const usp_column *c = in->columns; c < in->columns + in->n_columns; c++) {
    const size_t number = (size_t)(c - in->columns) + 1;
    if (!c->numbers == !(c->integers || (c->texts && !(c->numbers && c->labelled))))
      return USP_MISUSE(call, "column %zu of %s must have numbers, or else integers or texts",
                        number, t->path);
    usp_append(call, &table->names, c->name ? c->name : usp_compose(call, "V%zu", number));
    table->are_given = table->are_given || c->name;
  }
  return call->status ? call->status : usp_number_repeated_names(call, table->names, t->path);
}

/* Its lines are its rows, counted from 1. */
USP_COLD usp_cell_table usp_table_of_columns(usp_call *call, const usp_source *t,
                                             const usp_dialect *d) {
  const usp_input *in = t->arrays;
  usp_cell_table table = usp_open_builder(call, t->path).table;
  if (d->is_data &&
      (d->separator || d->positions || d->is_transposed || d->header != USP_DETECT_HEADER))
    USP_MISUSE(call,
               "%s has columns, so --separator, --header, --columns and --transpose do not apply",
               t->path);
  if (usp_name_host_columns(call, t, &table)) return table;
  table.n_rows = in->n_rows;
  table.n_cells = in->n_rows * in->n_columns;
  table.cells = USP_NEW_RAW(call, uint32_t, table.n_cells);
  table.rows = USP_NEW_RAW(call, usp_table_row, table.n_rows + 1);
  for (size_t row = 0; row <= table.n_rows && table.rows; row++)
    table.rows[row] = USP_VALUE(usp_table_row){(uint32_t)(row * in->n_columns), (uint32_t)row + 1};
  for (size_t c = 0; c < in->n_columns && !call->status; c++) {
    bool by_label = false;
    for (size_t i = 0; i < d->labelled.n; i++)
      by_label = by_label || usp_matches(d->labelled.at[i], table.names.at[c]) ||
                 usp_same_word(d->labelled.at[i], table.names.at[c]);
    usp_take_column(call, &table.words, in->columns + c, by_label, in->n_rows, table.cells + c,
                    in->n_columns);
  }
  return table;
}
