/* A digest of a data set, by which a checkpoint knows its own. */
#pragma once
#include "../base/random.h"
#include "data.h"

/* It covers all that a fit sees: the codes, and each pattern's answers, weight and background in
   their order. Neither the machine nor the kind of storage changes it. */
USP_LOCAL uint64_t usp_fingerprint(const usp_data *d) {
  uint64_t digest = usp_hash_doubles(d->source.n_items, d->weights, d->n_patterns);
  if (d->origins) digest = usp_hash_doubles(digest, d->origins, d->source.n_items);
  if (d->squares) digest = usp_hash_doubles(digest, d->squares, d->n_patterns);
  for (size_t j = 0; j < d->source.n_items; j++)
    for (size_t c = 0; c < d->n_categories[j]; c++)
      digest = usp_hash(digest + c, (uint32_t)usp_code_of(&d->codebook, j, c));
  for (size_t p = 0; p < d->n_patterns; p++) {
    const usp_row row = usp_pattern_row(d, p);
    uint64_t sum = 0; /* a sum, so that its terms need not wait for each other */
    for (size_t i = 0; i < row.n; i++) {
      const uint8_t answer = usp_row_answer(row, i);
      const uint64_t value = row.values ? (uint32_t)usp_code_for_value((double)row.values[i]) : 0;
      sum += answer ? usp_mix(value << 32 | usp_entry(usp_row_item(row, i), answer)) : 0;
    }
    digest = usp_hash(digest, sum);
    if (d->groups) digest = usp_hash(digest + d->background.reference, usp_pattern_group(d, p));
    if (d->covariates)
      digest = usp_hash_doubles(digest, usp_covariates_of(d, d->examples[p]),
                                d->background.n_covariates);
  }
  return digest;
}
