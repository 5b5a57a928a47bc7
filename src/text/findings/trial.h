/* What a simulated adaptive test shows. */
#pragma once
#include "../base/sink.h"

enum { USP_N_ENDINGS = USP_STALLED + 1, USP_MOST_EXPOSED = 5 };

typedef struct usp_adaptive_trial {
  const usp_model *model;
  const usp_shape *shape;
  usp_list items;
  usp_list topics;
  usp_list dimensions;
  usp_rules rules;
  size_t n_persons;
  usp_rng persons_rng; /* apart, so that other rules meet the same persons and answers */
  usp_rng choice_rng;
  void *work;
  uint32_t *asked;
  int *codes;
  double *latent;
  int *given; /* the codes of the items asked */
  usp_scores scores;
} usp_adaptive_trial;

#define USP_TRIAL_LEVELS 11 /* of a true factor, half a unit apart around 0; the ends are open */

USP_LOCAL double usp_trial_level(size_t i) {
  return ((double)i - (USP_TRIAL_LEVELS - 1) / 2.0) / 2;
}

/* Sums over the candidates at one level. */
typedef struct usp_level_tally {
  double n;
  double length;
  double bias;
  double squares;
} usp_level_tally;

/* Means over the candidates. */
typedef struct usp_trial_findings {
  double length;
  size_t shortest;
  size_t longest;
  double *squares;         /* [dimensions]: of the errors */
  double *sd;              /* [dimensions] */
  double *bias;            /* [dimensions] */
  usp_level_tally *levels; /* [dimensions][USP_TRIAL_LEVELS]; NULL for classes */
  double classified;
  double decided; /* rightly, by the side of the pass mark that is likelier */
  double endings[USP_N_ENDINGS];
} usp_trial_findings;

typedef struct usp_bank_usage {
  double *exposures; /* [items] */
  double *shares;    /* [topics]: of the items given */
  double in_use;
  double overlap; /* the share of a test that two candidates are expected to have in common */
} usp_bank_usage;

USP_COLD usp_bank_usage usp_usage_of(usp_call *call, const usp_adaptive_trial *t,
                                     const usp_trial_findings *f) {
  usp_bank_usage u = {USP_NEW(call, double, t->items.n), USP_NEW(call, double, t->topics.n), 0, 0};
  if (call->status) return USP_EMPTY(usp_bank_usage);
  for (size_t j = 0; j < t->items.n; j++) {
    if (t->rules.counts[j] == 0) continue;
    u.exposures[j] = t->rules.counts[j] / (double)t->n_persons;
    u.in_use += 1 / (double)t->items.n;
    u.overlap += u.exposures[j] * u.exposures[j] / f->length;
    if (t->topics.n) u.shares[t->rules.topics[j]] += u.exposures[j] / f->length;
  }
  return u;
}
