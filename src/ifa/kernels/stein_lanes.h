/* The log-likelihood and its gradient on two shifted lattices a person, with their noise.

   Stein's (1981) identity, E[f g] = -E[grad f], gives control variates that remove most of that
   noise. With C the approximation's covariance, m its mean and g the gradient of the log posterior,
   any function f of z has

     E[f (z - m)] = E[f (z - m + C g)] + C E[grad f],

   and z - m + C g is 0 wherever the posterior is that Gaussian. So a score r z is taken as m E[r]
   plus the right side, and E[r] as in sampler_lanes.h. Along a direction that the answers say
   nothing about, the noise then vanishes with the signal. That is what lets a fit settle on a
   singular correlation matrix. */
#pragma once
#include "outer_lanes.h"

/* Clears one lattice's sums: the population's, and for each column its usp_stein_vector's and its
   scores. Returns how many vectors there are. */
USP_V_KERNEL size_t usp_v_open_scores(const usp_v_block *b, usp_v_float *sums) {
  size_t n = usp_proposal_size(b->frame->n_factors);
  usp_v_zero(sums, n);
  for (size_t c = 0; c < b->columns.n; c++) {
    const usp_item *item = b->bank->items + b->columns.items[c];
    const usp_v_float variance = usp_v_eta_variance(item, b->frame->n_factors, &b->s);
    usp_v_zero(sums + n, USP_STEIN_VECTORS + usp_item_size(item));
    sums[n + USP_STEIN_TRUST] = usp_v_trust(item, variance);
    sums[n + USP_STEIN_HALF_VARIANCE] = 0.5F * variance * sums[n + USP_STEIN_TRUST];
    n += USP_STEIN_VECTORS + usp_item_size(item);
  }
  return n;
}

/* Adds the first term of L's scores. Leaves weight L C g in the space's shift, and weight (x - its
   mean) in place of x. */
USP_V_KERNEL void usp_v_stein_points(const usp_v_block *b, const usp_v_float *weight,
                                     usp_v_float *sums) {
  const usp_v_space *s = &b->s;
  const usp_frame *f = b->frame;
  const size_t n = f->n_factors;
  usp_v_float *g = b->u, *shift = b->centre;
  for (size_t q = 0; q < n; q++) {
    const usp_v_float *z = b->z + USP_POINTS * q;
    usp_v_float sum[] = {-z[0], -z[1], -z[2], -z[3]};
    for (size_t p = q; p < n; p++)
      usp_v_add_points(usp_v_splat(f->mix[p * n + q]), s->pull + USP_POINTS * (size_t)f->order[p],
                       sum);
    usp_v_times_points(sum, weight, g + USP_POINTS * q);
  }
  for (size_t q = 0; q < n; q++) {
    usp_v_float sum[USP_POINTS], rest[USP_POINTS];
    usp_v_clear_points(sum);
    for (size_t m = 0; m < n; m++)
      usp_v_add_points(b->covariance[q * n + m], g + USP_POINTS * m, sum);
    USP_EACH_POINT(p) {
      shift[USP_POINTS * q + p] = sum[p];
      rest[p] = usp_v_fma(weight[p], b->z[USP_POINTS * q + p] - b->proposal[q], sum[p]);
      s->point[USP_POINTS * q + p] = weight[p] * (s->point[USP_POINTS * q + p] - b->mean[q]);
    }
    for (size_t p = q; p < n; p++)
      sums[usp_root_offset(f, p, q)] += usp_v_dot_points(rest, s->pull + USP_POINTS * f->order[p]);
  }
  usp_v_mix_points(f, shift, s->shift);
}

/* Adds the sums of any item. */
USP_V_KERNEL void usp_v_stein_item(const usp_v_space *s, const usp_item *item, usp_answer_lanes y,
                                   const usp_v_float *memo, usp_v_blend *w, usp_v_float *sums) {
  const usp_v_float trust = sums[USP_STEIN_TRUST];
  usp_v_float *scores = sums + USP_STEIN_VECTORS;
  usp_v_slopes slopes;
  usp_v_predict(item, s->shift, w->first);
  USP_EACH_POINT(p) {
    w->first[p] *= 0.5F * trust;
    w->second[p] = w->value[p] * sums[USP_STEIN_HALF_VARIANCE];
  }
  usp_v_calculus_of(item)->differentiate(item, y, memo, w, &slopes, scores + item->n_loadings);
  sums[USP_STEIN_SLOPE] += usp_v_sum_points(slopes.blend);
  sums[USP_STEIN_BEND] += usp_v_dot_points(w->value, slopes.bend);
  for (size_t i = 0; i < item->n_loadings; i++) {
    const size_t at = USP_POINTS * item->factors[i];
    scores[i] += usp_v_fma(trust, usp_v_dot_points(memo, s->shift + at),
                           usp_v_dot_points(memo, s->point + at));
  }
}

/* The same for a binary one. Its r' needs no blend, so one loop over the loadings does. */
USP_V_INLINE void usp_v_stein_binary(const usp_v_space *s, const usp_item *item, usp_answer_lanes y,
                                     const usp_v_float *memo, const usp_v_float *weight,
                                     usp_v_float *sums) {
  const usp_v_float sign = usp_v_lookup(item->table, 3, y.codes), trust = sums[USP_STEIN_TRUST];
  const usp_v_float r[] = {memo[0], memo[1], memo[2], memo[3]};
  const size_t n = item->n_loadings;
  usp_v_float *scores = sums + USP_STEIN_VECTORS, bend[USP_POINTS], shifted = usp_v_splat(0);
  USP_EACH_POINT(p) {
    bend[p] = r[p] * (r[p] - sign);
  }
  for (size_t i = 0; i < n; i++) {
    const size_t at = USP_POINTS * item->factors[i];
    shifted = usp_v_fma(usp_v_loading(item, i), usp_v_dot_points(bend, s->shift + at), shifted);
    scores[i] = usp_v_fma(trust, usp_v_dot_points(r, s->shift + at),
                          usp_v_add_dot(r, s->point + at, scores[i]));
  }
  usp_v_times_points(weight, bend, bend);
  const usp_v_float first = usp_v_sum_points(bend), half = usp_v_dot_points(bend, r);
  const usp_v_float second = usp_v_fma(-sign, first, half + half);
  const usp_v_float slope = usp_v_add_dot(
      weight, r, usp_v_fma(0.5F * trust, shifted, sums[USP_STEIN_HALF_VARIANCE] * second));
  sums[USP_STEIN_SLOPE] += slope;
  sums[USP_STEIN_BEND] += first;
  scores[n] += slope;
}

USP_V_KERNEL void usp_v_stein_items(const usp_v_block *b, usp_v_blend *w, usp_v_float *sums) {
  const usp_v_space s = b->s; /* copies, which the stores cannot alias */
  const usp_columns columns = b->columns;
  const usp_item *items = b->bank->items;
  const usp_v_float *memo = s.column_memos;
  for (size_t c = 0; c < columns.n; c++) {
    const usp_item *item = items + columns.items[c];
    const usp_answer_lanes y = usp_v_answers_to(&columns, c);
    if (usp_v_is_quick(item)) usp_v_stein_binary(&s, item, y, memo, w->value, sums);
    else usp_v_stein_item(&b->s, item, y, memo, w, sums);
    memo += USP_POINTS * item->type->n_memos;
    sums += USP_STEIN_VECTORS + usp_item_size(item);
  }
}

/* Adds the terms in E[r] and E[r'], which are the same at every point. */
USP_V_KERNEL void usp_v_close_scores(const usp_v_block *b, usp_v_float *population) {
  const usp_v_space *s = &b->s;
  const usp_frame *f = b->frame;
  const size_t n = f->n_factors;
  usp_v_float *sums = population + usp_proposal_size(n), *slopes = s->pull, *bends = s->matrix;
  usp_v_zero(slopes, n);
  usp_v_zero(bends, usp_triangle(n));
  for (size_t c = 0; c < b->columns.n; c++) {
    const usp_item *item = b->bank->items + b->columns.items[c];
    const usp_v_float slope = sums[USP_STEIN_SLOPE], bend = sums[USP_STEIN_BEND];
    usp_v_eta_variance(item, n, s);
    for (size_t i = 0; i < item->n_loadings; i++) {
      const size_t k = item->factors[i];
      sums[USP_STEIN_VECTORS + i] +=
          b->mean[k] * slope + sums[USP_STEIN_TRUST] * s->vector[i] * bend;
      slopes[k] += usp_v_loading(item, i) * slope;
      for (size_t l = 0; l <= i; l++)
        bends[usp_triangle(k) + item->factors[l]] +=
            usp_v_loading(item, i) * usp_v_loading(item, l) * bend;
    }
    sums += USP_STEIN_VECTORS + usp_item_size(item);
  }
  if (b->group) memcpy(population, slopes, n * sizeof *slopes);
  for (size_t p = 0; p < n; p++)
    for (size_t q = 0, k = f->order[p]; q <= p; q++) {
      usp_v_float sum = b->proposal[q] * slopes[k];
      for (size_t l = 0; l < n; l++)
        sum += bends[usp_triangle(usp_max(k, l)) + usp_min(k, l)] * b->cross[l * n + q];
      population[usp_root_offset(f, p, q)] += sum;
    }
}

/* Turns the first lattice's n sums into each person's mean scores, and the second's into half the
   difference between the two. */
USP_V_KERNEL void usp_v_join_lattices(usp_v_float *x, size_t n, const usp_v_float *totals,
                                      usp_v_float weight, usp_v_float lean) {
  const usp_v_float scales[] = {weight / totals[0], weight / totals[1]};
  for (size_t i = 0; i < n; i++) {
    const usp_v_float one = x[i] * scales[0], two = x[n + i] * scales[1];
    x[i] = one * (0.5F + lean) + two * (0.5F - lean);
    x[n + i] = 0.5F * (one - two);
  }
}

/* Adds such scores, or such differences, to their sums. */
USP_V_KERNEL void usp_v_flush_stein(const usp_v_block *b, usp_v_outer *outer, const usp_v_float *x,
                                    double *sums) {
  const size_t n = usp_proposal_size(b->frame->n_factors);
  const usp_v_float *from = x + n;
  usp_v_open_outer(outer, b);
  for (size_t c = 0; c < b->columns.n; c++) {
    const usp_item *item = b->bank->items + b->columns.items[c];
    usp_v_begin_column(outer, &b->columns, c);
    usp_v_add_scores_of(outer, item, item->first, from + USP_STEIN_VECTORS, usp_item_size(item),
                        sums);
    from += USP_STEIN_VECTORS + usp_item_size(item);
  }
  usp_v_add_scores_of(outer, NULL, usp_v_population_first(b), x, n, sums);
  if (!b->group) return;
  for (size_t k = 0; k < b->frame->n_factors; k++) usp_v_add_coefficient_scores(b, k, x[k], sums);
  from = x + n;
  for (size_t c = 0; c < b->columns.n; c++) {
    usp_v_add_shift_scores(outer, b, c, from[USP_STEIN_SLOPE], from + USP_STEIN_VECTORS, sums);
    from += USP_STEIN_VECTORS + usp_item_size(b->bank->items + b->columns.items[c]);
  }
}

USP_V_KERNEL void usp_v_flush_lattices(const usp_v_block *b, usp_v_outer *outer,
                                       const usp_v_float *totals, size_t stride, double *sums,
                                       double *noise) {
  const usp_bank *bank = b->bank;
  const size_t n_parameters = usp_bank_parameters(bank);
  const usp_v_float total = totals[0] + totals[1], gap = (totals[0] - totals[1]) / total;
  usp_v_outer unfiled;
  unfiled.matrix = NULL;
  usp_v_join_lattices(b->s.rest, stride, totals, b->weight, usp_v_lean(gap));
  usp_v_flush_stein(b, outer, b->s.rest, sums);
  usp_v_flush_stein(b, &unfiled, b->s.rest + stride, noise);
  sums[n_parameters] += usp_v_block_loglik(b, usp_v_log(total) + 0.5F * gap * gap);
  noise[n_parameters] += (double)usp_v_sum(b->weight * gap);
  sums[usp_score_sums(bank, false, false) - 1] +=
      (double)usp_v_sum(b->weight * gap * b->weight * gap);
}

/* The frame must have no specific factor. With no plan, only the log-likelihood is right. */
USP_V_KERNEL void usp_v_score_sampled(const usp_chains *chains, const usp_placement *rule,
                                      const usp_louis_plan *plan, size_t unit, double *sums,
                                      void *scratch) {
  const size_t n_each = usp_bank_parameters(chains->bank) + 1;
  usp_v_block b;
  usp_v_outer outer;
  usp_v_block_at(&b, chains, rule, scratch);
  usp_v_outer_at(&outer, &b, chains, plan, sums + usp_score_sums(chains->bank, false, false));
  for (size_t first = unit * chains->unit_size; first < usp_chain_unit_end(chains, unit);
       first += USP_V_LANES) {
    usp_v_float totals[2] = {usp_v_splat(0), usp_v_splat(0)};
    size_t stride = 0;
    usp_v_open_block(&b, chains, first, scratch);
    usp_v_choose_rule(&b);
    for (size_t half = 0; half < 2; half++) {
      usp_v_float *own = b.s.rest + stride;
      stride = usp_v_open_scores(&b, own);
      for (size_t quad = half * b.n_quads / 2; quad < (half + 1) * b.n_quads / 2; quad++) {
        usp_v_blend w;
        usp_v_visit_quad(&b, quad, plan != NULL, w.value);
        usp_v_weigh_quad(&b, w.value);
        totals[half] += usp_v_sum_points(w.value);
        if (!plan) continue;
        usp_v_stein_points(&b, w.value, own);
        usp_v_stein_items(&b, &w, own + usp_proposal_size(b.frame->n_factors));
      }
      usp_v_close_scores(&b, own);
    }
    usp_v_flush_lattices(&b, &outer, totals, stride, sums,
                         sums + (1 + first / USP_MAX_LANES % USP_REPLICATES) * n_each);
    usp_v_close_outer(&outer, &b, chains, first, usp_chain_unit_end(chains, unit));
  }
}
