/* Handing the responses to the library, and what its codebook shows. */
#pragma once
#include "reader.h"

USP_COLD usp_status usp_refuse_data(usp_call *call, const usp_sheet_reader *r,
                                    const usp_error *error) {
  const usp_worksheet *s = &r->sheet;
  const usp_survey *v = &r->survey;
  if (error->status == USP_ERROR_LIMIT && error->person < v->n_persons)
    return USP_REFUSE(call, "%s: %s; leave it out with --items", v->path, error->message);
  if (r->responses.categories && error->person < v->n_persons && strstr(error->message, "declared"))
    return USP_REFUSE(call, "%s, %s: %s", v->path, usp_place_of_person(call, v, error->person),
                      error->message);
  if (!v->is_long || !v->ids || error->item == USP_ALL || error->person == USP_ALL)
    return USP_REFUSE(call, "%s: %s", v->path, error->message);
  const char *id = v->ids[error->person];
  size_t candidate = 0;
  while (r->positions[candidate] != error->item) candidate++;
  unsigned lines[2] = {0, 0};
  for (size_t row = 0, found = 0; row < s->n_rows && found < 2; row++)
    if (usp_cell_text(s, row, r->id_column) == id &&
        usp_cell_text(s, row, r->item_column) == r->candidates.at[candidate])
      lines[found++] = usp_line_of(s, row);
  return USP_REFUSE(
      call,
      "%s, lines %u and %u: id '%.60s' answers item '%.60s' twice; say which answers count with "
      "--repeats first, last or all",
      v->path, lines[0], lines[1], id, r->candidates.at[candidate]);
}

USP_LOCAL size_t *usp_count_in_groups(usp_call *call, const usp_responses *x) {
  size_t *sizes = USP_NEW(call, size_t, x->background->n_groups);
  bool *answered = USP_NEW(call, bool, x->n_persons);
  if (call->status) return NULL;
  for (size_t i = 0; i < usp_count_entries(x); i++)
    if (x->codes[i] != USP_MISSING) answered[usp_person_of_entry(x, i)] = true;
  for (size_t p = 0; p < x->n_persons; p++)
    sizes[x->groups ? x->groups[p] : 0] += answered[p] && usp_person_weight(x, p) > 0;
  usp_discard(call, answered);
  return sizes;
}

/* Hands the responses to the library, and frees them. */
USP_COLD usp_survey usp_finish_survey(usp_call *call, usp_sheet_reader *r,
                                      const usp_options *options) {
  usp_survey *v = &r->survey;
  usp_error error;
  if (usp_data_create(&r->responses, options, &v->data, &error) ||
      usp_data_step(v->data, USP_ALL, &error)) {
    usp_data_destroy(v->data);
    return usp_refuse_data(call, r, &error), USP_EMPTY(usp_survey);
  }
  if (v->background && r->responses.weighting == USP_SAMPLING_WEIGHTS)
    v->group_sizes = usp_count_in_groups(call, &r->responses);
  if (call->status) return USP_EMPTY(usp_survey);
  v->codebook = usp_data_codebook(v->data);
  if (r->responses.codes != (int *)r->sheet.table.cells)
    usp_discard(call, (void *)r->responses.codes);
  usp_discard(call, (void *)r->responses.persons);
  usp_discard(call, (void *)r->responses.items);
  usp_discard(call, (void *)r->responses.covariates);
  usp_discard(call, r->design.replicates);
  usp_release_cells(call, &r->sheet);
  return *v;
}

/* The code across a gap that is at least three times the item's narrowest, on the side further
   from 0; or a negative code that the others do not lead down to. USP_MISSING if there is none. */
USP_LOCAL int usp_lone_code(const int *codes, size_t n) {
  double narrowest = 1e300;
  for (size_t c = 1; c < n; c++)
    if ((double)codes[c] - codes[c - 1] < narrowest) narrowest = (double)codes[c] - codes[c - 1];
  for (size_t c = 1; c < n; c++) {
    const double gap = (double)codes[c] - codes[c - 1];
    if (codes[c - 1] < 0 && codes[c] >= 0 && gap >= 2 * narrowest) return codes[c - 1];
    if (gap >= 3 * narrowest) return codes[c] <= 0 ? codes[c - 1] : codes[c];
  }
  return USP_MISSING;
}

/* Warns of codes that stand far from an item's others, as codes for "missing" do. */
USP_COLD void usp_warn_of_lone_codes(usp_call *call, const usp_survey *v) {
  const usp_codebook *book = v->codebook;
  int lone[8];
  usp_list items[USP_COUNT(lone)] = {{NULL, 0}};
  size_t n = 0;
  for (size_t j = 0; j < book->n_items && usp_is_plain(&v->coding); j++) {
    const int code = usp_lone_code(book->codes + j * book->max_categories, book->n_categories[j]);
    size_t i = 0;
    while (i < n && lone[i] != code) i++;
    if (code == USP_MISSING || i == USP_COUNT(lone)) continue;
    lone[i] = code;
    n += i == n;
    usp_append(call, items + i, v->items.at[j]);
  }
  for (size_t i = 0; i < n; i++)
    usp_caution(
        call,
        "the code %d stands far from the other codes of %s, and is fitted as an answer; if it "
        "means no answer, add --missing %d",
        lone[i], usp_join(call, items[i], 5), lone[i]);
}
