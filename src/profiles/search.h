/* One start, and its climb by EM with squared extrapolation (Varadhan and Roland, 2008). The climb
   leaves the covariates out. Where only the variances or only the covariances are equal its steps
   are rough. The core's Newton steps mend both. */
#pragma once
#include "../lanes/cpu.h"
#include "normal_lanes.h"

#define USP_MOST_EM_CYCLES 300
#define USP_LONGEST_LOGIT_OF_CLASS 20
#define USP_SEEDING_TRIALS 4

/* A spike is a class whose variance, given the items before it, is under the first share of the
   classes' mean; or under the second, while it has fewer persons than the third, and the fourth for
   each item that covaries. Neither depends on units. */
#define USP_COLLAPSED_VARIANCE 1e-7
#define USP_NARROW_VARIANCE 0.05
#define USP_FEW_IN_CLASS 8
#define USP_FEW_AN_ITEM 2

typedef enum usp_climb_end { USP_CLIMBED, USP_SPIKED, USP_LOST_CLASS } usp_climb_end;

typedef struct usp_climber {
  usp_profile_point at;
  const usp_answer_rows *rows;
  usp_membership_work person;
  double *scores; /* [n_classes][size]; in a logit's place, the class's persons in that group */
  double *before[2];
  float *lanes;
  bool holds_covariances; /* at 0 */
  size_t n_cycles;        /* at most */
  double sizes[USP_MAX_PROFILES];
  double loglik; /* before the last step */
} usp_climber;

USP_LOCAL void usp_climber_layout(usp_climber *k, const usp_profile_model *m, usp_arena *arena) {
  usp_profile_point_layout(&k->at, m, arena);
  k->person.work = USP_RESERVE(arena, double, usp_profile_work_size(m));
  k->lanes = USP_RESERVE(
      arena, float,
      USP_MAX_LANES *(usp_count_numbers(m) + (m->spec.n_classes + 3) * (m->n_indicators + 1)) +
          m->spec.n_classes * (1 + m->n_indicators + m->cache_size));
  k->n_cycles = USP_MOST_EM_CYCLES;
  k->holds_covariances = false;
  k->scores = USP_RESERVE(arena, double, usp_count_numbers(m));
  for (size_t i = 0; i < 2; i++) k->before[i] = USP_RESERVE(arena, double, usp_count_numbers(m));
}

/* About the nanoseconds for one person. */
USP_LOCAL size_t usp_profile_cost(const usp_profile_model *m) {
  return m->spec.n_classes * (20 + m->size + m->cache_size / 2);
}

/* Gives equal numbers their mean over the persons, and shrinks covariances that then do not fit. */
USP_LOCAL bool usp_equalise_profiles(const usp_climber *k) {
  const usp_profile_model *m = k->at.model;
  const usp_indicators *of = m->kinds + USP_NORMALS;
  const size_t n = m->spec.n_classes;
  for (size_t i = of->first; i < of->first + of->size && n > 1; i++) {
    double sum = 0;
    if (m->index[i] != m->index[m->size + i]) continue;
    for (size_t c = 0; c < n; c++) sum += k->sizes[c] * k->at.numbers[c * m->size + i];
    for (size_t c = 0; c < n; c++) k->at.numbers[c * m->size + i] = sum / usp_sum(k->sizes, n);
  }
  for (size_t i = 0; i < n * of->n && k->holds_covariances; i++)
    usp_zero(k->at.numbers + i / of->n * m->size + usp_covariance_number(m, i % of->n, 0),
             i % of->n);
  for (int round = 0; !usp_prepare_profiles(&k->at); round++) {
    if (round == 30 || m->spec.covariances == USP_SHARING_ABSENT ||
        m->spec.covariances == m->spec.variances)
      return false;
    for (size_t i = 0; i < n * of->n; i++)
      usp_scale(k->at.numbers + i / of->n * m->size + usp_covariance_number(m, i % of->n, 0), 0.9,
                i % of->n);
  }
  return true;
}

/* From a point that is prepared, to another. */
USP_LOCAL usp_climb_end usp_profile_em_step(usp_climber *k) {
  const usp_profile_model *m = k->at.model;
  const size_t n = m->spec.n_classes;
  usp_zero(k->scores, usp_count_numbers(m));
  k->loglik =
      m->in_lanes
          ? USP_FOR_KERNEL(m->kernel, profile_kernels)->sum(&k->at, k->rows, k->lanes, k->scores)
          : 0;
  for (size_t i = 0; i < k->rows->n && !m->in_lanes; i++) {
    const double *y = k->rows->answers + i * m->width, weight = k->rows->weights[i];
    usp_copy(k->person.posterior, k->at.log_priors + k->rows->groups[i] * n, n);
    k->loglik += weight * usp_weigh_profiles(&k->at, y, &k->person);
    for (size_t c = 0; c < n; c++) {
      if (k->person.posterior[c] < USP_LIVE_CLASS) continue;
      k->scores[c * m->size + k->rows->groups[i]] += weight * k->person.posterior[c];
      usp_add_class_scores(&k->at, c, y, weight * k->person.posterior[c], k->person.work,
                           k->scores + c * m->size);
    }
  }
  for (size_t c = 0; c < n; c++) {
    double *scores = k->scores + c * m->size;
    if ((k->sizes[c] = usp_sum(scores, m->n_groups)) < 1e-3) return USP_LOST_CLASS;
    for (size_t g = 0; g < m->n_groups; g++)
      k->at.numbers[c * m->size + g] =
          usp_clamp(log((scores[g] + 1e-12) / (k->scores[g] + 1e-12)), -USP_LONGEST_LOGIT_OF_CLASS,
                    USP_LONGEST_LOGIT_OF_CLASS);
    usp_scale(scores + m->n_groups, 1 / k->sizes[c], m->size - m->n_groups);
    for (size_t kind = 0; kind < USP_N_KINDS; kind++)
      m->kinds[kind].kind->step(usp_kind_in(&k->at, c, kind, k->person.work),
                                scores + m->kinds[kind].first);
  }
  return usp_equalise_profiles(k) ? USP_CLIMBED : USP_SPIKED;
}

/* Of normal item j in class c, given those before it. */
USP_LOCAL double usp_partial_variance(const usp_profile_point *p, size_t c, size_t j) {
  const usp_in_class in = usp_kind_in(p, c, USP_NORMALS, NULL);
  const size_t n = in.of->n;
  return p->model->spec.covariances == USP_SHARING_ABSENT
             ? in.numbers[n + j]
             : usp_square(in.cache[n * n + j * (n + 1)]);
}

/* `sizes` are the classes' persons. */
USP_LOCAL bool usp_has_spike(const usp_profile_point *p, const double *sizes) {
  const usp_profile_model *m = p->model;
  const size_t n = m->spec.n_classes, n_normal = m->kinds[USP_NORMALS].n;
  const double few =
      USP_FEW_IN_CLASS +
      USP_FEW_AN_ITEM * (m->spec.covariances == USP_SHARING_FREE ? (double)n_normal : 1);
  for (size_t j = 0; j < n_normal; j++) {
    double mean = 0;
    for (size_t c = 0; c < n; c++)
      mean += sizes[c] / usp_sum(sizes, n) * usp_partial_variance(p, c, j);
    for (size_t c = 0; c < n; c++)
      if (usp_partial_variance(p, c, j) <
          usp_most(mean * (sizes[c] < few ? USP_NARROW_VARIANCE : USP_COLLAPSED_VARIANCE),
                   10 * USP_LEAST_NUMBER))
        return true;
  }
  return false;
}

/* After two steps: leaps along them, and steps from there if that is no worse. */
USP_LOCAL usp_climb_end usp_leap_profiles(usp_climber *k, double longest) {
  const size_t n = usp_count_numbers(k->at.model);
  double *x = k->at.numbers, *first = k->before[0], *second = k->before[1], moved = 0,
         bent = 1e-300;
  for (size_t i = 0; i < n; i++)
    moved += usp_square(second[i] - first[i]), bent += usp_square(x[i] - 2 * second[i] + first[i]);
  const double length = usp_clamp(sqrt(moved / bent), 1, longest), reached = k->loglik;
  for (size_t i = 0; i < n; i++) {
    const double leap = first[i] + length * (2 * (second[i] - first[i]) +
                                             length * (x[i] - 2 * second[i] + first[i]));
    second[i] = x[i];
    x[i] = leap;
  }
  if (usp_prepare_profiles(&k->at) && usp_profile_em_step(k) == USP_CLIMBED && k->loglik >= reached)
    return USP_CLIMBED;
  usp_copy(x, second, n);
  usp_prepare_profiles(&k->at);
  return usp_profile_em_step(k);
}

/* Until a cycle gains less than `gain`. Short leaps at first keep it in the start's own basin. */
USP_LOCAL usp_climb_end usp_climb_profiles(usp_climber *k, double gain) {
  usp_climb_end end = usp_prepare_profiles(&k->at) ? USP_CLIMBED : USP_SPIKED;
  double last = -1e300;
  if (k->n_cycles == 0 && end == USP_CLIMBED) end = usp_profile_em_step(k);
  for (size_t cycle = 0; cycle < k->n_cycles && end == USP_CLIMBED; cycle++) {
    for (size_t i = 0; i < 2 && end == USP_CLIMBED; i++) {
      usp_copy(k->before[i], k->at.numbers, usp_count_numbers(k->at.model));
      end = usp_profile_em_step(k);
    }
    if (end != USP_CLIMBED || fabs(k->loglik - last) < gain) break;
    last = k->loglik;
    end = usp_leap_profiles(k, 1 + usp_square((double)cycle));
  }
  return end == USP_CLIMBED && usp_has_spike(&k->at, k->sizes) ? USP_SPIKED : end;
}

/* Centres each class on a person. With `apart`, that is the one of a few whom the classes so far
   explain worst. `pooled` are the numbers of the whole sample. */
USP_LOCAL void usp_seed_profiles(usp_climber *k, const double *pooled, bool apart, usp_rng *rng) {
  const usp_profile_model *m = k->at.model;
  const double total = usp_sum(k->rows->weights, k->rows->n);
  for (size_t c = 0; c < m->spec.n_classes; c++) {
    const double *chosen = k->rows->answers;
    double least = HUGE_VAL;
    for (int trial = 0; trial < (apart && c ? USP_SEEDING_TRIALS : 1); trial++) {
      const double *y =
          k->rows->answers + usp_pick(rng, k->rows->weights, k->rows->n, total) * m->width;
      double best = -1e300;
      for (size_t other = 0; other < c; other++) {
        double density = 0;
        for (size_t kind = 0; kind < USP_N_KINDS; kind++)
          density += m->kinds[kind].kind->log_density(
              usp_kind_in(&k->at, other, kind, k->person.work), y + m->kinds[kind].column);
        best = usp_most(best, density);
      }
      if (best < least) least = best, chosen = y;
    }
    usp_copy(k->at.numbers + c * m->size, pooled, m->size);
    for (size_t kind = 0; kind < USP_N_KINDS; kind++) {
      const usp_in_class in = usp_kind_in(&k->at, c, kind, NULL);
      in.of->kind->centre_on(in, chosen + in.of->column);
      in.of->kind->prepare(in);
    }
  }
}
