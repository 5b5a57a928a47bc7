#include "bank.h"
#include "../reading/sheet.h"
#include "../text/names.h"
#include <string.h>

typedef struct bank {
  sheet sheet;
  directory items;
  list topics;
  uint32_t *topic_of; /* [items]: 1 + the index, or 0 for none yet */
  uint32_t *enemies;
  size_t n_enemies;
} bank;

static uint32_t item_named(bank *b, const char *name, size_t row, size_t column) {
  const size_t index = look_up(&b->items, name);
  if (index >= AMBIGUOUS)
    fail(BAD_INPUT, "%s: the model has no item '%.60s'", place(&b->sheet, row, column), name);
  return (uint32_t)index;
}

static void read_topic(bank *b, uint32_t item, size_t row, size_t column) {
  const char *name = cell_text(&b->sheet, row, column);
  if (!*name) return;
  size_t topic = find_word(name, b->topics.at, b->topics.n);
  if (topic == NONE) {
    topic = b->topics.n;
    append(&b->topics, name);
  }
  if (b->topic_of[item] && b->topic_of[item] != topic + 1)
    fail(BAD_INPUT, "%s: the item has another topic already", place(&b->sheet, row, column));
  b->topic_of[item] = (uint32_t)topic + 1;
}

static void read_enemies(bank *b, uint32_t item, size_t row, size_t column) {
  if (b->sheet.meanings[cell(&b->sheet, row, column)] == MISSING) return;
  const list names = split(cell_text(&b->sheet, row, column), '|');
  b->enemies = resize(b->enemies, b->n_enemies + names.n, 2 * sizeof *b->enemies);
  for (size_t i = 0; i < names.n; i++, b->n_enemies++) {
    b->enemies[2 * b->n_enemies] = item;
    b->enemies[2 * b->n_enemies + 1] = item_named(b, names.at[i], row, column);
  }
}

/* Without --quotas, a topic's share of the test is its share of the bank. */
static const double *quotas_of(const args *a, const bank *b, size_t n_items) {
  const list given = split(a->values[FLAG_QUOTAS], ',');
  double *quotas = allocate(b->topics.n, sizeof *quotas);
  for (size_t j = 0; j < n_items && given.n == 0; j++) quotas[b->topic_of[j]]++;
  for (size_t i = 0; i < given.n; i++) {
    const list pair = split(given.at[i], '=');
    const size_t topic = pair.n == 2 ? find_word(pair.at[0], b->topics.at, b->topics.n) : NONE;
    if (topic == NONE || !parse_number(pair.at[1], quotas + topic) || quotas[topic] < 0)
      fail(BAD_USAGE, "--quotas takes TOPIC=SHARE, not '%s'; the topics are %s", given.at[i],
           join(b->topics, 10));
  }
  return quotas;
}

list read_bank(const args *a, list items, usp_rules *rules) {
  const char *path = a->values[FLAG_BANK];
  const dialect headed = {.header = WITH_HEADER};
  if (a->values[FLAG_QUOTAS] && !path) fail(BAD_USAGE, "--quotas needs --bank, for the topics");
  if (!path) return (list){NULL, 0};
  bank b = {.sheet = shape_sheet(read_file(path), &headed),
            .items = index_names(items),
            .topic_of = allocate(items.n, sizeof(uint32_t))};
  const size_t item = find_column(&b.sheet, "item"), topic = find_column(&b.sheet, "topic"),
               excludes = find_column(&b.sheet, "excludes");
  if (item == NONE || (topic == NONE && (excludes == NONE || a->values[FLAG_QUOTAS])))
    fail(BAD_INPUT, "%s needs the columns item and topic, or item and excludes", path);
  warn_of_other_columns(&b.sheet, "item,topic,excludes");
  for (size_t row = 0; row < b.sheet.n_rows; row++) {
    const uint32_t j = item_named(&b, cell_text(&b.sheet, row, item), row, item);
    if (topic != NONE) read_topic(&b, j, row, topic);
    if (excludes != NONE) read_enemies(&b, j, row, excludes);
  }
  rules->enemies = b.enemies;
  rules->n_enemies = b.n_enemies;
  if (topic == NONE) return b.topics;
  for (size_t j = 0; j < items.n; j++)
    if (b.topic_of[j]-- == 0) fail(BAD_INPUT, "%s has no topic for '%s'", path, items.at[j]);
  rules->topics = b.topic_of;
  rules->n_topics = b.topics.n;
  rules->quotas = quotas_of(a, &b, items.n);
  return b.topics;
}
