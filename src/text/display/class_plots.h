/* The report's figures for classes and skills. */
#pragma once
#include "../inputs/shapes.h"
#include "plot.h"

#define USP_MOST_PROFILES_DRAWN 8
#define USP_MOST_ITEMS_IN_PROFILE 100

USP_COLD void usp_draw_classes(usp_page *page, const usp_analysis *a) {
  usp_call *call = page->call;
  const usp_list items = a->survey.items;
  size_t classes[USP_MOST_PROFILES_DRAWN];
  const size_t n = usp_largest_classes(a, classes, USP_MOST_PROFILES_DRAWN);
  double *x = USP_NEW(call, double, items.n), *y = USP_NEW(call, double, items.n *n);
  usp_list names = {NULL, 0}, legend = {NULL, 0};
  if (call->status) return;
  for (size_t i = 0; i < n; i++) {
    usp_append(call, &names, usp_class_name(call, a->shape, classes[i]));
    usp_append(
        call, &legend,
        usp_compose(call, "%s (%.1f%%)", usp_at(names, i), 100 * a->lca->shares[classes[i]]));
    const double latent = (double)classes[i];
    for (size_t j = 0; j < items.n; j++) y[j * n + i] = usp_expected_share(a->model, j, &latent);
  }
  for (size_t j = 0; j < items.n; j++) x[j] = (double)(j + 1);
  const char *digits =
      a->shape->n_dimensions
          ? usp_compose(call, " A profile's digits are, in order: %s.",
                        usp_join(call, usp_dimension_names(call, a->shape), USP_MAX_SKILLS))
          : "";
  usp_put_section(
      page, "Class profiles",
      usp_compose(
          call,
          "The expected score on each item, as a share of its range, in the largest classes.%s",
          digits));
  usp_put_heat_map(page, "Expected scores in each class", "item", items, names, y);
  if (items.n > USP_MOST_ITEMS_IN_PROFILE) return;
  usp_figure c =
      usp_figure_of(USP_LARGE_FIGURE, "item", 0.5, (double)items.n + 0.5, "expected score");
  c.y_max = 1;
  c.counts = true;
  usp_draw_legend(page, "Class:", legend);
  usp_begin_chart(page, &c, "The classes' profiles", USP_NONE);
  for (size_t i = n; i-- > 0;) {
    usp_draw_line(page, &c, x, y + i, items.n, n, i);
    for (size_t j = 0; j < items.n && items.n <= 60; j++)
      usp_draw_dot(page, &c, x[j], y[j * n + i], i);
  }
  usp_end_chart(page);
  usp_put_numbered_items(page, items);
}

USP_COLD void usp_draw_skill_losses(usp_page *page, const usp_analysis *a) {
  usp_call *call = page->call;
  const usp_list items = a->survey.items, skills = usp_dimension_names(call, a->shape);
  double *latent = USP_NEW(call, double, skills.n),
         *losses = USP_NEW(call, double, usp_times(items.n, skills.n));
  if (call->status) return;
  for (size_t k = 0; k < skills.n; k++) latent[k] = 1;
  for (size_t i = 0; i < items.n * skills.n; i++) {
    losses[i] = usp_expected_share(a->model, i / skills.n, latent);
    latent[i % skills.n] = 0;
    losses[i] -= usp_expected_share(a->model, i / skills.n, latent);
    latent[i % skills.n] = 1;
  }
  usp_put_section(page, "Skills",
                  "What a person with every other skill loses without this one, as a share of the "
                  "item's range.");
  usp_put_heat_map(page, "What each skill is worth", "item", items, skills, losses);
}
