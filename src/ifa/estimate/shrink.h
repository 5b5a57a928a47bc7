/* Priors learnt from the items (empirical Bayes; Mislevy, 1986). Runs alternate with lessons.

   A family is a factor's loadings, or one intercept of the items of one kind. Its members are taken
   to be normal with one mean and variance. Near its estimate each is known to within a normal
   likelihood, so a lesson is EM on those. A loading may also belong to the family's mirror image,
   as a reverse-keyed item's does; the share of those is learnt too.

   With many items and few persons, the priors would outweigh the population and set the factors'
   means and scales. So a lesson first undoes what they did, and ends by moving their means so that
   they have no pull that way. An exploratory fit's loadings are one family with mean 0, which no
   rotation changes. */
#pragma once
#include "../design/design.h"
#include "../step/step.h"

#define USP_MOST_LESSONS 12
#define USP_LESSON_ROUNDS 30
#define USP_CANCELLING_ROUNDS 3
#define USP_LEAST_FAMILY 3 /* members, for intercepts; loadings need 2 */

/* A family's variance is learnt as if it had so many more members, spread by the second times the
   mean for loadings and by the third for intercepts. A small family then keeps a broad prior. */
#define USP_IMAGINED_MEMBERS 3
#define USP_USUAL_LOADING_SPREAD 0.5
#define USP_USUAL_INTERCEPT_SD 1.5
#define USP_LEAST_LEARNT_SD 0.05

/* What the answers alone say of a parameter: its log-likelihood is score x - precision x^2 / 2. */
typedef struct usp_evidence {
  double precision;
  double score;
  double sign;   /* expected: -1 in the mirror image */
  size_t family; /* its first member; USP_NONE for a parameter that has none */
  size_t next;   /* member, or USP_NONE */
} usp_evidence;

typedef struct usp_shrinker {
  const usp_design *design;
  usp_structure *structure;
  usp_stepper *stepper;
  size_t *n_lessons; /* NULL unless the spec asks for them */
  usp_evidence *of;  /* work, [n_item_parameters] */
  double *before;    /* work, likewise: beta before its factors moved */
} usp_shrinker;

USP_COLD void usp_shrinker_layout(usp_shrinker *k, usp_arena *arena) {
  if (!k->design->spec.shrink) return;
  k->n_lessons = USP_KEEP(arena, size_t, 1);
  k->of = USP_RESERVE(arena, usp_evidence, k->structure->bank.n_item_parameters);
  k->before = USP_RESERVE(arena, double, k->structure->bank.n_item_parameters);
}

USP_LOCAL bool usp_are_kin(const usp_shrinker *k, size_t a, size_t b) {
  const usp_structure *s = k->structure;
  const usp_parameter *one = s->table.of + a, *two = s->table.of + b;
  const usp_item *first = usp_owner_of(s, a), *second = usp_owner_of(s, b);
  if (one->role != two->role || !usp_share_a_scale(first, second)) return false;
  if (one->role == USP_ROLE_LOADING) return k->design->exploratory || one->column == two->column;
  return one->column == two->column && first->n_categories == second->n_categories &&
         first->type->adjacent == second->type->adjacent;
}

/* An anchored item's parameters are members that are known exactly. Other fixed ones say nothing.
 */
USP_LOCAL bool usp_can_be_member(const usp_shrinker *k, size_t i) {
  const usp_table *table = &k->structure->table;
  const usp_parameter *p = table->of + i;
  if (p->role > USP_ROLE_INTERCEPT || p->has_given_prior || usp_is_tied(table, i)) return false;
  return !usp_is_fixed(table, i) || (usp_item_is_anchored(k->design, p->owner) && p->lower != 0);
}

USP_LOCAL void usp_find_families(usp_shrinker *k) {
  const size_t n = k->structure->bank.n_item_parameters;
  for (size_t i = 0; i < n; i++) k->of[i].family = k->of[i].next = USP_NONE;
  for (size_t first = 0; first < n; first++) {
    if (k->of[first].family != USP_NONE || !usp_can_be_member(k, first)) continue;
    k->of[first].family = first;
    for (size_t i = first + 1, last = first; i < n; i++) {
      if (!usp_are_kin(k, first, i) || !usp_can_be_member(k, i)) continue;
      k->of[i].family = first;
      last = k->of[last].next = i;
    }
  }
}

/* The metric is the information were the factors known. Of that about a factor's reliability is
   left, which is I / (1 + I) for the test's information I. */
USP_LOCAL void usp_gather_evidence(usp_shrinker *k, const double *beta) {
  const usp_structure *s = k->structure;
  const double n_persons = k->design->data->weight, *metric = k->stepper->metric;
  double *information = k->stepper->expansion.pull;
  usp_zero(information, s->bank.n_factors);
  for (size_t i = 0; i < s->bank.n_item_parameters; i++)
    if (usp_is_loading(&s->table, i))
      information[s->table.of[i].column] +=
          usp_square(beta[i]) *
          (k->stepper->blocks.hessian[usp_block_index(usp_owner_of(s, i), i, i)] -
           s->table.of[i].prior_precision / n_persons);
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    const usp_parameter *p = s->table.of + i;
    const double unknown = usp_is_loading(&s->table, i) ? 1 / (1 + information[p->column]) : 0;
    const double own = usp_most(n_persons * metric[i] - p->prior_precision, 0) * (1 - unknown);
    k->of[i].precision = usp_is_fixed(&s->table, i) ? 1 / usp_square(USP_LEAST_LEARNT_SD) : own;
    k->of[i].score = k->of[i].precision * beta[i] + p->prior_precision * (beta[i] - p->prior_mean);
  }
}

/* The starting values stand in for estimates, each with a standard error of a half. */
USP_LOCAL void usp_assume_evidence(usp_shrinker *k, const double *beta) {
  for (size_t i = 0; i < k->structure->bank.n_item_parameters; i++) {
    k->of[i].precision = 4;
    k->of[i].score = 4 * beta[i];
  }
}

typedef struct usp_family_prior {
  double mean;
  double variance;
  double mirrored; /* the share of the members */
} usp_family_prior;

/* One round of EM. Returns the number of members. */
USP_LOCAL double usp_improve_prior(usp_shrinker *k, size_t family, usp_family_prior *prior) {
  const bool of_loadings = usp_is_loading(&k->structure->table, family);
  const bool centred = of_loadings && k->design->exploratory;
  double n = 0, sum = 0, squares = 0, mirrored = 0;
  for (size_t i = family; i != USP_NONE; i = k->of[i].next, n++) {
    usp_evidence *e = k->of + i;
    const double variance = 1 / (e->precision + 1 / prior->variance);
    const double own = variance * e->score, lent = variance * prior->mean / prior->variance;
    const double odds = exp(usp_clamp(2 * own * prior->mean / prior->variance, -30, 30));
    const double chance = prior->mirrored / (prior->mirrored + (1 - prior->mirrored) * odds);
    e->sign = 1 - 2 * chance;
    sum += lent + e->sign * own;
    squares += variance + own * own + lent * lent + 2 * e->sign * own * lent;
    mirrored += chance;
  }
  prior->mean = centred ? 0 : sum / n;
  const double usual = centred       ? squares / n
                       : of_loadings ? usp_square(USP_USUAL_LOADING_SPREAD * prior->mean)
                                     : usp_square(USP_USUAL_INTERCEPT_SD);
  prior->variance =
      usp_most((squares - n * usp_square(prior->mean) + USP_IMAGINED_MEMBERS * usual) /
                   (n + USP_IMAGINED_MEMBERS),
               usp_square(USP_LEAST_LEARNT_SD));
  prior->mirrored = of_loadings ? (mirrored + 0.5) / (n + 1) : 0;
  return n;
}

USP_LOCAL double usp_mode_under_prior(const usp_shrinker *k, size_t i) {
  const usp_parameter *p = k->structure->table.of + i;
  return (k->of[i].score + p->prior_precision * p->prior_mean) /
         (k->of[i].precision + p->prior_precision + 1e-300);
}

/* Learns the family's prior, from a broad one on. A member whose sign is in doubt gets the mean
   and variance of the mixture. */
USP_LOCAL void usp_teach_family(usp_shrinker *k, size_t family, size_t n_rounds) {
  usp_table *table = &k->structure->table;
  const bool of_loadings = usp_is_loading(table, family);
  usp_family_prior prior = {of_loadings && !k->design->exploratory ? 1.0 : 0.0, 4,
                            of_loadings ? 0.5 : 0};
  double n = 0;
  for (size_t round = 0; round < n_rounds; round++) n = usp_improve_prior(k, family, &prior);
  if (n < (of_loadings ? 2 : USP_LEAST_FAMILY)) return;
  for (size_t i = family; i != USP_NONE; i = k->of[i].next) {
    if (usp_is_fixed(table, i)) continue;
    table->of[i].prior_mean = k->of[i].sign * prior.mean;
    table->of[i].prior_precision =
        1 / (prior.variance + (1 - usp_square(k->of[i].sign)) * usp_square(prior.mean));
  }
}

/* How far the parameter moves with its factor's log scale, or with the mean of its item's. */
USP_LOCAL double usp_lever_of(const usp_shrinker *k, size_t i, const double *beta, size_t factor) {
  const usp_structure *s = k->structure;
  const usp_item *item = usp_owner_of(s, i);
  const size_t loading = usp_loading_index(item, factor);
  if (k->of[i].family == USP_NONE || loading == USP_NONE) return 0;
  if (usp_is_loading(&s->table, i)) return i == loading ? usp_mode_under_prior(k, i) : 0;
  return beta[loading] * usp_eta_multiple(item, s->table.of[i].column);
}

/* Moves the means of the priors of one role, so that at their modes they do not pull the factor.
   Loadings' means all move away from 0 alike, and intercepts' move with their levers. */
USP_LOCAL void usp_cancel_pull(usp_shrinker *k, usp_role role, const double *beta, size_t factor) {
  usp_parameter *of = k->structure->table.of;
  const size_t n = k->structure->bank.n_item_parameters;
  double pull = 0, curvature = 1e-300;
  for (size_t pass = 0; pass < 2; pass++)
    for (size_t i = 0; i < n; i++) {
      const double lever = of[i].role == role ? usp_lever_of(k, i, beta, factor) : 0;
      if (lever == 0 || of[i].prior_precision == 0) continue;
      const double way = role == USP_ROLE_LOADING ? k->of[i].sign : lever;
      if (pass == 0) {
        pull += of[i].prior_precision * lever * (usp_mode_under_prior(k, i) - of[i].prior_mean);
        curvature +=
            fabs(lever * way) / (1 / of[i].prior_precision + 1 / (k->of[i].precision + 1e-300));
      } else {
        of[i].prior_mean += way * pull / curvature;
      }
    }
}

/* At a maximum the persons' factors have the means C pull and the covariance C + C pressure C.
   Where they may, the items and their priors move to bring those to 0 and 1. Returns the largest
   move, in its standard errors. */
USP_LOCAL double usp_restore_population(usp_shrinker *k, double *beta) {
  usp_structure *s = k->structure;
  usp_expansion *e = &k->stepper->expansion;
  const size_t n = s->bank.n_factors;
  double largest = 0, *moves = e->sd;
  usp_get_covariance(&s->population, beta, e->covariance);
  usp_find_pull(s, beta, e->n_persons, e->pull);
  usp_find_pressure(s, beta, e->n_persons, e->pressure);
  for (size_t f = 0; f < n; f++) {
    moves[f] = usp_dot(e->covariance + f * n, e->pull, n);
    largest = usp_most(largest, fabs(moves[f]));
  }
  usp_copy(k->before, beta, s->bank.n_item_parameters);
  usp_fold_means(s, moves, beta);
  for (size_t f = 0; f < n; f++) {
    double variance = 1 - usp_square(moves[f]);
    for (size_t m = 0; m < n; m++)
      variance += usp_square(e->covariance[f * n + m]) * e->pressure[m];
    moves[f] = k->design->exploratory ? 1 : sqrt(usp_clamp(variance, 0.25, 4));
    largest = usp_most(largest, fabs(moves[f] - 1));
  }
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    usp_evidence *own = k->of + i;
    const double scale = usp_is_loading(&s->table, i) ? moves[s->table.of[i].column] : 1;
    own->score = (own->score + own->precision * (beta[i] - k->before[i])) / scale;
    own->precision /= scale * scale;
    beta[i] *= scale;
  }
  return largest * sqrt(e->n_persons);
}

/* Whether the population alone sets the factors' means and scales. */
USP_LOCAL bool usp_population_sets_scale(const usp_design *d) {
  return !d->constrained && !d->has_anchor && d->spec.n_priors == 0;
}

USP_LOCAL void usp_teach_families(usp_shrinker *k, const double *beta, size_t n_rounds) {
  const usp_structure *s = k->structure;
  usp_find_families(k);
  for (size_t i = 0; i < s->bank.n_item_parameters; i++)
    if (k->of[i].family == i) usp_teach_family(k, i, n_rounds);
  for (size_t at = 0; at < USP_CANCELLING_ROUNDS * s->bank.n_factors && !k->design->has_anchor;
       at++) {
    if (!k->design->exploratory) usp_cancel_pull(k, USP_ROLE_LOADING, beta, at % s->bank.n_factors);
    usp_cancel_pull(k, USP_ROLE_INTERCEPT, beta, at % s->bank.n_factors);
  }
}

/* The first, broad priors, from the starting values. */
USP_LOCAL void usp_first_lesson(usp_shrinker *k, const double *origin) {
  usp_assume_evidence(k, origin);
  usp_teach_families(k, origin, 1);
}

/* After a run that ended at beta: learns the priors anew, and says whether another run is due. A
   lesson that moves the estimate by less than the tolerance is the last. */
USP_LOCAL bool usp_learn_priors(usp_shrinker *k, double *beta, double tolerance) {
  usp_structure *s = k->structure;
  const size_t n = s->bank.n_item_parameters;
  if (!k->n_lessons || *k->n_lessons >= USP_MOST_LESSONS) return false;
  usp_gather_evidence(k, beta);
  const double restored =
      usp_population_sets_scale(k->design) ? usp_restore_population(k, beta) : 0;
  usp_teach_families(k, beta, USP_LESSON_ROUNDS);
  double squares = 0;
  for (size_t i = 0; i < n; i++) {
    if (k->of[i].family == USP_NONE || s->table.of[i].prior_precision == 0) continue;
    const double move = usp_mode_under_prior(k, i) - beta[i];
    squares += move * move * (k->of[i].precision + s->table.of[i].prior_precision);
  }
  usp_repair(s, beta, USP_MIN_GAP);
  const double change = usp_most(sqrt(squares / (double)n), restored);
  *k->n_lessons = change <= tolerance ? USP_MOST_LESSONS : *k->n_lessons + 1;
  return true;
}
