/* usp adapt: simulated candidates take an adaptive test, one after another. */
#pragma once
#include "../inputs/bank.h"
#include "../inputs/models.h"

enum { USP_N_ENDINGS = USP_NO_ITEM_LEFT + 1, USP_MOST_EXPOSED = 5 };

typedef struct usp_adaptive_trial {
  const usp_model *model;
  const usp_shape *shape;
  usp_list items;
  usp_list topics;
  usp_list dimensions;
  usp_rules rules;
  size_t n_persons;
  usp_rng persons_rng; /* apart, so that other rules meet the same persons and answers */
  usp_rng choice_rng;
  void *work;
  uint32_t *asked;
  int *codes;
  double *latent;
  double *belief;
  usp_scores scores;
} usp_adaptive_trial;

/* Means over the candidates. */
typedef struct usp_trial_findings {
  double length;
  size_t shortest;
  size_t longest;
  double *squares; /* [dimensions]: of the errors */
  double *sd;      /* [dimensions] */
  double classified;
  double decided; /* rightly, by the side of the pass mark that is likelier */
  double endings[USP_N_ENDINGS];
} usp_trial_findings;

USP_COLD usp_status usp_read_pass_mark(usp_call *call, const usp_args *a, usp_adaptive_trial *t) {
  usp_rules *r = &t->rules;
  const bool decides = a->values[USP_FLAG_PASS_MARK] || a->values[USP_FLAG_CONFIDENCE];
  if (t->shape->n_classes && a->values[USP_FLAG_PASS_MARK])
    return USP_MISUSE(call, "a skill or class has no --pass-mark; give --confidence");
  if (a->values[USP_FLAG_PASS_ON] && !decides)
    return USP_MISUSE(call, "--pass-on needs --pass-mark or --confidence");
  r->pass_mark = usp_flag_number(call, a, USP_FLAG_PASS_MARK, -100, 100, 0);
  r->confidence = usp_flag_number(call, a, USP_FLAG_CONFIDENCE, 0.5, 1, decides ? 0.95 : 0);
  r->dimension = t->dimensions.n
                     ? usp_choice_among(call, a, USP_FLAG_PASS_ON, t->dimensions)
                     : usp_flag_count(call, a, USP_FLAG_PASS_ON, 1, t->shape->n_classes, 1) - 1;
  return call->status;
}

USP_COLD usp_status usp_read_rules(usp_call *call, const usp_args *a, usp_adaptive_trial *t) {
  usp_rules *r = &t->rules;
  *r = usp_rules_defaults();
  USP_TRY(usp_read_pass_mark(call, a, t));
  r->precision = usp_flag_number(call, a, USP_FLAG_PRECISION, 1e-3, 10, 0);
  r->max_items = usp_flag_count(call, a, USP_FLAG_LENGTH, 1, t->items.n, USP_ALL);
  if (r->max_items == USP_ALL && r->precision == 0 && r->confidence == 0)
    return USP_MISUSE(call,
                      "say when a test ends: --length, --precision, --pass-mark or --confidence");
  r->min_items =
      usp_flag_count(call, a, USP_FLAG_MIN_LENGTH, 0,
                     usp_flag_count(call, a, USP_FLAG_LENGTH, 1, USP_NONE, t->items.n), 0);
  r->max_exposure = usp_flag_number(call, a, USP_FLAG_EXPOSURE, 1e-6, 1, 1);
  r->among_best = usp_flag_count(call, a, USP_FLAG_BEST, 1, t->items.n, 1);
  r->warm_up = usp_flag_count(call, a, USP_FLAG_WARM_UP, 0, t->items.n, 0);
  r->chance = usp_flag_number(call, a, USP_FLAG_CHANCE, 0.01, 0.99, 0);
  r->counts = USP_NEW(call, uint32_t, t->items.n + 1);
  USP_TRY(call->status);
  t->topics = usp_read_bank(call, a, t->items, r);
  return call->status;
}

USP_COLD usp_adaptive_trial usp_open_trial(usp_call *call, const usp_model *model,
                                           const usp_args *a) {
  if (call->status) return USP_EMPTY(usp_adaptive_trial);
  const usp_shape *shape = usp_shape_of(model);
  const uint64_t seed = usp_options_of(call, a).seed;
  usp_adaptive_trial t = USP_EMPTY(usp_adaptive_trial);
  t.model = model;
  t.shape = shape;
  t.items = usp_item_names(call, shape);
  t.dimensions = usp_dimension_names(call, shape);
  t.n_persons = usp_flag_count(call, a, USP_FLAG_PERSONS, 1, USP_MAX_PERSONS, 1000);
  t.persons_rng = usp_seed(seed);
  t.choice_rng = usp_seed(~seed);
  t.scores = usp_scores_defaults();
  if (usp_read_rules(call, a, &t)) return USP_EMPTY(usp_adaptive_trial);
  t.work = USP_NEW(call, char, usp_work_size(model) + usp_choice_size(model, &t.rules));
  t.asked = USP_NEW(call, uint32_t, t.items.n + 1);
  t.codes = USP_NEW(call, int, t.items.n);
  if (call->status) return USP_EMPTY(usp_adaptive_trial);
  t.belief = USP_NEW(call, double, usp_belief_length(model));
  t.latent = USP_NEW(call, double, t.dimensions.n + 1);
  t.scores.mean = USP_NEW(call, double, t.dimensions.n + 1);
  t.scores.sd = USP_NEW(call, double, t.dimensions.n + 1);
  t.scores.mode = USP_NEW(call, double, t.dimensions.n + 1);
  return t;
}

/* The candidate's factor, or 1 if they have the skill or are in the class. */
USP_LOCAL double usp_truth_of(const usp_adaptive_trial *t, size_t k) {
  if (!t->shape->n_classes) return t->latent[k];
  const size_t c = (size_t)t->latent[0];
  return t->dimensions.n ? (double)(c >> k & 1) : (double)(c == k);
}

USP_COLD usp_status usp_test_candidate(usp_call *call, usp_adaptive_trial *t,
                                       usp_trial_findings *f) {
  const double share = 1 / (double)t->n_persons;
  const double mark = t->shape->n_classes ? 0.5 : t->rules.pass_mark;
  usp_choice next;
  size_t n = 0;
  usp_error error;
  const usp_answers none = {0, NULL, NULL};
  if (usp_draw(t->model, none, t->work, &t->persons_rng, t->latent, &error) ||
      usp_simulate(t->model, t->latent, &t->persons_rng, t->codes, &error) ||
      usp_belief_start(t->model, NULL, NULL, t->belief, &error))
    return USP_REFUSE(call, "%s", error.message);
  for (;; t->asked[n++] = (uint32_t)next.item) {
    if (usp_choose(t->model, t->belief, t->asked, n, &t->rules, t->work, &t->choice_rng, &next,
                   &error))
      return USP_REFUSE(call, "%s", error.message);
    if (next.ending != USP_GOES_ON) break;
    if (usp_belief_answer(t->model, t->belief, next.item, t->codes[next.item], &error))
      return USP_REFUSE(call, "%s", error.message);
  }
  if (usp_belief_score(t->model, t->belief, &t->scores, &error))
    return USP_REFUSE(call, "%s", error.message);
  f->length += share * (double)n;
  if (n < f->shortest) f->shortest = n;
  if (n > f->longest) f->longest = n;
  f->endings[next.ending] += share;
  f->classified += share * (t->scores.mode[0] == t->latent[0]);
  f->decided += share * ((next.passing > 0.5) == (usp_truth_of(t, t->rules.dimension) > mark));
  for (size_t k = 0; k < t->dimensions.n; k++) {
    f->squares[k] += share * pow(t->scores.mean[k] - usp_truth_of(t, k), 2);
    f->sd[k] += share * t->scores.sd[k];
  }
  return call->status;
}

typedef struct usp_bank_usage {
  double *exposures; /* [items] */
  double *shares;    /* [topics]: of the items given */
  double in_use;
  double overlap; /* the share of a test that two candidates are expected to have in common */
} usp_bank_usage;

USP_COLD usp_bank_usage usp_usage_of(usp_call *call, const usp_adaptive_trial *t,
                                     const usp_trial_findings *f) {
  usp_bank_usage u = {USP_NEW(call, double, t->items.n), USP_NEW(call, double, t->topics.n), 0, 0};
  if (call->status) return USP_EMPTY(usp_bank_usage);
  for (size_t j = 0; j < t->items.n; j++) {
    if (t->rules.counts[j] == 0) continue;
    u.exposures[j] = t->rules.counts[j] / (double)t->n_persons;
    u.in_use += 1 / (double)t->items.n;
    u.overlap += u.exposures[j] * u.exposures[j] / f->length;
    if (t->topics.n) u.shares[t->rules.topics[j]] += u.exposures[j] / f->length;
  }
  return u;
}

USP_COLD void usp_print_trial_json(usp_call *call, const usp_adaptive_trial *t,
                                   const usp_trial_findings *f, const usp_bank_usage *u) {
  double *errors = USP_NEW(call, double, t->dimensions.n);
  if (call->status) return;
  for (size_t k = 0; k < t->dimensions.n; k++) errors[k] = sqrt(f->squares[k]);
  usp_print(call->out, "{\"persons\": %zu", t->n_persons);
  usp_json_number(call->out, "length", f->length);
  usp_json_number(call->out, "shortest", (double)f->shortest);
  usp_json_number(call->out, "longest", (double)f->longest);
  for (size_t e = 1; e < USP_N_ENDINGS; e++) {
    usp_put(call->out, e == 1 ? ", \"endings\": {" : ", ");
    usp_print(call->out, "\"%s\": ", usp_ending_name(e));
    usp_put_real(call->out, f->endings[e]);
  }
  usp_put_byte(call->out, '}');
  usp_json_strings(call->out, "dimensions", t->dimensions);
  usp_json_array(call->out, "error", errors, t->dimensions.n);
  usp_json_array(call->out, "sd", f->sd, t->dimensions.n);
  if (t->shape->n_classes) usp_json_number(call->out, "classified", f->classified);
  if (t->rules.confidence > 0) usp_json_number(call->out, "decided", f->decided);
  usp_json_number(call->out, "in_use", u->in_use);
  usp_json_number(call->out, "overlap", u->overlap);
  usp_json_strings(call->out, "topics", t->topics);
  usp_json_array(call->out, "shares", u->shares, t->topics.n);
  usp_json_strings(call->out, "items", t->items);
  usp_json_array(call->out, "exposure", u->exposures, t->items.n);
  usp_put(call->out, "}\n");
}

/* Uses up the exposures. */
USP_COLD void usp_print_trial(usp_call *call, const usp_adaptive_trial *t,
                              const usp_trial_findings *f, const usp_bank_usage *u) {
  usp_print(call->out, "%zu simulated candidates, and a bank of %zu items\n\n", t->n_persons,
            t->items.n);
  usp_print(call->out, "Length: %.1f on average, from %zu to %zu\nEndings:", f->length, f->shortest,
            f->longest);
  for (size_t e = 1; e < USP_N_ENDINGS; e++)
    if (f->endings[e] > 0)
      usp_print(call->out, "  %s %.1f%%", usp_ending_name(e), 100 * f->endings[e]);
  usp_put_byte(call->out, '\n');
  for (size_t k = 0; k < t->dimensions.n; k++)
    usp_print(call->out,
              "Error in %s: %.3f (root mean square), with a mean standard deviation of %.3f\n",
              usp_printable(call, t->dimensions.at[k]), sqrt(f->squares[k]), f->sd[k]);
  if (t->shape->n_classes)
    usp_print(call->out, "In the right class: %.1f%%\n", 100 * f->classified);
  if (t->rules.confidence > 0)
    usp_print(call->out, "Rightly passed or failed: %.1f%%\n", 100 * f->decided);
  for (size_t i = 0; i < t->topics.n; i++)
    usp_print(call->out, "Topic %s: %.1f%% of the items given\n",
              usp_printable(call, t->topics.at[i]), 100 * u->shares[i]);
  usp_print(call->out,
            "In use: %.1f%% of the bank; two candidates share %.1f%% of their items\nMost exposed:",
            100 * u->in_use, 100 * u->overlap);
  for (size_t rank = 0; rank < USP_MOST_EXPOSED && rank < t->items.n; rank++) {
    size_t top = 0;
    for (size_t j = 1; j < t->items.n; j++)
      if (u->exposures[j] > u->exposures[top]) top = j;
    usp_print(call->out, "  %s %.1f%%", usp_printable(call, t->items.at[top]),
              100 * u->exposures[top]);
    u->exposures[top] = -1;
  }
  usp_put_byte(call->out, '\n');
}

USP_COLD usp_status usp_run_adapt(usp_call *call, const usp_args *a) {
  usp_model *model = usp_load_model(call, a->files.at[0]);
  USP_TRY(call->status);
  usp_adaptive_trial t = usp_open_trial(call, usp_model_for_group(call, model, a), a);
  usp_trial_findings f = USP_EMPTY(usp_trial_findings);
  f.shortest = USP_NONE;
  f.squares = USP_NEW(call, double, t.dimensions.n);
  f.sd = USP_NEW(call, double, t.dimensions.n);
  USP_TRY(call->status);
  for (size_t i = 0; i < t.n_persons; i++) USP_TRY(usp_test_candidate(call, &t, &f));
  if (f.endings[USP_NO_ITEM_LEFT] > 0)
    usp_caution(call, "%.1f%% of the tests ran out of items: the bank is too small for these rules",
                100 * f.endings[USP_NO_ITEM_LEFT]);
  const usp_bank_usage u = usp_usage_of(call, &t, &f);
  USP_TRY(call->status);
  (a->values[USP_FLAG_JSON] ? usp_print_trial_json : usp_print_trial)(call, &t, &f, &u);
  usp_model_destroy(model);
  return call->status;
}
