/* What a test's author says of a bank: each item's topic, and the items that exclude each other. */
#pragma once
#include "../reading/sheet.h"
#include "../request/args.h"

typedef struct usp_bank_file {
  usp_worksheet sheet;
  usp_directory items;
  usp_list topics;
  uint32_t *topic_of; /* [items]: 1 + the index, or 0 for none yet */
  uint32_t *enemies;
  size_t n_enemies;
} usp_bank_file;

USP_COLD uint32_t usp_item_named(usp_call *call, usp_bank_file *b, const char *name, size_t row,
                                 size_t column) {
  const size_t index = usp_look_up(call, &b->items, name);
  if (index >= USP_AMBIGUOUS)
    return USP_REFUSE(call, "%s: the model has no item '%.60s'",
                      usp_cell_place(call, &b->sheet, row, column), name),
           0;
  return (uint32_t)index;
}

USP_COLD usp_status usp_read_topic(usp_call *call, usp_bank_file *b, uint32_t item, size_t row,
                                   size_t column) {
  const char *name = usp_cell_text(&b->sheet, row, column);
  if (!*name) return call->status;
  size_t topic = usp_find_word(name, b->topics.at, b->topics.n);
  if (topic == USP_NONE) {
    topic = b->topics.n;
    usp_append(call, &b->topics, name);
  }
  if (b->topic_of[item] && b->topic_of[item] != topic + 1)
    return USP_REFUSE(call, "%s: the item has another topic already",
                      usp_cell_place(call, &b->sheet, row, column));
  b->topic_of[item] = (uint32_t)topic + 1;
  return call->status;
}

USP_COLD usp_status usp_read_enemies(usp_call *call, usp_bank_file *b, uint32_t item, size_t row,
                                     size_t column) {
  if (b->sheet.meanings[usp_cell(&b->sheet, row, column)] == USP_CELL_MISSING) return call->status;
  const usp_list names = usp_split(call, usp_cell_text(&b->sheet, row, column), '|');
  b->enemies = USP_RESIZE(call, uint32_t, b->enemies, usp_times(b->n_enemies + names.n, 2));
  USP_TRY(call->status);
  for (size_t i = 0; i < names.n; i++, b->n_enemies++) {
    b->enemies[2 * b->n_enemies] = item;
    b->enemies[2 * b->n_enemies + 1] = usp_item_named(call, b, names.at[i], row, column);
    USP_TRY(call->status);
  }
  return call->status;
}

/* Without --quotas, a topic's share of the test is its share of the bank. */
USP_COLD const double *usp_quotas_of(usp_call *call, const usp_args *a, const usp_bank_file *b,
                                     size_t n_items) {
  const usp_list given = usp_split(call, a->values[USP_FLAG_QUOTAS], ',');
  double *quotas = USP_NEW(call, double, b->topics.n);
  if (call->status) return NULL;
  for (size_t j = 0; j < n_items && given.n == 0; j++) quotas[b->topic_of[j]]++;
  for (size_t i = 0; i < given.n; i++) {
    const usp_list pair = usp_split(call, given.at[i], '=');
    const size_t topic =
        pair.n == 2 ? usp_find_word(usp_at(pair, 0), b->topics.at, b->topics.n) : USP_NONE;
    if (topic == USP_NONE || !usp_parse_number(usp_at(pair, 1), quotas + topic) ||
        quotas[topic] < 0) {
      USP_MISUSE(call, "--quotas takes TOPIC=SHARE, not '%s'; the topics are %s", given.at[i],
                 usp_join(call, b->topics, 10));
      return NULL;
    }
  }
  return quotas;
}

/* Sets the rules' topics, quotas and enemies from --bank and --quotas. Returns the topics' names..
 */
USP_COLD usp_list usp_read_bank(usp_call *call, const usp_args *a, usp_list items,
                                usp_rules *rules) {
  const char *path = a->values[USP_FLAG_BANK];
  usp_dialect headed = USP_EMPTY(usp_dialect);
  headed.header = USP_WITH_HEADER;
  if (a->values[USP_FLAG_QUOTAS] && !path)
    return USP_MISUSE(call, "--quotas needs --bank, for the topics"), USP_EMPTY(usp_list);
  if (!path) return USP_EMPTY(usp_list);
  usp_bank_file b = USP_EMPTY(usp_bank_file);
  b.sheet = usp_shape_sheet(call, usp_read_input(call, path), &headed);
  if (call->status) return USP_EMPTY(usp_list);
  b.items = usp_index_names(call, items);
  b.topic_of = USP_NEW(call, uint32_t, items.n);
  if (call->status) return USP_EMPTY(usp_list);
  const size_t item = usp_find_column(&b.sheet, "item"), topic = usp_find_column(&b.sheet, "topic"),
               excludes = usp_find_column(&b.sheet, "excludes");
  if (item == USP_NONE ||
      (topic == USP_NONE && (excludes == USP_NONE || a->values[USP_FLAG_QUOTAS])))
    return USP_REFUSE(call, "%s needs the columns item and topic, or item and excludes", path),
           USP_EMPTY(usp_list);
  usp_warn_of_other_columns(call, &b.sheet, "item,topic,excludes");
  for (size_t row = 0; row < b.sheet.n_rows; row++) {
    const uint32_t j = usp_item_named(call, &b, usp_cell_text(&b.sheet, row, item), row, item);
    if (call->status) return USP_EMPTY(usp_list);
    if (topic != USP_NONE) usp_read_topic(call, &b, j, row, topic);
    if (call->status) return USP_EMPTY(usp_list);
    if (excludes != USP_NONE) usp_read_enemies(call, &b, j, row, excludes);
    if (call->status) return USP_EMPTY(usp_list);
  }
  rules->enemies = b.enemies;
  rules->n_enemies = b.n_enemies;
  if (topic == USP_NONE) return b.topics;
  for (size_t j = 0; j < items.n; j++)
    if (b.topic_of[j]-- == 0)
      return USP_REFUSE(call, "%s has no topic for '%s'", path, items.at[j]), USP_EMPTY(usp_list);
  rules->topics = b.topic_of;
  rules->n_topics = b.topics.n;
  rules->quotas = usp_quotas_of(call, a, &b, items.n);
  return b.topics;
}
