/* The log posterior density of a vector of persons, at USP_POINTS points each. */
#pragma once
#include "../items/type_lanes.h"

/* A kernel's working arrays. Those marked [K][P] hold factor k at point p in [USP_POINTS k + p]. */
typedef struct usp_v_space {
  usp_v_float *point;      /* [K][P] */
  usp_v_float *pull;       /* [K][P]: the gradient of the log density */
  usp_v_float *shift;      /* [K][P]: work */
  usp_v_float *uniform;    /* [2][K]: the draws behind two pairs of points */
  usp_v_float *vector;     /* [K]: work */
  usp_v_float *covariance; /* [K][K] */
  usp_v_float *proposal;   /* for kernels that keep none between calls */
  usp_v_float *matrix;     /* a triangle: work */
  usp_v_float *own;        /* one item's own parameters: work */
  usp_v_float *memos;      /* one item's, as work; then each column's in turn */
  usp_v_float *rest;       /* what follows is the kernel's own */
} usp_v_space;

USP_V_INLINE usp_v_space usp_v_space_at(void *scratch, const usp_bank *bank, size_t n_columns) {
  const size_t n = bank->n_factors;
  usp_v_space s;
  s.point = (usp_v_float *)scratch;
  s.pull = s.point + USP_POINTS * n;
  s.shift = s.pull + USP_POINTS * n;
  s.uniform = s.shift + USP_POINTS * n;
  s.vector = s.uniform + 2 * n;
  s.covariance = s.vector + n;
  s.proposal = s.covariance + n * n;
  s.matrix = s.proposal + usp_proposal_size(n);
  s.own = s.matrix + usp_proposal_size(n);
  s.memos = s.own + bank->max_categories;
  s.rest = s.point + usp_space_size(bank, n_columns);
  return s;
}

USP_V_INLINE usp_v_float *usp_v_column_memos(const usp_v_space *s) {
  return s->memos + USP_MAX_MEMOS * USP_POINTS;
}

/* a'x at each point, for x laid out [K][P]. */
USP_V_INLINE void usp_v_predict(const usp_item *item, const usp_v_float *x, usp_v_float *eta) {
  usp_v_float sum[USP_POINTS];
  USP_EACH_POINT(p) {
    sum[p] = usp_v_splat(0);
  }
  for (size_t i = 0; i < item->n_loadings; i++) {
    const usp_v_float a = usp_v_splat(item->loadings[i]), *row = x + USP_POINTS * item->factors[i];
    USP_EACH_POINT(p) {
      sum[p] = usp_v_fma(a, row[p], sum[p]);
    }
  }
  USP_EACH_POINT(p) {
    eta[p] = sum[p];
  }
}

/* The prior's part: sets the pull to -precision x, and gives -x'precision x / 2. */
USP_V_INLINE void usp_v_log_prior(const usp_bank *bank, const usp_v_space *s,
                                  usp_v_float *density) {
  const size_t n = bank->n_factors;
  USP_EACH_POINT(p) {
    density[p] = usp_v_splat(0);
  }
  for (size_t k = 0; k < n; k++) {
    usp_v_float pull[USP_POINTS];
    USP_EACH_POINT(p) {
      pull[p] = usp_v_splat(0);
    }
    for (size_t l = 0; l < n; l++) {
      const usp_v_float entry = usp_v_splat(-bank->precision[k * n + l]);
      USP_EACH_POINT(p) {
        pull[p] = usp_v_fma(entry, s->point[USP_POINTS * l + p], pull[p]);
      }
    }
    USP_EACH_POINT(p) {
      s->pull[USP_POINTS * k + p] = pull[p];
      density[p] = usp_v_fma(0.5F * pull[p], s->point[USP_POINTS * k + p], density[p]);
    }
  }
}

/* The log density at the space's points, less the prior's constant. With `keep`, it also leaves the
   whole pull and each column's memos. */
USP_V_KERNEL void usp_v_log_density(const usp_bank *bank, const usp_columns *columns,
                                    const usp_v_space *s, bool keep, usp_v_float *density) {
  usp_v_product likelihood[USP_POINTS];
  usp_v_float *memo = keep ? usp_v_column_memos(s) : s->memos;
  USP_EACH_POINT(p) {
    likelihood[p] = usp_v_empty_product();
  }
  usp_v_log_prior(bank, s, density);
  for (size_t c = 0; c < columns->n; c++) {
    const usp_item *item = bank->items + columns->items[c];
    usp_v_float eta[USP_POINTS], chance[USP_POINTS];
    usp_v_predict(item, s->point, eta);
    usp_v_type_of(item)->evaluate(item, columns->answers + c * USP_V_LANES, eta, chance, memo);
    USP_EACH_POINT(p) {
      usp_v_multiply(likelihood + p, chance[p]);
    }
    if (!keep) continue;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const usp_v_float a = usp_v_splat(item->loadings[i]);
      usp_v_float *pull = s->pull + USP_POINTS * item->factors[i];
      USP_EACH_POINT(p) {
        pull[p] = usp_v_fma(a, memo[p], pull[p]);
      }
    }
    memo += USP_POINTS * item->type->n_memos;
  }
  USP_EACH_POINT(p) {
    density[p] += usp_v_log_product(likelihood[p]);
  }
}

USP_V_INLINE usp_v_float usp_v_max_points(const usp_v_float *x) {
  return usp_v_max(usp_v_max(x[0], x[1]), usp_v_max(x[2], x[3]));
}

/* The largest lane. */
USP_V_INLINE float usp_v_highest(usp_v_float x) {
  float lanes[USP_V_LANES], highest = -3e38F;
  usp_v_store(lanes, x);
  for (size_t i = 0; i < USP_V_LANES; i++) highest = lanes[i] > highest ? lanes[i] : highest;
  return highest;
}
