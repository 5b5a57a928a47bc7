/* The arrays that a kernel works in, for a vector of persons at USP_POINTS points each. */
#pragma once
#include "../../lanes/math_lanes.h"
#include "../items/bank.h"

/* A kernel's working arrays. Those marked [K][P] hold factor k at point p in [USP_POINTS k + p]. */
typedef struct usp_v_space {
  usp_v_float *point;        /* [K][P] */
  usp_v_float *pull;         /* [K][P]: the gradient of the log density */
  usp_v_float *shift;        /* [K][P]: work */
  usp_v_float *uniform;      /* [2][K]: the draws behind two pairs of points */
  usp_v_float *vector;       /* [K]: work */
  usp_v_float *covariance;   /* [K][K] */
  usp_v_float *proposal;     /* for kernels that keep none between calls */
  usp_v_float *matrix;       /* a triangle: work */
  usp_v_float *own;          /* one item's own parameters: work */
  usp_v_float *memos;        /* one item's: work */
  usp_v_float *column_memos; /* each column's in turn */
  usp_v_float *rest;         /* what follows is the kernel's own */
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
  s.memos = s.own + usp_max_own(bank);
  s.column_memos = s.memos + USP_MAX_MEMOS * USP_POINTS;
  s.rest = s.point + usp_space_size(bank, n_columns);
  return s;
}
