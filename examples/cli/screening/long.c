/* A file with a row for each answer. Persons and items are numbered as they first appear. */
#include "../text/names.h"
#include "reader.h"

/* The different words of one column. */
typedef struct roll {
  size_t column;
  uint32_t *numbers; /* by word: counted from 1, or 0 */
  uint32_t *by_row; /* for each part, the rows with a word new to it; later, the triples' numbers */
  size_t *n_new;    /* by part */
} roll;

typedef struct triples {
  reader *reader;
  parts rows;
  roll persons;
  roll items;
  int *codes;
  uint32_t *sources; /* each triple's row, if repeats are to be dropped; else NULL */
  size_t *n_kept;    /* by part */
} triples;

static roll open_roll(const sheet *s, size_t column, parts rows) {
  return (roll){column, allocate(s->table.words.n, sizeof(uint32_t)),
                resize(NULL, s->n_rows, sizeof(uint32_t)), allocate(rows.n, sizeof(size_t))};
}

/* A person with no answers. */
static bool is_bare_row(const reader *r, size_t row) {
  return cell(&r->sheet, row, r->item_column) == EMPTY_WORD &&
         cell(&r->sheet, row, r->answer_column) == EMPTY_WORD;
}

static bool is_blank_row(const reader *r, size_t row) {
  return cell(&r->sheet, row, r->id_column) == EMPTY_WORD && is_bare_row(r, row);
}

static void find_new_words(void *job, part p) {
  const triples *t = job;
  const sheet *s = &t->reader->sheet;
  const roll rolls[2] = {t->items, t->persons};
  uint8_t *seen = allocate(s->table.words.n / 4 + CACHE_LINE, 1); /* a bit for each word and roll */
  size_t n_new[2] = {0, 0};
  for (size_t row = p.from; row < p.to; row++) {
    if (is_blank_row(t->reader, row)) continue;
    for (size_t i = is_bare_row(t->reader, row); i < 2; i++) {
      const size_t word = cell(s, row, rolls[i].column), bit = 2 * word + i;
      if (word == EMPTY_WORD)
        fail(BAD_INPUT, "%s is empty, and a long file needs it on every line",
             place(s, row, rolls[i].column));
      if (seen[bit / 8] >> bit % 8 & 1) continue;
      seen[bit / 8] |= (uint8_t)(1 << bit % 8);
      rolls[i].by_row[p.from + n_new[i]++] = (uint32_t)row;
    }
  }
  for (size_t i = 0; i < 2; i++) rolls[i].n_new[p.index] = n_new[i];
  release(seen);
}

/* Numbers the words, and returns how many there are. by_row then starts with each one's first row.
 */
static size_t number_words(const sheet *s, const roll *r, parts rows) {
  uint32_t n = 0;
  for (const part *p = rows.at; p < rows.at + rows.n; p++)
    for (size_t i = p->from; i < p->from + r->n_new[p->index]; i++) {
      uint32_t *number = r->numbers + cell(s, r->by_row[i], r->column);
      if (*number) continue;
      r->by_row[n] = r->by_row[i];
      *number = ++n;
    }
  return n;
}

static void number_items(const triples *t) {
  reader *r = t->reader;
  const size_t n = number_words(&r->sheet, &t->items, t->rows);
  for (size_t j = 0; j < n; j++)
    append(&r->candidates, cell_text(&r->sheet, t->items.by_row[j], r->item_column));
  warn_of_like_names(r->candidates, r->survey.path);
  r->reasons = allocate(n, sizeof *r->reasons);
  choose_items(r);
}

static void number_persons(const triples *t) {
  reader *r = t->reader;
  const size_t n = number_words(&r->sheet, &t->persons, t->rows);
  open_persons(r, n);
  for (size_t person = 0; person < n; person++) note_person(r, person, t->persons.by_row[person]);
}

static void convert_rows(void *job, part p) {
  const triples *t = job;
  reader *r = t->reader;
  const sheet *s = &r->sheet;
  size_t at = p.from, n_answers = 0;
  for (size_t row = p.from; row < p.to; row++) {
    if (is_bare_row(r, row)) continue;
    const uint32_t person = t->persons.numbers[cell(s, row, r->id_column)] - 1;
    if (r->weights || r->traits) compare_person(r, person, row);
    const size_t item = r->positions[t->items.numbers[cell(s, row, r->item_column)] - 1];
    if (item == NONE) continue;
    t->persons.by_row[at] = person;
    t->items.by_row[at] = (uint32_t)item;
    if (t->sources) t->sources[at] = (uint32_t)row;
    t->codes[at] = read_answer(r, row, r->answer_column, cell(s, row, r->answer_column), item);
    n_answers += t->codes[at++] != USP_MISSING;
  }
  t->n_kept[p.index] = at - p.from;
  add_to(&r->survey.n_answers, n_answers);
}

static usp_responses join_triples(const triples *t) {
  uint32_t *persons = t->persons.by_row, *items = t->items.by_row;
  const survey *v = &t->reader->survey;
  size_t n = 0;
  for (const part *p = t->rows.at; p < t->rows.at + t->rows.n; p++) {
    const size_t n_kept = t->n_kept[p->index];
    move_down(persons + n, persons + p->from, n_kept * sizeof *persons);
    move_down(items + n, items + p->from, n_kept * sizeof *items);
    move_down(t->codes + n, t->codes + p->from, n_kept * sizeof *t->codes);
    if (t->sources) move_down(t->sources + n, t->sources + p->from, n_kept * sizeof *t->sources);
    n += n_kept;
  }
  return usp_sparse(persons, items, t->codes, n, v->n_persons, v->items.n);
}

void read_long(reader *r) {
  const sheet *s = &r->sheet;
  const repeats rule = r->selection->repeats;
  const parts rows = divide_rows(s);
  if (rule == ROWS_ARE_PERSONS)
    fail(BAD_USAGE, "--repeats separate is for files with a row for each person");
  if (r->order_column != NONE && rule != FIRST_COUNTS && rule != LAST_COUNTS)
    warn("the order in '%.60s' is not used without --repeats first or last",
         s->names[r->order_column]);
  triples t = {r,
               rows,
               open_roll(s, r->id_column, rows),
               open_roll(s, r->item_column, rows),
               resize(NULL, s->n_rows, sizeof *t.codes),
               rule == FIRST_COUNTS || rule == LAST_COUNTS
                   ? resize(NULL, s->n_rows, sizeof *t.sources)
                   : NULL,
               allocate(rows.n, sizeof *t.n_kept)};
  run_parts(rows, find_new_words, &t);
  number_items(&t);
  number_persons(&t);
  settle_coding(r, t.items.numbers);
  run_parts(rows, convert_rows, &t);
  r->responses = join_triples(&t);
  attach_persons(r);
  r->responses.repeats = rule == ALL_COUNT;
  if (t.sources) drop_repeats(r, t.sources);
  release(t.sources);
  for (size_t c = 0; c < s->n_columns; c++)
    if (c != r->id_column && c != r->item_column && c != r->answer_column &&
        c != r->weight_column && c != r->order_column && !is_kept(r, c) && *s->names[c])
      append(&r->survey.left_out, format("%.40s (not id, item or resp)", s->names[c]));
}
