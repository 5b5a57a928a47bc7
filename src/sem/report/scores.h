/* Factor scores. Any variable is a regression on the joint ones, with the coefficients K c, where c
   holds its covariances with them; and their posterior is that of posterior.h. */
#pragma once
#include "../state.h"

typedef struct usp_sem_scoring {
  const usp_sem *fit;
  double *mean;
  double *sd;
} usp_sem_scoring;

USP_LOCAL void usp_score_sem_person(void *context, size_t person, double *sums, void *scratch) {
  const usp_sem_scoring *job = (const usp_sem_scoring *)context;
  const usp_diagram *d = &job->fit->diagram;
  usp_run_work w = usp_run_work_at(&job->fit->likelihood, scratch);
  const bool known = usp_visit_person(&job->fit->likelihood, person, USP_NONE, &w);
  size_t at = person * job->fit->result.n_factors;
  (void)sums;
  for (size_t name = 0; name < d->syntax.tokens.n_names; name++) {
    const size_t v = d->of_name[name];
    if (!d->syntax.uses[name].latent) continue;
    job->mean[at] = job->sd[at] = usp_nan();
    if (known) {
      const double *c = w.normal.moments->covariance + v * d->n;
      usp_apply(w.values, w.normal.precision, c, d->n_joint, d->n_joint);
      job->mean[at] = w.normal.moments->mean[v] + usp_dot(c, w.normal.pull, d->n_joint);
      job->sd[at] = sqrt(usp_most(
          c[v] - usp_dot(c, w.values, d->n_joint) +
              usp_quadratic(w.posterior.covariance, w.values + d->n_continuous, d->n_integrated),
          0));
    }
    at++;
  }
}

USP_API usp_status usp_sem_scores(usp_sem *fit, double *mean, double *sd, usp_error *error) {
  USP_REQUIRE(usp_sem_result_of(fit) && mean && sd, error, USP_ERROR_ARGUMENT,
              "fit or an output is NULL, or the fit is still running");
  USP_REQUIRE(fit->summary.has_loglik, error, USP_ERROR_MODEL, "the fit was cut short");
  usp_sem_scoring job = {fit, mean, sd};
  const usp_pass pass = usp_pass_of(usp_score_sem_person, &job, fit->diagram.data->source.n_persons,
                                    fit->persons.unit_cost, 0);
  size_t budget = USP_ALL;
  fit->likelihood.n_points =
      USP_MOST_LOUIS_POINTS; /* the same for everyone, whoever else is there */
  fit->likelihood.draw = 0;
  usp_run_own_pass(&fit->run->model, &pass, &budget);
  return USP_OK;
}
