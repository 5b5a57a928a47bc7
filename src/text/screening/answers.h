/* Going through responses, whether they are a matrix or triples. */
#pragma once
#include "../../api/data.h"
#include "../../base/characters.h"

USP_LOCAL size_t usp_count_entries(const usp_responses *x) {
  return x->persons ? x->n_responses : x->n_persons * x->n_items;
}

USP_LOCAL size_t usp_person_of_entry(const usp_responses *x, size_t i) {
  return x->persons ? x->persons[i] : i / x->n_items;
}

USP_LOCAL size_t usp_item_of_entry(const usp_responses *x, size_t i) {
  return x->persons ? x->items[i] : i % x->n_items;
}

USP_LOCAL double usp_person_weight(const usp_responses *x, size_t person) {
  return x->weights ? x->weights[person] : 1;
}
