/* The score and information that a log holds, of the items and of how persons begin and change.

   A person's factors walk at random, and each answer is a site (sites.h). A Kalman filter goes
   forward through their answers, and de Jong's (1989) smoother back: with the filter's mean a and
   covariance P before an answer, the factors given all answers have mean a + P r and covariance P -
   P N P. The same r and N are the score of the walk (Koopman and Shephard, 1992). By Fisher's
   identity, an item's score is that of each answer under its cavity. Information is the scores'
   outer product.

   This is the likelihood of all of a person's answers, so it does not matter that they chose the
   items. Answers before the log did too. Where no beliefs tell of them, the start is regressed on
   the place of the first item. */
#pragma once
#include "../live/dynamics.h"
#include "precision.h"

/* The numbers of the persons' model. Time is counted in a person's mean span. */
typedef enum usp_walk_number {
  USP_WALK_GROWTH,
  USP_WALK_VARIANCE, /* that a span adds */
  USP_WALK_SLOPE,    /* of the start on the first item's place */
  USP_WALK_SPREAD,   /* the log of the factor on the population's covariance */
  USP_WALK_OFFSETS   /* of the start from the population's mean, for each factor */
} usp_walk_number;

typedef struct usp_smoother {
  usp_replay replay;
  const usp_model *bank; /* at the current numbers */
  const double *beliefs; /* or NULL */
  size_t n_taken;
  size_t n; /* factors */
  bool has_sites;
  usp_lane_nodes nodes;
  usp_site *sites;     /* [n_answers], in the replay's order */
  double *before;      /* [the most answers of a person][belief] */
  double *r;           /* [n] */
  double *big_n;       /* [n][n] */
  double *gradient;    /* at each item's `first` */
  double *information; /* at its `block` */
  double *walk;        /* [n_walk], as are the next three */
  double *walk_score;  /* one person's */
  double *walk_gradient;
  double *walk_step;        /* the last */
  double walk_damping;      /* how much shorter steps are than they would be */
  double *walk_information; /* [n_walk][n_walk] */
} usp_smoother;

USP_LOCAL size_t usp_walk_size(const usp_smoother *s) { return USP_WALK_OFFSETS + s->n; }

USP_LOCAL size_t usp_count_item_numbers(const usp_model *model) {
  return usp_item_end(usp_as_ifa(model)->bank.items + model->codebook.n_items - 1);
}

USP_COLD void usp_smoother_layout(usp_smoother *s, size_t longest, usp_arena *arena) {
  const usp_model *model = s->replay.model;
  const size_t n_walk = usp_walk_size(s);
  s->sites = USP_TAKE(arena, usp_site, s->replay.log.n_answers);
  s->before = USP_RESERVE(arena, double, usp_times(longest + 1, usp_belief_length(model)));
  s->r = USP_TAKE(arena, double, s->n);
  s->big_n = USP_TAKE(arena, double, s->n * s->n);
  s->gradient = USP_TAKE(arena, double, usp_count_item_numbers(model));
  s->information = USP_TAKE(arena, double, usp_precision_length(model));
  s->walk = USP_TAKE(arena, double, n_walk);
  s->walk_step = USP_TAKE(arena, double, n_walk);
  s->walk_score = USP_TAKE(arena, double, n_walk);
  s->walk_gradient = USP_TAKE(arena, double, n_walk);
  s->walk_information = USP_TAKE(arena, double, n_walk *n_walk);
}

/* The item at place i of the order. */
USP_LOCAL const usp_item *usp_item_played(const usp_smoother *s, const usp_model *model, size_t i) {
  return usp_as_ifa(model)->bank.items + s->replay.log.items[s->replay.order[i]];
}

/* The shortest move from the population's mean to where an old item's middle answers lie. */
USP_LOCAL void usp_middle_of_item(const usp_smoother *s, size_t i, double *place) {
  const usp_ifa_model *m = usp_as_ifa(s->replay.model);
  const usp_item *item = usp_item_played(s, &m->model, i);
  double eta = 0, length = 0.25; /* keeps a flat item from lying far out */
  usp_zero(place, s->n);
  if (!item->type) return;
  const size_t last = item->n_categories - 2, j = (size_t)(item - m->bank.items);
  for (size_t c = item->type->adjacent ? last : 0; c <= last; c++)
    eta += *usp_number_of(&m->numbers, USP_ROLE_INTERCEPT, j, c) / (double)(last + 1);
  for (size_t l = 0; l < item->n_loadings; l++) {
    eta += (double)item->loadings[l] * usp_factor_mean(m, item->factors[l]);
    length += usp_square((double)item->loadings[l]);
  }
  for (size_t l = 0; l < item->n_loadings; l++)
    place[item->factors[l]] = -eta * (double)item->loadings[l] / length;
}

USP_LOCAL void usp_start_walk(const usp_smoother *s, size_t person, const double *place) {
  const size_t n = s->n, length = n * (n + 1);
  double *belief = s->before;
  if (s->beliefs) {
    usp_copy(belief, s->beliefs + person * length, length);
    return;
  }
  usp_start_normal(s->bank, NULL, NULL, belief, NULL);
  usp_add_scaled(belief, 1, s->walk + USP_WALK_OFFSETS, n);
  usp_add_scaled(belief, s->walk[USP_WALK_SLOPE], place, n);
  usp_scale(belief + n, exp(s->walk[USP_WALK_SPREAD]), n * n);
}

USP_LOCAL double usp_spans_before(const usp_smoother *s, size_t i) {
  return usp_time_passes(&s->replay) ? usp_time_before(&s->replay, i) / s->replay.span : 0;
}

/* The first pass takes each site from the answers before it. */
USP_LOCAL void usp_filter_walk(usp_smoother *s, size_t first, size_t end) {
  const size_t n = s->n, length = n * (n + 1);
  usp_dynamics dynamics = usp_dynamics_defaults();
  usp_tilted given;
  dynamics.drift = sqrt(s->walk[USP_WALK_VARIANCE]);
  dynamics.growth = s->walk[USP_WALK_GROWTH];
  for (size_t i = first; i < end; i++) {
    double *belief = s->before + (i - first) * length;
    const uint8_t answer = s->replay.answers[s->replay.order[i]];
    if (i > first) usp_wait_normal(s->bank, belief, &dynamics, usp_spans_before(s, i));
    usp_copy(belief + length, belief, length);
    if (!answer) continue;
    const usp_outlook o = usp_outlook_on(s->bank, usp_item_played(s, s->bank, i), belief, 0);
    if (!s->has_sites) usp_tilt_by_answer(s->bank, &o, &s->nodes, answer - 1U, &given);
    if (!s->has_sites) s->sites[i] = usp_site_for(&o, &given);
    const usp_site site = s->sites[i];
    const double kept = 1 / (1 + site.tau * o.variance);
    usp_regress_belief(&o, (site.nu - site.tau * o.mean) * kept * sqrt(o.variance), kept,
                       belief + length, n);
  }
}

/* Takes r and N back over a site. `c` is the factors' covariance with eta before it. */
USP_LOCAL void usp_smooth_over(usp_smoother *s, const usp_outlook *o, usp_site site,
                               const double *c) {
  const usp_item *item = o->item;
  const size_t n = s->n;
  const double kept = 1 / (1 + site.tau * o->variance), f = site.tau * kept;
  const double u = (site.nu - site.tau * o->mean) * kept - f * usp_dot(c, s->r, n);
  double n_c[USP_MAX_FACTORS];
  usp_apply(n_c, s->big_n, c, n, n);
  const double d = f + f * f * usp_dot(c, n_c, n);
  for (size_t i = 0; i < item->n_loadings; i++) {
    const size_t k = item->factors[i];
    const double a = (double)item->loadings[i];
    s->r[k] += a * u;
    for (size_t l = 0; l < n; l++) {
      s->big_n[k * n + l] -= f * a * n_c[l];
      s->big_n[l * n + k] -= f * a * n_c[l];
    }
    for (size_t l = 0; l < item->n_loadings; l++)
      s->big_n[k * n + item->factors[l]] += d * a * (double)item->loadings[l];
  }
}

/* Smooths back over answer i, adds its score, and renews its site. A factor's regression on eta is
   the same with the site as without it. */
USP_LOCAL void usp_weigh_answer(usp_smoother *s, size_t i, const double *belief) {
  const usp_item *item = usp_item_played(s, s->bank, i);
  const size_t n = s->n;
  double c[USP_MAX_FACTORS], n_c[USP_MAX_FACTORS];
  usp_outlook o = usp_outlook_on(s->bank, item, belief, 0);
  usp_tilted given;
  for (size_t k = 0; k < n; k++) c[k] = usp_covariance_with_eta(item, belief, n, k);
  usp_smooth_over(s, &o, s->sites[i], c);
  usp_apply(n_c, s->big_n, c, n, n);
  o.mean += usp_dot(c, s->r, n);
  o.variance = usp_most(o.variance - usp_dot(c, n_c, n), 1e-20);
  const usp_outlook cavity = usp_without_site(o, s->sites[i]);
  usp_tilt_by_answer(s->bank, &cavity, &s->nodes, s->replay.answers[s->replay.order[i]] - 1U,
                     &given);
  s->sites[i] = usp_site_for(&cavity, &given);
  if (s->replay.order[i] < s->n_taken) return;
  const double r_eta = given.r * (cavity.mean - o.mean) + given.r_t * sqrt(cavity.variance);
  for (size_t l = 0; l < item->n_loadings; l++) {
    const size_t k = item->factors[l];
    const double *row = belief + n * (k + 1);
    given.score[l] = given.r * (belief[k] + usp_dot(row, s->r, n)) +
                     r_eta * (c[k] - usp_dot(row, n_c, n)) / o.variance;
  }
  usp_add_scaled(s->gradient + item->first, 1, given.score, usp_item_size(item));
  usp_add_to_triangle(s->information + item->block, 1, given.score, usp_item_size(item));
}

/* The score of adding a multiple of this matrix to the factors' covariance. */
USP_LOCAL double usp_score_of_widening(const usp_smoother *s, const double *matrix) {
  return (usp_quadratic(matrix, s->r, s->n) - usp_dot(matrix, s->big_n, s->n * s->n)) / 2;
}

USP_LOCAL void usp_smooth_person(usp_smoother *s, size_t person, size_t first, size_t end) {
  const size_t n = s->n, n_walk = usp_walk_size(s);
  double place[USP_MAX_FACTORS], *score = s->walk_score;
  usp_middle_of_item(s, first, place);
  usp_start_walk(s, person, place);
  usp_filter_walk(s, first, end);
  usp_zero(s->r, n);
  usp_zero(s->big_n, n * n);
  usp_zero(score, n_walk);
  for (size_t i = end; i-- > first;) {
    const double time = i > first ? usp_spans_before(s, i) : 0;
    if (s->replay.answers[s->replay.order[i]])
      usp_weigh_answer(s, i, s->before + (i - first) * n * (n + 1));
    score[USP_WALK_GROWTH] += time * usp_sum(s->r, n);
    score[USP_WALK_VARIANCE] +=
        time * usp_score_of_widening(s, usp_as_ifa(s->bank)->numbers.correlation);
  }
  if (!s->beliefs) {
    score[USP_WALK_SLOPE] = usp_dot(place, s->r, n);
    score[USP_WALK_SPREAD] = usp_score_of_widening(s, s->before + n);
    usp_copy(score + USP_WALK_OFFSETS, s->r, n);
  }
  usp_add_scaled(s->walk_gradient, 1, score, n_walk);
  usp_add_outer(s->walk_information, 1, score, n_walk);
}

USP_LOCAL void usp_smooth_log(usp_smoother *s) {
  const size_t n_walk = usp_walk_size(s), *ends = s->replay.ends;
  usp_zero(s->gradient, usp_count_item_numbers(s->bank));
  usp_zero(s->information, usp_precision_length(s->bank));
  usp_zero(s->walk_gradient, n_walk);
  usp_zero(s->walk_information, n_walk * n_walk);
  for (size_t p = 0, first = 0; p < s->replay.log.n_persons; first = ends[p++])
    if (ends[p] > first) usp_smooth_person(s, p, first, ends[p]);
  s->has_sites = true;
}

/* A step of scoring, under a standard normal prior. `is_free` says whether the dynamics move. A
   variance at 0 that would fall stays out of it. The outer product can understate the curvature, so
   steps get shorter each time that one turns back. */
USP_COLD void usp_step_walk(usp_smoother *s, bool is_free) {
  const size_t n = usp_walk_size(s);
  double *step = s->walk_gradient, *matrix = s->walk_information;
  usp_add_scaled(step, -1, s->walk, n);
  usp_add_diagonal(matrix, 1, n);
  if (!is_free || !s->replay.log.both_rates) matrix[USP_WALK_GROWTH * (n + 1)] = 1e100;
  if (!is_free || (s->walk[USP_WALK_VARIANCE] <= 0 && step[USP_WALK_VARIANCE] < 0))
    matrix[USP_WALK_VARIANCE * (n + 1)] = 1e100;
  if (!usp_cholesky(matrix, n)) return;
  usp_cholesky_solve(matrix, step, n);
  if (usp_dot(step, s->walk_step, n) < -usp_dot(s->walk_step, s->walk_step, n) / 3)
    s->walk_damping++;
  usp_copy(s->walk_step, step, n);
  usp_add_scaled(s->walk, 1 / usp_most(sqrt(usp_dot(step, step, n)), 1) / (1 + s->walk_damping),
                 step, n);
  if (s->walk[USP_WALK_VARIANCE] < 1e-50) s->walk[USP_WALK_VARIANCE] = 0;
}
