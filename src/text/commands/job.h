/* A fit that a request asks for, while it is set up. */
#pragma once
#include "../findings/rasch.h"
#include "../inputs/qmatrix.h"
#include "../screening/screens.h"
#include "compare.h"

typedef struct usp_job {
  const usp_args *args;
  usp_options options;
  usp_q_file q; /* with no factors if there is none */
  usp_analysis analysis;
  usp_model *anchor;  /* with the survey's items; or NULL */
  size_t n_from_file; /* the survey's first items; the rest are only the anchor's */
  usp_typing typing;
  usp_item_design design;
  usp_estep estep;
  usp_kernel kernel;
  size_t count; /* of factors or classes, unless a file gives them */
  bool without_errors;
  usp_reporting_scale scale;
} usp_job;

USP_LOCAL bool usp_job_has(const usp_job *j, usp_flag f) { return j->args->values[f] != NULL; }

/* Reads the data, and any Q file and anchor, unless that has been done. */
USP_COLD usp_status usp_read_inputs(usp_call *call, usp_job *j) {
  if (j->analysis.survey.data) return call->status;
  const usp_args *a = j->args;
  const usp_dialect d = usp_dialect_of(call, a);
  usp_selection wanted = usp_selection_for_fit(call, a);
  USP_TRY(call->status);
  wanted.unordered = usp_job_has(j, USP_FLAG_CLASSES) || usp_asks_for_type(&j->typing, USP_NOMINAL);
  wanted.typing = &j->typing;
  if (usp_job_has(j, USP_FLAG_Q))
    j->q = usp_read_q(call, usp_read_input(call, a->values[USP_FLAG_Q]),
                      a->command == USP_DO_IFA ? "F" : "skill");
  USP_TRY(call->status);
  if (wanted.items.n == 0) {
    wanted.items =
        usp_job_has(j, USP_FLAG_SEQUENTIAL) ? usp_distinct_q_items(call, &j->q) : j->q.items;
    wanted.source = "the Q file";
  }
  usp_model *bank =
      usp_job_has(j, USP_FLAG_ANCHOR) ? usp_load_model(call, a->values[USP_FLAG_ANCHOR]) : NULL;
  USP_TRY(call->status);
  if (bank && !usp_ifa_parameters_of(bank))
    return USP_REFUSE(call, "%s is not a factor model", a->values[USP_FLAG_ANCHOR]);
  if (bank) wanted.optional = usp_item_names(call, usp_shape_of(bank));
  if (bank) USP_TRY(usp_know_types(call, &j->typing, bank, wanted.optional));
  if (bank) wanted.coding = usp_coding_in_note(call, usp_shape_of(bank)->note);
  USP_TRY(call->status);
  usp_sheet_reader r = usp_take_responses(call, usp_read_input(call, a->files.at[0]), &d, &wanted);
  USP_TRY(call->status);
  usp_screen_responses(call, &r);
  j->n_from_file = r.survey.items.n;
  j->analysis.has_sampling_weights = wanted.weighting == USP_SAMPLING_WEIGHTS;
  USP_TRY(usp_declare_categories(call, &r, a->values[USP_FLAG_CATEGORIES]));
  usp_model *recoded =
      bank ? usp_on_codes_of(call, bank, &r, a->values[USP_FLAG_FIRST_CODE]) : NULL;
  USP_TRY(call->status);
  if (bank) j->anchor = usp_adopt_anchor(call, &r, recoded);
  USP_TRY(call->status);
  if (usp_job_has(j, USP_FLAG_SAVE)) j->analysis.digest = usp_digest_of(call, &r);
  USP_TRY(call->status);
  j->analysis.survey = usp_finish_survey(call, &r, &j->options);
  j->typing.known_types = NULL;
  USP_TRY(call->status);
  usp_release_recoded(recoded, bank);
  usp_model_destroy(bank);
  usp_warn_of_lone_codes(call, &j->analysis.survey);
  return call->status;
}

/* The library's message, with a request's words in place of the C interface's. */
USP_COLD const char *usp_in_own_words(usp_call *call, const char *message) {
  static const char *const swaps[][2] = {
      {"USP_ESTEP_GIBBS", "usp ifa --estep gibbs"},
      {"USP_ESTEP_EXACT", "--estep exact"},
      {"usp_recalibrate", "usp recalibrate"},
      {"spec.sequential", "--sequential"},
      {"spec.shrink", "--shrink"},
      {"spec.free_population", "--population free"},
      {"a chosen penalty", "--l1 auto"},
      {"a prior on the loadings", "--loading-prior"},
      {"give them as sampling weights", "use --sampling-weights"}};
  for (size_t i = 0; i < USP_COUNT(swaps); i++) {
    const char *at = strstr(message, swaps[i][0]);
    if (at)
      message = usp_compose(call, "%.*s%s%s", (int)(at - message), message, swaps[i][1],
                            at + strlen(swaps[i][0]));
  }
  return message;
}
