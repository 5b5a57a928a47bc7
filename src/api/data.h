/* ==== Response data ========================================================================== */
#pragma once
#include "sampling.h"

/* The code of a missing answer. */
#define USP_MISSING INT_MIN

/* A continuous answer travels as a code too: its bits in single precision, which keeps about seven
   digits; responses.origins can add to those. NaN gives USP_MISSING. An answer must be under 1e15
   in size. */
USP_API int usp_code_for_value(double value);

/* The continuous answer that a code other than USP_MISSING holds. */
USP_API double usp_value_of_code(int code);

/* The most distinct codes in one item. */
#define USP_MAX_CATEGORIES 32

/* The most items in a test. */
#define USP_MAX_ITEMS 1000000

/* The most persons in one process. */
#define USP_MAX_PERSONS 1000000000

/* What a case weight means. */
typedef enum usp_weighting {
  USP_FREQUENCY_WEIGHTS = 0, /* the row stands for that many persons */
  USP_SAMPLING_WEIGHTS = 1   /* scaled to a mean of 1; standard errors are sandwich errors */
} usp_weighting;

/* The most groups of persons. */
#define USP_MAX_GROUPS 1000

/* The most covariates. */
#define USP_MAX_COVARIATES 1000

/* What is known of persons apart from their answers: each is in one group, and has a number for
   each covariate. Start from usp_background_defaults. */
typedef struct usp_background {
  size_t size;                        /* set by usp_background_defaults */
  size_t n_groups;                    /* 1 */
  size_t reference;                   /* 0: the group that sets the scale */
  const char *const *group_names;     /* [n_groups], or NULL */
  size_t n_covariates;                /* 0 */
  const char *const *covariate_names; /* [n_covariates], or NULL */

  /* A model's only. When building one, NULL means equal shares, or zeros. */
  const double *shares;  /* [n_groups]: of the sample */
  const double *centres; /* [n_covariates]: the value at which each has no effect */
  const double *usual;   /* [n_covariates]: stands in for a person's own; the reference's means */
} usp_background;

/* One group, and no covariates. */
USP_API usp_background usp_background_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_background_init(usp_background *s, size_t size);

/* The caller's arrays. Start from usp_dense or usp_sparse. Codes are any integers: an item's
   categories are its distinct codes in increasing order. */
typedef struct usp_responses {
  size_t size; /* set by usp_dense and usp_sparse */
  size_t n_persons;
  size_t n_items;
  const int *codes;
  size_t n_responses;      /* sparse only */
  const uint32_t *persons; /* sparse only */
  const uint32_t *items;   /* sparse only */
  const double *weights;   /* optional, one a person; a row of weight 0 is read as empty */
  usp_weighting weighting;
  const char *const *item_names; /* optional; used in messages and kept in the model */

  /* Optional: categories declared beforehand, for items by position. They stand whether or not
     anybody chose them, and another code is an error. An item that is past the codebook's last, or
     has under 2 categories in it, takes its own from the data. Read only by usp_data_create. */
  const struct usp_codebook *categories;

  /* Sparse only. false: a repeated pair of person and item is an error. true: each such answer
     counts, as independent of the others given the person. */
  bool repeats;

  /* Optional. A fit of such data gives each group a population of its own, which the covariates
     shift; and scores use both. */
  const usp_background *background;
  const uint32_t *groups;   /* [n_persons]; NULL if there is one */
  const double *covariates; /* [n_persons][n_covariates], in any units; all must be finite */

  /* Optional, [n_items]: the items whose codes come from usp_code_for_value. `categories` may flag
     more. */
  const bool *continuous;

  /* Optional, [n_items]: a continuous answer is its item's origin plus the value that its code
     holds. With an origin near their mean, answers far from 0 keep their digits. All ranks give the
     same. */
  const double *origins;

  /* Optional. Frequency weights go only with clusters. */
  const usp_sampling *sampling;
} usp_responses;

/* Responses as a matrix with a row for each person. */
USP_API usp_responses usp_dense(const int *codes, size_t n_persons, size_t n_items);

/* The same, for a struct of `size` bytes; set those fields afterwards. */
USP_API void usp_responses_init(usp_responses *s, size_t size);

/* Responses as (person, item, code) triples in any order. */
USP_API usp_responses usp_sparse(const uint32_t *persons, const uint32_t *items, const int *codes,
                                 size_t n_responses, size_t n_persons, size_t n_items);

/* The items of a data set or model and their codes. Start from usp_codebook_defaults. */
typedef struct usp_codebook {
  size_t size; /* set by usp_codebook_defaults */
  size_t n_items;
  size_t max_categories;      /* at least 2; the stride of every array over categories */
  const size_t *n_categories; /* [n_items]; under 2 for an item left out of the fit. When
                                 building, NULL means max_categories for each. */
  const int *codes;           /* [n_items][max_categories], increasing; NULL means 0, 1, ... */
  const char *const *names;   /* [n_items], or NULL */
  const bool *continuous;     /* [n_items], or NULL for none. A continuous item that is fitted has 2
                                 in n_categories. A factor model takes these from its types. */
} usp_codebook;

/* A codebook of unnamed items that are all coded 0 to n_categories - 1. */
USP_API usp_codebook usp_codebook_defaults(size_t n_items, size_t n_categories);

/* The same, for a struct of `size` bytes; set those fields afterwards. */
USP_API void usp_codebook_init(usp_codebook *s, size_t size);

/* Responses in the library's own compact form. One data set serves any number of fits. */
typedef struct usp_data usp_data;

/* The bytes that usp_data_create will take, or 0 if it would refuse the arguments. */
USP_API size_t usp_data_size(const usp_responses *responses, const usp_options *options);

/* Allocates a data set. The caller's arrays must stay until usp_data_step has read them. */
USP_API usp_status usp_data_create(const usp_responses *responses, const usp_options *options,
                                   usp_data **data, usp_error *error);

/* Reads about `budget` nanoseconds' worth of responses; USP_ALL reads them all. */
USP_API usp_status usp_data_step(usp_data *data, size_t budget, usp_error *error);

/* The data's items and codes, or NULL while there are responses left to read. */
USP_API const usp_codebook *usp_data_codebook(const usp_data *data);

/* Frees a data set, after the fits that use it. Accepts NULL. */
USP_API void usp_data_destroy(usp_data *data);
