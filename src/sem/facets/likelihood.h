/* The many-facet Rasch model (Linacre, 1989) as a likelihood for the core. A person's x = sd z is
   integrated by the trapezoid rule about the mode of z.

   Given z a rating is in an exponential family, whose statistics are z c for the standard
   deviation, -c for each severity, and a flag for each category. So a score is the statistic less
   its mean, and by Louis' (1982) identity the information is the statistics' covariance less the
   posterior variance of the scores. */
#pragma once
#include "../../api/sem.h"
#include "../../base/linalg.h"
#include "../../base/memory.h"

#define USP_RATED_NODES 201
#define USP_RATED_SPACING 0.75 /* in posterior standard deviations, and at most so many logits */
#define USP_RATED_FALL 16      /* of the log density, at which the rule ends */

typedef struct usp_rated {
  usp_ratings ratings;
  size_t n_parameters;
  size_t *first_step;  /* [n_items + 1], among the parameters */
  size_t *first_level; /* [n_facets + 1] */
  size_t *starts;      /* [n_persons + 1], in the order */
  size_t *order;
  double *odds; /* by parameter: exp(d), or exp(-s) */
} usp_rated;

/* One rating at one z. */
typedef struct usp_rating_odds {
  size_t n;
  double chances[USP_MAX_CATEGORIES];
  double mean;
  double variance;
} usp_rating_odds;

typedef struct usp_rated_person {
  size_t n;
  double z[USP_RATED_NODES];
  double weights[USP_RATED_NODES]; /* the posterior's */
  double loglik;
} usp_rated_person;

USP_LOCAL size_t usp_level_parameter(const usp_rated *m, size_t rating, size_t facet) {
  return m->first_level[facet] + m->ratings.levels[rating * m->ratings.n_facets + facet];
}

USP_LOCAL void usp_prepare_ratings(void *context, const double *beta) {
  const usp_rated *m = (const usp_rated *)context;
  for (size_t i = 1; i < m->n_parameters; i++)
    m->odds[i] = exp(i < m->first_level[0] ? beta[i] : -beta[i]);
}

/* `lift` is exp(x). The odds count from the end that keeps their powers small. */
USP_LOCAL void usp_find_rating_odds(const usp_rated *m, size_t rating, double lift,
                                    usp_rating_odds *o) {
  const size_t item = m->ratings.items[rating],
               n = o->n = usp_max(m->ratings.n_categories[item], 1);
  double power = 1, total = 0, first = 0, second = 0;
  for (size_t f = 0; f < m->ratings.n_facets; f++)
    lift *= m->odds[usp_level_parameter(m, rating, f)];
  const double ratio = lift > 1 ? 1 / lift : lift;
  for (size_t i = 0; i < n; i++, power *= ratio) {
    const size_t c = lift > 1 ? n - 1 - i : i;
    total += o->chances[c] = power * (c ? m->odds[m->first_step[item] + c - 1] : 1);
  }
  total = 1 / total;
  for (size_t c = 0; c < n; c++)
    first += (double)c * (o->chances[c] *= total), second += (double)(c * c) * o->chances[c];
  o->mean = first;
  o->variance = usp_most(second - first * first, 1e-12);
}

/* The log of z's density times the ratings' chances; and its first two derivatives. */
USP_LOCAL double usp_rated_density(const usp_rated *m, size_t person, double sd, double z,
                                   double *slope, double *bend) {
  const double lift = exp(usp_clamp(sd * z, -300, 300));
  double value = -z * z / 2, product = 1;
  usp_rating_odds o;
  *slope = -z, *bend = 1;
  for (size_t i = m->starts[person]; i < m->starts[person + 1]; i++) {
    usp_find_rating_odds(m, m->order[i], lift, &o);
    product *= usp_most(o.chances[m->ratings.categories[m->order[i]]], 1e-200);
    if (product < 1e-100) value += log(product), product = 1;
    *slope += sd * (m->ratings.categories[m->order[i]] - o.mean);
    *bend += sd * sd * o.variance;
  }
  return value + log(product);
}

USP_LOCAL void usp_integrate_rated(const usp_rated *m, size_t person, double sd,
                                   usp_rated_person *p) {
  double mode = 0, slope, bend, top = usp_rated_density(m, person, sd, 0, &slope, &bend);
  for (double step = 0; step < 60 && slope * slope > 1e-2 * bend; step++) {
    const double longest = 8 / (4 + step) / usp_most(sd, 0.5);
    top = usp_rated_density(m, person, sd, mode += usp_clamp(slope / bend, -longest, longest),
                            &slope, &bend);
  }
  const double spacing = USP_RATED_SPACING / usp_most(sqrt(bend), sd);
  p->z[0] = mode, p->weights[0] = 1, p->n = 1;
  for (int side = -1; side < 2; side += 2)
    for (double fall = 0, z = mode;
         fall < USP_RATED_FALL && p->n < USP_RATED_NODES / (side < 0 ? 2 : 1); p->n++) {
      fall =
          top - usp_rated_density(m, person, sd, p->z[p->n] = z += side * spacing, &slope, &bend);
      p->weights[p->n] = exp(-fall);
    }
  const double total = usp_sum(p->weights, p->n);
  usp_scale(p->weights, 1 / total, p->n);
  p->loglik = top + log(total * spacing / sqrt(2 * USP_PI));
}

/* Adds a rating's score at z, times a weight. */
USP_LOCAL void usp_add_rating_score(const usp_rated *m, size_t rating, const usp_rating_odds *o,
                                    double z, double weight, double *score) {
  const size_t seen = m->ratings.categories[rating];
  const double residual = weight * ((double)seen - o->mean);
  score[0] += z * residual;
  for (size_t c = 1; c < o->n; c++)
    score[m->first_step[m->ratings.items[rating]] + c - 1] +=
        weight * ((c == seen) - o->chances[c]);
  for (size_t f = 0; f < m->ratings.n_facets; f++)
    score[usp_level_parameter(m, rating, f)] -= residual;
}

USP_LOCAL double usp_rated_loglik(const usp_visit *visit, double *score) {
  const usp_rated *m = (const usp_rated *)visit->context;
  usp_rated_person p;
  usp_rating_odds o;
  usp_integrate_rated(m, visit->unit, *visit->beta, &p);
  for (size_t q = 0; q < p.n; q++) {
    const double lift = exp(usp_clamp(*visit->beta * p.z[q], -300, 300));
    for (size_t i = m->starts[visit->unit]; i < m->starts[visit->unit + 1]; i++) {
      usp_find_rating_odds(m, m->order[i], lift, &o);
      usp_add_rating_score(m, m->order[i], &o, p.z[q], p.weights[q], score);
    }
  }
  return p.loglik;
}

/* Adds the covariance of a rating's statistics. The parameters rise: sd, steps, facets. */
USP_LOCAL void usp_add_rating_covariance(const usp_rated *m, size_t rating,
                                         const usp_rating_odds *o, double z, double weight,
                                         double *triangle) {
  const size_t first = m->first_step[m->ratings.items[rating]];
  triangle[0] += weight * z * z * o->variance;
  for (size_t c = 1; c < o->n; c++) {
    double *row = triangle + usp_triangle(first + c - 1);
    row[0] += weight * z * o->chances[c] * ((double)c - o->mean);
    for (size_t k = 1; k <= c; k++)
      row[first + k - 1] += weight * o->chances[c] * ((k == c) - o->chances[k]);
  }
  for (size_t f = 0; f < m->ratings.n_facets; f++) {
    double *row = triangle + usp_triangle(usp_level_parameter(m, rating, f));
    row[0] -= weight * z * o->variance;
    for (size_t c = 1; c < o->n; c++)
      row[first + c - 1] -= weight * o->chances[c] * ((double)c - o->mean);
    for (size_t g = 0; g <= f; g++) row[usp_level_parameter(m, rating, g)] += weight * o->variance;
  }
}

USP_LOCAL size_t usp_rated_scratch(const usp_rated *m) {
  return m->n_parameters * (2 * sizeof(double) + sizeof(size_t));
}

USP_LOCAL void usp_rated_information(const usp_visit *visit, double weight, double *triangle) {
  const usp_rated *m = (const usp_rated *)visit->context;
  const size_t n = m->n_parameters;
  double *score = (double *)visit->scratch, *mean = score + n;
  size_t *places = (size_t *)(void *)(mean + n);
  usp_rated_person p;
  usp_rating_odds o;
  usp_integrate_rated(m, visit->unit, *visit->beta, &p);
  usp_zero(mean, n);
  for (size_t q = 0; q < p.n; q++) {
    const double lift = exp(usp_clamp(*visit->beta * p.z[q], -300, 300));
    usp_zero(score, n);
    for (size_t i = m->starts[visit->unit]; i < m->starts[visit->unit + 1]; i++) {
      usp_find_rating_odds(m, m->order[i], lift, &o);
      usp_add_rating_score(m, m->order[i], &o, p.z[q], 1, score);
      usp_add_rating_covariance(m, m->order[i], &o, p.z[q], weight * p.weights[q], triangle);
    }
    usp_add_sparse_outer(triangle, -weight * p.weights[q], score, n, places);
    usp_add_scaled(mean, p.weights[q], score, n);
  }
  usp_add_sparse_outer(triangle, weight, mean, n, places);
}
