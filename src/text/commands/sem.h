/* usp sem, and scoring with its model. */
#pragma once
#include "../display/path_diagram.h"
#include "../display/report.h"
#include "../display/structure.h"
#include "../display/terminal.h"
#include "../reading/encodings.h"
#include "../request/usage.h"
#include "../screening/screens.h"
#include "compare.h"
#include "score.h"

#define USP_MOST_DIAGRAMS 4

typedef struct usp_sem_job {
  usp_call *call;
  const usp_args *args;
  usp_options options;
  usp_sem_spec spec;
  usp_list observed;
  usp_list predictors;
  usp_typing typing;
  usp_analysis analysis;
} usp_sem_job;

USP_LOCAL void usp_note_observed(void *context, const char *name, bool predictor) {
  usp_sem_job *j = (usp_sem_job *)context;
  name = usp_compose(j->call, "%s", name);
  usp_append(j->call, &j->observed, name);
  if (predictor) usp_append(j->call, &j->predictors, name);
}

USP_COLD usp_sem_job *usp_open_sem_job(usp_call *call, const usp_args *a,
                                       const usp_source *syntax) {
  usp_sem_job *j = USP_NEW(call, usp_sem_job, 1);
  usp_error error = USP_EMPTY(usp_error);
  if (!j) return NULL;
  j->call = call;
  j->args = a;
  j->options = usp_options_of(call, a);
  usp_sem_spec_init(&j->spec, sizeof j->spec);
  j->spec.syntax = syntax->bytes;
  if (!syntax->bytes || strlen(syntax->bytes) != syntax->size)
    USP_REFUSE(call, "%s is not text", syntax->path);
  else if (usp_sem_observed(syntax->bytes, &call->memory, usp_note_observed, j, &error))
    USP_REFUSE(call, "%s: %s", syntax->path, error.message);
  else if (!j->observed.n) USP_REFUSE(call, "%s names no observed variable", syntax->path);
  return call->status ? NULL : j;
}

/* Predictors are continuous whatever --model says. */
USP_COLD usp_status usp_type_variables(usp_call *call, usp_sem_job *j) {
  const char *given = j->args->values[USP_FLAG_TYPES];
  const usp_item_type usual =
      usp_flag_choice(call, j->args, USP_FLAG_MODEL, "normal|graded") ? USP_GRADED : USP_NORMAL;
  usp_typing asked = usp_read_typing(call, usual, given);
  usp_item_type *types = USP_NEW(call, usp_item_type, j->observed.n);
  USP_TRY(usp_check_patterns(call, &asked, j->observed));
  for (size_t i = 0; i < j->observed.n; i++) {
    const bool predictor =
        usp_find_word(j->observed.at[i], j->predictors.at, j->predictors.n) != USP_NONE;
    types[i] = predictor && !usp_has_own_type(call, &asked, j->observed.at[i])
                   ? USP_NORMAL
                   : usp_type_for(call, &asked, j->observed.at[i]);
    if (types[i] != USP_NORMAL && types[i] != USP_GRADED)
      return USP_MISUSE(call,
                        "a structural model has normal and graded items; %s ones are not supported",
                        usp_item_type_info(types[i])->name);
  }
  j->typing.known_types = types;
  j->typing.known = usp_index_names(call, j->observed);
  return call->status;
}

/* As lavaan does, but with any that --reference names first. */
USP_COLD usp_status usp_order_groups_as_seen(usp_call *call, const usp_sheet_reader *r,
                                             bool has_reference) {
  usp_background *b = r->survey.background;
  size_t *places = USP_NEW_INDICES(call, b->n_groups);
  usp_list names = {NULL, 0};
  USP_TRY(call->status);
  for (size_t i = !has_reference; i <= r->survey.n_persons; i++) {
    const size_t g = i ? r->traits->groups[i - 1] : b->reference;
    if (places[g] == USP_NONE) places[g] = names.n, usp_append(call, &names, b->group_names[g]);
    if (i) r->traits->groups[i - 1] = (uint32_t)places[g];
  }
  b->reference = 0;
  b->n_groups = names.n;
  b->group_names = names.at;
  return call->status;
}

USP_COLD usp_status usp_read_for_structure(usp_call *call, usp_sem_job *j) {
  const usp_args *a = j->args;
  const usp_dialect d = usp_dialect_of(call, a);
  usp_selection wanted = usp_selection_for_fit(call, a);
  wanted.items = j->observed;
  wanted.source = "the syntax";
  wanted.typing = &j->typing;
  USP_TRY(usp_type_variables(call, j));
  usp_sheet_reader r = usp_take_responses(call, usp_read_input(call, a->files.at[0]), &d, &wanted);
  USP_TRY(call->status);
  usp_screen_responses(call, &r);
  if (wanted.traits.group)
    USP_TRY(usp_order_groups_as_seen(call, &r, wanted.traits.reference != NULL));
  USP_TRY(usp_declare_categories(call, &r, a->values[USP_FLAG_CATEGORIES]));
  if (usp_has_flag(a, USP_FLAG_SAVE)) j->analysis.digest = usp_digest_of(call, &r);
  j->analysis.has_sampling_weights = wanted.weighting == USP_SAMPLING_WEIGHTS;
  j->analysis.survey = usp_finish_survey(call, &r, &j->options);
  USP_TRY(call->status);
  usp_warn_of_lone_codes(call, &j->analysis.survey);
  return call->status;
}

/* NULL if the call has failed. `whose` comes before each warning; with NULL there are none. */
USP_COLD usp_sem *usp_fit_structure(usp_call *call, const usp_sem_job *j, const char *whose) {
  usp_sem *fit;
  usp_error error;
  if (usp_sem_create(j->analysis.survey.data, &j->spec, &j->options, &fit, &error)) {
    USP_REFUSE(call, "%s%s", whose ? whose : "", error.message);
    return NULL;
  }
  const usp_outcome outcome = usp_sem_step(fit, USP_ALL);
  const usp_sem_result *r = usp_sem_result_of(fit);
  if (whose) usp_note_outcome(call, outcome);
  for (size_t i = 0; whose && i < r->summary->n_warnings; i++)
    usp_caution(call, "%s%s", whose, r->warnings[i]);
  return call->status ? NULL : fit;
}

/* Each step makes more equal. The table goes from the most restricted model to the freest. */
USP_COLD usp_status usp_climb_ladder(usp_call *call, usp_sem_job *j) {
  static const usp_flag single[] = {USP_FLAG_SAVE,   USP_FLAG_ESTIMATES, USP_FLAG_VCOV,
                                    USP_FLAG_SCORES, USP_FLAG_REPORT,    USP_FLAG_CHECKS,
                                    USP_FLAG_L1};
  static const char *const names[] = {"configural", "metric", "scalar", "strict"};
  const usp_codebook *book = j->analysis.survey.codebook;
  usp_contender all[USP_COUNT(names)];
  usp_ratio_row ratios[USP_COUNT(names)];
  size_t n = 3;
  USP_TRY(usp_refuse_flags(call, j->args, single, USP_COUNT(single),
                           "--equal ladder, which only prints a table"));
  for (size_t i = 0; i < book->n_items; i++)
    if (usp_holds_values(book, i) &&
        usp_find_word(book->names[i], j->predictors.at, j->predictors.n) == USP_NONE)
      n = 4;
  for (size_t i = 0; i < n; i++) {
    const size_t step = n - 1 - i;
    j->spec.equal_loadings = step >= 1, j->spec.equal_intercepts = step >= 2,
    j->spec.equal_residuals = step >= 3;
    usp_sem *fit = usp_fit_structure(call, j, usp_compose(call, "%s: ", names[step]));
    USP_TRY(call->status);
    const usp_sem_result *r = usp_sem_result_of(fit);
    all[i] = usp_contender_from(call, r->summary, names[step]);
    if (i == 0) usp_warn_of_sampling(call, &r->summary->sampling);
    if (r->overall) all[i].overall = *r->overall;
    ratios[i] = USP_VALUE(usp_ratio_row){
        i && all[i].n_free > all[i - 1].n_free &&
                (!r->plan->sandwich || (all[i].n_effective > 0 && all[i - 1].n_effective > 0))

            ? USP_NESTED
            : USP_NOT_NESTED,
        i ? i - 1 : 0};
    usp_sem_destroy(fit);
  }

  USP_TRY(call->status);
  usp_print_comparison(call, all, ratios, n, usp_has_flag(j->args, USP_FLAG_JSON));
  return call->status;
}

/* Returns whether it asks for the ladder. */
USP_COLD bool usp_read_equalities(usp_call *call, const usp_args *a, usp_sem_spec *spec) {
  static const char *const words[] = {"loadings",  "intercepts", "thresholds",
                                      "residuals", "none",       "ladder"};
  bool *const fields[] = {&spec->equal_loadings, &spec->equal_intercepts, &spec->equal_intercepts,
                          &spec->equal_residuals};
  const usp_list asked = usp_split(call, a->values[USP_FLAG_EQUAL], ',');
  for (size_t i = 0; i < asked.n; i++) {
    const size_t word = usp_find_word(asked.at[i], words, USP_COUNT(words));
    if (word < USP_COUNT(fields)) *fields[word] = true;
    else if (word == USP_NONE || asked.n > 1)
      USP_MISUSE(call,
                 "--equal takes none, ladder, or some of loadings,intercepts,residuals; not '%s'",
                 a->values[USP_FLAG_EQUAL]);
  }
  if (asked.n && !usp_has_flag(a, USP_FLAG_GROUP) && !usp_has_flag(a, USP_FLAG_OCCASIONS))
    USP_MISUSE(call, "--equal needs --group or --occasions");
  spec->partial = a->values[USP_FLAG_PARTIAL];
  spec->occasions = a->values[USP_FLAG_OCCASIONS];
  return asked.n == 1 && usp_same_word(asked.at[0], "ladder");
}

USP_COLD void usp_write_structure_scores(usp_call *call, usp_sink *out, bool json,
                                         const usp_survey *v, usp_sem *fit) {
  const usp_sem_result *r = usp_sem_result_of(fit);
  double *mean = USP_NEW(call, double, usp_times(v->n_persons, r->n_factors)),
         *sd = USP_NEW(call, double, usp_times(v->n_persons, r->n_factors));
  usp_error error;
  if (!r->n_factors) USP_REFUSE(call, "the model has no factors to score");
  if (!call->status && usp_sem_scores(fit, mean, sd, &error)) USP_REFUSE(call, "%s", error.message);
  if (!call->status)
    usp_write_factor_scores(call, out, json, v,
                            USP_VALUE(usp_list){(const char **)r->factor_names, r->n_factors}, mean,
                            sd);
}

USP_COLD void usp_report_structure(usp_call *call, usp_sink *out, const usp_analysis *a,
                                   const usp_sem *fit) {
  size_t n;
  const usp_listing *grids = usp_tabulate_structure(call, a, fit, &n);
  usp_page page = usp_begin_report(call, out, a, NULL);
  for (size_t g = 0; g < usp_min(usp_count_groups(a), USP_MOST_DIAGRAMS); g++) {
    usp_put_section(&page,
                    a->survey.traits.group
                        ? usp_compose(call, "Paths in %s", a->survey.background->group_names[g])
                        : "Paths",
                    "Standardised estimates. Factors are round, regressions are thick, and "
                    "correlations are dashed.");
    usp_draw_path_diagram(call, out, fit, g);
  }
  usp_end_report(&page, a, grids, n);
}

USP_COLD usp_status usp_write_structure_outputs(usp_call *call, const usp_sem_job *j,
                                                usp_sem *fit) {
  static const usp_flag outputs[] = {USP_FLAG_SAVE, USP_FLAG_ESTIMATES, USP_FLAG_VCOV,
                                     USP_FLAG_SCORES, USP_FLAG_REPORT};
  const usp_analysis *a = &j->analysis;
  size_t n = 0;
  const usp_listing *grids =
      usp_has_flag(j->args, USP_FLAG_JSON) ? NULL : usp_tabulate_structure(call, a, fit, &n);
  if (grids) usp_print_listings(call, call->out, a, grids, n);
  else usp_print_structure_json(call, call->out, a, fit, j->spec.modifications);
  USP_TRY(usp_end_output(call, call->out));
  for (const usp_flag *f = outputs; f < outputs + USP_COUNT(outputs); f++) {
    if (!usp_has_flag(j->args, *f)) continue;
    usp_sink *out = usp_begin_output(call, j->args->values[*f]);
    if (*f == USP_FLAG_SAVE)
      usp_write_structure(call, out, fit, &a->survey,
                          usp_compose(call, "%s%s", usp_write_note(call, j->args, &a->survey),
                                      usp_note_of_fit(call, a)));
    else if (*f == USP_FLAG_ESTIMATES) usp_write_structure_csv(out, a, fit);
    else if (*f == USP_FLAG_VCOV) usp_write_structure_covariance(out, fit);
    else if (*f == USP_FLAG_SCORES) usp_write_structure_scores(call, out, false, &a->survey, fit);
    else usp_report_structure(call, out, a, fit);
    USP_TRY(usp_end_output(call, out));
  }
  return USP_OK;
}

USP_COLD usp_status usp_run_sem(usp_call *call, const usp_args *args) {
  if (!usp_has_flag(args, USP_FLAG_SYNTAX)) return USP_MISUSE(call, "sem needs --syntax");
  usp_source syntax = usp_read_input(call, args->values[USP_FLAG_SYNTAX]);
  if (!call->status && syntax.bytes) usp_decode_text(call, &syntax);
  usp_sem_job *j = usp_open_sem_job(call, args, &syntax);
  USP_TRY(call->status);
  usp_analysis *a = &j->analysis;
  const bool ladder = usp_read_equalities(call, args, &j->spec);
  j->spec.choose_l1 =
      usp_has_flag(args, USP_FLAG_L1) && usp_same_word(args->values[USP_FLAG_L1], "auto");
  j->spec.l1 = j->spec.choose_l1 ? 0 : usp_flag_number(call, args, USP_FLAG_L1, 0, 1e6, 0);
  j->spec.modifications =
      usp_has_flag(args, USP_FLAG_CHECKS) || usp_has_flag(args, USP_FLAG_REPORT);
  j->spec.kernel = usp_kernel_of(call, args);
  usp_watch_progress(call, &j->options, NULL);
  USP_TRY(usp_read_for_structure(call, j));
  if (ladder) return usp_climb_ladder(call, j);
  usp_sem *fit = usp_fit_structure(call, j, "");
  USP_TRY(call->status);
  const usp_sem_result *r = usp_sem_result_of(fit);
  a->summary = r->summary;
  a->plan = r->plan;
  if (r->overall) a->overall = *r->overall;
  a->model_name = "sem";
  a->is_restricted = true;
  a->bias_was_found = j->spec.choose_l1;
  a->title = usp_compose(
      call, "Structural equation model: %zu factor%s%s", r->n_factors, r->n_factors == 1 ? "" : "s",
      r->l1 > 0 ? usp_compose(call,
                              j->spec.choose_l1 ? ", with the zeros of lambda %.4g refitted"
                                                : ", lambda %.4g on a person's mean loss",
                              r->l1)
                : "");
  a->formula = usp_compose(call, "%s, by full information%s%s", syntax.path,
                           j->predictors.n ? ", given the predictors" : "",
                           r->summary->estep == USP_ESTEP_EXACT
                               ? ""
                               : "; ordered items have P(Y >= c) = logistic(eta - t_c)");
  if (r->summary->se_status != USP_SE_SINGULAR) usp_warn_of_outcome(call, r->summary, false);
  return usp_write_structure_outputs(call, j, fit);
}

/* A fit in which nothing is free. */
USP_COLD usp_status usp_score_with_structure(usp_call *call, const usp_args *args,
                                             const usp_source *saved) {
  const char *note = usp_note_of_structure(call, saved);
  const usp_args a = usp_args_with_note(call, args, note);
  const usp_list levels = usp_values_in(call, note, "level="),
                 categories =
                     usp_split(call, usp_at(usp_values_in(call, note, "categories="), 0), ';');
  usp_sem_job *j = usp_open_sem_job(call, &a, saved);
  usp_item_type *types = j ? USP_NEW(call, usp_item_type, j->observed.n) : NULL;
  USP_TRY(call->status);
  usp_codebook book = usp_codebook_defaults(j->observed.n, 2);
  usp_background groups = usp_background_defaults();
  book.names = j->observed.at;
  groups.n_groups = levels.n, groups.group_names = levels.at;
  const usp_shape shape = {USP_FACTOR_MODEL, &book, 0, 0, NULL, note, levels.n ? &groups : NULL};
  const usp_dialect d = usp_dialect_of(call, &a);
  usp_selection wanted = usp_selection_for_model(call, &a, &shape);
  for (size_t i = 0; i < j->observed.n; i++) {
    const char *start = usp_compose(call, "%s=", j->observed.at[i]);
    types[i] = USP_NORMAL;
    for (size_t k = 0; k < categories.n; k++)
      types[i] = strncmp(categories.at[k], start, strlen(start)) == 0 ? USP_GRADED : types[i];
  }
  j->typing.known_types = types;
  j->typing.known = usp_index_names(call, j->observed);
  wanted.typing = &j->typing;
  usp_sheet_reader r = usp_take_responses(call, usp_read_input(call, a.files.at[1]), &d, &wanted);
  USP_TRY(call->status);
  if (*usp_at(categories, 0))
    USP_TRY(usp_declare_categories(call, &r, usp_glue(call, categories, ';')));
  j->analysis.survey = usp_finish_survey(call, &r, &j->options);
  USP_TRY(call->status);
  usp_sem *fit = usp_fit_structure(call, j, NULL);
  USP_TRY(call->status);
  if (usp_sem_result_of(fit)->summary->n_free)
    return USP_REFUSE(call, "%s leaves some parameters free", saved->path);
  usp_write_structure_scores(call, call->out, usp_has_flag(&a, USP_FLAG_JSON), &j->analysis.survey,
                             fit);
  return call->status;
}
