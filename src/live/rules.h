/* A test's rules: their defaults and checks. */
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
  static const char *const names[] = {"running", "passed",    "failed", "precise",
                                      "length",  "exhausted", "stalled"};
  return ending < sizeof names / sizeof *names ? names[ending] : NULL;
}

/* The items that the rules speak of. */
USP_LOCAL size_t usp_pool_size(const usp_model *model, const usp_rules *r) {
  return model->codebook.n_items + r->n_new_items;
}

USP_LOCAL bool usp_has_scale_rules(const usp_rules *r) {
  return r->scale_precisions || r->scale_min_items || r->scale_max_items || r->least_change > 0;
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
  if (!usp_within(r->least_change, 0, 1e6)) return "least_change must be from 0 to 1e6";
  if (r->scale_precisions && r->precision > 0) return "scale_precisions does not go with precision";
  if (usp_has_scale_rules(r) && shape->n_classes)
    return "least_change and the rules for each scale need a factor model";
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
  for (size_t k = 0; k < model->shape.n_dimensions; k++) {
    if (r->scale_precisions && !usp_within(r->scale_precisions[k], 0, 1e6))
      return "scale_precisions must be from 0 to 1e6";
    if (r->scale_min_items && r->scale_max_items && r->scale_min_items[k] > r->scale_max_items[k])
      return "scale_min_items must not be above scale_max_items";
  }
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
