/* From a design to the structure that it asks for: the items, and in the table their penalties,
   priors, ties and bounds. */
#pragma once
#include "../model/model.h"
#include "given.h"
#include "grouping.h"
#include "priors.h"

/* Sets the structure's sizes. Returns the most parameters in an item. */
USP_COLD size_t usp_structure_plan(usp_structure *s, const usp_design *d) {
  usp_bank *bank = &s->bank;
  size_t largest = 0;
  bank->n_items = d->n_items;
  bank->n_factors = s->population.n_factors = d->n_factors;
  bank->max_categories = d->data->codebook.max_categories;
  bank->has_values = d->data->values != NULL;
  bank->is_normal = d->is_normal;
  for (size_t j = 0; j < d->n_items; j++) {
    if (!usp_item_varies(d->data, j)) continue;
    const size_t size = usp_planned_item_size(d, j);
    bank->n_loadings += usp_planned_loadings(d, j);
    bank->n_item_parameters += size;
    bank->n_block_entries = usp_plus(bank->n_block_entries, usp_triangle(size));
    largest = usp_max(largest, size);
  }
  s->has_given = d->has_anchor || d->data->declared;
  s->limits.max_loading = d->spec.max_loading;
  s->limits.by_length = d->rotated;
  s->population.first = bank->n_item_parameters;
  s->table.n = bank->n_item_parameters + usp_population_size(d->n_factors);
  usp_groups_plan(s, d);
  return largest;
}

/* The parameter that a constraint is about, or USP_NONE if the fit has none such. */
USP_LOCAL size_t usp_constrained_index(const usp_structure *s, const usp_constraint *c) {
  if (c->target == USP_CORRELATION) return usp_covariance_index(&s->population, c->row, c->column);
  const usp_item *item = s->bank.items + c->row;
  const size_t column = c->target == USP_LOADING || c->target == USP_INTERCEPT ? c->column : 0;
  for (size_t i = item->first; i < usp_item_end(item); i++)
    if (s->table.of[i].role == (usp_role)c->target && s->table.of[i].column == column) return i;
  return USP_NONE;
}

/* The spec's penalty weight and prior for a parameter. */
USP_LOCAL void usp_weigh_parameter(usp_parameter *p, const usp_ifa_spec *spec) {
  if (p->role == USP_ROLE_LOADING)
    p->weight =
        spec->penalty_weights ? spec->penalty_weights[p->owner * spec->n_factors + p->column] : 1;
  if (p->role != USP_ROLE_GUESSING && p->role != USP_ROLE_CEILING) return;
  const double sd = p->role == USP_ROLE_GUESSING ? spec->guessing_sd : spec->ceiling_sd;
  p->prior_mean = p->role == USP_ROLE_GUESSING ? spec->guessing_mean : spec->ceiling_mean;
  p->prior_precision = usp_finite(sd) ? 1 / usp_square(sd) : 0;
}

/* Ties each rating item's steps to those of the last with the same codes. */
USP_COLD void usp_tie_steps(usp_structure *s, const usp_codebook *book) {
  for (size_t j = 0; j < s->bank.n_items; j++) {
    const usp_item *item = s->bank.items + j;
    for (size_t other = j; usp_is_kind(item, USP_RSM) && other-- > 0;) {
      if (s->bank.items[other].type != item->type || !usp_have_same_codes(book, j, other)) continue;
      for (size_t c = 1; c < item->n_own; c++)
        usp_tie(&s->table, usp_own_index(s->bank.items + other, c), usp_own_index(item, c));
      break;
    }
  }
}

/* A fit takes a continuous item in standard deviations about its mean: the anchor's if it has one,
   and else the data's. Items with a loading in a group take one unit, so that equal means equal. */
USP_COLD void usp_choose_units(usp_structure *s, const usp_design *d) {
  const usp_constraint *constraints = d->spec.constraints;
  double shared = 0, n_shared = 0;
  for (size_t j = 0; j < d->n_items; j++) {
    usp_item *item = s->bank.items + j;
    if (!usp_is_kind(item, USP_NORMAL)) continue;
    const double *moments = d->data->moments + 2 * j;
    const double origin = usp_origin_of(d->data, j);
    item->offset = (float)moments[0];
    item->centre = origin + (double)item->offset;
    item->unit = moments[1] > 0 ? (float)moments[1] : 1;
    if (!usp_item_is_anchored(d, j)) continue;
    const usp_ifa_parameters *p = usp_ifa_parameters_of(d->spec.anchor);
    const double intercept = p->intercepts[j * (p->codebook->max_categories - 1)];
    item->offset = (float)(intercept - origin);
    item->centre = usp_item_counts(d->data, j)[0] > 0 ? origin + (double)item->offset : intercept;
    item->unit =
        (float)sqrt(p->residual_variances[j] +
                    usp_quadratic(p->correlation, p->loadings + j * d->n_factors, d->n_factors));
  }
  for (size_t pass = 0; pass < 2; pass++)
    for (size_t c = 0; c < d->spec.n_constraints; c++) {
      if (!constraints[c].group) continue;
      usp_item *item = s->bank.items + constraints[c].row;
      if (!usp_is_kind(item, USP_NORMAL)) continue;
      if (pass == 1) item->unit = (float)exp(shared / n_shared);
      else shared += log((double)item->unit), n_shared++;
    }
}

/* What the continuous items' units take from the log-likelihood of the answers as a fit sees them.
 */
USP_COLD double usp_log_units(const usp_structure *s, const usp_data *data) {
  double sum = 0;
  for (size_t j = 0; j < s->bank.n_items && data->values; j++)
    sum += usp_item_counts(data, j)[0] * log((double)s->bank.items[j].unit);
  return sum;
}

/* Ties the loadings of each factor's items whose type shares one. */
USP_LOCAL void usp_tie_shared_loadings(usp_structure *s, const usp_design *d) {
  for (size_t k = 0; k < d->n_factors; k++)
    for (size_t j = 0, last = USP_NONE; j < d->n_items; j++) {
      if (!usp_item_type_info(usp_type_of_item(d, j))->shares_loading) continue;
      const size_t i = usp_loading_index(s->bank.items + j, k);
      if (i != USP_NONE && last != USP_NONE) usp_tie(&s->table, last, i);
      if (i != USP_NONE) last = i;
    }
}

USP_LOCAL void usp_tie_groups(usp_structure *s, const usp_ifa_spec *spec) {
  const usp_constraint *constraints = spec->constraints;
  for (size_t c = 0; c < spec->n_constraints; c++) {
    const size_t i = constraints[c].group ? usp_constrained_index(s, constraints + c) : USP_NONE;
    for (size_t earlier = c; i != USP_NONE && earlier-- > 0;) {
      if (constraints[earlier].group != constraints[c].group) continue;
      const size_t other = usp_constrained_index(s, constraints + earlier);
      if (other == USP_NONE) continue;
      usp_tie(&s->table, other, i);
      break;
    }
  }
}

/* An open end keeps the default limit, and a constraint may reach beyond that. */
USP_LOCAL void usp_apply_constraint(usp_structure *s, const usp_constraint *c) {
  const size_t i = usp_constrained_index(s, c);
  if (i == USP_NONE) return;
  const usp_parameter *p = s->table.of + i;
  const usp_item *item = i < s->bank.n_item_parameters ? usp_owner_of(s, i) : NULL;
  if (usp_finite(c->lower)) {
    const double lower =
        item ? usp_encode(item, p->role, usp_link_of(item, i), c->lower) : c->lower;
    usp_bound(&s->table, i, lower, usp_most(p->upper, lower));
  }
  if (usp_finite(c->upper)) {
    const double upper =
        item ? usp_encode(item, p->role, usp_link_of(item, i), c->upper) : c->upper;
    usp_bound(&s->table, i, usp_least(p->lower, upper), upper);
  }
}

/* Sets every bound from the design. Where `zeros` is given, its zero loadings are fixed too. */
USP_COLD void usp_set_bounds(usp_structure *s, const usp_design *d, const double *zeros) {
  for (size_t j = 0; j < d->n_items; j++) usp_bound_item(&s->table, s->bank.items + j, s->limits);
  usp_standard_constrain(&s->population, &s->table, !d->spec.orthogonal && !d->rotated);
  for (size_t c = 0; c < d->spec.n_constraints; c++)
    usp_apply_constraint(s, d->spec.constraints + c);
  for (size_t i = 0; zeros && i < s->table.n; i++)
    if (zeros[i] == 0 && usp_is_loading(&s->table, i)) usp_bound(&s->table, i, 0, 0);
  for (size_t i = 0; s->given && i < s->table.n; i++)
    if (s->given[i] != USP_NOT_GIVEN) usp_bound(&s->table, i, s->given[i], s->given[i]);
  usp_share_bounds(&s->table);
}

/* Fills in a structure that has been laid out. */
USP_LOCAL void usp_structure_open(usp_structure *s, const usp_design *d) {
  for (size_t j = 0; j < d->n_items; j++) {
    usp_item *item =
        usp_bank_open_item(&s->bank, j, usp_class_of_item(d, j), d->data->n_categories[j]);
    for (size_t k = 0; k < d->n_factors; k++)
      if (usp_q_allows(d, j, k)) item->factors[item->n_loadings++] = (uint8_t)k;
    usp_enter_item(&s->table, item, j);
  }
  if (d->data->values) usp_choose_units(s, d);
  usp_standard_enter(&s->population, &s->table);
  usp_enter_groups(s, d);
  for (size_t i = 0; i < s->table.n; i++) usp_weigh_parameter(s->table.of + i, &d->spec);
  usp_tie_shared_loadings(s, d);
  usp_tie_steps(s, &d->data->codebook);
  usp_tie_groups(s, &d->spec);
  usp_take_given(s, d);
  for (size_t i = 0; i < d->spec.n_priors; i++) usp_apply_prior(s, d->spec.priors + i);
  usp_set_bounds(s, d, NULL);
}
