/* Run options: defaults, presets and validation. */
#pragma once
#include "error.h"
#ifdef _OPENMP
#include <omp.h>
#endif

USP_API usp_options usp_defaults(void) {
  usp_options o;
  memset(&o, 0, sizeof o);
  o.size = sizeof o;
  o.seed = 1;
  o.max_iterations = 10000;
  o.burn_in = USP_AUTO;
  o.stop = USP_STOP_ERROR;
  o.tolerance = 0.05;
  o.window = 3;
  o.window_tolerance = 1e-3;
  o.step_scale = 1;
  o.step_exponent = 0.51;
  o.step_delay = 10;
  o.metric_min = 1e-4;
  o.metric_max = 1e8;
  o.inner_steps = 1;
  o.average = o.accelerate = o.newton = true;
  o.wipe = true;
#ifdef _OPENMP
  o.n_threads = (size_t)omp_get_max_threads();
#else
  o.n_threads = 1;
#endif
  o.n_ranks = 1;
  return o;
}

USP_INITIALISER(usp_options, usp_defaults())

USP_API usp_options usp_preset(usp_method method) {
  usp_options o = usp_defaults();
  if (method == USP_METHOD_DEFAULT) return o;
  o.max_iterations = 1000;
  o.burn_in = 500;
  o.stop = USP_STOP_WINDOW;
  o.step_delay = 1;
  o.accelerate = o.newton = false;
  o.average = method != USP_METHOD_RM1 && method != USP_METHOD_RM2;
  if (method == USP_METHOD_PPG) o.metric_min = o.metric_max = 1;
  if (method == USP_METHOD_RM2) o.step_exponent = 1;
  if (method == USP_METHOD_STEM) {
    o.step_exponent = 0;
    o.inner_steps = 100;
  }
  return o;
}

USP_API void usp_preset_init(usp_options *s, size_t size, usp_method method) {
  const usp_options ours = usp_preset(method);
  usp_initialise(s, size, &ours, sizeof ours);
}

/* Whether the options are one of the paper's methods, whatever their limits and stopping rule. */
USP_LOCAL bool usp_names_a_method(const usp_options *o) {
  return !o->newton && !o->accelerate && o->step_delay == 1;
}

/* The first option that is out of range, with its range; NULL if there is none. */
USP_COLD const char *usp_bad_option(const usp_options *o) {
  if (o->max_iterations == 0) return "max_iterations must be at least 1";
  if (o->burn_in != USP_AUTO && o->burn_in >= o->max_iterations)
    return "burn_in must be less than max_iterations";
  if ((unsigned)o->stop > USP_STOP_NEVER) return "stop is not a usp_stop";
  if (!usp_within(o->tolerance, 1e-9, 1e15)) return "tolerance must be from 1e-9 to 1e15";
  if (o->window == 0) return "window must be at least 1";
  if (!usp_within(o->window_tolerance, 0, 1e300)) return "window_tolerance must be at least 0";
  if (!usp_within(o->step_scale, 1e-300, 1e300)) return "step_scale must be positive";
  if (!usp_within(o->step_exponent, 0, 1)) return "step_exponent must be from 0 to 1";
  if (o->step_delay == 0) return "step_delay must be at least 1";
  if (!usp_within(o->metric_min, 1e-300, 1e300)) return "metric_min must be positive";
  if (!usp_within(o->metric_max, o->metric_min, 1e300))
    return "metric_max must be finite and at least metric_min";
  if (o->inner_steps == 0) return "inner_steps must be at least 1";
  if (o->n_threads == 0 || o->n_threads > 1024) return "n_threads must be from 1 to 1024";
  if (o->rank >= o->n_ranks) return "rank must be less than n_ranks";
  if (o->n_ranks > 1 && !o->sum_ranks) return "sum_ranks must be set when n_ranks is above 1";
  return NULL;
}

USP_LOCAL usp_status usp_adopt_options(usp_options *o, const usp_options *given, usp_error *error) {
  *o = usp_defaults();
  if (given) USP_TRY(usp_adopt(o, sizeof *o, given, "options", error));
  const char *bad = usp_bad_option(o);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "options.%s", bad);
#ifndef _OPENMP
  if (!o->run_tasks) o->n_threads = 1;
#endif
  return USP_OK;
}

USP_API const char *usp_version(void) { return USP_VERSION; }
