/* ==== Keeping a bank and an engine's state (USP_UPKEEP) ========================================

   A bank's precision says how well its items are known. It is usp_precision_length numbers that you
   own: for each item in turn, the lower triangle, by rows, of the inverse of the covariance of its
   loadings that are not 0, its intercepts and any further parameters, such as logit(g); and then
   the odds so far that it has drifted. An item whose numbers are all 0 is taken as barely known.
   Items that are added go at the end. */
#pragma once
#include "belief.h"
#include "ifa.h"

/* How many numbers a factor model's precision has. */
USP_API size_t usp_precision_length(const usp_model *model);

/* From the standard errors of the fit that gave the model, where one of 0 holds the parameter. If
   `se` is NULL, as if `n_answers` persons of the population had answered each item. */
USP_API usp_status usp_precision_start(const usp_model *model, const usp_ifa_parameters *se,
                                       double n_answers, double *precision, usp_error *error);

/* What usp_recalibrate takes and gives beside the log. Start from usp_recalibration_init. */
typedef struct usp_recalibration {
  size_t size;
  double *precision; /* the bank's, which becomes the new bank's */

  /* If earlier answers chose the log's items, give one of these two. */
  const double *beliefs; /* [n_persons][usp_belief_length]: each at their first answer of the log */
  size_t
      n_taken; /* the log's first answers, which the bank has taken in: they tell of persons only */

  const usp_dynamics *dynamics; /* NULL estimates the drift and growth */

  double
      *drifted; /* [n_items] or NULL: the probability that each has changed; over 0.5 is a flag */
  double drift; /* the persons' dynamics, as given or estimated */
  double growth;
  bool converged;     /* if not, the log does not suit the bank, and you should keep the old one */
  bool lacks_history; /* first items were chosen by answers that it was not given; slopes may suffer
                       */
} usp_recalibration;

/* With nothing given, in a struct of `size` bytes. */
USP_API void usp_recalibration_init(usp_recalibration *s, size_t size);

/* Builds the bank that the old one and a log of new answers give together. Its scale is the old
   one's, items that nobody played stay as they are, and a flagged item goes mostly by the log. Each
   answer may count only once, ever. It refuses continuous items and item bias. A call that fails
   changes nothing. */
USP_API usp_status usp_recalibrate(const usp_model *model, const usp_log *log,
                                   usp_recalibration *recalibration, usp_memory *memory,
                                   usp_model **updated, usp_error *error);

/* What an engine keeps beside its model. Any array may be NULL. Start from usp_state_init. */
typedef struct usp_state {
  size_t size;
  size_t n_players;
  uint64_t *players; /* [n_players]: your own numbers for them */
  double *times;     /* [n_players]: when each belief was last brought up to date */
  double *beliefs;   /* [n_players][usp_belief_length] */

  size_t n_new_items;
  usp_new_item *new_items;
  const char *const *new_names; /* needed if the model's items have names */

  uint32_t *counts;  /* as in usp_rules */
  double *precision; /* [usp_precision_length] */
} usp_state;

/* An empty state, in a struct of `size` bytes. */
USP_API void usp_state_init(usp_state *s, size_t size);

/* Sets *size to the bytes that the state takes, and writes them if `buffer` is not NULL and all of
   them fit. They are the same on every machine. It refuses a state that could not be loaded. */
USP_API usp_status usp_state_save(const usp_model *model, const usp_state *state, void *buffer,
                                  size_t capacity, size_t *size, usp_error *error);

/* Reads a state for the model that it was saved with, or for a later bank on that scale. Items are
   matched by name, or else by position. A retired item is dropped, an added one starts at 0, and a
   new item that is now in the bank brings its count and precision. You may change the arrays. */
USP_API usp_status usp_state_load(const usp_model *model, const void *buffer, size_t size,
                                  usp_memory *memory, usp_state **state, usp_error *error);

/* For one that was loaded. NULL is ignored. */
USP_API void usp_state_destroy(usp_state *state);

/* Adds to the state's counts what another server has counted since `base`, which both began from;
   or since 0, if it is NULL. All are states of this model. New items are matched as in loading. */
USP_API usp_status usp_state_merge_counts(const usp_model *model, usp_state *state,
                                          const usp_state *other, const usp_state *base,
                                          usp_error *error);
