/* What a structural fit holds. */
#pragma once
#include "../optimizer/likelihood/maximizer.h"
#include "identification.h"
#include "likelihood/sample.h"
#include "model/ties.h"

#define USP_MOST_SEM_WARNINGS 12
#define USP_WARNING_SIZE 320

typedef enum usp_sem_stage {
  USP_SEM_APPROACH, /* cheap steps, with a stand-in for the information and few points */
  USP_SEM_MAXIMIZE,
  USP_SEM_REMEASURE, /* other lattices show the error of the gradient and the information, */
  USP_SEM_CHECK,     /* and more of them that of the log-likelihood */
  USP_SEM_REPORT,
  USP_SEM_EXPECT, /* the expected information, for modifications */
  USP_SEM_MODIFY,
  USP_SEM_SATURATE,
  USP_SEM_DONE
} usp_sem_stage;

/* The descent through penalties. */
typedef struct usp_penalty_path {
  double *weights; /* by parameter, for an l1 of 1 */
  double *lasso;
  double *last; /* the estimate under the last penalty */
  double *best; /* the refit with the least BIC */
  double best_bic;
  double l1;
  size_t n_tried;
  size_t n_worse; /* patterns of zeros, since the best */
  bool is_refitting;
  bool is_descending;
} usp_penalty_path;

/* A row of a table, and the entry that it shows; or a defined quantity's number, in no group. */
typedef struct usp_shown_row {
  usp_sem_row row;
  size_t group;
  size_t entry;
} usp_shown_row;

struct usp_sem {
  usp_pool pool;
  usp_options options;
  usp_sem_spec spec; /* without its texts */
  usp_diagram diagram;
  usp_relations relations;
  usp_path_likelihood likelihood;
  usp_likelihood persons;
  usp_maximizer *run;
  usp_penalty_path path;
  usp_objective_calls calls; /* these four are for steps.h */
  usp_secants secants;
  double *weights;          /* of the runs */
  double barrier;           /* its weight for each person, until that is the least */
  double *units;            /* by parameter */
  double predictors_loglik; /* which the joint log-likelihood includes */
  void *scratch;

  usp_sem_stage stage;
  size_t next;         /* within it */
  bool has_flipped;    /* the signs of ordered items' covariances have been tried */
  bool by_products;    /* Louis' identity is too noisy here */
  usp_outcome outcome; /* of the last maximum */
  size_t n_points;
  double *first_logliks; /* by pattern, under the fit's own lattices */

  usp_moments saturated;
  usp_sample_moments sample;
  double *sums; /* work: a matrix of the variables and three vectors */
  double saturated_loglik;
  double last_loglik;
  double baseline_loglik;
  double n_moments;
  double baseline_df;
  size_t n_rounds;

  usp_summary summary;
  usp_plan plan;
  usp_overall_fit overall;
  usp_sem_result result;
  double *covariance; /* of x */
  double *gradient;   /* work */
  double *defined;    /* [n_defined][n]: their gradients */
  usp_shown_row *rows;
  usp_shown_row *modifications;
  const char **factor_names;
  const char *warnings[USP_MOST_SEM_WARNINGS];
  char warning_texts[USP_MOST_SEM_WARNINGS][USP_WARNING_SIZE];
};

USP_LOCAL double *usp_sem_estimate(const usp_sem *f) { return f->run->model.x; }

USP_LOCAL bool usp_sem_has_errors(const usp_sem *f) {
  const usp_se_status status = f->summary.se_status;
  return status == USP_SE_OK || status == USP_SE_BOUNDARY || status == USP_SE_NOISY;
}

/* Less those that are fixed by a bound, a zero of the lasso or a constraint. */
USP_COLD size_t usp_count_sem_free(const usp_sem *f) {
  const usp_own_model *o = &f->run->model;
  size_t n = 0;
  for (size_t i = 0; i < o->map.n; i++)
    n += o->map.lower[i] < o->map.upper[i] && !usp_is_basic(&o->map, i) &&
         !(f->path.weights[i] > 0 && o->x[i] == 0);
  return n;
}

USP_PRINTF(2) USP_COLD void usp_sem_warn(usp_sem *f, const char *format, ...) {
  if (f->summary.n_warnings == USP_MOST_SEM_WARNINGS) return;
  char *text = f->warning_texts[f->summary.n_warnings];
  va_list arguments;
  va_start(arguments, format);
  usp_format_list(text, USP_WARNING_SIZE, format, arguments);
  va_end(arguments);
  f->warnings[f->summary.n_warnings++] = text;
}
