/* The JSON keys of a class fit. */
#pragma once
#include "../inputs/shapes.h"
#include "../screening/traits.h"
#include "shared_json.h"

USP_COLD void usp_print_steps(usp_call *call, usp_sink *out, const usp_analysis *a,
                              const usp_item_step *steps, size_t n) {
  usp_put(out, ", \"steps\": [");
  for (const usp_item_step *s = steps; s < steps + n; s++) {
    usp_print(out, "%s{\"step\": %zu", s > steps ? ", " : "", s->number + 1);
    usp_json_strings(out, "skills", usp_skill_names(call, a, s->skills));
    if (s->chances) usp_json_array(out, "chances", s->chances, s->n_chances);
    if (s->chances) usp_json_errors(out, "chances_se", s->errors, s->n_chances);
    if (a->q_advice.skills) {
      usp_json_number(out, "pvaf", a->q_advice.given_share[s->index]);
      usp_json_strings(out, "suggested_skills",
                       usp_skill_names(call, a, a->q_advice.skills[s->index]));
      usp_json_number(out, "suggested_pvaf", a->q_advice.share[s->index]);
    }
    usp_put(out, "}");
  }
  usp_put(out, "]");
}

USP_LOCAL void usp_print_rule_tests(usp_sink *out, const usp_rule_tests *t, size_t j) {
  usp_put(out, ", \"rule_tests\": [");
  for (size_t rule = 0, i = j * USP_N_RULES, n = 0; rule < USP_N_RULES; rule++, i++) {
    if (t->df[i] == 0) continue;
    usp_print(out, "%s{\"df\": %zu", n++ ? ", " : "", t->df[i]);
    usp_json_string(out, "rule", usp_lca_rule_info(rule)->name);
    usp_json_number(out, "chi_square", t->chi_square[i]);
    usp_json_number(out, "p", t->p[i]);
    usp_put(out, "}");
  }
  usp_put(out, "]");
  usp_json_string(out, "suggested_rule", usp_lca_rule_info(t->chosen[j])->name);
}

/* The keys of a class fit: an item's, and the whole model's. */
USP_COLD void usp_print_class_item(usp_call *call, usp_sink *out, const usp_analysis *a, size_t j,
                                   const usp_item_step *steps) {
  const usp_lca_result *r = a->lca;
  const size_t n_classes = a->shape->n_classes, stride = a->shape->codebook->max_categories;
  const size_t n = a->shape->codebook->n_categories[j], at = j * n_classes * stride;
  if (n_classes)
    usp_json_matrix(out, "probabilities", r->estimate->probabilities + at, n_classes, n, stride,
                    USP_ZERO_IS_ZERO);
  if (n_classes && usp_has_errors(a))
    usp_json_matrix(out, "probabilities_se", r->se->probabilities + at, n_classes, n, stride,
                    USP_ZERO_IS_NULL);
  if (!steps) return;
  const double guessing_se = n == 2 ? usp_end_error(a, steps, false) : 0,
               slipping_se = n == 2 ? usp_end_error(a, steps, true) : 0;
  usp_json_optional(out, "guessing", n == 2, r->guessing[j]);
  usp_json_optional(out, "guessing_se", guessing_se > 0, guessing_se);
  usp_json_optional(out, "slipping", n == 2, r->slipping[j]);
  usp_json_optional(out, "slipping_se", slipping_se > 0, slipping_se);
  if (a->rules) usp_json_string(out, "rule", usp_lca_rule_info(a->rules[j])->name);
  usp_print_steps(call, out, a, steps, n ? n - 1 : 0);
  if (a->rule_tests.p) usp_print_rule_tests(out, &a->rule_tests, j);
}

USP_LOCAL void usp_print_trait(usp_sink *out, const usp_analysis *a, size_t g) {
  const usp_skill_parameters *p = a->lca->steps, *se = a->lca->steps_se;
  const size_t n = a->shape->n_dimensions;
  if (!p || !p->intercepts) return;
  usp_json_array(out, "skill_intercepts", p->intercepts + g * n, n);
  usp_json_errors(out, "skill_intercepts_se", se->intercepts + g * n, n);
  if (!a->is_higher_order) return;
  usp_json_array(out, "skill_loadings", p->loadings + g * n, n);
  usp_json_errors(out, "skill_loadings_se", se->loadings + g * n, n);
}

USP_COLD void usp_print_class_groups(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_background *b = a->shape->background;
  const usp_lca_result *r = a->lca;
  const usp_list names = usp_group_names(call, b);
  const size_t n = a->shape->n_classes;
  usp_put(out, ",\n \"groups\": [");
  for (size_t g = 0; g < names.n; g++) {
    usp_begin_group(out, a, names.at[g], g);
    usp_json_array(out, "proportions", r->estimate->group_proportions + g * n, n);
    usp_json_errors(out, "proportions_se", r->se->group_proportions + g * n, n);
    if (a->shape->n_dimensions)
      usp_json_array(out, "prevalence", usp_group_prevalence(call, a, g), a->shape->n_dimensions);
    if (call->status) return;
    if (b->n_covariates)
      usp_json_array(out, "covariates", r->estimate->group_covariates + g * b->n_covariates,
                     b->n_covariates);
    usp_print_trait(out, a, g);
    usp_put(out, "}");
  }
  usp_put(out, "\n ]");
}

USP_COLD void usp_print_classes(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_lca_result *r = a->lca;
  const usp_background *b = a->shape->background;
  if (r->estimate) {
    usp_json_array(out, "proportions", r->estimate->proportions, a->shape->n_classes);
    usp_json_errors(out, "proportions_se", r->se->proportions, a->shape->n_classes);
  }
  if (b) usp_json_array(out, "shares", r->shares, a->shape->n_classes);
  usp_json_optional(out, "entropy", a->summary->has_loglik, r->entropy);
  if (a->shape->n_dimensions) {
    usp_json_strings(out, "skills", usp_dimension_names(call, a->shape));
    usp_json_array(out, "prevalence", r->prevalence, a->shape->n_dimensions);
    usp_print_trait(out, a, b ? b->reference : 0);
  }
  if (!b || !r->estimate) return;
  if (usp_shows_groups(a)) usp_print_class_groups(call, out, a);
  if (b->n_covariates)
    usp_print_regression(out, b, r->estimate->coefficients, r->se->coefficients,
                         usp_feature_names(call, a).n);
}
