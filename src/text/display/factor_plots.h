/* The report's figures for a factor model. */
#pragma once
#include "../inputs/shapes.h"
#include "plot.h"

#define USP_CURVE_POINTS 41
#define USP_MOST_ITEMS_DRAWN 200 /* and any that need attention */
#define USP_MOST_ITEMS_AT_LEVEL 30

USP_LOCAL void usp_fill_axis(double *x) {
  for (size_t i = 0; i < USP_CURVE_POINTS; i++) x[i] = -4 + 8 * (double)i / (USP_CURVE_POINTS - 1);
}

/* Items are grouped by their main factor. */
USP_COLD void usp_draw_loadings(usp_page *page, const usp_analysis *a) {
  const usp_list items = a->survey.items, factors = usp_dimension_names(page->call, a->shape);
  double *values = USP_NEW(page->call, double, usp_times(items.n, factors.n));
  usp_list rows = {NULL, 0};
  for (size_t i = 0; i < factors.n * items.n && !page->call->status; i++) {
    const size_t j = i % items.n;
    if (usp_main_factor_of(a, j) != i / items.n) continue;
    usp_copy(values + rows.n * factors.n, a->ifa->standardised + j * factors.n, factors.n);
    usp_append(page->call, &rows, items.at[j]);
  }
  if (page->call->status) return;
  usp_put_section(page, "Loadings",
                  "A loading says how closely an item follows a factor, from -1 to 1. A blank is "
                  "exactly zero.");
  usp_put_heat_map(page, "Standardised loadings, by main factor", "item", rows, factors, values);
  if (factors.n > 1)
    usp_put_heat_map(page, "How the factors correlate", "factor", factors, factors,
                     a->ifa->estimate->correlation);
}

/* The chance of each answer along the item's main factor, with the others at 0; or a continuous
   answer's mean, and that less and plus its standard deviation. */
USP_COLD void usp_draw_item_curves(usp_page *page, const usp_analysis *a, size_t j) {
  const bool continuous = usp_holds_values(a->shape->codebook, j);
  const size_t n = continuous ? 3 : a->shape->codebook->n_categories[j],
               factor = usp_main_factor_of(a, j);
  double x[USP_CURVE_POINTS], *y = USP_NEW(page->call, double, USP_CURVE_POINTS *n),
                              latent[USP_MAX_FACTORS] = {0};
  usp_figure c = usp_figure_of(continuous ? USP_LARGE_FIGURE : USP_SMALL_FIGURE, "level", -4, 4,
                               continuous ? "answer" : "chance");
  if (page->call->status) return;
  usp_fill_axis(x);
  for (double *at = y; at < y + USP_CURVE_POINTS * n; at += n) {
    latent[factor] = x[(size_t)(at - y) / n];
    usp_probabilities(a->model, j, latent, at, NULL);
    if (continuous) at[2] = at[0] + at[1], at[1] = at[0] - at[1];
  }
  c.y_min = continuous ? y[0] : 0;
  c.y_max = continuous ? y[0] : 1;
  if (continuous) usp_cover_values(&c, y, USP_CURVE_POINTS * n, 1);
  usp_begin_chart(page, &c,
                  a->shape->n_dimensions > 1
                      ? usp_compose(page->call, "%s, on %s", a->survey.items.at[j],
                                    a->shape->dimension_names[factor])
                      : a->survey.items.at[j],
                  j);
  for (size_t i = n == 2; i < n; i++)
    usp_draw_line(page, &c, x, y + i, USP_CURVE_POINTS, n, continuous ? i > 0 : i - (n == 2));
  usp_end_chart(page);
}

/* What an item's curves stand for, as the file has it. */
USP_COLD usp_list usp_names_of_curves(usp_call *call, const usp_analysis *a, size_t j) {
  const usp_codebook *book = a->shape->codebook;
  usp_list names = {NULL, 0};
  if (usp_holds_values(book, j))
    return usp_split(call, "its mean,a standard deviation from it", ',');
  if (usp_choices_of(&a->survey, j)) return usp_split(call, "the key", ',');
  for (size_t c = book->n_categories[j] == 2; c < book->n_categories[j]; c++)
    usp_append(call, &names, usp_category_text(call, &a->survey, j, c));
  return names;
}

/* A legend holds until the next. */
USP_COLD void usp_draw_all_curves(usp_page *page, const usp_analysis *a) {
  const char *legend = "";
  usp_put_section(
      page, "Item curves",
      usp_compose(page->call,
                  "How answers change with the level of the item's main factor. A flat curve tells "
                  "nothing.%s",
                  a->survey.items.n > USP_MOST_ITEMS_DRAWN
                      ? " Only the first items are drawn, and those that need attention."
                      : ""));
  for (size_t j = 0, n_drawn = 0; j < a->survey.items.n; j++) {
    if (a->shape->codebook->n_categories[j] < 2 ||
        (j >= USP_MOST_ITEMS_DRAWN && !usp_is_marked(page, j)))
      continue;
    if (n_drawn++ == (size_t)2 * USP_MOST_ITEMS_DRAWN) return;
    const usp_list names = usp_names_of_curves(page->call, a, j);
    const char *own = usp_glue(page->call, names, '\n');
    if (strcmp(own, legend) != 0) usp_draw_legend(page, "Answer:", names);
    legend = own;
    usp_draw_item_curves(page, a, j);
  }
}

USP_COLD void usp_draw_precision(usp_page *page, const usp_analysis *a) {
  const size_t n = a->shape->n_dimensions;
  double x[USP_CURVE_POINTS], y[USP_CURVE_POINTS], *information = USP_NEW(page->call, double, n *n);
  usp_fill_axis(x);
  usp_put_section(page, "Precision",
                  "The standard error of a score from all the items, with any other factors at 0. "
                  "Lower is better. A level is in standard deviations from the mean.");
  for (size_t k = 0; k < n && !page->call->status; k++) {
    double latent[USP_MAX_FACTORS] = {0};
    usp_figure c = usp_figure_of(n > 2 ? USP_SMALL_FIGURE : USP_LARGE_FIGURE, "level", -4, 4,
                                 "standard error");
    for (size_t i = 0; i < USP_CURVE_POINTS; i++) {
      latent[k] = x[i];
      usp_ifa_information(a->model, USP_ALL, latent, information, NULL);
      y[i] = 1 / sqrt(1 + information[k * (n + 1)]);
    }
    c.y_max = 1;
    usp_begin_chart(page, &c,
                    usp_compose(page->call, "%s: reliability %.2f", a->shape->dimension_names[k],
                                a->reliability[k]),
                    USP_NONE);
    usp_draw_line(page, &c, x, y, USP_CURVE_POINTS, 1, 0);
    usp_end_chart(page);
  }
}

/* Where each of the item's steps is taken: the level at which the expected category is nearest to
   halfway. Returns how many there are: none if the item has no categories in an order. */
USP_COLD size_t usp_place_steps(const usp_analysis *a, size_t j, size_t *places) {
  const size_t n = a->shape->codebook->n_categories[j] - 1, k = usp_main_factor_of(a, j);
  double latent[USP_MAX_FACTORS] = {0}, least[USP_MAX_CATEGORIES];
  if (!usp_has_order(a, j) || usp_holds_values(a->shape->codebook, j)) return 0;
  usp_fill(least, HUGE_VAL, n);
  for (int i = -32; i < 32; i++) {
    latent[k] = (i + 0.5) / 8;
    const double expected = (double)n * usp_expected_share(a->model, j, latent);
    for (size_t c = 0; c < n; c++) {
      if (fabs(expected - (double)c - 0.5) >= least[c]) continue;
      least[c] = fabs(expected - (double)c - 0.5);
      places[c] = k * USP_LEVELS + usp_level_near(latent[k]);
    }
  }
  return n;
}

/* `places` is [items][steps]: the factor times USP_LEVELS, plus the level. */
USP_COLD void usp_draw_map_row(usp_page *page, const usp_analysis *a, const size_t *places,
                               size_t place, double most) {
  const size_t level = place % USP_LEVELS, width = a->shape->codebook->max_categories - 1;
  size_t n = 0, n_named = 0;
  for (size_t i = 0; i < a->survey.items.n * width; i++) n += places[i] == place;
  if (n == 0 && a->levels[place] == 0 && (level < 4 || level + 4 >= USP_LEVELS)) return;
  usp_print(page->out,
            "<tr><th scope=\"row\">%.1f%s<td style=\"white-space:nowrap\"><span class=\"bar\" "
            "style=\"width:%.0fpx\"></span>%.0f%%<td>",
            ((double)level - (USP_LEVELS - 1) / 2.0) / 2,
            level == 0                ? " or less"
            : level + 1 == USP_LEVELS ? " or more"
                                      : "",
            60 * a->levels[place] / most, 100 * a->levels[place]);
  for (size_t i = 0; i < a->survey.items.n * width; i++) {
    const size_t j = i / width;
    if (places[i] != place || (n_named >= USP_MOST_ITEMS_AT_LEVEL && !usp_is_marked(page, j)))
      continue;
    if (n_named++) usp_put(page->out, ", ");
    usp_put_html(page->out,
                 a->shape->codebook->n_categories[j] == 2
                     ? a->survey.items.at[j]
                     : usp_compose(page->call, "%s (%s)", a->survey.items.at[j],
                                   usp_category_text(page->call, &a->survey, j, i % width + 1)));
    usp_put_marks(page, j);
  }
  if (n > n_named) usp_print(page->out, " and %zu more", n - n_named);
}

USP_COLD void usp_draw_maps(usp_page *page, const usp_analysis *a) {
  const size_t width = a->shape->codebook->max_categories - 1;
  size_t *places = USP_NEW_INDICES(page->call, a->survey.items.n * width), n_placed = 0;
  if (page->call->status) return;
  for (size_t j = 0; j < a->survey.items.n; j++)
    n_placed += usp_place_steps(a, j, places + j * width);
  if (n_placed == 0) return;
  usp_put_section(page, "Person-item map",
                  "An item stands at each level where its expected answer is halfway up to the "
                  "next one, which is in brackets if there are several. Levels with "
                  "many persons and no items need more items.");
  for (size_t k = 0; k < a->shape->n_dimensions; k++) {
    double most = 1e-9;
    for (size_t i = 0; i < USP_LEVELS; i++) most = fmax(most, a->levels[k * USP_LEVELS + i]);
    usp_put(page->out, "<table class=\"map\">");
    usp_put_element(
        page, "caption",
        usp_compose(page->call, "Persons and items on %s", a->shape->dimension_names[k]));
    usp_put(
        page->out,
        "<thead><tr><th scope=\"col\">level<th scope=\"col\" style=\"text-align:left\">persons<th "
        "scope=\"col\" style=\"text-align:left\">items<tbody>");
    for (size_t i = USP_LEVELS; i-- > 0;)
      usp_draw_map_row(page, a, places, k * USP_LEVELS + i, most);
    usp_put(page->out, "</table>\n");
  }
}

USP_COLD void usp_draw_path(usp_page *page, const usp_ifa_result *r) {
  usp_figure c = usp_figure_of(USP_LARGE_FIGURE, "loadings that are not zero", 1e300, 0,
                               "BIC above the chosen");
  c.counts = true;
  for (size_t i = 0; i < r->n_path; i++) {
    const double y = r->path_bic[i] - r->path_bic[r->chosen];
    c.x_min = fmin(c.x_min, (double)r->path_loadings[i] - 2);
    c.x_max = fmax(c.x_max, (double)r->path_loadings[i] + 2);
    usp_cover_values(&c, &y, 1, 1);
  }
  usp_put_section(page, "Penalty path",
                  "Each point is a pattern of zeros that the lasso found, or the best of them "
                  "pruned, refitted without the penalty.");
  usp_begin_chart(page, &c, "The patterns tried", USP_NONE);
  usp_draw_marker(page, &c, (double)r->path_loadings[r->chosen], "chosen");
  for (size_t i = 0; i < r->n_path; i++)
    usp_draw_dot(page, &c, (double)r->path_loadings[i], r->path_bic[i] - r->path_bic[r->chosen],
                 i == r->chosen);
  usp_end_chart(page);
}

/* The groups' normal curves on one factor. */
USP_COLD void usp_draw_populations(usp_page *page, const usp_analysis *a, size_t n_groups,
                                   size_t k) {
  usp_call *call = page->call;
  const usp_ifa_parameters *p = a->ifa->estimate;
  const size_t n = p->n_factors;
  double x[USP_CURVE_POINTS], *y = USP_NEW(call, double, n_groups *USP_CURVE_POINTS);
  usp_figure c = usp_figure_of(USP_LARGE_FIGURE, "level", -4, 4, "density");
  if (call->status) return;
  for (size_t g = 0; g < n_groups; g++) {
    const double reach = 2.5 * sqrt(p->covariances[g * n * n + k * (n + 1)]);
    c.x_min = fmin(c.x_min, floor(p->means[g * n + k] - reach));
    c.x_max = fmax(c.x_max, ceil(p->means[g * n + k] + reach));
  }
  for (size_t i = 0; i < n_groups * USP_CURVE_POINTS; i++) {
    const size_t g = i / USP_CURVE_POINTS, point = i % USP_CURVE_POINTS;
    const double variance = p->covariances[g * n * n + k * (n + 1)];
    x[point] = c.x_min + (c.x_max - c.x_min) * (double)point / (USP_CURVE_POINTS - 1);
    y[i] =
        exp(-pow(x[point] - p->means[g * n + k], 2) / (2 * variance)) / sqrt(2 * USP_PI * variance);
  }
  usp_cover_values(&c, y, n_groups * USP_CURVE_POINTS, 1);
  usp_begin_chart(page, &c, a->shape->dimension_names[k], USP_NONE);
  for (size_t g = 0; g < n_groups; g++)
    usp_draw_line(page, &c, x, y + g * USP_CURVE_POINTS, USP_CURVE_POINTS, 1,
                  n_groups > USP_MOST_SERIES ? 0 : g);
  usp_end_chart(page);
}

/* The reference's curve, and that of each group in which the item is biased. */
USP_COLD void usp_draw_biased_item(usp_page *page, const usp_analysis *a, size_t j, void *room) {
  const usp_background *b = a->shape->background;
  double x[USP_CURVE_POINTS], y[USP_CURVE_POINTS], latent[USP_MAX_FACTORS] = {0};
  usp_figure c = usp_figure_of(USP_SMALL_FIGURE, "level", -4, 4, "expected score");
  c.y_max = 1;
  usp_fill_axis(x);
  usp_begin_chart(page, &c, a->survey.items.at[j], j);
  for (size_t g = 0; g < b->n_groups; g++) {
    const usp_model *model = a->model;
    if (g != b->reference && !usp_is_biased(a, g, j)) continue;
    usp_model_given(a->model, g, NULL, room, &model, NULL);
    for (size_t i = 0; i < USP_CURVE_POINTS; i++) {
      latent[usp_main_factor_of(a, j)] = x[i];
      y[i] = usp_expected_share(model, j, latent);
    }
    usp_draw_line(page, &c, x, y, USP_CURVE_POINTS, 1,
                  b->n_groups > USP_MOST_SERIES ? g != b->reference : g);
  }
  usp_end_chart(page);
}

USP_COLD void usp_draw_groups(usp_page *page, const usp_analysis *a) {
  usp_call *call = page->call;
  const usp_list groups = usp_group_names(call, a->shape->background);
  void *room = USP_NEW(call, char, usp_given_size(a->model));
  if (call->status) return;
  usp_put_section(page, "Groups",
                  groups.n > USP_MOST_SERIES ? "Each group's distribution; the tables name them."
                                             : "Each group's distribution.");
  if (groups.n <= USP_MOST_SERIES) usp_draw_legend(page, "Group:", groups);
  for (size_t k = 0; k < a->shape->n_dimensions; k++) usp_draw_populations(page, a, groups.n, k);
  for (size_t j = 0, n_drawn = 0; j < a->survey.items.n && n_drawn < USP_MOST_ITEMS_DRAWN; j++) {
    size_t g = 0;
    while (g < groups.n && !usp_is_biased(a, g, j)) g++;
    if (g == groups.n || usp_holds_values(a->shape->codebook, j)) continue;
    if (n_drawn++ == 0)
      usp_put_section(
          page, "Item bias",
          "The expected score along the item's main factor, as a share of its range: in the "
          "reference group, and wherever it differs.");
    usp_draw_biased_item(page, a, j, room);
  }
}

USP_COLD void usp_draw_factors(usp_page *page, const usp_analysis *a) {
  usp_draw_precision(page, a);
  usp_draw_maps(page, a);
  usp_draw_loadings(page, a);
  if (a->ifa->n_path) usp_draw_path(page, a->ifa);
  if (usp_shows_groups(a)) usp_draw_groups(page, a);
  usp_draw_all_curves(page, a);
}
