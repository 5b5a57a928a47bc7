/* The mixture's kernels, in double precision with nodes across the lanes. */
#pragma once
#include "../lanes/algebra_lanes.h"
#include "mixture.h"

USP_V_INLINE usp_v_long usp_v_long_bits(usp_v_double x) {
  usp_v_long bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

USP_V_INLINE usp_v_double usp_v_from_long_bits(usp_v_long bits) {
  usp_v_double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

USP_V_INLINE usp_v_long usp_v_long_max(usp_v_long a, usp_v_long b) {
  const usp_v_long mask = (usp_v_long)USP_MASK(a > b);
  return (a & mask) | (b & ~mask);
}

/* As usp_v_log, to about 1e-13. */
USP_V_INLINE usp_v_double usp_v_log_doubles(usp_v_double x) {
  const int64_t root_half = INT64_C(0x3fe6a09e667f3bcd), one = INT64_C(0x3ff0000000000000);
  const usp_v_long shifted = usp_v_long_bits(x) + (one - root_half);
  const usp_v_double m = usp_v_from_long_bits((shifted & INT64_C(0xfffffffffffff)) + root_half);
  const usp_v_double t = (m - 1) / (m + 1);
  usp_v_double series = usp_v_splat_double(2.0 / 15);
  USP_UNROLL
  for (int power = 13; power > 0; power -= 2) series = series * t * t + 2.0 / power;
  return USP_CONVERT((shifted >> 52) - 1023, usp_v_double) * 0.6931471805599453 + t * series;
}

/* Builds the table from the chances. Each item multiplies out the rows of those before it in its
   bundle, from the last digit down so that it can do so in place. */
USP_V_KERNEL void usp_v_mixture_tabulate(usp_mixture *m) {
  const size_t stride = usp_mixture_stride(m), n = stride / USP_V_DOUBLE_LANES;
  const usp_v_double one = usp_v_splat_double(1);
  const usp_v_long least = usp_v_long_bits(usp_v_splat_double(USP_ROW_FLOOR));
  for (size_t q = *m->n_nodes; q < stride; q++) {
    m->prior[q] = 0;
    for (size_t cell = 0; cell < m->n_cells; cell++) m->chances[cell * stride + q] = 0;
  }
  for (size_t j = 0; j < m->data->source.n_items; j++) {
    const usp_digit d = m->digits[j];
    usp_v_double *rows = usp_v_doubles(m->table) + d.row * n;
    for (size_t level = d.levels; level-- > 0;) {
      const size_t answer = level + d.lowest;
      const usp_v_double *chance = usp_v_doubles(usp_mixture_cell(m, j, answer ? answer - 1 : 0));
      for (size_t q = 0; q < n; q++) {
        const usp_v_double factor = answer ? chance[q] : one;
        usp_v_double *out = rows + level * d.place * n + q;
        for (size_t r = 0; r < d.place * n; r += n) { /* positive doubles order as their bits do */
          const usp_v_long product = usp_v_long_bits(d.place > 1 ? rows[r + q] * factor : factor);
          out[r] = usp_v_from_long_bits(usp_v_long_max(product, least));
        }
      }
    }
  }
}

/* The reverse: sums the rows' counts into each answer's, which replace the chances. A bundle covers
   every pattern, so its first row ends up with the nodes' weights. */
USP_V_KERNEL void usp_v_mixture_fold(const usp_mixture *m, double *sums) {
  const size_t stride = usp_mixture_stride(m), n = stride / USP_V_DOUBLE_LANES;
  for (size_t j = m->data->source.n_items; j-- > 0;) {
    const usp_digit d = m->digits[j];
    usp_v_double *rows = usp_v_doubles(sums + USP_MIXTURE_HEAD) + (1 + d.row) * n;
    for (size_t level = d.lowest ? 0 : 1; level < d.levels; level++) {
      usp_v_double *count = usp_v_doubles(usp_mixture_cell(m, j, level + d.lowest - 1));
      for (size_t q = 0; q < n; q++) {
        const usp_v_double *in = rows + level * d.place * n + q;
        usp_v_double sum = usp_v_splat_double(0);
        for (size_t r = 0; r < d.place * n; r += n) {
          sum += in[r];
          if (level > 0) rows[r + q] += in[r];
        }
        count[q] = sum;
      }
    }
  }
  if (m->bundle_limit) usp_copy(sums + USP_MIXTURE_HEAD, sums + USP_MIXTURE_HEAD + stride, stride);
}

/* joint[i] *= each of the rows, for `width` vectors. */
USP_V_INLINE void usp_v_multiply_rows(usp_v_double *joint, size_t width, const usp_v_double *table,
                                      size_t n, const uint32_t *rows, size_t n_rows) {
  for (size_t r = 0; r < n_rows; r++)
    USP_EACH(i, width) {
      joint[i] *= table[rows[r] * n + i];
    }
}

/* The joint probability of a short pattern and each node. Returns their sum. */
USP_V_INLINE double usp_v_weigh_short(double *priors, double *chances, size_t n,
                                      const uint32_t *rows, size_t n_rows, usp_v_double *joint) {
  const usp_v_double *prior = usp_v_doubles(priors), *table = usp_v_doubles(chances);
  usp_v_double total = usp_v_splat_double(0);
  size_t q = 0;
  for (; q + 4 <= n; q += 4) {
    usp_v_double four[4] = {prior[q], prior[q + 1], prior[q + 2], prior[q + 3]};
    usp_v_multiply_rows(four, 4, table + q, n, rows, n_rows);
    USP_EACH(i, 4) {
      joint[q + i] = four[i];
    }
    total += (four[0] + four[1]) + (four[2] + four[3]);
  }
  for (; q < n; q++) {
    usp_v_double one[] = {prior[q]};
    usp_v_multiply_rows(one, 1, table + q, n, rows, n_rows);
    total += joint[q] = one[0];
  }
  return usp_v_sum_doubles(total);
}

/* The same for a pattern of any length: each node keeps its own exponent, so that one which falls
   behind by any factor can still win. The results are scaled down by 2^*exponent. */
USP_V_KERNEL double usp_v_weigh_long(double *priors, double *chances, size_t n,
                                     const uint32_t *rows, size_t n_rows, usp_v_double *joint,
                                     double *exponent) {
  const usp_v_long zero = usp_v_long_bits(usp_v_splat_double(0));
  usp_v_long *powers = (usp_v_long *)(void *)(joint + n), top = zero + INT64_MIN;
  for (size_t r = 0; r < n_rows; r += USP_SAFE_ROWS) {
    usp_v_weigh_short(r ? (double *)(void *)joint : priors, chances, n, rows + r,
                      usp_min(USP_SAFE_ROWS, n_rows - r), joint);
    for (size_t q = 0; q < n; q++) {
      const usp_v_long bits = usp_v_long_bits(joint[q]);
      powers[q] = (r ? powers[q] : zero) + (bits >> 52) - 1023;
      joint[q] =
          usp_v_from_long_bits((bits & INT64_C(0xfffffffffffff)) | INT64_C(0x3ff0000000000000));
    }
  }
  for (size_t q = 0; q < n; q++) top = usp_v_long_max(top, powers[q]);
  int64_t lanes[USP_V_DOUBLE_LANES], highest = INT64_MIN;
  memcpy(lanes, &top, sizeof lanes);
  for (size_t i = 0; i < USP_V_DOUBLE_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  usp_v_double total = usp_v_splat_double(0);
  for (size_t q = 0; q < n; q++)
    total += joint[q] *=
        usp_v_from_long_bits(usp_v_long_max(powers[q] - highest + 1023, zero + 123) << 52);
  *exponent = (double)highest;
  return usp_v_sum_doubles(total);
}

/* Either of those; adds weight times the exponent to *exponents. */
USP_V_INLINE double usp_v_weigh(const usp_mixture *m, size_t n, size_t pattern, usp_v_double *joint,
                                double weight, double *exponents) {
  const uint32_t *rows = m->rows + m->starts[pattern];
  const size_t n_rows = m->starts[pattern + 1] - m->starts[pattern];
  if (n_rows <= USP_SAFE_ROWS + (size_t)m->n_risked_rows) {
    const double sum = usp_v_weigh_short(m->prior, m->table, n, rows, n_rows, joint);
    if (n_rows <= USP_SAFE_ROWS || sum > USP_SAFE_LIKELIHOOD) return sum;
  }
  double exponent;
  const double total = usp_v_weigh_long(m->prior, m->table, n, rows, n_rows, joint, &exponent);
  *exponents += weight * exponent;
  return total;
}

USP_V_KERNEL double usp_v_mixture_posterior(const usp_mixture *m, size_t pattern, double *scratch) {
  const size_t n = usp_mixture_stride(m) / USP_V_DOUBLE_LANES;
  double exponent = 0;
  const double total = usp_v_weigh(m, n, pattern, usp_v_doubles(scratch), 1, &exponent);
  for (size_t q = 0; q < n; q++) usp_v_doubles(scratch)[q] *= 1 / total;
  return log(total) + exponent * log(2.0);
}

/* Each of the rows += weight * joint, for `width` vectors. */
USP_V_INLINE void usp_v_count_rows(usp_v_double *counts, size_t width, const usp_v_double *joint,
                                   double weight, size_t n, const uint32_t *rows, size_t n_rows) {
  usp_v_double share[4];
  USP_EACH(i, width) {
    share[i] = joint[i] * weight;
  }
  for (size_t r = 0; r < n_rows; r++) {
    usp_v_double *row = counts + rows[r] * n;
    USP_EACH(i, width) {
      row[i] += share[i];
    }
  }
}

/* Four vectors whose joint probabilities add up to less than `least` are left out. */
USP_V_INLINE void usp_v_count_pattern(usp_v_double *counts, const usp_v_double *joint,
                                      double weight, double least, size_t n, const uint32_t *rows,
                                      size_t n_rows) {
  size_t q = 0;
  for (; q + 4 <= n; q += 4) {
    const usp_v_double *four = joint + q;
    if (least > 0 && usp_v_sum_doubles((four[0] + four[1]) + (four[2] + four[3])) < least) continue;
    usp_v_count_rows(counts + q, 4, four, weight, n, rows, n_rows);
  }
  for (; q < n; q++) usp_v_count_rows(counts + q, 1, joint + q, weight, n, rows, n_rows);
}

USP_V_KERNEL void usp_v_mixture_count(double *counts, double *shares, double weight, size_t stride,
                                      const uint32_t *rows, size_t n_rows) {
  usp_v_count_pattern(usp_v_doubles(counts), usp_v_doubles(shares), weight, 0,
                      stride / USP_V_DOUBLE_LANES, rows, n_rows);
}

USP_V_KERNEL void usp_v_mixture_count_scaled(double *counts, double *shares, double weight,
                                             size_t stride, const double *scales, size_t n) {
  for (size_t q = 0; q < stride; q += USP_V_DOUBLE_LANES) {
    const usp_v_double share = *usp_v_doubles(shares + q) * weight;
    for (size_t r = 0; r < n; r++) {
      usp_v_double *count = usp_v_doubles(counts + r * stride + q);
      *count = usp_v_fma_doubles(share, scales[r], *count);
    }
  }
}

/* A long pattern in sparse data is a few rows from all over a table too large for the cache. */
USP_V_INLINE void usp_v_prefetch_rows(const usp_mixture *m, size_t n, size_t pattern,
                                      const usp_v_double *table) {
#if USP_VECTORS
  for (size_t r = m->starts[pattern]; r < m->starts[pattern + 1] && !m->bundle_limit; r++)
    for (size_t q = 0; q < usp_min(n, 128 / USP_V_DOUBLE_LANES); q += 8 / USP_V_DOUBLE_LANES)
      __builtin_prefetch(table + m->rows[r] * n + q);
#else
  (void)m, (void)n, (void)pattern, (void)table;
#endif
}

/* Patterns are weighed a batch at a time and then counted, so that the CPU can overlap them. */
USP_V_INLINE void usp_v_expect_unit(const usp_mixture *mixture, size_t n, size_t unit, double *sums,
                                    double *scratch) {
  const usp_mixture m = *mixture; /* a copy that the stores below cannot alias */
  const size_t first = unit * USP_PATTERNS_PER_UNIT, count = usp_unit_end(m.data, unit) - first;
  const size_t batch = usp_max(USP_BATCH_NODES / (n * USP_V_DOUBLE_LANES), 1);
  const double *weights = m.data->weights + first;
  const double negligible =
      m.is_grid && n * USP_V_DOUBLE_LANES > USP_SMALL_GRID ? USP_NEGLIGIBLE_NODES : 0;
  double *totals = scratch, exponents = 0;
  usp_v_double *joints = usp_v_doubles(scratch + USP_PATTERNS_PER_UNIT);
  usp_v_double *nodes = usp_v_doubles(sums + USP_MIXTURE_HEAD), *counts = nodes + n;
  for (size_t start = 0; start < count; start += batch) {
    const size_t end = usp_min(start + batch, count);
    for (size_t i = start; i < end; i++) {
      usp_v_prefetch_rows(&m, n, first + i, counts);
      totals[i] = usp_v_weigh(&m, n, first + i, joints + (i - start) * n, weights[i], &exponents);
    }
    for (size_t i = start; i < end; i++) {
      const uint32_t *rows = m.rows + m.starts[first + i];
      const size_t n_rows = m.starts[first + i + 1] - m.starts[first + i];
      const usp_v_double *joint = joints + (i - start) * n;
      const double weight = weights[i] / totals[i];
      usp_v_count_pattern(counts, joint, weight, negligible * totals[i], n, rows, n_rows);
      for (size_t q = 0; q < n && !m.bundle_limit; q++) nodes[q] += joint[q] * weight;
    }
  }
  for (size_t i = count; i % USP_V_DOUBLE_LANES; i++) totals[i] = 1;
  for (size_t q = 0; q * USP_V_DOUBLE_LANES < count; q++)
    usp_v_doubles(totals)[q] = usp_v_log_doubles(usp_v_doubles(totals)[q]);
  sums[0] += usp_dot(weights, totals, count) + exponents * log(2.0);
}

/* Up to eight nodes are common enough, and cheap enough, to deserve loops of known length. */
USP_V_KERNEL void usp_v_mixture_expect(const usp_mixture *m, size_t unit, double *sums,
                                       double *scratch) {
  const size_t stride = usp_mixture_stride(m);
  if (stride == 8) usp_v_expect_unit(m, 8 / USP_V_DOUBLE_LANES, unit, sums, scratch);
  else usp_v_expect_unit(m, stride / USP_V_DOUBLE_LANES, unit, sums, scratch);
}

USP_LOCAL const usp_mixture_kernels usp_v_mixture_kernels = {
    usp_v_mixture_tabulate, usp_v_mixture_expect,       usp_v_mixture_posterior, usp_v_mixture_fold,
    usp_v_mixture_count,    usp_v_mixture_count_scaled, &usp_v_algebra};
