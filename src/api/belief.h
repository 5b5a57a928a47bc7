/* ==== A person over time ======================================================================

   A belief is what is known of one person: usp_belief_length numbers, which the caller owns and may
   copy, store or send as they are. For a factor model they are a normal distribution's mean
   [n_dimensions] and covariance [n_dimensions][n_dimensions]; for a class model, each class's
   probability. Only usp_estimate_dynamics allocates, and an update that fails changes nothing. */
#pragma once
#include "model.h"

/* How many numbers a belief has. */
USP_API size_t usp_belief_length(const usp_model *model);

/* Starts a belief from the population, or from a group's or your own prior: `centre` is the
   factors' mean or the classes' probabilities, and `covariance` the factors'. NULL takes the
   population's. Neither may lie within the belief. */
USP_API usp_status usp_belief_start(const usp_model *model, const double *centre,
                                    const double *covariance, double *belief, usp_error *error);

/* Takes in one answer, in a time that does not depend on how many came before. An item may be
   answered any number of times, and USP_MISSING changes nothing. */
USP_API usp_status usp_belief_answer(const usp_model *model, double *belief, size_t item, int code,
                                     usp_error *error);

/* How persons change, in a unit of time that you choose. Start from usp_dynamics_defaults. */
typedef struct usp_dynamics {
  size_t size;     /* set by usp_dynamics_defaults */
  double drift;    /* factors: the standard deviation of the change in one unit, which correlates as
                      they do */
  double growth;   /* factors: its mean */
  double learning; /* skills: the rate at which each is gained; the chance in time t is about 1 -
                      exp(-learning t). Unrestricted classes: the rate at which a person's class is
                      drawn anew. */
  double forgetting; /* skills: the rate at which each is lost */
} usp_dynamics;

/* No change: every rate is 0. */
USP_API usp_dynamics usp_dynamics_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_dynamics_init(usp_dynamics *s, size_t size);

/* Lets time pass. No factor's standard deviation grows past 3. */
USP_API usp_status usp_belief_wait(const usp_model *model, double *belief,
                                   const usp_dynamics *dynamics, double elapsed, usp_error *error);

/* As usp_score. A factor's mode is its mean. */
USP_API usp_status usp_belief_score(const usp_model *model, const double *belief,
                                    const usp_scores *scores, usp_error *error);

/* The probability of each of an item's categories, with the belief's uncertainty allowed for. */
USP_API usp_status usp_belief_predict(const usp_model *model, const double *belief, size_t item,
                                      double *probabilities, usp_error *error);

/* Answers in the order in which they came. Start from usp_log_defaults. */
typedef struct usp_log {
  size_t size; /* set by usp_log_defaults */
  size_t n_answers;
  size_t n_persons;
  const uint32_t *persons;
  const uint32_t *items;
  const int *codes;
  /* Never falling within a person; NULL counts a unit for each of their answers. */
  const double *times;
  bool both_rates; /* true; false estimates only the drift or learning, and keeps the other rate as
                      given */
} usp_log;

/* A log with no times. */
USP_API usp_log usp_log_defaults(const uint32_t *persons, const uint32_t *items, const int *codes,
                                 size_t n_answers, size_t n_persons);

/* The same, for a struct of `size` bytes; set those fields afterwards. */
USP_API void usp_log_init(usp_log *s, size_t size);

/* Sets the dynamics under which beliefs, started from the population, best predict each next answer
   of the log. `memory` may be NULL. */
USP_API usp_status usp_estimate_dynamics(const usp_model *model, const usp_log *log,
                                         usp_memory *memory, usp_dynamics *dynamics,
                                         usp_error *error);

/* ==== Adaptive tests and games ================================================================ */

/* The most parameters in a new item. */
#define USP_NEW_ITEM_PARAMETERS 12

/* What is known of an item that is not yet in a factor model: a normal distribution for its
   loadings, then its intercepts, then logit(g). Like a belief it is yours to copy and store, and
   one thread at a time may change it. Its codes are 0, 1, ... See usp_new_item_start. */
typedef struct usp_new_item {
  uint32_t type; /* a usp_item_type */
  uint32_t n_categories;
  uint32_t n_loadings;
  uint32_t n_parameters;
  uint32_t factors[USP_NEW_ITEM_PARAMETERS]; /* of the loadings, increasing */
  double n_answers;
  double mean[USP_NEW_ITEM_PARAMETERS];
  double covariance[USP_NEW_ITEM_PARAMETERS][USP_NEW_ITEM_PARAMETERS];
} usp_new_item;

/* How items are chosen, and when a test ends. Start from usp_rules_defaults. Items are the model's
   and then the new ones, and "[n]" is an entry for each. */
typedef struct usp_rules {
  size_t size;         /* set by usp_rules_defaults */
  const bool *allowed; /* [n]; NULL allows all */
  size_t recall;       /* USP_ALL: how many of the last items asked may not come again */

  /* Pairs of items, of which a person gets only one within `recall`. */
  const uint32_t *enemies; /* [n_enemies][2] */
  size_t n_enemies;

  /* The next item is of the topic that lags furthest behind its quota, among those that have one
   * left. */
  const uint32_t *topics; /* [n], each below n_topics; or NULL */
  const double *quotas;   /* [n_topics]: shares of the test, in any unit; 0 for never */
  size_t n_topics;

  /* No item goes to more than this share of the candidates so far, rounded up. Under a `recall`
     persons may come back, so the candidates are at least the items given, over max_items or else
     over `recall`. The counts are yours, and start at 0: each item's uses, and last the candidates.
     Threads may share them wherever usp_counts_are_atomic says so; elsewhere, lock around
     usp_choose. */
  double max_exposure; /* 1 */
  uint32_t *counts;    /* [n + 1], or NULL */

  double chance; /* 0 takes the most informative item; else the one whose expected score, as a share
                    of its range, is closest to this */
  size_t among_best; /* 1: takes one of so many best items at random */
  size_t warm_up;    /* 0: the choice goes from random to best over so many items, which spreads the
                        bank's use */

  const usp_new_item *new_items; /* factor models only */
  size_t n_new_items;
  double curiosity; /* 0: how often the choice is the new item that would itself learn the most */

  size_t min_items;  /* 0 */
  size_t max_items;  /* USP_ALL */
  double precision;  /* 0: ends once no factor's or skill's standard deviation is larger */
  double confidence; /* 0: if from 0.5 to 1, ends once passing or failing is this sure */
  double pass_mark;  /* 0, on the factor. A skill is passed by its mastery. */
  size_t dimension; /* 0: the factor or skill that is passed; for unrestricted classes, the class */

  /* Rules for each scale of a factor model, [n_dimensions] or NULL. An item is of the factor on
     which it loads most. A scale that has ended gets no more, and the test ends with the last. */
  const double *scale_precisions; /* in place of `precision` */
  const size_t *scale_min_items;
  const size_t *scale_max_items;
  double least_change; /* 0: a scale ends once an answer to it has changed its standard deviation
                          by less. It needs a usp_session with codes and no belief. */
} usp_rules;

/* The most informative item that has not been asked, until there is none. */
USP_API usp_rules usp_rules_defaults(void);

/* The same, for a struct of `size` bytes. */
USP_API void usp_rules_init(usp_rules *s, size_t size);

/* Whether this build updates usp_rules.counts atomically, as gcc and clang do on most targets. */
USP_API bool usp_counts_are_atomic(void);

/* Why a test has ended. */
typedef enum usp_ending {
  USP_GOES_ON = 0,
  USP_PASSED = 1,
  USP_FAILED = 2,
  USP_PRECISE = 3,
  USP_LONG_ENOUGH = 4,
  USP_NO_ITEM_LEFT = 5,
  USP_STALLED = 6 /* by least_change */
} usp_ending;

/* One word for a usp_ending, such as "precise"; or NULL past the last. */
USP_API const char *usp_ending_name(size_t ending);

/* What comes next for a person. */
typedef struct usp_choice {
  usp_ending ending;
  size_t item;    /* USP_ALL once the test has ended */
  double passing; /* the probability that the person is past the pass mark */
} usp_choice;

/* The bytes of `work` that usp_choose needs, at any alignment. */
USP_API size_t usp_choice_size(const usp_model *model, const usp_rules *rules);

/* Ends a person's test or chooses their next item, and counts it. `asked` lists their items so far,
   in order; a call with none counts a new candidate. `rules` may be NULL for the defaults, and
   `rng` unless they choose at random. */
USP_API usp_status usp_choose(const usp_model *model, const double *belief, const uint32_t *asked,
                              size_t n_asked, const usp_rules *rules, void *work, usp_rng *rng,
                              usp_choice *choice, usp_error *error);

/* One person's test so far, in arrays that are yours. Start from usp_session_init. To look ahead or
   take an answer back, change n_asked. */
typedef struct usp_session {
  size_t size;
  const uint32_t *asked; /* their items, in order */
  size_t n_asked;
  const int *codes; /* [n_asked], or NULL. USP_MISSING is a skip, which adds to no length. */

  /* NULL takes the posterior from the codes, exactly as usp_score does; new items then do not count
     in it. Give a belief for a player whose history is longer, or whose items return. */
  const double *belief;

  /* Optional outputs, [n_dimensions]: the score by which the rules went, and each scale's ending.
   */
  double *mean;
  double *sd;
  usp_ending *endings;
} usp_session;

/* A test that has not begun, in a struct of `size` bytes. */
USP_API void usp_session_init(usp_session *s, size_t size);

/* The bytes of `work` that usp_propose needs, at any alignment. */
USP_API size_t usp_session_size(const usp_model *model, const usp_rules *rules);

/* As usp_choose, but it counts nothing. So it may be called any number of times. */
USP_API usp_status usp_propose(const usp_model *model, const usp_session *session,
                               const usp_rules *rules, void *work, usp_rng *rng, usp_choice *choice,
                               usp_error *error);

/* Counts the session's last item as given, and with their first item the candidate. If others have
   meanwhile taken the item's last use, it counts nothing and *recorded is false: propose again. */
USP_API usp_status usp_record(const usp_model *model, const usp_session *session,
                              const usp_rules *rules, bool *recorded, usp_error *error);

/* Undoes usp_record. */
USP_API usp_status usp_retract(const usp_model *model, const usp_session *session,
                               const usp_rules *rules, usp_error *error);
