/* Principal components of the standardised answers, by power iteration, without ever forming the
   items' correlation matrix. With a Q matrix each factor gets the first component of its own items,
   which finds the reverse-keyed ones. No seed is involved. */
#pragma once
#include "../design/design.h"
#include "../design/structure.h"
#include "../kernels/passes.h"
#include "../rotation/rotation.h"

/* Several components at once converge more slowly than each alone. */
#define USP_EXPLORATORY_POWERS 24
#define USP_CONFIRMATORY_POWERS 8

/* Taking most of the diagonal off speeds the iteration up, but leaves small components negative. */
#define USP_EXPLORATORY_SHIFT 0.3
#define USP_CONFIRMATORY_SHIFT 0.7

/* What sets the groups apart counts so many more times. Under a factor model it is the factors, and
   the likelihood gains more from explaining it than from as much variance within them. */
#define USP_GROUP_MEANS_WEIGHT 3

typedef struct usp_components {
  const usp_chains *chains;
  const usp_fit_kernels *kernels;
  size_t *n_powers; /* so far */
  double *centres;  /* [n_items]: the answers' means */
  double *spreads;  /* and standard deviations */
  double *weights;  /* after a pass: W, [n_items][n_factors] */
  double *products; /* and each item's covariance with the components, among those who answered */
} usp_components;

USP_COLD void usp_components_layout(usp_components *c, usp_arena *arena, const usp_bank *bank) {
  c->n_powers = USP_KEEP(arena, size_t, 1);
  c->centres = USP_KEEP(arena, double, bank->n_items);
  c->spreads = USP_KEEP(arena, double, bank->n_items);
  c->weights = USP_RESERVE(arena, double, bank->n_items * bank->n_factors);
  c->products = USP_RESERVE(arena, double, bank->n_items * bank->n_factors);
}

/* Sets each item's centre and spread, and puts the first weights in beta's loadings. */
USP_LOCAL void usp_components_begin(usp_components *c, const usp_design *d, const usp_bank *bank,
                                    double *beta) {
  const size_t n = d->n_factors;
  usp_rng rng = usp_seed(1);
  for (size_t j = 0; j < d->n_items; j++) {
    double room[USP_ANSWERS], first = 0, second = 0;
    const double *counts = usp_padded_counts(d->data, j, room);
    for (size_t y = 1; y <= d->data->n_categories[j]; y++)
      first += counts[y] / counts[0] * (double)y;
    for (size_t y = 1; y <= d->data->n_categories[j]; y++)
      second += counts[y] / counts[0] * usp_square((double)y - first);
    c->centres[j] = first;
    c->spreads[j] = sqrt(usp_most(second, 1e-12));
    if (usp_is_continuous(&d->data->codebook, j)) {
      c->centres[j] = d->data->moments[2 * j];
      c->spreads[j] = usp_most(d->data->moments[2 * j + 1], 1e-14 + 1e-7 * fabs(c->centres[j]));
    }
    for (size_t k = 0; k < n; k++) /* mostly positive, as first components are */
      c->weights[j * n + k] = usp_q_allows(d, j, k) && usp_count_chosen(d->data, j) >= 2
                                  ? 4 * usp_uniform(&rng) - 1.5
                                  : 0;
  }
  usp_normalise_columns(c->weights, d->n_items, n, d->exploratory);
  usp_put_loadings(bank, beta, c->weights);
}

USP_LOCAL void usp_power_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_components *c = (const usp_components *)context;
  c->kernels->project(c->chains, c->centres, c->spreads, unit, sums, scratch);
}

USP_LOCAL void usp_read_power(usp_components *c, const usp_design *d, const usp_bank *bank,
                              const double *beta, const double *sums) {
  usp_get_loadings(bank, beta, c->weights);
  usp_get_loadings(bank, sums, c->products);
  for (size_t j = 0; j < d->n_items; j++)
    if (bank->items[j].type)
      usp_scale(c->products + j * d->n_factors,
                1 / usp_most(usp_item_counts(d->data, j)[0], USP_LEAST_SHARE), d->n_factors);
}

/* Group g's mean answer to item j, standardised. */
USP_LOCAL double usp_group_mean(const usp_components *c, const usp_design *d, const usp_groups *t,
                                size_t g, size_t j) {
  const double count = t->answers[g * d->n_items + j],
               sum = t->answers[(t->n + g) * d->n_items + j];
  return count > 0 ? (sum / count - c->centres[j]) / c->spreads[j] : 0;
}

/* Adds the products of the groups' own mean answers. */
USP_COLD void usp_add_group_means(usp_components *c, const usp_design *d, const usp_groups *t) {
  const size_t n = d->n_factors;
  for (size_t g = 0; g < t->n && t->n > 1; g++) {
    const double weight = USP_GROUP_MEANS_WEIGHT * usp_group_weight(d->data, g) / d->data->weight;
    double scores[USP_MAX_FACTORS] = {0};
    for (size_t j = 0; j < d->n_items; j++)
      usp_add_scaled(scores, usp_group_mean(c, d, t, g, j), c->weights + j * n, n);
    for (size_t j = 0; j < d->n_items; j++)
      for (size_t k = 0; k < n && usp_count_chosen(d->data, j) >= 2; k++)
        if (usp_q_allows(d, j, k))
          c->products[j * n + k] += weight * usp_group_mean(c, d, t, g, j) * scores[k];
  }
}

/* Works on the iteration, whose weights are beta's loadings, and says whether it has ended. The
   sweep's total then holds the components' own products in the place of the covariance. */
USP_LOCAL bool usp_find_components(usp_components *c, const usp_design *d, usp_structure *s,
                                   usp_sweep *sweep, double *beta, size_t *budget) {
  const size_t n_powers = d->exploratory ? USP_EXPLORATORY_POWERS : USP_CONFIRMATORY_POWERS;
  const double shift = d->exploratory ? USP_EXPLORATORY_SHIFT : USP_CONFIRMATORY_SHIFT;
  const size_t cost = usp_chain_unit_answers(c->chains) / (d->data->sparse ? 1 : 3);
  const usp_pass pass =
      usp_pass_of(usp_power_unit, c, usp_chain_units(c->chains), cost, s->table.n);
  for (;;) {
    if (*sweep->next == 0) usp_load_loadings(&s->bank, beta);
    if (!usp_sweep_run(sweep, &pass, budget)) return false;
    usp_read_power(c, d, &s->bank, beta, sweep->total);
    if (++*c->n_powers == n_powers) return true;
    usp_add_group_means(c, d, &s->groups);
    usp_add_scaled(c->products, -shift, c->weights, d->n_items * d->n_factors);
    usp_normalise_columns(c->products, d->n_items, d->n_factors, d->exploratory);
    usp_put_loadings(&s->bank, beta, c->products);
  }
}
