/* A file of responses, wide or long, read into the library's data set. */
#pragma once
#include "library.h"
#include "sheet.h"

/* Which columns to read. */
typedef struct selection {
  list items;         /* by name; empty to go by what the columns hold */
  const char *source; /* of those names, for messages */
  bool for_model;     /* keep the names' order and spelling, and let some be absent */
  list optional;      /* names that the file need not have */
  const char *id;
  const char *weights;
  usp_weighting weighting;
} selection;

typedef struct survey {
  const char *path;
  usp_data *data;
  const usp_codebook *codebook;
  bool is_long;
  size_t n_persons;
  size_t n_answers;
  list items;
  const char **ids; /* [n_persons], or NULL */
  unsigned *lines;  /* [n_persons]: where each first appears */
  list left_out;    /* columns and lines, each with the reason */
} survey;

survey read_survey(source t, const dialect *d, const selection *wanted, const usp_options *options);

/* Warns of codes that stand far from an item's others, as codes for "missing" do. */
void warn_of_lone_codes(const survey *v);

/* Their line, or in a long file their id. */
const char *place_of_person(const survey *v, size_t person);
