/* A test in which choosing and recording are apart, and the rules go by the exact posterior.

   The answers are replayed into a belief for its correlations, which only the choice of an item
   uses. Its means and variances are then replaced by usp_score's. */
#pragma once
#include "choosing.h"

typedef struct usp_posterior_work {
  double *belief;
  double *mean; /* [n_dimensions], as are the next two */
  double *sd;
  double *changes;
  uint32_t *items; /* [n_items]: the answers to the bank's items */
  int *codes;
  size_t n;
  void *scoring;
} usp_posterior_work;

USP_LOCAL usp_posterior_work usp_posterior_work_layout(const usp_model *model, usp_arena *arena) {
  usp_posterior_work w;
  w.belief = USP_RESERVE(arena, double, usp_belief_length(model));
  w.mean = USP_RESERVE(arena, double, model->shape.n_dimensions);
  w.sd = USP_RESERVE(arena, double, model->shape.n_dimensions);
  w.changes = USP_RESERVE(arena, double, model->shape.n_dimensions);
  w.items = USP_RESERVE(arena, uint32_t, model->codebook.n_items);
  w.codes = USP_RESERVE(arena, int, model->codebook.n_items);
  w.n = 0;
  w.scoring = usp_reserve(arena, usp_work_size(model), 1);
  return w;
}

USP_API void usp_session_init(usp_session *s, size_t size) {
  const usp_session ours = {sizeof ours, NULL, 0, NULL, NULL, NULL, NULL, NULL};
  usp_initialise(s, size, &ours, sizeof ours);
}

USP_API size_t usp_session_size(const usp_model *model, const usp_rules *rules) {
  usp_arena arena = usp_arena_on(NULL);
  const size_t choosing = usp_choice_size(model, rules);
  if (choosing) usp_posterior_work_layout(model, &arena);
  return usp_plus(choosing, arena.used);
}

/* From the first n answers. */
USP_LOCAL usp_status usp_score_first(const usp_model *model, const usp_posterior_work *w, size_t n,
                                     usp_error *error) {
  const usp_answers answers = {n, w->codes, w->items};
  usp_scores scores = usp_scores_defaults();
  scores.mean = w->mean;
  scores.sd = w->sd;
  return usp_score(model, answers, w->scoring, &scores, error);
}

USP_LOCAL usp_status usp_replay_session(const usp_sitting *s, usp_posterior_work *w,
                                        usp_error *error) {
  const usp_session *t = &s->session;
  const size_t n_items = s->model->codebook.n_items;
  const bool needs_belief = s->model->shape.n_classes || s->model->shape.n_dimensions > 1;
  USP_REQUIRE(t->codes || t->n_asked == 0, error, USP_ERROR_ARGUMENT,
              "the session has neither codes nor a belief");
  USP_TRY(usp_belief_start(s->model, NULL, NULL, w->belief, error));
  for (size_t i = 0; i < t->n_asked; i++) {
    if (t->asked[i] >= n_items || !usp_was_answered(t, i)) continue;
    USP_REQUIRE(w->n < n_items, error, USP_ERROR_DATA,
                "items return, so the session needs a belief");
    w->items[w->n] = t->asked[i];
    w->codes[w->n++] = t->codes[i];
    if (needs_belief)
      USP_TRY(usp_belief_answer(s->model, w->belief, t->asked[i], t->codes[i], error));
  }
  return USP_OK;
}

/* What each scale's last answer did to its standard deviation, at the time. */
USP_LOCAL usp_status usp_find_changes(const usp_sitting *s, const usp_posterior_work *w,
                                      usp_error *error) {
  for (size_t k = 0; k < s->model->shape.n_dimensions; k++) {
    size_t end = w->n;
    while (end > 0 && usp_scale_of(s, w->items[end - 1]) != k) end--;
    w->changes[k] = HUGE_VAL;
    if (end == 0) continue;
    USP_TRY(usp_score_first(s->model, w, end - 1, error));
    const double before = w->sd[k];
    USP_TRY(usp_score_first(s->model, w, end, error));
    w->changes[k] = fabs(before - w->sd[k]);
  }
  return USP_OK;
}

/* A class model's belief is exact as it is. */
USP_LOCAL usp_status usp_take_posterior(usp_sitting *s, usp_posterior_work *w, usp_error *error) {
  const size_t n = s->model->shape.n_dimensions;
  double *covariance = w->belief + n;
  USP_TRY(usp_replay_session(s, w, error));
  s->session.belief = w->belief;
  if (s->model->shape.n_classes) return USP_OK;
  if (s->rules.least_change > 0) USP_TRY(usp_find_changes(s, w, error));
  if (s->rules.least_change > 0) s->changes = w->changes;
  USP_TRY(usp_score_first(s->model, w, w->n, error));
  usp_copy(w->belief, w->mean, n);
  for (size_t k = 0; k < n; k++) {
    const double stretch = usp_most(w->sd[k], 1e-9) / sqrt(covariance[k * (n + 1)]);
    usp_scale(covariance + k * n, stretch, n);
    for (size_t l = 0; l < n; l++) covariance[l * n + k] *= stretch;
  }
  return USP_OK;
}

USP_API usp_status usp_propose(const usp_model *model, const usp_session *session,
                               const usp_rules *rules, void *work, usp_rng *rng, usp_choice *choice,
                               usp_error *error) {
  usp_chooser c;
  usp_arena arena = usp_arena_on(work);
  usp_scores scores = usp_scores_defaults();
  const usp_session *t = &c.s.session;
  USP_TRY(usp_open_chooser(&c, model, session, rules, error));
  USP_REQUIRE(work && choice, error, USP_ERROR_ARGUMENT, "work or choice is NULL");
  usp_chooser_layout(&c, &arena);
  usp_posterior_work w = usp_posterior_work_layout(model, &arena);
  if (!t->belief) USP_TRY(usp_take_posterior(&c.s, &w, error));
  USP_TRY(usp_make_choice(&c, rng, choice, error));
  for (size_t k = 0; k < model->shape.n_dimensions && t->endings; k++)
    t->endings[k] = c.endings && c.endings[k] ? c.endings[k] : choice->ending;
  scores.mean = t->mean;
  scores.sd = t->sd;
  return usp_belief_score(model, t->belief, &scores, error);
}

USP_LOCAL usp_status usp_open_recording(usp_chooser *c, const usp_model *model,
                                        const usp_session *session, const usp_rules *rules,
                                        usp_error *error) {
  USP_TRY(usp_open_chooser(c, model, session, rules, error));
  USP_REQUIRE(c->s.rules.counts, error, USP_ERROR_ARGUMENT, "rules.counts is NULL");
  USP_REQUIRE(c->s.session.n_asked > 0, error, USP_ERROR_ARGUMENT, "the session has no item");
  return USP_OK;
}

USP_API usp_status usp_record(const usp_model *model, const usp_session *session,
                              const usp_rules *rules, bool *recorded, usp_error *error) {
  usp_chooser c;
  USP_TRY(usp_open_recording(&c, model, session, rules, error));
  USP_REQUIRE(recorded, error, USP_ERROR_ARGUMENT, "recorded is NULL");
  const usp_rules *r = &c.s.rules;
  const size_t n = c.s.session.n_asked;
  *recorded =
      usp_count_up_to(r->counts + c.s.session.asked[n - 1], usp_most_uses(model, r, n == 1));
  if (*recorded && n == 1) usp_count_up_to(r->counts + usp_pool_size(model, r), UINT32_MAX);
  return USP_OK;
}

USP_API usp_status usp_retract(const usp_model *model, const usp_session *session,
                               const usp_rules *rules, usp_error *error) {
  usp_chooser c;
  USP_TRY(usp_open_recording(&c, model, session, rules, error));
  const usp_rules *r = &c.s.rules;
  usp_count_down(r->counts + c.s.session.asked[c.s.session.n_asked - 1]);
  if (c.s.session.n_asked == 1) usp_count_down(r->counts + usp_pool_size(model, r));
  return USP_OK;
}
