/* From the command line to a factor fit. */
#pragma once
#include "../inputs/constraints.h"
#include "job.h"

/* The anchor says which factors its own items load on. */
USP_COLD const unsigned char *usp_q_for(usp_call *call, const usp_job *j) {
  usp_survey in_file = j->analysis.survey;
  unsigned char *q = USP_NEW(call, unsigned char, usp_times(in_file.items.n, j->q.factors.n));
  in_file.items.n = j->n_from_file;
  if (call->status) return NULL;
  const unsigned char *given = usp_arrange_q(call, &j->q, &in_file);
  if (call->status) return NULL;
  return (const unsigned char *)memcpy(q, given, in_file.items.n * j->q.factors.n);
}

/* Every type of the library's is a choice of --model, but for the one that --link chooses. */
USP_COLD usp_item_type usp_chosen_type(usp_call *call, const usp_args *a) {
  usp_list names = {NULL, 0};
  for (size_t type = 0; usp_item_type_info(type); type++)
    if (type != USP_PROBIT) usp_append(call, &names, usp_item_type_info(type)->name);
  const size_t place = usp_choice_among(call, a, USP_FLAG_MODEL, names);
  return (usp_item_type)(place < USP_PROBIT ? place : place + 1);
}

/* Text has no order, and a rating scale is shared only by items with the same codes. */
USP_COLD usp_status usp_check_codes(usp_call *call, const usp_survey *v,
                                    const usp_item_type *types) {
  const usp_codebook *book = v->codebook;
  const size_t stride = book->max_categories;
  usp_list others = {NULL, 0};
  for (size_t j = 0, first = USP_NONE; j < book->n_items; j++) {
    const size_t n = book->n_categories[j];
    if (n > 2 && types[j] != USP_NOMINAL && v->coding.texts.n &&
        book->codes[j * stride + n - 1] >= USP_FIRST_TEXT_CODE)
      return USP_REFUSE(
          call, "item '%s' has text answers; give their order with --labels, or make it nominal",
          v->items.at[j]);
    if (types[j] != USP_RSM || n < 2) continue;
    if (first == USP_NONE) first = j;
    if (n != book->n_categories[first] ||
        memcmp(book->codes + j * stride, book->codes + first * stride, n * sizeof(int)) != 0)
      usp_append(call, &others, v->items.at[j]);
  }
  if (others.n)
    usp_caution(
        call,
        "items whose codes differ from the first's have a rating scale of their own: %s; if a "
        "category was merely not chosen, add --categories",
        usp_join(call, others, 8));
  return call->status;
}

/* Where the type is for binary items, the others are graded. */
USP_COLD usp_item_type *usp_item_types(usp_call *call, usp_job *j, usp_item_type type) {
  const usp_survey *v = &j->analysis.survey;
  const usp_item_type_facts *facts = usp_item_type_info(type);
  usp_item_type *types = USP_NEW(call, usp_item_type, v->items.n);
  usp_list polytomous = {NULL, 0};
  if (call->status) return NULL;
  if (usp_check_patterns(call, &j->typing, v->items)) return NULL;
  for (size_t i = 0; i < v->items.n; i++) {
    types[i] = facts->binary_only && v->codebook->n_categories[i] > 2 ? USP_GRADED : type;
    if (usp_has_own_type(call, &j->typing, v->items.at[i]))
      types[i] = usp_type_for(call, &j->typing, v->items.at[i]);
    else if (types[i] != type) usp_append(call, &polytomous, v->items.at[i]);
  }
  if (polytomous.n == v->items.n) {
    USP_REFUSE(call, "--model %s is for binary items, and %s has none", facts->name, v->path);
    return NULL;
  }
  if (polytomous.n)
    usp_caution(call,
                "items with more than two categories are fitted as graded, without guessing: %s",
                usp_join(call, polytomous, 8));
  if (!j->anchor) usp_check_codes(call, v, types);
  return types;
}

/* The probit 1PL is a probit model with equal loadings. */
USP_COLD usp_status usp_equate_loadings(usp_call *call, usp_constraints *c,
                                        const usp_ifa_spec *spec, size_t n_items) {
  if (!spec->q && spec->n_factors > 1)
    return USP_MISUSE(call, "--model 1pl needs --q when there are several factors");
  for (size_t k = 0; k < spec->n_factors; k++)
    for (size_t i = 0; i < n_items; i++)
      if (!spec->q || spec->q[i * spec->n_factors + k])
        USP_TRY(usp_add_constraint(
            call, c,
            USP_VALUE(usp_constraint){USP_LOADING, i, k, -HUGE_VAL, HUGE_VAL, USP_NONE - k}));
  return call->status;
}

USP_COLD usp_status usp_read_prior(usp_call *call, usp_constraints *c, const usp_args *a,
                                   usp_flag f, usp_target target) {
  usp_prior prior = {target, USP_ALL, USP_ALL, 0, 0};
  if (usp_flag_pair(call, a, f, &prior.mean, &prior.sd)) return usp_add_prior(call, c, prior);
  return call->status;
}

USP_COLD usp_status usp_read_bias(usp_call *call, const usp_args *a, usp_list items,
                                  usp_ifa_spec *spec) {
  const char *text = a->values[USP_FLAG_BIAS];
  spec->bias_in_loadings = a->values[USP_FLAG_BIAS_LOADINGS] != NULL;
  spec->find_bias = text && usp_same_word(text, "auto");
  if (!text || spec->find_bias) return call->status;
  const usp_list named =
      usp_expand_names(call, usp_split(call, text, ','), items, "there is no item", "--bias");
  USP_TRY(call->status);
  usp_directory names = usp_index_names(call, items);
  USP_TRY(call->status);
  bool *biased = USP_NEW(call, bool, items.n);
  USP_TRY(call->status);
  for (size_t i = 0; i < named.n; i++) {
    const size_t j = usp_look_up(call, &names, named.at[i]);
    if (j >= USP_AMBIGUOUS)
      return USP_REFUSE(call, "there is no item '%s', which --bias names", named.at[i]);
    biased[j] = true;
  }
  spec->biased = biased;
  return call->status;
}

USP_COLD const char *usp_describe_population(usp_call *call, const usp_survey *v,
                                             const usp_ifa_spec *spec) {
  const bool grouped = v->traits.group != NULL, regressed = v->traits.covariates.n > 0;
  if (spec->anchor && (grouped || regressed || spec->free_population))
    return "factors x are on the anchor's scale";
  return usp_compose(call, "factors x have mean 0 and variance 1%s%s",
                     grouped ? " in the reference group" : "",
                     regressed ? ", about their regression" : "");
}

USP_COLD const char *usp_formula_of(usp_call *call, usp_item_type type) {
  const usp_item_type_facts *facts = usp_item_type_info(type);
  return usp_compose(call, "%s%s%s", facts->formula,
                     facts->has_guessing ? ", prior logit(g) ~ N(-1.4, 0.5^2)" : "",
                     facts->has_ceiling ? " and logit(u) ~ N(2.5, 1)" : "");
}

USP_COLD void usp_name_factor_model(usp_call *call, usp_job *j, const usp_ifa_spec *spec,
                                    usp_item_type type) {
  static const char *const rotations[] = {
      "quartimin", "varimax", "geomin", "unrotated", "rotated to a target", "bifactor rotation"};
  usp_analysis *a = &j->analysis;
  const bool penalised = spec->choose_l1 || spec->l1 + spec->l2 > 0;
  const usp_item_type_facts *facts = usp_item_type_info(type);
  a->exploratory = !spec->q && spec->n_factors > 1;
  a->model_name = facts->name;
  a->formula = usp_formula_of(call, a->probit ? USP_PROBIT : type);
  for (size_t other = 0; usp_item_type_info(other); other++)
    if (other != (size_t)type && usp_asks_for_type(&j->typing, (usp_item_type)other))
      a->formula =
          usp_compose(call, "%s; %s items: %s", a->formula, usp_item_type_info(other)->title,
                      usp_formula_of(call, (usp_item_type)other));
  a->formula =
      usp_compose(call, "%s; %s", a->formula, usp_describe_population(call, &a->survey, spec));
  a->is_restricted = penalised || spec->n_constraints || spec->n_totals || spec->anchor ||
                     spec->shrink || spec->n_priors || spec->find_bias;
  a->is_anchored = spec->anchor != NULL;
  a->bias_was_found = spec->find_bias;
  a->title =
      usp_compose(call, "Item factor analysis: %zu factor%s, %s items%s%s", spec->n_factors,
                  spec->n_factors == 1 ? "" : "s", j->typing.patterns.n ? "mixed" : facts->title,
                  penalised ? ", penalised"
                  : a->exploratory && !spec->n_constraints && !spec->n_totals && !spec->anchor
                      ? usp_compose(call, ", %s", rotations[spec->rotation])
                      : "",
                  spec->shrink     ? ", shrunk"
                  : spec->n_priors ? ", with priors"
                                   : "");
}

USP_COLD usp_rotation usp_chosen_rotation(usp_call *call, const usp_args *a) {
  const size_t place =
      usp_flag_choice(call, a, USP_FLAG_ROTATE, "quartimin|varimax|geomin|none|bifactor");
  if (a->values[USP_FLAG_TARGET]) return USP_TO_TARGET;
  if (a->values[USP_FLAG_ORTHOGONAL] && !a->values[USP_FLAG_ROTATE]) return USP_VARIMAX;
  if (a->values[USP_FLAG_ORTHOGONAL] && (place == USP_QUARTIMIN || place == USP_GEOMIN))
    return USP_MISUSE(call, "--orthogonal does not go with an oblique rotation"), USP_QUARTIMIN;
  return place > USP_UNROTATED ? USP_BIFACTOR : (usp_rotation)place;
}

USP_COLD usp_status usp_impose_design(usp_call *call, usp_job *j, usp_item_type type,
                                      usp_constraints *c) {
  if (type != USP_PCM) return USP_MISUSE(call, "--design needs --model pcm");
  USP_TRY(usp_read_design(call, usp_read_input(call, j->args->values[USP_FLAG_DESIGN]),
                          &j->analysis.survey, &j->design));
  return usp_constrain_to_design(call, &j->design, j->analysis.survey.codebook, c);
}

/* As far as the flags alone say. */
USP_COLD usp_ifa_spec usp_factor_spec_of(usp_call *call, const usp_job *j) {
  const usp_args *a = j->args;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.choose_l1 = usp_job_has(j, USP_FLAG_L1) && usp_same_word(a->values[USP_FLAG_L1], "auto");
  spec.l1 = spec.choose_l1 ? 0 : usp_flag_number(call, a, USP_FLAG_L1, 0, 1e6, 0);
  spec.l2 = usp_flag_number(call, a, USP_FLAG_L2, 0, 1e6, 0);
  spec.n_factors = j->count;
  spec.shrink = usp_job_has(j, USP_FLAG_SHRINK);
  spec.orthogonal = usp_job_has(j, USP_FLAG_ORTHOGONAL);
  spec.rotation = usp_chosen_rotation(call, a);
  spec.n_starts = usp_flag_count(call, a, USP_FLAG_STARTS, 1, 100000, 1);
  spec.estep = j->estep;
  spec.kernel = j->kernel;
  spec.standard_errors = !usp_job_has(j, USP_FLAG_NO_SE) && !j->without_errors;
  return spec;
}

USP_COLD bool usp_create_factor_fit(usp_call *call, usp_job *j, usp_fit **fit, usp_error *error) {
  const usp_args *a = j->args;
  const usp_survey *v = &j->analysis.survey;
  const usp_item_type type = usp_chosen_type(call, a);
  const bool probit = j->analysis.probit = usp_flag_choice(call, a, USP_FLAG_LINK, "logit|probit");
  usp_ifa_spec spec = usp_factor_spec_of(call, j);
  if (call->status) return false;
  if (probit && type != USP_GRADED && type != USP_1PL)
    return USP_MISUSE(call, "--link probit is for graded and 1pl items"), false;
  usp_constraints c = USP_EMPTY(usp_constraints);
  if (usp_read_prior(call, &c, a, USP_FLAG_LOADING_PRIOR, USP_LOADING)) return false;
  if (usp_read_prior(call, &c, a, USP_FLAG_INTERCEPT_PRIOR, USP_INTERCEPT)) return false;
  j->typing = usp_read_typing(call, type, a->values[USP_FLAG_TYPES]);
  if (call->status) return false;
  if (usp_read_inputs(call, j)) return false;
  usp_list factors = j->q.factors;
  if (factors.n) {
    spec.q = usp_q_for(call, j);
    spec.n_factors = factors.n;
    if (call->status) return false;
    spec.q_size = v->items.n * factors.n;
  }
  if (usp_job_has(j, USP_FLAG_TARGET)) {
    spec.target =
        usp_read_target(call, usp_read_input(call, a->values[USP_FLAG_TARGET]), v, &factors);
    spec.n_factors = factors.n;
  }
  j->analysis.q = spec.q;
  if (call->status) return false;
  while (factors.n < spec.n_factors && !call->status)
    usp_append(call, &factors, usp_compose(call, "F%zu", factors.n + 1));
  usp_item_type *each = usp_item_types(call, j, probit ? USP_PROBIT : type);
  if (call->status) return false;
  if (probit && type == USP_1PL) usp_equate_loadings(call, &c, &spec, v->items.n);
  if (call->status) return false;
  if (usp_job_has(j, USP_FLAG_CONSTRAINTS))
    usp_read_constraints(call, &c, usp_read_input(call, a->values[USP_FLAG_CONSTRAINTS]), v->items,
                         factors);
  if (call->status) return false;
  if (usp_job_has(j, USP_FLAG_DESIGN) && usp_impose_design(call, j, type, &c)) return false;
  if (j->anchor && usp_shape_of(j->anchor)->n_dimensions != spec.n_factors)
    return USP_REFUSE(call, "%s is not a factor model with the same number of factors, %zu",
                      a->values[USP_FLAG_ANCHOR], spec.n_factors),
           false;
  if (usp_job_has(j, USP_FLAG_ORTHOGONAL) && usp_job_has(j, USP_FLAG_Q) && spec.n_factors == 1)
    usp_caution(call, "--orthogonal has no effect with one factor");
  spec.anchor = j->anchor;
  spec.free_population = usp_flag_choice(call, a, USP_FLAG_POPULATION, "standard|free");
  if (usp_read_bias(call, a, v->items, &spec)) return false;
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
  usp_name_factor_model(call, j, &spec, type);
  return !call->status && usp_ifa_create(v->data, &spec, &j->options, fit, error) == USP_OK;
}
