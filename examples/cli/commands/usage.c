#include "usage.h"
#include <string.h>

static bool has(const args *a, flag f) { return a->values[f] != NULL; }

bool names_a_method(const args *a) {
  return has(a, FLAG_METHOD) && !same_word(a->values[FLAG_METHOD], "default");
}

static void check_clashes(const args *a) {
  static const flag clashes[][2] = {{FLAG_Q, FLAG_FACTORS},
                                    {FLAG_Q, FLAG_CLASSES},
                                    {FLAG_Q, FLAG_ROTATE},
                                    {FLAG_L1, FLAG_ROTATE},
                                    {FLAG_L2, FLAG_ROTATE},
                                    {FLAG_L1, FLAG_SHRINK},
                                    {FLAG_L2, FLAG_SHRINK},
                                    {FLAG_TARGET, FLAG_Q},
                                    {FLAG_TARGET, FLAG_ROTATE},
                                    {FLAG_TARGET, FLAG_FACTORS},
                                    {FLAG_WEIGHTS, FLAG_SAMPLING_WEIGHTS}};
  static const flag needs[][2] = {
      {FLAG_BIAS, FLAG_GROUP}, {FLAG_BIAS_LOADINGS, FLAG_BIAS}, {FLAG_POPULATION, FLAG_ANCHOR}};
  for (size_t i = 0; i < COUNT(clashes); i++) exclude(a, clashes[i][0], clashes[i][1]);
  for (size_t i = 0; i < COUNT(needs); i++)
    if (has(a, needs[i][0]) && !has(a, needs[i][1]))
      fail(BAD_USAGE, "--%s needs --%s", flag_name(needs[i][0]), flag_name(needs[i][1]));
  if (has(a, FLAG_POPULATION) && !same_word(a->values[FLAG_POPULATION], "free") &&
      (has(a, FLAG_GROUP) || has(a, FLAG_COVARIATES)))
    fail(BAD_USAGE, "under --anchor, groups and covariates always have a free population");
}

static const char *why_idle_in_fit(const args *a, flag f) {
  const char *count = a->values[a->command == IFA ? FLAG_FACTORS : FLAG_CLASSES];
  const bool range = count && strstr(count, "..");
  const bool one_factor =
      !has(a, FLAG_Q) && !has(a, FLAG_TARGET) && (!count || strcmp(count, "1") == 0);
  switch (f) {
  case FLAG_ROTATE:
    if (has(a, FLAG_CONSTRAINTS) || has(a, FLAG_ANCHOR))
      return "since constraints and anchors fix the axes";
    return range        ? "in a range, whose fits no rotation changes"
           : one_factor ? "with one factor"
                        : NULL;
  case FLAG_ORTHOGONAL: return one_factor ? "with one factor" : NULL;
  case FLAG_KEEP: return has(a, FLAG_SCORES) || !has(a, FLAG_ITEMS) ? NULL : "without --scores";
  case FLAG_DROP_INCOMPLETE:
    return has(a, FLAG_GROUP) || has(a, FLAG_COVARIATES) ? NULL : "without --group or --covariates";
  case FLAG_FIRST_CODE: return has(a, FLAG_ANCHOR) ? NULL : "without --anchor";
  case FLAG_ACCURACY:
    return names_a_method(a) ? "on when the paper's methods stop, which is by their own rule"
                             : NULL;
  default: return NULL;
  }
}

static const char *why_idle_with_model(const args *a, flag f) {
  const bool reads = (f >= FLAG_ITEMS && f <= FLAG_HEADER && f != FLAG_FIRST_CODE) ||
                     f == FLAG_DROP_INCOMPLETE || f == FLAG_THREADS;
  if (a->files.n == 1 &&
      (reads || (a->command == SCORE && (f == FLAG_GROUP || f == FLAG_FIRST_CODE))))
    return "without DATA";
  return a->command == SCORE && f == FLAG_SEED ? "on scores, which are not random" : NULL;
}

/* NULL if the flag has an effect, as far as the command line shows. */
static const char *why_idle(const args *a, flag f) {
  if (a->command & (IFA | LCA)) return why_idle_in_fit(a, f);
  if (a->command & (SCORE | SIMULATE)) return why_idle_with_model(a, f);
  return f == FLAG_BY && !has(a, FLAG_SAVE) && !has(a, FLAG_PARAMETERS)
             ? "without --save or --parameters"
             : NULL;
}

void check_usage(const args *a) {
  check_clashes(a);
  for (int f = 0; f < N_FLAGS; f++) {
    const char *why = has(a, (flag)f) ? why_idle(a, (flag)f) : NULL;
    if (why) warn("--%s has no effect %s", flag_name((flag)f), why);
  }
}
