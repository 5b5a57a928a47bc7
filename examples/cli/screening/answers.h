/* Going through responses, whether they are a matrix or triples. */
#pragma once
#include "../library.h"

static inline size_t count_entries(const usp_responses *x) {
  return x->persons ? x->n_responses : x->n_persons * x->n_items;
}

static inline size_t entry_person(const usp_responses *x, size_t i) {
  return x->persons ? x->persons[i] : i / x->n_items;
}

static inline size_t entry_item(const usp_responses *x, size_t i) {
  return x->persons ? x->items[i] : i % x->n_items;
}

static inline double person_weight(const usp_responses *x, size_t person) {
  return x->weights ? x->weights[person] : 1;
}
