/* Turns the caller's codes into answers. Codes are numbered as they appear, and ranked once all
   have been seen, on all processes. */
#pragma once
#include "../base/ranks.h"
#include "data.h"

USP_LOCAL bool usp_is_declared(const usp_data *d, size_t item) {
  return d->declared && d->declared[item];
}

/* Gives the items their declared codes, before any answer is read. */
USP_LOCAL void usp_declare_codes(usp_data *d, const usp_codebook *book) {
  for (size_t j = 0; j < usp_min(book->n_items, d->source.n_items); j++) {
    d->declared[j] = usp_categories_of(book, j) >= 2;
    if (d->declared[j])
      d->n_categories[j] = d->continuous && d->continuous[j] ? 2 : usp_categories_of(book, j);
    for (size_t c = 0; c < d->n_categories[j]; c++)
      d->codes[j * USP_MAX_CATEGORIES + c] =
          d->continuous && d->continuous[j] ? (int)c : usp_code_of(book, j, c);
  }
}

/* The code's number in order of appearance, from 1; 0 if the item has no room for another. */
USP_LOCAL uint8_t usp_enrol_code(usp_data *d, size_t item, int code) {
  int *codes = d->codes + item * USP_MAX_CATEGORIES;
  size_t c = 0;
  while (c < d->n_categories[item] && codes[c] != code) c++;
  if (c == USP_MAX_CATEGORIES || (c == d->n_categories[item] && usp_is_declared(d, item))) return 0;
  codes[c] = code;
  d->n_categories[item] = usp_max(d->n_categories[item], c + 1);
  return d->guesses[item * USP_GUESSES + (unsigned)code % USP_GUESSES] = (uint8_t)(c + 1);
}

/* The same, without the search whose branches no CPU can predict; 0 if that is needed after all. */
static inline uint8_t usp_recall_code(const usp_data *d, size_t item, int code) {
  const uint8_t guess = d->guesses[item * USP_GUESSES + (unsigned)code % USP_GUESSES];
  return guess && d->codes[item * USP_MAX_CATEGORIES + guess - 1] == code ? guess : 0;
}

static inline uint8_t usp_number_code(usp_data *d, size_t item, int code) {
  const uint8_t answer = usp_recall_code(d, item, code);
  return answer ? answer : usp_enrol_code(d, item, code);
}

USP_LOCAL usp_status usp_refuse_codes(usp_data *d, size_t person, size_t item, int code) {
  usp_label label;
  if (usp_is_declared(d, item))
    return usp_blame(
        &d->failure, person, item,
        USP_FAIL(&d->failure, USP_ERROR_DATA,
                 "item %s has the code %d, which is not one of its declared categories",
                 usp_label_of(&label, d->names, item), code));
  return usp_blame(&d->failure, person, item,
                   USP_FAIL(&d->failure, USP_ERROR_LIMIT,
                            "item %s has more than %d different codes, which is the limit",
                            usp_label_of(&label, d->names, item), USP_MAX_CATEGORIES));
}

/* Dense rows are coded in three passes. The first few rows bring most of the codes; threads then
   code all rows that have no others; and the rest, which they flag in `examples`, come last. */
#define USP_FIRST_ROWS 512

/* Returns the first item whose code gets no number, or n_items. */
static inline size_t usp_code_row(usp_data *d, size_t person, bool enrol) {
  const size_t n = d->source.n_items;
  const int *codes = d->source.codes + person * n;
  const bool *continuous = d->continuous;
  uint8_t *answers = (uint8_t *)memset(d->answers + person * n, 0, n);
  if (usp_weight_of(d, person) == 0) return n;
  for (size_t item = 0; item < n; item++) {
    if (codes[item] == USP_MISSING) continue;
    const int code = continuous && continuous[item] ? 0 : codes[item];
    const uint8_t answer = enrol ? usp_number_code(d, item, code) : usp_recall_code(d, item, code);
    if (!answer) return item;
    answers[item] = answer;
  }
  return n;
}

USP_LOCAL usp_status usp_enrol_rows(usp_data *d, size_t from, size_t to) {
  for (size_t person = from; person < to; person++) {
    const size_t item = usp_code_row(d, person, true);
    if (item < d->source.n_items)
      return usp_refuse_codes(d, person, item, d->source.codes[person * d->source.n_items + item]);
  }
  return USP_OK;
}

USP_LOCAL size_t usp_later_rows(const usp_data *d) {
  return d->sparse ? 0 : d->source.n_persons - usp_min(d->source.n_persons, USP_FIRST_ROWS);
}

USP_LOCAL void usp_recall_row(void *context, size_t row, double *sums, void *scratch) {
  usp_data *d = (usp_data *)context;
  (void)sums, (void)scratch;
  d->examples[row] = usp_code_row(d, USP_FIRST_ROWS + row, false) < d->source.n_items;
}

USP_LOCAL bool usp_recall_rows(usp_data *d, size_t *budget) {
  const usp_pass pass =
      usp_pass_of(usp_recall_row, d, usp_later_rows(d), 10 + d->source.n_items, 0);
  return usp_sweep_run(&d->sweep, &pass, budget);
}

USP_LOCAL usp_status usp_enrol_flagged_rows(usp_data *d, size_t from, size_t to) {
  for (size_t row = from; row < to; row++)
    if (d->examples[row])
      USP_TRY(usp_enrol_rows(d, USP_FIRST_ROWS + row, USP_FIRST_ROWS + row + 1));
  return USP_OK;
}

/* Triples are sorted by person in three passes: count, accumulate, place. starts[p + 2] counts
   person p's; accumulated, starts[p + 1] is where they begin; placing moves that to their end. */
USP_LOCAL usp_status usp_count_triples(usp_data *d, size_t from, size_t to) {
  const usp_responses *r = &d->source;
  for (size_t i = from; i < to; i++) {
    USP_REQUIRE(r->persons[i] < r->n_persons, &d->failure, USP_ERROR_DATA,
                "response %zu is by person %zu, but n_persons is %zu", i, (size_t)r->persons[i],
                r->n_persons);
    USP_REQUIRE(r->items[i] < r->n_items, &d->failure, USP_ERROR_DATA,
                "response %zu is to item %zu, but n_items is %zu", i, (size_t)r->items[i],
                r->n_items);
    d->starts[r->persons[i] + 2]++;
  }
  return USP_OK;
}

USP_LOCAL usp_status usp_accumulate_starts(usp_data *d, size_t from, size_t to) {
  for (size_t person = from; person < to; person++) d->starts[person + 2] += d->starts[person + 1];
  return USP_OK;
}

USP_LOCAL usp_status usp_place_triples(usp_data *d, size_t from, size_t to) {
  const usp_responses *r = &d->source;
  for (size_t i = from; i < to; i++) {
    const size_t person = r->persons[i], item = r->items[i];
    const bool answered = r->codes[i] != USP_MISSING && usp_weight_of(d, person) != 0;
    const bool valued = answered && usp_is_continuous(&d->codebook, item);
    const uint8_t answer = answered ? usp_number_code(d, item, valued ? 0 : r->codes[i]) : 0;
    if (d->values) d->values[d->starts[person + 1]] = valued ? usp_float_of_code(r->codes[i]) : 0;
    if (answered && !answer) return usp_refuse_codes(d, person, item, r->codes[i]);
    d->entries[d->starts[person + 1]++] = usp_entry(item, answer);
  }
  return USP_OK;
}

/* Adds the codes that only other ranks have seen. Each rank in turn sends its own, as a sum to
   which the others add zeros. */
USP_LOCAL bool usp_share_codes(usp_data *d, size_t item) {
  bool room = true;
  for (size_t rank = 0; rank < d->options.n_ranks && d->options.n_ranks > 1; rank++) {
    double message[USP_ANSWERS] = {0};
    for (size_t c = 0; rank == d->options.rank && c < d->n_categories[item]; c++) {
      message[0]++;
      message[c + 1] = d->codes[item * USP_MAX_CATEGORIES + c];
    }
    usp_sum_ranks(&d->options, message, USP_ANSWERS);
    for (size_t c = 0; c < (size_t)message[0]; c++)
      room = usp_enrol_code(d, item, (int)message[c + 1]) && room;
  }
  return room;
}

/* Every rank sees the same codes here, so all fail at the same item or none does. */
USP_LOCAL usp_status usp_rank_codes(usp_data *d, size_t from, size_t to) {
  for (size_t item = from; item < to; item++) {
    if (!usp_share_codes(d, item)) return usp_refuse_codes(d, USP_ALL, item, 0);
    const size_t n = d->n_categories[item];
    int *codes = d->codes + item * USP_MAX_CATEGORIES;
    int sorted[USP_MAX_CATEGORIES] = {0};
    for (size_t c = 0; c < n; c++) {
      size_t rank = 0;
      for (size_t other = 0; other < n; other++) rank += codes[other] < codes[c];
      sorted[rank] = codes[c];
      d->ranks[item * USP_ANSWERS + c + 1] = (uint8_t)(rank + 1);
    }
    memcpy(codes, sorted, n * sizeof *codes);
    d->codebook.max_categories = usp_max(d->codebook.max_categories, n);
  }
  return USP_OK;
}

/* Closes the codes up to the codebook's stride. */
USP_LOCAL usp_status usp_pack_codes(usp_data *d, size_t from, size_t to) {
  const size_t stride = d->codebook.max_categories;
  for (size_t item = from; item < to; item++)
    memmove(d->codes + item * stride, d->codes + item * USP_MAX_CATEGORIES, stride * sizeof(int));
  return USP_OK;
}
