/* The model being fitted: its items, its population, and the table of their parameters. A fit's
   vector holds each item's parameters in turn, then the standard population's, and then any
   groups'. */
#pragma once
#include "../items/feasible.h"
#include "../population/groups.h"
#include "../population/standard.h"

typedef struct usp_structure {
  usp_bank bank;
  usp_item_limits limits;
  usp_population population;
  usp_groups groups;
  usp_table table;
  bool has_given;
  double *given; /* [table.n]: values that are held whatever else is asked; or NULL */
} usp_structure;

USP_COLD void usp_structure_layout(usp_structure *s, usp_arena *arena) {
  usp_bank_layout(&s->bank, arena);
  usp_population_layout(&s->population, arena);
  usp_table_layout(&s->table, arena);
  s->given = s->has_given ? USP_RESERVE(arena, double, s->table.n) : NULL;
}

/* The item that parameter i belongs to. */
static inline const usp_item *usp_owner_of(const usp_structure *s, size_t i) {
  USP_INVARIANT(i < s->bank.n_item_parameters);
  return s->bank.items + s->table.of[i].owner;
}

/* Whether parameter i is a shift of eta, and not of a loading. */
USP_LOCAL bool usp_shifts_eta(const usp_structure *s, size_t i) {
  const usp_parameter *p = s->table.of + i;
  return p->role == USP_ROLE_BIAS &&
         i == usp_shift_index(&s->groups, s->groups.of + p->owner, p->column);
}

/* Gives the kernels all the parameters. */
USP_LOCAL void usp_load(usp_structure *s, const double *beta) {
  usp_population *p = &s->population;
  usp_load_items(&s->bank, beta);
  usp_get_covariance(p, beta, p->correlation);
  usp_bank_set_prior(&s->bank, p->correlation, p->root);
}

USP_LOCAL void usp_repair_population(usp_structure *s, double *beta, double margin) {
  usp_standard_repair(&s->population, &s->table, beta, margin);
}

/* Makes beta feasible, with thresholds at least `gap` apart. */
USP_LOCAL void usp_repair(usp_structure *s, double *beta, double gap) {
  usp_repair_items(&s->bank, &s->table, s->limits, beta, gap);
  usp_repair_population(s, beta, USP_MIN_EIGENVALUE);
}

/* Which factors have no loading but zeros. */
USP_LOCAL void usp_find_empty_factors(const usp_structure *s, const double *beta, bool *empty) {
  for (size_t k = 0; k < s->bank.n_factors; k++) empty[k] = true;
  for (size_t i = 0; i < s->bank.n_item_parameters; i++)
    if (usp_is_loading(&s->table, i) && beta[i] != 0) empty[s->table.of[i].column] = false;
}

USP_LOCAL void usp_swap_factors(const usp_bank *bank, double *loadings, double *correlation,
                                size_t k, size_t l) {
  const size_t n = bank->n_factors;
  for (size_t j = 0; j < bank->n_items; j++) usp_swap(loadings + j * n + k, loadings + j * n + l);
  for (size_t m = 0; m < n; m++) usp_swap(correlation + m * n + k, correlation + m * n + l);
  for (size_t m = 0; m < n; m++) usp_swap(correlation + k * n + m, correlation + l * n + m);
}

USP_LOCAL void usp_flip_factor(const usp_bank *bank, double *loadings, double *correlation,
                               size_t k) {
  const size_t n = bank->n_factors;
  for (size_t j = 0; j < bank->n_items; j++) loadings[j * n + k] = 0 - loadings[j * n + k];
  for (size_t l = 0; l < n; l++)
    if (l != k) correlation[k * n + l] = correlation[l * n + k] = 0 - correlation[k * n + l];
}
