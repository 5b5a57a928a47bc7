/* The persons' ids, weights and kept columns; and leaving some out. */
#pragma once
#include "sampling.h"
#include "traits.h"

/* Keeps the rows of an array of the persons who stay. NULL is accepted. */
USP_LOCAL void usp_keep_persons_rows(const usp_sheet_reader *r, const void *array, size_t size) {
  char *bytes = (char *)array;
  for (size_t from = 0, to = 0; array && from < r->survey.n_persons; from++)
    if (!r->dropped[from]) memmove(bytes + to++ * size, bytes + from * size, size);
}

USP_LOCAL void usp_keep_triples(usp_sheet_reader *r, const uint32_t *numbers) {
  usp_responses *x = &r->responses;
  size_t n = 0;
  for (size_t i = 0; i < x->n_responses; i++) {
    if (r->dropped[x->persons[i]]) continue;
    ((int *)x->codes)[n] = x->codes[i];
    ((uint32_t *)x->items)[n] = x->items[i];
    ((uint32_t *)x->persons)[n++] = numbers[x->persons[i]];
  }
  x->n_responses = n;
}

/* Removes those who are marked as dropped. */
USP_COLD usp_status usp_drop_persons(usp_call *call, usp_sheet_reader *r) {
  usp_survey *v = &r->survey;
  usp_responses *x = &r->responses;
  if (!memchr(r->dropped, 1, v->n_persons)) return call->status;
  uint32_t *numbers = USP_NEW(call, uint32_t, v->n_persons), n = 0;
  USP_TRY(call->status);
  for (size_t i = 0; i < v->n_persons; i++) numbers[i] = r->dropped[i] ? 0 : n++;
  if (n == 0) return USP_REFUSE(call, "%s: everyone lacks a group or a covariate", v->path);
  v->rows = USP_NEW(call, size_t, n);
  USP_TRY(call->status);
  for (size_t i = 0; i < v->n_persons; i++)
    if (!r->dropped[i]) v->rows[numbers[i]] = i;
  if (x->persons) usp_keep_triples(r, numbers);
  else usp_keep_persons_rows(r, x->codes, x->n_items * sizeof *x->codes);
  usp_keep_persons_rows(r, x->weights, sizeof *x->weights);
  usp_keep_persons_rows(r, v->lines, sizeof *v->lines);
  usp_keep_persons_rows(r, (const void *)v->ids, sizeof *v->ids);
  usp_keep_persons_rows(r, (const void *)v->kept, v->kept_names.n * sizeof *v->kept);
  usp_keep_persons_rows(r, x->groups, sizeof *x->groups);
  if (x->background)
    usp_keep_persons_rows(r, x->covariates, x->background->n_covariates * sizeof *x->covariates);
  if (x->sampling) {
    usp_keep_persons_rows(r, x->sampling->clusters, sizeof(uint32_t));
    usp_keep_persons_rows(r, x->sampling->strata, sizeof(uint32_t));
    usp_keep_persons_rows(r, x->sampling->replicates, x->sampling->n_replicates * sizeof(double));
  }
  x->n_persons = v->n_persons = n;
  v->n_answers = 0;
  for (size_t i = 0; i < usp_count_entries(x); i++) v->n_answers += x->codes[i] != USP_MISSING;
  usp_discard(call, numbers);
  return call->status;
}

/* Makes room for the persons, and notes one from the row where they first appear. */
USP_COLD usp_status usp_open_persons(usp_call *call, usp_sheet_reader *r, size_t n) {
  r->survey.n_persons = n;
  r->dropped = USP_NEW(call, bool, n);
  r->survey.lines = USP_NEW(call, unsigned int, n);
  r->survey.kept = USP_NEW(call, const char *, usp_times(n, r->survey.kept_names.n));
  USP_TRY(call->status);
  if (r->id_column != USP_NONE) r->survey.ids = USP_NEW(call, const char *, n);
  USP_TRY(call->status);
  if (r->id_column != USP_NONE) r->survey.id_name = r->sheet.names[r->id_column];
  if (r->weight_column != USP_NONE) r->weights = USP_NEW(call, double, n);
  USP_TRY(usp_open_design(call, &r->design, n));
  if (r->traits) return usp_open_traits(call, r);
  return call->status;
}

USP_LOCAL usp_status usp_note_person(usp_call *call, const usp_sheet_reader *r, size_t person,
                                     size_t row) {
  const usp_survey *v = &r->survey;
  v->lines[person] = usp_line_of(&r->sheet, row);
  if (v->ids) v->ids[person] = usp_cell_text(&r->sheet, row, r->id_column);
  for (size_t i = 0; i < v->kept_names.n; i++)
    v->kept[person * v->kept_names.n + i] = usp_cell_text(&r->sheet, row, r->kept_columns[i]);
  /* A spreadsheet's row of bare separators has no weight or group, and is nobody. */
  r->dropped[person] = usp_describes_persons(r) && usp_is_empty_row(&r->sheet, row);
  if (r->dropped[person]) return call->status;
  if (r->weights) r->weights[person] = usp_read_weight(call, &r->sheet, row, r->weight_column);
  USP_TRY(usp_note_design(call, r, person, row, false));
  if (r->traits) return usp_note_traits(call, r, person, row);
  return call->status;
}

/* Fails if a further row of the person's gives another weight, group or covariate. */
USP_LOCAL usp_status usp_compare_person(usp_call *call, const usp_sheet_reader *r, size_t person,
                                        size_t row) {
  if (r->weights && usp_read_weight(call, &r->sheet, row, r->weight_column) != r->weights[person])
    return USP_REFUSE(call, "%s: this person's weight differs from the one on line %u",
                      usp_cell_place(call, &r->sheet, row, r->weight_column),
                      r->survey.lines[person]);
  USP_TRY(usp_note_design(call, r, person, row, true));
  if (r->traits) return usp_compare_traits(call, r, person, row);
  return call->status;
}

/* Gives the responses the persons' weights, groups and covariates. */
USP_COLD void usp_attach_persons(usp_call *call, usp_sheet_reader *r) {
  r->responses.weights = r->weights;
  r->responses.weighting = r->selection->weighting;
  usp_attach_design(call, r);
  if (r->traits) usp_attach_traits(call, r);
}
