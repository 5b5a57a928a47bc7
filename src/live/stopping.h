/* When a test ends, and when each of its scales does. */
#pragma once
#include "rules.h"

/* What the rules go by. */
typedef struct usp_sitting {
  const usp_model *model;
  usp_rules rules;
  usp_session session;   /* its belief is never NULL */
  size_t n_answered;     /* the items asked, less the skipped */
  const double *changes; /* [n_dimensions]: see least_change; or NULL */
} usp_sitting;

USP_LOCAL bool usp_was_answered(const usp_session *s, size_t i) {
  return !s->codes || s->codes[i] != USP_MISSING;
}

/* The factor on which an item loads most. */
USP_LOCAL size_t usp_scale_of(const usp_sitting *s, size_t j) {
#ifdef USP_IFA
  const size_t n_items = s->model->codebook.n_items;
  const usp_item *item = usp_as_ifa(s->model)->bank.items + usp_min(j, n_items - 1);
  size_t best = 0;
  if (j >= n_items) return s->rules.new_items[j - n_items].factors[0];
  for (size_t i = 1; i < item->n_loadings; i++)
    if (fabs((double)item->loadings[i]) > fabs((double)item->loadings[best])) best = i;
  return item->n_loadings ? item->factors[best] : 0;
#else
  return (void)s, (void)j, 0;
#endif
}

/* By its own rules. Until the whole test has its least length, only a scale's greatest ends it. */
USP_LOCAL usp_ending usp_ending_of_scale(const usp_sitting *s, size_t k) {
  const usp_rules *r = &s->rules;
  const size_t n = s->model->shape.n_dimensions;
  size_t length = 0;
  for (size_t i = 0; i < s->session.n_asked; i++)
    length += usp_was_answered(&s->session, i) && usp_scale_of(s, s->session.asked[i]) == k;
  const bool may_end =
      s->n_answered >= r->min_items && (!r->scale_min_items || length >= r->scale_min_items[k]);
  const double wanted = r->scale_precisions ? r->scale_precisions[k] : r->precision;
  if (may_end && sqrt(s->session.belief[n + k * (n + 1)]) <= wanted) return USP_PRECISE;
  if (r->scale_max_items && length >= r->scale_max_items[k]) return USP_LONG_ENOUGH;
  return may_end && s->changes && s->changes[k] < r->least_change ? USP_STALLED : USP_GOES_ON;
}

/* By the rules for the whole test. With rules for each scale, precision is theirs to judge. */
USP_LOCAL usp_ending usp_ending_of(const usp_sitting *s, double passing) {
  const usp_rules *r = &s->rules;
  if (s->n_answered < r->min_items) return USP_GOES_ON;
  if (r->confidence > 0 && passing >= r->confidence) return USP_PASSED;
  if (r->confidence > 0 && 1 - passing >= r->confidence) return USP_FAILED;
  if (r->precision > 0 && !usp_has_scale_rules(r) &&
      usp_beliefs_of(s->model)->spread(s->model, s->session.belief) <= r->precision)
    return USP_PRECISE;
  return s->n_answered >= r->max_items ? USP_LONG_ENOUGH : USP_GOES_ON;
}

/* Fills in each scale's ending. Returns USP_GOES_ON if any does; else USP_PRECISE if all are, or
   the first other reason. */
USP_LOCAL usp_ending usp_end_scales(const usp_sitting *s, usp_ending *endings) {
  usp_ending all = USP_PRECISE;
  for (size_t k = 0; k < s->model->shape.n_dimensions; k++) {
    endings[k] = usp_ending_of_scale(s, k);
    if (all == USP_PRECISE || endings[k] == USP_GOES_ON) all = endings[k];
  }
  return all;
}
