/* An iteration with a sampled gradient: the paper's Algorithm 1. */
#pragma once
#include "state.h"

/* The paper's gamma_t. */
USP_LOCAL double usp_step_size(const usp_run *o) {
  const double t = (double)(o->at->iteration + 1) / (double)o->options->step_delay;
  return o->options->step_scale * pow(usp_most(t, 1), -o->options->step_exponent);
}

USP_LOCAL void usp_update_metric(usp_run *o, double step) {
  if (o->problem->update || o->options->inner_steps > 1) usp_take_metric_as_is(o);
  else
    usp_metric_average(&o->metric, o->options, o->gradient, o->hessian, o->problem->n_parameters,
                       o->at->iteration + 1, step);
}

/* Stochastic EM goes on with one sample until a step is under a hundredth of a standard error. */
USP_LOCAL bool usp_stays_with_sample(usp_run *o) {
  const size_t n = o->problem->n_parameters;
  double length = 0;
  for (size_t i = 0; i < n && o->options->inner_steps > 1; i++)
    length += o->metric.diagonal[i] * usp_square(o->image[i] - o->beta[i]);
  const bool moving = length * o->problem->n_observations > 1e-4 * (double)n;
  o->at->inner_step = moving ? (o->at->inner_step + 1) % o->options->inner_steps : 0;
  if (o->at->inner_step) usp_copy(o->beta, o->image, n);
  return o->at->inner_step > 0;
}

/* The first iteration that may count towards the average. */
USP_LOCAL size_t usp_first_averaged(const usp_run *o) {
  const bool batched = o->options->accelerate && o->problem->batch_stride > 1;
  const size_t batches = batched ? o->problem->batch_iterations : 0;
  return usp_max(o->options->burn_in == USP_AUTO ? 0 : o->options->burn_in, batches);
}

USP_LOCAL double usp_momentum(const usp_run *o) {
  const double t = (double)o->at->iteration;
  return o->options->accelerate ? usp_least(o->problem->momentum, t / (t + 3)) : 0;
}

/* Adds the iterate to the average, and says whether that is now accurate enough. */
USP_LOCAL bool usp_update_average(usp_run *o, double step) {
  const size_t n = o->problem->n_parameters;
  const double tolerance = o->options->tolerance;
  const double pace = step / (1 - usp_momentum(o)),
               weight = 1 / (1 + (double)o->average.at->n_records / 4);
  for (size_t i = 0; i < n; i++) {
    const double move = o->image[i] - (o->options->inner_steps > 1 ? o->incumbent : o->beta)[i];
    o->metric.jitter[i] += weight * (pace * usp_square(move / step) - o->metric.jitter[i]);
  }
  if (!usp_average_add(&o->average, o->record)) return false;
  if (o->options->burn_in == USP_AUTO)
    usp_average_choose_burn_in(&o->average, o->metric.diagonal, n);
  const usp_spread error =
      usp_average_error(&o->average, &o->metric, n, o->problem->n_observations, pace);
  o->at->error = error.rms;
  /* With few parameters the error is itself noisy, and stopping at its first dip is a bias. */
  const bool long_enough = o->average.at->n_records >= usp_max(16, usp_min(2000 / n, 100));
  return o->options->stop == USP_STOP_ERROR && long_enough && usp_within(error.rms, 0, tolerance) &&
         error.largest <= 3 * tolerance;
}

/* Makes the image the iterate, and picks where the next gradient is taken: with momentum, a little
   further along the last move. */
USP_LOCAL void usp_advance(usp_run *o) {
  const size_t n = o->problem->n_parameters;
  const double momentum = usp_momentum(o);
  for (size_t i = 0; i < n; i++)
    o->beta[i] = o->image[i] + momentum * (o->image[i] - o->incumbent[i]);
  usp_copy(o->incumbent, o->image, n);
  if (momentum > 0) usp_restrain(o, o->beta, o->incumbent);
}

/* All that follows the sampling pass. */
USP_LOCAL usp_outcome usp_sampled_iteration(usp_run *o) {
  const double step = usp_step_size(o);
  if (!usp_collect(o)) return USP_DIVERGED;
  usp_update_metric(o, step);
  if (!usp_proximal_step(o, o->beta, o->gradient, step * *o->metric.gain, o->image))
    return USP_DIVERGED;
  usp_metric_watch(&o->metric, o->beta, o->image, o->problem->n_parameters);
  if (usp_stays_with_sample(o)) return USP_RUNNING;
  usp_track_by_products(o, o->at->iteration == 0 ? 1 : usp_least(step, 1));
  if (!usp_all_finite(o->by_products, o->problem->n_by_products)) return USP_DIVERGED;
  const bool burnt_in = o->at->iteration >= usp_first_averaged(o);
  const bool done =
      burnt_in && (usp_update_average(o, step * *o->metric.gain) || usp_window_is_quiet(o));
  usp_advance(o);
  o->at->iteration++;
  return done ? USP_CONVERGED : USP_RUNNING;
}

/* An average of sparse or constrained iterates is neither. One more proximal step, along the
   average gradient, restores both; and since that gradient cancels the penalty's pull on whatever
   is not zero, nothing is shrunk twice. */
USP_LOCAL void usp_sampled_result(usp_run *o) {
  const size_t n = o->problem->n_parameters;
  const bool averaged = o->average.at->n_records > 0;
  if (averaged) usp_average_mean(&o->average, o->final);
  if (!averaged || !o->options->average) {
    usp_copy(o->final, o->incumbent, n);
    return;
  }
  if (!o->problem->prox && !o->problem->update) return;
  const double step = usp_least(o->options->step_scale, 1) * *o->metric.gain;
  if (o->at->outcome == USP_DIVERGED) usp_restrain(o, o->final, o->incumbent);
  else if (!usp_proximal_step(o, o->final, o->final + n, step, o->final))
    usp_copy(o->final, o->incumbent, n);
}
