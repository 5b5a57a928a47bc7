/* The command line. */
#pragma once
#include "../screening/survey.h"

typedef enum command {
  IFA = 1,
  LCA = 2,
  SCORE = 4,
  SIMULATE = 8,
  ADAPT = 16,
  LINK = 32,
  COMPARE = 64
} command;

typedef enum flag {
  FLAG_Q,
  FLAG_FACTORS,
  FLAG_CLASSES,
  FLAG_MODEL,
  FLAG_TYPES,
  FLAG_LINK,
  FLAG_L1,
  FLAG_L2,
  FLAG_SHRINK,
  FLAG_LOADING_PRIOR,
  FLAG_INTERCEPT_PRIOR,
  FLAG_ROTATE,
  FLAG_TARGET,
  FLAG_ORTHOGONAL,
  FLAG_CONSTRAINTS,
  FLAG_ANCHOR,
  FLAG_MONOTONE,
  FLAG_RULES,
  FLAG_SEQUENTIAL,
  FLAG_SKILLS,
  FLAG_PREREQUISITES,
  FLAG_PRIOR,
  FLAG_GROUP,
  FLAG_REFERENCE,
  FLAG_COVARIATES,
  FLAG_DROP_INCOMPLETE,
  FLAG_BIAS,
  FLAG_BIAS_LOADINGS,
  FLAG_POPULATION,
  FLAG_ITEMS,
  FLAG_ID,
  FLAG_KEEP,
  FLAG_LONG,
  FLAG_REPEATS,
  FLAG_DATES,
  FLAG_TRANSPOSE,
  FLAG_COLUMNS,
  FLAG_KEY,
  FLAG_WEIGHTS,
  FLAG_SAMPLING_WEIGHTS,
  FLAG_MISSING,
  FLAG_LABELS,
  FLAG_CATEGORIES,
  FLAG_FIRST_CODE,
  FLAG_SEPARATOR,
  FLAG_HEADER,
  FLAG_SEED,
  FLAG_THREADS,
  FLAG_ESTEP,
  FLAG_METHOD,
  FLAG_ACCURACY,
  FLAG_STARTS,
  FLAG_MAX_ITERATIONS,
  FLAG_KERNEL,
  FLAG_CHECKPOINT,
  FLAG_RESUME,
  FLAG_JSON,
  FLAG_NO_SE,
  FLAG_CHECKS,
  FLAG_VALIDATE_Q,
  FLAG_BOOTSTRAP,
  FLAG_SAVE,
  FLAG_PARAMETERS,
  FLAG_ESTIMATES,
  FLAG_SCORES,
  FLAG_REPORT,
  FLAG_PERSONS,
  FLAG_LATENT,
  FLAG_DRAWS,
  FLAG_LENGTH,
  FLAG_MIN_LENGTH,
  FLAG_PRECISION,
  FLAG_PASS_MARK,
  FLAG_CONFIDENCE,
  FLAG_PASS_ON,
  FLAG_EXPOSURE,
  FLAG_BEST,
  FLAG_WARM_UP,
  FLAG_CHANCE,
  FLAG_BANK,
  FLAG_QUOTAS,
  FLAG_BY,
  FLAG_PURIFY,
  FLAG_NESTED,
  N_FLAGS
} flag;

typedef struct args {
  command command;
  list files;
  const char *values[N_FLAGS]; /* NULL if not given; "" for a flag that takes no value */
} args;

/* Exits after --help or --version. */
args parse_args(int argc, char **argv);

/* A flag's value, or `otherwise` if it was not given. Each fails on a value out of range. */
double number_of(const args *a, flag f, double least, double most, double otherwise);
size_t count_of(const args *a, flag f, size_t least, size_t most, size_t otherwise);

/* Reads a count into *first, unless the flag was not given; or a range such as 1..5, and then says
   so. */
bool range_of(const args *a, flag f, size_t *first, size_t *last);

/* Two numbers with a comma between them. False if the flag was not given. */
bool pair_of(const args *a, flag f, double *first, double *second);

/* The index of the value among the choices, in a list or separated by '|'; 0 if it was not given.
 */
size_t choice_among(const args *a, flag f, list names);
size_t choice_of(const args *a, flag f, const char *names);

/* Without its dashes. */
const char *flag_name(flag f);

/* Fails if both were given. */
void exclude(const args *a, flag one, flag other);

usp_options options_of(const args *a);
dialect dialect_of(const args *a);

/* What the flags say of reading DATA, but for the items and the weights. */
selection selection_of(const args *a);
