/* ==== Using a model ===========================================================================

   A model is immutable and holds no data, so any number of threads may share one. Except for the
   two that take a data set, the calls below allocate nothing: they use `work`, a block of
   usp_work_size bytes at any alignment, one for each thread.

   A person's `latent` is n_dimensions numbers; or for a class model one number, the index of the
   class. */
#pragma once
#include "data.h"

/* Calibrated parameters, from a fit, from saved bytes or from another program. */
typedef struct usp_model usp_model;

/* The plugin that a model belongs to. */
typedef enum usp_family {
  USP_FACTOR_MODEL = 0,
  USP_CLASS_MODEL = 1,
  USP_SKILL_MODEL = 2 /* of the class plugin: skills whose profiles are too many to list */
} usp_family;

/* What every model has. */
typedef struct usp_shape {
  usp_family family;
  const usp_codebook *codebook;
  size_t n_dimensions;                /* factors or skills; 0 for unrestricted classes */
  size_t n_classes;                   /* 0 unless it is a USP_CLASS_MODEL */
  const char *const *dimension_names; /* [n_dimensions], or NULL */
  const char *note;                   /* the caller's own text, saved with the model; or "" */
  const usp_background *background;   /* NULL if the model has only the standard population */
} usp_shape;

/* A model's shape. */
USP_API const usp_shape *usp_shape_of(const usp_model *model);

/* The bytes of `work` that the calls below need. */
USP_API size_t usp_work_size(const usp_model *model);

/* The bytes of `room` that usp_model_given needs, at any alignment. */
USP_API size_t usp_given_size(const usp_model *model);

/* The model as it is for one person: with their group's population and item bias, shifted by their
   covariates. Any call takes *given in place of the model, while that and `room` last; it needs no
   destroying. NULL covariates are the usual ones. The model itself is that of the reference group
   with those. */
USP_API usp_status usp_model_given(const usp_model *model, size_t group, const double *covariates,
                                   void *room, const usp_model **given, usp_error *error);

/* One person's answers: codes[i] answers item items[i], or item i if items is NULL. */
typedef struct usp_answers {
  size_t count;
  const int *codes;
  const uint32_t *items;
} usp_answers;

/* What an answer counts as when calibration may not have seen its code. A code of the item's is
   itself, and any answer to an item that was left out is USP_MISSING. A code within the item's
   scale or one step past its end is the nearest of the item's, and the lower of two; under
   unrestricted classes, whose categories have no order, it is USP_MISSING. Any other is an error.
 */
USP_API usp_status usp_nearest_code(const usp_model *model, size_t item, int code, int *counted,
                                    usp_error *error);

/* Where scores go. Start from usp_scores_defaults and point to the ones that you want. */
typedef struct usp_scores {
  size_t size;       /* set by usp_scores_defaults */
  double *mean;      /* [n_dimensions]: each factor's EAP, or each skill's mastery probability */
  double *sd;        /* [n_dimensions]: the posterior standard deviations */
  double *mode;      /* a `latent`: the MAP estimate, or the likeliest class */
  double *posterior; /* [n_classes], for a class model */
  double *draws;     /* usp_score_all only: n_draws plausible values, each a `latent` */
  size_t n_draws;
  bool nearest; /* false: a code that the model lacks is an error; true: see usp_nearest_code */
} usp_scores;

/* Scores with no outputs chosen. */
USP_API usp_scores usp_scores_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_scores_init(usp_scores *s, size_t size);

/* Scores one person, deterministically. No answers give the prior. */
USP_API usp_status usp_score(const usp_model *model, usp_answers answers, void *work,
                             const usp_scores *scores, usp_error *error);

/* Scores every person of a data set as usp_score would, on the options' threads. Each output has
   a row for each person. The data must have the model's items, in its order; and if both have a
   background, its groups and covariates. */
USP_API usp_status usp_score_all(const usp_model *model, const usp_data *data,
                                 const usp_options *options, const usp_scores *scores,
                                 usp_error *error);

/* Draws a `latent` from the posterior (a plausible value), or with no answers from the prior. */
USP_API usp_status usp_draw(const usp_model *model, usp_answers answers, void *work, usp_rng *rng,
                            double *latent, usp_error *error);

/* The probability of each of an item's categories, to about seven digits; for a continuous item,
   the answer's mean and standard deviation. */
USP_API usp_status usp_probabilities(const usp_model *model, size_t item, const double *latent,
                                     double *probabilities, usp_error *error);

/* Draws a code for every item; an item that nobody had answered gets USP_MISSING. */
USP_API usp_status usp_simulate(const usp_model *model, const double *latent, usp_rng *rng,
                                int *codes, usp_error *error);

/* Finds the unanswered item that is expected to tell most about the person, or n_items if none is
   left. `allowed` (a flag an item) and `gains` (receives each item's expected information, in
   nats) may be NULL. */
USP_API usp_status usp_next_item(const usp_model *model, usp_answers answers, const bool *allowed,
                                 void *work, size_t *item, double *gains, usp_error *error);

/* The reliability of the whole test, 1 - E[posterior variance] / prior variance, for each factor
   or skill; for unrestricted classes one number, the share of persons classified rightly. It is
   the mean over 4000 persons simulated from a fixed seed, who answer every item and are of the
   reference group. */
USP_API usp_status usp_reliability(const usp_model *model, void *work, double *reliability,
                                   usp_error *error);

/* How good the scores are that the persons in `data` get, from the answers that each gave and with
   their groups and covariates. Each output has a row for everyone, then one for each of the data's
   groups, and may be NULL. reliability[][n_dimensions] is the variance of the posterior means, over
   that plus the mean posterior variance. accuracy[][n_dimensions + 1], for class models, is the
   share of right verdicts on each skill, and last on the class or whole profile. Both take the
   model to be true, so estimates from few persons flatter them. */
USP_API usp_status usp_rate_scores(const usp_model *model, const usp_data *data,
                                   const usp_options *options, double *reliability,
                                   double *accuracy, usp_error *error);

/* Where fit checks go. Start from usp_checks_defaults and point to the ones that you want. */
typedef struct usp_checks {
  size_t size;   /* set by usp_checks_defaults */
  double *infit; /* [n_items]: squared residuals over their expectation; 1 if the item fits */
  /* [n_items]: root mean square of the mean residuals, as a share of the item's range; by tenths of
     the expected score's range, or by class if there are at most 16. */
  double *misfit;
  double *misfit_p;  /* [n_items]: the chance of so large a gap if the item fits */
  double *residuals; /* [n_items][n_items]: residual correlations; 0 under local independence */
  bool nearest;      /* as in usp_scores */

  /* [n_groups][n_items], by the data's groups; 0 where a group has not seen an item. */
  double *rmsd; /* the misfit within a group, as PISA's RMSD */
  /* The mean gap with its sign; above 0 if the group does better than expected. */
  double *deviation;

  double *outfit; /* [n_items]: the mean squared standardised residual; 1 if the item fits */

  /* [n_items]: those two mean squares as about standard normal, by Wilson and Hilferty's cube root.
   */
  double *infit_t;
  double *outfit_t;
} usp_checks;

/* Checks with no outputs chosen. */
USP_API usp_checks usp_checks_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_checks_init(usp_checks *s, size_t size);

/* Checks a model against data that has its items, in its order. Residuals are taken at plausible
   values, so they allow for correlated factors and for the error in scores. */
USP_API usp_status usp_check_fit(const usp_model *model, const usp_data *data,
                                 const usp_options *options, const usp_checks *checks,
                                 usp_error *error);

/* Writes the model and returns its size; writes nothing if that exceeds `capacity`. Every later
   release, on any machine, reads the bytes. `note` replaces the model's own unless NULL. */
USP_API size_t usp_model_save(const usp_model *model, const char *note, void *buffer,
                              size_t capacity);

/* How a factor model's scores are shown: as origin + unit x, with unit times its error. T scores
   are {50, 10}. Every other call takes and gives x. */
typedef struct usp_reporting_scale {
  double origin;
  double unit;
} usp_reporting_scale;

/* {0, 1} unless the model was saved with another. */
USP_API usp_reporting_scale usp_reporting_scale_of(const usp_model *model);

/* As usp_model_save, which keeps the model's scale, but with this one. It returns 0 unless the unit
   is above 0 and the model has factors. */
USP_API size_t usp_model_save_scaled(const usp_model *model, const char *note,
                                     usp_reporting_scale scale, void *buffer, size_t capacity);

/* Builds a model from saved bytes, which it does not keep. */
USP_API usp_status usp_model_load(const void *buffer, size_t size, usp_memory *memory,
                                  usp_model **model, usp_error *error);

/* Frees a model that was loaded or created; a fit's own model goes with the fit. Accepts NULL. */
USP_API void usp_model_destroy(usp_model *model);
