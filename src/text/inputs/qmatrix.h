/* A Q file: a row for each item and a column of 0s and 1s for each factor or skill. */
#pragma once
#include "../screening/survey.h"

typedef struct usp_q_file {
  const char *path;
  usp_list factors;
  usp_list items; /* empty if its rows have no names */
  size_t n_rows;
  unsigned char *entries; /* [n_rows][factors.n] */
} usp_q_file;

/* 0 or 1; or -1 for anything else. An empty cell is 0 and an x is 1, as people type them. */
USP_LOCAL int usp_entry_of(const usp_worksheet *s, size_t row, size_t column) {
  const uint32_t word = usp_cell(s, row, column);
  if (word == USP_EMPTY_WORD || word == 'x' || word == 'X') return word != USP_EMPTY_WORD;
  return s->codes[word] == 0 || s->codes[word] == 1 ? s->codes[word] : -1;
}

USP_LOCAL bool usp_is_unused_column(const usp_worksheet *s, size_t column) {
  for (size_t row = 0; row < s->n_rows; row++)
    if (usp_cell(s, row, column) != USP_EMPTY_WORD) return false;
  return !s->has_header || !*s->names[column];
}

USP_LOCAL bool usp_is_unused_row(const usp_worksheet *s, size_t row) {
  for (size_t column = 0; column < s->n_columns; column++)
    if (s->meanings[usp_cell(s, row, column)] != USP_CELL_MISSING) return false;
  return true;
}

/* Names and row numbers are mostly not 0 or 1. */
USP_LOCAL bool usp_labels_rows(const usp_worksheet *s, size_t column) {
  size_t n_other = 0, n_filled = 0;
  for (size_t row = 0; row < s->n_rows; row++) {
    n_other += usp_entry_of(s, row, column) < 0;
    n_filled += usp_cell(s, row, column) != USP_EMPTY_WORD;
  }
  return (s->has_header && (!*s->names[column] || usp_same_word(s->names[column], "item"))) ||
         2 * n_other > n_filled;
}

/* Row numbers, as R and pandas write them, are not names. */
USP_LOCAL bool usp_counts_rows(usp_list names) {
  double first = 0, value;
  for (size_t i = 0; i < names.n; i++) {
    if (!usp_parse_number(names.at[i], &value)) return false;
    if (i == 0) first = value;
    if (value != first + (double)i) return false;
  }
  return first == 0 || first == 1;
}

/* Sorts the columns into factors, which it lists, and labels, of which it returns the items' names:
   the column called "item", or else the last before the factors, or else the first. */
USP_COLD size_t usp_sort_columns(usp_call *call, const usp_worksheet *s, const char *prefix,
                                 usp_q_file *q, size_t *columns) {
  size_t names = USP_NONE;
  for (size_t c = 0; c < s->n_columns; c++) {
    if (usp_is_unused_column(s, c)) continue;
    if (!usp_labels_rows(s, c)) {
      columns[q->factors.n] = c;
      usp_append(call, &q->factors,
                 s->has_header ? s->names[c]
                               : usp_compose(call, "%s%zu", prefix, q->factors.n + 1));
      continue;
    }
    const bool better = names == USP_NONE || usp_same_word(s->names[c], "item") ||
                        (q->factors.n == 0 && !usp_same_word(s->names[names], "item"));
    const size_t spare = better ? names : c;
    if (spare != USP_NONE && (spare > 0 || *s->names[spare]))
      usp_caution(call, "%s: column %zu ('%s') is not of 0s and 1s, and is left out", q->path,
                  spare + 1, s->names[spare]);
    if (better) names = c;
  }
  if (q->factors.n == 0) return USP_REFUSE(call, "%s has no column of 0s and 1s", q->path), 0;
  return names;
}

/* Unnamed columns are called `prefix` and a number. */
USP_COLD usp_q_file usp_read_q(usp_call *call, usp_source t, const char *prefix) {
  if (call->status) return USP_EMPTY(usp_q_file);
  const usp_dialect plain = USP_EMPTY(usp_dialect);
  const usp_worksheet s = usp_shape_sheet(call, t, &plain);
  usp_q_file q = USP_EMPTY(usp_q_file);
  q.path = t.path;
  if (call->status) return USP_EMPTY(usp_q_file);
  size_t *columns = USP_NEW(call, size_t, s.n_columns);
  if (call->status) return USP_EMPTY(usp_q_file);
  const size_t names = usp_sort_columns(call, &s, prefix, &q, columns);
  if (call->status) return USP_EMPTY(usp_q_file);
  const char *blank = NULL;
  bool has_zeros = false;
  q.entries = USP_NEW(call, unsigned char, usp_times(s.n_rows, q.factors.n));
  if (call->status) return USP_EMPTY(usp_q_file);
  for (size_t row = 0; row < s.n_rows; row++) {
    if (usp_is_unused_row(&s, row)) continue;
    if (names != USP_NONE) usp_append(call, &q.items, usp_cell_text(&s, row, names));
    for (size_t k = 0; k < q.factors.n; k++) {
      const int entry = usp_entry_of(&s, row, columns[k]);
      if (entry < 0)
        return USP_REFUSE(call, "%s: '%.40s' is not 0 or 1; a reverse-keyed item takes a 1 too",
                          usp_cell_place(call, &s, row, columns[k]),
                          usp_cell_text(&s, row, columns[k])),
               USP_EMPTY(usp_q_file);
      if (!blank && usp_cell(&s, row, columns[k]) == USP_EMPTY_WORD)
        blank = usp_cell_place(call, &s, row, columns[k]);
      has_zeros = has_zeros || s.codes[usp_cell(&s, row, columns[k])] == 0;
      q.entries[q.n_rows * q.factors.n + k] = (unsigned char)entry;
    }
    q.n_rows++;
  }
  if (blank && has_zeros) usp_caution(call, "%s is empty, and is read as 0", blank);
  if (usp_counts_rows(q.items)) q.items.n = 0;
  return q;
}

/* The entries, with a row for each of the survey's items. */
USP_COLD const unsigned char *usp_arrange_q(usp_call *call, const usp_q_file *q,
                                            const usp_survey *v) {
  if (q->items.n == 0) {
    if (q->n_rows != v->items.n) {
      USP_REFUSE(
          call,
          "%s has %zu rows, but %s has %zu items; put the items' names in its first column, or "
          "choose them with --items",
          q->path, q->n_rows, v->path, v->items.n);
      return NULL;
    }
    return q->entries;
  }
  usp_directory d = usp_index_names(call, q->items);
  if (call->status) return NULL;
  unsigned char *entries = USP_NEW(call, unsigned char, usp_times(v->items.n, q->factors.n));
  if (call->status) return NULL;
  for (size_t j = 0; j < v->items.n; j++) {
    const size_t row = usp_look_up(call, &d, v->items.at[j]);
    if (row >= USP_AMBIGUOUS) {
      USP_REFUSE(call, "%s has %s row for the item '%s'", q->path,
                 row == USP_NONE ? "no" : "more than one", v->items.at[j]);
      return NULL;
    }
    memcpy(entries + j * q->factors.n, q->entries + row * q->factors.n, q->factors.n);
  }
  return entries;
}

USP_LOCAL bool usp_continues_item(const usp_q_file *q, size_t row) {
  return row > 0 && row < q->items.n && strcmp(q->items.at[row], q->items.at[row - 1]) == 0;
}

/* For a sequential model, where the neighbouring rows that name an item are its steps': the items;
   how many rows each of the survey's has, or NULL if each has one; and then the entries. */
USP_COLD usp_list usp_distinct_q_items(usp_call *call, const usp_q_file *q) {
  usp_list items = {NULL, 0};
  for (size_t row = 0; row < q->items.n; row++)
    if (!usp_continues_item(q, row)) usp_append(call, &items, q->items.at[row]);
  return items;
}

/* Fills in each item's first row, and returns how many it has. */
USP_COLD size_t *usp_find_q_rows(usp_call *call, const usp_q_file *q, const usp_survey *v,
                                 size_t *firsts) {
  size_t *starts = USP_NEW(call, size_t, q->items.n + 1),
         *counts = USP_NEW(call, size_t, v->items.n);
  if (call->status) return NULL;
  usp_directory d = usp_index_names(call, usp_distinct_q_items(call, q));
  if (call->status) return NULL;
  for (size_t row = 0, n = 0; row <= q->items.n; row++)
    if (!usp_continues_item(q, row)) starts[n++] = row;
  for (size_t j = 0; j < v->items.n; j++) {
    const size_t at = usp_look_up(call, &d, v->items.at[j]);
    if (at >= USP_AMBIGUOUS) {
      USP_REFUSE(call, "%s has %s for the item '%s'", q->path,
                 at == USP_NONE ? "no row" : "rows that are not neighbours", v->items.at[j]);
      return NULL;
    }
    firsts[j] = starts[at];
    counts[j] = starts[at + 1] - starts[at];
  }
  return counts;
}

USP_LOCAL size_t *usp_count_step_rows(usp_call *call, const usp_q_file *q, const usp_survey *v) {
  if (usp_distinct_q_items(call, q).n == q->items.n) return NULL;
  size_t *firsts = USP_NEW(call, size_t, v->items.n);
  if (call->status) return NULL;
  return usp_find_q_rows(call, q, v, firsts);
}

USP_COLD const unsigned char *usp_arrange_q_rows(usp_call *call, const usp_q_file *q,
                                                 const usp_survey *v) {
  size_t *firsts = USP_NEW(call, size_t, v->items.n), n = 0;
  if (call->status) return NULL;
  const size_t *counts = usp_find_q_rows(call, q, v, firsts);
  if (call->status) return NULL;
  for (size_t j = 0; j < v->items.n; j++) n += counts[j];
  unsigned char *entries = USP_NEW(call, unsigned char, usp_times(n, q->factors.n)),
                *next = entries;
  if (call->status) return NULL;
  for (size_t j = 0; j < v->items.n; next += counts[j++] * q->factors.n)
    memcpy(next, q->entries + firsts[j] * q->factors.n, counts[j] * q->factors.n);
  return entries;
}

/* A rotation's target, in the survey's order: a header of factors, which it lists, and a row for
   each item, perhaps after its name. A cell that is empty, 1 or not a number is left open. */
USP_COLD const double *usp_read_target(usp_call *call, usp_source t, const usp_survey *v,
                                       usp_list *factors) {
  if (call->status) return NULL;
  usp_dialect headed = USP_EMPTY(usp_dialect);
  headed.header = USP_WITH_HEADER;
  const usp_worksheet s = usp_shape_sheet(call, t, &headed);
  if (call->status) return NULL;
  const size_t first = !*s.names[0] || usp_same_word(s.names[0], "item");
  usp_list names = {NULL, 0};
  *factors = USP_VALUE(usp_list){s.names + first, s.n_columns - first};
  for (size_t row = 0; row < s.n_rows && first; row++)
    usp_append(call, &names, usp_cell_text(&s, row, 0));
  if (usp_counts_rows(names)) names.n = 0;
  if (names.n == 0 && s.n_rows != v->items.n) {
    USP_REFUSE(call,
               "%s has %zu rows, but %s has %zu items; name them in a first column called item",
               t.path, s.n_rows, v->path, v->items.n);
    return NULL;
  }
  usp_directory d = usp_index_names(call, names);
  if (call->status) return NULL;
  double *target = USP_NEW(call, double, usp_times(v->items.n, factors->n));
  if (call->status) return NULL;
  for (size_t j = 0; j < v->items.n; j++) {
    const size_t row = names.n ? usp_look_up(call, &d, v->items.at[j]) : j;
    if (names.n && row >= USP_AMBIGUOUS) {
      USP_REFUSE(call, "%s has %s row for the item '%s'", t.path,
                 row == USP_NONE ? "no" : "more than one", v->items.at[j]);
      return NULL;
    }
    for (size_t k = 0; k < factors->n; k++) {
      double *x = target + j * factors->n + k;
      const bool is_open = s.meanings[usp_cell(&s, row, first + k)] == USP_CELL_MISSING ||
                           usp_entry_of(&s, row, first + k) == 1;
      if (is_open) *x = HUGE_VAL;
      else if (!usp_parse_number(usp_cell_text(&s, row, first + k), x) || fabs(*x) > 1) {
        USP_REFUSE(call, "%s: a target is a standardised loading, from -1 to 1",
                   usp_cell_place(call, &s, row, first + k));
        return NULL;
      }
    }
  }
  return target;
}
