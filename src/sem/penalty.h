/* The lasso on a structural model, and the choice of its penalty: the zeros along a descending path
   are each refitted without it, and those with the least BIC are kept. */
#pragma once
#include "start.h"
#include "state.h"

#define USP_FIRST_PENALTY 0.4
#define USP_PENALTY_RATIO 0.7
#define USP_MOST_PENALTIES 20
#define USP_MOST_WORSE_PATTERNS 4

/* Penalised parameters start at 0. */
USP_COLD usp_status usp_weigh_penalties(usp_sem *f, double *x, usp_error *error) {
  const usp_diagram *d = &f->diagram;
  const double n_persons = f->likelihood.runs.weight;
  bool any = false;
  for (size_t i = 0; i < d->n_groups * d->n_stated && usp_sem_is_penalised(&f->spec); i++) {
    const usp_entry_setting *s = d->settings + i;
    const usp_path_entry *e = d->entries + i % d->n_stated;
    const bool is_optional =
        e->kind == USP_PATH_ENTRY && (!e->is_loading || usp_is_cross_loading(d, i % d->n_stated));
    const size_t penalised[] = {is_optional && s->label == USP_NONE ? s->parameter : USP_NONE,
                                s->difference};
    for (size_t k = 0; k < 2; k++) {
      if (penalised[k] == USP_NONE) continue;
      f->path.weights[penalised[k]] = n_persons / f->units[penalised[k]];
      if (f->spec.choose_l1 || !e->is_loading) x[penalised[k]] = 0;
      any = true;
    }
  }
  USP_REQUIRE(
      any || !usp_sem_is_penalised(&f->spec), error, USP_ERROR_MODEL,
      "the penalty has nothing to act on: no regression or cross-loading is free and without a "
      "label, and nothing is to be equal");
  return USP_OK;
}

USP_COLD void usp_set_lasso(usp_sem *f, double l1) {
  usp_own_model *o = &f->run->model;
  for (size_t i = 0; i < o->map.n; i++) {
    f->path.lasso[i] = l1 * f->path.weights[i];
    if (f->path.weights[i] > 0) o->map.lower[i] = -HUGE_VAL, o->map.upper[i] = HUGE_VAL;
  }
  o->lasso = f->path.lasso;
  f->path.l1 = l1;
}

/* Fixes the zeros of x, and lifts the penalty. */
USP_COLD void usp_fix_zeros(const usp_sem *f) {
  usp_own_model *o = &f->run->model;
  for (size_t i = 0; i < o->map.n; i++)
    if (f->path.weights[i] > 0) o->map.lower[i] = -(o->map.upper[i] = o->x[i] == 0 ? 0 : HUGE_VAL);
  o->lasso = NULL;
}

/* After a fit on the path: readies the next, which in the end is that of the best zeros. */
USP_COLD void usp_descend_penalties(usp_sem *f) {
  usp_penalty_path *p = &f->path;
  double *x = usp_sem_estimate(f);
  const size_t n = f->relations.n;
  bool is_new = p->n_tried == 0;
  if (p->is_refitting) {
    const double bic = log(f->likelihood.runs.weight) * (double)usp_count_sem_free(f) -
                       2 * f->run->finish.at->loglik.value;
    p->n_worse++;
    if (p->n_tried == 0 || bic < p->best_bic)
      p->best_bic = bic, p->n_worse = 0, f->result.l1 = p->l1;
    if (p->n_worse == 0) usp_copy(p->best, x, n);
    usp_copy(x, p->last, n);
    is_new = false;
  }
  for (size_t i = 0; i < n; i++)
    is_new = is_new || (p->weights[i] > 0 && (x[i] == 0) != (p->last[i] == 0));
  usp_copy(p->last, x, n);
  p->is_refitting = is_new;
  p->is_descending =
      is_new || (++p->n_tried < USP_MOST_PENALTIES && p->n_worse < USP_MOST_WORSE_PATTERNS);
  if (!p->is_descending) usp_copy(x, p->best, n);
  if (is_new || !p->is_descending) usp_fix_zeros(f);
  else usp_set_lasso(f, p->l1 * USP_PENALTY_RATIO);
}
