/* A factor fit's struct, and the ways into its vector of parameters.

   That vector holds each item's loadings and own parameters, then the factors' means and the lower
   triangle of their covariance. Means are 0 and variances 1 between steps: they are there so that
   their gradient can drive the parameter expansion. */
#pragma once
#include "../fit/inference.h"
#include "model.h"
#include "passes.h"
#include "rotation.h"

#define USP_NONE SIZE_MAX
#define USP_MAX_GRID_FACTORS 3
#define USP_MAX_PATH 40
#define USP_WORK_MATRICES 8

/* What a run on the lambda path is. */
typedef enum usp_leg {
  USP_LEG_PENALISED,
  USP_LEG_REFIT,  /* the last penalised run's pattern of zeros, without the penalty */
  USP_LEG_PRUNED, /* the best pattern so far, less its weakest loadings */
  USP_LEG_FINAL   /* the winner again, if it did not converge */
} usp_leg;

/* The lambda path's record: one candidate for each distinct pattern of zeros. */
typedef struct usp_path {
  size_t n;
  size_t chosen;
  size_t position; /* on the grid of lambdas */
  usp_leg leg;
  bool loose;     /* the second descent, in which penalised runs move the correlations */
  bool crept;     /* the last penalised run did not settle */
  size_t n_worse; /* candidates in a row that did not beat the descent's best */
  size_t first;   /* the descent's first candidate */
  size_t began;   /* and the fit's iterations before it */
  size_t rival;   /* the first descent's best */
  usp_outcome outcome[USP_MAX_PATH];
  double error[USP_MAX_PATH];
  double loglik_error[USP_MAX_PATH];
  double l1[USP_MAX_PATH];
  double loglik[USP_MAX_PATH];
  double bic[USP_MAX_PATH];
  size_t n_loadings[USP_MAX_PATH];
  uint64_t pattern[USP_MAX_PATH];
} usp_path;

typedef struct usp_ifa_state {
  size_t step; /* within the stage */
  double l1;   /* of the current run */
  double l2;
  bool refresh; /* this iteration renews the proposals and the metric */
  double spacing[USP_MAX_GRID_FACTORS];
  bool coarse;    /* the grid is not as fine as it should be */
  size_t n_pairs; /* of the log-likelihood's lattice */
  double loglik;  /* of the last run */
  double loglik_error;
  double best_value; /* over the starts: the penalised log-likelihood */
  double best_loglik;
  double best_loglik_error;
  size_t n_shared; /* rows of the information */
  size_t louis_stride;
  size_t louis_points;
  usp_se_status se_prospect; /* the status unless the information is singular */
} usp_ifa_state;

typedef struct usp_ifa {
  usp_fit fit;
  usp_ifa_spec spec;
  const usp_fit_kernels *kernels;
  const usp_mixture_kernels *mixture_kernels;
  bool exploratory; /* every loading may be free, and the factors have no given order */
  bool rotated;     /* exploratory, and identified by nothing but a rotation */
  size_t n_items;
  size_t n_factors;
  size_t max_item_size;
  size_t batch_stride;
  size_t max_nodes;
  size_t max_scores;  /* of a block, in Louis' identity */
  bool by_block;      /* the information is */
  size_t max_entries; /* of the information */
  usp_bank bank;
  usp_chains chains;
  usp_mixture mixture;
  usp_grid grid;
  usp_rotator rotator;
  usp_ifa_model model;

  usp_ifa_state *at;
  usp_path *path;
  double *lower; /* [n_parameters] */
  double *upper;
  uint32_t *owner; /* [n_item_parameters]: the item */
  size_t *leader;  /* the first of the loadings that this one must equal */
  size_t *mate;    /* the next of them, or USP_NONE */
  double *origin;  /* the starting values */
  double *sparse;  /* the path's last penalised estimate */
  double *rival;   /* and its first descent's best refit */
  double *base;    /* correlations that are feasible with room to spare */
  double *blocks;  /* each item's triangle of the mean complete-data Hessian */
  double *metric;
  double *centres; /* [n_items]: the answers' mean and standard deviation */
  double *spreads;
  float *chain_state; /* the sampler's */
  double *refreshed;  /* the parameters at its last refresh */
  float *nodes;       /* [n_factors][grid.capacity]: the grid before correlation */
  double *latent;     /* the Gibbs sampler's */
  double *gibbs_prior;
  bool *ran_away; /* [n_items], judged before any rotation */

  double *reduced; /* work, shaped like `blocks` */
  double *slope;   /* work, [2][n_parameters] */
  double *dense;   /* work, [2][n_items][n_factors] */
  double *item_work;
  size_t *reported_rows;
  double *matrices; /* work, [USP_WORK_MATRICES][n_factors][n_factors] */

  usp_ifa_result result;
  usp_ifa_numbers se;
  double *standardised;
  double *communalities;
  double *difficulties;
  double *difficulties_se;
} usp_ifa;

USP_LOCAL usp_ifa *usp_ifa_of(void *fit) { return (usp_ifa *)fit; }

USP_LOCAL usp_item_type usp_type_of_item(const usp_ifa *f, size_t j) {
  return f->spec.types ? f->spec.types[j] : f->spec.type;
}

USP_LOCAL bool usp_q_allows(const usp_ifa *f, size_t j, size_t k) {
  return usp_item_varies(f->fit.data, j) && (!f->spec.q || f->spec.q[j * f->n_factors + k]);
}

USP_LOCAL double *usp_matrix(const usp_ifa *f, size_t i) {
  return f->matrices + i * f->n_factors * f->n_factors;
}

USP_LOCAL size_t usp_mean_index(const usp_ifa *f, size_t k) {
  return f->bank.n_item_parameters + k;
}

USP_LOCAL size_t usp_covariance_index(const usp_ifa *f, size_t k, size_t l) {
  return usp_mean_index(f, f->n_factors) + usp_triangle(usp_max(k, l)) + usp_min(k, l);
}

/* The index of item j's loading on factor k, or USP_NONE. */
USP_LOCAL size_t usp_loading_index(const usp_ifa *f, size_t j, size_t k) {
  const usp_item *item = f->bank.items + j;
  for (size_t i = 0; i < item->n_loadings; i++)
    if (item->factors[i] == k) return item->first + i;
  return USP_NONE;
}

USP_LOCAL size_t usp_own_index(const usp_item *item, size_t c) {
  return item->first + item->n_loadings + c;
}

USP_LOCAL bool usp_is_loading(const usp_ifa *f, size_t i) {
  return i < f->bank.n_item_parameters && i < usp_own_index(f->bank.items + f->owner[i], 0);
}

USP_LOCAL bool usp_is_fixed(const usp_ifa *f, size_t i) { return f->lower[i] == f->upper[i]; }

USP_LOCAL bool usp_is_on_bound(const usp_ifa *f, const double *beta, size_t i) {
  return beta[i] <= f->lower[i] || beta[i] >= f->upper[i];
}

USP_LOCAL double usp_penalty_weight(const usp_ifa *f, size_t j, size_t k) {
  return f->spec.penalty_weights ? f->spec.penalty_weights[j * f->n_factors + k] : 1;
}

USP_LOCAL void usp_get_covariance(const usp_ifa *f, const double *beta, double *matrix) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l < n; l++) matrix[k * n + l] = beta[usp_covariance_index(f, k, l)];
}

USP_LOCAL void usp_put_covariance(const usp_ifa *f, double *beta, const double *matrix) {
  const size_t n = f->n_factors;
  for (size_t k = 0; k < n; k++)
    usp_copy(beta + usp_covariance_index(f, k, 0), matrix + k * n, k + 1);
}

/* The loadings as a full matrix. */
USP_LOCAL void usp_get_loadings(const usp_ifa *f, const double *beta, double *matrix) {
  usp_zero(matrix, f->n_items * f->n_factors);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++)
      matrix[j * f->n_factors + item->factors[i]] = beta[item->first + i];
  }
}

USP_LOCAL void usp_put_loadings(const usp_ifa *f, double *beta, const double *matrix) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++)
      beta[item->first + i] = matrix[j * f->n_factors + item->factors[i]];
  }
}

/* Gives the kernels the loadings alone. */
USP_LOCAL void usp_load_loadings(const usp_ifa *f, const double *beta) {
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++) item->loadings[i] = (float)beta[item->first + i];
  }
}

/* Gives the kernels all the parameters. Leaves the correlations in work matrix 0, their Cholesky
   factor in 1 and their inverse in 2. */
USP_LOCAL void usp_load_bank(const usp_ifa *f, const double *beta) {
  usp_load_loadings(f, beta);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (item->type)
      item->type->tabulate(beta + usp_own_index(item, 0), item->n_categories, item->table);
  }
  usp_get_covariance(f, beta, usp_matrix(f, 0));
  usp_bank_set_prior(&f->bank, usp_matrix(f, 0), usp_matrix(f, 1));
}

/* The precision of the prior on logit(g). */
USP_LOCAL double usp_guessing_precision(const usp_ifa *f) {
  return usp_finite(f->spec.guessing_sd) ? 1 / usp_square(f->spec.guessing_sd) : 0;
}

/* The penalty and the prior, on the scale of one person. */
USP_LOCAL double usp_ifa_penalty(const usp_ifa *f, const double *beta) {
  double penalty = 0;
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    for (size_t i = 0; i < item->n_loadings; i++) {
      const double a = beta[item->first + i];
      penalty +=
          usp_penalty_weight(f, j, item->factors[i]) * (f->at->l1 * fabs(a) + f->at->l2 * a * a);
    }
    if (item->type && item->type->n_extra)
      penalty += usp_square(beta[usp_own_index(item, 1)] - f->spec.guessing_mean) *
                 usp_guessing_precision(f) / (2 * f->fit.data->weight);
  }
  return penalty;
}
