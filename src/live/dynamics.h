/* Estimating how persons change. The log-likelihood of a log is the sum of the logs of the
   probabilities that beliefs gave its answers, and is maximised one rate at a time.

   The search is in a person's mean span of time, and so does not depend on the unit. A rate that
   cannot be negative is even in its coordinate, so that a maximum at 0 is an ordinary one. */
#pragma once
#include "belief.h"

#define USP_DYNAMICS_ROUNDS 40
#define USP_DYNAMICS_GAIN 0.005 /* a round that gains less log-likelihood is the last */
#define USP_DYNAMICS_PROBE 0.1  /* as a share of a coordinate, or of 1 */

typedef struct usp_replay {
  const usp_model *model;
  usp_log log;
  usp_dynamics dynamics;
  double span;      /* the mean time from a person's first answer to their last */
  size_t *ends;     /* [n_persons + 1]: of each one's part of `order` */
  size_t *order;    /* [n_answers] */
  uint8_t *answers; /* [n_answers] */
  double *belief;
} usp_replay;

USP_API usp_log usp_log_defaults(const uint32_t *persons, const uint32_t *items, const int *codes,
                                 size_t n_answers, size_t n_persons) {
  const usp_log log = {sizeof log, n_answers, n_persons, persons, items, codes, NULL, true};
  return log;
}

USP_INITIALISER(usp_log, usp_log_defaults(NULL, NULL, NULL, 0, 0))

USP_COLD void usp_replay_layout(usp_replay *r, usp_arena *arena) {
  r->ends = USP_TAKE(arena, size_t, usp_plus(r->log.n_persons, 1));
  r->order = USP_RESERVE(arena, size_t, r->log.n_answers);
  r->answers = USP_RESERVE(arena, uint8_t, r->log.n_answers);
  r->belief = USP_RESERVE(arena, double, usp_belief_length(r->model));
}

/* The time from the answer at place i - 1 of the order to that at i. */
USP_LOCAL double usp_time_before(const usp_replay *r, size_t i) {
  return r->log.times ? r->log.times[r->order[i]] - r->log.times[r->order[i - 1]] : 1;
}

/* Checks the log, and sorts it by person. */
USP_COLD usp_status usp_open_replay(usp_replay *r, usp_error *error) {
  const usp_log *log = &r->log;
  for (size_t i = 0; i < log->n_answers; i++) {
    USP_REQUIRE(log->persons[i] < log->n_persons && log->items[i] < r->model->codebook.n_items,
                error, USP_ERROR_DATA, "answer %zu has a person or item that is out of range", i);
    USP_TRY(usp_read_code(r->model, log->items[i], log->codes[i], false, r->answers + i, error));
    r->ends[log->persons[i] + (size_t)1]++;
  }
  size_t n_seen = 0;
  for (size_t p = 0; p < log->n_persons; p++) {
    n_seen += r->ends[p + 1] > 1;
    r->ends[p + 1] += r->ends[p];
  }
  for (size_t i = 0; i < log->n_answers; i++) r->order[r->ends[log->persons[i]]++] = i;
  for (size_t i = 1; i < log->n_answers; i++) {
    if (log->persons[r->order[i]] != log->persons[r->order[i - 1]]) continue;
    USP_REQUIRE(usp_within(usp_time_before(r, i), 0, USP_LARGEST_RATE), error, USP_ERROR_DATA,
                "the time of answer %zu is not finite, or is before that of the person's last",
                r->order[i]);
    r->span += usp_time_before(r, i) / (double)n_seen;
  }
  return USP_OK;
}

USP_LOCAL bool usp_time_passes(const usp_replay *r) { return r->span >= 1 / USP_LARGEST_RATE; }

USP_COLD usp_status usp_adopt_log(usp_replay *r, const usp_model *model, const usp_log *log,
                                  usp_error *error) {
  memset(r, 0, sizeof *r);
  r->model = model;
  r->log = usp_log_defaults(NULL, NULL, NULL, 0, 0);
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  USP_TRY(usp_check_has_beliefs(model, error));
  USP_TRY(usp_adopt(&r->log, sizeof r->log, log, "log", error));
  USP_REQUIRE(r->log.persons && r->log.items && r->log.codes, error, USP_ERROR_ARGUMENT,
              "log.persons, log.items or log.codes is NULL");
  return USP_OK;
}

/* Sets the dynamics from the coordinates, and returns the log-likelihood. */
USP_LOCAL double usp_replay_at(usp_replay *r, const double *x) {
  const usp_belief_methods *methods = usp_beliefs_of(r->model);
  const bool factors = r->model->shape.family == USP_FACTOR_MODEL;
  double loglik = 0;
  if (factors) r->dynamics.drift = fabs(x[0]) / sqrt(r->span);
  if (factors && r->log.both_rates) r->dynamics.growth = x[1] / r->span;
  if (!factors) r->dynamics.learning = x[0] * x[0] / r->span;
  if (!factors && r->log.both_rates) r->dynamics.forgetting = x[1] * x[1] / r->span;
  for (size_t i = 0; i < r->log.n_answers; i++) {
    const size_t at = r->order[i];
    if (i > 0 && r->log.persons[at] == r->log.persons[r->order[i - 1]])
      methods->wait(r->model, r->belief, &r->dynamics, usp_time_before(r, i));
    else methods->start(r->model, NULL, NULL, r->belief, NULL);
    if (r->answers[at])
      loglik += log(methods->answer(
          r->model, r->belief, r->log.items[at],
          usp_number_for(r->model, r->log.items[at], r->log.codes[at], r->answers[at])));
  }
  return loglik;
}

/* Moves coordinate k to the best of two probes and their parabola's top. Returns the value there.
 */
USP_LOCAL double usp_improve_rate(usp_replay *r, double *x, size_t k, double value) {
  const double from = x[k], scale = usp_most(fabs(from), 1), probe = USP_DYNAMICS_PROBE * scale;
  double moves[3] = {-probe, probe, 0}, values[3], best = 0, best_value = value;
  for (size_t i = 0; i < 3; i++) {
    if (i == 2) {
      const double slope = (values[1] - values[0]) / 2, bend = 2 * value - values[0] - values[1];
      moves[2] =
          bend > 0 ? usp_clamp(probe * slope / bend, -scale, scale) : copysign(scale / 2, slope);
    }
    x[k] = from + moves[i];
    values[i] = usp_replay_at(r, x);
    if (values[i] <= best_value) continue;
    best = moves[i];
    best_value = values[i];
  }
  x[k] = from + best;
  return best_value;
}

USP_LOCAL void usp_search_rates(usp_replay *r) {
  const bool factors = r->model->shape.family == USP_FACTOR_MODEL;
  const size_t n_rates = r->log.both_rates && r->model->shape.n_dimensions > 0 ? 2 : 1;
  double x[2] = {0.5, factors || n_rates == 1 ? 0 : 0.2}, value = usp_replay_at(r, x),
         before = -1e300;
  for (int round = 0; round < USP_DYNAMICS_ROUNDS && value - before > USP_DYNAMICS_GAIN; round++) {
    before = value;
    for (size_t k = n_rates; k-- > 0;) value = usp_improve_rate(r, x, k, value);
  }
  usp_replay_at(r, x);
}

USP_API usp_status usp_estimate_dynamics(const usp_model *model, const usp_log *log,
                                         usp_memory *memory, usp_dynamics *dynamics,
                                         usp_error *error) {
  usp_replay r;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_TRY(usp_adopt_log(&r, model, log, error));
  USP_TRY(usp_adopt_dynamics(&r.dynamics, dynamics, error));
  usp_replay_layout(&r, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_replay_layout(&r, &arena);
  usp_status status = usp_open_replay(&r, error);
  if (status == USP_OK && !usp_time_passes(&r))
    status = USP_FAIL(error, USP_ERROR_DATA, "no time passes between any person's answers");
  if (status == USP_OK) usp_search_rates(&r);
  usp_release(allocation);
  r.dynamics.size = dynamics->size;
  if (status == USP_OK) memcpy(dynamics, &r.dynamics, dynamics->size);
  return status;
}
