/* usp adapt: simulated candidates take an adaptive test, one after another. */
#pragma once
#include "../../live/rules.h"
#include "../display/trial.h"
#include "../inputs/bank.h"
#include "../inputs/models.h"
#include "../request/usage.h"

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

/* Whether usp simulate is given any of a test's rules. */
USP_LOCAL bool usp_asks_for_a_trial(const usp_args *a) {
  for (int f = USP_FLAG_LENGTH; f <= USP_FLAG_QUOTAS; f++)
    if (a->values[f]) return true;
  return a->values[USP_FLAG_REPORT] != NULL;
}

/* The arguments, with a flag's list cut down to its entry for factor k. One entry serves all. */
USP_COLD usp_args usp_args_for_factor(usp_call *call, const usp_args *a, usp_flag f, size_t k,
                                      size_t n) {
  const usp_list entries = usp_split(call, a->values[f], ',');
  usp_args one = *a;
  if (entries.n > 1 && entries.n != n)
    USP_MISUSE(call, "--%s needs one entry, or one for each of the %zu factors", usp_flag_name(f),
               n);
  if (entries.n > 1) one.values[f] = usp_at(entries, k);
  return one;
}

USP_COLD usp_status usp_read_scale_rules(usp_call *call, const usp_args *a, usp_adaptive_trial *t) {
  usp_rules *r = &t->rules;
  const size_t n = t->dimensions.n;
  const bool listed = a->values[USP_FLAG_PRECISION] && strchr(a->values[USP_FLAG_PRECISION], ',');
  double *precisions = USP_NEW(call, double, n);
  size_t *fewest = USP_NEW(call, size_t, n), *most = USP_NEW(call, size_t, n);
  r->least_change = usp_flag_number(call, a, USP_FLAG_LEAST_CHANGE, 1e-6, 10, 0);
  if (!listed) r->precision = usp_flag_number(call, a, USP_FLAG_PRECISION, 1e-3, 10, 0);
  if (t->shape->n_classes && (listed || r->least_change > 0 || a->values[USP_FLAG_EACH_LENGTH]))
    return USP_MISUSE(call,
                      "--each-length, --least-change and a list of precisions need a factor model");
  for (size_t k = 0; k < n && !call->status; k++) {
    const usp_args precision = usp_args_for_factor(call, a, USP_FLAG_PRECISION, k, n),
                   length = usp_args_for_factor(call, a, USP_FLAG_EACH_LENGTH, k, n);
    precisions[k] = usp_flag_number(call, &precision, USP_FLAG_PRECISION, 1e-3, 10, 0);
    if (!usp_flag_range(call, &length, USP_FLAG_EACH_LENGTH, fewest + k, most + k))
      most[k] = fewest[k];
  }
  if (listed) r->scale_precisions = precisions;
  if (a->values[USP_FLAG_EACH_LENGTH]) r->scale_min_items = fewest, r->scale_max_items = most;
  return call->status;
}

USP_COLD usp_status usp_read_rules(usp_call *call, const usp_args *a, usp_adaptive_trial *t) {
  usp_rules *r = &t->rules;
  *r = usp_rules_defaults();
  USP_TRY(usp_read_pass_mark(call, a, t));
  USP_TRY(usp_read_scale_rules(call, a, t));
  r->max_items = usp_flag_count(call, a, USP_FLAG_LENGTH, 1, t->items.n, USP_ALL);
  if (r->max_items == USP_ALL && r->precision == 0 && r->confidence == 0 && !usp_has_scale_rules(r))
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
  t.work = USP_NEW(call, char, usp_work_size(model) + usp_session_size(model, &t.rules));
  t.asked = USP_NEW(call, uint32_t, t.items.n + 1);
  t.codes = USP_NEW(call, int, t.items.n);
  if (call->status) return USP_EMPTY(usp_adaptive_trial);
  t.given = USP_NEW(call, int, t.items.n + 1);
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

/* Leaves their scores, and *last says how the test ended. Returns its length. */
USP_COLD size_t usp_sit_trial(usp_call *call, usp_adaptive_trial *t, usp_choice *last) {
  const usp_answers none = {0, NULL, NULL};
  usp_session s;
  usp_error error;
  bool recorded;
  usp_session_init(&s, sizeof s);
  s.asked = t->asked;
  s.codes = t->given;
  usp_status status = usp_draw(t->model, none, t->work, &t->persons_rng, t->latent, &error);
  if (!status) status = usp_simulate(t->model, t->latent, &t->persons_rng, t->codes, &error);
  while (!status &&
         !(status = usp_propose(t->model, &s, &t->rules, t->work, &t->choice_rng, last, &error)) &&
         last->ending == USP_GOES_ON) {
    t->asked[s.n_asked] = (uint32_t)last->item;
    t->given[s.n_asked++] = t->codes[last->item];
    status = usp_record(t->model, &s, &t->rules, &recorded, &error);
  }
  if (status || usp_score(t->model, USP_VALUE(usp_answers){s.n_asked, t->given, t->asked}, t->work,
                          &t->scores, &error))
    USP_REFUSE(call, "%s", error.message);
  if (s.n_asked == 0) t->rules.counts[t->items.n]++; /* or a bank that is used up would stay so */
  return s.n_asked;
}

USP_COLD usp_status usp_test_candidate(usp_call *call, usp_adaptive_trial *t,
                                       usp_trial_findings *f) {
  const double share = 1 / (double)t->n_persons;
  const double mark = t->shape->n_classes ? 0.5 : t->rules.pass_mark;
  usp_choice next = {USP_GOES_ON, 0, 0};
  const size_t n = usp_sit_trial(call, t, &next);
  USP_TRY(call->status);
  f->length += share * (double)n;
  if (n < f->shortest) f->shortest = n;
  if (n > f->longest) f->longest = n;
  f->endings[next.ending] += share;
  f->classified += share * (t->scores.mode[0] == t->latent[0]);
  f->decided += share * ((next.passing > 0.5) == (usp_truth_of(t, t->rules.dimension) > mark));
  for (size_t k = 0; k < t->dimensions.n; k++) {
    const double truth = usp_truth_of(t, k), gap = t->scores.mean[k] - truth;
    f->squares[k] += share * gap * gap;
    f->bias[k] += share * gap;
    f->sd[k] += share * t->scores.sd[k];
    if (!f->levels) continue;
    usp_level_tally *l =
        f->levels + k * USP_TRIAL_LEVELS +
        (size_t)usp_clamp(2 * (truth - usp_trial_level(0)) + 0.5, 0, USP_TRIAL_LEVELS - 1);
    l->n++;
    l->length += (double)n;
    l->bias += gap;
    l->squares += gap * gap;
  }
  return call->status;
}

USP_COLD usp_status usp_run_adapt(usp_call *call, const usp_args *a) {
  static const usp_flag responses[] = {USP_FLAG_GROUP, USP_FLAG_FIRST_CODE, USP_FLAG_LATENT,
                                       USP_FLAG_DRAWS, USP_FLAG_WIDE};
  if (a->files.n > 1) return USP_MISUSE(call, "a test is simulated without DATA");
  USP_TRY(usp_refuse_flags(call, a, responses, USP_COUNT(responses), "a test's rules"));
  usp_model *model = usp_load_model(call, a->files.at[0]);
  USP_TRY(call->status);
  usp_adaptive_trial t = usp_open_trial(call, usp_model_for_group(call, model, a), a);
  usp_trial_findings f = USP_EMPTY(usp_trial_findings);
  f.shortest = USP_NONE;
  f.squares = USP_NEW(call, double, t.dimensions.n);
  f.sd = USP_NEW(call, double, t.dimensions.n);
  f.bias = USP_NEW(call, double, t.dimensions.n);
  if (usp_ifa_parameters_of(model))
    f.levels = USP_NEW(call, usp_level_tally, t.dimensions.n * USP_TRIAL_LEVELS);
  USP_TRY(call->status);
  for (size_t i = 0; i < t.n_persons; i++) USP_TRY(usp_test_candidate(call, &t, &f));
  if (f.endings[USP_NO_ITEM_LEFT] > 0)
    usp_caution(call, "%.1f%% of the tests ran out of items: the bank is too small for these rules",
                100 * f.endings[USP_NO_ITEM_LEFT]);
  const usp_bank_usage u = usp_usage_of(call, &t, &f);
  USP_TRY(call->status);
  (a->values[USP_FLAG_JSON] ? usp_print_trial_json : usp_print_trial)(call, &t, &f, &u);
  if (a->values[USP_FLAG_REPORT] && usp_end_output(call, call->out) == USP_OK) {
    usp_report_trial(call, usp_begin_output(call, a->values[USP_FLAG_REPORT]), &t, &f, &u);
    usp_end_output(call, call->file);
  }
  usp_model_destroy(model);
  return call->status;
}
