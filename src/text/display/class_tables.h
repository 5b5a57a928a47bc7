/* The tables of a class fit. */
#pragma once
#include "group_tables.h"

#define USP_MOST_CLASSES_SHOWN 16
#define USP_MOST_CHANCES_SHOWN 8 /* of one step */

USP_COLD const char *usp_probability_text(usp_call *call, const usp_analysis *a, size_t item,
                                          size_t class_index, size_t category, bool with_error) {
  const size_t at =
      (item * a->shape->n_classes + class_index) * a->shape->codebook->max_categories + category;
  return usp_estimate_text(call, a->lca->estimate->probabilities[at],
                           with_error ? a->lca->se->probabilities[at] : 0);
}

/* A row for each binary item's higher code, and for each code of any other. */
USP_COLD usp_listing usp_probabilities_grid(usp_call *call, const usp_analysis *a,
                                            const size_t *classes, size_t n) {
  const usp_codebook *book = a->shape->codebook;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = n < a->shape->n_classes ? "Chance of each answer, in the largest classes"
                                    : "Chance of each answer, by class";
  usp_add_cell(call, &g, "item = code");
  for (size_t i = 0; i < n; i++) usp_add_cell(call, &g, usp_class_name(call, a->shape, classes[i]));
  usp_end_header(&g);
  for (size_t j = 0; j < book->n_items; j++)
    for (size_t c = book->n_categories[j] == 2; c < book->n_categories[j]; c++) {
      usp_add_cell(call, &g,
                   usp_compose(call, "%s = %s", book->names[j],
                               usp_answer_text(call, &a->survey.coding,
                                               book->codes[j * book->max_categories + c])));
      for (size_t i = 0; i < n; i++)
        usp_add_cell(call, &g, usp_probability_text(call, a, j, classes[i], c, n <= 6));
    }
  return g;
}

USP_COLD const char *usp_step_name(usp_call *call, const usp_analysis *a, const usp_item_step *s) {
  const char *name = a->survey.items.at[s->item];
  return a->shape->codebook->n_categories[s->item] > 2
             ? usp_compose(call, "%s, step %zu", name, s->number + 1)
             : name;
}

/* With groups, a column for each; with covariates, at their means. */
USP_COLD usp_listing usp_classes_grid(usp_call *call, const usp_analysis *a, const size_t *classes,
                                      size_t n) {
  const usp_lca_result *r = a->lca;
  const usp_background *b = a->shape->background;
  const usp_list groups = b && usp_shows_groups(a)
                              ? usp_group_names(call, b)
                              : usp_split(call, b ? "at the mean covariates" : "proportion", ',');
  const double *values = b ? r->estimate->group_proportions : r->estimate->proportions,
               *errors = b ? r->se->group_proportions : r->se->proportions;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = n < a->shape->n_classes ? "The largest classes" : "Classes";
  usp_add_cell(call, &g, a->shape->n_dimensions ? "profile" : "class");
  if (b) usp_add_cell(call, &g, "whole sample");
  for (size_t at = 0; at < groups.n; at++) usp_add_cell(call, &g, groups.at[at]);
  usp_end_header(&g);
  for (size_t i = 0; i < n; i++) {
    usp_add_cell(call, &g, usp_class_name(call, a->shape, classes[i]));
    if (b) usp_add_cell(call, &g, usp_estimate_text(call, r->shares[classes[i]], 0));
    for (size_t at = 0, c = classes[i]; at < groups.n; at++, c += a->shape->n_classes)
      usp_add_cell(call, &g, usp_estimate_text(call, values[c], errors[c]));
  }
  return g;
}

/* A higher-order factor's numbers are the reference group's. */
USP_COLD usp_listing usp_skills_grid(usp_call *call, const usp_analysis *a) {
  const usp_background *b = a->shape->background;
  const usp_skill_parameters *p = a->is_higher_order ? a->lca->steps : NULL, *se = a->lca->steps_se;
  const usp_list groups = b && usp_shows_groups(a) ? usp_group_names(call, b) : USP_EMPTY(usp_list);
  const size_t n = a->shape->n_dimensions, first = b ? b->reference * n : 0;
  const double **prevalence = USP_NEW(call, const double *, groups.n);
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = "Skills, in the order of a profile's digits";
  if (call->status) return USP_EMPTY(usp_listing);
  g.cells = usp_split(call, p ? "skill,prevalence,loading,intercept" : "skill,prevalence", ',');
  for (size_t at = 0; at < groups.n; at++) {
    usp_add_cell(call, &g, groups.at[at]);
    prevalence[at] = usp_group_prevalence(call, a, at);
    if (call->status) return USP_EMPTY(usp_listing);
  }
  usp_end_header(&g);
  for (size_t k = 0; k < n; k++) {
    usp_add_cell(call, &g, a->shape->dimension_names[k]);
    usp_add_cell(call, &g, usp_estimate_text(call, a->lca->prevalence[k], 0));
    if (p)
      usp_add_cell(call, &g,
                   usp_estimate_text(call, p->loadings[first + k], se->loadings[first + k]));
    if (p)
      usp_add_cell(call, &g,
                   usp_estimate_text(call, p->intercepts[first + k], se->intercepts[first + k]));
    for (size_t at = 0; at < groups.n; at++)
      usp_add_cell(call, &g, usp_estimate_text(call, prevalence[at][k], 0));
  }
  return g;
}

USP_COLD usp_listing usp_ends_grid(usp_call *call, const usp_analysis *a,
                                   const usp_item_step *steps, size_t n) {
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = "Success with no skill, and failure with all";
  g.cells =
      usp_split(call, a->rules ? "item,guessing,slipping,rule" : "item,guessing,slipping", ',');
  usp_end_header(&g);
  for (const usp_item_step *s = steps; s < steps + n; s++) {
    usp_add_cell(call, &g, usp_step_name(call, a, s));
    usp_add_cell(call, &g,
                 usp_estimate_text(call, s->chances ? s->chances[0] : a->lca->guessing[s->item],
                                   usp_end_error(a, s, false)));
    usp_add_cell(
        call, &g,
        usp_estimate_text(call,
                          s->chances ? 1 - s->chances[s->n_chances - 1] : a->lca->slipping[s->item],
                          usp_end_error(a, s, true)));
    if (a->rules) usp_add_cell(call, &g, usp_lca_rule_info(a->rules[s->item])->title);
  }
  return g;
}

USP_COLD usp_listing usp_steps_grid(usp_call *call, const usp_analysis *a,
                                    const usp_item_step *steps, size_t n) {
  size_t widest = 0;
  for (const usp_item_step *s = steps; s < steps + n; s++)
    if (s->n_chances > widest && s->n_chances <= USP_MOST_CHANCES_SHOWN) widest = s->n_chances;
  usp_listing g = {
      "Chance of success, by which of its own skills are had", 2 + widest,
      usp_split(call, "item,skills,none,1st,2nd,1st 2nd,3rd,1st 3rd,2nd 3rd,all three", ',')};
  if (g.cells.n > g.n_columns) g.cells.n = g.n_columns;
  for (const usp_item_step *s = steps; s < steps + n; s++) {
    usp_add_cell(call, &g, usp_step_name(call, a, s));
    usp_add_cell(call, &g, usp_join(call, usp_skill_names(call, a, s->skills), USP_MAX_SKILLS));
    for (size_t c = 0; c < widest; c++)
      usp_add_cell(call, &g,
                   c < s->n_chances ? usp_estimate_text(call, s->chances[c], s->errors[c]) : "");
  }
  return g;
}

USP_COLD usp_listing usp_rule_tests_grid(usp_call *call, const usp_analysis *a) {
  static const usp_lca_rule tested[] = {USP_DINA, USP_DINO, USP_ACDM, USP_LLM, USP_RRUM};
  const usp_rule_tests *t = &a->rule_tests;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = "Simpler rules: p of the Wald test against G-DINA";
  g.cells = usp_split(call, "item", ',');
  for (size_t i = 0; i < USP_COUNT(tested); i++)
    usp_add_cell(call, &g, usp_lca_rule_info(tested[i])->title);
  usp_add_cell(call, &g, "best");
  usp_end_header(&g);
  for (size_t j = 0; j < a->survey.items.n; j++) {
    if (t->df[j * USP_N_RULES + USP_DINA] == 0) continue;
    usp_add_cell(call, &g, a->survey.items.at[j]);
    for (size_t i = 0; i < USP_COUNT(tested); i++) {
      const size_t at = j * USP_N_RULES + tested[i];
      usp_add_cell(call, &g, t->df[at] ? usp_p_text(call, t->p[at]) : "");
    }
    usp_add_cell(call, &g, usp_lca_rule_info(t->chosen[j])->title);
  }
  return g;
}

USP_COLD usp_listing usp_advice_grid(usp_call *call, const usp_analysis *a,
                                     const usp_item_step *steps, size_t n) {
  const usp_q_advice *advice = &a->q_advice;
  usp_listing g = {"Suggested changes to Q, with the share of variance accounted for", 5,
                   usp_split(call, "item,given,its share,suggested,share with it", ',')};
  for (const usp_item_step *s = steps; s < steps + n; s++) {
    if (advice->skills[s->index] == s->skills) continue;
    usp_add_cell(call, &g, usp_step_name(call, a, s));
    usp_add_cell(call, &g, usp_join(call, usp_skill_names(call, a, s->skills), USP_MAX_SKILLS));
    usp_add_cell(call, &g, usp_estimate_text(call, advice->given_share[s->index], 0));
    usp_add_cell(
        call, &g,
        usp_join(call, usp_skill_names(call, a, advice->skills[s->index]), USP_MAX_SKILLS));
    usp_add_cell(call, &g, usp_estimate_text(call, advice->share[s->index], 0));
  }
  return g.cells.n > g.n_columns
             ? g
             : USP_VALUE(usp_listing){"Suggested changes to Q", 1, usp_split(call, "none", ',')};
}

/* Those of a class fit. */
USP_COLD size_t usp_tabulate_classes(usp_call *call, const usp_analysis *a, usp_listing *grids) {
  const usp_shape *shape = a->shape;
  const usp_background *b = shape->background;
  const usp_item_step *steps = NULL;
  size_t classes[USP_MOST_CLASSES_SHOWN], n = 0;
  const size_t n_shown = usp_largest_classes(a, classes, USP_MOST_CLASSES_SHOWN);
  const size_t n_steps = shape->n_dimensions ? usp_list_steps(call, a, &steps) : 0;
  if (call->status) return 0;
  const bool gates = strncmp(a->model_name, "din", 3) == 0;
  if (n_shown) grids[n++] = usp_classes_grid(call, a, classes, n_shown);
  if (steps) grids[n++] = usp_skills_grid(call, a);
  if (b && b->n_covariates)
    grids[n++] = usp_regression_grid(
        call,
        steps ? "Covariates: on the log odds of each skill, given the others"
              : "Covariates: on the log odds of each class against the first",
        b, usp_feature_names(call, a), a->lca->estimate->coefficients, a->lca->se->coefficients);
  if (steps) grids[n++] = usp_ends_grid(call, a, steps, n_steps);
  if (steps && a->lca->steps && !gates) grids[n++] = usp_steps_grid(call, a, steps, n_steps);
  if (n_shown && !gates) grids[n++] = usp_probabilities_grid(call, a, classes, n_shown);
  if (a->rule_tests.p) grids[n++] = usp_rule_tests_grid(call, a);
  if (a->q_advice.skills) grids[n++] = usp_advice_grid(call, a, steps, n_steps);
  if (a->checks.rmsd) grids[n++] = usp_rmsd_grid(call, a);
  return n;
}
