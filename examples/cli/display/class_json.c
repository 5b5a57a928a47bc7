/* The JSON keys of a class fit. */
#include "../commands/analysis.h"
#include "../commands/commands.h"
#include "json.h"

static void print_steps(FILE *out, const analysis *a, const step *steps, size_t n) {
  put_plain(out, ", \"steps\": [");
  for (const step *s = steps; s < steps + n; s++) {
    fprintf(out, "%s{\"step\": %zu", s > steps ? ", " : "", s->number + 1);
    json_strings(out, "skills", skill_names(a, s->skills));
    if (s->chances) json_array(out, "chances", s->chances, s->n_chances);
    if (s->chances) json_errors(out, "chances_se", s->errors, s->n_chances);
    if (a->q_advice.skills) {
      json_number(out, "pvaf", a->q_advice.given_share[s->index]);
      json_strings(out, "suggested_skills", skill_names(a, a->q_advice.skills[s->index]));
      json_number(out, "suggested_pvaf", a->q_advice.share[s->index]);
    }
    put_plain(out, "}");
  }
  put_plain(out, "]");
}

static void print_rule_tests(FILE *out, const rule_tests *t, size_t j) {
  put_plain(out, ", \"rule_tests\": [");
  for (size_t rule = 0, i = j * USP_N_RULES, n = 0; rule < USP_N_RULES; rule++, i++) {
    if (t->df[i] == 0) continue;
    fprintf(out, "%s{\"df\": %zu", n++ ? ", " : "", t->df[i]);
    json_string(out, "rule", usp_lca_rule_info(rule)->name);
    json_number(out, "chi_square", t->chi_square[i]);
    json_number(out, "p", t->p[i]);
    put_plain(out, "}");
  }
  put_plain(out, "]");
  json_string(out, "suggested_rule", usp_lca_rule_info(t->chosen[j])->name);
}

void print_class_item(FILE *out, const analysis *a, size_t j, const step *steps) {
  const usp_lca_result *r = a->lca;
  const size_t n_classes = a->shape->n_classes, stride = a->shape->codebook->max_categories;
  const size_t n = a->shape->codebook->n_categories[j], at = j * n_classes * stride;
  if (n_classes)
    json_matrix(out, "probabilities", r->estimate->probabilities + at, n_classes, n, stride,
                ZERO_IS_ZERO);
  if (n_classes && has_errors(a))
    json_matrix(out, "probabilities_se", r->se->probabilities + at, n_classes, n, stride,
                ZERO_IS_NULL);
  if (!steps) return;
  const double guessing_se = n == 2 ? end_error(a, steps, false) : 0,
               slipping_se = n == 2 ? end_error(a, steps, true) : 0;
  json_optional(out, "guessing", n == 2, r->guessing[j]);
  json_optional(out, "guessing_se", guessing_se > 0, guessing_se);
  json_optional(out, "slipping", n == 2, r->slipping[j]);
  json_optional(out, "slipping_se", slipping_se > 0, slipping_se);
  if (a->rules) json_string(out, "rule", usp_lca_rule_info(a->rules[j])->name);
  print_steps(out, a, steps, n ? n - 1 : 0);
  if (a->rule_tests.p) print_rule_tests(out, &a->rule_tests, j);
}

static void print_trait(FILE *out, const analysis *a, size_t g) {
  const usp_skill_parameters *p = a->lca->steps, *se = a->lca->steps_se;
  const size_t n = a->shape->n_dimensions;
  if (!p || !p->intercepts) return;
  json_array(out, "skill_intercepts", p->intercepts + g * n, n);
  json_errors(out, "skill_intercepts_se", se->intercepts + g * n, n);
  if (!a->is_higher_order) return;
  json_array(out, "skill_loadings", p->loadings + g * n, n);
  json_errors(out, "skill_loadings_se", se->loadings + g * n, n);
}

static void print_class_groups(FILE *out, const analysis *a) {
  const usp_background *b = a->shape->background;
  const usp_lca_result *r = a->lca;
  const list names = group_names(b);
  const size_t n = a->shape->n_classes;
  put_plain(out, ",\n \"groups\": [");
  for (size_t g = 0; g < names.n; g++) {
    begin_group(out, a, names.at[g], g);
    json_array(out, "proportions", r->estimate->group_proportions + g * n, n);
    json_errors(out, "proportions_se", r->se->group_proportions + g * n, n);
    if (a->shape->n_dimensions)
      json_array(out, "prevalence", group_prevalence(a, g), a->shape->n_dimensions);
    if (b->n_covariates)
      json_array(out, "covariates", r->estimate->group_covariates + g * b->n_covariates,
                 b->n_covariates);
    print_trait(out, a, g);
    put_plain(out, "}");
  }
  put_plain(out, "\n ]");
}

void print_classes(FILE *out, const analysis *a) {
  const usp_lca_result *r = a->lca;
  const usp_background *b = a->shape->background;
  if (r->estimate) {
    json_array(out, "proportions", r->estimate->proportions, a->shape->n_classes);
    json_errors(out, "proportions_se", r->se->proportions, a->shape->n_classes);
  }
  if (b) json_array(out, "shares", r->shares, a->shape->n_classes);
  json_optional(out, "entropy", a->summary->has_loglik, r->entropy);
  if (a->shape->n_dimensions) {
    json_strings(out, "skills", dimension_names(a->shape));
    json_array(out, "prevalence", r->prevalence, a->shape->n_dimensions);
    print_trait(out, a, b ? b->reference : 0);
  }
  if (!b || !r->estimate) return;
  if (shows_groups(a)) print_class_groups(out, a);
  if (b->n_covariates)
    print_regression(out, b, r->estimate->coefficients, r->se->coefficients, feature_names(a).n);
}
