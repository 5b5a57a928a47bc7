/* Updating a bank from a log: rounds of smoothing.h and updating.h in turn. */
#pragma once
#include "updating.h"

#define USP_UPDATE_ROUNDS 100
#define USP_JUDGED_ROUNDS \
  12 /* after these the flags stay, and steps are shortened so as to settle */
#define USP_SETTLED_UPDATE 0.05 /* the longest step at the end, in standard errors */
#define USP_MOST_STRAIN 2 /* a small log says little of the scale, and passes less by chance */

/* A first item that tells so much of where a person begins was chosen by earlier answers. */
#define USP_TELLING_SLOPE 0.4
#define USP_TELLING_SPREAD (-0.3)

USP_API void usp_recalibration_init(usp_recalibration *s, size_t size) {
  const usp_recalibration ours = {sizeof ours, NULL, NULL, 0, NULL, NULL, 0, 0, false, false};
  usp_initialise(s, size, &ours, sizeof ours);
}

USP_COLD usp_status usp_take_old_items(usp_updater *u, const double *precision, usp_error *error) {
  const usp_ifa_model *m = u->bank;
  const bool is_rasch = usp_loadings_are_equal(&m->bank);
  for (size_t j = 0; j < m->bank.n_items; j++) {
    const usp_item *item = m->bank.items + j;
    const size_t size = usp_item_size(item);
    double *block = u->given + item->block;
    usp_label label;
    if (!item->type) continue;
    USP_REQUIRE(!item->type->continuous, error, USP_ERROR_MODEL,
                "item %s is continuous, and only categories can be recalibrated",
                usp_label_of(&label, m->model.item_names, j));
    const double *part = precision + usp_precision_offset(&m->model, j);
    usp_copy(block, part, usp_triangle(size));
    u->odds[j] = usp_clamp(part[usp_triangle(size)], 0, 1);
    u->drifted[j] = u->odds[j] / (1 + u->odds[j]);
    if (usp_dot(block, block, usp_triangle(size)) == 0) {
      usp_expect_precision(&m->model, item, USP_WEAK_ANSWERS, block);
      if (is_rasch) usp_hold_loadings(item, block);
    }
    usp_unpack(u->root, block, size);
    USP_REQUIRE(usp_cholesky(u->root, size), error, USP_ERROR_ARGUMENT,
                "the precision of item %s is not positive definite",
                usp_label_of(&label, m->model.item_names, j));
    for (size_t i = 0; i < item->n_loadings; i++)
      u->old[item->first + i] = *usp_number_of(&m->numbers, USP_ROLE_LOADING, j, item->factors[i]);
    usp_own_numbers(m, j, u->old + usp_own_index(item, 0));
  }
  usp_copy(u->numbers, u->old, usp_count_item_numbers(&m->model));
  usp_copy(u->prior, u->given, usp_precision_length(&m->model));
  return USP_OK;
}

USP_COLD usp_status usp_take_persons(usp_smoother *s, const usp_recalibration *r,
                                     usp_error *error) {
  usp_dynamics given = usp_dynamics_defaults();
  if (r->dynamics) USP_TRY(usp_adopt_dynamics(&given, r->dynamics, error));
  for (size_t p = 0; r->beliefs && p < s->replay.log.n_persons; p++)
    USP_TRY(usp_take_belief(s->bank, r->beliefs + p * usp_belief_length(s->bank), error));
  USP_REQUIRE(r->n_taken <= s->replay.log.n_answers, error, USP_ERROR_ARGUMENT,
              "recalibration.n_taken is more than the log has");
  s->n_taken = r->n_taken;
  s->beliefs = r->beliefs;
  s->walk[USP_WALK_GROWTH] = given.growth * s->replay.span;
  s->walk[USP_WALK_VARIANCE] = usp_square(given.drift) * s->replay.span;
  usp_open_lane_nodes(&s->nodes);
  return USP_OK;
}

/* The first rounds only let the persons' model settle. */
USP_COLD usp_status usp_run_updates(usp_updater *u, usp_recalibration *r, usp_error *error) {
  const usp_bank *bank = &u->bank->bank;
  r->converged = false;
  for (int round = -3; round < USP_UPDATE_ROUNDS && !r->converged; round++) {
    double longest = 0;
    usp_smooth_log(&u->smoother);
    usp_step_walk(&u->smoother, !r->dynamics);
    if (round < 0) continue;
    usp_find_lambda(u);
    if (round < USP_JUDGED_ROUNDS) {
      for (size_t j = 0; j < bank->n_items; j++)
        if (usp_was_played(u, bank->items + j)) usp_judge_drift(u, j);
      usp_find_lambda(u);
    }
    for (size_t j = 0; j < bank->n_items; j++)
      if (usp_was_played(u, bank->items + j))
        longest = usp_most(longest, usp_update_item(u, j, round < USP_JUDGED_ROUNDS ? 1 : 0.5));
    USP_TRY(usp_ifa_model_open(u->bank, error));
    r->converged = longest < usp_square(USP_SETTLED_UPDATE);
  }
  r->converged = r->converged && u->strain < USP_MOST_STRAIN;
  return USP_OK;
}

USP_COLD void usp_hand_over_update(const usp_updater *u, usp_recalibration *r) {
  const usp_smoother *s = &u->smoother;
  const double span = usp_time_passes(&s->replay) ? s->replay.span : HUGE_VAL;
  for (size_t j = 0; j < u->bank->bank.n_items; j++) {
    const usp_item *item = u->bank->bank.items + j;
    const size_t n = usp_triangle(usp_item_size(item));
    double *part = r->precision + usp_precision_offset(s->bank, j);
    if (!usp_was_played(u, item)) continue;
    for (size_t i = 0; i < n; i++)
      part[i] = u->prior[item->block + i] + s->information[item->block + i];
    part[n] = u->drifted[j] > 0.5 ? 0 : u->drifted[j] / (1 - u->drifted[j]);
  }
  if (r->drifted) usp_copy(r->drifted, u->drifted, u->bank->bank.n_items);
  r->lacks_history =
      s->walk[USP_WALK_SLOPE] > USP_TELLING_SLOPE && s->walk[USP_WALK_SPREAD] < USP_TELLING_SPREAD;
  r->drift = sqrt(s->walk[USP_WALK_VARIANCE] / span);
  r->growth = s->walk[USP_WALK_GROWTH] / span;
}

/* Once the log is in order. */
USP_COLD usp_status usp_update_bank(usp_updater *u, usp_recalibration *r, usp_memory *memory,
                                    usp_error *error) {
  const usp_replay *replay = &u->smoother.replay;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  size_t longest = 0;
  for (size_t p = 0, first = 0; p < replay->log.n_persons; first = replay->ends[p++])
    longest = usp_max(longest, replay->ends[p] - first);
  usp_updater_layout(u, longest, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_updater_layout(u, longest, &arena);
  usp_status status = usp_take_old_items(u, r->precision, error);
  if (status == USP_OK) status = usp_take_persons(&u->smoother, r, error);
  if (status == USP_OK) status = usp_run_updates(u, r, error);
  if (status == USP_OK) usp_hand_over_update(u, r);
  usp_release(allocation);
  return status;
}

USP_API usp_status usp_recalibrate(const usp_model *model, const usp_log *log,
                                   usp_recalibration *recalibration, usp_memory *memory,
                                   usp_model **updated, usp_error *error) {
  usp_updater u;
  usp_recalibration r;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_REQUIRE(updated, error, USP_ERROR_ARGUMENT, "updated is NULL");
  *updated = NULL;
  memset(&u, 0, sizeof u);
  usp_recalibration_init(&r, sizeof r);
  USP_TRY(usp_adopt(&r, sizeof r, recalibration, "recalibration", error));
  USP_REQUIRE(usp_ifa_parameters_of(model) && r.precision, error, USP_ERROR_ARGUMENT,
              "model is not a factor model, or recalibration.precision is NULL");
  USP_REQUIRE(!usp_has_bias(model), error, USP_ERROR_MODEL,
              "a model with item bias cannot be recalibrated");
  USP_TRY(usp_adopt_log(&u.smoother.replay, model, log, error));
  USP_TRY(usp_ifa_model_extend(model, NULL, NULL, 0, memory, updated, error));
  u.smoother.bank = *updated;
  u.smoother.n = model->shape.n_dimensions;
  u.bank = (usp_ifa_model *)(void *)*updated;
  usp_replay_layout(&u.smoother.replay, &arena);
  USP_TRY(usp_model_unless(usp_allocate(&arena, memory, &allocation, error), updated));
  usp_replay_layout(&u.smoother.replay, &arena);
  usp_status status = usp_open_replay(&u.smoother.replay, error);
  if (status == USP_OK) status = usp_update_bank(&u, &r, memory, error);
  usp_release(allocation);
  r.size = recalibration->size;
  if (status == USP_OK) memcpy(recalibration, &r, r.size);
  return usp_model_unless(status, updated);
}
