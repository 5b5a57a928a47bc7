/* Passes over each person's own nodes, whichever integrator the runs use: for the finish, the
   log-likelihood of a sampled run, and standard errors. */
#pragma once
#include "../../base/random.h"
#include "../../optimizer/finish/objective.h"
#include "../design/structure.h"
#include "../kernels/lattice.h"
#include "../kernels/passes.h"
#include "../kernels/stroud.h"

#define USP_USUAL_NODES 14     /* along one axis of an exact rule */
#define USP_ADAPTING_POINTS 16 /* what fitting a person's approximation costs, in points */

/* An exact rule's error is the same for many persons, and so counts for more in a large sample. Its
   nodes are this much closer for each factor e by which the root of the sample over the tolerance
   passes the second. */
#define USP_FINENESS_SLOPE 0.1
#define USP_PLAIN_PRECISION 2000

typedef struct usp_cubature {
  const usp_chains *chains;
  const usp_fit_kernels *kernels;
  const usp_options *options;
  usp_structure *structure;
  usp_frame frame;
  bool exact;
  size_t n_kept;    /* floats for each chain in `proposals`, which an integrator may ask for */
  float *proposals; /* the sampler has them during its runs */
  bool *warm;
} usp_cubature;

USP_COLD void usp_cubature_layout(usp_cubature *nodes, usp_arena *arena) {
  usp_frame_layout(&nodes->frame, arena, nodes->chains->bank->n_items);
  usp_structure *s = nodes->structure;
  const usp_group standard = {s->population, nodes->frame, s->bank, USP_NONE, USP_VIEW_FIXED};
  if (s->groups.n) usp_groups_layout(&s->groups, arena, &standard, nodes->chains->n);
  nodes->warm = USP_KEEP(arena, bool, 1);
  if (nodes->n_kept)
    nodes->proposals = USP_KEEP_RESERVED(arena, float, usp_times(nodes->chains->n, nodes->n_kept));
}

/* Gives the kernels beta. A new order of the frame makes the kept approximations useless. */
USP_LOCAL void usp_cubature_load(usp_cubature *nodes, const double *beta, bool reorder) {
  usp_load(nodes->structure, beta);
  usp_frame_load(&nodes->frame, &nodes->structure->population, beta, reorder);
  usp_load_groups(&nodes->structure->groups, beta, reorder);
  if (reorder) *nodes->warm = false;
}

/* Passes with the same `draw` shift their lattices alike, so that noise cancels between them.
   Draw 0 is that of the scores, and any other is Louis'. */
USP_LOCAL usp_placement usp_placement_of(const usp_cubature *nodes, size_t n_points, size_t draw) {
  usp_rng rng = usp_stream(nodes->options, SIZE_MAX, draw);
  const double precision =
      sqrt(nodes->chains->data->weight) / nodes->options->tolerance / USP_PLAIN_PRECISION;
  const usp_placement rule = {
      &nodes->frame,
      nodes->exact ? 0 : n_points,
      (uint32_t)usp_random_bits(&rng),
      (float)(1 + USP_FINENESS_SLOPE * log(usp_clamp(precision, 1, 1e3))),
      usp_lattices_for(n_points, usp_count_primary(&nodes->frame), draw > 0),
      nodes->proposals,
      *nodes->warm,
      false,
      nodes->structure->groups.n ? &nodes->structure->groups : NULL};
  return rule;
}

/* About how many nodes of the primary factors a person has. */
USP_LOCAL double usp_outer_points(const usp_cubature *nodes, size_t n_points) {
  const double n_primary = (double)usp_count_primary(&nodes->frame);
  if (nodes->exact && nodes->structure->bank.is_normal)
    return (double)usp_count_normal_nodes(nodes->frame.n_factors);
  return nodes->exact ? pow(USP_USUAL_NODES, n_primary) : (double)n_points;
}

/* About the nanoseconds in which a unit is scored. */
USP_LOCAL size_t usp_score_cost(const usp_cubature *nodes, size_t n_points) {
  const double points =
      usp_outer_points(nodes, n_points) * (nodes->frame.n_specific ? USP_USUAL_NODES : 1);
  return usp_times(usp_chain_unit_answers(nodes->chains),
                   (size_t)(points + USP_ADAPTING_POINTS) / 2);
}

/* `max_item_size` is the most parameters in an item. */
USP_LOCAL size_t usp_score_scratch(const usp_cubature *nodes, size_t max_item_size) {
  const usp_chains *c = nodes->chains;
  const size_t each = nodes->exact ? max_item_size + usp_triangle(max_item_size)
                                   : 2 * (USP_STEIN_VECTORS + max_item_size);
  return usp_chain_scratch(c, usp_plus(usp_times(each, c->max_columns),
                                       usp_node_vectors(c, &nodes->frame) +
                                           2 * usp_proposal_size(nodes->frame.n_factors)));
}

typedef struct usp_scoring_pass {
  const usp_cubature *nodes;
  usp_placement rule;
  const usp_louis_plan *plan;
} usp_scoring_pass;

USP_LOCAL void usp_score_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_scoring_pass *job = (const usp_scoring_pass *)context;
  const usp_cubature *nodes = job->nodes;
  const usp_louis_plan *plan = job->plan;
  usp_louis_plan no_products;
  if (plan && plan->information && unit % plan->stride) {
    no_products = *plan;
    no_products.information = NULL;
    plan = &no_products;
  }
  if (nodes->exact)
    nodes->kernels->score_exact(nodes->chains, &job->rule, plan, unit, sums, scratch);
  else nodes->kernels->score_sampled(nodes->chains, &job->rule, plan, unit, sums, scratch);
}

/* Works on usp_score_sums at the beta last loaded, and says whether they are there. With no plan,
   only the log-likelihood is wanted. */
USP_LOCAL bool usp_find_scores(usp_cubature *nodes, usp_sweep *sweep, size_t n_points,
                               const usp_louis_plan *plan, size_t *budget) {
  usp_scoring_pass job = {nodes, usp_placement_of(nodes, n_points, 0), plan};
  const size_t n_further = !plan || !plan->information ? 0
                           : plan->collector ? plan->collector->n * plan->collector->n_rows
                                             : *plan->information->n_entries;
  usp_pass pass = usp_pass_of(usp_score_unit, &job, usp_chain_units(nodes->chains),
                              usp_score_cost(nodes, n_points),
                              usp_score_sums(nodes->chains->bank, nodes->exact, false) + n_further);
  pass.repeated = true;
  if (!usp_sweep_run(sweep, &pass, budget)) return false;
  *nodes->warm = true;
  if (n_further) usp_scale(sweep->total + pass.n_sums - n_further, (double)plan->stride, n_further);
  return true;
}

/* What the kernels leave out of the log-likelihood, at the beta last loaded. */
USP_LOCAL double usp_log_tops(const usp_cubature *nodes) {
  const usp_bank *bank = nodes->chains->bank;
  double sum = 0;
  for (size_t j = 0; j < bank->n_items && bank->has_values; j++)
    sum += usp_item_counts(nodes->chains->data, j)[0] * usp_log_top(bank->items + j);
  return sum;
}

USP_LOCAL usp_loglik usp_loglik_in(const usp_cubature *nodes, const double *sums) {
  const usp_bank *bank = nodes->chains->bank;
  const usp_loglik loglik = {sums[usp_bank_parameters(bank)] + usp_log_tops(nodes),
                             nodes->exact ? 0 : sqrt(sums[usp_score_sums(bank, false, false) - 1])};
  return loglik;
}
