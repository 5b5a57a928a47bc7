/* The right options of multiple-choice items. */
#pragma once
#include "../reading/sheet.h"

typedef struct usp_answer_key {
  usp_list items; /* empty if the options go by position */
  usp_list
      options;     /* each may list several, with '|' between; "" or "-" leaves the item as it is */
  bool in_row;     /* it is the data's first row, and has not been read yet */
  bool from_model; /* the data may then have been scored already */
} usp_answer_key;

USP_LOCAL bool usp_has_key(const usp_answer_key *key) { return key->options.n > 0; }

USP_LOCAL const char *usp_table_text(const usp_cell_table *t, size_t row, size_t column) {
  return column < usp_row_width(t, row) ? usp_spelling(&t->words, usp_row_cells(t, row)[column])
                                        : "";
}

USP_COLD usp_list usp_row_of(usp_call *call, const usp_cell_table *t, size_t row) {
  usp_list cells = {NULL, 0};
  for (size_t c = 0; c < usp_row_width(t, row); c++)
    usp_append(call, &cells, usp_table_text(t, row, c));
  return cells;
}

USP_COLD usp_list usp_column_of(usp_call *call, const usp_cell_table *t, size_t column,
                                size_t first_row) {
  usp_list cells = {NULL, 0};
  for (size_t row = first_row; row < t->n_rows; row++)
    usp_append(call, &cells, usp_table_text(t, row, column));
  return cells;
}

USP_LOCAL bool usp_counts_from_one(usp_list names) {
  double number;
  for (size_t i = 0; i < names.n; i++)
    if (!usp_parse_number(names.at[i], &number) || number != (double)(i + 1)) return false;
  return true;
}

/* One row or column of options; or the items' names over them, or to their left. */
USP_COLD usp_answer_key usp_read_key_file(usp_call *call, usp_source file) {
  if (call->status) return USP_EMPTY(usp_answer_key);
  if (file.arrays)
    return USP_MISUSE(call, "a key is a list or a file's bytes, and %s has columns", file.path),
           USP_EMPTY(usp_answer_key);
  if (usp_decode_text(call, &file)) return USP_EMPTY(usp_answer_key);
  const usp_cell_table t = usp_cut_table(call, file, 0);
  if (call->status) return USP_EMPTY(usp_answer_key);
  if (t.n_rows == 0) return USP_REFUSE(call, "%s is empty", t.path), USP_EMPTY(usp_answer_key);
  const usp_list first = usp_row_of(call, &t, 0);
  usp_answer_key key = {{NULL, 0}, first, false, false};
  size_t column = USP_NONE;
  for (size_t c = 0; c < first.n; c++) /* a key goes before what may be its points */
    if (column == USP_NONE
            ? usp_names_a_key(first.at[c]) || usp_names_an_answer(first.at[c])
            : usp_names_a_key(first.at[c]) && !usp_names_a_key(usp_at(first, column)))
      column = c;
  if (t.n_rows == 1) return key;
  if (t.n_rows == 2 && first.n > 2 && column == USP_NONE) {
    key.items = first;
    key.options = usp_row_of(call, &t, 1);
    while (key.options.n < first.n && !call->status) usp_append(call, &key.options, "");
    key.options.n = first.n;
  } else {
    const size_t options = column != USP_NONE ? column : first.n > 1;
    key.options = usp_column_of(call, &t, options, column != USP_NONE);
    size_t names = options == 0;
    for (size_t c = first.n; column != USP_NONE && c-- > 0;)
      if (usp_names_an_item(first.at[c])) names = c;
    if (first.n > 1) key.items = usp_column_of(call, &t, names, column != USP_NONE);
    for (size_t c = 0; c < first.n; c++)
      if (c != options && c != names && *usp_table_text(&t, t.n_rows - 1, c))
        usp_caution(call, "%s: column %zu ('%.40s') is not understood, and is left out", t.path,
                    c + 1, first.at[c]);
  }
  if (usp_counts_from_one(key.items)) key.items.n = 0;
  return key;
}

/* A name with a folder or an ending is meant as a file, even if there is none such. */
USP_COLD bool usp_is_file_name(usp_call *call, const char *text) {
  double number;
  return !strchr(text, ',') &&
         (usp_has_input(call, text) || (strpbrk(text, "./\\") && !usp_parse_number(text, &number)));
}

/* From the value of --key: a list, a file, "first-row" or "none". `text` may be NULL. */
USP_COLD usp_answer_key usp_read_key(usp_call *call, const char *text) {
  usp_answer_key key = {{NULL, 0}, {NULL, 0}, text && usp_same_word(text, "first-row"), false};
  if (!text || key.in_row || usp_same_word(text, "none")) return key;
  if (usp_is_file_name(call, text)) return usp_read_key_file(call, usp_read_input(call, text));
  key.options = usp_split(call, text, ',');
  return key;
}

/* The column that labels the row as a key, or USP_NONE. Such a label stands once. */
USP_LOCAL size_t usp_key_label(const usp_worksheet *s, size_t row) {
  for (size_t c = 0; c < s->n_columns && c < 4; c++) {
    const uint32_t word = usp_cell(s, row, c);
    if (s->meanings[word] != USP_CELL_OTHER || !usp_names_a_key(usp_cell_text(s, row, c))) continue;
    size_t n = 0;
    for (size_t other = 0; other < s->n_rows && n < 2; other++) n += usp_cell(s, other, c) == word;
    if (n == 1 && !usp_same_word(usp_cell_text(s, row, c), "correct")) return c;
  }
  return USP_NONE;
}

/* Takes the key's row out of a wide sheet: the first if the key says so, or else a first or last
   row that is labelled as a key. It becomes the key unless there is one. */
USP_COLD void usp_take_key_row(usp_call *call, usp_worksheet *s, usp_answer_key *key) {
  if (s->n_rows < 2) return;
  const size_t row = key->in_row || usp_key_label(s, 0) != USP_NONE ? 0 : s->n_rows - 1;
  const size_t label = usp_key_label(s, row);
  if (!key->in_row && label == USP_NONE) return;
  const bool wanted = !usp_has_key(key) || key->from_model;
  if (wanted) *key = USP_VALUE(usp_answer_key){{NULL, 0}, {NULL, 0}, false, false};
  for (size_t c = 0; c < s->n_columns && wanted; c++) {
    const char *name = s->names[c], *option = usp_cell_text(s, row, c);
    const bool bookkeeping =
        !*name || usp_names_an_id(name) || usp_names_a_taker(name) || usp_names_a_covariate(name);
    if (c == label || bookkeeping || s->meanings[usp_cell(s, row, c)] == USP_CELL_MISSING) continue;
    usp_append(call, &key->items, name);
    usp_append(call, &key->options, option);
  }
  usp_append(call, &s->skipped, usp_compose(call, "line %u (the key)", usp_line_of(s, row)));
  s->first_row += row == 0;
  s->n_rows--;
}

/* One word of as many characters as there are items has one for each. Any other holds for all. */
USP_COLD usp_list usp_spread_options(usp_call *call, usp_list options, size_t n_items) {
  usp_list each = {NULL, 0};
  if (options.n != 1 || n_items == 1) return options;
  const char *word = usp_at(options, 0);
  const size_t length = strlen(word);
  const bool spelt = length > 1 && (strspn(word, "ABCDEFGHabcdefgh-") == length ||
                                    strspn(word, "0123456789-") == length);
  for (size_t j = 0; j < (spelt ? length : n_items); j++)
    usp_append(call, &each, spelt || length == n_items ? usp_compose(call, "%c", word[j]) : word);
  return each;
}

/* The right option of each item, or "". `listed` is the order of the items as the user gave it. */
USP_COLD const char **usp_arrange_key(usp_call *call, const usp_answer_key *key, usp_list items,
                                      usp_list listed, const char *path) {
  const usp_list options =
      key->items.n ? key->options : usp_spread_options(call, key->options, items.n);
  const usp_list named = key->items.n ? key->items : listed.n == items.n ? listed : items;
  const char **right = USP_NEW(call, const char *, items.n);
  if (call->status) return NULL;
  usp_directory names = usp_index_names(call, items);
  size_t n_found = 0;
  if (call->status) return NULL;
  if (options.n != named.n) {
    USP_REFUSE(
        call,
        "--key has %zu options, but %s has %zu items: %s; --items says which columns are items",
        options.n, path, items.n, usp_join(call, items, 5));
    return NULL;
  }
  for (size_t j = 0; j < items.n; j++) right[j] = "";
  for (size_t i = 0; i < named.n; i++) {
    const size_t j = usp_look_up(call, &names, named.at[i]);
    if (j >= USP_AMBIGUOUS && listed.n == 0 && !key->from_model && !usp_names_an_id(named.at[i])) {
      USP_REFUSE(call, "the key names the item '%.60s', which %s does not have", named.at[i], path);
      return NULL;
    }
    if (j < USP_AMBIGUOUS && strcmp(usp_at(options, i), "-") != 0) right[j] = usp_at(options, i);
    n_found += j < USP_AMBIGUOUS;
  }
  if (n_found == 0) {
    USP_REFUSE(call, "the key names none of the items of %s", path);
    return NULL;
  }
  return right;
}
