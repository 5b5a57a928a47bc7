/* ==== Latent class analysis ===================================================================

   Each person is in one class, and answers are independent within a class. With a Q matrix of K
   skills there are 2^K classes, bit k of a class's index is skill k, and items are binary with the
   higher code as success. A master of an item has every skill that the item's row asks for.

   In a sequential model an item with ordered answers is a series of binary steps, each tried only
   after success at the one before. A binary item is one step. */
#pragma once
#include "fit.h"

/* The most skills in a model that lists its classes. */
#define USP_MAX_SKILLS 16

/* The most skills in a USP_SKILL_MODEL, whose profiles are sampled. */
#define USP_MAX_SAMPLED_SKILLS 30

/* The most skills in the restricted model, and for one item of G-DINA. */
#define USP_MAX_RESTRICTED_SKILLS 12

/* The most unrestricted classes. */
#define USP_MAX_CLASSES 1024

/* How an item's chance of success depends on the skills. */
typedef enum usp_lca_rule {
  USP_RESTRICTED = 0,     /* the paper's: masters equal and highest, the empty profile lowest */
  USP_DINA = 1,           /* one level for masters, one for the rest */
  USP_DINO = 2,           /* one level for those with any of the item's skills, one for the rest */
  USP_GDINA = 3,          /* a level for each combination of the item's skills */
  USP_GDINA_MONOTONE = 4, /* G-DINA in which a further skill never lowers the chance */
  USP_ACDM = 5,           /* each skill adds its own amount to the chance */
  USP_LLM = 6,            /* or to its logit */
  USP_RRUM = 7            /* or to its log */
} usp_lca_rule;

/* What a program can show of a rule. Later releases may append fields. */
typedef struct usp_lca_rule_facts {
  const char *name;    /* one word in lower case, such as "dina"; a variant repeats its rule's */
  const char *title;   /* such as "monotone G-DINA" */
  const char *formula; /* in plain words */
} usp_lca_rule_facts;

/* The facts about a rule, or NULL past the last. Rules are numbered from 0 with no gaps. */
USP_API const usp_lca_rule_facts *usp_lca_rule_info(size_t rule);

/* A class model's numbers. To build one, start from usp_lca_parameters_defaults. */
typedef struct usp_lca_parameters {
  size_t size; /* set by usp_lca_parameters_defaults */
  const usp_codebook *codebook;
  size_t n_classes;
  size_t n_skills;                /* 0, or log2 of n_classes */
  const double *proportions;      /* [n_classes] */
  const double *probabilities;    /* [n_items][n_classes][max_categories] */
  const char *const *skill_names; /* [n_skills], or NULL */

  /* With a background, a person's proportions are their group's, each times the exponential of the
     coefficients' sum over the covariates less the group's means; `proportions` are the reference
     group's. A covariate has a coefficient for each skill, which counts in the classes that have
     it, or without skills one for each class. */
  const usp_background *background;
  const double *group_proportions; /* [n_groups][n_classes] */
  const double *group_covariates;  /* [n_groups][n_covariates]: those means */
  const double *coefficients;      /* [n_covariates][n_skills, or n_classes] */
} usp_lca_parameters;

/* Parameters with no skills and no arrays set. */
USP_API usp_lca_parameters usp_lca_parameters_defaults(const usp_codebook *codebook,
                                                       size_t n_classes);

/* The same, for a struct of `size` bytes; set those fields afterwards. */
USP_API void usp_lca_parameters_init(usp_lca_parameters *s, size_t size);

/* Builds a model from parameters calibrated elsewhere, which it copies. */
USP_API usp_status usp_lca_model_create(const usp_lca_parameters *parameters, usp_memory *memory,
                                        usp_model **model, usp_error *error);

/* A model's numbers, or NULL if it is not a class model. */
USP_API const usp_lca_parameters *usp_lca_parameters_of(const usp_model *model);

/* A model with skills, step by step and not class by class. An item has one step fewer than it has
   categories. To build a model, start from usp_skill_parameters_defaults. */
typedef struct usp_skill_parameters {
  size_t size; /* set by usp_skill_parameters_defaults */
  const usp_codebook *codebook;
  size_t n_skills;
  const char *const *skill_names; /* [n_skills], or NULL */
  size_t n_steps;                 /* over all items */
  const uint32_t *skills;         /* [n_steps]: bit k is set if the step needs skill k */
  const double *chances; /* of success: for each step in turn, one for each combination of its
                            skills, with the first of them as the lowest bit */

  /* Skill k is mastered with the chance logistic(intercept + loading x), where x is standard
     normal. Independent skills have loadings of 0. In a fit both have a row for each group, and are
     NULL if the population is saturated. */
  const double *intercepts; /* [n_skills] */
  const double *loadings;   /* [n_skills] */
} usp_skill_parameters;

/* Parameters with no arrays set. */
USP_API usp_skill_parameters usp_skill_parameters_defaults(const usp_codebook *codebook,
                                                           size_t n_skills);

/* The same, for a struct of `size` bytes; set those fields afterwards. */
USP_API void usp_skill_parameters_init(usp_skill_parameters *s, size_t size);

/* Builds a USP_SKILL_MODEL from parameters, which it copies. Its `latent` is a 0 or 1 for each
   skill, and its scores come from 500 Gibbs sweeps with a fixed seed. It has no beliefs. */
USP_API usp_status usp_skill_model_create(const usp_skill_parameters *parameters,
                                          usp_memory *memory, usp_model **model, usp_error *error);

/* A model's numbers, or NULL if it is not a USP_SKILL_MODEL. */
USP_API const usp_skill_parameters *usp_skill_parameters_of(const usp_model *model);

/* How often the whole test classifies rightly, over 4000 persons simulated from a fixed seed: for
   each skill, by whether mastery is the likelier; and last, as accuracy[n_skills], by the likeliest
   class, or in a USP_SKILL_MODEL by all those verdicts. `work` is as for usp_score. */
USP_API usp_status usp_lca_accuracy(const usp_model *model, void *work, double *accuracy,
                                    usp_error *error);

/* How skills go together in the population. */
typedef enum usp_skill_structure {
  USP_SATURATED = 0,   /* each profile has a proportion of its own */
  USP_INDEPENDENT = 1, /* each skill has a prevalence, whatever the others */
  USP_HIGHER_ORDER = 2 /* three or more skills are independent given one normal factor */
} usp_skill_structure;

/* Which model to fit. Start from usp_lca_defaults and set either n_classes, or q with n_skills.
   Its arrays must outlive the fit; `start` is read only while the fit is created. */
typedef struct usp_lca_spec {
  size_t size;      /* set by usp_lca_defaults */
  size_t n_classes; /* 2; unrestricted, and reported from the largest to the smallest */
  size_t n_skills;
  const unsigned char *q;         /* [n_items][n_skills]: 1 where the item needs the skill */
  size_t q_size;                  /* the number of entries in q */
  const char *const *skill_names; /* optional */
  usp_lca_rule rule;              /* USP_RESTRICTED */
  double prior;           /* 0; imaginary persons, spread evenly over the classes and categories.
                             1 is enough to keep every probability off 0 and 1. */
  double min_probability; /* 1e-8: the bound on every item probability */
  const usp_model *start; /* a warm start, for items by position */
  size_t n_starts;        /* USP_AUTO: 20 without a Q matrix. With one, 1; or where persons are few
                             for the parameters 10: the first, the best 3 of 30 short trials, and 6 from
                             the best so far, shaken. */
  usp_estep estep;   /* USP_ESTEP_AUTO. USP_ESTEP_GIBBS, which it picks past USP_MAX_SKILLS, needs a
                        structure and gives a USP_SKILL_MODEL. */
  usp_kernel kernel; /* USP_KERNEL_BEST */
  bool standard_errors; /* true */

  usp_skill_structure structure; /* USP_SATURATED, which is the only one to take prerequisites */
  const bool *prerequisites;     /* optional, [n_skills][n_skills]: true where nobody has the row's
                                    skill without the column's */

  /* These do not go with USP_RESTRICTED. */
  const usp_lca_rule *rules; /* optional, [n_items]: in place of `rule` */
  bool sequential;           /* false; true takes items with more than two ordered categories */
  const size_t *q_rows;      /* optional, [n_items]: how many rows of q are each item's, which is 1
                                or one for each of its steps */
} usp_lca_spec;

/* Two unrestricted classes, with standard errors. */
USP_API usp_lca_spec usp_lca_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_lca_spec_init(usp_lca_spec *s, size_t size);

/* Fits a class model in one call. `spec` may be NULL for the defaults. */
USP_API usp_status usp_lca_fit(const usp_responses *responses, const usp_lca_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error);

/* The bytes that usp_lca_create will take, or 0 if it would refuse the sizes. */
USP_API size_t usp_lca_size(const usp_data *data, const usp_lca_spec *spec,
                            const usp_options *options);

/* Sets up a fit for usp_fit_step. The data must outlive it. */
USP_API usp_status usp_lca_create(const usp_data *data, const usp_lca_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error);

/* A class fit's findings. A standard error of 0 means that there is none. usp_fit_covariance spans
   the probabilities by item (or step), level and category; for each group the proportions by class,
   and any intercepts and loadings; and the coefficients by skill or class, and covariate. An item's
   levels are its distinct parameters, in the order of the first class that has each. Items left out
   of the fit have no rows in it. */
typedef struct usp_lca_result {
  const usp_lca_parameters *estimate; /* NULL for a USP_SKILL_MODEL, as is `se` */
  const usp_lca_parameters *se;
  double entropy;           /* 1 - mean posterior entropy / log n_classes; 1 is a sure verdict */
  const double *prevalence; /* [n_skills]: the share who have each skill */
  const double *guessing;   /* [n_items]: success with no skill; NULL without a Q matrix */
  const double *slipping;   /* [n_items]: failure with every skill; likewise */

  const double *shares;                 /* [n_classes]: of the whole sample */
  const usp_skill_parameters *steps;    /* NULL without a Q matrix, or under USP_RESTRICTED */
  const usp_skill_parameters *steps_se; /* likewise */
} usp_lca_result;

/* The findings, or NULL while the fit is running or if it is not a class fit. */
USP_API const usp_lca_result *usp_lca_result_of(const usp_fit *fit);

/* How many rules this release has, which is the stride of the arrays below. */
#define USP_N_RULES 8

/* Tests each simpler rule against each item of a G-DINA fit that has standard errors (de la Torre
   and Lee, 2013). chi_square, df and p are [n_items][USP_N_RULES], and a df of 0 means no test. Of
   the rules with p over 0.05, `chosen` [n_items] gets DINA or DINO, or else an additive one, by the
   larger p; or else USP_GDINA. Any output may be NULL. */
USP_API usp_status usp_lca_test_rules(const usp_fit *fit, usp_memory *memory, double *chi_square,
                                      size_t *df, double *p, usp_lca_rule *chosen,
                                      usp_error *error);

/* Suggests the skills of each step of a fit with a Q matrix, by de la Torre and Chiu's (2016)
   index: the share of the variance in its chance of success that those skills account for. The
   outputs are [n_steps], as in usp_skill_parameters; the shares may be NULL. All ranks call it. */
USP_API usp_status usp_lca_validate_q(usp_fit *fit, usp_memory *memory, uint32_t *suggested,
                                      double *given_share, double *suggested_share,
                                      usp_error *error);

/* By how much usp_rate_scores overstates this fit's accuracy, as optimism[n_skills + 1] in its
   order: the mean over refits to replicates that are drawn as below, and with the same refusals. */
USP_API usp_status usp_lca_optimism(const usp_fit *fit, size_t n_replicates, usp_memory *memory,
                                    double *optimism, usp_error *error);

/* The bootstrap likelihood-ratio test between two class fits of one data set, such as C and C + 1
   classes. Each replicate is drawn from the smaller model, with the data's gaps, groups and
   covariates, and fitted as both were. `ratios` [n_replicates] may be NULL. It refuses sampled
   fits, ranks, and weights other than whole frequencies. */
USP_API usp_status usp_lca_bootstrap(const usp_fit *smaller, const usp_fit *larger,
                                     size_t n_replicates, usp_memory *memory, double *ratios,
                                     double *p, usp_error *error);
