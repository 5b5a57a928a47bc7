/* The report: one self-contained page that opens with the findings. */
#pragma once
#include "../findings/verdicts.h"
#include "class_plots.h"
#include "factor_plots.h"
#include "tables.h"

/* Fits with more and more factors or classes, of which the report shows one. */
typedef struct usp_shown_range {
  usp_listing table;
  const char *unit; /* "factors" or "classes" */
  size_t first;
  size_t n;
  size_t chosen;
  double *criteria; /* [n][2]: BIC and AIC */
} usp_shown_range;

/* An item's name links to its first row. */
USP_COLD void usp_put_findings(usp_page *page) {
  const usp_findings *all = &page->findings;
  usp_put_section(page, "Findings", NULL);
  usp_put(page->out, "<ul id=\"findings\">");
  for (size_t i = 0; i < all->n; i++) {
    const size_t j = all->at[i].item;
    usp_print(page->out, "<li id=\"finding-%zu\">", i);
    if (j != USP_NONE) {
      usp_print(page->out, "Item <a href=\"#item-%zu\">", j);
      usp_put_html(page->out, usp_at(page->items, j));
      usp_put(page->out, "</a> ");
    }
    usp_put_html(page->out, all->at[i].text);
  }
  usp_put(page->out, "</ul>\n");
  if (page->call->warnings.n) usp_put_section(page, "Warnings", NULL);
  usp_put_list(page, "warnings", page->call->warnings);
}

USP_COLD void usp_put_summary(usp_page *page, const usp_analysis *a) {
  usp_list labels = {NULL, 0}, values = {NULL, 0};
  usp_describe_analysis(page->call, a, &labels, &values);
  usp_put_section(page, "The data and the fit", NULL);
  usp_put(page->out, "<dl>");
  for (size_t i = 0; i < labels.n; i++) {
    usp_put_element(page, "dt", labels.at[i]);
    usp_put_element(page, "dd", usp_at(values, i));
  }
  usp_put(page->out, "</dl>\n");
}

USP_COLD void usp_draw_range(usp_page *page, const usp_shown_range *r) {
  usp_call *call = page->call;
  double *x = USP_NEW(call, double, r->n), *y = USP_NEW(call, double, 2 * r->n),
         least[2] = {HUGE_VAL, HUGE_VAL};
  usp_figure c = usp_figure_of(USP_LARGE_FIGURE, r->unit, (double)r->first - 0.2,
                               (double)(r->first + r->n) - 0.8, "above its least");
  if (call->status) return;
  for (size_t i = 0; i < 2 * r->n; i++) least[i % 2] = fmin(least[i % 2], r->criteria[i]);
  for (size_t i = 0; i < 2 * r->n; i++) y[i] = r->criteria[i] - least[i % 2];
  for (size_t i = 0; i < r->n; i++) x[i] = (double)(r->first + i);
  c.counts = true;
  usp_cover_values(&c, y, 2 * r->n, 1);
  usp_put_section(page, usp_compose(call, "How many %s", r->unit),
                  usp_compose(call,
                              "BIC, which weighs fit against size, is least with %zu. The rest of "
                              "this page is of that model.%s",
                              r->first + r->chosen,
                              r->chosen + 1 == r->n
                                  ? " It is the largest that was tried, so more may do better."
                                  : ""));
  usp_draw_legend(page, "Criterion:", usp_split(call, "BIC,AIC", ','));
  usp_begin_chart(page, &c, "Lower is better", USP_NONE);
  usp_draw_marker(page, &c, x[r->chosen], "chosen");
  for (size_t i = 0; i < 2; i++) usp_draw_line(page, &c, x, y + i, r->n, 2, i);
  for (size_t i = 0; i < 2 * r->n; i++) usp_draw_dot(page, &c, x[i / 2], y[i], i % 2);
  usp_end_chart(page);
  usp_put_table(page, &r->table);
  usp_put_element(page, "p",
                  "Where p reads \"edge\", the ratio has no chi-square test; go by BIC.");
}

USP_COLD void usp_draw_trace(usp_page *page, const usp_trail *t) {
  double x[USP_TRACE_POINTS];
  usp_figure c = usp_figure_of(USP_LARGE_FIGURE, "iteration", 1, 1, "value");
  if (t->n < 2) return;
  c.counts = true;
  for (size_t i = 0; i < t->n; i++) c.x_max = x[i] = (double)(1 + i * t->stride);
  for (size_t s = 0; s < t->n_series; s++) usp_cover_values(&c, t->values + s, t->n, USP_TRACED);
  usp_put_section(
      page, "Convergence",
      "A spread of the parameters over the longest run. They should have levelled off.");
  usp_begin_chart(page, &c, "Some parameters during the fit", USP_NONE);
  if (t->burn_in) usp_draw_marker(page, &c, (double)t->burn_in, "averaged from here");
  for (size_t s = 0; s < t->n_series; s++)
    usp_draw_line(page, &c, x, t->values + s, t->n, USP_TRACED, s);
  usp_end_chart(page);
}

/* `range` may be NULL. */
USP_COLD usp_page usp_begin_report(usp_call *call, usp_sink *out, const usp_analysis *a,
                                   const usp_shown_range *range) {
  usp_page page = usp_open_page(call, out, a->title);
  usp_mark_items(&page, a->survey.items, usp_findings_of(call, a));
  usp_put_findings(&page);
  if (range) usp_draw_range(&page, range);
  return page;
}

USP_COLD void usp_end_report(usp_page *page, const usp_analysis *a, const usp_listing *grids,
                             size_t n) {
  usp_put_section(page, "Tables",
                  usp_has_errors(a) ? "Standard errors are in brackets."
                                    : "There are no standard errors.");
  for (size_t i = 0; i < n; i++) usp_put_table(page, grids + i);
  usp_put_summary(page, a);
  usp_draw_trace(page, &a->trace);
  usp_close_page(page);
}

USP_COLD void usp_print_report(usp_call *call, usp_sink *out, const usp_analysis *a,
                               const usp_shown_range *range) {
  usp_listing grids[USP_MAX_LISTINGS];
  usp_page page = usp_begin_report(call, out, a, range);
  usp_put_section(&page, "The items at a glance",
                  "Alpha and omega say how reliable a plain sum is; 0.8 is good. An item-rest "
                  "correlation under 0.2 is weak, and one under 0 runs the wrong way.");
  for (size_t i = 0, n = usp_tabulate_classical(call, a, grids); i < n; i++)
    usp_put_table(&page, grids + i);
  (a->ifa                ? usp_draw_factors
   : a->shape->n_classes ? usp_draw_classes
                         : usp_draw_skill_losses)(&page, a);
  usp_end_report(&page, a, grids, usp_tabulate_model(call, a, grids));
}
