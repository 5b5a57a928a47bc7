/* A file with a row for each person. */
#pragma once
#include "counts.h"
#include "ids.h"
#include "items.h"
#include "repeats.h"
#include "values.h"

/* Codes are written over the cells that they come from, unless a model has more items than those,
   or the ids are still needed. Each part keeps to its own cells, and the parts are then moved
   together. */
typedef struct usp_wide_conversion {
  usp_sheet_reader *reader;
  int *codes;
  bool in_place;
} usp_wide_conversion;

USP_LOCAL int *usp_codes_of_part(const usp_wide_conversion *job, usp_part p) {
  const usp_worksheet *s = &job->reader->sheet;
  return job->codes + (job->in_place && p.index > 0 ? s->table.rows[s->first_row + p.from].first
                                                    : p.from * job->reader->survey.items.n);
}

USP_LOCAL usp_status usp_convert_wide_rows(usp_call *call, void *job, usp_part p) {
  usp_sheet_reader *r = ((const usp_wide_conversion *)job)->reader;
  const usp_worksheet *s = &r->sheet;
  const size_t n_items = r->survey.items.n, n_columns = s->n_columns, *positions = r->positions;
  int *codes = usp_codes_of_part((const usp_wide_conversion *)job, p),
      *answers = USP_NEW(call, int, n_items + USP_CACHE_LINE);
  size_t n_answers = 0;
  USP_TRY(call->status);
  for (size_t j = 0; j < n_items; j++) answers[j] = USP_MISSING;
  for (size_t row = p.from; row < p.to; row++, codes += n_items) {
    const uint32_t *cells = usp_row_cells(&s->table, s->first_row + row);
    USP_TRY(usp_note_person(call, r, row, row));
    for (size_t c = 0; c < n_columns; c++)
      if (positions[c] != USP_NONE)
        n_answers += (answers[positions[c]] =
                          usp_read_answer(call, r, row, c, cells[c], positions[c])) != USP_MISSING;
    USP_TRY(call->status);
    memcpy(codes, answers, n_items * sizeof *codes);
  }
  usp_add_to(&r->survey.n_answers, n_answers);
  usp_discard(call, answers);
  return call->status;
}

USP_COLD usp_status usp_choose_columns(usp_call *call, usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  r->candidates = USP_VALUE(usp_list){s->names, s->n_columns};
  r->reasons = USP_NEW(call, const char *, s->n_columns);
  USP_TRY(call->status);
  if (r->id_column != USP_NONE) r->reasons[r->id_column] = "the id";
  if (r->weight_column != USP_NONE) r->reasons[r->weight_column] = "the weights";
  for (size_t c = 0; c < s->n_columns; c++)
    if (usp_trait_in(r, c)) r->reasons[c] = usp_trait_in(r, c);
    else if (usp_design_in(r, c)) r->reasons[c] = usp_design_in(r, c);
  for (size_t i = 0; i < r->survey.kept_names.n; i++)
    if (!r->reasons[r->kept_columns[i]] && r->selection->items.n == 0)
      r->reasons[r->kept_columns[i]] = "kept";
  if (usp_names_an_item(s->names[0]) && s->n_columns > s->n_rows && !s->table.turned_at)
    usp_caution(call, "%s seems to have a row for each item; if so, add --transpose",
                s->table.path);
  USP_TRY(usp_choose_items(call, r));
  if (r->id_column == USP_NONE) r->id_column = usp_find_id_column(call, r);
  USP_TRY(call->status);
  if (r->weight_column == USP_NONE && !r->selection->for_model) usp_warn_of_counts(call, r);
  return usp_settle_coding(call, r, NULL);
}

USP_COLD usp_status usp_read_wide(usp_call *call, usp_sheet_reader *r) {
  const usp_worksheet *s = &r->sheet;
  USP_TRY(usp_choose_columns(call, r));
  const size_t n_items = r->survey.items.n, row_size = n_items * sizeof(int);
  const bool repeated = usp_has_repeated_ids(call, r),
             in_place = n_items <= s->n_columns && !repeated;
  usp_wide_conversion job = {
      r, in_place ? (int *)s->table.cells : USP_NEW(call, int, usp_times(s->n_rows, n_items)),
      in_place};
  USP_TRY(call->status);
  const usp_parts rows = usp_divide_rows(call, s);
  USP_TRY(call->status);
  USP_TRY(usp_open_persons(call, r, s->n_rows));
  USP_TRY(usp_run_parts(call, rows, usp_convert_wide_rows, &job));
  for (const usp_part *p = rows.at; p < rows.at + rows.n; p++)
    usp_move_down(job.codes + p->from * n_items, usp_codes_of_part(&job, *p),
                  (p->to - p->from) * row_size);
  r->responses = usp_dense(job.codes, s->n_rows, n_items);
  usp_attach_persons(call, r);
  return usp_settle_repeated_rows(call, r, repeated);
}
