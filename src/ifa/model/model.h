/* Building a factor model: from a caller's numbers, from saved bytes, or inside a fit. */
#pragma once
#include "../../model/format.h"
#include "scoring.h"

USP_API usp_ifa_parameters usp_ifa_parameters_defaults(const usp_codebook *codebook,
                                                       size_t n_factors) {
  usp_ifa_parameters p;
  memset(&p, 0, sizeof p);
  p.size = sizeof p;
  p.codebook = codebook;
  p.n_factors = n_factors;
  return p;
}

USP_INITIALISER(usp_ifa_parameters, usp_ifa_parameters_defaults(NULL, 1))

USP_API usp_status usp_ifa_intercepts(usp_item_type type, size_t n_categories, double slope,
                                      const double *difficulties, double *intercepts,
                                      usp_error *error) {
  USP_REQUIRE(difficulties && intercepts, error, USP_ERROR_ARGUMENT,
              "difficulties or intercepts is NULL");
  const usp_item_class *facts = usp_v_class_for(type, n_categories);
  USP_REQUIRE(type != USP_NOMINAL && type != USP_NORMAL, error, USP_ERROR_ARGUMENT,
              "nominal and continuous items have no difficulties");
  USP_REQUIRE(facts && n_categories >= 2 && n_categories <= USP_MAX_CATEGORIES, error,
              USP_ERROR_ARGUMENT, "the type is unknown, or does not take %zu categories",
              n_categories);
  for (size_t c = 0; c + 1 < n_categories; c++)
    intercepts[c] = (facts->adjacent && c > 0 ? intercepts[c - 1] : 0) - slope * difficulties[c];
  return USP_OK;
}

USP_API const usp_ifa_parameters *usp_ifa_parameters_of(const usp_model *model) {
  return model && model->shape.family == USP_FACTOR_MODEL ? &usp_as_ifa(model)->numbers.view : NULL;
}

USP_LOCAL size_t usp_intercept_stride(const usp_model *model) {
  return model->codebook.max_categories - 1;
}

/* The arrays of a background, in the order in which they are kept and saved. */
typedef enum usp_population_array {
  USP_MEANS,
  USP_COVARIANCES,
  USP_COEFFICIENTS,
  USP_INTERCEPT_BIAS,
  USP_LOADING_BIAS,
  USP_POPULATION_ARRAYS
} usp_population_array;

/* Where one starts; or for the last, how many numbers they have. */
USP_LOCAL size_t usp_population_offset(const usp_model *m, usp_population_array array) {
  const size_t n = m->shape.n_dimensions, n_groups = m->background.n_groups;
  const size_t n_cells = n_groups * m->codebook.n_items;
  const size_t sizes[] = {n_groups * n, n_groups * n * n, m->background.n_covariates * n,
                          usp_has_part(m, USP_HAS_INTERCEPT_BIAS) ? n_cells : 0,
                          usp_has_part(m, USP_HAS_LOADING_BIAS) ? usp_times(n_cells, n) : 0};
  size_t offset = 0;
  for (size_t i = 0; i < (size_t)array && usp_has_part(m, USP_HAS_BACKGROUND); i++)
    offset = usp_plus(offset, sizes[i]);
  return offset;
}

USP_LOCAL double *usp_population_numbers(const usp_model *m, const usp_ifa_numbers *x,
                                         usp_population_array array) {
  return x->populations + usp_population_offset(m, array);
}

USP_LOCAL bool usp_has_bias(const usp_model *m) {
  return usp_has_part(m, USP_HAS_INTERCEPT_BIAS) || usp_has_part(m, USP_HAS_LOADING_BIAS);
}

USP_LOCAL size_t usp_count_extras(const usp_model *m) {
  return usp_has_part(m, USP_HAS_EXTRAS) ? m->codebook.n_items * (m->codebook.max_categories + 1)
                                         : 0;
}

/* Rasch items are saved as the partial credit items that they are, which every release reads. */
USP_LOCAL void usp_ifa_write(const usp_model *model, usp_writer *w) {
  const usp_ifa_model *m = usp_as_ifa(model);
  const size_t n_items = m->bank.n_items, n = m->bank.n_factors;
  for (size_t j = 0; j < n_items; j++)
    usp_write_integer(w,
                      m->types[j] == USP_PCM || m->types[j] == USP_RSM ? (uint64_t)USP_GPCM
                                                                       : (uint64_t)m->types[j],
                      4);
  usp_write_doubles(w, m->numbers.loadings, n_items * n);
  usp_write_doubles(w, m->numbers.intercepts, n_items * usp_intercept_stride(model));
  usp_write_doubles(w, m->numbers.guessing, n_items);
  usp_write_doubles(w, m->numbers.correlation, n * n);
  usp_write_doubles(w, m->numbers.populations, usp_population_offset(model, USP_POPULATION_ARRAYS));
  usp_write_doubles(w, m->numbers.extras, usp_count_extras(model));
}

USP_COLD void usp_ifa_numbers_layout(usp_ifa_numbers *x, const usp_ifa_model *m, usp_arena *arena) {
  const size_t n_items = m->bank.n_items, n = m->bank.n_factors;
  x->view = usp_ifa_parameters_defaults(&m->model.codebook, n);
  x->view.types = m->types;
  x->view.factor_names = m->model.dimension_names;
  x->view.loadings = x->loadings = USP_TAKE(arena, double, usp_times(n_items, n));
  x->view.intercepts = x->intercepts =
      USP_TAKE(arena, double, usp_times(n_items, usp_intercept_stride(&m->model)));
  x->view.guessing = x->guessing = USP_TAKE(arena, double, n_items);
  x->view.correlation = x->correlation = USP_TAKE(arena, double, usp_times(n, n));
  const usp_model *model = &m->model;
  x->extras = usp_count_extras(model) ? USP_TAKE(arena, double, usp_count_extras(model)) : NULL;
  if (x->extras) {
    x->view.ceilings = x->extras;
    x->view.residual_variances = x->extras + n_items;
    x->view.slopes = x->extras + 2 * n_items;
  }
  if (!usp_has_part(model, USP_HAS_BACKGROUND)) return;
  x->populations = USP_TAKE(arena, double, usp_population_offset(model, USP_POPULATION_ARRAYS));
  if (!x->populations) return;
  x->view.background = &model->background;
  x->view.means = usp_population_numbers(model, x, USP_MEANS);
  x->view.covariances = usp_population_numbers(model, x, USP_COVARIANCES);
  x->view.coefficients = usp_population_numbers(model, x, USP_COEFFICIENTS);
  if (usp_has_part(model, USP_HAS_INTERCEPT_BIAS))
    x->view.intercept_bias = usp_population_numbers(model, x, USP_INTERCEPT_BIAS);
  if (usp_has_part(model, USP_HAS_LOADING_BIAS))
    x->view.loading_bias = usp_population_numbers(model, x, USP_LOADING_BIAS);
}

/* A group's model has its own population, and its own items if any is biased. */
USP_COLD void usp_group_layout(usp_ifa_model *group, const usp_ifa_model *m, usp_arena *arena) {
  const size_t n = m->bank.n_factors, n_items = m->bank.n_items;
  usp_ifa_numbers *x = &group->numbers;
  *group = *m;
  group->root = USP_TAKE(arena, double, 2 * n * n);
  if (!usp_has_bias(&m->model)) {
    group->bank.precision = USP_TAKE(arena, float, n *n);
    return;
  }
  usp_bank_layout(&group->bank, arena);
  x->view.loadings = x->loadings = USP_TAKE(arena, double, usp_times(n_items, n));
  x->view.intercepts = x->intercepts =
      USP_TAKE(arena, double, usp_times(n_items, usp_intercept_stride(&m->model)));
}

USP_COLD void usp_group_models_layout(usp_ifa_model *m, usp_arena *arena) {
  const usp_model *model = &m->model;
  const size_t n = m->bank.n_factors;
  m->bank.mean = m->usual_mean = USP_TAKE(arena, double, n);
  m->groups = USP_RESERVE(arena, usp_ifa_model, model->background.n_groups);
  for (size_t g = 0; g < model->background.n_groups; g++) {
    usp_ifa_model measured = *m, *group = m->groups ? m->groups + g : &measured;
    usp_group_layout(group, m, arena);
    if (m->groups) group->covariance = m->numbers.view.covariances + g * n * n;
  }
  if (m->groups) m->covariance = m->groups[model->background.reference].covariance;
}

USP_COLD void usp_ifa_model_layout(usp_model *model, usp_arena *arena) {
  usp_ifa_model *m = (usp_ifa_model *)(void *)model;
  const size_t n = m->bank.n_factors;
  usp_model_layout(model, arena);
  m->types = USP_TAKE(arena, usp_item_type, m->bank.n_items);
  if (m->bank.has_values)
    model->codebook.continuous = model->continuous = USP_TAKE(arena, bool, m->bank.n_items);
  usp_ifa_numbers_layout(&m->numbers, m, arena);
  m->root = USP_TAKE(arena, double, 2 * n * n);
  usp_bank_layout(&m->bank, arena);
  m->covariance = m->numbers.correlation;
  if (usp_has_part(model, USP_HAS_BACKGROUND)) usp_group_models_layout(m, arena);
}

#define USP_FURTHEST_MEAN 100 /* where covariates put it further, every answer is certain */

USP_LOCAL void usp_mean_given(const usp_ifa_model *m, size_t group, const double *covariates,
                              double *mean) {
  const usp_ifa_parameters *p = &m->numbers.view;
  const size_t n = p->n_factors;
  usp_copy(mean, p->means + group * n, n);
  for (size_t c = 0; c < p->background->n_covariates; c++)
    usp_add_scaled(mean, covariates[c] - p->background->centres[c], p->coefficients + c * n, n);
  for (size_t k = 0; k < n; k++)
    mean[k] = usp_clamp(mean[k], -USP_FURTHEST_MEAN, USP_FURTHEST_MEAN);
}

USP_LOCAL usp_model *usp_ifa_given(const usp_model *model, size_t group, const double *covariates,
                                   usp_arena *arena) {
  const usp_ifa_model *m = usp_as_ifa(model);
  usp_ifa_model *given = (usp_ifa_model *)usp_borrow_model(
      m->groups ? &m->groups[group].model : model, sizeof *m, arena);
  double *mean = USP_RESERVE(arena, double, m->bank.n_factors);
  if (!given) return NULL;
  usp_mean_given(m, group, covariates, mean);
  given->bank.mean = mean;
  return &given->model;
}

USP_COLD usp_status usp_check_n_factors(size_t n_factors, usp_error *error) {
  USP_REQUIRE(n_factors >= 1 && n_factors <= USP_MAX_FACTORS, error, USP_ERROR_LIMIT,
              "a model has from 1 to %d factors, not %zu", USP_MAX_FACTORS, n_factors);
  return USP_OK;
}

/* Completes a plan whose common part is set. */
USP_COLD void usp_ifa_model_plan(usp_ifa_model *m, usp_kernel kernel) {
  static const usp_methods methods = {usp_ifa_score, usp_ifa_draw, usp_ifa_probabilities,
                                      usp_ifa_gain, usp_ifa_given};
  usp_arena arena = usp_arena_on(NULL);
  m->model.methods = &methods;
  m->kernels = USP_FOR_KERNEL(kernel, score_kernels);
  m->bank.n_items = m->model.codebook.n_items;
  m->bank.max_categories = m->model.codebook.max_categories;
  m->bank.n_factors = m->model.shape.n_dimensions;
  m->bank.has_values = usp_has_part(&m->model, USP_HAS_EXTRAS);
  m->bank.n_loadings = m->bank.n_items * m->bank.n_factors;
  usp_scorer_layout(&m->bank, m->kernels->lanes, m->bank.n_items, &arena);
  m->model.own_work = arena.used;
}

/* What is wrong with an item's numbers, or NULL. */
USP_COLD const char *usp_bad_item(const usp_ifa_model *m, size_t j, const usp_item_class *type) {
  const size_t n = m->bank.n_factors, stride = usp_intercept_stride(&m->model);
  const double *d = m->numbers.intercepts + j * stride;
  if (!type || (usp_needs_extras(m->types[j]) && !m->numbers.extras))
    return "has a type that is unknown, or that needs two categories";
  const bool fitted = m->model.n_categories[j] >= 2;
  const double limit =
      type->continuous ? 1e15 : USP_MAX_INTERCEPT * (type->adjacent ? (double)stride : 1);
  const double variance =
      type->continuous && fitted ? *usp_number_of(&m->numbers, USP_ROLE_RESIDUAL, j, 0) : 1;
  if (!usp_within(variance, 1e-36, 1e36)) return "needs a residual variance above 0";
  for (size_t k = 0; k < n; k++)
    if (!usp_within(m->numbers.loadings[j * n + k] / sqrt(variance), -1e3, 1e3))
      return "has a loading that is not a number from -1000 to 1000";
  for (size_t c = 0; c + 1 < m->model.n_categories[j]; c++) {
    if (!usp_within(d[c], -limit, limit))
      return "has an intercept that is not a number from -30 to 30";
    if (type->ordered && c > 0 && d[c] > d[c - 1] - 1e-6)
      return "has intercepts that do not decrease";
    if (type->kind == USP_NOMINAL &&
        !usp_within(*usp_number_of(&m->numbers, USP_ROLE_SLOPE, j, c), -1e3, 1e3))
      return "has a slope past 1000";
  }
  if (type->n_extra == 2 && fitted &&
      !usp_within(*usp_number_of(&m->numbers, USP_ROLE_CEILING, j, 0), 0.001, 1))
    return "needs a ceiling from 0.001 to 1";
  return usp_within(m->numbers.guessing[j], 0, 0.999)
             ? NULL
             : "has a guessing that is not from 0 to 0.999";
}

/* Item j's own parameters, on a fit's scale. */
USP_LOCAL void usp_own_numbers(const usp_ifa_model *m, size_t j, double *own) {
  const usp_item *item = m->bank.items + j;
  for (size_t c = 0; c < item->n_own; c++) {
    const usp_extra *extra = usp_extra_at(item, c);
    const usp_role role = extra ? extra->role : USP_ROLE_INTERCEPT;
    own[c] = usp_encode(item, role, extra,
                        *usp_number_of(&m->numbers, role, j, usp_own_column(item, c)));
  }
}

USP_LOCAL usp_status usp_ifa_model_open_item(usp_ifa_model *m, size_t j, usp_error *error) {
  const size_t n = m->bank.n_factors, n_categories = m->model.n_categories[j];
  const usp_item_class *type = m->kernels->class_for(m->types[j], n_categories);
  const char *bad = usp_bad_item(m, j, type);
  usp_label label;
  USP_REQUIRE(!bad, error, USP_ERROR_MODEL, "item %s %s",
              usp_label_of(&label, m->model.item_names, j), bad);
  usp_item *item = usp_bank_open_item(&m->bank, j, type, n_categories);
  if (m->model.continuous) m->model.continuous[j] = type->continuous;
  if (!item->type) return USP_OK;
  if (type->continuous) {
    item->centre = *usp_number_of(&m->numbers, USP_ROLE_INTERCEPT, j, 0);
    item->unit = (float)sqrt(*usp_number_of(&m->numbers, USP_ROLE_RESIDUAL, j, 0));
  }
  for (size_t k = 0; k < n; k++) {
    if (m->numbers.loadings[j * n + k] == 0) continue;
    item->factors[item->n_loadings] = (uint8_t)k;
    item->loadings[item->n_loadings++] = (float)m->numbers.loadings[j * n + k] / item->unit;
  }
  double own[USP_MAX_OWN];
  usp_own_numbers(m, j, own);
  type->tabulate(own, n_categories, item->table);
  return USP_OK;
}

/* Gives the kernels the model's covariance. False unless it is symmetric and positive definite. */
USP_LOCAL bool usp_open_covariance(usp_ifa_model *m, const double *covariance) {
  const size_t n = m->bank.n_factors;
  bool regular = usp_bank_set_prior(&m->bank, covariance, m->root);
  for (size_t i = 0; i < n * n && regular; i++)
    regular = usp_within(covariance[i] - covariance[i % n * n + i / n], -1e-9, 1e-9) &&
              covariance[i] < 1e6 && m->bank.precision[i] < 1e5F;
  return regular;
}

/* Adds a group's bias to its own copy of item j. */
USP_COLD void usp_bias_item(const usp_ifa_model *m, size_t g, size_t j) {
  const usp_ifa_parameters *p = &m->numbers.view;
  const usp_ifa_numbers *own = &m->groups[g].numbers;
  const usp_item *item = m->bank.items + j;
  const size_t n = p->n_factors, cell = g * m->bank.n_items + j;
  for (size_t k = 0; k < n; k++)
    own->loadings[j * n + k] =
        p->loadings[j * n + k] + (p->loading_bias ? p->loading_bias[cell * n + k] : 0);
  for (size_t c = 0; c + 1 < item->n_categories; c++)
    *usp_number_of(own, USP_ROLE_INTERCEPT, j, c) =
        usp_shifted_intercept(item, c, *usp_number_of(&m->numbers, USP_ROLE_INTERCEPT, j, c),
                              p->intercept_bias ? p->intercept_bias[cell] : 0);
}

USP_COLD usp_status usp_open_groups(usp_ifa_model *m, usp_error *error) {
  const usp_model *model = &m->model;
  const usp_background *b = &model->background;
  usp_label label;
  for (size_t i = 0; i < usp_population_offset(model, USP_POPULATION_ARRAYS); i++)
    USP_REQUIRE(usp_within(m->numbers.populations[i], -1e200, 1e200), error, USP_ERROR_MODEL,
                "a mean, covariance, coefficient or bias is not a number");
  for (size_t g = 0; g < b->n_groups; g++) {
    usp_ifa_model *group = m->groups + g;
    USP_REQUIRE(usp_open_covariance(group, group->covariance), error, USP_ERROR_MODEL,
                "the covariance of group %s is not symmetric and positive definite",
                usp_label_of(&label, b->group_names, g));
    for (size_t j = 0; j < m->bank.n_items && usp_has_bias(model); j++) {
      usp_bias_item(m, g, j);
      USP_TRY(usp_ifa_model_open_item(group, j, error));
    }
  }
  usp_open_covariance(m, m->covariance);
  usp_mean_given(m, b->reference, b->usual, m->usual_mean);
  return USP_OK;
}

/* Checks the numbers, and makes the kernels' copy of them. */
USP_LOCAL usp_status usp_ifa_model_open(usp_ifa_model *m, usp_error *error) {
  const size_t n = m->bank.n_factors;
  const double *correlation = m->numbers.correlation;
  for (size_t j = 0; j < m->bank.n_items; j++) USP_TRY(usp_ifa_model_open_item(m, j, error));
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++)
      USP_REQUIRE(
          usp_within(correlation[k * n + l] - (k == l ? 1 : correlation[l * n + k]), -1e-9, 1e-9),
          error, USP_ERROR_MODEL,
          "the correlation matrix is not symmetric with 1 on its diagonal, at (%zu, %zu)", k, l);
  USP_REQUIRE(usp_open_covariance(m, correlation), error, USP_ERROR_MODEL,
              "the correlation matrix is not positive definite");
  return m->groups ? usp_open_groups(m, error) : USP_OK;
}

USP_COLD usp_status usp_plan_populations(usp_model *plan, usp_background *background,
                                         const usp_ifa_parameters *p, usp_error *error) {
  USP_TRY(usp_adopt_background(background, p->background, error));
  USP_REQUIRE(p->background || !(p->means || p->covariances || p->coefficients ||
                                 p->intercept_bias || p->loading_bias),
              error, USP_ERROR_ARGUMENT, "means, covariances and bias need parameters.background");
  if (p->background) usp_model_plan_background(plan, background);
  if (p->intercept_bias) plan->parts |= USP_HAS_INTERCEPT_BIAS;
  if (p->loading_bias) plan->parts |= USP_HAS_LOADING_BIAS;
  return USP_OK;
}

/* Once the correlations are there. */
USP_COLD void usp_copy_populations(usp_ifa_model *m, const usp_ifa_parameters *p) {
  const double *const arrays[] = {p->means, p->covariances, p->coefficients, p->intercept_bias,
                                  p->loading_bias};
  const size_t n_entries = p->n_factors * p->n_factors;
  double *covariances = usp_population_numbers(&m->model, &m->numbers, USP_COVARIANCES);
  for (size_t g = 0; g < m->model.background.n_groups; g++)
    usp_copy(covariances + g * n_entries, m->numbers.correlation, n_entries);
  for (size_t i = 0, from = 0, to; i < USP_POPULATION_ARRAYS; i++, from = to) {
    to = usp_population_offset(&m->model, (usp_population_array)(i + 1));
    if (arrays[i]) usp_copy(m->numbers.populations + from, arrays[i], to - from);
  }
}

/* Copies item j's type and what only that type has. An array that is missing gives a value that is
   refused. A nominal item with two categories takes its slope into its loadings. */
USP_COLD void usp_copy_type(usp_ifa_model *m, const usp_ifa_parameters *p, size_t j) {
  const usp_ifa_numbers *x = &m->numbers;
  const usp_item_type type = m->types[j] = p->types[j];
  const size_t stride = usp_intercept_stride(&m->model);
  if (type == USP_3PL || type == USP_4PL) x->guessing[j] = p->guessing ? p->guessing[j] : -1;
  if (type == USP_4PL)
    *usp_number_of(x, USP_ROLE_CEILING, j, 0) = p->ceilings ? p->ceilings[j] : -1;
  if (type == USP_NORMAL)
    *usp_number_of(x, USP_ROLE_RESIDUAL, j, 0) =
        p->residual_variances ? p->residual_variances[j] : -1;
  for (size_t c = 0; type == USP_NOMINAL && c + 1 < m->model.n_categories[j]; c++)
    *usp_number_of(x, USP_ROLE_SLOPE, j, c) = p->slopes ? p->slopes[j * stride + c] : HUGE_VAL;
  if (type != USP_NOMINAL || m->model.n_categories[j] != 2) return;
  usp_scale(x->loadings + j * p->n_factors, *usp_number_of(x, USP_ROLE_SLOPE, j, 0), p->n_factors);
  *usp_number_of(x, USP_ROLE_SLOPE, j, 0) = 1;
}

USP_API usp_status usp_ifa_model_create(const usp_ifa_parameters *parameters, usp_memory *memory,
                                        usp_model **model, usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  *model = NULL;
  usp_ifa_parameters p = usp_ifa_parameters_defaults(NULL, 0);
  usp_codebook codebook;
  USP_TRY(usp_adopt(&p, sizeof p, parameters, "parameters", error));
  USP_TRY(usp_adopt_codebook(&codebook, p.codebook, "parameters.codebook", error));
  USP_TRY(usp_check_n_factors(p.n_factors, error));
  USP_REQUIRE(p.loadings && p.intercepts, error, USP_ERROR_ARGUMENT,
              "parameters.loadings or parameters.intercepts is NULL");
  usp_ifa_model plan;
  memset(&plan, 0, sizeof plan);
  usp_model_plan(&plan.model, USP_FACTOR_MODEL, &codebook, p.n_factors, p.factor_names);
  usp_background background;
  USP_TRY(usp_plan_populations(&plan.model, &background, &p, error));
  for (size_t j = 0; j < codebook.n_items && p.types; j++)
    if (usp_needs_extras(p.types[j])) plan.model.parts |= USP_HAS_EXTRAS;
  usp_ifa_model_plan(&plan, usp_widest_kernel());
  USP_TRY(usp_model_allocate(&plan.model, sizeof plan, usp_ifa_model_layout, memory, model, error));
  usp_ifa_model *m = (usp_ifa_model *)(void *)*model;
  usp_model_fill(*model, &codebook, p.factor_names);
  usp_copy(m->numbers.loadings, p.loadings, codebook.n_items * p.n_factors);
  usp_copy(m->numbers.intercepts, p.intercepts, codebook.n_items * usp_intercept_stride(*model));
  usp_identity(m->numbers.correlation, p.n_factors);
  if (p.correlation) usp_copy(m->numbers.correlation, p.correlation, p.n_factors * p.n_factors);
  for (size_t j = 0; j < codebook.n_items && p.types; j++) usp_copy_type(m, &p, j);
  if (p.background) usp_model_fill_background(*model, background);
  if (p.background) usp_copy_populations(m, &p);
  const usp_status status = usp_check_facts(*model, error);
  return usp_model_unless(status == USP_OK ? usp_ifa_model_open(m, error) : status, model);
}

USP_LOCAL usp_status usp_ifa_model_read(usp_reader *r, const usp_model *head, usp_memory *memory,
                                        usp_model **model, usp_error *error) {
  const size_t n_items = head->codebook.n_items, n = head->shape.n_dimensions;
  USP_TRY(usp_check_n_factors(n, error));
  USP_REQUIRE(head->shape.n_classes == 0, error, USP_ERROR_FORMAT, "a factor model has no classes");
  const size_t n_more = usp_population_offset(head, USP_POPULATION_ARRAYS);
  USP_TRY(usp_check_model_size(
      r, head,
      usp_plus(n_items * (4 + 8 * (n + head->codebook.max_categories)) + 8 * n * n,
               usp_times(usp_plus(n_more, usp_count_extras(head)), 8)),
      error));
  usp_ifa_model plan;
  memset(&plan, 0, sizeof plan);
  plan.model = *head;
  usp_ifa_model_plan(&plan, usp_widest_kernel());
  USP_TRY(usp_model_allocate(&plan.model, sizeof plan, usp_ifa_model_layout, memory, model, error));
  USP_TRY(usp_read_codebook(r, *model, error));
  usp_ifa_model *m = (usp_ifa_model *)(void *)*model;
  for (size_t j = 0; j < n_items; j++) {
    const size_t type = usp_read_count(r);
    USP_REQUIRE(type < USP_N_ITEM_TYPES, error, USP_ERROR_FORMAT,
                "item %zu has a type that this release does not know", j);
    m->types[j] = (usp_item_type)type;
  }
  usp_read_doubles(r, m->numbers.loadings, n_items * n);
  usp_read_doubles(r, m->numbers.intercepts, n_items * usp_intercept_stride(*model));
  usp_read_doubles(r, m->numbers.guessing, n_items);
  usp_read_doubles(r, m->numbers.correlation, n * n);
  usp_read_doubles(r, m->numbers.populations, n_more);
  usp_read_doubles(r, m->numbers.extras, usp_count_extras(head));
  return usp_ifa_model_open(m, error);
}
