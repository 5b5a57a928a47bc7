/* Which flags go together, and which can have no effect. */
#pragma once
#include "args.h"

USP_LOCAL bool usp_has_flag(const usp_args *a, usp_flag f) { return a->values[f] != NULL; }

/* Whether --method names one of the paper's. */
USP_LOCAL bool usp_asks_for_a_method(const usp_args *a) {
  return usp_has_flag(a, USP_FLAG_METHOD) && !usp_same_word(a->values[USP_FLAG_METHOD], "default");
}

USP_COLD usp_status usp_check_clashes(usp_call *call, const usp_args *a) {
  static const usp_flag clashes[][2] = {{USP_FLAG_Q, USP_FLAG_FACTORS},
                                        {USP_FLAG_Q, USP_FLAG_CLASSES},
                                        {USP_FLAG_Q, USP_FLAG_ROTATE},
                                        {USP_FLAG_L1, USP_FLAG_ROTATE},
                                        {USP_FLAG_L2, USP_FLAG_ROTATE},
                                        {USP_FLAG_L1, USP_FLAG_SHRINK},
                                        {USP_FLAG_L2, USP_FLAG_SHRINK},
                                        {USP_FLAG_TARGET, USP_FLAG_Q},
                                        {USP_FLAG_TARGET, USP_FLAG_ROTATE},
                                        {USP_FLAG_TARGET, USP_FLAG_FACTORS},
                                        {USP_FLAG_DESIGN, USP_FLAG_CONSTRAINTS},
                                        {USP_FLAG_DESIGN, USP_FLAG_ANCHOR},
                                        {USP_FLAG_DESIGN, USP_FLAG_TYPES},
                                        {USP_FLAG_DESIGN, USP_FLAG_Q},
                                        {USP_FLAG_DESIGN, USP_FLAG_FACTORS},
                                        {USP_FLAG_DESIGN, USP_FLAG_TARGET},
                                        {USP_FLAG_WEIGHTS, USP_FLAG_SAMPLING_WEIGHTS},
                                        {USP_FLAG_REPLICATES, USP_FLAG_CLUSTER},
                                        {USP_FLAG_REPLICATES, USP_FLAG_STRATA},
                                        {USP_FLAG_REPLICATES, USP_FLAG_WEIGHTS},
                                        {USP_FLAG_FAY, USP_FLAG_MULTIPLIER},
                                        {USP_FLAG_VCOV, USP_FLAG_NO_SE},
                                        {USP_FLAG_WIDE, USP_FLAG_JSON}};
  static const usp_flag needs[][2] = {{USP_FLAG_BIAS, USP_FLAG_GROUP},
                                      {USP_FLAG_BIAS_LOADINGS, USP_FLAG_BIAS},
                                      {USP_FLAG_PARTIAL, USP_FLAG_EQUAL},
                                      {USP_FLAG_OCCASIONS, USP_FLAG_EQUAL},
                                      {USP_FLAG_POPULATION, USP_FLAG_ANCHOR},
                                      {USP_FLAG_CATEGORICAL, USP_FLAG_COVARIATES},
                                      {USP_FLAG_REPLICATES, USP_FLAG_REPLICATE_METHOD},
                                      {USP_FLAG_REPLICATE_METHOD, USP_FLAG_REPLICATES},
                                      {USP_FLAG_FAY, USP_FLAG_REPLICATES},
                                      {USP_FLAG_MULTIPLIER, USP_FLAG_REPLICATES}};
  for (size_t i = 0; i < USP_COUNT(clashes); i++)
    usp_exclude_flags(call, a, clashes[i][0], clashes[i][1]);
  for (size_t i = 0; i < USP_COUNT(needs); i++)
    if (usp_has_flag(a, needs[i][0]) && !usp_has_flag(a, needs[i][1]))
      return USP_MISUSE(call, "--%s needs --%s", usp_flag_name(needs[i][0]),
                        usp_flag_name(needs[i][1]));
  if (usp_has_flag(a, USP_FLAG_POPULATION) &&
      !usp_same_word(a->values[USP_FLAG_POPULATION], "free") &&
      (usp_has_flag(a, USP_FLAG_GROUP) || usp_has_flag(a, USP_FLAG_COVARIATES)))
    return USP_MISUSE(call, "under --anchor, groups and covariates always have a free population");
  return call->status;
}

USP_LOCAL const char *usp_why_idle_in_fit(const usp_args *a, usp_flag f) {
  const char *count = a->values[a->command == USP_DO_IFA ? USP_FLAG_FACTORS : USP_FLAG_CLASSES];
  const bool range = count && strstr(count, "..") && !usp_has_flag(a, USP_FLAG_REPORT);
  const bool one_factor = !usp_has_flag(a, USP_FLAG_Q) && !usp_has_flag(a, USP_FLAG_TARGET) &&
                          (!count || strcmp(count, "1") == 0);
  switch (f) {
  case USP_FLAG_ROTATE:
    if (usp_has_flag(a, USP_FLAG_CONSTRAINTS) || usp_has_flag(a, USP_FLAG_ANCHOR))
      return "since constraints and anchors fix the axes";
    return range        ? "in a range, whose fits no rotation changes"
           : one_factor ? "with one factor"
                        : NULL;
  case USP_FLAG_ORTHOGONAL: return one_factor ? "with one factor" : NULL;
  case USP_FLAG_KEEP:
    return usp_has_flag(a, USP_FLAG_SCORES) || !usp_has_flag(a, USP_FLAG_ITEMS)
               ? NULL
               : "without --scores";
  case USP_FLAG_DROP_INCOMPLETE:
    return usp_has_flag(a, USP_FLAG_GROUP) || usp_has_flag(a, USP_FLAG_COVARIATES)
               ? NULL
               : "without --group or --covariates";
  case USP_FLAG_CLUSTER:
  case USP_FLAG_STRATA:
  case USP_FLAG_REPLICATES:
    return range ? "in a range, which has no standard errors"
           : usp_has_flag(a, USP_FLAG_NO_SE) && a->command != USP_DO_SEM &&
                   !usp_has_flag(a, USP_FLAG_FACETS)
               ? "with --no-se"
               : NULL;
  case USP_FLAG_FAY:
    return usp_same_word(a->values[USP_FLAG_REPLICATE_METHOD], "fay") ? NULL
                                                                      : "with another method";
  case USP_FLAG_SCORE_SCALE:
    return usp_has_flag(a, USP_FLAG_SCORES) || usp_has_flag(a, USP_FLAG_SAVE)
               ? NULL
               : "without --scores or --save";
  case USP_FLAG_FIRST_CODE: return usp_has_flag(a, USP_FLAG_ANCHOR) ? NULL : "without --anchor";
  case USP_FLAG_ACCURACY:
    return usp_asks_for_a_method(a) ? "on when the paper's methods stop, which is by their own rule"
                                    : NULL;
  default: return NULL;
  }
}

USP_LOCAL const char *usp_why_idle_with_model(const usp_args *a, usp_flag f) {
  const bool reads = (f >= USP_FLAG_ITEMS && f <= USP_FLAG_HEADER && f != USP_FLAG_FIRST_CODE) ||
                     f == USP_FLAG_DROP_INCOMPLETE || f == USP_FLAG_THREADS;
  if (a->files.n == 1 &&
      (reads || (a->command == USP_DO_SCORE && (f == USP_FLAG_GROUP || f == USP_FLAG_FIRST_CODE))))
    return "without DATA";
  return a->command == USP_DO_SCORE && f == USP_FLAG_SEED ? "on scores, which are not random"
                                                          : NULL;
}

/* NULL if the flag has an effect, as far as the command line shows. */
USP_LOCAL const char *usp_why_idle(const usp_args *a, usp_flag f) {
  if (f == USP_FLAG_NO_SE && (a->command == USP_DO_SEM || usp_has_flag(a, USP_FLAG_FACETS)))
    return "on a model whose steps find the errors anyway";
  if (a->command == USP_DO_SEM && f == USP_FLAG_KEEP && !usp_has_flag(a, USP_FLAG_SCORES))
    return "without --scores";
  if (a->command & USP_ANY_MODEL) return usp_why_idle_in_fit(a, f);
  if (a->command & (USP_DO_SCORE | USP_DO_SIMULATE)) return usp_why_idle_with_model(a, f);
  if (f == USP_FLAG_SCORE_SCALE) return usp_has_flag(a, USP_FLAG_SAVE) ? NULL : "without --save";
  return f == USP_FLAG_BY && !usp_has_flag(a, USP_FLAG_SAVE) &&
                 !usp_has_flag(a, USP_FLAG_PARAMETERS)
             ? "without --save or --parameters"
             : NULL;
}

/* Fails on flags that clash or lack another, and warns of those that would do nothing. */
USP_COLD usp_status usp_check_usage(usp_call *call, const usp_args *a) {
  USP_TRY(usp_check_clashes(call, a));
  for (int f = 0; f < USP_N_FLAGS; f++) {
    const char *why = usp_has_flag(a, (usp_flag)f) ? usp_why_idle(a, (usp_flag)f) : NULL;
    if (why) usp_caution(call, "--%s has no effect %s", usp_flag_name((usp_flag)f), why);
  }
  return call->status;
}

/* Fails if any of the flags was given. */
USP_COLD usp_status usp_refuse_flags(usp_call *call, const usp_args *a, const usp_flag *flags,
                                     size_t n, const char *what) {
  for (size_t i = 0; i < n; i++)
    if (usp_has_flag(a, flags[i]))
      return USP_MISUSE(call, "--%s does not go with %s", usp_flag_name(flags[i]), what);
  return call->status;
}
