/* The way from an integrator's sums to a gradient and a metric, and from those to a step. */
#pragma once
#include "expansion.h"
#include "item_step.h"

typedef struct usp_stepper {
  usp_blocks blocks;
  usp_expansion expansion;
  double *metric; /* the yardstick for errors; 0 for a fixed parameter */
  double *gaps;   /* the standard population's part of the last gradient */
  double *start;  /* work: where the step began */
} usp_stepper;

USP_COLD void usp_stepper_layout(usp_stepper *t, usp_arena *arena, const usp_structure *s,
                                 size_t max_item_size) {
  usp_blocks_layout(&t->blocks, arena, &s->bank, max_item_size);
  usp_expansion_layout(&t->expansion, arena, &s->bank);
  t->metric = USP_KEEP(arena, double, s->table.n);
  t->gaps = USP_KEEP(arena, double, usp_proposal_size(s->bank.n_factors));
  t->start = USP_RESERVE(arena, double, s->table.n);
}

/* Takes the metric from the blocks, which hold sums over persons. */
USP_LOCAL void usp_refresh_metric(usp_stepper *t, const usp_structure *s, const double *beta,
                                  bool exact) {
  usp_blocks *b = &t->blocks;
  usp_scale(b->hessian, 1 / b->n_persons, s->bank.n_block_entries);
  for (size_t i = 0; i < s->bank.n_item_parameters; i++)
    if (s->table.of[i].prior_precision > 0)
      b->hessian[usp_block_index(usp_owner_of(s, i), i, i)] +=
          s->table.of[i].prior_precision / b->n_persons;
  for (const usp_item *item = s->bank.items; item < s->bank.items + s->bank.n_items; item++) {
    if (item->type && (!item->type->concave || item->type->n_extra))
      usp_make_block_definite(b, item);
    usp_measure_item(b, &s->table, item, t->metric);
  }
  usp_standard_measure(&s->population, &s->table, beta, exact, t->metric);
}

/* Turns sums of the items' scores and of the factors' moments, in place, into the mean gradient. */
USP_LOCAL void usp_finish_gradient(const usp_stepper *t, const usp_structure *s, const double *beta,
                                   double *gradient, double *metric) {
  usp_scale(gradient, -1 / t->blocks.n_persons, s->table.n);
  usp_standard_gradient(&s->population, beta, gradient);
  usp_copy(t->gaps, gradient + s->population.first, usp_proposal_size(s->bank.n_factors));
  usp_add_prior_gradient(&s->table, beta, t->blocks.n_persons, gradient);
  usp_copy(metric, t->metric, s->table.n);
}

USP_LOCAL void usp_take_step(usp_stepper *t, usp_structure *s, double *beta, const double *gradient,
                             double step) {
  usp_copy(t->start, beta, s->table.n);
  usp_step_items(&t->blocks, s, beta, t->start, gradient, step);
  usp_step_population(&t->expansion, s, beta, t->start, gradient, step);
  usp_keep_gaps(&s->bank, &s->table, beta, t->start);
  usp_repair(s, beta, USP_MIN_GAP);
}

/* Makes an extrapolated beta feasible. A parameter that the penalty has at zero stays there. */
USP_LOCAL void usp_restrain_step(usp_structure *s, double *beta, const double *incumbent) {
  for (size_t i = 0; i < s->bank.n_item_parameters && s->table.penalty->l1 > 0; i++)
    if (incumbent[i] == 0 && (usp_is_loading(&s->table, i) || s->table.of[i].weight > 0))
      beta[i] = 0;
  usp_keep_gaps(&s->bank, &s->table, beta, incumbent);
  usp_repair(s, beta, USP_MIN_GAP);
}
