/* The tables of a class fit. */
#include "tables.h"
#include <string.h>

#define MOST_CLASSES_SHOWN 16
#define MOST_CHANCES_SHOWN 8 /* of one step */

static const char *probability(const analysis *a, size_t item, size_t class_index, size_t category,
                               bool with_error) {
  const size_t at =
      (item * a->shape->n_classes + class_index) * a->shape->codebook->max_categories + category;
  return estimate(a->lca->estimate->probabilities[at],
                  with_error ? a->lca->se->probabilities[at] : 0);
}

/* A row for each binary item's higher code, and for each code of any other. */
static grid probabilities_grid(const analysis *a, const size_t *classes, size_t n) {
  const usp_codebook *book = a->shape->codebook;
  grid g = {.title = n < a->shape->n_classes ? "Chance of each answer, in the largest classes"
                                             : "Chance of each answer, by class"};
  put(&g, "item = code");
  for (size_t i = 0; i < n; i++) put(&g, class_name(a->shape, classes[i]));
  end_header(&g);
  for (size_t j = 0; j < book->n_items; j++)
    for (size_t c = book->n_categories[j] == 2; c < book->n_categories[j]; c++) {
      put(&g, format("%s = %s", book->names[j],
                     answer_text(&a->survey.coding, book->codes[j * book->max_categories + c])));
      for (size_t i = 0; i < n; i++) put(&g, probability(a, j, classes[i], c, n <= 6));
    }
  return g;
}

static const char *step_name(const analysis *a, const step *s) {
  const char *name = a->survey.items.at[s->item];
  return a->shape->codebook->n_categories[s->item] > 2 ? format("%s, step %zu", name, s->number + 1)
                                                       : name;
}

/* With groups, a column for each; with covariates, at their means. */
static grid classes_grid(const analysis *a, const size_t *classes, size_t n) {
  const usp_lca_result *r = a->lca;
  const usp_background *b = a->shape->background;
  const list groups = b && shows_groups(a)
                          ? group_names(b)
                          : split(b ? "at the mean covariates" : "proportion", ',');
  const double *values = b ? r->estimate->group_proportions : r->estimate->proportions,
               *errors = b ? r->se->group_proportions : r->se->proportions;
  grid g = {.title = n < a->shape->n_classes ? "The largest classes" : "Classes"};
  put(&g, a->shape->n_dimensions ? "profile" : "class");
  if (b) put(&g, "whole sample");
  for (size_t at = 0; at < groups.n; at++) put(&g, groups.at[at]);
  end_header(&g);
  for (size_t i = 0; i < n; i++) {
    put(&g, class_name(a->shape, classes[i]));
    if (b) put(&g, estimate(r->shares[classes[i]], 0));
    for (size_t at = 0, c = classes[i]; at < groups.n; at++, c += a->shape->n_classes)
      put(&g, estimate(values[c], errors[c]));
  }
  return g;
}

/* A higher-order factor's numbers are the reference group's. */
static grid skills_grid(const analysis *a) {
  const usp_background *b = a->shape->background;
  const usp_skill_parameters *p = a->is_higher_order ? a->lca->steps : NULL, *se = a->lca->steps_se;
  const list groups = b && shows_groups(a) ? group_names(b) : (list){NULL, 0};
  const size_t n = a->shape->n_dimensions, first = b ? b->reference * n : 0;
  const double **prevalence = allocate(groups.n, sizeof *prevalence);
  grid g = {.title = "Skills, in the order of a profile's digits",
            .cells = split(p ? "skill,prevalence,loading,intercept" : "skill,prevalence", ',')};
  for (size_t at = 0; at < groups.n; at++) {
    put(&g, groups.at[at]);
    prevalence[at] = group_prevalence(a, at);
  }
  end_header(&g);
  for (size_t k = 0; k < n; k++) {
    put(&g, a->shape->dimension_names[k]);
    put(&g, estimate(a->lca->prevalence[k], 0));
    if (p) put(&g, estimate(p->loadings[first + k], se->loadings[first + k]));
    if (p) put(&g, estimate(p->intercepts[first + k], se->intercepts[first + k]));
    for (size_t at = 0; at < groups.n; at++) put(&g, estimate(prevalence[at][k], 0));
  }
  return g;
}

static grid ends_grid(const analysis *a, const step *steps, size_t n) {
  grid g = {.title = "Success with no skill, and failure with all",
            .cells =
                split(a->rules ? "item,guessing,slipping,rule" : "item,guessing,slipping", ',')};
  end_header(&g);
  for (const step *s = steps; s < steps + n; s++) {
    put(&g, step_name(a, s));
    put(&g,
        estimate(s->chances ? s->chances[0] : a->lca->guessing[s->item], end_error(a, s, false)));
    put(&g, estimate(s->chances ? 1 - s->chances[s->n_chances - 1] : a->lca->slipping[s->item],
                     end_error(a, s, true)));
    if (a->rules) put(&g, usp_lca_rule_info(a->rules[s->item])->title);
  }
  return g;
}

static grid steps_grid(const analysis *a, const step *steps, size_t n) {
  size_t widest = 0;
  for (const step *s = steps; s < steps + n; s++)
    if (s->n_chances > widest && s->n_chances <= MOST_CHANCES_SHOWN) widest = s->n_chances;
  grid g = {"Chance of success, by which of its own skills are had", 2 + widest,
            split("item,skills,none,1st,2nd,1st 2nd,3rd,1st 3rd,2nd 3rd,all three", ',')};
  g.cells.n = g.n_columns;
  for (const step *s = steps; s < steps + n; s++) {
    put(&g, step_name(a, s));
    put(&g, join(skill_names(a, s->skills), USP_MAX_SKILLS));
    for (size_t c = 0; c < widest; c++)
      put(&g, c < s->n_chances ? estimate(s->chances[c], s->errors[c]) : "");
  }
  return g;
}

static grid rule_tests_grid(const analysis *a) {
  static const usp_lca_rule tested[] = {USP_DINA, USP_DINO, USP_ACDM, USP_LLM, USP_RRUM};
  const rule_tests *t = &a->rule_tests;
  grid g = {.title = "Simpler rules: p of the Wald test against G-DINA",
            .cells = split("item", ',')};
  for (size_t i = 0; i < COUNT(tested); i++) put(&g, usp_lca_rule_info(tested[i])->title);
  put(&g, "best");
  end_header(&g);
  for (size_t j = 0; j < a->survey.items.n; j++) {
    if (t->df[j * USP_N_RULES + USP_DINA] == 0) continue;
    put(&g, a->survey.items.at[j]);
    for (size_t i = 0; i < COUNT(tested); i++) {
      const size_t at = j * USP_N_RULES + tested[i];
      put(&g, t->df[at] ? estimate(t->p[at], 0) : "");
    }
    put(&g, usp_lca_rule_info(t->chosen[j])->title);
  }
  return g;
}

static grid advice_grid(const analysis *a, const step *steps, size_t n) {
  const q_advice *advice = &a->q_advice;
  grid g = {"Suggested changes to Q, with the share of variance accounted for", 5,
            split("item,given,share,suggested,share", ',')};
  for (const step *s = steps; s < steps + n; s++) {
    if (advice->skills[s->index] == s->skills) continue;
    put(&g, step_name(a, s));
    put(&g, join(skill_names(a, s->skills), USP_MAX_SKILLS));
    put(&g, estimate(advice->given_share[s->index], 0));
    put(&g, join(skill_names(a, advice->skills[s->index]), USP_MAX_SKILLS));
    put(&g, estimate(advice->share[s->index], 0));
  }
  return g.cells.n > g.n_columns ? g : (grid){"Suggested changes to Q", 1, split("none", ',')};
}

size_t tabulate_classes(const analysis *a, grid *grids) {
  const usp_shape *shape = a->shape;
  const usp_background *b = shape->background;
  const step *steps = NULL;
  size_t classes[MOST_CLASSES_SHOWN], n = 0;
  const size_t n_shown = largest_classes(a, classes, MOST_CLASSES_SHOWN);
  const size_t n_steps = shape->n_dimensions ? list_steps(a, &steps) : 0;
  const bool gates = strncmp(a->model_name, "din", 3) == 0;
  if (n_shown) grids[n++] = classes_grid(a, classes, n_shown);
  if (steps) grids[n++] = skills_grid(a);
  if (b && b->n_covariates)
    grids[n++] = regression_grid(
        steps ? "Covariates: on the log odds of each skill, given the others"
              : "Covariates: on the log odds of each class against the first",
        b, feature_names(a), a->lca->estimate->coefficients, a->lca->se->coefficients);
  if (steps) grids[n++] = ends_grid(a, steps, n_steps);
  if (steps && a->lca->steps && !gates) grids[n++] = steps_grid(a, steps, n_steps);
  if (n_shown && !gates) grids[n++] = probabilities_grid(a, classes, n_shown);
  if (a->rule_tests.p) grids[n++] = rule_tests_grid(a);
  if (a->q_advice.skills) grids[n++] = advice_grid(a, steps, n_steps);
  if (a->checks.rmsd) grids[n++] = rmsd_grid(a);
  return n;
}
