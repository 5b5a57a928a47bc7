#include "json.h"
#include "../commands/analysis.h"
#include <math.h>

void json_key(FILE *out, const char *key) {
  put_plain(out, ", \"");
  put_plain(out, key);
  put_plain(out, "\": ");
}

static void put_value(FILE *out, double x, zero z) {
  if (!(fabs(x) < HUGE_VAL) || (z == ZERO_IS_NULL && x == 0)) put_plain(out, "null");
  else put_number(out, x);
}

static void put_row(FILE *out, const double *x, size_t n, zero z) {
  put_plain(out, "[");
  for (size_t i = 0; i < n; i++) {
    if (i) put_plain(out, ",");
    put_value(out, x[i], z);
  }
  put_plain(out, "]");
}

void json_number(FILE *out, const char *key, double x) {
  json_key(out, key);
  put_value(out, x, ZERO_IS_ZERO);
}

void json_string(FILE *out, const char *key, const char *s) {
  json_key(out, key);
  put_json_string(out, s);
}

void json_strings(FILE *out, const char *key, list l) {
  json_key(out, key);
  put_plain(out, "[");
  for (size_t i = 0; i < l.n; i++) {
    if (i) put_plain(out, ", ");
    put_json_string(out, l.at[i]);
  }
  put_plain(out, "]");
}

void json_array(FILE *out, const char *key, const double *x, size_t n) {
  json_key(out, key);
  put_row(out, x, n, ZERO_IS_ZERO);
}

void json_errors(FILE *out, const char *key, const double *x, size_t n) {
  json_key(out, key);
  put_row(out, x, n, ZERO_IS_NULL);
}

void json_matrix(FILE *out, const char *key, const double *x, size_t n_rows, size_t n,
                 size_t stride, zero z) {
  json_key(out, key);
  put_plain(out, "[");
  for (size_t i = 0; i < n_rows; i++) {
    if (i) put_plain(out, ",");
    put_row(out, x + i * stride, n, z);
  }
  put_plain(out, "]");
}

void json_optional(FILE *out, const char *key, bool known, double x) {
  json_key(out, key);
  if (known) put_value(out, x, ZERO_IS_ZERO);
  else put_plain(out, "null");
}

static void print_factor_item(FILE *out, const analysis *a, size_t j) {
  const usp_ifa_result *r = a->ifa;
  const usp_item_type_facts *type = usp_item_type_info(r->estimate->types[j]);
  const usp_codebook *book = a->shape->codebook;
  const size_t k = a->shape->n_dimensions, at = j * (book->max_categories - 1);
  const size_t n = book->n_categories[j] ? book->n_categories[j] - 1 : 0;
  json_string(out, "type", type->name);
  json_array(out, "loadings", r->estimate->loadings + j * k, k);
  json_errors(out, "loadings_se", r->se->loadings + j * k, k);
  json_array(out, "intercepts", r->estimate->intercepts + at, n);
  json_errors(out, "intercepts_se", r->se->intercepts + at, n);
  if (type->has_guessing) {
    json_number(out, "guessing", r->estimate->guessing[j]);
    json_optional(out, "guessing_se", r->se->guessing[j] > 0, r->se->guessing[j]);
  }
  if (type->has_ceiling) {
    json_number(out, "ceiling", r->estimate->ceilings[j]);
    json_optional(out, "ceiling_se", r->se->ceilings[j] > 0, r->se->ceilings[j]);
  }
  if (type->has_slopes) {
    json_array(out, "slopes", r->estimate->slopes + at, n);
    json_errors(out, "slopes_se", r->se->slopes + at, n);
  }
  if (type->continuous) {
    json_number(out, "residual_variance", r->estimate->residual_variances[j]);
    json_optional(out, "residual_variance_se", r->se->residual_variances[j] > 0,
                  r->se->residual_variances[j]);
  }
  if (r->prior_sd) {
    json_array(out, "loadings_prior_mean", r->prior_mean->loadings + j * k, k);
    json_errors(out, "loadings_prior_sd", r->prior_sd->loadings + j * k, k);
    json_array(out, "intercepts_prior_mean", r->prior_mean->intercepts + at, n);
    json_errors(out, "intercepts_prior_sd", r->prior_sd->intercepts + at, n);
  }
  if (has_difficulties(a, j)) {
    json_array(out, "difficulties", r->difficulties + at, n);
    json_errors(out, "difficulties_se", r->difficulties_se + at, n);
  }
  json_array(out, "standardised", r->standardised + j * k, k);
  json_number(out, "communality", r->communalities[j]);
}

static void print_bias(FILE *out, const analysis *a, size_t j) {
  const usp_ifa_result *r = a->ifa;
  const size_t k = a->shape->n_dimensions;
  put_plain(out, ", \"bias\": [");
  for (size_t g = 0; g < a->shape->background->n_groups; g++) {
    const size_t at = g * a->survey.items.n + j;
    const double shift = r->estimate->intercept_bias[at], error = r->se->intercept_bias[at];
    put_plain(out, g ? ", {\"intercept\": " : "{\"intercept\": ");
    put_number(out, shift);
    json_optional(out, "intercept_se", error > 0, error);
    json_optional(out, "intercept_p", error > 0, error > 0 ? p_value(shift, error) : 1);
    if (r->estimate->loading_bias) {
      json_array(out, "loadings", r->estimate->loading_bias + at * k, k);
      json_errors(out, "loadings_se", r->se->loading_bias + at * k, k);
    }
    json_number(out, "effect", r->bias_effect[at]);
    json_number(out, "effect_unsigned", r->bias_effect_unsigned[at]);
    put_plain(out, "}");
  }
  put_plain(out, "]");
  json_optional(out, "bias_chi_square", r->bias_df[j] > 0, r->bias_chi_square[j]);
  json_number(out, "bias_df", (double)r->bias_df[j]);
  json_optional(out, "bias_p", r->bias_df[j] > 0, r->bias_p[j]);
}

/* Item j's entry for each group; null where the group has not seen it. */
static void print_by_group(FILE *out, const analysis *a, const char *key, const double *x,
                           size_t j) {
  json_key(out, key);
  for (size_t g = 0; g < a->survey.background->n_groups; g++) {
    putc(g ? ',' : '[', out);
    put_value(out, x[g * a->survey.items.n + j], ZERO_IS_NULL);
  }
  put_plain(out, "]");
}

void begin_group(FILE *out, const analysis *a, const char *name, size_t g) {
  const usp_background *b = a->shape->background;
  put_plain(out, g ? ",\n  {\"name\": " : "\n  {\"name\": ");
  put_json_string(out, name);
  fprintf(out, ", \"reference\": %s", g == b->reference ? "true" : "false");
  json_number(out, "persons", count_persons(a, g));
  json_number(out, "share", b->shares[g]);
  json_rating(out, a, 1 + g);
  if (!a->sums.n || !a->group_sums[g].n) return;
  put_plain(out, ", ");
  json_sums(out, a->group_sums + g, a->shape->n_dimensions);
}

static void print_groups(FILE *out, const analysis *a) {
  const usp_ifa_result *r = a->ifa;
  const usp_background *b = a->shape->background;
  const list names = group_names(b);
  const size_t k = a->shape->n_dimensions;
  put_plain(out, ",\n \"groups\": [");
  for (size_t g = 0; g < names.n; g++) {
    begin_group(out, a, names.at[g], g);
    json_array(out, "mean", r->estimate->means + g * k, k);
    json_errors(out, "mean_se", r->se->means + g * k, k);
    json_matrix(out, "covariance", r->estimate->covariances + g * k * k, k, k, k, ZERO_IS_ZERO);
    json_matrix(out, "covariance_se", r->se->covariances + g * k * k, k, k, k, ZERO_IS_NULL);
    put_plain(out, "}");
  }
  put_plain(out, "\n ]");
}

void print_regression(FILE *out, const usp_background *b, const double *values,
                      const double *errors, size_t k) {
  put_plain(out, ",\n \"regression\": [");
  for (size_t c = 0; c < b->n_covariates; c++) {
    put_plain(out, c ? ",\n  {\"name\": " : "\n  {\"name\": ");
    put_json_string(out, b->covariate_names[c]);
    json_number(out, "centre", b->centres[c]);
    json_array(out, "coefficients", values + c * k, k);
    json_errors(out, "coefficients_se", errors + c * k, k);
    put_plain(out, "}");
  }
  put_plain(out, "\n ]");
}

static void print_choices(FILE *out, const choices *all) {
  json_string(out, "key", all->key);
  fprintf(out, ", \"key_doubtful\": %s, \"options\": [", all->doubtful ? "true" : "false");
  for (const choice *c = all->at; c < all->at + all->n; c++) {
    fprintf(out, "%s{\"right\": %s", c > all->at ? ", " : "", c->right ? "true" : "false");
    json_string(out, "option", c->option);
    json_number(out, "share", c->share);
    json_optional(out, "mean_score", c->scored > 0, c->mean);
    put_plain(out, "}");
  }
  put_plain(out, "]");
}

static void print_items(FILE *out, const analysis *a) {
  const usp_codebook *book = a->shape->codebook;
  const coding *coded = &a->survey.coding;
  const step *steps = NULL;
  if (a->lca && a->shape->n_dimensions) list_steps(a, &steps);
  put_plain(out, ",\n \"items\": [");
  for (size_t j = 0; j < book->n_items; j++) {
    double codes[USP_MAX_CATEGORIES];
    list labels = {NULL, 0};
    for (size_t c = 0; c < book->n_categories[j]; c++) {
      const int code = book->codes[j * book->max_categories + c];
      codes[c] = answer_value(coded, code);
      if (coded->texts.n) append(&labels, answer_text(coded, code));
    }
    put_plain(out, j ? ",\n  {\"name\": " : "\n  {\"name\": ");
    put_json_string(out, book->names[j]);
    json_array(out, "categories", codes, is_continuous(book, j) ? 0 : book->n_categories[j]);
    if (coded->texts.n) json_strings(out, "labels", labels);
    if (choices_of(&a->survey, j)) print_choices(out, choices_of(&a->survey, j));
    if (a->ifa) print_factor_item(out, a, j);
    else print_class_item(out, a, j, steps);
    if (steps && book->n_categories[j]) steps += book->n_categories[j] - 1;
    if (a->ifa && a->ifa->bias_p) print_bias(out, a, j);
    if (a->checks.rmsd) print_by_group(out, a, "rmsd", a->checks.rmsd, j);
    if (a->checks.rmsd) print_by_group(out, a, "deviation", a->checks.deviation, j);
    if (a->reliability) {
      json_number(out, "infit", a->checks.infit[j]);
      json_number(out, "outfit", a->checks.outfit[j]);
      json_optional(out, "s_x2", a->s_x2_df[j] > 0, a->s_x2[j]);
      json_number(out, "s_x2_df", (double)a->s_x2_df[j]);
      json_optional(out, "s_x2_p", a->s_x2_df[j] > 0, a->s_x2_p[j]);
      json_number(out, "misfit", a->checks.misfit[j]);
      json_number(out, "misfit_p", a->checks.misfit_p[j]);
    }
    put_plain(out, "}");
  }
  put_plain(out, "\n ]");
}

static void print_factors(FILE *out, const analysis *a) {
  const usp_ifa_result *r = a->ifa;
  const size_t k = a->shape->n_dimensions;
  json_strings(out, "factors", (list){(const char **)a->shape->dimension_names, k});
  json_matrix(out, "correlation", r->estimate->correlation, k, k, k, ZERO_IS_ZERO);
  json_matrix(out, "correlation_se", r->se->correlation, k, k, k, ZERO_IS_NULL);
  json_number(out, "l1", r->l1);
  if (shows_groups(a)) print_groups(out, a);
  if (a->shape->background && a->shape->background->n_covariates)
    print_regression(out, a->shape->background, r->estimate->coefficients, r->se->coefficients, k);
  if (r->n_path == 0) return;
  put_plain(out, ",\n \"path\": [");
  for (size_t i = 0; i < r->n_path; i++) {
    fprintf(out, "%s\n  {\"chosen\": %s", i ? "," : "", i == r->chosen ? "true" : "false");
    json_number(out, "l1", r->path_l1[i]);
    json_number(out, "loadings", (double)r->path_loadings[i]);
    json_number(out, "loglik", r->path_loglik[i]);
    json_number(out, "bic", r->path_bic[i]);
    put_plain(out, "}");
  }
  put_plain(out, "\n ]");
}

static void print_plan(FILE *out, const usp_plan *p) {
  fprintf(out, ",\n \"plan\": {\"finished\": %s", p->finished ? "true" : "false");
  json_string(out, "integrator", p->integrator);
  json_string(out, "reason", p->reason);
  json_string(out, "steps", p->steps);
  json_string(out, "finish", p->finish);
  json_string(out, "finish_reason", p->finish_reason);
  put_plain(out, "}");
}

void print_json(FILE *out, const analysis *a) {
  static const char *const se_statuses[] = {"ok",       "skipped",   "singular",
                                            "boundary", "by_block",  "penalised",
                                            "rotated",  "too_large", "noisy"};
  const usp_summary *s = a->summary;
  const survey *v = &a->survey;
  fprintf(out, "{\"converged\": %s", s->outcome == USP_CONVERGED ? "true" : "false");
  json_string(out, "outcome", outcome_name(s->outcome));
  json_string(out, "model", a->model_name);
  json_string(out, "estep", usp_estep_name(s->estep));
  json_number(out, "iterations", (double)s->iterations);
  json_optional(out, "mc_error", s->error >= 0, s->estep == USP_ESTEP_EXACT ? 0 : s->error);
  json_optional(out, "loglik", s->has_loglik, s->loglik);
  json_optional(out, "loglik_error", s->has_loglik, s->loglik_error);
  json_optional(out, "aic", s->has_loglik, s->aic);
  json_optional(out, "bic", s->has_loglik, s->bic);
  json_number(out, "n_free", (double)s->n_free);
  json_number(out, "n_starts", (double)s->n_starts);
  json_number(out, "n_best", (double)s->n_best);
  json_string(out, "se_status", se_statuses[s->se_status]);
  if (has_errors(a))
    json_string(out, "se_method", a->has_sampling_weights ? "sandwich" : "information");
  print_plan(out, a->plan);
  fprintf(out, ",\n \"data\": {\"persons\": %zu, \"items\": %zu, \"answers\": %zu", v->n_persons,
          v->items.n, v->n_answers);
  json_number(out, "missing", count_missing(v));
  json_number(out, "weight", s->n_persons);
  list no_items = {NULL, 0}; /* programs count on this key to account for every other column */
  for (size_t i = 0; i < v->also_used.n; i++) append(&no_items, v->also_used.at[i]);
  for (size_t i = 0; i < v->left_out.n; i++) append(&no_items, v->left_out.at[i]);
  json_strings(out, "left_out", no_items);
  json_strings(out, "unused", v->left_out);
  put_plain(out, "}");
  json_strings(out, "warnings", warnings());
  print_items(out, a);
  if (a->ifa) print_factors(out, a);
  else print_classes(out, a);
  json_estimates(out, a);
  json_rating(out, a, 0);
  if (a->why_no_overall) json_string(out, "no_fit", a->why_no_overall);
  else if (a->reliability) json_overall(out, &a->overall);
  if (a->sums.n) {
    json_string(out, "sum_scores_for", whose_sums(a->shape));
    put_plain(out, ",\n ");
    json_sums(out, &a->sums, a->shape->n_dimensions);
  }
  if (a->checks.residuals)
    json_matrix(out, "residual_correlations", a->checks.residuals, v->items.n, v->items.n,
                v->items.n, ZERO_IS_ZERO);
  put_plain(out, "}\n");
}
