/* A fit as JSON. */
#pragma once
#include "../findings/checks.h"
#include "../findings/verdicts.h"
#include "class_json.h"
#include "estimates.h"
#include "logits.h"

USP_LOCAL void usp_json_if_number(usp_sink *out, const char *key, double x) {
  usp_json_optional(out, key, !usp_is_nan(x), x);
}

USP_LOCAL void usp_print_factor_item(usp_sink *out, const usp_analysis *a, size_t j) {
  const usp_ifa_result *r = a->ifa;
  const usp_item_type_facts *type = usp_item_type_info(r->estimate->types[j]);
  const usp_codebook *book = a->shape->codebook;
  const size_t k = a->shape->n_dimensions, at = j * (book->max_categories - 1);
  const size_t n = book->n_categories[j] ? book->n_categories[j] - 1 : 0;
  usp_json_string(out, "type", type->name);
  usp_json_array(out, "loadings", r->estimate->loadings + j * k, k);
  usp_json_errors(out, "loadings_se", r->se->loadings + j * k, k);
  usp_json_array(out, "intercepts", r->estimate->intercepts + at, n);
  usp_json_errors(out, "intercepts_se", r->se->intercepts + at, n);
  if (type->has_guessing) {
    usp_json_number(out, "guessing", r->estimate->guessing[j]);
    usp_json_optional(out, "guessing_se", r->se->guessing[j] > 0, r->se->guessing[j]);
  }
  if (type->has_ceiling) {
    usp_json_number(out, "ceiling", r->estimate->ceilings[j]);
    usp_json_optional(out, "ceiling_se", r->se->ceilings[j] > 0, r->se->ceilings[j]);
  }
  if (type->has_slopes) {
    usp_json_array(out, "slopes", r->estimate->slopes + at, n);
    usp_json_errors(out, "slopes_se", r->se->slopes + at, n);
  }
  if (type->continuous) {
    usp_json_number(out, "residual_variance", r->estimate->residual_variances[j]);
    usp_json_optional(out, "residual_variance_se", r->se->residual_variances[j] > 0,
                      r->se->residual_variances[j]);
  }
  if (r->prior_sd) {
    usp_json_array(out, "loadings_prior_mean", r->prior_mean->loadings + j * k, k);
    usp_json_errors(out, "loadings_prior_sd", r->prior_sd->loadings + j * k, k);
    usp_json_array(out, "intercepts_prior_mean", r->prior_mean->intercepts + at, n);
    usp_json_errors(out, "intercepts_prior_sd", r->prior_sd->intercepts + at, n);
  }
  if (usp_has_difficulties(a, j)) {
    usp_json_array(out, "difficulties", r->difficulties + at, n);
    usp_json_errors(out, "difficulties_se", r->difficulties_se + at, n);
  }
  usp_json_array(out, "standardised", r->standardised + j * k, k);
  usp_json_number(out, "communality", r->communalities[j]);
}

USP_LOCAL void usp_print_bias(usp_sink *out, const usp_analysis *a, size_t j) {
  const usp_ifa_result *r = a->ifa;
  const size_t k = a->shape->n_dimensions;
  usp_put(out, ", \"bias\": [");
  for (size_t g = 0; g < a->shape->background->n_groups; g++) {
    const size_t at = g * a->survey.items.n + j;
    const double shift = r->estimate->intercept_bias[at], error = r->se->intercept_bias[at];
    usp_put(out, g ? ", {\"intercept\": " : "{\"intercept\": ");
    usp_put_real(out, shift);
    usp_json_optional(out, "intercept_se", error > 0, error);
    usp_json_optional(out, "intercept_p", error > 0, error > 0 ? usp_p_of(a, shift, error) : 1);
    if (r->estimate->loading_bias) {
      usp_json_array(out, "loadings", r->estimate->loading_bias + at * k, k);
      usp_json_errors(out, "loadings_se", r->se->loading_bias + at * k, k);
    }
    usp_json_number(out, "effect", r->bias_effect[at]);
    usp_json_number(out, "effect_unsigned", r->bias_effect_unsigned[at]);
    usp_put(out, "}");
  }
  usp_put(out, "]");
  usp_json_optional(out, "bias_chi_square", r->bias_df[j] > 0, r->bias_chi_square[j]);
  usp_json_number(out, "bias_df", (double)r->bias_df[j]);
  usp_json_optional(out, "bias_p", r->bias_df[j] > 0, r->bias_p[j]);
}

/* Item j's entry for each group; null where the group has not seen it. */
USP_LOCAL void usp_print_by_group(usp_sink *out, const usp_analysis *a, const char *key,
                                  const double *x, size_t j) {
  usp_json_key(out, key);
  for (size_t g = 0; g < a->survey.background->n_groups; g++) {
    usp_put_byte(out, g ? ',' : '[');
    usp_put_json_number(out, x[g * a->survey.items.n + j], USP_ZERO_IS_NULL);
  }
  usp_put(out, "]");
}

USP_COLD void usp_print_groups(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_ifa_result *r = a->ifa;
  const usp_background *b = a->shape->background;
  const usp_list names = usp_group_names(call, b);
  const size_t k = a->shape->n_dimensions;
  usp_put(out, ",\n \"groups\": [");
  for (size_t g = 0; g < names.n; g++) {
    usp_begin_group(out, a, names.at[g], g);
    usp_json_array(out, "mean", r->estimate->means + g * k, k);
    usp_json_errors(out, "mean_se", r->se->means + g * k, k);
    usp_json_matrix(out, "covariance", r->estimate->covariances + g * k * k, k, k, k,
                    USP_ZERO_IS_ZERO);
    usp_json_matrix(out, "covariance_se", r->se->covariances + g * k * k, k, k, k,
                    USP_ZERO_IS_NULL);
    usp_put(out, "}");
  }
  usp_put(out, "\n ]");
}

USP_LOCAL void usp_print_choices(usp_sink *out, const usp_item_options *all) {
  usp_json_string(out, "key", all->key);
  usp_print(out, ", \"key_doubtful\": %s, \"options\": [", all->doubtful ? "true" : "false");
  for (const usp_option *c = all->at; c < all->at + all->n; c++) {
    usp_print(out, "%s{\"right\": %s", c > all->at ? ", " : "", c->right ? "true" : "false");
    usp_json_string(out, "option", c->option);
    usp_json_number(out, "share", c->share);
    usp_json_optional(out, "mean_score", c->scored > 0, c->mean);
    usp_put(out, "}");
  }
  usp_put(out, "]");
}

/* Opens its object, with its name and categories. */
USP_COLD void usp_begin_item(usp_call *call, usp_sink *out, const usp_survey *v,
                             const usp_codebook *book, size_t j, bool first) {
  const usp_coding *coded = &v->coding;
  double codes[USP_MAX_CATEGORIES];
  usp_list labels = {NULL, 0};
  for (size_t c = 0; c < book->n_categories[j]; c++) {
    const int code = book->codes[j * book->max_categories + c];
    codes[c] = usp_answer_value(coded, code);
    if (coded->texts.n) usp_append(call, &labels, usp_answer_text(call, coded, code));
  }
  usp_put(out, !first ? ",\n  {\"name\": " : "\n  {\"name\": ");
  usp_put_json_string(out, book->names[j]);
  usp_json_array(out, "categories", codes, usp_holds_values(book, j) ? 0 : book->n_categories[j]);
  if (coded->texts.n) usp_json_strings(out, "labels", labels);
}

USP_COLD void usp_print_items(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_codebook *book = a->shape->codebook;
  const usp_item_step *steps = NULL;
  if (a->lca && a->shape->n_dimensions) usp_list_steps(call, a, &steps);
  if (call->status) return;
  usp_put(out, ",\n \"items\": [");
  for (size_t j = 0; j < book->n_items; j++) {
    usp_begin_item(call, out, &a->survey, book, j, j == 0);
    if (usp_choices_of(&a->survey, j)) usp_print_choices(out, usp_choices_of(&a->survey, j));
    if (a->ifa) usp_print_factor_item(out, a, j);
    else usp_print_class_item(call, out, a, j, steps);
    if (steps && book->n_categories[j]) steps += book->n_categories[j] - 1;
    if (a->ifa && a->ifa->bias_p) usp_print_bias(out, a, j);
    if (a->checks.rmsd) usp_print_by_group(out, a, "rmsd", a->checks.rmsd, j);
    if (a->checks.rmsd) usp_print_by_group(out, a, "deviation", a->checks.deviation, j);
    if (a->reliability) {
      usp_json_if_number(out, "mean", a->classical.means[j]);
      usp_json_if_number(out, "item_rest", a->classical.item_rest[j]);
      usp_json_number(out, "infit", a->checks.infit[j]);
      usp_json_number(out, "outfit", a->checks.outfit[j]);
      usp_json_optional(out, "infit_t", !usp_has_design(a), a->checks.infit_t[j]);
      usp_json_optional(out, "outfit_t", !usp_has_design(a), a->checks.outfit_t[j]);
      usp_json_optional(out, "s_x2", a->s_x2_df[j] > 0, a->s_x2[j]);
      usp_json_number(out, "s_x2_df", (double)a->s_x2_df[j]);
      usp_json_optional(out, "s_x2_p", a->s_x2_df[j] > 0, a->s_x2_p[j]);
      usp_json_number(out, "misfit", a->checks.misfit[j]);
      usp_json_optional(out, "misfit_p", !usp_has_design(a), a->checks.misfit_p[j]);
    }
    usp_put(out, "}");
  }
  usp_put(out, "\n ]");
}

USP_COLD void usp_print_factors(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_ifa_result *r = a->ifa;
  const size_t k = a->shape->n_dimensions;
  usp_json_strings(out, "factors",
                   USP_VALUE(usp_list){(const char **)a->shape->dimension_names, k});
  usp_json_matrix(out, "correlation", r->estimate->correlation, k, k, k, USP_ZERO_IS_ZERO);
  usp_json_matrix(out, "correlation_se", r->se->correlation, k, k, k, USP_ZERO_IS_NULL);
  usp_json_number(out, "l1", r->l1);
  if (usp_shows_groups(a)) usp_print_groups(call, out, a);
  if (a->shape->background && a->shape->background->n_covariates)
    usp_print_regression(out, a->shape->background, r->estimate->coefficients, r->se->coefficients,
                         k);
  if (r->n_path == 0) return;
  usp_put(out, ",\n \"path\": [");
  for (size_t i = 0; i < r->n_path; i++) {
    usp_print(out, "%s\n  {\"chosen\": %s", i ? "," : "", i == r->chosen ? "true" : "false");
    usp_json_number(out, "l1", r->path_l1[i]);
    usp_json_number(out, "loadings", (double)r->path_loadings[i]);
    usp_json_number(out, "loglik", r->path_loglik[i]);
    usp_json_number(out, "bic", r->path_bic[i]);
    usp_put(out, "}");
  }
  usp_put(out, "\n ]");
}

USP_LOCAL void usp_print_plan(usp_sink *out, const usp_plan *p) {
  usp_print(out, ",\n \"plan\": {\"finished\": %s", p->finished ? "true" : "false");
  usp_json_string(out, "integrator", p->integrator);
  usp_json_string(out, "reason", p->reason);
  usp_json_string(out, "steps", p->steps);
  usp_json_string(out, "finish", p->finish);
  usp_json_string(out, "finish_reason", p->finish_reason);
  usp_put(out, "}");
}

USP_COLD void usp_print_sampling(usp_sink *out, const usp_summary *s) {
  const usp_sampling_report *r = &s->sampling;
  usp_print(out,
            ",\n \"sampling\": {\"df\": %zu, \"clusters\": %zu, \"strata\": %zu, "
            "\"lonely_strata\": %zu, \"replicates\": %zu, \"refitted\": %zu",
            r->df, r->n_clusters, r->n_strata, r->n_lonely, r->n_replicates, r->n_refitted);
  usp_json_number(out, "design_effect", usp_mean_design_effect(s));
  usp_put(out, "}");
}

USP_COLD void usp_json_findings(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_findings all = usp_findings_of(call, a);
  usp_put(out, ",\n \"findings\": [");
  for (size_t i = 0; i < all.n; i++) {
    usp_print(out, "%s\n  {\"kind\": \"%s\"", i ? "," : "", usp_remark_name(all.at[i].kind));
    if (all.at[i].item != USP_NONE)
      usp_json_string(out, "item", a->survey.items.at[all.at[i].item]);
    usp_json_string(out, "text", usp_word_remark(call, a, all.at + i));
    usp_put_byte(out, '}');
  }
  usp_put(out, "\n ]");
}

USP_COLD void usp_json_subscales(usp_sink *out, const usp_classical *c) {
  usp_put(out, ",\n \"scales\": [");
  for (const usp_subscale *s = c->scales; s < c->scales + c->n_scales; s++) {
    usp_print(out, "%s\n  {\"items\": %zu, \"turned\": %zu", s > c->scales ? "," : "", s->n_items,
              s->n_turned);
    usp_json_string(out, "name", s->name);
    usp_json_if_number(out, "alpha", s->alpha);
    usp_json_if_number(out, "alpha_as_coded", s->alpha_as_coded);
    usp_json_if_number(out, "omega", s->omega);
    usp_json_if_number(out, "omega_hierarchical", s->omega_hierarchical);
    usp_put_byte(out, '}');
  }
  usp_put(out, "\n ]");
}

/* Opens the object, with the keys that every fit has. */
USP_COLD void usp_begin_fit_json(usp_call *call, usp_sink *out, const usp_analysis *a) {
  static const char *const se_statuses[] = {"ok",       "skipped",   "singular",
                                            "boundary", "by_block",  "penalised",
                                            "rotated",  "too_large", "noisy"};
  const usp_summary *s = a->summary;
  const usp_survey *v = &a->survey;
  usp_print(out, "{\"converged\": %s", s->outcome == USP_CONVERGED ? "true" : "false");
  usp_json_string(out, "outcome", usp_outcome_name(s->outcome));
  usp_json_string(out, "model", a->model_name);
  usp_json_string(out, "estep", usp_estep_name(s->estep));
  usp_json_number(out, "iterations", (double)s->iterations);
  usp_json_optional(out, "mc_error", s->error >= 0, s->estep == USP_ESTEP_EXACT ? 0 : s->error);
  usp_json_optional(out, "loglik", s->has_loglik, s->loglik);
  usp_json_optional(out, "loglik_error", s->has_loglik, s->loglik_error);
  usp_json_optional(out, "aic", s->has_loglik, s->aic);
  usp_json_optional(out, "bic", s->has_loglik, s->bic);
  usp_json_number(out, "n_free", (double)s->n_free);
  usp_json_number(out, "n_starts", (double)s->n_starts);
  usp_json_number(out, "n_best", (double)s->n_best);
  usp_json_string(out, "se_status", se_statuses[s->se_status]);
  if (usp_has_errors(a))
    usp_json_string(out, "se_method", a->plan->sandwich ? "sandwich" : "information");
  if (s->sampling.df && usp_has_errors(a)) usp_print_sampling(out, s);
  usp_print_plan(out, a->plan);
  usp_print(out, ",\n \"data\": {\"persons\": %zu, \"items\": %zu, \"answers\": %zu", v->n_persons,
            v->items.n, v->n_answers);
  usp_json_number(out, "missing", usp_count_missing(v));
  usp_json_number(out, "weight", s->n_persons);
  usp_list no_items = {NULL, 0}; /* programs count on this key to account for every other column */
  for (size_t i = 0; i < v->also_used.n; i++) usp_append(call, &no_items, v->also_used.at[i]);
  for (size_t i = 0; i < v->left_out.n; i++) usp_append(call, &no_items, v->left_out.at[i]);
  usp_json_strings(out, "left_out", no_items);
  usp_json_strings(out, "unused", v->left_out);
  usp_put(out, "}");
  usp_json_strings(out, "warnings", call->warnings);
  usp_json_findings(call, out, a);
}

USP_COLD void usp_print_json(usp_call *call, usp_sink *out, const usp_analysis *a) {
  const usp_survey *v = &a->survey;
  usp_begin_fit_json(call, out, a);
  usp_print_items(call, out, a);
  usp_json_logits(call, out, a);
  if (a->ifa) usp_print_factors(call, out, a);
  else usp_print_classes(call, out, a);
  usp_json_estimates(call, out, a);
  usp_json_rating(out, a, 0);
  if (a->classical.n_scales) usp_json_subscales(out, &a->classical);
  if (a->why_no_overall) usp_json_string(out, "no_fit", a->why_no_overall);
  else if (a->reliability) usp_json_overall(out, &a->overall);
  if (a->sums.n) {
    usp_json_string(out, "sum_scores_for", usp_whose_sums(call, a->shape));
    usp_put(out, ",\n ");
    usp_json_sums(out, &a->sums, a->shape->n_dimensions);
  }
  if (a->checks.residuals)
    usp_json_matrix(out, "residual_correlations", a->checks.residuals, v->items.n, v->items.n,
                    v->items.n, USP_ZERO_IS_ZERO);
  usp_put(out, "}\n");
}
