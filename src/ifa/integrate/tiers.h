/* Bifactor and two-tier models as an integrator. It recognises the specific factors of frame.h from
   the design. The sampler's iterations bring the fit near, and the finish integrates exactly. */
#pragma once
#include "../../fit/inference.h"
#include "sampler.h"

#define USP_MAX_PRIMARY 2

/* Whether the design fixes the correlation of two factors at 0. */
USP_LOCAL bool usp_are_uncorrelated(const usp_design *d, size_t k, size_t l) {
  const size_t n = d->n_factors;
  bool fixed = d->spec.orthogonal;
  if (d->spec.anchor) return usp_as_ifa(d->spec.anchor)->numbers.correlation[k * n + l] == 0;
  for (size_t i = 0; i < d->spec.n_constraints; i++) {
    const usp_constraint *c = d->spec.constraints + i;
    if (c->target == USP_CORRELATION &&
        ((c->row == k && c->column == l) || (c->row == l && c->column == k)))
      fixed = c->lower == 0 && c->upper == 0;
  }
  return fixed;
}

/* The specific factor that shares the most items with other specific ones, or USP_NONE. */
USP_LOCAL size_t usp_most_shared_factor(const usp_design *d, const bool *specific) {
  uint32_t shared[USP_MAX_FACTORS] = {0};
  size_t most = 0;
  for (size_t j = 0; j < d->n_items; j++) {
    size_t n = 0;
    for (size_t k = 0; k < d->n_factors; k++) n += specific[k] && usp_q_allows(d, j, k);
    for (size_t k = 0; k < d->n_factors && n > 1; k++)
      shared[k] += specific[k] && usp_q_allows(d, j, k);
  }
  for (size_t k = 1; k < d->n_factors; k++)
    if (shared[k] > shared[most]) most = k;
  return shared[most] ? most : USP_NONE;
}

/* Marks the specific factors and returns how many there are; 0 if the rest are too many. */
USP_LOCAL size_t usp_find_specific(const usp_design *d, bool *specific) {
  size_t n_primary = 0;
  for (size_t k = 0; k < d->n_factors && n_primary <= USP_MAX_PRIMARY; k++) {
    specific[k] = true;
    for (size_t l = 0; l < d->n_factors && specific[k]; l++)
      specific[k] = l == k || usp_are_uncorrelated(d, k, l);
    n_primary += !specific[k];
  }
  for (; n_primary <= USP_MAX_PRIMARY; n_primary++) {
    const size_t k = usp_most_shared_factor(d, specific);
    if (k == USP_NONE && n_primary > 0) return d->n_factors - n_primary;
    specific[k == USP_NONE ? 0 : k] = false;
  }
  return 0;
}

USP_LOCAL size_t usp_count_specific(const usp_design *d) {
  bool specific[USP_MAX_FACTORS];
  return d->spec.q ? usp_find_specific(d, specific) : 0;
}

USP_COLD void usp_tiers_plan(const usp_design *d, usp_cubature *nodes) {
  usp_sampler_plan(d, nodes);
  nodes->frame.n_specific = usp_count_specific(d);
}

/* Orders the frame, and gives each item its tier. */
USP_LOCAL void usp_tiers_open(void *state) {
  const usp_integrand *in = (const usp_integrand *)state;
  const usp_frame *f = &in->nodes->frame;
  bool specific[USP_MAX_FACTORS];
  size_t next[2] = {usp_find_specific(in->design, specific), 0};
  for (size_t k = 0; k < f->n_factors; k++) f->order[next[specific[k]]++] = (uint8_t)k;
  for (size_t j = 0; j < in->design->n_items; j++)
    for (size_t p = 0; p < f->n_specific; p++)
      if (usp_q_allows(in->design, j, f->order[p])) f->tiers[j] = (uint8_t)(p + 1);
}

/* It is exact only through the finish. The path of penalties makes too many runs for that, and
   groups have no specific factors. */
USP_LOCAL bool usp_tiers_suit(const usp_design *d) {
  size_t n_rows = 0;
  if (d->n_factors <= 2 || d->spec.choose_l1 || d->grouped) return false;
  for (size_t j = 0; j < d->n_items; j++)
    n_rows += usp_item_varies(d->data, j) ? usp_planned_item_size(d, j) : 0;
  return n_rows + 3 <= USP_MAX_FULL_ROWS && usp_count_specific(d) > 0;
}

/* An exact fit does not depend on the seed. */
USP_LOCAL void usp_tiers_pose(const usp_integrand *in, const void *state, usp_problem *problem,
                              usp_options *options) {
  usp_sampler_pose(in, state, problem, options);
  options->seed = 1;
}

USP_LOCAL const usp_integrator usp_tiers_integrator = {USP_RUN_SAMPLED,
                                                       128,
                                                       128,
                                                       NULL,
                                                       usp_tiers_plan,
                                                       usp_sampler_layout,
                                                       usp_tiers_pose,
                                                       usp_tiers_open,
                                                       NULL,
                                                       NULL,
                                                       NULL,
                                                       NULL,
                                                       NULL};
