/* A model's population as a list of points with weights, whichever its family: the classes, a grid
   on one or two factors, or a lattice on more. */
#pragma once
#include "../api/review.h"
#include "../base/tails.h"
#include "../fit/fit.h"
#include "../model/person.h"
#ifdef USP_IFA
#include "../ifa/kernels/lattice.h"
#include "../ifa/model/scoring.h"
#endif
#ifdef USP_LCA
#include "../lca/model/model.h"
#endif

#define USP_LINE_SUPPORT 256
#define USP_USUAL_SUPPORT 8192
#define USP_PLANE_SIDE 45
#define USP_LINE_SUPPORT_REACH 6.4
#define USP_PLANE_SUPPORT_REACH 5.5

typedef struct usp_support {
  const usp_model *model;
  size_t n;
  double *latents; /* [n][usp_latent_size] */
  double *weights;
  void *room; /* for a group's model */
} usp_support;

USP_API double usp_chi_square_p(double x, size_t df) {
  return usp_is_nan(x) ? 1 : usp_chi_square_tail(usp_least(x, 1e300), df);
}

/* A lattice gets the power of two from 1024 to 32768 that is at most `affordable`. */
USP_COLD void usp_support_plan(usp_support *s, const usp_model *model, double affordable) {
  const size_t n = model->shape.n_dimensions;
  s->model = model;
  for (s->n = 1024; s->n < 32768 && 2 * (double)s->n <= affordable;) s->n *= 2;
  if (n <= 2) s->n = n == 1 ? USP_LINE_SUPPORT : USP_PLANE_SIDE * USP_PLANE_SIDE;
  if (model->shape.n_classes) s->n = model->shape.n_classes;
}

USP_COLD void usp_support_layout(usp_support *s, usp_arena *arena) {
  s->latents = USP_RESERVE(arena, double, usp_times(s->n, usp_latent_size(s->model)));
  s->weights = USP_RESERVE(arena, double, s->n);
  s->room = usp_reserve(arena, s->model->shape.background ? usp_given_size(s->model) : 0, 1);
}

#ifdef USP_IFA
/* Sets point q of a standard normal, and returns its weight up to a factor. Lattice points come in
   mirrored pairs, and past the largest lattice from further shifts of it. */
USP_LOCAL double usp_standard_point(size_t n, size_t q, size_t n_points, double *z) {
  if (n == 1) *z = USP_LINE_SUPPORT_REACH * (2 * (double)q / (USP_LINE_SUPPORT - 1) - 1);
  for (size_t k = 0, rest = q; k < n && n == 2; k++, rest /= USP_PLANE_SIDE)
    z[k] =
        USP_PLANE_SUPPORT_REACH * (2 * (double)(rest % USP_PLANE_SIDE) / (USP_PLANE_SIDE - 1) - 1);
  if (n <= 2) return exp(-usp_dot(z, z, n) / 2);
  const size_t size = usp_min(n_points / 2, USP_MAX_LATTICE);
  usp_rng rng = usp_seed(1 + q / 2 / size);
  for (size_t k = 0; k < n; k++) {
    const uint32_t at =
        (uint32_t)usp_random_bits(&rng) + (uint32_t)(q / 2) * usp_lattice_step(k, size);
    z[k] = (q % 2 ? -1 : 1) * usp_normal_quantile(((double)at + 0.5) / 4294967296.0);
  }
  return 1;
}
#endif

USP_COLD void usp_support_open(usp_support *s) {
  const usp_model *model = s->model;
  for (size_t q = 0; q < s->n; q++) {
    double *x = s->latents + q * usp_latent_size(model);
#ifdef USP_LCA
    if (model->shape.n_classes) {
      *x = (double)q;
      s->weights[q] = usp_lca_parameters_of(model)->proportions[q];
    }
#endif
#ifdef USP_IFA
    if (model->shape.n_classes) continue;
    const usp_ifa_model *m = usp_as_ifa(model);
    const size_t n = m->bank.n_factors;
    s->weights[q] = usp_standard_point(n, q, s->n, x);
    for (size_t k = n; k-- > 0;) x[k] = usp_factor_mean(m, k) + usp_dot(m->root + k * n, x, k + 1);
#endif
  }
  usp_scale(s->weights, 1 / usp_sum(s->weights, s->n), s->n);
}

/* The points of one of a model's groups, and its items as they are there. */
USP_COLD void usp_support_open_group(usp_support *s, const usp_model *model, size_t group) {
  if (model->shape.background) usp_model_given(model, group, NULL, s->room, &s->model, NULL);
  usp_support_open(s);
}

USP_LOCAL const double *usp_support_point(const usp_support *s, size_t q) {
  return s->latents + q * usp_latent_size(s->model);
}

/* What both tests of a fit need. */
USP_COLD usp_status usp_check_reviewed(const usp_fit *fit, usp_error *error) {
  USP_REQUIRE(usp_fit_model(fit), error, USP_ERROR_ARGUMENT, "fit is NULL, or is still running");
  USP_REQUIRE(fit->at->summary.has_loglik, error, USP_ERROR_MODEL, "the fit was cut short");
  USP_REQUIRE(fit->model->shape.family != USP_SKILL_MODEL, error, USP_ERROR_MODEL,
              "the test takes no model whose profiles are sampled");
  USP_REQUIRE(!fit->data->background.n_covariates && !usp_has_repeats(fit->data) &&
                  fit->options.n_ranks == 1,
              error, USP_ERROR_MODEL, "the test takes no covariates, repeated answers or ranks");
  USP_REQUIRE(!fit->data->sampling.n_persons, error, USP_ERROR_MODEL,
              "the test takes persons to be independent, and so no sampling design");
  USP_REQUIRE(!fit->model->shape.background || !fit->model->shape.n_classes, error, USP_ERROR_MODEL,
              "the test takes groups only with factors");
  return USP_OK;
}
