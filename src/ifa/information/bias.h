/* The search for biased items, with no anchor named.

   It starts from the fit in which every item's eta may shift in every group, and the groups' means
   are held to identify that. A group's estimated shifts s have a covariance V. Its mean could as
   well be t higher with the shifts s - A t, for the loadings A; so the true shifts b minimise

     Q(b, t) = (s - A t - b)' V^-1 (s - A t - b),

   and the search is for the b with the fewest entries that are not 0. The lasso's path proposes
   patterns (as in Wang, Zhu and Xu, 2023). Each is refitted without the
   penalty, and judged by the extended BIC (Chen and Chen, 2008), whose price grows with the number
   of candidates. Single items are then added to the best or dropped from it while that helps.
   Refits are sweeps of one matrix (Goodnight, 1979). */
#pragma once
#include "observed.h"

#define USP_SEARCH_PRIOR_SD 4 /* keeps the shift of an item that a group all got right finite */
#define USP_SEARCH_LAMBDAS 60
#define USP_SEARCH_FALL 0.9       /* from one to the next */
#define USP_SEARCH_ROUNDS 200     /* of coordinate descent */
#define USP_SEARCH_PRECISION 1e-3 /* in standard errors */

/* Of its diagonal: an item with less is the last that links the group. */
#define USP_SEARCH_PIVOT 1e-6

/* One group's search. Its variables are t and then the shifts. */
typedef struct usp_search {
  size_t n_free; /* of t */
  size_t n;
  double price;
  size_t *parameters; /* [n] */
  double *swept;      /* [n + 1][n + 1]: Q's matrix, bordered by its linear term */
  double *reduced;    /* the same once only t is swept; before that, V */
  double *lasso;      /* [n] */
  double *column;     /* [2 rows] */
  bool *in;           /* [n] */
  bool *best;
} usp_search;

USP_LOCAL usp_search usp_search_layout(const usp_observed *c, usp_arena *arena) {
  const usp_bank *bank = c->nodes->chains->bank;
  const size_t n = bank->n_items + bank->n_factors + 1;
  usp_search x;
  x.n_free = x.n = 0;
  x.price = 0;
  x.parameters = USP_RESERVE(arena, size_t, n);
  x.swept = USP_RESERVE(arena, double, usp_times(n, n));
  x.reduced = USP_RESERVE(arena, double, usp_times(n, n));
  x.lasso = USP_RESERVE(arena, double, n);
  x.column = USP_RESERVE(arena, double, 2 * c->size.max_rows);
  x.in = USP_RESERVE(arena, bool, n);
  x.best = USP_RESERVE(arena, bool, n);
  return x;
}

USP_COLD size_t usp_search_scratch(const usp_observed *c) {
  usp_arena arena = usp_arena_on(NULL);
  usp_search_layout(c, &arena);
  return usp_arena_size(&arena);
}

/* Readies the first fit, from groups that have settled. */
USP_COLD void usp_open_all_shifts(usp_structure *s, const double *beta) {
  for (size_t i = s->groups.first; i < s->table.n; i++) {
    usp_parameter *p = s->table.of + i;
    if (usp_shifts_eta(s, i)) p->prior_precision = 1 / usp_square(USP_SEARCH_PRIOR_SD);
    else if (p->role == USP_ROLE_BIAS) usp_bound(&s->table, i, 0, 0);
    if (p->role == USP_ROLE_GROUP_MEAN && s->groups.of[p->owner].first_shift != USP_NONE)
      usp_bound(&s->table, i, beta[i], beta[i]);
  }
}

/* Takes variable v into the refit, or out of it. Entry (v, n) is then its estimate, and entry
   (n, n) is Q less a constant. */
USP_LOCAL void usp_toggle(const usp_search *x, size_t v) {
  const size_t n = x->n + 1;
  double *row = x->swept + v * n;
  const double pivot = row[v], sign = x->in[v] ? -1 : 1;
  for (size_t i = 0; i < n; i++)
    if (i != v) usp_add_scaled(x->swept + i * n, -row[i] / pivot, row, n);
  for (size_t i = 0; i < n; i++) x->swept[i * n + v] = row[i] *= sign / pivot;
  row[v] = -1 / pivot;
  x->in[v] = !x->in[v];
}

/* What toggling shift v would take from the criterion. */
USP_LOCAL double usp_toggle_gain(const usp_search *x, size_t v) {
  const double *row = x->swept + v * (x->n + 1);
  if (!x->in[v] && row[v] <= USP_SEARCH_PIVOT * x->reduced[v * (x->n + 2)]) return -HUGE_VAL;
  return usp_square(row[x->n]) / row[v] + (x->in[v] ? x->price : -x->price);
}

/* Fills in Q's matrix for group g. False if V is singular. */
USP_COLD bool usp_pose_search(usp_search *x, const usp_observed *c, size_t g) {
  const usp_structure *s = c->nodes->structure;
  const usp_fit *fit = c->fit;
  const usp_information info = usp_fit_information(fit);
  const usp_group *own_group = s->groups.of + g;
  const size_t n_factors = x->n = x->n_free = s->bank.n_factors;
  for (size_t k = 0; k < n_factors; k++)
    x->parameters[k] = usp_mean_index(&own_group->population, k);
  for (size_t i = own_group->first_shift; i < own_group->first_shift + s->groups.n_shifts; i++)
    if (fit->rows[i] != USP_HELD) x->parameters[x->n++] = i;
  const size_t m = x->n - n_factors, width = x->n + 1, *shifts = x->parameters + n_factors;
  for (size_t a = 0; a < m; a++) {
    usp_information_solve_near(&info, fit->rows[shifts[a]], x->column);
    for (size_t b = 0; b < m; b++) x->reduced[a * m + b] = x->column[fit->rows[shifts[b]]];
  }
  /* The inverse of a covariance from few clusters is too large by a known factor. */
  const double df = (double)fit->data->sampling.report.df;
  if (df > 0 && df < 2 * (double)m + 2) return false;
  if (df > 0) usp_scale(x->reduced, df / (df - (double)m - 1), m * m);
  if (!usp_cholesky(x->reduced, m)) return false;
  usp_zero(x->swept, width * width);
  for (size_t v = 0; v < width;
       v++) { /* first the rows of V^-1 (A, I, s), in the shifts' columns */
    double *row = x->swept + v * width + n_factors;
    for (size_t a = 0; a < m; a++) {
      const size_t loading =
          v < n_factors ? usp_loading_index(s->bank.items + s->table.of[shifts[a]].column, v)
                        : USP_NONE;
      row[a] = v == x->n ? fit->beta[shifts[a]] : v == n_factors + a;
      if (loading != USP_NONE) row[a] = fit->beta[loading];
    }
    usp_cholesky_solve(x->reduced, row, m);
  }
  for (size_t v = 0; v < width; v++)
    for (size_t a = 0; a < m; a++) {
      const usp_item *item = s->bank.items + s->table.of[shifts[a]].column;
      double *row = x->swept + v * width;
      for (size_t i = 0; i < item->n_loadings; i++)
        row[item->factors[i]] += row[n_factors + a] * fit->beta[item->first + i];
      row[x->n] += row[n_factors + a] * fit->beta[shifts[a]];
    }
  return true;
}

/* Coordinate descent, with each shift's penalty in its own standard errors. */
USP_COLD void usp_descend_lasso(const usp_search *x, double lambda) {
  const size_t from = x->n_free;
  double longest = 1;
  for (int round = 0; round < USP_SEARCH_ROUNDS && longest > USP_SEARCH_PRECISION; round++) {
    longest = 0;
    for (size_t v = from; v < x->n; v++) {
      const double *row = x->reduced + v * (x->n + 1), root = sqrt(usp_most(row[v], 1e-12));
      const double slope = row[x->n] - usp_dot(row + from, x->lasso + from, x->n - from);
      const double value = usp_shrink(root * x->lasso[v] + slope / root, lambda) / root;
      longest = usp_most(longest, fabs(value - x->lasso[v]) * root);
      x->lasso[v] = value;
    }
  }
}

/* Makes the refit that of a pattern, as far as it can be, and returns the criterion's fall. */
USP_COLD double usp_refit_pattern(const usp_search *x, const bool *pattern) {
  double fall = 0;
  for (int adding = 0; adding < 2; adding++)
    for (size_t v = x->n_free; v < x->n; v++) {
      const bool wanted = pattern ? pattern[v] : x->lasso[v] != 0;
      if (wanted != adding || x->in[v] == wanted || !usp_finite(usp_toggle_gain(x, v))) continue;
      fall += usp_toggle_gain(x, v);
      usp_toggle(x, v);
    }
  return fall;
}

/* Toggles the best shift while one helps, and returns the criterion's fall. */
USP_COLD double usp_polish_pattern(const usp_search *x) {
  double fall = 0;
  for (size_t step = 0; step < 4 * x->n; step++) {
    size_t best = x->n_free;
    for (size_t v = best; v < x->n; v++)
      if (usp_toggle_gain(x, v) > usp_toggle_gain(x, best)) best = v;
    if (best == x->n || !usp_within(usp_toggle_gain(x, best), 1e-9, 1e300)) break;
    fall += usp_toggle_gain(x, best);
    usp_toggle(x, best);
  }
  return fall;
}

/* Leaves the best pattern refitted. */
USP_COLD void usp_follow_lasso(const usp_search *x) {
  const size_t width = x->n + 1;
  double lambda = 0, fall = 0, best = 0;
  memset(x->in, 0, x->n * sizeof *x->in);
  for (size_t k = 0; k < x->n_free; k++)
    if (x->swept[k * (width + 1)] > USP_SEARCH_PIVOT) usp_toggle(x, k);
  usp_copy(x->reduced, x->swept, width * width);
  usp_zero(x->lasso, x->n);
  memcpy(x->best, x->in, x->n * sizeof *x->in);
  for (size_t v = x->n_free; v < x->n; v++)
    lambda = usp_most(lambda, fabs(x->swept[v * width + x->n]) /
                                  sqrt(usp_most(x->swept[v * (width + 1)], 1e-12)));
  for (int step = 0; step < USP_SEARCH_LAMBDAS; step++) {
    usp_descend_lasso(x, lambda *= USP_SEARCH_FALL);
    fall += usp_refit_pattern(x, NULL);
    fall += usp_polish_pattern(x);
    if (fall > best + 1e-6) memcpy(x->best, x->in, x->n * sizeof *x->in);
    best = usp_most(best, fall);
  }
  usp_refit_pattern(x, x->best);
}

typedef struct usp_searching {
  const usp_observed *curvature;
  double price;
} usp_searching;

/* Leaves the group's t and its chosen shifts in the fit's errors, which are 0 until then. */
USP_COLD void usp_search_group(void *context, size_t g, double *sums, void *scratch) {
  const usp_searching *job = (const usp_searching *)context;
  const usp_observed *c = job->curvature;
  usp_arena arena = usp_arena_on(scratch);
  usp_search x = usp_search_layout(c, &arena);
  (void)sums;
  x.price = job->price;
  if (c->nodes->structure->groups.of[g].first_shift == USP_NONE || !usp_pose_search(&x, c, g))
    return;
  usp_follow_lasso(&x);
  for (size_t v = 0; v < x.n; v++)
    if (x.in[v]) c->fit->errors[x.parameters[v]] = x.swept[v * (x.n + 1) + x.n];
}

/* Works on the search, from the factored information, and says whether it has ended. */
USP_COLD bool usp_search_for_bias(const usp_observed *c, size_t *budget) {
  const usp_structure *s = c->nodes->structure;
  double n_candidates = 1;
  for (size_t i = s->groups.first_shift; i < s->table.n; i++)
    n_candidates += c->fit->rows[i] != USP_HELD;
  usp_searching job = {c, log(usp_most(c->fit->data->weight, 2)) + log(n_candidates)};
  const size_t n = s->bank.n_items;
  const usp_pass pass = usp_pass_of(usp_search_group, &job, s->groups.n,
                                    usp_times(n, *c->fit->information.n_entries + 20 * n * n), 0);
  return usp_sweep_run(&c->fit->sweep, &pass, budget);
}

/* Readies the last fit, on bounds that have been set afresh: only the chosen items' shifts stay. */
USP_COLD void usp_keep_chosen_shifts(usp_structure *s, usp_fit *fit) {
  for (size_t i = s->groups.first, last = i; i < s->table.n; i++) {
    usp_parameter *p = s->table.of + i;
    if (p->role == USP_ROLE_GROUP_MEAN) fit->beta[i] += fit->errors[i];
    if (usp_shifts_eta(s, i)) fit->beta[last = i] = fit->errors[i];
    if (p->role == USP_ROLE_BIAS && fit->errors[last] == 0) usp_bound(&s->table, i, 0, 0);
    p->prior_precision = 0;
    fit->beta[i] = usp_within_bounds(&s->table, i, fit->beta[i]);
  }
  usp_zero(fit->errors, s->table.n);
}
