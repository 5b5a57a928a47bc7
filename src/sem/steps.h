/* What keeps a structural fit's steps sound. None leaves the moments invalid.

   With ordered items the factors' covariance must stay positive definite, and Newton's steps jam
   against so curved an edge. So the barrier of units.h begins heavy, and is lightened as the fit
   comes near (Fiacco and McCormick, 1968). No step goes most of the way to the edge, or far in a
   parameter's own unit, and secants mend the sampled information. */
#pragma once
#include "state.h"

#define USP_HEAVY_BARRIER 0.02 /* for each person */
#define USP_LIGHTENING 5
#define USP_NEAR_EDGE 0.2      /* the own share over which it falls all the way at once */
#define USP_PATH_REACH 0.5     /* of a parameter's unit, or of its size */
#define USP_MOST_SHRINKAGE 1.5 /* of a covariance's log determinant, in one step */
#define USP_STEP_HALVINGS 30
#define USP_NO_VOLUME (-1e300)

/* The groups' mean log determinant at x. */
USP_COLD double usp_log_volume_at(const usp_own_model *o, const double *x) {
  const usp_path_likelihood *l = (const usp_path_likelihood *)o->likelihood.context;
  double sum = 0;
  usp_prepare_paths(o->likelihood.context, x);
  for (size_t g = 0; g < l->diagram->n_groups; g++) {
    if (!l->moments[g].is_valid) return USP_NO_VOLUME;
    sum += l->moments[g].log_determinant;
  }
  return sum / (double)l->diagram->n_groups;
}

USP_COLD void usp_pose_paths(void *model, usp_damped *q, const double *x, const double *gradient,
                             bool tried) {
  const usp_own_model *o = (const usp_own_model *)model;
  const double *units = ((const usp_path_likelihood *)o->likelihood.context)->units;
  usp_pose_own(model, q, x, gradient, tried);
  for (size_t i = 0; i < o->map.n; i++)
    if (o->rows[i] != USP_HELD)
      q->of[o->rows[i]].reach = USP_PATH_REACH * usp_most(units[i], fabs(x[i])) / o->map.scale[i];
}

USP_COLD void usp_move_paths(void *model, const usp_damped *q, const double *from) {
  const usp_own_model *o = (const usp_own_model *)model;
  const double least =
      usp_has_ordered(((const usp_path_likelihood *)o->likelihood.context)->diagram)
          ? usp_log_volume_at(o, from) - USP_MOST_SHRINKAGE
          : USP_NO_VOLUME;
  usp_move_own(model, q, from);
  for (int i = 0; i < USP_STEP_HALVINGS && usp_log_volume_at(o, o->x) <= least; i++) {
    usp_scale(q->move, 0.5, *o->information.n);
    usp_move_own(model, q, from);
  }
}

/* The least share of an integrated variable's variance that the others leave unexplained. */
USP_COLD double usp_least_own_share(usp_sem *f) {
  const usp_diagram *d = &f->diagram;
  double least = 1;
  usp_prepare_paths(&f->likelihood, usp_sem_estimate(f));
  for (const usp_moments *m = f->likelihood.moments; m < f->likelihood.moments + d->n_groups; m++)
    for (size_t v = d->n_continuous; v < d->n_joint; v++)
      least = usp_least(least,
                        1 / (m->precision[v * (d->n_joint + 1)] * m->covariance[v * (d->n + 1)]));
  return least;
}

USP_COLD void usp_set_barrier(usp_sem *f, double for_each_person) {
  const usp_runs *r = &f->likelihood.runs;
  f->barrier = for_each_person * r->weight > USP_BARRIER_WEIGHT ? for_each_person : 0;
  for (size_t i = 0; i < r->n; i++)
    if (!r->at[i].n)
      f->weights[i] = usp_most(f->barrier * r->group_weights[r->at[i].group], USP_BARRIER_WEIGHT);
}

USP_COLD void usp_lighten_barrier(usp_sem *f) {
  usp_set_barrier(f, usp_least_own_share(f) < USP_NEAR_EDGE ? f->barrier / USP_LIGHTENING : 0);
}

USP_COLD void usp_guard_steps(usp_sem *f) {
  usp_finish *finish = &f->run->finish;
  f->calls = usp_own_calls;
  f->calls.move = usp_move_paths;
  finish->objective.calls = &f->calls;
  if (!usp_has_ordered(&f->diagram)) return;
  f->calls.pose = usp_pose_paths;
  f->run->is_sampled = true;
  finish->objective.stale_drift = 1;
  finish->secants = f->secants;
  usp_set_barrier(f, USP_HEAVY_BARRIER);
}
