/* ==== Item factor analysis ====================================================================

   Factors x are normal with mean 0, variance 1 and free correlations. Item j sees them through
   eta = a_j'x, with loadings a_j and intercepts d_j1, d_j2, ... Categories count from 0.

   Under a usp_background, the factors of a person in group g with covariates w have the mean
   m_g + B'(w - centres) and the covariance S_g. A biased item's eta is (a_j + e_gj)'x + s_gj. */
#pragma once
#include "belief.h"
#include "fit.h"

/* The most factors in a model. */
#define USP_MAX_FACTORS 128

/* How an item's answer depends on eta. */
typedef enum usp_item_type {
  USP_GRADED = 0,  /* P(Y >= c) = logistic(d_c + eta); the two-parameter model if binary */
  USP_PROBIT = 1,  /* P(Y >= c) = Phi(d_c + eta) */
  USP_GPCM = 2,    /* P(Y = c) is proportional to exp(d_c + c eta), with d_0 = 0 */
  USP_1PL = 3,     /* graded, with one loading shared by a factor's items of this type */
  USP_3PL = 4,     /* P(Y = 1) = g + (1 - g) logistic(d_1 + eta); binary only */
  USP_4PL = 5,     /* P(Y = 1) = g + (u - g) logistic(d_1 + eta); binary only */
  USP_NOMINAL = 6, /* P(Y = c) is proportional to exp(d_c + s_c eta), with d_0 = s_0 = 0 */
  USP_PCM = 7,     /* USP_GPCM, with one loading shared by a factor's items of this type */
  USP_RSM = 8,     /* likewise, and items with the same codes share d_c - c d_1 */
  USP_NORMAL = 9,  /* Y is normal about d_1 + eta; the type of every continuous item */
  USP_CLOGLOG = 10 /* P(Y = 0) = exp(-exp(d_1 + eta)); binary only */
} usp_item_type;

/* What a program can show of an item type. Later releases may append fields. */
typedef struct usp_item_type_facts {
  const char *name;    /* one word in lower case, such as "gpcm" */
  const char *title;   /* such as "partial credit" */
  const char *formula; /* in plain text, with factors x */
  bool binary_only;
  bool shares_loading; /* a factor's items of this type all have the same */
  bool has_guessing;
  bool has_ceiling;
  bool has_slopes;
  bool continuous;
} usp_item_type_facts;

/* The facts about a type, or NULL past the last. Types are numbered from 0 with no gaps. */
USP_API const usp_item_type_facts *usp_item_type_info(size_t type);

/* A factor model's numbers. To build one, start from usp_ifa_parameters_defaults. */
typedef struct usp_ifa_parameters {
  size_t size; /* set by usp_ifa_parameters_defaults */
  const usp_codebook *codebook;
  size_t n_factors;
  const usp_item_type *types;      /* [n_items]; when building, NULL means USP_GRADED */
  const double *loadings;          /* [n_items][n_factors] */
  const double *intercepts;        /* [n_items][max_categories - 1] */
  const double *guessing;          /* [n_items]; when building, needed for USP_3PL only */
  const double *correlation;       /* [n_factors][n_factors]; when building, NULL means none */
  const char *const *factor_names; /* [n_factors], or NULL */

  /* All NULL for one standard population. When building, any array may be NULL: S_g is then
     `correlation`, and the others are 0. */
  const usp_background *background;
  const double *means;          /* m, [n_groups][n_factors] */
  const double *covariances;    /* S, [n_groups][n_factors][n_factors] */
  const double *coefficients;   /* B, [n_covariates][n_factors] */
  const double *intercept_bias; /* s, [n_groups][n_items]; NULL if no item is biased */
  const double *loading_bias;   /* e, [n_groups][n_items][n_factors]; likewise */

  /* All NULL unless some item has one of their types; when building, needed for that type only. */
  const double *ceilings;           /* u, [n_items] */
  const double *slopes;             /* s, shaped like the intercepts */
  const double *residual_variances; /* [n_items] */
} usp_ifa_parameters;

/* Parameters with no arrays set. */
USP_API usp_ifa_parameters usp_ifa_parameters_defaults(const usp_codebook *codebook,
                                                       size_t n_factors);

/* The same, for a struct of `size` bytes; set those fields afterwards. */
USP_API void usp_ifa_parameters_init(usp_ifa_parameters *s, size_t size);

/* The intercepts of a one-factor item that is published with a slope a and difficulties b, as
   a (x - b_c). For USP_GPCM the b are those of the steps. Both arrays are [n_categories - 1]. */
USP_API usp_status usp_ifa_intercepts(usp_item_type type, size_t n_categories, double slope,
                                      const double *difficulties, double *intercepts,
                                      usp_error *error);

/* Builds a model from parameters calibrated elsewhere, which it copies. */
USP_API usp_status usp_ifa_model_create(const usp_ifa_parameters *parameters, usp_memory *memory,
                                        usp_model **model, usp_error *error);

/* A model's numbers, or NULL if it is not a factor model. */
USP_API const usp_ifa_parameters *usp_ifa_parameters_of(const usp_model *model);

/* The Fisher information about the factors at `latent`, as information[n_factors][n_factors], of
   one item or, for USP_ALL, of the whole test. */
USP_API usp_status usp_ifa_information(const usp_model *model, size_t item, const double *latent,
                                       double *information, usp_error *error);

/* Where scores that leave out the population go. Start from usp_weighted_defaults, and point to the
   ones that you want. */
typedef struct usp_weighted {
  size_t size; /* set by usp_weighted_defaults */
  /* [n_factors]: the weighted likelihood estimate, which maximises the likelihood times the root of
     the information's determinant. It is finite for a perfect score. */
  double *wle;
  /* [n_factors]: HUGE_VAL, beside a wle of 0, for a factor that the answers leave open. */
  double *se;
  double *lz;   /* one number: Snijders' lz*, about standard normal, and low for answers that do not
                   hang together; 0 if they are too few to tell */
  bool nearest; /* as in usp_scores */
} usp_weighted;

/* No outputs chosen. */
USP_API usp_weighted usp_weighted_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_weighted_init(usp_weighted *s, size_t size);

/* The bytes of `work` that usp_weighted_score needs, at any alignment. */
USP_API size_t usp_weighted_size(const usp_model *model);

/* Scores one person, and allocates nothing. */
USP_API usp_status usp_weighted_score(const usp_model *model, usp_answers answers, void *work,
                                      const usp_weighted *scores, usp_error *error);

/* Scores every person of a data set, as usp_score_all does. */
USP_API usp_status usp_weighted_score_all(const usp_model *model, const usp_data *data,
                                          const usp_options *options, const usp_weighted *scores,
                                          usp_error *error);

/* What a link makes agree between two calibrations of the same items. */
typedef enum usp_linking_method {
  USP_STOCKING_LORD = 0, /* the expected sum score */
  USP_HAEBARA = 1        /* each category's probability */
} usp_linking_method;

/* The way from one model's scale to another's: x_to = slope x_from + shift, for each factor. Start
   from usp_linking_defaults, and point to the outputs that you want. */
typedef struct usp_linking {
  size_t size;           /* set by usp_linking_defaults */
  const uint32_t *pairs; /* [n_pairs][2]: a common item's index in `from` and in `to` */
  size_t n_pairs;
  usp_linking_method method; /* USP_STOCKING_LORD */
  bool purify;               /* false; true leaves the items that have drifted out of the link */
  double *slopes;            /* [n_factors] */
  double *shifts;            /* [n_factors] */
  double *drift;             /* [n_pairs]: the root mean square gap between the item's two expected
                                scores, as a share of their range, once the others are linked */
  bool *drifted;             /* [n_pairs]: the gap is over 0.05, and three times the median */
} usp_linking;

/* Stocking and Lord's link, with no outputs chosen. */
USP_API usp_linking usp_linking_defaults(const uint32_t *pairs, size_t n_pairs);

/* The same, for a struct of `size` bytes; set those fields afterwards. */
USP_API void usp_linking_init(usp_linking *s, size_t size);

/* Links two models with the same factors. Each common item must load on only one. `memory` may be
   NULL. */
USP_API usp_status usp_ifa_link(const usp_model *from, const usp_model *to,
                                const usp_linking *linking, usp_memory *memory, usp_error *error);

/* How an exploratory solution is turned. */
typedef enum usp_rotation {
  USP_QUARTIMIN = 0, /* oblique */
  USP_VARIMAX = 1,   /* orthogonal */
  USP_GEOMIN = 2,    /* oblique, with epsilon 0.01 */
  USP_UNROTATED = 3, /* principal axes */
  USP_TO_TARGET = 4, /* least squares to the spec's target; oblique unless the spec is orthogonal */
  USP_BIFACTOR = 5   /* orthogonal: a general factor, and quartimin on the others */
} usp_rotation;

/* What a constraint applies to. */
typedef enum usp_target {
  USP_LOADING = 0,          /* row: item; column: factor */
  USP_INTERCEPT = 1,        /* row: item; column: 0 for d_1, and so on */
  USP_GUESSING = 2,         /* row: item */
  USP_CORRELATION = 3,      /* row and column: factors */
  USP_CEILING = 4,          /* row: item */
  USP_RESIDUAL_VARIANCE = 5 /* row: item */
} usp_target;

/* Bounds on one parameter; equal bounds fix it. Use HUGE_VAL for an open end. */
typedef struct usp_constraint {
  usp_target target;
  size_t row;
  size_t column;
  double lower;
  double upper;
  size_t group; /* loadings with the same non-zero group are equal */
} usp_constraint;

/* One term of a linear constraint: the weights times the parameters add up to its total. */
typedef struct usp_linear_term {
  size_t sum;        /* which of the spec's totals */
  usp_target target; /* USP_LOADING or USP_INTERCEPT */
  size_t row;        /* as in usp_constraint */
  size_t column;
  double weight;
} usp_linear_term;

/* A normal prior on loadings or intercepts. The estimate is then the posterior mode, and its
   standard errors count the prior's information. A later prior replaces an earlier one. Priors and
   penalties take a continuous item in standard deviations of its answers about their mean. */
typedef struct usp_prior {
  usp_target target; /* USP_LOADING or USP_INTERCEPT */
  size_t row;        /* an item, or USP_ALL */
  size_t column;     /* as in usp_constraint, or USP_ALL */
  double mean;       /* must be 0 for the loadings of a rotated fit, which all take one prior */
  double sd;         /* HUGE_VAL for none */
} usp_prior;

/* Which model to fit. Start from usp_ifa_defaults. Its arrays must outlive the fit;
   its models, `start` and `anchor`, are read only while the fit is created.
   With q, or one factor, the fit is confirmatory. Without, it is exploratory: penalised if a
   penalty is set, and otherwise rotated. */
typedef struct usp_ifa_spec { /* NOLINT(clang-analyzer-optin.performance.Padding): it only grows */
  size_t size;                /* set by usp_ifa_defaults */
  size_t n_factors;           /* 1 */
  const unsigned char *q;     /* [n_items][n_factors]: 1 for a free loading, 0 for none */
  size_t q_size;              /* the number of entries in q */
  const char *const *factor_names; /* optional */
  usp_item_type type;              /* USP_GRADED */
  const usp_item_type *types;      /* [n_items], in place of `type` */
  const usp_constraint *constraints;
  size_t n_constraints;
  bool orthogonal; /* false; true fixes every correlation at 0 */

  /* The penalty sum w_jk (l1 |a_jk| + l2 a_jk^2) is added to the MEAN loss of a person. */
  double l1;                     /* 0 */
  double l2;                     /* 0 */
  const double *penalty_weights; /* w, [n_items][n_factors]; NULL means 1 */
  bool choose_l1; /* false; true follows a path of l1, refits each pattern of zeros without the
                     penalty and keeps the one with the least BIC */

  usp_rotation rotation; /* USP_QUARTIMIN */
  double max_loading;    /* 10: a loading that runs away is held here and flagged */
  double guessing_mean;  /* -1.4: the mean of the normal prior on logit(g) */
  double guessing_sd;    /* 0.5: its standard deviation; HUGE_VAL for no prior */
  const usp_model
      *start;           /* a warm start, for items by position. New items start from the data, and
                           one whose answers do not differ keeps its numbers unless factors are explored. */
  size_t n_starts;      /* 1 */
  usp_estep estep;      /* USP_ESTEP_AUTO */
  size_t max_nodes;     /* USP_AUTO; caps the quadrature grid, and with it the memory */
  usp_kernel kernel;    /* USP_KERNEL_BEST */
  bool standard_errors; /* true */

  /* Holds a model's items, by position, and its correlations at their values, whatever q, `types`
     and the new answers say. The other items are calibrated on its scale. The data must have those
     items' categories: usp_ifa_fit declares them, unless responses.categories is set. */
  const usp_model *anchor;

  const usp_prior *priors; /* USP_ESTEP_GIBBS takes none, given or learnt */
  size_t n_priors;
  bool shrink; /* false; true learns a prior from the items, for each parameter that `priors` does
                  not name. It does not go with a penalty. */

  /* These, and data with a background, go with neither choose_l1 nor the paper's methods. With
     shrink they need an anchor, and no find_bias.
   */
  const bool *biased;    /* [n_items]: the items whose eta shifts from group to group */
  bool free_population;  /* false; true estimates the persons' mean and covariance on the anchor's
                            scale. A background implies it. */
  bool find_bias;        /* false; true searches for them, group by group */
  bool bias_in_loadings; /* false; true lets the loadings of those items differ too */

  double ceiling_mean; /* 2.5: the mean of the normal prior on logit(u) */
  double ceiling_sd;   /* 1: its standard deviation; HUGE_VAL for no prior */

  /* For USP_TO_TARGET, [n_items][n_factors]: standardised loadings, and HUGE_VAL for each that is
     left open. */
  const double *target;

  /* Linear constraints. They go with neither a penalty, shrink nor the paper's methods. */
  const usp_linear_term *terms;
  size_t n_terms;
  const double *totals;
  size_t n_totals;
} usp_ifa_spec;

/* One factor, graded items, standard errors. */
USP_API usp_ifa_spec usp_ifa_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_ifa_spec_init(usp_ifa_spec *s, size_t size);

/* Fits a factor model in one call. `spec` may be NULL for the defaults. */
USP_API usp_status usp_ifa_fit(const usp_responses *responses, const usp_ifa_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error);

/* The bytes that usp_ifa_create will take, or 0 if it would refuse the sizes. */
USP_API size_t usp_ifa_size(const usp_data *data, const usp_ifa_spec *spec,
                            const usp_options *options);

/* Sets up a fit for usp_fit_step. The data must outlive it. */
USP_API usp_status usp_ifa_create(const usp_data *data, const usp_ifa_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error);

/* A factor fit's findings. A standard error of 0 means that there is none. usp_fit_covariance
   spans, item by item, the loadings that q allows, the intercepts, and logit(g) and logit(u),
   the slopes s or the log of the residual standard deviation; and then the
   correlations (1,0), (2,0), (2,1), ... Items left out of the fit have no rows in it. With a
   background there follow each group's means and covariances (0,0), (1,0), (1,1), ...; each
   factor's coefficients; and for each group but the reference, each item that may be biased: its
   s, and if asked for its e. */
typedef struct usp_ifa_result {
  const usp_ifa_parameters *estimate;
  const usp_ifa_parameters *se;
  const double *standardised;    /* [n_items][n_factors]: loadings on the latent response */
  const double *communalities;   /* [n_items] */
  const double *difficulties;    /* one factor only, else NULL; shaped like the intercepts:
                                    -d_c / a, or (d_{c-1} - d_c) / a for partial credit; 0 for nominal
                                    and continuous items */
  const double *difficulties_se; /* likewise */
  double l1;                     /* the penalty used or chosen */
  size_t n_path;                 /* the candidates that choose_l1 refitted */
  size_t chosen;                 /* the index of the one kept */
  const double *path_l1;         /* [n_path] */
  const double *path_loglik;     /* [n_path] */
  const double *path_bic;        /* [n_path] */
  const size_t *path_loadings;   /* [n_path]: how many are not zero */
  const usp_ifa_parameters
      *prior_mean;                    /* the priors on loadings and intercepts, given or learnt; */
  const usp_ifa_parameters *prior_sd; /* an sd of 0 is none. NULL if the spec asks for neither. */

  /* NULL unless the spec asks for bias. Effects are [n_groups][n_items]: what bias adds to the
     item's expected score, averaged over the group. The rest are [n_items]. */
  const double *bias_effect;
  const double *bias_effect_unsigned;
  const double *bias_chi_square; /* Wald's test that the item has no bias in any group */
  const size_t *bias_df;         /* 0 if there is no test */
  const double *bias_p;
} usp_ifa_result;

/* The findings, or NULL while the fit is running or if it is not a factor fit. */
USP_API const usp_ifa_result *usp_ifa_result_of(const usp_fit *fit);

/* Starts a new item from the bank's prior: the mean and spread of the model's items of its kind.
   `factors` flags those that it loads on, and may be NULL for all. You may then set any part of
   its mean and covariance that you know better, as for a reverse-keyed item. */
USP_API usp_status usp_new_item_start(const usp_model *model, usp_item_type type,
                                      size_t n_categories, const bool *factors, usp_new_item *item,
                                      usp_error *error);

/* Takes in one answer to a new item, in constant time. The item learns from it by the person's
   belief, and the belief by the item, each with the other's uncertainty allowed for. */
USP_API usp_status usp_new_item_answer(const usp_model *model, usp_new_item *item, double *belief,
                                       int code, usp_error *error);

/* As usp_belief_predict. */
USP_API usp_status usp_new_item_predict(const usp_model *model, const usp_new_item *item,
                                        const double *belief, double *probabilities,
                                        usp_error *error);

/* Builds a model of the bank's items and then the new ones, at their means, with no note. Beliefs
   carry over to it. `names` is needed if the bank has names. */
USP_API usp_status usp_ifa_model_extend(const usp_model *model, const usp_new_item *items,
                                        const char *const *names, size_t n_items,
                                        usp_memory *memory, usp_model **extended, usp_error *error);
