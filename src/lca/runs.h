/* The stages of a class fit from its set-up to its last run. */
#pragma once
#include "review.h"

USP_LOCAL usp_stage usp_lca_set_up_stage(usp_fit *fit, size_t *budget) {
  return usp_mixture_index(&usp_lca_of(fit)->mixture, &fit->sweep, budget) ? USP_STAGE_START
                                                                           : USP_STAGE_SET_UP;
}

/* With skills, success rises with the share of the item's skills that a level has, from well under
   the item's mean to well over it. Later starts draw those two ends at random. */
USP_LOCAL void usp_start_skill_item(const usp_lca *f, size_t j, usp_rng *rng) {
  const usp_lca_item *item = f->items + j;
  const double *counts = usp_item_counts(f->fit.data, j), mean = counts[2] / counts[0];
  const double low = mean * (rng ? 0.1 + 0.8 * usp_uniform(rng) : 0.4);
  const double high = 1 - (1 - mean) * (rng ? 0.1 + 0.8 * usp_uniform(rng) : 0.4);
  for (size_t node = 0; node < f->at->n_nodes; node++) {
    double share =
        (double)usp_count_bits(f->example[node] & item->mask) / (double)usp_count_bits(item->mask);
    if (f->spec.rule == USP_DINA || f->spec.rule == USP_DINO)
      share = (double)usp_level_of(f, j, node);
    double *p = f->fit.beta + usp_node_index(f, j, node);
    p[1] = low + (high - low) * share *
                     (share < 1 && rng ? 2 * usp_uniform(rng) * (1 - share) + share : share);
    p[0] = 1 - p[1];
  }
}

/* Without skills, each class starts at the item's overall shares, shaken. */
USP_LOCAL void usp_start_free_item(const usp_lca *f, size_t j, usp_rng *rng) {
  const usp_lca_item *item = f->items + j;
  const double *counts = usp_item_counts(f->fit.data, j);
  for (size_t l = 0; l < item->n_levels; l++) {
    double *p = f->fit.beta + usp_level_index(item, l);
    for (size_t c = 0; c < item->n_categories; c++)
      p[c] = (counts[c + 1] / counts[0] + 0.01) * exp(0.7 * usp_normal(rng));
  }
}

USP_LOCAL void usp_copy_warm_classes(const usp_lca *f) {
  const usp_model *start = f->spec.start;
  double *proportions = f->fit.beta + f->n_of_items;
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t node = 0; node < f->at->n_nodes && usp_start_has_item(start, f->fit.data, j);
         node++)
      for (size_t c = 0; c < f->items[j].n_categories; c++) /* off the bounds, where EM is stuck */
        f->fit.beta[usp_node_index(f, j, node) + c] =
            usp_class_chances(start, j, f->example[node])[c] + 1e-4;
  usp_scale(proportions, 1e-3, f->at->n_nodes);
  for (size_t c = 0; c < f->n_classes; c++)
    proportions[f->node_of[c]] += usp_as_lca(start)->numbers.proportions[c];
}

USP_LOCAL usp_stage usp_lca_start_stage(usp_fit *fit, size_t *budget) {
  const usp_lca *f = usp_lca_of(fit);
  const size_t start = fit->at->summary.n_starts;
  usp_rng rng = usp_seed(usp_hash(fit->options.seed, start));
  usp_spend(budget, 10 * f->n_items * f->at->n_nodes);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_lca_item *item = f->items + j;
    for (size_t l = 0; l < item->n_levels; l++)
      f->weights[item->first_level + l] = 1 / (double)item->n_levels;
    if (item->n_levels && f->spec.q) usp_start_skill_item(f, j, start ? &rng : NULL);
    else usp_start_free_item(f, j, &rng);
  }
  for (size_t node = 0; node < f->at->n_nodes; node++)
    fit->beta[f->n_of_items + node] = 1 / (double)f->at->n_nodes;
  if (start == 0 && f->spec.start) usp_copy_warm_classes(f);
  if (start == 0 && fit->at->has_start) usp_copy(fit->beta, fit->best, fit->n_parameters);
  usp_lca_project(f, fit->beta);
  return USP_STAGE_RUN;
}

/* Unrestricted classes go from the largest to the smallest. */
USP_LOCAL void usp_order_classes(const usp_lca *f) {
  double *beta = f->fit.beta, *proportions = beta + f->n_of_items;
  for (size_t c = 0; c < f->n_classes; c++) {
    size_t largest = c;
    for (size_t other = c + 1; other < f->n_classes; other++)
      if (proportions[other] > proportions[largest]) largest = other;
    usp_swap(proportions + c, proportions + largest);
    for (size_t j = 0; j < f->n_items; j++)
      for (size_t y = 0; y < f->items[j].n_categories && f->items[j].n_levels; y++)
        usp_swap(beta + usp_node_index(f, j, c) + y, beta + usp_node_index(f, j, largest) + y);
  }
}

/* Each level's share of the persons at beta, taking answers to be missing regardless of class. */
USP_LOCAL void usp_weigh_levels(const usp_lca *f) {
  usp_zero(f->weights, f->n_levels);
  for (size_t j = 0; j < f->n_items; j++)
    for (size_t node = 0; node < f->at->n_nodes && f->items[j].n_levels; node++)
      f->weights[f->items[j].first_level + usp_level_of(f, j, node)] +=
          f->fit.beta[f->n_of_items + node] * usp_item_counts(f->fit.data, j)[0] /
          f->fit.data->weight;
}

/* After the last run. */
USP_LOCAL usp_stage usp_conclude_classes(const usp_lca *f) {
  const usp_fit *fit = &f->fit;
  if (!f->spec.q) usp_order_classes(f);
  usp_weigh_levels(f);
  if (usp_fit_was_cut_short(fit)) return USP_STAGE_REPORT;
  if (fit->wants_errors) usp_assign_class_rows(f);
  else if (f->spec.standard_errors) fit->at->summary.se_status = USP_SE_TOO_LARGE;
  return USP_STAGE_INFORMATION;
}

USP_LOCAL usp_stage usp_lca_run_stage(usp_fit *fit, size_t *budget) {
  return usp_fit_run(fit, budget) ? USP_STAGE_JUDGE : USP_STAGE_RUN;
}

USP_LOCAL usp_stage usp_lca_judge_stage(usp_fit *fit, size_t *budget) {
  usp_lca *f = usp_lca_of(fit);
  const bool exact = fit->estep == USP_ESTEP_EXACT;
  if (usp_fit_was_cut_short(fit)) return usp_conclude_classes(f);
  if (!exact && !usp_review_classes(f, budget)) return USP_STAGE_JUDGE;
  const double value = exact ? -fit->at->objective * fit->data->weight
                             : fit->at->summary.loglik + usp_lca_log_prior(f, fit->beta);
  usp_fit_count_start(fit, value, &f->at->best_value, exact ? 0.005 : 0.5);
  if (fit->at->summary.n_starts < f->spec.n_starts) return USP_STAGE_START;
  usp_fit_recall_best(fit);
  return usp_conclude_classes(f);
}
