/* A sampling design as a list of sets, which are its clusters or its replicates. The errors need
   only each set's total of the units' scores. A unit may stand for several persons who answered
   alike, so it has a list of members. */
#pragma once
#include "../../api/sampling.h"
#include "../../base/keys.h"
#include "../../base/linalg.h"
#include "../../base/memory.h"
#include "../../base/options.h"
#include "../../base/random.h"

#define USP_TOTALS_AT_ONCE 1048576 /* sets times rows; more take further passes */

typedef struct usp_member {
  uint32_t set;
  uint32_t next; /* counted from 1 */
  double weight;
} usp_member;

typedef struct usp_sampling_frame {
  usp_sampling given;
  size_t n_persons; /* 0 for a simple sample */
  usp_sampling_report report;
  size_t n_sets;
  double scale; /* of the weights */
  uint64_t digest;
  uint64_t *keys;      /* by set, rising: its stratum above its cluster; and room to sort */
  uint32_t *heads;     /* by unit: its first member, counted from 1 */
  usp_member *members; /* by person */
  double *offsets;     /* [units][n_replicates]: the members' replicate weights less their own */
} usp_sampling_frame;

USP_LOCAL usp_sampling usp_simple_sample(void) {
  const usp_sampling none = {sizeof none, NULL, NULL, 0, NULL, USP_BRR, 0.5, 0};
  return none;
}

USP_INITIALISER(usp_sampling, usp_simple_sample())

USP_COLD usp_status usp_plan_sampling(usp_sampling_frame *f, const usp_sampling *given,
                                      size_t n_persons, const usp_options *options,
                                      usp_error *error) {
  usp_sampling *s = &f->given;
  *s = usp_simple_sample();
  if (!given) return USP_OK;
  USP_TRY(usp_adopt(s, sizeof *s, given, "sampling", error));
  USP_REQUIRE(
      (s->clusters || s->strata) != (s->replicates != NULL) && !s->replicates == !s->n_replicates,
      error, USP_ERROR_ARGUMENT, "a sampling design has clusters or strata, or else replicates");
  USP_REQUIRE(s->n_replicates != 1 && s->n_replicates <= USP_MAX_REPLICATES &&
                  n_persons < UINT32_MAX,
              error, USP_ERROR_LIMIT,
              "a design takes from 2 to %d replicates, and under 2^32 units", USP_MAX_REPLICATES);
  USP_REQUIRE(
      (unsigned)s->method <= USP_BOOTSTRAP && usp_within(s->fay, 0, 0.99) &&
          usp_within(s->multiplier, 0, 1e6),
      error, USP_ERROR_ARGUMENT,
      "sampling.method is unknown, fay is not from 0 to 0.99, or multiplier not from 0 to 1e6");
  USP_REQUIRE(options->n_ranks == 1, error, USP_ERROR_ARGUMENT,
              "a sampling design takes a single rank");
  f->n_persons = n_persons;
  f->n_sets = s->n_replicates ? s->n_replicates : n_persons; /* at most */
  return USP_OK;
}

USP_COLD void usp_sampling_layout(usp_sampling_frame *f, usp_arena *arena) {
  const size_t n = f->given.n_replicates ? 0 : f->n_persons;
  if (!f->n_persons) return;
  f->keys = USP_RESERVE(arena, uint64_t, usp_times(2, n));
  f->heads = USP_TAKE(arena, uint32_t, n);
  f->members = USP_RESERVE(arena, usp_member, n);
  f->offsets = USP_TAKE(arena, double, usp_times(f->n_persons, f->given.n_replicates));
}

USP_LOCAL uint64_t usp_cluster_key(const usp_sampling *s, size_t person) {
  return (uint64_t)(s->strata ? s->strata[person] : 0) << 32 |
         (s->clusters ? s->clusters[person] : person);
}

/* For every person in turn. The unit is SIZE_MAX for one who adds nothing to the fit. */
USP_LOCAL usp_status usp_enrol_person(usp_sampling_frame *f, size_t person, size_t unit,
                                      double weight, usp_error *error) {
  const size_t n = f->given.n_replicates;
  for (size_t r = 0; r < n; r++) {
    const double own = f->given.replicates[person * n + r];
    USP_REQUIRE(usp_within(own, 0, 1e15), error, USP_ERROR_DATA,
                "replicate weight %zu of person %zu is not a number from 0 to 1e15", r + 1, person);
    if (unit != SIZE_MAX) f->offsets[unit * n + r] += own - weight;
  }
  f->digest = n ? usp_hash_doubles(f->digest, f->given.replicates + person * n, n)
                : usp_hash(f->digest, f->keys[person] = usp_cluster_key(&f->given, person));
  if (n || unit == SIZE_MAX) return USP_OK;
  const usp_member member = {0, f->heads[unit], weight};
  f->members[person] = member;
  f->heads[unit] = (uint32_t)person + 1;
  return USP_OK;
}

/* The first set whose key is at least this. */
USP_LOCAL size_t usp_find_set(const usp_sampling_frame *f, uint64_t key) {
  size_t low = 0;
  for (size_t high = f->n_sets; low < high;) {
    const size_t middle = low + (high - low) / 2;
    if (f->keys[middle] < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/* One past the last set of this one's stratum. */
USP_LOCAL size_t usp_stratum_end(const usp_sampling_frame *f, size_t set) {
  return f->keys[set] >> 32 == UINT32_MAX ? f->n_sets
                                          : usp_find_set(f, (f->keys[set] | UINT32_MAX) + 1);
}

USP_COLD void usp_number_clusters(usp_sampling_frame *f) {
  const uint64_t *sorted = usp_sort_keys(f->keys, f->keys + f->n_persons, f->n_persons);
  f->n_sets = 0;
  for (size_t i = 0; i < f->n_persons; i++)
    if (i == 0 || sorted[i] != f->keys[f->n_sets - 1]) f->keys[f->n_sets++] = sorted[i];
  for (size_t i = 0; i < f->n_persons; i++)
    f->members[i].set = (uint32_t)usp_find_set(f, usp_cluster_key(&f->given, i));
  for (size_t set = 0; set < f->n_sets; set = usp_stratum_end(f, set)) {
    f->report.n_strata++;
    f->report.n_lonely += usp_stratum_end(f, set) == set + 1;
  }
  f->report.n_clusters = f->n_sets;
  f->report.df = f->n_sets - f->report.n_strata;
}

/* After the last person. The fit's weights are theirs times `scale`. */
USP_COLD usp_status usp_close_sampling(usp_sampling_frame *f, double scale, usp_error *error) {
  usp_sampling *s = &f->given;
  const double n = (double)s->n_replicates;
  if (!f->n_persons) return USP_OK;
  f->scale = scale;
  if (s->n_replicates) {
    const double multipliers[] = {1 / n, 1 / (n * usp_square(1 - s->fay)), (n - 1) / n, 1,
                                  1 / (n - 1)};
    if (s->multiplier == 0) s->multiplier = multipliers[s->method];
    f->digest = usp_hash_doubles(f->digest, &s->multiplier, 1);
    f->report.n_replicates = s->n_replicates;
    f->report.df = s->n_replicates - (s->method == USP_JK1 || s->method == USP_BOOTSTRAP);
    return USP_OK;
  }
  usp_number_clusters(f);
  USP_REQUIRE(f->report.df > 0, error, USP_ERROR_DATA,
              "no stratum has two clusters, so nothing shows how clusters vary");
  return USP_OK;
}

/* How many sets a pass can total. */
USP_LOCAL size_t usp_sets_at_once(const usp_sampling_frame *f, size_t n_rows) {
  if (f->given.n_replicates) return f->n_sets;
  return usp_min(f->n_sets, usp_max(USP_TOTALS_AT_ONCE / usp_max(n_rows, 1), 1));
}

/* The sets whose totals a pass adds up: [n][n_rows] of clusters, or [n_rows][n] of replicates. */
typedef struct usp_collector {
  const usp_sampling_frame *frame;
  size_t first;
  size_t n;
  size_t n_rows;
} usp_collector;

/* Adds the score of one who is in the unit, for n rows: those listed, or with NULL the first. */
USP_LOCAL void usp_add_to_totals(const usp_collector *c, size_t unit, const size_t *rows,
                                 const double *score, size_t n, double *totals) {
  const usp_sampling_frame *f = c->frame;
  for (size_t i = 0; i < n && f->given.n_replicates; i++)
    if (score[i] != 0 && (!rows || rows[i] < c->n_rows))
      usp_add_scaled(totals + (rows ? rows[i] : i) * c->n, f->scale * score[i],
                     f->offsets + unit * f->n_sets + c->first, c->n);
  for (size_t at = f->given.n_replicates ? 0 : f->heads[unit]; at; at = f->members[at - 1].next) {
    const usp_member *m = f->members + (at - 1);
    if (m->set < c->first || m->set >= c->first + c->n) continue;
    double *total = totals + (m->set - c->first) * c->n_rows;
    for (size_t i = 0; i < n; i++)
      if (!rows || rows[i] < c->n_rows)
        total[rows ? rows[i] : i] += f->scale * m->weight * score[i];
  }
}
