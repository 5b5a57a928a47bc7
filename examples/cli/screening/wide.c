/* A file with a row for each person. */
#include "../text/vocabulary.h"
#include "reader.h"

/* Codes are written over the cells that they come from, unless a model has more items than those,
   or the ids are still needed. Each part keeps to its own cells, and the parts are then moved
   together. */
typedef struct conversion {
  reader *reader;
  int *codes;
  bool in_place;
} conversion;

static int *codes_of_part(const conversion *job, part p) {
  const sheet *s = &job->reader->sheet;
  return job->codes + (job->in_place && p.index > 0 ? s->table.rows[s->first_row + p.from].first
                                                    : p.from * job->reader->survey.items.n);
}

static void convert_rows(void *job, part p) {
  reader *r = ((const conversion *)job)->reader;
  const sheet *s = &r->sheet;
  const size_t n_items = r->survey.items.n, n_columns = s->n_columns, *positions = r->positions;
  int *codes = codes_of_part(job, p), *answers = allocate(n_items + CACHE_LINE, sizeof *answers);
  size_t n_answers = 0;
  for (size_t j = 0; j < n_items; j++) answers[j] = USP_MISSING;
  for (size_t row = p.from; row < p.to; row++, codes += n_items) {
    const uint32_t *cells = row_cells(&s->table, s->first_row + row);
    note_person(r, row, row);
    for (size_t c = 0; c < n_columns; c++)
      if (positions[c] != NONE)
        n_answers +=
            (answers[positions[c]] = read_answer(r, row, c, cells[c], positions[c])) != USP_MISSING;
    memcpy(codes, answers, n_items * sizeof *codes);
  }
  add_to(&r->survey.n_answers, n_answers);
  release(answers);
}

static void choose_columns(reader *r) {
  const sheet *s = &r->sheet;
  r->candidates = (list){s->names, s->n_columns};
  r->reasons = allocate(s->n_columns, sizeof *r->reasons);
  if (r->id_column != NONE) r->reasons[r->id_column] = "the id";
  if (r->weight_column != NONE) r->reasons[r->weight_column] = "the weights";
  for (size_t c = 0; c < s->n_columns && r->traits; c++)
    if (trait_in(r, c)) r->reasons[c] = trait_in(r, c);
  for (size_t i = 0; i < r->survey.kept_names.n; i++)
    if (!r->reasons[r->kept_columns[i]] && r->selection->items.n == 0)
      r->reasons[r->kept_columns[i]] = "kept";
  if (names_an_item(s->names[0]) && s->n_columns > s->n_rows && !s->table.turned_at)
    warn("%s seems to have a row for each item; if so, add --transpose", s->table.path);
  choose_items(r);
  if (r->id_column == NONE) r->id_column = find_id_column(r);
  if (r->weight_column == NONE && !r->selection->for_model) warn_of_counts(r);
  settle_coding(r, NULL);
}

void read_wide(reader *r) {
  const sheet *s = &r->sheet;
  choose_columns(r);
  const size_t n_items = r->survey.items.n, row_size = n_items * sizeof(int);
  const bool repeated = has_repeated_ids(r), in_place = n_items <= s->n_columns && !repeated;
  conversion job = {r, in_place ? (int *)s->table.cells : allocate(s->n_rows, row_size), in_place};
  const parts rows = divide_rows(s);
  open_persons(r, s->n_rows);
  run_parts(rows, convert_rows, &job);
  for (const part *p = rows.at; p < rows.at + rows.n; p++)
    move_down(job.codes + p->from * n_items, codes_of_part(&job, *p), (p->to - p->from) * row_size);
  r->responses = usp_dense(job.codes, s->n_rows, n_items);
  attach_persons(r);
  settle_repeated_rows(r, repeated);
}
