/* Choosing a person's next item: bar some, take the topic that lags, rate its items, and pick one.

   During the warm-up an item's merit is mixed with a random one, less with each answer. Early items
   then go almost at random, when little is known of the person and the choice matters least. */
#pragma once
#include "rules.h"

#define USP_BARRED (-1.0) /* in place of a merit, which is never negative */

typedef struct usp_chooser {
  const usp_model *model;
  const double *belief;
  usp_rules rules;
  size_t n; /* items, the new ones included */
  size_t n_asked;
  usp_rng *rng;
  double most_uses; /* an item is open while it has fewer */
  bool *open;       /* [n] */
  bool *recent;     /* [n]: asked within the recall */
  double *merits;   /* [n] */
  double *lags;     /* [n_topics]: the items that each is behind its quota */
} usp_chooser;

USP_LOCAL void usp_chooser_layout(usp_chooser *c, usp_arena *arena) {
  c->n = usp_pool_size(c->model, &c->rules);
  c->merits = USP_RESERVE(arena, double, c->n);
  c->lags = USP_RESERVE(arena, double, c->rules.n_topics);
  c->open = USP_RESERVE(arena, bool, c->n);
  c->recent = USP_RESERVE(arena, bool, c->n);
}

USP_API size_t usp_choice_size(const usp_model *model, const usp_rules *rules) {
  usp_chooser c;
  usp_arena arena = usp_arena_on(NULL);
  c.model = model;
  if (usp_adopt_rules(model, &c.rules, rules, NULL) != USP_OK) return 0;
  usp_chooser_layout(&c, &arena);
  return usp_arena_size(&arena);
}

USP_LOCAL bool usp_is_new(const usp_chooser *c, size_t j) {
  return j >= c->model->codebook.n_items;
}

USP_LOCAL void usp_find_open_items(usp_chooser *c, const uint32_t *asked) {
  const usp_rules *r = &c->rules;
  memset(c->recent, 0, c->n * sizeof *c->recent);
  for (size_t i = c->n_asked - usp_min(c->n_asked, r->recall); i < c->n_asked; i++)
    c->recent[asked[i]] = true;
  for (size_t j = 0; j < c->n; j++)
    c->open[j] = !c->recent[j] && (!r->allowed || r->allowed[j]) &&
                 (usp_is_new(c, j) || c->model->n_categories[j] >= 2) &&
                 (!r->topics || r->quotas[r->topics[j]] > 0) &&
                 (!r->counts || USP_READ_COUNT(r->counts + j) < c->most_uses);
  for (size_t i = 0; i < 2 * r->n_enemies; i++)
    if (c->recent[r->enemies[i]]) c->open[r->enemies[i ^ 1]] = false;
}

USP_LOCAL void usp_find_lags(usp_chooser *c, const uint32_t *asked) {
  const usp_rules *r = &c->rules;
  if (!r->topics) return;
  const double total = usp_most(usp_sum(r->quotas, r->n_topics), 1e-300);
  for (size_t t = 0; t < r->n_topics; t++)
    c->lags[t] = r->quotas[t] / total * (double)(c->n_asked + 1);
  for (size_t i = 0; i < c->n_asked; i++) c->lags[r->topics[asked[i]]]--;
}

/* The topic that lags most, of those with an open item; 0 if there are no topics. */
USP_LOCAL size_t usp_lagging_topic(const usp_chooser *c) {
  const uint32_t *topics = c->rules.topics;
  size_t best = USP_ALL;
  for (size_t j = 0; j < c->n && topics; j++)
    if (c->open[j] && (best == USP_ALL || c->lags[topics[j]] > c->lags[best])) best = topics[j];
  return best == USP_ALL ? 0 : best;
}

/* 1 less how far the expected score, as a share of its range, is from the wanted chance. */
USP_LOCAL double usp_closeness(const double *chances, size_t n, double wanted) {
  double score = 0;
  for (size_t k = 1; k < n; k++) score += chances[k] * (double)k / (double)(n - 1);
  return usp_most(1 - fabs(score - wanted), 0);
}

USP_LOCAL double usp_merit_of(const usp_chooser *c, size_t j, bool curious) {
  const usp_belief_methods *methods = usp_beliefs_of(c->model);
  const double wanted = c->rules.chance;
  double chances[USP_MAX_CATEGORIES];
#ifdef USP_IFA
  if (usp_is_new(c, j)) {
    const usp_new_item *item = c->rules.new_items + (j - c->model->codebook.n_items);
    if (curious) return usp_new_item_lesson(c->model, item, c->belief);
    const double gain =
        usp_preview_new_item(c->model, item, c->belief, wanted > 0 ? chances : NULL);
    return wanted > 0 ? usp_closeness(chances, item->n_categories, wanted) : usp_most(gain, 0);
  }
#endif
  if (curious) return USP_BARRED;
  if (wanted <= 0) return methods->gain(c->model, c->belief, j);
  if (usp_is_continuous(&c->model->codebook, j)) return USP_BARRED;
  methods->predict(c->model, c->belief, j, chances);
  return usp_closeness(chances, c->model->n_categories[j], wanted);
}

/* Rates the open items of the lagging topic, and returns how many have a merit. */
USP_LOCAL size_t usp_rate_items(usp_chooser *c, bool curious) {
  const usp_rules *r = &c->rules;
  const size_t topic = usp_lagging_topic(c);
  size_t n_rated = 0;
  double best = 0;
  for (size_t j = 0; j < c->n; j++) {
    const bool wanted = c->open[j] && (!r->topics || r->topics[j] == topic);
    c->merits[j] = wanted ? usp_merit_of(c, j, curious) : USP_BARRED;
    n_rated += c->merits[j] >= 0;
    best = usp_most(best, c->merits[j]);
  }
  for (size_t j = 0; j < c->n && c->n_asked < r->warm_up && !curious; j++) {
    const double earnest = (double)c->n_asked / (double)r->warm_up;
    if (c->merits[j] >= 0)
      c->merits[j] = earnest * c->merits[j] + (1 - earnest) * best * usp_uniform(c->rng);
  }
  return n_rated;
}

/* The item of a rank that is drawn from the best few. */
USP_LOCAL size_t usp_pick_item(usp_chooser *c, size_t n_rated) {
  const size_t n_best = usp_min(c->rules.among_best, n_rated);
  size_t best = 0;
  for (size_t left = n_best > 1 ? 1 + (size_t)(usp_uniform(c->rng) * (double)n_best) : 1; left > 0;
       left--) {
    for (size_t j = 0; j < c->n; j++)
      if (c->merits[j] > c->merits[best]) best = j;
    c->merits[best] = USP_BARRED;
  }
  return best;
}

/* Another thread may take an item's last use first; the choice is then made again without it. */
USP_LOCAL size_t usp_claim_item(usp_chooser *c) {
  const usp_rules *r = &c->rules;
  bool curious = r->curiosity > 0 && r->n_new_items > 0 && usp_uniform(c->rng) < r->curiosity;
  for (;;) {
    const size_t n_rated = usp_rate_items(c, curious);
    if (n_rated == 0 && !curious) return USP_ALL;
    curious = curious && n_rated > 0;
    if (n_rated == 0) continue;
    const size_t j = usp_pick_item(c, n_rated);
    if (!r->counts || usp_count_up_to(r->counts + j, c->most_uses)) return j;
    c->open[j] = false;
  }
}

/* Players who come back never start afresh, so each test's worth of items counts as a candidate. */
USP_LOCAL double usp_count_candidates(const usp_chooser *c) {
  const usp_rules *r = &c->rules;
  const size_t length = r->max_items != USP_ALL ? r->max_items : r->recall;
  double n_given = 0;
  for (size_t j = 0; j < c->n && r->recall != USP_ALL; j++)
    n_given += USP_READ_COUNT(r->counts + j);
  return usp_most(usp_most(USP_READ_COUNT(r->counts + c->n), 1),
                  n_given / (double)usp_max(length, 1));
}

USP_LOCAL usp_status usp_vet_choosing(const usp_chooser *c, const uint32_t *asked,
                                      usp_error *error) {
  const usp_rules *r = &c->rules;
  const char *bad = usp_bad_rule_entry(c->model, r);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "rules.%s", bad);
  USP_REQUIRE(c->rng || (r->among_best == 1 && r->warm_up == 0 && r->curiosity <= 0), error,
              USP_ERROR_ARGUMENT, "rng is NULL, and the rules choose at random");
  USP_REQUIRE(asked || c->n_asked == 0, error, USP_ERROR_ARGUMENT, "asked is NULL");
  for (size_t i = 0; i < c->n_asked; i++)
    USP_REQUIRE(asked[i] < usp_pool_size(c->model, r), error, USP_ERROR_ARGUMENT,
                "asked[%zu] is not an item", i);
  return usp_take_belief(c->model, c->belief, error);
}

USP_API usp_status usp_choose(const usp_model *model, const double *belief, const uint32_t *asked,
                              size_t n_asked, const usp_rules *rules, void *work, usp_rng *rng,
                              usp_choice *choice, usp_error *error) {
  usp_chooser c;
  usp_arena arena = usp_arena_on(work);
  memset(&c, 0, sizeof c);
  c.model = model;
  c.belief = belief;
  c.n_asked = n_asked;
  c.rng = rng;
  USP_TRY(usp_adopt_rules(model, &c.rules, rules, error));
  USP_REQUIRE(work && choice, error, USP_ERROR_ARGUMENT, "work or choice is NULL");
  USP_TRY(usp_vet_choosing(&c, asked, error));
  usp_chooser_layout(&c, &arena);
  const usp_rules *r = &c.rules;
  if (r->counts && n_asked == 0) usp_count_up_to(r->counts + c.n, UINT32_MAX);
  choice->passing = usp_beliefs_of(model)->passing(model, belief, r->dimension, r->pass_mark);
  choice->ending = usp_ending_of(model, belief, r, n_asked, choice->passing);
  choice->item = USP_ALL;
  if (choice->ending != USP_GOES_ON) return USP_OK;
  c.most_uses = r->max_exposure < 1 ? r->max_exposure * usp_count_candidates(&c) : UINT32_MAX;
  usp_find_open_items(&c, asked);
  usp_find_lags(&c, asked);
  choice->item = usp_claim_item(&c);
  if (choice->item == USP_ALL) choice->ending = USP_NO_ITEM_LEFT;
  return USP_OK;
}
