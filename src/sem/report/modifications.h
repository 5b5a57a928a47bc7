/* Modification indices: Rao's score test for each entry that is fixed, tied or absent (Sorbom,
   1989). With g its score, h its information with the free parameters and V their covariance,

     change = g / (H - h'V h),   index = g change.

   The information is the expected one, or with ordered items that of the persons' scores. */
#pragma once
#include "rows.h"

#define USP_MOST_MODIFICATIONS 5000
#define USP_NEW_INFORMATION \
  1e-4 /* of its own: with less, freeing an entry would change nothing \
        */

/* Keeps the list in order, and drops the smallest once it is full. */
USP_COLD void usp_insert_modification(usp_sem *f, usp_shown_row next) {
  size_t i = usp_min(f->result.n_modifications, USP_MOST_MODIFICATIONS - 1);
  if (i < f->result.n_modifications && f->modifications[i].row.index >= next.row.index) return;
  f->result.n_modifications = i + 1;
  for (; i > 0 && f->modifications[i - 1].row.index < next.row.index; i--)
    f->modifications[i] = f->modifications[i - 1];
  f->modifications[i] = next;
}

/* From the work's sums over the group, and the run's covariance. */
USP_COLD void usp_test_entries(usp_sem *f, size_t group, const usp_run_work *w) {
  const usp_diagram *d = &f->diagram;
  const usp_nudged m = {d, f->likelihood.moments + group, 0, 0};
  const size_t width = d->n_stated + 1;
  for (size_t a = 0; a < d->n_entries; a++) {
    if (!d->entries[a].is_live) continue;
    usp_zero(f->gradient, f->relations.n);
    for (size_t b = 0; b < d->n_stated; b++)
      usp_pull_back(usp_setting_of(d, group, b),
                    w->information.at[usp_max(a, b) * width + usp_min(a, b)], f->gradient);
    const double own = w->information.at[a * width + usp_min(a, d->n_stated)];
    const double added = own - usp_quadratic(f->run->covariance, f->gradient, f->relations.n);
    if (!(added > USP_NEW_INFORMATION * own) ||
        (a < d->n_stated && usp_is_own_parameter(d, usp_setting_of(d, group, a)) &&
         usp_sem_estimate(f)[usp_setting_of(d, group, a)->parameter] != 0))
      continue;
    usp_sem_row row = usp_name_entry(d, group, a);
    row.standing = USP_ESTIMATE_FIXED;
    row.estimate = usp_sign_of(d, group, a) * w->scores[a] / added;
    row.standardised = row.estimate * usp_standard_factor(&m, a);
    row.index = usp_square(w->scores[a]) / added;
    usp_insert_modification(f, USP_VALUE(usp_shown_row){row, group, a});
  }
}

/* Works through the groups' runs, and says whether all are done. */
USP_LOCAL bool usp_find_modifications(usp_sem *f, size_t *budget) {
  const usp_path_likelihood *l = &f->likelihood;
  const size_t n_runs = l->runs.n;
  for (; f->next < f->diagram.n_groups * n_runs; f->next++) {
    const usp_person_run *run = l->runs.at + f->next % n_runs;
    const size_t group = f->next / n_runs;
    if (*budget == 0) return false;
    usp_run_work w = usp_run_work_at(l, f->scratch);
    if (run == l->runs.at) usp_clear_run_work(&w, f->diagram.n_entries);
    if (run->group == group && run->n) {
      usp_visit_run(l, run, l->curvature, &w);
      usp_spend(budget, 4 * f->run->model.likelihood.unit_cost);
    }
    if (run + 1 == l->runs.at + n_runs) usp_test_entries(f, group, &w);
  }
  return true;
}
