/* usp lca with continuous items, counts or outcomes; and scoring with its model. */
#pragma once
#include "../display/profiles.h"
#include "../display/terminal.h"
#include "../request/usage.h"
#include "../screening/screens.h"
#include "compare.h"
#include "score.h"

#define USP_TINY_CLASS 8 /* persons */

/* As the reader's types. A count is read as a normal item is. */
static const char *const usp_indicator_names[] = {"categorical", "normal", "count"};
static const char *const usp_sharing_names[] = {"none", "equal", "free"};

typedef struct usp_profiles_job {
  const usp_args *args;
  usp_options options;
  usp_profiles_spec spec;
  usp_list patterns; /* of item names; the last that matches counts */
  size_t *kinds;     /* each one's, among usp_indicator_names */
  size_t usual;
  usp_list outcomes;
  usp_typing typing;
  usp_analysis analysis;
} usp_profiles_job;

USP_LOCAL bool usp_asks_for_profiles(const usp_args *a) {
  const char *model = a->values[USP_FLAG_MODEL];
  return a->command == USP_DO_LCA &&
         (usp_has_flag(a, USP_FLAG_TYPES) || usp_has_flag(a, USP_FLAG_OUTCOMES) ||
          usp_has_flag(a, USP_FLAG_VARIANCES) || usp_has_flag(a, USP_FLAG_COVARIANCES) ||
          (model &&
           usp_find_word(model, usp_indicator_names, USP_COUNT(usp_indicator_names)) != USP_NONE));
}

/* Outcomes are normal unless an entry, such as rt*=count, says otherwise. */
USP_COLD usp_status usp_type_indicators(usp_call *call, usp_profiles_job *j, usp_list entries) {
  const size_t n = j->outcomes.n + entries.n;
  j->kinds = USP_NEW(call, size_t, n);
  j->typing.types = USP_NEW(call, usp_item_type, n);
  for (size_t i = 0; i < n && !call->status; i++) {
    const char *entry = i < j->outcomes.n ? usp_compose(call, "%s=normal", j->outcomes.at[i])
                                          : entries.at[i - j->outcomes.n],
               *equals = strrchr(entry, '=');
    j->kinds[i] =
        equals ? usp_find_word(equals + 1, usp_indicator_names, USP_COUNT(usp_indicator_names))
               : USP_NONE;
    if (j->kinds[i] == USP_NONE)
      return USP_MISUSE(
          call,
          "--types takes ITEM=TYPE, with a type among categorical, normal and count; not '%s'",
          entry);
    usp_append(call, &j->patterns, usp_compose(call, "%.*s", (int)(equals - entry), entry));
    j->typing.types[i] = j->kinds[i] ? USP_NORMAL : USP_NOMINAL;
  }
  j->typing.patterns = j->patterns;
  j->typing.usual = j->usual ? USP_NORMAL : USP_NOMINAL;
  return call->status;
}

/* Once the items are known. */
USP_COLD usp_status usp_assign_indicators(usp_call *call, usp_profiles_job *j) {
  const usp_list items = j->analysis.survey.items;
  usp_indicator *indicators = USP_NEW(call, usp_indicator, items.n);
  USP_TRY(call->status);
  for (size_t item = 0; item < items.n; item++) {
    size_t kind = j->usual;
    bool outcome = false;
    for (size_t i = 0; i < j->patterns.n; i++)
      if (usp_matches(j->patterns.at[i], items.at[item]))
        kind = j->kinds[i], outcome = outcome || i < j->outcomes.n;
    indicators[item] = outcome ? USP_AS_OUTCOME : kind == 2 ? USP_AS_COUNT : USP_AS_DATA;
  }
  j->spec.indicators = indicators;
  return USP_OK;
}

USP_COLD usp_status usp_read_for_profiles(usp_call *call, usp_profiles_job *j) {
  const usp_args *a = j->args;
  const usp_dialect d = usp_dialect_of(call, a);
  usp_selection wanted = usp_selection_for_fit(call, a);
  j->usual = usp_flag_choice(call, a, USP_FLAG_MODEL, "categorical|normal|count");
  j->outcomes = usp_split(call, a->values[USP_FLAG_OUTCOMES], ',');
  for (size_t i = 0, n = wanted.items.n; i < j->outcomes.n && n; i++)
    if (usp_find_word(j->outcomes.at[i], wanted.items.at, n) == USP_NONE)
      usp_append(call, &wanted.items, j->outcomes.at[i]);
  USP_TRY(usp_type_indicators(call, j, usp_split(call, a->values[USP_FLAG_TYPES], ',')));
  wanted.unordered = true;
  wanted.typing = &j->typing;
  usp_sheet_reader r = usp_take_responses(call, usp_read_input(call, a->files.at[0]), &d, &wanted);
  USP_TRY(call->status);
  for (size_t i = 0; i < j->patterns.n; i++) {
    size_t item = 0;
    while (item < r.survey.items.n && !usp_matches(j->patterns.at[i], r.survey.items.at[item]))
      item++;
    if (item == r.survey.items.n)
      return USP_REFUSE(call, "'%s', which --%s names, is not among the columns that were read",
                        j->patterns.at[i], i < j->outcomes.n ? "outcomes" : "types");
  }
  USP_TRY(usp_declare_categories(call, &r, a->values[USP_FLAG_CATEGORIES]));
  if (usp_has_flag(a, USP_FLAG_SAVE)) j->analysis.digest = usp_digest_of(call, &r);
  j->analysis.has_sampling_weights = wanted.weighting == USP_SAMPLING_WEIGHTS;
  j->analysis.survey = usp_finish_survey(call, &r, &j->options);
  USP_TRY(call->status);
  usp_warn_of_lone_codes(call, &j->analysis.survey);
  for (size_t item = 0; item < j->analysis.survey.items.n; item++)
    if (j->analysis.survey.codebook->n_categories[item] < 2)
      usp_caution(call, "'%s' has no two different answers, and is left out",
                  j->analysis.survey.items.at[item]);
  return usp_assign_indicators(call, j);
}

USP_COLD void usp_write_profile_scores(usp_call *call, usp_sink *out, bool json,
                                       const usp_survey *v, usp_profiles *fit) {
  const size_t n = fit->n_classes;
  double *posterior = USP_NEW(call, double, usp_times(v->n_persons, n));
  usp_error error = USP_EMPTY(usp_error);
  if (!call->status && usp_profiles_scores(fit, posterior, &error))
    USP_REFUSE(call, "%s", error.message);
  if (call->status) return;
  if (!json) usp_put_person_header(call, out, v);
  usp_put(out, json ? "{\"persons\": [" : ",class");
  for (size_t c = 0; c < n && !json; c++)
    usp_print(out, ",posterior_%zu%s", c, c + 1 < n ? "" : "\n");
  for (size_t i = 0; i < v->n_persons; i++) {
    size_t best = 0;
    for (size_t c = 1; c < n; c++) best = posterior[i * n + c] > posterior[i * n + best] ? c : best;
    usp_put_person(out, json, v, i, i == 0);
    usp_print(out, json ? ", \"class\": %zu" : ",%zu", best);
    usp_put_values(out, json, "posterior", posterior, i, n);
    usp_put_byte(out, json ? '}' : '\n');
  }
  if (json) usp_end_persons_with(call, out, "dimensions", USP_EMPTY(usp_list));
}

/* The note names the indicators, without any that were left out. The library's numbers follow it.
 */
USP_COLD void usp_write_profiles(usp_call *call, usp_sink *out, const usp_profiles_job *j,
                                 const usp_profiles *fit) {
  const usp_survey *v = &j->analysis.survey;
  const usp_codebook *book = v->codebook;
  usp_begin_text_model(call, out, USP_PROFILES_MARK, v,
                       usp_compose(call, "%s%s", usp_write_note(call, j->args, v),
                                   usp_note_of_fit(call, &j->analysis)));
  usp_print(out, "# classes=%zu\t%s\t%s\n", fit->n_classes, usp_sharing_names[j->spec.variances],
            usp_sharing_names[j->spec.covariances]);
  for (size_t i = 0; i < v->items.n; i++) {
    if (j->spec.indicators[i] == USP_AS_OUTCOME || book->n_categories[i] < 2) continue;
    usp_print(
        out, "# item=%s\t%s", usp_on_one_line(call, v->items.at[i]),
        usp_indicator_names[j->spec.indicators[i] == USP_AS_COUNT ? 2 : usp_holds_values(book, i)]);
    for (size_t c = 0; c < book->n_categories[i] && !usp_holds_values(book, i); c++)
      usp_print(out, "\t%d", book->codes[i * book->max_categories + c]);
    usp_put(out, "\n");
  }
  for (size_t i = 0; i < fit->n_numbers; i++) usp_print(out, "%.17g\n", fit->numbers[i]);
  usp_put(out, USP_STRUCTURE_END "\n");
}

USP_COLD usp_status usp_write_profile_outputs(usp_call *call, const usp_profiles_job *j,
                                              usp_profiles *fit, const usp_shown_range *range) {
  static const usp_flag outputs[] = {USP_FLAG_SAVE, USP_FLAG_SCORES, USP_FLAG_REPORT};
  const usp_analysis *a = &j->analysis;
  const usp_shown_profiles shown = {a, fit, j->spec.indicators, a->checks.residuals != NULL};
  usp_listing grids[USP_MAX_LISTINGS];
  const size_t n = usp_tabulate_profiles(call, &shown, grids);
  if (!range) {
    if (usp_has_flag(j->args, USP_FLAG_JSON)) usp_print_profiles_json(call, call->out, &shown);
    else usp_print_listings(call, call->out, a, grids, n);
    USP_TRY(usp_end_output(call, call->out));
  }
  for (const usp_flag *f = outputs; f < outputs + USP_COUNT(outputs); f++) {
    if (!usp_has_flag(j->args, *f)) continue;
    usp_sink *out = usp_begin_output(call, j->args->values[*f]);
    if (*f == USP_FLAG_SAVE) usp_write_profiles(call, out, j, fit);
    if (*f == USP_FLAG_SCORES) usp_write_profile_scores(call, out, false, &a->survey, fit);
    if (*f == USP_FLAG_REPORT) {
      usp_page page = usp_begin_report(call, out, a, range);
      usp_draw_profile_means(&page, &shown);
      usp_end_report(&page, a, grids, n);
    }
    USP_TRY(usp_end_output(call, out));
  }
  return USP_OK;
}

USP_COLD void usp_warn_of_profiles(usp_call *call, const usp_profiles *fit, const char *whose) {
  const usp_summary *s = fit->summary;
  if (fit->n_spikes)
    usp_caution(call,
                "%s%zu of %zu starts were set aside, since a class shrank onto a few persons or "
                "equal answers",
                whose, fit->n_spikes, s->n_starts);
  if (s->se_status == USP_SE_SINGULAR)
    usp_caution(call,
                "%sthe information is singular: there are too many classes for these items, or the "
                "covariates are collinear",
                whose);
  if (fit->shares[fit->n_classes - 1] * s->n_persons < USP_TINY_CLASS)
    usp_caution(call, "%sthe smallest class has only %.1f persons", whose,
                fit->shares[fit->n_classes - 1] * s->n_persons);
}

/* One that a range has chosen is only reported. */
USP_COLD usp_status usp_fit_one_profile_model(usp_call *call, usp_profiles_job *j,
                                              const usp_shown_range *range) {
  const usp_args *args = j->args;
  usp_analysis *a = &j->analysis;
  usp_profiles *fit;
  usp_error error;
  if (usp_profiles_fit(a->survey.data, &j->spec, &j->options, &fit, &error))
    return USP_REFUSE(call, "%s", error.message);
  USP_TRY(usp_note_outcome(call, fit->summary->outcome));
  if (fit->n_normal < 1 + (size_t)usp_has_flag(args, USP_FLAG_COVARIANCES) &&
      (usp_has_flag(args, USP_FLAG_VARIANCES) || usp_has_flag(args, USP_FLAG_COVARIANCES)))
    usp_caution(call,
                "--variances has no effect without a normal item, nor --covariances without two");
  a->summary = fit->summary, a->plan = fit->plan, a->model_name = "profiles",
  a->is_restricted = true;
  a->title = usp_compose(call, "Latent profile analysis: %zu classes, entropy %.3f", fit->n_classes,
                         fit->entropy);
  a->formula =
      fit->n_normal
          ? usp_compose(call, "normal items have %s variances and %s covariances",
                        usp_sharing_names[j->spec.variances],
                        j->spec.covariances ? usp_sharing_names[j->spec.covariances] : "no")
          : "the items are independent within a class";
  if (usp_has_flag(args, USP_FLAG_CHECKS) || usp_has_flag(args, USP_FLAG_REPORT))
    a->checks.residuals = (double *)fit->residuals;
  usp_warn_of_profiles(call, fit, "");
  if (fit->summary->n_starts > 2 && fit->summary->n_best == 1)
    usp_caution(
        call, "only one start reached the best value, so there may be a better; try more --starts");
  if (fit->summary->se_status != USP_SE_SINGULAR) usp_warn_of_outcome(call, fit->summary, false);
  return usp_write_profile_outputs(call, j, fit, range);
}

/* Sets the spec's shape and numbers and the job's types, and returns the indicators. */
USP_COLD usp_codebook usp_read_saved_profiles(usp_call *call, usp_profiles_job *j,
                                              const usp_source *saved, const char *note) {
  const usp_list items = usp_values_in(call, note, "item="),
                 lines = usp_split(call, saved->bytes, '\n'),
                 shape = usp_split(call, usp_at(usp_values_in(call, note, "classes="), 0), '\t');
  usp_codebook book = usp_codebook_defaults(items.n, USP_MAX_CATEGORIES);
  size_t *n_categories = USP_NEW(call, size_t, items.n);
  int *codes = USP_NEW(call, int, items.n *USP_MAX_CATEGORIES);
  double *numbers = USP_NEW(call, double, lines.n), x = 0;
  usp_list names = {NULL, 0}, entries = {NULL, 0};
  bool sound = items.n && shape.n == 3 && usp_parse_number(usp_at(shape, 0), &x) &&
               usp_within(x, 1, USP_MAX_PROFILES);
  if (call->status) return book;
  j->spec.n_classes = sound ? (size_t)x : 0;
  j->spec.variances = strcmp(usp_at(shape, 1), "free") == 0 ? USP_SHARING_FREE : USP_SHARING_EQUAL;
  j->spec.covariances = (usp_sharing)usp_min(
      usp_find_word(usp_at(shape, 2), usp_sharing_names, USP_COUNT(usp_sharing_names)),
      USP_SHARING_FREE);
  for (size_t i = 0; i < items.n && sound; i++) {
    const usp_list cells = usp_split(call, items.at[i], '\t');
    sound = cells.n >= 2 && cells.n <= 2 + USP_MAX_CATEGORIES;
    for (size_t c = 2; c < cells.n && sound; c++)
      if ((sound = usp_parse_number(cells.at[c], &x) && usp_within(x, -2e9, 2e9)) != false)
        codes[i * USP_MAX_CATEGORIES + n_categories[i]++] = (int)x;
    usp_append(call, &names, usp_at(cells, 0));
    usp_append(call, &entries, usp_compose(call, "%s=%s", usp_at(cells, 0), usp_at(cells, 1)));
  }
  for (size_t i = 0; i < lines.n && sound; i++)
    if (*lines.at[i] && !strchr("#\r", *lines.at[i]))
      sound =
          usp_parse_number(usp_compose(call, "%.*s", (int)strcspn(lines.at[i], "\r"), lines.at[i]),
                           numbers + j->spec.n_given++);
  if (!sound) USP_REFUSE(call, "%s is damaged", saved->path);
  usp_type_indicators(call, j, entries);
  j->spec.given = numbers;
  book.names = names.at, book.n_categories = n_categories, book.codes = codes;
  return book;
}

USP_COLD usp_status usp_score_with_profiles(usp_call *call, const usp_args *args,
                                            const usp_source *saved) {
  const char *note = usp_note_of_structure(call, saved);
  const usp_args a = usp_args_with_note(call, args, note);
  const usp_list levels = usp_values_in(call, note, "level=");
  usp_profiles_job *j = USP_NEW(call, usp_profiles_job, 1);
  usp_background groups = usp_background_defaults();
  usp_profiles *fit;
  usp_error error;
  USP_TRY(call->status);
  j->options = usp_options_of(call, &a);
  usp_profiles_spec_init(&j->spec, sizeof j->spec);
  const usp_codebook book = usp_read_saved_profiles(call, j, saved, note);
  USP_TRY(call->status);
  if (levels.n) groups.n_groups = levels.n, groups.group_names = levels.at;
  const usp_shape shape = {USP_CLASS_MODEL,
                           &book,
                           0,
                           0,
                           NULL,
                           note,
                           levels.n || usp_values_in(call, note, "covariate=").n ? &groups : NULL};
  const usp_dialect d = usp_dialect_of(call, &a);
  usp_selection wanted = usp_selection_for_model(call, &a, &shape);
  wanted.typing = &j->typing;
  usp_sheet_reader r = usp_take_responses(call, usp_read_input(call, a.files.at[1]), &d, &wanted);
  USP_TRY(call->status);
  r.responses.categories = &book;
  j->analysis.survey = usp_finish_survey(call, &r, &j->options);
  USP_TRY(usp_assign_indicators(call, j));
  if (usp_profiles_fit(j->analysis.survey.data, &j->spec, &j->options, &fit, &error))
    return USP_REFUSE(call, "%s: %s", saved->path, error.message);
  usp_write_profile_scores(call, call->out, usp_has_flag(&a, USP_FLAG_JSON), &j->analysis.survey,
                           fit);
  return call->status;
}

USP_COLD usp_status usp_fit_profile_range(usp_call *call, usp_profiles_job *j, size_t last) {
  static const usp_flag single[] = {USP_FLAG_SAVE, USP_FLAG_SCORES, USP_FLAG_CHECKS,
                                    USP_FLAG_OUTCOMES};
  const size_t n_replicates = usp_flag_count(call, j->args, USP_FLAG_BOOTSTRAP, 1, 100000, 0);
  usp_contender *all = USP_NEW(call, usp_contender, USP_MAX_PROFILES);
  usp_profiles *before = NULL, *fit;
  usp_error error;
  size_t n = 0;
  USP_TRY(usp_refuse_flags(call, j->args, single, USP_COUNT(single),
                           "a range, which only prints a table or a report"));
  for (; j->spec.n_classes <= last; j->spec.n_classes++, n++) {
    const char *name =
        usp_compose(call, "%zu class%s", j->spec.n_classes, j->spec.n_classes == 1 ? "" : "es");
    if (usp_profiles_fit(j->analysis.survey.data, &j->spec, &j->options, &fit, &error)) {
      if (n == 0) return USP_REFUSE(call, "%s", error.message);
      usp_caution(call, "the range ends before %zu: %s", j->spec.n_classes, error.message);
      break;
    }
    USP_TRY(usp_note_outcome(call, fit->summary->outcome));
    usp_warn_of_profiles(call, fit, usp_compose(call, "%s: ", name));
    all[n] = usp_contender_from(call, fit->summary, name);
    all[n].entropy = fit->entropy;
    all[n].smallest = fit->shares[fit->n_classes - 1];
    if (before && n_replicates &&
        usp_profiles_bootstrap(before, fit, n_replicates, &all[n].bootstrap_p, &error))
      return USP_REFUSE(call, "%s", error.message);
    usp_profiles_destroy(before);
    before = fit;
  }
  const usp_shown_range range = usp_print_range(call, j->args, all, j->spec.n_classes - n, n);
  j->spec.n_classes = range.first + range.chosen;
  return call->status || !usp_has_flag(j->args, USP_FLAG_REPORT)
             ? call->status
             : usp_fit_one_profile_model(call, j, &range);
}

USP_COLD usp_status usp_run_profiles_command(usp_call *call, const usp_args *args) {
  static const usp_flag others[] = {
      USP_FLAG_Q,          USP_FLAG_MONOTONE,      USP_FLAG_RULES,      USP_FLAG_SEQUENTIAL,
      USP_FLAG_SKILLS,     USP_FLAG_PREREQUISITES, USP_FLAG_PRIOR,      USP_FLAG_ESTEP,
      USP_FLAG_METHOD,     USP_FLAG_KERNEL,        USP_FLAG_CHECKPOINT, USP_FLAG_RESUME,
      USP_FLAG_VALIDATE_Q, USP_FLAG_ESTIMATES,     USP_FLAG_VCOV};
  usp_profiles_job *j = USP_NEW(call, usp_profiles_job, 1);
  size_t last;
  USP_TRY(usp_refuse_flags(call, args, others, USP_COUNT(others),
                           "continuous items, counts or outcomes"));
  if (!usp_has_flag(args, USP_FLAG_CLASSES))
    return USP_MISUSE(call, "continuous items, counts and outcomes need --classes C");
  j->args = args;
  j->options = usp_options_of(call, args);
  usp_profiles_spec_init(&j->spec, sizeof j->spec);
  j->spec.variances = usp_flag_choice(call, args, USP_FLAG_VARIANCES, "equal|free")
                          ? USP_SHARING_FREE
                          : USP_SHARING_EQUAL;
  j->spec.covariances =
      (usp_sharing)usp_flag_choice(call, args, USP_FLAG_COVARIANCES, "none|equal|free");
  j->spec.n_starts = usp_flag_count(call, args, USP_FLAG_STARTS, 1, 100000, USP_AUTO);
  j->spec.standard_errors = !usp_has_flag(args, USP_FLAG_NO_SE);
  const bool range = usp_flag_range(call, args, USP_FLAG_CLASSES, &j->spec.n_classes, &last);
  if (!range && usp_has_flag(args, USP_FLAG_BOOTSTRAP))
    return USP_MISUSE(call, "--bootstrap needs a range, such as --classes 2..4");
  usp_watch_progress(call, &j->options, NULL);
  USP_TRY(usp_read_for_profiles(call, j));
  if (range) return usp_fit_profile_range(call, j, last);
  return usp_fit_one_profile_model(call, j, NULL);
}
