/* A sheet on its way to becoming responses. */
#pragma once
#include "survey.h"

typedef struct usp_trait_column {
  size_t column;
  bool is_categorical; /* even if it holds numbers */
  usp_list levels;     /* none for a number */
  size_t first;        /* of its covariates */
  uint32_t *places;    /* by word: among the levels, from 1 */
} usp_trait_column;

typedef struct usp_trait_reader {
  usp_trait_column *at; /* the group's first, if there is one */
  size_t n;
  bool has_group;
  size_t width;       /* a person's covariates */
  uint32_t *rows;     /* [n_persons]: where each first appears */
  uint32_t *groups;   /* [n_persons] */
  double *covariates; /* [n_persons][width] */
  bool *lacking;      /* [n_persons] */
} usp_trait_reader;

typedef struct usp_design_reader {
  size_t *columns; /* part after part */
  size_t ends[USP_DESIGN_PARTS];
  uint32_t *words;    /* [n_persons][the columns of the clusters and strata] */
  double *replicates; /* [n_persons][the rest] */
} usp_design_reader;

typedef struct usp_sheet_reader {
  usp_worksheet sheet;
  const usp_selection *selection;
  const usp_dialect *dialect;
  usp_answer_key key;
  usp_list listed; /* the selected items, without wildcards */
  usp_survey survey;
  size_t id_column;
  size_t weight_column;
  size_t item_column; /* of a long file, as are the next two */
  size_t answer_column;
  size_t order_column;
  size_t *kept_columns;
  usp_design_reader design;
  usp_trait_reader *traits; /* NULL if no group or covariate is read */
  usp_list candidates;  /* the names that could be items: columns, or a long file's item names */
  const char **reasons; /* for each, why it is not; or NULL */
  size_t *positions;    /* for each, its item; or USP_NONE */
  double *weights;      /* [n_persons], or NULL */
  bool *dropped;        /* [n_persons] */
  bool *continuous;     /* by item; NULL if none is */
  double *values;       /* then by word: its number, or NaN */
  double *origins;      /* and by item, what those count from; or NULL */
  uint32_t *sources;    /* each triple's row, if the selection wants them */
  usp_responses responses;
} usp_sheet_reader;

USP_LOCAL int usp_read_answer(usp_call *call, const usp_sheet_reader *r, size_t row, size_t column,
                              uint32_t word, size_t item) {
  const bool valued = r->continuous && r->continuous[item];
  const int code = valued
                       ? usp_code_for_value(r->values[word] - (r->origins ? r->origins[item] : 0))
                       : r->sheet.codes[word];
  if (code != USP_MISSING || r->sheet.meanings[word] == USP_CELL_MISSING) return code;
  if (valued) return usp_refuse_value(call, &r->sheet, row, column), 0;
  return usp_refuse_answer(call, &r->sheet, row, column), 0;
}

/* The column that a flag names, which must be there; USP_NONE if `name` is NULL. */
USP_COLD size_t usp_named_column(usp_call *call, const usp_worksheet *s, const char *name,
                                 const char *flag) {
  const size_t column = name ? usp_find_column(s, name) : USP_NONE;
  if (name && column == USP_NONE)
    return USP_REFUSE(call, "%s has no column '%s', which %s names; its columns are %s",
                      s->table.path, name, flag,
                      usp_join(call, USP_VALUE(usp_list){s->names, s->n_columns}, 8)),
           0;
  return column;
}

/* "the group", "a covariate" or NULL. */
USP_LOCAL const char *usp_trait_in(const usp_sheet_reader *r, size_t column) {
  for (size_t i = 0; r->traits && i < r->traits->n; i++)
    if (r->traits->at[i].column == column)
      return r->traits->has_group && i == 0 ? "the group" : "a covariate";
  return NULL;
}

/* The column's part in the sampling design, or NULL. */
USP_LOCAL const char *usp_design_in(const usp_sheet_reader *r, size_t column) {
  const usp_design_reader *d = &r->design;
  for (size_t i = 0; i < d->ends[USP_REPLICATE_PART]; i++)
    if (d->columns[i] == column)
      return i < d->ends[USP_CLUSTER_PART]  ? "the cluster"
             : i < d->ends[USP_STRATA_PART] ? "the stratum"
                                            : "a replicate";
  return NULL;
}

/* Whether more than an id is read of each person. */
USP_LOCAL bool usp_describes_persons(const usp_sheet_reader *r) {
  return r->weights || r->traits || r->design.ends[USP_REPLICATE_PART];
}

USP_LOCAL bool usp_is_kept(const usp_sheet_reader *r, size_t column) {
  for (size_t i = 0; i < r->survey.kept_names.n; i++)
    if (r->kept_columns[i] == column) return true;
  return usp_trait_in(r, column) || usp_design_in(r, column);
}
