/* Repeated draws at one point: the mean gradient, its variance V from draw to draw (the missing
   information), and the Monte Carlo variance of its mean.

   Units are independent, so a variance is the sum of theirs, which is far less noisy than that of
   the total. Units are taken in pools, which bounds the memory and the outer products. Draws come
   in batches, whose means give the Monte Carlo variance even if `sample` is a Markov move. */
#pragma once
#include "axes.h"
#include "caller.h"
#include "controls.h"
#include "tally.h"

/* Controls are kept for each unit, so only a small problem has them. */
#define USP_MAX_CONTROLLED_UNITS 512
#define USP_MAX_CONTROLLED_AXES 32

typedef struct usp_draws_state {
  size_t in_batch;  /* draws of each unit in the open batch */
  size_t n_draws;   /* and in the closed ones */
  size_t n_batches; /* closed */
  double drift;     /* the trace of `long_run`, were all units one pool */
  double residual;  /* the trace of V, less what the controls explain */
  bool controlled;
} usp_draws_state;

/* Matrices and each pool's sums are on the axes, and the latter are counted from `origins`. */
typedef struct usp_draws {
  size_t n_pools;
  size_t n_axes;
  size_t n_totals; /* the model's sums, then the by-products */
  size_t stride;   /* of `pending`: whole cache lines, since threads share it */
  usp_draws_state *at;
  double *pending;      /* [n_pools][stride]: the gradient of a pool's draw so far */
  double *origins;      /* [n_pools][n_axes]: its first draw, so that squares keep their digits */
  double *batch_sums;   /* [n_pools][n_axes] */
  double *earlier_sums; /* [n_pools][n_axes] */
  double *squares;      /* a triangle: the open batch's products */
  double *totals;       /* over all draws */
  usp_tally variance;   /* V */
  usp_tally long_run;   /* n_draws times the variance of the mean gradient */
  double *scatter;      /* the outer products of the pools' mean gradients, centred */
  usp_controls controls;
  double *within; /* work, followed by the next four so that one sum serves all ranks */
  double *between;
  double *means;
  double *explained;
  double *shift;
  double *row; /* work */
} usp_draws;

USP_COLD void usp_draws_layout(usp_draws *d, usp_arena *arena, const usp_problem *p,
                               size_t max_pools, size_t n_axes) {
  const bool small =
      p->n_units <= USP_MAX_CONTROLLED_UNITS && p->n_parameters <= USP_MAX_CONTROLLED_AXES;
  const size_t n_pools = small ? p->n_units : usp_min(p->n_units, max_pools);
  const size_t square = usp_times(n_axes, n_axes), of_pools = usp_times(n_pools, n_axes);
  d->n_pools = n_pools;
  d->n_axes = n_axes;
  d->n_totals = usp_plus(usp_model_sums(p), p->n_by_products);
  d->stride = usp_round_up(usp_model_sums(p), USP_ALIGNMENT / sizeof(double));
  d->at = USP_KEEP(arena, usp_draws_state, 1);
  d->pending = USP_KEEP(arena, double, usp_times(n_pools, d->stride));
  d->origins = USP_KEEP(arena, double, of_pools);
  d->batch_sums = USP_KEEP(arena, double, of_pools);
  d->earlier_sums = USP_KEEP(arena, double, of_pools);
  d->squares = USP_KEEP(arena, double, square / 2 + n_axes);
  d->totals = USP_KEEP(arena, double, d->n_totals);
  usp_tally_layout(&d->variance, arena, square);
  usp_tally_layout(&d->long_run, arena, square);
  d->scatter = USP_KEEP(arena, double, square);
  usp_controls_layout(&d->controls, arena, small ? n_pools : 0, p->n_parameters);
  d->within = USP_RESERVE(arena, double, usp_plus(usp_times(square, 4), n_axes));
  d->between = d->within ? d->within + square : NULL;
  d->means = d->within ? d->between + square : NULL;
  d->explained = d->within ? d->means + square : NULL;
  d->shift = d->within ? d->explained + square : NULL;
  d->row = USP_RESERVE(arena, double, 2 * n_axes);
}

/* A pass's sums: the totals, then the triangle. */
USP_LOCAL size_t usp_draws_sums(const usp_draws *d) {
  return usp_plus(d->n_totals, usp_times(d->n_axes, d->n_axes + 1) / 2);
}

USP_LOCAL void usp_draws_clear(usp_draws *d, bool controlled) {
  memset(d->at, 0, sizeof *d->at);
  d->at->controlled = controlled;
  usp_controls_clear(&d->controls);
  usp_zero(d->batch_sums, d->n_pools * d->n_axes);
  usp_zero(d->earlier_sums, d->n_pools * d->n_axes);
  usp_zero(d->squares, usp_triangle(d->n_axes));
  usp_zero(d->totals, d->n_totals);
  usp_tally_clear(&d->variance);
  usp_tally_clear(&d->long_run);
}

USP_LOCAL size_t usp_pool_start(const usp_draws *d, size_t n_units, size_t pool) {
  return pool * (n_units / d->n_pools) + usp_min(pool, n_units % d->n_pools);
}

/* One pass of draws. A pool's visits go draw by draw, and are cut into pieces so that a budget can
   end inside it. */
typedef struct usp_drawing {
  usp_draws *draws;
  const usp_caller *caller;
  const usp_axes *axes;
  const double *beta;
  size_t n_draws;
  size_t piece_size;
  size_t n_pieces; /* in a pool */
  uint64_t key;
} usp_drawing;

/* Takes a pool's finished draw into the sums. y is work. */
USP_LOCAL void usp_file_draw(const usp_drawing *job, size_t pool, bool first, double *sums,
                             double *y) {
  const usp_draws *d = job->draws;
  const size_t n = d->n_axes, n_sums = usp_model_sums(job->caller->problem);
  double *pending = d->pending + pool * d->stride, *origin = d->origins + pool * n;
  double *squares = sums + d->n_totals;
  usp_to_axes(job->axes, pending, y);
  for (size_t i = 0; i < n_sums; i++) {
    sums[i] += pending[i];
    pending[i] = 0;
  }
  if (first) usp_copy(origin, y, n);
  for (size_t j = 0; j < n; squares += ++j) {
    y[j] -= origin[j];
    d->batch_sums[pool * n + j] += y[j];
    usp_add_scaled(squares, y[j], y, j + 1);
  }
}

USP_LOCAL void usp_draw_piece(void *context, size_t piece, double *sums, void *scratch) {
  const usp_drawing *job = (const usp_drawing *)context;
  usp_draws *d = job->draws;
  const usp_problem *p = job->caller->problem;
  const size_t pool = piece / job->n_pieces, start = usp_pool_start(d, p->n_units, pool);
  const size_t end = usp_pool_start(d, p->n_units, pool + 1);
  const size_t done = piece % job->n_pieces * job->piece_size;
  size_t draw = done / (end - start);
  usp_rng rng;
  usp_visit visit = {
      p->context, job->beta, start + done % (end - start), job->caller->at->iteration,
      &rng,       scratch};
  for (size_t i = 0; i < job->piece_size && draw < job->n_draws; i++) {
    const usp_rng stream = {usp_hash(usp_hash(job->key, draw), visit.unit)};
    rng = stream;
    if (p->sample) p->sample(&visit);
    p->gradient(&visit, d->pending + pool * d->stride);
    if (p->by_product) p->by_product(&visit, sums + usp_model_sums(p));
    if (++visit.unit < end) continue;
    if (d->at->controlled && d->controls.n_units)
      usp_control(&d->controls, pool, stream, d->pending + pool * d->stride);
    usp_file_draw(job, pool, d->at->n_draws + d->at->in_batch + draw == 0, sums,
                  usp_own_scratch(job->caller, scratch));
    visit.unit = start;
    draw++;
  }
}

/* Works on a pass that draws every unit n_draws times, into the open batch. */
USP_LOCAL usp_headway usp_draws_take(usp_draws *d, usp_caller *caller, const usp_axes *axes,
                                     const double *beta, size_t n_draws, size_t *budget) {
  const usp_problem *p = caller->problem;
  const size_t iteration = caller->at->iteration;
  const size_t n_visits = usp_times(n_draws, usp_ceil_div(p->n_units, usp_max(d->n_pools, 1)));
  const size_t piece_size =
      usp_max(usp_min(USP_CHUNK_COST / usp_max(p->unit_cost, 1), n_visits), 1);
  usp_drawing job = {d,
                     caller,
                     axes,
                     beta,
                     n_draws,
                     piece_size,
                     usp_max(usp_ceil_div(n_visits, piece_size), 1),
                     usp_stream(caller->options, caller->at->n_drawn, 0).state};
  usp_pass pass = usp_pass_of(usp_draw_piece, &job, d->n_pools * job.n_pieces,
                              usp_times(piece_size, p->unit_cost), usp_draws_sums(d));
  pass.grain = job.n_pieces;
  if (!usp_call_pass(caller, beta, iteration, pass, budget)) return USP_WORK_PAUSED;
  if (!usp_all_finite(caller->sweep.total, pass.n_sums)) return USP_WORK_NOT_FINITE;
  usp_add_scaled(d->totals, 1, caller->sweep.total, d->n_totals);
  usp_add_scaled(d->squares, 1, caller->sweep.total + d->n_totals, usp_triangle(d->n_axes));
  d->at->in_batch += n_draws;
  caller->at->n_drawn++;
  caller->at->drawn_in = iteration;
  return USP_WORK_DONE;
}

/* Adds a pool's part of the work matrices, and moves its batch to the earlier ones. `centre` is
   what its mean gradient would be, were all units alike. */
USP_LOCAL void usp_close_pool(usp_draws *d, size_t pool, double share, const double *centre) {
  const size_t n = d->n_axes;
  const double length = (double)d->at->in_batch, earlier = (double)d->at->n_draws;
  double *sum = d->batch_sums + pool * n, *before = d->earlier_sums + pool * n, *x = d->row;
  usp_add_outer(d->within, -1 / length, sum, n);
  for (size_t j = 0; j < n; j++) x[j] = earlier > 0 ? sum[j] / length - before[j] / earlier : 0;
  usp_add_outer(d->between, 1, x, n);
  usp_add_scaled(d->shift, 1, x, n);
  usp_add_scaled(before, 1, sum, n);
  usp_zero(sum, n);
  for (size_t j = 0; j < n; j++)
    x[j] = d->origins[pool * n + j] + before[j] / (earlier + length) - share * centre[j];
  usp_add_outer(d->means, 1, x, n);
}

/* With b draws in the batch, a before it, and e a pool's batch mean less its earlier mean,

     long run = sum e e' a b / (a + b),     V = (the products within the batch + long run) / b.

   The first batch has no e, and takes its draws to be independent. */
USP_LOCAL void usp_draws_close_batch(usp_draws *d, const usp_caller *caller, const usp_axes *axes) {
  const size_t n = d->n_axes, n_units = caller->problem->n_units;
  const double b = (double)d->at->in_batch, a = (double)d->at->n_draws;
  double *centre = d->row + n;
  USP_INVARIANT(b > 0);
  usp_zero(d->within, 4 * n * n + n);
  usp_to_axes(axes, d->totals, centre);
  for (size_t g = 0; g < d->n_pools; g++) {
    const size_t size = usp_pool_start(d, n_units, g + 1) - usp_pool_start(d, n_units, g);
    usp_close_pool(d, g, (double)size / caller->at->all_units / (a + b), centre);
  }
  if (d->at->controlled) usp_controls_close(&d->controls, axes, b, a, d->explained, d->row);
  usp_sum_ranks(caller->options, d->within, 4 * n * n + n);
  usp_copy(d->scatter, d->means, n * n);
  usp_scale(d->between, a * b / (a + b), n * n);
  for (size_t i = 0; i < n * n; i++) {
    const double products = d->squares[usp_triangle(usp_max(i / n, i % n)) + usp_min(i / n, i % n)];
    d->within[i] = (d->within[i] + products + d->between[i]) / (a > 0 ? b : usp_most(b - 1, 1));
  }
  d->at->residual += (usp_trace(d->within, n) - d->at->residual) * b / (a + b);
  usp_add_scaled(d->within, 1, d->explained, n * n);
  if (a + b > 1) usp_tally_add(&d->variance, d->within, a > 0 ? b : b - 1);
  if (a > 0) {
    usp_tally_add(&d->long_run, d->between, b);
    const double drift = usp_dot(d->shift, d->shift, n) * a * b / (a + b);
    d->at->drift += (drift - d->at->drift) * b / d->long_run.at->weight;
  }
  usp_zero(d->squares, usp_triangle(n));
  d->at->n_draws += d->at->in_batch;
  d->at->in_batch = 0;
  d->at->n_batches++;
}

/* The mean of total i over all draws so far. */
USP_LOCAL double usp_draws_mean(const usp_draws *d, size_t i) {
  return d->totals[i] / usp_most((double)(d->at->n_draws + d->at->in_batch), 1);
}

/* About how many draws are worth one independent draw. */
USP_LOCAL double usp_correlation_time(const usp_draws *d) {
  const double variance = d->at->residual;
  return variance > 1e-200 ? usp_trace(d->long_run.mean, d->n_axes) / variance : 0;
}

/* Chains that lag behind a move of the parameters all drift one way, which the total's batches
   show and the pools' hardly do. By chance the total's variance is under this multiple. */
#define USP_CHANCE_DRIFT 3.0

/* What the Monte Carlo variance must be multiplied by for such a drift. */
USP_LOCAL double usp_drift_inflation(const usp_draws *d) {
  const double expected = USP_CHANCE_DRIFT * usp_trace(d->long_run.mean, d->n_axes);
  return expected > 1e-200 ? usp_most(d->at->drift / expected, 1) : 1;
}
