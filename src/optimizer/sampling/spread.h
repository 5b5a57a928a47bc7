/* The middle of the sandwich under a sampling design, for any model that can total its scores.

   Clusters' totals are centred within strata (Binder, 1983). A replicate's total u gives its
   estimate's first Newton step, H^-1 u. Further steps under the same H add to u until it gives the
   replicate's own maximum. They are left out where the first few replicates show no need of them.
 */
#pragma once
#include "../../base/information.h"
#include "../map.h"
#include "frame.h"

#define USP_TRIAL_REPLICATES 4
#define USP_STRAIGHT_STEP \
  0.03                        /* of the first step: if the trials' second are less, it suffices \
                               */
#define USP_SETTLED_STEP 0.01 /* of the whole move */
#define USP_MOST_REFIT_STEPS 20

typedef struct usp_scored_model {
  void *model;
  /* Works on the sets' totals at the model's point, and returns them or else NULL. It also sets the
     gradient of the whole objective, by row. */
  const double *(*find_totals)(void *model, const usp_collector *c, double *gradient,
                               size_t *budget);
  /* Puts that point at the centre plus a move of the rows. If NULL, nothing is refitted. */
  void (*move)(void *model, const double *centre, const double *move);
  const usp_mapping *linear; /* constraints that the rows do not yet keep; or NULL */
  const size_t *rows;        /* of its variables */
} usp_scored_model;

typedef enum usp_spreading {
  USP_TOTALLING,
  USP_ADDING_SETS,
  USP_REFITTING,
  USP_TRACING
} usp_spreading;

typedef struct usp_spreader_state {
  usp_spreading phase;
  size_t next;         /* set or row */
  size_t first;        /* of the sets in hand, or of the stratum's */
  size_t stratum;      /* its first set */
  size_t totals_at;    /* from the information's root */
  size_t n_steps;      /* of the replicate in hand */
  double second_steps; /* the trials', each as a share of the first */
} usp_spreader_state;

typedef struct usp_spreader {
  const usp_sampling_frame *frame;
  usp_spreader_state *at;
  size_t n_parameters;
  double *spread; /* a full triangle */
  double *factor; /* the information's, while passes use its room */
  double *centre;
  double *totals;   /* [n_replicates][rows] */
  double *gradient; /* by row, as are the rest */
  double *residual; /* the gradient at the centre */
  double *sum;      /* a stratum's total, or the u of a replicate's steps so far */
  double *step;     /* the last, whitened */
  double *slope;    /* the whitened gradient before it */
  double *work;
} usp_spreader;

USP_COLD void usp_spreader_layout(usp_spreader *s, usp_arena *arena, const usp_sampling_frame *f,
                                  size_t n_parameters, size_t max_rows) {
  double **const vectors[] = {&s->gradient, &s->residual, &s->sum, &s->step, &s->slope, &s->work};
  s->frame = f;
  s->n_parameters = n_parameters;
  s->at = USP_KEEP(arena, usp_spreader_state, 1);
  if (!f->n_persons) return;
  s->spread = USP_KEEP(arena, double, usp_triangle(max_rows));
  s->factor = USP_KEEP(arena, double, usp_triangle(max_rows));
  s->centre = USP_KEEP(arena, double, n_parameters);
  s->totals = USP_KEEP(arena, double, f->given.n_replicates *max_rows);
  for (size_t i = 0; i < USP_COUNT(vectors); i++) *vectors[i] = USP_KEEP(arena, double, max_rows);
}

/* Once the information is factored. */
USP_COLD void usp_spreader_begin(const usp_spreader *s, const usp_information *info,
                                 const double *beta, usp_sampling_report *report) {
  memset(s->at, 0, sizeof *s->at);
  *report = s->frame->report;
  s->at->phase = s->frame->n_persons ? USP_TOTALLING : USP_TRACING;
  if (!s->frame->n_persons) return;
  usp_copy(s->factor, info->root, *info->n_entries);
  usp_copy(s->centre, beta, s->n_parameters);
  usp_zero(s->spread, usp_triangle(*info->n));
  usp_zero(s->sum, *info->n);
}

/* The information with the design's spread, if there is one. */
USP_LOCAL usp_information usp_with_spread(const usp_spreader *s, usp_information info) {
  if (s->frame->n_persons) info.spread = s->spread, info.spread_is_full = true;
  return info;
}

USP_LOCAL void usp_add_to_spread(const usp_spreader *s, double weight, const double *x, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (x[i] != 0) usp_add_scaled(s->spread + usp_triangle(i), weight * x[i], x, i + 1);
}

USP_LOCAL void usp_add_cluster(const usp_spreader *s, size_t set, const double *total, size_t n) {
  const size_t end = usp_stratum_end(s->frame, set);
  const double size = (double)(end - s->at->stratum);
  usp_add_to_spread(s, size > 1 ? size / (size - 1) : 1, total, n);
  usp_add_scaled(s->sum, 1, total, n);
  if (set + 1 < end) return;
  if (size > 1) usp_add_to_spread(s, -1 / (size - 1), s->sum, n);
  usp_zero(s->sum, n);
  s->at->stratum = end;
}

USP_LOCAL double usp_whiten_rows(const usp_information *factor, const double *x, double *out) {
  usp_copy(out, x, *factor->n);
  return sqrt(usp_information_forward_rows(factor, out, usp_all_rows(factor)));
}

/* Moves the model by H^-1 times the sum. */
USP_LOCAL void usp_move_by_sum(const usp_spreader *s, const usp_scored_model *m,
                               const usp_information *factor) {
  usp_whiten_rows(factor, s->sum, s->work);
  usp_information_backward(factor, s->work, usp_all_rows(factor));
  if (m->linear) usp_set_basic_moves(m->linear, m->rows, s->work, false);
  m->move(m->model, s->centre, s->work);
}

/* Takes a step of the replicate in hand, given its total at the model's point. Its length is that
   of Barzilai and Borwein (1988). Returns whether the replicate has ended. */
USP_COLD bool usp_step_replicate(const usp_spreader *s, const usp_scored_model *m,
                                 const usp_information *factor, const double *total,
                                 usp_sampling_report *report) {
  const size_t n = *factor->n;
  double *g = s->gradient;
  usp_add_scaled(g, 1, total, n);
  usp_add_scaled(g, -1, s->residual, n);
  if (m->linear) usp_reduce_rows(m->linear, m->rows, g);
  const double whole = usp_whiten_rows(factor, s->sum, s->work),
               left = usp_whiten_rows(factor, g, s->work);
  const double bend = usp_dot(s->step, s->slope, n) - usp_dot(s->step, s->work, n);
  const double length = bend > 0 ? usp_clamp(usp_dot(s->step, s->step, n) / bend, 0.25, 3) : 1;
  if (s->at->n_steps++ == 0 && s->at->next < USP_TRIAL_REPLICATES)
    s->at->second_steps += usp_finite(left) ? left / (whole + 1e-300) : 1;
  usp_add_scaled(s->sum, length, g, n);
  usp_copy(s->slope, s->work, n);
  usp_copy(s->step, s->work, n);
  usp_scale(s->step, length, n);
  if (usp_within(left, 0, USP_SETTLED_STEP * whole + 1e-6)) {
    usp_copy(s->totals + s->at->next * n, s->sum, n);
    report->n_refitted++;
    return true;
  }
  const bool lost = s->at->n_steps == USP_MOST_REFIT_STEPS || !usp_within(left, 0, 10 * whole);
  report->n_unsettled += lost;
  return lost;
}

/* Readies the next replicate's refit, and says whether there is to be one. */
USP_COLD bool usp_begin_replicate(const usp_spreader *s, const usp_scored_model *m,
                                  const usp_information *factor) {
  const size_t n = *factor->n, next = s->at->next;
  const bool wanted =
      next < s->frame->n_sets && (next < USP_TRIAL_REPLICATES ||
                                  s->at->second_steps > USP_TRIAL_REPLICATES * USP_STRAIGHT_STEP);
  s->at->n_steps = 0;
  usp_zero(s->sum, n);
  if (wanted) usp_copy(s->sum, s->totals + next * n, n);
  usp_whiten_rows(factor, s->sum, s->step);
  usp_copy(s->slope, s->step, n);
  usp_move_by_sum(s, m, factor);
  return wanted;
}

USP_COLD usp_spreading usp_take_totals_of_sets(const usp_spreader *s, const usp_scored_model *m,
                                               const usp_information *factor,
                                               const double *totals) {
  const size_t n = *factor->n, n_replicates = s->frame->given.n_replicates;
  for (size_t i = 0; i < n * n_replicates; i++) s->totals[i] = totals[i % n * n_replicates + i / n];
  for (size_t r = 0; r < n_replicates && m->linear; r++)
    usp_reduce_rows(m->linear, m->rows, s->totals + r * n);
  usp_copy(s->residual, s->gradient, n);
  return n_replicates && m->move && usp_begin_replicate(s, m, factor) ? USP_REFITTING
                                                                      : USP_ADDING_SETS;
}

/* Adds the next set's products. The clusters' totals are where their pass left them. */
USP_LOCAL usp_spreading usp_add_next_set(const usp_spreader *s, const usp_scored_model *m,
                                         const usp_information *info) {
  usp_spreader_state *at = s->at;
  const usp_sampling_frame *f = s->frame;
  const size_t n = *info->n, set = at->next++;
  if (f->given.n_replicates) {
    usp_add_to_spread(s, f->given.multiplier, s->totals + set * n, n);
  } else {
    double *total = info->root + at->totals_at + (set - at->first) * n;
    if (m->linear) usp_reduce_rows(m->linear, m->rows, total);
    usp_add_cluster(s, set, total, n);
  }
  if (at->next < f->n_sets && at->next < at->first + usp_sets_at_once(f, n)) return USP_ADDING_SETS;
  at->first = at->next;
  if (at->next < f->n_sets) return USP_TOTALLING;
  usp_copy(info->root, s->factor, *info->n_entries);
  at->next = 0;
  return USP_TRACING;
}

/* Entry i of the diagonal of H^-1 times the spread. `work` holds a number for each row. */
USP_LOCAL double usp_effect_of_row(const usp_information *info, size_t i, double *work) {
  for (size_t k = 0; k < *info->n; k++) {
    const size_t row = usp_max(i, k), column = usp_min(i, k);
    work[k] = column < usp_spread_start(info, row)
                  ? 0
                  : usp_spread_row(info, row)[column - usp_spread_start(info, row)];
  }
  usp_information_forward_rows(info, work, usp_all_rows(info));
  usp_information_backward(info, work, usp_all_rows(info));
  return work[i];
}

/* Works on the spread and the report, and says whether they are there. `info` is the factored
   information, with usp_with_spread; its root is the total of the model's sweep. */
USP_COLD bool usp_find_spread(const usp_spreader *s, const usp_scored_model *m,
                              const usp_information *info, usp_sampling_report *report,
                              double *work, size_t *budget) {
  usp_spreader_state *at = s->at;
  const size_t n = *info->n;
  usp_information factor = *info;
  factor.root = s->factor;
  while (at->phase != USP_TRACING && *budget > 0) {
    const bool refitting = at->phase == USP_REFITTING;
    const usp_collector c = {
        s->frame, at->next,
        refitting ? 1 : usp_min(usp_sets_at_once(s->frame, n), s->frame->n_sets - at->next), n};
    usp_spend(budget, at->phase == USP_ADDING_SETS ? usp_triangle(n) / 2 + 20 : 0);
    if (at->phase == USP_ADDING_SETS) {
      at->phase = usp_add_next_set(s, m, info);
      continue;
    }
    const double *totals = m->find_totals(m->model, &c, s->gradient, budget);
    if (!totals) return false;
    at->totals_at = (size_t)(totals - info->root);
    if (!refitting) at->phase = usp_take_totals_of_sets(s, m, &factor, totals);
    else if (!usp_step_replicate(s, m, &factor, totals, report)) usp_move_by_sum(s, m, &factor);
    else if (at->next++, !usp_begin_replicate(s, m, &factor))
      at->phase = USP_ADDING_SETS, at->next = 0;
  }
  for (; at->phase == USP_TRACING && at->next<n && * budget> 0; usp_spend(budget, *info->n_entries))
    report->n_effective += usp_effect_of_row(info, at->next++, work);
  return at->phase == USP_TRACING && at->next == n;
}
