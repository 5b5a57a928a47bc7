/* Tables whose rows are neither persons nor answers, made into ones whose rows are. */
#pragma once
#include "../words/vocabulary.h"
#include "builder.h"

/* Without the empty cells at its end. */
USP_LOCAL size_t usp_filled_length(const usp_cell_table *t, size_t row) {
  size_t n = usp_row_width(t, row);
  while (n > 0 && usp_row_cells(t, row)[n - 1] == USP_EMPTY_WORD) n--;
  return n;
}

USP_COLD usp_builder usp_builder_with_words(usp_call *call, const usp_cell_table *t) {
  usp_builder b = usp_open_builder(call, t->path);
  b.table.words = t->words;
  b.table.separator = t->separator;
  return b;
}

USP_COLD usp_cell_table usp_replace_table(usp_call *call, usp_cell_table old, usp_builder b) {
  usp_discard(call, old.cells);
  usp_discard(call, old.rows);
  return b.table;
}

/* A column for each row. Titles above the table are passed over. */
USP_COLD usp_cell_table usp_turn_table(usp_call *call, usp_cell_table t) {
  if (call->status) return USP_EMPTY(usp_cell_table);
  usp_builder b = usp_builder_with_words(call, &t);
  size_t first = 0, end = t.n_rows;
  if (call->status) return USP_EMPTY(usp_cell_table);
  while (first + 1 < end && usp_filled_length(&t, first) <= 1) first++;
  while (first + 1 < end && usp_filled_length(&t, end - 1) == 0) end--;
  const size_t n = end ? usp_row_width(&t, end - 1) : 0;
  const size_t shift = end && usp_row_width(&t, first) + 1 == n; /* R's header lacks the corner */
  for (size_t row = first + shift; row < end; row++)
    if (usp_row_width(&t, row) != n)
      return USP_REFUSE(call, "%s, line %u has %zu cells where the last line has %zu", t.path,
                        (unsigned)t.rows[row].line, usp_row_width(&t, row), n),
             USP_EMPTY(usp_cell_table);
  for (size_t column = 0; column < n; column++) {
    uint32_t *cells = usp_add_row(call, &b, end - first, column + 1);
    if (call->status) return USP_EMPTY(usp_cell_table);
    for (size_t row = first + shift; row < end; row++)
      cells[row - first] = usp_row_cells(&t, row)[column];
    if (shift && column > 0) cells[0] = usp_row_cells(&t, first)[column - 1];
  }
  if (n && (b.table.cells[0] == USP_EMPTY_WORD ||
            usp_names_an_item(usp_spelling(&t.words, b.table.cells[0]))))
    b.table.cells[0] = usp_intern(call, &b.table.words, "id", 2);
  b.table.turned_at = n ? t.rows[first].line : 0;
  return usp_replace_table(call, t, b);
}

USP_LOCAL bool usp_counts_answers(const usp_cell_table *t, size_t row) {
  double count;
  return usp_parse_number(usp_spelling(&t->words, usp_row_cells(t, row)[0]), &count) &&
         count == (double)usp_filled_length(t, row + 1);
}

USP_LOCAL bool usp_starts_student(const usp_cell_table *t, size_t row) {
  return row + 2 < t->n_rows && usp_filled_length(t, row) == 1 &&
         usp_filled_length(t, row + 1) > 0 &&
         usp_filled_length(t, row + 1) == usp_filled_length(t, row + 2);
}

/* Knowledge tracing's layout has three lines for each student: the number of answers or an id, the
   items, and the answers. Such a table becomes a long one, and any other stays as it is. */
USP_COLD usp_cell_table usp_unfold_three_lines(usp_call *call, usp_cell_table t) {
  if (call->status) return USP_EMPTY(usp_cell_table);
  size_t n_whole = 0, n_counted = 0, longest = 0;
  for (size_t row = 0; usp_starts_student(&t, row); row += 3, n_whole++) {
    n_counted += usp_counts_answers(&t, row);
    if (usp_filled_length(&t, row + 1) > longest) longest = usp_filled_length(&t, row + 1);
  }
  const bool counted = 2 * n_counted > n_whole;
  if (longest < 2 || (n_whole < 2 && !(counted && t.n_rows == 3))) return t;
  usp_builder b = usp_builder_with_words(call, &t);
  if (call->status) return USP_EMPTY(usp_cell_table);
  for (size_t row = 0; row < t.n_rows; row += 3) {
    if (!usp_starts_student(&t, row) || (counted && !usp_counts_answers(&t, row)))
      return USP_REFUSE(call,
                        "%s has three lines for each student, but from line %u they are not a "
                        "number, that "
                        "many items and as many answers",
                        t.path, (unsigned)t.rows[row].line),
             USP_EMPTY(usp_cell_table);
    const char *number = usp_compose(call, "%zu", row / 3 + 1);
    const uint32_t id = counted ? usp_intern(call, &b.table.words, number, strlen(number))
                                : usp_row_cells(&t, row)[0];
    t.words = b.table.words; /* they may have moved */
    for (size_t i = 0, n = usp_filled_length(&t, row + 1); i < n; i++) {
      const uint32_t cells[] = {id, usp_row_cells(&t, row + 1)[i], usp_row_cells(&t, row + 2)[i]};
      if (usp_copy_row(call, &b, cells, USP_COUNT(cells), t.rows[row + 2].line))
        return USP_EMPTY(usp_cell_table);
    }
  }
  b.table.names = usp_split(call, "id,item,resp", ',');
  b.table.are_given = true;
  return usp_replace_table(call, t, b);
}
