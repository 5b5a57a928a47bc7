/* The list of item types. */
#pragma once
#include "binary_lanes.h"
#include "gpcm_lanes.h"
#include "graded_lanes.h"
#include "guessing_lanes.h"
#include "probit_lanes.h"

typedef struct usp_v_type_entry {
  usp_item_type_facts facts;
  const usp_v_type *binary;     /* its implementation for two categories */
  const usp_v_type *polytomous; /* and for more; NULL if it has none */
} usp_v_type_entry;

/* In the order of usp_item_type. NULL past the last. */
USP_LOCAL const usp_v_type_entry *usp_v_type_entry_of(size_t type) {
  static const usp_v_type_entry entries[] = {
      {{"graded", "graded", "P(Y >= c) = logistic(d_c + a'x), c = 1, 2, ...", false, false, false},
       &usp_v_binary,
       &usp_v_graded},
      {{"probit", "graded", "P(Y >= c) = Phi(d_c + a'x), c = 1, 2, ...", false, false, false},
       &usp_v_probit,
       &usp_v_probit},
      {{"gpcm", "partial credit", "P(Y = c) proportional to exp(c a'x + d_c), d_0 = 0", false,
        false, false},
       &usp_v_binary,
       &usp_v_gpcm},
      {{"1pl", "1PL", "P(Y >= c) = logistic(d_c + a'x), c = 1, 2, ...", false, true, false},
       &usp_v_binary,
       &usp_v_graded},
      {{"3pl", "3PL", "P(Y = 1) = g + (1 - g) logistic(d + a'x)", true, false, true},
       &usp_v_guessing,
       NULL}};
  return type < sizeof entries / sizeof *entries ? entries + type : NULL;
}

/* The implementation of a type for so many categories, or NULL if there is none. */
USP_LOCAL const usp_item_class *usp_v_class_for(usp_item_type type, size_t n_categories) {
  const usp_v_type_entry *entry = usp_v_type_entry_of((size_t)type);
  if (!entry) return NULL;
  const usp_v_type *implementation = n_categories <= 2 ? entry->binary : entry->polytomous;
  return implementation ? &implementation->facts : NULL;
}
