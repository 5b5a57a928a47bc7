/* Whether a file has a row for each answer, and which of its columns are which.

   By its shape a log has two columns whose values recur, but seldom together, and few others that
   could be answers. A wide file may have such a pair too, as schools and pupils' numbers are, so
   the shape alone is only cause to ask. */
#include "../text/names.h"
#include "../text/vocabulary.h"
#include "reader.h"
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SAMPLED_ROWS 20000
#define MOST_COLUMNS 64 /* in a log that its names do not give away */
#define MOST_ANSWER_COLUMNS 6
#define LEAST_TEST 4  /* so many with as many values are items */
#define FEW_VALUES 12 /* as an answer has */

typedef struct shape {
  const sheet *sheet;
  size_t n_rows;
  size_t n_values[MOST_COLUMNS];
  size_t n_answer_columns;
} shape;

static size_t first_named(const sheet *s, bool (*names)(const char *)) {
  for (size_t c = 0; c < s->n_columns && s->has_header; c++)
    if (names(s->names[c])) return c;
  return NONE;
}

static size_t any_column(const sheet *s, const char *names) {
  const list options = split(s->has_header ? names : NULL, ' ');
  size_t column = NONE;
  for (size_t i = 0; i < options.n && column == NONE; i++) column = find_column(s, options.at[i]);
  return column;
}

static bool recurs(const sheet *s, size_t column) {
  return 3 * count_distinct_words(s, column, s->n_rows) <= 2 * s->n_rows;
}

/* A log's column "id" may number its rows, so one whose values recur comes first. */
static size_t find_person(const sheet *s, size_t item) {
  size_t best = NONE, best_rank = 0;
  for (size_t c = 0; c < s->n_columns; c++) {
    const char *name = s->names[c];
    const bool sure = names_an_id(name);
    if (c == item || !(sure || names_a_taker(name))) continue;
    const size_t rank =
        1 + (size_t)same_word(name, "id") + 2 * (size_t)sure + (recurs(s, c) ? 4U : 0);
    if (rank > best_rank) best = c, best_rank = rank;
  }
  return best;
}

static shape shape_of(const sheet *s) {
  shape found = {s, s->n_rows < SAMPLED_ROWS ? s->n_rows : SAMPLED_ROWS, {0}, 0};
  for (size_t c = 0; c < s->n_columns && found.n_answer_columns <= MOST_ANSWER_COLUMNS + 2; c++) {
    found.n_values[c] = count_distinct_words(s, c, found.n_rows);
    found.n_answer_columns += found.n_values[c] > 1 && found.n_values[c] <= FEW_VALUES;
    if (s->meanings[cell(s, 0, c)] == DECIMAL || names_a_covariate(s->names[c]))
      found.n_values[c] = 0;
  }
  return found;
}

static int by_value(const void *a, const void *b) {
  return (*(const uint64_t *)a > *(const uint64_t *)b) -
         (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* How many rows repeat an earlier one in column a and, `shift` rows on, in column b. */
static size_t count_repeats(const shape *h, size_t a, size_t b, size_t shift) {
  uint64_t *pairs = allocate(h->n_rows, sizeof *pairs);
  size_t n = 0;
  for (size_t row = 0; row < h->n_rows; row++)
    pairs[row] = (uint64_t)cell(h->sheet, row, a) << 32 |
                 cell(h->sheet, (row + row * shift % h->n_rows) % h->n_rows, b);
  qsort(pairs, h->n_rows, sizeof *pairs, by_value);
  for (size_t row = 1; row < h->n_rows; row++) n += pairs[row] == pairs[row - 1];
  release(pairs);
  return n;
}

static bool comes_in_runs(const shape *h, size_t column) {
  size_t n_runs = 1;
  for (size_t row = 1; row < h->n_rows; row++)
    n_runs += cell(h->sheet, row, column) != cell(h->sheet, row - 1, column);
  return 2 * n_runs <= h->n_rows && h->n_values[column] > FEW_VALUES;
}

static size_t count_columns_with(const shape *h, size_t n_values) {
  size_t n = 0;
  for (size_t c = 0; c < h->sheet->n_columns; c++) n += h->n_values[c] == n_values;
  return n;
}

static bool may_label(const shape *h, size_t c) {
  return h->n_values[c] >= 3 && 3 * h->n_values[c] <= 2 * h->n_rows;
}

/* Whether a and b could be the persons and items of a log. Pairs that repeat far less than those of
   unrelated rows do are a sign; so are runs, a telling name, and a lack of anything else to fit. */
static bool could_be_log(const shape *h, size_t a, size_t b) {
  const bool named = names_an_id(h->sheet->names[a]) || names_a_taker(h->sheet->names[a]);
  const bool few = h->n_values[b] <= FEW_VALUES;
  if (!may_label(h, a) || !may_label(h, b) ||
      h->n_answer_columns > MOST_ANSWER_COLUMNS + (size_t)few ||
      !(named || h->n_values[a] > FEW_VALUES))
    return false;
  const size_t n_repeats = count_repeats(h, a, b, 0);
  if (h->n_answer_columns <= 2 + (size_t)few &&
      (!few || count_columns_with(h, h->n_values[b]) == 1))
    return true;
  if (4 * n_repeats + 10 <= count_repeats(h, a, b, 7918)) return true;
  return !few && 2 * n_repeats <= h->n_rows &&
         (named || comes_in_runs(h, a) || comes_in_runs(h, b));
}

static const char *quoted_name(const sheet *s, size_t column) {
  return column == NONE      ? "ANSWER"
         : *s->names[column] ? s->names[column]
                             : format("%zu", column + 1);
}

NORETURN static void ask_for_columns(const shape *h, size_t a, size_t b) {
  const sheet *s = h->sheet;
  size_t answer = first_named(s, names_a_verdict);
  for (size_t c = 0; c < s->n_columns && answer == NONE; c++)
    if (c != a && c != b && h->n_values[c] > 1 && h->n_values[c] <= FEW_VALUES) answer = c;
  fail(BAD_INPUT,
       "%s looks like a log, with a row for each answer; name its columns, as in --long "
       "'%.40s,%.40s,%.40s', or if it has a row for each person name the items with --items",
       s->table.path, quoted_name(s, a), quoted_name(s, b), quoted_name(s, answer));
}

static void refuse_unnamed_log(const sheet *s) {
  if (s->n_columns > MOST_COLUMNS || s->n_columns < 3) return;
  const shape h = shape_of(s);
  size_t n_tried = 0;
  for (size_t n_values = 2; n_values <= FEW_VALUES; n_values++)
    if (count_columns_with(&h, n_values) >= LEAST_TEST) return;
  for (size_t a = 0; a < s->n_columns; a++)
    for (size_t b = 0; b < s->n_columns && n_tried < MOST_COLUMNS && may_label(&h, a); b++) {
      n_tried += h.n_values[a] > FEW_VALUES && may_label(&h, b);
      if (a != b && could_be_log(&h, a, b)) ask_for_columns(&h, a, b);
    }
}

/* A name, or for a column that has none its number. */
static size_t long_column(const sheet *s, const char *name) {
  double number;
  const bool numbered = find_column(s, name) == NONE && parse_number(name, &number) &&
                        number >= 1 && number <= (double)s->n_columns && number == floor(number);
  return numbered ? (size_t)number - 1 : named_column(s, name, "--long");
}

static void take_long_columns(reader *r, list names) {
  size_t *const columns[] = {&r->id_column, &r->item_column, &r->answer_column, &r->order_column};
  for (size_t i = 0; i < names.n && i < COUNT(columns); i++) {
    *columns[i] = long_column(&r->sheet, names.at[i]);
    for (size_t k = 0; k < i; k++)
      if (*columns[k] == *columns[i])
        fail(BAD_USAGE, "--long names the column '%.60s' twice", names.at[i]);
  }
}

/* By the names that learning platforms use. An item's name must recur too, and so must a person's.
 */
static bool find_log_by_names(reader *r) {
  const sheet *s = &r->sheet;
  const size_t item = first_named(s, names_an_item), verdict = first_named(s, names_a_verdict);
  const size_t answer = verdict != NONE ? verdict : first_named(s, names_an_answer);
  if (item == NONE || answer == NONE) return false;
  const size_t person = r->id_column != NONE ? r->id_column : find_person(s, item);
  if (person == NONE || !recurs(s, person) || !recurs(s, item)) return false;
  if (verdict == NONE &&
      (s->n_columns > MOST_COLUMNS || shape_of(s).n_answer_columns > MOST_ANSWER_COLUMNS))
    return false;
  r->id_column = person;
  r->item_column = item;
  r->answer_column = answer;
  warn("%s is read as a log, as with --long '%.40s,%.40s,%.40s'", s->table.path, s->names[person],
       s->names[item], s->names[answer]);
  return true;
}

bool find_long_columns(reader *r) {
  const sheet *s = &r->sheet;
  const selection *wanted = r->selection;
  r->item_column = any_column(s, "item item_id itemid");
  r->answer_column = any_column(s, "resp response answer");
  r->order_column = NONE;
  take_long_columns(r, wanted->long_columns);
  if (r->item_column != NONE && r->answer_column != NONE) {
    if (r->id_column == NONE) r->id_column = find_person(s, r->item_column);
    if (r->id_column == NONE)
      fail(BAD_INPUT, "%s is a long file without an id column; name it with --id", r->survey.path);
    return true;
  }
  for (size_t i = 0; i < wanted->items.n && i < MOST_COLUMNS; i++)
    for (size_t c = 0; c < s->n_columns; c++)
      if (matches(wanted->items.at[i], s->names[c])) return false;
  if (find_log_by_names(r)) return true;
  refuse_unnamed_log(s);
  return false;
}
