/* A fit of profiles as JSON, as tables, and as a figure. */
#pragma once
#include "../../api/profiles.h"
#include "fit_json.h"
#include "report.h"

#define USP_MOST_PAIRS_LISTED 10

typedef struct usp_shown_profiles {
  const usp_analysis *analysis;
  const usp_profiles *fit;
  const usp_indicator *indicators;
  bool with_checks;
} usp_shown_profiles;

USP_LOCAL bool usp_is_normal_indicator(const usp_shown_profiles *p, size_t j) {
  const usp_codebook *book = p->analysis->survey.codebook;
  return p->indicators[j] == USP_AS_DATA && usp_holds_values(book, j) && book->n_categories[j] > 1;
}

USP_COLD void usp_json_profile_items(usp_call *call, usp_sink *out, const usp_shown_profiles *p,
                                     bool outcomes) {
  const usp_survey *v = &p->analysis->survey;
  const usp_profiles *r = p->fit;
  const size_t n = r->n_classes, stride = v->codebook->max_categories;
  usp_print(out, ",\n \"%s\": [", outcomes ? "outcomes" : "items");
  for (size_t j = 0, n_shown = 0; j < v->items.n; j++) {
    const bool valued = usp_holds_values(v->codebook, j);
    const size_t n_categories = valued ? 0 : v->codebook->n_categories[j];
    if ((p->indicators[j] == USP_AS_OUTCOME) != outcomes) continue;
    usp_begin_item(call, out, v, v->codebook, j, n_shown++ == 0);
    usp_json_string(out, "type",
                    p->indicators[j] == USP_AS_COUNT ? "count"
                    : valued                         ? "normal"
                                                     : "categorical");
    if (valued && v->codebook->n_categories[j] > 1) {
      usp_json_array(out, p->indicators[j] == USP_AS_COUNT ? "rates" : "means",
                     r->estimate->means + j * n, n);
      usp_json_errors(out, p->indicators[j] == USP_AS_COUNT ? "rates_se" : "means_se",
                      r->se->means + j * n, n);
    } else if (!valued) {
      usp_json_matrix(out, "probabilities", r->estimate->probabilities + j * n * stride, n,
                      n_categories, stride, USP_ZERO_IS_ZERO);
      usp_json_matrix(out, "probabilities_se", r->se->probabilities + j * n * stride, n,
                      n_categories, stride, USP_ZERO_IS_NULL);
    }
    if (outcomes) {
      usp_json_optional(out, "chi_square", r->tests[j].df > 0, r->tests[j].chi_square);
      usp_json_number(out, "df", (double)r->tests[j].df);
      usp_json_optional(out, "p", r->tests[j].df > 0, r->tests[j].p);
    }
    usp_put(out, "}");
  }
  usp_put(out, "\n ]");
}

USP_COLD void usp_json_class_matrices(usp_sink *out, const char *key, const usp_profiles *r,
                                      const double *x, usp_zero_meaning z) {
  usp_print(out, ",\n \"%s\": [", key);
  for (size_t c = 0, n = r->n_normal; c < r->n_classes; c++) {
    usp_put(out, c ? ",\n  [" : "\n  [");
    for (size_t j = 0; j < n; j++)
      usp_put(out, j ? ", " : ""), usp_put_row(out, x + (c * n + j) * n, n, z);
    usp_put(out, "]");
  }
  usp_put(out, "\n ]");
}

USP_COLD void usp_print_profiles_json(usp_call *call, usp_sink *out, const usp_shown_profiles *p) {
  const usp_survey *v = &p->analysis->survey;
  const usp_profiles *r = p->fit;
  const size_t n = r->n_classes, reference = v->background ? v->background->reference : 0;
  usp_begin_fit_json(call, out, p->analysis);
  usp_json_array(out, "proportions", r->estimate->proportions + reference * n, n);
  usp_json_errors(out, "proportions_se", r->se->proportions + reference * n, n);
  usp_json_array(out, "shares", r->shares, n);
  usp_json_number(out, "entropy", r->entropy);
  usp_json_number(out, "n_spikes", (double)r->n_spikes);
  usp_json_profile_items(call, out, p, false);
  usp_json_profile_items(call, out, p, true);
  usp_json_class_matrices(out, "covariances", r, r->estimate->covariances, USP_ZERO_IS_ZERO);
  usp_json_class_matrices(out, "covariances_se", r, r->se->covariances, USP_ZERO_IS_NULL);
  for (size_t g = 0; v->traits.group && g < v->background->n_groups; g++) {
    usp_put(out, g ? ",\n  {\"name\": " : ",\n \"groups\": [\n  {\"name\": ");
    usp_put_json_string(out, v->background->group_names[g]);
    usp_json_array(out, "proportions", r->estimate->proportions + g * n, n);
    usp_json_errors(out, "proportions_se", r->se->proportions + g * n, n);
    usp_put(out, g + 1 < v->background->n_groups ? "}" : "}\n ]");
  }
  if (v->background && v->background->n_covariates) {
    usp_background centred = *v->background;
    centred.centres = r->centres;
    usp_print_regression(out, &centred, r->estimate->coefficients, r->se->coefficients, n);
  }
  if (p->with_checks)
    usp_json_matrix(out, "residual_correlations", r->residuals, v->items.n, v->items.n, v->items.n,
                    USP_ZERO_IS_ZERO);
  usp_put(out, "}\n");
}

USP_COLD usp_listing usp_class_columns(usp_call *call, const char *title, size_t n_classes) {
  usp_listing g = {title, n_classes + 1, {NULL, 0}};
  usp_add_cell(call, &g, "");
  for (size_t c = 0; c < n_classes; c++) usp_add_cell(call, &g, usp_compose(call, "class %zu", c));
  return g;
}

/* `errors` may be NULL. */
USP_COLD void usp_add_class_row(usp_call *call, usp_listing *g, const char *name, const double *x,
                                const double *errors, size_t stride) {
  usp_add_cell(call, g, name);
  for (size_t i = 0; i < (g->n_columns - 1) * stride; i += stride)
    usp_add_cell(call, g, usp_estimate_text(call, x[i], errors ? errors[i] : 0));
}

USP_COLD usp_listing usp_profile_items_grid(usp_call *call, const usp_shown_profiles *p,
                                            bool outcomes) {
  const usp_survey *v = &p->analysis->survey;
  const usp_profiles *r = p->fit;
  const size_t n = r->n_classes, stride = v->codebook->max_categories;
  usp_listing g = usp_class_columns(call,
                                    outcomes ? "Outcomes, corrected for misclassification"
                                             : "Means, and the chances of categories",
                                    n);
  for (size_t j = 0; j < v->items.n; j++) {
    if ((p->indicators[j] == USP_AS_OUTCOME) != outcomes || v->codebook->n_categories[j] < 2)
      continue;
    if (usp_holds_values(v->codebook, j))
      usp_add_class_row(call, &g, v->items.at[j], r->estimate->means + j * n, r->se->means + j * n,
                        1);
    for (size_t k = 0, at = j * n * stride;
         k < v->codebook->n_categories[j] && !usp_holds_values(v->codebook, j); k++, at++)
      usp_add_class_row(
          call, &g,
          usp_compose(call, "%s = %s", v->items.at[j],
                      usp_answer_text(call, &v->coding, v->codebook->codes[j * stride + k])),
          r->estimate->probabilities + at, r->se->probabilities + at, stride);
  }
  return g;
}

USP_COLD usp_listing usp_profile_spread_grid(usp_call *call, const usp_shown_profiles *p) {
  const usp_profiles *r = p->fit;
  const size_t n = r->n_normal;
  usp_listing g = usp_class_columns(call, "Variances, and any covariances", r->n_classes);
  usp_list names = {NULL, 0};
  for (size_t j = 0; j < p->analysis->survey.items.n; j++)
    if (usp_is_normal_indicator(p, j)) usp_append(call, &names, p->analysis->survey.items.at[j]);
  for (size_t i = 0; i < n * n; i++) {
    const size_t a = i / n, b = i % n;
    if (b >= a && r->estimate->covariances[i] != 0)
      usp_add_class_row(call, &g,
                        a == b
                            ? usp_at(names, a)
                            : usp_compose(call, "%s with %s", usp_at(names, a), usp_at(names, b)),
                        r->estimate->covariances + i, r->se->covariances + i, n * n);
  }
  return g;
}

/* Returns how many grids have rows. */
USP_COLD size_t usp_tabulate_profiles(usp_call *call, const usp_shown_profiles *p,
                                      usp_listing *grids) {
  const usp_survey *v = &p->analysis->survey;
  const usp_background *b = v->background;
  const usp_profiles *r = p->fit;
  const size_t n = r->n_classes;
  usp_item_pair pairs[USP_MOST_PAIRS_LISTED];
  const usp_listing tests = {"Tests that an outcome is the same in all classes", 4,
                             usp_split(call, "outcome,chi-square,df,p", ',')};
  const usp_listing left = {"The largest correlations that are left within classes", 2,
                            usp_split(call, "pair,correlation", ',')};
  usp_listing all[6];
  all[0] = usp_class_columns(
      call,
      b && b->n_covariates ? "Proportions at the covariates' means, and logits against class 0"
                           : "Proportions",
      n);
  all[1] = usp_profile_items_grid(call, p, false);
  all[2] = usp_profile_spread_grid(call, p);
  all[3] = usp_profile_items_grid(call, p, true);
  all[4] = tests;
  all[5] = left;
  if (b) usp_add_class_row(call, all, "whole sample", r->shares, NULL, 1);
  for (size_t g = 0; g < (b ? b->n_groups : 1); g++)
    usp_add_class_row(call, all, b && v->traits.group ? b->group_names[g] : "proportion",
                      r->estimate->proportions + g * n, r->se->proportions + g * n, 1);
  for (size_t e = 0; b && e < b->n_covariates; e++)
    usp_add_class_row(call, all, b->covariate_names[e], r->estimate->coefficients + e * n,
                      r->se->coefficients + e * n, 1);
  for (size_t j = 0; j < v->items.n; j++) {
    const char *const cells[] = {v->items.at[j], usp_compose(call, "%.2f", r->tests[j].chi_square),
                                 usp_compose(call, "%zu", r->tests[j].df),
                                 usp_p_text(call, r->tests[j].p)};
    for (size_t i = 0; i < USP_COUNT(cells) && r->tests[j].df; i++)
      usp_add_cell(call, all + 4, cells[i]);
  }
  for (size_t i = 0, n_pairs = usp_closest_pairs(p->analysis, pairs, USP_COUNT(pairs));
       i < n_pairs && pairs[i].correlation != 0; i++) {
    usp_add_cell(
        call, all + 5,
        usp_compose(call, "%s with %s", v->items.at[pairs[i].first], v->items.at[pairs[i].second]));
    usp_add_cell(call, all + 5, usp_estimate_text(call, pairs[i].correlation, 0));
  }
  size_t n_grids = 0;
  for (size_t i = 0; i < USP_COUNT(all); i++)
    if (all[i].cells.n > all[i].n_columns) grids[n_grids++] = all[i];
  return n_grids;
}

/* Sets a row of each class's mean, and of its error, in standard deviations of the whole sample. A
   categorical item is shown by its last category. */
USP_COLD void usp_standardise_profile(const usp_shown_profiles *p, size_t j, size_t normal,
                                      double *means, double *errors) {
  const usp_codebook *book = p->analysis->survey.codebook;
  const usp_profiles *r = p->fit;
  const size_t n = r->n_classes;
  double variance = 0;
  for (size_t c = 0; c < n; c++) {
    const size_t last = (j * n + c) * book->max_categories + book->n_categories[j] - 1;
    const bool valued = usp_holds_values(book, j);
    means[c] = valued ? r->estimate->means[j * n + c] : r->estimate->probabilities[last];
    errors[c] = valued ? r->se->means[j * n + c] : r->se->probabilities[last];
    variance += r->shares[c] *
                (usp_is_normal_indicator(p, j)
                     ? r->estimate->covariances[(c * r->n_normal + normal) * r->n_normal + normal]
                 : valued ? means[c]
                          : means[c] * (1 - means[c]));
  }
  const double mean = usp_dot(r->shares, means, n);
  for (size_t c = 0; c < n; c++) variance += r->shares[c] * usp_square(means[c] -= mean);
  usp_scale(means, 1 / sqrt(variance + 1e-300), n);
  usp_scale(errors, 1 / sqrt(variance + 1e-300), n);
}

USP_COLD void usp_draw_profile_means(usp_page *page, const usp_shown_profiles *p) {
  usp_call *call = page->call;
  const usp_survey *v = &p->analysis->survey;
  const size_t n = p->fit->n_classes;
  double *x = USP_NEW(call, double, v->items.n), *means = USP_NEW(call, double, v->items.n *n),
         *errors = USP_NEW(call, double, v->items.n *n);
  usp_list names = {NULL, 0}, classes = {NULL, 0};
  usp_figure f = usp_figure_of(USP_LARGE_FIGURE, "item", 0.5, 0, "standardised mean");
  for (size_t j = 0, normal = 0; j < v->items.n && !call->status;
       normal += usp_is_normal_indicator(p, j++)) {
    if (p->indicators[j] == USP_AS_OUTCOME || v->codebook->n_categories[j] < 2) continue;
    usp_standardise_profile(p, j, normal, means + names.n * n, errors + names.n * n);
    usp_append(call, &names, v->items.at[j]);
  }
  if (call->status) return;
  for (size_t i = 0; i < 2 * names.n * n; i++) {
    const double end = means[i / 2] + (i % 2 ? 1.96 : -1.96) * fmin(errors[i / 2], 3);
    usp_cover_values(&f, &end, 1, 1);
  }
  f.x_max = (double)names.n + 0.5;
  f.counts = true;
  usp_put_section(page, "Profiles",
                  "Each class's mean on each indicator, with its 95% interval. A categorical one "
                  "is shown by its last category.");
  usp_begin_chart(page, &f, "The classes' profiles", USP_NONE);
  for (size_t c = 0; c < n; c++) {
    for (size_t j = 0; j < names.n; j++) {
      const double reach = 1.96 * fmin(errors[j * n + c], 3),
                   at = x[j] = (double)(j + 1) + 0.2 * (((double)c + 0.5) / (double)n - 0.5);
      const double both[] = {at, at}, ends[] = {means[j * n + c] - reach, means[j * n + c] + reach};
      usp_draw_line(page, &f, both, ends, 2, 1, c);
      usp_draw_dot(page, &f, at, means[j * n + c], c);
    }
    usp_draw_line(page, &f, x, means + c, names.n, n, c);
    usp_append(call, &classes, usp_compose(call, "class %zu (%.0f%%)", c, 100 * p->fit->shares[c]));
  }
  usp_end_chart(page);
  usp_draw_legend(page, "Class:", classes);
  usp_put_numbered_items(page, names);
}
