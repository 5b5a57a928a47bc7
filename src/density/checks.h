/* The checks that a model from a log density makes sense. */
#pragma once
#include "../optimizer/mistakes.h"
#include "state.h"

#define USP_MOST_DERIVED 1000

/* Counts the parameters, and the free numbers. */
USP_COLD usp_status usp_check_joint(const usp_joint *m, const usp_options *o, size_t *n_parameters,
                                    size_t *n_free, usp_error *error) {
  USP_REQUIRE(m->density && m->parameters && m->n_terms > 0 && (m->touches || !m->n_latent), error,
              USP_ERROR_ARGUMENT,
              "a model needs parameters, terms, `density`, and `touches` for any latent variables");
  USP_REQUIRE((m->derive || !m->n_derived) && (m->penalties || !m->n_penalties), error,
              USP_ERROR_ARGUMENT, "model.derive or model.penalties is NULL");
  USP_REQUIRE(m->n_terms < USP_MOST_TOUCHES && m->n_latent < USP_MOST_TOUCHES &&
                  m->n_derived <= USP_MOST_DERIVED,
              error, USP_ERROR_LIMIT,
              "the limits are two billion terms or latent variables, and %d derived numbers",
              USP_MOST_DERIVED);
  USP_REQUIRE(o->n_ranks == 1, error, USP_ERROR_ARGUMENT,
              "a model from a log density runs in one process");
  USP_REQUIRE(o->newton && o->stop == USP_STOP_ERROR && o->tolerance >= USP_LEAST_JOINT_TOLERANCE,
              error, USP_ERROR_ARGUMENT,
              "a model from a log density takes Newton steps, to a tolerance of 0.005 or more");
  for (const usp_declaration *d = m->parameters; d < m->parameters + m->n_declarations; d++) {
    USP_REQUIRE(d->name && (unsigned)d->domain <= USP_COVARIANCE && d->count > 0 &&
                    d->count <= USP_MOST_DECLARED,
                error, USP_ERROR_ARGUMENT,
                "declaration %zu needs a name, a usp_domain and a count from 1 to %d",
                (size_t)(d - m->parameters), USP_MOST_DECLARED);
    *n_parameters += usp_count_declared(d);
    *n_free += usp_count_unbound(d);
  }
  USP_REQUIRE(*n_free > 0 && *n_free <= USP_MOST_DECLARED, error, USP_ERROR_LIMIT,
              "there may be 1 to %d free parameters, and there are %zu", USP_MOST_DECLARED,
              *n_free);
  return USP_OK;
}

/* Compares `gradient` with differences of `density`, for one term. */
USP_COLD usp_status usp_check_slopes(const usp_joint *m, usp_point at, double *x, size_t n,
                                     double value, usp_error *error) {
  double slopes[USP_MAX_TOUCHED] = {0};
  const double slack = 1e-9 * (1 + fabs(value));
  USP_REQUIRE(usp_within(m->gradient(&at, slopes) - value, -slack, slack), error, USP_ERROR_MODEL,
              "`gradient` does not return the density, at term %zu", at.term);
  for (size_t i = 0; i < n; i++) {
    const double was = x[i], h = 1e-5 * (1e-2 + fabs(was));
    x[i] = was + h;
    const double rise = m->density(&at) - value;
    x[i] = was - h;
    const double fall = value - m->density(&at);
    x[i] = was;
    const char *bad = usp_bad_derivative(slopes[i], (rise + fall) / (2 * h),
                                         (1e-4 * slack + fabs(rise - fall)) / h);
    USP_REQUIRE(!bad || !usp_finite(rise - fall), error, USP_ERROR_MODEL,
                "slopes[%zu] %s the derivative of the density, at term %zu", i, bad, at.term);
  }
  return USP_OK;
}

/* Each term that is not summed over must be finite at the start. Slopes are often 0 there, so they
   are checked a little way off. */
USP_COLD usp_status usp_check_terms(const usp_joint_run *f, const double *beta, usp_error *error) {
  const usp_pattern *p = &f->pattern;
  double x[USP_MAX_TOUCHED];
  for (const usp_summand *s = p->summands; s < p->summands + p->blocks[p->n_blocks].first_summand;
       s++) {
    const usp_point at = {f->model.context, s->index, beta, x};
    if (s->sums) continue;
    for (size_t i = 0; i < s->n; i++) x[i] = f->modes.start[s->positions[i]];
    USP_REQUIRE(usp_is_sound(f->model.density(&at)), error, USP_ERROR_MODEL,
                "term %zu has no finite density at the start", at.term);
    if (!f->model.gradient) continue;
    for (size_t i = 0; i < s->n; i++) x[i] += 0.01 * (double)(i + 1) * (x[i] == 0 ? 1 : x[i]);
    const double value = f->model.density(&at);
    if (usp_is_sound(value)) USP_TRY(usp_check_slopes(&f->model, at, x, s->n, value, error));
  }
  return USP_OK;
}
