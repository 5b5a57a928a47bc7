/* Creating a class fit: its plan, its memory and the public calls. */
#pragma once
#include "../fit/mixture_lanes.h"
#include "integrate/drawn.h"
#include "integrate/exact.h"
#include "integrate/gated.h"
#include "integrate/gates_lanes.h"
#include "spec.h"
#include "stages.h"

/* Unrestricted classes have many local maxima, and no natural start. */
#define USP_CLASS_STARTS 20

/* A class seldom makes a test of this many more rows all but impossible, as a grid's ends do. */
#define USP_RISKED_CLASS_ROWS 40

/* Under a structure no profile is empty, and Louis' identity takes each for each pair of answers.
 */
#define USP_MOST_LOUIS_SKILLS 10

#define USP_MOST_FINISHED_CLASS_PARAMETERS 1500 /* the finish keeps two whole matrices */

/* Points the parts at each other. A plan is moved into its memory, so this is done again there. */
USP_LOCAL void usp_connect_class_parts(usp_lca *f) {
  f->fit.model = f->integrator ? &f->report.listed.model : &f->report.sampled.model;
  f->counter.classes = f->chains.classes = &f->classes;
  f->counter.stepper = f->chains.stepper = &f->stepper;
  f->chains.model = &f->report.sampled;
  f->classes.population.needs = f->spec.prerequisites ? f->classes.needs : NULL;
}

USP_COLD void usp_classes_layout(usp_classes *s, usp_arena *arena) {
  const size_t n_slopes = usp_own_size(&s->population) * s->items.n_classes;
  usp_levels_layout(&s->items, &s->nodes, arena);
  usp_table_layout(&s->table, arena);
  usp_class_regression_layout(&s->regression, arena);
  if (n_slopes == 0) return;
  s->population.work = USP_RESERVE(arena, double, s->items.n_classes);
  s->slopes = USP_KEEP(arena, double, usp_times(n_slopes, usp_n_groups(s)));
}

USP_COLD void usp_lca_layout(usp_fit *fit, usp_arena *arena) {
  usp_lca *f = usp_lca_of(fit);
  usp_classes *s = &f->classes;
  const usp_whitener *w = &s->regression.whitener;
  usp_connect_class_parts(f);
  const size_t n_sums = usp_plus(f->max_entries * usp_information_copies(fit),
                                 usp_count_totals(s) + usp_totals_size(fit));
  const usp_delta delta = usp_class_delta(s, NULL);
  const size_t scratch =
      usp_max(f->integrator ? usp_review_scratch(fit, &f->counter) : usp_skill_review_scratch(s),
              usp_max(usp_panelled_delta_scratch(&delta), usp_whitener_scratch(w)));
  usp_fit_layout(fit, arena, usp_max(n_sums, usp_whitener_sums(w)),
                 usp_max(scratch, fit->has_finish ? (3 * s->table.n + 2) * sizeof(double) : 0));
  s->rows = fit->rows;
  s->regression.whitener.algebra = fit->information.algebra;
  usp_classes_layout(s, arena);
  usp_rank_test_layout(&f->rank_test, arena);
  usp_class_stepper_layout(&f->stepper, arena, &s->items);
  if (f->integrator) usp_counter_layout(&f->counter, arena);
  else usp_skill_chains_layout(&f->chains, arena);
  usp_lca_report_layout(&f->report, fit->model, arena);
  f->shares = USP_KEEP(arena, double, s->items.n_classes);
  const usp_class_chart chart = {fit, &f->counter, f->shares};
  f->chart = chart;
  if (fit->has_finish) usp_class_finish_layout(&f->finish, &f->chart, f->max_entries, arena);
  f->warm = f->has_start ? USP_RESERVE(arena, double, fit->n_parameters) : NULL;
  f->at = USP_KEEP(arena, usp_lca_state, 1);
}

USP_COLD void usp_plan_classes(usp_classes *s, const usp_lca_spec *spec, const usp_data *data) {
  usp_membership *m = &s->population;
  usp_class_regression *r = &s->regression;
  s->data = r->whitener.data = data;
  s->items.n_classes = m->n_classes = usp_count_classes(spec);
  usp_arrange_items(&s->items, spec, data);
  m->type = usp_membership_for(spec->structure);
  m->first = s->items.n_parameters;
  m->share = 1;
  m->prior = m->n_classes ? spec->prior : 0;
  m->n_skills = r->n_skills = spec->n_skills;
  for (size_t k = 0; k < spec->n_skills && spec->prerequisites; k++)
    s->needs[k] = (uint32_t)usp_needs_of(spec, k);
  s->by_products = usp_own_size(m) && m->n_skills > USP_MOST_LOUIS_SKILLS;
  r->whitener.n = data->covariates ? data->background.n_covariates : 0;
  r->n_features = spec->n_skills ? spec->n_skills : m->n_classes;
  r->first = usp_plus(m->first, usp_n_groups(s) * usp_membership_size(m));
  s->table.n = usp_plus(r->first, usp_count_coefficients(r));
}

USP_COLD void usp_plan_class_report(usp_lca *f) {
  const usp_classes *s = &f->classes;
  const size_t n_populations = usp_own_size(&s->population) ? usp_n_groups(s) : 0;
  usp_lca_report *r = &f->report;
  usp_model_plan(f->fit.model, f->integrator ? USP_CLASS_MODEL : USP_SKILL_MODEL,
                 &s->data->codebook, f->spec.n_skills, f->spec.skill_names);
  if (usp_has_background(s->data)) usp_model_plan_background(f->fit.model, &s->data->background);
  if (f->integrator) usp_lca_model_plan(&r->listed, s->items.n_classes);
  else usp_skill_model_plan(&r->sampled, s->items.n, s->items.n_combinations);
  r->has_steps = f->spec.q && usp_rule_for(&f->spec, 0) != &usp_restricted_rule;
  usp_skill_numbers_plan(&r->steps, s->items.n, s->items.n_combinations, n_populations);
  r->steps_se = r->steps;
}

USP_COLD void usp_plan_counter(usp_lca *f) {
  usp_counter *c = &f->counter;
  const size_t n = f->classes.items.n_classes;
  c->kernels = USP_FOR_KERNEL(f->fit.kernel, mixture_kernels);
  c->gate_kernels = USP_FOR_KERNEL(f->fit.kernel, gate_kernels);
  c->sleep.allowed =
      f->integrator->exact && f->fit.options.accelerate && usp_allows_sleep(&f->classes);
  usp_mixture_plan(&c->mixture, f->fit.data, n, c->sleep.allowed ? n / USP_NODES_PER_WAKING : n);
  c->mixture.n_risked_rows = USP_RISKED_CLASS_ROWS;
  if (f->integrator->exact)
    usp_gates_plan(&c->gates, &f->classes, &f->spec, usp_mixture_rows(&c->mixture));
  if (c->gates.n == 0) return;
  f->integrator = &usp_gated_class_integrator;
  c->mixture.bundle_limit = 0;
  usp_mixture_arrange(&c->mixture, NULL);
}

/* Sets the parts' sizes, once the spec is checked and the integrator known. */
USP_COLD void usp_plan_class_parts(usp_lca *f) {
  usp_fit *fit = &f->fit;
  usp_classes *s = &f->classes;
  usp_connect_class_parts(f);
  usp_plan_classes(s, &f->spec, fit->data);
  fit->n_parameters = s->table.n;
  f->stepper.counting.n_persons = fit->data->weight;
  f->stepper.counting.in_full = f->integrator && f->fit.options.inner_steps > 1 &&
                                !usp_is_structured(&f->spec) && !usp_count_covariates(&f->classes);
  f->stepper.counting.exact = f->integrator && f->integrator->exact;
  if (f->integrator) usp_plan_counter(f);
  f->max_entries = usp_plan_class_information(s, &f->spec);
  fit->wants_errors = f->spec.standard_errors && f->max_entries > 0;
  usp_rank_test_plan(&f->rank_test, s, fit->data);
  usp_plan_class_report(f);
}

USP_COLD usp_situation usp_class_situation(const usp_lca_spec *spec) {
  usp_situation s;
  memset(&s, 0, sizeof s);
  s.asked = spec->estep;
  s.has_skills = spec->q != NULL;
  s.too_many_profiles =
      spec->q && spec->n_skills > USP_MAX_SKILLS && spec->structure != USP_SATURATED;
  return s;
}

USP_COLD usp_status usp_lca_plan(usp_fit *fit, const usp_data *data, const void *given,
                                 usp_error *error) {
  usp_lca *f = usp_lca_of(fit);
  usp_lca_spec *spec = &f->spec;
  *spec = usp_lca_defaults();
  if (given) USP_TRY(usp_adopt(spec, sizeof *spec, given, "spec", error));
  USP_TRY(usp_fit_begin(fit, data, spec->kernel, error));
  f->has_start = usp_lca_parameters_of(spec->start) && !usp_classes_are_saddle(spec->start);
  const bool automatic = spec->n_starts == USP_AUTO && spec->q && !f->has_start;
  if (spec->n_starts == USP_AUTO)
    spec->n_starts = spec->q || f->has_start || spec->n_classes == 1 ? 1 : USP_CLASS_STARTS;
  USP_REQUIRE(usp_estep_name((size_t)spec->estep), error, USP_ERROR_ARGUMENT,
              "spec.estep is not a usp_estep");
  usp_situation situation = usp_class_situation(spec);
  const usp_route route = usp_fit_decide(fit, &situation);
  if (spec->estep == USP_ESTEP_AUTO) spec->estep = fit->estep;
  USP_TRY(usp_check_lca_spec(spec, data, error));
  USP_REQUIRE(spec->estep == fit->estep, error, USP_ERROR_ARGUMENT,
              "USP_ESTEP_GIBBS is for skills, and needs a Q matrix");
  f->integrator = route == USP_ROUTE_CLASS_SUM     ? &usp_exact_class_integrator
                  : route == USP_ROUTE_CLASS_DRAWS ? &usp_drawn_class_integrator
                                                   : NULL;
  fit->model_digest = usp_lca_model_digest(spec, data);
  usp_plan_class_parts(f);
  USP_TRY(usp_check_sampling_fits(
      fit, f->classes.table.n - f->classes.items.n_levels > USP_MAX_FULL_ROWS, error));
  situation.has_blocks =
      f->classes.table.n > USP_MOST_FINISHED_CLASS_PARAMETERS || f->classes.by_products;
  situation.skips_classes =
      f->counter.sleep.allowed || f->classes.items.n_classes > USP_PRUNED_NODES;
  for (size_t j = 0; j < data->source.n_items; j++)
    situation.has_links |= usp_rule_for(spec, j)->link != NULL;
  usp_fit_decide(fit, &situation);
  if (!fit->wants_errors && !fit->has_finish) f->max_entries = 0;
  f->has_trials = automatic && f->stepper.counting.exact && usp_is_prone(&f->classes, data);
  if (f->has_trials) spec->n_starts = USP_TRIED_STARTS + USP_SHAKEN_STARTS;
  fit->spec_digest = usp_hash(fit->model_digest + f->has_trials, usp_lca_digest(spec, fit->estep));
  return USP_OK;
}

USP_COLD usp_status usp_lca_open(usp_fit *fit, usp_error *error) {
  usp_lca *f = usp_lca_of(fit);
  usp_classes *s = &f->classes;
  (void)error;
  usp_arrange_items(&s->items, &f->spec, f->fit.data);
  usp_find_nodes(&s->items, &s->nodes, usp_is_structured(&f->spec) || usp_count_covariates(s));
  s->population.n_nodes = s->nodes.n;
  usp_enter_levels(&s->items, &f->spec, &s->table);
  for (size_t g = 0; g < usp_n_groups(s); g++) {
    const usp_membership m = usp_group_membership(s, g);
    m.type->enter(&m, &s->table);
  }
  usp_enter_coefficients(&s->regression, &s->table);
  if (f->warm) usp_take_warm_classes(s, f->spec.start, f->warm);
  f->spec.start = NULL;
  usp_model *model = f->fit.model;
  usp_background named = s->data->background;
  named.shares = named.centres = named.usual = NULL;
  usp_model_fill(model, &s->data->codebook, f->spec.skill_names);
  if (model->shape.background) usp_model_fill_background(model, named);
  if (f->integrator) {
    usp_mixture_arrange(&f->counter.mixture, f->counter.mixture.digits);
    usp_gates_open(&f->counter.gates, &s->items);
    return USP_OK;
  }
  const usp_skill_model *sampled = &f->report.sampled;
  for (size_t j = 0; j < s->items.n; j++)
    sampled->numbers.skills[j] = (uint32_t)s->items.of[j].mask;
  usp_connect_network(&sampled->net, model->n_categories, s->items.n_sources,
                      sampled->numbers.skills);
  return USP_OK;
}

USP_LOCAL const usp_plugin *usp_lca_plugin(void) {
  static const usp_plugin plugin = {
      sizeof(usp_lca),
      usp_lca_plan,
      usp_lca_layout,
      usp_lca_open,
      usp_lca_pose,
      usp_lca_covariance,
      usp_lca_list,
      {usp_lca_set_up_stage, usp_lca_start_stage, usp_lca_run_stage, usp_lca_finish_stage,
       usp_lca_judge_stage, usp_lca_information_stage, usp_lca_factor_stage, usp_lca_errors_stage,
       usp_lca_spread_stage, usp_lca_report_stage}};
  return &plugin;
}

USP_API size_t usp_lca_size(const usp_data *data, const usp_lca_spec *spec,
                            const usp_options *options) {
  usp_lca plan;
  return usp_fit_size(usp_lca_plugin(), (usp_fit *)&plan, data, spec, options);
}

USP_API usp_status usp_lca_create(const usp_data *data, const usp_lca_spec *spec,
                                  const usp_options *options, usp_fit **fit, usp_error *error) {
  usp_lca plan;
  return usp_fit_create(usp_lca_plugin(), (usp_fit *)&plan, data, spec, options, fit, error);
}

USP_API usp_status usp_lca_fit(const usp_responses *responses, const usp_lca_spec *spec,
                               const usp_options *options, usp_fit **fit, usp_error *error) {
  usp_data *data;
  usp_status status = usp_read_responses(responses, options, &data, fit, error);
  if (status == USP_OK) status = usp_lca_create(data, spec, options, fit, error);
  return usp_finish_fit(status, data, fit);
}

USP_API const usp_lca_result *usp_lca_result_of(const usp_fit *fit) {
  if (!usp_fit_model(fit) || fit->model->shape.family == USP_FACTOR_MODEL) return NULL;
  return &((const usp_lca *)(const void *)fit)->report.result;
}
