#include "answers.h"
#include "reader.h"
#include <string.h>

const char *place_of_person(const survey *v, size_t person) {
  return v->is_long && v->ids ? format("id '%.60s'", v->ids[person])
                              : format("line %u", v->lines[person]);
}

NORETURN static void refuse_data(const reader *r, const usp_error *error) {
  const sheet *s = &r->sheet;
  const survey *v = &r->survey;
  if (error->status == USP_ERROR_LIMIT && error->person < v->n_persons)
    fail(BAD_INPUT, "%s: %s; leave it out with --items", v->path, error->message);
  if (r->responses.categories && error->person < v->n_persons && strstr(error->message, "declared"))
    fail(BAD_INPUT, "%s, %s: %s", v->path, place_of_person(v, error->person), error->message);
  if (!v->is_long || !v->ids || error->item == USP_ALL || error->person == USP_ALL)
    fail(BAD_INPUT, "%s: %s", v->path, error->message);
  const char *id = v->ids[error->person];
  size_t candidate = 0;
  while (r->positions[candidate] != error->item) candidate++;
  unsigned lines[2] = {0, 0};
  for (size_t row = 0, found = 0; row < s->n_rows && found < 2; row++)
    if (cell_text(s, row, r->id_column) == id &&
        cell_text(s, row, r->item_column) == r->candidates.at[candidate])
      lines[found++] = line_of(s, row);
  fail(BAD_INPUT,
       "%s, lines %u and %u: id '%.60s' answers item '%.60s' twice; say which answers count with "
       "--repeats first, last or all",
       v->path, lines[0], lines[1], id, r->candidates.at[candidate]);
}

static size_t *count_in_groups(const usp_responses *x) {
  size_t *sizes = allocate(x->background->n_groups, sizeof *sizes);
  bool *answered = allocate(x->n_persons, sizeof *answered);
  for (size_t i = 0; i < count_entries(x); i++)
    if (x->codes[i] != USP_MISSING) answered[entry_person(x, i)] = true;
  for (size_t p = 0; p < x->n_persons; p++)
    sizes[x->groups ? x->groups[p] : 0] += answered[p] && person_weight(x, p) > 0;
  release(answered);
  return sizes;
}

survey finish_survey(reader *r, const usp_options *options) {
  survey *v = &r->survey;
  usp_error error;
  if (usp_data_create(&r->responses, options, &v->data, &error) ||
      usp_data_step(v->data, USP_ALL, &error)) {
    usp_data_destroy(v->data);
    refuse_data(r, &error);
  }
  if (v->background && r->responses.weighting == USP_SAMPLING_WEIGHTS)
    v->group_sizes = count_in_groups(&r->responses);
  v->codebook = usp_data_codebook(v->data);
  if (r->responses.codes != (int *)r->sheet.table.cells) release((void *)r->responses.codes);
  release((void *)r->responses.persons);
  release((void *)r->responses.items);
  release((void *)r->responses.covariates);
  release_cells(&r->sheet);
  return *v;
}

survey read_survey(source t, const dialect *d, const selection *wanted,
                   const usp_options *options) {
  reader r = read_responses(t, d, wanted);
  return finish_survey(&r, options);
}

/* The code across a gap that is at least three times the item's narrowest, on the side further
   from 0; or a negative code that the others do not lead down to. USP_MISSING if there is none. */
static int lone_code(const int *codes, size_t n) {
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

void warn_of_lone_codes(const survey *v) {
  const usp_codebook *book = v->codebook;
  int lone[8];
  list items[COUNT(lone)] = {{NULL, 0}};
  size_t n = 0;
  for (size_t j = 0; j < book->n_items && is_plain(&v->coding); j++) {
    const int code = lone_code(book->codes + j * book->max_categories, book->n_categories[j]);
    size_t i = 0;
    while (i < n && lone[i] != code) i++;
    if (code == USP_MISSING || i == COUNT(lone)) continue;
    lone[i] = code;
    n += i == n;
    append(items + i, v->items.at[j]);
  }
  for (size_t i = 0; i < n; i++)
    warn("the code %d stands far from the other codes of %s, and is fitted as an answer; if it "
         "means no answer, add --missing %d",
         lone[i], join(items[i], 5), lone[i]);
}
