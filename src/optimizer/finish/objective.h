/* What the finish knows of a model: its log-likelihood, and the map to its parameters from the rows
   that are free to move. Every call is for a whole pass or a whole step, never for one unit.

   A parameter has a row of the information, which equal parameters share, or is USP_HELD. The model
   says what a move of the rows does to the parameters, so its constraints and scales stay its own.
 */
#pragma once
#include "../inference.h"
#include "../map.h"

#define USP_USUAL_TOLERANCE 0.05

/* A sampled pass takes so many points for each unit at first. It also gives so many independent
   estimates of its own error, scaled so that their squares add up to its variance. */
#define USP_FIRST_POINTS 32
#define USP_REPLICATES 16

/* About what one observation would tell of a move as long as its reach, were nothing latent. */
#define USP_REACH_INFORMATION 0.07

typedef struct usp_loglik {
  double value;
  double error; /* Monte Carlo */
} usp_loglik;

/* One row's part in a step. */
typedef struct usp_row_step {
  double slope;
  double least; /* of the move */
  double most;
  double reach;  /* how far the quadratic model is trusted */
  double metric; /* about its information, were nothing latent */
  double pinned_at;
  size_t pinned;
} usp_row_step;

USP_LOCAL void usp_limit_move(usp_row_step *row, double longest) {
  row->least = usp_most(row->least, -longest);
  row->most = usp_least(row->most, longest);
}

/* Under the penalty weight |x| a row keeps to one side of 0, where that is linear. */
USP_LOCAL void usp_add_lasso(usp_row_step *row, double x, double weight) {
  const double side = copysign(1, x != 0 ? x : row->slope);
  row->slope -= side * weight;
  if (weight > 0 && side > 0) row->least = usp_most(row->least, -x);
  if (weight > 0 && side < 0) row->most = usp_least(row->most, -x);
}

typedef struct usp_damped usp_damped;

/* `beta` and `gradient` are the incumbent's, which is the best point so far. A call that takes a
   budget says whether its work has ended. */
typedef struct usp_objective_calls {
  /* Readies the passes for the objective's beta. */
  void (*load)(void *model);
  /* Leaves in the sweep's total the gradient by each parameter and the log-likelihood; if sampled,
     each replicate's of both; and if asked, from `products_at` on, the scores' outer products or
 any better information. */
  bool (*find_scores)(void *model, size_t n_points, bool with_products, size_t *budget);
  /* Optional: returns the log-likelihood in those sums, and turns their gradient into that of the
     objective along the rows. */
  usp_loglik (*read_scores)(void *model, double *sums);
  /* Leaves the observed information in the sweep's total, if choose_rows has asked for it. */
  bool (*find_information)(void *model, size_t n_points, size_t *budget);
  /* Loads the objective's beta and numbers the rows. Returns whether the information needs a
 pass of its own. */
  bool (*choose_rows)(void *model, const double *gradient);
  bool (*rows_are_stale)(void *model, const double *gradient);
  /* Sets each row's slope, bounds, reach and metric. Only a step that will be `tried` may be cut
     short by bounds that are not the model's. */
  void (*pose)(void *model, usp_damped *q, const double *beta, const double *gradient, bool tried);
  /* Sets the objective's beta to the given one plus the move, and makes it feasible. It may
     shorten the move itself. */
  void (*move)(void *model, const usp_damped *q, const double *beta);

  /* The rest may be NULL. */
  double (*penalty)(void *model); /* with the priors, at the objective's beta */
  void (*accept)(void *model);    /* the point last read has become the incumbent */
  /* Adds what q->information lacks, when it has just been measured. */
  void (*correct)(void *model, usp_damped *q, const double *beta, const double *gradient,
                  bool by_products);
  /* Adds constraints other than bounds to the damped matrix and the right-hand side. */
  void (*constrain)(void *model, usp_damped *q, const double *beta);
  /* Whether the move breaks another such constraint, which is then to be added. */
  bool (*activate)(void *model, const usp_damped *q, const double *beta);
  /* The points that a sampled log-likelihood with this error calls for. */
  size_t (*points_for_loglik)(void *model, size_t n_points, double error);
} usp_objective_calls;

typedef struct usp_objective {
  const usp_objective_calls *calls;
  void *model;
  usp_sweep *sweep; /* whose scratch holds three vectors of rows, and two more numbers */
  usp_information *information;
  size_t n_parameters;
  size_t max_rows;
  size_t max_entries;
  size_t products_at;
  const size_t *rows; /* [n_parameters] */
  double *beta;       /* the trial point, and in the end the estimate */
  double n_observations;
  double sampled_tolerance;
  double stale_drift; /* in reaches: after moves of this length the information is measured again.
                         With 0 each point has its own, and no secants mend it. */
  bool exact;
  bool can_turn;     /* a rotation of the parameters changes nothing */
  float value_noise; /* of an exact log-likelihood from one pass to the next, beyond rounding */

  /* Where the finish reports. */
  usp_outcome *outcome;
  double *error;
  size_t *iterations;

  usp_mapping
      *linear; /* constraints that the finish is to keep, from a start that meets them; or NULL */
} usp_objective;
