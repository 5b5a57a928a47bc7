/* The items' proximal step, under a Newton block H for each item in place of the paper's diagonal.
   It minimises

     step (G'm + penalty) + m'Hm / 2

   over the move m. The parameters at the end of an item that are neither penalised nor tied, as a
   rule all but its loadings, are strongly coupled and are eliminated exactly. What is left is
   small, and coordinate descent solves it with penalties, bounds and equalities (Friedman, Hastie
   and Tibshirani, 2010). */
#pragma once
#include "../design/structure.h"
#include "../items/list.h"

/* The quadratic model holds only so far: a parameter that is not eliminated moves by at most the
   second or half its size. One that is must be able to follow, so it has the first and its size. */
#define USP_MAX_OWN_MOVE 2.0
#define USP_MAX_DESCENT 0.5

/* With short steps, the most that a category's linear predictor moves, as a root mean square. */
#define USP_SHORT_STEP 0.7

/* A block's diagonal is raised by this share, and by this much of one person's information, so that
   an item which nothing determines still has a step. */
#define USP_BLOCK_RIDGE 1e-6
#define USP_BLOCK_FLOOR 1e-4
#define USP_FIRST_RAISE 0.01 /* the least share that is tried for a block that is not definite */

/* Descent ends when a round gains under this share of all that it has gained. */
#define USP_DESCENT_SHARE 1e-6
#define USP_DESCENT_ROUNDS 200
#define USP_RIDGE_HALVINGS 40

typedef struct usp_blocks {
  double n_persons;
  double *hessian;     /* each item's triangle of the mean complete-data Hessian */
  double *reduced;     /* work: the same after elimination */
  double *slope;       /* work, [n_item_parameters] */
  size_t *n_descended; /* work, [n_items]: the item's parameters that are not eliminated */
  double *root;        /* work: one item's matrix, and a column */
} usp_blocks;

USP_COLD void usp_blocks_layout(usp_blocks *b, usp_arena *arena, const usp_bank *bank,
                                size_t max_item_size) {
  b->hessian = USP_KEEP(arena, double, bank->n_block_entries);
  b->reduced = USP_RESERVE(arena, double, bank->n_block_entries);
  b->slope = USP_RESERVE(arena, double, bank->n_item_parameters);
  b->n_descended = USP_RESERVE(arena, size_t, bank->n_items);
  b->root = USP_RESERVE(arena, double, usp_times(max_item_size, max_item_size + 1));
}

/* Where the entry of two of an item's parameters is in the blocks. */
static inline size_t usp_block_index(const usp_item *item, size_t a, size_t b) {
  return item->block + usp_triangle(usp_max(a, b) - item->first) + usp_min(a, b) - item->first;
}

USP_LOCAL size_t usp_count_descended(const usp_table *table, const usp_item *item) {
  size_t end = usp_item_end(item);
  while (end > item->first && !usp_is_loading(table, end - 1) && !usp_is_tied(table, end - 1) &&
         table->of[end - 1].weight == 0)
    end--;
  return end - item->first;
}

/* Eliminates all but the first n_descended parameters from a copy of the item's block, last first.
   One that is pressed against its bound stays out, and is marked by a pivot of 0. */
USP_LOCAL void usp_eliminate(usp_blocks *b, const usp_table *table, const usp_item *item,
                             size_t n_descended, const double *beta) {
  const size_t size = usp_item_size(item);
  double *h = b->reduced + item->block, *g = b->slope + item->first;
  usp_copy(h, b->hessian + item->block, usp_triangle(size));
  for (size_t i = 0; i < size; i++)
    h[usp_triangle(i) + i] +=
        USP_BLOCK_RIDGE * h[usp_triangle(i) + i] + USP_BLOCK_FLOOR / b->n_persons;
  for (size_t i = size; i-- > n_descended;) {
    double *row = h + usp_triangle(i);
    if (usp_is_pressed(table, beta, item->first + i, g[i])) row[i] = 0;
    for (size_t k = 0; k < i && row[i] > 0; k++) {
      const double factor = row[k] / row[i];
      g[k] -= factor * g[i];
      usp_add_scaled(h + usp_triangle(k), -factor, row, k + 1);
    }
  }
}

/* Minimises over one parameter and those equal to it, within reach of `start`. Returns the gain. */
USP_LOCAL double usp_descend_one(usp_blocks *b, const usp_structure *s, size_t leader, double *beta,
                                 double start, double step) {
  const usp_parameter *of = s->table.of;
  double slope = 0, curvature = 0, weight = 0;
  for (size_t i = leader; i != USP_NONE; i = of[i].mate) {
    const usp_item *item = usp_owner_of(s, i);
    slope += b->slope[i];
    curvature += b->reduced[usp_block_index(item, i, i)];
    weight += step * of[i].weight;
    for (size_t other = of[i].mate; other < usp_item_end(item); other = of[other].mate)
      curvature += 2 * b->reduced[usp_block_index(item, i, other)];
  }
  if (curvature <= 0) return 0;
  const double old = beta[leader], reach = usp_most(USP_MAX_DESCENT, fabs(start) / 2);
  const double best = usp_shrink(curvature * old - slope, weight * s->table.penalty->l1) /
                      (curvature + 2 * weight * s->table.penalty->l2);
  const double value =
      usp_within_bounds(&s->table, leader, usp_clamp(best, start - reach, start + reach));
  for (size_t i = leader; i != USP_NONE && value != old; i = of[i].mate) {
    const usp_item *item = usp_owner_of(s, i);
    beta[i] = value;
    for (size_t other = item->first; other < item->first + b->n_descended[of[i].owner]; other++)
      b->slope[other] += (value - old) * b->reduced[usp_block_index(item, i, other)];
  }
  return curvature * usp_square(value - old);
}

USP_LOCAL void usp_descend_all(usp_blocks *b, const usp_structure *s, double *beta,
                               const double *start, double step) {
  double total = 0;
  for (int round = 0; round < USP_DESCENT_ROUNDS; round++) {
    double gain = 0;
    for (size_t j = 0; j < s->bank.n_items; j++) {
      const size_t first = s->bank.items[j].first;
      for (size_t i = first; i < first + b->n_descended[j]; i++)
        if (s->table.of[i].leader == i && !usp_is_fixed(&s->table, i))
          gain += usp_descend_one(b, s, i, beta, start[i], step);
    }
    total += gain;
    if (gain <= USP_DESCENT_SHARE * total) return;
  }
}

/* Puts in the root's column the item's loadings that minimise the reduced model plus ridge |a|^2 /
   2, and returns their length. */
USP_LOCAL double usp_solve_with_ridge(usp_blocks *b, const usp_item *item, const double *beta,
                                      double ridge) {
  const size_t n = item->n_loadings;
  double *a = b->root + n * n;
  for (size_t i = 0; i < n; i++) {
    for (size_t k = 0; k < n; k++)
      b->root[i * n + k] = b->reduced[usp_block_index(item, item->first + i, item->first + k)];
    a[i] = usp_dot(b->root + i * n, beta + item->first, n) - b->slope[item->first + i];
    b->root[i * n + i] += ridge;
  }
  if (!usp_cholesky(b->root, n)) return 1e300;
  usp_cholesky_solve(b->root, a, n);
  return sqrt(usp_dot(a, a, n));
}

/* Brings loadings that have passed the limit of their length to the model's minimum on it. The
   multiplier is found by halving its log. */
USP_LOCAL void usp_keep_length(usp_blocks *b, const usp_item *item, double limit, double *beta) {
  double too_little = 1e-12, enough = 1e3;
  if (usp_dot(beta + item->first, beta + item->first, item->n_loadings) <= limit * limit) return;
  for (int halving = 0; halving < USP_RIDGE_HALVINGS; halving++) {
    const double ridge = sqrt(too_little * enough);
    *(usp_solve_with_ridge(b, item, beta, ridge) > limit ? &too_little : &enough) = ridge;
  }
  if (usp_solve_with_ridge(b, item, beta, enough) <= limit)
    usp_copy(beta + item->first, b->root + item->n_loadings * item->n_loadings, item->n_loadings);
}

/* The eliminated parameters' move that goes with the others', cut short if it is very long. */
USP_LOCAL void usp_substitute(usp_blocks *b, const usp_item *item, size_t n_descended, double *beta,
                              const double *start) {
  const size_t size = usp_item_size(item);
  double *move = b->slope + item->first, longest = 1;
  for (size_t i = 0; i < n_descended; i++) move[i] = beta[item->first + i] - start[item->first + i];
  for (size_t i = n_descended; i < size; i++) {
    const double *row = b->reduced + item->block + usp_triangle(i);
    move[i] = row[i] > 0 ? -(move[i] + usp_dot(row, move, i)) / row[i] : 0;
    longest = usp_most(longest, fabs(move[i]) / (USP_MAX_OWN_MOVE + fabs(start[item->first + i])));
  }
  usp_add_scaled(beta + item->first + n_descended, 1 / longest, move + n_descended,
                 size - n_descended);
}

/* Shortens the whole move of an item that asks for it. Slopes multiply the loadings, so modest
   moves of each could throw a category to where its curvature vanishes, and the next step further.
 */
USP_LOCAL void usp_shorten_step(const usp_item *item, double *beta, const double *start) {
  if (!item->type || !usp_has_trait(item->type->kind, USP_TYPE_SHORT_STEPS)) return;
  const bool sloped = usp_has_trait(item->type->kind, USP_TYPE_SLOPES);
  double longest = 1;
  for (size_t c = 0; c + 1 < item->n_categories; c++) {
    const size_t d = usp_own_index(item, c), s = d + item->n_categories - 1;
    double square = usp_square(beta[d] - start[d]);
    for (size_t a = item->first; a < item->first + item->n_loadings; a++)
      square += usp_square(sloped ? beta[s] * beta[a] - start[s] * start[a] : beta[a] - start[a]);
    longest = usp_most(longest, sqrt(square) / USP_SHORT_STEP);
  }
  for (size_t i = item->first; i < usp_item_end(item) && longest > 1; i++)
    beta[i] = start[i] + (beta[i] - start[i]) / longest;
}

/* Moves the items' part of beta from `start`, a copy of it. The result may need repair. */
USP_LOCAL void usp_step_items(usp_blocks *b, const usp_structure *s, double *beta,
                              const double *start, const double *gradient, double step) {
  const usp_item *items = s->bank.items;
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) b->slope[i] = step * gradient[i];
  for (size_t j = 0; j < s->bank.n_items; j++) {
    b->n_descended[j] = usp_count_descended(&s->table, items + j);
    usp_eliminate(b, &s->table, items + j, b->n_descended[j], beta);
  }
  usp_descend_all(b, s, beta, start, step);
  for (size_t j = 0; j < s->bank.n_items; j++) {
    if (s->limits.by_length && items[j].n_loadings)
      usp_keep_length(b, items + j, usp_loading_limit(items + j, s->limits), beta);
    usp_substitute(b, items + j, b->n_descended[j], beta, start);
    usp_shorten_step(items + j, beta, start);
  }
}

/* Raises the diagonal of a block that is not positive definite, by twice the share that makes it
   so. */
USP_LOCAL void usp_make_block_definite(usp_blocks *b, const usp_item *item) {
  const size_t size = usp_item_size(item);
  double *h = b->hessian + item->block, share = 0;
  for (int round = 0; round < USP_RIDGE_HALVINGS;
       round++, share = usp_most(2 * share, USP_FIRST_RAISE)) {
    for (size_t i = 0; i < size; i++) {
      usp_copy(b->root + i * size, h + usp_triangle(i), i + 1);
      b->root[i * size + i] +=
          share * (fabs(h[usp_triangle(i) + i]) + USP_BLOCK_FLOOR / b->n_persons);
    }
    if (usp_cholesky(b->root, size)) break;
  }
  for (size_t i = 0; i < size; i++)
    h[usp_triangle(i) + i] +=
        2 * share * (fabs(h[usp_triangle(i) + i]) + USP_BLOCK_FLOOR / b->n_persons);
}

/* The yardstick for an item's errors: 1 over the diagonal of the inverse of its block. */
USP_LOCAL void usp_measure_item(usp_blocks *b, const usp_table *table, const usp_item *item,
                                double *metric) {
  const size_t size = usp_item_size(item);
  double *root = b->root, *column = root + size * size;
  for (size_t i = 0; i < size; i++) {
    const double *row = b->hessian + item->block + usp_triangle(i);
    for (size_t k = 0; k < i; k++)
      root[i * size + k] =
          usp_is_fixed(table, item->first + i) || usp_is_fixed(table, item->first + k) ? 0 : row[k];
    root[i * size + i] = row[i] * (1 + USP_BLOCK_RIDGE) + USP_BLOCK_FLOOR / b->n_persons;
  }
  const bool regular = usp_cholesky(root, size);
  for (size_t i = 0; i < size; i++) {
    double variance = regular ? 0 : 1;
    for (size_t k = i; k < size && regular; k++) {
      column[k] = ((k == i) - usp_dot(root + k * size + i, column + i, k - i)) / root[k * size + k];
      variance += usp_square(column[k]);
    }
    metric[item->first + i] = usp_is_fixed(table, item->first + i) ? 0 : 1 / variance;
  }
}
