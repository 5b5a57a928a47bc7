/* The parameter table: what a fit knows of each number that it estimates. Steps, standard errors
   and reports read it, and so need not know how an item or a population lays its numbers out. */
#pragma once
#include "../base/memory.h"

/* In a vector that gives only some of the parameters, for the rest. Every format holds it exactly.
 */
#define USP_NOT_GIVEN 1073741824.0

/* What a parameter is, and with its owner and column where it is reported. The first six have the
   numbers of usp_target. */
typedef enum usp_role {
  USP_ROLE_LOADING,     /* owner: item; column: factor */
  USP_ROLE_INTERCEPT,   /* owner: item; column: threshold */
  USP_ROLE_GUESSING,    /* owner: item */
  USP_ROLE_CORRELATION, /* owner and column: factors */
  USP_ROLE_CEILING,     /* owner: item */
  USP_ROLE_RESIDUAL,    /* owner: item */
  USP_ROLE_SLOPE,       /* owner: item; column: as for its intercept */
  USP_ROLE_VARIANCE,    /* owner and column: the factor */
  USP_ROLE_MEAN,        /* owner: factor */
  USP_ROLE_PROBABILITY, /* owner: item; column: level times the categories, plus the category */
  USP_ROLE_PROPORTION,  /* column: node */
  USP_ROLE_GROUP_MEAN,  /* owner: group; column: factor */
  USP_ROLE_GROUP_COVARIANCE, /* owner: group; column: a factor times the factors, plus another */
  USP_ROLE_COEFFICIENT,      /* owner: covariate; column: factor */
  USP_ROLE_BIAS              /* owner: group; column: item */
} usp_role;

typedef struct usp_parameter {
  usp_role role;
  uint32_t owner;
  uint32_t column;
  bool has_given_prior; /* which is never learnt */
  size_t leader;        /* the first of the parameters that this one must equal; itself if none */
  size_t mate;          /* the next of them, or USP_NONE */
  double lower;         /* equal bounds fix it */
  double upper;
  double weight;          /* in the penalty, weight (l1 |x| + l2 x^2) for each person */
  double prior_mean;      /* of a normal prior */
  double prior_precision; /* 0 for none */
  double prior_count;     /* of a Dirichlet prior, which adds count log x */
} usp_parameter;

typedef struct usp_penalty {
  double l1;
  double l2;
} usp_penalty;

typedef struct usp_table {
  size_t n;
  usp_parameter *of;    /* [n] */
  usp_penalty *penalty; /* of the current run */
} usp_table;

USP_COLD void usp_table_layout(usp_table *table, usp_arena *arena) {
  table->of = USP_KEEP(arena, usp_parameter, table->n);
  table->penalty = USP_KEEP(arena, usp_penalty, 1);
}

/* Enters parameter i, as yet fixed at 0, on its own, and with no penalty or prior. */
USP_LOCAL usp_parameter *usp_enter(usp_table *table, size_t i, usp_role role, size_t owner,
                                   size_t column) {
  USP_INVARIANT(i < table->n);
  usp_parameter *p = (usp_parameter *)memset(table->of + i, 0, sizeof *p);
  p->role = role;
  p->owner = (uint32_t)owner;
  p->column = (uint32_t)column;
  p->leader = i;
  p->mate = USP_NONE;
  return p;
}

USP_LOCAL void usp_bound(usp_table *table, size_t i, double lower, double upper) {
  table->of[i].lower = lower;
  table->of[i].upper = upper;
}

static inline bool usp_is_loading(const usp_table *table, size_t i) {
  return table->of[i].role == USP_ROLE_LOADING;
}

static inline bool usp_is_fixed(const usp_table *table, size_t i) {
  return table->of[i].lower == table->of[i].upper;
}

static inline bool usp_is_tied(const usp_table *table, size_t i) {
  return table->of[i].leader != i || table->of[i].mate != USP_NONE;
}

static inline bool usp_is_on_bound(const usp_table *table, const double *beta, size_t i) {
  return beta[i] <= table->of[i].lower || beta[i] >= table->of[i].upper;
}

/* On a bound, with the loss's slope pushing it further. */
static inline bool usp_is_pressed(const usp_table *table, const double *beta, size_t i,
                                  double slope) {
  return (beta[i] <= table->of[i].lower && slope >= 0) ||
         (beta[i] >= table->of[i].upper && slope <= 0);
}

static inline double usp_within_bounds(const usp_table *table, size_t i, double x) {
  return usp_clamp(x, table->of[i].lower, table->of[i].upper);
}

USP_LOCAL void usp_copy_given(double *beta, const double *given, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (given[i] != USP_NOT_GIVEN) beta[i] = given[i];
}

/* Makes two parameters equal, by merging their lists, which stay in order. */
USP_LOCAL void usp_tie(usp_table *table, size_t a, size_t b) {
  usp_parameter *of = table->of;
  size_t last = usp_min(of[a].leader, of[b].leader), other = usp_max(of[a].leader, of[b].leader);
  const size_t leader = last;
  if (other == leader) return;
  if (a < other && of[a].leader == leader) last = a; /* spares the walk when appending */
  while (other != USP_NONE) {
    while (of[last].mate < other) last = of[last].mate;
    const size_t next = of[other].mate;
    of[other].mate = of[last].mate;
    of[last].mate = other;
    of[other].leader = leader;
    other = next;
  }
}

/* Gives equal parameters the bounds that all of them keep. */
USP_LOCAL void usp_share_bounds(usp_table *table) {
  const usp_parameter *of = table->of;
  for (size_t i = 0; i < table->n; i++) {
    const usp_parameter *leader = of + of[i].leader;
    USP_INVARIANT(of[i].leader <= i && leader->leader == of[i].leader);
    usp_bound(table, of[i].leader, usp_most(leader->lower, of[i].lower),
              usp_least(leader->upper, of[i].upper));
  }
  for (size_t i = 0; i < table->n; i++)
    usp_bound(table, i, of[of[i].leader].lower, of[of[i].leader].upper);
}

/* The penalty less the log of the normal priors, on the scale of one of n_persons. */
USP_LOCAL double usp_penalty_at(const usp_table *table, const double *beta, double n_persons) {
  const usp_penalty penalty = *table->penalty;
  double sum = 0;
  for (size_t i = 0; i < table->n; i++) {
    const usp_parameter *p = table->of + i;
    const double x = beta[i];
    if (p->weight > 0) sum += p->weight * (penalty.l1 * fabs(x) + penalty.l2 * x * x);
    if (p->prior_precision > 0)
      sum += usp_square(x - p->prior_mean) * p->prior_precision / (2 * n_persons);
  }
  return sum;
}

/* Adds the normal priors' part of the mean gradient. */
USP_LOCAL void usp_add_prior_gradient(const usp_table *table, const double *beta, double n_persons,
                                      double *gradient) {
  for (size_t i = 0; i < table->n; i++) {
    const usp_parameter *p = table->of + i;
    if (p->prior_precision > 0)
      gradient[i] += (beta[i] - p->prior_mean) * p->prior_precision / n_persons;
  }
}

/* The log of the Dirichlet priors, up to a constant. */
USP_LOCAL double usp_log_dirichlet(const usp_table *table, const double *beta) {
  double sum = 0;
  for (size_t i = 0; i < table->n; i++)
    if (table->of[i].prior_count > 0) sum += table->of[i].prior_count * log(beta[i]);
  return sum;
}
