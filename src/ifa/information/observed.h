/* The observed information at a point: the pass of louis_lanes.h, and what is added to its sums.
   The finish steps by it, and standard errors come from it. */
#pragma once
#include "manifold.h"
#include "origin.h"
#include "rotated.h"
#include "views.h"

typedef struct usp_observed_state {
  size_t n_shared; /* rows */
  size_t stride;   /* between the units visited */
  size_t n_points; /* for each person */
  size_t draw;     /* as in usp_placement_of */
  usp_view view;
  bool sandwich;
} usp_observed_state;

typedef struct usp_observed {
  usp_cubature *nodes;
  usp_fit *fit; /* whose information and rows it fills */
  usp_information_size size;
  size_t max_item_size;
  usp_observed_state *at;
  usp_origin origin; /* of what is reported, with groups */
  usp_rotated rotated;
  double *work; /* three matrices of the factors, and a vector */
} usp_observed;

USP_COLD void usp_observed_layout(usp_observed *c, usp_arena *arena) {
  const size_t n = c->nodes->frame.n_factors;
  c->at = USP_KEEP(arena, usp_observed_state, 1);
  usp_rotated_layout(&c->rotated, arena, &c->nodes->structure->bank);
  if (c->nodes->structure->groups.n)
    usp_origin_layout(&c->origin, arena, &c->nodes->structure->groups);
  c->work = USP_RESERVE(arena, double,
                        c->size.max_root_rows || c->nodes->structure->groups.n ? 3 * n * n + n : 0);
}

/* The view that needs the most room, of those that the fit may take. */
USP_LOCAL usp_view usp_widest_view(const usp_observed *c) {
  if (c->size.max_root_rows == 0) return USP_VIEW_FIXED;
  return c->size.by_block ? USP_VIEW_CENTRED : USP_VIEW_MIXING;
}

/* The kernel's sums, and then the weight of the persons visited. */
USP_LOCAL size_t usp_louis_sums(const usp_observed *c, size_t n_entries, usp_view view) {
  const usp_bank *bank = c->nodes->chains->bank;
  return usp_plus(n_entries,
                  bank->n_block_entries + usp_view_sums(bank, &c->nodes->frame, view) + 1);
}

USP_LOCAL size_t usp_most_louis_sums(const usp_observed *c) {
  return usp_louis_sums(c, usp_times(c->size.max_entries, usp_information_copies(c->fit)),
                        usp_widest_view(c));
}

/* The vectors that usp_v_slots_at carves. */
USP_LOCAL size_t usp_slot_vectors(const usp_observed *c) {
  const usp_groups *t = &c->nodes->structure->groups;
  const size_t n = c->size.max_scores, vector = c->nodes->chains->lanes * sizeof(float);
  const size_t batch = usp_louis_batch(c->size.by_block, c->nodes->frame.n_factors);
  return n * (batch + USP_POINTS + 3 + (t->stride ? t->n_factors : 0)) +
         usp_ceil_div(
             usp_slot_index_size(n, batch, c->nodes->chains->gappy, c->nodes->chains->may_stack),
             vector);
}

USP_LOCAL size_t usp_louis_scratch(const usp_observed *c) {
  const usp_chains *chains = c->nodes->chains;
  const usp_frame *f = &c->nodes->frame;
  const size_t n_ones = c->nodes->structure->groups.n > 0;
  const size_t mixing = n_ones || usp_widest_view(c) == USP_VIEW_MIXING
                            ? usp_mixing_size(usp_count_primary(f) + n_ones, c->max_item_size, 1)
                            : 0;
  const size_t complete = usp_times(chains->max_columns, usp_triangle(c->max_item_size) + mixing);
  return usp_chain_scratch(
      chains, usp_plus(complete, usp_node_vectors(chains, f) + usp_triangle(f->n_factors + n_ones) +
                                     usp_slot_vectors(c) * (f->n_specific ? 2 : 1)));
}

/* About the nanoseconds that a unit's products of scores take, at so many points. */
USP_LOCAL size_t usp_product_cost(const usp_observed *c, size_t n_rows, double n_points) {
  const usp_chains *chains = c->nodes->chains;
  const usp_groups *t = &c->nodes->structure->groups;
  const double n_coefficients = (double)(t->whitener.n * t->n_factors);
  if (t->n) n_rows = usp_min(n_rows, c->size.max_scores);
  const double n_scores = usp_least((double)n_rows, (double)c->size.max_root_rows +
                                                        (double)(n_rows * usp_block_width(chains)) /
                                                            (double)chains->n_fitted);
  const double products = c->size.by_block ? 4 * n_scores : n_scores * n_scores / 2;
  return (size_t)usp_least(
      (double)chains->unit_size *
          (products * n_points + n_coefficients * (n_coefficients + 2 * n_scores)) / 48,
      1e9);
}

/* And that all of Louis' identity does. Adding up a product's lanes costs as much as 6 points. */
USP_LOCAL size_t usp_louis_cost(const usp_observed *c, size_t n_rows, size_t n_points) {
  return usp_plus(usp_times(usp_score_cost(c->nodes, n_points) / 2, 3),
                  usp_product_cost(c, n_rows, usp_outer_points(c->nodes, n_points) + 6));
}

/* The most units between those visited that leaves so many persons, and so many of each answer. */
USP_LOCAL size_t usp_louis_stride(const usp_data *d, double n_persons, double n_answers) {
  double stride = d->all_patterns / n_persons;
  for (size_t j = 0; j < d->source.n_items && stride >= 2; j++)
    for (size_t y = 1; y <= d->n_categories[j] && usp_item_varies(d, j); y++)
      if (usp_item_counts(d, j)[y] > 0)
        stride =
            usp_least(stride, usp_item_counts(d, j)[y] / d->weight * d->all_patterns / n_answers);
  return (size_t)usp_most(stride, 1);
}

/* Numbers the rows that the fit's do not mark as held, at the beta last loaded. */
USP_COLD void usp_observed_begin(usp_observed *c) {
  usp_observed_state *at = c->at;
  at->n_shared = usp_number_rows(&c->fit->information, c->nodes, &c->size, c->fit->rows);
  at->view = usp_has_free_correlation(c->nodes->structure) ? usp_widest_view(c) : USP_VIEW_FIXED;
  if (at->view == USP_VIEW_MIXING)
    at->view = usp_quieter_view(&c->nodes->frame, usp_test_information(c->nodes));
  if (at->view != USP_VIEW_FIXED)
    *c->fit->information.n_augmented = at->n_shared + c->size.max_root_rows;
}

USP_LOCAL usp_louis_plan usp_louis_plan_of(const usp_observed *c) {
  const usp_louis_plan plan = {&c->fit->information,
                               c->fit->rows,
                               c->at->n_shared,
                               c->size.max_scores,
                               usp_louis_batch(c->size.by_block, c->nodes->frame.n_factors),
                               c->at->view,
                               c->size.by_block,
                               c->nodes->chains->gappy,
                               usp_are_stacked(c->nodes->chains),
                               c->at->sandwich,
                               c->fit->collector,
                               1};
  return plan;
}

typedef struct usp_louis_pass {
  const usp_observed *curvature;
  usp_placement rule;
  usp_louis_plan plan;
  size_t n_sums;
} usp_louis_pass;

USP_LOCAL void usp_ifa_louis_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_louis_pass *job = (const usp_louis_pass *)context;
  const usp_cubature *nodes = job->curvature->nodes;
  const usp_chains *chains = nodes->chains;
  unit *= job->curvature->at->stride;
  nodes->kernels->louis(chains, &job->rule, &job->plan, unit, sums, scratch);
  for (size_t i = unit * chains->unit_size; i < usp_chain_unit_end(chains, unit); i++)
    sums[job->n_sums - 1] += (double)chains->weights[i];
}

/* Adds the information of the priors and the ridge penalty. An aliased covariate's rows are empty,
   and are held by a 1. */
USP_LOCAL void usp_add_priors(const usp_observed *c, double *matrix) {
  const usp_table *table = &c->nodes->structure->table;
  for (size_t i = 0; i < table->n; i++)
    usp_information_add(&c->fit->information, matrix, c->fit->rows[i], c->fit->rows[i],
                        table->of[i].prior_precision +
                            (table->of[i].role == USP_ROLE_COEFFICIENT && usp_is_fixed(table, i)) +
                            2 * c->fit->data->weight * table->of[i].weight * table->penalty->l2);
}

/* Adds the complete-data Hessian, the priors and the ridge penalty, and the constraints' curvature.
 */
USP_LOCAL void usp_complete_information(const usp_observed *c, const double *beta) {
  const usp_structure *s = c->nodes->structure;
  const usp_information *info = &c->fit->information;
  const size_t *rows = c->fit->rows, n = s->bank.n_factors;
  const double n_persons = c->fit->data->weight;
  const double *blocks = info->root + *info->n_entries * (c->at->sandwich ? 2 : 1);
  usp_add_blocks(info, s, rows, blocks);
  usp_add_priors(c, info->root);
  if (c->at->view == USP_VIEW_FIXED) return;
  const usp_view_job job = {c->nodes, info, rows, blocks + s->bank.n_block_entries,
                            c->work + 2 * n * n};
  usp_zero(job.gradient, usp_proposal_size(n));
  if (s->groups.n) usp_copy(job.gradient, job.sums, usp_proposal_size(n));
  else if (c->at->view == USP_VIEW_CENTRED) usp_add_centred_view(&job, n_persons, c->work);
  else usp_add_mixing_view(&job);
  usp_project_gradient(c->nodes, beta, job.gradient, c->work);
  usp_add_lagrangian(c->nodes, info, rows, c->work, info->root);
}

/* Works on the information at beta, which is loaded, and says whether it is in the sweep's total.
 */
USP_LOCAL bool usp_find_curvature(usp_observed *c, const double *beta, size_t *budget) {
  usp_fit *fit = c->fit;
  const usp_observed_state *at = c->at;
  usp_louis_pass job = {
      c, usp_placement_of(c->nodes, at->n_points, at->draw), usp_louis_plan_of(c),
      usp_louis_sums(c, *fit->information.n_entries * (at->sandwich ? 2 : 1), at->view)};
  usp_pass pass = usp_pass_of(usp_ifa_louis_unit, &job,
                              usp_ceil_div(usp_chain_units(c->nodes->chains), at->stride),
                              usp_louis_cost(c, *fit->information.n, at->n_points), job.n_sums);
  const usp_groups *t = &c->nodes->structure->groups;
  const double test_information = t->n ? usp_test_information(c->nodes) : 0;
  for (size_t g = 0; g < t->n; g++)
    t->of[g].view = usp_quieter_view(&t->of[g].frame, test_information);
  pass.repeated = true;
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return false;
  if (at->stride == 1) *c->nodes->warm = true;
  usp_scale(fit->sweep.total, fit->data->weight / fit->sweep.total[job.n_sums - 1], job.n_sums);
  usp_complete_information(c, beta);
  return true;
}
