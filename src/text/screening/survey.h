/* A file of responses, wide or long, read into the library's data set. */
#pragma once
#include "choices.h"
#include "key.h"
#include "typing.h"

/* The columns that give the persons' groups and covariates. */
typedef struct usp_traits {
  const char *group; /* or NULL */
  const char *reference;
  usp_list covariates;
  usp_list categorical; /* those of them whose numbers are levels */
  usp_list *levels;     /* for each covariate, the values of a text; NULL to go by the file */
  const usp_background *known; /* a model's, which the file must match; or NULL */
  bool drops;                  /* persons who lack any are left out */
} usp_traits;

typedef struct usp_survey {
  const char *path;
  usp_data *data;
  const usp_codebook *codebook;
  bool is_long;
  bool has_design;
  size_t n_persons;
  size_t n_answers;
  usp_list items;
  const char **ids; /* [n_persons], or NULL */
  const char *id_name;
  usp_list kept_names;
  const char **kept;          /* [n_persons][kept_names.n] */
  usp_traits traits;          /* as found, with the file's spelling */
  usp_background *background; /* NULL if there are none */
  size_t *rows; /* [n_persons]: each one's place before any was dropped; or NULL if none was */
  size_t *group_sizes; /* under sampling weights, each group's persons with an answer; else NULL */
  usp_coding coding;
  usp_list labels;           /* of the codes from 1, if the user gave them */
  usp_item_options *choices; /* of the first n_keyed items, which are none if there is no key */
  size_t n_keyed;
  unsigned *lines;       /* [n_persons]: where each first appears */
  usp_list left_out;     /* columns and lines, each with the reason */
  usp_list design_names; /* the columns of the sampling design and the weights */
  usp_list also_used;    /* the columns of the group, covariates and weights, likewise */
} usp_survey;

/* Their line, or in a long file their id. */
USP_COLD const char *usp_place_of_person(usp_call *call, const usp_survey *v, size_t person) {
  return v->is_long && v->ids ? usp_compose(call, "id '%.60s'", v->ids[person])
                              : usp_compose(call, "line %u", v->lines[person]);
}

/* Fails with the place in the file of the answer that the library refused. */
USP_COLD usp_status usp_refuse_person(usp_call *call, const usp_survey *v, const usp_error *error) {
  if (error->person >= v->n_persons) return USP_REFUSE(call, "%s", error->message);
  return USP_REFUSE(call, "%s, %s: in the model, %s; if it means no answer, add --missing", v->path,
                    usp_place_of_person(call, v, error->person), error->message);
}

/* Which of a person's rows, or answers to one item, count; in the order of --repeats. */
typedef enum usp_repeats {
  USP_NO_REPEATS,
  USP_FIRST_COUNTS,
  USP_LAST_COUNTS,
  USP_ALL_COUNT,
  USP_ROWS_ARE_PERSONS
} usp_repeats;

/* In the order of their flags. */
typedef enum usp_design_part {
  USP_CLUSTER_PART,
  USP_STRATA_PART,
  USP_REPLICATE_PART,
  USP_DESIGN_PARTS
} usp_design_part;

/* Which columns to read, and how. */
typedef struct usp_selection {
  usp_list items;     /* by name; empty to go by what the columns hold */
  const char *source; /* of those names, for messages */
  bool for_model;     /* keep the names' order and spelling, and let some be absent */
  usp_list optional;  /* names that the file need not have */
  const char *id;
  const char *weights;
  usp_weighting weighting;
  usp_list design[USP_DESIGN_PARTS];
  usp_sampling replication; /* all but its arrays */
  usp_list kept_if_there;
  usp_list kept;         /* columns to carry along */
  usp_list long_columns; /* person, item, answer and perhaps order; or empty */
  usp_traits traits;
  usp_repeats repeats;
  unsigned date_orders; /* the bit of the date_order that --dates names, or 0 */
  usp_answer_key key;
  bool wants_rows;          /* of a long file's answers */
  bool unordered;           /* the model needs no order among an item's answers */
  const usp_coding *coding; /* a saved model's, or NULL to go by the answers */
  usp_typing *typing;       /* or NULL */
} usp_selection;

USP_LOCAL bool usp_holds_values(const usp_codebook *book, size_t item) {
  return book->continuous && book->continuous[item];
}

/* An item's category as the file has it. */
USP_COLD const char *usp_category_text(usp_call *call, const usp_survey *v, size_t item,
                                       size_t category) {
  const int code = v->codebook->codes[item * v->codebook->max_categories + category];
  const bool is_label = usp_is_plain(&v->coding) && code > 0 && (size_t)code <= v->labels.n &&
                        v->codebook->codes[item * v->codebook->max_categories] > 0;
  return is_label ? v->labels.at[code - 1] : usp_answer_text(call, &v->coding, code);
}

/* An item's choices, or NULL if it has no key. */
USP_LOCAL const usp_item_options *usp_choices_of(const usp_survey *v, size_t item) {
  return item < v->n_keyed && *v->choices[item].key ? v->choices + item : NULL;
}
