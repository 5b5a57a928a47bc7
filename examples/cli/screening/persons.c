/* Leaving persons out, once their answers have been read. */
#include "answers.h"
#include "reader.h"
#include <string.h>

/* Keeps the rows of an array of the persons who stay. NULL is accepted. */
static void keep_rows(const reader *r, const void *array, size_t size) {
  char *bytes = (char *)array;
  for (size_t from = 0, to = 0; array && from < r->survey.n_persons; from++)
    if (!r->dropped[from]) memmove(bytes + to++ * size, bytes + from * size, size);
}

static void keep_triples(reader *r, const uint32_t *numbers) {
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

void drop_persons(reader *r) {
  survey *v = &r->survey;
  usp_responses *x = &r->responses;
  if (!memchr(r->dropped, 1, v->n_persons)) return;
  uint32_t *numbers = allocate(v->n_persons, sizeof *numbers), n = 0;
  for (size_t i = 0; i < v->n_persons; i++) numbers[i] = r->dropped[i] ? 0 : n++;
  if (n == 0) fail(BAD_INPUT, "%s: everyone lacks a group or a covariate", v->path);
  v->rows = allocate(n, sizeof *v->rows);
  for (size_t i = 0; i < v->n_persons; i++)
    if (!r->dropped[i]) v->rows[numbers[i]] = i;
  if (x->persons) keep_triples(r, numbers);
  else keep_rows(r, x->codes, x->n_items * sizeof *x->codes);
  keep_rows(r, x->weights, sizeof *x->weights);
  keep_rows(r, v->lines, sizeof *v->lines);
  keep_rows(r, (const void *)v->ids, sizeof *v->ids);
  keep_rows(r, (const void *)v->kept, v->kept_names.n * sizeof *v->kept);
  keep_rows(r, x->groups, sizeof *x->groups);
  if (x->background)
    keep_rows(r, x->covariates, x->background->n_covariates * sizeof *x->covariates);
  x->n_persons = v->n_persons = n;
  v->n_answers = 0;
  for (size_t i = 0; i < count_entries(x); i++) v->n_answers += x->codes[i] != USP_MISSING;
  release(numbers);
}
