/* A block of persons about to be integrated on nodes: their columns, tier by tier, and the Gaussian
   approximation to each one's posterior. That is of z, whose prior is never near singular. */
#pragma once
#include "../items/layout.h"
#include "hessian_lanes.h"

/* The squared step at which an approximation is good enough. */
#define USP_PROPOSAL_TOLERANCE 0.05F

/* An exact rule along one position: n nodes u = t + stretch t^3, for t `spacing` apart. A spacing
   of 0 stands for four-point Gauss-Hermite. */
typedef struct usp_v_axis {
  uint32_t n;
  float spacing;
  float stretch;
} usp_v_axis;

/* Arrays marked [K][P] are by position. The space holds x, and the items' pull on x, by factor. */
typedef struct usp_v_block {
  const usp_bank *bank;
  const usp_item *items; /* the fit's own, which the bank's may be stacks of */
  const usp_frame *frame;
  const usp_placement *rule;
  const usp_group *group;  /* NULL if there are none; else the bank and frame are its own */
  const float *covariates; /* [lanes][stride] */
  usp_v_float *offset;     /* [K], by factor: the group's mean, given those */
  usp_v_space s;
  usp_columns columns;    /* those with no specific factor, and then each one's in turn */
  usp_v_float *proposal;  /* of z */
  usp_v_float *z;         /* [K][P]; with groups a row of ones follows, which the mean multiplies */
  usp_v_float *u;         /* [K][P]: the nodes, in the approximation's standard deviations */
  usp_v_float *centre;    /* [K][P]: a specific z's mean, given the primary ones */
  usp_v_float *log_inner; /* [K][P]: the log of its integral */
  usp_v_float *mean;      /* [K]: of x */
  usp_v_float *covariance; /* [K][K]: of z; the space has that of x */
  usp_v_float *cross;      /* [K][K]: of x, by factor, with z */
  usp_v_float *kept;       /* by tier and node: its log weights, and then its memos */
  size_t n_kept;           /* nodes of a tier */
  usp_v_float *own_memos;  /* the space's room for any others */
  usp_v_axis *axes;        /* [K] */
  uint32_t *starts;        /* [n_specific + 2]: each tier's first column */
  size_t n_quads;          /* of primary nodes, USP_POINTS at a time */
  bool wants_pull;
  bool has_shelf; /* guessing may leave one under a posterior */
  usp_v_bits key;
  usp_v_int exponent;    /* of 2, taken out of every likelihood so that its log keeps its digits */
  usp_v_float reference; /* a log weight near the largest */
  usp_v_float weight;
} usp_v_block;

/* Carves the scratch. What usp_node_vectors leaves of the space's rest is the kernel's own. */
USP_V_KERNEL void usp_v_block_at(usp_v_block *b, const usp_chains *chains,
                                 const usp_placement *rule, void *scratch) {
  const size_t n = chains->bank->n_factors;
  b->bank = chains->bank;
  b->items = chains->bank->items;
  b->frame = rule->frame;
  b->rule = rule;
  b->s = usp_v_chain_space(chains, scratch);
  b->z = b->s.rest;
  b->group = NULL;
  b->wants_pull = true;
  b->offset = b->z + USP_POINTS * (n + 1);
  b->u = rule->groups ? b->offset + n : b->z + USP_POINTS * n;
  for (size_t p = 0; p < USP_POINTS && rule->groups; p++) b->z[USP_POINTS * n + p] = usp_v_splat(1);
  b->centre = b->u + USP_POINTS * n;
  b->log_inner = b->centre + USP_POINTS * n;
  b->mean = b->log_inner + USP_POINTS * n;
  b->covariance = b->mean + n;
  b->cross = b->covariance + n * n;
  b->kept = b->cross + n * n;
  b->n_kept = usp_count_kept_nodes(chains, rule->frame);
  b->own_memos = b->s.column_memos;
  b->axes = (usp_v_axis *)(void *)(b->kept + usp_kept_vectors(b->n_kept, rule->frame->n_specific,
                                                              chains->max_columns));
  b->starts = (uint32_t *)(void *)(b->axes + n);
  b->s.rest += usp_node_vectors(chains, rule->frame);
}

/* The columns of tier t: 0 for those with no specific factor, else 1 plus its position. */
USP_V_INLINE usp_columns usp_v_tier(const usp_v_block *b, size_t t) {
  const usp_columns tier = {b->starts[t + 1] - b->starts[t], b->columns.items + b->starts[t],
                            b->columns.answers + b->starts[t] * b->columns.stride,
                            b->columns.stride};
  return tier;
}

/* The tier of the bank's item j. */
USP_V_INLINE size_t usp_v_tier_of(const usp_v_block *b, size_t j) {
  const usp_item *item = b->bank->items + j;
  return b->frame->tiers[usp_v_is_stack(item) ? (size_t)(*item->stack - b->items) : j];
}

USP_V_KERNEL void usp_v_sort_tiers(usp_v_block *b) {
  const usp_columns all = b->columns;
  const size_t n_tiers = b->frame->n_specific + 1;
  uint32_t *items = b->starts + n_tiers + 1, n = 0;
  uint8_t *answers = (uint8_t *)(items + all.n);
  b->starts[0] = 0;
  b->starts[1] = (uint32_t)all.n;
  if (n_tiers == 1) return;
  for (size_t t = 0; t < n_tiers; b->starts[++t] = n)
    for (size_t c = 0; c < all.n; c++) {
      if (usp_v_tier_of(b, all.items[c]) != t) continue;
      memcpy(answers + n * all.stride, usp_v_answers_to(&all, c).codes, all.stride);
      items[n++] = all.items[c];
    }
  b->columns.items = items;
  b->columns.answers = answers;
}

/* out = L in, from `width` vectors a position to as many a factor. */
USP_V_INLINE void usp_v_mix(const usp_frame *f, const usp_v_float *in, size_t width,
                            usp_v_float *out) {
  const size_t n = f->n_factors;
  for (size_t p = 0; p < n; p++)
    for (size_t i = 0; i < width; i++) {
      usp_v_float sum = in[p * width + i] * f->mix[p * n + p];
      for (size_t q = f->n_specific; q < p; q++) sum += in[q * width + i] * f->mix[p * n + q];
      out[f->order[p] * width + i] = sum;
    }
}

/* The same for USP_POINTS vectors, which it takes together. */
USP_V_INLINE void usp_v_mix_points(const usp_frame *f, const usp_v_float *in, usp_v_float *out) {
  const size_t n = f->n_factors;
  for (size_t p = 0; p < n; p++) {
    usp_v_float sum[USP_POINTS];
    usp_v_clear_points(sum);
    usp_v_add_points(usp_v_splat(f->mix[p * n + p]), in + USP_POINTS * p, sum);
    for (size_t q = f->n_specific; q < p; q++)
      usp_v_add_points(usp_v_splat(f->mix[p * n + q]), in + USP_POINTS * q, sum);
    USP_EACH_POINT(i) {
      out[USP_POINTS * (size_t)f->order[p] + i] = sum[i];
    }
  }
}

/* out = L' in, the other way. */
USP_V_INLINE void usp_v_mix_back(const usp_frame *f, const usp_v_float *in, size_t width,
                                 usp_v_float *out) {
  const size_t n = f->n_factors;
  for (size_t q = 0; q < n; q++)
    for (size_t i = 0; i < width; i++) {
      usp_v_float sum = usp_v_splat(0);
      for (size_t p = q; p < n; p++) sum += in[f->order[p] * width + i] * f->mix[p * n + q];
      out[q * width + i] = sum;
    }
}

/* Fills in the approximation's means and covariances. */
USP_V_KERNEL void usp_v_spread_block(const usp_v_block *b) {
  const size_t n = b->frame->n_factors;
  usp_v_space of_z = b->s;
  of_z.covariance = b->covariance;
  usp_v_spread_out(n, b->proposal, &of_z);
  usp_v_mix(b->frame, b->proposal, 1, b->mean);
  for (size_t k = 0; k < n && b->group; k++) b->mean[k] += b->offset[k];
  usp_v_mix(b->frame, b->covariance, n, b->cross);
  for (size_t k = 0; k < n; k++) usp_v_mix(b->frame, b->cross + k * n, 1, b->s.covariance + k * n);
}

/* As usp_v_adapt. Where the items give x a pull g and a curvature H, z has L'g - z and I + L'HL. */
USP_V_KERNEL float usp_v_adapt_block(const usp_v_block *b, float share) {
  const usp_v_space *s = &b->s;
  const size_t n = b->frame->n_factors;
  usp_v_spread_block(b);
  usp_v_zero(s->pull, n);
  usp_v_zero(s->matrix, usp_triangle(n));
  share *= usp_v_expect_items(b->bank, &b->columns, s, b->mean, 1);
  for (size_t i = 0; i < n * n; i++)
    s->covariance[i] = s->matrix[usp_triangle(usp_max(i / n, i % n)) + usp_min(i / n, i % n)];
  usp_v_mix_back(b->frame, s->covariance, n, b->cross);
  for (size_t q = 0; q < n; q++) {
    usp_v_mix_back(b->frame, b->cross + q * n, 1, s->vector);
    s->vector[q] += 1.0F;
    memcpy(s->matrix + usp_triangle(q), s->vector, (q + 1) * sizeof *s->vector);
  }
  usp_v_mix_back(b->frame, s->pull, 1, s->vector);
  for (size_t q = 0; q < n; q++) s->pull[q] = s->vector[q] - b->proposal[q];
  usp_v_inverse_cholesky(n, s->matrix, b->proposal + n);
  return usp_v_highest(usp_v_newton_step(n, b->proposal, s, share));
}

USP_V_KERNEL void usp_v_enter_group(usp_v_block *b, size_t group, size_t first) {
  const usp_groups *t = b->rule->groups;
  b->group = t->of + group;
  b->bank = &b->group->bank;
  b->frame = &b->group->frame;
  b->covariates = t->covariates + first * t->stride;
  for (size_t k = 0; k < t->n_factors; k++) {
    float shifts[USP_V_LANES] = {0};
    for (size_t lane = 0; lane < USP_V_LANES && t->stride; lane++) {
      usp_v_float sum = usp_v_splat(0);
      for (size_t c = 0; c < t->stride; c += USP_V_LANES)
        sum = usp_v_fma(usp_v_load(t->coefficients + k * t->stride + c),
                        usp_v_load(b->covariates + lane * t->stride + c), sum);
      shifts[lane] = usp_v_sum(sum);
    }
    b->offset[k] = usp_v_load(shifts) + t->means[group * t->n_factors + k];
  }
}

/* Where the parameters of the block's population begin. */
USP_V_INLINE size_t usp_v_population_first(const usp_v_block *b) {
  return b->group ? b->group->population.first : b->bank->n_item_parameters;
}

/* Where the shifts of column c's item begin, or USP_NONE. */
USP_V_INLINE size_t usp_v_first_shift(const usp_v_block *b, size_t c) {
  return usp_shift_index(b->rule->groups, b->group, b->columns.items[c]);
}

/* Takes up the persons from chain `first` on. */
USP_V_KERNEL void usp_v_open_block(usp_v_block *b, const usp_chains *chains, size_t first,
                                   void *scratch) {
  const usp_placement *rule = b->rule;
  const size_t n = b->frame->n_factors;
  const bool warm = rule->proposals && rule->warm;
  if (rule->groups) usp_v_enter_group(b, usp_chain_group(chains, first), first);
  b->columns = usp_kernel_columns(chains, first, scratch, &b->bank);
  b->weight = usp_v_load(chains->weights + first);
  b->key = usp_v_chain_keys(first, rule->key);
  b->proposal =
      rule->proposals ? usp_v_at(rule->proposals + first * usp_proposal_size(n)) : b->s.proposal;
  usp_v_sort_tiers(b);
  if (!warm) usp_v_first_proposal(n, b->proposal);
  for (int step = 0; step < USP_MOST_STEPS; step++)
    if (usp_v_adapt_block(b, usp_v_step_share(step)) < USP_PROPOSAL_TOLERANCE && (warm || step))
      break;
  usp_v_spread_block(b);
}

/* The standard deviation of z at position q, given those after it. */
USP_V_INLINE usp_v_float usp_v_own_sd(const usp_v_block *b, size_t q) {
  return b->proposal[b->frame->n_factors + usp_triangle(q) + q];
}
