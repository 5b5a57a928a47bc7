/* A file in which a row is a rating, or several of one person, and further columns are its facets.
 */
#pragma once
#include "responses.h"

#define USP_MOST_FACET_LEVELS 3000

typedef struct usp_rating_sheet {
  usp_survey survey; /* with each person once, and no data set */
  usp_ratings ratings;
  usp_list facets;
  usp_list *levels; /* by facet */
  usp_codebook book;
} usp_rating_sheet;

USP_LOCAL const char *usp_facet_text(const usp_sheet_reader *r, size_t entry, size_t facet) {
  if (r->sources) return usp_cell_text(&r->sheet, r->sources[entry], r->kept_columns[facet]);
  return r->survey.kept[usp_person_of_entry(&r->responses, entry) * r->survey.kept_names.n + facet];
}

/* Numbers a facet's levels: as a model has them, or else sorted. */
USP_COLD usp_status usp_number_levels(usp_call *call, const usp_sheet_reader *r, size_t facet,
                                      const usp_rating_sheet *s, uint32_t *numbers) {
  const usp_responses *x = &r->responses;
  usp_list *levels = s->levels + facet;
  const bool known = levels->n > 0;
  bool numeric = true;
  usp_words seen;
  USP_TRY(usp_open_words(call, &seen));
  for (size_t i = 0, n = 0; i < usp_count_entries(x); i++) {
    if (x->codes[i] == USP_MISSING) continue;
    const char *text = usp_facet_text(r, i, facet);
    const size_t before = seen.n;
    const bool is_short = !text[*text != 0]; /* every table has those words from the start */
    double unused;
    if (!*text || strcmp(text, "NA") == 0)
      return USP_REFUSE(call, "%s, %s: a rating has no %s", r->survey.path,
                        usp_place_of_person(call, &r->survey, usp_person_of_entry(x, i)),
                        s->facets.at[facet]);
    numbers[n++ * s->facets.n] = usp_intern(call, &seen, text, strlen(text));
    USP_TRY(call->status);
    if ((seen.n == before && !is_short) || usp_find_level(call, *levels, text) != USP_NONE)
      continue;
    if (known) return USP_REFUSE(call, "the model knows no %s '%.60s'", s->facets.at[facet], text);
    if (levels->n == USP_MOST_FACET_LEVELS)
      return USP_REFUSE(call, "'%s' has over %d levels", s->facets.at[facet],
                        USP_MOST_FACET_LEVELS);
    numeric = numeric && usp_parse_number(text, &unused);
    usp_append(call, levels, text);
  }
  uint32_t *places = USP_NEW(call, uint32_t, seen.n);
  USP_TRY(call->status);
  if (!known)
    usp_sort((void *)levels->at, levels->n, sizeof *levels->at,
             numeric ? usp_compare_numbers : usp_compare_texts);
  for (uint32_t word = 0; word < seen.n; word++)
    places[word] = (uint32_t)usp_find_level(call, *levels, usp_spelling(&seen, word));
  for (size_t i = 0; i < s->ratings.n_ratings; i++)
    numbers[i * s->facets.n] = places[numbers[i * s->facets.n]];
  return call->status;
}

/* Gives a person the row's place in the sampling design, and says whether they had it already. */
USP_COLD bool usp_move_design(const usp_sampling *d, size_t person, size_t row) {
  bool same = true;
  if (!d) return true;
  const void *const arrays[] = {d->clusters, d->strata, d->replicates};
  for (size_t i = 0; i < USP_COUNT(arrays); i++) {
    const size_t size = i < 2 ? sizeof(uint32_t) : d->n_replicates * sizeof(double);
    char *bytes = (char *)arrays[i];
    same = same && (!bytes || memcmp(bytes + person * size, bytes + row * size, size) == 0);
    if (bytes) memmove(bytes + person * size, bytes + row * size, size);
  }
  return same;
}

/* Returns each row's person, and leaves the survey and the weights with each person once. */
USP_COLD uint32_t *usp_merge_rated_rows(usp_call *call, const usp_sheet_reader *r,
                                        usp_rating_sheet *s) {
  const usp_survey *v = &r->survey;
  const size_t n_kept = v->kept_names.n - s->facets.n;
  uint32_t *persons = USP_NEW(call, uint32_t, v->n_persons);
  double *weights = r->weights ? USP_NEW(call, double, v->n_persons) : NULL;
  usp_words ids;
  s->survey = *v;
  s->survey.ids = USP_NEW(call, const char *, v->n_persons);
  s->survey.kept = USP_NEW(call, const char *, v->n_persons *n_kept);
  s->survey.kept_names = USP_VALUE(usp_list){v->kept_names.at + s->facets.n, n_kept};
  s->survey.rows = NULL;
  s->survey.n_persons = 0;
  s->ratings.weights = weights;
  if (usp_open_words(call, &ids)) return NULL;
  const size_t first = ids.n;
  for (size_t row = 0; row < v->n_persons && !call->status; row++) {
    const char *id =
        strlen(v->ids[row]) == 1 ? usp_compose(call, "%s\n", v->ids[row]) : v->ids[row];
    const size_t p =
        usp_intern(call, &ids, id, strlen(id)) - first; /* a new word is the next person */
    bool rated = v->is_long;
    for (size_t j = 0; j < v->items.n && !rated; j++)
      rated = r->responses.codes[row * v->items.n + j] != USP_MISSING;
    if (p > s->survey.n_persons && rated)
      USP_REFUSE(call, "%s, line %u: a rating has no id", v->path, v->lines[row]);
    if (p > s->survey.n_persons) continue;
    persons[row] = (uint32_t)p;
    if (p < s->survey.n_persons && weights && weights[p] != r->weights[row])
      USP_REFUSE(call, "%s, line %u: this person has another weight on an earlier line", v->path,
                 v->lines[row]);
    if (!usp_move_design(r->responses.sampling, p, row) && p < s->survey.n_persons)
      USP_REFUSE(call,
                 "%s, line %u: this person has another place in the design on an earlier line",
                 v->path, v->lines[row]);
    if (p < s->survey.n_persons) continue;
    s->survey.ids[s->survey.n_persons++] = v->ids[row];
    if (weights) weights[p] = r->weights[row];
    for (size_t k = 0; k < n_kept; k++)
      s->survey.kept[p * n_kept + k] = v->kept[row * v->kept_names.n + s->facets.n + k];
  }
  return call->status ? NULL : persons;
}

/* The reader's first kept columns are the facets. The sheet's book is set, and so are any levels
   that a model knows. */
USP_COLD usp_status usp_list_ratings(usp_call *call, const usp_sheet_reader *r,
                                     usp_rating_sheet *s) {
  const usp_responses *x = &r->responses;
  usp_ratings *to = &s->ratings;
  if (!r->survey.ids) return USP_MISUSE(call, "--facets needs --id, to tell whose each rating is");
  usp_ratings_init(to, sizeof *to);
  const uint32_t *person_of = usp_merge_rated_rows(call, r, s);
  const size_t n = r->survey.n_answers;
  uint32_t *persons = USP_NEW(call, uint32_t, n), *items = USP_NEW(call, uint32_t, n),
           *levels = USP_NEW(call, uint32_t, usp_times(n, s->facets.n));
  uint8_t *categories = USP_NEW(call, uint8_t, n);
  size_t *n_levels = USP_NEW(call, size_t, s->facets.n);
  USP_TRY(call->status);
  for (size_t i = 0; i < usp_count_entries(x); i++) {
    const size_t j = usp_item_of_entry(x, i);
    size_t c = 0;
    if (x->codes[i] == USP_MISSING) continue;
    while (c < s->book.n_categories[j] &&
           s->book.codes[j * s->book.max_categories + c] != x->codes[i])
      c++;
    if (c == s->book.n_categories[j])
      return USP_REFUSE(call, "%s, %s: item '%s' has no answer %s in the model", r->survey.path,
                        usp_place_of_person(call, &r->survey, usp_person_of_entry(x, i)),
                        r->survey.items.at[j],
                        usp_answer_text(call, &r->survey.coding, x->codes[i]));
    persons[to->n_ratings] = person_of[usp_person_of_entry(x, i)];
    items[to->n_ratings] = (uint32_t)j;
    categories[to->n_ratings++] = (uint8_t)c;
  }
  for (size_t f = 0; f < s->facets.n; f++) {
    USP_TRY(usp_number_levels(call, r, f, s, levels + f));
    n_levels[f] = s->levels[f].n;
  }
  *to = USP_VALUE(usp_ratings){sizeof *to,   to->n_ratings, s->survey.n_persons,
                               x->n_items,   s->facets.n,   s->book.n_categories,
                               n_levels,     persons,       items,
                               categories,   levels,        to->weights,
                               x->weighting, NULL,          x->sampling};
  s->survey.codebook = &s->book;
  return USP_OK;
}
