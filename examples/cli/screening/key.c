#include "key.h"
#include "../text/names.h"
#include "../text/vocabulary.h"
#include <stdio.h>
#include <string.h>

static const char *table_text(const table *t, size_t row, size_t column) {
  return column < row_length(t, row) ? spelling(&t->words, row_cells(t, row)[column]) : "";
}

static list row_of(const table *t, size_t row) {
  list cells = {NULL, 0};
  for (size_t c = 0; c < row_length(t, row); c++) append(&cells, table_text(t, row, c));
  return cells;
}

static list column_of(const table *t, size_t column, size_t first_row) {
  list cells = {NULL, 0};
  for (size_t row = first_row; row < t->n_rows; row++) append(&cells, table_text(t, row, column));
  return cells;
}

static bool counts_from_one(list names) {
  double number;
  for (size_t i = 0; i < names.n; i++)
    if (!parse_number(names.at[i], &number) || number != (double)(i + 1)) return false;
  return true;
}

/* One row or column of options; or the items' names over them, or to their left. */
answer_key read_key_file(source file) {
  decode(&file);
  const table t = cut_table(file, 0);
  if (t.n_rows == 0) fail(BAD_INPUT, "%s is empty", t.path);
  const list first = row_of(&t, 0);
  answer_key key = {{NULL, 0}, first, false, false};
  size_t column = NONE;
  for (size_t c = 0; c < first.n; c++) /* a key goes before what may be its points */
    if (column == NONE ? names_a_key(first.at[c]) || names_an_answer(first.at[c])
                       : names_a_key(first.at[c]) && !names_a_key(first.at[column]))
      column = c;
  if (t.n_rows == 1) return key;
  if (t.n_rows == 2 && first.n > 2 && column == NONE) {
    key.items = first;
    key.options = row_of(&t, 1);
    while (key.options.n < first.n) append(&key.options, "");
    key.options.n = first.n;
  } else {
    const size_t options = column != NONE ? column : first.n > 1;
    key.options = column_of(&t, options, column != NONE);
    size_t names = options == 0;
    for (size_t c = first.n; column != NONE && c-- > 0;)
      if (names_an_item(first.at[c])) names = c;
    if (first.n > 1) key.items = column_of(&t, names, column != NONE);
    for (size_t c = 0; c < first.n; c++)
      if (c != options && c != names && *table_text(&t, t.n_rows - 1, c))
        warn("%s: column %zu ('%.40s') is not understood, and is left out", t.path, c + 1,
             first.at[c]);
  }
  if (counts_from_one(key.items)) key.items.n = 0;
  return key;
}

/* A name with a folder or an ending is meant as a file, even if there is none such. */
static bool is_file_name(const char *text) {
  double number;
  FILE *file = strchr(text, ',') ? NULL : fopen(text, "rb");
  if (file) fclose(file);
  return file || (!strchr(text, ',') && strpbrk(text, "./\\") && !parse_number(text, &number));
}

answer_key read_key(const char *text) {
  answer_key key = {{NULL, 0}, {NULL, 0}, text && same_word(text, "first-row"), false};
  if (!text || key.in_row || same_word(text, "none")) return key;
  if (is_file_name(text)) return read_key_file(read_file(text));
  key.options = split(text, ',');
  return key;
}

/* The column that labels the row as a key, or NONE. Such a label stands once. */
static size_t key_label(const sheet *s, size_t row) {
  for (size_t c = 0; c < s->n_columns && c < 4; c++) {
    const uint32_t word = cell(s, row, c);
    if (s->meanings[word] != OTHER || !names_a_key(cell_text(s, row, c))) continue;
    size_t n = 0;
    for (size_t other = 0; other < s->n_rows && n < 2; other++) n += cell(s, other, c) == word;
    if (n == 1 && !same_word(cell_text(s, row, c), "correct")) return c;
  }
  return NONE;
}

void take_key_row(sheet *s, answer_key *key) {
  if (s->n_rows < 2) return;
  const size_t row = key->in_row || key_label(s, 0) != NONE ? 0 : s->n_rows - 1;
  const size_t label = key_label(s, row);
  if (!key->in_row && label == NONE) return;
  const bool wanted = !has_key(key) || key->from_model;
  if (wanted) *key = (answer_key){{NULL, 0}, {NULL, 0}, false, false};
  for (size_t c = 0; c < s->n_columns && wanted; c++) {
    const char *name = s->names[c], *option = cell_text(s, row, c);
    const bool bookkeeping =
        !*name || names_an_id(name) || names_a_taker(name) || names_a_covariate(name);
    if (c == label || bookkeeping || s->meanings[cell(s, row, c)] == MISSING) continue;
    append(&key->items, name);
    append(&key->options, option);
  }
  append(&s->skipped, format("line %u (the key)", line_of(s, row)));
  s->first_row += row == 0;
  s->n_rows--;
}

/* One word of as many characters as there are items has one for each. Any other holds for all. */
static list spread_options(list options, size_t n_items) {
  list each = {NULL, 0};
  if (options.n != 1 || n_items == 1) return options;
  const char *word = options.at[0];
  const size_t length = strlen(word);
  const bool spelt = length > 1 && (strspn(word, "ABCDEFGHabcdefgh-") == length ||
                                    strspn(word, "0123456789-") == length);
  for (size_t j = 0; j < (spelt ? length : n_items); j++)
    append(&each, spelt || length == n_items ? format("%c", word[j]) : word);
  return each;
}

const char **arrange_key(const answer_key *key, list items, list listed, const char *path) {
  const list options = key->items.n ? key->options : spread_options(key->options, items.n);
  const list named = key->items.n ? key->items : listed.n == items.n ? listed : items;
  const char **right = allocate(items.n, sizeof *right);
  directory names = index_names(items);
  size_t n_found = 0;
  if (options.n != named.n)
    fail(BAD_INPUT,
         "--key has %zu options, but %s has %zu items: %s; --items says which columns are items",
         options.n, path, items.n, join(items, 5));
  for (size_t j = 0; j < items.n; j++) right[j] = "";
  for (size_t i = 0; i < named.n; i++) {
    const size_t j = look_up(&names, named.at[i]);
    if (j >= AMBIGUOUS && listed.n == 0 && !key->from_model && !names_an_id(named.at[i]))
      fail(BAD_INPUT, "the key names the item '%.60s', which %s does not have", named.at[i], path);
    if (j < AMBIGUOUS && strcmp(options.at[i], "-") != 0) right[j] = options.at[i];
    n_found += j < AMBIGUOUS;
  }
  if (n_found == 0) fail(BAD_INPUT, "the key names none of the items of %s", path);
  return right;
}
