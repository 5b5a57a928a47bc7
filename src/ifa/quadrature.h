/* The exact expectation as a problem for the optimizer: the trapezoid rule on a grid of independent
   normal scores z, which the correlations' Cholesky factor turns into factors.

   On a smooth integrand that rule's error falls as exp(-2 pi^2 sd^2 / spacing^2), so the spacing
   follows the sharpest posterior that the items can give. A long test gets a fine grid. */
#pragma once
#include "update.h"

USP_LOCAL double usp_grid_radius(const usp_ifa *f) { return f->n_factors == 1 ? 6.5 : 5.6; }

/* The most nodes that a fit may come to need, within a bound on the tables' memory. */
USP_LOCAL size_t usp_grid_capacity(const usp_ifa *f) {
  const double n_cells = (double)f->n_items * (double)f->bank.max_categories;
  const double line = usp_clamp(8 * sqrt(1 + 6 * (double)usp_mean_answers(f->fit.data)), 104, 1024);
  const double wanted = f->n_factors == 1 ? line : f->n_factors == 2 ? 8192 : 65536;
  const size_t capacity = (size_t)usp_least(wanted, usp_most(1.6e7 / n_cells, 64));
  return f->spec.max_nodes == USP_AUTO ? capacity : f->spec.max_nodes;
}

/* The spacing that each axis needs at beta. */
USP_LOCAL void usp_needed_spacing(const usp_ifa *f, const double *beta, double *spacing) {
  const usp_data *d = f->fit.data;
  const size_t n = f->n_factors;
  const double *root = usp_matrix(f, 1);
  /* Where few items are answered, allow for a person who answered twice as many as most. */
  const double zeal = usp_least(2, (double)f->n_items / (double)usp_mean_answers(d));
  usp_load_bank(f, beta);
  for (size_t k = 0; k < n; k++) {
    double information = 1, steepest = 1e-9;
    for (size_t j = 0; j < f->n_items; j++) {
      const usp_item *item = f->bank.items + j;
      double slope = 0;
      for (size_t i = 0; i < item->n_loadings; i++)
        slope += beta[item->first + i] * root[item->factors[i] * n + k];
      if (!item->type) continue;
      const double peak =
          item->type->peak * (item->type->adjacent ? (double)(item->n_categories - 1) : 1);
      information +=
          peak * slope * slope * usp_item_counts(d, j)[0] / d->weight * usp_most(zeal, 1);
      steepest = usp_most(steepest, sqrt(4 * peak) * fabs(slope));
    }
    spacing[k] = usp_least(usp_least(0.7, 1.6 / steepest), 1.6 / sqrt(information));
  }
}

/* Lists the nodes within the radius, as far as there is room, and returns how many there are. */
USP_LOCAL size_t usp_list_nodes(const usp_ifa *f) {
  const size_t n = f->n_factors;
  const double radius = usp_grid_radius(f);
  size_t counts[USP_MAX_GRID_FACTORS], n_cells = 1, n_nodes = 0;
  for (size_t k = 0; k < n; k++)
    n_cells *= counts[k] = 2 * (size_t)(radius / f->at->spacing[k] + 0.5);
  for (size_t cell = 0; cell < n_cells; cell++) {
    double z[USP_MAX_GRID_FACTORS];
    for (size_t k = 0, rest = cell; k < n; rest /= counts[k++])
      z[k] = ((double)(rest % counts[k]) - (double)(counts[k] - 1) / 2) * f->at->spacing[k];
    const double length = usp_dot(z, z, n);
    if (length > radius * radius || n_nodes++ >= f->max_nodes) continue;
    for (size_t k = 0; k < n; k++) f->nodes[k * f->grid.capacity + n_nodes - 1] = (float)z[k];
    f->mixture.prior[n_nodes - 1] = exp(-length / 2);
  }
  return n_nodes;
}

/* Lays a grid for a run from beta, a little finer than it needs to be, or as fine as it can be. */
USP_LOCAL void usp_lay_grid(const usp_ifa *f, const double *beta) {
  const size_t n = f->n_factors;
  double *spacing = f->at->spacing, cells = 1;
  usp_needed_spacing(f, beta, spacing);
  usp_scale(spacing, 0.92, n);
  for (size_t k = 0; k < n; k++) cells *= 2 * usp_grid_radius(f) / spacing[k];
  usp_scale(spacing, pow(usp_most(cells / (2 * (double)f->max_nodes), 1), 1 / (double)n), n);
  size_t n_nodes = usp_list_nodes(f);
  for (; n_nodes > f->max_nodes; n_nodes = usp_list_nodes(f)) usp_scale(spacing, 1.02, n);
  *f->mixture.n_nodes = n_nodes;
  usp_scale(f->mixture.prior, 1 / usp_sum(f->mixture.prior, n_nodes), n_nodes);
}

/* By how much the grid is too coarse for beta. */
USP_LOCAL double usp_grid_coarseness(const usp_ifa *f, const double *beta) {
  double needed[USP_MAX_GRID_FACTORS], worst = 0;
  usp_needed_spacing(f, beta, needed);
  for (size_t k = 0; k < f->n_factors; k++) worst = usp_most(worst, f->at->spacing[k] / needed[k]);
  return worst;
}

/* If a run has ended on a grid that is too coarse for its estimate, lays a finer one and
   says so. */
USP_LOCAL bool usp_refine_grid(const usp_ifa *f, const double *beta) {
  const size_t before = *f->mixture.n_nodes;
  const double coarseness = usp_grid_coarseness(f, beta);
  f->at->coarse = coarseness > 1.6;
  if (coarseness <= 1.1 || 10 * before >= 9 * f->max_nodes) return false;
  usp_lay_grid(f, beta);
  return *f->mixture.n_nodes > before;
}

USP_LOCAL size_t usp_exact_prepare(void *context, const double *beta, size_t iteration) {
  const usp_ifa *f = usp_ifa_of(context);
  const size_t n = f->n_factors, n_nodes = *f->mixture.n_nodes, capacity = f->grid.capacity;
  const double *root = usp_matrix(f, 1);
  (void)iteration;
  usp_load_bank(f, beta);
  for (size_t k = 0; k < n; k++) {
    float *x = f->grid.points + k * capacity;
    memset(x, 0, usp_round_up(n_nodes, USP_GRID_PADDING) * sizeof *x);
    for (size_t l = 0; l <= k; l++)
      for (size_t q = 0; q < n_nodes; q++)
        x[q] += (float)root[k * n + l] * f->nodes[l * capacity + q];
  }
  for (size_t j = 0; j < f->n_items; j++)
    if (f->bank.items[j].type) f->kernels->tabulate(&f->grid, j);
  f->mixture_kernels->tabulate(&f->mixture);
  return usp_mixture_sums(&f->mixture, n_nodes);
}

USP_LOCAL void usp_exact_gradient(const usp_visit *visit, double *sums) {
  const usp_ifa *f = usp_ifa_of(visit->context);
  f->mixture_kernels->expect(&f->mixture, visit->unit, sums, (double *)visit->scratch);
}

USP_LOCAL void usp_exact_collect(void *context, const double *beta, double *sums, double *gradient,
                                 double *metric) {
  const usp_ifa *f = usp_ifa_of(context);
  const double *weights = sums + USP_MIXTURE_HEAD;
  f->mixture_kernels->fold(&f->mixture, sums);
  for (size_t j = 0; j < f->n_items; j++) {
    const usp_item *item = f->bank.items + j;
    if (item->type)
      f->kernels->differentiate(&f->grid, j, gradient + item->first, f->blocks + item->block);
  }
  for (size_t k = 0; k < f->n_factors; k++)
    for (size_t l = 0; l <= k; l++) {
      const float *x = f->grid.points + k * f->grid.capacity,
                  *y = f->grid.points + l * f->grid.capacity;
      double first = 0, second = 0;
      for (size_t q = 0; q < *f->mixture.n_nodes; q++) {
        first += weights[q] * (double)x[q];
        second += weights[q] * (double)x[q] * (double)y[q];
      }
      gradient[usp_mean_index(f, k)] = first;
      gradient[usp_covariance_index(f, k, l)] = second;
    }
  usp_refresh_metric(f, beta);
  usp_finish_gradient(f, beta, gradient, metric);
}

USP_LOCAL double usp_exact_objective(void *context, const double *beta, const double *sums) {
  const usp_ifa *f = usp_ifa_of(context);
  return usp_ifa_penalty(f, beta) - sums[0] / f->fit.data->weight;
}

USP_LOCAL void usp_pose_exact(const usp_ifa *f, usp_problem *problem, usp_options *options) {
  usp_pose_blocks(problem);
  problem->prepare = usp_exact_prepare;
  problem->gradient = usp_exact_gradient;
  problem->collect = usp_exact_collect;
  problem->objective = usp_exact_objective;
  problem->n_units = usp_pattern_units(f->fit.data);
  problem->unit_cost =
      usp_mixture_unit_cost(&f->mixture, f->mixture.n_nodes ? *f->mixture.n_nodes : 1);
  problem->n_sums = usp_mixture_sums(&f->mixture, f->mixture.capacity);
  problem->scratch_size = usp_mixture_scratch(&f->mixture);
  /* Items are evaluated in single precision, which a move must stay above to be seen. */
  const double noise = 3e-7 * sqrt(f->fit.data->weight * (double)f->fit.n_parameters);
  options->tolerance = usp_clamp(50 * noise, options->tolerance, 1e3);
}
