/* The commands. */
#pragma once
#include "args.h"
#include <stdio.h>

exit_status run_fit(const args *a);
exit_status run_score(const args *a);
exit_status run_simulate(const args *a);
exit_status run_adapt(const args *a);
exit_status run_link(const args *a);
exit_status run_compare(const args *a);

/* A saved model, or a CSV of published parameters. */
usp_model *load_model(const char *path);

/* Writes a model with a note, or with its own. */
void write_model(const char *path, const usp_model *model, const char *note);

/* The model for the group that --reference names, if any. */
const usp_model *model_for_group(const usp_model *model, const args *a);

typedef struct persons {
  const usp_shape *shape;
  const survey *survey;
  usp_scores scores;
  usp_weighted weighted; /* for a factor model */
} persons;

persons score_persons(const usp_model *model, const survey *v, const usp_options *options);

/* A row for each person, as CSV or JSON. */
void write_scores(FILE *out, bool json, const persons *p);

/* The start of a CSV header and of person i's row, and the end of a JSON list of persons. */
void put_person_header(FILE *out, const survey *v);
void put_person(FILE *out, bool json, const survey *v, size_t i, bool first);
void end_persons(FILE *out, const usp_shape *shape);

/* Reads DATA for a model: its items by name, in the dialect that the model was saved with.
   Published parameters may be rebuilt on the file's codes; see release_recoded. */
survey read_for_model(usp_model **model, const args *a, const usp_options *options);

/* Fails with the place in the file of the answer that the library refused. */
NORETURN void refuse_person(const survey *v, const usp_error *error);

/* The names of a model's items or dimensions; made up for a model that has none. */
list item_names(const usp_shape *shape);
list dimension_names(const usp_shape *shape);
list covariate_names(const usp_background *b);
