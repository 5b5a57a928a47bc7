/* The table of parameters: raw and standardised, with errors by the delta method. */
#pragma once
#include "../state.h"

#define USP_DELTA_STEP 1e-3 /* in standard errors */

/* A group's moments, with one entry moved. Its variances follow to first order. */
typedef struct usp_nudged {
  const usp_diagram *diagram;
  const usp_moments *moments;
  size_t entry;
  double step;
} usp_nudged;

USP_LOCAL double usp_nudged_value(const usp_nudged *m, size_t entry) {
  return m->moments->values[entry] + (entry == m->entry ? m->step : 0);
}

USP_LOCAL double usp_nudged_variance(const usp_nudged *m, size_t v) {
  return usp_total_variance(m->diagram, m->moments, v) +
         m->step *
             usp_covariance_slope(m->diagram, m->moments, m->diagram->entries + m->entry, v, v);
}

USP_LOCAL double usp_residual_variance(const usp_nudged *m, size_t v) {
  const usp_diagram *d = m->diagram;
  double variance = USP_LOGISTIC_VARIANCE;
  if (!usp_is_ordered(d, v))
    return usp_nudged_value(m, *usp_entry_at(d, USP_COVARIANCE_ENTRY, v, v));
  for (size_t f = d->n_continuous; f < d->n_joint; f++)
    if (!d->variables[f].name && *usp_entry_at(d, USP_PATH_ENTRY, v, f) != USP_NONE)
      variance += usp_nudged_value(m, *usp_entry_at(d, USP_COVARIANCE_ENTRY, f, f));
  return variance;
}

/* What standardises an entry, as lavaan's std.all does: a covariance becomes the correlation of the
   residuals. NaN where a variance is negative. */
USP_COLD double usp_standard_factor(const usp_nudged *m, size_t entry) {
  const usp_path_entry *e = m->diagram->entries + entry;
  const size_t *pair = m->diagram->variables[e->row].pair;
  if (usp_is_specific(m->diagram, e))
    return 1 / sqrt(usp_residual_variance(m, pair[0]) * usp_residual_variance(m, pair[1]));
  if (usp_is_variance(e)) return 1 / usp_nudged_variance(m, e->row);
  if (e->kind == USP_COVARIANCE_ENTRY)
    return 1 / sqrt(usp_residual_variance(m, e->row) * usp_residual_variance(m, e->column));
  return sqrt((e->kind == USP_PATH_ENTRY ? usp_nudged_variance(m, e->column) : 1) /
              usp_nudged_variance(m, e->row));
}

USP_LOCAL double usp_standardised_value(const usp_nudged *m, size_t entry) {
  const double value = usp_nudged_value(m, entry);
  return value == 0 ? 0 : value * usp_standard_factor(m, entry);
}

/* Of the work's gradient; 0 if that is rounding beside the parameters' own errors. */
USP_COLD double usp_gradient_error(const usp_sem *f, const double *gradient) {
  const size_t n = f->relations.n;
  double size = 0;
  for (size_t i = 0; i < n; i++) size += usp_square(gradient[i]) * f->covariance[i * (n + 1)];
  const double variance = usp_quadratic(f->covariance, gradient, n);
  return usp_sem_has_errors(f) && usp_within(variance, 1e-12 * size, 1e300) ? sqrt(variance) : 0;
}

USP_COLD double usp_standardised_error(const usp_sem *f, size_t group, size_t entry) {
  const usp_diagram *d = &f->diagram;
  usp_nudged m = {d, f->likelihood.moments + group, 0, 0};
  usp_zero(f->gradient, f->relations.n);
  for (; m.entry < d->n_stated; m.entry++) {
    const usp_entry_setting *s = usp_setting_of(d, group, m.entry);
    if (!s->is_free || (d->entries[m.entry].kind == USP_THRESHOLD_ENTRY && m.entry != entry))
      continue;
    m.step = 1e-5 * f->units[s->parameter];
    const double up = usp_standardised_value(&m, entry);
    m.step = -m.step;
    usp_pull_back(s, (usp_standardised_value(&m, entry) - up) / (2 * m.step), f->gradient);
  }
  const double error = usp_gradient_error(f, f->gradient);
  return error > 1e-9 ? error : 0;
}

USP_COLD usp_standing usp_standing_of(const usp_sem *f, const usp_entry_setting *s) {
  const usp_own_model *o = &f->run->model;
  const size_t i = s->parameter;
  if (!s->is_free || (o->map.lower[i] == o->map.upper[i] &&
                      (s->difference == USP_NONE || o->x[s->difference] == 0)))
    return USP_ESTIMATE_FIXED;
  return o->x[i] <= o->map.lower[i] || o->x[i] >= o->map.upper[i] ? USP_ESTIMATE_ON_BOUND
                                                                  : USP_ESTIMATE_FREE;
}

USP_COLD void usp_show_entry(usp_sem *f, size_t group, size_t entry) {
  const usp_diagram *d = &f->diagram;
  const usp_path_entry *e = d->entries + entry;
  const usp_uses uses = d->variables[e->row].uses;
  const usp_nudged m = {d, f->likelihood.moments + group, 0, 0};
  usp_sem_row row = usp_name_entry(d, group, entry);
  if (!row.lhs) return;
  row.standing = usp_standing_of(f, usp_setting_of(d, group, entry));
  row.estimate = usp_sign_of(d, group, entry) * m.moments->values[entry];
  row.standardised = usp_sign_of(d, group, entry) * usp_standardised_value(&m, entry);
  usp_zero(f->gradient, f->relations.n);
  usp_pull_back(usp_setting_of(d, group, entry), 1, f->gradient);
  row.se = usp_gradient_error(f, f->gradient);
  if (usp_sem_has_errors(f)) row.standardised_se = usp_standardised_error(f, group, entry);
  if ((uses.indicator || uses.outcome) &&
      (usp_is_variance(e) || (e->kind == USP_THRESHOLD_ENTRY && e->column == 0)))
    row.r_squared =
        usp_most(1 - usp_residual_variance(&m, e->row) / usp_nudged_variance(&m, e->row), 0);
  f->rows[f->result.n_rows++] = USP_VALUE(usp_shown_row){row, group, entry};
}

/* Adds each defined quantity's value at the probe, times a weight, to its derivative by x[i]. */
USP_COLD void usp_add_defined(const usp_sem *f, size_t i, double weight) {
  const usp_relations *r = &f->relations;
  const usp_syntax *s = &f->diagram.syntax;
  double *slope = f->defined + i;
  usp_evaluate_labels(r, r->probe);
  for (const usp_statement *a = s->at; a < s->at + s->n; a++)
    if (a->op == USP_DEFINED_AS) *slope += weight * r->values[a->lhs->name], slope += r->n;
}

/* As in lavaan, a standardised quantity is the same expression in the standardised parameters. */
USP_COLD void usp_show_defined(usp_sem *f) {
  const usp_relations *r = &f->relations;
  const usp_diagram *d = &f->diagram;
  const usp_syntax *s = &d->syntax;
  const size_t first = f->result.n_rows;
  for (size_t i = 0; i < 2 * r->n && r->n_defined; i++) {
    const double step = (i % 2 ? USP_DELTA_STEP : -USP_DELTA_STEP) *
                        sqrt(usp_most(f->covariance[i / 2 * (r->n + 1)], 0));
    usp_copy(r->probe, usp_sem_estimate(f), r->n);
    r->probe[i / 2] += step;
    if (step != 0) usp_add_defined(f, i / 2, 1 / (2 * step));
  }
  usp_evaluate_labels(r, usp_sem_estimate(f));
  for (const usp_statement *a = s->at; a < s->at + s->n; a++) {
    if (a->op != USP_DEFINED_AS) continue;
    const size_t number = f->result.n_rows - first;
    const char *name = s->tokens.names[a->lhs->name];
    const usp_sem_row row = {name,
                             ":=",
                             "",
                             name,
                             USP_ALL,
                             USP_ESTIMATE_FREE,
                             r->values[a->lhs->name],
                             usp_gradient_error(f, f->defined + number * r->n),
                             0,
                             0,
                             -1,
                             0};
    f->rows[f->result.n_rows++] = USP_VALUE(usp_shown_row){row, USP_NONE, number};
    if (!usp_finite(row.estimate)) usp_sem_warn(f, "'%s' is not a number at the estimates", name);
  }
  for (size_t i = first; i-- > 0;)
    if (*f->rows[i].row.label)
      r->values[usp_setting_of(d, f->rows[i].group, f->rows[i].entry)->label] =
          f->rows[i].row.standardised;
  usp_define_quantities(r);
  for (size_t i = first; i < f->result.n_rows; i++)
    f->rows[i].row.standardised =
        r->values[usp_find_name(s->tokens.names, s->tokens.n_names, f->rows[i].row.lhs)];
}

/* Loadings, regressions, covariances, variances, intercepts, thresholds. */
USP_LOCAL int usp_section_of(const usp_diagram *d, const usp_path_entry *e) {
  if (e->kind == USP_PATH_ENTRY) return !e->is_loading;
  if (e->kind == USP_COVARIANCE_ENTRY) return usp_is_variance(e) && !usp_is_specific(d, e) ? 3 : 2;
  return e->kind == USP_INTERCEPT_ENTRY ? 4 : 5;
}

USP_COLD void usp_show_parameters(usp_sem *f) {
  const usp_diagram *d = &f->diagram;
  for (size_t g = 0; g < d->n_groups; g++)
    for (int section = 0; section < 6; section++)
      for (size_t e = 0; e < d->n_stated; e++)
        if (usp_section_of(d, d->entries + e) == section) usp_show_entry(f, g, e);
  usp_show_defined(f);
}

/* The derivative of a row's estimate by x[i]. */
USP_LOCAL double usp_row_slope(const usp_sem *f, const usp_shown_row *row, size_t i) {
  if (row->group == USP_NONE) return f->defined[row->entry * f->relations.n + i];
  const usp_entry_setting *s = usp_setting_of(&f->diagram, row->group, row->entry);
  return s->parameter == i || s->difference == i ? usp_sign_of(&f->diagram, row->group, row->entry)
                                                 : 0;
}

USP_API double usp_sem_covariance(const usp_sem *fit, size_t i, size_t k) {
  const usp_sem_row *one = usp_sem_parameter(fit, i), *other = usp_sem_parameter(fit, k);
  double sum = 0;
  for (size_t a = 0; one && other && one->se > 0 && other->se > 0 && a < fit->relations.n; a++) {
    const double slope = usp_row_slope(fit, fit->rows + i, a);
    for (size_t b = 0; b < fit->relations.n && slope != 0; b++)
      sum +=
          slope * fit->covariance[a * fit->relations.n + b] * usp_row_slope(fit, fit->rows + k, b);
  }
  return sum;
}

USP_API const usp_sem_result *usp_sem_result_of(const usp_sem *fit) {
  return fit && fit->stage == USP_SEM_DONE ? &fit->result : NULL;
}

USP_API const usp_sem_row *usp_sem_parameter(const usp_sem *fit, size_t i) {
  return usp_sem_result_of(fit) && i < fit->result.n_rows ? &fit->rows[i].row : NULL;
}

USP_API const usp_sem_row *usp_sem_modification(const usp_sem *fit, size_t i) {
  return usp_sem_result_of(fit) && i < fit->result.n_modifications ? &fit->modifications[i].row
                                                                   : NULL;
}
