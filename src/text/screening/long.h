/* A file with a row for each answer. Persons and items are numbered as they first appear. */
#pragma once
#include "items.h"
#include "repeats.h"
#include "values.h"

/* The different words of one column. */
typedef struct usp_roll {
  size_t column;
  uint32_t *numbers; /* by word: counted from 1, or 0 */
  uint32_t *by_row; /* for each part, the rows with a word new to it; later, the triples' numbers */
  size_t *n_new;    /* by part */
} usp_roll;

typedef struct usp_triples {
  usp_sheet_reader *reader;
  usp_parts rows;
  usp_roll persons;
  usp_roll items;
  int *codes;
  uint32_t *sources; /* each triple's row, if repeats are to be dropped; else NULL */
  size_t *n_kept;    /* by part */
} usp_triples;

USP_COLD usp_roll usp_open_roll(usp_call *call, const usp_worksheet *s, size_t column,
                                usp_parts rows) {
  return USP_VALUE(usp_roll){column, USP_NEW(call, uint32_t, s->table.words.n),
                             USP_NEW_RAW(call, uint32_t, s->n_rows), USP_NEW(call, size_t, rows.n)};
}

/* A person with no answers. */
USP_LOCAL bool usp_is_bare_row(const usp_sheet_reader *r, size_t row) {
  return usp_cell(&r->sheet, row, r->item_column) == USP_EMPTY_WORD &&
         usp_cell(&r->sheet, row, r->answer_column) == USP_EMPTY_WORD;
}

USP_LOCAL bool usp_is_blank_row(const usp_sheet_reader *r, size_t row) {
  return usp_cell(&r->sheet, row, r->id_column) == USP_EMPTY_WORD && usp_is_bare_row(r, row);
}

USP_LOCAL usp_status usp_find_new_words(usp_call *call, void *job, usp_part p) {
  const usp_triples *t = (const usp_triples *)job;
  const usp_worksheet *s = &t->reader->sheet;
  const usp_roll rolls[2] = {t->items, t->persons};
  uint8_t *seen = USP_NEW(call, uint8_t,
                          s->table.words.n / 4 + USP_CACHE_LINE); /* a bit for each word and roll */
  size_t n_new[2] = {0, 0};
  USP_TRY(call->status);
  for (size_t row = p.from; row < p.to; row++) {
    if (usp_is_blank_row(t->reader, row)) continue;
    for (size_t i = usp_is_bare_row(t->reader, row); i < 2; i++) {
      const size_t word = usp_cell(s, row, rolls[i].column), bit = 2 * word + i;
      if (word == USP_EMPTY_WORD)
        return USP_REFUSE(call, "%s is empty, and a long file needs it on every line",
                          usp_cell_place(call, s, row, rolls[i].column));
      if (seen[bit / 8] >> bit % 8 & 1) continue;
      seen[bit / 8] |= (uint8_t)(1 << bit % 8);
      rolls[i].by_row[p.from + n_new[i]++] = (uint32_t)row;
    }
  }
  for (size_t i = 0; i < 2; i++) rolls[i].n_new[p.index] = n_new[i];
  usp_discard(call, seen);
  return call->status;
}

/* Numbers the words, and returns how many there are. by_row then starts with each one's first row.
 */
USP_LOCAL size_t usp_number_words(const usp_worksheet *s, const usp_roll *r, usp_parts rows) {
  uint32_t n = 0;
  for (const usp_part *p = rows.at; p < rows.at + rows.n; p++)
    for (size_t i = p->from; i < p->from + r->n_new[p->index]; i++) {
      uint32_t *number = r->numbers + usp_cell(s, r->by_row[i], r->column);
      if (*number) continue;
      r->by_row[n] = r->by_row[i];
      *number = ++n;
    }
  return n;
}

USP_COLD usp_status usp_number_items(usp_call *call, const usp_triples *t) {
  usp_sheet_reader *r = t->reader;
  const size_t n = usp_number_words(&r->sheet, &t->items, t->rows);
  for (size_t j = 0; j < n; j++)
    usp_append(call, &r->candidates, usp_cell_text(&r->sheet, t->items.by_row[j], r->item_column));
  usp_warn_of_like_names(call, r->candidates, r->survey.path);
  r->reasons = USP_NEW(call, const char *, n);
  USP_TRY(call->status);
  return usp_choose_items(call, r);
}

USP_COLD usp_status usp_number_persons(usp_call *call, const usp_triples *t) {
  usp_sheet_reader *r = t->reader;
  const size_t n = usp_number_words(&r->sheet, &t->persons, t->rows);
  USP_TRY(usp_open_persons(call, r, n));
  for (size_t person = 0; person < n; person++)
    USP_TRY(usp_note_person(call, r, person, t->persons.by_row[person]));
  return call->status;
}

USP_LOCAL usp_status usp_convert_rows(usp_call *call, void *job, usp_part p) {
  const usp_triples *t = (const usp_triples *)job;
  usp_sheet_reader *r = t->reader;
  const usp_worksheet *s = &r->sheet;
  size_t at = p.from, n_answers = 0;
  for (size_t row = p.from; row < p.to; row++) {
    if (usp_is_bare_row(r, row)) continue;
    const uint32_t person = t->persons.numbers[usp_cell(s, row, r->id_column)] - 1;
    if (usp_describes_persons(r)) USP_TRY(usp_compare_person(call, r, person, row));
    const size_t item = r->positions[t->items.numbers[usp_cell(s, row, r->item_column)] - 1];
    if (item == USP_NONE) continue;
    t->persons.by_row[at] = person;
    t->items.by_row[at] = (uint32_t)item;
    if (t->sources) t->sources[at] = (uint32_t)row;
    t->codes[at] =
        usp_read_answer(call, r, row, r->answer_column, usp_cell(s, row, r->answer_column), item);
    USP_TRY(call->status);
    n_answers += t->codes[at++] != USP_MISSING;
  }
  t->n_kept[p.index] = at - p.from;
  usp_add_to(&r->survey.n_answers, n_answers);
  return call->status;
}

USP_LOCAL usp_responses usp_join_triples(const usp_triples *t) {
  uint32_t *persons = t->persons.by_row, *items = t->items.by_row;
  const usp_survey *v = &t->reader->survey;
  size_t n = 0;
  for (const usp_part *p = t->rows.at; p < t->rows.at + t->rows.n; p++) {
    const size_t n_kept = t->n_kept[p->index];
    usp_move_down(persons + n, persons + p->from, n_kept * sizeof *persons);
    usp_move_down(items + n, items + p->from, n_kept * sizeof *items);
    usp_move_down(t->codes + n, t->codes + p->from, n_kept * sizeof *t->codes);
    if (t->sources)
      usp_move_down(t->sources + n, t->sources + p->from, n_kept * sizeof *t->sources);
    n += n_kept;
  }
  return usp_sparse(persons, items, t->codes, n, v->n_persons, v->items.n);
}

USP_COLD usp_status usp_read_long(usp_call *call, usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  const usp_repeats rule = r->selection->repeats;
  const usp_parts rows = usp_divide_rows(call, s);
  USP_TRY(call->status);
  if (rule == USP_ROWS_ARE_PERSONS)
    return USP_MISUSE(call, "--repeats separate is for files with a row for each person");
  if (r->order_column != USP_NONE && !r->selection->wants_rows && rule != USP_FIRST_COUNTS &&
      rule != USP_LAST_COUNTS)
    usp_caution(call, "the order in '%.60s' is not used without --repeats first or last",
                s->names[r->order_column]);
  usp_triples t = {r,
                   rows,
                   usp_open_roll(call, s, r->id_column, rows),
                   usp_open_roll(call, s, r->item_column, rows),
                   USP_NEW_RAW(call, int, s->n_rows),
                   r->selection->wants_rows || rule == USP_FIRST_COUNTS || rule == USP_LAST_COUNTS
                       ? USP_NEW_RAW(call, uint32_t, s->n_rows)
                       : NULL,
                   USP_NEW(call, size_t, rows.n)};
  USP_TRY(usp_run_parts(call, rows, usp_find_new_words, &t));
  USP_TRY(usp_number_items(call, &t));
  USP_TRY(usp_number_persons(call, &t));
  USP_TRY(usp_settle_coding(call, r, t.items.numbers));
  USP_TRY(usp_run_parts(call, rows, usp_convert_rows, &t));
  r->responses = usp_join_triples(&t);
  usp_attach_persons(call, r);
  r->responses.repeats = rule == USP_ALL_COUNT;
  if (r->selection->wants_rows) r->sources = t.sources;
  else if (t.sources) USP_TRY(usp_drop_repeats(call, r, t.sources));
  if (!r->sources) usp_discard(call, t.sources);
  for (size_t c = 0; c < s->n_columns; c++)
    if (c != r->id_column && c != r->item_column && c != r->answer_column &&
        c != r->weight_column && c != r->order_column && !usp_is_kept(r, c) && *s->names[c])
      usp_append(call, &r->survey.left_out,
                 usp_compose(call, "%.40s (not id, item or resp)", s->names[c]));
  return call->status;
}
