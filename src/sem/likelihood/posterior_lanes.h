/* A person's lattice, with its points across the lanes. They come in mirrored pairs, and a
   coordinate x in (-1, 1) becomes t = a log((1 + x) / (1 - x)) + b x, as in the factor models. With
   few dimensions there are points to spare, and a grows so as to reach the prior's tails. */
#pragma once
#include "../../lanes/math_lanes.h"
#include "posterior.h"

/* Each array has a value for every point. */
typedef struct usp_v_lattice {
  size_t n; /* vectors in an array */
  usp_v_float *weight;
  usp_v_product *chance;
  usp_v_float *spare[2];
  usp_v_float *deviation; /* e, for each integrated variable */
  usp_v_float *pull;      /* the items' part of h + H e, likewise */
  usp_v_float *above;     /* for each answer */
  usp_v_float *below;
  usp_v_float *rest;
} usp_v_lattice;

USP_V_INLINE usp_v_lattice usp_v_lattice_of(const usp_posterior *p) {
  const size_t n = p->n_points / USP_V_LANES;
  usp_v_float *at = usp_v_at(p->lanes), *above = at + (5 + 2 * p->n) * n;
  const usp_v_lattice l = {n,
                           at,
                           (usp_v_product *)(void *)(at + n),
                           {at + 3 * n, at + 4 * n},
                           at + 5 * n,
                           at + (5 + p->n) * n,
                           above,
                           above + p->n_answers * n,
                           above + 2 * p->n_answers * n};
  return l;
}

USP_V_INLINE double usp_v_inner(const usp_v_float *x, const usp_v_float *y, size_t n) {
  usp_v_float sum = usp_v_splat(0);
  for (size_t i = 0; i < n; i++) sum = usp_v_fma(x[i], y[i], sum);
  return (double)usp_v_sum(sum);
}

USP_V_INLINE void usp_v_add_multiple(usp_v_float *y, double a, const usp_v_float *x, size_t n) {
  const usp_v_float factor = usp_v_splat((float)a);
  for (size_t i = 0; i < n; i++) y[i] = usp_v_fma(factor, x[i], y[i]);
}

USP_V_INLINE void usp_v_multiply_each(usp_v_float *out, const usp_v_float *x, const usp_v_float *y,
                                      size_t n) {
  for (size_t i = 0; i < n; i++) out[i] = x[i] * y[i];
}

/* Sets e = L^-T t, and starts the log weights with -t't / 2 and the chances with the Jacobian. */
USP_V_KERNEL void usp_v_lay_lattice(const usp_posterior *p, const usp_v_lattice *l) {
  const size_t half = l->n / 2;
  const size_t n = usp_max(p->n, 1);
  const float middle = (float)usp_lattice_middle(p->n_points, n);
  const float tail =
      USP_LATTICE_TAIL * (float)(1 + log((double)p->n_points / 16) / (double)(n * n));
  for (size_t i = 0; i < half; i++)
    l->weight[i] = usp_v_splat(0), l->chance[i] = usp_v_empty_product();
  for (size_t k = p->n; k-- > 0;) {
    const uint32_t step = usp_lattice_step(k, p->n_points / 2);
    usp_v_float *e = l->deviation + k * l->n;
    for (size_t i = 0; i < half; i++) {
      const usp_v_float x =
          usp_v_signed_uniform(usp_v_count_from((uint32_t)(i * USP_V_LANES)) * step + p->shifts[k]);
      const usp_v_float inverse = 1.0F / ((1.0F - x) * (1.0F + x));
      e[i] = tail * usp_v_log((1.0F + x) * (1.0F + x) * inverse) + middle * x;
      l->weight[i] -= 0.5F * e[i] * e[i];
      usp_v_multiply(l->chance + i, usp_v_horner(inverse, usp_v_splat(4 * tail), 2 * middle));
    }
    for (size_t m = k + 1; m < p->n; m++)
      usp_v_add_multiple(e, -p->root[m * p->n + k], l->deviation + m * l->n, half);
    for (size_t i = 0; i < half; i++) e[half + i] = -(e[i] *= (float)(1 / p->root[k * (p->n + 1)]));
  }
  memcpy(l->weight + half, l->weight, half * sizeof *l->weight);
  memcpy(l->chance + half, l->chance, half * sizeof *l->chance);
  for (size_t k = 0; k < p->n; k++)
    usp_v_add_multiple(l->weight, -p->pull[k], l->deviation + k * l->n, l->n);
  usp_v_zero(l->pull, p->n * l->n);
}

/* Multiplies the chances by the answer's, over that at the mode. The normal part's e'K e is t't
   less each answer's bend times its squared change in eta. */
USP_V_KERNEL void usp_v_weigh_ordinal(const usp_posterior *p, const usp_v_lattice *l,
                                      size_t answer) {
  const usp_ordinal *a = p->answers + answer;
  const size_t *dimensions = a->item->dimensions, n = l->n;
  const float upper = (float)usp_least(a->upper, USP_LONGEST_ODDS),
              lower = (float)usp_least(a->lower, USP_LONGEST_ODDS);
  const float bend = (float)a->bend, at_mode = (1 + upper) * (1 + lower);
  usp_v_float *eta = l->spare[0], *above = l->above + answer * n, *below = l->below + answer * n;
  usp_v_zero(eta, n);
  for (size_t i = 0; i < a->item->n_dimensions; i++)
    usp_v_add_multiple(eta, a->slopes[dimensions[i]], l->deviation + dimensions[i] * n, n);
  for (size_t i = 0; i < n / 2; i++) above[n / 2 + i] = 1.0F / (above[i] = usp_v_exp(eta[i], 20));
  for (size_t i = 0; i < n; i++) {
    const usp_v_float e = above[i], first = e + upper,
                      second = usp_v_horner(e, usp_v_splat(lower), 1);
    const usp_v_float inverse = 1.0F / (first * second), bent = bend * eta[i];
    above[i] = upper * second * inverse;
    below[i] = lower * e * first * inverse;
    usp_v_multiply(l->chance + i, at_mode * e * inverse);
    l->weight[i] = usp_v_fma(0.5F * bent, eta[i], l->weight[i]);
    eta[i] = above[i] - below[i] + bent;
  }
  for (size_t i = 0; i < a->item->n_dimensions; i++)
    usp_v_add_multiple(l->pull + dimensions[i] * n, a->slopes[dimensions[i]], eta, n);
}

USP_V_KERNEL double usp_v_integrate_posterior(usp_posterior *p) {
  const usp_v_lattice l = usp_v_lattice_of(p);
  usp_v_float total = usp_v_splat(0), *weighted = l.spare[0];
  usp_v_lay_lattice(p, &l);
  for (size_t a = 0; a < p->n_answers; a++) usp_v_weigh_ordinal(p, &l, a);
  for (size_t i = 0; i < l.n; i++)
    total += l.weight[i] =
        usp_v_exp(l.weight[i] + usp_v_log_product(l.chance[i]) - 0.92F * (float)p->n, 40);
  const float sum = usp_v_sum(total);
  for (size_t i = 0; i < l.n; i++) l.weight[i] *= 1 / sum;
  for (size_t k = 0; k < p->n; k++) {
    usp_v_multiply_each(weighted, l.weight, l.deviation + k * l.n, l.n);
    p->first[k] = usp_v_inner(l.weight, l.deviation + k * l.n, l.n);
    p->first[p->n + k] = usp_v_inner(l.weight, l.pull + k * l.n, l.n);
    for (size_t m = 0; m < 2 * p->n; m++)
      p->second[m * p->n + k] = usp_v_inner(weighted, l.deviation + m * l.n, l.n);
  }
  for (size_t i = 0; i < p->n_answers; i++) {
    usp_ordinal *a = p->answers + i;
    const usp_v_float *above = l.above + i * l.n, *below = l.below + i * l.n;
    a->mean_above = usp_v_inner(l.weight, above, l.n);
    a->mean_below = usp_v_inner(l.weight, below, l.n);
    for (size_t v = 0; v < l.n; v++) weighted[v] = l.weight[v] * (above[v] - below[v]);
    for (const size_t *k = a->item->dimensions; k < a->item->dimensions + a->item->n_dimensions;
         k++)
      a->crosses[*k] = usp_v_inner(weighted, l.deviation + *k * l.n, l.n);
  }
  return log((double)sum / (double)p->n_points) + (double)(0.92F * (float)p->n);
}

/* For an item's slot, the derivative of eta less a threshold. */
USP_V_INLINE void usp_v_slot_feature(const usp_v_lattice *l, const usp_score_slot *s,
                                     usp_v_float *x) {
  for (size_t i = 0; i < l->n; i++) x[i] = usp_v_splat((float)s->constant);
  if (s->dimension != USP_NONE) usp_v_add_multiple(x, 1, l->deviation + s->dimension * l->n, l->n);
}

/* Adds the mean Hessian of the slot with itself and its answer's earlier ones, whose features are
   in `values`. */
USP_V_KERNEL void usp_v_add_slot_hessian(const usp_posterior *p, const usp_v_lattice *l,
                                         size_t slot, const usp_v_float *values, double weight,
                                         usp_entry_matrix m) {
  const usp_score_slot *s = p->slots + slot;
  const usp_v_float *above = l->above + s->answer * l->n, *below = l->below + s->answer * l->n;
  const double gap = usp_gap_odds(p->answers + s->answer);
  for (size_t k = slot + 1; k-- > 0 && p->slots[k].answer == s->answer;) {
    const usp_score_slot *t = p->slots + k;
    usp_v_float sum = usp_v_splat(0);
    for (size_t i = 0; i < l->n; i++)
      sum += l->weight[i] * values[slot * l->n + i] * values[k * l->n + i] *
             (s->upper * t->upper * above[i] * (1.0F - above[i]) +
              s->lower * t->lower * below[i] * (1.0F - below[i]));
    usp_add_entry_pair(
        m, s->entry, t->entry,
        weight * ((double)usp_v_sum(sum) + (double)((s->lower - s->upper) * (t->lower - t->upper)) *
                                               gap / usp_square(1 - gap)));
  }
}

/* Sets each slot's score at every point, less its mean and times the root of the point's weight. A
   projection's change is kept apart from its value at the mode, which may be far larger. */
USP_V_KERNEL void usp_v_score_slots(const usp_posterior *p, const usp_normal_work *w,
                                    const usp_v_lattice *l, usp_v_float *values) {
  const usp_diagram *d = w->diagram;
  usp_v_float *changes = l->rest, *root = l->spare[0];
  usp_v_zero(changes, w->n_vectors * l->n);
  for (size_t b = 0; b < w->n_vectors; b++)
    for (size_t k = 0; k < p->n; k++)
      usp_v_add_multiple(changes + b * l->n, w->weighted[b * d->n_joint + d->n_continuous + k],
                         l->deviation + k * l->n, l->n);
  for (size_t i = 0; i < l->n; i++) root[i] = usp_v_root(l->weight[i]);
  for (const usp_score_slot *s = p->slots; s < p->slots + p->n_slots; s++, values += l->n) {
    const usp_path_entry *e = d->entries + s->entry;
    for (size_t i = 0; i < l->n && s->answer != USP_NONE; i++)
      values[i] *=
          s->upper * l->above[s->answer * l->n + i] - s->lower * l->below[s->answer * l->n + i];
    for (size_t i = 0; i < l->n && s->answer == USP_NONE; i++) {
      const usp_v_float u = changes[e->u * l->n + i], v = changes[e->v * l->n + i];
      values[i] = (float)usp_entry_share(e) *
                  (u * (v + (float)w->projected[e->v]) + v * (float)w->projected[e->u]);
    }
    const float mean = (float)usp_v_inner(l->weight, values, l->n);
    for (size_t i = 0; i < l->n; i++) values[i] = (values[i] - mean) * root[i];
  }
}

USP_V_KERNEL void usp_v_posterior_louis(const usp_posterior *p, const usp_normal_work *w,
                                        double weight, usp_entry_matrix m) {
  const usp_v_lattice l = usp_v_lattice_of(p);
  usp_v_float *values = l.rest + w->n_vectors * l.n;
  for (size_t s = 0; s < p->n_slots; s++) {
    if (p->slots[s].answer == USP_NONE) continue;
    usp_v_slot_feature(&l, p->slots + s, values + s * l.n);
    usp_v_add_slot_hessian(p, &l, s, values, weight, m);
  }
  usp_v_score_slots(p, w, &l, values);
  usp_v_zero(values + p->n_slots * l.n, 3 * l.n);
  for (size_t s = 0; s < p->n_slots; s++)
    for (size_t t = 0; t <= s; t += 4) {
      usp_v_float sums[4];
      USP_EACH(k, 4) {
        sums[k] = usp_v_splat(0);
      }
      for (size_t i = 0; i < l.n; i++)
        USP_EACH(k, 4) {
          sums[k] = usp_v_fma(values[s * l.n + i], values[(t + k) * l.n + i], sums[k]);
        }
      USP_EACH(k, 4) {
        if (t + k <= s)
          usp_add_entry_pair(m, p->slots[s].entry, p->slots[t + k].entry,
                             -weight * (double)usp_v_sum(sums[k]));
      }
    }
}

USP_LOCAL const usp_posterior_kernels usp_v_posterior_kernels = {usp_v_integrate_posterior,
                                                                 usp_v_posterior_louis};
