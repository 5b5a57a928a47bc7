/* A finished fit, with all that is shown of it. */
#pragma once
#include "../../base/tails.h"
#include "../../data/data.h"
#include "../../model/beliefs.h"
#include "../base/running.h"
#include "../screening/survey.h"

#define USP_FALSE_ALARMS 0.01 /* the chance that a test of fit flags anything in a clean test */

/* What usp_sum_scores gives. */
typedef struct usp_sum_table {
  size_t n; /* 0 if there is none */
  double *shares;
  double *mean;
  double *sd;
} usp_sum_table;

/* What usp_lca_test_rules gives. */
typedef struct usp_rule_tests {
  double *chi_square;
  size_t *df;
  double *p; /* NULL if there are none */
  usp_lca_rule *chosen;
} usp_rule_tests;

/* What usp_lca_validate_q gives. */
typedef struct usp_q_advice {
  uint32_t *skills; /* NULL if there is none */
  double *given_share;
  double *share;
} usp_q_advice;

/* A Rasch model on its own scale, where a loading is 1. */
typedef struct usp_logits {
  usp_measure *items;    /* NULL for any other model */
  usp_list effect_names; /* of a design's columns */
  usp_measure *effects;
} usp_logits;

/* The classical figures of a factor's items, or of all. Each is NaN where there is none. */
typedef struct usp_subscale {
  const char *name;
  size_t n_items;
  size_t n_turned; /* that run against the rest, and are turned round for all but the next */
  double alpha_as_coded;
  double alpha;
  double omega;
  double omega_hierarchical;
} usp_subscale;

typedef struct usp_classical {
  usp_subscale *scales; /* the last is of all items */
  size_t n_scales;      /* 0 unless the checks were run */
  double *means;        /* [n_items] */
  double *item_rest;    /* [n_items], within its factor's items */
} usp_classical;

typedef struct usp_analysis {
  usp_survey survey;
  const char *model_name; /* as --model spells it, or "classes" */
  const char *title;
  const char *formula;
  bool probit;
  bool exploratory;
  bool is_anchored;
  bool is_ruined; /* by adaptive data */
  bool has_sampling_weights;
  bool is_restricted;     /* by more than its types and Q */
  const unsigned char *q; /* or NULL */
  uint64_t digest;        /* of the answers, if the model is saved */
  bool bias_was_found;    /* and not named */
  const usp_summary *summary;
  const usp_plan *plan;
  usp_estimate *estimates;
  size_t n_estimates;
  const usp_model *model;
  const usp_shape *shape;
  const usp_ifa_result *ifa; /* one of these two */
  const usp_lca_result *lca;
  double *reliability; /* as usp_rate_scores gives it; NULL unless the checks were run */
  usp_checks checks;   /* `residuals` is NULL for a very long test */
  usp_checks again;    /* the misfit from other draws; NULL unless some item's is in doubt */
  double *accuracy;    /* of a model with skills: each one's, and then the profile's; else NULL */
  usp_overall_fit overall;
  const char *why_no_overall; /* or NULL */
  double *s_x2;
  size_t *s_x2_df;
  double *s_x2_p;
  usp_sum_table sums;
  usp_sum_table *group_sums;
  bool is_higher_order;
  const usp_lca_rule *rules; /* or NULL if the items share one */
  usp_rule_tests rule_tests;
  usp_q_advice q_advice;
  usp_logits logits;
  usp_classical classical;
  double *levels; /* for the report: [n_factors][USP_LEVELS], the persons' shares */
  usp_trail trace;
} usp_analysis;

/* Two items whose residuals correlate. */
typedef struct usp_item_pair {
  size_t first;
  size_t second;
  double correlation;
} usp_item_pair;

/* A step of an item, in a model with skills. */
typedef struct usp_item_step {
  size_t index; /* among all */
  size_t item;
  size_t number; /* within the item, from 0 */
  uint32_t skills;
  size_t n_chances;
  const double *chances; /* NULL under the restricted model */
  const double *errors;
} usp_item_step;

USP_LOCAL bool usp_has_errors(const usp_analysis *a) {
  const usp_se_status status = a->summary->se_status;
  return status == USP_SE_OK || status == USP_SE_BOUNDARY || status == USP_SE_BY_BLOCK ||
         status == USP_SE_NOISY;
}

/* Whether there are clusters, strata or replicates. */
USP_LOCAL bool usp_has_design(const usp_analysis *a) { return a->survey.has_design; }

/* The pairs of person and item, less the answers. Repeats can make that 0. */
USP_LOCAL double usp_count_missing(const usp_survey *v) {
  return fmax((double)v->n_persons * (double)v->items.n - (double)v->n_answers, 0);
}

/* Of a group: those with an answer, as many times as their frequency weights say. */
USP_LOCAL double usp_count_persons(const usp_analysis *a, size_t group) {
  return a->survey.group_sizes ? (double)a->survey.group_sizes[group]
                               : a->shape->background->shares[group] * a->summary->n_persons;
}

/* "class 2", or for a profile its skills as digits: "101" has the first and third. */
USP_COLD const char *usp_class_name(usp_call *call, const usp_shape *shape, size_t index) {
  if (shape->n_dimensions == 0) return usp_compose(call, "class %zu", index);
  char *digits = USP_NEW(call, char, shape->n_dimensions + 1);
  if (call->status) return "";
  for (size_t k = 0; k < shape->n_dimensions; k++) digits[k] = index >> k & 1 ? '1' : '0';
  return digits;
}

/* Returns how many there are, and points *steps to them unless it is NULL. */
USP_COLD size_t usp_list_steps(usp_call *call, const usp_analysis *a, const usp_item_step **steps) {
  const usp_codebook *book = a->shape->codebook;
  const usp_skill_parameters *p = a->lca->steps;
  const size_t n_skills = a->shape->n_dimensions;
  usp_item_step *all = USP_NEW(call, usp_item_step, usp_times(book->n_items, book->max_categories)),
                *s = all;
  if (call->status) return 0;
  for (size_t j = 0, at = 0; j < book->n_items; j++)
    for (size_t number = 0; number + 1 < book->n_categories[j]; number++, at += s++->n_chances) {
      *s = USP_VALUE(usp_item_step){(size_t)(s - all),
                                    j,
                                    number,
                                    p ? p->skills[s - all] : 0,
                                    1,
                                    p ? p->chances + at : NULL,
                                    p ? a->lca->steps_se->chances + at : NULL};
      for (size_t k = 0; k < n_skills; k++) {
        if (!p && a->q[j * n_skills + k]) s->skills |= (uint32_t)1 << k;
        s->n_chances <<= s->skills >> k & 1;
      }
    }
  if (steps) *steps = all;
  return (size_t)(s - all);
}

/* The standard error of a step's chance with no skill, or with all. */
USP_LOCAL double usp_end_error(const usp_analysis *a, const usp_item_step *s, bool all) {
  const size_t n = a->shape->n_classes;
  if (s->errors) return s->errors[all ? s->n_chances - 1 : 0];
  return a->lca->se
      ->probabilities[(s->item * n + (all ? n - 1 : 0)) * a->shape->codebook->max_categories];
}

/* The share of a group who have each skill, at its mean covariates. */
USP_COLD const double *usp_group_prevalence(usp_call *call, const usp_analysis *a, size_t group) {
  const size_t n = a->shape->n_classes;
  double *prevalence = USP_NEW(call, double, a->shape->n_dimensions);
  if (call->status) return NULL;
  for (size_t k = 0; k < a->shape->n_dimensions; k++)
    for (size_t c = 0; c < n; c++)
      if (c >> k & 1) prevalence[k] += a->lca->estimate->group_proportions[group * n + c];
  return prevalence;
}

USP_COLD usp_list usp_skill_names(usp_call *call, const usp_analysis *a, uint32_t skills) {
  usp_list names = {NULL, 0};
  for (size_t k = 0; k < a->shape->n_dimensions; k++)
    if (skills >> k & 1) usp_append(call, &names, a->shape->dimension_names[k]);
  return names;
}

/* The names of what a covariate has coefficients for: the skills, or else the classes. */
USP_COLD usp_list usp_feature_names(usp_call *call, const usp_analysis *a) {
  usp_list names = usp_skill_names(call, a, UINT32_MAX);
  for (size_t c = 0; c < a->shape->n_classes && a->shape->n_dimensions == 0; c++)
    usp_append(call, &names, usp_class_name(call, a->shape, c));
  return names;
}

/* Up to `most` classes, the largest first. Returns how many. */
USP_LOCAL size_t usp_largest_classes(const usp_analysis *a, size_t *classes, size_t most) {
  const double *proportions = a->lca->shares;
  size_t n = 0;
  for (size_t c = 0; c < a->shape->n_classes; c++) {
    size_t i = n < most ? n++ : n;
    for (; i > 0 && proportions[classes[i - 1]] < proportions[c]; i--)
      if (i < most) classes[i] = classes[i - 1];
    if (i < most) classes[i] = c;
  }
  return n;
}

/* Up to `most` pairs, the largest correlation in size first. Returns how many. */
USP_LOCAL size_t usp_closest_pairs(const usp_analysis *a, usp_item_pair *pairs, size_t most) {
  const size_t n_items = a->checks.residuals ? a->survey.items.n : 0;
  size_t n = 0;
  for (size_t j = 0; j < n_items; j++)
    for (size_t k = j + 1; k < n_items; k++) {
      const usp_item_pair pair = {j, k, a->checks.residuals[j * n_items + k]};
      size_t i = n < most ? n++ : n;
      for (; i > 0 && fabs(pairs[i - 1].correlation) < fabs(pair.correlation); i--)
        if (i < most) pairs[i] = pairs[i - 1];
      if (i < most) pairs[i] = pair;
    }
  return n;
}

/* Whether the item has any: there is one factor, and its answers are ordered categories. */
USP_LOCAL bool usp_has_difficulties(const usp_analysis *a, size_t item) {
  const usp_item_type_facts *type = usp_item_type_info(a->ifa->estimate->types[item]);
  return a->ifa->difficulties && !type->has_slopes && !type->continuous;
}

/* Whether the groups' means and covariances say anything: one standard group's do not. */
USP_LOCAL bool usp_shows_groups(const usp_analysis *a) {
  const usp_background *b = a->shape->background;
  return b && (b->n_groups > 1 || a->is_anchored);
}

/* Whether the item has a bias in the group. */
USP_LOCAL bool usp_is_biased(const usp_analysis *a, size_t group, size_t item) {
  const double *shifts = a->ifa ? a->ifa->estimate->intercept_bias : NULL;
  return shifts && shifts[group * a->survey.items.n + item] != 0;
}

/* Two-sided: by t under a sampling design, and otherwise normal. */
USP_LOCAL double usp_p_of(const usp_analysis *a, double estimate, double error) {
  return usp_wald_tail(usp_square(estimate / error), 1, a->summary->sampling.df);
}

USP_LOCAL size_t usp_main_factor_of(const usp_analysis *a, size_t item) {
  const double *loadings = a->ifa->standardised + item * a->shape->n_dimensions;
  size_t best = 0;
  for (size_t k = 1; k < a->shape->n_dimensions; k++)
    if (fabs(loadings[k]) > fabs(loadings[best])) best = k;
  return best;
}

/* An item's mean category, as a share of its range. */
USP_LOCAL double usp_expected_share(const usp_model *model, size_t item, const double *latent) {
  const size_t n = usp_shape_of(model)->codebook->n_categories[item];
  double chances[USP_MAX_CATEGORIES] = {0};
  usp_probabilities(model, item, latent, chances, NULL);
  return usp_mean_share(chances, n);
}

USP_LOCAL double usp_main_loading_of(const usp_analysis *a, size_t item) {
  return a->ifa->standardised[item * a->shape->n_dimensions + usp_main_factor_of(a, item)];
}

/* The weight of those who answered the item. */
USP_LOCAL double usp_weight_answering(const usp_analysis *a, size_t item) {
  return usp_item_counts(a->survey.data, item)[0];
}

/* Whether a higher answer means more of something. */
USP_LOCAL bool usp_has_order(const usp_analysis *a, size_t item) {
  const size_t n = a->survey.codebook->n_categories[item];
  return n == 2 ||
         (n > 2 && !(a->ifa && usp_item_type_info(a->ifa->estimate->types[item])->has_slopes));
}

#define USP_LEVELS 17 /* of the person-item map: half a unit apart around 0, with open ends */

USP_LOCAL size_t usp_level_near(double x) {
  return (size_t)usp_clamp(2 * x + USP_LEVELS / 2.0, 0, USP_LEVELS - 1);
}
