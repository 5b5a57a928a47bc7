/* usp ifa and usp lca. */
#include "categories.h"
#include "checkpoints.h"
#include "commands.h"
#include "constraints.h"
#include "files.h"
#include "names.h"
#include "note.h"
#include "progress.h"
#include "published.h"
#include "qmatrix.h"
#include "screens.h"
#include <math.h>
#include <string.h>

#define MOST_ITEMS_CORRELATED 1000

typedef struct job {
  const args *args;
  usp_options options;
  q_file q; /* with no factors if there is none */
  analysis analysis;
  usp_model *anchor;  /* with the survey's items; or NULL */
  size_t n_from_file; /* the survey's first items; the rest are only the anchor's */
  typing typing;
  usp_estep estep;
  usp_kernel kernel;
} job;

static bool given(const job *j, flag f) { return j->args->values[f] != NULL; }

static void read_inputs(job *j) {
  const args *a = j->args;
  const dialect d = dialect_of(a);
  const bool sampling = given(j, FLAG_SAMPLING_WEIGHTS);
  selection wanted = selection_of(a);
  wanted.items = split(a->values[FLAG_ITEMS], ',');
  wanted.source = "--items";
  wanted.weights = a->values[sampling ? FLAG_SAMPLING_WEIGHTS : FLAG_WEIGHTS];
  wanted.weighting = sampling ? USP_SAMPLING_WEIGHTS : USP_FREQUENCY_WEIGHTS;
  wanted.unordered = given(j, FLAG_CLASSES) || asks_for_type(&j->typing, USP_NOMINAL);
  wanted.typing = &j->typing;
  if (given(j, FLAG_Q))
    j->q = read_q(read_file(a->values[FLAG_Q]), a->command == IFA ? "F" : "skill");
  if (wanted.items.n == 0) {
    wanted.items = j->q.items;
    wanted.source = "the Q file";
  }
  usp_model *bank = given(j, FLAG_ANCHOR) ? load_model(a->values[FLAG_ANCHOR]) : NULL;
  if (bank && !usp_ifa_parameters_of(bank))
    fail(BAD_INPUT, "%s is not a factor model", a->values[FLAG_ANCHOR]);
  if (bank) wanted.optional = item_names(usp_shape_of(bank));
  if (bank) know_types(&j->typing, bank, wanted.optional);
  if (bank) wanted.coding = coding_in_note(usp_shape_of(bank)->note);
  reader r = read_responses(read_file(a->files.at[0]), &d, &wanted);
  screen_responses(&r);
  j->n_from_file = r.survey.items.n;
  declare_categories(&r, a->values[FLAG_CATEGORIES]);
  if (bank) j->anchor = adopt_anchor(&r, on_codes_of(bank, &r));
  j->analysis.survey = finish_survey(&r, &j->options);
  j->typing.known_types = NULL;
  usp_model_destroy(bank);
  warn_of_lone_codes(&j->analysis.survey);
}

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

/* The same for class rules. A variant repeats its rule's name, and has a flag of its own. */
static usp_lca_rule chosen_rule(const args *a) {
  list names = {NULL, 0};
  size_t rule = 0;
  for (size_t r = 0; usp_lca_rule_info(r); r++)
    if (find_word(usp_lca_rule_info(r)->name, names.at, names.n) == NONE)
      append(&names, usp_lca_rule_info(r)->name);
  const char *name = a->values[FLAG_MODEL];
  if (choice_among(a, FLAG_MODEL, names) > 0)
    while (!same_word(usp_lca_rule_info(rule)->name, name)) rule++;
  return (usp_lca_rule)rule;
}

static usp_estep chosen_estep(const args *a) {
  list names = {NULL, 0};
  for (size_t estep = 0; usp_estep_name(estep); estep++) append(&names, usp_estep_name(estep));
  return (usp_estep)choice_among(a, FLAG_ESTEP, names);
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
  const list named = split(text, ',');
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
  static const char *const rotations[] = {"quartimin", "varimax", "geomin", "unrotated"};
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
  a->is_anchored = spec->anchor != NULL;
  a->bias_was_found = spec->find_bias;
  a->title = format("Item factor analysis: %zu factor%s, %s items%s%s", spec->n_factors,
                    spec->n_factors == 1 ? "" : "s", j->typing.patterns.n ? "mixed" : facts->title,
                    penalised ? ", penalised"
                    : a->exploratory && !spec->n_constraints && !spec->anchor
                        ? format(", %s", rotations[spec->rotation])
                        : "",
                    spec->shrink     ? ", shrunk"
                    : spec->n_priors ? ", with priors"
                                     : "");
}

static usp_status create_factor_fit(job *j, usp_fit **fit, usp_error *error) {
  const args *a = j->args;
  const survey *v = &j->analysis.survey;
  const usp_item_type type = chosen_type(a);
  const bool probit = j->analysis.probit = choice_of(a, FLAG_LINK, "logit|probit");
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.choose_l1 = given(j, FLAG_L1) && same_word(a->values[FLAG_L1], "auto");
  spec.l1 = spec.choose_l1 ? 0 : number_of(a, FLAG_L1, 0, 1e6, 0);
  spec.l2 = number_of(a, FLAG_L2, 0, 1e6, 0);
  spec.n_factors = count_of(a, FLAG_FACTORS, 1, 1000000, 1);
  spec.shrink = given(j, FLAG_SHRINK);
  spec.orthogonal = given(j, FLAG_ORTHOGONAL);
  spec.rotation = spec.orthogonal && !given(j, FLAG_ROTATE)
                      ? USP_VARIMAX
                      : (usp_rotation)choice_of(a, FLAG_ROTATE, "quartimin|varimax|geomin|none");
  spec.n_starts = count_of(a, FLAG_STARTS, 1, 100000, 1);
  spec.estep = j->estep;
  spec.kernel = j->kernel;
  spec.standard_errors = !given(j, FLAG_NO_SE);
  if (probit && type != USP_GRADED && type != USP_1PL)
    fail(BAD_USAGE, "--link probit is for graded and 1pl items");
  if (spec.orthogonal && spec.rotation % 2 == 0)
    fail(BAD_USAGE, "--orthogonal does not go with an oblique rotation");
  constraints c = {NULL, 0, NULL, 0};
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
  while (factors.n < spec.n_factors) append(&factors, format("F%zu", factors.n + 1));
  usp_item_type *each = item_types(j, probit ? USP_PROBIT : type);
  if (probit && type == USP_1PL) equate_loadings(&c, &spec, v->items.n);
  if (given(j, FLAG_CONSTRAINTS))
    read_constraints(&c, read_file(a->values[FLAG_CONSTRAINTS]), v->items, factors);
  if (j->anchor && usp_shape_of(j->anchor)->n_dimensions != spec.n_factors)
    fail(BAD_INPUT, "%s is not a factor model with the same number of factors, %zu",
         a->values[FLAG_ANCHOR], spec.n_factors);
  spec.anchor = j->anchor;
  spec.free_population = choice_of(a, FLAG_POPULATION, "standard|free");
  read_bias(a, v->items, &spec);
  spec.factor_names = factors.at;
  spec.types = each;
  spec.constraints = c.at;
  spec.n_constraints = c.n;
  spec.priors = c.priors;
  spec.n_priors = c.n_priors;
  name_factor_model(j, &spec, type);
  return usp_ifa_create(v->data, &spec, &j->options, fit, error);
}

static usp_status create_class_fit(job *j, usp_fit **fit, usp_error *error) {
  const args *a = j->args;
  analysis *shown = &j->analysis;
  usp_lca_spec spec = usp_lca_defaults();
  if (!given(j, FLAG_Q) && !given(j, FLAG_CLASSES))
    fail(BAD_USAGE, "usp lca needs --q FILE or --classes C");
  exclude(a, FLAG_CLASSES, FLAG_MODEL);
  spec.rule = chosen_rule(a);
  if (given(j, FLAG_MONOTONE) && spec.rule != USP_GDINA)
    fail(BAD_USAGE, "--monotone goes with --model gdina");
  if (given(j, FLAG_MONOTONE)) spec.rule = USP_GDINA_MONOTONE;
  spec.n_classes = count_of(a, FLAG_CLASSES, 1, 1000000, 2);
  spec.prior = number_of(a, FLAG_PRIOR, 0, 1e9, 0);
  spec.n_starts = count_of(a, FLAG_STARTS, 1, 100000, USP_AUTO);
  spec.estep = j->estep;
  spec.kernel = j->kernel;
  spec.standard_errors = !given(j, FLAG_NO_SE);
  if (spec.estep == USP_ESTEP_GIBBS) fail(BAD_USAGE, "--estep gibbs is for usp ifa");
  read_inputs(j);
  if (j->q.factors.n) {
    spec.q = arrange_q(&j->q, &shown->survey);
    spec.n_skills = j->q.factors.n;
    spec.q_size = shown->survey.items.n * spec.n_skills;
    spec.skill_names = j->q.factors.at;
  }
  const usp_lca_rule_facts *facts = usp_lca_rule_info(spec.rule);
  shown->model_name = spec.q ? facts->name : "classes";
  shown->formula = spec.q ? facts->formula : "a chance of each answer for each item and class";
  shown->title = spec.q ? format("Skill diagnosis: %zu skills, %s", spec.n_skills, facts->title)
                        : format("Latent class analysis: %zu classes", spec.n_classes);
  return usp_lca_create(shown->survey.data, &spec, &j->options, fit, error);
}

static void run_checks(job *j) {
  analysis *a = &j->analysis;
  const size_t n = a->survey.items.n;
  usp_error error;
  a->reliability = allocate(a->shape->n_dimensions + 1, sizeof(double));
  a->checks = usp_checks_defaults();
  a->checks.infit = allocate(n, sizeof(double));
  a->checks.misfit = allocate(n, sizeof(double));
  a->checks.misfit_p = allocate(n, sizeof(double));
  if (a->survey.traits.group) {
    a->checks.rmsd = allocate(a->survey.background->n_groups, n * sizeof(double));
    a->checks.deviation = allocate(a->survey.background->n_groups, n * sizeof(double));
  }
  if (n <= MOST_ITEMS_CORRELATED) a->checks.residuals = allocate(n * n, sizeof(double));
  if (usp_reliability(a->model, allocate(usp_work_size(a->model), 1), a->reliability, &error) ||
      usp_check_fit(a->model, a->survey.data, &j->options, &a->checks, &error))
    fail(BAD_INPUT, "%s", error.message);
}

/* The library's message, with the command's words in place of the C interface's. */
static const char *in_own_words(const char *message) {
  static const char *const swaps[][2] = {
      {"USP_ESTEP_GIBBS", "usp ifa --estep gibbs"},
      {"spec.shrink", "--shrink"},
      {"spec.free_population", "--population free"},
      {"a chosen penalty", "--l1 auto"},
      {"a prior on the loadings", "--loading-prior"},
      {"give them as sampling weights", "use --sampling-weights"}};
  for (size_t i = 0; i < COUNT(swaps); i++) {
    const char *at = strstr(message, swaps[i][0]);
    if (at)
      message =
          format("%.*s%s%s", (int)(at - message), message, swaps[i][1], at + strlen(swaps[i][0]));
  }
  return message;
}

static void gather_findings(job *j, const usp_fit *fit) {
  analysis *a = &j->analysis;
  const usp_summary *s = a->summary = usp_fit_summary(fit);
  a->model = usp_fit_model(fit);
  a->shape = usp_shape_of(a->model);
  a->ifa = usp_ifa_result_of(fit);
  a->lca = usp_lca_result_of(fit);
  for (size_t i = 0; i < s->n_warnings; i++) {
    const usp_warning w = usp_fit_warning(fit, i);
    if (w.kind != USP_WARN_CODE_GAP || is_plain(&a->survey.coding))
      warn("%s", in_own_words(w.message));
  }
  if (s->se_status == USP_SE_SINGULAR || s->se_status == USP_SE_TOO_LARGE ||
      s->se_status == USP_SE_NOISY)
    warn("standard errors: %s%s", usp_se_status_text(s->se_status),
         s->se_status == USP_SE_NOISY ? "; a smaller --accuracy takes more" : "");
  if (s->outcome == USP_HIT_LIMIT)
    warn("the fit did not converge; the model may be barely identified, or need a larger "
         "--max-iterations or --accuracy%s",
         a->ifa && !a->ifa->prior_sd ? ", or a prior" : "");
  if (s->outcome == USP_DIVERGED) warn("the fit diverged; these are the last finite estimates");
  if (given(j, FLAG_CHECKS) || given(j, FLAG_REPORT)) run_checks(j);
}

/* Standard output comes first, so that a file that cannot be written does not lose the fit. */
static void write_outputs(const job *j) {
  const char *const *values = j->args->values;
  (given(j, FLAG_JSON) ? print_json : print_tables)(stdout, &j->analysis);
  finish_standard_output();
  if (given(j, FLAG_SAVE)) save_model(j->analysis.model, j->args, &j->analysis.survey);
  if (given(j, FLAG_PARAMETERS)) write_published(values[FLAG_PARAMETERS], j->analysis.model);
  if (given(j, FLAG_SCORES)) {
    const persons scored = score_persons(j->analysis.model, &j->analysis.survey, &j->options);
    FILE *out = begin_file(values[FLAG_SCORES]);
    write_scores(out, false, &scored);
    finish_file(out, values[FLAG_SCORES]);
  }
  if (given(j, FLAG_REPORT)) {
    FILE *out = begin_file(values[FLAG_REPORT]);
    print_report(out, &j->analysis);
    finish_file(out, values[FLAG_REPORT]);
  }
}

static void check_usage(const args *a) {
  static const flag clashes[][2] = {{FLAG_Q, FLAG_FACTORS}, {FLAG_Q, FLAG_CLASSES},
                                    {FLAG_Q, FLAG_ROTATE},  {FLAG_L1, FLAG_ROTATE},
                                    {FLAG_L2, FLAG_ROTATE}, {FLAG_L1, FLAG_SHRINK},
                                    {FLAG_L2, FLAG_SHRINK}, {FLAG_WEIGHTS, FLAG_SAMPLING_WEIGHTS}};
  for (size_t i = 0; i < COUNT(clashes); i++) exclude(a, clashes[i][0], clashes[i][1]);
  if (a->values[FLAG_BIAS] && !a->values[FLAG_GROUP]) fail(BAD_USAGE, "--bias needs --group");
  if (a->values[FLAG_BIAS_LOADINGS] && !a->values[FLAG_BIAS])
    fail(BAD_USAGE, "--bias-loadings needs --bias");
  if (a->values[FLAG_POPULATION] && !a->values[FLAG_ANCHOR])
    fail(BAD_USAGE, "--population needs --anchor");
  if (a->values[FLAG_POPULATION] && !same_word(a->values[FLAG_POPULATION], "free") &&
      (a->values[FLAG_GROUP] || a->values[FLAG_COVARIATES]))
    fail(BAD_USAGE, "under --anchor, groups and covariates always have a free population");
}

/* Before the fit, so that no work is lost. A checkpoint may replace the one that it resumes. */
static void check_outputs(const args *a) {
  static const flag outputs[] = {FLAG_SAVE, FLAG_PARAMETERS, FLAG_SCORES, FLAG_REPORT,
                                 FLAG_CHECKPOINT};
  for (size_t i = 0; i < COUNT(outputs); i++) {
    const char *path = a->values[outputs[i]];
    const char *const inputs[] = {a->files.at[0],
                                  a->values[FLAG_Q],
                                  a->values[FLAG_CONSTRAINTS],
                                  a->values[FLAG_ANCHOR],
                                  a->values[FLAG_KEY],
                                  outputs[i] == FLAG_CHECKPOINT ? NULL : a->values[FLAG_RESUME]};
    for (size_t k = 0; k < COUNT(inputs); k++)
      if (would_change_input(path, inputs[k]))
        fail(BAD_USAGE, "writing %s would overwrite an input", path);
    for (size_t k = 0; k < i; k++)
      if (would_replace(path, a->values[outputs[k]]))
        fail(BAD_USAGE, "two outputs would be written to %s", path);
    if (path) check_writable(path);
  }
}

exit_status run_fit(const args *a) {
  check_usage(a);
  check_outputs(a);
  job *j = allocate(1, sizeof *j);
  j->args = a;
  j->options = options_of(a);
  j->estep = chosen_estep(a);
  j->kernel = (usp_kernel)choice_of(a, FLAG_KERNEL, "best|baseline|avx2|avx512");
  watch_progress(&j->options, given(j, FLAG_REPORT) ? &j->analysis.trace : NULL);
  usp_fit *fit;
  usp_error error;
  if (a->command == IFA ? create_factor_fit(j, &fit, &error) : create_class_fit(j, &fit, &error))
    fail(BAD_INPUT, "%s", in_own_words(error.message));
  usp_model_destroy(j->anchor);
  const usp_outcome outcome = run_to_end(fit, a);
  end_progress();
  gather_findings(j, fit);
  write_outputs(j);
  usp_fit_destroy(fit);
  usp_data_destroy(j->analysis.survey.data);
  return outcome == USP_CONVERGED ? DONE : NOT_CONVERGED;
}
