/* usp ifa and usp lca. */
#include "../inputs/categories.h"
#include "../inputs/note.h"
#include "../inputs/published.h"
#include "../screening/screens.h"
#include "../system/files.h"
#include "checkpoints.h"
#include "commands.h"
#include "compare.h"
#include "job.h"
#include "progress.h"
#include "usage.h"
#include <string.h>

void read_inputs(job *j) {
  if (j->analysis.survey.data) return;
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
    wanted.items = given(j, FLAG_SEQUENTIAL) ? distinct_q_items(&j->q) : j->q.items;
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
  j->analysis.has_sampling_weights = sampling;
  declare_categories(&r, a->values[FLAG_CATEGORIES]);
  usp_model *recoded = bank ? on_codes_of(bank, &r, a->values[FLAG_FIRST_CODE]) : NULL;
  if (bank) j->anchor = adopt_anchor(&r, recoded);
  if (given(j, FLAG_SAVE)) j->analysis.digest = digest_of(&r);
  j->analysis.survey = finish_survey(&r, &j->options);
  j->typing.known_types = NULL;
  release_recoded(recoded, bank);
  usp_model_destroy(bank);
  warn_of_lone_codes(&j->analysis.survey);
}

static usp_estep chosen_estep(const args *a) {
  list names = {NULL, 0};
  for (size_t estep = 0; usp_estep_name(estep); estep++) append(&names, usp_estep_name(estep));
  return (usp_estep)choice_among(a, FLAG_ESTEP, names);
}

/* The library's message, with the command's words in place of the C interface's. */
static const char *in_own_words(const char *message) {
  static const char *const swaps[][2] = {
      {"USP_ESTEP_GIBBS", "usp ifa --estep gibbs"},
      {"USP_ESTEP_EXACT", "--estep exact"},
      {"spec.sequential", "--sequential"},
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

#define MOST_BOUNDARY_WARNINGS 3 /* more are gathered into one */

static void pass_on_warnings(const usp_fit *fit, const survey *v) {
  const size_t n = usp_fit_summary(fit)->n_warnings;
  list on_bound = {NULL, 0};
  size_t n_held = 0;
  for (size_t i = 0; i < n; i++) {
    const usp_warning w = usp_fit_warning(fit, i);
    if (w.kind == USP_WARN_BOUNDARY_ITEM) append(&on_bound, v->items.at[w.index]);
  }
  const bool gathered = on_bound.n > MOST_BOUNDARY_WARNINGS;
  for (size_t i = 0; i < n; i++) {
    const usp_warning w = usp_fit_warning(fit, i);
    if (w.kind == USP_WARN_ON_BOUND && ++n_held > MOST_BOUNDARY_WARNINGS) continue;
    if (w.kind == USP_WARN_BOUNDARY_ITEM ? !gathered
                                         : w.kind != USP_WARN_CODE_GAP || is_plain(&v->coding))
      warn("%s", in_own_words(w.message));
  }
  if (n_held > MOST_BOUNDARY_WARNINGS)
    warn("and likewise for %zu more", n_held - MOST_BOUNDARY_WARNINGS);
  if (gathered)
    warn("%zu items have a probability at 0 or 1: %s; the model may have too many parameters for "
         "these persons, so try a simpler one, or --prior 1",
         on_bound.n, join(on_bound, 6));
}

static void gather_findings(job *j, usp_fit *fit) {
  analysis *a = &j->analysis;
  const usp_summary *s = a->summary = usp_fit_summary(fit);
  a->plan = usp_plan_of(fit);
  a->model = usp_fit_model(fit);
  a->shape = usp_shape_of(a->model);
  a->ifa = usp_ifa_result_of(fit);
  a->lca = usp_lca_result_of(fit);
  if (given(j, FLAG_JSON) || given(j, FLAG_ESTIMATES)) take_estimates(a, fit);
  pass_on_warnings(fit, &a->survey);
  if (a->ifa && names_a_method(j->args) && s->estep == USP_ESTEP_SAMPLE && !given(j, FLAG_ESTEP))
    warn("the paper's sampler cannot take this model, so --method sets the steps, the average and "
         "the stop of the tuned sampler, which has a metric of its own");
  if (s->se_status == USP_SE_SINGULAR || s->se_status == USP_SE_TOO_LARGE ||
      s->se_status == USP_SE_NOISY)
    warn("standard errors: %s%s", usp_se_status_text(s->se_status),
         s->se_status == USP_SE_NOISY ? "; a smaller --accuracy takes more" : "");
  if (s->outcome == USP_HIT_LIMIT)
    warn("the fit did not converge; the model may be barely identified, or need a larger "
         "--max-iterations or --accuracy%s",
         a->ifa && !a->ifa->prior_sd ? ", or a prior" : "");
  if (s->outcome == USP_DIVERGED) warn("the fit diverged; these are the last finite estimates");
  if (given(j, FLAG_CHECKS) || given(j, FLAG_REPORT)) run_checks(a, fit, &j->options);
  if (a->reliability && !a->rule_tests.p) test_rules(a, fit, NULL);
  if (given(j, FLAG_VALIDATE_Q)) validate_q(a, fit);
}

/* Standard output comes first, so that a file that cannot be written does not lose the fit. */
static void write_outputs(const job *j) {
  const char *const *values = j->args->values;
  (given(j, FLAG_JSON) ? print_json : print_tables)(stdout, &j->analysis);
  finish_standard_output();
  if (given(j, FLAG_SAVE))
    write_model(
        values[FLAG_SAVE], j->analysis.model,
        format("%s%s", write_note(j->args, &j->analysis.survey), note_of_fit(&j->analysis)));
  if (given(j, FLAG_PARAMETERS)) write_published(values[FLAG_PARAMETERS], j->analysis.model);
  if (j->analysis.q_advice.skills) write_q_advice(j, values[FLAG_VALIDATE_Q]);
  if (given(j, FLAG_SCORES)) {
    const persons scored = score_persons(j->analysis.model, &j->analysis.survey, &j->options);
    FILE *out = begin_file(values[FLAG_SCORES]);
    write_scores(out, false, &scored);
    finish_file(out, values[FLAG_SCORES]);
  }
  if (given(j, FLAG_ESTIMATES)) {
    FILE *out = begin_file(values[FLAG_ESTIMATES]);
    write_estimates(out, &j->analysis);
    finish_file(out, values[FLAG_ESTIMATES]);
  }
  if (given(j, FLAG_REPORT)) {
    FILE *out = begin_file(values[FLAG_REPORT]);
    print_report(out, &j->analysis);
    finish_file(out, values[FLAG_REPORT]);
  }
}

/* Before the fit, so that no work is lost. A checkpoint may replace the one that it resumes. */
static void check_outputs(const args *a) {
  static const flag outputs[] = {FLAG_SAVE,   FLAG_PARAMETERS, FLAG_ESTIMATES, FLAG_SCORES,
                                 FLAG_REPORT, FLAG_CHECKPOINT, FLAG_VALIDATE_Q};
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

static bool create_fit(job *j, usp_fit **fit, usp_error *error) {
  return (j->args->command == IFA ? create_factor_fit : create_class_fit)(j, fit, error) == USP_OK;
}

/* One fit for each number of factors or classes, side by side. It ends at the first that the data
   cannot identify. */
static exit_status fit_range(job *j, size_t last) {
  static const flag single[] = {FLAG_SAVE,   FLAG_PARAMETERS, FLAG_ESTIMATES,
                                FLAG_SCORES, FLAG_REPORT,     FLAG_CHECKPOINT,
                                FLAG_RESUME, FLAG_ANCHOR,     FLAG_CONSTRAINTS};
  const bool factors = j->args->command == IFA;
  contender *all = allocate(last - j->count + 1, sizeof *all);
  const size_t n_replicates = count_of(j->args, FLAG_BOOTSTRAP, 1, 100000, 0);
  usp_fit *before = NULL;
  size_t n = 0;
  bool converged = true;
  for (size_t i = 0; i < COUNT(single); i++)
    if (given(j, single[i]))
      fail(BAD_USAGE, "a range of fits only prints a table; fit one model to save, score, "
                      "constrain or report it");
  for (j->without_errors = true; j->count <= last; j->count++) {
    usp_fit *fit;
    usp_error error;
    if (!create_fit(j, &fit, &error)) {
      if (n == 0) fail(BAD_INPUT, "%s", in_own_words(error.message));
      warn("the range ends before %zu: %s", j->count, in_own_words(error.message));
      break;
    }
    converged = run_to_end(fit, j->args) == USP_CONVERGED && converged;
    end_progress();
    all[n++] = contender_of(fit,
                            format("%zu %s%s", j->count, factors ? "factor" : "class",
                                   j->count == 1 ? ""
                                   : factors     ? "s"
                                                 : "es"),
                            given(j, FLAG_CHECKS));
    if (before && n_replicates &&
        usp_lca_bootstrap(before, fit, n_replicates, library_memory(), NULL,
                          &all[n - 1].bootstrap_p, &error))
      fail(BAD_INPUT, "%s", error.message);
    end_progress();
    usp_fit_destroy(before);
    before = fit;
  }
  usp_fit_destroy(before);
  print_range(all, n, given(j, FLAG_JSON));
  usp_data_destroy(j->analysis.survey.data);
  return converged ? DONE : NOT_CONVERGED;
}

exit_status run_fit(const args *a) {
  check_outputs(a);
  job *j = allocate(1, sizeof *j);
  j->args = a;
  j->options = options_of(a);
  j->estep = chosen_estep(a);
  j->kernel = (usp_kernel)choice_of(a, FLAG_KERNEL, "best|baseline|avx2|avx512");
  watch_progress(&j->options, given(j, FLAG_REPORT) ? &j->analysis.trace : NULL);
  size_t last;
  j->count = a->command == IFA ? 1 : 2;
  if (range_of(a, a->command == IFA ? FLAG_FACTORS : FLAG_CLASSES, &j->count, &last))
    return fit_range(j, last);
  if (given(j, FLAG_BOOTSTRAP))
    fail(BAD_USAGE, "--bootstrap needs a range, such as --classes 2..4");
  usp_fit *fit;
  usp_error error;
  if (!create_fit(j, &fit, &error)) fail(BAD_INPUT, "%s", in_own_words(error.message));
  usp_model_destroy(j->anchor);
  const usp_outcome outcome = run_to_end(fit, a);
  end_progress();
  gather_findings(j, fit);
  write_outputs(j);
  usp_fit_destroy(fit);
  usp_data_destroy(j->analysis.survey.data);
  return outcome == USP_CONVERGED ? DONE : NOT_CONVERGED;
}
