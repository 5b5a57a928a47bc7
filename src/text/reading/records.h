/* JSON lines, or a JSON array of objects, as a table. */
#pragma once
#include "../words/vocabulary.h"
#include "builder.h"
#include "json_reader.h"

/* Flat records whose names differ so much that a table would have over this many cells for each
   value, and over the second in all, become a long table too. */
#define USP_MOST_CELLS_A_VALUE 8
#define USP_FEW_CELLS 100000

typedef struct usp_json_pair {
  uint32_t name;
  uint32_t value;
} usp_json_pair;

typedef struct usp_json_pairs {
  usp_json_pair *at;
  size_t n;
} usp_json_pairs;

/* Where a record's own members and its answers end. */
typedef struct usp_json_record {
  size_t members;
  size_t answers;
  size_t line;
} usp_json_record;

typedef struct usp_json_records {
  usp_json_reader reader;
  uint32_t holder; /* the name of the member that holds the answers; USP_EMPTY_WORD if none does */
  usp_json_pairs members;
  usp_json_pairs answers;
  usp_json_record *at; /* [n + 1], from one that is all zeros */
  size_t n;
  size_t *stamps; /* by word: the last check that met it as a name */
  size_t n_stamps;
  size_t stamp;
} usp_json_records;

USP_LOCAL bool usp_starts_as_json(const usp_source *t) {
  const char *p = t->bytes + strspn(t->bytes, " \t\r\n");
  if (*p == '[') p += 1 + strspn(p + 1, " \t\r\n");
  return *p == '{' && p[1 + strspn(p + 1, " \t\r\n")] == '"';
}

USP_COLD usp_status usp_add_pair(usp_call *call, usp_json_pairs *p, uint32_t name, uint32_t value) {
  if ((p->n & (p->n - 1)) == 0) p->at = USP_RESIZE(call, usp_json_pair, p->at, p->n ? 2 * p->n : 1);
  USP_TRY(call->status);
  p->at[p->n++] = USP_VALUE(usp_json_pair){name, value};
  return call->status;
}

USP_LOCAL const char *usp_record_text(const usp_json_records *all, uint32_t word) {
  return usp_spelling(all->reader.words, word);
}

USP_COLD uint32_t usp_word_for(usp_call *call, const usp_json_records *all, const char *prefix,
                               size_t number) {
  char text[32];
  usp_format(text, sizeof text, "%s%zu", prefix, number);
  return usp_intern(call, all->reader.words, text, strlen(text));
}

/* An array's answers are those of the items V1, V2, ... */
USP_COLD usp_status usp_read_answers(usp_call *call, usp_json_records *all) {
  usp_json_reader *r = &all->reader;
  const char close = *r->next++ == '{' ? '}' : ']';
  for (size_t n = 0; usp_json_has_more(call, r, close, n); n++) {
    const uint32_t item =
        close == '}' ? usp_json_name(call, r) : usp_word_for(call, all, "V", n + 1);
    USP_TRY(call->status);
    if (usp_json_peek(r) == '{' || usp_json_peek(r) == '[')
      return usp_json_expected(call, r, "an answer");
    USP_TRY(usp_add_pair(call, &all->answers, item, usp_json_value(call, r)));
  }
  return call->status;
}

/* In the first record that has any: the object or array with a telling name, or else the longest
   object, unless the plain members are more. Only null or empty members leave the question open. */
USP_COLD uint32_t usp_find_holder(usp_call *call, const usp_json_records *all) {
  usp_json_reader r = all->reader;
  for (bool open = true; open && usp_json_take(&r, '{'); usp_json_take(&r, ',')) {
    uint32_t holder = USP_EMPTY_WORD;
    size_t most = 0, n = 0;
    for (open = false; usp_json_has_more(call, &r, '}', n); n++) {
      const uint32_t name = usp_json_name(call, &r);
      if (call->status) return 0;
      const char kind = usp_json_peek(&r), *start = r.next;
      if ((kind == '{' || kind == '[') && usp_names_answers(usp_record_text(all, name)))
        return name;
      usp_json_value(call, &r);
      size_t size = 0;
      if (call->status) return 0;
      for (const char *p = start; kind == '{' && p < r.next; p++) size += *p == ':';
      if (size > most) holder = name, most = size;
      open = open || kind == 'n' || (kind == '{' && size == 0);
    }
    if (call->status) return 0;
    if (holder && most + 1 >= n) return holder;
    open = open || n <= 2; /* or the answers are absent */
  }
  return USP_EMPTY_WORD;
}

/* JSON gives a repeated name no meaning, and programs differ in which they keep. */
USP_COLD usp_status usp_refuse_repeated_names(usp_call *call, usp_json_records *all,
                                              const usp_json_pairs *p, size_t first, size_t line) {
  const size_t n_words = all->reader.words->n;
  if (n_words > all->n_stamps) {
    usp_discard(call, all->stamps);
    all->stamps = USP_NEW(call, size_t, all->n_stamps = 2 * n_words);
  }
  all->stamp++;
  USP_TRY(call->status);
  for (const usp_json_pair *at = p->at + first; at < p->at + p->n; at++) {
    if (all->stamps[at->name] == all->stamp)
      return USP_REFUSE(call, "%s, line %zu: the record has '%.60s' twice", all->reader.path, line,
                        usp_record_text(all, at->name));
    all->stamps[at->name] = all->stamp;
  }
  return call->status;
}

USP_COLD usp_status usp_read_record(usp_call *call, usp_json_records *all) {
  usp_json_reader *r = &all->reader;
  if (usp_json_peek(r) != '{') return usp_json_expected(call, r, "'{'");
  if (all->n == 0) all->holder = usp_find_holder(call, all);
  const size_t line = r->line;
  r->next++;
  USP_TRY(call->status);
  for (size_t n = 0, n_holders = 0; usp_json_has_more(call, r, '}', n); n++) {
    const uint32_t name = usp_json_name(call, r);
    USP_TRY(call->status);
    const bool nested = usp_json_peek(r) == '{' || usp_json_peek(r) == '[';
    const bool holds = name == all->holder && name != USP_EMPTY_WORD;
    if (holds && n_holders++)
      return USP_REFUSE(call, "%s, line %zu: the record has '%.60s' twice", r->path, line,
                        usp_record_text(all, name));
    if (holds && !nested && usp_json_peek(r) != 'n')
      return usp_json_expected(call, r, "answers in braces or brackets, or null");
    if (holds && nested) USP_TRY(usp_read_answers(call, all));
    else if (holds || nested) usp_json_value(call, r);
    else USP_TRY(usp_add_pair(call, &all->members, name, usp_json_value(call, r)));
    USP_TRY(call->status);
  }
  USP_TRY(call->status);
  USP_TRY(usp_refuse_repeated_names(call, all, &all->members, all->at[all->n].members, line));
  USP_TRY(usp_refuse_repeated_names(call, all, &all->answers, all->at[all->n].answers, line));
  all->n++;
  if ((all->n & (all->n - 1)) == 0)
    all->at = USP_RESIZE(call, usp_json_record, all->at, 2 * all->n);
  USP_TRY(call->status);
  all->at[all->n] = USP_VALUE(usp_json_record){all->members.n, all->answers.n, line};
  return call->status;
}

/* The members' names in their order, and by word each one's place counted from 1. */
USP_COLD usp_list usp_list_names(usp_call *call, const usp_json_records *all, uint32_t *places) {
  usp_list names = {NULL, 0};
  for (const usp_json_pair *p = all->members.at; p < all->members.at + all->members.n; p++) {
    if (places[p->name]) continue;
    usp_append(call, &names, usp_compose(call, "%s", usp_record_text(all, p->name)));
    places[p->name] = (uint32_t)names.n;
  }
  return names;
}

USP_COLD usp_status usp_build_wide(usp_call *call, const usp_json_records *all,
                                   const uint32_t *places, usp_builder *b) {
  for (const usp_json_record *r = all->at + 1; r <= all->at + all->n; r++) {
    uint32_t *cells = usp_add_row(call, b, b->table.names.n, r->line);
    USP_TRY(call->status);
    for (size_t i = r[-1].members; i < r->members; i++)
      cells[places[all->members.at[i].name] - 1] = all->members.at[i].value;
  }
  return call->status;
}

enum { USP_RECORD_ID, USP_RECORD_ITEM, USP_RECORD_ANSWER, USP_N_LONG_COLUMNS };

/* Which column of a long table each of the names goes to, or USP_NONE. */
USP_COLD size_t *usp_place_in_long(usp_call *call, usp_list names, usp_list wanted,
                                   usp_list *columns) {
  size_t *targets = USP_NEW(call, size_t, names.n), id = USP_NONE;
  if (call->status) return NULL;
  *columns = usp_split(call, "id,item,resp", ',');
  if (call->status) return NULL;
  for (size_t i = names.n; i-- > 0;)
    if (usp_names_an_id(names.at[i]) ||
        (usp_names_a_taker(names.at[i]) && (id == USP_NONE || !usp_names_an_id(usp_at(names, id)))))
      id = i;
  if (id != USP_NONE) columns->at[USP_RECORD_ID] = usp_at(names, id);
  for (size_t i = 0; i < names.n; i++) {
    bool kept = false;
    for (size_t k = 0; k < wanted.n && i != id; k++)
      kept = kept || usp_matches(wanted.at[k], names.at[i]);
    targets[i] = i == id ? (size_t)USP_RECORD_ID : kept ? columns->n : USP_NONE;
    if (kept) usp_append(call, columns, names.at[i]);
  }
  return targets;
}

/* A record with no id has its number, and one with no answers has a row with no item. */
USP_COLD usp_status usp_build_long(usp_call *call, const usp_json_records *all,
                                   const uint32_t *places, const size_t *targets, usp_builder *b) {
  USP_TRY(call->status);
  const size_t n = b->table.names.n;
  uint32_t *shared = USP_NEW(call, uint32_t, n);
  USP_TRY(call->status);
  for (const usp_json_record *r = all->at + 1; r <= all->at + all->n; r++) {
    const size_t n_rows = b->table.n_rows;
    const usp_json_pair *first = all->members.at + r[-1].members,
                        *end = all->members.at + r->members;
    memset(shared, 0, n * sizeof *shared);
    for (const usp_json_pair *p = first; p < end; p++)
      if (targets[places[p->name] - 1] != USP_NONE) shared[targets[places[p->name] - 1]] = p->value;
    if (shared[USP_RECORD_ID] == USP_EMPTY_WORD)
      shared[USP_RECORD_ID] = usp_word_for(call, all, "", (size_t)(r - all->at));
    if (all->holder) first = all->answers.at + r[-1].answers, end = all->answers.at + r->answers;
    for (const usp_json_pair *p = first; p < end; p++) {
      if (!all->holder && targets[places[p->name] - 1] != USP_NONE) continue;
      uint32_t *cells = usp_add_row(call, b, n, r->line);
      USP_TRY(call->status);
      memcpy(cells, shared, n * sizeof *shared);
      cells[USP_RECORD_ITEM] = p->name;
      cells[USP_RECORD_ANSWER] = p->value;
    }
    if (b->table.n_rows == n_rows) USP_TRY(usp_copy_row(call, b, shared, n, r->line));
  }
  return call->status;
}

/* Records that hold their answers in an object or array become a long table, with the columns id,
   item and resp and those of `wanted`. Flat records become rows, with a column for each name.
   Releases the text. */
USP_COLD usp_cell_table usp_cut_records(usp_call *call, usp_source t, usp_list wanted) {
  usp_builder b = usp_open_builder(call, t.path);
  usp_json_records all = USP_EMPTY(usp_json_records);
  if (call->status) return USP_EMPTY(usp_cell_table);
  all.reader = usp_open_json(call, &t, &b.table.words);
  all.members.at = USP_NEW(call, usp_json_pair, 1);
  all.answers.at = USP_NEW(call, usp_json_pair, 1);
  all.at = USP_NEW(call, usp_json_record, 1);
  if (call->status) return USP_EMPTY(usp_cell_table);
  const bool is_array = usp_json_take(&all.reader, '[');
  while (is_array ? usp_json_has_more(call, &all.reader, ']', all.n)
                  : usp_json_peek(&all.reader) != 0)
    if (usp_read_record(call, &all)) return USP_EMPTY(usp_cell_table);
  if (call->status) return USP_EMPTY(usp_cell_table);
  if (usp_json_peek(&all.reader))
    return usp_json_expected(call, &all.reader, "the end"), USP_EMPTY(usp_cell_table);
  usp_discard(call, t.bytes);
  uint32_t *places = USP_NEW(call, uint32_t, b.table.words.n);
  if (call->status) return USP_EMPTY(usp_cell_table);
  const usp_list names = b.table.names = usp_list_names(call, &all, places);
  const double n_cells = (double)names.n * (double)all.n;
  b.table.are_given = true;
  if (all.holder || names.n == 0 ||
      (n_cells > USP_FEW_CELLS && n_cells > USP_MOST_CELLS_A_VALUE * (double)all.members.n))
    usp_build_long(call, &all, places, usp_place_in_long(call, names, wanted, &b.table.names), &b);
  else usp_build_wide(call, &all, places, &b);
  if (call->status) return USP_EMPTY(usp_cell_table);
  usp_discard(call, all.members.at);
  usp_discard(call, all.answers.at);
  return b.table;
}
