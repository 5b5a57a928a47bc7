/* A fit's findings in plain words: whether to trust it, how precise the scores are, and which items
   need attention. The text, the JSON and the report all show these. */
#pragma once
#include "attention.h"
#include "summary.h"

#define USP_POOR_FIT 0.08      /* for RMSEA and SRMSR alike */
#define USP_PRECISE_ERROR 0.45 /* a reliability of 0.8 */

USP_COLD const char *usp_judge_fit(usp_call *call, const usp_analysis *a) {
  const usp_overall_fit *o = &a->overall;
  const size_t n = call->warnings.n;
  if (a->summary->outcome != USP_CONVERGED) return "Do not rely on this fit: it did not converge.";
  if (a->summary->se_status == USP_SE_SINGULAR)
    return "Do not rely on this fit: the answers do not determine all of its parameters. Try a "
           "simpler model.";
  if (a->is_ruined)
    return "Do not rely on this fit: the answers look adaptive, and its loadings have run away.";
  const bool is_tested = o->df && !a->why_no_overall;
  const bool is_poor =
      is_tested && o->p < USP_FALSE_ALARMS && (o->rmsea > USP_POOR_FIT || o->srmsr > USP_POOR_FIT);
  const char *warned =
      n ? usp_compose(call, " Read the %s before you use it.", n > 1 ? "warnings" : "warning") : "";
  if (!is_tested)
    return usp_compose(call,
                       "The fit converged. Whether the model suits the answers was not tested%s.%s",
                       a->model && !a->reliability ? "; --checks tests it" : "", warned);
  return usp_compose(call, "The fit converged, %s (RMSEA %.3f, SRMSR %.3f)%s.%s",
                     is_poor ? "but the model describes the answers poorly"
                             : "and the model describes the answers well enough",
                     o->rmsea, o->srmsr,
                     is_poor ? ", so treat its scores and errors with care" : "", warned);
}

/* The levels of factor k at which all the items together give a small error. The posterior's
   precision is their information and the population's. */
USP_COLD const char *usp_for_whom(usp_call *call, const usp_analysis *a, size_t k) {
  const size_t n = a->shape->n_dimensions;
  double *information = USP_NEW(call, double, n *n), latent[USP_MAX_FACTORS] = {0};
  double low = 9, high = -9, best = 0, most = 0, share = 0;
  for (int i = -40; i <= 40 && !call->status; i++) {
    latent[k] = i / 10.0;
    usp_ifa_information(a->model, USP_ALL, latent, information, NULL);
    const double precision = 1 + information[k * (n + 1)];
    if (precision > most) most = precision, best = latent[k];
    if (precision * usp_square(USP_PRECISE_ERROR) < 1) continue;
    low = fmin(low, latent[k]), high = latent[k];
    share += exp(-usp_square(latent[k]) / 2) / sqrt(2 * USP_PI) / 10;
  }
  const char *who = 10 * a->survey.n_answers < 9 * a->survey.n_persons * a->survey.items.n
                        ? "For one who answers every item, the"
                        : "The";
  if (share == 0)
    return usp_compose(call, "%s standard error is at best %.2f, near the level %.1f.", who,
                       1 / sqrt(most), best);
  return usp_compose(call,
                     "%s standard error is under %.2f from the level %.1f to %.1f, where %.0f%% of "
                     "a standard population lie.",
                     who, USP_PRECISE_ERROR, low, high, 100 * share);
}

USP_COLD void usp_judge_scores(usp_call *call, const usp_analysis *a, usp_findings *all) {
  const size_t n = a->shape->n_dimensions;
  if (n == 0)
    usp_add_remark(call, all, USP_FINDS_PRECISION, USP_NONE,
                   usp_compose(call, "About %.0f%% of the persons are put in the right class.",
                               100 * a->reliability[0]));
  for (size_t k = 0; k < n; k++) {
    const char *name = a->shape->dimension_names[k];
    const double r = a->reliability[k];
    usp_add_remark(
        call, all, USP_FINDS_PRECISION, USP_NONE,
        !a->ifa ? usp_compose(call, "The verdict on %s is right for about %.0f%% of the persons.",
                              name, 100 * a->accuracy[k])
                : usp_compose(call, "Scores on %s are %s (reliability %.2f). %s", name,
                              r >= 0.9   ? "precise enough for decisions about one person"
                              : r >= 0.8 ? "precise enough for most uses"
                              : r >= 0.7 ? "good for comparing groups, and rough for one person"
                                         : "too rough to judge one person by",
                              r, usp_for_whom(call, a, k)));
  }
}

USP_COLD usp_findings usp_findings_of(usp_call *call, const usp_analysis *a) {
  usp_findings all = {NULL, 0};
  usp_add_remark(call, &all, USP_FINDS_TRUST, USP_NONE, usp_judge_fit(call, a));
  if (!a->ifa && !a->lca) return all;
  const usp_findings items = usp_inspect_items(call, a);
  size_t n = 0;
  if (a->reliability) usp_judge_scores(call, a, &all);
  for (size_t i = 0; i < items.n; i++) n += i == 0 || items.at[i].item != items.at[i - 1].item;
  usp_add_remark(call, &all, USP_FINDS_ITEMS, USP_NONE,
                 usp_compose(call, "%s attention%s.",
                             n ? usp_compose(call, "%zu of the %zu items need%s", n,
                                             a->survey.items.n, n == 1 ? "s" : "")
                               : "No item needs",
                             a->reliability ? "" : ", as far as can be told without --checks"));
  for (size_t i = 0; i < items.n; i++)
    usp_add_remark(call, &all, items.at[i].kind, items.at[i].item, items.at[i].text);
  return all;
}

/* As a whole sentence. */
USP_COLD const char *usp_word_remark(usp_call *call, const usp_analysis *a, const usp_remark *f) {
  return f->item == USP_NONE
             ? f->text
             : usp_compose(call, "Item %s %s", a->survey.items.at[f->item], f->text);
}
