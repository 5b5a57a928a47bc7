/* A sheet on its way to becoming responses. */
#pragma once
#include "columns.h"
#include "survey.h"

typedef struct reader {
  sheet sheet;
  const selection *selection;
  const dialect *dialect;
  answer_key key;
  list listed; /* the selected items, without wildcards */
  survey survey;
  size_t id_column;
  size_t weight_column;
  size_t item_column; /* of a long file, as are the next two */
  size_t answer_column;
  size_t order_column;
  size_t *kept_columns;
  struct trait_reader *traits; /* NULL if no group or covariate is read */
  list candidates;      /* the names that could be items: columns, or a long file's item names */
  const char **reasons; /* for each, why it is not; or NULL */
  size_t *positions;    /* for each, its item; or NONE */
  double *weights;      /* [n_persons], or NULL */
  bool *dropped;        /* [n_persons] */
  bool *continuous;     /* by item; NULL if none is */
  double *values;       /* then by word: its number, or NAN */
  double *origins;      /* and by item, what those count from; or NULL */
  usp_responses responses;
} reader;

/* Reads a wide or long file as far as its responses. */
reader read_responses(source t, const dialect *d, const selection *wanted);

/* Hands the responses to the library, and frees them. */
survey finish_survey(reader *r, const usp_options *options);

/* The column that a flag names, which must be there; NONE if `name` is NULL. */
size_t named_column(const sheet *s, const char *name, const char *flag);
bool is_kept(const reader *r, size_t column);

/* The group and covariates. Their columns are found first; their values once the body is known;
   then each person's, and in a long file each further row's; and last the responses get them. */
void find_trait_columns(reader *r);
const char *trait_in(const reader *r, size_t column); /* "the group", "a covariate" or NULL */
void open_traits(reader *r);
void note_traits(const reader *r, size_t person, size_t row);
void compare_traits(const reader *r, size_t person, size_t row);
void attach_traits(reader *r);

/* Sets the columns of a long file, and says whether it is one. Fails if it only looks like one. */
bool find_long_columns(reader *r);

/* Keeps the first or last of each person's answers to an item. `rows` has each triple's. */
void drop_repeats(reader *r, const uint32_t *rows);

/* Does what --repeats says with a wide file's rows that share an id and a group. */
void settle_repeated_rows(reader *r, bool repeated);

/* For a wide file whose items have been chosen. The id's column may be NONE. */
size_t find_id_column(const reader *r);
bool has_repeated_ids(const reader *r);
void warn_of_counts(const reader *r);

/* Gives marks and text their codes, once the items have been chosen. For a long file, `candidates`
   has by word each item's number among them, from 1. */
void settle_coding(reader *r, const uint32_t *candidates);

void read_wide(reader *r);
void read_long(reader *r);

/* Decides which candidates are items, and sets their positions. */
void choose_items(reader *r);

/* Makes room for the persons, and notes one from the row where they first appear. */
void open_persons(reader *r, size_t n);
void note_person(const reader *r, size_t person, size_t row);

/* Fails if a further row of the person's gives another weight, group or covariate. */
void compare_person(const reader *r, size_t person, size_t row);

/* Gives the responses the persons' weights, groups and covariates. */
void attach_persons(reader *r);

/* Removes those who are marked as dropped. */
void drop_persons(reader *r);

static inline int read_answer(const reader *r, size_t row, size_t column, uint32_t word,
                              size_t item) {
  const bool valued = r->continuous && r->continuous[item];
  const int code = valued
                       ? usp_code_for_value(r->values[word] - (r->origins ? r->origins[item] : 0))
                       : r->sheet.codes[word];
  if (code == USP_MISSING && r->sheet.meanings[word] != MISSING)
    (valued ? refuse_value : refuse_answer)(&r->sheet, row, column);
  return code;
}
