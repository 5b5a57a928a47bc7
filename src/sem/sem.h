/* Creating a structural fit: from the syntax to a diagram, a likelihood and a start. */
#pragma once
#include "report/scores.h"
#include "stages.h"

#define USP_START_INFLATIONS 30

USP_LOCAL usp_sem_spec usp_no_sem_spec(void) {
  const usp_sem_spec none = {sizeof none, NULL, false, false, false,          NULL,
                             NULL,        0,    false, false, USP_KERNEL_BEST};
  return none;
}

USP_INITIALISER(usp_sem_spec, usp_no_sem_spec())

USP_COLD usp_status usp_check_sem(const usp_sem_spec *s, const usp_data *d, const usp_options *o,
                                  usp_error *error) {
  const bool equates = s->equal_loadings || s->equal_intercepts || s->equal_residuals;
  USP_REQUIRE(usp_data_codebook(d), error, USP_ERROR_ARGUMENT,
              "data is NULL, or usp_data_step has not read all of it");
  USP_REQUIRE(usp_within(s->l1, 0, 1e6) && !(s->l1 > 0 && s->choose_l1) &&
                  (unsigned)s->kernel <= USP_KERNEL_AVX512,
              error, USP_ERROR_ARGUMENT,
              "spec.l1 is not from 0 to 1e6 or is set beside choose_l1, or spec.kernel is not a "
              "usp_kernel");
  USP_REQUIRE(o->n_ranks == 1 && o->newton, error, USP_ERROR_ARGUMENT,
              "a structural model takes neither ranks nor the paper's methods");
  USP_REQUIRE(d->codebook.names, error, USP_ERROR_DATA,
              "a structural model needs responses.item_names");
  USP_REQUIRE(!d->covariates && !usp_has_repeats(d), error, USP_ERROR_DATA,
              "a structural model takes no repeated answers, and its predictors are items that the "
              "syntax names");
  USP_REQUIRE(!equates || d->background.n_groups > 1 || s->occasions, error, USP_ERROR_MODEL,
              "equal parameters need groups or occasions");
  return USP_OK;
}

USP_COLD usp_status usp_draw_diagram(usp_sem *f, const usp_data *data) {
  usp_diagram *d = &f->diagram;
  d->data = data;
  d->n_groups = data->background.n_groups;
  f->relations.diagram = f->likelihood.diagram = f->likelihood.runs.diagram = d;
  USP_TRY(usp_parse_syntax(&d->syntax, f->spec.syntax, "the syntax", &f->pool));
  USP_TRY(usp_list_variables(d, &f->pool));
  USP_TRY(usp_list_entries(d, f->spec.modifications, &f->pool));
  USP_TRY(usp_tie_settings(d, &f->spec, &f->relations.n_parameters, &f->pool));
  USP_REQUIRE(f->relations.n_parameters < USP_MOST_FREE, f->pool.error, USP_ERROR_LIMIT,
              "the model has %zu free parameters, and the limit is %d", f->relations.n_parameters,
              USP_MOST_FREE - 1);
  USP_TRY(usp_open_relations(&f->relations, &f->pool));
  USP_TRY(usp_list_runs(&f->likelihood.runs, &f->pool));
  return usp_check_item_regressors(&f->likelihood.runs, f->pool.error);
}

USP_LOCAL size_t usp_run_scratch(const usp_diagram *d) {
  usp_run_work w;
  usp_arena arena = usp_arena_on(NULL);
  usp_run_work_layout(&w, d, &arena);
  return usp_arena_size(&arena);
}

USP_COLD void usp_sem_layout(usp_sem *f, usp_arena *arena) {
  const usp_diagram *d = &f->diagram;
  usp_path_likelihood *l = &f->likelihood;
  const size_t n = f->relations.n, n_patterns = usp_has_ordered(d) ? d->data->n_patterns : 0;
  double **const vectors[] = {&f->units,      &f->gradient,  &f->path.weights,
                              &f->path.lasso, &f->path.last, &f->path.best};
  for (size_t i = 0; i < USP_COUNT(vectors); i++) *vectors[i] = USP_TAKE(arena, double, n);
  l->moments = USP_TAKE(arena, usp_moments, d->n_groups);
  for (size_t g = 0; g < d->n_groups; g++)
    usp_moments_layout(l->moments ? l->moments + g : &f->saturated, d, arena);
  usp_moments_layout(&f->saturated, d, arena);
  l->matrix = USP_TAKE(arena, double, d->n * d->n);
  l->modes = USP_TAKE(arena, double, usp_times(n_patterns, d->n_integrated));
  l->logliks = USP_TAKE(arena, double, n_patterns);
  l->first_variances = USP_TAKE(arena, double, d->n_joint);
  l->leading = USP_TAKE(arena, size_t, d->n_groups);
  l->basis.sources = USP_TAKE(arena, size_t, usp_most_vectors(d));
  usp_secants_layout(&f->secants, arena, n_patterns ? n : 0);
  f->first_logliks = USP_TAKE(arena, double, n_patterns);
  f->sums = USP_TAKE(arena, double, d->n *(d->n + 3));
  f->scratch = usp_reserve(arena, usp_run_scratch(d), 1);
  f->covariance = USP_TAKE(arena, double, n *n);
  f->defined = USP_TAKE(arena, double, f->relations.n_defined *n);
  f->rows = USP_RESERVE(arena, usp_shown_row, d->n_groups * d->n_stated + f->relations.n_defined);
  f->modifications =
      USP_RESERVE(arena, usp_shown_row, f->spec.modifications ? USP_MOST_MODIFICATIONS : 0);
  f->factor_names = USP_TAKE(arena, const char *, d->n);
}

/* Doubles the free variances until every group's moments are valid. */
USP_COLD usp_status usp_make_start_valid(usp_sem *f, double *x, usp_error *error) {
  const usp_diagram *d = &f->diagram;
  usp_group_phrase where;
  for (size_t round = 0, g = 0;; round++, g = 0) {
    usp_prepare_paths(&f->likelihood, x);
    while (g < d->n_groups && f->likelihood.moments[g].is_valid) g++;
    if (g == d->n_groups) return USP_OK;
    USP_REQUIRE(round < USP_START_INFLATIONS, error, USP_ERROR_MODEL,
                "the model has no likelihood%s: predictors may be collinear, too many variances "
                "fixed at 0, "
                "or thresholds fixed out of order",
                usp_in_group(&where, d, g));
    for (size_t e = 0; e < d->n_stated; e++)
      if (usp_is_variance(d->entries + e) && usp_setting_of(d, g, e)->is_free) {
        const size_t i = usp_setting_of(d, g, e)->parameter;
        x[i] = usp_most(2 * x[i], f->units[i] / 10);
      }
  }
}

/* At their own sample moments. */
USP_COLD double usp_predictors_loglik(const usp_sem *f, size_t group) {
  const usp_diagram *d = &f->diagram;
  double *left = f->likelihood.matrix, deviance = 0;
  usp_copy(left, f->likelihood.moments[group].covariance, d->n * d->n);
  for (size_t v = 0; v < d->n_continuous; v++) {
    if (!usp_is_predictor(d->variables[v].uses)) continue;
    deviance += log(2 * USP_PI * left[v * (d->n + 1)]) + 1;
    for (size_t k = v + 1; k < d->n_continuous; k++)
      usp_add_scaled(left + k * d->n, -left[k * d->n + v] / left[v * (d->n + 1)], left + v * d->n,
                     d->n);
  }
  return -f->likelihood.runs.group_weights[group] * deviance / 2;
}

USP_COLD void usp_plan_sem(usp_sem *f) {
  const usp_diagram *d = &f->diagram;
  usp_path_likelihood *l = &f->likelihood;
  const bool ordered = usp_has_ordered(d);
  const double n_answers = (double)l->runs.n_patterns * (double)(d->n - d->n_normal);
  const usp_plan plan = {ordered ? "lattice" : "exact",
                         ordered ? "ordered items have no closed form" : "every item is continuous",
                         ordered ? "outer_product" : "scoring",
                         "newton",
                         "the errors need the observed information",
                         true,
                         d->data->squares || d->data->sampling.n_persons};
  f->plan = plan;
  f->n_points =
      usp_max(USP_LEAST_POINTS,
              d->n_integrated > 6 ? USP_LEAST_POINTS * (d->n_integrated > 12 ? 4 : 2) : 0);
  while (d->n_integrated > 1 && f->n_points < USP_MAX_LATTICE / 2 &&
         2 * (double)f->n_points * n_answers < USP_CHEAP_ANSWERS)
    f->n_points *= 2;
  f->summary.estep = ordered ? USP_ESTEP_SAMPLE : USP_ESTEP_EXACT;
  f->summary.kernel = usp_choose_kernel(f->spec.kernel, USP_KERNEL_BEST);
  f->summary.n_persons = l->runs.weight;
  f->summary.n_starts = f->summary.n_best = 1;
  f->summary.error = -1;
  f->overall =
      USP_VALUE(usp_overall_fit){sizeof f->overall, 0, 0, 1, 0, 0, 0, 0, 1, -1, -1, 0, true, 1};
  f->result = USP_VALUE(usp_sem_result){
      &f->summary, &f->plan, NULL, NULL, f->warnings, 0, 0, 0, f->factor_names, f->spec.l1};
  for (size_t i = 0; i < d->syntax.tokens.n_names; i++)
    if (d->syntax.uses[i].latent)
      f->factor_names[f->result.n_factors++] = d->syntax.tokens.names[i];
  l->options = &f->options;
  l->units = f->units;
  l->kernels = USP_FOR_KERNEL(f->summary.kernel, posterior_kernels);
  for (size_t i = l->runs.n; i-- > 0;) l->leading[l->runs.at[i].group] = i;
  for (size_t g = 0; g < d->n_groups; g++) {
    f->predictors_loglik += usp_predictors_loglik(f, g);
    for (size_t v = 0; v < d->n_joint; v++)
      l->first_variances[v] += l->moments[g].covariance[v * (d->n + 1)] / (double)d->n_groups;
    if (ordered)
      l->runs.at[l->runs.n++] = USP_VALUE(usp_person_run){g, 0, 0, USP_BARRIER_WEIGHT, NULL};
  }
}

USP_COLD usp_status usp_launch_sem(usp_sem *f, const double *x) {
  const usp_diagram *d = &f->diagram;
  const usp_runs *runs = &f->likelihood.runs;
  const usp_relations *r = &f->relations;
  const usp_map map = {sizeof map, NULL, 0, r->lower, r->upper, r->constraints, r->n_constraints};
  const size_t row_cost = d->n_joint * d->n_normal + (d->n - d->n_normal) * (100 + f->n_points);
  usp_likelihood l = usp_no_likelihood();
  double *weights = f->weights = USP_POOLED(&f->pool, double, runs->n);
  size_t n_rows = 0;
  USP_TRY(f->pool.status);
  for (size_t i = 0; i < runs->n; i++)
    weights[i] = runs->at[i].weight, n_rows += usp_rows_in(runs, runs->at + i);
  l.n_parameters = r->n;
  l.n_units = runs->n;
  l.context = &f->likelihood;
  l.prepare = usp_prepare_paths;
  l.unit = usp_run_loglik;
  l.information = usp_run_information;
  l.weights = weights;
  l.unit_cost = usp_times(row_cost, 8 + n_rows / usp_max(runs->n, 1));
  l.scratch_size = usp_run_scratch(d);
  f->persons = l;
  f->persons.n_units = d->data->n_patterns;
  f->persons.unit = usp_pattern_score;
  f->persons.weights = d->data->weights;
  f->persons.unit_cost = 8 * row_cost;
  f->persons.sandwich = d->data->squares && !d->data->sampling.n_persons;
  USP_TRY(
      usp_create_maximizer(&l, &map, &d->data->sampling, &f->options, x, &f->run, f->pool.error));
  usp_own_model *o = &f->run->model;
  o->persons = &f->persons;
  o->squares = d->data->squares;
  usp_copy(o->wanted_scale, f->units, r->n);
  usp_guard_steps(f);
  f->path.is_descending = f->spec.choose_l1;
  if (usp_sem_is_penalised(&f->spec))
    usp_set_lasso(f, f->spec.choose_l1 ? USP_FIRST_PENALTY : f->spec.l1);
  f->stage = usp_begin_sem_steps(f, USP_SEM_APPROACH);
  return USP_OK;
}

USP_COLD usp_status usp_open_sem(usp_sem *f, const usp_data *data) {
  usp_pool *pool = &f->pool;
  usp_arena arena = usp_arena_on(NULL);
  USP_TRY(usp_draw_diagram(f, data));
  usp_sem_layout(f, &arena);
  arena = usp_arena_on(usp_pool_take(pool, usp_arena_size(&arena), 1));
  double *x = USP_POOLED(pool, double, f->relations.n);
  f->sample = usp_sample_moments_in(&f->diagram, pool);
  USP_TRY(pool->status);
  usp_sem_layout(f, &arena);
  usp_choose_live(&f->diagram, &f->likelihood.basis, false);
  USP_TRY(usp_find_path_start(&f->likelihood.runs, f->relations.n, x, f->units, pool));
  USP_TRY(usp_weigh_penalties(f, x, pool->error));
  USP_TRY(usp_make_start_valid(f, x, pool->error));
  usp_plan_sem(f);
  USP_TRY(usp_check_paths_identified(&f->likelihood, &f->relations, x, f->units, f->path.weights,
                                     pool));
  return usp_launch_sem(f, x);
}

USP_API usp_status usp_sem_create(const usp_data *data, const usp_sem_spec *spec,
                                  const usp_options *options, usp_sem **fit, usp_error *error) {
  usp_sem_spec asked = usp_no_sem_spec();
  usp_options given;
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  USP_TRY(usp_adopt_options(&given, options, error));
  USP_TRY(usp_adopt(&asked, sizeof asked, spec, "spec", error));
  USP_TRY(usp_check_sem(&asked, data, &given, error));
  usp_pool pool = {given.memory, error, USP_OK, NULL};
  usp_sem *f = USP_POOLED(&pool, usp_sem, 1);
  USP_TRY(pool.status);
  f->pool = pool;
  f->options = given;
  f->spec = asked;
  const usp_status status = usp_open_sem(f, data);
  if (status == USP_OK) *fit = f;
  else usp_sem_destroy(f);
  return status;
}

USP_API void usp_sem_destroy(usp_sem *fit) {
  if (!fit) return;
  usp_maximizer_destroy(fit->run);
  usp_drain(fit->pool);
}
