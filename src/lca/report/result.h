/* The end of a class fit: the order of its classes, its model and its result. */
#pragma once
#include "../model/model.h"
#include "../skills/steps.h"
#include "scores.h"

/* Only one of the two models is laid out. */
typedef struct usp_lca_report {
  usp_lca_model listed;
  usp_skill_model sampled;
  usp_lca_numbers se;
  bool has_steps;
  usp_skill_numbers steps;
  usp_skill_numbers steps_se;
  usp_lca_result result;
  double *shares;
  double *prevalence;
  double *guessing;
  double *slipping;
} usp_lca_report;

USP_COLD void usp_lca_report_layout(usp_lca_report *r, usp_model *model, usp_arena *arena) {
  (model->shape.n_classes ? usp_lca_model_layout : usp_skill_model_layout)(model, arena);
  if (model->shape.n_classes) usp_lca_numbers_layout(&r->se, model, arena);
  if (r->has_steps) usp_skill_numbers_layout(&r->steps, model, arena);
  if (r->has_steps) usp_skill_numbers_layout(&r->steps_se, model, arena);
  r->shares = USP_TAKE(arena, double, model->shape.n_classes);
  r->prevalence = USP_TAKE(arena, double, model->shape.n_dimensions);
  r->guessing = USP_TAKE(arena, double, model->codebook.n_items);
  r->slipping = USP_TAKE(arena, double, model->codebook.n_items);
}

USP_LOCAL void usp_swap_classes(const usp_classes *s, double *beta, size_t a, size_t b) {
  const usp_lca_items *items = &s->items;
  const usp_class_regression *r = &s->regression;
  for (size_t j = 0; j < items->n; j++)
    for (size_t y = 0; y < items->of[j].n_categories; y++)
      usp_swap(beta + usp_node_index(items, j, a) + y, beta + usp_node_index(items, j, b) + y);
  for (size_t g = 0; g < usp_n_groups(s); g++)
    usp_swap(beta + usp_group_membership(s, g).first + a,
             beta + usp_group_membership(s, g).first + b);
  for (size_t e = 0; e < r->whitener.n; e++)
    usp_swap(beta + usp_feature_index(r, a) + e, beta + usp_feature_index(r, b) + e);
}

/* Unrestricted classes go from the largest share to the smallest, and the coefficients are against
   the first. */
USP_COLD void usp_order_classes(const usp_classes *s, double *beta, double *shares) {
  const usp_class_regression *r = &s->regression;
  for (size_t c = 0; c < s->nodes.n; c++) {
    size_t largest = c;
    for (size_t other = c + 1; other < s->nodes.n; other++)
      if (shares[other] > shares[largest]) largest = other;
    usp_swap(shares + c, shares + largest);
    usp_swap_classes(s, beta, c, largest);
  }
  for (size_t c = s->nodes.n; c-- > 0;)
    usp_add_scaled(beta + usp_feature_index(r, c), -1, beta + r->first, r->whitener.n);
}

/* The error of a category's chance, which is a product over the steps that were tried. */
USP_LOCAL double usp_category_error(const usp_fit *fit, const usp_classes *s, size_t source,
                                    size_t category, size_t node) {
  const double chance = usp_category_chance(&s->items, fit->beta, source, category, node);
  const size_t n = usp_count_tried(&s->items, source, category);
  size_t rows[USP_MAX_CATEGORIES];
  double slopes[USP_MAX_CATEGORIES], variance = 0;
  for (size_t t = 0, j = s->items.starts[source]; t < n; t++, j++) {
    const size_t first = usp_node_index(&s->items, j, node);
    const size_t y = usp_step_answer(s->items.of + j, category);
    const bool reference = fit->rows[first + y] == USP_REFERENCE;
    rows[t] = fit->rows[first + (reference ? 1 - y : y)];
    slopes[t] = (reference ? -chance : chance) / fit->beta[first + y];
    variance += usp_square(slopes[t] * fit->errors[first + y]);
  }
  return *fit->information.n_in_blocks ? sqrt(variance)
                                       : usp_fit_error(fit, rows, slopes, n, fit->sweep.scratch);
}

/* The errors of an item with several steps. A class has those of the first with its skills. */
USP_COLD void usp_spread_stepped_errors(const usp_fit *fit, const usp_classes *s, size_t source,
                                        double *errors) {
  const size_t n = s->data->n_categories[source];
  size_t mask = 0;
  for (size_t j = s->items.starts[source]; j < s->items.starts[source + 1]; j++)
    mask |= s->items.of[j].mask;
  for (size_t c = 0; c < s->items.n_classes; c++)
    for (size_t y = 0; y < n; y++)
      errors[usp_class_offset(fit->model, source, c) + y] =
          c & ~mask ? errors[usp_class_offset(fit->model, source, c & mask) + y]
                    : usp_category_error(fit, s, source, y, s->nodes.of_class[c]);
}

/* Spreads a vector shaped like beta, the estimate or its errors, over the classes. */
USP_LOCAL void usp_spread_proportions(const usp_classes *s, const double *values, double *out) {
  for (size_t c = 0; c < s->items.n_classes; c++) {
    const size_t node = s->nodes.of_class[c];
    out[c] = usp_is_possible(&s->population, c) ? values[node] / s->nodes.sizes[node] : 0;
  }
}

/* Likewise over the public arrays. An item that everybody answered alike gets `certain` for its one
   category. */
USP_COLD void usp_spread_classes(const usp_classes *s, const usp_model *model, const double *values,
                                 double certain, const usp_lca_numbers *out) {
  const size_t n_classes = s->items.n_classes;
  for (size_t j = 0; j < s->items.n_sources; j++)
    for (size_t c = 0; c < n_classes; c++)
      for (size_t y = 0; y < s->data->n_categories[j]; y++)
        out->probabilities[usp_class_offset(model, j, c) + y] =
            usp_item_varies(s->data, j)
                ? usp_category_chance(&s->items, values, j, y, s->nodes.of_class[c])
                : certain;
  usp_spread_proportions(s, usp_group_proportions(s, values, s->data->background.reference),
                         out->proportions);
  for (size_t g = 0; g < usp_n_groups(s) && out->group_proportions; g++)
    usp_spread_proportions(s, usp_group_proportions(s, values, g),
                           out->group_proportions + g * n_classes);
}

USP_COLD void usp_report_class_background(usp_lca_report *r, const usp_fit *fit,
                                          const usp_classes *s) {
  const usp_class_regression *t = &s->regression;
  const usp_lca_numbers *x = &r->listed.numbers;
  const size_t n = t->whitener.n, n_groups = usp_n_groups(s);
  double *facts = fit->model->facts, *weights = (double *)(void *)fit->sweep.scratch;
  usp_copy(x->group_covariates, t->whitener.means, n_groups * n);
  for (size_t g = 0; g < n_groups; g++) facts[g] = usp_group_membership(s, g).share;
  for (size_t c = 0; c < n; c++) {
    facts[n_groups + c] = facts[n_groups + n + c] =
        t->whitener.means[s->data->background.reference * n + c];
    usp_raw_weights(t, c, weights);
    for (size_t f = 0, i = c * t->n_features; f < t->n_features; f++, i++) {
      x->coefficients[i] = usp_dot(weights, fit->beta + usp_feature_index(t, f), n);
      if (usp_fit_has_errors(fit)) r->se.coefficients[i] = fit->errors[usp_feature_index(t, f) + c];
    }
  }
}

/* `shares` are the nodes'. */
USP_COLD void usp_report_listed(usp_lca_report *r, const usp_fit *fit, const usp_classes *s,
                                const double *shares) {
  usp_spread_classes(s, fit->model, fit->beta, 1, &r->listed.numbers);
  if (usp_fit_has_errors(fit)) usp_spread_classes(s, fit->model, fit->errors, 0, &r->se);
  for (size_t j = 0; j < s->items.n_sources && usp_fit_has_errors(fit); j++)
    if (usp_count_steps(&s->items, j) > 1)
      usp_spread_stepped_errors(fit, s, j, r->se.probabilities);
  if (fit->model->shape.background) usp_report_class_background(r, fit, s);
  usp_spread_proportions(s, shares, r->shares);
  for (size_t k = 0; k < s->population.n_skills; k++)
    r->prevalence[k] = usp_mastery(r->shares, s->items.n_classes, k);
  r->result.estimate = &r->listed.numbers.view;
  r->result.se = &r->se.view;
  r->result.shares = r->shares;
}

USP_COLD void usp_report_sampled(usp_lca_report *r, const usp_fit *fit, const usp_classes *s) {
  usp_spread_steps(s, fit->beta, &r->sampled.numbers);
  usp_tabulate_network(&r->sampled.net, r->sampled.numbers.chances);
  for (size_t k = 0; k < s->population.n_skills; k++)
    r->prevalence[k] = usp_trait_prevalence(r->sampled.net.trait, k);
}

/* `entropy` is the posteriors', summed over persons. An item of several steps has its first's
   guessing and slipping. */
USP_COLD void usp_report_classes(usp_lca_report *r, const usp_fit *fit, const usp_classes *s,
                                 const double *shares, double entropy) {
  const size_t n_skills = s->population.n_skills;
  const double most =
      n_skills ? (double)n_skills * log(2.0) : log((double)usp_max(s->items.n_classes, 1));
  if (s->items.n_classes) usp_report_listed(r, fit, s, shares);
  else usp_report_sampled(r, fit, s);
  for (size_t j = s->items.n; j-- > 0 && n_skills;) {
    const usp_lca_item *item = s->items.of + j;
    const size_t top = usp_combination_level(s, j, ((size_t)1 << usp_count_bits(item->mask)) - 1);
    r->guessing[item->source] = fit->beta[item->first + 1];
    r->slipping[item->source] = fit->beta[usp_level_index(item, top)];
  }
  if (r->has_steps) {
    usp_spread_steps(s, fit->beta, &r->steps);
    usp_spread_steps(s, fit->errors, &r->steps_se);
    r->result.steps = &r->steps.view;
    r->result.steps_se = &r->steps_se.view;
  }
  r->result.entropy = most > 0 ? 1 - entropy / fit->data->weight / most : 1;
  r->result.prevalence = r->prevalence;
  r->result.guessing = n_skills ? r->guessing : NULL;
  r->result.slipping = n_skills ? r->slipping : NULL;
}
