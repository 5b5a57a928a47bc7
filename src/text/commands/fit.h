/* usp ifa and usp lca. */
#pragma once
#include "../display/fit_json.h"
#include "../display/published_writer.h"
#include "../display/report.h"
#include "../display/terminal.h"
#include "../inputs/knowledge.h"
#include "../request/usage.h"
#include "class_fit.h"
#include "factor_fit.h"
#include "score.h"

USP_COLD usp_estep usp_chosen_estep(usp_call *call, const usp_args *a) {
  usp_list names = {NULL, 0};
  for (size_t estep = 0; usp_estep_name(estep); estep++)
    usp_append(call, &names, usp_estep_name(estep));
  return (usp_estep)usp_choice_among(call, a, USP_FLAG_ESTEP, names);
}

#define USP_MOST_BOUNDARY_WARNINGS 3 /* more are gathered into one */

USP_COLD void usp_pass_on_warnings(usp_call *call, const usp_fit *fit, const usp_survey *v) {
  const size_t n = usp_fit_summary(fit)->n_warnings;
  usp_list on_bound = {NULL, 0};
  size_t n_held = 0;
  for (size_t i = 0; i < n; i++) {
    const usp_warning w = usp_fit_warning(fit, i);
    if (w.kind == USP_WARN_BOUNDARY_ITEM) usp_append(call, &on_bound, v->items.at[w.index]);
  }
  const bool gathered = on_bound.n > USP_MOST_BOUNDARY_WARNINGS;
  for (size_t i = 0; i < n; i++) {
    const usp_warning w = usp_fit_warning(fit, i);
    if (w.kind == USP_WARN_ON_BOUND && ++n_held > USP_MOST_BOUNDARY_WARNINGS) continue;
    if (w.kind == USP_WARN_BOUNDARY_ITEM ? !gathered
                                         : w.kind != USP_WARN_CODE_GAP || usp_is_plain(&v->coding))
      usp_caution(call, "%s", usp_in_own_words(call, w.message));
  }
  if (n_held > USP_MOST_BOUNDARY_WARNINGS)
    usp_caution(call, "and likewise for %zu more", n_held - USP_MOST_BOUNDARY_WARNINGS);
  if (gathered)
    usp_caution(
        call,
        "%zu items have a probability at 0 or 1: %s; the model may have too many parameters for "
        "these persons, so try a simpler one, or --prior 1",
        on_bound.n, usp_join(call, on_bound, 6));
}

USP_COLD usp_status usp_gather_findings(usp_call *call, usp_job *j, usp_fit *fit) {
  usp_analysis *a = &j->analysis;
  const usp_summary *s = a->summary = usp_fit_summary(fit);
  a->plan = usp_plan_of(fit);
  a->model = usp_fit_model(fit);
  a->shape = usp_shape_of(a->model);
  a->ifa = usp_ifa_result_of(fit);
  a->lca = usp_lca_result_of(fit);
  if (usp_job_has(j, USP_FLAG_JSON) || usp_job_has(j, USP_FLAG_ESTIMATES))
    USP_TRY(usp_take_estimates(call, a, fit));
  usp_pass_on_warnings(call, fit, &a->survey);
  for (size_t i = 0; i < s->n_warnings; i++)
    a->is_ruined = a->is_ruined || usp_fit_warning(fit, i).kind == USP_WARN_ADAPTIVE_DATA;
  USP_TRY(usp_find_logits(call, a, fit, &j->design));
  if (a->ifa && usp_asks_for_a_method(j->args) && s->estep == USP_ESTEP_SAMPLE &&
      !usp_job_has(j, USP_FLAG_ESTEP))
    usp_caution(
        call,
        "the paper's sampler cannot take this model, so --method sets the steps, the average and "
        "the stop of the tuned sampler, which has a metric of its own");
  if (s->se_status == USP_SE_SINGULAR || s->se_status == USP_SE_TOO_LARGE ||
      s->se_status == USP_SE_NOISY)
    usp_caution(call, "standard errors: %s%s", usp_se_status_text(s->se_status),
                s->se_status == USP_SE_NOISY ? "; a smaller --accuracy takes more" : "");
  usp_warn_of_outcome(call, s, a->ifa && !a->ifa->prior_sd);
  if (usp_job_has(j, USP_FLAG_CHECKS) || usp_job_has(j, USP_FLAG_REPORT))
    USP_TRY(usp_run_checks(call, a, fit, &j->options));
  if (a->ifa && usp_job_has(j, USP_FLAG_REPORT)) USP_TRY(usp_find_levels(call, a, &j->options));
  if (a->reliability && !a->rule_tests.p) usp_test_rules(call, a, fit, NULL);
  if (usp_job_has(j, USP_FLAG_VALIDATE_Q)) usp_validate_q(call, a, fit);
  return call->status;
}

/* What is printed comes first, so that a file that cannot be written does not lose the fit. */
USP_COLD usp_status usp_write_outputs(usp_call *call, const usp_job *j) {
  const char *const *values = j->args->values;
  const usp_analysis *a = &j->analysis;
  (usp_job_has(j, USP_FLAG_JSON) ? usp_print_json : usp_print_tables)(call, call->out,
                                                                      &j->analysis);
  USP_TRY(usp_end_output(call, call->out));
  if (usp_job_has(j, USP_FLAG_SAVE))
    USP_TRY(usp_output_scaled(
        call, values[USP_FLAG_SAVE], a->model,
        usp_compose(
            call, "%s%s%s", usp_write_note(call, j->args, &a->survey), usp_note_of_fit(call, a),
            a->ifa && usp_has_errors(a) ? usp_note_of_knowledge(call, a->model, a->ifa->se, NULL)
                                        : ""),
        j->scale));
  if (usp_job_has(j, USP_FLAG_PARAMETERS))
    USP_TRY(usp_write_published(call, values[USP_FLAG_PARAMETERS], j->analysis.model));
  if (j->analysis.q_advice.skills)
    USP_TRY(usp_write_q_advice(call, j, values[USP_FLAG_VALIDATE_Q]));
  if (usp_job_has(j, USP_FLAG_SCORES)) {
    const usp_scored_persons scored =
        usp_score_persons(call, j->analysis.model, &j->analysis.survey, &j->options, j->scale);
    USP_TRY(call->status);
    usp_sink *out = usp_begin_output(call, values[USP_FLAG_SCORES]);
    usp_write_scores(call, out, false, &scored);
    USP_TRY(usp_end_output(call, out));
  }
  if (usp_job_has(j, USP_FLAG_ESTIMATES)) {
    usp_sink *out = usp_begin_output(call, values[USP_FLAG_ESTIMATES]);
    usp_write_estimates(call, out, &j->analysis);
    USP_TRY(usp_end_output(call, out));
  }
  if (usp_job_has(j, USP_FLAG_REPORT)) {
    usp_sink *out = usp_begin_output(call, values[USP_FLAG_REPORT]);
    usp_print_report(call, out, a, NULL);
    return usp_end_output(call, out);
  }
  return call->status;
}

/* False if the library refuses the model, as `error` then says. */
USP_COLD bool usp_create_fit(usp_call *call, usp_job *j, usp_fit **fit, usp_error *error) {
  return j->args->command == USP_DO_IFA ? usp_create_factor_fit(call, j, fit, error)
                                        : usp_create_class_fit(call, j, fit, error);
}

/* Leaves the fit's findings in the job. */
USP_COLD usp_status usp_fit_one(usp_call *call, usp_job *j, usp_fit **fit) {
  usp_error error;
  usp_watch_progress(call, &j->options,
                     usp_job_has(j, USP_FLAG_REPORT) ? &j->analysis.trace : NULL);
  const bool created = usp_create_fit(call, j, fit, &error);
  USP_TRY(call->status);
  if (!created) return USP_REFUSE(call, "%s", usp_in_own_words(call, error.message));
  usp_model_destroy(j->anchor);
  USP_TRY(usp_note_outcome(call, usp_run_to_end(call, *fit, j->args->values[USP_FLAG_RESUME],
                                                j->args->values[USP_FLAG_CHECKPOINT])));
  return usp_gather_findings(call, j, *fit);
}

/* It is fitted again, with its errors. */
USP_COLD usp_status usp_report_chosen(usp_call *call, usp_job *j, const usp_shown_range *range) {
  usp_fit *fit;
  j->count = range->first + range->chosen;
  j->without_errors = false;
  USP_TRY(usp_fit_one(call, j, &fit));
  usp_print_report(call, usp_begin_output(call, j->args->values[USP_FLAG_REPORT]), &j->analysis,
                   range);
  usp_fit_destroy(fit);
  return usp_end_output(call, call->file);
}

/* One fit for each number of factors or classes, side by side. It ends at the first that the data
   cannot identify. */
USP_COLD usp_status usp_fit_range(usp_call *call, usp_job *j, size_t last) {
  static const usp_flag single[] = {USP_FLAG_SAVE,   USP_FLAG_PARAMETERS, USP_FLAG_ESTIMATES,
                                    USP_FLAG_VCOV,   USP_FLAG_SCORES,     USP_FLAG_CHECKPOINT,
                                    USP_FLAG_RESUME, USP_FLAG_ANCHOR,     USP_FLAG_CONSTRAINTS};
  const bool factors = j->args->command == USP_DO_IFA;
  usp_contender *all = USP_NEW(call, usp_contender, last - j->count + 1);
  USP_TRY(call->status);
  const size_t n_replicates = usp_flag_count(call, j->args, USP_FLAG_BOOTSTRAP, 1, 100000, 0);
  usp_fit *before = NULL;
  size_t n = 0;
  for (size_t i = 0; i < USP_COUNT(single); i++)
    if (usp_job_has(j, single[i]))
      return USP_MISUSE(call, "a range of fits only prints a table or a report; fit one model to "
                              "save, score or constrain it");
  usp_watch_progress(call, &j->options, NULL);
  for (j->without_errors = true; j->count <= last; j->count++) {
    usp_fit *fit;
    usp_error error;
    const bool created = usp_create_fit(call, j, &fit, &error);
    USP_TRY(call->status);
    if (!created) {
      if (n == 0) return USP_REFUSE(call, "%s", usp_in_own_words(call, error.message));
      usp_caution(call, "the range ends before %zu: %s", j->count,
                  usp_in_own_words(call, error.message));
      break;
    }
    const usp_outcome outcome = usp_run_to_end(call, fit, NULL, NULL);
    USP_TRY(usp_note_outcome(call, outcome));
    all[n++] =
        usp_contender_of(call, fit,
                         usp_compose(call, "%zu %s%s", j->count, factors ? "factor" : "class",
                                     j->count == 1 ? ""
                                     : factors     ? "s"
                                                   : "es"),
                         usp_job_has(j, USP_FLAG_CHECKS));
    USP_TRY(call->status);
    if (before && n_replicates &&
        usp_lca_bootstrap(before, fit, n_replicates, &call->memory, NULL, &all[n - 1].bootstrap_p,
                          &error))
      return USP_REFUSE(call, "%s", error.message);
    usp_fit_destroy(before);
    before = fit;
  }
  usp_fit_destroy(before);
  const usp_shown_range range = usp_print_range(call, j->args, all, j->count - n, n);
  if (usp_job_has(j, USP_FLAG_REPORT) && !call->status) usp_report_chosen(call, j, &range);
  usp_data_destroy(j->analysis.survey.data);
  return call->status;
}

USP_COLD usp_status usp_run_fit(usp_call *call, const usp_args *a) {
  usp_job *j = USP_NEW(call, usp_job, 1);
  USP_TRY(call->status);
  j->args = a;
  j->options = usp_options_of(call, a);
  j->scale = usp_scale_asked(call, a, NULL);
  j->estep = usp_chosen_estep(call, a);
  j->kernel = usp_kernel_of(call, a);
  size_t last;
  j->count = a->command == USP_DO_IFA ? 1 : 2;
  if (usp_flag_range(call, a, a->command == USP_DO_IFA ? USP_FLAG_FACTORS : USP_FLAG_CLASSES,
                     &j->count, &last))
    return usp_fit_range(call, j, last);
  if (usp_job_has(j, USP_FLAG_BOOTSTRAP))
    return USP_MISUSE(call, "--bootstrap needs a range, such as --classes 2..4");
  usp_fit *fit;
  USP_TRY(usp_fit_one(call, j, &fit));
  USP_TRY(usp_write_outputs(call, j));
  if (usp_job_has(j, USP_FLAG_VCOV))
    USP_TRY(usp_output_covariance(call, a->values[USP_FLAG_VCOV], fit));
  usp_fit_destroy(fit);
  usp_data_destroy(j->analysis.survey.data);
  return call->status;
}
