/* Building a class model: from a caller's numbers, from saved bytes, or inside a fit. */
#pragma once
#include "../../model/format.h"
#include "../population/tilt.h"
#include "scoring.h"

USP_API usp_lca_parameters usp_lca_parameters_defaults(const usp_codebook *codebook,
                                                       size_t n_classes) {
  const usp_lca_parameters p = {sizeof p, codebook, n_classes, 0,    NULL, NULL,
                                NULL,     NULL,     NULL,      NULL, NULL};
  return p;
}

USP_INITIALISER(usp_lca_parameters, usp_lca_parameters_defaults(NULL, 0))

USP_API const usp_lca_parameters *usp_lca_parameters_of(const usp_model *model) {
  return model && model->shape.family == USP_CLASS_MODEL ? &usp_as_lca(model)->numbers.view : NULL;
}

USP_LOCAL size_t usp_n_probabilities(const usp_model *model) {
  return usp_times(model->codebook.n_items * model->codebook.max_categories,
                   model->shape.n_classes);
}

/* How many coefficients a covariate has. */
USP_LOCAL size_t usp_count_features(const usp_model *model) {
  return model->shape.n_dimensions ? model->shape.n_dimensions : model->shape.n_classes;
}

/* The numbers from group_proportions on. */
USP_LOCAL size_t usp_n_background_numbers(const usp_model *model) {
  const usp_background *b = &model->background;
  if (!usp_has_part(model, USP_HAS_BACKGROUND)) return 0;
  return b->n_groups * (model->shape.n_classes + b->n_covariates) +
         b->n_covariates * usp_count_features(model);
}

USP_LOCAL void usp_lca_write(const usp_model *model, usp_writer *w) {
  usp_write_doubles(w, usp_as_lca(model)->numbers.proportions, model->shape.n_classes);
  usp_write_doubles(w, usp_as_lca(model)->numbers.probabilities, usp_n_probabilities(model));
  usp_write_doubles(w, usp_as_lca(model)->numbers.group_proportions,
                    usp_n_background_numbers(model));
}

USP_COLD void usp_lca_numbers_layout(usp_lca_numbers *x, const usp_model *model, usp_arena *arena) {
  x->view = usp_lca_parameters_defaults(&model->codebook, model->shape.n_classes);
  x->view.n_skills = model->shape.n_dimensions;
  x->view.skill_names = model->dimension_names;
  x->view.proportions = x->proportions = USP_TAKE(arena, double, model->shape.n_classes);
  x->view.probabilities = x->probabilities = USP_TAKE(arena, double, usp_n_probabilities(model));
  if (!usp_has_part(model, USP_HAS_BACKGROUND)) return;
  const usp_background *b = x->view.background = &model->background;
  x->view.group_proportions = x->group_proportions =
      USP_TAKE(arena, double, usp_n_background_numbers(model));
  if (!x->group_proportions) return;
  x->view.group_covariates = x->group_covariates =
      x->group_proportions + b->n_groups * model->shape.n_classes;
  x->view.coefficients = x->coefficients = x->group_covariates + b->n_groups * b->n_covariates;
}

USP_COLD void usp_lca_model_layout(usp_model *model, usp_arena *arena) {
  usp_model_layout(model, arena);
  usp_lca_numbers_layout(&((usp_lca_model *)(void *)model)->numbers, model, arena);
}

USP_COLD usp_status usp_check_n_classes(size_t n_classes, size_t n_skills, usp_error *error) {
  USP_REQUIRE(n_skills <= USP_MAX_SKILLS, error, USP_ERROR_LIMIT,
              "there are %zu skills, and the limit is %d", n_skills, USP_MAX_SKILLS);
  USP_REQUIRE(n_skills == 0 || n_classes == (size_t)1 << n_skills, error, USP_ERROR_MODEL,
              "%zu skills make %zu classes, not %zu", n_skills, (size_t)1 << n_skills, n_classes);
  USP_REQUIRE(n_skills > 0 || (n_classes >= 1 && n_classes <= USP_MAX_CLASSES), error,
              USP_ERROR_LIMIT, "a model has from 1 to %d classes, not %zu", USP_MAX_CLASSES,
              n_classes);
  return USP_OK;
}

USP_LOCAL usp_model *usp_lca_given(const usp_model *model, size_t group, const double *covariates,
                                   usp_arena *arena) {
  const size_t n_classes = model->shape.n_classes, n = model->background.n_covariates;
  const size_t n_features = usp_count_features(model);
  usp_lca_model *m = (usp_lca_model *)usp_borrow_model(model, sizeof *m, arena);
  double *proportions = USP_RESERVE(arena, double, model->shape.background ? n_classes : 0);
  double *eta = USP_RESERVE(arena, double, model->shape.background ? n_features : 0);
  if (!m) return NULL;
  usp_lca_numbers *x = &m->numbers;
  usp_zero(eta, n_features);
  for (size_t c = 0; c < n; c++)
    usp_add_scaled(eta, covariates[c] - x->group_covariates[group * n + c],
                   x->coefficients + c * n_features, n_features);
  usp_tilt(x->group_proportions + group * n_classes, n_classes, model->shape.n_dimensions, eta,
           proportions);
  x->view.proportions = x->proportions = proportions;
  x->view.background = NULL;
  x->view.group_proportions = x->view.group_covariates = x->view.coefficients = NULL;
  return &m->model;
}

/* Completes a plan whose common part is set. */
USP_COLD void usp_lca_model_plan(usp_lca_model *m, size_t n_classes) {
  static const usp_methods methods = {usp_lca_score, usp_lca_draw, usp_lca_probabilities,
                                      usp_lca_gain, usp_lca_given};
  m->model.methods = &methods;
  m->model.shape.n_classes = n_classes;
  m->model.own_work = n_classes * sizeof(double);
}

/* Published numbers are rounded, so their sum may be a little off. */
USP_LOCAL bool usp_is_distribution(const double *p, size_t n) {
  for (size_t i = 0; i < n; i++)
    if (!usp_within(p[i], 0, 1)) return false;
  return n == 0 || fabs(usp_sum(p, n) - 1) < 0.011;
}

USP_COLD usp_status usp_check_lca_numbers(const usp_model *model, usp_error *error) {
  USP_REQUIRE(usp_is_distribution(usp_as_lca(model)->numbers.proportions, model->shape.n_classes),
              error, USP_ERROR_MODEL,
              "the proportions are not numbers from 0 to 1 that add up to 1");
  const double *more = usp_as_lca(model)->numbers.group_proportions;
  for (size_t g = 0; g < model->background.n_groups && more; g++)
    USP_REQUIRE(usp_is_distribution(more + g * model->shape.n_classes, model->shape.n_classes),
                error, USP_ERROR_MODEL,
                "the proportions of group %zu are not numbers from 0 to 1 that add up to 1", g);
  for (size_t i = 0; i < usp_n_background_numbers(model) && more; i++)
    USP_REQUIRE(usp_within(more[i], -1e150, 1e150), error, USP_ERROR_MODEL,
                "a coefficient, or a group's covariate, is out of range");
  for (size_t j = 0; j < model->codebook.n_items; j++)
    for (size_t c = 0; c < model->shape.n_classes; c++) {
      usp_label label;
      USP_REQUIRE(
          usp_is_distribution(usp_class_chances(model, j, c), model->n_categories[j]), error,
          USP_ERROR_MODEL,
          "the probabilities of item %s in class %zu are not numbers from 0 to 1 that add up to 1",
          usp_label_of(&label, model->item_names, j), c);
    }
  return USP_OK;
}

/* Copies a caller's background, and the numbers that go with it. */
USP_COLD usp_status usp_fill_class_background(usp_model *model, const usp_lca_parameters *p,
                                              usp_background b, usp_error *error) {
  const usp_lca_numbers *x = &usp_as_lca(model)->numbers;
  USP_REQUIRE(p->group_proportions && (!b.n_covariates || (p->group_covariates && p->coefficients)),
              error, USP_ERROR_ARGUMENT,
              "parameters.background is set, but an array that goes with it is NULL");
  usp_copy(x->group_proportions, p->group_proportions, b.n_groups * p->n_classes);
  usp_copy(x->group_covariates, p->group_covariates, b.n_groups * b.n_covariates);
  usp_copy(x->coefficients, p->coefficients, b.n_covariates * usp_count_features(model));
  b.centres = b.usual = x->group_covariates + b.reference * b.n_covariates;
  usp_model_fill_background(model, b);
  usp_copy(x->proportions, p->group_proportions + b.reference * p->n_classes, p->n_classes);
  return usp_check_facts(model, error);
}

USP_API usp_status usp_lca_model_create(const usp_lca_parameters *parameters, usp_memory *memory,
                                        usp_model **model, usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  *model = NULL;
  usp_lca_parameters p = usp_lca_parameters_defaults(NULL, 0);
  usp_codebook codebook;
  USP_TRY(usp_adopt(&p, sizeof p, parameters, "parameters", error));
  USP_TRY(usp_adopt_codebook(&codebook, p.codebook, "parameters.codebook", error));
  USP_TRY(usp_check_n_classes(p.n_classes, p.n_skills, error));
  USP_REQUIRE(p.proportions && p.probabilities, error, USP_ERROR_ARGUMENT,
              "parameters.proportions or parameters.probabilities is NULL");
  usp_background background;
  USP_TRY(usp_adopt_background(&background, p.background, error));
  usp_lca_model plan;
  memset(&plan, 0, sizeof plan);
  usp_model_plan(&plan.model, USP_CLASS_MODEL, &codebook, p.n_skills, p.skill_names);
  if (p.background) usp_model_plan_background(&plan.model, &background);
  usp_lca_model_plan(&plan, p.n_classes);
  USP_TRY(usp_model_allocate(&plan.model, sizeof plan, usp_lca_model_layout, memory, model, error));
  usp_model_fill(*model, &codebook, p.skill_names);
  usp_copy(usp_as_lca(*model)->numbers.proportions, p.proportions, p.n_classes);
  usp_copy(usp_as_lca(*model)->numbers.probabilities, p.probabilities, usp_n_probabilities(*model));
  if (p.background)
    USP_TRY(usp_model_unless(usp_fill_class_background(*model, &p, background, error), model));
  return usp_model_unless(usp_check_lca_numbers(*model, error), model);
}

USP_LOCAL usp_status usp_lca_model_read(usp_reader *r, const usp_model *head, usp_memory *memory,
                                        usp_model **model, usp_error *error) {
  const size_t n_classes = head->shape.n_classes;
  USP_REQUIRE(head->parts < USP_HAS_INTERCEPT_BIAS, error, USP_ERROR_FORMAT,
              "the model is of a kind that this release does not know");
  USP_TRY(usp_check_n_classes(n_classes, head->shape.n_dimensions, error));
  USP_TRY(usp_check_model_size(
      r, head,
      usp_times(usp_plus(n_classes + usp_n_background_numbers(head), usp_n_probabilities(head)), 8),
      error));
  usp_lca_model plan;
  memset(&plan, 0, sizeof plan);
  plan.model = *head;
  usp_lca_model_plan(&plan, n_classes);
  USP_TRY(usp_model_allocate(&plan.model, sizeof plan, usp_lca_model_layout, memory, model, error));
  USP_TRY(usp_read_codebook(r, *model, error));
  usp_read_doubles(r, usp_as_lca(*model)->numbers.proportions, n_classes);
  usp_read_doubles(r, usp_as_lca(*model)->numbers.probabilities, usp_n_probabilities(*model));
  usp_read_doubles(r, usp_as_lca(*model)->numbers.group_proportions,
                   usp_n_background_numbers(head));
  return usp_check_lca_numbers(*model, error);
}

/* Whether no chance differs between two classes by more than the gap. */
USP_LOCAL bool usp_classes_are_alike(const usp_model *model, size_t a, size_t b, double gap) {
  for (size_t j = 0; j < model->codebook.n_items; j++)
    for (size_t c = 0; c < model->n_categories[j]; c++)
      if (fabs(usp_class_chances(model, j, a)[c] - usp_class_chances(model, j, b)[c]) > gap)
        return false;
  return true;
}
