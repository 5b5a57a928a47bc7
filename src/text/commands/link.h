/* usp link: the line from one model's scale to another's, and the common items that have drifted.
 */
#pragma once
#include "../display/published_writer.h"
#include "../inputs/models.h"

enum { USP_N_LINKINGS = USP_HAEBARA + 1 };

typedef struct usp_bridge {
  usp_list items; /* the common ones */
  usp_list factors;
  usp_linking links[USP_N_LINKINGS];
} usp_bridge;

static const char *const usp_linking_titles[USP_N_LINKINGS] = {"Stocking-Lord", "Haebara"};
static const char *const usp_linking_keys[USP_N_LINKINGS] = {"stocking_lord", "haebara"};

USP_LOCAL size_t usp_count_loadings(const usp_ifa_parameters *p, size_t j) {
  size_t n = 0;
  for (size_t k = 0; k < p->n_factors && p->codebook->n_categories[j] >= 2; k++)
    n += p->loadings[j * p->n_factors + k] != 0;
  return n;
}

/* Items of one name, but for those that either model left out. */
USP_COLD uint32_t *usp_pair_items(usp_call *call, const usp_model *from, const usp_model *to,
                                  usp_list *common) {
  const usp_list ours = usp_item_names(call, usp_shape_of(from));
  usp_directory theirs = usp_index_names(call, usp_item_names(call, usp_shape_of(to)));
  if (call->status) return NULL;
  uint32_t *pairs = USP_NEW(call, uint32_t, usp_times(ours.n, 2));
  if (call->status) return NULL;
  for (size_t j = 0; j < ours.n; j++) {
    const size_t other = usp_look_up(call, &theirs, ours.at[j]);
    if (other >= USP_AMBIGUOUS || !usp_count_loadings(usp_ifa_parameters_of(from), j) ||
        !usp_count_loadings(usp_ifa_parameters_of(to), other))
      continue;
    pairs[2 * common->n] = (uint32_t)j;
    pairs[2 * common->n + 1] = (uint32_t)other;
    usp_append(call, common, ours.at[j]);
  }
  return pairs;
}

USP_COLD usp_bridge usp_build_bridge(usp_call *call, const usp_model *from, const usp_model *to,
                                     bool purify) {
  usp_bridge b = USP_EMPTY(usp_bridge);
  b.factors = usp_dimension_names(call, usp_shape_of(from));
  const uint32_t *pairs = usp_pair_items(call, from, to, &b.items);
  usp_error error;
  if (call->status) return USP_EMPTY(usp_bridge);
  for (size_t m = 0; m < USP_N_LINKINGS; m++) {
    usp_linking *l = b.links + m;
    *l = usp_linking_defaults(pairs, b.items.n);
    l->method = (usp_linking_method)m;
    l->purify = purify;
    l->slopes = USP_NEW(call, double, b.factors.n);
    l->shifts = USP_NEW(call, double, b.factors.n);
    l->drift = USP_NEW(call, double, b.items.n);
    l->drifted = USP_NEW(call, bool, b.items.n);
    if (call->status) return USP_EMPTY(usp_bridge);
    if (usp_ifa_link(from, to, l, &call->memory, &error))
      return USP_REFUSE(call, "%s", error.message), USP_EMPTY(usp_bridge);
  }
  usp_list drifted = {NULL, 0};
  for (size_t i = 0; i < b.items.n; i++)
    if (b.links->drifted[i]) usp_append(call, &drifted, b.items.at[i]);
  if (drifted.n && !purify)
    usp_caution(call, "common items have drifted: %s; --purify leaves them out of the link",
                usp_join(call, drifted, 8));
  return b;
}

USP_COLD void usp_print_link_json(usp_call *call, const usp_bridge *b, bool purified) {
  usp_print(call->out, "{\"purified\": %s", purified ? "true" : "false");
  usp_json_strings(call->out, "factors", b->factors);
  for (size_t m = 0; m < USP_N_LINKINGS; m++) {
    usp_print(call->out, ",\n \"%s\": {\"title\": \"%s\"", usp_linking_keys[m],
              usp_linking_titles[m]);
    usp_json_array(call->out, "slope", b->links[m].slopes, b->factors.n);
    usp_json_array(call->out, "shift", b->links[m].shifts, b->factors.n);
    usp_put_byte(call->out, '}');
  }
  usp_put(call->out, ",\n \"items\": [");
  for (size_t i = 0; i < b->items.n; i++) {
    usp_print(call->out, "%s\n  {\"drifted\": %s", i ? "," : "",
              b->links->drifted[i] ? "true" : "false");
    usp_json_string(call->out, "name", b->items.at[i]);
    usp_json_number(call->out, "drift", b->links->drift[i]);
    usp_put_byte(call->out, '}');
  }
  usp_put(call->out, "\n ]");
  usp_json_strings(call->out, "warnings", call->warnings);
  usp_put(call->out, "}\n");
}

USP_COLD void usp_print_link(usp_call *call, const usp_bridge *b) {
  usp_print(call->out, "A link through %zu common items: old = slope x new + shift\n\n",
            b->items.n);
  for (size_t k = 0; k < b->factors.n; k++)
    for (size_t m = 0; m < USP_N_LINKINGS; m++)
      usp_print(call->out, "  %s  %-13s  slope %.4f  shift %.4f\n",
                usp_printable(call, b->factors.at[k]), usp_linking_titles[m], b->links[m].slopes[k],
                b->links[m].shifts[k]);
  usp_put(call->out, "\nDrift: the gap between an item's two curves, as a share of its range\n");
  for (size_t i = 0; i < b->items.n; i++)
    usp_print(call->out, "  %.3f  %s%s\n", b->links->drift[i], usp_printable(call, b->items.at[i]),
              b->links->drifted[i] ? "  drifted" : "");
}

USP_COLD double *usp_copy_of(usp_call *call, const double *x, size_t n) {
  double *copy = USP_NEW(call, double, n);
  if (call->status) return NULL;
  return x ? (double *)memcpy(copy, x, n * sizeof *copy) : copy;
}

/* Rescales n_rows rows of loadings, and returns them. Each row's rise of eta goes in `rises`. */
USP_COLD double *usp_rescale_loadings(usp_call *call, const double *old, size_t n_rows, size_t n,
                                      const usp_linking *l, double *rises) {
  double *a = usp_copy_of(call, old, n_rows * n);
  if (call->status) return NULL;
  for (size_t i = 0; i < n_rows * n; i++) {
    a[i] /= l->slopes[i % n];
    rises[i / n] -= a[i] * l->shifts[i % n];
  }
  return a;
}

USP_COLD usp_status usp_rescale_items(usp_call *call, usp_ifa_parameters *p, const usp_linking *l) {
  const size_t n_items = p->codebook->n_items, stride = p->codebook->max_categories - 1;
  const size_t n_cells = p->background->n_groups * n_items;
  double *rises = USP_NEW(call, double, n_items),
         *d = usp_copy_of(call, p->intercepts, n_items * stride);
  USP_TRY(call->status);
  p->loadings = usp_rescale_loadings(call, p->loadings, n_items, p->n_factors, l, rises);
  USP_TRY(call->status);
  for (size_t j = 0; j < n_items; j++) {
    double same[USP_MAX_CATEGORIES], moves[USP_MAX_CATEGORIES] = {0};
    for (size_t c = 0; c < stride; c++) same[c] = -rises[j];
    usp_ifa_intercepts(p->types[j], p->codebook->n_categories[j], 1, same, moves, NULL);
    const usp_item_type_facts *type = usp_item_type_info(p->types[j]);
    if (type->continuous) moves[0] = rises[j];
    for (size_t c = 0; c < stride; c++)
      d[j * stride + c] += type->has_slopes ? rises[j] * p->slopes[j * stride + c] : moves[c];
  }
  p->intercepts = d;
  if (!p->loading_bias) return call->status;
  double *shifts = usp_copy_of(call, p->intercept_bias, n_cells);
  USP_TRY(call->status);
  p->loading_bias = usp_rescale_loadings(call, p->loading_bias, n_cells, p->n_factors, l, shifts);
  p->intercept_bias = shifts;
  return call->status;
}

/* The same model on the other scale, where its persons are no longer standard. */
USP_COLD usp_model *usp_rescale_model(usp_call *call, const usp_model *model,
                                      const usp_linking *l) {
  usp_ifa_parameters p = *usp_ifa_parameters_of(model);
  const usp_background b = p.background ? *p.background : usp_background_defaults();
  const size_t n = p.n_factors;
  double *means = usp_copy_of(call, p.means, b.n_groups * n),
         *coefficients = usp_copy_of(call, p.coefficients, b.n_covariates * n);
  if (call->status) return NULL;
  double *covariances =
             usp_copy_of(call, p.background ? p.covariances : p.correlation, b.n_groups * n * n),
         *correlation = usp_copy_of(call, p.correlation, n * n);
  if (call->status) return NULL;
  for (size_t k = 0; k < n; k++) {
    for (size_t g = 0; g < b.n_groups; g++)
      means[g * n + k] = l->slopes[k] * means[g * n + k] + l->shifts[k];
    for (size_t c = 0; c < b.n_covariates; c++) coefficients[c * n + k] *= l->slopes[k];
    for (size_t m = 0; m < n; m++) {
      correlation[k * n + m] *= copysign(1, l->slopes[k] * l->slopes[m]);
      for (size_t g = 0; g < b.n_groups; g++)
        covariances[(g * n + k) * n + m] *= l->slopes[k] * l->slopes[m];
    }
  }
  p.background = &b;
  p.means = means;
  p.covariances = covariances;
  p.correlation = correlation;
  p.coefficients = coefficients;
  if (usp_rescale_items(call, &p, l)) return NULL;
  usp_model *rescaled;
  usp_error error;
  if (usp_ifa_model_create(&p, &call->memory, &rescaled, &error)) {
    USP_REFUSE(call, "on the other scale, %s", error.message);
    return NULL;
  }
  return rescaled;
}

USP_COLD usp_status usp_run_link(usp_call *call, const usp_args *a) {
  const size_t method = usp_flag_choice(call, a, USP_FLAG_BY, "stocking-lord|haebara");
  usp_model *from = usp_load_model(call, a->files.at[0]),
            *to = usp_load_model(call, a->files.at[1]);
  USP_TRY(call->status);
  if (!usp_ifa_parameters_of(from) || !usp_ifa_parameters_of(to))
    return USP_REFUSE(call, "a link needs two factor models");
  const usp_bridge b = usp_build_bridge(call, from, to, a->values[USP_FLAG_PURIFY]);
  USP_TRY(call->status);
  if (a->values[USP_FLAG_JSON]) usp_print_link_json(call, &b, a->values[USP_FLAG_PURIFY]);
  else usp_print_link(call, &b);
  usp_model *linked = a->values[USP_FLAG_SAVE] || a->values[USP_FLAG_PARAMETERS]
                          ? usp_rescale_model(call, from, b.links + method)
                          : NULL;
  USP_TRY(call->status);
  if (a->values[USP_FLAG_SAVE])
    USP_TRY(usp_output_scaled(call, a->values[USP_FLAG_SAVE], linked,
                              usp_note_without(call, usp_shape_of(from)->note, USP_KNOWLEDGE_LINES),
                              usp_reporting_scale_of(to)));
  if (a->values[USP_FLAG_PARAMETERS])
    USP_TRY(usp_write_published(call, a->values[USP_FLAG_PARAMETERS], linked));
  usp_model_destroy(linked);
  usp_model_destroy(from);
  usp_model_destroy(to);
  return call->status;
}
