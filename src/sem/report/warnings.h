/* What the user of a structural fit should know. */
#pragma once
#include "../state.h"

#define USP_EDGE_SHARE 0.004        /* of a factor's variance, that the others leave unexplained */
#define USP_STEEPEST_R_SQUARED 0.97 /* of an ordered item: a loading of 10 */
#define USP_MOST_NAMED_ROWS 4

/* The first factor that the earlier ones all but determine, or more than determine; or USP_NONE.
   Only the factors of observed variables count, since they determine a higher one's. */
USP_COLD size_t usp_factor_on_edge(const usp_sem *f, size_t group) {
  const usp_diagram *d = &f->diagram;
  const double *covariance = f->likelihood.moments[group].covariance;
  const size_t n = d->n;
  double *left = f->likelihood.matrix;
  usp_copy(left, covariance, n * n);
  for (size_t v = d->n_continuous; v < d->n_normal; v++) {
    const usp_entry_setting *s =
        usp_setting_of(d, group, *usp_entry_at(d, USP_COVARIANCE_ENTRY, v, v));
    if (!usp_is_factor(d, v) || !usp_has_observed_indicator(d, v) || (!s->is_free && s->value == 0))
      continue;
    const double unit = v < d->n_joint && s->is_free ? f->units[s->parameter] / 4 : 0;
    if (left[v * (n + 1)] <
        (v < d->n_joint ? USP_EDGE_SHARE : -1e-9) * usp_most(covariance[v * (n + 1)], unit))
      return v;
    for (size_t k = v + 1; k < d->n_normal && left[v * (n + 1)] > 0; k++)
      usp_add_scaled(left + k * n, -left[k * n + v] / left[v * (n + 1)], left + v * n, n);
  }
  return USP_NONE;
}

USP_COLD void usp_warn_of_rows(usp_sem *f) {
  const usp_diagram *d = &f->diagram;
  usp_group_phrase where;
  size_t n = 0;
  for (const usp_shown_row *r = f->rows; r < f->rows + f->result.n_rows && r->group != USP_NONE;
       r++) {
    const usp_path_entry *e = d->entries + r->entry;
    const char *fault = NULL;
    if (usp_is_variance(e) && !usp_is_specific(d, e) && r->row.estimate < 0)
      fault = "is a negative variance; the model may be wrong or the sample small, and a label "
              "with a constraint such as v > 0 would hold it";
    if (e->kind == USP_THRESHOLD_ENTRY && r->row.r_squared > USP_STEEPEST_R_SQUARED)
      fault = "is of an item that the model all but determines, whose estimates may be running to "
              "infinity";
    if (r->row.standing == USP_ESTIMATE_ON_BOUND)
      fault = "is on its bound, and has no standard error";
    if (fault && n++ < USP_MOST_NAMED_ROWS)
      usp_sem_warn(f, "%s %s %s%s %s", r->row.lhs, r->row.op, r->row.rhs,
                   usp_in_group(&where, d, r->group), fault);
  }
  if (n > USP_MOST_NAMED_ROWS)
    usp_sem_warn(f, "and likewise for %zu more", n - USP_MOST_NAMED_ROWS);
}

USP_COLD void usp_warn_of_fit(usp_sem *f) {
  const usp_diagram *d = &f->diagram;

  const double n_dropped = d->data->weight - f->likelihood.runs.weight;
  usp_group_phrase where;

  if (n_dropped > 1e-6 * d->data->weight)
    usp_sem_warn(f,
                 "persons who lack a predictor, or every variable, are left out: %zu; naming a "
                 "predictor's variance, "
                 "as in x ~~ x, models it and keeps them",
                 (size_t)usp_least(n_dropped + 0.5, 1e9));

  for (size_t g = 0; g < d->n_groups; g++) {
    const size_t v = usp_factor_on_edge(f, g);
    if (v == USP_NONE) continue;
    usp_sem_warn(f,
                 v < d->n_joint
                     ? "the maximum is on the edge: '%s'%s has no variance apart from the other "
                       "factors, and the standard errors are rough"
                     : "'%s'%s has a negative variance, or correlations with other factors that no "
                       "variables could have; the model may have too many",
                 d->variables[v].name, usp_in_group(&where, d, g));
    if (v < d->n_joint && usp_sem_has_errors(f)) f->summary.se_status = USP_SE_NOISY;
    break;
  }
  if (f->by_products && usp_sem_has_errors(f))
    usp_sem_warn(f, "the observed information is too noisy here, so the standard errors come from "
                    "the persons' scores, and take the model to be true");
  usp_warn_of_rows(f);
}

/* While the run still holds its factor. */
USP_COLD void usp_warn_of_dependence(usp_sem *f) {
  const usp_own_model *o = &f->run->model;
  char names[200];
  if (usp_name_dependence(&f->diagram, &o->information, o->rows, o->map.n, NULL, f->gradient, names,
                          sizeof names))
    usp_sem_warn(f, "these data do not pin down %s; fix one of them, or simplify the model", names);
}
