/* What a fit from a log density reports, once its search has ended. */
#pragma once
#include "state.h"

USP_COLD void usp_report_integration(usp_joint_run *f) {
  usp_joint_result *r = &f->result;
  for (size_t block = 0; block < f->pattern.n_blocks; block++) {
    const usp_hermite *rule = usp_rule_for_block(f, block);
    usp_integration way = usp_way_for_block(f, block);
    if (way != USP_EXACTLY && !rule && !(way == USP_BY_SAMPLING && f->n_corrections))
      way = USP_BY_LAPLACE;
    if (way > r->integration) r->integration = way;
    if (rule)
      r->n_points =
          usp_max(r->n_points, usp_count_nodes(rule, f->pattern.blocks[block].n_continuous));
    if (way == USP_BY_SAMPLING)
      r->n_points = usp_max(r->n_points, 2 * f->n_pairs * USP_DRAW_BATCHES);
  }
  r->integration_error =
      r->integration == USP_BY_LAPLACE ? -1 : hypot(f->rule_error, f->correction.error);
  r->loglik_error =
      r->integration == USP_BY_LAPLACE ? -1 : hypot(f->rule_value_error, f->correction.value_error);
}

/* The parameter that a declaration's free number i stands for most. */
USP_LOCAL size_t usp_parameter_of(const usp_joint_run *f, size_t i) {
  size_t first = 0;
  const usp_declaration *d = f->declarations;
  for (; i >= usp_count_unbound(d); d++) i -= usp_count_unbound(d), first += usp_count_declared(d);
  return first + i + (d->domain == USP_SIMPLEX);
}

USP_LOCAL const usp_declaration *usp_declaration_of(const usp_joint_run *f, size_t parameter) {
  const usp_declaration *d = f->declarations;
  for (; parameter >= usp_count_declared(d); d++) parameter -= usp_count_declared(d);
  return d;
}

/* A log or logit with an error over 0.5 / tolerance is within the tolerance of an edge. A parameter
   of its own that is still falling towards that is put there, and has no error. */
USP_COLD void usp_report_edges(usp_joint_run *f) {
  const usp_maximizer *run = &f->search.run;
  const size_t n = f->search.axes.n, m = f->result.n_estimates;
  for (size_t i = 0; i < n; i++) {
    const size_t p = usp_parameter_of(f, i);
    const usp_domain domain = usp_declaration_of(f, p)->domain;
    const bool rises = f->search.gradient[i] > 0;
    const bool far_out = f->links[i] != USP_REAL &&
                         run->covariance[i * (n + 1)] * usp_square(2 * f->options.tolerance) > 1;
    f->on_bound[p] =
        far_out || (run->model.rows[i] == USP_HELD && !usp_is_held_variable(&run->model.map, i));
    if (far_out) f->result.se_status = USP_SE_BOUNDARY;
    if (!far_out || !usp_may_mix(&run->model.map, i) ||
        !(domain == USP_PROBABILITY || (domain == USP_POSITIVE && !rises)))
      continue;
    f->estimate[p] = domain == USP_PROBABILITY && f->estimate[p] > 0.5;
    f->se[p] = 0;
    for (size_t k = 0; k < m; k++) f->covariance[p * m + k] = f->covariance[k * m + p] = 0;
  }
}

/* The core's covariance is that of x, and its Jacobian leads on to the estimates. */
USP_COLD void usp_report_joint_errors(usp_joint_run *f) {
  const usp_own_model *o = &f->search.run.model;
  const size_t n = o->map.n, m = f->result.n_estimates;
  usp_map_forward(&o->map, o->x);
  for (size_t p = 0; p < m; p++) {
    usp_apply(f->work, f->search.run.covariance, o->map.jacobian + p * n, n, n);
    usp_apply(f->covariance + p * m, o->map.jacobian, f->work, m, n);
    f->se[p] = sqrt(usp_most(f->covariance[p * (m + 1)], 0));
  }
  usp_report_edges(f);
  if (!o->lasso) return;
  f->result.se_status = USP_SE_PENALISED;
  usp_zero(f->se, m);
  usp_zero(f->covariance, m * m);
}

USP_COLD void usp_diagnose_joint(usp_joint_run *f) {
  static const char *const reasons[] = {
      "",
      "the run ended while it was still moving; go on from the estimate, or raise max_iterations",
      "the integrals are too rough for the tolerance: see integration_error", "",
      "the density is not finite at the start, or has no mode in the latent variables there"};
  const usp_probe_axes *a = &f->search.axes;
  usp_joint_result *r = &f->result;
  usp_diagnosis *d = &f->diagnosis;
  char list[128] = "";
  const bool rough = r->outcome == USP_CONVERGED && r->integration != USP_BY_LAPLACE &&
                     !usp_within(r->integration_error, 0, f->options.tolerance);
  const bool is_flat =
      r->outcome == USP_HIT_LIMIT && r->iterations < f->options.max_iterations &&
      (r->se_status == USP_SE_SINGULAR || f->search.run.options.tolerance < f->options.tolerance);
  if (rough) r->outcome = USP_HIT_LIMIT;
  d->cause = r->outcome == USP_CONVERGED  ? USP_CAUSE_NONE
             : rough                      ? USP_CAUSE_NOISE
             : r->outcome == USP_DIVERGED ? USP_CAUSE_NOT_FINITE
             : is_flat                    ? USP_CAUSE_FLAT
                                          : USP_CAUSE_UNFINISHED;
  for (size_t i = 0; i < a->n; i++) f->work[i] = fabs(a->information[i * (a->n + 1)]) + 1e-300;
  const usp_finding finding = usp_finding_along(d->cause, f->search.weak_axis, f->work, a->n);
  for (;
       d->cause == USP_CAUSE_FLAT && d->n_parameters < usp_min(finding.n_parameters, USP_MAX_NAMED);
       d->n_parameters++) {
    const size_t p = d->parameters[d->n_parameters] =
                     usp_parameter_of(f, finding.parameters[d->n_parameters]),
                 used = strlen(list);
    usp_format(list + used, sizeof list - used, "%s%s", used ? ", " : "", f->names[p]);
  }
  if (d->cause == USP_CAUSE_FLAT)
    usp_format(d->message, sizeof d->message,
               "the likelihood is flat along a direction of %s: the model is not identified there, "
               "or its maximum is at infinity",
               list);
  else usp_format(d->message, sizeof d->message, "%s", reasons[d->cause]);
}

USP_COLD void usp_report_joint(usp_joint_run *f) {
  usp_maximizer *run = &f->search.run;
  usp_joint_result *r = &f->result;
  usp_copy(f->best, run->model.x, f->search.axes.n);
  usp_joint_estimates(f, f->best, f->estimate);
  r->outcome = run->outcome;
  r->se_status = run->result.se_status;
  r->iterations = run->result.iterations;
  r->error = run->result.error;
  r->loglik = (usp_finite(run->result.loglik) ? run->result.loglik : run->finish.at->value) +
              usp_ridge_penalty(f, f->best);
  usp_report_integration(f);
  if (r->se_status == USP_SE_OK || r->se_status == USP_SE_BOUNDARY) usp_report_joint_errors(f);
  usp_diagnose_joint(f);
}
