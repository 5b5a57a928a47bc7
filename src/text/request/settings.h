/* What the flags say of running a fit and of reading its data. */
#pragma once
#include "../base/running.h"
#include "../screening/survey.h"
#include "args.h"

USP_COLD usp_options usp_options_of(usp_call *call, const usp_args *a) {
  const size_t method = usp_flag_choice(call, a, USP_FLAG_METHOD, "default|usp|ppg|rm1|rm2|stem");
  usp_options o = usp_host_options(call, (usp_method)method,
                                   usp_flag_count(call, a, USP_FLAG_THREADS, 0, 1024, 0));
  if (a->values[USP_FLAG_SEED]) o.seed = usp_flag_whole(call, a, USP_FLAG_SEED, 0, UINT64_MAX);
  o.tolerance = usp_flag_number(call, a, USP_FLAG_ACCURACY, 1e-4, 10, o.tolerance);
  o.max_iterations =
      usp_flag_count(call, a, USP_FLAG_MAX_ITERATIONS, 1, 1000000000, o.max_iterations);
  if (o.burn_in != USP_AUTO) o.burn_in = o.max_iterations / 2;
  o.wipe = a->values[USP_FLAG_CHECKPOINT] != NULL;
  return o;
}

USP_COLD usp_dialect usp_dialect_of(usp_call *call, const usp_args *a) {
  const char *labels = a->values[USP_FLAG_LABELS], *separator = a->values[USP_FLAG_SEPARATOR];
  usp_exclude_flags(call, a, USP_FLAG_COLUMNS, USP_FLAG_SEPARATOR);
  usp_exclude_flags(call, a, USP_FLAG_COLUMNS, USP_FLAG_TRANSPOSE);
  usp_dialect d = USP_EMPTY(usp_dialect);
  d.positions = a->values[USP_FLAG_COLUMNS];
  d.is_transposed = a->values[USP_FLAG_TRANSPOSE] != NULL;
  d.missing = usp_split(call, a->values[USP_FLAG_MISSING], ',');
  d.labels = usp_split(call, labels, labels && strchr(labels, '|') ? '|' : ',');
  if (separator && strlen(separator) == 1 && strchr(",;\t |", *separator)) d.separator = *separator;
  else
    d.separator = "\0,;\t |"[usp_flag_choice(call, a, USP_FLAG_SEPARATOR,
                                             "detect|comma|semicolon|tab|space|pipe")];
  const size_t header = usp_flag_choice(call, a, USP_FLAG_HEADER, "detect|yes|no");
  d.header = header == 0 ? USP_DETECT_HEADER : header == 1 ? USP_WITH_HEADER : USP_WITHOUT_HEADER;
  return d;
}

/* What the flags say of reading DATA, but for the items and the weights. */
USP_COLD usp_selection usp_selection_of(usp_call *call, const usp_args *a) {
  usp_selection s = USP_EMPTY(usp_selection);
  s.id = a->values[USP_FLAG_ID];
  s.kept = usp_split(call, a->values[USP_FLAG_KEEP], ',');
  s.long_columns = usp_split(call, a->values[USP_FLAG_LONG], ',');
  s.traits.group = a->values[USP_FLAG_GROUP];
  s.traits.reference = a->values[USP_FLAG_REFERENCE];
  s.traits.covariates = usp_split(call, a->values[USP_FLAG_COVARIATES], ',');
  s.traits.categorical = usp_split(call, a->values[USP_FLAG_CATEGORICAL], ',');
  s.traits.drops = a->values[USP_FLAG_DROP_INCOMPLETE] != NULL;
  s.key = usp_read_key(call, a->values[USP_FLAG_KEY]);
  if (call->status) return USP_EMPTY(usp_selection);
  usp_exclude_flags(call, a, USP_FLAG_LONG, USP_FLAG_ID);
  if (a->values[USP_FLAG_LONG] && (s.long_columns.n < 3 || s.long_columns.n > 4))
    return USP_MISUSE(call, "--long takes PERSON,ITEM,ANSWER and perhaps ORDER, not '%s'",
                      a->values[USP_FLAG_LONG]),
           USP_EMPTY(usp_selection);
  if (a->values[USP_FLAG_DATES] && s.long_columns.n != 4)
    return USP_MISUSE(call, "--dates is for the fourth column of --long"), USP_EMPTY(usp_selection);
  if (a->values[USP_FLAG_DATES])
    s.date_orders = 1U << usp_flag_choice(call, a, USP_FLAG_DATES, "dmy|mdy|ymd");
  if (a->values[USP_FLAG_REPEATS])
    s.repeats = (usp_repeats)(USP_FIRST_COUNTS + usp_flag_choice(call, a, USP_FLAG_REPEATS,
                                                                 "first|last|all|separate"));
  return s;
}

/* The same for a fit, with its weights. */
USP_COLD usp_selection usp_selection_for_fit(usp_call *call, const usp_args *a) {
  const bool sampling = a->values[USP_FLAG_SAMPLING_WEIGHTS] != NULL;
  usp_selection s = usp_selection_of(call, a);
  s.items = usp_split(call, a->values[USP_FLAG_ITEMS], ',');
  s.source = "--items";
  s.weights = a->values[sampling ? USP_FLAG_SAMPLING_WEIGHTS : USP_FLAG_WEIGHTS];
  s.weighting = sampling ? USP_SAMPLING_WEIGHTS : USP_FREQUENCY_WEIGHTS;
  for (int part = 0; part < USP_DESIGN_PARTS; part++)
    s.design[part] = usp_split(call, a->values[USP_FLAG_CLUSTER + part], ',');
  usp_sampling_init(&s.replication, sizeof s.replication);
  s.replication.method = (usp_replication)usp_flag_choice(call, a, USP_FLAG_REPLICATE_METHOD,
                                                          "brr|fay|jk1|jk2|bootstrap");
  s.replication.fay = usp_flag_number(call, a, USP_FLAG_FAY, 0, 0.99, s.replication.fay);
  s.replication.multiplier = usp_flag_number(call, a, USP_FLAG_MULTIPLIER, 1e-9, 1e6, 0);
  return s;
}

USP_COLD usp_kernel usp_kernel_of(usp_call *call, const usp_args *a) {
  return (usp_kernel)usp_flag_choice(call, a, USP_FLAG_KERNEL, "best|baseline|avx2|avx512");
}
