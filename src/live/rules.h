/* A test's rules: their defaults and checks, the counts that candidates share, and when it ends. */
#pragma once
#include "belief.h"
#ifdef USP_IFA
#include "../ifa/live/new_item.h"
#endif

USP_API usp_rules usp_rules_defaults(void) {
  usp_rules rules;
  memset(&rules, 0, sizeof rules);
  rules.size = sizeof rules;
  rules.recall = rules.max_items = USP_ALL;
  rules.max_exposure = 1;
  rules.among_best = 1;
  return rules;
}

USP_INITIALISER(usp_rules, usp_rules_defaults())

USP_API const char *usp_ending_name(size_t ending) {
  static const char *const names[] = {"running", "passed", "failed",
                                      "precise", "length", "exhausted"};
  return ending < sizeof names / sizeof *names ? names[ending] : NULL;
}

/* The items that the rules speak of. */
USP_LOCAL size_t usp_pool_size(const usp_model *model, const usp_rules *r) {
  return model->codebook.n_items + r->n_new_items;
}

/* The first field that is out of range, with its range; NULL if there is none. */
USP_LOCAL const char *usp_bad_rule(const usp_model *model, const usp_rules *r) {
  const usp_shape *shape = &model->shape;
  if (!usp_within(r->max_exposure, 1e-9, 1)) return "max_exposure must be above 0, and at most 1";
  if (r->max_exposure < 1 && !r->counts) return "max_exposure needs counts";
  if (!usp_within(r->chance, 0, 1)) return "chance must be from 0 to 1";
  if (!usp_within(r->curiosity, 0, 1)) return "curiosity must be from 0 to 1";
  if (r->among_best == 0) return "among_best must be at least 1";
  if (r->min_items > r->max_items) return "min_items must not be above max_items";
  if (!usp_within(r->precision, 0, 1e6)) return "precision must be from 0 to 1e6";
  if (!usp_within(r->confidence, 0, 1) || (r->confidence > 0 && r->confidence < 0.5))
    return "confidence must be 0, or from 0.5 to 1";
  if (!usp_finite(r->pass_mark)) return "pass_mark must be finite";
  if (r->dimension >= (shape->n_dimensions ? shape->n_dimensions : shape->n_classes))
    return "dimension is not one of the model's";
  if (r->n_enemies && !r->enemies) return "enemies is NULL";
  if (r->topics && !(r->quotas && r->n_topics)) return "topics needs quotas and n_topics";
  if (r->n_new_items > USP_MAX_ITEMS || r->n_topics > USP_MAX_ITEMS)
    return "n_new_items and n_topics must be at most 1000000";
  if (r->n_new_items && (!r->new_items || shape->n_classes))
    return "new_items is NULL, or the model has no factors";
  return NULL;
}

/* The same for their arrays. */
USP_LOCAL const char *usp_bad_rule_entry(const usp_model *model, const usp_rules *r) {
  const size_t n = usp_pool_size(model, r);
  for (size_t i = 0; i < 2 * r->n_enemies; i++)
    if (r->enemies[i] >= n) return "enemies has an item that is out of range";
  for (size_t j = 0; j < n && r->topics; j++)
    if (r->topics[j] >= r->n_topics) return "topics has one that is not below n_topics";
  for (size_t t = 0; t < r->n_topics && r->topics; t++)
    if (!usp_within(r->quotas[t], 0, 1e100)) return "quotas must be finite and not negative";
#ifdef USP_IFA
  for (size_t i = 0; i < r->n_new_items; i++)
    if (usp_bad_new_item(model, r->new_items + i))
      return "new_items has one that is not a sound new item of the model";
#endif
  return NULL;
}

USP_LOCAL usp_status usp_adopt_rules(const usp_model *model, usp_rules *r, const usp_rules *given,
                                     usp_error *error) {
  *r = usp_rules_defaults();
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  if (given) USP_TRY(usp_adopt(r, sizeof *r, given, "rules", error));
  const char *bad = usp_bad_rule(model, r);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "rules.%s", bad);
  return USP_OK;
}

/* C99 has no atomics. A count needs no order among other memory, only to lose no update. */
#if defined(__GCC_ATOMIC_INT_LOCK_FREE) && __GCC_ATOMIC_INT_LOCK_FREE == 2
#define USP_ATOMIC_COUNTS true
#define USP_READ_COUNT(count) __atomic_load_n(count, __ATOMIC_RELAXED)
#define USP_SWAP_COUNT(count, seen, next) \
  __atomic_compare_exchange_n(count, &(seen), next, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)
#else
#define USP_ATOMIC_COUNTS false
#define USP_READ_COUNT(count) (*(count))
#define USP_SWAP_COUNT(count, seen, next) (*(count) = (next), true)
#endif

USP_API bool usp_counts_are_atomic(void) { return USP_ATOMIC_COUNTS; }

/* Adds one to a count unless it has reached the limit, and says whether it did. */
/* NOLINTNEXTLINE(readability-non-const-parameter): the builtin writes to it */
USP_LOCAL bool usp_count_up_to(uint32_t *count, double limit) {
  for (uint32_t seen = USP_READ_COUNT(count); seen < limit && seen < UINT32_MAX;)
    if (USP_SWAP_COUNT(count, seen, seen + 1)) return true;
  return false;
}

USP_LOCAL usp_ending usp_ending_of(const usp_model *model, const double *belief, const usp_rules *r,
                                   size_t n_asked, double passing) {
  if (n_asked < r->min_items) return USP_GOES_ON;
  if (r->confidence > 0 && passing >= r->confidence) return USP_PASSED;
  if (r->confidence > 0 && 1 - passing >= r->confidence) return USP_FAILED;
  if (r->precision > 0 && usp_beliefs_of(model)->spread(model, belief) <= r->precision)
    return USP_PRECISE;
  return n_asked >= r->max_items ? USP_LONG_ENOUGH : USP_GOES_ON;
}
