/* A fit from a log density: what it keeps, and its log-likelihood at any x. */
#pragma once
#include "../optimizer/likelihood/values.h"
#include "../optimizer/newton/diagnosis.h"
#include "moments.h"

#define USP_LEAST_JOINT_TOLERANCE 0.005 /* differences of integrals can show no less */
#define USP_TERM_COST 25                /* nanoseconds, as a guess */

typedef enum usp_joint_stage {
  USP_JOINT_SEARCH,   /* under Laplace's approximation */
  USP_JOINT_EDGES,    /* whether the likelihood rises again from a number that has gone far out */
  USP_JOINT_CHECK,    /* the small blocks' quadrature against a finer one; and again at the end */
  USP_JOINT_SAMPLE,   /* the large blocks' correction, and its slope */
  USP_JOINT_MAXIMIZE, /* with both */
  USP_JOINT_MOMENTS,
  USP_JOINT_DONE
} usp_joint_stage;

/* The large blocks' correction near one point, as linear in each number's own domain: so it stays
   bounded towards an edge. */
typedef struct usp_correction {
  double value;
  double *x;
  double *slopes;
  double error; /* of the estimate, in standard errors */
  double value_error;
} usp_correction;

/* Where the walk in edges.h has got to. */
typedef struct usp_ladder {
  size_t turn; /* twice the free number, and 1 more for the way down */
  int rung;
  int n_level_rungs; /* the first so many of this turn have lost nothing */
  size_t n_escapes;
  bool is_due; /* under a better integral too */
  bool has_top;
  double top; /* the log-likelihood at the search's end */
} usp_ladder;

struct usp_joint_run {
  usp_allocation allocations[3]; /* of this and the graph, of the pattern, and of the numbers */
  usp_joint model;
  usp_declaration *declarations;
  usp_options options; /* the caller's */
  usp_graph graph;
  usp_pattern pattern;
  usp_modes modes;
  usp_differencer search;
  size_t n_parameters;
  usp_domain *links; /* for each free number, as are the next three */
  double *ridge;
  double *lasso;
  double *longest_moves;
  double *work; /* x, and two vectors of estimates */
  usp_joint_stage stage;
  usp_ladder ladder;
  bool has_rules;
  size_t level;
  usp_hermite *rules; /* [2][USP_MOST_QUADRATURE]: at that level and the next */
  double rule_error;
  double rule_value_error;
  usp_correction correction;
  size_t n_pairs; /* of draws in a batch */
  size_t n_corrections;
  usp_joint_result result;
  usp_diagnosis diagnosis;
  usp_label *labels;
  const char **names;
  double *estimate;
  double *se;
  double *covariance;
  bool *on_bound;
  double *latent_mean;
  double *latent_sd;
  double *start; /* x */
  double *best;  /* x at the estimate */
};

USP_LOCAL void usp_joint_parameters(const usp_joint_run *f, const double *x, double *beta) {
  for (const usp_declaration *d = f->declarations; d < f->declarations + f->model.n_declarations;
       d++) {
    usp_enter_domain(d, x, beta);
    x += usp_count_unbound(d);
    beta += usp_count_declared(d);
  }
}

USP_LOCAL void usp_joint_estimates(const usp_joint_run *f, const double *x, double *estimates) {
  usp_joint_parameters(f, x, estimates);
  if (f->model.n_derived) f->model.derive(f->model.context, estimates, estimates + f->n_parameters);
}

/* The core's map. Its Jacobian serves only the delta method, so it waits for the search's end. */
USP_LOCAL void usp_joint_map(void *context, const double *x, double *beta, double *jacobian) {
  const usp_joint_run *f = (const usp_joint_run *)context;
  const usp_probe_axes *a = &f->search.axes;
  const size_t n = a->n, m = f->result.n_estimates;
  double *moved = f->work, *above = moved + n, *below = above + m;
  usp_joint_estimates(f, x, beta);
  for (size_t i = 0; i < n && f->stage == USP_JOINT_MOMENTS; i++) {
    const double h = usp_most(usp_least(1e-3 / sqrt(fabs(a->information[i * (n + 1)]) + 1e-300),
                                        1e-3 * usp_least(a->longest[i], 1e6 * (1 + fabs(x[i])))),
                              1e-12 * fabs(x[i]));
    usp_copy(moved, x, n);
    const double high = moved[i] = usp_least(x[i] + h, a->map->upper[i]);
    usp_joint_estimates(f, moved, above);
    const double low = moved[i] = usp_most(x[i] - h, a->map->lower[i]);
    usp_joint_estimates(f, moved, below);
    for (size_t p = 0; p < m && high > low; p++)
      jacobian[p * n + i] = (above[p] - below[p]) / (high - low);
  }
}

/* A thread's scratch. */
typedef struct usp_joint_work {
  usp_laplace laplace;
  double *beta;
  double *moves;   /* of x from the search's point */
  double *numbers; /* of sampling.h */
} usp_joint_work;

USP_LOCAL void usp_joint_work_layout(usp_joint_work *w, const usp_joint_run *f, usp_arena *arena) {
  usp_laplace_layout(&w->laplace, &f->pattern, arena);
  w->laplace.of.model = &f->model;
  w->laplace.modes = &f->modes;
  w->laplace.of.beta = w->beta = USP_RESERVE(arena, double, f->n_parameters);
  w->moves = USP_RESERVE(arena, double, f->search.run.model.map.n);
  w->numbers = USP_RESERVE(arena, double, usp_sampling_numbers(&f->pattern));
}

USP_LOCAL void usp_open_joint_work(usp_joint_work *w, const usp_joint_run *f, const double *x,
                                   void *scratch) {
  usp_arena arena = usp_arena_on(scratch);
  usp_joint_work_layout(w, f, &arena);
  usp_joint_parameters(f, x, w->beta);
  for (size_t i = 0; i < f->search.axes.n; i++) w->moves[i] = x[i] - f->search.x[i];
}

#define USP_DRIFT_SHARE 1e-3 /* of a free number's own axis */

/* At the search's point. */
USP_LOCAL void usp_find_drifts(const usp_joint_run *f, usp_joint_work *w) {
  const usp_differencer *d = &f->search;
  double *x = w->moves;
  for (size_t i = 0; i < d->axes.n; i++) {
    const double width =
        USP_DRIFT_SHARE * usp_probe_share(d, i, false) * d->axes.rows[i * (d->axes.n + 1)];
    if (width == 0) continue;
    usp_copy(x, d->x, d->axes.n);
    x[i] += width;
    usp_joint_parameters(f, x, w->beta);
    usp_find_drift(&w->laplace, width, f->modes.drifts + i * f->graph.n + w->laplace.root.first);
  }
  usp_joint_parameters(f, d->x, w->beta);
}

/* How a block should be integrated, by what it was like at the search's last point. */
USP_LOCAL usp_integration usp_way_for_block(const usp_joint_run *f, size_t block) {
  const size_t n = f->pattern.blocks[block].n_continuous;
  if (n == 0 || f->modes.shapes[block].is_normal) return USP_EXACTLY;
  return f->model.laplace_only      ? USP_BY_LAPLACE
         : n <= USP_MOST_QUADRATURE ? USP_BY_QUADRATURE
                                    : USP_BY_SAMPLING;
}

USP_LOCAL bool usp_any_block_goes(const usp_joint_run *f, usp_integration way) {
  for (size_t block = 0; block < f->pattern.n_blocks; block++)
    if (usp_way_for_block(f, block) == way) return true;
  return false;
}

/* The block's rule, or NULL. */
USP_LOCAL const usp_hermite *usp_rule_for_block(const usp_joint_run *f, size_t block) {
  const bool has = f->has_rules && usp_way_for_block(f, block) == USP_BY_QUADRATURE;
  return has ? f->rules + f->pattern.blocks[block].n_continuous - 1 : NULL;
}

USP_LOCAL double usp_ridge_penalty(const usp_joint_run *f, const double *x) {
  double sum = 0;
  for (size_t i = 0; i < f->search.axes.n; i++) sum += f->ridge[i] * x[i] * x[i];
  return sum;
}

/* What free number i adds to the correction at x. The approximation's bias vanishes with a standard
   deviation, as about its fourth power. So on the way down it follows a power that lets it. */
USP_LOCAL double usp_correction_along(const usp_joint_run *f, size_t i, double x) {
  const usp_correction *c = &f->correction;
  if (c->slopes[i] == 0) return 0;
  if (f->links[i] != USP_POSITIVE || x >= c->x[i] || c->value == 0)
    return c->slopes[i] * (usp_unlink(f->links[i], x) - usp_unlink(f->links[i], c->x[i]));
  const double slope = c->slopes[i] * exp(c->x[i]), power = usp_clamp(fabs(slope / c->value), 2, 4);
  return slope * expm1(power * (x - c->x[i])) / power;
}

/* The correction's change from where it was sampled, in units of the most that is believed. */
USP_LOCAL double usp_correction_change(const usp_joint_run *f, const double *x) {
  double sum = 0;
  for (size_t i = 0; i < f->search.axes.n; i++) sum += usp_correction_along(f, i, x[i]);
  return sum / (1 + fabs(f->correction.value));
}

/* Past that it levels off, or the search could follow it for ever. */
USP_LOCAL double usp_correction_at(const usp_joint_run *f, const double *x) {
  const double change = usp_correction_change(f, x), value = f->correction.value;
  return value +
         (1 + fabs(value)) * (fabs(change) <= 1 ? change : copysign(2, change) - 1 / change);
}

/* One batch of blocks. The first also has the correction and the ridge penalty. */
USP_LOCAL double usp_joint_value(void *context, const double *x, size_t batch, bool is_centre,
                                 void *scratch) {
  const usp_joint_run *f = (const usp_joint_run *)context;
  double sum = batch ? 0 : usp_correction_at(f, x) - usp_ridge_penalty(f, x);
  usp_joint_work w;
  usp_open_joint_work(&w, f, x, scratch);
  for (size_t block = f->pattern.batches[batch];
       block < f->pattern.batches[batch + 1] && usp_is_sound(sum); block++) {
    usp_take_block(&w.laplace, block);
    const double value =
        usp_laplace_integral(&w.laplace, w.moves, is_centre ? 0 : f->search.axes.n);
    if (is_centre && usp_is_sound(value) && usp_way_for_block(f, block) != USP_EXACTLY)
      usp_find_drifts(f, &w);
    const usp_hermite *rule = usp_is_sound(value) ? usp_rule_for_block(f, block) : NULL;
    sum += rule ? usp_quadrature_integral(&w.laplace, rule) : value;
  }
  return usp_is_sound(sum) ? sum : usp_nan();
}
