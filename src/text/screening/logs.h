/* Whether a file has a row for each answer, and which of its columns are which.

   By its shape a log has two columns whose values recur, but seldom together, and few others that
   could be answers. A wide file may have such a pair too, as schools and pupils' numbers are, so
   the shape alone is only cause to ask. */
#pragma once
#include "reader.h"

#define USP_LOGS_SAMPLED_ROWS 20000
#define USP_MOST_COLUMNS 64 /* in a log that its names do not give away */
#define USP_MOST_ANSWER_COLUMNS 6
#define USP_LEAST_TEST 4  /* so many with as many values are items */
#define USP_FEW_VALUES 12 /* as an answer has */

typedef struct usp_log_shape {
  const usp_worksheet *sheet;
  size_t n_rows;
  size_t n_values[USP_MOST_COLUMNS];
  size_t n_answer_columns;
} usp_log_shape;

USP_LOCAL size_t usp_first_named(const usp_worksheet *s, bool (*names)(const char *)) {
  for (size_t c = 0; c < s->n_columns && s->has_header; c++)
    if (names(s->names[c])) return c;
  return USP_NONE;
}

USP_COLD size_t usp_any_column(usp_call *call, const usp_worksheet *s, const char *names) {
  const usp_list options = usp_split(call, s->has_header ? names : NULL, ' ');
  size_t column = USP_NONE;
  for (size_t i = 0; i < options.n && column == USP_NONE; i++)
    column = usp_find_column(s, options.at[i]);
  return column;
}

USP_COLD bool usp_recurs(usp_call *call, const usp_worksheet *s, size_t column) {
  return 3 * usp_count_distinct_words(call, s, column, s->n_rows) <= 2 * s->n_rows;
}

/* A log's column "id" may number its rows, so one whose values recur comes first. */
USP_COLD size_t usp_find_person(usp_call *call, const usp_worksheet *s, size_t item) {
  size_t best = USP_NONE, best_rank = 0;
  for (size_t c = 0; c < s->n_columns; c++) {
    const char *name = s->names[c];
    const bool sure = usp_names_an_id(name);
    if (c == item || !(sure || usp_names_a_taker(name))) continue;
    const size_t rank = 1 + (size_t)usp_same_word(name, "id") + 2 * (size_t)sure +
                        (usp_recurs(call, s, c) ? 4U : 0);
    if (call->status) return 0;
    if (rank > best_rank) best = c, best_rank = rank;
  }
  return best;
}

USP_COLD usp_log_shape usp_log_shape_of(usp_call *call, const usp_worksheet *s) {
  usp_log_shape found = {
      s, s->n_rows < USP_LOGS_SAMPLED_ROWS ? s->n_rows : USP_LOGS_SAMPLED_ROWS, {0}, 0};
  for (size_t c = 0; c < s->n_columns && found.n_answer_columns <= USP_MOST_ANSWER_COLUMNS + 2;
       c++) {
    found.n_values[c] = usp_count_distinct_words(call, s, c, found.n_rows);
    if (call->status) return USP_EMPTY(usp_log_shape);
    found.n_answer_columns += found.n_values[c] > 1 && found.n_values[c] <= USP_FEW_VALUES;
    if (s->meanings[usp_cell(s, 0, c)] == USP_CELL_DECIMAL || usp_names_a_covariate(s->names[c]))
      found.n_values[c] = 0;
  }
  return found;
}

USP_LOCAL int usp_by_value(const void *a, const void *b) {
  return (*(const uint64_t *)a > *(const uint64_t *)b) -
         (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* How many rows repeat an earlier one in column a and, `shift` rows on, in column b. */
USP_LOCAL size_t usp_count_repeats(usp_call *call, const usp_log_shape *h, size_t a, size_t b,
                                   size_t shift) {
  uint64_t *pairs = USP_NEW(call, uint64_t, h->n_rows);
  size_t n = 0;
  if (call->status) return 0;
  for (size_t row = 0; row < h->n_rows; row++)
    pairs[row] = (uint64_t)usp_cell(h->sheet, row, a) << 32 |
                 usp_cell(h->sheet, (row + row * shift % h->n_rows) % h->n_rows, b);
  usp_sort(pairs, h->n_rows, sizeof *pairs, usp_by_value);
  for (size_t row = 1; row < h->n_rows; row++) n += pairs[row] == pairs[row - 1];
  usp_discard(call, pairs);
  return n;
}

USP_LOCAL bool usp_comes_in_runs(const usp_log_shape *h, size_t column) {
  size_t n_runs = 1;
  for (size_t row = 1; row < h->n_rows; row++)
    n_runs += usp_cell(h->sheet, row, column) != usp_cell(h->sheet, row - 1, column);
  return 2 * n_runs <= h->n_rows && h->n_values[column] > USP_FEW_VALUES;
}

USP_LOCAL size_t usp_count_columns_with(const usp_log_shape *h, size_t n_values) {
  size_t n = 0;
  for (size_t c = 0; c < h->sheet->n_columns; c++) n += h->n_values[c] == n_values;
  return n;
}

USP_LOCAL bool usp_may_label(const usp_log_shape *h, size_t c) {
  return h->n_values[c] >= 3 && 3 * h->n_values[c] <= 2 * h->n_rows;
}

/* Whether a and b could be the persons and items of a log. Pairs that repeat far less than those of
   unrelated rows do are a sign; so are runs, a telling name, and a lack of anything else to fit. */
USP_COLD bool usp_could_be_log(usp_call *call, const usp_log_shape *h, size_t a, size_t b) {
  const bool named = usp_names_an_id(h->sheet->names[a]) || usp_names_a_taker(h->sheet->names[a]);
  const bool few = h->n_values[b] <= USP_FEW_VALUES;
  if (!usp_may_label(h, a) || !usp_may_label(h, b) ||
      h->n_answer_columns > USP_MOST_ANSWER_COLUMNS + (size_t)few ||
      !(named || h->n_values[a] > USP_FEW_VALUES))
    return false;
  const size_t n_repeats = usp_count_repeats(call, h, a, b, 0);
  if (call->status) return false;
  if (h->n_answer_columns <= 2 + (size_t)few &&
      (!few || usp_count_columns_with(h, h->n_values[b]) == 1))
    return true;
  if (4 * n_repeats + 10 <= usp_count_repeats(call, h, a, b, 7918)) return true;
  if (call->status) return false;
  return !few && 2 * n_repeats <= h->n_rows &&
         (named || usp_comes_in_runs(h, a) || usp_comes_in_runs(h, b));
}

USP_COLD const char *usp_quoted_name(usp_call *call, const usp_worksheet *s, size_t column) {
  return column == USP_NONE  ? "ANSWER"
         : *s->names[column] ? s->names[column]
                             : usp_compose(call, "%zu", column + 1);
}

USP_COLD usp_status usp_ask_for_columns(usp_call *call, const usp_log_shape *h, size_t a,
                                        size_t b) {
  const usp_worksheet *s = h->sheet;
  size_t answer = usp_first_named(s, usp_names_a_verdict);
  for (size_t c = 0; c < s->n_columns && answer == USP_NONE; c++)
    if (c != a && c != b && h->n_values[c] > 1 && h->n_values[c] <= USP_FEW_VALUES) answer = c;
  return USP_REFUSE(
      call,
      "%s looks like a log, with a row for each answer; name its columns, as in --long "
      "'%.40s,%.40s,%.40s', or if it has a row for each person name the items with --items",
      s->table.path, usp_quoted_name(call, s, a), usp_quoted_name(call, s, b),
      usp_quoted_name(call, s, answer));
}

USP_COLD usp_status usp_refuse_unnamed_log(usp_call *call, const usp_worksheet *s) {
  if (s->n_columns > USP_MOST_COLUMNS || s->n_columns < 3) return call->status;
  const usp_log_shape h = usp_log_shape_of(call, s);
  size_t n_tried = 0;
  USP_TRY(call->status);
  for (size_t n_values = 2; n_values <= USP_FEW_VALUES; n_values++)
    if (usp_count_columns_with(&h, n_values) >= USP_LEAST_TEST) return call->status;
  for (size_t a = 0; a < s->n_columns; a++)
    for (size_t b = 0; b < s->n_columns && n_tried < USP_MOST_COLUMNS && usp_may_label(&h, a);
         b++) {
      n_tried += h.n_values[a] > USP_FEW_VALUES && usp_may_label(&h, b);
      if (a != b && usp_could_be_log(call, &h, a, b)) return usp_ask_for_columns(call, &h, a, b);
      USP_TRY(call->status);
    }
  return call->status;
}

/* A name, or for a column that has none its number. */
USP_COLD size_t usp_long_column(usp_call *call, const usp_worksheet *s, const char *name) {
  double number;
  const bool numbered = usp_find_column(s, name) == USP_NONE && usp_parse_number(name, &number) &&
                        number >= 1 && number <= (double)s->n_columns && number == floor(number);
  return numbered ? (size_t)number - 1 : usp_named_column(call, s, name, "--long");
}

USP_COLD usp_status usp_take_long_columns(usp_call *call, usp_sheet_reader *r, usp_list names) {
  size_t *const columns[] = {&r->id_column, &r->item_column, &r->answer_column, &r->order_column};
  for (size_t i = 0; i < names.n && i < USP_COUNT(columns); i++) {
    *columns[i] = usp_long_column(call, &r->sheet, names.at[i]);
    USP_TRY(call->status);
    for (size_t k = 0; k < i; k++)
      if (*columns[k] == *columns[i])
        return USP_MISUSE(call, "--long names the column '%.60s' twice", names.at[i]);
  }
  return call->status;
}

/* By the names that learning platforms use. An item's name must recur too, and so must a person's.
 */
USP_COLD bool usp_find_log_by_names(usp_call *call, usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  const size_t item = usp_first_named(s, usp_names_an_item),
               verdict = usp_first_named(s, usp_names_a_verdict);
  const size_t answer = verdict != USP_NONE ? verdict : usp_first_named(s, usp_names_an_answer);
  if (item == USP_NONE || answer == USP_NONE) return false;
  const size_t person = r->id_column != USP_NONE ? r->id_column : usp_find_person(call, s, item);
  if (call->status) return false;
  if (person == USP_NONE || !usp_recurs(call, s, person) || !usp_recurs(call, s, item))
    return false;
  if (call->status) return false;
  if (verdict == USP_NONE && (s->n_columns > USP_MOST_COLUMNS ||
                              usp_log_shape_of(call, s).n_answer_columns > USP_MOST_ANSWER_COLUMNS))
    return false;
  r->id_column = person;
  r->item_column = item;
  r->answer_column = answer;
  if (call->status) return false;
  usp_caution(call, "%s is read as a log, as with --long '%.40s,%.40s,%.40s'", s->table.path,
              s->names[person], s->names[item], s->names[answer]);
  return true;
}

/* Sets the columns of a long file, and says whether it is one. Fails if it only looks like one. */
USP_COLD bool usp_find_long_columns(usp_call *call, usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  const usp_selection *wanted = r->selection;
  r->item_column = usp_any_column(call, s, "item item_id itemid");
  r->answer_column = usp_any_column(call, s, "resp response answer");
  r->order_column = USP_NONE;
  if (usp_take_long_columns(call, r, wanted->long_columns)) return false;
  if (r->item_column != USP_NONE && r->answer_column != USP_NONE) {
    if (r->id_column == USP_NONE) r->id_column = usp_find_person(call, s, r->item_column);
    if (call->status) return false;
    if (r->id_column == USP_NONE)
      return USP_REFUSE(call, "%s is a long file without an id column; name it with --id",
                        r->survey.path),
             false;
    return true;
  }
  for (size_t i = 0; i < wanted->items.n && i < USP_MOST_COLUMNS; i++)
    for (size_t c = 0; c < s->n_columns; c++)
      if (usp_matches(wanted->items.at[i], s->names[c])) return false;
  if (usp_find_log_by_names(call, r)) return true;
  if (call->status) return false;
  if (!wanted->wants_rows) usp_refuse_unnamed_log(call, s); /* a person has a row for each rating */
  return false;
}
