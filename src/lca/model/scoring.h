/* A class model's struct, and its methods. */
#pragma once
#include "../../api/lca.h"
#include "../../base/linalg.h"
#include "../../base/random.h"
#include "../../model/model.h"

/* The arrays behind a usp_lca_parameters. */
typedef struct usp_lca_numbers {
  usp_lca_parameters view;
  double *proportions;
  double *probabilities;
  double *group_proportions; /* followed by the groups' covariates and the coefficients */
  double *group_covariates;
  double *coefficients;
} usp_lca_numbers;

typedef struct usp_lca_model {
  usp_model model;
  usp_lca_numbers numbers;
} usp_lca_model;

USP_LOCAL const usp_lca_model *usp_as_lca(const usp_model *model) {
  return (const usp_lca_model *)(const void *)model;
}

/* Where an item's probabilities for a class start. */
USP_LOCAL size_t usp_class_offset(const usp_model *model, size_t item, size_t class_index) {
  return (item * model->shape.n_classes + class_index) * model->codebook.max_categories;
}

USP_LOCAL const double *usp_class_chances(const usp_model *model, size_t item, size_t class_index) {
  return usp_as_lca(model)->numbers.probabilities + usp_class_offset(model, item, class_index);
}

/* The log of the joint probability of the class and the answers. Chances are floored, so that
   answers which every class rules out still have a posterior. */
USP_LOCAL double usp_class_log_joint(const usp_model *model, usp_sheet sheet, size_t class_index) {
  double product = usp_as_lca(model)->numbers.proportions[class_index], rest = 0;
  if (product < 1e-100) return -1e300;
  for (size_t i = 0; i < sheet.n; i++) {
    const double *chances = usp_class_chances(model, usp_entry_item(sheet.entries[i]), class_index);
    product *= usp_most(chances[usp_entry_answer(sheet.entries[i]) - 1], 1e-100);
    if (product > 1e-200) continue;
    rest += log(product);
    product = 1;
  }
  return rest + log(product);
}

/* The first with the largest value. */
USP_LOCAL size_t usp_likeliest_class(const usp_model *model, const double *values) {
  size_t likeliest = 0;
  for (size_t c = 1; c < model->shape.n_classes; c++)
    if (values[c] > values[likeliest]) likeliest = c;
  return likeliest;
}

USP_LOCAL void usp_class_posterior(const usp_model *model, usp_sheet sheet, double *posterior) {
  const size_t n = model->shape.n_classes;
  for (size_t c = 0; c < n; c++) posterior[c] = usp_class_log_joint(model, sheet, c);
  const double top = posterior[usp_likeliest_class(model, posterior)];
  for (size_t c = 0; c < n; c++)
    posterior[c] = posterior[c] > top - 700 ? exp(posterior[c] - top) : 0;
  usp_scale(posterior, 1 / usp_sum(posterior, n), n);
}

/* The share of a distribution over profiles that has the skill. */
USP_LOCAL double usp_mastery(const double *distribution, size_t n_classes, size_t skill) {
  const size_t run = (size_t)1 << skill;
  double sum = 0;
  for (size_t first = run; first < n_classes; first += 2 * run)
    sum += usp_sum(distribution + first, run);
  return usp_least(sum, 1);
}

USP_LOCAL void usp_score_classes(const usp_model *model, const double *posterior,
                                 const usp_scores *scores) {
  const size_t likeliest = usp_likeliest_class(model, posterior);
  if (scores->mode) *scores->mode = (double)likeliest;
  if (scores->posterior) usp_copy(scores->posterior, posterior, model->shape.n_classes);
  for (size_t k = 0; k < model->shape.n_dimensions && (scores->mean || scores->sd); k++) {
    const double mastery = usp_mastery(posterior, model->shape.n_classes, k);
    if (scores->mean) scores->mean[k] = mastery;
    if (scores->sd) scores->sd[k] = sqrt(mastery * (1 - mastery));
  }
}

USP_LOCAL void usp_lca_score(const usp_model *model, usp_sheet sheet, void *work,
                             const usp_scores *scores) {
  usp_class_posterior(model, sheet, (double *)work);
  usp_score_classes(model, (const double *)work, scores);
}

USP_LOCAL void usp_lca_draw(const usp_model *model, usp_sheet sheet, void *work, usp_rng *rng,
                            double *latent) {
  if (sheet.n) usp_class_posterior(model, sheet, (double *)work);
  const double *weights = sheet.n ? (double *)work : usp_as_lca(model)->numbers.proportions;
  *latent = (double)usp_pick(rng, weights, model->shape.n_classes, 1);
}

USP_LOCAL void usp_lca_probabilities(const usp_model *model, size_t item, const double *latent,
                                     double *out) {
  usp_copy(out, usp_class_chances(model, item, (size_t)*latent), model->n_categories[item]);
}

USP_LOCAL double usp_entropy(const double *p, size_t n) {
  double entropy = 0;
  for (size_t i = 0; i < n; i++)
    if (p[i] > 1e-14) entropy -= p[i] * log(p[i]);
  return entropy;
}

/* The mutual information of the answer and the class. */
USP_LOCAL double usp_gain_classes(const usp_model *model, const double *posterior, size_t item) {
  const size_t n = model->n_categories[item];
  double predicted[USP_MAX_CATEGORIES] = {0}, noise = 0;
  for (size_t c = 0; c < model->shape.n_classes; c++) {
    if (posterior[c] < 1e-14) continue;
    usp_add_scaled(predicted, posterior[c], usp_class_chances(model, item, c), n);
    noise += posterior[c] * usp_entropy(usp_class_chances(model, item, c), n);
  }
  return usp_most(usp_entropy(predicted, n) - noise, 0);
}

USP_LOCAL double usp_lca_gain(const usp_model *model, size_t item, void *work) {
  return usp_gain_classes(model, (const double *)work, item);
}
