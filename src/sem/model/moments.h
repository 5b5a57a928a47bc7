/* The moments that a group's entries imply: with B = (I - A)^-1, the mean m = B a and the
   covariance C = B S B'. Any entry moves them by a matrix of rank two,

     dC = k (u v' + v u'),   dm = k u c,

   where u is B's column for the entry's row, and k is a half for a variance and otherwise 1. For a
   covariance v is B's other column and c is 0; for a path they are C's column and m's entry; and
   for an intercept they are 0 and 1. The basis holds the (u, 0) and (v, c) that live entries need,
   on the joint variables. */
#pragma once
#include "diagram.h"

typedef struct usp_moments {
  bool is_valid;  /* the joint variables' covariance is positive definite, and thresholds are in
                     order */
  double *values; /* by entry */
  double *paths;  /* A */
  double *total;  /* B */
  double *mean;
  double *covariance;
  double *precision; /* of the joint variables */
  double log_determinant;
  double *basis; /* [n_vectors][n_joint + 1] */
  double *odds;  /* by threshold: exp(t) */
} usp_moments;

/* Vector b is column sources[b] of B, C and the intercepts' (0, 1), side by side. */
typedef struct usp_basis {
  size_t n;
  size_t *sources;
} usp_basis;

USP_LOCAL size_t usp_most_vectors(const usp_diagram *d) { return 2 * d->n_normal + 1; }

USP_COLD void usp_moments_layout(usp_moments *m, const usp_diagram *d, usp_arena *arena) {
  m->values = USP_TAKE(arena, double, d->n_entries);
  m->paths = USP_TAKE(arena, double, d->n * d->n);
  m->total = USP_TAKE(arena, double, d->n * d->n);
  m->mean = USP_TAKE(arena, double, d->n);
  m->covariance = USP_TAKE(arena, double, d->n * d->n);
  m->precision = USP_TAKE(arena, double, d->n_joint * d->n_joint);
  m->basis = USP_TAKE(arena, double, usp_most_vectors(d) * (d->n_joint + 1));
  m->odds = USP_TAKE(arena, double, d->n_stated);
}

USP_LOCAL double usp_entry_share(const usp_path_entry *e) { return usp_is_variance(e) ? 0.5 : 1; }

USP_LOCAL bool usp_is_normal_entry(const usp_diagram *d, const usp_path_entry *e) {
  return e->is_live && !usp_is_ordered(d, e->row);
}

USP_COLD size_t usp_vector_for(usp_basis *b, size_t source) {
  for (size_t i = 0; i < b->n; i++)
    if (b->sources[i] == source) return i;
  b->sources[b->n] = source;
  return b->n++;
}

/* Makes the free entries live; or with `all`, every one but the predictors' and hidden ones. */
USP_COLD void usp_choose_live(const usp_diagram *d, usp_basis *b, bool all) {
  b->n = 0;
  for (size_t v = d->n_normal; v < d->n; v++) d->variables[v].n_dimensions = 0;
  for (size_t i = 0; i < d->n_entries; i++) {
    usp_path_entry *e = d->entries + i;
    usp_path_variable *v = d->variables + e->row;
    e->is_live = all && !usp_is_predictor(v->uses) && usp_name_entry(d, 0, i).lhs;
    for (size_t g = 0; g < d->n_groups && i < d->n_stated; g++)
      e->is_live = e->is_live || usp_setting_of(d, g, i)->is_free;
    if (usp_is_ordered(d, e->row) && e->kind == USP_PATH_ENTRY && e->column >= d->n_continuous &&
        (e->is_live || i < d->n_stated))
      v->dimensions[v->n_dimensions++] = e->column - d->n_continuous;
    if (!usp_is_normal_entry(d, e)) continue;
    e->u = usp_vector_for(b, e->row);
    e->v = usp_vector_for(b, e->kind == USP_INTERCEPT_ENTRY ? 2 * d->n
                             : e->kind == USP_PATH_ENTRY    ? d->n + e->column
                                                            : e->column);
  }
}

/* Component i of the entry's v, among all variables. */
USP_LOCAL double usp_other_vector(const usp_diagram *d, const usp_moments *m,
                                  const usp_path_entry *e, size_t i) {
  if (e->kind == USP_INTERCEPT_ENTRY || e->kind == USP_THRESHOLD_ENTRY) return 0;
  return (e->kind == USP_PATH_ENTRY ? m->covariance : m->total)[i * d->n + e->column];
}

/* The derivatives by an entry of C's entry (i, k), and of m's entry i. */
USP_LOCAL double usp_covariance_slope(const usp_diagram *d, const usp_moments *m,
                                      const usp_path_entry *e, size_t i, size_t k) {
  return usp_entry_share(e) * (m->total[i * d->n + e->row] * usp_other_vector(d, m, e, k) +
                               m->total[k * d->n + e->row] * usp_other_vector(d, m, e, i));
}

USP_LOCAL double usp_mean_slope(const usp_diagram *d, const usp_moments *m, const usp_path_entry *e,
                                size_t i) {
  const double c = e->kind == USP_PATH_ENTRY ? m->mean[e->column] : e->kind == USP_INTERCEPT_ENTRY;
  return m->total[i * d->n + e->row] * c;
}

/* Of the latent response, for an ordered item. */
USP_LOCAL double usp_total_variance(const usp_diagram *d, const usp_moments *m, size_t v) {
  return m->covariance[v * (d->n + 1)] + (usp_is_ordered(d, v) ? USP_LOGISTIC_VARIANCE : 0);
}

/* Sets the precision from the covariance, and says whether there is one. `work` holds a matrix. */
USP_LOCAL bool usp_invert_joint(const usp_diagram *d, usp_moments *m, double *work) {
  const size_t n = d->n_joint;
  for (size_t i = 0; i < n; i++) usp_copy(work + i * n, m->covariance + i * d->n, n);
  if (!usp_cholesky(work, n)) return false;
  m->log_determinant = 0;
  for (size_t i = 0; i < n; i++) {
    if (usp_square(work[i * (n + 1)]) < 1e-12 * m->covariance[i * (d->n + 1)]) return false;
    m->log_determinant += 2 * log(work[i * (n + 1)]);
  }
  usp_cholesky_invert(m->precision, work, n);
  return true;
}

/* Sets the values, A, B, m and C. False if paths in a loop leave I - A singular. */
USP_LOCAL bool usp_propagate(const usp_diagram *d, size_t group, const double *x, usp_moments *m,
                             double *work) {
  const size_t n = d->n;
  usp_identity(work, n);
  for (size_t i = 0; i < d->n_stated; i++) {
    const usp_path_entry *e = d->entries + i;
    m->values[i] = usp_setting_value(usp_setting_of(d, group, i), x);
    if (e->kind == USP_PATH_ENTRY)
      work[e->row * n + e->column] = -(m->paths[e->row * n + e->column] = m->values[i]);
  }
  if (!usp_invert(m->total, work, n)) return false;
  usp_zero(work, n * n); /* to hold S B' */
  usp_zero(m->mean, n);
  for (const usp_path_entry *e = d->entries; e < d->entries + d->n_stated; e++)
    for (size_t i = 0; i < n && e->kind != USP_PATH_ENTRY && e->kind != USP_THRESHOLD_ENTRY; i++) {
      const double *row = m->total + i * n, value = m->values[e - d->entries];
      if (e->kind == USP_INTERCEPT_ENTRY) m->mean[i] += row[e->row] * value;
      else work[e->row * n + i] += value * row[e->column];
      if (e->kind == USP_COVARIANCE_ENTRY && e->row != e->column)
        work[e->column * n + i] += value * row[e->row];
    }
  usp_zero(m->covariance, n * n);
  for (size_t i = 0; i < n * n; i++)
    if (m->total[i] != 0)
      usp_add_scaled(m->covariance + i / n * n, m->total[i], work + i % n * n, n);
  return true;
}

/* `work` holds a matrix of the variables. */
USP_LOCAL void usp_imply(const usp_diagram *d, const usp_basis *b, size_t group, const double *x,
                         usp_moments *m, double *work) {
  m->is_valid = usp_propagate(d, group, x, m, work) && usp_invert_joint(d, m, work);
  for (size_t i = 0; i < d->n_stated && d->entries[i].kind == USP_THRESHOLD_ENTRY; i++) {
    m->is_valid = m->is_valid && fabs(m->values[i]) < 300 &&
                  (d->entries[i].column == 0 || m->values[i] > m->values[i - 1]);
    m->odds[i] = exp(m->values[i]);
  }
  for (size_t k = 0; k < b->n; k++) {
    const size_t side = b->sources[k] / d->n, column = b->sources[k] % d->n;
    double *vector = m->basis + k * (d->n_joint + 1);
    for (size_t i = 0; i < d->n_joint; i++)
      vector[i] = side == 2 ? 0 : (side ? m->covariance : m->total)[i * d->n + column];
    vector[d->n_joint] = side == 1 ? m->mean[column] : side == 2;
  }
}
