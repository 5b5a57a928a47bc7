/* A factor model's struct, and its methods. */
#pragma once
#include "../../base/random.h"
#include "../../model/person.h"
#include "../items/layout.h"
#include "../items/list.h"
#include "score_lanes.h"

/* The arrays behind a usp_ifa_parameters. */
typedef struct usp_ifa_numbers {
  usp_ifa_parameters view;
  double *loadings;
  double *intercepts;
  double *guessing;
  double *correlation;
  double *extras;      /* with USP_HAS_EXTRAS: the ceilings, residual variances and slopes */
  double *populations; /* with a background: the view's five arrays, one after another */
} usp_ifa_numbers;

/* Where a number of an item is kept. This is the one place that knows the public arrays by role. */
USP_LOCAL double *usp_number_of(const usp_ifa_numbers *x, usp_role role, size_t item,
                                size_t column) {
  if (role == USP_ROLE_LOADING) return x->loadings + item * x->view.n_factors + column;
  if (role == USP_ROLE_INTERCEPT)
    return x->intercepts + item * (x->view.codebook->max_categories - 1) + column;
  if (role == USP_ROLE_GUESSING) return x->guessing + item;
  USP_INVARIANT(x->extras && role >= USP_ROLE_CEILING && role <= USP_ROLE_SLOPE);
  if (role == USP_ROLE_SLOPE) item = item * (x->view.codebook->max_categories - 1) + column;
  return x->extras + (size_t)(role - USP_ROLE_CEILING) * x->view.codebook->n_items + item;
}

typedef struct usp_ifa_model {
  usp_model model;
  const usp_score_kernels *kernels;
  usp_ifa_numbers numbers;
  usp_item_type *types;
  const double *covariance; /* of the factors */
  double *root;             /* its Cholesky factor, and room for its inverse */
  usp_bank bank;
  struct usp_ifa_model *groups; /* with a background: the model as it is for each group */
  double *usual_mean;           /* and the bank's mean */
} usp_ifa_model;

USP_LOCAL const usp_ifa_model *usp_as_ifa(const usp_model *model) {
  return (const usp_ifa_model *)(const void *)model;
}

USP_LOCAL double usp_factor_mean(const usp_ifa_model *m, size_t k) {
  return m->bank.mean ? m->bank.mean[k] : 0;
}

USP_LOCAL usp_scorer usp_scorer_on(const usp_ifa_model *m, size_t n_answers, void *work) {
  usp_arena arena = usp_arena_on(work);
  return usp_scorer_layout(&m->bank, m->kernels->lanes, n_answers, &arena);
}

USP_LOCAL usp_scorer usp_scorer_for(const usp_ifa_model *m, usp_sheet sheet, void *work) {
  usp_scorer s = usp_scorer_on(m, sheet.n, work);
  const size_t lanes = m->kernels->lanes;
  for (size_t i = 0; i < sheet.n; i++) {
    s.items[i] = (uint32_t)usp_entry_item(sheet.entries[i]);
    uint8_t *column = s.answers + i * s.columns.stride;
    memset(column, usp_entry_answer(sheet.entries[i]), lanes);
    if (!sheet.values) continue;
    const float value = (float)(usp_sheet_value(sheet, i) - m->bank.items[s.items[i]].centre);
    for (size_t lane = 0; lane < lanes; lane++)
      usp_put_answer(column, lanes, lane, *column, &value);
  }
  s.columns.n = sheet.n;
  return s;
}

/* A one-factor posterior on a grid. Its weights are in the scorer's line. */
typedef struct usp_line {
  double first; /* node */
  double spacing;
  double total; /* of the weights */
  double mean;
  double sd;
} usp_line;

USP_LOCAL void usp_weigh_nodes(const usp_ifa_model *m, const usp_scorer *s, usp_line *line) {
  const float *weights = s->line;
  double first = 0, second = 0;
  for (int q = 0; q < USP_SCORE_NODES; q++) s->line[q] = (float)(line->first + line->spacing * q);
  m->kernels->line_density(&m->bank, s);
  line->total = 0;
  for (int q = 0; q < USP_SCORE_NODES; q++) {
    line->total += (double)weights[q];
    first += (double)weights[q] * q;
    second += (double)weights[q] * q * q;
  }
  line->mean = line->first + line->spacing * first / line->total;
  line->sd =
      line->spacing * sqrt(usp_most(second / line->total - usp_square(first / line->total), 0));
}

/* The trapezoid rule, on a grid that is moved and narrowed until it holds the posterior and
   resolves it. `offset` shifts the nodes by a share of their spacing. */
USP_LOCAL usp_line usp_weigh_line(const usp_ifa_model *m, const usp_scorer *s, double offset) {
  usp_line line = {0, 0, 0, usp_factor_mean(m, 0), 0};
  double spacing = 0.2 * *m->root;
  for (int round = 0; round < 8; round++) {
    line.spacing = spacing;
    line.first = line.mean + spacing * (offset - USP_SCORE_NODES / 2.0);
    usp_weigh_nodes(m, s, &line);
    const bool contained = s->line[0] + s->line[USP_SCORE_NODES - 1] < 1e-5F;
    if (contained && line.sd > 0.9 * spacing) break;
    spacing = contained ? usp_most(line.sd / 2, spacing / 8) : 1.5 * spacing;
  }
  return line;
}

USP_LOCAL void usp_ifa_score(const usp_model *model, usp_sheet sheet, void *work,
                             const usp_scores *scores) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const usp_scorer s = usp_scorer_for(m, sheet, work);
  const size_t n = m->bank.n_factors;
  const bool moments = scores->mean || scores->sd;
  if (scores->mode || !moments) m->kernels->locate(&m->bank, &s, scores->mode);
  if (!moments) return;
  if (n > 1 && sheet.n > 0) {
    m->kernels->integrate(&m->bank, &s, NULL, scores->mean, scores->sd);
    return;
  }
  usp_line line = {0, 0, 0, 0, 0};
  if (sheet.n) line = usp_weigh_line(m, &s, 0.5);
  for (size_t k = 0; k < n; k++) {
    if (scores->mean) scores->mean[k] = sheet.n ? line.mean : usp_factor_mean(m, k);
    if (scores->sd) scores->sd[k] = sheet.n ? line.sd : sqrt(m->covariance[k * (n + 1)]);
  }
}

/* On the line, a draw is a node of a grid that is shifted at random. */
USP_LOCAL void usp_ifa_draw(const usp_model *model, usp_sheet sheet, void *work, usp_rng *rng,
                            double *latent) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const usp_scorer s = usp_scorer_for(m, sheet, work);
  const size_t n = m->bank.n_factors;
  if (sheet.n == 0) {
    for (size_t k = 0; k < n; k++) latent[k] = usp_normal(rng);
    for (size_t k = n; k-- > 0;)
      latent[k] = usp_factor_mean(m, k) + usp_dot(m->root + k * n, latent, k + 1);
  } else if (n == 1) {
    const usp_line line = usp_weigh_line(m, &s, usp_uniform(rng));
    double left = line.total * usp_uniform(rng);
    int q = 0;
    while (q + 1 < USP_SCORE_NODES && (left -= (double)s.line[q]) > 0) q++;
    *latent = line.first + line.spacing * q;
  } else {
    m->kernels->integrate(&m->bank, &s, rng, latent, NULL);
  }
}

/* Fills in the item's chances, and returns its information about eta. */
USP_LOCAL double usp_ifa_respond(const usp_ifa_model *m, size_t item, const double *latent,
                                 double *chances) {
  const size_t n = m->bank.n_factors;
  const double unit = (double)m->bank.items[item].unit;
  const double eta = usp_dot(m->numbers.loadings + item * n, latent, n) / unit;
  return m->kernels->respond(m->bank.items + item, usp_clamp(eta, -1e4, 1e4), chances) /
         (unit * unit);
}

USP_LOCAL void usp_ifa_probabilities(const usp_model *model, size_t item, const double *latent,
                                     double *out) {
  usp_ifa_respond(usp_as_ifa(model), item, latent, out);
}

/* An item as it looks from a normal distribution of the factors. */
typedef struct usp_outlook {
  const usp_score_kernels *kernels;
  const usp_item *item;
  double mean; /* of eta */
  double variance;
} usp_outlook;

/* Returns the item's information about eta, at `t` standard deviations from its mean. */
USP_LOCAL double usp_chances_at(const usp_outlook *o, double t, double *chances) {
  return o->kernels->respond(o->item, usp_clamp(o->mean + t * sqrt(o->variance), -1e4, 1e4),
                             chances);
}

/* Half the log of the factor by which the answer is expected to shrink the determinant of the
   covariance, of which `noise` is no part. The information is averaged by three-point
   Gauss-Hermite. */
USP_LOCAL double usp_gain_along(const usp_outlook *o, double noise) {
  double information = 0, chances[USP_MAX_CATEGORIES];
  for (int side = -1; side <= 1; side++)
    information += usp_chances_at(o, side * sqrt(3.0), chances) / (side ? 6 : 1.5);
  return log((1 + o->variance * information) / (1 + noise * information)) / 2;
}

USP_LOCAL double usp_ifa_gain(const usp_model *model, size_t j, void *work) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const usp_scorer s = usp_scorer_on(m, 0, work);
  usp_outlook o = {m->kernels, m->bank.items + j, 0, 0};
  m->kernels->eta_moments(&m->bank, &s, o.item, &o.mean, &o.variance);
  return usp_gain_along(&o, 0);
}

USP_API usp_status usp_ifa_information(const usp_model *model, size_t item, const double *latent,
                                       double *information, usp_error *error) {
  USP_TRY(usp_check_latent(model, latent, error));
  USP_REQUIRE(model->shape.family == USP_FACTOR_MODEL, error, USP_ERROR_ARGUMENT,
              "the model has no factors");
  USP_REQUIRE(information, error, USP_ERROR_ARGUMENT, "information is NULL");
  const usp_ifa_model *m = usp_as_ifa(model);
  const size_t n = m->bank.n_factors, end = item == USP_ALL ? m->bank.n_items : item + 1;
  USP_REQUIRE(end <= m->bank.n_items, error, USP_ERROR_ARGUMENT, "the model has no item %zu", item);
  usp_zero(information, n * n);
  for (size_t j = item == USP_ALL ? 0 : item; j < end; j++) {
    double chances[USP_MAX_CATEGORIES];
    const double *a = m->numbers.loadings + j * n;
    const double about_eta = m->bank.items[j].type ? usp_ifa_respond(m, j, latent, chances) : 0;
    for (size_t k = 0; k < n; k++) usp_add_scaled(information + k * n, about_eta * a[k], a, n);
  }
  return USP_OK;
}
