/* The observed information by Louis' (1982) identity, person by person: the posterior mean of the
   complete-data Hessian, less the posterior variance of the score.

   Given the primary factors the tiers are independent. So that variance is the one of the score's
   conditional mean, plus each tier's own conditional variance. */
#pragma once
#include "groups_lanes.h"

typedef struct usp_v_louis_work {
  usp_v_block block;
  usp_v_slots outer;     /* all the columns, at the primaries' nodes */
  usp_v_slots inner;     /* one tier's, at its specific factor's nodes */
  usp_v_float *moments;  /* the centred view's sums */
  usp_v_float *complete; /* each column's triangle, and the mixing view's sums */
  double *matrix;
  usp_view view;
  size_t from; /* the positions that the mixing sums cover */
  size_t to;   /* and with the moments, where they end: a group adds the row of ones */
} usp_v_louis_work;

/* In the centred view only a group's shifts need mixing sums, and only for the row of ones. */
USP_V_INLINE void usp_v_choose_view(usp_v_louis_work *k) {
  const usp_v_block *b = &k->block;
  k->view = b->group ? b->group->view : k->outer.plan->view;
  k->to = b->frame->n_factors + (b->group != NULL);
  k->from = k->to - (b->group && b->group->first_shift != USP_NONE);
  if (k->view == USP_VIEW_MIXING) k->from = b->frame->n_specific;
}

USP_V_INLINE size_t usp_v_mixing_size(const usp_v_louis_work *k, const usp_item *item) {
  return usp_mixing_size(k->to - k->from, usp_item_size(item), 1);
}

/* Adds an item's sums of the mixing view, in the order that passes.h gives. */
USP_V_KERNEL void usp_v_add_mixing(const usp_v_louis_work *k, const usp_item *item,
                                   usp_answer_lanes y, const usp_v_float *memo,
                                   const usp_v_float *weight, usp_v_float *sums) {
  const usp_v_block *b = &k->block;
  const size_t from = k->from;
  usp_v_blend w;
  usp_v_slopes slopes;
  usp_v_float bend[USP_POINTS];
  usp_v_clear_blend(&w);
  for (size_t q = from; q < k->to; q++) {
    usp_v_times_points(weight, b->z + USP_POINTS * q, w.first);
    *sums++ += usp_v_dot_points(w.first, memo);
    usp_v_float *own = sums + item->n_loadings;
    if (q == from || item->n_own > 1) usp_v_differentiate(item, y, memo, &w, &slopes, own);
    else *own += usp_v_dot_points(w.first, slopes.bend);
    usp_v_times_points(w.first, slopes.bend, bend);
    for (size_t i = 0; i < item->n_loadings; i++)
      sums[i] += usp_v_dot_points(bend, b->s.point + USP_POINTS * item->factors[i]);
    sums += usp_item_size(item);
    for (size_t m = from; m <= q; m++) *sums++ += usp_v_dot_points(bend, b->z + USP_POINTS * m);
  }
}

/* Files the scores of the tier last kept, and adds its complete-data Hessian from `sums` on. The
   points' weights are the squares of `root`. Returns where the next tier's sums begin. */
USP_V_KERNEL usp_v_float *usp_v_file_tier(usp_v_louis_work *k, size_t tier, const usp_v_float *root,
                                          usp_v_float *sums) {
  const usp_v_block *b = &k->block;
  usp_v_slots *slots = tier ? &k->inner : &k->outer;
  const usp_view view = k->view;
  const usp_columns columns = usp_v_tier(b, tier);
  const usp_v_float *memo = b->s.column_memos;
  usp_v_float weight[USP_POINTS];
  usp_v_times_points(root, root, weight);
  usp_v_open_quad(slots, k->matrix);
  usp_v_file_items(b, &columns, root, slots);
  if (view == USP_VIEW_MIXING || (view == USP_VIEW_CENTRED && tier == 0))
    usp_v_file_root(b, root, view == USP_VIEW_CENTRED, slots);
  if (b->group && b->group->first_shift != USP_NONE) usp_v_file_shifts(b, root, slots);
  for (size_t c = 0; c < columns.n; c++) {
    const usp_item *item = b->bank->items + columns.items[c];
    const usp_answer_lanes y = usp_v_answers_to(&columns, c);
    usp_v_add_hessian(item, y, memo, weight, &b->s, sums);
    sums += usp_triangle(usp_item_size(item));
    if (k->from < k->to) usp_v_add_mixing(k, item, y, memo, weight, sums);
    sums += usp_v_mixing_size(k, item);
    memo += USP_POINTS * item->type->n_memos;
  }
  return sums;
}

/* Integrates the specific factor at position q: takes its tier's conditional variance from the
   matrix, and adds its conditional means to the outer slots, its own from *slot on. */
USP_V_KERNEL usp_v_float *usp_v_file_specific(usp_v_louis_work *k, size_t q,
                                              const usp_v_float *root, usp_v_float *sums,
                                              size_t *slot) {
  usp_v_block *b = &k->block;
  usp_v_slots *inner = &k->inner;
  const usp_columns columns = usp_v_tier(b, q + 1);
  const size_t n_shared = inner->plan->n_shared;
  usp_v_float *next = sums;
  usp_v_list_slots(b, &columns, inner->plan->view == USP_VIEW_MIXING, inner);
  for (size_t i = 0; i < b->axes[q].n; i++) {
    usp_v_float own_root[USP_POINTS], both[USP_POINTS];
    usp_v_revisit_specific(b, q, i, own_root);
    USP_EACH_POINT(p) {
      own_root[p] = usp_v_root(own_root[p]);
    }
    usp_v_times_points(root, own_root, both);
    next = usp_v_file_tier(k, q + 1, both, sums);
    usp_v_close_quad(inner, own_root);
  }
  usp_v_empty_slots(inner, k->matrix);
  usp_v_add_products(inner, inner->means, USP_POINTS, USP_POINTS, 0, k->matrix);
  for (size_t i = 0; i < inner->n && inner->rows[i] != USP_HELD; i++) {
    size_t to = i;
    if (i >= inner->n_item_slots) to += k->outer.n_item_slots - inner->n_item_slots;
    else if (i >= n_shared) to = (*slot)++;
    USP_EACH_POINT(p) {
      usp_v_slot(&k->outer, to)[p] += inner->means[USP_POINTS * i + p];
    }
  }
  return next;
}

/* `share` is the root of each node's posterior chance, and `person` that of the person's weight. */
USP_V_KERNEL void usp_v_file_quad(usp_v_louis_work *k, const usp_v_float *share,
                                  usp_v_float person) {
  const usp_v_block *b = &k->block;
  const usp_frame *f = b->frame;
  usp_v_float root[USP_POINTS], *moment = k->moments;
  USP_EACH_POINT(p) {
    root[p] = share[p] * person;
  }
  for (size_t q = f->n_specific; q < k->to && k->view == USP_VIEW_CENTRED; q++) {
    usp_v_float z[USP_POINTS];
    USP_EACH_POINT(p) {
      z[p] = root[p] * root[p] * b->z[USP_POINTS * q + p];
    }
    for (size_t m = f->n_specific; m <= q; m++)
      *moment++ += usp_v_dot_points(z, b->z + USP_POINTS * m);
  }
  usp_v_float *sums = usp_v_file_tier(k, 0, root, k->complete);
  if (f->n_specific) {
    const usp_columns general = usp_v_tier(b, 0);
    usp_v_list_slots(b, &general, false, &k->inner);
  }
  for (size_t q = 0, slot = k->inner.n_item_slots; q < f->n_specific; q++)
    sums = usp_v_file_specific(k, q, root, sums, &slot);
  usp_v_close_quad(&k->outer, share);
}

/* How a block's nodes are weighed. An exact rule or a tailored lattice is one half; other lattices
   are two, as in stein_lanes.h. */
typedef struct usp_v_weighing {
  size_t n_halves;
  usp_v_float shares[2];
  usp_v_float log_totals[2]; /* of a half's weights, over its share */
} usp_v_weighing;

USP_V_KERNEL void usp_v_weigh_halves(usp_v_block *b, usp_v_weighing *w) {
  usp_v_float totals[2] = {usp_v_splat(0), usp_v_splat(0)}, weight[USP_POINTS];
  w->n_halves = b->rule->n_points ? b->rule->lattices.n : 1;
  for (size_t quad = 0; quad < b->n_quads; quad++) {
    if (!usp_v_visit_quad(b, quad, false, weight)) continue;
    usp_v_weigh_quad(b, weight);
    totals[quad * w->n_halves / b->n_quads] += usp_v_sum_points(weight);
  }
  const usp_v_float lean = usp_v_lean((totals[0] - totals[1]) / (totals[0] + totals[1]));
  w->shares[0] = w->n_halves == 2 ? 0.5F + lean : usp_v_splat(1);
  w->shares[1] = 0.5F - lean;
  for (size_t half = 0; half < w->n_halves; half++)
    w->log_totals[half] = b->reference + usp_v_log(totals[half] / w->shares[half]);
}

/* Files a half's nodes, and moves their sums from the slots' means to their halves. */
USP_V_KERNEL void usp_v_file_half(usp_v_louis_work *k, const usp_v_weighing *w, size_t half) {
  usp_v_block *b = &k->block;
  const usp_v_slots *slots = &k->outer;
  const usp_v_float person = usp_v_root(b->weight);
  const size_t n_quads = b->n_quads / w->n_halves;
  for (size_t quad = half * n_quads; quad < (half + 1) * n_quads; quad++) {
    usp_v_float share[USP_POINTS];
    if (!usp_v_visit_quad(b, quad, true, share)) continue;
    USP_EACH_POINT(p) {
      share[p] = usp_v_exp(0.5F * (share[p] - w->log_totals[half]), 12);
    }
    usp_v_file_quad(k, share, person);
  }
  for (size_t i = 0; i < slots->n; i++)
    usp_v_halves_of(slots, i)[half] = usp_v_sum_points(slots->means + USP_POINTS * i);
  usp_v_zero(slots->means, USP_POINTS * slots->n);
}

/* Where the items' triangles begin among the sums. */
USP_V_INLINE double *usp_v_louis_blocks(const usp_v_louis_work *k) {
  const usp_louis_plan *plan = k->outer.plan;
  return k->matrix + *plan->information->n_entries * (plan->sandwich ? 2 : 1);
}

/* Ends a group's block, once each slot's first half holds its mean score. */
USP_V_KERNEL void usp_v_complete_group(const usp_v_louis_work *k) {
  const usp_v_block *b = &k->block;
  const size_t n = b->frame->n_factors;
  usp_v_completion completion = {b, &k->outer, k->matrix, k->from, NULL, k->complete, 0, 0, 0};
  double *gradient = usp_v_louis_blocks(k) + b->bank->n_block_entries;
  if (k->from < k->to) usp_v_complete_columns(&completion);
  for (size_t p = 0; p < n && k->view == USP_VIEW_CENTRED; p++)
    for (size_t r = 0; r <= p; r++) usp_v_complete_centred(&completion, k->moments, p, r);
  usp_v_zero(k->moments, usp_triangle(n + 1));
  usp_v_flush_crosses(b, &k->outer, false, k->matrix);
  for (size_t i = n;
       i < usp_proposal_size(n) && usp_v_population_first(b) == b->bank->n_item_parameters; i++)
    gradient[i] += (double)usp_v_sum(*usp_v_halves_of(&k->outer, k->outer.n_item_slots + i) *
                                     usp_v_root(b->weight));
}

/* Takes off the last points' products, and adds those of the mean scores; for a sandwich, these
   also to the matrix that follows. A noisy mean's square is too large by its variance, which would
   hide a flat direction. So the product of the halves' difference is taken off. */
USP_V_KERNEL void usp_v_add_means(usp_v_louis_work *k, const usp_v_weighing *w,
                                  const usp_chains *chains, size_t first) {
  usp_v_slots *slots = &k->outer;
  for (size_t i = 0; i < slots->n; i++) {
    usp_v_float *x = usp_v_halves_of(slots, i);
    const usp_v_float one = x[0], two = w->n_halves == 2 ? x[1] : usp_v_splat(0);
    x[0] = one + two;
    x[1] = w->n_halves == 2 ? 0.5F * (one / w->shares[0] - two / w->shares[1]) : two;
  }
  usp_v_add_products(slots, slots->values, slots->stride, 1, 1 + slots->n_filed, k->matrix);
  slots->n_filed = 0;
  if (k->block.group) usp_v_complete_group(k);
  if (!slots->plan->sandwich) return;
  const usp_v_float further =
      usp_v_root(usp_v_load(chains->squares + first) / (k->block.weight + 1e-30F));
  for (size_t i = 0; i < slots->n; i++)
    for (size_t half = 0; half < 2; half++) usp_v_halves_of(slots, i)[half] *= further;
  usp_v_add_products(slots, slots->values, slots->stride, 1, 1,
                     k->matrix + *slots->plan->information->n_entries);
  usp_v_flush_crosses(&k->block, slots, false, k->matrix + *slots->plan->information->n_entries);
}

/* Adds column c's n mixing sums to its item's. */
USP_V_INLINE void usp_v_flush_mixing(const usp_v_block *b, size_t c, const usp_v_float *x, size_t n,
                                     double *sums) {
  const usp_item *item = b->bank->items + b->columns.items[c];
  size_t places[USP_V_LANES];
  for (size_t lane = 0; lane < USP_V_LANES && item->stack; lane++)
    places[lane] = usp_mixing_start(b->frame, item->stack[lane]->first,
                                    (size_t)(item->stack[lane] - b->items));
  if (usp_v_is_stack(item)) usp_v_scatter(sums, places, x, n);
  else usp_v_flush(sums + usp_mixing_start(b->frame, item->first, b->columns.items[c]), x, n);
}

/* Clears the columns' complete-data sums, after adding them to `blocks` and what follows, if given.
 */
USP_V_KERNEL void usp_v_flush_complete(const usp_v_louis_work *k, double *blocks) {
  const usp_v_block *b = &k->block;
  usp_v_float *from = k->complete;
  for (size_t c = 0; c < b->columns.n; c++) {
    const usp_item *item = b->bank->items + b->columns.items[c];
    const size_t n = usp_triangle(usp_item_size(item)), n_mixing = usp_v_mixing_size(k, item);
    if (blocks) usp_v_flush_block(item, blocks, from);
    if (blocks && n_mixing && !b->group)
      usp_v_flush_mixing(b, c, from + n, n_mixing, blocks + b->bank->n_block_entries);
    from += n + n_mixing;
  }
  usp_v_zero(k->complete, (size_t)(from - k->complete));
}

USP_V_KERNEL void usp_v_louis(const usp_chains *chains, const usp_placement *rule,
                              const usp_louis_plan *plan, size_t unit, double *sums,
                              void *scratch) {
  const size_t n_moments = usp_triangle(usp_count_primary(rule->frame) + (rule->groups != NULL));
  usp_v_louis_work k;
  usp_v_block *b = &k.block;
  memset(&k, 0, sizeof k);
  usp_v_block_at(b, chains, rule, scratch);
  b->wants_pull = plan->view == USP_VIEW_MIXING || rule->groups;
  k.matrix = sums;
  k.moments = usp_v_slots_at(&k.outer, b, plan, b->s.rest);
  k.inner = k.outer;
  if (rule->frame->n_specific) k.moments = usp_v_slots_at(&k.inner, b, plan, k.moments);
  k.complete = k.moments + n_moments;
  double *blocks = usp_v_louis_blocks(&k);
  usp_v_zero(k.moments, n_moments);
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    usp_v_weighing w;
    usp_v_open_block(b, chains, first, scratch);
    usp_v_choose_rule(b);
    usp_v_choose_view(&k);
    usp_v_list_slots(b, &b->columns, plan->view != USP_VIEW_FIXED, &k.outer);
    usp_v_flush_complete(&k, NULL);
    usp_v_weigh_halves(b, &w);
    for (size_t half = 0; half < w.n_halves; half++) usp_v_file_half(&k, &w, half);
    usp_v_add_means(&k, &w, chains, first);
    usp_v_flush_complete(&k, blocks);
  }
  if (plan->view == USP_VIEW_CENTRED && !rule->groups)
    usp_v_flush(blocks + b->bank->n_block_entries, k.moments, n_moments);
}
