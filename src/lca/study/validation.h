/* Validating Q by de la Torre and Chiu's (2016) index. From the expected answers at each node, a
   set of skills accounts for the variance between its combinations' shares of success.

   The search adds the skill that accounts for most, and then drops any that is idle. Their rule
   ends it at 95% of what all the skills account for. But each further skill also accounts for some
   noise, so with few persons to a profile that rule takes them all. Here it also ends once the gain
   is no more than noise would give. */
#pragma once
#include "../../base/tails.h"
#include "../integrate/exact.h"
#include "../stages.h"

#define USP_ENOUGH_VARIANCE 0.95

/* The tails past which a gain is not noise: for a skill that is new, and one that Q gave. */
#define USP_NEW_SKILL_CHANCE 0.001
#define USP_GIVEN_SKILL_CHANCE 0.05

typedef struct usp_q_search {
  usp_lca *fit;
  usp_sweep sweep;
  double *counts; /* [n_live][2]: of the step in hand */
  double *pooled; /* [n_classes][2]: zeros between uses */
} usp_q_search;

USP_COLD void usp_q_search_layout(usp_q_search *v, usp_arena *arena) {
  const usp_counter *c = &v->fit->counter;
  const size_t n = c->classes->items.n_classes;
  usp_sweep_layout(&v->sweep, arena, &v->fit->fit.options, SIZE_MAX,
                   usp_mixture_sums(&c->mixture, n) + usp_count_background_sums(c->classes),
                   usp_counter_scratch(c));
  v->counts = USP_RESERVE(arena, double, 2 * n);
  v->pooled = USP_TAKE(arena, double, 2 * n);
}

USP_LOCAL void usp_q_search_unit(void *context, size_t unit, double *sums, void *scratch) {
  usp_lca *f = (usp_lca *)context;
  const usp_visit visit = {&f->counter, f->fit.beta, unit, 0, NULL, scratch};
  usp_count_exactly(&visit, sums);
}

/* What a set of skills accounts for. */
typedef struct usp_account {
  size_t mask;
  double variance;   /* between its combinations, summed over persons */
  double chi_square; /* Pearson's, against one share for all */
  size_t n_held;     /* the combinations that hold somebody */
} usp_account;

USP_LOCAL usp_account usp_account_for(const usp_q_search *v, size_t mask) {
  const usp_counter *c = &v->fit->counter;
  usp_account a = {mask, 0, 0, 0};
  double totals[2] = {1e-300, 1e-300};
  for (size_t q = 0; q < *c->mixture.n_nodes; q++) {
    usp_add_scaled(v->pooled + 2 * (c->classes->nodes.example[c->live[q]] & mask), 1,
                   v->counts + 2 * q, 2);
    usp_add_scaled(totals, 1, v->counts + 2 * q, 2);
  }
  const double mean = totals[1] / (totals[0] + totals[1]);
  for (size_t q = 0; q < *c->mixture.n_nodes; q++) {
    double *pair = v->pooled + 2 * (c->classes->nodes.example[c->live[q]] & mask);
    const double n = pair[0] + pair[1];
    if (n > 0) a.variance += n * usp_square(pair[1] / n - mean);
    a.n_held += n >= USP_SOMEBODY;
    usp_zero(pair, 2);
  }
  a.chi_square = a.variance / usp_most(mean * (1 - mean), 1e-300);
  return a;
}

/* Whether the larger set accounts for more than noise beyond the smaller. */
USP_LOCAL bool usp_gains_on(usp_account larger, usp_account smaller, double chance) {
  return larger.n_held > smaller.n_held &&
         usp_chi_square_tail(usp_most(larger.chi_square - smaller.chi_square, 0),
                             larger.n_held - smaller.n_held) < chance;
}

/* The best set with one skill more, or fewer; or the same set if there is none. */
USP_LOCAL usp_account usp_best_neighbour(const usp_q_search *v, usp_account now, bool adding) {
  usp_account best = now;
  for (size_t k = 0; k < v->fit->spec.n_skills; k++) {
    const size_t mask = now.mask ^ (size_t)1 << k;
    if ((mask > now.mask) != adding || mask == 0) continue;
    const usp_account other = usp_account_for(v, mask);
    if (best.mask == now.mask || other.variance > best.variance) best = other;
  }
  return best;
}

/* The given skills are put back, and then must each earn their place. */
USP_COLD usp_account usp_suggest_skills(const usp_q_search *v, usp_account given, double whole) {
  const double enough = USP_ENOUGH_VARIANCE * whole;
  usp_account now = usp_best_neighbour(v, usp_account_for(v, 0), true);
  while (now.variance < enough &&
         usp_count_bits(now.mask | given.mask) < USP_MAX_RESTRICTED_SKILLS) {
    const usp_account next = usp_best_neighbour(v, now, true);
    if (!usp_gains_on(next, now, USP_NEW_SKILL_CHANCE)) break;
    now = next;
  }
  const usp_account both = usp_account_for(v, now.mask | given.mask);
  now = given.variance < enough && usp_gains_on(both, given, USP_NEW_SKILL_CHANCE) ? both : given;
  for (;;) {
    const usp_account next = usp_best_neighbour(v, now, false);
    const double chance =
        (now.mask ^ next.mask) & given.mask ? USP_GIVEN_SKILL_CHANCE : USP_NEW_SKILL_CHANCE;
    if (next.mask == now.mask || (next.variance < enough && usp_gains_on(now, next, chance)))
      return now;
    now = next;
  }
}

USP_COLD void usp_gather_step(const usp_q_search *v, const usp_lca_item *item) {
  const usp_mixture *m = &v->fit->counter.mixture;
  usp_zero(v->counts, 2 * *m->n_nodes);
  for (size_t y = item->step; y < m->data->n_categories[item->source]; y++)
    for (size_t q = 0; q < *m->n_nodes; q++)
      v->counts[2 * q + usp_step_answer(item, y)] += usp_mixture_cell(m, item->source, y)[q];
}

USP_API usp_status usp_lca_validate_q(usp_fit *fit, usp_memory *memory, uint32_t *suggested,
                                      double *given_share, double *suggested_share,
                                      usp_error *error) {
  const usp_lca *f;
  usp_q_search v;
  usp_allocation allocation = {NULL, NULL, 0};
  usp_arena arena = usp_arena_on(NULL);
  size_t budget = USP_ALL;
  USP_TRY(usp_take_class_fit(fit, &f, error));
  USP_REQUIRE(suggested, error, USP_ERROR_ARGUMENT, "suggested is NULL");
  USP_REQUIRE(f->spec.q && f->integrator, error, USP_ERROR_MODEL,
              "Q is validated in a fit that has one, and whose profiles are not sampled");
  USP_REQUIRE(!fit->data->sampling.n_persons, error, USP_ERROR_MODEL,
              "the validation of Q takes persons to be independent, and so no sampling design");
  v.fit = usp_lca_of(fit);
  usp_q_search_layout(&v, &arena);
  const usp_status status =
      usp_agree(&fit->options, usp_allocate(&arena, memory, &allocation, error), error);
  if (status == USP_OK) {
    usp_counter *c = &v.fit->counter;
    usp_q_search_layout(&v, &arena);
    const usp_pass pass = usp_pass_of(usp_q_search_unit, v.fit, usp_pattern_units(fit->data),
                                      usp_counter_cost(c), usp_reopen_mixture(c, fit->beta));
    usp_sweep_run(&v.sweep, &pass, &budget);
    c->kernels->fold(&c->mixture, v.sweep.total);
  }
  for (size_t j = 0; j < f->classes.items.n && status == USP_OK; j++) {
    usp_gather_step(&v, f->classes.items.of + j);
    const double whole =
        usp_most(usp_account_for(&v, f->classes.items.n_classes - 1).variance, 1e-300);
    const usp_account given = usp_account_for(&v, f->classes.items.of[j].mask);
    const usp_account best = usp_suggest_skills(&v, given, whole);
    suggested[j] = (uint32_t)best.mask;
    if (given_share) given_share[j] = given.variance / whole;
    if (suggested_share) suggested_share[j] = best.variance / whole;
  }
  usp_release(allocation);
  return status;
}
