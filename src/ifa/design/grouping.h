/* From a design to its groups: their checks, sizes and parameters; and the one-off passes that find
   which of those the data can determine. */
#pragma once
#include "../kernels/chains.h"
#include "design.h"
#include "structure.h"

USP_COLD usp_status usp_check_groups(const usp_design *d, usp_error *error) {
  const usp_ifa_spec *s = &d->spec;
  USP_REQUIRE(!s->free_population || d->has_anchor, error, USP_ERROR_ARGUMENT,
              "spec.free_population needs an anchor, which sets the scale");
  USP_REQUIRE(!usp_asks_for_bias(s) || d->data->groups, error, USP_ERROR_ARGUMENT,
              "item bias needs two groups or more");
  USP_REQUIRE(!s->bias_in_loadings || usp_asks_for_bias(s), error, USP_ERROR_ARGUMENT,
              "spec.bias_in_loadings needs spec.biased or spec.find_bias");
  USP_REQUIRE(!s->find_bias || !s->biased, error, USP_ERROR_ARGUMENT,
              "spec.find_bias does not go with spec.biased");
  USP_REQUIRE(!s->find_bias || (!d->rotated && !usp_is_penalised(s)), error, USP_ERROR_MODEL,
              "the search for bias needs one factor or a Q matrix, and no penalty");
  USP_REQUIRE(!d->grouped || (!s->choose_l1 && (!s->shrink || (d->has_anchor && !s->find_bias))),
              error, USP_ERROR_MODEL,
              "groups, covariates and a free population do not go with a chosen penalty; "
              "spec.shrink then needs an anchor, and no search for bias");
  USP_REQUIRE(!d->grouped || (d->may_hand_over && s->estep != USP_ESTEP_GIBBS), error,
              USP_ERROR_MODEL,
              "groups, covariates and a free population do not go with the paper's methods or "
              "sampler");
  USP_REQUIRE(d->has_anchor || usp_group_weight(d->data, d->data->background.reference) > 0, error,
              USP_ERROR_DATA, "nobody in the reference group has answered any item");
  for (size_t k = 0; k < d->n_factors && s->biased; k++) {
    bool linked = false;
    usp_label label;
    for (size_t j = 0; j < d->n_items; j++)
      linked = linked || (!s->biased[j] && usp_q_allows(d, j, k));
    USP_REQUIRE(linked, error, USP_ERROR_MODEL,
                "every item of factor %s may be biased, so none is left to link the groups",
                usp_factor_label(d, &label, k));
  }
  return USP_OK;
}

/* Adds the groups to a structure whose other sizes are set. */
USP_COLD void usp_groups_plan(usp_structure *s, const usp_design *d) {
  usp_groups *t = &s->groups;
  const usp_background *b = &d->data->background;
  if (!d->grouped) return;
  t->n = b->n_groups;
  t->standard = d->has_anchor ? USP_NONE : b->reference;
  t->n_factors = d->n_factors;
  t->shifts_loadings = d->spec.bias_in_loadings;
  for (size_t j = 0; j < d->n_items; j++)
    if (usp_may_be_biased(d, j)) t->n_shifts += usp_count_shifts(t, usp_planned_loadings(d, j));
  t->whitener.data = d->data;
  t->whitener.n = b->n_covariates;
  t->stride = usp_round_up(b->n_covariates, USP_MAX_LANES);
  t->first = s->table.n;
  t->first_coefficient = t->first + t->n * usp_group_size(t);
  t->first_shift = t->first_coefficient + b->n_covariates * d->n_factors;
  s->table.n = usp_plus(t->first_shift, usp_times(t->n - 1, t->n_shifts));
  s->bank.n_groups_parameters = s->table.n - t->first;
}

USP_COLD void usp_enter_group(usp_structure *s, size_t g) {
  const usp_population own = usp_own_population(&s->groups, g);
  const usp_group *own_group = s->groups.of + g;
  const size_t n = own.n_factors;
  for (size_t k = 0; k < n; k++) {
    own_group->frame.order[k] = (uint8_t)k;
    usp_enter(&s->table, usp_mean_index(&own, k), USP_ROLE_GROUP_MEAN, g, k);
    for (size_t l = 0; l <= k; l++)
      usp_enter(&s->table, usp_covariance_index(&own, k, l), USP_ROLE_GROUP_COVARIANCE, g,
                k * n + l);
  }
  for (size_t j = 0; j < s->bank.n_items && own_group->first_shift != USP_NONE; j++) {
    const usp_item *shared = s->bank.items + j;
    usp_bank bank = own_group->bank;
    usp_item *item = usp_bank_open_item(&bank, j, shared->type, shared->n_categories);
    item->centre = shared->centre;
    item->offset = shared->offset;
    item->unit = shared->unit;
    const size_t first = usp_shift_index(&s->groups, own_group, j);
    memcpy(item->factors, shared->factors, item->n_loadings = shared->n_loadings);
    for (size_t i = 0; first != USP_NONE && i < usp_count_shifts(&s->groups, item->n_loadings); i++)
      usp_enter(&s->table, first + i, USP_ROLE_BIAS, g, j);
  }
}

/* Enters the groups' parameters, all of them fixed until usp_bound_groups. */
USP_COLD void usp_enter_groups(usp_structure *s, const usp_design *d) {
  const usp_groups *t = &s->groups;
  for (size_t j = 0, n = 0; j < d->n_items && t->n; j++) {
    t->shift_of[j] = usp_may_be_biased(d, j) ? n : USP_NONE;
    if (usp_may_be_biased(d, j)) n += usp_count_shifts(t, s->bank.items[j].n_loadings);
  }
  for (size_t g = 0; g < t->n; g++) usp_enter_group(s, g);
  for (size_t c = 0; c < t->whitener.n; c++)
    for (size_t k = 0; k < t->n_factors; k++)
      usp_enter(&s->table, usp_coefficient_index(t, c, k), USP_ROLE_COEFFICIENT, c, k);
}

USP_LOCAL bool usp_group_saw(const usp_structure *s, size_t g, size_t j) {
  return s->bank.items[j].type && s->groups.answers[g * s->bank.n_items + j] > 0;
}

/* Whether the group has answered an item of the factor. */
USP_COLD bool usp_group_measures(const usp_structure *s, size_t g, size_t k) {
  for (size_t j = 0; j < s->bank.n_items; j++)
    if (usp_group_saw(s, g, j) && usp_loading_index(s->bank.items + j, k) != USP_NONE) return true;
  return false;
}

/* A factor that the group does not measure stays standard, and apart from the others. */
USP_COLD void usp_bound_group(usp_structure *s, const usp_design *d, size_t g) {
  const usp_population own = usp_own_population(&s->groups, g);
  const double widest = usp_square(USP_MAX_GROUP_SD);
  bool measured[USP_MAX_FACTORS];
  for (size_t k = 0; k < own.n_factors; k++) {
    measured[k] = g != s->groups.standard && usp_group_measures(s, g, k);
    const double reach = measured[k] ? USP_MAX_GROUP_MEAN : 0;
    usp_bound(&s->table, usp_mean_index(&own, k), 0 - reach, reach);
    usp_bound(&s->table, usp_covariance_index(&own, k, k), !measured[k],
              measured[k] ? HUGE_VAL : 1);
    for (size_t l = 0; l < k; l++) {
      const double most = measured[k] && measured[l] && !d->spec.orthogonal ? 4 * widest : 0;
      usp_bound(&s->table, usp_covariance_index(&own, k, l), 0 - most, most);
    }
  }
}

/* The group whose answers set an item's own parameters: the reference, or else the first that saw
   it. An anchor's are set already. */
USP_LOCAL size_t usp_baseline_of(const usp_structure *s, const usp_design *d, size_t j) {
  size_t g = d->data->background.reference;
  if (usp_item_is_anchored(d, j) || usp_group_saw(s, g, j)) return g;
  for (g = 0; g + 1 < s->groups.n && !usp_group_saw(s, g, j);) g++;
  return g;
}

/* Frees what the data can determine, once the passes below have ended. */
USP_COLD void usp_bound_groups(usp_structure *s, const usp_design *d) {
  const usp_groups *t = &s->groups;
  for (size_t g = 0; g < t->n; g++) usp_bound_group(s, d, g);
  for (size_t i = t->first_coefficient; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    double reach = USP_MAX_SHIFT;
    if (p->role == USP_ROLE_COEFFICIENT)
      reach = usp_is_aliased(&t->whitener, p->owner) ? 0 : USP_MAX_GROUP_MEAN;
    else if (!usp_group_saw(s, p->owner, p->column) || usp_baseline_of(s, d, p->column) == p->owner)
      reach = 0;
    usp_bound(&s->table, i, 0 - reach, reach);
  }
}

typedef struct usp_census {
  const usp_groups *groups;
  const usp_chains *chains;
} usp_census;

/* Counts and sums each group's answers, and gives the chains their covariates. */
USP_LOCAL void usp_census_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_groups *t = ((const usp_census *)context)->groups;
  const usp_chains *c = ((const usp_census *)context)->chains;
  double *u = (double *)scratch;
  for (size_t chain = unit * c->unit_size; chain < usp_chain_unit_end(c, unit); chain++) {
    const uint32_t pattern = c->patterns[chain];
    const size_t n_known = pattern == USP_NO_PATTERN ? 0 : t->whitener.n;
    if (n_known) usp_whiten_pattern(&t->whitener, pattern, u);
    for (size_t i = 0; i < t->stride; i++)
      t->covariates[chain * t->stride + i] = i < n_known ? (float)u[i] : 0;
    if (pattern == USP_NO_PATTERN) continue;
    const usp_row row = usp_pattern_row(c->data, pattern);
    double *answers = sums + usp_chain_group(c, chain) * c->bank->n_items;
    for (size_t i = 0; i < row.n; i++) {
      const size_t j = usp_row_item(row, i), answer = usp_row_answer(row, i);
      if (!answer) continue;
      const bool continuous = row.values && usp_is_continuous(&c->data->codebook, j);
      answers[j] += (double)c->weights[chain];
      answers[t->n * c->bank->n_items + j] +=
          (double)c->weights[chain] * (continuous ? (double)row.values[i] : (double)answer);
    }
  }
}

USP_LOCAL size_t usp_census_sums(const usp_structure *s) {
  return usp_max(usp_whitener_sums(&s->groups.whitener),
                 usp_times(2 * s->groups.n, s->bank.n_items));
}

/* Works on the one-off passes, and says whether they have ended. */
USP_COLD bool usp_take_census(usp_structure *s, const usp_design *d, const usp_chains *chains,
                              usp_sweep *sweep, size_t *budget) {
  usp_groups *t = &s->groups;
  usp_census job = {t, chains};
  const size_t each = 2 * usp_mean_answers(d->data) + t->stride * (1 + t->stride / 12);
  const usp_pass pass = usp_pass_of(usp_census_unit, &job, usp_chain_units(chains),
                                    chains->unit_size * each, 2 * t->n * d->n_items);
  if (!usp_find_whitening(&t->whitener, sweep, budget) || !usp_sweep_run(sweep, &pass, budget))
    return false;
  usp_copy(t->answers, sweep->total, pass.n_sums);
  usp_bound_groups(s, d);
  return true;
}
