/* The Gibbs integrator: the paper's stochastic step with a chain for each pattern, for skills whose
   profiles are too many to sum over. It samples the fit's own model, which it keeps at beta. */
#pragma once
#include "../../api/optimizer.h"
#include "../estimate/step.h"
#include "steps.h"

#define USP_CHAINS_PER_UNIT 16
#define USP_SWEEPS_PER_PERSON 4
#define USP_MOST_SWEEPS 256 /* of one pattern */
#define USP_SKILL_STEP 0.7  /* a full step on sampled counts could reach a probability of 0 */
#define USP_SKILL_MOMENTUM 0.7

/* The problem's context. */
typedef struct usp_skill_chains {
  const usp_classes *classes;
  usp_class_stepper *stepper;
  const usp_skill_model *model;
  uint32_t *profiles; /* [n_patterns] */
} usp_skill_chains;

USP_COLD void usp_skill_chains_layout(usp_skill_chains *c, usp_arena *arena) {
  c->profiles = USP_KEEP_RESERVED(arena, uint32_t, c->classes->data->n_patterns);
}

USP_LOCAL void usp_move_model_to(const usp_skill_chains *c, const double *beta) {
  usp_spread_steps(c->classes, beta, &c->model->numbers);
  usp_tabulate_network(&c->model->net, c->model->numbers.chances);
}

/* About the nanoseconds of one sweep. */
USP_LOCAL size_t usp_sweep_cost(const usp_classes *s) {
  return 500 + 30 * s->population.n_skills + 10 * s->items.n;
}

USP_LOCAL usp_walker usp_pattern_walker(const usp_skill_chains *c, size_t pattern, void *work) {
  const usp_walker w = usp_walker_on(&c->model->net, work);
  const usp_row row = usp_pattern_row(c->classes->data, pattern);
  for (size_t i = 0; i < row.n; i++)
    if (usp_row_answer(row, i))
      usp_tell_walker(&w, usp_row_item(row, i), usp_row_answer(row, i) - 1U);
  return w;
}

/* Adds the walker's answers to its levels' counts, and its pulls on the trait's parameters. */
USP_LOCAL void usp_tally_walker(const usp_classes *s, const usp_walker *w, double weight,
                                double *sums) {
  usp_trait t = w->net->trait;
  if (s->population.type->n_for_skill == 1) t.loadings = NULL;
  for (size_t j = 0; j < s->items.n; j++) {
    double *counts = sums + usp_node_index(&s->items, j, w->steps[j].combination);
    counts[0] += weight * w->steps[j].counts[0];
    counts[1] += weight * w->steps[j].counts[1];
  }
  for (size_t k = 0; k < t.n_skills; k++)
    usp_pull_skill(t, w->point, k,
                   weight * ((w->profile >> k & 1) - usp_logistic(usp_skill_logit(t, w->point, k))),
                   sums + usp_first_own(&s->population));
}

USP_LOCAL void usp_count_chains(const usp_visit *visit, double *sums) {
  const usp_skill_chains *c = (const usp_skill_chains *)visit->context;
  const usp_data *d = c->classes->data;
  const size_t first = visit->unit * USP_CHAINS_PER_UNIT;
  for (size_t p = first; p < usp_min(first + USP_CHAINS_PER_UNIT, d->n_patterns); p++) {
    const size_t n =
        (size_t)usp_clamp(USP_SWEEPS_PER_PERSON * d->weights[p] + 0.5, 1, USP_MOST_SWEEPS);
    usp_walker w = usp_pattern_walker(c, p, visit->scratch);
    if (visit->iteration == 0) usp_begin_walk(&w, visit->rng);
    else usp_set_profile(&w, c->profiles[p]);
    for (size_t i = 0; i < n; i++) {
      usp_walk(&w, visit->rng, 1, NULL);
      usp_tally_walker(c->classes, &w, d->weights[p] / (double)n, sums);
    }
    c->profiles[p] = w.profile;
  }
}

USP_LOCAL size_t usp_skill_chains_prepare(void *context, const double *beta, size_t iteration) {
  const usp_skill_chains *c = (const usp_skill_chains *)context;
  (void)iteration;
  usp_move_model_to(c, beta);
  return c->classes->table.n;
}

USP_LOCAL void usp_skill_chains_collect(void *context, const double *beta, double *sums,
                                        double *gradient, double *metric) {
  const usp_skill_chains *c = (const usp_skill_chains *)context;
  usp_copy(gradient, sums, c->classes->table.n);
  usp_finish_class_gradient(c->stepper, c->classes, beta, NULL, gradient, metric);
}

USP_LOCAL void usp_skill_chains_update(void *context, double *beta, const double *gradient,
                                       double step) {
  const usp_skill_chains *c = (const usp_skill_chains *)context;
  usp_step_classes(c->stepper, c->classes, beta, gradient, step);
}

USP_LOCAL void usp_skill_chains_restrain(void *context, double *beta, const double *incumbent) {
  const usp_skill_chains *c = (const usp_skill_chains *)context;
  usp_restrain_classes(c->stepper, c->classes, beta, incumbent);
}

USP_LOCAL void usp_skill_chains_pose(usp_skill_chains *c, usp_problem *problem,
                                     usp_options *options) {
  const usp_classes *s = c->classes;
  problem->context = c;
  problem->prepare = usp_skill_chains_prepare;
  problem->gradient = usp_count_chains;
  problem->collect = usp_skill_chains_collect;
  problem->update = usp_skill_chains_update;
  problem->restrain = usp_skill_chains_restrain;
  problem->n_units = usp_ceil_div(s->data->n_patterns, USP_CHAINS_PER_UNIT);
  problem->unit_cost = usp_sweep_cost(s) * USP_CHAINS_PER_UNIT * USP_SWEEPS_PER_PERSON;
  problem->n_sums = s->table.n;
  problem->scratch_size = s->items.n * sizeof(usp_step_state);
  problem->momentum = USP_SKILL_MOMENTUM;
  options->step_scale = usp_least(options->step_scale, USP_SKILL_STEP);
}
