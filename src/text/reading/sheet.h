/* A table with its shape worked out: titles, header, row names and body. */
#pragma once
#include "arrays.h"
#include "delimited.h"
#include "encodings.h"
#include "fixed.h"
#include "layouts.h"
#include "records.h"

typedef struct usp_worksheet {
  usp_cell_table table;
  usp_meaning *meanings; /* by word */
  int *codes;            /* by word; USP_MISSING where there is none */
  size_t n_columns;
  const char **names; /* [n_columns]; V1, V2, ... without a header, and "" where it has a gap */
  bool has_header;
  size_t first_row; /* of the body, in the table */
  size_t n_rows;    /* each has at least n_columns cells */
  usp_list skipped; /* descriptions of the lines that are neither header nor body */
} usp_worksheet;

USP_LOCAL uint32_t usp_cell(const usp_worksheet *s, size_t row, size_t column) {
  return usp_row_cells(&s->table, s->first_row + row)[column];
}

/* A digit that --missing names is a skipped answer, but an ordinary age or group. */
USP_LOCAL bool usp_is_lacking(const usp_worksheet *s, uint32_t word) {
  return (word < '0' || word > '9') && s->meanings[word] == USP_CELL_MISSING;
}

#define USP_SAMPLED_ROWS 300

/* What a row looks like beside the rows below it. */
typedef struct usp_likeness {
  size_t n_filled;
  size_t n_text;
  size_t n_over_codes; /* text at the top of a column of codes */
  size_t n_novel;      /* cells that do not recur in their column */
  size_t n_numbers;
  bool counts_up; /* its numbers are 0, 1, 2, ... or 1, 2, 3, ... */
  bool increases;
} usp_likeness;

USP_LOCAL bool usp_is_code(usp_meaning m) { return m != USP_CELL_MISSING && m != USP_CELL_OTHER; }

/* Adds to the likeness how a cell compares with its column below. */
USP_LOCAL void usp_compare_with_column(const usp_worksheet *s, size_t row, size_t column,
                                       uint32_t word, usp_likeness *l) {
  const usp_cell_table *t = &s->table;
  size_t n_codes = 0, n_text = 0;
  bool recurs = false;
  const bool is_text = s->meanings[word] == USP_CELL_OTHER;
  for (size_t r = row + 1;
       r < usp_min(t->n_rows, row + USP_SAMPLED_ROWS) && (is_text ? n_codes < 20 : !recurs); r++) {
    if (column >= usp_row_width(t, r)) continue;
    const uint32_t below = usp_row_cells(t, r)[column];
    n_codes += usp_is_code(s->meanings[below]);
    n_text += s->meanings[below] == USP_CELL_OTHER;
    recurs = recurs || below == word ||
             (s->meanings[word] == USP_CELL_WHOLE && s->codes[below] == s->codes[word]);
  }
  l->n_over_codes += is_text && n_codes > n_text;
  l->n_novel += !recurs;
}

USP_LOCAL usp_likeness usp_look_at(const usp_worksheet *s, size_t row) {
  const size_t n = usp_row_width(&s->table, row), shift = n + 1 == s->n_columns;
  usp_likeness l = USP_EMPTY(usp_likeness);
  l.counts_up = true;
  l.increases = true;
  long long last = 0;
  for (size_t i = 0; i < n; i++) {
    const uint32_t word = usp_row_cells(&s->table, row)[i];
    if (s->meanings[word] == USP_CELL_MISSING) continue;
    l.n_filled++;
    const bool letter = word < USP_SHORT_WORDS; /* f, t, n and y can be names too */
    l.n_text +=
        s->meanings[word] == USP_CELL_OTHER || (letter && s->meanings[word] == USP_CELL_LOGICAL);
    usp_compare_with_column(s, row, i + shift, word, &l);
    if (s->meanings[word] != USP_CELL_WHOLE) continue;
    const int code = s->codes[word];
    l.counts_up = l.counts_up && (l.n_numbers ? code == last + 1 : code == 0 || code == 1);
    l.increases = l.increases && (l.n_numbers == 0 || code > last);
    l.n_numbers++;
    last = code;
  }
  return l;
}

USP_LOCAL bool usp_heads_codes(usp_likeness l) {
  return l.n_over_codes > 0 && 2 * l.n_over_codes >= l.n_filled - (l.n_text - l.n_over_codes);
}

/* A title is some text that is much shorter than the rows, or that a fuller header follows. */
USP_LOCAL bool usp_is_title(const usp_worksheet *s, size_t row) {
  const usp_cell_table *t = &s->table;
  const usp_likeness l = usp_look_at(s, row);
  if (l.n_filled == 0) return usp_row_cells(t, row)[0] == USP_EMPTY_WORD;
  if (l.n_text == 0 || row + 1 == t->n_rows) return false;
  if (usp_row_width(t, row) + 1 < s->n_columns) return true;
  size_t below = row + 1;
  while (below + 1 < t->n_rows && below < row + 20 &&
         2 * usp_look_at(s, below).n_filled <= s->n_columns && usp_look_at(s, below).n_numbers <= 1)
    below++;
  const usp_likeness next = usp_look_at(s, below);
  const bool header_follows = next.n_filled > l.n_filled &&
                              (usp_heads_codes(next) || next.n_text == next.n_filled) &&
                              2 * next.n_novel > next.n_filled;
  const bool sparse = s->n_columns > 2 && (l.n_filled == 1 || 2 * l.n_filled < s->n_columns) &&
                      l.n_text == l.n_filled;
  return (header_follows &&
          (usp_row_width(t, row) != s->n_columns || 2 * l.n_filled <= s->n_columns + 1)) ||
         (sparse && l.n_over_codes > 0 && l.n_filled == 1);
}

USP_COLD bool usp_is_header(usp_call *call, const usp_worksheet *s, size_t row) {
  const usp_likeness l = usp_look_at(s, row);
  const bool numbered = l.counts_up && l.n_numbers >= 3, novel = 2 * l.n_novel > l.n_filled;
  if (usp_heads_codes(l) || (numbered && l.n_novel > 0)) return true;
  if (novel && (l.n_text == l.n_filled || (l.increases && l.n_numbers >= 3))) return true;
  if (l.n_over_codes == 0 && !numbered) return false;
  return USP_REFUSE(call,
                    "%s, line %u: this could be a header or a row of answers; say which with "
                    "--header yes or "
                    "--header no",
                    s->table.path, (unsigned)s->table.rows[row].line),
         false;
}

USP_LOCAL bool usp_starts_with_import_id(const usp_worksheet *s, size_t row) {
  const usp_cell_table *t = &s->table;
  return row < t->n_rows &&
         strstr(usp_spelling(&t->words, usp_row_cells(t, row)[0]), "\"ImportId\"");
}

USP_COLD void usp_skip_row(usp_call *call, usp_worksheet *s, size_t row, const char *what) {
  usp_append(call, &s->skipped,
             usp_compose(call, "line %u (%s)", (unsigned)s->table.rows[row].line, what));
}

/* Qualtrics and others put the wording of the questions under their names. */
USP_COLD void usp_skip_further_headers(usp_call *call, usp_worksheet *s) {
  const size_t n_marked = usp_starts_with_import_id(s, s->first_row + 1)
                              ? 2
                              : usp_starts_with_import_id(s, s->first_row);
  for (size_t i = 0; i < 2 && s->first_row + 1 < s->table.n_rows; i++) {
    const usp_likeness l = usp_look_at(s, s->first_row);
    const bool wording = l.n_text == l.n_filled && l.n_over_codes >= 2 && l.n_novel == l.n_filled;
    const char *first = usp_spelling(&s->table.words, usp_row_cells(&s->table, s->first_row)[0]);
    if (i >= n_marked && !wording && !usp_same_word(first, "points possible")) return;
    usp_skip_row(call, s, s->first_row++, "a further header");
  }
}

/* A header that is one short lacks the name of R's row names, unless every row ends in
   a separator. */
USP_COLD usp_status usp_name_columns(usp_call *call, usp_worksheet *s, size_t header) {
  const usp_cell_table *t = &s->table;
  const size_t n = s->has_header ? usp_row_width(t, header) : 0;
  size_t shift = 0;
  for (size_t r = s->first_row; n + 1 == s->n_columns && s->has_header && r < t->n_rows && !shift;
       r++)
    shift = usp_row_width(t, r) == s->n_columns && usp_row_cells(t, r)[n] != USP_EMPTY_WORD;
  if (s->has_header && !shift && n + 1 == s->n_columns) s->n_columns = n;
  for (size_t i = s->n_columns; i < n; i++)
    if (usp_row_cells(t, header)[i] != USP_EMPTY_WORD) s->n_columns = i + 1;
  if (s->has_header && n + shift < s->n_columns) s->n_columns = n;
  s->names = USP_NEW(call, const char *, s->n_columns);
  USP_TRY(call->status);
  for (size_t i = 0; i < s->n_columns; i++)
    s->names[i] = !s->has_header ? usp_compose(call, "V%zu", i + 1)
                  : i < shift    ? ""
                                 : usp_spelling(&t->words, usp_row_cells(t, header)[i - shift]);
  return call->status;
}

USP_LOCAL const char *usp_text_at(const usp_cell_table *t, size_t row, size_t column) {
  return column < usp_row_width(t, row) ? usp_spelling(&t->words, usp_row_cells(t, row)[column])
                                        : "";
}

/* Where the header has gaps or repeats, the row under or over it may hold the rest of the names. */
USP_COLD usp_status usp_complete_names(usp_call *call, usp_worksheet *s, size_t header) {
  const usp_cell_table *t = &s->table;
  const bool below = s->first_row > header + 1;
  const size_t upper = below ? header : header - 1;
  if ((below || (header > 0 && usp_row_width(t, upper) == s->n_columns)) &&
      usp_lacks_names(call, USP_VALUE(usp_list){s->names, s->n_columns})) {
    usp_list rows[2] = {{NULL, 0}, {NULL, 0}};
    for (size_t i = 0; i < 2 * s->n_columns; i++)
      usp_append(call, rows + i % 2, usp_text_at(t, upper + i % 2, i / 2));
    s->names = usp_join_headers(call, rows[0], rows[1]).at;
  }
  USP_TRY(call->status);
  return usp_number_repeated_names(call, USP_VALUE(usp_list){s->names, s->n_columns}, t->path);
}

USP_LOCAL bool usp_is_all_empty(const uint32_t *cells, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (cells[i] != USP_EMPTY_WORD) return false;
  return true;
}

/* The column of that name, in any case, or USP_NONE. */
USP_LOCAL size_t usp_find_column(const usp_worksheet *s, const char *name) {
  for (size_t i = 0; i < s->n_columns; i++)
    if (strcmp(s->names[i], name) == 0) return i;
  return usp_find_word(name, s->names, s->n_columns);
}

/* A spreadsheet's row of column totals or means: a label that says so, and a number above 1 or not
   whole. */
USP_LOCAL bool usp_is_totals(const usp_worksheet *s, size_t row) {
  static const char *const labels[] = {"total",
                                       "totals",
                                       "grand total",
                                       "sum",
                                       "mean",
                                       "means",
                                       "median",
                                       "sd",
                                       "count",
                                       "avg",
                                       "average",
                                       "averages",
                                       "overall average",
                                       "group average",
                                       "class average"};
  const uint32_t *cells = usp_row_cells(&s->table, row);
  bool labelled = false, beyond = false;
  for (size_t i = 0; i < usp_row_width(&s->table, row); i++) {
    labelled = labelled || usp_find_word(usp_spelling(&s->table.words, cells[i]), labels,
                                         USP_COUNT(labels)) != USP_NONE;
    beyond = beyond || s->meanings[cells[i]] == USP_CELL_DECIMAL || s->codes[cells[i]] > 1;
  }
  return labelled && beyond && usp_find_column(s, "resp") == USP_NONE; /* not a long file's item */
}

USP_LOCAL bool usp_is_note(const usp_worksheet *s, size_t row) {
  return s->n_columns > 1 && usp_row_width(&s->table, row) == 1 &&
         s->meanings[usp_row_cells(&s->table, row)[0]] == USP_CELL_OTHER;
}

/* A ragged row is an error, because there is no telling which of its cells is which. */
USP_LOCAL usp_status usp_check_lengths(usp_call *call, void *job, usp_part p) {
  const usp_worksheet *s = (const usp_worksheet *)job;
  const usp_cell_table *t = &s->table;
  for (size_t r = s->first_row + p.from; r < s->first_row + p.to; r++) {
    const size_t n = usp_row_width(t, r);
    if (n == s->n_columns ||
        (n > s->n_columns &&
         usp_is_all_empty(usp_row_cells(t, r) + s->n_columns, n - s->n_columns)))
      continue;
    return USP_REFUSE(
        call, "%s, line %u has %zu cells where %s %zu; %s", t->path, (unsigned)t->rows[r].line, n,
        s->has_header ? "the header has" : "other lines have", s->n_columns,
        t->separator == ' '
            ? "between spaces a missing answer needs a code, such as NA"
            : "mend the line, or if the separator was misjudged name it with --separator");
  }
  return call->status;
}

/* Notes under the table are a cell of text on a line of their own. */
USP_COLD usp_status usp_check_body(usp_call *call, usp_worksheet *s) {
  const usp_cell_table *t = &s->table;
  size_t end = t->n_rows;
  for (; end > s->first_row + 1 && (usp_is_note(s, end - 1) || usp_is_totals(s, end - 1)); end--) {
    usp_skip_row(call, s, end - 1, usp_is_note(s, end - 1) ? "a note" : "totals");
    usp_caution(call, "%s, %s is left out", t->path, s->skipped.at[s->skipped.n - 1]);
  }
  s->n_rows = end - s->first_row;
  if (s->n_rows == 0) return USP_REFUSE(call, "%s has a header and no rows", t->path);
  return usp_run_parts(call, usp_divide(call, s->n_rows, 1), usp_check_lengths, s);
}

USP_LOCAL size_t usp_usual_width(const usp_cell_table *t) {
  size_t lengths[USP_SAMPLED_ROWS], n = usp_min(t->n_rows, USP_SAMPLED_ROWS), frequency;
  for (size_t r = 0; r < n; r++) lengths[r] = usp_row_width(t, r);
  return usp_commonest(lengths, n, &frequency);
}

typedef struct usp_glossary {
  const usp_worksheet *sheet;
  const usp_dialect *dialect;
} usp_glossary;

USP_LOCAL usp_status usp_interpret_words(usp_call *call, void *job, usp_part p) {
  const usp_glossary *g = (const usp_glossary *)job;
  const usp_worksheet *s = g->sheet;
  for (uint32_t word = (uint32_t)p.from; word < p.to; word++)
    s->meanings[word] =
        usp_interpret(call, usp_spelling(&s->table.words, word), g->dialect, s->codes + word);
  return call->status;
}

USP_COLD usp_cell_table usp_cut_any(usp_call *call, usp_source t, const usp_dialect *d) {
  if (t.arrays) return usp_table_of_columns(call, &t, d);
  if (usp_decode_text(call, &t)) return USP_EMPTY(usp_cell_table);
  if (d->positions) return usp_cut_fixed(call, t, d->positions);
  if (d->is_transposed) return usp_turn_table(call, usp_cut_table(call, t, d->separator));
  if (!d->is_data) return usp_cut_table(call, t, d->separator);
  if (d->separator) return usp_unfold_three_lines(call, usp_cut_table(call, t, d->separator));
  if (usp_starts_as_json(&t)) return usp_cut_records(call, t, d->wanted);
  const char *guess = d->header == USP_WITH_HEADER ? NULL : usp_guess_positions(call, &t);
  if (call->status) return USP_EMPTY(usp_cell_table);
  if (!guess) return usp_unfold_three_lines(call, usp_cut_table(call, t, 0));
  usp_caution(call, "%s is read as having a character for each answer, as with --columns %.120s",
              t.path, guess);
  return usp_cut_fixed(call, t, guess);
}

/* For a layout that names its columns itself. */
USP_COLD usp_worksheet usp_take_as_it_is(usp_call *call, usp_worksheet s, const usp_dialect *d) {
  s.names = s.table.names.at;
  s.n_columns = s.table.names.n;
  s.has_header = s.table.are_given;
  s.first_row = !s.has_header && d->header == USP_WITH_HEADER;
  if (s.table.n_rows <= s.first_row)
    return USP_REFUSE(call, "%s is empty", s.table.path), USP_EMPTY(usp_worksheet);
  s.n_rows = s.table.n_rows - s.first_row;
  return s;
}

USP_COLD usp_worksheet usp_shape_sheet(usp_call *call, usp_source t, const usp_dialect *d) {
  if (call->status) return USP_EMPTY(usp_worksheet);
  usp_worksheet s = USP_EMPTY(usp_worksheet);
  s.table = usp_cut_any(call, t, d);
  if (call->status) return USP_EMPTY(usp_worksheet);
  const usp_words *w = &s.table.words;
  s.meanings = USP_NEW(call, usp_meaning, w->n);
  s.codes = USP_NEW(call, int, w->n);
  usp_glossary g = {&s, d};
  if (call->status) return USP_EMPTY(usp_worksheet);
  if (usp_run_parts(call, usp_divide(call, w->n, 100), usp_interpret_words, &g))
    return USP_EMPTY(usp_worksheet);
  if (s.table.names.n) return usp_take_as_it_is(call, s, d);
  s.n_columns = usp_usual_width(&s.table);
  while (s.first_row < usp_min(s.table.n_rows, 100) && usp_is_title(&s, s.first_row)) {
    if (!usp_is_all_empty(usp_row_cells(&s.table, s.first_row),
                          usp_row_width(&s.table, s.first_row)))
      usp_skip_row(call, &s, s.first_row, "a title");
    s.first_row++;
  }
  if (s.first_row == s.table.n_rows)
    return USP_REFUSE(call, "%s is empty", t.path), USP_EMPTY(usp_worksheet);
  const size_t header = s.first_row;
  s.has_header = d->header == USP_DETECT_HEADER ? usp_is_header(call, &s, header)
                                                : d->header == USP_WITH_HEADER;
  s.first_row += s.has_header;
  if (call->status) return USP_EMPTY(usp_worksheet);
  if (s.has_header) usp_skip_further_headers(call, &s);
  else if (s.skipped.n == 0) s.first_row = 0; /* empty rows at the top are persons too */
  if (usp_name_columns(call, &s, header)) return USP_EMPTY(usp_worksheet);
  if (s.has_header && d->is_data) usp_complete_names(call, &s, header);
  if (call->status) return USP_EMPTY(usp_worksheet);
  usp_check_body(call, &s);
  return s;
}

/* Parts of the body, with enough rows in each that it can afford some memory for every column. */
USP_COLD usp_parts usp_divide_rows(usp_call *call, const usp_worksheet *s) {
  return usp_divide(call, s->n_rows, usp_min(s->n_columns, 1000));
}

USP_LOCAL const char *usp_cell_text(const usp_worksheet *s, size_t row, size_t column) {
  return usp_spelling(&s->table.words, usp_cell(s, row, column));
}

USP_LOCAL unsigned usp_line_of(const usp_worksheet *s, size_t row) {
  return s->table.rows[s->first_row + row].line;
}

/* "data.csv, line 7, column 3 (Q2)". */
USP_COLD const char *usp_cell_place(usp_call *call, const usp_worksheet *s, size_t row,
                                    size_t column) {
  const char *name =
      s->has_header && *s->names[column] ? usp_compose(call, " (%.60s)", s->names[column]) : "";
  if (s->table.turned_at)
    return usp_compose(call, "%s, line %zu%s, column %u", s->table.path,
                       s->table.turned_at + column, name, usp_line_of(s, row));
  return usp_compose(call, "%s, line %u, column %zu%s", s->table.path, usp_line_of(s, row),
                     column + 1, name);
}

/* The columns that a list names, in which * stands for any text. A name that is no pattern stays as
   it is. `flag` is for the message if a pattern matches nothing. */
USP_COLD usp_list usp_expand_columns(usp_call *call, const usp_worksheet *s, usp_list names,
                                     const char *flag) {
  return usp_expand_names(call, names, USP_VALUE(usp_list){s->names, s->n_columns},
                          usp_compose(call, "%s has no column", s->table.path), flag);
}

USP_LOCAL bool usp_is_empty_column(const usp_worksheet *s, size_t column) {
  for (size_t row = 0; row < s->n_rows; row++)
    if (usp_cell(s, row, column) != USP_EMPTY_WORD) return false;
  return true;
}

USP_LOCAL bool usp_is_empty_row(const usp_worksheet *s, size_t row) {
  return usp_is_all_empty(usp_row_cells(&s->table, s->first_row + row), s->n_columns);
}

/* Names each column that is not `used`, unless it is empty. */
USP_COLD void usp_warn_of_unused_columns(usp_call *call, const usp_worksheet *s, const bool *used) {
  usp_list names = {NULL, 0};
  for (size_t c = 0; c < s->n_columns; c++)
    if (!used[c] && !usp_is_empty_column(s, c))
      usp_append(call, &names, *s->names[c] ? s->names[c] : usp_compose(call, "column %zu", c + 1));
  if (names.n)
    usp_caution(call, "%s has columns that are not understood, and are left out: %s", s->table.path,
                usp_join(call, names, names.n));
}

/* The same, for a file whose columns can only have these names, separated by commas. */
USP_COLD void usp_warn_of_other_columns(usp_call *call, const usp_worksheet *s, const char *names) {
  const usp_list known = usp_split(call, names, ',');
  bool *used = USP_NEW(call, bool, s->n_columns);
  if (call->status) return;
  for (size_t i = 0; i < known.n; i++)
    if (usp_find_column(s, known.at[i]) != USP_NONE) used[usp_find_column(s, known.at[i])] = true;
  usp_warn_of_unused_columns(call, s, used);
}

/* How many different cells the column has in its first rows, apart from the missing ones. */
USP_LOCAL size_t usp_count_distinct_words(usp_call *call, const usp_worksheet *s, size_t column,
                                          size_t n_rows) {
  size_t n_slots = 16, n = 0;
  while (n_slots < 2 * n_rows) n_slots *= 2;
  uint32_t *slots = USP_NEW(call, uint32_t, n_slots);
  if (call->status) return 0;
  for (size_t row = 0; row < n_rows; row++) {
    const uint32_t word = usp_cell(s, row, column);
    size_t slot = (size_t)(word * UINT64_C(0x9e3779b97f4a7c15) >> 32) & (n_slots - 1);
    while (slots[slot] && slots[slot] != word) slot = (slot + 1) & (n_slots - 1);
    n += slots[slot] != word && s->meanings[word] != USP_CELL_MISSING;
    slots[slot] = word;
  }
  usp_discard(call, slots);
  return n;
}

/* Frees the cells and rows, which are most of its memory. */
USP_COLD void usp_release_cells(usp_call *call, usp_worksheet *s) {
  usp_discard(call, s->table.cells);
  usp_discard(call, s->table.rows);
  s->table.cells = NULL;
  s->table.rows = NULL;
}
