/* The columns of a sampling design: clusters, strata and replicate weights. */
#pragma once
#include "../../base/linalg.h"
#include "reader.h"

USP_COLD usp_status usp_find_design_columns(usp_call *call, usp_sheet_reader *r) {
  static const char *const flags[] = {"--cluster", "--strata", "--replicates"};
  usp_design_reader *d = &r->design;
  usp_list names = {NULL, 0};
  for (size_t part = 0; part < USP_DESIGN_PARTS; part++) {
    const usp_list own =
        usp_expand_columns(call, &r->sheet, r->selection->design[part], flags[part]);
    d->columns = USP_RESIZE(call, size_t, d->columns, names.n + own.n + 1);
    for (size_t i = 0; i < own.n && !call->status; i++) {
      const size_t column = d->columns[names.n] =
          usp_named_column(call, &r->sheet, own.at[i], flags[part]);
      USP_TRY(call->status);
      if (part == USP_REPLICATE_PART && column == r->weight_column)
        return USP_MISUSE(call, "--replicates takes in '%s', which is the main weight", own.at[i]);
      usp_append(call, &names, r->sheet.names[column]);
    }
    d->ends[part] = names.n;
  }
  r->survey.design_names = names;
  if (r->weight_column != USP_NONE)
    usp_append(call, &r->survey.design_names, r->sheet.names[r->weight_column]);
  return call->status;
}

USP_LOCAL size_t usp_count_replicates(const usp_design_reader *d) {
  return d->ends[USP_REPLICATE_PART] - d->ends[USP_STRATA_PART];
}

USP_COLD usp_status usp_open_design(usp_call *call, usp_design_reader *d, size_t n_persons) {
  d->words = USP_NEW(call, uint32_t, usp_times(n_persons, d->ends[USP_STRATA_PART]));
  d->replicates = USP_NEW(call, double, usp_times(n_persons, usp_count_replicates(d)));
  return call->status;
}

USP_LOCAL double usp_read_weight(usp_call *call, const usp_worksheet *s, size_t row,
                                 size_t column) {
  const char *what = usp_cell_text(s, row, column);
  double weight;
  if (!usp_parse_number(what, &weight) || weight < 0 || weight > 1e15)
    return USP_REFUSE(call, "%s: the weight '%.40s' is not a number from 0 to 1e15",
                      usp_cell_place(call, s, row, column), what),
           0;
  return weight;
}

/* From the person's first row; a further one must say the same. */
USP_LOCAL usp_status usp_note_design(usp_call *call, const usp_sheet_reader *r, size_t person,
                                     size_t row, bool further) {
  const usp_design_reader *d = &r->design;
  const usp_worksheet *s = &r->sheet;
  const size_t n_words = d->ends[USP_STRATA_PART];
  for (size_t i = 0; i < d->ends[USP_REPLICATE_PART] && !call->status; i++) {
    const uint32_t word = usp_cell(s, row, d->columns[i]);
    bool same;
    if (i < n_words) {
      if (usp_is_lacking(s, word))
        return USP_REFUSE(call, "%s: the %s is missing",
                          usp_cell_place(call, s, row, d->columns[i]),
                          i < *d->ends ? "cluster" : "stratum");
      same = d->words[person * n_words + i] == word;
      if (!further) d->words[person * n_words + i] = word;
    } else {
      double *kept = d->replicates + person * usp_count_replicates(d) + (i - n_words);
      const double weight = usp_read_weight(call, s, row, d->columns[i]);
      same = *kept == weight;
      if (!further) *kept = weight;
    }
    if (further && !same)
      USP_REFUSE(call, "%s: this person has another value on line %u",
                 usp_cell_place(call, s, row, d->columns[i]), r->survey.lines[person]);
  }
  return call->status;
}

/* Numbers the persons' values in some columns, as they first appear. NULL if there are no columns.
 */
USP_COLD uint32_t *usp_number_design(usp_call *call, const usp_sheet_reader *r, size_t from,
                                     size_t to) {
  const usp_design_reader *d = &r->design;
  uint32_t *numbers = from < to ? USP_NEW(call, uint32_t, r->survey.n_persons) : NULL;
  usp_words seen;
  if (!numbers || usp_open_words(call, &seen)) return NULL;
  for (size_t p = 0; p < r->survey.n_persons && !call->status; p++)
    for (size_t i = from; i < to && !r->dropped[p]; i++) {
      char key[32];
      const size_t n = usp_spell(key, sizeof key, "%u %u", numbers[p],
                                 d->words[p * d->ends[USP_STRATA_PART] + i]);
      numbers[p] = usp_intern(call, &seen, key, n);
    }
  return numbers;
}

/* Files often number the clusters afresh in each stratum. */
USP_COLD void usp_warn_of_crossing(usp_call *call, const usp_sheet_reader *r,
                                   const usp_sampling *s) {
  uint32_t most = 0;
  for (size_t p = 0; p < r->survey.n_persons; p++)
    most = s->clusters[p] > most ? s->clusters[p] : most;
  uint32_t *strata = USP_NEW(call, uint32_t, (size_t)most + 1);
  for (size_t p = 0; p < r->survey.n_persons && strata; p++) {
    uint32_t *known = strata + s->clusters[p];
    if (*known && *known != s->strata[p]) {
      usp_caution(
          call,
          "cluster '%.40s' is in several strata; any such counts as a different cluster in each",
          usp_spelling(&r->sheet.table.words,
                       r->design.words[p * r->design.ends[USP_STRATA_PART]]));
      return;
    }
    *known = s->strata[p];
  }
}

USP_COLD void usp_attach_design(usp_call *call, usp_sheet_reader *r) {
  const usp_design_reader *d = &r->design;
  usp_sampling *s = d->ends[USP_REPLICATE_PART] ? USP_NEW(call, usp_sampling, 1) : NULL;
  if (!s) return;
  *s = r->selection->replication;
  s->clusters = usp_number_design(call, r, 0, d->ends[USP_CLUSTER_PART]);
  s->strata = usp_number_design(call, r, d->ends[USP_CLUSTER_PART], d->ends[USP_STRATA_PART]);
  s->n_replicates = usp_count_replicates(d);
  s->replicates = s->n_replicates ? d->replicates : NULL;
  if (s->clusters && s->strata) usp_warn_of_crossing(call, r, s);
  r->responses.sampling = s;
  r->survey.has_design = true;
}

/* Replicates that are factors, or that go with another weight, would give errors that mean nothing.
 */
USP_COLD usp_status usp_check_replicates(usp_call *call, const usp_sheet_reader *r) {
  const usp_responses *x = &r->responses;
  const size_t n = usp_count_replicates(&r->design);
  double main = 0, all = 0;
  if (!x->sampling || n == 0) return call->status;
  for (size_t p = 0; p < x->n_persons; p++)
    main += x->weights ? x->weights[p] : 1,
        all += usp_sum(x->sampling->replicates + p * n, n) / (double)n;
  if (all < 0.5 * main || all > 2 * main)
    return USP_REFUSE(call,
                      "%s: the replicate weights add up to %.4g on average, and the %s to %.4g; "
                      "each must be a whole weight, on the scale of --sampling-weights",
                      r->survey.path, all, x->weights ? "main weights" : "unweighted persons",
                      main);
  return call->status;
}
