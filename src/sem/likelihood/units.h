/* A structural model as a likelihood for the core. Its units are runs of persons.

   Ordered items need their factors' covariance to be positive definite. Each group then has one
   more unit, a logarithmic barrier, which makes a maximum on that edge an ordinary one. In the end
   it costs the log-likelihood half its weight for each dimension that is lost, and nothing
   elsewhere. */
#pragma once
#include "../../api/likelihood.h"
#include "posterior_lanes.h"
#include "runs.h"

#define USP_BARRIER_WEIGHT 0.04 /* in the end */

/* What a visit finds beside the scores. */
typedef enum usp_curvature_kind {
  USP_NO_CURVATURE,
  USP_COMPLETE_CURVATURE, /* the expected information, were no answer missing */
  USP_EXPECTED_CURVATURE,
  USP_OUTER_CURVATURE, /* the persons' scores' products */
  USP_OBSERVED_CURVATURE
} usp_curvature_kind;

typedef struct usp_path_likelihood {
  const usp_diagram *diagram;
  const usp_options *options;
  const usp_posterior_kernels *kernels;
  usp_runs runs;
  usp_basis basis;
  usp_moments *moments;    /* [n_groups] */
  double *matrix;          /* work, for those */
  double *modes;           /* [patterns][n_integrated], from the last pass */
  double *logliks;         /* [patterns], likewise */
  const double *units;     /* by parameter */
  double *first_variances; /* [n_joint]: the groups' mean at the start */
  size_t *leading;         /* [n_groups]: each one's first run */
  usp_curvature_kind curvature;
  size_t n_points;
  size_t n_louis_points;
  size_t draw; /* which shifts of the lattices */
} usp_path_likelihood;

typedef struct usp_run_work {
  usp_normal_work normal;
  usp_posterior posterior;
  size_t n_normal_slots;
  double *values;
  double *own;     /* by slot: one row's scores */
  double *offsets; /* by normal slot: u'K v */
  double *spread;  /* the sum of the persons' posterior covariances */
  double *scores;  /* by entry */
  usp_entry_matrix information;
} usp_run_work;

USP_LOCAL void usp_run_work_layout(usp_run_work *w, const usp_diagram *d, usp_arena *arena) {
  w->normal.diagram = d;
  usp_normal_work_layout(&w->normal, arena);
  usp_posterior_layout(&w->posterior, d, arena);
  w->values = USP_RESERVE(arena, double, d->n);
  w->own = USP_RESERVE(arena, double, d->n_entries);
  w->offsets = USP_RESERVE(arena, double, d->n_entries);
  w->spread = USP_RESERVE(arena, double, d->n_integrated * d->n_integrated);
  w->scores = USP_RESERVE(arena, double, d->n_entries);
  w->information.n_stated = d->n_stated;
  w->information.at = USP_RESERVE(arena, double, usp_times(d->n_entries, d->n_stated + 1));
}

USP_LOCAL usp_run_work usp_run_work_at(const usp_path_likelihood *l, void *scratch) {
  usp_run_work w;
  usp_arena arena = usp_arena_on(scratch);
  usp_run_work_layout(&w, l->diagram, &arena);
  w.normal.n_vectors = l->basis.n;
  w.posterior.n_points = l->n_points;
  return w;
}

/* Clears the scores, and so many entries' information. */
USP_LOCAL void usp_clear_run_work(const usp_run_work *w, size_t n_informed) {
  usp_zero(w->scores, w->normal.diagram->n_entries);
  usp_zero(w->information.at, n_informed * (w->information.n_stated + 1));
}

/* Readies the work for persons of a group whose gaps are those of `values`, which may be NULL. */
USP_LOCAL void usp_enter_run(const usp_path_likelihood *l, size_t group, const double *values,
                             usp_run_work *w) {
  const usp_diagram *d = l->diagram;
  size_t n = 0;
  w->normal.moments = l->moments + group;
  usp_restrict(&w->normal, values);
  for (size_t i = 0; i < d->n_entries; i++) {
    if (!usp_is_normal_entry(d, d->entries + i)) continue;
    w->posterior.slots[n] = USP_VALUE(usp_score_slot){i, USP_NONE, USP_NONE, 0, 0, 0};
    w->offsets[n++] = usp_overlap(&w->normal, d->entries[i].u, d->entries[i].v);
  }
  w->posterior.n_slots = w->n_normal_slots = n;
}

/* The log-likelihood of the work's values, with their scores in `own`. A pattern's mode is kept,
   unless that is USP_NONE. The deviations end at the posterior mean. */
USP_LOCAL double usp_score_row(const usp_path_likelihood *l, size_t pattern, usp_row_weight row,
                               bool by_louis, usp_run_work *w) {
  const usp_diagram *d = l->diagram;
  const usp_normal_work *normal = &w->normal;
  usp_posterior *p = &w->posterior;
  double *latent = normal->deviation + d->n_continuous, loglik = 0;
  usp_deviate(normal, w->values, row.counts);
  if (usp_has_ordered(d)) {
    usp_zero(latent, p->n);
    if (pattern != USP_NONE) usp_copy(latent, l->modes + pattern * p->n, p->n);
    loglik =
        usp_integrate_person(p, l->kernels, normal, w->values,
                             usp_stream(l->options, l->draw, pattern == USP_NONE ? 0 : pattern));
    if (pattern != USP_NONE) usp_copy(l->modes + pattern * p->n, latent, p->n);
    p->n_slots = w->n_normal_slots;
    if (!usp_finite(loglik)) return usp_fill(w->own, usp_nan(), p->n_slots), loglik;
    usp_list_item_slots(p, normal);
    if (by_louis) l->kernels->louis(p, normal, row.weight, w->information);
    usp_add_scaled(latent, 1, p->step, p->n);
  }
  const double fit = usp_project_deviation(normal);
  for (size_t s = 0; s < w->n_normal_slots; s++) {
    const usp_path_entry *e = d->entries + p->slots[s].entry;
    w->own[s] =
        usp_entry_share(e) *
        (normal->projected[e->u] * normal->projected[e->v] - (row.counts ? w->offsets[s] : 0) +
         (p->n ? usp_projected_covariance(normal, p->covariance, e->u, e->v) : 0));
  }
  for (size_t s = w->n_normal_slots; s < p->n_slots; s++)
    w->own[s] = usp_slot_score(p, p->slots + s);
  return usp_has_ordered(d) ? loglik : fit + (row.counts ? normal->constant : 0);
}

USP_LOCAL void usp_add_row_curvature(usp_curvature_kind kind, double weight,
                                     const usp_run_work *w) {
  const usp_posterior *p = &w->posterior;
  const usp_normal_work *normal = &w->normal;
  for (size_t s = 0; s < p->n_slots && kind == USP_OUTER_CURVATURE; s++)
    for (size_t t = 0; t <= s; t++)
      usp_add_entry_pair(w->information, p->slots[s].entry, p->slots[t].entry,
                         weight * w->own[s] * w->own[t]);
  if (kind != USP_OBSERVED_CURVATURE) return;
  usp_add_scaled(w->spread, weight, p->covariance, p->n * p->n);
  for (size_t b = 0; b < normal->n_vectors; b++)
    usp_add_scaled(normal->products + b * normal->n_vectors, weight * normal->projected[b],
                   normal->projected, b + 1);
}

/* From the work's overlaps and products. */
USP_LOCAL void usp_add_normal_information(const usp_run_work *w, double n_persons, bool observed) {
  const usp_normal_work *normal = &w->normal;
  const usp_diagram *d = normal->diagram;
  const usp_score_slot *slots = w->posterior.slots;
  const size_t n = normal->n_vectors;
  for (size_t a = 0; a < n && observed; a++)
    for (size_t b = 0; b <= a; b++)
      normal->products[b * n + a] = normal->products[a * n + b] +=
          usp_projected_covariance(normal, w->spread, a, b);
  for (size_t s = 0; s < w->n_normal_slots; s++)
    for (size_t t = 0; t <= s; t++) {
      if (slots[t].entry >= d->n_stated) t = s;
      const usp_path_entry *a = d->entries + slots[s].entry, *b = d->entries + slots[t].entry;
      usp_add_entry_pair(w->information, slots[s].entry, slots[t].entry,
                         usp_normal_information(normal, n_persons, a, b) -
                             (observed ? usp_map_curvature(normal, n_persons, a, b) : 0));
    }
}

/* Adds a run's scores and information to the work's, and returns its log-likelihood. A barrier is
   a negative number of persons with no deviations at all. */
USP_LOCAL double usp_visit_run(const usp_path_likelihood *l, const usp_person_run *run,
                               usp_curvature_kind kind, usp_run_work *w) {
  const usp_diagram *d = l->diagram;
  const usp_posterior *p = &w->posterior;
  const bool observed = kind == USP_OBSERVED_CURVATURE, expected = kind == USP_EXPECTED_CURVATURE;
  const double n_persons = run->n ? run->weight : -run->weight;
  double loglik = 0;
  if (run->n) usp_load_values(d, usp_pattern_row(d->data, l->runs.order[run->first]), w->values);
  usp_enter_run(l, run->group, run->n ? w->values : NULL, w);
  if (observed || expected) usp_expect_products(&w->normal, observed ? 0 : n_persons);
  usp_zero(w->spread, p->n * p->n);
  for (size_t i = 0; i < usp_rows_in(&l->runs, run); i++) {
    const usp_row_weight row = usp_load_run_row(&l->runs, run, i, w->values);
    const size_t pattern = usp_has_ordered(d) ? l->runs.order[run->first + i] : USP_NONE;
    const double own = usp_score_row(l, pattern, row, observed, w);
    if (pattern != USP_NONE && kind == USP_NO_CURVATURE) l->logliks[pattern] = own;
    loglik += row.weight * own;
    for (size_t s = 0; s < p->n_slots; s++) w->scores[p->slots[s].entry] += row.weight * w->own[s];
    usp_add_row_curvature(kind, row.weight, w);
  }
  for (size_t s = 0; s < w->n_normal_slots && !run->n; s++)
    w->scores[p->slots[s].entry] -=
        n_persons * usp_entry_share(d->entries + p->slots[s].entry) * w->offsets[s];
  if (observed || expected) usp_add_normal_information(w, n_persons, observed);
  return run->n ? loglik : n_persons * w->normal.constant;
}

/* ---- The core's callbacks, which are for one unit of weight ---- */

USP_LOCAL void usp_prepare_paths(void *context, const double *x) {
  const usp_path_likelihood *l = (const usp_path_likelihood *)context;
  for (size_t g = 0; g < l->diagram->n_groups; g++)
    usp_imply(l->diagram, &l->basis, g, x, l->moments + g, l->matrix);
}

/* The barrier alone would drive the variances up, so each also costs its share of its start's. */
USP_LOCAL double usp_charge_variances(const usp_path_likelihood *l, const usp_person_run *run,
                                      double *scores) {
  const usp_diagram *d = l->diagram;
  const usp_moments *m = l->moments + run->group;
  double cost = 0;
  for (size_t v = 0; v < d->n_joint; v++) {
    const double price = run->weight / (2 * l->first_variances[v]);
    cost += price * m->covariance[v * (d->n + 1)];
    for (size_t i = 0; i < d->n_stated; i++)
      if (usp_is_normal_entry(d, d->entries + i))
        scores[i] -= price * usp_covariance_slope(d, m, d->entries + i, v, v);
  }
  return cost;
}

USP_LOCAL double usp_run_loglik(const usp_visit *visit, double *score) {
  const usp_path_likelihood *l = (const usp_path_likelihood *)visit->context;
  const usp_person_run *run = l->runs.at + visit->unit;
  if (!l->moments[run->group].is_valid) return -HUGE_VAL;
  usp_run_work w = usp_run_work_at(l, visit->scratch);
  usp_clear_run_work(&w, 0);
  double loglik = usp_visit_run(l, run, USP_NO_CURVATURE, &w);
  if (!run->n) loglik -= usp_charge_variances(l, run, w.scores);
  for (size_t i = 0; i < l->diagram->n_stated; i++)
    usp_pull_back(usp_setting_of(l->diagram, run->group, i), w.scores[i] / run->weight, score);
  return loglik / run->weight;
}

USP_LOCAL void usp_run_information(const usp_visit *visit, double weight, double *triangle) {
  const usp_path_likelihood *l = (const usp_path_likelihood *)visit->context;
  const usp_diagram *d = l->diagram;
  const usp_person_run *run = l->runs.at + visit->unit;
  const bool complete = l->curvature == USP_COMPLETE_CURVATURE;
  if (!l->moments[run->group].is_valid || (complete && visit->unit != l->leading[run->group]))
    return;
  usp_run_work w = usp_run_work_at(l, visit->scratch);
  usp_clear_run_work(&w, d->n_stated);
  if (complete) {
    usp_enter_run(l, run->group, NULL, &w);
    usp_expect_products(&w.normal, l->runs.group_weights[run->group]);
    usp_add_normal_information(&w, l->runs.group_weights[run->group], false);
  } else {
    w.posterior.n_points = l->n_louis_points;
    usp_visit_run(l, run, run->n ? l->curvature : USP_OBSERVED_CURVATURE, &w);
  }
  const usp_entry_setting *settings = usp_setting_of(d, run->group, 0);
  for (size_t a = 0; a < d->n_stated; a++)
    for (size_t b = 0; b <= a && settings[a].is_free; b++)
      usp_pull_back_pair(settings + a, settings + b,
                         weight / run->weight * w.information.at[a * (d->n_stated + 1) + b],
                         triangle);
}

/* Works on one person, outside any run. False if they lack a predictor. */
USP_LOCAL bool usp_visit_person(const usp_path_likelihood *l, size_t person, size_t pattern,
                                usp_run_work *w) {
  const usp_diagram *d = l->diagram;
  if (!usp_load_values(d, usp_person_row(d->data, person), w->values)) return false;
  usp_enter_run(l, usp_group_place(d, usp_group_of(d->data, person)), w->values, w);
  return usp_finite(usp_score_row(l, pattern, USP_VALUE(usp_row_weight){1, true}, false, w));
}

/* The score of one of the data's patterns, for a sandwich. */
USP_LOCAL double usp_pattern_score(const usp_visit *visit, double *score) {
  const usp_path_likelihood *l = (const usp_path_likelihood *)visit->context;
  const usp_diagram *d = l->diagram;
  usp_run_work w = usp_run_work_at(l, visit->scratch);
  if (!usp_visit_person(l, d->data->examples[visit->unit], visit->unit, &w)) return 0;
  for (size_t s = 0; s < w.posterior.n_slots; s++)
    usp_pull_back(
        usp_setting_of(d, (size_t)(w.normal.moments - l->moments), w.posterior.slots[s].entry),
        w.own[s], score);
  return 0;
}
