/* When a run hands over to the finish.

   A Newton step costs the square of a person's parameters, where the run's costs their number. If
   the two are close, the run only brings the fit near, and the finish always has the last word. In
   a large model the run goes on for as long as a Newton step would take, and only one that has
   not settled by then is finished.

   An exact run ends when its whole move is under a fiftieth of the tolerance. That is within the
   tolerance of the maximum unless over 99.96% of the information is missing in some direction, as
   it is beside a singular correlation matrix. */
#pragma once
#include "../integrate/sampler.h"
#include "objective.h"

#define USP_SAMPLED_PATIENCE 100 /* iterations that bring a sampled fit near */
#define USP_EXACT_PATIENCE 120
#define USP_POOLED_PATIENCE 25 /* a run knows no groups, so it is only ever a start for them */
#define USP_MOST_PATIENCE 2000
#define USP_CHEAP_STEP 100     /* a Newton step's cost, in iterations of the sampler */
#define USP_USUAL_STEPS 5      /* of a finish */
#define USP_NEARLY_SINGULAR 10 /* a factor's precision: the others explain 90% of it */

/* In a sample of so many chains a Newton step takes long. It is spared if the answers hold the
   second times the population's information, and no item has over the third of its factor's: then
   about a quarter of the information is observed in every direction, and the run's own rule holds.
 */
#define USP_LARGE_SAMPLE 2e4
#define USP_AMPLE_INFORMATION 1
#define USP_LARGEST_ITEM_SHARE (1.0 / 3)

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

USP_LOCAL bool usp_always_finishes(const usp_observed *c, const usp_integrator *it) {
  return it->run == USP_RUN_SAMPLED && (c->nodes->exact || usp_newton_price(c) <= USP_CHEAP_STEP);
}

/* The iterations after which a run hands over, not counting a burn-in that was asked for. */
USP_LOCAL size_t usp_patience(const usp_observed *c, const usp_integrator *it) {
  if (c->nodes->structure->groups.n) return USP_POOLED_PATIENCE;
  if (it->run == USP_RUN_EXACT) return USP_EXACT_PATIENCE;
  if (usp_always_finishes(c, it)) return USP_SAMPLED_PATIENCE;
  return (size_t)usp_least(USP_USUAL_STEPS * usp_newton_price(c), USP_MOST_PATIENCE);
}

/* Adds each item's information about its factor, and keeps the largest. False unless all items are
   concave and have one factor at most. */
USP_LOCAL bool usp_add_test_information(const usp_structure *s, const usp_blocks *b,
                                        const double *beta, double *total, double *largest) {
  for (const usp_item *item = s->bank.items; item < s->bank.items + s->bank.n_items; item++) {
    if (item->n_loadings == 0) continue;
    if (item->n_loadings > 1 || !item->type->concave) return false;
    const double own = usp_square(beta[item->first]) * b->hessian[item->block];
    total[item->factors[0]] += own;
    largest[item->factors[0]] = usp_most(largest[item->factors[0]], own);
  }
  return true;
}

/* Whether the answers say enough about every combination of the factors: diag(I) - t precision is
   positive definite, for the tests' information I. */
USP_LOCAL bool usp_little_is_missing(const usp_observed *c, const usp_blocks *b) {
  const usp_structure *s = c->nodes->structure;
  const size_t n = s->bank.n_factors;
  double *matrix = c->work, *total = matrix + n * n, *largest = total + n;
  if (c->size.max_root_rows == 0) return false;
  usp_zero(total, 2 * n);
  if (!usp_add_test_information(s, b, c->fit->beta, total, largest)) return false;
  for (size_t k = 0; k < n; k++) {
    if (largest[k] > USP_LARGEST_ITEM_SHARE * total[k]) return false;
    for (size_t l = 0; l < n; l++)
      matrix[k * n + l] = (k == l ? total[k] : 0) -
                          USP_AMPLE_INFORMATION * usp_kernel_precision(&s->population, k, l);
  }
  return usp_cholesky(matrix, n);
}

/* Whether a run that has converged by its own rule, at the beta last loaded, needs the finish. */
USP_LOCAL bool usp_is_in_doubt(const usp_observed *c, const usp_integrator *it,
                               const usp_blocks *b) {
  const usp_structure *s = c->nodes->structure;
  const bool large = !c->nodes->exact && usp_all_chains(c->nodes->chains) >= USP_LARGE_SAMPLE;
  bool doubt = usp_always_finishes(c, it) && !(large && usp_little_is_missing(c, b));
  for (size_t k = 0; k < s->bank.n_factors && usp_has_free_correlation(s); k++)
    doubt = doubt || usp_kernel_precision(&s->population, k, k) > USP_NEARLY_SINGULAR;
  for (const usp_item *item = s->bank.items; item < s->bank.items + s->bank.n_items; item++)
    doubt = doubt || USP_NEARLY_SINGULAR * usp_square(usp_error_scale(item)) < 1;
  return doubt;
}
