/* A simulated adaptive test as JSON, text and a page. */
#pragma once
#include "../findings/trial.h"
#include "../words/json.h"
#include "plot.h"

USP_COLD void usp_json_levels(usp_sink *out, const usp_adaptive_trial *t,
                              const usp_trial_findings *f) {
  usp_put(out, ", \"by_level\": [");
  for (size_t i = 0, n = 0; i < t->dimensions.n * USP_TRIAL_LEVELS; i++) {
    const usp_level_tally *l = f->levels + i;
    if (l->n == 0) continue;
    usp_print(out, "%s\n {\"persons\": %.0f", n++ ? "," : "", l->n);
    usp_json_string(out, "dimension", t->dimensions.at[i / USP_TRIAL_LEVELS]);
    usp_json_number(out, "level", usp_trial_level(i % USP_TRIAL_LEVELS));
    usp_json_number(out, "length", l->length / l->n);
    usp_json_number(out, "bias", l->bias / l->n);
    usp_json_number(out, "error", sqrt(l->squares / l->n));
    usp_put_byte(out, '}');
  }
  usp_put(out, "\n]");
}

USP_COLD void usp_print_trial_json(usp_call *call, const usp_adaptive_trial *t,
                                   const usp_trial_findings *f, const usp_bank_usage *u) {
  double *errors = USP_NEW(call, double, t->dimensions.n);
  if (call->status) return;
  for (size_t k = 0; k < t->dimensions.n; k++) errors[k] = sqrt(f->squares[k]);
  usp_print(call->out, "{\"persons\": %zu", t->n_persons);
  usp_json_number(call->out, "length", f->length);
  usp_json_number(call->out, "shortest", (double)f->shortest);
  usp_json_number(call->out, "longest", (double)f->longest);
  for (size_t e = 1; e < USP_N_ENDINGS; e++) {
    usp_put(call->out, e == 1 ? ", \"endings\": {" : ", ");
    usp_print(call->out, "\"%s\": ", usp_ending_name(e));
    usp_put_real(call->out, f->endings[e]);
  }
  usp_put_byte(call->out, '}');
  usp_json_strings(call->out, "dimensions", t->dimensions);
  usp_json_array(call->out, "error", errors, t->dimensions.n);
  usp_json_array(call->out, "sd", f->sd, t->dimensions.n);
  usp_json_array(call->out, "bias", f->bias, t->dimensions.n);
  if (f->levels) usp_json_levels(call->out, t, f);
  if (t->shape->n_classes) usp_json_number(call->out, "classified", f->classified);
  if (t->rules.confidence > 0) usp_json_number(call->out, "decided", f->decided);
  usp_json_number(call->out, "in_use", u->in_use);
  usp_json_number(call->out, "overlap", u->overlap);
  usp_json_strings(call->out, "topics", t->topics);
  usp_json_array(call->out, "shares", u->shares, t->topics.n);
  usp_json_strings(call->out, "items", t->items);
  usp_json_array(call->out, "exposure", u->exposures, t->items.n);
  usp_put(call->out, "}\n");
}

USP_COLD const char *usp_name_most_exposed(usp_call *call, const usp_adaptive_trial *t,
                                           const usp_bank_usage *u) {
  bool *named = USP_NEW(call, bool, t->items.n);
  const char *line = "Most exposed:";
  for (size_t rank = 0; rank < USP_MOST_EXPOSED && rank < t->items.n && !call->status; rank++) {
    size_t top = 0;
    for (size_t j = 1; j < t->items.n; j++)
      if (named[top] || (!named[j] && u->exposures[j] > u->exposures[top])) top = j;
    line = usp_compose(call, "%s  %s %.1f%%", line, t->items.at[top], 100 * u->exposures[top]);
    named[top] = true;
  }
  return line;
}

USP_COLD usp_list usp_describe_trial(usp_call *call, const usp_adaptive_trial *t,
                                     const usp_trial_findings *f, const usp_bank_usage *u) {
  usp_list lines = {NULL, 0};
  const char *endings = "Endings:";
  usp_append(call, &lines,
             usp_compose(call, "%zu simulated candidates, and a bank of %zu items", t->n_persons,
                         t->items.n));
  usp_append(call, &lines,
             usp_compose(call, "Length: %.1f on average, from %zu to %zu", f->length, f->shortest,
                         f->longest));
  for (size_t e = 1; e < USP_N_ENDINGS; e++)
    if (f->endings[e] > 0)
      endings =
          usp_compose(call, "%s  %s %.1f%%", endings, usp_ending_name(e), 100 * f->endings[e]);
  usp_append(call, &lines, endings);
  for (size_t k = 0; k < t->dimensions.n; k++)
    usp_append(call, &lines,
               usp_compose(call,
                           "Error in %s: %.3f (root mean square), with a mean standard deviation "
                           "of %.3f and a bias of %.3f",
                           t->dimensions.at[k], sqrt(f->squares[k]), f->sd[k], f->bias[k]));
  if (t->shape->n_classes)
    usp_append(call, &lines, usp_compose(call, "In the right class: %.1f%%", 100 * f->classified));
  if (t->rules.confidence > 0)
    usp_append(call, &lines,
               usp_compose(call, "Rightly passed or failed: %.1f%%", 100 * f->decided));
  for (size_t i = 0; i < t->topics.n; i++)
    usp_append(call, &lines,
               usp_compose(call, "Topic %s: %.1f%% of the items given", t->topics.at[i],
                           100 * u->shares[i]));
  usp_append(call, &lines,
             usp_compose(call,
                         "In use: %.1f%% of the bank; two candidates share %.1f%% of their items",
                         100 * u->in_use, 100 * u->overlap));
  usp_append(call, &lines, usp_name_most_exposed(call, t, u));
  return lines;
}

/* A row for each level of factor k that some candidate had. */
USP_COLD usp_listing usp_levels_grid(usp_call *call, const usp_adaptive_trial *t,
                                     const usp_trial_findings *f, size_t k) {
  usp_listing g = {usp_compose(call, "By the true level of %s", t->dimensions.at[k]), 5,
                   usp_split(call, "level,candidates,length,bias,error", ',')};
  for (size_t i = 0; i < USP_TRIAL_LEVELS; i++) {
    const usp_level_tally *l = f->levels + k * USP_TRIAL_LEVELS + i;
    if (l->n == 0) continue;
    usp_add_cell(call, &g, usp_compose(call, "%.1f", usp_trial_level(i)));
    usp_add_cell(call, &g, usp_compose(call, "%.0f", l->n));
    usp_add_cell(call, &g, usp_compose(call, "%.1f", l->length / l->n));
    usp_add_cell(call, &g, usp_estimate_text(call, l->bias / l->n, 0));
    usp_add_cell(call, &g, usp_estimate_text(call, sqrt(l->squares / l->n), 0));
  }
  return g;
}

USP_COLD void usp_draw_by_level(usp_page *page, const usp_level_tally *levels, const char *factor) {
  static const char *const labels[] = {"items asked", "bias of the score", "error of the score"};
  for (size_t what = 0; what < USP_COUNT(labels); what++) {
    double x[USP_TRIAL_LEVELS], y[USP_TRIAL_LEVELS];
    size_t n = 0;
    for (const usp_level_tally *l = levels; l < levels + USP_TRIAL_LEVELS; l++) {
      if (l->n == 0) continue;
      x[n] = usp_trial_level((size_t)(l - levels));
      y[n++] = what == 2 ? sqrt(l->squares / l->n) : (what ? l->bias : l->length) / l->n;
    }
    usp_figure c = usp_figure_of(USP_LARGE_FIGURE, "true level", -2.5, 2.5, labels[what]);
    usp_cover_values(&c, y, n, 1);
    usp_begin_chart(page, &c, usp_compose(page->call, "%s: %s", factor, labels[what]), USP_NONE);
    usp_draw_line(page, &c, x, y, n, 1, 0);
    for (size_t i = 0; i < n; i++) usp_draw_dot(page, &c, x[i], y[i], 0);
    usp_end_chart(page);
  }
}

USP_LOCAL int usp_by_falling(const void *a, const void *b) {
  return (*(const double *)a < *(const double *)b) - (*(const double *)a > *(const double *)b);
}

USP_COLD void usp_draw_exposure(usp_page *page, const usp_adaptive_trial *t,
                                const usp_bank_usage *u) {
  const size_t n = t->items.n;
  double *x = USP_NEW(page->call, double, n), *y = USP_NEW(page->call, double, n);
  usp_listing g = {"Exposure of each item", 2,
                   usp_split(page->call, "item,share of the candidates", ',')};
  usp_figure c = usp_figure_of(USP_LARGE_FIGURE, "items, the most used first", 1, (double)n,
                               "share of the candidates");
  if (page->call->status) return;
  for (size_t j = 0; j < n; j++) {
    x[j] = (double)(j + 1);
    y[j] = u->exposures[j];
    usp_add_cell(page->call, &g, t->items.at[j]);
    usp_add_cell(page->call, &g, usp_estimate_text(page->call, y[j], 0));
  }
  usp_sort(y, n, sizeof *y, usp_by_falling);
  usp_cover_values(&c, y, n, 1);
  usp_put_section(
      page, "Exposure",
      "An item that many candidates see is soon known, and one that nobody sees is wasted.");
  usp_begin_chart(page, &c, "How the bank is used", USP_NONE);
  usp_draw_line(page, &c, x, y, n, 1, 0);
  usp_end_chart(page);
  usp_put_table(page, &g);
}

USP_COLD void usp_report_trial(usp_call *call, usp_sink *out, const usp_adaptive_trial *t,
                               const usp_trial_findings *f, const usp_bank_usage *u) {
  usp_page page = usp_open_page(call, out, "A simulated adaptive test");
  const usp_list lines = usp_describe_trial(call, t, f, u);
  usp_put_section(&page, "Findings", NULL);
  usp_put_list(&page, "plain", lines);
  usp_put_list(&page, "warnings", call->warnings);
  for (size_t k = 0; f->levels && k < t->dimensions.n; k++) {
    const usp_listing g = usp_levels_grid(call, t, f, k);
    usp_put_section(&page, usp_compose(call, "Length, bias and precision: %s", t->dimensions.at[k]),
                    "Bias is the mean of the score less the true level. Scores lean towards the "
                    "population's mean, most at the ends. The error is a root mean square.");
    usp_draw_by_level(&page, f->levels + k * USP_TRIAL_LEVELS, t->dimensions.at[k]);
    usp_put_table(&page, &g);
  }
  usp_draw_exposure(&page, t, u);
  usp_close_page(&page);
}

USP_COLD void usp_print_trial(usp_call *call, const usp_adaptive_trial *t,
                              const usp_trial_findings *f, const usp_bank_usage *u) {
  const usp_list lines = usp_describe_trial(call, t, f, u);
  for (size_t i = 0; i < lines.n; i++)
    usp_print(call->out, "%s\n%s", usp_printable(call, lines.at[i]), i ? "" : "\n");
  for (size_t k = 0; f->levels && k < t->dimensions.n; k++) {
    const usp_listing g = usp_levels_grid(call, t, f, k);
    usp_print_grid(call, call->out, &g);
  }
}
