#include "sheet.h"
#include "../text/names.h"
#include "fixed.h"
#include "layouts.h"
#include "records.h"
#include "separator.h"
#include <string.h>

#define SAMPLED_ROWS 300

/* What a row looks like beside the rows below it. */
typedef struct likeness {
  size_t n_filled;
  size_t n_text;
  size_t n_over_codes; /* text at the top of a column of codes */
  size_t n_novel;      /* cells that do not recur in their column */
  size_t n_numbers;
  bool counts_up; /* its numbers are 0, 1, 2, ... or 1, 2, 3, ... */
  bool increases;
} likeness;

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

static bool is_code(meaning m) { return m != MISSING && m != OTHER; }

/* Adds to the likeness how a cell compares with its column below. */
static void compare_with_column(const sheet *s, size_t row, size_t column, uint32_t word,
                                likeness *l) {
  const table *t = &s->table;
  size_t n_codes = 0, n_text = 0;
  bool recurs = false;
  for (size_t r = row + 1; r < least(t->n_rows, row + SAMPLED_ROWS) &&
                           n_codes < (s->meanings[word] == OTHER ? 20 : SAMPLED_ROWS);
       r++) {
    if (column >= row_length(t, r)) continue;
    const uint32_t below = row_cells(t, r)[column];
    n_codes += is_code(s->meanings[below]);
    n_text += s->meanings[below] == OTHER;
    recurs = recurs || below == word ||
             (s->meanings[word] == WHOLE && s->codes[below] == s->codes[word]);
  }
  l->n_over_codes += s->meanings[word] == OTHER && n_codes > n_text;
  l->n_novel += !recurs;
}

static likeness look_at(const sheet *s, size_t row) {
  const size_t n = row_length(&s->table, row), shift = n + 1 == s->n_columns;
  likeness l = {.counts_up = true, .increases = true};
  long long last = 0;
  for (size_t i = 0; i < n; i++) {
    const uint32_t word = row_cells(&s->table, row)[i];
    if (s->meanings[word] == MISSING) continue;
    l.n_filled++;
    const bool letter = word < SHORT_WORDS; /* f, t, n and y can be names too */
    l.n_text += s->meanings[word] == OTHER || (letter && s->meanings[word] == LOGICAL);
    compare_with_column(s, row, i + shift, word, &l);
    if (s->meanings[word] != WHOLE) continue;
    const int code = s->codes[word];
    l.counts_up = l.counts_up && (l.n_numbers ? code == last + 1 : code == 0 || code == 1);
    l.increases = l.increases && (l.n_numbers == 0 || code > last);
    l.n_numbers++;
    last = code;
  }
  return l;
}

static bool heads_codes(likeness l) {
  return l.n_over_codes > 0 && 2 * l.n_over_codes >= l.n_filled - (l.n_text - l.n_over_codes);
}

/* A title is some text that is much shorter than the rows, or that a fuller header follows. */
static bool is_title(const sheet *s, size_t row) {
  const table *t = &s->table;
  const likeness l = look_at(s, row);
  if (l.n_filled == 0) return row_cells(t, row)[0] == EMPTY_WORD;
  if (l.n_text == 0 || row + 1 == t->n_rows) return false;
  if (row_length(t, row) + 1 < s->n_columns) return true;
  size_t below = row + 1;
  while (below + 1 < t->n_rows && below < row + 20 &&
         2 * look_at(s, below).n_filled <= s->n_columns && look_at(s, below).n_numbers <= 1)
    below++;
  const likeness next = look_at(s, below);
  const bool header_follows = next.n_filled > l.n_filled &&
                              (heads_codes(next) || next.n_text == next.n_filled) &&
                              2 * next.n_novel > next.n_filled;
  const bool sparse = s->n_columns > 2 && (l.n_filled == 1 || 2 * l.n_filled < s->n_columns) &&
                      l.n_text == l.n_filled;
  return (header_follows &&
          (row_length(t, row) != s->n_columns || 2 * l.n_filled <= s->n_columns + 1)) ||
         (sparse && l.n_over_codes > 0 && l.n_filled == 1);
}

static bool is_header(const sheet *s, size_t row) {
  const likeness l = look_at(s, row);
  const bool numbered = l.counts_up && l.n_numbers >= 3, novel = 2 * l.n_novel > l.n_filled;
  if (heads_codes(l) || (numbered && l.n_novel > 0)) return true;
  if (novel && (l.n_text == l.n_filled || (l.increases && l.n_numbers >= 3))) return true;
  if (l.n_over_codes == 0 && !numbered) return false;
  fail(BAD_INPUT,
       "%s, line %u: this could be a header or a row of answers; say which with --header yes or "
       "--header no",
       s->table.path, (unsigned)s->table.rows[row].line);
}

static bool starts_with_import_id(const sheet *s, size_t row) {
  const table *t = &s->table;
  return row < t->n_rows && strstr(spelling(&t->words, row_cells(t, row)[0]), "\"ImportId\"");
}

static void skip_row(sheet *s, size_t row, const char *what) {
  append(&s->skipped, format("line %u (%s)", (unsigned)s->table.rows[row].line, what));
}

/* Qualtrics and others put the wording of the questions under their names. */
static void skip_further_headers(sheet *s) {
  const size_t n_marked =
      starts_with_import_id(s, s->first_row + 1) ? 2 : starts_with_import_id(s, s->first_row);
  for (size_t i = 0; i < 2 && s->first_row + 1 < s->table.n_rows; i++) {
    const likeness l = look_at(s, s->first_row);
    const bool wording = l.n_text == l.n_filled && l.n_over_codes >= 2 && l.n_novel == l.n_filled;
    const char *first = spelling(&s->table.words, row_cells(&s->table, s->first_row)[0]);
    if (i >= n_marked && !wording && !same_word(first, "points possible")) return;
    skip_row(s, s->first_row++, "a further header");
  }
}

/* A header that is one short lacks the name of R's row names, unless every row ends in
   a separator. */
static void name_columns(sheet *s, size_t header) {
  const table *t = &s->table;
  const size_t n = s->has_header ? row_length(t, header) : 0;
  size_t shift = 0;
  for (size_t r = s->first_row; n + 1 == s->n_columns && s->has_header && r < t->n_rows && !shift;
       r++)
    shift = row_length(t, r) == s->n_columns && row_cells(t, r)[n] != EMPTY_WORD;
  if (s->has_header && !shift && n + 1 == s->n_columns) s->n_columns = n;
  for (size_t i = s->n_columns; i < n; i++)
    if (row_cells(t, header)[i] != EMPTY_WORD) s->n_columns = i + 1;
  if (s->has_header && n + shift < s->n_columns) s->n_columns = n;
  s->names = allocate(s->n_columns, sizeof *s->names);
  for (size_t i = 0; i < s->n_columns; i++)
    s->names[i] = !s->has_header ? format("V%zu", i + 1)
                  : i < shift    ? ""
                                 : spelling(&t->words, row_cells(t, header)[i - shift]);
}

static const char *text_at(const table *t, size_t row, size_t column) {
  return column < row_length(t, row) ? spelling(&t->words, row_cells(t, row)[column]) : "";
}

/* Where the header has gaps or repeats, the row under or over it may hold the rest of the names. */
static void complete_names(sheet *s, size_t header) {
  const table *t = &s->table;
  const bool below = s->first_row > header + 1;
  const size_t upper = below ? header : header - 1;
  if ((below || (header > 0 && row_length(t, upper) == s->n_columns)) &&
      lacks_names((list){s->names, s->n_columns})) {
    list rows[2] = {{NULL, 0}, {NULL, 0}};
    for (size_t i = 0; i < 2 * s->n_columns; i++)
      append(rows + i % 2, text_at(t, upper + i % 2, i / 2));
    s->names = join_headers(rows[0], rows[1]).at;
  }
  number_repeated_names((list){s->names, s->n_columns}, t->path);
}

static bool is_all_empty(const uint32_t *cells, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (cells[i] != EMPTY_WORD) return false;
  return true;
}

/* A spreadsheet's row of column totals or means: a label that says so, and a number above 1 or not
   whole. */
static bool is_totals(const sheet *s, size_t row) {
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
  const uint32_t *cells = row_cells(&s->table, row);
  bool labelled = false, beyond = false;
  for (size_t i = 0; i < row_length(&s->table, row); i++) {
    labelled =
        labelled || find_word(spelling(&s->table.words, cells[i]), labels, COUNT(labels)) != NONE;
    beyond = beyond || s->meanings[cells[i]] == DECIMAL || s->codes[cells[i]] > 1;
  }
  return labelled && beyond && find_column(s, "resp") == NONE; /* not a long file's item */
}

static bool is_note(const sheet *s, size_t row) {
  return s->n_columns > 1 && row_length(&s->table, row) == 1 &&
         s->meanings[row_cells(&s->table, row)[0]] == OTHER;
}

/* A ragged row is an error, because there is no telling which of its cells is which. */
static void check_lengths(void *job, part p) {
  const sheet *s = job;
  const table *t = &s->table;
  for (size_t r = s->first_row + p.from; r < s->first_row + p.to; r++) {
    const size_t n = row_length(t, r);
    if (n == s->n_columns ||
        (n > s->n_columns && is_all_empty(row_cells(t, r) + s->n_columns, n - s->n_columns)))
      continue;
    fail(BAD_INPUT, "%s, line %u has %zu cells where %s %zu; %s", t->path,
         (unsigned)t->rows[r].line, n, s->has_header ? "the header has" : "other lines have",
         s->n_columns,
         t->separator == ' '
             ? "between spaces a missing answer needs a code, such as NA"
             : "mend the line, or if the separator was misjudged name it with --separator");
  }
}

/* Notes under the table are a cell of text on a line of their own. */
static void check_body(sheet *s) {
  const table *t = &s->table;
  size_t end = t->n_rows;
  for (; end > s->first_row + 1 && (is_note(s, end - 1) || is_totals(s, end - 1)); end--) {
    skip_row(s, end - 1, is_note(s, end - 1) ? "a note" : "totals");
    warn("%s, %s is left out", t->path, s->skipped.at[s->skipped.n - 1]);
  }
  s->n_rows = end - s->first_row;
  if (s->n_rows == 0) fail(BAD_INPUT, "%s has a header and no rows", t->path);
  run_parts(divide(s->n_rows, 1), check_lengths, s);
}

static size_t usual_width(const table *t) {
  size_t lengths[SAMPLED_ROWS], n = least(t->n_rows, SAMPLED_ROWS), frequency;
  for (size_t r = 0; r < n; r++) lengths[r] = row_length(t, r);
  return commonest(lengths, n, &frequency);
}

typedef struct glossary {
  const sheet *sheet;
  const dialect *dialect;
} glossary;

static void interpret_words(void *job, part p) {
  const glossary *g = job;
  const sheet *s = g->sheet;
  for (uint32_t word = (uint32_t)p.from; word < p.to; word++)
    s->meanings[word] = interpret(spelling(&s->table.words, word), g->dialect, s->codes + word);
}

static table cut_any(source t, const dialect *d) {
  decode(&t);
  if (d->positions) return cut_fixed(t, d->positions);
  if (d->is_transposed) return transpose(cut_table(t, d->separator));
  if (!d->is_data) return cut_table(t, d->separator);
  if (d->separator) return unfold_three_lines(cut_table(t, d->separator));
  if (starts_as_json(&t)) return cut_records(t, d->wanted);
  const char *guess = d->header == WITH_HEADER ? NULL : guess_positions(&t);
  if (!guess) return unfold_three_lines(cut_table(t, 0));
  warn("%s is read as having a character for each answer, as with --columns %.120s", t.path, guess);
  return cut_fixed(t, guess);
}

/* For a layout that names its columns itself. */
static sheet take_as_it_is(sheet s, const dialect *d) {
  s.names = s.table.names.at;
  s.n_columns = s.table.names.n;
  s.has_header = s.table.are_given;
  s.first_row = !s.has_header && d->header == WITH_HEADER;
  if (s.table.n_rows <= s.first_row) fail(BAD_INPUT, "%s is empty", s.table.path);
  s.n_rows = s.table.n_rows - s.first_row;
  return s;
}

sheet shape_sheet(source t, const dialect *d) {
  sheet s = {.table = cut_any(t, d)};
  const words *w = &s.table.words;
  s.meanings = allocate(w->n, sizeof *s.meanings);
  s.codes = allocate(w->n, sizeof *s.codes);
  run_parts(divide(w->n, 100), interpret_words, &(glossary){&s, d});
  if (s.table.names.n) return take_as_it_is(s, d);
  s.n_columns = usual_width(&s.table);
  while (s.first_row < least(s.table.n_rows, 100) && is_title(&s, s.first_row)) {
    if (!is_all_empty(row_cells(&s.table, s.first_row), row_length(&s.table, s.first_row)))
      skip_row(&s, s.first_row, "a title");
    s.first_row++;
  }
  if (s.first_row == s.table.n_rows) fail(BAD_INPUT, "%s is empty", t.path);
  const size_t header = s.first_row;
  s.has_header = d->header == DETECT_HEADER ? is_header(&s, header) : d->header == WITH_HEADER;
  s.first_row += s.has_header;
  if (s.has_header) skip_further_headers(&s);
  else if (s.skipped.n == 0) s.first_row = 0; /* empty rows at the top are persons too */
  name_columns(&s, header);
  if (s.has_header && d->is_data) complete_names(&s, header);
  check_body(&s);
  return s;
}

parts divide_rows(const sheet *s) { return divide(s->n_rows, least(s->n_columns, 1000)); }

const char *cell_text(const sheet *s, size_t row, size_t column) {
  return spelling(&s->table.words, cell(s, row, column));
}

unsigned line_of(const sheet *s, size_t row) { return s->table.rows[s->first_row + row].line; }

const char *place(const sheet *s, size_t row, size_t column) {
  const char *name = s->has_header && *s->names[column] ? format(" (%.60s)", s->names[column]) : "";
  if (s->table.turned_at)
    return format("%s, line %zu%s, column %u", s->table.path, s->table.turned_at + column, name,
                  line_of(s, row));
  return format("%s, line %u, column %zu%s", s->table.path, line_of(s, row), column + 1, name);
}

size_t find_column(const sheet *s, const char *name) {
  for (size_t i = 0; i < s->n_columns; i++)
    if (strcmp(s->names[i], name) == 0) return i;
  return find_word(name, s->names, s->n_columns);
}

list expand_columns(const sheet *s, list names, const char *flag) {
  return expand_names(names, (list){s->names, s->n_columns},
                      format("%s has no column", s->table.path), flag);
}

static bool is_empty_column(const sheet *s, size_t column) {
  for (size_t row = 0; row < s->n_rows; row++)
    if (cell(s, row, column) != EMPTY_WORD) return false;
  return true;
}

bool is_empty_row(const sheet *s, size_t row) {
  return is_all_empty(row_cells(&s->table, s->first_row + row), s->n_columns);
}

void warn_of_unused_columns(const sheet *s, const bool *used) {
  list names = {NULL, 0};
  for (size_t c = 0; c < s->n_columns; c++)
    if (!used[c] && !is_empty_column(s, c))
      append(&names, *s->names[c] ? s->names[c] : format("column %zu", c + 1));
  if (names.n)
    warn("%s has columns that are not understood, and are left out: %s", s->table.path,
         join(names, names.n));
}

void warn_of_other_columns(const sheet *s, const char *names) {
  const list known = split(names, ',');
  bool *used = allocate(s->n_columns, sizeof *used);
  for (size_t i = 0; i < known.n; i++)
    if (find_column(s, known.at[i]) != NONE) used[find_column(s, known.at[i])] = true;
  warn_of_unused_columns(s, used);
}

size_t count_distinct_words(const sheet *s, size_t column, size_t n_rows) {
  size_t n_slots = 16, n = 0;
  while (n_slots < 2 * n_rows) n_slots *= 2;
  uint32_t *slots = allocate(n_slots, sizeof *slots);
  for (size_t row = 0; row < n_rows; row++) {
    const uint32_t word = cell(s, row, column);
    size_t slot = (size_t)(word * UINT64_C(0x9e3779b97f4a7c15) >> 32) & (n_slots - 1);
    while (slots[slot] && slots[slot] != word) slot = (slot + 1) & (n_slots - 1);
    n += slots[slot] != word && s->meanings[word] != MISSING;
    slots[slot] = word;
  }
  release(slots);
  return n;
}

void release_cells(sheet *s) {
  release(s->table.cells);
  release(s->table.rows);
  s->table.cells = NULL;
  s->table.rows = NULL;
}
