/* What was read and how the fit went, in words. */
#pragma once
#include "analysis.h"

USP_LOCAL const char *usp_outcome_name(usp_outcome outcome) {
  static const char *const names[] = {"running", "converged", "hit the iteration limit",
                                      "cancelled", "diverged"};
  return names[outcome];
}

#define USP_FEW_CLUSTERS 30 /* in degrees of freedom */

USP_LOCAL double usp_mean_design_effect(const usp_summary *s) {
  return s->sampling.n_effective / (double)usp_max(s->n_free, 1);
}

USP_COLD void usp_warn_of_sampling(usp_call *call, const usp_sampling_report *r) {
  if (r->n_lonely)
    usp_caution(call,
                "strata with a single cluster: %zu; each is compared with the whole sample, which "
                "makes the errors a little too large",
                r->n_lonely);
  if (r->df && r->df < USP_FEW_CLUSTERS)
    usp_caution(call,
                "the design has only %zu degrees of freedom, so the standard errors are rough; "
                "take intervals from t, as the tests here do",
                r->df);
  if (r->n_unsettled)
    usp_caution(call,
                "replicates whose maximum was not found: %zu; each counts by its first Newton step",
                r->n_unsettled);
}

USP_COLD void usp_warn_of_outcome(usp_call *call, const usp_summary *s, bool could_take_prior) {
  usp_warn_of_sampling(call, &s->sampling);
  if (s->outcome == USP_HIT_LIMIT)
    usp_caution(call,
                "the fit did not converge; the model may be barely identified, or need a larger "
                "--max-iterations or --accuracy%s",
                could_take_prior ? ", or a prior" : "");
  if (s->outcome == USP_DIVERGED)
    usp_caution(call, "the fit diverged; these are the last finite estimates");
}

/* The distinct sets of codes, with how many items have each where there are several. */
USP_COLD const char *usp_describe_codes(usp_call *call, const usp_codebook *book,
                                        const usp_coding *coded) {
  size_t example[4], count[USP_COUNT(example)] = {0}, n = 0, others = 0;
  const size_t most = USP_COUNT(example);
  for (size_t j = 0; j < book->n_items; j++) {
    size_t i = 0;
    const size_t size = book->n_categories[j] * sizeof(int);
    while (i < n && (book->n_categories[example[i]] != book->n_categories[j] ||
                     usp_holds_values(book, example[i]) != usp_holds_values(book, j) ||
                     memcmp(book->codes + example[i] * book->max_categories,
                            book->codes + j * book->max_categories, size) != 0))
      i++;
    if (i == n && n < most) example[n++] = j;
    *(i < most ? count + i : &others) += 1;
  }
  const char *all = "";
  for (size_t i = 0; i < n; i++) {
    const char *codes = book->n_categories[example[i]] ? "" : " none";
    for (size_t c = 0; c < book->n_categories[example[i]]; c++)
      codes = usp_compose(
          call, "%s %s", codes,
          usp_answer_text(call, coded, book->codes[example[i] * book->max_categories + c]));
    if (usp_holds_values(book, example[i])) codes = " continuous";
    all = usp_compose(call, "%s%s%s%s", all, i ? "; " : "", codes + (*codes != 0),
                      n > 1 ? usp_compose(call, " (%zu item%s)", count[i], count[i] == 1 ? "" : "s")
                            : "");
  }
  return others ? usp_compose(call, "%s; others (%zu)", all, others) : all;
}

USP_COLD const char *usp_describe_design(usp_call *call, const usp_summary *s) {
  const usp_sampling_report *r = &s->sampling;
  const char *sets =
      r->n_replicates ? usp_compose(call, "%zu replicates, %zu of them refitted in full",
                                    r->n_replicates, r->n_refitted)
      : r->n_strata > 1
          ? usp_compose(call, "%zu clusters in %zu strata", r->n_clusters, r->n_strata)
          : usp_compose(call, "%zu clusters", r->n_clusters);
  return usp_compose(call, "%s; %zu df, mean design effect %.2f", sets, r->df,
                     usp_mean_design_effect(s));
}

USP_COLD const char *usp_describe_errors(usp_call *call, const usp_analysis *a) {
  const usp_se_status status = a->summary->se_status;
  if (!a->plan->sandwich || !usp_has_errors(a)) return usp_se_status_text(status);
  return usp_compose(call, "sandwich, for %s%s%s",
                     usp_has_design(a)         ? usp_describe_design(call, a->summary)
                     : a->has_sampling_weights ? "the sampling weights"
                                               : "residual variances that may differ by group",
                     status == USP_SE_OK ? "" : "; ",
                     status == USP_SE_OK ? "" : usp_se_status_text(status));
}

USP_COLD const char *usp_describe_plan(usp_call *call, const usp_plan *p) {
  const bool none = strcmp(p->finish, "none") == 0;
  const char *line =
      usp_compose(call, "%s, as %s; %s steps; %s%s", p->integrator, p->reason, p->steps,
                  none          ? "no finish, as "
                  : p->finished ? "Newton steps, as "
                                : "no Newton steps were needed",
                  none || p->finished ? p->finish_reason : "");
  return usp_glue(call, usp_split(call, line, '_'), ' ');
}

USP_COLD void usp_add_fact(usp_call *call, usp_list *labels, usp_list *values, const char *label,
                           const char *value) {
  usp_append(call, labels, label);
  usp_append(call, values, value);
}

/* The labelled lines that say what was read and how the fit went. */
USP_COLD void usp_describe_analysis(usp_call *call, const usp_analysis *a, usp_list *labels,
                                    usp_list *values) {
  const usp_survey *v = &a->survey;
  const usp_summary *s = a->summary;
  const bool exact = s->estep == USP_ESTEP_EXACT;
  usp_add_fact(call, labels, values, "Data",
               usp_compose(call, "%s: %zu persons, %zu items, %zu answers, %.0f missing", v->path,
                           v->n_persons, v->items.n, v->n_answers, usp_count_missing(v)));
  usp_add_fact(call, labels, values, "Codes", usp_describe_codes(call, v->codebook, &v->coding));
  if (v->ids && *v->id_name) usp_add_fact(call, labels, values, "Id", v->id_name);
  if (v->also_used.n)
    usp_add_fact(call, labels, values, "Also used", usp_join(call, v->also_used, 12));
  if (v->left_out.n)
    usp_add_fact(call, labels, values, "Left out", usp_join(call, v->left_out, 12));
  usp_add_fact(call, labels, values, "Model", a->formula);
  const char *how =
      exact ? "exact expectation"
      : s->error < 0
          ? "sampled"
          : usp_compose(call, "sampled, Monte Carlo error %.3f standard errors", s->error);
  usp_add_fact(call, labels, values, "Fit",
               usp_compose(call, "%s after %zu iterations; %s", usp_outcome_name(s->outcome),
                           s->iterations, how));
  usp_add_fact(call, labels, values, "Plan", usp_describe_plan(call, a->plan));
  if (s->n_starts > 1)
    usp_add_fact(call, labels, values, "Starts",
                 usp_compose(call, "%zu of %zu reached the best value", s->n_best, s->n_starts));
  if (a->ifa && a->ifa->l1 > 0)
    usp_add_fact(
        call, labels, values, "Penalty",
        usp_compose(call, "lambda %.4g on a person's mean loss%s", a->ifa->l1,
                    a->ifa->n_path ? ", chosen by BIC; its zeros are refitted without it" : ""));
  if (s->has_loglik) {
    usp_add_fact(call, labels, values, "Log-likelihood",
                 usp_compose(call, "%.3f%s", s->loglik,
                             s->loglik_error > 0
                                 ? usp_compose(call, " (Monte Carlo error %.2f)", s->loglik_error)
                                 : ""));
    usp_add_fact(call, labels, values, "Criteria",
                 usp_compose(call, "AIC %.1f, BIC %.1f, %zu free parameters%s", s->aic, s->bic,
                             s->n_free,
                             a->has_sampling_weights ? "; only rough, under sampling weights"
                             : usp_has_design(a)     ? "; only rough, under a sampling design"
                                                     : ""));
  }
  if (a->lca && s->has_loglik)
    usp_add_fact(call, labels, values, "Entropy",
                 usp_compose(call, "%.3f (1 is a sure verdict on everyone)", a->lca->entropy));
  usp_add_fact(call, labels, values, "Standard errors",
               usp_compose(call, "%s%s", usp_describe_errors(call, a),
                           ((a->ifa && a->ifa->n_path) || a->bias_was_found) && usp_has_errors(a)
                               ? ", taking the chosen zeros as known"
                               : ""));
}
