/* Links between two calibrations of the same items, by their response curves (Haebara, 1980;
   Stocking and Lord, 1983). For each factor, the line x_to = slope x_from + shift minimises the
   squared gap between the curves, over a standard normal x_to. Gauss-Newton steps find it. */
#pragma once
#include "model.h"

#define USP_LINK_NODES 41
#define USP_LINK_REACH 4.0
#define USP_LINK_STEPS 100

/* For the curves' derivatives: chances are in single precision. */
#define USP_LINK_DIFFERENCE 0.02

#define USP_LINK_PRECISION 1e-6
#define USP_LONGEST_LINK_STEP 0.5

/* An item has drifted if its gap is over the first, and over the second times the median. */
#define USP_LEAST_DRIFT 0.05
#define USP_DRIFT_MEDIANS 3

USP_API usp_linking usp_linking_defaults(const uint32_t *pairs, size_t n_pairs) {
  const usp_linking l = {sizeof l, pairs, n_pairs, USP_STOCKING_LORD, false, NULL,
                         NULL,     NULL,  NULL};
  return l;
}

USP_INITIALISER(usp_linking, usp_linking_defaults(NULL, 0))

/* The inverse of a link: x_from = stretch x_to + offset. */
typedef struct usp_rescaling {
  double stretch;
  double offset;
} usp_rescaling;

typedef struct usp_linker {
  const usp_ifa_model *models[2]; /* from, to */
  usp_linking asked;
  size_t factor;
  double *drift; /* [n_pairs] */
  bool *drifted;
} usp_linker;

USP_LOCAL const usp_item *usp_linked_item(const usp_linker *l, size_t pair, size_t side) {
  return l->models[side]->bank.items + l->asked.pairs[2 * pair + side];
}

USP_LOCAL bool usp_is_on_factor(const usp_linker *l, size_t pair) {
  return usp_linked_item(l, pair, 0)->factors[0] == l->factor;
}

/* Fills in the chances, and returns the expected score. */
USP_LOCAL double usp_linked_curve(const usp_linker *l, size_t pair, size_t side, double x,
                                  double *chances) {
  const usp_item *item = usp_linked_item(l, pair, side);
  double score = 0;
  l->models[side]->kernels->respond(item, (double)item->loadings[0] * x, chances);
  for (size_t c = 1; c < item->n_categories; c++) score += (double)c * chances[c];
  return score;
}

USP_LOCAL double usp_link_node(size_t q) {
  return USP_LINK_REACH * (2 * (double)q / (USP_LINK_NODES - 1) - 1);
}

/* Adds a node's part of the normal equations: sums[0..2] the matrix, sums[3..4] the right side. */
USP_LOCAL void usp_add_link_node(const usp_linker *l, usp_linking_method method, bool purify,
                                 usp_rescaling r, double x, double *sums) {
  const double at = r.stretch * x + r.offset, weight = exp(-x * x / 2);
  double gap = 0, slope = 0, squares = 0, products = 0, p[4][USP_MAX_CATEGORIES];
  for (size_t i = 0; i < l->asked.n_pairs; i++) {
    if (!usp_is_on_factor(l, i) || (purify && l->drifted[i])) continue;
    gap += usp_linked_curve(l, i, 1, x, p[0]) - usp_linked_curve(l, i, 0, at, p[1]);
    slope += (usp_linked_curve(l, i, 0, at + USP_LINK_DIFFERENCE, p[2]) -
              usp_linked_curve(l, i, 0, at - USP_LINK_DIFFERENCE, p[3])) /
             (2 * USP_LINK_DIFFERENCE);
    for (size_t c = 0; c < usp_linked_item(l, i, 0)->n_categories; c++) {
      const double rise = (p[2][c] - p[3][c]) / (2 * USP_LINK_DIFFERENCE);
      squares += rise * rise;
      products += rise * (p[0][c] - p[1][c]);
    }
  }
  if (method == USP_STOCKING_LORD) squares = slope * slope, products = slope * gap;
  const double terms[] = {squares * x * x, squares * x, squares, products * x, products};
  usp_add_scaled(sums, weight, terms, 5);
}

/* False if the steps do not settle. */
USP_COLD bool usp_solve_link(const usp_linker *l, usp_linking_method method, bool purify,
                             usp_rescaling *r) {
  for (int step = 0; step < USP_LINK_STEPS; step++) {
    double s[5] = {0};
    for (size_t q = 0; q < USP_LINK_NODES; q++)
      usp_add_link_node(l, method, purify, *r, usp_link_node(q), s);
    const double determinant = s[0] * s[2] - s[1] * s[1];
    if (!usp_within(determinant, 1e-30, 1e300)) return false;
    const double stretch = (s[2] * s[3] - s[1] * s[4]) / determinant,
                 offset = (s[0] * s[4] - s[1] * s[3]) / determinant;
    const double length = hypot(stretch, offset) / fabs(r->stretch);
    const double share = USP_LONGEST_LINK_STEP / usp_most(length, USP_LONGEST_LINK_STEP);
    r->stretch += share * stretch;
    r->offset += share * offset;
    if (length < USP_LINK_PRECISION) return true;
  }
  return false;
}

USP_LOCAL double usp_drift_of(const usp_linker *l, size_t pair, usp_rescaling r) {
  double squares = 0, total = 0, chances[USP_MAX_CATEGORIES];
  for (size_t q = 0; q < USP_LINK_NODES; q++) {
    const double x = usp_link_node(q), weight = exp(-x * x / 2);
    squares += weight * usp_square(usp_linked_curve(l, pair, 1, x, chances) -
                                   usp_linked_curve(l, pair, 0, r.stretch * x + r.offset, chances));
    total += weight;
  }
  return sqrt(squares / total) / (double)(usp_linked_item(l, pair, 0)->n_categories - 1);
}

/* Measures each item's drift, and flags the worst of the others if it stands out. */
USP_COLD bool usp_flag_drift(const usp_linker *l, usp_rescaling r) {
  size_t worst = USP_NONE, n = 0, n_smaller = 0;
  for (size_t i = 0; i < l->asked.n_pairs; i++) {
    if (!usp_is_on_factor(l, i)) continue;
    l->drift[i] = usp_drift_of(l, i, r);
    if (!l->drifted[i] && (worst == USP_NONE || l->drift[i] > l->drift[worst])) worst = i;
  }
  for (size_t i = 0; i < l->asked.n_pairs; i++) {
    n += usp_is_on_factor(l, i);
    n_smaller += usp_is_on_factor(l, i) && USP_DRIFT_MEDIANS * l->drift[i] < l->drift[worst];
  }
  return l->drifted[worst] = l->drift[worst] > USP_LEAST_DRIFT && 2 * n_smaller >= n;
}

/* Drift is judged under Haebara's link, in which one item's gap cannot hide another's. */
USP_COLD usp_status usp_link_factor(const usp_linker *l, usp_error *error) {
  double products = 0, squares = 0;
  usp_label label;
  usp_label_of(&label, l->models[1]->model.dimension_names, l->factor);
  for (size_t i = 0; i < l->asked.n_pairs; i++) {
    const double a = usp_is_on_factor(l, i) ? (double)usp_linked_item(l, i, 0)->loadings[0] : 0;
    products += a * (double)usp_linked_item(l, i, 1)->loadings[0];
    squares += a * a;
  }
  USP_REQUIRE(squares > 0, error, USP_ERROR_MODEL, "factor %s has no common item", label.text);
  usp_rescaling r = {products / squares, 0};
  bool settled = usp_solve_link(l, USP_HAEBARA, true, &r);
  while (settled && usp_flag_drift(l, r)) settled = usp_solve_link(l, USP_HAEBARA, true, &r);
  USP_REQUIRE(settled && usp_solve_link(l, l->asked.method, l->asked.purify, &r), error,
              USP_ERROR_MODEL, "no line makes the common items of factor %s agree", label.text);
  if (l->asked.slopes) l->asked.slopes[l->factor] = 1 / r.stretch;
  if (l->asked.shifts) l->asked.shifts[l->factor] = -r.offset / r.stretch;
  return USP_OK;
}

USP_COLD usp_status usp_check_link(const usp_linker *l, usp_error *error) {
  USP_REQUIRE(l->asked.pairs && l->asked.n_pairs, error, USP_ERROR_ARGUMENT,
              "there are no common items");
  USP_REQUIRE((unsigned)l->asked.method <= USP_HAEBARA, error, USP_ERROR_ARGUMENT,
              "linking.method is not a usp_linking_method");
  for (size_t i = 0; i < l->asked.n_pairs; i++) {
    const uint32_t *pair = l->asked.pairs + 2 * i;
    USP_REQUIRE(pair[0] < l->models[0]->bank.n_items && pair[1] < l->models[1]->bank.n_items, error,
                USP_ERROR_ARGUMENT, "pair %zu is not of the models' items", i);
    const usp_item *from = usp_linked_item(l, i, 0), *to = usp_linked_item(l, i, 1);
    usp_label label;
    USP_REQUIRE(!usp_is_kind(from, USP_NORMAL) && !usp_is_kind(to, USP_NORMAL), error,
                USP_ERROR_MODEL, "item %s is continuous, and cannot be a common item",
                usp_label_of(&label, l->models[0]->model.item_names, pair[0]));
    USP_REQUIRE(from->n_categories == to->n_categories && from->n_loadings == 1 &&
                    to->n_loadings == 1 && from->factors[0] == to->factors[0],
                error, USP_ERROR_MODEL,
                "item %s needs the same categories and one same factor in both models",
                usp_label_of(&label, l->models[0]->model.item_names, pair[0]));
  }
  return USP_OK;
}

USP_COLD void usp_linker_layout(usp_linker *l, usp_arena *arena) {
  l->drift = USP_TAKE(arena, double, l->asked.n_pairs);
  l->drifted = USP_TAKE(arena, bool, l->asked.n_pairs);
}

USP_API usp_status usp_ifa_link(const usp_model *from, const usp_model *to,
                                const usp_linking *linking, usp_memory *memory, usp_error *error) {
  USP_REQUIRE(usp_ifa_parameters_of(from) && usp_ifa_parameters_of(to) &&
                  from->shape.n_dimensions == to->shape.n_dimensions,
              error, USP_ERROR_MODEL, "a link needs two factor models with the same factors");
  usp_linker l = {{usp_as_ifa(from), usp_as_ifa(to)}, usp_linking_defaults(NULL, 0), 0, NULL, NULL};
  usp_arena arena = usp_arena_on(NULL);
  usp_allocation allocation;
  USP_TRY(usp_adopt(&l.asked, sizeof l.asked, linking, "linking", error));
  USP_TRY(usp_check_link(&l, error));
  usp_linker_layout(&l, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_linker_layout(&l, &arena);
  usp_status status = USP_OK;
  for (; l.factor < from->shape.n_dimensions && status == USP_OK; l.factor++)
    status = usp_link_factor(&l, error);
  if (l.asked.drift) usp_copy(l.asked.drift, l.drift, l.asked.n_pairs);
  if (l.asked.drifted) memcpy(l.asked.drifted, l.drifted, l.asked.n_pairs * sizeof *l.drifted);
  usp_release(allocation);
  return status;
}
