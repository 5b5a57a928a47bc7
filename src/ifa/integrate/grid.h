/* The exact integrator: the trapezoid rule on a grid of independent normal scores z, which the
   correlations' Cholesky factor turns into factors. Its sums are those of Bock and Aitkin's (1981)
   EM.

   On a smooth integrand that rule's error falls as exp(-2 pi^2 sd^2 / spacing^2) (Trefethen and
   Weideman, 2014), so the spacing follows the sharpest posterior that the items can give. A long
   test gets a fine grid. */
#pragma once
#include "../../fit/mixture_lanes.h"
#include "integrator.h"

/* The spacing that an axis needs: at most the first, which integrates the prior to 1e-17, and at
   most the second in posterior standard deviations, which leaves an error of 4e-4. */
#define USP_WIDEST_SPACING 0.7
#define USP_SPACING_IN_SDS 1.6

/* A grid is laid this much finer than it needs to be, so that a run can sharpen its items a little.
   After a run it is laid again if it is too coarse by the second, and warned of by the third. */
#define USP_GRID_HEADROOM 0.92
#define USP_RELAID_COARSENESS 1.1
#define USP_WARNED_COARSENESS 1.6

#define USP_GRID_CHANCES 1.6e7 /* the most that the tables hold, which bounds their memory */
#define USP_USEFUL_PLANE 2048  /* with fewer nodes than this, two factors are better sampled */

/* Three factors take a grid that has so many nodes, if so many persons share each of at most so
   many patterns, and there are this many in all. */
#define USP_USEFUL_SOLID 32768
#define USP_MANY_REPEATS 4
#define USP_MOST_SOLID_PATTERNS 2e4
#define USP_MANY_PERSONS 1e4

typedef struct usp_grid_state {
  double spacing[USP_MAX_GRID_FACTORS];
  bool coarse; /* it is not as fine as it should be */
} usp_grid_state;

typedef struct usp_quadrature {
  usp_integrand in;
  const usp_mixture_kernels *kernels;
  size_t max_nodes;
  usp_mixture mixture;
  usp_grid grid;
  usp_grid_state *at;
  float *nodes; /* z, [n_factors][grid.capacity] */
} usp_quadrature;

/* Beyond it lie 1e-10 of the persons on a line, and about 1e-6 in more dimensions. */
USP_LOCAL double usp_grid_radius(size_t n_factors) { return n_factors == 1 ? 6.5 : 5.6; }

/* The most nodes that a fit may come to need. On a line that follows the posterior of a test whose
   items are as steep as they come. */
USP_LOCAL size_t usp_grid_capacity(const usp_design *d) {
  const double n_cells = (double)d->n_items * (double)d->data->codebook.max_categories;
  const double line = usp_clamp(8 * sqrt(1 + 6 * (double)usp_mean_answers(d->data)), 104, 1024);
  const double wanted[USP_MAX_GRID_FACTORS] = {line, 8192, 65536};
  if (d->spec.max_nodes != USP_AUTO) return d->spec.max_nodes;
  return (size_t)usp_least(wanted[d->n_factors - 1], usp_most(USP_GRID_CHANCES / n_cells, 64));
}

USP_LOCAL usp_status usp_grid_check(const usp_design *d, usp_error *error) {
  USP_REQUIRE(d->n_factors <= USP_MAX_GRID_FACTORS, error, USP_ERROR_LIMIT,
              "the exact expectation takes at most %d factors, not %zu, unless the model is "
              "bifactor or two-tier with one standard population",
              USP_MAX_GRID_FACTORS, d->n_factors);
  return USP_OK;
}

/* A grid visits each pattern once, where the sampler has a chain for each person. */
USP_LOCAL bool usp_patterns_repeat(const usp_data *d) {
  return d->weight >= usp_most(USP_MANY_PERSONS, USP_MANY_REPEATS * d->all_patterns);
}

USP_LOCAL bool usp_grid_suits(const usp_design *d) {
  if (d->n_factors == 1) return true;
  if (d->n_factors == 2)
    return usp_grid_capacity(d) >= USP_USEFUL_PLANE || d->spec.max_nodes != USP_AUTO;
  return d->n_factors == 3 && !d->spec.choose_l1 && d->spec.max_nodes == USP_AUTO &&
         usp_grid_capacity(d) >= USP_USEFUL_SOLID && usp_patterns_repeat(d->data) &&
         d->data->all_patterns <= USP_MOST_SOLID_PATTERNS;
}

USP_COLD void usp_plan_grid_mixture(usp_mixture *mixture, const usp_design *d) {
  const size_t usual_nodes = d->n_factors == 1 ? 48 : 600;
  usp_mixture_plan(mixture, d->data, usp_grid_capacity(d), usual_nodes);
  mixture->is_grid = true;
}

USP_COLD void *usp_grid_layout(const usp_integrand *in, usp_arena *arena) {
  usp_quadrature plan;
  memset(&plan, 0, sizeof plan);
  usp_quadrature *placed = USP_RESERVE(arena, usp_quadrature, 1), *q = placed ? placed : &plan;
  const usp_bank *bank = &in->structure->bank;
  const size_t n_vectors =
      usp_space_size(bank, 0) + in->max_item_size + usp_triangle(in->max_item_size);
  q->in = *in;
  q->kernels = USP_FOR_KERNEL(in->kernel, mixture_kernels);
  q->max_nodes = usp_grid_capacity(in->design);
  usp_plan_grid_mixture(&q->mixture, in->design);
  usp_mixture_layout(&q->mixture, arena);
  q->grid.bank = bank;
  q->grid.mixture = &q->mixture;
  q->grid.capacity = usp_round_up(q->max_nodes, USP_GRID_PADDING);
  q->grid.points = USP_KEEP_RESERVED(arena, float, bank->n_factors * q->grid.capacity);
  q->grid.scratch = USP_RESERVE(arena, float, n_vectors * in->chains->lanes);
  q->nodes = USP_KEEP_RESERVED(arena, float, bank->n_factors * q->grid.capacity);
  q->at = USP_KEEP(arena, usp_grid_state, 1);
  return placed;
}

USP_LOCAL void usp_grid_open(void *state) {
  usp_mixture *mixture = &((usp_quadrature *)state)->mixture;
  usp_mixture_arrange(mixture, mixture->digits);
}

USP_LOCAL bool usp_grid_set_up(void *state, usp_sweep *sweep, size_t *budget) {
  return usp_mixture_index(&((usp_quadrature *)state)->mixture, sweep, budget);
}

/* The spacing that each axis needs at beta, for the whole test and for its steepest item. */
USP_LOCAL void usp_needed_spacing(usp_structure *s, const usp_data *d, const double *beta,
                                  double *spacing) {
  const size_t n = s->bank.n_factors;
  /* Where few items are answered, allow for a person who answered twice as many as most. */
  const double allowance = usp_clamp((double)s->bank.n_items / (double)usp_mean_answers(d), 1, 2);
  usp_load(s, beta);
  for (size_t k = 0; k < n; k++) {
    double information = 1, steepest = 1e-9;
    for (size_t j = 0; j < s->bank.n_items; j++) {
      const usp_item *item = s->bank.items + j;
      if (!item->type) continue;
      const double peak = usp_peak_information(item);
      double slope = 0;
      for (size_t i = 0; i < item->n_loadings; i++)
        slope += beta[item->first + i] * s->population.root[item->factors[i] * n + k];
      information += peak * slope * slope * usp_item_counts(d, j)[0] / d->weight * allowance;
      steepest = usp_most(steepest, sqrt(4 * peak) * fabs(slope));
    }
    spacing[k] = usp_least(usp_least(USP_WIDEST_SPACING, USP_SPACING_IN_SDS / steepest),
                           USP_SPACING_IN_SDS / sqrt(information));
  }
}

/* Lists the nodes within the radius, as far as there is room, and returns how many there are. */
USP_LOCAL size_t usp_list_nodes(usp_quadrature *q) {
  const size_t n = q->in.design->n_factors;
  const double radius = usp_grid_radius(n);
  size_t counts[USP_MAX_GRID_FACTORS], n_cells = 1, n_nodes = 0;
  for (size_t k = 0; k < n; k++)
    n_cells *= counts[k] = 2 * (size_t)(radius / q->at->spacing[k] + 0.5);
  for (size_t cell = 0; cell < n_cells; cell++) {
    double z[USP_MAX_GRID_FACTORS];
    for (size_t k = 0, rest = cell; k < n; rest /= counts[k++])
      z[k] = ((double)(rest % counts[k]) - (double)(counts[k] - 1) / 2) * q->at->spacing[k];
    const double length = usp_dot(z, z, n);
    if (length > radius * radius || n_nodes++ >= q->max_nodes) continue;
    for (size_t k = 0; k < n; k++) q->nodes[k * q->grid.capacity + n_nodes - 1] = (float)z[k];
    q->mixture.prior[n_nodes - 1] = exp(-length / 2);
  }
  return n_nodes;
}

/* Lays a grid for a run from beta, a little finer than it needs to be, or as fine as it can be. */
USP_LOCAL void usp_lay_grid(usp_quadrature *q, const double *beta) {
  const size_t n = q->in.design->n_factors;
  double *spacing = q->at->spacing, cells = 1;
  usp_needed_spacing(q->in.structure, q->in.design->data, beta, spacing);
  usp_scale(spacing, USP_GRID_HEADROOM, n);
  for (size_t k = 0; k < n; k++) cells *= 2 * usp_grid_radius(n) / spacing[k];
  usp_scale(spacing, pow(usp_most(cells / (2 * (double)q->max_nodes), 1), 1 / (double)n), n);
  size_t n_nodes = usp_list_nodes(q);
  for (; n_nodes > q->max_nodes; n_nodes = usp_list_nodes(q)) usp_scale(spacing, 1.02, n);
  *q->mixture.n_nodes = n_nodes;
  usp_scale(q->mixture.prior, 1 / usp_sum(q->mixture.prior, n_nodes), n_nodes);
}

USP_LOCAL void usp_grid_enter(void *state, double *beta) {
  usp_lay_grid((usp_quadrature *)state, beta);
}

/* A grid that is already nine tenths full stays. */
USP_LOCAL bool usp_grid_refine(void *state, const double *beta) {
  usp_quadrature *q = (usp_quadrature *)state;
  const size_t before = *q->mixture.n_nodes;
  double needed[USP_MAX_GRID_FACTORS], coarseness = 0;
  usp_needed_spacing(q->in.structure, q->in.design->data, beta, needed);
  for (size_t k = 0; k < q->in.design->n_factors; k++)
    coarseness = usp_most(coarseness, q->at->spacing[k] / needed[k]);
  q->at->coarse = coarseness > USP_WARNED_COARSENESS;
  if (coarseness <= USP_RELAID_COARSENESS || 10 * before >= 9 * q->max_nodes) return false;
  usp_lay_grid(q, beta);
  return *q->mixture.n_nodes > before;
}

USP_LOCAL size_t usp_grid_too_coarse(const void *state) {
  const usp_quadrature *q = (const usp_quadrature *)state;
  return q->at->coarse ? *q->mixture.n_nodes : 0;
}

USP_LOCAL size_t usp_grid_prepare(void *context, const double *beta, size_t iteration) {
  usp_quadrature *q = (usp_quadrature *)context;
  usp_structure *s = q->in.structure;
  const size_t n = s->bank.n_factors, n_nodes = *q->mixture.n_nodes, capacity = q->grid.capacity;
  (void)iteration;
  usp_load(s, beta);
  for (size_t k = 0; k < n; k++) {
    float *x = q->grid.points + k * capacity;
    memset(x, 0, usp_round_up(n_nodes, USP_GRID_PADDING) * sizeof *x);
    for (size_t l = 0; l <= k; l++)
      for (size_t node = 0; node < n_nodes; node++)
        x[node] += (float)s->population.root[k * n + l] * q->nodes[l * capacity + node];
  }
  for (size_t j = 0; j < s->bank.n_items; j++)
    if (s->bank.items[j].type) q->in.kernels->tabulate(&q->grid, j);
  q->kernels->tabulate(&q->mixture);
  return usp_mixture_sums(&q->mixture, n_nodes);
}

USP_LOCAL void usp_grid_gradient(const usp_visit *visit, double *sums) {
  const usp_quadrature *q = (const usp_quadrature *)visit->context;
  q->kernels->expect(&q->mixture, visit->unit, sums, (double *)visit->scratch);
}

/* The factors' first and second moments, from each node's expected count. */
USP_LOCAL void usp_grid_moments(const usp_grid *grid, const usp_population *p, const double *counts,
                                double *sums) {
  for (size_t k = 0; k < p->n_factors; k++)
    for (size_t l = 0; l <= k; l++) {
      const float *x = grid->points + k * grid->capacity, *y = grid->points + l * grid->capacity;
      double first = 0, second = 0;
      for (size_t node = 0; node < *grid->mixture->n_nodes; node++) {
        first += counts[node] * (double)x[node];
        second += counts[node] * (double)x[node] * (double)y[node];
      }
      sums[usp_mean_index(p, k)] = first;
      sums[usp_covariance_index(p, k, l)] = second;
    }
}

USP_LOCAL void usp_grid_collect(void *context, const double *beta, double *sums, double *gradient,
                                double *metric) {
  usp_quadrature *q = (usp_quadrature *)context;
  const usp_structure *s = q->in.structure;
  q->kernels->fold(&q->mixture, sums);
  for (size_t j = 0; j < s->bank.n_items; j++) {
    const usp_item *item = s->bank.items + j;
    if (item->type)
      q->in.kernels->differentiate(&q->grid, j, gradient + item->first,
                                   q->in.stepper->blocks.hessian + item->block);
  }
  usp_grid_moments(&q->grid, &s->population, sums + USP_MIXTURE_HEAD, gradient);
  usp_refresh_metric(q->in.stepper, s, beta, true);
  usp_finish_gradient(q->in.stepper, s, beta, gradient, metric);
}

USP_LOCAL double usp_grid_objective(void *context, const double *beta, const double *sums) {
  const usp_integrand *in = (const usp_integrand *)context;
  const double n_persons = in->design->data->weight;
  return usp_penalty_at(&in->structure->table, beta, n_persons) - sums[0] / n_persons;
}

/* Items are evaluated in single precision, which leaves each parameter's gradient this much noise
   for a person. An exact run ends at a fiftieth of its tolerance, and that must stay above it. */
#define USP_FLOAT_NOISE 3e-7

USP_LOCAL void usp_allow_for_rounding(const usp_data *data, const usp_problem *problem,
                                      usp_options *options) {
  const double noise = USP_FLOAT_NOISE * sqrt(data->weight * (double)problem->n_parameters);
  options->tolerance = usp_clamp(50 * noise, options->tolerance, 1e3);
}

USP_LOCAL void usp_grid_pose(const usp_integrand *in, const void *state, usp_problem *problem,
                             usp_options *options) {
  const usp_data *data = in->design->data;
  usp_mixture mixture;
  if (state) mixture = ((const usp_quadrature *)state)->mixture;
  else usp_plan_grid_mixture(&mixture, in->design);
  usp_pose_blocks(problem);
  problem->prepare = usp_grid_prepare;
  problem->gradient = usp_grid_gradient;
  problem->collect = usp_grid_collect;
  problem->objective = usp_grid_objective;
  problem->n_units = usp_pattern_units(data);
  problem->unit_cost = usp_mixture_unit_cost(&mixture, state ? *mixture.n_nodes : 1);
  problem->n_sums = usp_mixture_sums(&mixture, mixture.capacity);
  problem->scratch_size = usp_mixture_scratch(&mixture);
  usp_allow_for_rounding(data, problem, options);
}

/* It uses chains only for starting values and standard errors, which do not need one a person. */
USP_LOCAL const usp_integrator usp_grid_integrator = {
    USP_RUN_EXACT,      256,           256,
    usp_grid_check,     NULL,          usp_grid_layout,
    usp_grid_pose,      usp_grid_open, usp_grid_set_up,
    usp_grid_enter,     NULL,          usp_grid_refine,
    usp_grid_too_coarse};
