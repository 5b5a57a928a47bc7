/* A mixture as a likelihood for the core. Its units are blocks of persons.

   Given class c, a person's score is that of the class's own numbers, s_c, less the prior's mean of
   the logits' part. By Louis' (1982) identity the information is the posterior mean of minus the
   Hessian, less the posterior variance of s_c. */
#pragma once
#include "../lanes/algebra.h"
#include "search.h"
#include "shape.h"

#define USP_PROFILE_BLOCK 120 /* no power of two, whose rows would meet in the cache */

/* In one group without weights, the information comes from every so many blocks: those of the first
   so many persons for a step, and of the second for the errors, which is about 1% in them. */
#define USP_PERSONS_A_STEP 6000
#define USP_PERSONS_FOR_ERRORS 50000

typedef struct usp_profile_likelihood {
  usp_profile_point at;
  usp_answer_rows rows;
  const usp_maximizer *run;
  bool is_valid;
} usp_profile_likelihood;

typedef struct usp_profile_scratch {
  usp_membership_work person;
  double *scores; /* [n_classes][size] */
  double *own;    /* by free parameter, as is the next */
  double *mean;
  size_t *places;
  double *posteriors; /* [block][n_classes] */
  double *in_class;   /* [size][block]: a class's s_c, times the roots of their weights */
  double *means;      /* [n_free][block]: likewise the posterior means */
  double *products;   /* the triangle of a class's numbers */
  double *panel;
} usp_profile_scratch;

USP_LOCAL void usp_profile_scratch_layout(usp_profile_scratch *s, const usp_profile_model *m,
                                          usp_arena *arena) {
  s->person.work = USP_RESERVE(arena, double, usp_profile_work_size(m));
  s->scores = USP_RESERVE(arena, double, usp_count_numbers(m) + m->size);
  s->own = USP_RESERVE(arena, double, m->n_free);
  s->mean = USP_RESERVE(arena, double, m->n_free);
  s->places = USP_RESERVE(arena, size_t, m->n_free);
  s->posteriors = USP_RESERVE(arena, double, USP_PROFILE_BLOCK * m->spec.n_classes);
  s->in_class = USP_RESERVE(arena, double, USP_PROFILE_BLOCK * m->size);
  s->means = USP_RESERVE(arena, double, USP_PROFILE_BLOCK * m->n_free);
  s->products = USP_RESERVE(arena, double, usp_triangle(m->size));
  s->panel = USP_RESERVE(arena, double, USP_PANEL *USP_PROFILE_BLOCK);
}

USP_LOCAL void usp_load_profiles(void *context, const double *x) {
  usp_profile_likelihood *l = (usp_profile_likelihood *)context;
  const usp_profile_model *m = l->at.model;
  for (size_t i = 0; i < usp_count_numbers(m); i++)
    l->at.numbers[i] = m->index[i] == USP_NONE ? 0 : x[m->index[i]];
  l->is_valid = usp_prepare_profiles(&l->at);
}

USP_LOCAL double usp_place_in_profiles(const usp_profile_likelihood *l, size_t row,
                                       usp_membership_work *w) {
  const double *y = l->rows.answers + row * l->at.model->width;
  usp_find_profile_prior(&l->at, y, l->rows.groups[row], w);
  return usp_weigh_profiles(&l->at, y, w);
}

/* Adds the derivatives of a class's logit, among its numbers. */
USP_LOCAL void usp_add_logit_score(const usp_profile_likelihood *l, size_t row, double weight,
                                   double *scores) {
  const usp_profile_model *m = l->at.model;
  scores[l->rows.groups[row]] += weight;
  usp_add_scaled(scores + m->n_groups, weight, l->rows.answers + row * m->width + m->n_indicators,
                 m->n_covariates);
}

/* Adds scores by the numbers of some classes to those by free parameter. */
USP_LOCAL void usp_gather_scores(const usp_profile_model *m, size_t from, size_t to,
                                 const double *scores, double *by_free) {
  for (size_t i = from * m->size; i < to * m->size; i++)
    if (m->index[i] != USP_NONE) by_free[m->index[i]] += scores[i];
}

/* Returns the rows' log-likelihood and adds their score, with their weights or else each once. */
USP_LOCAL double usp_score_profile_rows(const usp_profile_likelihood *l, size_t from, size_t to,
                                        bool weighted, void *scratch, double *score) {
  const usp_profile_model *m = l->at.model;
  usp_arena arena = usp_arena_on(scratch);
  usp_profile_scratch s;
  double loglik = 0;
  if (!l->is_valid) return -HUGE_VAL;
  usp_profile_scratch_layout(&s, m, &arena);
  usp_zero(s.scores, usp_count_numbers(m));
  for (size_t row = from; row < to; row++) {
    const double weight = weighted ? l->rows.weights[row] : 1, *posterior = s.person.posterior;
    loglik += weight * usp_place_in_profiles(l, row, &s.person);
    for (size_t c = 0; c < m->spec.n_classes; c++) {
      usp_add_logit_score(l, row, weight * (posterior[c] - s.person.prior[c]),
                          s.scores + c * m->size);
      if (posterior[c] > 0)
        usp_add_class_scores(&l->at, c, l->rows.answers + row * m->width, weight * posterior[c],
                             s.person.work, s.scores + c * m->size);
    }
  }
  usp_gather_scores(m, 0, m->spec.n_classes, s.scores, score);
  return loglik;
}

USP_LOCAL size_t usp_profile_block_end(const usp_profile_likelihood *l, size_t block) {
  return usp_min((block + 1) * USP_PROFILE_BLOCK, l->rows.n);
}

USP_LOCAL double usp_profile_block_weight(const usp_profile_likelihood *l, size_t block) {
  return usp_sum(l->rows.weights + block * USP_PROFILE_BLOCK,
                 usp_profile_block_end(l, block) - block * USP_PROFILE_BLOCK);
}

/* For each of the block's persons, so that its weight is theirs. */
USP_LOCAL double usp_profile_block_loglik(const usp_visit *visit, double *score) {
  const usp_profile_likelihood *l = (const usp_profile_likelihood *)visit->context;
  const double weight = usp_profile_block_weight(l, visit->unit);
  const double loglik =
      usp_score_profile_rows(l, visit->unit * USP_PROFILE_BLOCK,
                             usp_profile_block_end(l, visit->unit), true, visit->scratch, score);
  usp_scale(score, 1 / weight, l->at.model->n_free);
  return loglik / weight;
}

USP_LOCAL double usp_profile_person_loglik(const usp_visit *visit, double *score) {
  return usp_score_profile_rows((const usp_profile_likelihood *)visit->context, visit->unit,
                                visit->unit + 1, false, visit->scratch, score);
}

/* Sets s->own to s_c, with only the parts asked for. */
USP_LOCAL void usp_find_class_score(const usp_profile_likelihood *l, size_t row, size_t c,
                                    bool logit, bool items, const usp_profile_scratch *s) {
  const usp_profile_model *m = l->at.model;
  double *scores = s->scores + c * m->size;
  usp_zero(scores, m->size);
  usp_zero(s->own, m->n_free);
  if (logit) usp_add_logit_score(l, row, 1, scores);
  if (items)
    usp_add_class_scores(&l->at, c, l->rows.answers + row * m->width, 1, s->person.work, scores);
  usp_gather_scores(m, c, c + 1, s->scores, s->own);
}

/* Adds the variance of the logits' part of s_c under the prior, times a weight. */
USP_LOCAL void usp_add_prior_variance(const usp_profile_likelihood *l, size_t row, double weight,
                                      const usp_profile_scratch *s, double *triangle) {
  const usp_profile_model *m = l->at.model;
  usp_zero(s->mean, m->n_free);
  for (size_t c = 1; c < m->spec.n_classes; c++) {
    usp_find_class_score(l, row, c, true, false, s);
    usp_add_sparse_outer(triangle, weight * s->person.prior[c], s->own, m->n_free, s->places);
    usp_add_scaled(s->mean, s->person.prior[c], s->own, m->n_free);
  }
  usp_add_sparse_outer(triangle, -weight, s->mean, m->n_free, s->places);
}

USP_LOCAL bool usp_have_same_gaps(const usp_profile_model *m, const double *y) {
  for (size_t j = 0; j < m->kinds[USP_CATEGORICALS].column; j++)
    if ((y[j] == USP_NO_ANSWER) != (y[m->width + j] == USP_NO_ANSWER)) return false;
  return true;
}

/* For n rows and one class: adds minus its Hessian, a run of persons with the same gaps at a time,
   takes off the products of s_c, and adds its part of their means. */
USP_LOCAL void usp_add_class_information(const usp_profile_likelihood *l, size_t first, size_t n,
                                         size_t c, double stride, const usp_profile_scratch *s,
                                         double *triangle) {
  const usp_profile_model *m = l->at.model;
  const size_t *index = m->index + c * m->size;
  double *score = s->scores, *run = score + m->size, persons = 0;
  usp_zero(run, m->size);
  for (size_t i = 0; i < n; i++) {
    const double *y = l->rows.answers + (first + i) * m->width,
                 p = s->posteriors[i * m->spec.n_classes + c];
    const double weight = stride * l->rows.weights[first + i] * p, root = sqrt(weight);
    usp_zero(score, m->size);
    usp_add_logit_score(l, first + i, 1, score);
    if (p > 0) usp_add_class_scores(&l->at, c, y, 1, s->person.work, score);
    for (size_t k = 0; k < m->size; k++)
      s->in_class[k * n + i] = root * score[k], run[k] += weight * score[k];
    s->posteriors[i * m->spec.n_classes + c] = sqrt(p);
    persons += weight;
    if (i + 1 < n && usp_have_same_gaps(m, y)) continue;
    for (const usp_indicators *of = m->kinds; of < m->kinds + USP_N_KINDS && persons > 0; of++)
      of->kind->add_curvature(usp_kind_in(&l->at, c, (size_t)(of - m->kinds), s->person.work),
                              y + of->column, persons, run + of->first, index + of->first,
                              triangle);
    usp_zero(run, m->size);
    persons = 0;
  }
  usp_zero(s->products, usp_triangle(m->size));
  usp_add_gram(usp_algebra_of(m->kernel), 1, s->in_class, m->size, n, s->products, s->panel);
  for (size_t a = c ? 0 : m->kinds->first; a < m->size; a++) {
    for (size_t b = c ? 0 : m->kinds->first; b <= a; b++)
      usp_add_entry(triangle, index[a], index[b], -s->products[usp_triangle(a) + b]);
    for (size_t i = 0; i < n; i++)
      s->means[index[a] * n + i] +=
          s->posteriors[i * m->spec.n_classes + c] * s->in_class[a * n + i];
  }
}

/* Without covariates the prior is the same throughout a group, so its part waits for the group's
 * last. */
USP_LOCAL void usp_profile_block_information(const usp_visit *visit, double unused,
                                             double *triangle) {
  const usp_profile_likelihood *l = (const usp_profile_likelihood *)visit->context;
  const usp_profile_model *m = l->at.model;
  const size_t first = visit->unit * USP_PROFILE_BLOCK, end = usp_profile_block_end(l, visit->unit);
  usp_arena arena = usp_arena_on(visit->scratch);
  usp_profile_scratch s;
  double waiting = 0;
  (void)unused;
  const size_t enough =
      usp_max(l->run->stage == USP_MAXIMIZING ? USP_PERSONS_A_STEP : USP_PERSONS_FOR_ERRORS,
              30 * m->n_free);
  const size_t stride =
      m->n_groups > 1 || m->data->weight != m->data->all_patterns || m->data->squares
          ? 1
          : usp_max(l->rows.n / enough, 1);
  if (!l->is_valid || visit->unit % stride) return;
  usp_profile_scratch_layout(&s, m, &arena);
  for (size_t row = first; row < end; row++) {
    usp_place_in_profiles(l, row, &s.person);
    usp_copy(s.posteriors + (row - first) * m->spec.n_classes, s.person.posterior,
             m->spec.n_classes);
    waiting += (double)stride * l->rows.weights[row];
    if (m->n_covariates || row + 1 == end || l->rows.groups[row + 1] != l->rows.groups[row])
      usp_add_prior_variance(l, row, waiting, &s, triangle), waiting = 0;
  }
  usp_zero(s.means, m->n_free * (end - first));
  for (size_t c = 0; c < m->spec.n_classes; c++)
    usp_add_class_information(l, first, end - first, c, (double)stride, &s, triangle);
  usp_add_gram(usp_algebra_of(m->kernel), 1, s.means, m->n_free, end - first, triangle, s.panel);
}

/* The bounds, and that each item's chances add up to 1 in each class. */
USP_COLD usp_map usp_profile_map(const usp_profile_model *m, usp_pool *pool) {
  const usp_indicators *categorical = m->kinds + USP_CATEGORICALS;
  const size_t n = m->n_free, n_sums = m->spec.n_classes * categorical->n;
  double *lower = USP_POOLED(pool, double, n), *upper = USP_POOLED(pool, double, n),
         *sums = USP_POOLED(pool, double, usp_times(n_sums, n + 1));
  const usp_map map = {sizeof map, NULL, 0, lower, upper, sums, n_sums};
  if (pool->status) return map;
  usp_fill(lower, -HUGE_VAL, n);
  usp_fill(upper, HUGE_VAL, n);
  for (size_t c = 0; c < m->spec.n_classes; c++) {
    const size_t *index = m->index + c * m->size;
    for (size_t g = 0; g < m->n_groups && c > 0; g++)
      lower[index[g]] = -(upper[index[g]] = USP_LONGEST_LOGIT_OF_CLASS);
    for (size_t i = m->kinds[USP_COUNTS].first; i < m->size; i++)
      lower[index[i]] = USP_LEAST_NUMBER;
    for (size_t j = 0; j < categorical->n; j++, sums += n + 1) {
      for (size_t i = categorical->starts[j]; i < categorical->starts[j + 1]; i++)
        sums[index[categorical->first + i]] = 1;
      sums[n] = 1;
    }
  }
  return map;
}
