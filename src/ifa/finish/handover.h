/* When a run hands over to the finish.

   A Newton step costs the square of a person's parameters, where the run's costs their number. If
   the two are close, the run only brings the fit near. In a large model it goes on for as long as a
   finish would take. In a very large sample it fits only a part of the persons, since from there
   Newton's steps need far fewer passes over them all. A sampled run never has the last word.

   An exact run ends when its whole move is under a fiftieth of the tolerance. That is within the
   tolerance of the maximum unless over 99.96% of the information is missing in some direction, as
   it is beside a singular correlation matrix. */
#pragma once
#include "../integrate/sampler.h"
#include "objective.h"

/* The iterations that bring a sampled fit near: so many for each squared factor, within bounds.
   Many factors have many local maxima, and a longer run more often finds the slope of the best. */
#define USP_PATIENCE_A_SQUARE 5
#define USP_LEAST_SAMPLED_PATIENCE 50
#define USP_MOST_SAMPLED_PATIENCE 160

#define USP_EXACT_PATIENCE 120

/* A run knows no groups, so it is only ever a start for them. It would even undo what their means
   gave the start, if few factors let it settle: so it has at most the second for each squared one.
 */
#define USP_POOLED_PATIENCE 25
#define USP_POOLED_PATIENCE_A_SQUARE 3

#define USP_MOST_PATIENCE 2000
#define USP_CHEAP_STEP 100     /* a Newton step's cost, in iterations of the sampler */
#define USP_USUAL_STEPS 5      /* of a finish */
#define USP_NEARLY_SINGULAR 10 /* a factor's precision: the others explain 90% of it */

#define USP_FAR_POINTS 8 /* will do for a first step of several standard errors */

/* A pass by an exact rule costs too much for that. */
USP_LOCAL bool usp_starts_from_a_part(const usp_observed *c) {
  return !c->nodes->exact && !c->nodes->structure->groups.n &&
         usp_batch_stride(c->fit->data, &c->fit->options) > 1;
}

/* About what a Newton step costs, in iterations of the sampler. A lasso leaves few rows. The points
   that a person needs grow as the square of the factors. */
USP_LOCAL double usp_newton_price(const usp_observed *c) {
  const usp_chains *chains = c->nodes->chains;
  const usp_table *table = &c->nodes->structure->table;
  const double n_units = usp_all_chains(chains) / (double)chains->unit_size;
  const size_t n_factors = chains->bank->n_factors;
  const size_t n_points = usp_max(USP_FIRST_POINTS, n_factors * n_factors);
  const size_t n_rows =
      c->size.max_rows - (table->penalty->l1 > 0 ? chains->bank->n_loadings / 2 : 0);
  const double newton = n_units * ((double)usp_product_cost(c, n_rows, 4) +
                                   (double)usp_score_cost(c->nodes, n_points)) +
                        pow((double)n_rows, 3) / 12;
  return newton / (2 * n_units * (double)usp_chain_unit_answers(chains));
}

/* The iterations after which a run hands over, not counting a burn-in that was asked for. */
USP_LOCAL size_t usp_patience(const usp_observed *c, const usp_integrator *it) {
  const size_t n = usp_count_primary(&c->nodes->frame);
  if (c->nodes->structure->groups.n > 1)
    return usp_min(USP_POOLED_PATIENCE_A_SQUARE * n * n, USP_POOLED_PATIENCE);
  if (c->nodes->structure->groups.n) return USP_POOLED_PATIENCE;
  if (it->run == USP_RUN_EXACT) return USP_EXACT_PATIENCE;
  if (usp_starts_from_a_part(c)) return USP_BATCH_ITERATIONS;
  if (!c->nodes->exact && usp_newton_price(c) > USP_CHEAP_STEP)
    return (size_t)usp_least(USP_USUAL_STEPS * usp_newton_price(c), USP_MOST_PATIENCE);
  return usp_min(usp_max(USP_PATIENCE_A_SQUARE * n * n, USP_LEAST_SAMPLED_PATIENCE),
                 USP_MOST_SAMPLED_PATIENCE);
}

/* Whether a run that has converged by its own rule, at the beta last loaded, needs the finish. */
USP_LOCAL bool usp_is_in_doubt(const usp_observed *c, const usp_integrator *it) {
  const usp_structure *s = c->nodes->structure;
  bool doubt = it->run == USP_RUN_SAMPLED;
  for (size_t k = 0; k < s->bank.n_factors && usp_has_free_correlation(s); k++)
    doubt = doubt || usp_kernel_precision(&s->population, k, k) > USP_NEARLY_SINGULAR;
  for (const usp_item *item = s->bank.items; item < s->bank.items + s->bank.n_items; item++)
    doubt = doubt || USP_NEARLY_SINGULAR * usp_square(usp_error_scale(item)) < 1;
  return doubt;
}
