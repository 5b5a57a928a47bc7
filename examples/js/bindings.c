/* The library as flat functions. JavaScript knows the layout of the front door's structs alone. */
#define USP_IMPLEMENTATION
#define USP_TEXT
#include "../../usp.h"
#include <math.h>

#define EXPORT(name) __attribute__((export_name(#name))) name

static usp_error error;

const char *EXPORT(message)(void) { return error.message; }
const char *EXPORT(version)(void) { return usp_version(); }
void *EXPORT(allocate)(size_t size) { return calloc(size + 1, 1); }
void EXPORT(release)(void *block) { free(block); }

const char *EXPORT(type_name)(size_t type) {
  return usp_item_type_info(type) ? usp_item_type_info(type)->name : NULL;
}

/* ---- The front door ---- */

__attribute__((import_name("progress"))) bool tell_progress(size_t iterations, double distance);

static bool pass_on_progress(void *context, const usp_result *result) {
  (void)context;
  return tell_progress(result->iterations, result->error);
}

/* NULL if there was no memory for a reply. */
usp_reply *EXPORT(ask)(const char *const *words, size_t n_words, const usp_input *inputs,
                       size_t n_inputs) {
  usp_options options = usp_defaults();
  usp_request request;
  usp_reply *reply;
  usp_request_init(&request, sizeof request);
  request.words = words;
  request.n_words = n_words;
  request.inputs = inputs;
  request.n_inputs = n_inputs;
  options.progress = pass_on_progress;
  usp_ask(&request, &options, &reply, &error);
  return reply;
}

void EXPORT(end_reply)(usp_reply *reply) { usp_reply_destroy(reply); }

/* ---- Models ---- */

usp_model *EXPORT(load)(const void *bytes, size_t size) {
  usp_model *model = NULL;
  usp_model_load(bytes, size, NULL, &model, &error);
  return model;
}

usp_model *EXPORT(create)(size_t n_items, size_t max_categories, const size_t *n_categories,
                          const char *const *names, size_t n_factors, const usp_item_type *types,
                          const double *loadings, const double *intercepts, const double *guessing,
                          const double *correlation) {
  usp_codebook codebook = usp_codebook_defaults(n_items, max_categories);
  usp_ifa_parameters p = usp_ifa_parameters_defaults(&codebook, n_factors);
  usp_model *model = NULL;
  codebook.n_categories = n_categories;
  codebook.names = names;
  p.types = types;
  p.loadings = loadings;
  p.intercepts = intercepts;
  p.guessing = guessing;
  p.correlation = correlation;
  usp_ifa_model_create(&p, NULL, &model, &error);
  return model;
}

size_t EXPORT(save)(const usp_model *model, double origin, double unit, void *bytes, size_t size) {
  return usp_model_save_scaled(model, NULL, (usp_reporting_scale){origin, unit}, bytes, size);
}

double EXPORT(origin_of)(const usp_model *model) { return usp_reporting_scale_of(model).origin; }
double EXPORT(unit_of)(const usp_model *model) { return usp_reporting_scale_of(model).unit; }

void EXPORT(destroy)(usp_model *model) { usp_model_destroy(model); }

/* Sizes and addresses, in the order in which usp.js names them. */
void EXPORT(describe)(const usp_model *model, uintptr_t *out) {
  const usp_shape *shape = usp_shape_of(model);
  const usp_codebook *book = shape->codebook;
  const uintptr_t facts[] = {book->n_items,
                             book->max_categories,
                             shape->n_dimensions,
                             shape->n_classes,
                             usp_belief_length(model),
                             usp_work_size(model),
                             (uintptr_t)book->n_categories,
                             (uintptr_t)book->codes,
                             (uintptr_t)book->names,
                             (uintptr_t)shape->dimension_names,
                             (uintptr_t)usp_ifa_parameters_of(model)};
  memcpy(out, facts, sizeof facts);
}

void EXPORT(arrays)(const usp_ifa_parameters *p, const void **out) {
  const void *const arrays[] = {p->types, p->loadings, p->intercepts, p->guessing, p->correlation};
  memcpy(out, arrays, sizeof arrays);
}

/* Scores a belief, or else the answers. */
usp_status EXPORT(score)(const usp_model *model, const double *belief, size_t n, const int *codes,
                         const uint32_t *items, void *work, double *mean, double *sd,
                         double *posterior) {
  usp_scores scores = usp_scores_defaults();
  scores.mean = mean;
  scores.sd = sd;
  scores.posterior = posterior;
  return belief ? usp_belief_score(model, belief, &scores, &error)
                : usp_score(model, (usp_answers){n, codes, items}, work, &scores, &error);
}

/* ---- Beliefs ---- */

usp_status EXPORT(start)(const usp_model *model, double *belief, const double *centre,
                         const double *covariance) {
  return usp_belief_start(model, centre, covariance, belief, &error);
}

usp_status EXPORT(answer)(const usp_model *model, double *belief, size_t item, int code) {
  return usp_belief_answer(model, belief, item, code, &error);
}

usp_status EXPORT(elapse)(const usp_model *model, double *belief, double elapsed, double drift,
                          double growth, double learning, double forgetting) {
  usp_dynamics dynamics = usp_dynamics_defaults();
  dynamics.drift = drift;
  dynamics.growth = growth;
  dynamics.learning = learning;
  dynamics.forgetting = forgetting;
  return usp_belief_wait(model, belief, &dynamics, elapsed, &error);
}

usp_status EXPORT(predict)(const usp_model *model, const double *belief, size_t item, double *out) {
  return usp_belief_predict(model, belief, item, out, &error);
}

typedef enum step { CHOOSE, PROPOSE, RECORD, RETRACT } step;

/* `sizes` and `numbers` hold the rules' fields, and `out` receives the choice's; or, on recording,
   whether that was done. A session has codes in place of the belief. */
usp_status EXPORT(choose)(step what, const usp_model *model, const double *belief,
                          const uint32_t *asked, const int *codes, const size_t *sizes,
                          const double *numbers, const bool *allowed, const uint32_t *enemies,
                          const uint32_t *topics, const double *quotas, const double *precisions,
                          const size_t *fewest, const size_t *most, uint32_t *counts, double *out) {
  usp_rules r = usp_rules_defaults();
  size_t n_asked, seed;
  size_t *const size_fields[] = {&n_asked,     &seed,         &r.n_enemies, &r.n_topics,
                                 &r.recall,    &r.among_best, &r.warm_up,   &r.min_items,
                                 &r.max_items, &r.dimension};
  double *const number_fields[] = {&r.max_exposure, &r.chance,    &r.precision,
                                   &r.confidence,   &r.pass_mark, &r.least_change};
  for (size_t i = 0; i < sizeof size_fields / sizeof(size_t *); i++) *size_fields[i] = sizes[i];
  for (size_t i = 0; i < sizeof number_fields / sizeof(double *); i++)
    *number_fields[i] = numbers[i];
  r.allowed = allowed;
  r.enemies = enemies;
  r.topics = topics;
  r.quotas = quotas;
  r.counts = counts;
  r.scale_precisions = precisions;
  r.scale_min_items = fewest;
  r.scale_max_items = most;
  usp_rng rng = usp_seed((uint64_t)seed << 32 | n_asked);
  usp_choice choice = {USP_GOES_ON, 0, 0};
  const usp_session session = {sizeof session, asked, n_asked, codes, NULL, NULL, NULL, NULL};
  void *work = allocate(usp_session_size(model, &r));
  bool recorded = false;
  const usp_status status =
      what == CHOOSE    ? usp_choose(model, belief, asked, n_asked, &r, work, &rng, &choice, &error)
      : what == PROPOSE ? usp_propose(model, &session, &r, work, &rng, &choice, &error)
      : what == RECORD  ? usp_record(model, &session, &r, &recorded, &error)
                        : usp_retract(model, &session, &r, &error);
  free(work);
  out[0] = what == RECORD ? (double)recorded : (double)choice.ending;
  out[1] = (double)choice.item;
  out[2] = choice.passing;
  return status;
}

const char *EXPORT(ending_name)(size_t ending) { return usp_ending_name(ending); }

/* ---- Fits ---- */

/* A class model if `n_classes` or `rule` is given: the rule is then 1 + a usp_lca_rule. */
usp_fit *EXPORT(fit)(const int *codes, size_t n_persons, size_t n_items, const char *const *names,
                     const double *weights, size_t n_dimensions, const unsigned char *q,
                     usp_item_type type, size_t n_classes, unsigned rule, uint32_t seed) {
  usp_responses responses = usp_dense(codes, n_persons, n_items);
  usp_options options = usp_defaults();
  usp_ifa_spec factors = usp_ifa_defaults();
  usp_lca_spec classes = usp_lca_defaults();
  usp_fit *made = NULL;
  responses.item_names = names;
  responses.weights = weights;
  options.seed = seed;
  factors.n_factors = n_dimensions;
  factors.type = type;
  factors.q = classes.q = q;
  factors.q_size = classes.q_size = q ? n_items * n_dimensions : 0;
  if (n_classes) classes.n_classes = n_classes;
  if (rule) classes.n_skills = n_dimensions;
  if (rule) classes.rule = (usp_lca_rule)(rule - 1);
  if (n_classes || rule) usp_lca_fit(&responses, &classes, &options, &made, &error);
  else usp_ifa_fit(&responses, &factors, &options, &made, &error);
  return made;
}

const char *EXPORT(rule_name)(size_t rule) {
  return usp_lca_rule_info(rule) ? usp_lca_rule_info(rule)->name : NULL;
}

void EXPORT(summarise)(const usp_fit *f, double *out) {
  const usp_summary *s = usp_fit_summary(f);
  const double facts[] = {s->outcome == USP_CONVERGED, s->has_loglik ? s->loglik : (double)NAN,
                          s->aic, s->bic, (double)s->n_warnings};
  memcpy(out, facts, sizeof facts);
}

const char *EXPORT(warning)(const usp_fit *f, size_t i) {
  static usp_warning last;
  last = usp_fit_warning(f, i);
  return last.message;
}

const usp_model *EXPORT(model_of)(const usp_fit *f) { return usp_fit_model(f); }

const usp_ifa_parameters *EXPORT(errors_of)(const usp_fit *f) {
  return usp_ifa_result_of(f) ? usp_ifa_result_of(f)->se : NULL;
}

void EXPORT(end_fit)(usp_fit *f) { usp_fit_destroy(f); }
