/* Choosing a person's next item: bar some, take the topic that lags, rate its items, and pick one.

   During the warm-up an item's merit is mixed with a random one, less with each answer. Early items
   then go almost at random, when little is known of the person and the choice matters least. */
#pragma once
#include "counts.h"
#include "stopping.h"

typedef struct usp_chooser {
  usp_sitting s;
  size_t n; /* items, the new ones included */
  usp_rng *rng;
  bool counts;         /* the candidate and the item, as it chooses */
  double most_uses;    /* an item is open while it has fewer */
  bool *open;          /* [n] */
  bool *recent;        /* [n]: asked within the recall */
  double *merits;      /* [n] */
  double *lags;        /* [n_topics]: the items that each is behind its quota */
  usp_ending *endings; /* [n_dimensions]; NULL without rules for each scale */
} usp_chooser;

USP_LOCAL void usp_chooser_layout(usp_chooser *c, usp_arena *arena) {
  c->n = usp_pool_size(c->s.model, &c->s.rules);
  c->merits = USP_RESERVE(arena, double, c->n);
  c->lags = USP_RESERVE(arena, double, c->s.rules.n_topics);
  c->open = USP_RESERVE(arena, bool, c->n);
  c->recent = USP_RESERVE(arena, bool, c->n);
  if (usp_has_scale_rules(&c->s.rules))
    c->endings = USP_RESERVE(arena, usp_ending, c->s.model->shape.n_dimensions);
}

USP_API size_t usp_choice_size(const usp_model *model, const usp_rules *rules) {
  usp_chooser c;
  usp_arena arena = usp_arena_on(NULL);
  c.s.model = model;
  if (usp_adopt_rules(model, &c.s.rules, rules, NULL) != USP_OK) return 0;
  usp_chooser_layout(&c, &arena);
  return usp_arena_size(&arena);
}

USP_LOCAL void usp_find_open_items(usp_chooser *c) {
  const usp_rules *r = &c->s.rules;
  const size_t n_asked = c->s.session.n_asked, n_items = c->s.model->codebook.n_items, n = c->n;
  const size_t *n_categories = c->s.model->n_categories;
  bool *open = c->open;
  memset(c->recent, 0, n * sizeof *c->recent);
  for (size_t j = 0; j < n; j++) open[j] = j >= n_items || n_categories[j] >= 2;
  for (size_t i = n_asked - usp_min(n_asked, r->recall); i < n_asked; i++) {
    c->recent[c->s.session.asked[i]] = true;
    open[c->s.session.asked[i]] = false;
  }
  for (size_t j = 0; r->allowed && j < n; j++) open[j] = open[j] && r->allowed[j];
  for (size_t j = 0; r->topics && j < n; j++) open[j] = open[j] && r->quotas[r->topics[j]] > 0;
  for (size_t j = 0; r->counts && j < n; j++)
    open[j] = open[j] && USP_READ_COUNT(r->counts + j) < c->most_uses;
  for (size_t j = 0; c->endings && j < n; j++)
    open[j] = open[j] && c->endings[usp_scale_of(&c->s, j)] == USP_GOES_ON;
  for (size_t i = 0; i < 2 * r->n_enemies; i++)
    if (c->recent[r->enemies[i]]) open[r->enemies[i ^ 1]] = false;
}

USP_LOCAL void usp_find_lags(usp_chooser *c) {
  const usp_rules *r = &c->s.rules;
  if (!r->topics) return;
  const double total = usp_most(usp_sum(r->quotas, r->n_topics), 1e-300);
  for (size_t t = 0; t < r->n_topics; t++)
    c->lags[t] = r->quotas[t] / total * (double)(c->s.n_answered + 1);
  for (size_t i = 0; i < c->s.session.n_asked; i++)
    c->lags[r->topics[c->s.session.asked[i]]] -= usp_was_answered(&c->s.session, i);
}

/* The topic that lags most, of those with an open item; 0 if there are no topics. */
USP_LOCAL size_t usp_lagging_topic(const usp_chooser *c) {
  const uint32_t *topics = c->s.rules.topics;
  size_t best = USP_ALL;
  for (size_t j = 0; j < c->n && topics; j++)
    if (c->open[j] && (best == USP_ALL || c->lags[topics[j]] > c->lags[best])) best = topics[j];
  return best == USP_ALL ? 0 : best;
}

USP_LOCAL double usp_closeness(double share, double wanted) {
  return usp_most(1 - fabs(share - wanted), 0);
}

USP_LOCAL void usp_rate_bank(const usp_chooser *c, size_t n_best) {
  const usp_model *model = c->s.model;
  const double wanted = c->s.rules.chance;
  if (wanted > 0) usp_beliefs_of(model)->shares(model, c->s.session.belief, c->merits);
  else usp_beliefs_of(model)->gains(model, c->s.session.belief, n_best, c->merits);
  for (size_t j = 0; j < model->codebook.n_items && wanted > 0; j++)
    if (c->merits[j] >= 0) c->merits[j] = usp_closeness(c->merits[j], wanted);
}

USP_LOCAL double usp_merit_of_new(const usp_chooser *c, const usp_new_item *item, bool curious) {
#ifdef USP_IFA
  const double wanted = c->s.rules.chance;
  double chances[USP_MAX_CATEGORIES];
  if (curious) return usp_new_item_lesson(c->s.model, item, c->s.session.belief);
  const double gain =
      usp_preview_new_item(c->s.model, item, c->s.session.belief, wanted > 0 ? chances : NULL);
  return wanted > 0 ? usp_closeness(usp_mean_share(chances, item->n_categories), wanted)
                    : usp_most(gain, 0);
#else
  return (void)c, (void)item, (void)curious, USP_BARRED;
#endif
}

/* Rates the open items of the lagging topic, and returns how many have a merit. */
USP_LOCAL size_t usp_rate_items(usp_chooser *c, bool curious) {
  const usp_rules *r = &c->s.rules;
  const size_t topic = usp_lagging_topic(c), n = c->n, n_items = c->s.model->codebook.n_items;
  const bool warming = c->s.n_answered < r->warm_up && !curious;
  double *merits = c->merits, best = 0;
  size_t n_rated = 0;
  for (size_t j = 0; j < n; j++) {
    const bool is_wanted = (!r->topics || r->topics[j] == topic) && (!curious || j >= n_items);
    merits[j] = c->open[j] && is_wanted ? 0 : USP_BARRED;
  }
  if (!curious) usp_rate_bank(c, warming ? USP_ALL : r->among_best);
  for (size_t j = n_items; j < n; j++)
    if (merits[j] >= 0) merits[j] = usp_merit_of_new(c, r->new_items + (j - n_items), curious);
  for (size_t j = 0; j < n; j++) n_rated += merits[j] >= 0;
  for (size_t j = 0; j < n && warming; j++) best = usp_most(best, merits[j]);
  for (size_t j = 0; j < n && warming; j++) {
    const double earnest = (double)c->s.n_answered / (double)r->warm_up;
    if (merits[j] >= 0)
      merits[j] = earnest * merits[j] + (1 - earnest) * best * usp_uniform(c->rng);
  }
  return n_rated;
}

/* The item of a rank that is drawn from the best few. */
USP_LOCAL size_t usp_pick_item(usp_chooser *c, size_t n_rated) {
  const size_t n_best = usp_min(c->s.rules.among_best, n_rated);
  size_t best = 0;
  for (size_t left = n_best > 1 ? 1 + (size_t)(usp_uniform(c->rng) * (double)n_best) : 1; left > 0;
       left--) {
    double top = USP_BARRED;
    for (size_t j = 0; j < c->n; j++)
      if (c->merits[j] > top) top = c->merits[best = j];
    c->merits[best] = USP_BARRED;
  }
  return best;
}

/* Another thread may take an item's last use first; the choice is then made again without it. */
USP_LOCAL size_t usp_claim_item(usp_chooser *c) {
  const usp_rules *r = &c->s.rules;
  bool curious = r->curiosity > 0 && r->n_new_items > 0 && usp_uniform(c->rng) < r->curiosity;
  for (;;) {
    const size_t n_rated = usp_rate_items(c, curious);
    if (n_rated == 0 && !curious) return USP_ALL;
    curious = curious && n_rated > 0;
    if (n_rated == 0) continue;
    const size_t j = usp_pick_item(c, n_rated);
    if (!c->counts || usp_count_up_to(r->counts + j, c->most_uses)) return j;
    c->open[j] = false;
  }
}

/* Takes in a session, and checks it with the rules' arrays. */
USP_LOCAL usp_status usp_open_chooser(usp_chooser *c, const usp_model *model,
                                      const usp_session *session, const usp_rules *rules,
                                      usp_error *error) {
  usp_session *s = &c->s.session;
  memset(c, 0, sizeof *c);
  c->s.model = model;
  USP_TRY(usp_adopt_rules(model, &c->s.rules, rules, error));
  USP_TRY(usp_adopt(s, sizeof *s, session, "session", error));
  const char *bad = usp_bad_rule_entry(model, &c->s.rules);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "rules.%s", bad);
  USP_REQUIRE(s->asked || s->n_asked == 0, error, USP_ERROR_ARGUMENT, "asked is NULL");
  for (size_t i = 0; i < s->n_asked; i++) {
    USP_REQUIRE(s->asked[i] < usp_pool_size(model, &c->s.rules), error, USP_ERROR_ARGUMENT,
                "asked[%zu] is not an item", i);
    c->s.n_answered += usp_was_answered(s, i);
  }
  return USP_OK;
}

/* Once the chooser has its arrays and a belief. */
USP_LOCAL usp_status usp_make_choice(usp_chooser *c, usp_rng *rng, usp_choice *choice,
                                     usp_error *error) {
  const usp_model *model = c->s.model;
  const usp_rules *r = &c->s.rules;
  const bool is_first = c->s.session.n_asked == 0;
  USP_REQUIRE(rng || (r->among_best == 1 && r->warm_up == 0 && r->curiosity <= 0), error,
              USP_ERROR_ARGUMENT, "rng is NULL, and the rules choose at random");
  USP_REQUIRE(r->least_change <= 0 || c->s.changes, error, USP_ERROR_ARGUMENT,
              "rules.least_change needs usp_propose, and a session with codes and no belief");
  USP_TRY(usp_take_belief(model, c->s.session.belief, error));
  c->rng = rng;
  if (c->counts && is_first) usp_count_up_to(r->counts + c->n, UINT32_MAX);
  choice->passing =
      usp_beliefs_of(model)->passing(model, c->s.session.belief, r->dimension, r->pass_mark);
  const usp_ending of_scales = c->endings ? usp_end_scales(&c->s, c->endings) : USP_GOES_ON;
  choice->ending = usp_ending_of(&c->s, choice->passing);
  if (choice->ending == USP_GOES_ON || (choice->ending == USP_LONG_ENOUGH && of_scales))
    choice->ending = of_scales;
  choice->item = USP_ALL;
  if (choice->ending != USP_GOES_ON) return USP_OK;
  c->most_uses = usp_most_uses(model, r, is_first && !c->counts);
  usp_find_open_items(c);
  usp_find_lags(c);
  choice->item = usp_claim_item(c);
  if (choice->item == USP_ALL) choice->ending = USP_NO_ITEM_LEFT;
  return USP_OK;
}

USP_API usp_status usp_choose(const usp_model *model, const double *belief, const uint32_t *asked,
                              size_t n_asked, const usp_rules *rules, void *work, usp_rng *rng,
                              usp_choice *choice, usp_error *error) {
  const usp_session session = {sizeof session, asked, n_asked, NULL, belief, NULL, NULL, NULL};
  usp_chooser c;
  usp_arena arena = usp_arena_on(work);
  USP_TRY(usp_open_chooser(&c, model, &session, rules, error));
  USP_REQUIRE(work && choice, error, USP_ERROR_ARGUMENT, "work or choice is NULL");
  usp_chooser_layout(&c, &arena);
  c.counts = c.s.rules.counts != NULL;
  return usp_make_choice(&c, rng, choice, error);
}
