/* Fits of the same data, side by side: usp compare, and the table of a range. */
#pragma once
#include "../display/report.h"
#include "../display/shared_json.h"
#include "../findings/summary.h"
#include "../inputs/models.h"

typedef struct usp_contender {
  const char *name;
  bool converged;
  double loglik;
  double loglik_error;
  double n_free;
  double n_persons;
  double entropy;          /* of classes; else below 0 */
  usp_overall_fit overall; /* with no df if there is none */
  double bootstrap_p;      /* against the one before; 0 if there is none */
  double n_effective;      /* under sampling weights or a design; else 0 */
  size_t design_df;
  double smallest; /* the share of the smallest class; else 0 */
} usp_contender;

/* How a model stands to a larger one. On the edge, the ratio is not chi-square. */
typedef enum usp_nesting { USP_NOT_NESTED, USP_ON_EDGE, USP_NESTED } usp_nesting;

/* A row's likelihood ratio, against an earlier row. */
typedef struct usp_ratio_row {
  usp_nesting nesting;
  size_t against;
} usp_ratio_row;

typedef struct usp_saved_fit {
  usp_contender fit;
  usp_model *model; /* NULL for a structural one */
  const char *data;
  const char *model_name;
  const char *q;     /* a digit for each item and dimension; empty if all are free */
  const char *types; /* a digit for each item of a factor model */
  bool restricted;
  bool sampled;  /* with sampling weights or a design */
  bool on_bound; /* its own maximum is */
} usp_saved_fit;

USP_LOCAL uint64_t usp_scramble(uint64_t x) {
  x = (x ^ x >> 32) * UINT64_C(0x9e3779b97f4a7c15);
  return (x ^ x >> 29) * UINT64_C(0xbf58476d1ce4e5b9);
}

/* Of the answers and weights, in whatever order the file has persons and items. */
USP_LOCAL uint64_t usp_digest_of(usp_call *call, const usp_sheet_reader *r) {
  const usp_responses *x = &r->responses;
  uint64_t *items = USP_NEW(call, uint64_t, x->n_items),
           *rows = USP_NEW(call, uint64_t, x->n_persons), digest = 0;
  if (call->status) return 0;
  for (size_t j = 0; j < x->n_items; j++)
    for (const char *p = r->survey.items.at[j]; *p; p++)
      items[j] = usp_scramble(items[j] + (unsigned char)*p);
  for (size_t i = 0; i < usp_count_entries(x); i++)
    if (x->codes[i] != USP_MISSING)
      rows[usp_person_of_entry(x, i)] +=
          usp_scramble(items[usp_item_of_entry(x, i)] + (uint32_t)x->codes[i]);
  for (size_t j = 0; j < x->n_items && x->origins; j++)
    digest += usp_scramble((uint64_t)llround(x->origins[j] * 1024)) * items[j];
  for (size_t p = 0; p < x->n_persons; p++)
    digest += usp_scramble(rows[p]) * (uint64_t)fmin(fmax(1024 * usp_person_weight(x, p), 0), 1e19);
  usp_discard(call, rows);
  return digest;
}

/* The lines of a saved model's note that usp compare reads. */
USP_COLD const char *usp_note_of_fit(usp_call *call, const usp_analysis *a) {
  const usp_summary *s = a->summary;
  const bool sampled = a->has_sampling_weights || usp_has_design(a);
  const size_t n_items = a->survey.items.n, n_entries = a->q ? n_items * a->shape->n_dimensions : 0;
  char *q = USP_NEW(call, char, n_entries + 1), *types = USP_NEW(call, char, n_items + 1);
  if (call->status) return "";
  if (!s->has_loglik) return "";
  for (size_t i = 0; i < n_entries; i++) q[i] = a->q[i] ? '1' : '0';
  for (size_t j = 0; j < n_items && a->ifa; j++)
    types[j] = (char)('0' + a->ifa->estimate->types[j]);
  return usp_compose(
      call, "fit=%.4f\t%.4f\t%zu\t%.10g\t%d\t%d\t%llx\t%s\nq=%s\ntypes=%s\n%s%s", s->loglik,
      s->loglik_error, s->n_free, s->n_persons, s->outcome == USP_CONVERGED,
      a->is_restricted || sampled, (unsigned long long)a->digest, a->model_name, q, types,
      sampled ? usp_compose(call, "weights=sampling\t%.6g\t%zu\t%d\n", s->sampling.n_effective,
                            s->sampling.df, a->is_restricted)
              : "",
      s->se_status == USP_SE_BOUNDARY ? "maximum=boundary\n" : "");
}

USP_COLD usp_contender usp_contender_from(usp_call *call, const usp_summary *s, const char *name) {
  if (!s->has_loglik) USP_REFUSE(call, "the fit of %s %s", name, usp_outcome_name(s->outcome));
  if (s->n_starts > 2 && s->n_best == 1)
    usp_caution(call, "only one start of %s reached its value; try more --starts", name);
  return USP_VALUE(usp_contender){name,
                                  s->outcome == USP_CONVERGED,
                                  s->loglik,
                                  s->loglik_error,
                                  (double)s->n_free,
                                  s->n_persons,
                                  -1,
                                  usp_overall_fit_defaults(),
                                  0,
                                  s->sampling.n_effective,
                                  s->sampling.df,
                                  0};
}

USP_COLD usp_contender usp_contender_of(usp_call *call, const usp_fit *fit, const char *name,
                                        bool with_overall) {
  usp_contender c = usp_contender_from(call, usp_fit_summary(fit), name);
  usp_error error;
  if (usp_lca_result_of(fit)) c.entropy = usp_lca_result_of(fit)->entropy;
  if (usp_lca_result_of(fit) && !usp_shape_of(usp_fit_model(fit))->n_dimensions)
    c.smallest = usp_lca_result_of(fit)->shares[usp_shape_of(usp_fit_model(fit))->n_classes - 1];
  if (with_overall && usp_test_overall_fit(fit, &call->memory, &c.overall, &error))
    usp_caution(call, "%s: %s", name, error.message);
  return c;
}

USP_LOCAL double usp_aic_of(const usp_contender *c) { return 2 * c->n_free - 2 * c->loglik; }

USP_LOCAL double usp_bic_of(const usp_contender *c) {
  return log(c->n_persons) * c->n_free - 2 * c->loglik;
}

/* Adjusted for the sample's size (Sclove, 1987). */
USP_LOCAL double usp_adjusted_bic_of(const usp_contender *c) {
  return log((c->n_persons + 2) / 24) * c->n_free - 2 * c->loglik;
}

USP_LOCAL size_t usp_best_by(double (*criterion)(const usp_contender *), const usp_contender *all,
                             size_t n) {
  size_t best = 0;
  for (size_t i = 1; i < n; i++)
    if (criterion(all + i) < criterion(all + best)) best = i;
  return best;
}

typedef struct usp_ratio_test {
  double chi_square;
  double df;
  double p;
  double scale; /* by which the ratio was divided */
} usp_ratio_test;

/* Under a design the ratio is divided by the further parameters' mean design effect (Rao and Scott,
   1984; Satorra and Bentler, 2001). Noise can make that negative; the larger model's then stands
   in. */
USP_LOCAL usp_ratio_test usp_test_of(const usp_contender *larger, const usp_contender *smaller) {
  const double df = larger->n_free - smaller->n_free,
               gain = larger->n_effective - smaller->n_effective;
  const double scale = larger->n_effective <= 0 || smaller->n_effective <= 0 || df <= 0 ? 1
                       : gain > 0                                                       ? gain / df
                                  : larger->n_effective / larger->n_free;
  const double x = fmax(2 * (larger->loglik - smaller->loglik), 0) / scale,
               m = (double)larger->design_df;
  return USP_VALUE(usp_ratio_test){x, df,
                                   m > 0 && df > 0 ? usp_beta_share(m / (m + x), m / 2, df / 2)
                                                   : usp_chi_square_p(x, (size_t)fmax(df, 0)),
                                   scale};
}

USP_COLD void usp_print_comparison_json(usp_call *call, const usp_contender *all,
                                        const usp_ratio_row *ratios, size_t n) {
  usp_put(call->out, "{\"fits\": [");
  for (size_t i = 0; i < n; i++) {
    const usp_contender *c = all + i;
    usp_print(call->out, "%s\n  {\"converged\": %s", i ? "," : "", c->converged ? "true" : "false");
    usp_json_string(call->out, "name", c->name);
    usp_json_number(call->out, "loglik", c->loglik);
    usp_json_number(call->out, "loglik_error", c->loglik_error);
    usp_json_number(call->out, "n_free", c->n_free);
    usp_json_number(call->out, "aic", usp_aic_of(c));
    usp_json_number(call->out, "bic", usp_bic_of(c));
    if (c->entropy >= 0) usp_json_number(call->out, "entropy", c->entropy);
    if (c->entropy >= 0) usp_json_number(call->out, "adjusted_bic", usp_adjusted_bic_of(c));
    if (c->entropy >= 0) usp_json_number(call->out, "smallest", c->smallest);
    if (c->overall.df) usp_json_overall(call->out, &c->overall);
    if (ratios[i].nesting != USP_NOT_NESTED) {
      const usp_ratio_test t = usp_test_of(c, all + ratios[i].against);
      usp_json_string(call->out, "against", all[ratios[i].against].name);
      usp_json_number(call->out, "chi_square", t.chi_square);
      usp_json_number(call->out, "df", t.df);
      if (c->n_effective > 0) usp_json_number(call->out, "scale", t.scale);
      usp_json_optional(call->out, "p", ratios[i].nesting == USP_NESTED, t.p);
      if (c->bootstrap_p > 0) usp_json_number(call->out, "bootstrap_p", c->bootstrap_p);
    }
    usp_put_byte(call->out, '}');
  }
  usp_put(call->out, "\n ]");
  usp_json_string(call->out, "best_aic", all[usp_best_by(usp_aic_of, all, n)].name);
  usp_json_string(call->out, "best_bic", all[usp_best_by(usp_bic_of, all, n)].name);
  usp_json_strings(call->out, "warnings", call->warnings);
  usp_put(call->out, "}\n");
}

USP_COLD usp_listing usp_comparison_grid(usp_call *call, const usp_contender *all,
                                         const usp_ratio_row *ratios, size_t n) {
  const bool overall = all->overall.df > 0, classes = all->entropy >= 0;
  usp_listing g = USP_EMPTY(usp_listing);
  g.title = "Fits of the same data; * marks the least AIC and BIC";
  g.cells = usp_split(
      call,
      usp_compose(call, "model,log-likelihood,parameters,AIC,BIC%s%s,against,ratio,df,p",
                  classes ? ",adjusted,entropy,smallest" : "", overall ? ",CFI,RMSEA,SRMSR" : ""),
      ',');
  usp_end_header(&g);
  for (size_t i = 0; i < n; i++) {
    const usp_contender *c = all + i;
    const bool tested = ratios[i].nesting != USP_NOT_NESTED;
    const usp_ratio_test t = usp_test_of(c, all + ratios[i].against);
    usp_add_cell(call, &g, c->name);
    usp_add_cell(call, &g,
                 c->loglik_error > 0 ? usp_compose(call, "%.2f (%.2f)", c->loglik, c->loglik_error)
                                     : usp_compose(call, "%.2f", c->loglik));
    usp_add_cell(call, &g, usp_compose(call, "%.0f", c->n_free));
    usp_add_cell(call, &g,
                 usp_compose(call, "%s%.1f", i == usp_best_by(usp_aic_of, all, n) ? "*" : "",
                             usp_aic_of(c)));
    usp_add_cell(call, &g,
                 usp_compose(call, "%s%.1f", i == usp_best_by(usp_bic_of, all, n) ? "*" : "",
                             usp_bic_of(c)));
    if (classes) {
      usp_add_cell(call, &g,
                   usp_compose(call, "%s%.1f",
                               i == usp_best_by(usp_adjusted_bic_of, all, n) ? "*" : "",
                               usp_adjusted_bic_of(c)));
      usp_add_cell(call, &g, usp_estimate_text(call, c->entropy, 0));
      usp_add_cell(call, &g, usp_estimate_text(call, c->smallest, 0));
    }
    const double indices[] = {c->overall.cfi, c->overall.rmsea, c->overall.srmsr};
    for (size_t k = 0; k < USP_COUNT(indices) && overall; k++)
      usp_add_cell(call, &g, c->overall.df ? usp_estimate_text(call, indices[k], 0) : "");
    usp_add_cell(call, &g, tested ? all[ratios[i].against].name : "");
    usp_add_cell(call, &g, tested ? usp_compose(call, "%.2f", t.chi_square) : "");
    usp_add_cell(call, &g, tested ? usp_compose(call, "%.0f", t.df) : "");
    if (c->bootstrap_p > 0)
      usp_add_cell(call, &g, usp_compose(call, "%.3f by bootstrap", c->bootstrap_p));
    else
      usp_add_cell(call, &g,
                   ratios[i].nesting == USP_NESTED ? usp_p_text(call, t.p)
                   : tested                        ? "edge"
                                                   : "");
  }
  return g;
}

USP_COLD void usp_print_comparison_text(usp_call *call, const usp_contender *all,
                                        const usp_ratio_row *ratios, size_t n) {
  const usp_listing g = usp_comparison_grid(call, all, ratios, n);
  bool edge = false;
  for (size_t i = 0; i < n; i++)
    edge = edge || (ratios[i].nesting == USP_ON_EDGE && all[i].bootstrap_p == 0);
  usp_print_grid(call, call->out, &g);
  if (all->n_effective > 0)
    usp_put(call->out, "\nThe ratios are scaled by their design effects.\n");
  if (edge)
    usp_put(
        call->out,
        "\nedge: the smaller model is on the larger's edge, or a maximum is on a bound, and the "
        "ratio is not chi-square; go "
        "by BIC.\n");
}

USP_COLD void usp_print_comparison(usp_call *call, const usp_contender *all,
                                   const usp_ratio_row *ratios, size_t n, bool json) {
  for (size_t i = 0; i < n; i++) {
    const usp_contender *smaller = all + ratios[i].against;
    if (!all[i].converged) usp_caution(call, "the fit of %s did not converge", all[i].name);
    if (ratios[i].nesting != USP_NOT_NESTED &&
        all[i].loglik < smaller->loglik - 0.1 - 4 * (all[i].loglik_error + smaller->loglik_error))
      usp_caution(call, "%s fits worse than %s, which it contains; try more --starts", all[i].name,
                  smaller->name);
  }
  (json ? usp_print_comparison_json : usp_print_comparison_text)(call, all, ratios, n);
}

/* Prints fits with more and more factors or classes, from `first` on. Returns what a report needs.
 */
USP_COLD usp_shown_range usp_print_range(usp_call *call, const usp_args *a,
                                         const usp_contender *all, size_t first, size_t n) {
  usp_ratio_row *ratios = USP_NEW(call, usp_ratio_row, n);
  usp_shown_range r = {USP_EMPTY(usp_listing),
                       a->command == USP_DO_IFA ? "factors" : "classes",
                       first,
                       n,
                       usp_best_by(usp_bic_of, all, n),
                       USP_NEW(call, double, 2 * n)};
  if (call->status) return r;
  for (size_t i = 1; i < n; i++) ratios[i] = USP_VALUE(usp_ratio_row){USP_ON_EDGE, i - 1};
  for (size_t i = 0; i < 2 * n; i++) r.criteria[i] = (i % 2 ? usp_aic_of : usp_bic_of)(all + i / 2);
  usp_print_comparison(call, all, ratios, n, a->values[USP_FLAG_JSON] != NULL);
  r.table = usp_comparison_grid(call, all, ratios, n);
  usp_end_output(call, call->out);
  return r;
}

USP_COLD usp_saved_fit usp_read_saved(usp_call *call, const char *path) {
  const usp_source t = usp_read_input(call, path);
  usp_model *model = call->status || usp_is_saved_structure(&t) ? NULL : usp_model_in(call, t);
  const char *note = model ? usp_shape_of(model)->note : usp_note_of_structure(call, &t);
  if (call->status) return USP_EMPTY(usp_saved_fit);
  const usp_list fits = usp_values_in(call, note, "fit="), qs = usp_values_in(call, note, "q="),
                 types = usp_values_in(call, note, "types=");
  const usp_list cells = usp_split(call, fits.n ? usp_at(fits, 0) : NULL, '\t');
  double x[6];
  bool sound = cells.n == 8 && qs.n && types.n;
  for (size_t i = 0; i < USP_COUNT(x) && sound; i++)
    sound = usp_parse_number(usp_at(cells, i), x + i) && fabs(x[i]) < 1e18;
  if (!sound)
    return USP_REFUSE(call, "%s does not say how it fitted; fit it again with --save", path),
           USP_EMPTY(usp_saved_fit);
  const usp_list sampled = usp_values_in(call, note, "weights="),
                 design = usp_split(call, sampled.n ? usp_at(sampled, 0) : NULL, '\t');
  double d[] = {0, 0, x[5]}; /* the effective parameters, the df, and whether it is restricted */
  for (size_t i = 0; i < USP_COUNT(d) && design.n == 4; i++)
    if (!usp_parse_number(usp_at(design, i + 1), d + i) || !usp_within(d[i], 0, 1e9)) d[i] = 0;
  return USP_VALUE(usp_saved_fit){{path, x[4] != 0, x[0], x[1], x[2], x[3], -1,
                                   usp_overall_fit_defaults(), 0, d[0], (size_t)d[1], 0},
                                  model,
                                  usp_at(cells, 6),
                                  usp_at(cells, 7),
                                  usp_at(qs, 0),
                                  usp_at(types, 0),
                                  d[0] > 0 ? d[2] != 0 : x[5] != 0,
                                  sampled.n > 0,
                                  usp_values_in(call, note, "maximum=").n > 0};
}

USP_LOCAL usp_nesting usp_least_nesting(usp_nesting a, usp_nesting b) { return a < b ? a : b; }

/* With two categories. */
USP_LOCAL bool usp_is_logistic(int type) {
  return type >= USP_GRADED && type <= USP_RSM && type != USP_PROBIT;
}

USP_LOCAL usp_nesting usp_nest_types(int smaller, int larger, bool binary) {
  static const int chains[][5] = {{USP_RSM, USP_PCM, USP_GPCM, USP_NOMINAL, -1},
                                  {USP_1PL, USP_GRADED, -1, -1, -1}};
  if (smaller == larger) return USP_NESTED;
  if (binary) {
    if (smaller == USP_4PL || !usp_is_logistic(smaller) || !usp_is_logistic(larger))
      return USP_NOT_NESTED;
    if (larger == USP_3PL || larger == USP_4PL) return USP_ON_EDGE;
    const bool tied = usp_item_type_info((size_t)larger)->shares_loading &&
                      !usp_item_type_info((size_t)smaller)->shares_loading;
    return smaller == USP_3PL || tied ? USP_NOT_NESTED : USP_NESTED;
  }
  for (size_t i = 0; i < USP_COUNT(chains); i++)
    for (size_t a = 0; a < USP_COUNT(*chains); a++)
      for (size_t b = a + 1; b < USP_COUNT(*chains); b++)
        if (chains[i][a] == smaller && chains[i][b] == larger) return USP_NESTED;
  return USP_NOT_NESTED;
}

/* By their Q matrices and numbers of dimensions. */
USP_LOCAL usp_nesting usp_nest_structures(const usp_saved_fit *a, const usp_saved_fit *b) {
  const usp_shape *s = usp_shape_of(a->model), *t = usp_shape_of(b->model);
  if (s->n_classes && (!*a->q || !*b->q))
    return !*b->q && s->n_classes < t->n_classes ? USP_ON_EDGE : USP_NOT_NESTED;
  if (s->n_dimensions != t->n_dimensions)
    return !s->n_classes && s->n_dimensions < t->n_dimensions && (s->n_dimensions == 1 || !*b->q)
               ? USP_ON_EDGE
               : USP_NOT_NESTED;
  if (!*b->q || s->n_dimensions == 1) return USP_NESTED;
  if (strlen(a->q) != strlen(b->q)) return USP_NOT_NESTED;
  for (size_t i = 0; a->q[i]; i++)
    if (a->q[i] > b->q[i]) return USP_NOT_NESTED;
  return USP_NESTED;
}

USP_COLD bool usp_have_same_names(usp_call *call, usp_list a, usp_list b) {
  return strcmp(usp_glue(call, a, '\n'), usp_glue(call, b, '\n')) == 0;
}

USP_LOCAL bool usp_can_scale(const usp_saved_fit *a, const usp_saved_fit *b) {
  return !(a->sampled || b->sampled) ||
         (a->fit.n_effective > 0 && b->fit.n_effective > 0 && a->fit.design_df == b->fit.design_df);
}

/* Only where the notes prove it. A factor's correlations must be free in the larger model. */
USP_COLD usp_nesting usp_nest_fits(usp_call *call, const usp_saved_fit *a, const usp_saved_fit *b) {
  const usp_shape *s = usp_shape_of(a->model), *t = usp_shape_of(b->model);
  const usp_ifa_parameters *p = usp_ifa_parameters_of(a->model),
                           *r = usp_ifa_parameters_of(b->model);
  if (!s || !t || !usp_can_scale(a, b) || a->restricted || b->restricted ||
      s->family == USP_SKILL_MODEL || s->family != t->family ||
      !usp_have_same_names(call, usp_item_names(call, s), usp_item_names(call, t)) ||
      !usp_have_same_names(call, usp_values_in(call, s->note, "group="),
                           usp_values_in(call, t->note, "group=")) ||
      !usp_have_same_names(call, usp_values_in(call, s->note, "covariate="),
                           usp_values_in(call, t->note, "covariate=")))
    return USP_NOT_NESTED;
  usp_nesting result = usp_nest_structures(a, b);
  if (!p || !r) return !*b->q || usp_same_word(b->model_name, "gdina") ? result : USP_NOT_NESTED;
  const size_t n = s->codebook->n_items;
  if (strlen(a->types) != n || strlen(b->types) != n || p->intercept_bias) return USP_NOT_NESTED;
  for (size_t i = 0; *b->q && p->n_factors == r->n_factors && i < p->n_factors * p->n_factors; i++)
    if (r->correlation[i] == 0 && p->correlation[i] != 0) return USP_NOT_NESTED;
  for (size_t j = 0; j < n; j++)
    result = usp_least_nesting(result, usp_nest_types(a->types[j] - '0', b->types[j] - '0',
                                                      s->codebook->n_categories[j] <= 2));
  return result;
}

/* On the user's word that one contains the other. That does not take it off the other's edge: fewer
   factors or classes are, and so is an item without guessing or a ceiling. */
USP_COLD usp_nesting usp_nest_as_told(usp_call *call, const usp_saved_fit *a,
                                      const usp_saved_fit *b) {
  const usp_shape *s = usp_shape_of(a->model), *t = usp_shape_of(b->model);
  if (!usp_can_scale(a, b))
    return USP_MISUSE(call,
                      "under sampling weights or a design a likelihood ratio is not chi-square; to "
                      "scale it, %s and %s both need standard errors under one design",
                      a->fit.name, b->fit.name),
           USP_NOT_NESTED;
  bool edge = s && t && (s->n_dimensions < t->n_dimensions || s->n_classes < t->n_classes);
  for (size_t j = 0; a->types[j] && b->types[j]; j++)
    edge = edge || (a->types[j] != b->types[j] &&
                    (b->types[j] - '0' == USP_3PL || b->types[j] - '0' == USP_4PL));
  return edge ? USP_ON_EDGE : USP_NESTED;
}

USP_COLD usp_status usp_run_compare(usp_call *call, const usp_args *a) {
  const size_t n = a->files.n;
  usp_saved_fit *models = USP_NEW(call, usp_saved_fit, n);
  usp_contender *all = USP_NEW(call, usp_contender, n);
  usp_ratio_row *ratios = USP_NEW(call, usp_ratio_row, n);
  USP_TRY(call->status);
  for (size_t i = 0; i < n; i++) {
    const usp_saved_fit next = usp_read_saved(call, a->files.at[i]);
    size_t at = i;
    USP_TRY(call->status);
    if (i && (strcmp(next.data, models->data) != 0))
      return USP_REFUSE(call, "%s and %s were not fitted to the same answers", models->fit.name,
                        next.fit.name);
    for (; at > 0 && models[at - 1].fit.n_free > next.fit.n_free; at--) models[at] = models[at - 1];
    models[at] = next;
  }
  for (size_t i = 0; i < n; i++) {
    all[i] = models[i].fit;
    for (size_t k = i; k-- > 0 && ratios[i].nesting == USP_NOT_NESTED;) {
      if (all[k].n_free < all[i].n_free)
        ratios[i] = USP_VALUE(usp_ratio_row){(a->values[USP_FLAG_NESTED]
                                                  ? usp_nest_as_told
                                                  : usp_nest_fits)(call, models + k, models + i),
                                             k};
      USP_TRY(call->status);
    }
    if (ratios[i].nesting == USP_NESTED &&
        (models[i].on_bound || models[ratios[i].against].on_bound))
      ratios[i].nesting = USP_ON_EDGE;
    if (models[i].sampled)
      usp_caution(call, "%s has sampling weights or a design, so %sits AIC and BIC are only rough",
                  all[i].name, all[i].n_effective > 0 ? "" : "it gets no test, and ");
  }
  usp_print_comparison(call, all, ratios, n, a->values[USP_FLAG_JSON] != NULL);
  for (size_t i = 0; i < n; i++) usp_model_destroy(models[i].model);
  return call->status;
}
