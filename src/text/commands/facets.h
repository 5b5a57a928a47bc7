/* usp ifa --facets, and scoring with its model. That is saved as a partial credit model for a rater
   of average severity, with the facets in its note. */
#pragma once
#include "../display/fit_json.h"
#include "../display/report.h"
#include "../display/terminal.h"
#include "../request/usage.h"
#include "../screening/ratings.h"
#include "compare.h"
#include "score.h"

#define USP_VAGUE_LOGIT 5 /* a standard error past which an estimate is on its way to infinity */

USP_COLD usp_sheet_reader usp_read_rated(usp_call *call, const usp_args *a, const char *path,
                                         usp_selection *wanted, usp_rating_sheet *s) {
  usp_dialect *d = USP_NEW(call, usp_dialect, 1);
  const usp_list kept = wanted->kept;
  if (!d) return USP_EMPTY(usp_sheet_reader);
  *d = usp_dialect_of(call, a);
  wanted->kept = USP_EMPTY(usp_list);
  for (size_t i = 0; i < s->facets.n + kept.n; i++)
    usp_append(call, &wanted->kept, i < s->facets.n ? s->facets.at[i] : kept.at[i - s->facets.n]);
  for (size_t f = 0; f < s->facets.n; f++)
    if (strchr(s->facets.at[f], '*'))
      USP_MISUSE(call, "--facets takes whole names, not '%s'", s->facets.at[f]);
  wanted->repeats = wanted->long_columns.n ? USP_ALL_COUNT : USP_ROWS_ARE_PERSONS;
  wanted->wants_rows = true;
  return usp_take_responses(call, usp_read_input(call, path), d, wanted);
}

USP_COLD void usp_write_rated_scores(usp_call *call, usp_sink *out, bool json,
                                     const usp_rating_sheet *s, const usp_facets *fit) {
  const char *name = "logit";
  usp_write_factor_scores(call, out, json, &s->survey, USP_VALUE(usp_list){&name, 1}, fit->mean,
                          fit->sd);
}

USP_LOCAL usp_measure usp_rated_spread(const usp_facets *fit) {
  return USP_VALUE(usp_measure){*fit->parameters, *fit->se, 0, 0, 0, 0, 0};
}

USP_COLD void usp_print_facets_json(usp_call *call, usp_sink *out, const usp_analysis *a,
                                    const usp_rating_sheet *s, const usp_facets *fit) {
  const usp_measure *level = fit->levels;
  usp_begin_fit_json(call, out, a);
  usp_put(out, ",\n \"items\": [");
  for (size_t j = 0, at = 1; j < s->book.n_items; j++) {
    const size_t n_steps = usp_max(s->book.n_categories[j], 1) - 1;
    usp_begin_measure(out, j == 0, s->survey.items.at[j], "measure", "measure_se", fit->items + j);
    usp_json_array(out, "intercepts", fit->parameters + at, n_steps);
    usp_json_errors(out, "intercepts_se", fit->se + at, n_steps);
    usp_put(out, "}");
    at += n_steps;
  }
  usp_put(out, "\n ],\n \"facets\": [");
  for (size_t f = 0; f < s->facets.n; f++)
    for (size_t l = 0; l < s->levels[f].n; l++, level++) {
      usp_begin_measure(out, level == fit->levels, s->levels[f].at[l], "severity", "severity_se",
                        level);
      usp_json_string(out, "facet", s->facets.at[f]);
      usp_put(out, "}");
    }
  usp_put(out, "\n ],\n \"facet_separation\": [");
  for (size_t f = 0, at = 0; f < s->facets.n; at += s->levels[f++].n) {
    const double reliability = usp_reliability_of_measures(fit->levels + at, s->levels[f].n);
    usp_put(out, f ? "," : "");
    usp_put_json_number(out, usp_is_nan(reliability) ? reliability : usp_separation_at(reliability),
                        USP_ZERO_IS_ZERO);
  }
  usp_put(out, "]");
  usp_json_array(out, "reliability", &fit->reliability, 1);
  usp_json_rasch(out, usp_rated_spread(fit), fit->reliability, s->survey.items, fit->items);
  usp_put(out, "}\n");
}

/* One for the items, and one for each facet. */
USP_COLD usp_listing *usp_tabulate_facets(usp_call *call, const usp_rating_sheet *s,
                                          const usp_facets *fit) {
  usp_listing *grids = USP_NEW(call, usp_listing, 1 + s->facets.n);
  if (!grids) return NULL;
  grids[0] =
      usp_rasch_grid(call, usp_rated_spread(fit), fit->reliability, s->survey.items, fit->items);
  for (size_t f = 0, at = 0; f < s->facets.n; at += s->levels[f++].n) {
    const char *separation = usp_separation_text(
        call, "their", usp_reliability_of_measures(fit->levels + at, s->levels[f].n));
    grids[1 + f] = usp_measures_grid(
        call, usp_compose(call, "Severities of %s in logits%s", s->facets.at[f], separation),
        "level,severity", s->levels[f], fit->levels + at, true);
  }
  return grids;
}

USP_COLD usp_status usp_save_facets(usp_call *call, const usp_args *args, const usp_analysis *a,
                                    const usp_rating_sheet *s, const usp_facets *fit) {
  const size_t n = s->book.n_items, stride = s->book.max_categories - 1;
  usp_ifa_parameters p = usp_ifa_parameters_defaults(&s->book, 1);
  usp_item_type *types = USP_NEW(call, usp_item_type, n);
  double *loadings = USP_NEW(call, double, n), *intercepts = USP_NEW(call, double, n *stride);
  const double *x = fit->parameters + 1;
  usp_list lines = {NULL, 0};
  usp_model *model;
  usp_error error;
  USP_TRY(call->status);
  for (size_t j = 0; j < n; j++) {
    types[j] = USP_PCM;
    loadings[j] = *fit->parameters;
    for (size_t c = 1; c < s->book.n_categories[j]; c++) intercepts[j * stride + c - 1] = *x++;
  }
  for (size_t f = 0; f < s->facets.n; f++)
    for (size_t l = 0; l < s->levels[f].n; l++)
      usp_append(call, &lines,
                 usp_compose(call, "facet=%s\t%s\t%.17g", usp_on_one_line(call, s->facets.at[f]),
                             usp_on_one_line(call, s->levels[f].at[l]), *x++));
  p.types = types, p.loadings = loadings, p.intercepts = intercepts;
  if (usp_ifa_model_create(&p, &call->memory, &model, &error))
    return USP_REFUSE(call, "%s", error.message);
  return usp_output_model(call, args->values[USP_FLAG_SAVE], model,
                          usp_compose(call, "%s%s%s\n", usp_write_note(call, args, &s->survey),
                                      usp_note_of_fit(call, a), usp_glue(call, lines, '\n')));
}

USP_COLD void usp_warn_of_facets(usp_call *call, const usp_rating_sheet *s, const usp_facets *fit) {
  usp_list extreme = {NULL, 0};
  const usp_measure *level = fit->levels;
  for (size_t f = 0; f < s->facets.n; f++)
    for (size_t l = 0; l < s->levels[f].n; l++, level++)
      if (level->se > USP_VAGUE_LOGIT / (double)s->levels[f].n * (double)(s->levels[f].n - 1) ||
          (level->se == 0 && fabs(level->estimate) > USP_VAGUE_LOGIT))
        usp_append(call, &extreme, s->levels[f].at[l]);
  if (extreme.n)
    usp_caution(call,
                "the severity of %s is not finite, as when every rating is the lowest or highest; "
                "it shifts the others, so leave those ratings out",
                usp_join(call, extreme, 8));
  if (fit->summary->se_status == USP_SE_SINGULAR)
    usp_caution(call, "the ratings do not tell the facets and items apart, as when each rater has "
                      "one task only; leave a facet out");
  else usp_warn_of_outcome(call, fit->summary, false);
}

USP_COLD usp_status usp_write_facets(usp_call *call, const usp_args *args, const usp_analysis *a,
                                     const usp_rating_sheet *s, const usp_facets *fit) {
  const usp_listing *grids = usp_tabulate_facets(call, s, fit);
  USP_TRY(call->status);
  if (usp_has_flag(args, USP_FLAG_JSON)) usp_print_facets_json(call, call->out, a, s, fit);
  else usp_print_listings(call, call->out, a, grids, 1 + s->facets.n);
  USP_TRY(usp_end_output(call, call->out));
  if (usp_has_flag(args, USP_FLAG_SAVE)) USP_TRY(usp_save_facets(call, args, a, s, fit));
  if (usp_has_flag(args, USP_FLAG_SCORES)) {
    usp_write_rated_scores(call, usp_begin_output(call, args->values[USP_FLAG_SCORES]), false, s,
                           fit);
    USP_TRY(usp_end_output(call, call->file));
  }
  if (!usp_has_flag(args, USP_FLAG_REPORT)) return call->status;
  usp_page page =
      usp_begin_report(call, usp_begin_output(call, args->values[USP_FLAG_REPORT]), a, NULL);
  usp_end_report(&page, a, grids, 1 + s->facets.n);
  return usp_end_output(call, call->file);
}

USP_COLD usp_status usp_check_facet_flags(usp_call *call, const usp_args *a) {
  static const usp_flag others[] = {USP_FLAG_REPEATS, USP_FLAG_ESTEP,      USP_FLAG_METHOD,
                                    USP_FLAG_STARTS,  USP_FLAG_KERNEL,     USP_FLAG_CHECKPOINT,
                                    USP_FLAG_RESUME,  USP_FLAG_PARAMETERS, USP_FLAG_ESTIMATES,
                                    USP_FLAG_VCOV,    USP_FLAG_SCORE_SCALE};
  for (int f = 0; f <= USP_FLAG_POPULATION; f++) {
    const usp_flag flag = (usp_flag)f;
    if (f != USP_FLAG_MODEL && f != USP_FLAG_FACETS)
      usp_refuse_flags(call, a, &flag, 1, "--facets");
  }
  if (!usp_has_flag(a, USP_FLAG_MODEL) || !usp_same_word(a->values[USP_FLAG_MODEL], "pcm"))
    USP_MISUSE(call, "--facets needs --model pcm");
  return usp_refuse_flags(call, a, others, USP_COUNT(others), "--facets");
}

USP_COLD usp_status usp_run_facets(usp_call *call, const usp_args *args) {
  USP_TRY(usp_check_facet_flags(call, args));
  usp_options options = usp_options_of(call, args);
  usp_selection wanted = usp_selection_for_fit(call, args);
  usp_analysis *a = USP_NEW(call, usp_analysis, 1);
  usp_rating_sheet s = USP_EMPTY(usp_rating_sheet);
  usp_data *data;
  usp_facets *fit;
  usp_error error;
  s.facets = usp_split(call, args->values[USP_FLAG_FACETS], ',');
  s.levels = USP_NEW(call, usp_list, s.facets.n);
  usp_watch_progress(call, &options, NULL);
  usp_sheet_reader r = usp_read_rated(call, args, args->files.at[0], &wanted, &s);
  USP_TRY(call->status);
  USP_TRY(usp_declare_categories(call, &r, args->values[USP_FLAG_CATEGORIES]));
  if (usp_data_create(&r.responses, &options, &data, &error) ||
      usp_data_step(data, USP_ALL, &error))
    return usp_refuse_data(call, &r, &error);
  s.book = *usp_data_codebook(data);
  USP_TRY(usp_list_ratings(call, &r, &s));
  usp_warn_of_lone_codes(call, &s.survey);
  if (usp_facets_fit(&s.ratings, &options, &fit, &error))
    return USP_REFUSE(call, "%s", error.message);
  USP_TRY(usp_note_outcome(call, fit->summary->outcome));
  usp_warn_of_facets(call, &s, fit);
  a->survey = s.survey;
  a->summary = fit->summary;
  a->plan = fit->plan;
  a->digest = usp_digest_of(call, &r);
  a->is_restricted = true;
  a->has_sampling_weights = wanted.weighting == USP_SAMPLING_WEIGHTS;
  a->model_name = "pcm";
  a->title = usp_compose(call, "Many-facet Rasch model: %s", usp_join(call, s.facets, 8));
  a->formula =
      "P(Y = c) is proportional to exp(d_c + c (x - the severities)), in logits; x has mean 0";
  return usp_write_facets(call, args, a, &s, fit);
}

USP_COLD bool usp_has_facets(usp_call *call, const usp_model *model) {
  return usp_ifa_parameters_of(model) && usp_values_in(call, usp_shape_of(model)->note, "facet=").n;
}

/* Sets the sheet's facets and levels, and returns the parameters. */
USP_COLD double *usp_recall_facets(usp_call *call, const usp_model *model, usp_rating_sheet *s) {
  const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
  const usp_list lines = usp_values_in(call, usp_shape_of(model)->note, "facet=");
  double *given = USP_NEW(call, double,
                          1 + p->codebook->n_items * p->codebook->max_categories + lines.n),
         *x = given;
  s->levels = USP_NEW(call, usp_list, lines.n);
  s->book = *p->codebook;
  if (call->status) return NULL;
  for (size_t j = 0; j < s->book.n_items; j++) {
    *given = fmax(*given, p->loadings[j * p->n_factors]);
    for (size_t c = 1; c < s->book.n_categories[j]; c++)
      *++x = p->intercepts[j * (s->book.max_categories - 1) + c - 1];
  }
  for (size_t i = 0; i < lines.n && !call->status; i++) {
    const usp_list cells = usp_split(call, lines.at[i], '\t');
    if (!usp_parse_number(usp_at(cells, 2), ++x))
      USP_REFUSE(call, "the model's note has a damaged facet");
    if (i == 0 || strcmp(usp_at(cells, 0), usp_at(s->facets, s->facets.n - 1)) != 0)
      usp_append(call, &s->facets, usp_at(cells, 0));
    if (!call->status) usp_append(call, s->levels + s->facets.n - 1, usp_at(cells, 1));
  }
  return given;
}

USP_COLD usp_status usp_score_with_facets(usp_call *call, const usp_args *args, usp_model *model) {
  static const usp_flag others[] = {USP_FLAG_GROUP,   USP_FLAG_REFERENCE,  USP_FLAG_DROP_INCOMPLETE,
                                    USP_FLAG_REPEATS, USP_FLAG_FIRST_CODE, USP_FLAG_SCORE_SCALE};
  const usp_shape *shape = usp_shape_of(model);
  const usp_args a = usp_args_with_note(call, args, shape->note);
  const usp_options options = usp_options_of(call, &a);
  usp_selection wanted = usp_selection_for_model(call, &a, shape);
  usp_rating_sheet s = USP_EMPTY(usp_rating_sheet);
  const double *given = usp_recall_facets(call, model, &s);
  usp_facets *fit;
  usp_error error;
  USP_TRY(usp_refuse_flags(call, args, others, USP_COUNT(others), "a model of ratings"));
  const usp_sheet_reader r = usp_read_rated(call, &a, a.files.at[1], &wanted, &s);
  USP_TRY(call->status);
  USP_TRY(usp_list_ratings(call, &r, &s));
  s.ratings.given = given;
  if (usp_facets_fit(&s.ratings, &options, &fit, &error))
    return USP_REFUSE(call, "%s", error.message);
  usp_write_rated_scores(call, call->out, usp_has_flag(&a, USP_FLAG_JSON), &s, fit);
  return call->status;
}
