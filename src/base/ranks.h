/* What processes tell each other, built on the one sum that the host supplies. */
#pragma once
#include "error.h"

USP_LOCAL void usp_sum_ranks(const usp_options *options, double *values, size_t n) {
  if (options->n_ranks > 1 && n) options->sum_ranks(options->host, values, n);
}

USP_LOCAL double usp_total(const usp_options *options, double value) {
  usp_sum_ranks(options, &value, 1);
  return value;
}

/* The lowest rank on which `flag` is set, or n_ranks. */
USP_LOCAL size_t usp_first_rank(const usp_options *options, bool flag) {
  size_t rank = usp_total(options, flag) > 0 ? 0 : options->n_ranks;
  while (rank < options->n_ranks && usp_total(options, flag && rank == options->rank) == 0) rank++;
  return rank;
}

/* Whether every rank passes the same value. */
USP_LOCAL bool usp_ranks_match(const usp_options *options, size_t value) {
  const double first = usp_total(options, options->rank == 0 ? (double)value : 0);
  return usp_total(options, first != (double)value) == 0;
}

/* The same for a digest, which a double cannot hold whole. */
USP_LOCAL bool usp_digests_match(const usp_options *options, uint64_t digest) {
  return usp_ranks_match(options, (uint32_t)(digest ^ digest >> 32));
}

/* Gives every rank the error of the lowest one that failed, so that none is left waiting. */
USP_COLD usp_status usp_agree(const usp_options *options, usp_status status, usp_error *error) {
  if (options->n_ranks == 1) return status;
  const size_t culprit = usp_first_rank(options, status != USP_OK);
  if (culprit == options->n_ranks) return status;
  const bool mine = culprit == options->rank;
  const size_t needed = status != USP_OK && error ? error->needed : 0;
  const usp_status agreed = (usp_status)(int)usp_total(options, mine ? (double)status : 0);
  char message[sizeof error->message];
  bool ended = !mine || !error;
  for (size_t i = 0; i < sizeof message; i += 16) {
    double letters[16];
    for (size_t k = 0; k < 16; k++) {
      ended = ended || !error->message[i + k];
      letters[k] = ended ? 0 : (unsigned char)error->message[i + k];
    }
    usp_sum_ranks(options, letters, 16);
    for (size_t k = 0; k < 16; k++) message[i + k] = (char)(unsigned char)letters[k];
  }
  usp_describe(error, agreed, "rank %zu: %s", culprit, message);
  if (error) error->needed = needed;
  return status != USP_OK ? status : agreed;
}
