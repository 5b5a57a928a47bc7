/* From the command line to a factor fit. */
#include "../inputs/constraints.h"
#include "../system/files.h"
#include "job.h"
#include <math.h>
#include <string.h>

/* The anchor says which factors its own items load on. */
static const unsigned char *q_for(const job *j) {
  survey in_file = j->analysis.survey;
  unsigned char *q = allocate(in_file.items.n, j->q.factors.n);
  in_file.items.n = j->n_from_file;
  return memcpy(q, arrange_q(&j->q, &in_file), in_file.items.n * j->q.factors.n);
}

/* Every type of the library's is a choice of --model, but for the one that --link chooses. */
static usp_item_type chosen_type(const args *a) {
  list names = {NULL, 0};
  for (size_t type = 0; usp_item_type_info(type); type++)
    if (type != USP_PROBIT) append(&names, usp_item_type_info(type)->name);
  const size_t place = choice_among(a, FLAG_MODEL, names);
  return (usp_item_type)(place < USP_PROBIT ? place : place + 1);
}

/* Text has no order, and a rating scale is shared only by items with the same codes. */
static void check_codes(const survey *v, const usp_item_type *types) {
  const usp_codebook *book = v->codebook;
  const size_t stride = book->max_categories;
  list others = {NULL, 0};
  for (size_t j = 0, first = NONE; j < book->n_items; j++) {
    const size_t n = book->n_categories[j];
    if (n > 2 && types[j] != USP_NOMINAL && v->coding.texts.n &&
        book->codes[j * stride + n - 1] >= FIRST_TEXT_CODE)
      fail(BAD_INPUT,
           "item '%s' has text answers; give their order with --labels, or make it nominal",
           v->items.at[j]);
    if (types[j] != USP_RSM || n < 2) continue;
    if (first == NONE) first = j;
    if (n != book->n_categories[first] ||
        memcmp(book->codes + j * stride, book->codes + first * stride, n * sizeof(int)) != 0)
      append(&others, v->items.at[j]);
  }
  if (others.n)
    warn("items whose codes differ from the first's have a rating scale of their own: %s; if a "
         "category was merely not chosen, add --categories",
         join(others, 8));
}

/* Where the type is for binary items, the others are graded. */
static usp_item_type *item_types(job *j, usp_item_type type) {
  const survey *v = &j->analysis.survey;
  const usp_item_type_facts *facts = usp_item_type_info(type);
  usp_item_type *types = allocate(v->items.n, sizeof *types);
  list polytomous = {NULL, 0};
  check_patterns(&j->typing, v->items);
  for (size_t i = 0; i < v->items.n; i++) {
    types[i] = facts->binary_only && v->codebook->n_categories[i] > 2 ? USP_GRADED : type;
    if (has_own_type(&j->typing, v->items.at[i])) types[i] = type_for(&j->typing, v->items.at[i]);
    else if (types[i] != type) append(&polytomous, v->items.at[i]);
  }
  if (polytomous.n == v->items.n)
    fail(BAD_INPUT, "--model %s is for binary items, and %s has none", facts->name, v->path);
  if (polytomous.n)
    warn("items with more than two categories are fitted as graded, without guessing: %s",
         join(polytomous, 8));
  if (!j->anchor) check_codes(v, types);
  return types;
}

/* The probit 1PL is a probit model with equal loadings. */
static void equate_loadings(constraints *c, const usp_ifa_spec *spec, size_t n_items) {
  if (!spec->q && spec->n_factors > 1)
    fail(BAD_USAGE, "--model 1pl needs --q when there are several factors");
  for (size_t k = 0; k < spec->n_factors; k++)
    for (size_t i = 0; i < n_items; i++)
      if (!spec->q || spec->q[i * spec->n_factors + k])
        add_constraint(c, (usp_constraint){USP_LOADING, i, k, -HUGE_VAL, HUGE_VAL, NONE - k});
}

static void read_prior(constraints *c, const args *a, flag f, usp_target target) {
  usp_prior prior = {target, USP_ALL, USP_ALL, 0, 0};
  if (pair_of(a, f, &prior.mean, &prior.sd)) add_prior(c, prior);
}

static void read_bias(const args *a, list items, usp_ifa_spec *spec) {
  const char *text = a->values[FLAG_BIAS];
  spec->bias_in_loadings = a->values[FLAG_BIAS_LOADINGS] != NULL;
  spec->find_bias = text && same_word(text, "auto");
  if (!text || spec->find_bias) return;
  const list named = expand_names(split(text, ','), items, "there is no item", "--bias");
  directory names = index_names(items);
  bool *biased = allocate(items.n, sizeof *biased);
  for (size_t i = 0; i < named.n; i++) {
    const size_t j = look_up(&names, named.at[i]);
    if (j >= AMBIGUOUS) fail(BAD_INPUT, "there is no item '%s', which --bias names", named.at[i]);
    biased[j] = true;
  }
  spec->biased = biased;
}

static const char *describe_population(const survey *v, const usp_ifa_spec *spec) {
  const bool grouped = v->traits.group != NULL, regressed = v->traits.covariates.n > 0;
  if (spec->anchor && (grouped || regressed || spec->free_population))
    return "factors x are on the anchor's scale";
  return format("factors x have mean 0 and variance 1%s%s",
                grouped ? " in the reference group" : "",
                regressed ? ", about their regression" : "");
}

static const char *formula_of(usp_item_type type) {
  const usp_item_type_facts *facts = usp_item_type_info(type);
  return format("%s%s%s", facts->formula,
                facts->has_guessing ? ", prior logit(g) ~ N(-1.4, 0.5^2)" : "",
                facts->has_ceiling ? " and logit(u) ~ N(2.5, 1)" : "");
}

static void name_factor_model(job *j, const usp_ifa_spec *spec, usp_item_type type) {
  static const char *const rotations[] = {
      "quartimin", "varimax", "geomin", "unrotated", "rotated to a target", "bifactor rotation"};
  analysis *a = &j->analysis;
  const bool penalised = spec->choose_l1 || spec->l1 + spec->l2 > 0;
  const usp_item_type_facts *facts = usp_item_type_info(type);
  a->exploratory = !spec->q && spec->n_factors > 1;
  a->model_name = facts->name;
  a->formula = formula_of(a->probit ? USP_PROBIT : type);
  for (size_t other = 0; usp_item_type_info(other); other++)
    if (other != (size_t)type && asks_for_type(&j->typing, (usp_item_type)other))
      a->formula = format("%s; %s items: %s", a->formula, usp_item_type_info(other)->title,
                          formula_of((usp_item_type)other));
  a->formula = format("%s; %s", a->formula, describe_population(&a->survey, spec));
  a->is_restricted = penalised || spec->n_constraints || spec->n_totals || spec->anchor ||
                     spec->shrink || spec->n_priors || spec->find_bias;
  a->is_anchored = spec->anchor != NULL;
  a->bias_was_found = spec->find_bias;
  a->title = format("Item factor analysis: %zu factor%s, %s items%s%s", spec->n_factors,
                    spec->n_factors == 1 ? "" : "s", j->typing.patterns.n ? "mixed" : facts->title,
                    penalised ? ", penalised"
                    : a->exploratory && !spec->n_constraints && !spec->n_totals && !spec->anchor
                        ? format(", %s", rotations[spec->rotation])
                        : "",
                    spec->shrink     ? ", shrunk"
                    : spec->n_priors ? ", with priors"
                                     : "");
}

static usp_rotation chosen_rotation(const args *a) {
  const size_t place = choice_of(a, FLAG_ROTATE, "quartimin|varimax|geomin|none|bifactor");
  if (a->values[FLAG_TARGET]) return USP_TO_TARGET;
  if (a->values[FLAG_ORTHOGONAL] && !a->values[FLAG_ROTATE]) return USP_VARIMAX;
  if (a->values[FLAG_ORTHOGONAL] && (place == USP_QUARTIMIN || place == USP_GEOMIN))
    fail(BAD_USAGE, "--orthogonal does not go with an oblique rotation");
  return place > USP_UNROTATED ? USP_BIFACTOR : (usp_rotation)place;
}

usp_status create_factor_fit(job *j, usp_fit **fit, usp_error *error) {
  const args *a = j->args;
  const survey *v = &j->analysis.survey;
  const usp_item_type type = chosen_type(a);
  const bool probit = j->analysis.probit = choice_of(a, FLAG_LINK, "logit|probit");
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.choose_l1 = given(j, FLAG_L1) && same_word(a->values[FLAG_L1], "auto");
  spec.l1 = spec.choose_l1 ? 0 : number_of(a, FLAG_L1, 0, 1e6, 0);
  spec.l2 = number_of(a, FLAG_L2, 0, 1e6, 0);
  spec.n_factors = j->count;
  spec.shrink = given(j, FLAG_SHRINK);
  spec.orthogonal = given(j, FLAG_ORTHOGONAL);
  spec.rotation = chosen_rotation(a);
  spec.n_starts = count_of(a, FLAG_STARTS, 1, 100000, 1);
  spec.estep = j->estep;
  spec.kernel = j->kernel;
  spec.standard_errors = !given(j, FLAG_NO_SE) && !j->without_errors;
  if (probit && type != USP_GRADED && type != USP_1PL)
    fail(BAD_USAGE, "--link probit is for graded and 1pl items");
  constraints c = {0};
  read_prior(&c, a, FLAG_LOADING_PRIOR, USP_LOADING);
  read_prior(&c, a, FLAG_INTERCEPT_PRIOR, USP_INTERCEPT);
  j->typing = read_typing(type, a->values[FLAG_TYPES]);
  read_inputs(j);
  list factors = j->q.factors;
  if (factors.n) {
    spec.q = q_for(j);
    spec.n_factors = factors.n;
    spec.q_size = v->items.n * factors.n;
  }
  if (given(j, FLAG_TARGET)) {
    spec.target = read_target(read_file(a->values[FLAG_TARGET]), v, &factors);
    spec.n_factors = factors.n;
  }
  j->analysis.q = spec.q;
  while (factors.n < spec.n_factors) append(&factors, format("F%zu", factors.n + 1));
  usp_item_type *each = item_types(j, probit ? USP_PROBIT : type);
  if (probit && type == USP_1PL) equate_loadings(&c, &spec, v->items.n);
  if (given(j, FLAG_CONSTRAINTS))
    read_constraints(&c, read_file(a->values[FLAG_CONSTRAINTS]), v->items, factors);
  if (j->anchor && usp_shape_of(j->anchor)->n_dimensions != spec.n_factors)
    fail(BAD_INPUT, "%s is not a factor model with the same number of factors, %zu",
         a->values[FLAG_ANCHOR], spec.n_factors);
  if (given(j, FLAG_ORTHOGONAL) && given(j, FLAG_Q) && spec.n_factors == 1)
    warn("--orthogonal has no effect with one factor");
  spec.anchor = j->anchor;
  spec.free_population = choice_of(a, FLAG_POPULATION, "standard|free");
  read_bias(a, v->items, &spec);
  spec.factor_names = factors.at;
  spec.types = each;
  spec.constraints = c.at;
  spec.n_constraints = c.n;
  spec.terms = c.terms;
  spec.n_terms = c.n_terms;
  spec.totals = c.totals;
  spec.n_totals = c.sums.n;
  spec.priors = c.priors;
  spec.n_priors = c.n_priors;
  name_factor_model(j, &spec, type);
  return usp_ifa_create(v->data, &spec, &j->options, fit, error);
}
