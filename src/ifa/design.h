/* What a factor fit was asked to do. It never changes once it is planned. */
#pragma once
#include "../data/data.h"
#include "model/scoring.h"

typedef struct usp_design {
  const usp_data *data;
  usp_ifa_spec spec;
  const usp_score_kernels *kernels;
  size_t n_items;
  size_t n_factors;
  bool exploratory; /* every loading may be free, and the factors have no given order */
  bool rotated;     /* exploratory, and identified by nothing but a rotation */
} usp_design;

USP_LOCAL bool usp_is_penalised(const usp_ifa_spec *s) {
  return s->l1 > 0 || s->l2 > 0 || s->choose_l1;
}

USP_LOCAL usp_item_type usp_type_of_item(const usp_design *d, size_t j) {
  return d->spec.types ? d->spec.types[j] : d->spec.type;
}

/* NULL if the type does not take the item's number of categories. */
USP_LOCAL const usp_item_class *usp_class_of_item(const usp_design *d, size_t j) {
  return d->kernels->class_for(usp_type_of_item(d, j), d->data->n_categories[j]);
}

USP_LOCAL bool usp_q_allows(const usp_design *d, size_t j, size_t k) {
  return usp_item_varies(d->data, j) && (!d->spec.q || d->spec.q[j * d->n_factors + k]);
}

USP_LOCAL const char *usp_item_label(const usp_design *d, usp_label *label, size_t j) {
  return usp_label_of(label, d->data->names, j);
}

USP_LOCAL const char *usp_factor_label(const usp_design *d, usp_label *label, size_t k) {
  return usp_label_of(label, d->spec.factor_names, k);
}
