/* A factor fit's spec: its defaults, the checks that it makes sense, and the design that it gives.
 */
#pragma once
#include "../fit/fit.h"
#include "design/design.h"
#include "design/grouping.h"
#include "design/linear.h"
#include "design/priors.h"
#include "kernels/fit_lanes.h"
#include "model/model.h"

USP_API usp_ifa_spec usp_ifa_defaults(void) {
  usp_ifa_spec spec;
  memset(&spec, 0, sizeof spec);
  spec.size = sizeof spec;
  spec.n_factors = spec.n_starts = 1;
  spec.max_loading = 10;
  spec.guessing_mean = -1.4;
  spec.guessing_sd = 0.5;
  spec.ceiling_mean = 2.5;
  spec.ceiling_sd = 1;
  spec.max_nodes = USP_AUTO;
  spec.standard_errors = true;
  return spec;
}

USP_INITIALISER(usp_ifa_spec, usp_ifa_defaults())

/* The first field that is out of range, with its range; NULL if there is none. */
USP_COLD const char *usp_bad_ifa_field(const usp_ifa_spec *s, size_t n_items) {
  if (!usp_within(s->l1, 0, 1e6)) return "l1 must be from 0 to 1e6";
  if (!usp_within(s->l2, 0, 1e6)) return "l2 must be from 0 to 1e6";
  if (s->choose_l1 && s->l1 > 0) return "l1 must be 0 when choose_l1 is set";
  if ((unsigned)s->rotation > USP_BIFACTOR) return "rotation is not a usp_rotation";
  if ((s->rotation == USP_TO_TARGET) != (s->target != NULL))
    return "target goes with USP_TO_TARGET";
  for (size_t i = 0; s->target && i < n_items * s->n_factors; i++)
    if (usp_is_nan(s->target[i]) || (usp_finite(s->target[i]) && fabs(s->target[i]) > 10))
      return "target must hold standardised loadings, or HUGE_VAL";
  if (!usp_within(s->max_loading, 1, 50)) return "max_loading must be from 1 to 50";
  if (!usp_within(s->guessing_mean, -10, 2)) return "guessing_mean must be from -10 to 2";
  if (usp_is_nan(s->guessing_sd) || s->guessing_sd < 1e-3)
    return "guessing_sd must be at least 0.001";
  if (!usp_within(s->ceiling_mean, 0, 10)) return "ceiling_mean must be from 0 to 10";
  if (usp_is_nan(s->ceiling_sd) || s->ceiling_sd < 1e-3) return "ceiling_sd must be at least 0.001";
  if (s->n_starts == 0 || s->n_starts > 100000) return "n_starts must be from 1 to 100000";
  if (s->max_nodes != USP_AUTO && (s->max_nodes < 16 || s->max_nodes > 1000000))
    return "max_nodes must be from 16 to 1000000";
  if (s->n_constraints && !s->constraints) return "constraints is NULL";
  for (size_t i = 0; s->penalty_weights && i < n_items * s->n_factors; i++)
    if (!usp_within(s->penalty_weights[i], 0, 1e12))
      return "penalty_weights must be from 0 to 1e12";
  return NULL;
}

USP_COLD usp_status usp_check_item_types(const usp_design *d, usp_error *error) {
  for (size_t j = 0; j < d->n_items; j++) {
    const usp_item_type_facts *facts = usp_item_type_info((size_t)usp_type_of_item(d, j));
    usp_label label;
    USP_REQUIRE(facts, error, USP_ERROR_ARGUMENT, "the type of item %s is not a usp_item_type",
                usp_item_label(d, &label, j));
    USP_REQUIRE(facts->continuous == usp_is_continuous(&d->data->codebook, j), error,
                USP_ERROR_MODEL,
                "item %s is of type USP_NORMAL, but responses.continuous does not flag it",
                usp_item_label(d, &label, j));
    USP_REQUIRE(!facts->has_slopes || d->data->n_categories[j] <= 2 || !usp_may_be_biased(d, j),
                error, USP_ERROR_MODEL, "item %s is nominal, and so takes no bias",
                usp_item_label(d, &label, j));
    USP_REQUIRE(usp_class_of_item(d, j), error, USP_ERROR_MODEL,
                "item %s has %zu categories, and its type is for binary items",
                usp_item_label(d, &label, j), d->data->n_categories[j]);
    USP_REQUIRE(!facts->shares_loading || !d->exploratory, error, USP_ERROR_MODEL,
                "%s items need a Q matrix when there are several factors", facts->title);
  }
  return USP_OK;
}

/* Whether item j's type has an extra parameter for the target. */
USP_LOCAL bool usp_item_has_extra(const usp_design *d, size_t j, usp_target target) {
  const usp_item_class *type = usp_class_of_item(d, j);
  for (size_t i = 0; i < type->n_extra; i++)
    if (type->extras[i].role == (usp_role)target) return true;
  return false;
}

/* What is wrong with a constraint on an item that is fitted, or NULL. */
USP_COLD const char *usp_bad_item_constraint(const usp_design *d, const usp_constraint *c) {
  if (usp_count_chosen(d->data, c->row) < 2 && !usp_item_is_anchored(d, c->row)) return NULL;
  if (c->target == USP_LOADING) {
    const bool moves = c->lower > 0 || c->upper < 0 || c->group;
    return moves && !usp_q_allows(d, c->row, c->column) ? "the Q matrix fixes that loading at 0"
                                                        : NULL;
  }
  if (c->target == USP_INTERCEPT && c->column > 0 && usp_type_of_item(d, c->row) == USP_RSM)
    return "a rating scale item has only its first intercept to itself";
  if (c->target == USP_INTERCEPT)
    return c->column + 1 >= d->data->n_categories[c->row]
               ? "the item has no such intercept in these data"
               : NULL;
  return usp_item_has_extra(d, c->row, c->target) ? NULL
         : c->target == USP_GUESSING              ? "the item is not a 3PL item"
                                                  : "the item's type has no such parameter";
}

/* What is wrong with a constraint, or NULL. */
USP_COLD const char *usp_bad_constraint(const usp_design *d, const usp_constraint *c) {
  static const double reach[][2] = {{-50, 50}, {-USP_MAX_INTERCEPT, USP_MAX_INTERCEPT},
                                    {0, 0.99}, {-0.995, 0.995},
                                    {0.01, 1}, {0, 1e30}};
  const bool of_factors = c->target == USP_CORRELATION;
  if ((unsigned)c->target > USP_RESIDUAL_VARIANCE) return "its target is not a usp_target";
  if (usp_is_nan(c->lower) || usp_is_nan(c->upper) || c->lower > c->upper)
    return "its lower bound is not at or below its upper";
  const bool in_units = c->target <= USP_INTERCEPT && c->row < d->n_items &&
                        usp_is_continuous(&d->data->codebook, c->row);
  if (c->lower > (in_units ? 1e15 : reach[c->target][1]) ||
      c->upper < (in_units ? -1e15 : reach[c->target][0]))
    return "it is out of range: loadings reach 50, intercepts 30, correlations 0.995 and guessing "
           "0.99";
  if (c->group && c->target != USP_LOADING) return "only loadings can be in a group";
  if (c->row >= (of_factors ? d->n_factors : d->n_items)) return "its row is out of range";
  if ((of_factors || c->target == USP_LOADING) && c->column >= d->n_factors)
    return "there is no such factor";
  if (of_factors) return c->row == c->column ? "a factor's variance is fixed at 1" : NULL;
  return usp_item_varies(d->data, c->row) ? usp_bad_item_constraint(d, c) : NULL;
}

USP_COLD usp_status usp_check_anchor(const usp_design *d, usp_error *error) {
  const usp_model *anchor = d->spec.anchor;
  USP_REQUIRE(
      anchor->shape.family == USP_FACTOR_MODEL && anchor->shape.n_dimensions == d->n_factors, error,
      USP_ERROR_MODEL, "the anchor is not a factor model with the same number of factors, %zu",
      d->n_factors);
  USP_REQUIRE(anchor->codebook.n_items <= d->n_items, error, USP_ERROR_MODEL,
              "the anchor has %zu items, and the data only %zu", anchor->codebook.n_items,
              d->n_items);
  for (size_t j = 0; j < d->n_items; j++) {
    usp_label label;
    if (!usp_item_is_anchored(d, j)) continue;
    USP_REQUIRE(!anchor->item_names || !d->data->names ||
                    usp_same_name(anchor->item_names[j], d->data->names[j]),
                error, USP_ERROR_MODEL,
                "item %s has another name in the anchor, whose items go by position",
                usp_item_label(d, &label, j));
    const bool valued = usp_is_continuous(&anchor->codebook, j);
    bool alike = anchor->n_categories[j] == d->data->n_categories[j] &&
                 valued == usp_is_continuous(&d->data->codebook, j);
    for (size_t c = 0; c < anchor->n_categories[j] && alike && !valued; c++)
      alike = usp_code_of(&anchor->codebook, j, c) == usp_code_of(&d->data->codebook, j, c);
    USP_REQUIRE(alike, error, USP_ERROR_MODEL,
                "item %s has other codes in the data than in the anchor; declare the anchor's in "
                "responses.categories",
                usp_item_label(d, &label, j));
  }
  return USP_OK;
}

/* An oblique factor needs an entry for each other factor, and an orthogonal pair one between them.
 */
USP_COLD usp_status usp_check_target(const usp_design *d, usp_error *error) {
  const size_t n = d->n_factors;
  size_t total = 0;
  for (size_t k = 0; k < n; k++) {
    size_t n_given = 0;
    usp_label label;
    for (size_t j = 0; j < d->n_items; j++) n_given += usp_finite(d->spec.target[j * n + k]);
    total += n_given;
    USP_REQUIRE(d->spec.orthogonal || n_given + 1 >= n, error, USP_ERROR_MODEL,
                "the target must give at least %zu loadings of factor %s", n - 1,
                usp_factor_label(d, &label, k));
  }
  USP_REQUIRE(total >= usp_triangle(n - 1), error, USP_ERROR_MODEL,
              "the target must give at least %zu loadings", usp_triangle(n - 1));
  return USP_OK;
}

USP_COLD usp_status usp_check_ifa_spec(const usp_design *d, usp_error *error) {
  const usp_ifa_spec *s = &d->spec;
  const char *bad = usp_bad_ifa_field(s, d->n_items);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "spec.%s", bad);
  USP_REQUIRE(!s->q || s->q_size == d->n_items * d->n_factors, error, USP_ERROR_MODEL,
              "the Q matrix has %zu entries (spec.q_size), but %zu items by %zu factors need %zu",
              s->q_size, d->n_items, d->n_factors, d->n_items * d->n_factors);
  USP_TRY(usp_check_start(s->start, USP_FACTOR_MODEL, d->n_factors, 0, error));
  USP_REQUIRE(s->rotation <= USP_UNROTATED || d->rotated, error, USP_ERROR_MODEL,
              "a target or bifactor rotation needs several factors, and no Q matrix, penalty, "
              "constraint or anchor");
  USP_REQUIRE(s->rotation != USP_BIFACTOR || d->n_factors >= 3, error, USP_ERROR_MODEL,
              "a bifactor rotation needs three factors or more");
  if (s->target) USP_TRY(usp_check_target(d, error));
  if (s->anchor) USP_TRY(usp_check_anchor(d, error));
  USP_TRY(usp_check_item_types(d, error));
  USP_TRY(usp_check_priors(d, error));
  USP_TRY(usp_check_groups(d, error));
  USP_TRY(usp_check_linear(d, error));
  for (size_t i = 0; i < s->n_constraints; i++) {
    const usp_constraint *c = s->constraints + i;
    const bool named = c->target != USP_CORRELATION && c->row < d->n_items;
    usp_label label;
    bad = usp_bad_constraint(d, c);
    USP_REQUIRE(!bad, error, USP_ERROR_MODEL, "constraint %zu%s%s: %s", i,
                named ? ", on item " : "", named ? usp_item_label(d, &label, c->row) : "", bad);
  }
  return USP_OK;
}

/* Completes and checks a design whose spec is set. */
USP_COLD usp_status usp_plan_design(usp_design *d, const usp_data *data, usp_kernel kernel,
                                    usp_error *error) {
  usp_ifa_spec *spec = &d->spec;
  USP_TRY(usp_check_n_factors(spec->n_factors, error));
  d->data = data;
  d->kernels = USP_FOR_KERNEL(kernel, score_kernels);
  d->class_for = USP_FOR_KERNEL(kernel, fit_kernels)->class_for;
  d->n_items = data->source.n_items;
  d->n_factors = spec->n_factors;
  d->exploratory = !spec->q && d->n_factors > 1;
  d->has_start = spec->start != NULL;
  d->has_anchor = spec->anchor != NULL;
  d->grouped = usp_has_background(data) || spec->free_population;
  d->constrained = d->has_anchor || spec->n_constraints > 0 || spec->n_totals > 0;
  d->rotated = d->exploratory && !usp_is_penalised(spec) && !d->constrained;
  if (d->rotated && spec->orthogonal && spec->rotation < USP_UNROTATED)
    spec->rotation = USP_VARIMAX;
  USP_TRY(usp_check_ifa_spec(d, error));
  d->is_normal = true;
  for (size_t j = 0; j < d->n_items; j++) {
    d->has_extras = d->has_extras || usp_needs_extras(usp_type_of_item(d, j));
    if (usp_item_varies(data, j) && !usp_is_continuous(&data->codebook, j)) d->is_normal = false;
  }
  return USP_OK;
}

/* Of what each of a fit's parameters means. Checkpoints hold it, so it must never change. */
USP_COLD uint64_t usp_ifa_model_digest(const usp_design *d) {
  uint64_t digest = usp_hash(USP_FACTOR_MODEL, d->n_factors);
  for (size_t j = 0; j < d->n_items; j++) {
    digest = usp_hash(digest, (uint64_t)usp_type_of_item(d, j));
    for (size_t k = 0; k < d->n_factors; k++) digest = usp_hash(digest, usp_q_allows(d, j, k));
    if (usp_may_be_biased(d, j)) digest = usp_hash(digest, 2 + (uint64_t)d->spec.bias_in_loadings);
  }
  return d->grouped ? usp_hash(digest, d->has_anchor) : digest;
}

/* Of the settings that decide a fit's bits. */
USP_COLD uint64_t usp_design_digest(const usp_design *d, usp_estep estep) {
  const usp_ifa_spec *s = &d->spec;
  const double numbers[] = {s->l1,
                            s->l2,
                            s->max_loading,
                            s->guessing_mean,
                            s->guessing_sd,
                            (double)s->n_starts,
                            (double)s->rotation,
                            (double)estep,
                            (double)s->orthogonal};
  uint64_t digest = usp_hash_doubles(0, numbers, sizeof numbers / sizeof *numbers);
  if (s->penalty_weights)
    digest = usp_hash_doubles(digest, s->penalty_weights, d->n_items * d->n_factors);
  if (s->target) digest = usp_hash_doubles(digest, s->target, d->n_items * d->n_factors);
  digest = usp_hash(digest, usp_ifa_model_digest(d));
  for (size_t i = 0; i < s->n_constraints; i++) {
    const usp_constraint *c = s->constraints + i;
    const double fields[] = {(double)c->target, (double)c->row, (double)c->column,
                             c->lower,          c->upper,       (double)c->group};
    digest = usp_hash_doubles(digest, fields, sizeof fields / sizeof *fields);
  }
  for (size_t i = 0; i < s->n_priors; i++) {
    const usp_prior *p = s->priors + i;
    const double fields[] = {(double)p->target, (double)p->row, (double)p->column, p->mean, p->sd};
    digest = usp_hash_doubles(digest, fields, sizeof fields / sizeof *fields);
  }
  for (size_t i = 0; i < s->n_terms; i++) {
    const usp_linear_term *t = s->terms + i;
    const double fields[] = {(double)t->sum,    (double)t->target, (double)t->row,
                             (double)t->column, t->weight,         s->totals[t->sum]};
    digest = usp_hash_doubles(digest, fields, sizeof fields / sizeof *fields);
  }
  if (d->has_extras)
    digest = usp_hash_doubles(usp_hash_doubles(digest, &s->ceiling_mean, 1), &s->ceiling_sd, 1);
  return usp_hash(digest + s->find_bias, s->shrink);
}
