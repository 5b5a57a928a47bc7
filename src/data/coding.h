/* Turns the caller's codes into answers. Codes are numbered as they appear, and ranked once all
   have been seen, on all processes. */
#pragma once
#include "../base/ranks.h"
#include "data.h"

/* The code's number in order of appearance, from 1; 0 if the item has no room for another. */
USP_LOCAL uint8_t usp_enrol_code(const usp_data *d, size_t item, int code) {
  int *codes = d->codes + item * USP_MAX_CATEGORIES;
  size_t c = 0;
  while (c < d->n_categories[item] && codes[c] != code) c++;
  if (c == USP_MAX_CATEGORIES) return 0;
  codes[c] = code;
  d->n_categories[item] = usp_max(d->n_categories[item], c + 1);
  return d->guesses[item * USP_GUESSES + (unsigned)code % USP_GUESSES] = (uint8_t)(c + 1);
}

/* The same, without the search whose branches no CPU can predict. */
static inline uint8_t usp_number_code(const usp_data *d, size_t item, int code) {
  const uint8_t guess = d->guesses[item * USP_GUESSES + (unsigned)code % USP_GUESSES];
  if (guess && d->codes[item * USP_MAX_CATEGORIES + guess - 1] == code) return guess;
  return usp_enrol_code(d, item, code);
}

USP_LOCAL usp_status usp_refuse_codes(usp_data *d, size_t person, size_t item) {
  usp_label label;
  return usp_blame(&d->failure, person, item,
                   USP_FAIL(&d->failure, USP_ERROR_LIMIT,
                            "item %s has more than %d different codes, which is the limit",
                            usp_label_of(&label, d->names, item), USP_MAX_CATEGORIES));
}

USP_LOCAL usp_status usp_code_rows(usp_data *d, size_t from, size_t to) {
  const size_t n = d->source.n_items;
  for (size_t person = from; person < to; person++) {
    const int *codes = d->source.codes + person * n;
    uint8_t *answers = (uint8_t *)memset(d->answers + person * n, 0, n);
    if (usp_weight_of(d, person) == 0) continue;
    for (size_t item = 0; item < n; item++) {
      if (codes[item] == USP_MISSING) continue;
      const uint8_t answer = usp_number_code(d, item, codes[item]);
      if (!answer) return usp_refuse_codes(d, person, item);
      answers[item] = answer;
    }
  }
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
    const uint8_t answer = answered ? usp_number_code(d, item, r->codes[i]) : 0;
    if (answered && !answer) return usp_refuse_codes(d, person, item);
    d->entries[d->starts[person + 1]++] = usp_entry(item, answer);
  }
  return USP_OK;
}

/* Adds the codes that only other ranks have seen. Each rank in turn sends its own, as a sum to
   which the others add zeros. */
USP_LOCAL bool usp_share_codes(const usp_data *d, size_t item) {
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
    if (!usp_share_codes(d, item)) return usp_refuse_codes(d, USP_ALL, item);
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
