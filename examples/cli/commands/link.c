/* usp link: the line from one model's scale to another's, and the common items that have drifted.
 */
#include "../display/json.h"
#include "../inputs/published.h"
#include "../system/files.h"
#include "../text/names.h"
#include "commands.h"
#include <math.h>

enum { N_METHODS = USP_HAEBARA + 1 };

typedef struct bridge {
  list items; /* the common ones */
  list factors;
  usp_linking links[N_METHODS];
} bridge;

static const char *const titles[N_METHODS] = {"Stocking-Lord", "Haebara"};
static const char *const keys[N_METHODS] = {"stocking_lord", "haebara"};

static size_t count_loadings(const usp_ifa_parameters *p, size_t j) {
  size_t n = 0;
  for (size_t k = 0; k < p->n_factors && p->codebook->n_categories[j] >= 2; k++)
    n += p->loadings[j * p->n_factors + k] != 0;
  return n;
}

/* Items of one name, but for those that either model left out. */
static uint32_t *pair_items(const usp_model *from, const usp_model *to, list *common) {
  const list ours = item_names(usp_shape_of(from));
  directory theirs = index_names(item_names(usp_shape_of(to)));
  uint32_t *pairs = allocate(ours.n, 2 * sizeof *pairs);
  for (size_t j = 0; j < ours.n; j++) {
    const size_t other = look_up(&theirs, ours.at[j]);
    if (other >= AMBIGUOUS || !count_loadings(usp_ifa_parameters_of(from), j) ||
        !count_loadings(usp_ifa_parameters_of(to), other))
      continue;
    pairs[2 * common->n] = (uint32_t)j;
    pairs[2 * common->n + 1] = (uint32_t)other;
    append(common, ours.at[j]);
  }
  return pairs;
}

static bridge build_bridge(const usp_model *from, const usp_model *to, bool purify) {
  bridge b = {.factors = dimension_names(usp_shape_of(from))};
  const uint32_t *pairs = pair_items(from, to, &b.items);
  usp_error error;
  for (size_t m = 0; m < N_METHODS; m++) {
    usp_linking *l = b.links + m;
    *l = usp_linking_defaults(pairs, b.items.n);
    l->method = (usp_linking_method)m;
    l->purify = purify;
    l->slopes = allocate(b.factors.n, sizeof(double));
    l->shifts = allocate(b.factors.n, sizeof(double));
    l->drift = allocate(b.items.n, sizeof(double));
    l->drifted = allocate(b.items.n, sizeof(bool));
    if (usp_ifa_link(from, to, l, library_memory(), &error)) fail(BAD_INPUT, "%s", error.message);
  }
  list drifted = {NULL, 0};
  for (size_t i = 0; i < b.items.n; i++)
    if (b.links->drifted[i]) append(&drifted, b.items.at[i]);
  if (drifted.n && !purify)
    warn("common items have drifted: %s; --purify leaves them out of the link", join(drifted, 8));
  return b;
}

static void print_link_json(const bridge *b, bool purified) {
  printf("{\"purified\": %s", purified ? "true" : "false");
  json_strings(stdout, "factors", b->factors);
  for (size_t m = 0; m < N_METHODS; m++) {
    printf(",\n \"%s\": {\"title\": \"%s\"", keys[m], titles[m]);
    json_array(stdout, "slope", b->links[m].slopes, b->factors.n);
    json_array(stdout, "shift", b->links[m].shifts, b->factors.n);
    putchar('}');
  }
  fputs(",\n \"items\": [", stdout);
  for (size_t i = 0; i < b->items.n; i++) {
    printf("%s\n  {\"drifted\": %s", i ? "," : "", b->links->drifted[i] ? "true" : "false");
    json_string(stdout, "name", b->items.at[i]);
    json_number(stdout, "drift", b->links->drift[i]);
    putchar('}');
  }
  fputs("\n ]", stdout);
  json_strings(stdout, "warnings", warnings());
  puts("}");
}

static void print_text(const bridge *b) {
  printf("A link through %zu common items: old = slope x new + shift\n\n", b->items.n);
  for (size_t k = 0; k < b->factors.n; k++)
    for (size_t m = 0; m < N_METHODS; m++)
      printf("  %s  %-13s  slope %.4f  shift %.4f\n", printable(b->factors.at[k]), titles[m],
             b->links[m].slopes[k], b->links[m].shifts[k]);
  puts("\nDrift: the gap between an item's two curves, as a share of its range");
  for (size_t i = 0; i < b->items.n; i++)
    printf("  %.3f  %s%s\n", b->links->drift[i], printable(b->items.at[i]),
           b->links->drifted[i] ? "  drifted" : "");
}

static double *copy_of(const double *x, size_t n) {
  double *copy = allocate(n, sizeof *copy);
  return x ? memcpy(copy, x, n * sizeof *copy) : copy;
}

/* Rescales n_rows rows of loadings, and returns them. Each row's rise of eta goes in `rises`. */
static double *rescale_loadings(const double *old, size_t n_rows, size_t n, const usp_linking *l,
                                double *rises) {
  double *a = copy_of(old, n_rows * n);
  for (size_t i = 0; i < n_rows * n; i++) {
    a[i] /= l->slopes[i % n];
    rises[i / n] -= a[i] * l->shifts[i % n];
  }
  return a;
}

static void rescale_items(usp_ifa_parameters *p, const usp_linking *l) {
  const size_t n_items = p->codebook->n_items, stride = p->codebook->max_categories - 1;
  const size_t n_cells = p->background->n_groups * n_items;
  double *rises = allocate(n_items, sizeof *rises), *d = copy_of(p->intercepts, n_items * stride);
  p->loadings = rescale_loadings(p->loadings, n_items, p->n_factors, l, rises);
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
  if (!p->loading_bias) return;
  double *shifts = copy_of(p->intercept_bias, n_cells);
  p->loading_bias = rescale_loadings(p->loading_bias, n_cells, p->n_factors, l, shifts);
  p->intercept_bias = shifts;
}

/* The same model on the other scale, where its persons are no longer standard. */
static usp_model *rescale(const usp_model *model, const usp_linking *l) {
  usp_ifa_parameters p = *usp_ifa_parameters_of(model);
  const usp_background b = p.background ? *p.background : usp_background_defaults();
  const size_t n = p.n_factors;
  double *means = copy_of(p.means, b.n_groups * n),
         *coefficients = copy_of(p.coefficients, b.n_covariates * n);
  double *covariances = copy_of(p.background ? p.covariances : p.correlation, b.n_groups * n * n),
         *correlation = copy_of(p.correlation, n * n);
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
  rescale_items(&p, l);
  usp_model *rescaled;
  usp_error error;
  if (usp_ifa_model_create(&p, library_memory(), &rescaled, &error))
    fail(BAD_INPUT, "on the other scale, %s", error.message);
  return rescaled;
}

static void check_outputs(const args *a) {
  const char *const outputs[] = {a->values[FLAG_SAVE], a->values[FLAG_PARAMETERS]};
  for (size_t i = 0; i < COUNT(outputs); i++) {
    if (would_change_input(outputs[i], a->files.at[0]) ||
        would_change_input(outputs[i], a->files.at[1]))
      fail(BAD_USAGE, "writing %s would overwrite an input", outputs[i]);
    if (outputs[i]) check_writable(outputs[i]);
  }
  if (would_replace(outputs[0], outputs[1]))
    fail(BAD_USAGE, "two outputs would be written to %s", outputs[0]);
}

exit_status run_link(const args *a) {
  const size_t method = choice_of(a, FLAG_BY, "stocking-lord|haebara");
  check_outputs(a);
  usp_model *from = load_model(a->files.at[0]), *to = load_model(a->files.at[1]);
  if (!usp_ifa_parameters_of(from) || !usp_ifa_parameters_of(to))
    fail(BAD_INPUT, "a link needs two factor models");
  const bridge b = build_bridge(from, to, a->values[FLAG_PURIFY]);
  if (a->values[FLAG_JSON]) print_link_json(&b, a->values[FLAG_PURIFY]);
  else print_text(&b);
  usp_model *linked =
      a->values[FLAG_SAVE] || a->values[FLAG_PARAMETERS] ? rescale(from, b.links + method) : NULL;
  if (a->values[FLAG_SAVE]) write_model(a->values[FLAG_SAVE], linked, usp_shape_of(from)->note);
  if (a->values[FLAG_PARAMETERS]) write_published(a->values[FLAG_PARAMETERS], linked);
  usp_model_destroy(linked);
  usp_model_destroy(from);
  usp_model_destroy(to);
  return DONE;
}
