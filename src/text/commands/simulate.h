/* usp simulate: responses from a model, or plausible values for the persons in a file. */
#pragma once
#include "score.h"

USP_COLD usp_list usp_latent_names(usp_call *call, const usp_shape *shape) {
  return shape->n_classes ? usp_split(call, "class", ',') : usp_dimension_names(call, shape);
}

USP_LOCAL void usp_put_names(usp_sink *out, const char *first, usp_list names) {
  for (size_t i = 0; i < names.n; i++) {
    usp_put(out, i ? "," : first);
    usp_put_csv_cell(out, names.at[i]);
  }
}

USP_LOCAL void usp_put_latent(usp_sink *out, bool json, const double *latent, size_t n) {
  if (json) usp_json_array(out, "latent", latent, n);
  for (size_t k = 0; k < n && !json; k++) {
    usp_put_byte(out, ',');
    usp_put_real(out, latent[k]);
  }
}

/* A code keeps seven digits, so an answer that lies far from 0 for its spread is drawn again. */
USP_LOCAL void usp_put_value(usp_sink *out, const usp_model *model, size_t item,
                             const double *latent, int code, usp_rng *rng) {
  double moments[USP_MAX_CATEGORIES] = {0};
  usp_probabilities(model, item, latent, moments, NULL);
  if (fabs(moments[0]) > 100 * moments[1])
    usp_print(out, "%.15g", moments[0] + moments[1] * usp_normal(rng));
  else usp_print(out, "%.7g", usp_value_of_code(code));
}

USP_COLD void usp_put_codes(usp_call *call, usp_sink *out, bool json, const usp_coding *c,
                            const int *codes, const usp_model *model, const double *latent,
                            usp_rng *rng) {
  const usp_codebook *book = usp_shape_of(model)->codebook;
  for (size_t j = 0; j < book->n_items; j++) {
    if (j) usp_put_byte(out, ',');
    if (codes[j] == USP_MISSING) usp_put(out, json ? "null" : "NA");
    else if (usp_holds_values(book, j)) usp_put_value(out, model, j, latent, codes[j], rng);
    else if (c->texts.n && codes[j] >= USP_FIRST_TEXT_CODE)
      (json ? usp_put_json_string : usp_put_csv_cell)(out, usp_answer_text(call, c, codes[j]));
    else if (c->marks) usp_put_real(out, usp_answer_value(c, codes[j]));
    else if (codes[j] >= 0 && codes[j] <= 9) usp_put_byte(out, '0' + codes[j]);
    else usp_print(out, "%d", codes[j]);
  }
}

USP_LOCAL size_t usp_draw_group(const usp_background *b, usp_rng *rng) {
  double left = usp_uniform(rng);
  size_t g = 0;
  while (g + 1 < b->n_groups && (left -= b->shares[g]) > 0) g++;
  return g;
}

/* The column of the groups that are drawn, or NULL if everyone is in one. */
USP_COLD const char *usp_group_column(usp_call *call, const usp_shape *shape, const usp_args *a) {
  const usp_background *b = shape->background;
  const char *noted = a->values[USP_FLAG_GROUP] ? a->values[USP_FLAG_GROUP]
                                                : usp_traits_in_model(call, shape).group;
  if (call->status) return "";
  if (b && b->n_covariates)
    usp_caution(
        call,
        "the covariates are held at their usual values, so the persons vary less than real ones");
  if (!b || b->n_groups == 1 || a->values[USP_FLAG_REFERENCE]) return NULL;
  return noted ? noted : "group";
}

USP_COLD usp_status usp_simulate_responses(usp_call *call, const usp_model *whole,
                                           const usp_args *a, const usp_options *options) {
  const usp_model *model = usp_model_for_group(call, whole, a);
  USP_TRY(call->status);
  const char *column = usp_group_column(call, usp_shape_of(whole), a);
  USP_TRY(call->status);
  const usp_list groups =
      column ? usp_group_names(call, usp_shape_of(whole)->background) : USP_EMPTY(usp_list);
  void *room = USP_NEW(call, char, usp_given_size(whole));
  USP_TRY(call->status);
  const usp_shape *shape = usp_shape_of(whole);
  const bool json = a->values[USP_FLAG_JSON];
  const usp_list items = usp_item_names(call, shape), latents = usp_latent_names(call, shape);
  const size_t n_persons = usp_flag_count(call, a, USP_FLAG_PERSONS, 1, USP_MAX_PERSONS, 1000),
               n_shown = a->values[USP_FLAG_LATENT] ? latents.n : 0;
  void *work = USP_NEW(call, char, usp_work_size(model));
  double *latent = USP_NEW(call, double, latents.n);
  int *codes = USP_NEW(call, int, items.n);
  USP_TRY(call->status);
  const usp_coding *coded = usp_coding_in_note(call, shape->note);
  USP_TRY(call->status);
  usp_rng rng = usp_seed(options->seed);
  usp_error error;
  if (json) {
    usp_print(call->out, "{\"seed\": %llu", (unsigned long long)options->seed);
    usp_json_strings(call->out, "items", items);
    usp_put(call->out, ", \"persons\": [");
  } else {
    usp_put_names(call->out, "", items);
    usp_put_names(call->out, ",", USP_VALUE(usp_list){&column, column != NULL});
    usp_put_names(call->out, ",", USP_VALUE(usp_list){latents.at, n_shown});
    usp_put_byte(call->out, '\n');
  }
  for (size_t i = 0; i < n_persons && !call->status; i++) {
    const size_t g = column ? usp_draw_group(shape->background, &rng) : 0;
    if ((column && usp_model_given(whole, g, NULL, room, &model, &error)) ||
        usp_draw(model, USP_VALUE(usp_answers){0, NULL, NULL}, work, &rng, latent, &error) ||
        usp_simulate(model, latent, &rng, codes, &error))
      return USP_REFUSE(call, "%s", error.message);
    if (json) usp_put(call->out, i ? ",\n {\"responses\": [" : "\n {\"responses\": [");
    usp_put_codes(call, call->out, json, coded, codes, model, latent, &rng);
    if (json) usp_put_byte(call->out, ']');
    if (column && json) usp_json_string(call->out, "group", usp_at(groups, g));
    if (column && !json) usp_put_names(call->out, ",", USP_VALUE(usp_list){groups.at + g, 1});
    if (n_shown) usp_put_latent(call->out, json, latent, n_shown);
    usp_put_byte(call->out, json ? '}' : '\n');
  }
  if (json) usp_end_persons(call, call->out, shape);
  return call->status;
}

/* The columns are PV1, PV2, ...; with several dimensions each has its name after that. */
USP_COLD void usp_write_wide_draws(usp_call *call, const usp_survey *v, const usp_scores *scores,
                                   usp_list latents) {
  usp_put_person_header(call, call->out, v);
  for (size_t i = 0; i < scores->n_draws * latents.n; i++) {
    usp_put_byte(call->out, ',');
    usp_put_csv_cell(call->out,
                     usp_compose(call, "PV%zu%s%s", i / latents.n + 1, latents.n > 1 ? "_" : "",
                                 latents.n > 1 ? latents.at[i % latents.n] : ""));
  }
  usp_put_byte(call->out, '\n');
  for (size_t p = 0; p < v->n_persons; p++) {
    usp_put_person(call->out, false, v, p, p == 0);
    usp_put_latent(call->out, false, scores->draws + p * scores->n_draws * latents.n,
                   scores->n_draws * latents.n);
    usp_put_byte(call->out, '\n');
  }
}

/* A row for each person and draw. */
USP_COLD void usp_write_long_draws(usp_call *call, const usp_survey *v, const usp_scores *scores,
                                   usp_list latents, bool json) {
  if (!json) usp_put_person_header(call, call->out, v);
  usp_put(call->out, json ? "{\"persons\": [" : ",draw");
  if (!json) usp_put_names(call->out, ",", latents);
  if (!json) usp_put_byte(call->out, '\n');
  for (size_t i = 0; i < v->n_persons * scores->n_draws; i++) {
    usp_put_person(call->out, json, v, i / scores->n_draws, i == 0);
    usp_print(call->out, json ? ", \"draw\": %zu" : ",%zu", i % scores->n_draws + 1);
    usp_put_latent(call->out, json, scores->draws + i * latents.n, latents.n);
    usp_put_byte(call->out, json ? '}' : '\n');
  }
}

USP_COLD usp_status usp_draw_plausible_values(usp_call *call, usp_model *loaded, const usp_args *a,
                                              const usp_options *options) {
  usp_model *model = loaded;
  const usp_shape *shape = usp_shape_of(model);
  const bool json = a->values[USP_FLAG_JSON];
  const usp_list latents = usp_latent_names(call, shape);
  usp_scores scores = usp_scores_defaults();
  usp_error error;
  scores.nearest = true;
  scores.n_draws = usp_flag_count(call, a, USP_FLAG_DRAWS, 1, 100000, 5);
  const usp_survey v = usp_read_for_model(call, &model, a, options);
  USP_TRY(call->status);
  scores.draws = USP_NEW(call, double, usp_times(v.n_persons, scores.n_draws * latents.n));
  USP_TRY(call->status);
  if (usp_score_all(model, v.data, options, &scores, &error))
    return usp_refuse_person(call, &v, &error);
  if (a->values[USP_FLAG_WIDE]) usp_write_wide_draws(call, &v, &scores, latents);
  else usp_write_long_draws(call, &v, &scores, latents, json);
  if (json) usp_end_persons(call, call->out, shape);
  usp_data_destroy(v.data);
  usp_release_recoded(model, loaded);
  return call->status;
}

USP_COLD usp_status usp_run_simulate(usp_call *call, const usp_args *a) {
  const bool with_data = a->files.n == 2;
  if (with_data && (a->values[USP_FLAG_PERSONS] || a->values[USP_FLAG_LATENT]))
    return USP_MISUSE(call, "--persons and --latent are for simulating without DATA");
  if (!with_data && (a->values[USP_FLAG_DRAWS] || a->values[USP_FLAG_WIDE]))
    return USP_MISUSE(call, "--draws needs DATA, and so does --wide");
  const usp_options options = usp_options_of(call, a);
  usp_model *model = usp_load_model(call, a->files.at[0]);
  USP_TRY(call->status);
  usp_model *coded =
      with_data ? model : usp_on_codes_of(call, model, NULL, a->values[USP_FLAG_FIRST_CODE]);
  USP_TRY(call->status);
  if (with_data) USP_TRY(usp_draw_plausible_values(call, model, a, &options));
  else USP_TRY(usp_simulate_responses(call, coded, a, &options));
  usp_release_recoded(coded, model);
  usp_model_destroy(model);
  return call->status;
}
