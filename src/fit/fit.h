/* What the plugins' fits share. A plugin's own fit is a struct that starts with this one, and its
   work is a sequence of stages, each of which can pause when the budget runs out. */
#pragma once
#include "../api/fit.h"
#include "../base/information.h"
#include "../data/reading.h"
#include "../lanes/algebra.h"
#include "../model/model.h"
#include "../optimizer/map.h"
#include "../optimizer/optimizer.h"
#include "../optimizer/sampling/spread.h"
#include "plan.h"

typedef enum usp_stage {
  USP_STAGE_SET_UP,      /* index the data */
  USP_STAGE_START,       /* find starting values */
  USP_STAGE_RUN,         /* one run of the optimizer */
  USP_STAGE_FINISH,      /* a plugin's own steps after it */
  USP_STAGE_JUDGE,       /* its log-likelihood; then another run, or on */
  USP_STAGE_INFORMATION, /* Louis' identity */
  USP_STAGE_FACTOR,      /* the information's Cholesky factor */
  USP_STAGE_ERRORS,      /* the standard errors */
  USP_STAGE_SPREAD,      /* what a sandwich or a sampling design adds; then the errors again */
  USP_STAGE_REPORT,      /* the model, the result and the warnings, from the kept state alone */
  USP_STAGE_DONE
} usp_stage;

/* A stage returns the next one, or itself to be called again. */
typedef usp_stage usp_stage_function(usp_fit *fit, size_t *budget);

typedef struct usp_lister usp_lister;

typedef struct usp_plugin {
  size_t size; /* of its fit */
  /* Checks the spec and sets every size, in a fit that has only its options. */
  usp_status (*plan)(usp_fit *fit, const usp_data *data, const void *spec, usp_error *error);
  void (*layout)(usp_fit *fit, usp_arena *arena);
  /* Fills in what never changes, once the fit is in its memory. */
  usp_status (*open)(usp_fit *fit, usp_error *error);
  /* Describes the coming run, on top of the defaults and the user's options. */
  void (*pose)(usp_fit *fit, usp_problem *problem, usp_options *options);
  /* As usp_fit_covariance, for a fit that has standard errors. */
  size_t (*covariance)(usp_fit *fit, double *covariance);
  /* Passes each row of the table of named parameters to usp_list_row. */
  void (*list)(usp_lister *lister);
  usp_stage_function *stages[USP_STAGE_DONE];
} usp_plugin;

typedef struct usp_fit_state {
  usp_stage stage;
  usp_summary summary;
  bool has_spread;          /* that stage has ended */
  bool has_start;           /* beta holds a start from a checkpoint of another build */
  bool cancelled_in_finish; /* a checkpoint can take that up again */
  double objective;         /* of the last run, if it was exact */
  usp_outcome outcome;      /* of the last run, and at the end of the one that was kept */
  usp_outcome best_outcome;
  double best_error;
} usp_fit_state;

typedef struct usp_note {
  usp_warning_kind kind;
  size_t index;
  size_t other;
} usp_note;

/* A note as it is stored: the room for all that might come counts on a microcontroller. */
typedef struct usp_packed_note {
  size_t index;
  uint32_t rest; /* the kind in the low bits, below one more than `other` */
} usp_packed_note;

struct usp_fit {
  usp_allocation allocation;
  const usp_plugin *plugin;
  usp_options options;
  const usp_data *data;
  usp_data *own_data;
  usp_plan plan;
  usp_estep estep;
  usp_kernel kernel;
  bool wants_errors;
  bool sandwich; /* the information comes with the products of the persons' scores */
  bool is_penalised;
  bool has_finish; /* which uses the information too */
  size_t n_parameters;
  uint64_t model_digest; /* of what the parameters mean */
  uint64_t spec_digest;  /* of the settings that decide the bits */
  size_t optimizer_size;
  usp_model *model;
  size_t n_to_wipe; /* bytes of the caller's memory that a checkpoint would hold unwritten */
  size_t n_wiped;
  bool stepped;

  usp_fit_state *at;
  usp_sweep sweep;
  usp_memory optimizer_memory;
  usp_optimizer *optimizer; /* during a run, and after one that was cancelled */
  double *beta;
  double *best;        /* the best run's */
  usp_mapping *linear; /* constraints on beta, or NULL */
  usp_information information;
  size_t *rows;   /* [n_parameters]: each one's row of the information, or USP_HELD */
  double *errors; /* [n_parameters] */
  usp_spreader spreader;
  const usp_collector *collector; /* while a pass totals the scores for it */
  double *simple_errors;          /* [n_parameters], under a sampling design: those without it */
  usp_packed_note *notes;
  size_t max_notes;
};

#define USP_MOST_DESIGN_PARAMETERS 5000 /* a design's spread is a full matrix */
#define USP_LEAST_WEIGHT 0.5            /* rounds to one person */

/* Checks what both plugins need, and begins a plan. */
USP_COLD usp_status usp_fit_begin(usp_fit *plan, const usp_data *data, usp_kernel kernel,
                                  usp_error *error) {
  USP_REQUIRE(usp_data_codebook(data), error, USP_ERROR_ARGUMENT,
              "data is NULL, or usp_data_step has not read all of it");
  USP_REQUIRE((unsigned)kernel <= USP_KERNEL_AVX512, error, USP_ERROR_ARGUMENT,
              "spec.kernel is not a usp_kernel");
  USP_REQUIRE(data->options.n_ranks == plan->options.n_ranks, error, USP_ERROR_ARGUMENT,
              "options.n_ranks differs from the one that the data was read with");
  USP_REQUIRE(data->weight > 0, error, USP_ERROR_DATA, "nobody has answered any item");
  USP_REQUIRE(data->weight >= USP_LEAST_WEIGHT, error, USP_ERROR_DATA,
              "the frequency weights add up to less than one person; if they are only relative, "
              "give them as sampling weights");
  USP_REQUIRE(usp_count_fitted(data) > 0, error, USP_ERROR_DATA,
              "no item has two different answers, so there is nothing to fit");

  plan->data = data;
  plan->sandwich = data->squares && !data->sampling.n_persons;
  plan->kernel = usp_choose_kernel(kernel, data->common_kernel);
  return USP_OK;
}

/* Takes the plan for the situation, and returns its route. */
USP_COLD usp_route usp_fit_decide(usp_fit *fit, const usp_situation *situation) {
  const usp_decision decision = usp_choose_plan(situation, &fit->options);
  fit->plan = decision.plan;
  fit->plan.sandwich = fit->sandwich || fit->data->sampling.n_persons;
  fit->estep = decision.estep;
  fit->has_finish = decision.has_finish;
  return decision.route;
}

/* A warm start must be a model of the same family. */
USP_COLD usp_status usp_check_start(const usp_model *start, usp_family family, size_t n_dimensions,
                                    size_t n_classes, usp_error *error) {
  USP_REQUIRE(!start ||
                  (start->shape.family == family && start->shape.n_dimensions == n_dimensions &&
                   start->shape.n_classes == n_classes),
              error, USP_ERROR_MODEL, "spec.start has other factors or classes than this model");
  return USP_OK;
}

/* Whether a warm start has numbers for item j. */
USP_LOCAL bool usp_start_has_item(const usp_model *start, const usp_data *data, size_t j) {
  return start && j < start->codebook.n_items && usp_item_varies(data, j) &&
         start->n_categories[j] == data->n_categories[j];
}

/* Frequency weights can shrink standard errors further than any number of draws could follow. So a
   sampled run aims at the tolerance in those of this many persons, or of the rows if they are more.
 */
#define USP_MOST_PERSONS_SAMPLED 1e6

USP_LOCAL double usp_persons_sampled(const usp_data *d) {
  return usp_least(d->weight, usp_most(USP_MOST_PERSONS_SAMPLED, d->n_answering));
}

USP_LOCAL double usp_sampled_tolerance(const usp_fit *fit) {
  const usp_data *d = fit->data;
  return usp_least(fit->options.tolerance * sqrt(d->weight / usp_persons_sampled(d)), 1e15);
}

USP_LOCAL void usp_fit_pose(usp_fit *fit, usp_problem *problem, usp_options *options) {
  *problem = usp_problem_defaults(fit->n_parameters, 0, fit);
  problem->n_observations = fit->data->weight;
  *options = fit->options;
  options->memory = &fit->optimizer_memory;
  fit->plugin->pose(fit, problem, options);
  if (!problem->objective)
    options->tolerance *= usp_sampled_tolerance(fit) / fit->options.tolerance;
}

/* The last step of a plan: asks how much memory the optimizer will want. */
USP_COLD usp_status usp_fit_plan_optimizer(usp_fit *plan, usp_error *error) {
  usp_optimizer run;
  usp_arena arena = usp_arena_on(NULL);
  memset(&run, 0, sizeof run);
  usp_fit_pose(plan, &run.problem, &run.options);
  USP_REQUIRE(plan->estep != USP_ESTEP_EXACT || !usp_names_a_method(&run.options), error,
              USP_ERROR_ARGUMENT,
              "the paper's methods sample, and so do not go with USP_ESTEP_EXACT");
  USP_REQUIRE(run.problem.sample || run.options.inner_steps == 1, error, USP_ERROR_ARGUMENT,
              "stochastic EM needs USP_ESTEP_GIBBS for factors, and for classes a plain list of "
              "them, without covariates");
  USP_REQUIRE(!run.problem.update || run.options.metric_min < run.options.metric_max, error,
              USP_ERROR_ARGUMENT,
              "a constant metric, as in PPG, needs a factor model and USP_ESTEP_GIBBS");
  usp_optimizer_layout(&run, &arena);
  plan->optimizer_size = usp_arena_size(&arena);
  if (plan->data->sampling.n_persons)
    plan->spec_digest = usp_hash(plan->spec_digest, plan->data->sampling.digest);
  return USP_OK;
}

/* The sums that a pass needs for a sampling design's totals. */
USP_LOCAL size_t usp_totals_size(const usp_fit *fit) {
  const usp_sampling_frame *f = &fit->data->sampling;
  const size_t all = usp_times(f->n_sets, fit->wants_errors ? fit->n_parameters : 0);
  return f->given.n_replicates ? all : usp_min(all, usp_max(USP_TOTALS_AT_ONCE, fit->n_parameters));
}

USP_COLD usp_status usp_check_sampling_fits(const usp_fit *fit, bool by_block, usp_error *error) {
  USP_REQUIRE(!fit->data->sampling.n_persons || !fit->wants_errors ||
                  (!by_block && fit->n_parameters <= USP_MOST_DESIGN_PARAMETERS),
              error, USP_ERROR_LIMIT,
              "the model has too many parameters for the errors of a sampling design");
  return USP_OK;
}

/* The sums and scratch are the most that any of the plugin's own passes needs. */
USP_COLD void usp_fit_layout(usp_fit *fit, usp_arena *arena, size_t n_sums, size_t scratch_size) {
  const size_t n = fit->n_parameters, n_errors = fit->wants_errors || fit->has_finish ? n : 0;
  fit->at = USP_KEEP(arena, usp_fit_state, 1);
  usp_sweep_layout(&fit->sweep, arena, &fit->options, 2 + fit->data->source.n_persons / 128, n_sums,
                   usp_max(scratch_size, usp_times(n_errors, 2 * sizeof(double))));
  fit->optimizer_memory.capacity = fit->optimizer_size;
  fit->optimizer_memory.block = usp_reserve(arena, fit->optimizer_size, 1);
  fit->beta = USP_KEEP(arena, double, n);
  fit->best = USP_KEEP(arena, double, n);
  usp_information_layout(&fit->information, arena, n_errors);
  fit->information.algebra = usp_algebra_of(fit->kernel);
  fit->information.root = fit->sweep.total;
  fit->rows = USP_KEEP(arena, size_t, n_errors);
  fit->errors = USP_KEEP(arena, double, n);
  usp_spreader_layout(&fit->spreader, arena, &fit->data->sampling, n, fit->wants_errors ? n : 0);
  fit->simple_errors = fit->data->sampling.n_persons ? USP_KEEP(arena, double, n) : NULL;
  fit->max_notes = 5 * fit->data->source.n_items + 23 + 2 * fit->data->background.n_groups +
                   2 * fit->data->background.n_covariates + 3 * fit->model->shape.n_dimensions;
  fit->notes = USP_RESERVE(arena, usp_packed_note, fit->max_notes);
}

USP_LOCAL usp_arena usp_fit_measure(usp_fit *plan) {
  usp_arena arena = usp_arena_on(NULL);
  usp_reserve(&arena, 1, plan->plugin->size);
  plan->plugin->layout(plan, &arena);
  return arena;
}

/* `plan` is room for the plugin's fit. */
USP_COLD usp_status usp_fit_adopt(const usp_plugin *plugin, usp_fit *plan,
                                  const usp_options *options, usp_error *error) {
  memset(plan, 0, plugin->size);
  plan->plugin = plugin;
  return usp_adopt_options(&plan->options, options, error);
}

USP_COLD size_t usp_fit_size(const usp_plugin *plugin, usp_fit *plan, const usp_data *data,
                             const void *spec, const usp_options *options) {
  if (usp_fit_adopt(plugin, plan, options, NULL) || plugin->plan(plan, data, spec, NULL) ||
      usp_fit_plan_optimizer(plan, NULL))
    return 0;
  const usp_arena arena = usp_fit_measure(plan);
  return usp_arena_size(&arena);
}

USP_COLD usp_status usp_fit_allocate(usp_fit *plan, usp_fit **fit, usp_error *error) {
  usp_arena arena = usp_fit_measure(plan);
  USP_TRY(usp_allocate(&arena, plan->options.memory, &plan->allocation, error));
  *fit = (usp_fit *)memcpy(usp_reserve(&arena, 1, plan->plugin->size), plan, plan->plugin->size);
  plan->plugin->layout(*fit, &arena);
  (*fit)->n_to_wipe = arena.dirty && plan->options.wipe ? arena.n_unwritten : 0;
  usp_summary *summary = &(*fit)->at->summary;
  summary->estep = plan->estep;
  summary->kernel = plan->kernel;
  summary->n_persons = plan->data->weight;
  summary->se_status = USP_SE_SKIPPED;
  return USP_OK;
}

/* Runs the layout again over the same memory, which changes no pointer, to save, load or wipe. */
USP_LOCAL void usp_fit_revisit(const usp_fit *fit, usp_arena *arena) {
  usp_fit *same = (usp_fit *)usp_reserve(arena, 1, fit->plugin->size);
  fit->plugin->layout(same, arena);
}

#define USP_WIPED_PER_NANOSECOND 4

USP_LOCAL void usp_fit_wipe(usp_fit *fit, size_t *budget) {
  usp_arena arena = usp_arena_on(fit->allocation.block);
  const size_t n =
      usp_min(fit->n_to_wipe - fit->n_wiped, usp_times(*budget, USP_WIPED_PER_NANOSECOND));
  arena.wipe_from = fit->n_wiped;
  arena.wipe_to = fit->n_wiped += n;
  usp_fit_revisit(fit, &arena);
  usp_spend(budget, usp_ceil_div(n, USP_WIPED_PER_NANOSECOND));
}

USP_API void usp_fit_destroy(usp_fit *fit) {
  if (!fit) return;
  usp_data *own_data = fit->own_data;
  usp_release(fit->allocation);
  usp_data_destroy(own_data);
}

/* On any rank's failure, every rank destroys its fit and reports it. */
USP_COLD usp_status usp_fit_create(const usp_plugin *plugin, usp_fit *plan, const usp_data *data,
                                   const void *spec, const usp_options *given, usp_fit **fit,
                                   usp_error *error) {
  const usp_options *options = &plan->options;
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  USP_TRY(usp_fit_adopt(plugin, plan, given, error));
  usp_status status = plugin->plan(plan, data, spec, error);
  if (status == USP_OK) status = usp_fit_plan_optimizer(plan, error);
  if (status == USP_OK) status = usp_fit_allocate(plan, fit, error);
  if (status == USP_OK) status = plugin->open(*fit, error);
  const usp_status agreed = usp_agree(options, status, error);
  if (status == USP_OK) status = agreed;
  if (status == USP_OK && !usp_ranks_match(options, (size_t)(*fit)->kernel))
    status = USP_FAIL(error, USP_ERROR_ARGUMENT, "the ranks ask for different kernels");
  if (status == USP_OK &&
      !usp_digests_match(options, usp_hash((*fit)->spec_digest, (*fit)->n_parameters)))
    status = USP_FAIL(error, USP_ERROR_MODEL, "the ranks are fitting different models");
  if (status == USP_OK) return status;
  usp_fit_destroy(*fit);
  *fit = NULL;
  return status;
}

/* Makes the optimizer for a run from beta. False if beta is not finite. */
USP_LOCAL bool usp_fit_launch(usp_fit *fit) {
  usp_problem problem;
  usp_options options;
  usp_fit_pose(fit, &problem, &options);
  return usp_create_with(NULL, &problem, &options, fit->beta, &fit->optimizer, NULL) == USP_OK;
}

/* Works on the current run. When it ends, beta is its estimate. */
USP_LOCAL bool usp_fit_run(usp_fit *fit, size_t *budget) {
  if (!fit->optimizer && !usp_fit_launch(fit)) {
    fit->at->outcome = USP_DIVERGED;
    return true;
  }
  if (usp_step_within(fit->optimizer, budget) == USP_RUNNING) return false;
  const usp_result *result = usp_result_of(fit->optimizer);
  usp_copy(fit->beta, result->estimate, fit->n_parameters);
  fit->at->outcome = result->outcome;
  fit->at->objective = result->objective;
  fit->at->summary.iterations += result->iterations;
  fit->at->summary.error = result->error;
  if (result->outcome == USP_CANCELLED) return true; /* a checkpoint can take the run up again */
  usp_destroy(fit->optimizer);
  fit->optimizer = NULL;
  return true;
}

/* Keeps the last run as the best so far. */
USP_LOCAL void usp_fit_keep_run(usp_fit *fit) {
  usp_copy(fit->best, fit->beta, fit->n_parameters);
  fit->at->best_outcome = fit->at->outcome;
  fit->at->best_error = fit->at->summary.error;
}

USP_LOCAL void usp_fit_recall_best(usp_fit *fit) {
  usp_copy(fit->beta, fit->best, fit->n_parameters);
  fit->at->outcome = fit->at->best_outcome;
  fit->at->summary.error = fit->at->best_error;
}

/* Counts a start that reached `value`, and says whether it is the best so far. Values within the
   margin count as one optimum, and the earlier start keeps it. */
USP_LOCAL bool usp_fit_count_start(usp_fit *fit, double value, double *best, double margin) {
  usp_summary *s = &fit->at->summary;
  const bool better = s->n_starts++ == 0 || value > *best + margin;
  if (better) {
    *best = value;
    s->n_best = 0;
    usp_fit_keep_run(fit);
  }
  s->n_best += value >= *best - margin;
  return better;
}

USP_LOCAL bool usp_fit_was_cut_short(const usp_fit *fit) {
  return fit->at->outcome == USP_CANCELLED || fit->at->outcome == USP_DIVERGED;
}

USP_API usp_outcome usp_fit_step(usp_fit *fit, size_t budget) {
  if (!fit) return USP_DIVERGED;
  usp_fit_state *at = fit->at;
  budget = usp_max(budget, 1);
  fit->stepped = true;
  if (fit->n_wiped < fit->n_to_wipe) usp_fit_wipe(fit, &budget);
  while (at->stage != USP_STAGE_DONE && budget > 0) {
    const usp_stage stage = fit->plugin->stages[at->stage](fit, &budget);
    if (stage != at->stage) usp_spend(&budget, 100 * fit->n_parameters);
    at->stage = stage;
  }
  at->summary.outcome = at->stage == USP_STAGE_DONE ? at->outcome : USP_RUNNING;
  return at->summary.outcome;
}

USP_API const char *usp_estep_name(size_t estep) {
  static const char *const names[] = {"auto", "sample", "exact", "gibbs"};
  return estep < sizeof names / sizeof *names ? names[estep] : NULL;
}

USP_API const usp_plan *usp_plan_of(const usp_fit *fit) { return fit ? &fit->plan : NULL; }

USP_API const usp_summary *usp_fit_summary(const usp_fit *fit) {
  return fit ? &fit->at->summary : NULL;
}

USP_API const usp_model *usp_fit_model(const usp_fit *fit) {
  return fit && fit->at->stage == USP_STAGE_DONE ? fit->model : NULL;
}

/* The first half of a one-call fit. */
USP_LOCAL usp_status usp_read_responses(const usp_responses *responses, const usp_options *options,
                                        usp_data **data, usp_fit **fit, usp_error *error) {
  *data = NULL;
  USP_REQUIRE(fit, error, USP_ERROR_ARGUMENT, "fit is NULL");
  *fit = NULL;
  USP_TRY(usp_data_create(responses, options, data, error));
  return usp_data_step(*data, USP_ALL, error);
}

/* The second half: the fit takes the data over and runs. */
USP_LOCAL usp_status usp_finish_fit(usp_status status, usp_data *data, usp_fit **fit) {
  if (status != USP_OK) {
    usp_data_destroy(data);
    return status;
  }
  (*fit)->own_data = data;
  usp_fit_step(*fit, USP_ALL);
  return USP_OK;
}
