/* Groups, covariates and item bias in a fit. A person of group g has the factors

     x = mean_g + B'u + L_g z,

   with u their whitened covariates (fit/covariates.h) and z standard normal. Each group has
   a frame of its own and, where items are biased, a bank of its own. So a block of
   persons from one group is an ordinary block to the kernels, but for its offset from 0.

   The parameters follow the standard population's: each group's, laid out like those; B, factor by
   factor; and for each group but the reference, the shifts of the items that may be biased. A
   reference that sets the scale uses the standard population, and leaves its own fixed. */
#pragma once
#include "../../fit/covariates.h"
#include "../items/layout.h"
#include "frame.h"

/* Limits, in the reference's standard deviations or in logits. */
#define USP_MAX_GROUP_MEAN 20
#define USP_MAX_GROUP_SD 20
#define USP_MAX_SHIFT 10

/* How Louis' identity sees L. Both give the same matrix, with different noise: the first has less
   where the answers say more about each factor than the other factors do. */
typedef enum usp_view {
  USP_VIEW_FIXED,   /* L has no rows */
  USP_VIEW_CENTRED, /* x is the missing data, and L acts on its density */
  USP_VIEW_MIXING   /* z is, and L acts on the items */
} usp_view;

typedef struct usp_group {
  usp_population population; /* only its place among the parameters */
  usp_frame frame;
  usp_bank bank;
  size_t first_shift; /* USP_NONE if it has none */
  usp_view view;      /* set before each pass of Louis' identity */
} usp_group;

typedef struct usp_groups {
  size_t n;        /* 0 if the fit has one standard population */
  size_t standard; /* the group that uses that population, or USP_NONE */
  size_t n_factors;
  size_t n_shifts; /* of one group */
  bool shifts_loadings;
  size_t first;
  size_t first_coefficient;
  size_t first_shift;
  size_t stride; /* the covariates, padded to whole vectors */
  usp_whitener whitener;
  usp_group *of;
  size_t *shift_of; /* [n_items]: an item's place among a group's shifts, or USP_NONE */
  double *answers;  /* [n][n_items]: the weight of a group's answers to an item; then likewise their
                       sum */
  float *means;     /* for the kernels: [n][n_factors] */
  float *coefficients; /* [n_factors][stride] */
  float *covariates;   /* u, [chains][stride] */
} usp_groups;

USP_LOCAL size_t usp_group_size(const usp_groups *t) { return usp_population_size(t->n_factors); }

/* An item that may be biased has a shift of eta, and then perhaps of each loading. */
USP_LOCAL size_t usp_count_shifts(const usp_groups *t, size_t n_loadings) {
  return 1 + (t->shifts_loadings ? n_loadings : 0);
}

USP_LOCAL size_t usp_coefficient_index(const usp_groups *t, size_t c, size_t k) {
  return t->first_coefficient + k * t->whitener.n + c;
}

/* Where the shifts of item j start for a group, or USP_NONE. */
static inline size_t usp_shift_index(const usp_groups *t, const usp_group *s, size_t j) {
  if (s->first_shift == USP_NONE || t->shift_of[j] == USP_NONE) return USP_NONE;
  return s->first_shift + t->shift_of[j];
}

/* The group's own parameters, whether it uses them or not. */
USP_LOCAL usp_population usp_own_population(const usp_groups *t, size_t g) {
  const usp_population p = {t->n_factors, t->first + g * usp_group_size(t), NULL, NULL, NULL};
  return p;
}

USP_COLD void usp_own_bank_layout(usp_group *s, const usp_groups *t, size_t g, usp_arena *arena) {
  const size_t reference = t->whitener.data->background.reference;
  s->first_shift = USP_NONE;
  if (g != t->standard) {
    s->population = usp_own_population(t, g);
    usp_frame_layout(&s->frame, arena, 0);
  }
  if (g == reference || t->n_shifts == 0) return;
  s->first_shift = t->first_shift + (g - (g > reference)) * t->n_shifts;
  usp_bank_layout(&s->bank, arena);
}

/* Each group starts as a copy of `standard`. */
USP_COLD void usp_groups_layout(usp_groups *t, usp_arena *arena, const usp_group *standard,
                                size_t n_chains) {
  t->of = USP_RESERVE(arena, usp_group, t->n);
  for (size_t g = 0; g < t->n; g++) {
    usp_group measured = *standard, *s = t->of ? t->of + g : &measured;
    *s = *standard;
    usp_own_bank_layout(s, t, g, arena);
  }
  usp_whitener_layout(&t->whitener, arena);
  t->shift_of = USP_RESERVE(arena, size_t, standard->bank.n_items);
  t->answers = USP_KEEP(arena, double, usp_times(2 * t->n, standard->bank.n_items));
  t->means = USP_KEEP(arena, float, t->n * t->n_factors);
  t->coefficients = USP_KEEP(arena, float, t->n_factors * t->stride);
  t->covariates = USP_KEEP_RESERVED(arena, float, usp_times(n_chains, t->stride));
}

/* An item's i-th loading and its table, with the shifts that start at `shift`, or USP_NONE. */
USP_LOCAL double usp_shifted_loading(const usp_groups *t, const usp_item *item, const double *beta,
                                     size_t shift, size_t i) {
  return beta[item->first + i] +
         (shift != USP_NONE && t->shifts_loadings ? beta[shift + 1 + i] : 0);
}

USP_LOCAL void usp_tabulate_shifted(const usp_item *item, const double *beta, size_t shift,
                                    float *table) {
  double own[USP_MAX_OWN];
  usp_copy(own, beta + usp_own_index(item, 0), item->n_own);
  for (size_t c = 0; c + 1 < item->n_categories && shift != USP_NONE; c++)
    own[c] = usp_shifted_intercept(item, c, own[c], beta[shift]);
  item->type->tabulate(own, item->n_categories, table);
}

/* Gives a group's bank its items, with their shifts. */
USP_LOCAL void usp_load_shifted_items(const usp_groups *t, const usp_group *s, const double *beta) {
  for (size_t j = 0; j < s->bank.n_items; j++) {
    const usp_item *item = s->bank.items + j;
    const size_t shift = usp_shift_index(t, s, j);
    if (!item->type) continue;
    for (size_t i = 0; i < item->n_loadings; i++)
      item->loadings[i] = (float)usp_shifted_loading(t, item, beta, shift, i);
    usp_tabulate_shifted(item, beta, shift, item->table);
  }
}

/* Gives the kernels beta. The standard population's frame is loaded apart. */
USP_LOCAL void usp_load_groups(const usp_groups *t, const double *beta, bool reorder) {
  const size_t n = t->n_factors;
  for (size_t g = 0; g < t->n; g++) {
    usp_group *s = t->of + g;
    if (g != t->standard) usp_frame_load(&s->frame, &s->population, beta, reorder);
    if (s->first_shift != USP_NONE) usp_load_shifted_items(t, s, beta);
    for (size_t k = 0; k < n; k++)
      t->means[g * n + k] = (float)beta[usp_mean_index(&s->population, k)];
  }
  for (size_t k = 0; k < n; k++)
    for (size_t c = 0; c < t->whitener.n; c++)
      t->coefficients[k * t->stride + c] = (float)beta[usp_coefficient_index(t, c, k)];
}

/* The parameter in whose place L's entry (p, q) stands. */
USP_LOCAL size_t usp_group_root(const usp_group *s, size_t p, size_t q) {
  return s->population.first + usp_root_offset(&s->frame, p, q);
}

/* Whether the covariance that a group has of its own, as last loaded, is on the edge. */
USP_LOCAL bool usp_group_is_degenerate(const usp_groups *t, size_t g) {
  for (size_t p = 0; p < t->n_factors && g != t->standard; p++)
    if (usp_pivot_is_least(&t->of[g].frame, p)) return true;
  return false;
}

/* Whether parameter i has a row of its own, and is not one of a covariance, whose rows are L's. */
USP_LOCAL bool usp_moves_itself(const usp_table *table, size_t i) {
  const usp_role role = table->of[i].role;
  return role != USP_ROLE_MEAN && role != USP_ROLE_VARIANCE && role != USP_ROLE_CORRELATION &&
         role != USP_ROLE_GROUP_COVARIANCE;
}

/* Sets every group's mean to 0 and its covariance to the standard population's, within bounds; and
   the coefficients and shifts to 0. */
USP_COLD void usp_centre_groups(const usp_groups *t, const usp_population *standard,
                                const usp_table *table, double *beta) {
  for (size_t i = t->first; i < table->n && t->n; i++) {
    const usp_parameter *p = table->of + i;
    const size_t k = p->column / t->n_factors, l = p->column % t->n_factors;
    const bool shared = p->role == USP_ROLE_GROUP_COVARIANCE;
    beta[i] = usp_within_bounds(table, i, shared ? beta[usp_covariance_index(standard, k, l)] : 0);
  }
}
