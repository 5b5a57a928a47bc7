/* Continuous answers: which items have them, and their moments. */
#pragma once
#include "data.h"

/* A variance under this share of the squared mean, or under the second, is rounding. */
#define USP_LEAST_VARIATION 1e-13
#define USP_LEAST_VARIANCE 1e-28

/* `declared` is the adopted responses.categories, if there are any. */
USP_LOCAL bool usp_is_flagged(const usp_responses *r, const usp_codebook *declared, size_t item) {
  return (r->continuous && r->continuous[item]) ||
         (r->categories && item < declared->n_items && usp_is_continuous(declared, item));
}

USP_COLD void usp_values_layout(usp_data *d, usp_arena *arena) {
  const usp_responses *r = &d->source;
  if (!d->has_values) return;
  d->continuous = USP_TAKE(arena, bool, r->n_items);
  d->moments = USP_TAKE(arena, double, 2 * r->n_items);
  d->origins = r->origins ? USP_TAKE(arena, double, r->n_items) : NULL;
  d->values =
      USP_RESERVE(arena, float, d->sparse ? r->n_responses : usp_times(r->n_persons, r->n_items));
}

USP_LOCAL void usp_copy_dense_values(usp_data *d, size_t person) {
  const size_t n = d->source.n_items;
  for (size_t i = person * n, j = 0; j < n; i++, j++)
    d->values[i] = d->continuous[j] && d->answers[i] ? usp_float_of_code(d->source.codes[i]) : 0;
}

/* Checks a person's values, and adds them to the sums of the first two powers. */
USP_LOCAL usp_status usp_add_values(usp_data *d, size_t person) {
  const usp_row row = usp_person_row(d, person);
  for (size_t i = 0; i < row.n; i++) {
    const size_t j = usp_row_item(row, i);
    const double value = (double)row.values[i];
    usp_label label;
    const double origin = d->origins && d->continuous[j] ? d->source.origins[j] : 0;
    if (!usp_within(origin + value, -(double)USP_LARGEST_VALUE, (double)USP_LARGEST_VALUE))
      return usp_blame(&d->failure, person, j,
                       USP_FAIL(&d->failure, USP_ERROR_DATA,
                                "an answer to item %s is not a number under 1e15 in size",
                                usp_label_of(&label, d->names, j)));
    d->moments[2 * j] += usp_weight_of(d, person) * value;
    d->moments[2 * j + 1] += usp_weight_of(d, person) * value * value;
  }
  return USP_OK;
}

/* Once the counts are there, and before they are scaled. An item that varies passes for one with
   two categories that are equally common. */
USP_COLD void usp_close_values(usp_data *d) {
  const size_t stride = d->codebook.max_categories + 1;
  usp_sum_ranks(&d->options, d->moments, 2 * d->source.n_items);
  for (size_t j = 0; j < d->source.n_items; j++) {
    double *counts = d->counts + j * stride, *moments = d->moments + 2 * j;
    if (!d->continuous[j] || counts[1] <= 0) continue;
    if (d->origins) d->origins[j] = d->source.origins[j];
    const double mean = moments[0] / counts[1], variance = moments[1] / counts[1] - mean * mean;
    const bool varies = variance > USP_LEAST_VARIATION * mean * mean + USP_LEAST_VARIANCE;
    moments[0] = mean;
    moments[1] = varies ? sqrt(variance) : 0;
    if (!varies) continue;
    d->n_categories[j] = 2;
    d->codes[j * (stride - 1) + 1] = 1;
    counts[2] = counts[1] /= 2;
  }
}
