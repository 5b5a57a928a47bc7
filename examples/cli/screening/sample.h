/* An even sample of the persons, for asking how the items go together before any model is fitted.
 */
#pragma once
#include "../system/util.h"
#include <stdint.h>

typedef struct sampled_answer {
  uint32_t item;
  int code;
  float score; /* the code, standardised within the item; 0 if it is set aside */
} sampled_answer;

typedef struct sampled_item {
  size_t n; /* answers, those set aside included */
  int lowest;
  int highest;
  bool has_middle; /* a code between those */
} sampled_item;

typedef struct sample {
  size_t n_persons;
  size_t n_items;
  size_t *starts; /* [n_persons + 1] */
  sampled_answer *answers;
  sampled_item *items;
} sample;

sample draw_sample(const usp_responses *x, size_t n_answers);

/* Sets the scores, with one code set aside; USP_MISSING for none. */
void standardise(const sample *s, int aside);

/* The person's answer to the item, or NULL. */
const sampled_answer *find_answer(const sample *s, size_t person, size_t item);

typedef struct relation {
  double r; /* between one item's codes, none set aside, and another's scores */
  double n; /* the persons that it rests on */
} relation;

/* Fills in the item's relation with each item. Its own is 0. */
void relate(const sample *s, size_t item, relation *with);
