/* usp simulate: responses from a model, or plausible values for the persons in a file. */
#include "../display/json.h"
#include "../inputs/note.h"
#include "../inputs/published.h"
#include "commands.h"
#include <math.h>

static list latent_names(const usp_shape *shape) {
  return shape->n_classes ? split("class", ',') : dimension_names(shape);
}

static void put_names(FILE *out, const char *first, list names) {
  for (size_t i = 0; i < names.n; i++) {
    fputs(i ? "," : first, out);
    put_csv_cell(out, names.at[i]);
  }
}

static void put_latent(FILE *out, bool json, const double *latent, size_t n) {
  if (json) json_array(out, "latent", latent, n);
  for (size_t k = 0; k < n && !json; k++) {
    putc(',', out);
    put_number(out, latent[k]);
  }
}

/* A code keeps seven digits, so an answer that lies far from 0 for its spread is drawn again. */
static void put_value(FILE *out, const usp_model *model, size_t item, const double *latent,
                      int code, usp_rng *rng) {
  double moments[USP_MAX_CATEGORIES] = {0};
  usp_probabilities(model, item, latent, moments, NULL);
  if (fabs(moments[0]) > 100 * moments[1])
    fprintf(out, "%.15g", moments[0] + moments[1] * usp_normal(rng));
  else fprintf(out, "%.7g", usp_value_of_code(code));
}

static void put_codes(FILE *out, bool json, const coding *c, const int *codes,
                      const usp_model *model, const double *latent, usp_rng *rng) {
  const usp_codebook *book = usp_shape_of(model)->codebook;
  for (size_t j = 0; j < book->n_items; j++) {
    if (j) putc(',', out);
    if (codes[j] == USP_MISSING) fputs(json ? "null" : "NA", out);
    else if (is_continuous(book, j)) put_value(out, model, j, latent, codes[j], rng);
    else if (c->texts.n && codes[j] >= FIRST_TEXT_CODE)
      (json ? put_json_string : put_csv_cell)(out, answer_text(c, codes[j]));
    else if (c->marks) put_number(out, answer_value(c, codes[j]));
    else if (codes[j] >= 0 && codes[j] <= 9) putc('0' + codes[j], out);
    else fprintf(out, "%d", codes[j]);
  }
}

static size_t draw_group(const usp_background *b, usp_rng *rng) {
  double left = usp_uniform(rng);
  size_t g = 0;
  while (g + 1 < b->n_groups && (left -= b->shares[g]) > 0) g++;
  return g;
}

/* The column of the groups that are drawn, or NULL if everyone is in one. */
static const char *group_column(const usp_shape *shape, const args *a) {
  const usp_background *b = shape->background;
  const char *noted = a->values[FLAG_GROUP] ? a->values[FLAG_GROUP] : traits_in_model(shape).group;
  if (b && b->n_covariates)
    warn("the covariates are held at their usual values, so the persons vary less than real ones");
  if (!b || b->n_groups == 1 || a->values[FLAG_REFERENCE]) return NULL;
  return noted ? noted : "group";
}

static void simulate_responses(const usp_model *whole, const args *a, const usp_options *options) {
  const usp_model *model = model_for_group(whole, a);
  const char *column = group_column(usp_shape_of(whole), a);
  const list groups = column ? group_names(usp_shape_of(whole)->background) : (list){NULL, 0};
  void *room = allocate(usp_given_size(whole), 1);
  const usp_shape *shape = usp_shape_of(whole);
  const bool json = a->values[FLAG_JSON];
  const list items = item_names(shape), latents = latent_names(shape);
  const size_t n_persons = count_of(a, FLAG_PERSONS, 1, USP_MAX_PERSONS, 1000),
               n_shown = a->values[FLAG_LATENT] ? latents.n : 0;
  void *work = allocate(usp_work_size(model), 1);
  double *latent = allocate(latents.n, sizeof *latent);
  int *codes = allocate(items.n, sizeof *codes);
  const coding *coded = coding_in_note(shape->note);
  usp_rng rng = usp_seed(options->seed);
  usp_error error;
  if (json) {
    fprintf(stdout, "{\"seed\": %llu", (unsigned long long)options->seed);
    json_strings(stdout, "items", items);
    fputs(", \"persons\": [", stdout);
  } else {
    put_names(stdout, "", items);
    put_names(stdout, ",", (list){&column, column != NULL});
    put_names(stdout, ",", (list){latents.at, n_shown});
    putc('\n', stdout);
  }
  for (size_t i = 0; i < n_persons && !ferror(stdout); i++) {
    const size_t g = column ? draw_group(shape->background, &rng) : 0;
    if ((column && usp_model_given(whole, g, NULL, room, &model, &error)) ||
        usp_draw(model, (usp_answers){0, NULL, NULL}, work, &rng, latent, &error) ||
        usp_simulate(model, latent, &rng, codes, &error))
      fail(BAD_INPUT, "%s", error.message);
    if (json) fputs(i ? ",\n {\"responses\": [" : "\n {\"responses\": [", stdout);
    put_codes(stdout, json, coded, codes, model, latent, &rng);
    if (json) putc(']', stdout);
    if (column && json) json_string(stdout, "group", groups.at[g]);
    if (column && !json) put_names(stdout, ",", (list){groups.at + g, 1});
    if (n_shown) put_latent(stdout, json, latent, n_shown);
    putc(json ? '}' : '\n', stdout);
  }
  if (json) end_persons(stdout, shape);
}

/* A row for each person and draw. */
static void draw_plausible_values(usp_model *loaded, const args *a, const usp_options *options) {
  usp_model *model = loaded;
  const usp_shape *shape = usp_shape_of(model);
  const bool json = a->values[FLAG_JSON];
  const list latents = latent_names(shape);
  usp_scores scores = usp_scores_defaults();
  usp_error error;
  scores.nearest = true;
  scores.n_draws = count_of(a, FLAG_DRAWS, 1, 100000, 5);
  const survey v = read_for_model(&model, a, options);
  scores.draws = allocate(v.n_persons, scores.n_draws * latents.n * sizeof(double));
  if (usp_score_all(model, v.data, options, &scores, &error)) refuse_person(&v, &error);
  if (!json) put_person_header(stdout, &v);
  fputs(json ? "{\"persons\": [" : ",draw", stdout);
  if (!json) put_names(stdout, ",", latents);
  if (!json) putc('\n', stdout);
  for (size_t i = 0; i < v.n_persons * scores.n_draws; i++) {
    put_person(stdout, json, &v, i / scores.n_draws, i == 0);
    fprintf(stdout, json ? ", \"draw\": %zu" : ",%zu", i % scores.n_draws + 1);
    put_latent(stdout, json, scores.draws + i * latents.n, latents.n);
    putc(json ? '}' : '\n', stdout);
  }
  if (json) end_persons(stdout, shape);
  usp_data_destroy(v.data);
  release_recoded(model, loaded);
}

exit_status run_simulate(const args *a) {
  const bool with_data = a->files.n == 2;
  if (with_data && (a->values[FLAG_PERSONS] || a->values[FLAG_LATENT]))
    fail(BAD_USAGE, "--persons and --latent are for simulating without DATA");
  if (!with_data && a->values[FLAG_DRAWS]) fail(BAD_USAGE, "--draws needs DATA");
  const usp_options options = options_of(a);
  usp_model *model = load_model(a->files.at[0]);
  usp_model *coded = with_data ? model : on_codes_of(model, NULL, a->values[FLAG_FIRST_CODE]);
  if (with_data) draw_plausible_values(model, a, &options);
  else simulate_responses(coded, a, &options);
  release_recoded(coded, model);
  usp_model_destroy(model);
  return DONE;
}
