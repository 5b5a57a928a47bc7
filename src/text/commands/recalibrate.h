/* usp recalibrate. The saved bank remembers how much of the log it has taken in, so that the same
   growing file can be given every night. */
#pragma once
#include "../display/published_writer.h"
#include "../inputs/knowledge.h"
#include "compare.h"

typedef struct usp_bank_update {
  usp_model *old;
  usp_model *updated;
  usp_log log;
  usp_recalibration r;
  size_t *n_new;   /* [n_items]: answers */
  uint64_t digest; /* of the whole log */
  bool has_times;
} usp_bank_update;

typedef struct usp_timed_answer {
  double time;
  size_t at;
} usp_timed_answer;

USP_LOCAL int usp_by_time(const void *a, const void *b) {
  const usp_timed_answer *x = (const usp_timed_answer *)a, *y = (const usp_timed_answer *)b;
  return x->time != y->time ? (x->time > y->time) - (x->time < y->time)
                            : (x->at > y->at) - (x->at < y->at);
}

/* By the column of times, if there is one; else as the lines come. */
USP_COLD usp_timed_answer *usp_order_answers(usp_call *call, const usp_sheet_reader *r,
                                             bool *has_times) {
  const size_t n = usp_count_entries(&r->responses);
  const usp_timeline t =
      usp_read_timeline(call, &r->sheet, r->order_column, r->selection->date_orders);
  usp_timed_answer *all = USP_NEW(call, usp_timed_answer, n);
  if (call->status) return NULL;
  *has_times = t.column != USP_NONE;
  for (size_t i = 0; i < n; i++) {
    all[i].at = i;
    if (!*has_times) continue;
    const double *readings = t.moments[usp_cell(&r->sheet, r->sources[i], t.column)].seconds;
    all[i].time = usp_nan();
    for (size_t order = 0; order < USP_N_DATE_ORDERS; order++) {
      if (!(t.orders >> order & 1) || usp_is_nan(readings[order])) continue;
      if (!usp_is_nan(all[i].time) && all[i].time != readings[order])
        return USP_REFUSE(call, "%s could be either of two dates; give --dates",
                          usp_cell_place(call, &r->sheet, r->sources[i], t.column)),
               (usp_timed_answer *)NULL;
      all[i].time = readings[order];
    }
    if (usp_is_nan(all[i].time))
      return USP_REFUSE(call, "%s is not a time",
                        usp_cell_place(call, &r->sheet, r->sources[i], t.column)),
             (usp_timed_answer *)NULL;
  }
  if (*has_times) usp_sort(all, n, sizeof *all, usp_by_time);
  return all;
}

USP_LOCAL uint64_t usp_digest_with(uint64_t digest, const char *text) {
  for (; *text; text++) digest = usp_scramble(digest + (unsigned char)*text);
  return usp_scramble(digest + 1);
}

/* Makes the log, and finds whether it starts with the one that the bank last took in. */
USP_COLD usp_status usp_take_log(usp_call *call, usp_bank_update *u, const usp_sheet_reader *r,
                                 const char *note) {
  const usp_responses *x = &r->responses;
  const size_t n = usp_count_entries(x);
  const usp_list taken = usp_split(call, usp_at(usp_values_in(call, note, "taken="), 0), ' ');
  const usp_timed_answer *order = usp_order_answers(call, r, &u->has_times);
  uint32_t *persons = USP_NEW(call, uint32_t, n), *items = USP_NEW(call, uint32_t, n);
  int *codes = USP_NEW(call, int, n);
  double *times = USP_NEW(call, double, n), n_taken = 0;
  u->n_new = USP_NEW(call, size_t, x->n_items);
  USP_TRY(call->status);
  if (taken.n != 2 || !usp_parse_number(taken.at[0], &n_taken)) n_taken = 0;
  for (size_t i = 0; i < n; i++) {
    persons[i] = x->persons[order[i].at];
    items[i] = x->items[order[i].at];
    codes[i] = x->codes[order[i].at];
    times[i] = order[i].time;
    u->digest =
        usp_digest_with(usp_digest_with(u->digest + (uint32_t)codes[i], r->survey.ids[persons[i]]),
                        r->survey.items.at[items[i]]);
    if ((double)(i + 1) == n_taken &&
        strcmp(taken.at[1], usp_compose(call, "%llx", (unsigned long long)u->digest)) == 0)
      u->r.n_taken = i + 1;
  }
  for (size_t i = u->r.n_taken; i < n; i++) u->n_new[items[i]] += codes[i] != USP_MISSING;
  if (u->r.n_taken == n)
    return USP_REFUSE(call, "%s has no answer that the bank has not taken in", r->survey.path);
  if (n_taken > 0 && u->r.n_taken == 0)
    usp_caution(
        call,
        "%s does not start with the log that the bank last took in, so all of it counts as new",
        r->survey.path);
  u->log = usp_log_defaults(persons, items, codes, n, x->n_persons);
  u->log.times = u->has_times ? times : NULL;
  return call->status;
}

USP_COLD usp_status usp_read_log_for_bank(usp_call *call, const usp_args *a, usp_bank_update *u) {
  const usp_shape *shape = usp_shape_of(u->old);
  if (!usp_ifa_parameters_of(u->old) || shape->background)
    return USP_REFUSE(call,
                      "%s is not a factor model, or has groups, covariates or a free population",
                      a->files.at[0]);
  const usp_args with_note = usp_args_with_note(call, a, shape->note);
  const usp_dialect d = usp_dialect_of(call, &with_note);
  usp_selection wanted = usp_selection_for_model(call, &with_note, shape);
  wanted.wants_rows = true;
  wanted.repeats = USP_ALL_COUNT;
  wanted.typing = USP_NEW(call, usp_typing, 1);
  USP_TRY(call->status);
  USP_TRY(usp_know_types(call, wanted.typing, u->old, wanted.items));
  usp_sheet_reader r = usp_take_responses(call, usp_read_input(call, a->files.at[1]), &d, &wanted);
  USP_TRY(call->status);
  if (!r.survey.is_long)
    return USP_REFUSE(
        call,
        "%s needs a row for each answer; name its columns with --long PERSON,ITEM,ANSWER,TIME",
        r.survey.path);
  u->old = usp_on_codes_of(call, u->old, &r, a->values[USP_FLAG_FIRST_CODE]);
  USP_TRY(call->status);
  return usp_take_log(call, u, &r, shape->note);
}

USP_COLD usp_status usp_find_precision(usp_call *call, const usp_args *a, usp_bank_update *u,
                                       const char *note) {
  usp_error error;
  u->r.precision = USP_NEW(call, double, usp_precision_length(u->old));
  u->r.drifted = USP_NEW(call, double, u->old->codebook.n_items);
  const double n_answers = usp_flag_number(call, a, USP_FLAG_KNOWN_FROM, 1, 1e9, 0);
  USP_TRY(call->status);
  if (n_answers > 0 && usp_precision_start(u->old, NULL, n_answers, u->r.precision, &error))
    return USP_REFUSE(call, "%s", error.message);
  if (n_answers == 0 && !usp_precision_in_note(call, u->old, note, u->r.precision))
    return USP_MISUSE(call,
                      "%s has no standard errors; say with --known-from about how many answers "
                      "each item rests on",
                      a->files.at[0]);
  return call->status;
}

/* The change in the size of item j's loadings, and the mean change in its intercepts. */
USP_COLD void usp_change_of_item(const usp_bank_update *u, size_t j, double *change) {
  const usp_ifa_numbers *from = &usp_as_ifa(u->old)->numbers,
                        *to = &usp_as_ifa(u->updated)->numbers;
  const usp_item *item = usp_as_ifa(u->old)->bank.items + j;
  change[0] = change[1] = 0;
  for (size_t i = 0; i < item->n_loadings; i++)
    change[0] += fabs(*usp_number_of(to, USP_ROLE_LOADING, j, item->factors[i])) -
                 fabs(*usp_number_of(from, USP_ROLE_LOADING, j, item->factors[i]));
  for (size_t c = 0; c + 1 < item->n_categories; c++)
    change[1] += (*usp_number_of(to, USP_ROLE_INTERCEPT, j, c) -
                  *usp_number_of(from, USP_ROLE_INTERCEPT, j, c)) /
                 (double)(item->n_categories - 1);
}

USP_COLD void usp_print_update_json(usp_call *call, const usp_bank_update *u, usp_list items) {
  usp_sink *out = call->out;
  usp_print(out, "{\"converged\": %s, \"persons\": %zu, \"answers\": %zu, \"taken_before\": %zu",
            u->r.converged ? "true" : "false", u->log.n_persons, u->log.n_answers, u->r.n_taken);
  usp_json_number(out, "drift", u->r.drift);
  usp_json_number(out, "growth", u->r.growth);
  usp_put(out, ", \"items\": [");
  for (size_t j = 0; j < items.n; j++) {
    double change[2];
    usp_change_of_item(u, j, change);
    usp_print(out, "%s\n {\"answers\": %zu, \"drifted\": %s", j ? "," : "", u->n_new[j],
              u->r.drifted[j] > 0.5 ? "true" : "false");
    usp_json_string(out, "name", items.at[j]);
    usp_json_number(out, "drift_probability", u->r.drifted[j]);
    usp_json_number(out, "slope_change", change[0]);
    usp_json_number(out, "intercept_change", change[1]);
    usp_put_byte(out, '}');
  }
  usp_put(out, "\n]");
  usp_json_strings(out, "warnings", call->warnings);
  usp_put(out, "}\n");
}

USP_COLD void usp_print_update(usp_call *call, const usp_bank_update *u, usp_list items) {
  usp_listing g = {
      "Items that have drifted", 5,
      usp_split(call, "item,new answers,probability,slope change,intercept change", ',')};
  size_t n_played = 0;
  for (size_t j = 0; j < items.n; j++) {
    double change[2];
    n_played += u->n_new[j] > 0;
    if (u->r.drifted[j] <= 0.5) continue;
    usp_change_of_item(u, j, change);
    usp_add_cell(call, &g, items.at[j]);
    usp_add_cell(call, &g, usp_compose(call, "%zu", u->n_new[j]));
    usp_add_cell(call, &g, usp_estimate_text(call, u->r.drifted[j], 0));
    for (size_t i = 0; i < 2; i++) usp_add_cell(call, &g, usp_compose(call, "%+.2f", change[i]));
  }
  usp_print(call->out,
            "%zu new answers, after %zu that the bank had taken in; %zu persons\n%zu of %zu items "
            "were updated, on the bank's scale\n",
            u->log.n_answers - u->r.n_taken, u->r.n_taken, u->log.n_persons, n_played, items.n);
  if (u->r.drift > 0 || u->r.growth != 0)
    usp_print(call->out, "The persons drift by %.3g and grow by %.3g in %s\n", u->r.drift,
              u->r.growth, u->has_times ? "a unit of time; for dates, a second" : "each answer");
  if (g.cells.n > g.n_columns) usp_print_grid(call, call->out, &g);
  else usp_put(call->out, "No item has drifted\n");
}

USP_COLD usp_status usp_run_recalibrate(usp_call *call, const usp_args *a) {
  usp_bank_update u = USP_EMPTY(usp_bank_update);
  usp_model *loaded = u.old = usp_load_model(call, a->files.at[0]);
  usp_error error;
  USP_TRY(call->status);
  const usp_reporting_scale scale = usp_scale_asked(call, a, loaded);
  const char *note = usp_shape_of(loaded)->note;
  usp_recalibration_init(&u.r, sizeof u.r);
  USP_TRY(usp_read_log_for_bank(call, a, &u));
  USP_TRY(usp_find_precision(call, a, &u, note));
  if (usp_recalibrate(u.old, &u.log, &u.r, &call->memory, &u.updated, &error))
    return USP_REFUSE(call, "%s", error.message);
  USP_TRY(usp_note_outcome(call, u.r.converged ? USP_CONVERGED : USP_HIT_LIMIT));
  if (!u.r.converged)
    usp_caution(call,
                "the update did not settle; the log may not suit this bank, so keep the old one");
  if (u.r.lacks_history)
    usp_caution(call, "answers before this log seem to have chosen its items, which can harm the "
                      "slopes; give the whole log");
  (a->values[USP_FLAG_JSON] ? usp_print_update_json : usp_print_update)(
      call, &u, usp_item_names(call, usp_shape_of(u.old)));
  USP_TRY(usp_end_output(call, call->out));
  if (a->values[USP_FLAG_SAVE])
    USP_TRY(
        usp_output_scaled(call, a->values[USP_FLAG_SAVE], u.updated,
                          usp_compose(call, "%s%staken=%zu %llx\n",
                                      usp_note_without(call, note, "fit=," USP_KNOWLEDGE_LINES),
                                      usp_note_of_knowledge(call, u.updated, NULL, u.r.precision),
                                      u.log.n_answers, (unsigned long long)u.digest),
                          scale));
  if (a->values[USP_FLAG_PARAMETERS])
    USP_TRY(usp_write_published(call, a->values[USP_FLAG_PARAMETERS], u.updated));
  usp_model_destroy(u.updated);
  usp_release_recoded(u.old, loaded);
  usp_model_destroy(loaded);
  return call->status;
}
