/* A file of responses, wide or long, read into the library's data set. */
#pragma once
#include "choices.h"
#include "key.h"
#include "typing.h"

/* Which of a person's rows, or answers to one item, count; in the order of --repeats. */
typedef enum repeats { NO_REPEATS, FIRST_COUNTS, LAST_COUNTS, ALL_COUNT, ROWS_ARE_PERSONS } repeats;

/* The columns that give the persons' groups and covariates. */
typedef struct traits {
  const char *group; /* or NULL */
  const char *reference;
  list covariates;
  list *levels; /* for each covariate, the values of a text; NULL to go by the file */
  const usp_background *known; /* a model's, which the file must match; or NULL */
  bool drops;                  /* persons who lack any are left out */
} traits;

/* Which columns to read, and how. */
typedef struct selection {
  list items;         /* by name; empty to go by what the columns hold */
  const char *source; /* of those names, for messages */
  bool for_model;     /* keep the names' order and spelling, and let some be absent */
  list optional;      /* names that the file need not have */
  const char *id;
  const char *weights;
  usp_weighting weighting;
  list kept;         /* columns to carry along */
  list long_columns; /* person, item, answer and perhaps order; or empty */
  traits traits;
  repeats repeats;
  unsigned date_orders; /* the bit of the date_order that --dates names, or 0 */
  answer_key key;
  bool unordered;       /* the model needs no order among an item's answers */
  const coding *coding; /* a saved model's, or NULL to go by the answers */
  typing *typing;       /* or NULL */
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
  const char *id_name;
  list kept_names;
  const char **kept;          /* [n_persons][kept_names.n] */
  traits traits;              /* as found, with the file's spelling */
  usp_background *background; /* NULL if there are none */
  size_t *rows; /* [n_persons]: each one's place before any was dropped; or NULL if none was */
  size_t *group_sizes; /* under sampling weights, each group's persons with an answer; else NULL */
  coding coding;
  choices *choices; /* of the first n_keyed items, which are none if there is no key */
  size_t n_keyed;
  unsigned *lines; /* [n_persons]: where each first appears */
  list left_out;   /* columns and lines, each with the reason */
  list also_used;  /* the columns of the group, covariates and weights, likewise */
} survey;

survey read_survey(source t, const dialect *d, const selection *wanted, const usp_options *options);

/* Warns of codes that stand far from an item's others, as codes for "missing" do. */
void warn_of_lone_codes(const survey *v);

static inline bool is_continuous(const usp_codebook *book, size_t item) {
  return book->continuous && book->continuous[item];
}

/* An item's choices, or NULL if it has no key. */
static inline const choices *choices_of(const survey *v, size_t item) {
  return item < v->n_keyed && *v->choices[item].key ? v->choices + item : NULL;
}

/* The groups' names; made up where there are none. */
list group_names(const usp_background *b);

/* The index of the group, which must be there. */
size_t named_group(list names, const char *name);

/* Their line, or in a long file their id. */
const char *place_of_person(const survey *v, size_t person);
