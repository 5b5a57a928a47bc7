/* What a factor fit was asked to do. What it says never changes once it is planned. */
#pragma once
#include "../../data/data.h"
#include "../model/scoring.h"

typedef struct usp_design {
  const usp_data *data;
  usp_ifa_spec spec;
  const usp_score_kernels *kernels;
  size_t n_items;
  size_t n_factors;
  bool exploratory;   /* every loading may be free, and the factors have no given order */
  bool rotated;       /* exploratory, and identified by nothing but a rotation */
  bool constrained;   /* by constraints or an anchor, which refer to the factors as they are */
  bool may_hand_over; /* the options let Newton steps have the last word */
  bool grouped;       /* there are groups or covariates, or the population is free */
  bool is_normal;     /* every item that is fitted is continuous */
  bool has_extras;    /* some item has a type that needs USP_HAS_EXTRAS */
  const usp_item_class *(*class_for)(usp_item_type type, size_t n_categories);
  bool has_start;
  bool has_anchor;
  bool *anchored;       /* with an anchor, what the functions below say of each item: [n_items] */
  usp_item_type *types; /* [n_items] */
  bool *allowed;        /* [n_items][n_factors] */
} usp_design;

USP_COLD void usp_design_layout(usp_design *d, usp_arena *arena) {
  if (!d->has_anchor) return;
  d->anchored = USP_TAKE(arena, bool, d->n_items);
  d->types = USP_TAKE(arena, usp_item_type, d->n_items);
  d->allowed = USP_TAKE(arena, bool, usp_times(d->n_items, d->n_factors));
}

/* The anchor itself is there only while the fit is created. */
USP_LOCAL bool usp_item_is_anchored(const usp_design *d, size_t j) {
  const usp_model *anchor = d->spec.anchor;
  if (!anchor) return d->has_anchor && d->anchored[j];
  return j < anchor->codebook.n_items && anchor->n_categories[j] >= 2;
}

USP_LOCAL bool usp_is_penalised(const usp_ifa_spec *s) {
  return s->l1 > 0 || s->l2 > 0 || s->choose_l1;
}

USP_LOCAL bool usp_has_priors(const usp_ifa_spec *s) { return s->n_priors > 0 || s->shrink; }

/* An anchored item's loading is its own, and no longer one that it shares. */
USP_LOCAL usp_item_type usp_type_of_item(const usp_design *d, size_t j) {
  if (usp_is_continuous(&d->data->codebook, j)) return USP_NORMAL;
  if (!usp_item_is_anchored(d, j)) return d->spec.types ? d->spec.types[j] : d->spec.type;
  const usp_item_type type = d->spec.anchor ? usp_as_ifa(d->spec.anchor)->types[j] : d->types[j];
  return type == USP_1PL ? USP_GRADED : type == USP_PCM || type == USP_RSM ? USP_GPCM : type;
}

/* NULL if the type does not take the item's number of categories. */
USP_LOCAL const usp_item_class *usp_class_of_item(const usp_design *d, size_t j) {
  return d->class_for(usp_type_of_item(d, j), d->data->n_categories[j]);
}

USP_LOCAL bool usp_q_allows(const usp_design *d, size_t j, size_t k) {
  const size_t i = j * d->n_factors + k;
  const bool asked = !d->spec.q || d->spec.q[i];
  if (!usp_item_is_anchored(d, j)) return asked && usp_count_chosen(d->data, j) >= 2;
  return d->spec.anchor ? asked || usp_as_ifa(d->spec.anchor)->numbers.loadings[i] != 0
                        : d->allowed[i];
}

USP_LOCAL size_t usp_planned_loadings(const usp_design *d, size_t j) {
  size_t n = 0;
  for (size_t k = 0; k < d->n_factors; k++) n += usp_q_allows(d, j, k);
  return n;
}

/* The parameters of an item that is fitted. */
USP_LOCAL size_t usp_planned_item_size(const usp_design *d, size_t j) {
  return usp_planned_loadings(d, j) +
         usp_count_own(usp_class_of_item(d, j), d->data->n_categories[j]);
}

USP_LOCAL bool usp_asks_for_bias(const usp_ifa_spec *s) { return s->biased || s->find_bias; }

USP_LOCAL bool usp_may_be_biased(const usp_design *d, size_t j) {
  return usp_item_varies(d->data, j) &&
         (d->spec.find_bias || (d->spec.biased && d->spec.biased[j]));
}

/* Notes what it needs of the caller's models, and lets go of them. */
USP_LOCAL void usp_release_models(usp_design *d) {
  for (size_t j = 0; j < d->n_items && d->has_anchor; j++) {
    d->anchored[j] = usp_item_is_anchored(d, j);
    d->types[j] = usp_type_of_item(d, j);
    for (size_t k = 0; k < d->n_factors; k++)
      d->allowed[j * d->n_factors + k] = usp_q_allows(d, j, k);
  }
  d->spec.anchor = d->spec.start = NULL;
}

USP_LOCAL const char *usp_item_label(const usp_design *d, usp_label *label, size_t j) {
  return usp_label_of(label, d->data->names, j);
}

USP_LOCAL const char *usp_factor_label(const usp_design *d, usp_label *label, size_t k) {
  return usp_label_of(label, d->spec.factor_names, k);
}
