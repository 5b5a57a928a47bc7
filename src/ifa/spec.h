/* A factor fit's spec: its defaults, and the checks that it makes sense and can be identified. */
#pragma once
#include "bounds.h"

USP_API usp_ifa_spec usp_ifa_defaults(void) {
  usp_ifa_spec spec;
  memset(&spec, 0, sizeof spec);
  spec.size = sizeof spec;
  spec.n_factors = spec.n_starts = 1;
  spec.max_loading = 10;
  spec.guessing_mean = -1.4;
  spec.guessing_sd = 0.5;
  spec.max_nodes = USP_AUTO;
  spec.standard_errors = true;
  return spec;
}

USP_LOCAL bool usp_is_penalised(const usp_ifa_spec *s) {
  return s->l1 > 0 || s->l2 > 0 || s->choose_l1;
}

/* The first field that is out of range, with its range; NULL if there is none. */
USP_LOCAL const char *usp_bad_ifa_field(const usp_ifa_spec *s, size_t n_items) {
  if (!usp_within(s->l1, 0, 1e6)) return "l1 must be from 0 to 1e6";
  if (!usp_within(s->l2, 0, 1e6)) return "l2 must be from 0 to 1e6";
  if (s->choose_l1 && s->l1 > 0) return "l1 must be 0 when choose_l1 is set";
  if ((unsigned)s->rotation > USP_UNROTATED) return "rotation is not a usp_rotation";
  if (!usp_within(s->max_loading, 1, 50)) return "max_loading must be from 1 to 50";
  if (!usp_within(s->guessing_mean, -10, 2)) return "guessing_mean must be from -10 to 2";
  if (usp_is_nan(s->guessing_sd) || s->guessing_sd < 1e-3)
    return "guessing_sd must be at least 0.001";
  if (s->n_starts == 0 || s->n_starts > 100000) return "n_starts must be from 1 to 100000";
  if (s->max_nodes != USP_AUTO && (s->max_nodes < 16 || s->max_nodes > 1000000))
    return "max_nodes must be from 16 to 1000000";
  if (s->n_constraints && !s->constraints) return "constraints is NULL";
  for (size_t i = 0; s->penalty_weights && i < n_items * s->n_factors; i++)
    if (!usp_within(s->penalty_weights[i], 0, 1e12))
      return "penalty_weights must be from 0 to 1e12";
  return NULL;
}

USP_LOCAL const char *usp_item_label(const usp_ifa *f, usp_label *label, size_t j) {
  return usp_label_of(label, f->fit.data->names, j);
}

USP_LOCAL const char *usp_factor_label(const usp_ifa *f, usp_label *label, size_t k) {
  return usp_label_of(label, f->spec.factor_names, k);
}

USP_LOCAL const usp_item_class *usp_class_of_item(const usp_ifa *f, size_t j) {
  return f->model.kernels->class_for(usp_type_of_item(f, j), f->fit.data->n_categories[j]);
}

USP_LOCAL usp_status usp_check_item_types(const usp_ifa *f, usp_error *error) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item_type type = usp_type_of_item(f, j);
    usp_label label;
    USP_REQUIRE((unsigned)type <= USP_LAST_ITEM_TYPE, error, USP_ERROR_ARGUMENT,
                "the type of item %s is not a usp_item_type", usp_item_label(f, &label, j));
    USP_REQUIRE(usp_class_of_item(f, j), error, USP_ERROR_MODEL,
                "item %s has %zu categories, and its type is for binary items",
                usp_item_label(f, &label, j), f->fit.data->n_categories[j]);
    USP_REQUIRE(type != USP_1PL || !f->exploratory, error, USP_ERROR_MODEL,
                "1PL items need a Q matrix when there are several factors");
    USP_REQUIRE(type == USP_GRADED || f->fit.estep != USP_ESTEP_GIBBS, error, USP_ERROR_MODEL,
                "the paper's Gibbs sampler is for graded logistic items only");
  }
  return USP_OK;
}

/* What is wrong with a constraint, or NULL. */
USP_LOCAL const char *usp_bad_constraint(const usp_ifa *f, const usp_constraint *c) {
  const bool of_factors = c->target == USP_CORRELATION;
  const double limit = of_factors                  ? 0.995
                       : c->target == USP_GUESSING ? 0.99
                       : c->target == USP_LOADING  ? 50
                                                   : USP_MAX_INTERCEPT;
  if ((unsigned)c->target > USP_CORRELATION) return "its target is not a usp_target";
  if (usp_is_nan(c->lower) || usp_is_nan(c->upper) || c->lower > c->upper)
    return "its lower bound is not at or below its upper";
  if (c->lower > limit || c->upper < (c->target == USP_GUESSING ? 0 : -limit))
    return "it is out of range: loadings reach 50, intercepts 30, correlations 0.995 and guessing "
           "0.99";
  if (c->group && c->target != USP_LOADING) return "only loadings can be in a group";
  if (c->row >= (of_factors ? f->n_factors : f->n_items)) return "its row is out of range";
  if ((of_factors || c->target == USP_LOADING) && c->column >= f->n_factors)
    return "there is no such factor";
  if (of_factors) return c->row == c->column ? "a factor's variance is fixed at 1" : NULL;
  if (!usp_item_varies(f->fit.data, c->row)) return NULL;
  if (c->target == USP_LOADING && !usp_q_allows(f, c->row, c->column) &&
      (c->lower > 0 || c->upper < 0 || c->group))
    return "the Q matrix fixes that loading at 0";
  if (c->target == USP_INTERCEPT && c->column + 1 >= f->fit.data->n_categories[c->row])
    return "the item has no such intercept in these data";
  return c->target == USP_GUESSING && usp_type_of_item(f, c->row) != USP_3PL
             ? "the item is not a 3PL item"
             : NULL;
}

USP_LOCAL usp_status usp_check_ifa_spec(const usp_ifa *f, usp_error *error) {
  const usp_ifa_spec *s = &f->spec;
  const char *bad = usp_bad_ifa_field(s, f->n_items);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "spec.%s", bad);
  USP_REQUIRE(!s->q || s->q_size == f->n_items * f->n_factors, error, USP_ERROR_MODEL,
              "the Q matrix has %zu entries (spec.q_size), but %zu items by %zu factors need %zu",
              s->q_size, f->n_items, f->n_factors, f->n_items * f->n_factors);
  USP_REQUIRE(f->fit.estep != USP_ESTEP_EXACT || f->n_factors <= USP_MAX_GRID_FACTORS, error,
              USP_ERROR_LIMIT, "the exact expectation takes at most %d factors, not %zu",
              USP_MAX_GRID_FACTORS, f->n_factors);
  USP_REQUIRE(f->fit.estep != USP_ESTEP_GIBBS || !f->rotated, error, USP_ERROR_MODEL,
              "the paper's Gibbs sampler needs a Q matrix or a penalty");
  USP_TRY(usp_check_start(s->start, USP_FACTOR_MODEL, f->n_factors, 0, error));
  USP_TRY(usp_check_item_types(f, error));
  for (size_t i = 0; i < s->n_constraints; i++) {
    const usp_constraint *c = s->constraints + i;
    usp_label label;
    bad = usp_bad_constraint(f, c);
    if (!bad && f->fit.estep == USP_ESTEP_GIBBS && (c->group || c->target == USP_CORRELATION))
      bad = "the paper's Gibbs sampler takes only bounds on items";
    const bool named = c->target != USP_CORRELATION && c->row < f->n_items;
    USP_REQUIRE(!bad, error, USP_ERROR_MODEL, "constraint %zu%s%s: %s", i,
                named ? ", on item " : "", named ? usp_item_label(f, &label, c->row) : "", bad);
  }
  return USP_OK;
}
