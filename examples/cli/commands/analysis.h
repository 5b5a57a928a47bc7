/* A finished fit with all that is shown of it, and the ways of showing it. */
#pragma once
#include "args.h"
#include <stdio.h>

#define TRACED 8
#define TRACE_POINTS 256

/* A few parameters over the longest run, thinned to fit. */
typedef struct trace {
  size_t n;
  size_t stride; /* iterations between points */
  size_t n_series;
  size_t burn_in;
  double values[TRACE_POINTS * TRACED];
} trace;

/* What usp_sum_scores gives. */
typedef struct sum_table {
  size_t n; /* 0 if there is none */
  double *shares;
  double *mean;
  double *sd;
} sum_table;

/* What usp_lca_test_rules gives. */
typedef struct rule_tests {
  double *chi_square;
  size_t *df;
  double *p; /* NULL if there are none */
  usp_lca_rule *chosen;
} rule_tests;

/* What usp_lca_validate_q gives. */
typedef struct q_advice {
  uint32_t *skills; /* NULL if there is none */
  double *given_share;
  double *share;
} q_advice;

typedef struct analysis {
  survey survey;
  const char *model_name; /* as --model spells it, or "classes" */
  const char *title;
  const char *formula;
  bool probit;
  bool exploratory;
  bool is_anchored;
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
  double *accuracy;    /* of a model with skills: each one's, and then the profile's; else NULL */
  usp_overall_fit overall;
  const char *why_no_overall; /* or NULL */
  double *s_x2;
  size_t *s_x2_df;
  double *s_x2_p;
  sum_table sums;
  sum_table *group_sums;
  bool is_higher_order;
  const usp_lca_rule *rules; /* or NULL if the items share one */
  rule_tests rule_tests;
  q_advice q_advice;
  trace trace;
} analysis;

void run_checks(analysis *a, const usp_fit *fit, const usp_options *options);

/* One group's table; or that of all in their shares, with the groups' in `each` unless it is NULL.
 */
sum_table sum_table_of(const usp_model *model, size_t group, usp_error *error);
sum_table pooled_sum_table(const usp_model *model, sum_table *each, usp_error *error);
const char *whose_sums(const usp_shape *shape);

/* The keys of reliability and accuracy: for everyone in row 0, and then for each group. */
void json_rating(FILE *out, const analysis *a, size_t row);

/* Of a group: those with an answer, as many times as their frequency weights say. */
double count_persons(const analysis *a, size_t group);

/* The key "fit" after a comma, and the key "sum_scores". */
void json_overall(FILE *out, const usp_overall_fit *o);
void json_sums(FILE *out, const sum_table *t, size_t n_dimensions);

/* Two items whose residuals correlate. */
typedef struct item_pair {
  size_t first;
  size_t second;
  double correlation;
} item_pair;

/* The labelled lines that say what was read and how the fit went. */
void describe(const analysis *a, list *labels, list *values);
const char *outcome_name(usp_outcome outcome);
bool has_errors(const analysis *a);

/* The pairs of person and item, less the answers. Repeats can make that 0. */
double count_missing(const survey *v);

/* "class 2", or for a profile its skills as digits: "101" has the first and third. */
const char *class_name(const usp_shape *shape, size_t index);

/* A step of an item, in a model with skills. */
typedef struct step {
  size_t index; /* among all */
  size_t item;
  size_t number; /* within the item, from 0 */
  uint32_t skills;
  size_t n_chances;
  const double *chances; /* NULL under the restricted model */
  const double *errors;
} step;

/* Returns how many there are, and points *steps to them unless it is NULL. */
size_t list_steps(const analysis *a, const step **steps);

/* The standard error of a step's chance with no skill, or with all. */
double end_error(const analysis *a, const step *s, bool all);

/* The share of a group who have each skill, at its mean covariates. */
const double *group_prevalence(const analysis *a, size_t group);

list skill_names(const analysis *a, uint32_t skills);

/* The names of what a covariate has coefficients for: the skills, or else the classes. */
list feature_names(const analysis *a);

/* Up to `most` classes, the largest first. Returns how many. */
size_t largest_classes(const analysis *a, size_t *classes, size_t most);

/* Up to `most` pairs, the largest correlation in size first. Returns how many. */
size_t closest_pairs(const analysis *a, item_pair *pairs, size_t most);

/* Whether the item has any: there is one factor, and its answers are ordered categories. */
bool has_difficulties(const analysis *a, size_t item);

/* Whether the groups' means and covariances say anything: one standard group's do not. */
bool shows_groups(const analysis *a);

/* Whether the item has a bias in the group. */
bool is_biased(const analysis *a, size_t group, size_t item);

/* Two-sided, for an estimate that is normal. */
double p_value(double estimate, double error);

/* The keys of a class fit: an item's, and the whole model's. */
void print_class_item(FILE *out, const analysis *a, size_t j, const step *steps);
void print_classes(FILE *out, const analysis *a);

/* Opens group g's object, with the keys that all groups have. */
void begin_group(FILE *out, const analysis *a, const char *name, size_t g);

/* The key "regression", with k coefficients for each covariate. */
void print_regression(FILE *out, const usp_background *b, const double *values,
                      const double *errors, size_t k);

/* The table of named parameters: from the fit, as the key "parameters", and as CSV. */
void take_estimates(analysis *a, const usp_fit *fit);
void json_estimates(FILE *out, const analysis *a);
void write_estimates(FILE *out, const analysis *a);

void print_json(FILE *out, const analysis *a);
void print_tables(FILE *out, const analysis *a);
void print_report(FILE *out, const analysis *a);
