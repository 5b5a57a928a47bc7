/* An item that is calibrated while in use.

   Each answer is one step of Fisher scoring on its probability, which is integrated over the belief
   that the person had before it. That belief is all that the choice of the item could depend on, so
   adaptive assignment brings no bias. Derivatives are central differences, and so hold for any
   type. */
#pragma once
#include "beliefs.h"

#define USP_DIFFERENCE 0.02 /* the step of those differences: chances are in single precision */
#define USP_NEW_GAP 0.05    /* the least between thresholds, which is over two such steps */

/* A new item at its mean, as the kernels take it. */
typedef struct usp_stand_in {
  usp_item item;
  uint8_t factors[USP_NEW_ITEM_PARAMETERS];
  float loadings[USP_NEW_ITEM_PARAMETERS];
  float table[USP_TABLE_COLUMNS * (USP_NEW_ITEM_PARAMETERS + 2) + USP_MAX_LANES];
} usp_stand_in;

/* NULL if the type does not take so many categories, or is past USP_3PL. */
USP_LOCAL const usp_item_class *usp_class_of_new(const usp_model *model, const usp_new_item *x) {
  if (x->type > USP_3PL || x->n_categories < 2 || x->n_categories > USP_MAX_CATEGORIES) return NULL;
  return usp_as_ifa(model)->kernels->class_for((usp_item_type)x->type, x->n_categories);
}

/* What is wrong with a new item, or NULL. */
USP_LOCAL const char *usp_bad_new_item(const usp_model *model, const usp_new_item *x) {
  if (model->shape.family != USP_FACTOR_MODEL) return "needs a factor model";
  const usp_item_class *type = usp_class_of_new(model, x);
  if (!type || x->n_parameters > USP_NEW_ITEM_PARAMETERS || x->n_loadings > x->n_parameters ||
      x->n_parameters != x->n_loadings + usp_count_own(type, x->n_categories))
    return "did not come from usp_new_item_start";
  if (!usp_within(x->n_answers, 0, 1e18)) return "has a count of answers that is out of range";
  for (size_t i = 0; i < x->n_parameters; i++) {
    if (i < x->n_loadings &&
        (x->factors[i] >= model->shape.n_dimensions || (i && x->factors[i] <= x->factors[i - 1])))
      return "has factors that are not the model's, in order";
    if (!usp_within(x->mean[i], -1e3, 1e3) || !usp_all_finite(x->covariance[i], x->n_parameters) ||
        !usp_within(x->covariance[i][i], 0, 1e6))
      return "has a mean or variance that is out of range";
    if (type->ordered && i > x->n_loadings && i + 1 < x->n_loadings + x->n_categories &&
        x->mean[i] >= x->mean[i - 1])
      return "has intercepts that do not decrease";
  }
  return NULL;
}

USP_LOCAL void usp_open_stand_in(usp_stand_in *s, const usp_model *model, const usp_new_item *x) {
  memset(s, 0, sizeof *s);
  const usp_item item = {usp_class_of_new(model, x),
                         x->n_categories,
                         x->n_parameters - x->n_loadings,
                         x->n_loadings,
                         s->factors,
                         s->loadings,
                         s->table,
                         NULL,
                         0,
                         0,
                         0,
                         1,
                         0};
  s->item = item;
  for (size_t i = 0; i < x->n_loadings; i++) {
    s->factors[i] = (uint8_t)x->factors[i];
    s->loadings[i] = (float)x->mean[i];
  }
  item.type->tabulate(x->mean + x->n_loadings, x->n_categories, s->table);
}

/* About the variance that the item's uncertainty adds to eta: that of a'x plus a middle intercept,
   at the belief's mean, and the loadings' times the factors'. */
USP_LOCAL double usp_new_item_noise(const usp_stand_in *s, const usp_new_item *x,
                                    const double *belief, size_t n) {
  const size_t c = (x->n_categories - 2) / 2, middle = x->n_loadings + c;
  const double share = 1 / usp_eta_multiple(&s->item, c);
  double noise = share * share * x->covariance[middle][middle];
  for (size_t i = 0; i < x->n_loadings; i++) {
    const size_t k = x->factors[i];
    noise += 2 * share * belief[k] * x->covariance[i][middle];
    for (size_t l = 0; l < x->n_loadings; l++)
      noise += x->covariance[i][l] *
               (belief[k] * belief[x->factors[l]] + belief[n * (k + 1) + x->factors[l]]);
  }
  return usp_most(noise, 0);
}

/* Each category's probability over a belief, and its derivatives by the item's parameters. */
typedef struct usp_sensitivity {
  double chances[USP_NEW_ITEM_PARAMETERS + 1];
  double slopes[USP_NEW_ITEM_PARAMETERS + 1][USP_NEW_ITEM_PARAMETERS];
} usp_sensitivity;

/* A loading's derivative is that by eta times the factor, whose mean given eta is linear. */
USP_LOCAL void usp_add_loading_slopes(const usp_outlook *o, const double *belief, size_t n,
                                      usp_sensitivity *out) {
  const usp_item *item = o->item;
  const usp_eta_nodes nodes = usp_nodes_along(o);
  const double sd = sqrt(o->variance);
  double above[USP_MAX_CATEGORIES], below[USP_MAX_CATEGORIES];
  for (int node = -nodes.reach; node <= nodes.reach; node++) {
    const double t = node * nodes.spacing,
                 weight = usp_node_weight(nodes, t) / (2 * USP_DIFFERENCE);
    usp_chances_at(o, t + USP_DIFFERENCE / sd, above);
    usp_chances_at(o, t - USP_DIFFERENCE / sd, below);
    for (size_t i = 0; i < item->n_loadings; i++) {
      const double x = belief[item->factors[i]] +
                       t * usp_covariance_with_eta(item, belief, n, item->factors[i]) / sd;
      for (size_t c = 0; c < item->n_categories; c++)
        out->slopes[c][i] += weight * x * (above[c] - below[c]);
    }
  }
}

/* Leaves the stand-in as it found it. */
USP_LOCAL void usp_find_sensitivity(const usp_model *model, usp_stand_in *s, const usp_new_item *x,
                                    const double *belief, usp_sensitivity *out) {
  const usp_outlook o = usp_outlook_on(model, &s->item, belief, 0);
  double own[USP_NEW_ITEM_PARAMETERS], chances[USP_MAX_CATEGORIES];
  memset(out, 0, sizeof *out);
  usp_predict_along(&o, out->chances);
  usp_add_loading_slopes(&o, belief, model->shape.n_dimensions, out);
  for (size_t at = 0; at < 2 * s->item.n_own; at++) {
    const double step = at % 2 ? -USP_DIFFERENCE : USP_DIFFERENCE;
    usp_copy(own, x->mean + x->n_loadings, s->item.n_own);
    own[at / 2] += step;
    s->item.type->tabulate(own, x->n_categories, s->table);
    usp_predict_along(&o, chances);
    for (size_t c = 0; c < x->n_categories; c++)
      out->slopes[c][x->n_loadings + at / 2] += chances[c] / (2 * step);
  }
  s->item.type->tabulate(x->mean + x->n_loadings, x->n_categories, s->table);
}

/* Adds an answer's expected information to the inverse of the covariance, a category at a time.
   Returns the nats that this gains. */
USP_LOCAL double usp_narrow_new_item(usp_new_item *x, const usp_sensitivity *s) {
  const size_t n = x->n_parameters;
  double gain = 0, image[USP_NEW_ITEM_PARAMETERS];
  for (size_t c = 0; c < x->n_categories; c++) {
    const double chance = usp_most(s->chances[c], 1e-9);
    for (size_t i = 0; i < n; i++) image[i] = usp_dot(x->covariance[i], s->slopes[c], n);
    const double total = chance + usp_most(usp_dot(image, s->slopes[c], n), 0);
    for (size_t i = 0; i < n; i++) usp_add_scaled(x->covariance[i], -image[i] / total, image, n);
    gain += log(total / chance) / 2;
  }
  return gain;
}

USP_LOCAL usp_status usp_vet_new_item(const usp_model *model, const usp_new_item *x,
                                      const double *belief, usp_error *error) {
  USP_REQUIRE(model && x, error, USP_ERROR_ARGUMENT, "model or item is NULL");
  const char *bad = usp_bad_new_item(model, x);
  USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "the new item %s", bad);
  return usp_vet_belief(model, &usp_normal_beliefs, belief, error);
}

/* Fills in the chances unless they are NULL, and returns the gain about the person. */
USP_LOCAL double usp_preview_new_item(const usp_model *model, const usp_new_item *x,
                                      const double *belief, double *chances) {
  usp_stand_in s;
  usp_open_stand_in(&s, model, x);
  const double noise = usp_new_item_noise(&s, x, belief, model->shape.n_dimensions);
  const usp_outlook o = usp_outlook_on(model, &s.item, belief, noise);
  if (chances) usp_predict_along(&o, chances);
  return usp_gain_along(&o, noise);
}

/* What the item itself would gain from the person's answer. */
USP_LOCAL double usp_new_item_lesson(const usp_model *model, const usp_new_item *x,
                                     const double *belief) {
  usp_stand_in s;
  usp_sensitivity at;
  usp_new_item copy = *x;
  usp_open_stand_in(&s, model, x);
  usp_find_sensitivity(model, &s, x, belief, &at);
  return usp_narrow_new_item(&copy, &at);
}

USP_API usp_status usp_new_item_predict(const usp_model *model, const usp_new_item *item,
                                        const double *belief, double *probabilities,
                                        usp_error *error) {
  USP_TRY(usp_vet_new_item(model, item, belief, error));
  USP_REQUIRE(probabilities, error, USP_ERROR_ARGUMENT, "probabilities is NULL");
  usp_preview_new_item(model, item, belief, probabilities);
  return USP_OK;
}
