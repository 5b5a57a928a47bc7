/* Finds the distinct response patterns, and the totals that fits need. */
#pragma once
#include "../base/linalg.h"
#include "../base/random.h"
#include "../base/ranks.h"
#include "values.h"

USP_LOCAL const void *usp_row_bytes(usp_row row, size_t *size) {
  *size = row.answers ? row.n : row.n * sizeof *row.entries;
  return row.answers ? (const void *)row.answers : (const void *)row.entries;
}

USP_LOCAL uint64_t usp_hash_row(usp_row row) {
  size_t size;
  const unsigned char *bytes = (const unsigned char *)usp_row_bytes(row, &size);
  uint64_t hash = size, word;
  for (; size >= 8; size -= 8, bytes += 8) {
    memcpy(&word, bytes, 8);
    hash = (hash ^ hash >> 29 ^ word) * USP_GOLDEN;
  }
  for (word = 0; size > 0; size--) word = word << 8 | *bytes++;
  for (size_t i = 0; row.values && i < row.n; i++)
    hash = usp_hash(hash, (uint32_t)usp_code_for_value((double)row.values[i]));
  return usp_mix(usp_mix(hash) ^ word);
}

USP_LOCAL bool usp_rows_match(usp_row a, usp_row b) {
  size_t size_a, size_b;
  const void *bytes_a = usp_row_bytes(a, &size_a), *bytes_b = usp_row_bytes(b, &size_b);
  return size_a == size_b && memcmp(bytes_a, bytes_b, size_a) == 0 &&
         (!a.values ||
          memcmp((const void *)a.values, (const void *)b.values, a.n * sizeof *a.values) == 0);
}

/* Copies the person's group and covariates, and adds them to the hash of their answers. */
USP_LOCAL uint64_t usp_take_background(usp_data *d, size_t person, uint64_t hash) {
  const size_t n = d->background.n_covariates;
  if (d->groups) hash = usp_hash(hash, d->groups[person] = d->source.groups[person]);
  if (!d->covariates) return hash;
  usp_copy(d->covariates + person * n, d->source.covariates + person * n, n);
  return usp_hash_doubles(hash, d->covariates + person * n, n);
}

USP_LOCAL bool usp_persons_match(const usp_data *d, size_t a, size_t b) {
  return usp_rows_match(usp_person_row(d, a), usp_person_row(d, b)) &&
         usp_group_of(d, a) == usp_group_of(d, b) &&
         (!d->covariates || memcmp(usp_covariates_of(d, a), usp_covariates_of(d, b),
                                   d->background.n_covariates * sizeof(double)) == 0);
}

USP_LOCAL usp_status usp_check_person_background(usp_data *d, size_t person) {
  const usp_background *b = &d->background;
  usp_label label;
  USP_REQUIRE(usp_group_of(d, person) < b->n_groups, &d->failure, USP_ERROR_DATA,
              "person %zu is in group %zu, and there are only %zu", person, usp_group_of(d, person),
              b->n_groups);
  for (size_t c = 0; c < b->n_covariates; c++)
    USP_REQUIRE(
        usp_within(usp_covariates_of(d, person)[c], -USP_LARGEST_COVARIATE, USP_LARGEST_COVARIATE),
        &d->failure, USP_ERROR_DATA, "covariate %s of person %zu is missing, or past 1e100",
        usp_label_of(&label, b->covariate_names, c), person);
  return USP_OK;
}

/* Puts a person's answers in their final form, counts them, and returns how many there are. */
USP_LOCAL size_t usp_rank_answers(usp_data *d, size_t person, double *counts) {
  const usp_row row = usp_person_row(d, person);
  const size_t stride = d->codebook.max_categories + 1;
  const double weight = usp_weight_of(d, person);
  const uint8_t *ranks = d->ranks;
  uint8_t *answers = d->sparse ? NULL : d->answers + person * row.n;
  uint32_t *entries = d->sparse ? d->entries + d->starts[person] : NULL;
  size_t n_answers = 0;
  for (size_t i = 0; i < row.n; i++) {
    const size_t item = usp_row_item(row, i);
    const uint8_t answer = ranks[item * USP_ANSWERS + usp_row_answer(row, i)];
    if (answers) answers[i] = answer;
    else if (entries) entries[i] = usp_entry(item, answer);
    counts[item * stride + answer] += weight;
    n_answers += answer != 0;
  }
  return n_answers;
}

/* Sorts a person's entries, and returns an item that they answer twice, or USP_ALL. */
USP_LOCAL size_t usp_sort_row(const usp_data *d, size_t person) {
  if (!d->sparse) return USP_ALL;
  return usp_sort_entries(d->entries + d->starts[person],
                          d->values ? d->values + d->starts[person] : NULL,
                          usp_person_row(d, person).n);
}

/* All that can be done for one person without the others. Until the persons are grouped, `examples`
   holds each one's hash, and `weights` the number of their answers, or -1 if an item is repeated.
 */
USP_LOCAL void usp_settle_row(void *context, size_t person, double *counts, void *scratch) {
  usp_data *d = (usp_data *)context;
  (void)scratch;
  if (d->values && !d->sparse) usp_copy_dense_values(d, person);
  const bool sound = usp_sort_row(d, person) == USP_ALL || d->source.repeats;
  d->weights[person] = sound ? (double)usp_rank_answers(d, person, counts) : -1;
  const uint64_t hash = usp_hash_row(usp_person_row(d, person));
  d->examples[person] = (uint32_t)(usp_take_background(d, person, hash) >> 32);
}

/* The mean number of answers or entries in a person's row. */
USP_LOCAL size_t usp_row_length(const usp_data *d) {
  const usp_responses *r = &d->source;
  return d->sparse ? r->n_responses / usp_max(r->n_persons, 1) + 1 : r->n_items;
}

/* The sweep's total becomes the counts. */
USP_LOCAL bool usp_settle_rows(usp_data *d, size_t *budget) {
  const size_t cost =
      40 + (d->sparse ? 10 : 1) * usp_row_length(d) + 3 * d->background.n_covariates;
  const size_t n_counts = d->source.n_items * (d->codebook.max_categories + 1);
  const usp_pass pass = usp_pass_of(usp_settle_row, d, d->source.n_persons, cost, n_counts);
  return usp_sweep_run(&d->sweep, &pass, budget);
}

/* The person's pattern, which is new if nobody has had it. */
USP_LOCAL size_t usp_find_pattern(usp_data *d, size_t person, size_t n_answers) {
  const uint32_t hash = d->examples[person], low = (UINT32_C(1) << d->n_hash_bits) - 1;
  size_t slot = (size_t)((uint64_t)hash * d->n_slots >> 32);
  for (; d->slots[slot]; slot = slot + 1 == d->n_slots ? 0 : slot + 1) {
    const size_t known = (d->slots[slot] >> d->n_hash_bits) - 1;
    if ((d->slots[slot] ^ hash) & low) continue;
    if (usp_persons_match(d, person, d->examples[known])) return known;
  }
  const size_t pattern = d->n_patterns++;
  d->slots[slot] = (uint32_t)d->n_patterns << d->n_hash_bits | (hash & low);
  d->examples[pattern] = (uint32_t)person;
  d->weights[pattern] = 0;
  if (d->squares) d->squares[pattern] = 0;
  if (d->groups) d->group_weights[d->background.n_groups + d->groups[person]]++;
  d->n_answers += n_answers;
  d->longest = usp_max(d->longest, n_answers);
  return pattern;
}

USP_LOCAL usp_status usp_refuse_repeat(usp_data *d, size_t person) {
  const size_t item = usp_sort_row(d, person);
  usp_label label;
  return usp_blame(&d->failure, person, item,
                   USP_FAIL(&d->failure, USP_ERROR_DATA, "person %zu answers item %s twice", person,
                            usp_label_of(&label, d->names, item)));
}

USP_LOCAL usp_status usp_group_persons(usp_data *d, size_t from, size_t to) {
  for (size_t person = from; person < to; person++) {
    const double weight = usp_weight_of(d, person), n_answers = d->weights[person];
    if (!usp_within(weight, 0, 1e15))
      return usp_blame(&d->failure, person, USP_ALL,
                       USP_FAIL(&d->failure, USP_ERROR_DATA,
                                "the weight of person %zu is not a number from 0 to 1e15", person));
    if (n_answers < 0) return usp_refuse_repeat(d, person);
    if (usp_has_background(d) && usp_check_person_background(d, person) != USP_OK)
      return usp_blame(&d->failure, person, USP_ALL, USP_ERROR_DATA);
    if (d->values && n_answers > 0) USP_TRY(usp_add_values(d, person));
    const size_t pattern =
        n_answers > 0 ? usp_find_pattern(d, person, (size_t)n_answers) : SIZE_MAX;
    if (d->sampling.n_persons &&
        usp_enrol_person(&d->sampling, person, pattern, weight, &d->failure))
      return usp_blame(&d->failure, person, USP_ALL, USP_ERROR_DATA);
    if (n_answers == 0) {
      d->n_empty += weight != 0;
      continue;
    }
    d->weights[pattern] += weight;
    if (d->squares) d->squares[pattern] += weight * weight;
    if (d->groups) d->group_weights[d->groups[person]] += weight;
    d->weight += weight;
    d->n_answering++;
  }
  return USP_OK;
}

#define USP_LEAST_SAMPLING_WEIGHT 1e-100 /* in all, so that their squares do not vanish */

/* Sums over the ranks, and scales sampling weights to a mean of 1. */
USP_LOCAL usp_status usp_take_totals(usp_data *d, size_t from, size_t to) {
  const usp_options *o = &d->options;
  const size_t stride = d->codebook.max_categories + 1, n_counts = d->source.n_items * stride;
  (void)from, (void)to;

  const size_t n_groups = d->groups ? d->background.n_groups : 0;
  usp_sum_ranks(o, d->group_weights, 2 * n_groups);
  if (d->values) usp_close_values(d);
  d->weight = usp_total(o, d->weight);
  d->n_answering = usp_total(o, d->n_answering);
  d->n_empty = usp_total(o, d->n_empty);
  d->all_patterns = usp_total(o, (double)d->n_patterns);
  d->all_answers = usp_total(o, (double)d->n_answers);
  USP_TRY(usp_close_sampling(
      &d->sampling, d->squares && d->weight > 0 ? d->n_answering / d->weight : 1, &d->failure));
  if (d->squares && d->weight > 0) {
    USP_REQUIRE(d->weight >= USP_LEAST_SAMPLING_WEIGHT, &d->failure, USP_ERROR_DATA,
                "the sampling weights add up to less than 1e-100; multiply them all by a constant");
    const double scale = d->n_answering / d->weight;
    usp_scale(d->weights, scale, d->n_patterns);
    usp_scale(d->squares, scale * scale, d->n_patterns);
    usp_scale(d->counts, scale, n_counts);
    usp_scale(d->group_weights, scale, n_groups);
    d->weight = d->n_answering;
    d->all_squares = usp_total(o, usp_sum(d->squares, d->n_patterns));
  }
  for (size_t i = 0; i < n_counts; i += stride)
    d->counts[i] = usp_sum(d->counts + i + 1, stride - 1);
  return USP_OK;
}
