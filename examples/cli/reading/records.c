#include "records.h"
#include "../text/names.h"
#include "../text/vocabulary.h"
#include "builder.h"
#include "json_reader.h"
#include <string.h>

/* Flat records whose names differ so much that a table would have over this many cells for each
   value, and over the second in all, become a long table too. */
#define MOST_CELLS_A_VALUE 8
#define FEW_CELLS 100000

typedef struct pair {
  uint32_t name;
  uint32_t value;
} pair;

typedef struct pairs {
  pair *at;
  size_t n;
} pairs;

/* Where a record's own members and its answers end. */
typedef struct record {
  size_t members;
  size_t answers;
  size_t line;
} record;

typedef struct records {
  json_reader reader;
  uint32_t holder; /* the name of the member that holds the answers; EMPTY_WORD if none does */
  pairs members;
  pairs answers;
  record *at; /* [n + 1], from one that is all zeros */
  size_t n;
  size_t *stamps; /* by word: the last check that met it as a name */
  size_t n_stamps;
  size_t stamp;
} records;

bool starts_as_json(const source *t) {
  const char *p = t->bytes + strspn(t->bytes, " \t\r\n");
  if (*p == '[') p += 1 + strspn(p + 1, " \t\r\n");
  return *p == '{' && p[1 + strspn(p + 1, " \t\r\n")] == '"';
}

static void add_pair(pairs *p, uint32_t name, uint32_t value) {
  if ((p->n & (p->n - 1)) == 0) p->at = resize(p->at, p->n ? 2 * p->n : 1, sizeof *p->at);
  p->at[p->n++] = (pair){name, value};
}

static const char *text_of(const records *all, uint32_t word) {
  return spelling(all->reader.words, word);
}

static uint32_t word_for(const records *all, const char *prefix, size_t number) {
  char *text = format("%s%zu", prefix, number);
  const uint32_t word = intern(all->reader.words, text, strlen(text));
  release(text);
  return word;
}

/* An array's answers are those of the items V1, V2, ... */
static void read_answers(records *all) {
  json_reader *r = &all->reader;
  const char close = *r->next++ == '{' ? '}' : ']';
  for (size_t n = 0; json_has_more(r, close, n); n++) {
    const uint32_t item = close == '}' ? json_name(r) : word_for(all, "V", n + 1);
    if (json_peek(r) == '{' || json_peek(r) == '[') json_expected(r, "an answer");
    add_pair(&all->answers, item, json_value(r));
  }
}

/* In the first record that has any: the object or array with a telling name, or else the longest
   object, unless the plain members are more. Only null or empty members leave the question open. */
static uint32_t find_holder(const records *all) {
  json_reader r = all->reader;
  for (bool open = true; open && json_take(&r, '{'); json_take(&r, ',')) {
    uint32_t holder = EMPTY_WORD;
    size_t most = 0, n = 0;
    for (open = false; json_has_more(&r, '}', n); n++) {
      const uint32_t name = json_name(&r);
      const char kind = json_peek(&r), *start = r.next;
      if ((kind == '{' || kind == '[') && names_answers(text_of(all, name))) return name;
      json_value(&r);
      size_t size = 0;
      for (const char *p = start; kind == '{' && p < r.next; p++) size += *p == ':';
      if (size > most) holder = name, most = size;
      open = open || kind == 'n' || (kind == '{' && size == 0);
    }
    if (holder && most + 1 >= n) return holder;
    open = open || n <= 2; /* or the answers are absent */
  }
  return EMPTY_WORD;
}

/* JSON gives a repeated name no meaning, and programs differ in which they keep. */
static void refuse_repeated_names(records *all, const pairs *p, size_t first, size_t line) {
  const size_t n_words = all->reader.words->n;
  if (n_words > all->n_stamps) {
    release(all->stamps);
    all->stamps = allocate(all->n_stamps = 2 * n_words, sizeof *all->stamps);
  }
  all->stamp++;
  for (const pair *at = p->at + first; at < p->at + p->n; at++) {
    if (all->stamps[at->name] == all->stamp)
      fail(BAD_INPUT, "%s, line %zu: the record has '%.60s' twice", all->reader.path, line,
           text_of(all, at->name));
    all->stamps[at->name] = all->stamp;
  }
}

static void read_record(records *all) {
  json_reader *r = &all->reader;
  if (json_peek(r) != '{') json_expected(r, "'{'");
  if (all->n == 0) all->holder = find_holder(all);
  const size_t line = r->line;
  r->next++;
  for (size_t n = 0, n_holders = 0; json_has_more(r, '}', n); n++) {
    const uint32_t name = json_name(r);
    const bool nested = json_peek(r) == '{' || json_peek(r) == '[';
    const bool holds = name == all->holder && name != EMPTY_WORD;
    if (holds && n_holders++)
      fail(BAD_INPUT, "%s, line %zu: the record has '%.60s' twice", r->path, line,
           text_of(all, name));
    if (holds && !nested && json_peek(r) != 'n')
      json_expected(r, "answers in braces or brackets, or null");
    if (holds && nested) read_answers(all);
    else if (holds || nested) json_value(r);
    else add_pair(&all->members, name, json_value(r));
  }
  refuse_repeated_names(all, &all->members, all->at[all->n].members, line);
  refuse_repeated_names(all, &all->answers, all->at[all->n].answers, line);
  all->n++;
  if ((all->n & (all->n - 1)) == 0) all->at = resize(all->at, 2 * all->n, sizeof *all->at);
  all->at[all->n] = (record){all->members.n, all->answers.n, line};
}

/* The members' names in their order, and by word each one's place counted from 1. */
static list list_names(const records *all, uint32_t *places) {
  list names = {NULL, 0};
  for (const pair *p = all->members.at; p < all->members.at + all->members.n; p++) {
    if (places[p->name]) continue;
    append(&names, format("%s", text_of(all, p->name)));
    places[p->name] = (uint32_t)names.n;
  }
  return names;
}

static void build_wide(const records *all, const uint32_t *places, builder *b) {
  for (const record *r = all->at + 1; r <= all->at + all->n; r++) {
    uint32_t *cells = add_row(b, b->table.names.n, r->line);
    for (size_t i = r[-1].members; i < r->members; i++)
      cells[places[all->members.at[i].name] - 1] = all->members.at[i].value;
  }
}

enum { ID, ITEM, ANSWER, N_LONG_COLUMNS };

/* Which column of a long table each of the names goes to, or NONE. */
static size_t *place_in_long(list names, list wanted, list *columns) {
  size_t *targets = allocate(names.n, sizeof *targets), id = NONE;
  *columns = split("id,item,resp", ',');
  for (size_t i = names.n; i-- > 0;)
    if (names_an_id(names.at[i]) ||
        (names_a_taker(names.at[i]) && (id == NONE || !names_an_id(names.at[id]))))
      id = i;
  if (id != NONE) columns->at[ID] = names.at[id];
  for (size_t i = 0; i < names.n; i++) {
    bool kept = false;
    for (size_t k = 0; k < wanted.n && i != id; k++)
      kept = kept || matches(wanted.at[k], names.at[i]);
    targets[i] = i == id ? ID : kept ? columns->n : NONE;
    if (kept) append(columns, names.at[i]);
  }
  return targets;
}

/* A record with no id has its number, and one with no answers has a row with no item. */
static void build_long(const records *all, const uint32_t *places, const size_t *targets,
                       builder *b) {
  const size_t n = b->table.names.n;
  uint32_t *shared = allocate(n, sizeof *shared);
  for (const record *r = all->at + 1; r <= all->at + all->n; r++) {
    const size_t n_rows = b->table.n_rows;
    const pair *first = all->members.at + r[-1].members, *end = all->members.at + r->members;
    memset(shared, 0, n * sizeof *shared);
    for (const pair *p = first; p < end; p++)
      if (targets[places[p->name] - 1] != NONE) shared[targets[places[p->name] - 1]] = p->value;
    if (shared[ID] == EMPTY_WORD) shared[ID] = word_for(all, "", (size_t)(r - all->at));
    if (all->holder) first = all->answers.at + r[-1].answers, end = all->answers.at + r->answers;
    for (const pair *p = first; p < end; p++) {
      if (!all->holder && targets[places[p->name] - 1] != NONE) continue;
      uint32_t *cells = memcpy(add_row(b, n, r->line), shared, n * sizeof *shared);
      cells[ITEM] = p->name;
      cells[ANSWER] = p->value;
    }
    if (b->table.n_rows == n_rows) memcpy(add_row(b, n, r->line), shared, n * sizeof *shared);
  }
}

table cut_records(source t, list wanted) {
  builder b = open_builder(t.path);
  records all = {.reader = open_json(&t, &b.table.words),
                 .members = {allocate(1, sizeof(pair)), 0},
                 .answers = {allocate(1, sizeof(pair)), 0},
                 .at = allocate(1, sizeof(record))};
  const bool is_array = json_take(&all.reader, '[');
  while (is_array ? json_has_more(&all.reader, ']', all.n) : json_peek(&all.reader) != 0)
    read_record(&all);
  if (json_peek(&all.reader)) json_expected(&all.reader, "the end");
  release(t.bytes);
  uint32_t *places = allocate(b.table.words.n, sizeof *places);
  const list names = b.table.names = list_names(&all, places);
  const double n_cells = (double)names.n * (double)all.n;
  b.table.are_given = true;
  if (all.holder || names.n == 0 ||
      (n_cells > FEW_CELLS && n_cells > MOST_CELLS_A_VALUE * (double)all.members.n))
    build_long(&all, places, place_in_long(names, wanted, &b.table.names), &b);
  else build_wide(&all, places, &b);
  release(all.members.at);
  release(all.answers.at);
  return b.table;
}
