/* What a better integral adds to the log-likelihood, and how far that would move the estimate. It
   is measured at x and a short way along each axis, with the same draws throughout. The axes are
   conjugate, so slopes G move the estimate by G / sqrt(K) standard errors along each. */
#pragma once
#include "state.h"

#define USP_REFINING_SHARE 0.25 /* of an axis */
#define USP_FIRST_PAIRS 2
#define USP_MOST_PAIRS 256

USP_LOCAL usp_probe_at usp_refining_probe(const usp_joint_run *f, size_t probe) {
  const size_t j = probe ? probe - 1 : 0;
  const usp_probe_at at = {
      {j, 0}, {probe ? USP_REFINING_SHARE * usp_probe_share(&f->search, j, false) : 0, 0}};
  return at;
}

USP_LOCAL void usp_refining_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_joint_run *f = (const usp_joint_run *)context;
  const size_t batch = unit % f->pattern.n_batches, probe = unit / f->pattern.n_batches;
  const usp_integration way = f->stage == USP_JOINT_SAMPLE ? USP_BY_SAMPLING : USP_BY_QUADRATURE;
  const usp_probe_at at = usp_refining_probe(f, probe);
  double *x = (double *)scratch, *gains = sums + probe * USP_CORRECTIONS;
  usp_joint_work w;
  usp_place_probe(&f->search, &at, x);
  usp_open_joint_work(&w, f, x, x + f->search.axes.n);
  for (size_t block = f->pattern.batches[batch]; block < f->pattern.batches[batch + 1]; block++) {
    if (usp_way_for_block(f, block) != way) continue;
    const usp_hermite *rule = usp_rule_for_block(f, block);
    usp_take_block(&w.laplace, block);
    if (!usp_is_sound(usp_laplace_integral(&w.laplace, w.moves, f->search.axes.n)))
      gains[0] = usp_nan();
    else if (rule)
      gains[0] += usp_quadrature_integral(&w.laplace, rule + USP_MOST_QUADRATURE) -
                  usp_quadrature_integral(&w.laplace, rule);
    else
      usp_sample_corrections(&w.laplace, usp_stream(&f->options, 1, block), f->n_pairs, w.numbers,
                             gains);
  }
}

/* Works on the gains for this stage, and says whether they are in the sweep's total. */
USP_LOCAL bool usp_measure_gains(usp_joint_run *f, size_t *budget) {
  const size_t n_probes = f->search.axes.n + 1,
               effort = f->stage == USP_JOINT_SAMPLE ? 4 * f->n_pairs : 4;
  const usp_pass pass =
      usp_pass_of(usp_refining_unit, f, n_probes * f->pattern.n_batches,
                  usp_times(f->search.unit_cost, effort), n_probes * USP_CORRECTIONS);
  return usp_learn(&f->search, USP_KNOWS_VALUE, budget) &&
         usp_sweep_run(&f->search.run.model.sweep, &pass, budget);
}

/* The slope of gain i along axis j. */
USP_LOCAL double usp_gain_slope(const usp_joint_run *f, size_t j, size_t i) {
  const double *gains = f->search.run.model.sweep.total,
               share = usp_refining_probe(f, j + 1).shares[0];
  return share == 0 ? 0 : (gains[(j + 1) * USP_CORRECTIONS + i] - gains[i]) / share;
}

/* The root mean square move that gain i makes, beyond that of some slopes; those may be NULL. */
USP_LOCAL double usp_move_by_gain(const usp_joint_run *f, size_t i, const double *slopes) {
  const usp_probe_axes *a = &f->search.axes;
  double sum = 0, n = 1e-300;
  for (size_t j = 0; j < a->n; j++) {
    if (usp_is_held_variable(a->map, j)) continue;
    sum += usp_square(usp_gain_slope(f, j, i) - (slopes ? slopes[j] : 0)) /
           usp_most(fabs(usp_expected_bend(a, j)), 1e-6);
    n++;
  }
  return sqrt(sum / n);
}

/* Takes the sampled gains as the correction, and returns the part of its error that is noise. */
USP_COLD double usp_take_correction(usp_joint_run *f) {
  const double *gains = f->search.run.model.sweep.total, n = USP_DRAW_BATCHES;
  usp_correction *c = &f->correction;
  double variance = 0, value_variance = 0;
  c->value = usp_sum(gains, USP_DRAW_BATCHES) / n;
  usp_zero(c->slopes, f->search.axes.n);
  for (size_t j = 0; j < f->search.axes.n; j++)
    for (size_t b = 0; b < USP_DRAW_BATCHES; b++) c->slopes[j] += usp_gain_slope(f, j, b) / n;
  for (size_t b = 0; b < USP_DRAW_BATCHES; b++) {
    variance += usp_square(usp_move_by_gain(f, b, c->slopes)) / (n * (n - 1));
    value_variance += usp_square(gains[b] - c->value) / (n * (n - 1));
  }
  c->error = usp_most(sqrt(variance), usp_move_by_gain(f, USP_DRAW_BATCHES, c->slopes));
  c->value_error = usp_most(sqrt(value_variance), fabs(gains[USP_DRAW_BATCHES] - c->value));
  usp_copy(c->x, f->search.x, f->search.axes.n);
  usp_leave_axes(&f->search.axes, c->slopes, 1);
  for (size_t i = 0; i < f->search.axes.n; i++)
    c->slopes[i] /= usp_most(usp_unlink_slope(f->links[i], c->x[i]), 1e-300);
  return sqrt(variance);
}

/* Makes the rules of a level, for the sizes of block that there are. */
USP_COLD void usp_choose_rules(usp_joint_run *f, size_t level) {
  bool made[USP_MOST_QUADRATURE + 1] = {true};
  for (size_t block = 0; block < f->pattern.n_blocks; block++) {
    const size_t n = f->pattern.blocks[block].n_continuous;
    if (n > USP_MOST_QUADRATURE || made[n]) continue;
    usp_choose_hermite(f->rules + n - 1, n, level);
    usp_choose_hermite(f->rules + USP_MOST_QUADRATURE + n - 1, n, level + 1);
    made[n] = true;
  }
  f->has_rules = true;
  f->level = level;
}
