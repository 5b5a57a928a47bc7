#include "layouts.h"
#include "../text/vocabulary.h"
#include "builder.h"
#include <string.h>

/* Without the empty cells at its end. */
static size_t filled_length(const table *t, size_t row) {
  size_t n = row_length(t, row);
  while (n > 0 && row_cells(t, row)[n - 1] == EMPTY_WORD) n--;
  return n;
}

static builder builder_with_words(const table *t) {
  builder b = open_builder(t->path);
  b.table.words = t->words;
  b.table.separator = t->separator;
  return b;
}

static table replace_table(table old, builder b) {
  release(old.cells);
  release(old.rows);
  return b.table;
}

table transpose(table t) {
  builder b = builder_with_words(&t);
  size_t first = 0, end = t.n_rows;
  while (first + 1 < end && filled_length(&t, first) <= 1) first++;
  while (first + 1 < end && filled_length(&t, end - 1) == 0) end--;
  const size_t n = end ? row_length(&t, end - 1) : 0;
  const size_t shift = end && row_length(&t, first) + 1 == n; /* R's header lacks the corner */
  for (size_t row = first + shift; row < end; row++)
    if (row_length(&t, row) != n)
      fail(BAD_INPUT, "%s, line %u has %zu cells where the last line has %zu", t.path,
           (unsigned)t.rows[row].line, row_length(&t, row), n);
  for (size_t column = 0; column < n; column++) {
    uint32_t *cells = add_row(&b, end - first, column + 1);
    for (size_t row = first + shift; row < end; row++)
      cells[row - first] = row_cells(&t, row)[column];
    if (shift && column > 0) cells[0] = row_cells(&t, first)[column - 1];
  }
  if (n && (b.table.cells[0] == EMPTY_WORD || names_an_item(spelling(&t.words, b.table.cells[0]))))
    b.table.cells[0] = intern(&b.table.words, "id", 2);
  b.table.turned_at = n ? t.rows[first].line : 0;
  return replace_table(t, b);
}

static bool counts_answers(const table *t, size_t row) {
  double count;
  return parse_number(spelling(&t->words, row_cells(t, row)[0]), &count) &&
         count == (double)filled_length(t, row + 1);
}

static bool starts_student(const table *t, size_t row) {
  return row + 2 < t->n_rows && filled_length(t, row) == 1 && filled_length(t, row + 1) > 0 &&
         filled_length(t, row + 1) == filled_length(t, row + 2);
}

table unfold_three_lines(table t) {
  size_t n_whole = 0, n_counted = 0, longest = 0;
  for (size_t row = 0; starts_student(&t, row); row += 3, n_whole++) {
    n_counted += counts_answers(&t, row);
    if (filled_length(&t, row + 1) > longest) longest = filled_length(&t, row + 1);
  }
  const bool counted = 2 * n_counted > n_whole;
  if (longest < 2 || (n_whole < 2 && !(counted && t.n_rows == 3))) return t;
  builder b = builder_with_words(&t);
  for (size_t row = 0; row < t.n_rows; row += 3) {
    if (!starts_student(&t, row) || (counted && !counts_answers(&t, row)))
      fail(BAD_INPUT,
           "%s has three lines for each student, but from line %u they are not a number, that "
           "many items and as many answers",
           t.path, (unsigned)t.rows[row].line);
    const char *number = format("%zu", row / 3 + 1);
    const uint32_t id =
        counted ? intern(&b.table.words, number, strlen(number)) : row_cells(&t, row)[0];
    t.words = b.table.words; /* they may have moved */
    for (size_t i = 0, n = filled_length(&t, row + 1); i < n; i++) {
      const uint32_t cells[] = {id, row_cells(&t, row + 1)[i], row_cells(&t, row + 2)[i]};
      memcpy(add_row(&b, COUNT(cells), t.rows[row + 2].line), cells, sizeof cells);
    }
  }
  b.table.names = split("id,item,resp", ',');
  b.table.are_given = true;
  return replace_table(t, b);
}
