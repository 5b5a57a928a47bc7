/* An item's place in a fit's vector of parameters: its loadings, its intercepts, and then any extra
   parameters of its type. Outside this folder, that order is known only through the table. */
#pragma once
#include "bank.h"

/* A parameter within this share of a default limit counts as held there. */
#define USP_AT_LIMIT 0.999

/* How far a loading may run before it is held. */
typedef struct usp_item_limits {
  double max_loading; /* for a logistic item */
  bool by_length;     /* of all its loadings, which no rotation changes */
} usp_item_limits;

/* Where the item's own parameter c is. */
static inline size_t usp_own_index(const usp_item *item, size_t c) {
  return item->first + item->n_loadings + c;
}

static inline size_t usp_item_end(const usp_item *item) {
  return item->first + usp_item_size(item);
}

/* The description of own parameter c, or NULL if it is an intercept. */
USP_LOCAL const usp_extra *usp_extra_at(const usp_item *item, size_t c) {
  if (c + 1 < item->n_categories) return NULL;
  return item->type->extras + usp_min(c + 1 - item->n_categories, item->type->n_extra - 1);
}

/* Its column, as usp_role has it. */
USP_LOCAL size_t usp_own_column(const usp_item *item, size_t c) {
  if (c + 1 < item->n_categories) return c;
  return item->type->kind == USP_NOMINAL ? c + 1 - item->n_categories : 0;
}

static inline bool usp_is_kind(const usp_item *item, usp_item_type kind) {
  return item->type && item->type->kind == kind;
}

/* Where the item's loading on factor k is, or USP_NONE. */
USP_LOCAL size_t usp_loading_index(const usp_item *item, size_t k) {
  for (size_t i = 0; i < item->n_loadings; i++)
    if (item->factors[i] == k) return item->first + i;
  return USP_NONE;
}

/* How many times intercept c's category sees eta; for a nominal item, about. */
USP_LOCAL double usp_steps_to(const usp_item *item, size_t c) {
  return item->type->adjacent ? (double)(c + 1) : 1;
}

/* How far intercept c moves to stand in for a rise of eta by 1, at the parameters last loaded. */
USP_LOCAL double usp_eta_multiple(const usp_item *item, size_t c) {
  if (item->type->kind == USP_RSM) return c == 0;
  if (item->type->kind != USP_NOMINAL) return usp_steps_to(item, c);
  return (double)item->table[2 * (item->n_categories + 1) + c + 2];
}

/* The same for the intercept as it is reported. */
USP_LOCAL double usp_reported_multiple(const usp_item *item, size_t c) {
  return item->type->kind == USP_RSM ? usp_steps_to(item, c) : usp_eta_multiple(item, c);
}

/* The standard deviation of the latent response's error, at the parameters last loaded. */
USP_LOCAL double usp_error_scale(const usp_item *item) {
  if (!item->type) return 1;
  return item->type->continuous ? 1 / (double)item->table[1] : item->type->scale;
}

/* What `evaluate` leaves out of an answer's log density: that at its mean. */
USP_LOCAL double usp_log_top(const usp_item *item) {
  return usp_is_kind(item, USP_NORMAL) ? -log(usp_error_scale(item) * sqrt(2 * USP_PI)) : 0;
}

/* How sharply the item bends a posterior away from the normal, for a loading of 1. */
USP_LOCAL double usp_sharpness(const usp_item *item) {
  return sqrt(4 * item->type->peak * usp_steps_to(item, item->n_categories - 2));
}

/* Whether a loading of one item means what the other's does. */
USP_LOCAL bool usp_share_a_scale(const usp_item *a, const usp_item *b) {
  return a->type->continuous == b->type->continuous;
}

/* Whether its answers are categories in an order, which has ends and places where one gives way. */
USP_LOCAL bool usp_is_ordinal(const usp_item *item) {
  return item->type->ordered || (item->type->adjacent && !item->type->n_extra);
}

/* About the most information about eta that one answer to the item holds. */
USP_LOCAL double usp_peak_information(const usp_item *item) {
  if (item->type->continuous) return 1 / usp_square(usp_error_scale(item));
  return item->type->peak * usp_steps_to(item, item->n_categories - 2);
}

/* Whether an answer is the highest that there can be, or else the lowest. */
USP_LOCAL bool usp_is_end(const usp_item *item, size_t answer, bool highest) {
  return !item->type->continuous && answer == (highest ? item->n_categories : 1);
}

USP_LOCAL double usp_loading_limit(const usp_item *item, usp_item_limits limits) {
  return limits.max_loading * item->type->scale / USP_LOGISTIC_SCALE;
}

USP_LOCAL double usp_intercept_limit(const usp_item *item, size_t c) {
  return USP_MAX_INTERCEPT * usp_steps_to(item, c);
}

/* Enters item j's parameters in the table. */
USP_LOCAL void usp_enter_item(usp_table *table, const usp_item *item, size_t j) {
  for (size_t i = 0; i < item->n_loadings; i++)
    usp_enter(table, item->first + i, USP_ROLE_LOADING, j, item->factors[i]);
  for (size_t c = 0; c < item->n_own; c++) {
    const usp_extra *extra = usp_extra_at(item, c);
    usp_enter(table, usp_own_index(item, c), extra ? extra->role : USP_ROLE_INTERCEPT, j,
              usp_own_column(item, c));
  }
}

/* A nominal item's slopes and loadings trade one factor. So one slope is pinned at the number of
   the last category, and the others stay within so many times that. */
#define USP_SLOPE_REACH 4

USP_LOCAL void usp_bound_slopes(usp_table *table, const usp_item *item, size_t pinned) {
  const double top = (double)item->n_categories - 1;
  for (size_t i = usp_own_index(item, item->n_categories - 1); i < usp_item_end(item); i++)
    usp_bound(table, i, i == pinned ? top : -USP_SLOPE_REACH * top,
              i == pinned ? top : USP_SLOPE_REACH * top);
}

/* Gives them their default bounds. */
USP_LOCAL void usp_bound_item(usp_table *table, const usp_item *item, usp_item_limits limits) {
  for (size_t i = 0; i < item->n_loadings; i++)
    usp_bound(table, item->first + i, -usp_loading_limit(item, limits),
              usp_loading_limit(item, limits));
  for (size_t c = 0; c < item->n_own; c++) {
    const usp_extra *extra = usp_extra_at(item, c);
    if (extra) usp_bound(table, usp_own_index(item, c), extra->lower, extra->upper);
    else
      usp_bound(table, usp_own_index(item, c), -usp_intercept_limit(item, c),
                usp_intercept_limit(item, c));
  }
  if (usp_is_kind(item, USP_NOMINAL)) usp_bound_slopes(table, item, usp_item_end(item) - 1);
}

/* The link between the item's parameter i and its reported value; NULL if they are the same. */
USP_LOCAL const usp_extra *usp_link_of(const usp_item *item, size_t i) {
  return i < usp_own_index(item, 0) ? NULL : usp_extra_at(item, i - usp_own_index(item, 0));
}

/* What a parameter with the role is multiplied by when it is reported, after any link. */
USP_LOCAL double usp_unit_for(const usp_item *item, usp_role role) {
  return role == USP_ROLE_RESIDUAL ? usp_square((double)item->unit) : (double)item->unit;
}

/* From a reported number to a fit's scale, through the link unless that is NULL. */
USP_LOCAL double usp_encode(const usp_item *item, usp_role role, const usp_extra *link,
                            double value) {
  value = (value - (role == USP_ROLE_INTERCEPT ? item->centre : 0)) / usp_unit_for(item, role);
  return link ? link->encode(usp_clamp(value, link->least, link->most)) : value;
}

/* Whether parameter i is a rating item's step, d_c - c d_1. */
USP_LOCAL bool usp_is_step(const usp_item *item, size_t i) {
  return usp_is_kind(item, USP_RSM) && i > usp_own_index(item, 0);
}

/* The item's parameter i as it is reported. */
USP_LOCAL double usp_decode(const usp_item *item, usp_role role, const double *beta, size_t i) {
  const usp_extra *link = usp_link_of(item, i);
  const size_t first = usp_own_index(item, 0);
  if (usp_is_step(item, i)) return beta[i] + usp_steps_to(item, i - first) * beta[first];
  const double value = usp_unit_for(item, role) * (link ? link->decode(beta[i]) : beta[i]);
  return role == USP_ROLE_INTERCEPT && item->type->continuous ? item->centre + value : value;
}

/* The loadings as a full matrix, [n_items][n_factors]. */
USP_LOCAL void usp_get_loadings(const usp_bank *bank, const double *beta, double *matrix) {
  usp_zero(matrix, bank->n_items * bank->n_factors);
  for (size_t j = 0; j < bank->n_items; j++) {
    const usp_item *item = bank->items + j;
    for (size_t i = 0; i < item->n_loadings; i++)
      matrix[j * bank->n_factors + item->factors[i]] = beta[item->first + i];
  }
}

USP_LOCAL void usp_put_loadings(const usp_bank *bank, double *beta, const double *matrix) {
  for (size_t j = 0; j < bank->n_items; j++) {
    const usp_item *item = bank->items + j;
    for (size_t i = 0; i < item->n_loadings; i++)
      beta[item->first + i] = matrix[j * bank->n_factors + item->factors[i]];
  }
}

/* Gives the kernels the loadings alone. */
USP_LOCAL void usp_load_loadings(usp_bank *bank, const double *beta) {
  for (size_t j = 0; j < bank->n_items; j++) {
    usp_item *item = bank->items + j;
    for (size_t i = 0; i < item->n_loadings; i++) item->loadings[i] = (float)beta[item->first + i];
  }
}

/* Gives them all of the items' parameters. */
USP_LOCAL void usp_load_items(usp_bank *bank, const double *beta) {
  usp_load_loadings(bank, beta);
  for (size_t j = 0; j < bank->n_items; j++) {
    usp_item *item = bank->items + j;
    if (item->type)
      item->type->tabulate(beta + usp_own_index(item, 0), item->n_categories, item->table);
  }
}

/* Moves the intercepts as a rise of eta by `shift` would move the item. */
USP_LOCAL void usp_shift_item(const usp_item *item, double *beta, double shift) {
  for (size_t c = 0; c + 1 < item->n_categories; c++)
    beta[usp_own_index(item, c)] += shift * usp_eta_multiple(item, c);
}

/* Intercept c after such a move, for a model to hold. Near its limit it is squeezed to stay within,
   and in order. */
USP_LOCAL double usp_shifted_intercept(const usp_item *item, size_t c, double d, double shift) {
  const double moved = d + shift * usp_eta_multiple(item, c);
  const double excess = fabs(moved) - (usp_intercept_limit(item, c) - 1);
  return shift == 0 || excess <= 0 || item->type->continuous
             ? moved
             : moved - copysign(excess * excess / (1 + excess), moved);
}

/* With one factor, where category c + 1 takes over: b = (before - d_c) / a, where `before` is
   d_(c-1) for adjacent categories and else 0. The terms give its derivatives, for the delta method.
 */
typedef struct usp_difficulty {
  double value;
  size_t n_terms; /* 0 if the item has no loading, or no order among its answers */
  size_t parameters[4];
  double slopes[4];
} usp_difficulty;

USP_LOCAL usp_difficulty usp_difficulty_of(const usp_item *item, const double *beta, size_t c) {
  const size_t i = usp_own_index(item, c);
  const double a = item->n_loadings ? beta[item->first] : 0;
  usp_difficulty b = {0, 0, {item->first, i, i - 1, i - c}, {0, 0, 0, 0}};
  if (fabs(a) <= 1e-100 || !usp_is_ordinal(item)) return b;
  b.n_terms = item->type->adjacent && c > 0 ? 3 + usp_is_step(item, i) : 2;
  b.slopes[1] = b.slopes[3] = -1 / a;
  b.slopes[2] = b.n_terms == 4 && c == 1 ? 0 : 1 / a;
  for (size_t t = 1; t < b.n_terms; t++) b.value += b.slopes[t] * beta[b.parameters[t]];
  b.slopes[0] = -b.value / a;
  return b;
}

/* The mean category or value, from what `respond` gives. */
USP_LOCAL double usp_mean_answer(const usp_item *item, const double *chances) {
  double mean = 0;
  if (item->type->continuous) return chances[0];
  for (size_t c = 1; c < item->n_categories; c++) mean += (double)c * chances[c];
  return mean;
}
