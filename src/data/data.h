/* A data set: the answers by person, and their distinct patterns with the weight of each. Persons
   share a pattern only if they also share their group and covariates. */
#pragma once
#include "../base/linalg.h"
#include "../base/sweep.h"
#include "../lanes/cpu.h"
#include "../optimizer/sampling/frame.h"
#include "background.h"

#define USP_GUESSES 64

struct usp_data {
  usp_allocation allocation;
  usp_options options;
  usp_responses source;
  usp_codebook codebook;
  bool sparse;
  bool has_values;
  usp_kernel common_kernel; /* among several ranks; else USP_KERNEL_BEST */

  size_t stage; /* how far the reading has got */
  size_t next;
  usp_error failure;
  uint8_t *guesses; /* [n_items][USP_GUESSES]: the answer last seen for a code's low bits */
  uint8_t *ranks;   /* [n_items][USP_ANSWERS]: from the order of appearance to that of the codes */
  usp_sweep sweep;
  uint32_t *slots; /* a hash table: a pattern counted from 1, above the low bits of its hash */
  size_t n_slots;
  unsigned n_hash_bits;

  size_t *n_categories;
  bool *declared; /* [n_items], or NULL if no item's categories are */
  int *codes;     /* while reading, USP_MAX_CATEGORIES for each item */
  const char **names;
  char *text;
  uint8_t *answers;  /* dense: [n_persons][n_items] */
  uint32_t *entries; /* sparse: by person, then item */
  size_t *starts;    /* sparse: [n_persons + 1] */

  /* All NULL unless some item is continuous. */
  bool *continuous; /* [n_items] */
  float *values;    /* beside the answers or entries; 0 for any other */
  double *origins;  /* [n_items]: what the values count from; or NULL for 0 */
  double *moments;  /* [n_items][2]: the values' mean and standard deviation, over all ranks */

  usp_background background;
  const char **background_names;
  uint32_t *groups;   /* [n_persons], or NULL */
  double *covariates; /* [n_persons][n_covariates], or NULL */

  usp_sampling_frame sampling; /* whose units are the patterns */

  size_t n_patterns;  /* persons with no answers have none */
  uint32_t *examples; /* [n_patterns]: a person who has the pattern */
  double *weights;    /* [n_patterns] */
  double *squares;    /* [n_patterns]: sums of squared sampling weights; else NULL */
  size_t n_answers;   /* in the patterns */
  size_t longest;     /* the most answers in one */

  /* Totals over all ranks. */
  double *counts; /* [n_items][max_categories + 1]: the weight of each answer; 0 holds their sum */
  double weight;
  double n_answering; /* persons, unweighted */
  double n_empty;
  double all_patterns;
  double all_answers;
  double all_squares;    /* of the sampling weights */
  double *group_weights; /* with groups: [n_groups], and then each one's patterns */
};

/* One person's answers, in either storage. */
typedef struct usp_row {
  const uint8_t *answers;
  const uint32_t *entries;
  size_t n;
  const float *values; /* or NULL */
} usp_row;

USP_LOCAL usp_row usp_person_row(const usp_data *data, size_t person) {
  usp_row row = {NULL, NULL, data->source.n_items, NULL};
  if (data->sparse) {
    row.entries = data->entries + data->starts[person];
    row.n = data->starts[person + 1] - data->starts[person];
  } else {
    row.answers = data->answers + person * row.n;
  }
  if (data->values)
    row.values = data->values + (data->sparse ? data->starts[person] : person * row.n);
  return row;
}

/* Whether a row may hold an item more than once. Those entries are neighbours. */
USP_LOCAL bool usp_has_repeats(const usp_data *data) {
  return data->sparse && data->source.repeats;
}

USP_LOCAL double usp_weight_of(const usp_data *data, size_t person) {
  return data->source.weights ? data->source.weights[person] : 1;
}

USP_LOCAL bool usp_has_background(const usp_data *data) { return data->groups || data->covariates; }

USP_LOCAL size_t usp_group_of(const usp_data *data, size_t person) {
  return data->groups ? data->groups[person] : 0;
}

USP_LOCAL const double *usp_covariates_of(const usp_data *data, size_t person) {
  return data->covariates ? data->covariates + person * data->background.n_covariates : NULL;
}

USP_LOCAL size_t usp_pattern_group(const usp_data *data, size_t pattern) {
  return usp_group_of(data, data->examples[pattern]);
}

/* What a pattern adds to the variance of a weighted sum. */
USP_LOCAL double usp_squared_weight(const usp_data *d, size_t pattern) {
  return d->squares ? d->squares[pattern] : d->weights[pattern];
}

USP_LOCAL double usp_group_weight(const usp_data *data, size_t group) {
  return data->groups ? data->group_weights[group] : data->weight;
}

USP_LOCAL double usp_group_patterns(const usp_data *data, size_t group) {
  return data->groups ? data->group_weights[data->background.n_groups + group] : data->all_patterns;
}

USP_LOCAL usp_row usp_pattern_row(const usp_data *data, size_t pattern) {
  return usp_person_row(data, data->examples[pattern]);
}

static inline size_t usp_row_item(usp_row row, size_t i) {
  return row.answers ? i : usp_entry_item(row.entries[i]);
}

static inline uint8_t usp_row_answer(usp_row row, size_t i) {
  return row.answers ? row.answers[i] : usp_entry_answer(row.entries[i]);
}

USP_LOCAL const double *usp_item_counts(const usp_data *data, size_t item) {
  return data->counts + item * (data->codebook.max_categories + 1);
}

/* An item with fewer than two categories says nothing, and is left out of a fit. */
USP_LOCAL bool usp_item_varies(const usp_data *data, size_t item) {
  return data->n_categories[item] >= 2;
}

/* How many of an item's categories somebody chose. Only declared ones can be empty. */
USP_LOCAL size_t usp_count_chosen(const usp_data *data, size_t item) {
  if (!data->declared) return data->n_categories[item];
  size_t n = 0;
  for (size_t c = 1; c <= data->n_categories[item]; c++) n += usp_item_counts(data, item)[c] > 0;
  return n;
}

#define USP_LEAST_SHARE 1e-9

USP_LOCAL double usp_origin_of(const usp_data *data, size_t item) {
  return data->origins ? data->origins[item] : 0;
}

/* usp_item_counts with no zero among them, for starting values. `room` has USP_ANSWERS numbers. */
USP_LOCAL const double *usp_padded_counts(const usp_data *data, size_t item, double *room) {
  const double *counts = usp_item_counts(data, item);
  const double least = USP_LEAST_SHARE * usp_most(counts[0], USP_LEAST_SHARE);
  for (size_t c = 1; c <= data->n_categories[item]; c++) room[c] = usp_most(counts[c], least);
  room[0] = usp_sum(room + 1, data->n_categories[item]);
  return room;
}

USP_LOCAL size_t usp_count_fitted(const usp_data *data) {
  size_t n = 0;
  for (size_t j = 0; j < data->source.n_items; j++) n += usp_item_varies(data, j);
  return n;
}

/* The mean number of answers in a pattern, rounded up. */
USP_LOCAL size_t usp_mean_answers(const usp_data *data) {
  return (size_t)(data->all_answers / usp_most(data->all_patterns, 1)) + 1;
}

/* How many response patterns are possible. */
USP_LOCAL size_t usp_count_cells(const usp_data *data) {
  size_t n = data->values ? SIZE_MAX : 1;
  for (size_t j = 0; j < data->source.n_items && n < SIZE_MAX; j++)
    n = usp_times(n, usp_max(data->n_categories[j], 1));
  return n;
}

#define USP_MAX_COMPARED_ITEMS 1000

/* Whether two items could have the same answers, or opposite ones, by their counts. */
USP_COLD bool usp_may_have_twins(const usp_data *d) {
  for (size_t j = 1; j < d->source.n_items && d->source.n_items <= USP_MAX_COMPARED_ITEMS; j++)
    for (size_t other = 0, n = d->n_categories[j]; other < j && n >= 2; other++) {
      const double *own = usp_item_counts(d, j), *theirs = usp_item_counts(d, other);
      bool same = n == d->n_categories[other], opposite = same;
      for (size_t c = 1; c <= n && (same || opposite); c++) {
        same = same && own[c] == theirs[c];
        opposite = opposite && own[c] == theirs[n + 1 - c];
      }
      if (same || opposite) return true;
    }
  return false;
}
