/* A USP_SKILL_MODEL: its methods, and building one from a caller's numbers or from saved bytes. */
#pragma once
#include "../../model/format.h"
#include "../model/scoring.h"
#include "network.h"

#define USP_WARMING_SWEEPS 40
#define USP_SCORING_SWEEPS 500
#define USP_MOST_SKILL_PARAMETER 50 /* keeps a logit on the grid within exp's range */

/* The arrays behind a usp_skill_parameters. */
typedef struct usp_skill_numbers {
  usp_skill_parameters view;
  size_t n_combinations;
  size_t n_populations; /* 0 if it is saturated */
  uint32_t *skills;
  double *chances;
  double *intercepts;
  double *loadings;
} usp_skill_numbers;

typedef struct usp_skill_model {
  usp_model model;
  usp_skill_numbers numbers;
  usp_network net;
} usp_skill_model;

USP_LOCAL const usp_skill_model *usp_as_skills(const usp_model *model) {
  return (const usp_skill_model *)(const void *)model;
}

USP_API usp_skill_parameters usp_skill_parameters_defaults(const usp_codebook *codebook,
                                                           size_t n_skills) {
  const usp_skill_parameters p = {sizeof p, codebook, n_skills, NULL, 0, NULL, NULL, NULL, NULL};
  return p;
}

USP_INITIALISER(usp_skill_parameters, usp_skill_parameters_defaults(NULL, 0))

USP_API const usp_skill_parameters *usp_skill_parameters_of(const usp_model *model) {
  return model && model->shape.family == USP_SKILL_MODEL ? &usp_as_skills(model)->numbers.view
                                                         : NULL;
}

/* The work holds the scoring sweeps' profiles, and then the walker. */
USP_LOCAL usp_walker usp_warm_walker(const usp_model *model, usp_sheet sheet, void *work,
                                     usp_rng *rng) {
  usp_walker w = usp_walker_on(&usp_as_skills(model)->net, (uint32_t *)work + USP_SCORING_SWEEPS);
  for (size_t i = 0; i < sheet.n; i++)
    usp_tell_walker(&w, usp_entry_item(sheet.entries[i]), usp_entry_answer(sheet.entries[i]) - 1U);
  usp_begin_walk(&w, rng);
  usp_walk(&w, rng, sheet.n ? USP_WARMING_SWEEPS : 0, NULL);
  return w;
}

/* The mode is each skill's likelier state. */
USP_LOCAL void usp_skills_score(const usp_model *model, usp_sheet sheet, void *work,
                                const usp_scores *scores) {
  double sums[USP_MAX_SAMPLED_SKILLS] = {0};
  usp_rng rng = usp_seed(1);
  usp_walker w = usp_warm_walker(model, sheet, work, &rng);
  for (size_t i = 0; i < USP_SCORING_SWEEPS; i++) {
    if (sheet.n) usp_walk(&w, &rng, 1, sums);
    else usp_begin_walk(&w, &rng);
    ((uint32_t *)work)[i] = w.profile;
  }
  for (size_t k = 0; k < model->shape.n_dimensions; k++) {
    const double mastery = usp_least(
        sheet.n ? sums[k] / USP_SCORING_SWEEPS : usp_trait_prevalence(w.net->trait, k), 1);
    if (scores->mean) scores->mean[k] = mastery;
    if (scores->sd) scores->sd[k] = sqrt(mastery * (1 - mastery));
    if (scores->mode) scores->mode[k] = mastery > 0.5;
  }
}

USP_LOCAL void usp_skills_draw(const usp_model *model, usp_sheet sheet, void *work, usp_rng *rng,
                               double *latent) {
  const usp_walker w = usp_warm_walker(model, sheet, work, rng);
  for (size_t k = 0; k < model->shape.n_dimensions; k++) latent[k] = w.profile >> k & 1;
}

USP_LOCAL void usp_profile_chances(const usp_skill_model *m, size_t item, size_t profile,
                                   double *out) {
  *out = 1;
  for (size_t i = m->net.first_step[item]; i < m->net.first_step[item + 1]; i++, out++) {
    out[1] = *out * m->numbers.chances[m->net.first_combination[i] +
                                       usp_combination_of(profile, m->numbers.skills[i])];
    *out -= out[1];
  }
}

USP_LOCAL void usp_skills_probabilities(const usp_model *model, size_t item, const double *latent,
                                        double *out) {
  size_t profile = 0;
  for (size_t k = 0; k < model->shape.n_dimensions; k++) profile |= (size_t)(latent[k] > 0.5) << k;
  usp_profile_chances(usp_as_skills(model), item, profile, out);
}

/* The mutual information of the answer and the profile, over the scoring sweeps. */
USP_LOCAL double usp_skills_gain(const usp_model *model, size_t item, void *work) {
  const size_t n = model->n_categories[item];
  double chances[USP_MAX_CATEGORIES] = {0}, predicted[USP_MAX_CATEGORIES] = {0}, noise = 0;
  for (size_t i = 0; i < USP_SCORING_SWEEPS; i++) {
    usp_profile_chances(usp_as_skills(model), item, ((const uint32_t *)work)[i], chances);
    usp_add_scaled(predicted, 1.0 / USP_SCORING_SWEEPS, chances, n);
    noise += usp_entropy(chances, n) / USP_SCORING_SWEEPS;
  }
  return usp_most(usp_entropy(predicted, n) - noise, 0);
}

USP_LOCAL void usp_skills_write(const usp_model *model, usp_writer *w) {
  const usp_skill_numbers *x = &usp_as_skills(model)->numbers;
  usp_write_integer(w, x->view.n_steps, 4);
  usp_write_integer(w, x->n_combinations, 4);
  for (size_t i = 0; i < x->view.n_steps; i++) usp_write_integer(w, x->skills[i], 4);
  usp_write_doubles(w, x->chances, x->n_combinations);
  usp_write_doubles(w, x->intercepts, x->view.n_skills);
  usp_write_doubles(w, x->loadings, x->view.n_skills);
}

/* It has no background. */
USP_LOCAL usp_model *usp_skills_given(const usp_model *model, size_t group,
                                      const double *covariates, usp_arena *arena) {
  (void)group, (void)covariates;
  return (usp_model *)usp_borrow_model(model, sizeof(usp_skill_model), arena);
}

USP_COLD void usp_skill_numbers_plan(usp_skill_numbers *x, size_t n_steps, size_t n_combinations,
                                     size_t n_populations) {
  x->view = usp_skill_parameters_defaults(NULL, 0);
  x->view.n_steps = n_steps;
  x->n_combinations = n_combinations;
  x->n_populations = n_populations;
}

USP_COLD void usp_skill_numbers_layout(usp_skill_numbers *x, const usp_model *model,
                                       usp_arena *arena) {
  const size_t n = x->n_populations * model->shape.n_dimensions;
  x->view.codebook = &model->codebook;
  x->view.n_skills = model->shape.n_dimensions;
  x->view.skill_names = model->dimension_names;
  x->view.skills = x->skills = USP_TAKE(arena, uint32_t, x->view.n_steps);
  x->view.chances = x->chances = USP_TAKE(arena, double, x->n_combinations);
  x->intercepts = USP_KEEP(arena, double, n);
  x->loadings = USP_KEEP(arena, double, n);
  x->view.intercepts = n ? x->intercepts : NULL;
  x->view.loadings = n ? x->loadings : NULL;
}

USP_COLD void usp_skill_model_layout(usp_model *model, usp_arena *arena) {
  usp_skill_model *m = (usp_skill_model *)(void *)model;
  usp_model_layout(model, arena);
  usp_skill_numbers_layout(&m->numbers, model, arena);
  usp_network_layout(&m->net, arena, model->codebook.n_items, m->numbers.n_combinations);
  m->net.trait.intercepts = m->numbers.intercepts;
  m->net.trait.loadings = m->numbers.loadings;
}

/* Completes a plan whose common part is set. */
USP_COLD void usp_skill_model_plan(usp_skill_model *m, size_t n_steps, size_t n_combinations) {
  static const usp_methods methods = {usp_skills_score, usp_skills_draw, usp_skills_probabilities,
                                      usp_skills_gain, usp_skills_given};
  m->model.methods = &methods;
  m->model.own_work =
      usp_plus(USP_SCORING_SWEEPS * sizeof(uint32_t), usp_times(n_steps, sizeof(usp_step_state)));
  m->net.n_steps = n_steps;
  m->net.trait.n_skills = m->model.shape.n_dimensions;
  usp_skill_numbers_plan(&m->numbers, n_steps, n_combinations, 1);
}

/* Checks the steps' skills, and counts their combinations. */
USP_COLD usp_status usp_check_steps(const usp_skill_parameters *p, const usp_codebook *book,
                                    size_t *n_combinations, usp_error *error) {
  size_t n_steps = 0;
  for (size_t j = 0; j < book->n_items; j++) n_steps += usp_max(usp_categories_of(book, j), 1) - 1;
  USP_REQUIRE(p->n_skills >= 1 && p->n_skills <= USP_MAX_SAMPLED_SKILLS, error, USP_ERROR_LIMIT,
              "a model has from 1 to %d skills, not %zu", USP_MAX_SAMPLED_SKILLS, p->n_skills);
  USP_REQUIRE(p->n_steps == n_steps, error, USP_ERROR_MODEL,
              "there are %zu steps, and the items' categories make %zu", p->n_steps, n_steps);
  *n_combinations = 0;
  for (size_t i = 0; i < n_steps; i++) {
    USP_REQUIRE(p->skills[i] >> p->n_skills == 0 &&
                    usp_count_bits(p->skills[i]) <= USP_MAX_RESTRICTED_SKILLS,
                error, USP_ERROR_MODEL, "step %zu needs an unknown skill, or more than %d", i,
                USP_MAX_RESTRICTED_SKILLS);
    *n_combinations = usp_plus(*n_combinations, (size_t)1 << usp_count_bits(p->skills[i]));
  }
  return USP_OK;
}

/* Checks the numbers of a model, and builds its network. */
USP_COLD usp_status usp_complete_skill_model(const usp_model *model, usp_error *error) {
  const usp_skill_model *m = usp_as_skills(model);
  const usp_skill_numbers *x = &m->numbers;
  size_t n;
  USP_TRY(usp_check_steps(&x->view, &model->codebook, &n, error));
  USP_REQUIRE(n == x->n_combinations, error, USP_ERROR_MODEL, "the steps need %zu chances", n);
  for (size_t i = 0; i < n; i++)
    USP_REQUIRE(usp_within(x->chances[i], 0, 1), error, USP_ERROR_MODEL,
                "chance %zu is not from 0 to 1", i);
  for (size_t k = 0; k < x->view.n_skills; k++)
    USP_REQUIRE(usp_within(fabs(x->intercepts[k]), 0, USP_MOST_SKILL_PARAMETER) &&
                    usp_within(fabs(x->loadings[k]), 0, USP_MOST_SKILL_PARAMETER),
                error, USP_ERROR_MODEL,
                "the intercept or loading of skill %zu is not within %d of 0", k,
                USP_MOST_SKILL_PARAMETER);
  usp_connect_network(&m->net, model->n_categories, model->codebook.n_items, x->skills);
  usp_tabulate_network(&m->net, x->chances);
  return USP_OK;
}

USP_API usp_status usp_skill_model_create(const usp_skill_parameters *parameters,
                                          usp_memory *memory, usp_model **model, usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  *model = NULL;
  usp_skill_parameters p = usp_skill_parameters_defaults(NULL, 0);
  usp_codebook codebook;
  size_t n_combinations;
  USP_TRY(usp_adopt(&p, sizeof p, parameters, "parameters", error));
  USP_TRY(usp_adopt_codebook(&codebook, p.codebook, "parameters.codebook", error));
  USP_REQUIRE(p.skills && p.chances && p.intercepts && p.loadings, error, USP_ERROR_ARGUMENT,
              "parameters.skills, chances, intercepts or loadings is NULL");
  USP_TRY(usp_check_steps(&p, &codebook, &n_combinations, error));
  usp_skill_model plan;
  memset(&plan, 0, sizeof plan);
  usp_model_plan(&plan.model, USP_SKILL_MODEL, &codebook, p.n_skills, p.skill_names);
  usp_skill_model_plan(&plan, p.n_steps, n_combinations);
  USP_TRY(
      usp_model_allocate(&plan.model, sizeof plan, usp_skill_model_layout, memory, model, error));
  usp_model_fill(*model, &codebook, p.skill_names);
  const usp_skill_numbers *x = &usp_as_skills(*model)->numbers;
  memcpy(x->skills, p.skills, p.n_steps * sizeof *p.skills);
  usp_copy(x->chances, p.chances, n_combinations);
  usp_copy(x->intercepts, p.intercepts, p.n_skills);
  usp_copy(x->loadings, p.loadings, p.n_skills);
  return usp_model_unless(usp_complete_skill_model(*model, error), model);
}

/* Its two counts come after the codes, and are needed before anything is allocated. */
USP_LOCAL usp_status usp_skill_model_read(usp_reader *r, const usp_model *head, usp_memory *memory,
                                          usp_model **model, usp_error *error) {
  const size_t n_skills = head->shape.n_dimensions;
  usp_reader ahead = *r;
  usp_read_bytes(&ahead, usp_plus(head->text_size, usp_saved_codes_size(head)));
  const size_t n_steps = usp_read_count(&ahead), n_combinations = usp_read_count(&ahead);
  USP_REQUIRE(head->parts < USP_HAS_BACKGROUND && head->shape.n_classes == 0 && n_skills >= 1 &&
                  n_skills <= USP_MAX_SAMPLED_SKILLS,
              error, USP_ERROR_FORMAT, "the model is of a kind that this release does not know");
  USP_TRY(usp_check_model_size(
      r, head,
      usp_plus(usp_times(n_steps, 4), usp_times(usp_plus(n_combinations, 2 * n_skills + 1), 8)),
      error));
  usp_skill_model plan;
  memset(&plan, 0, sizeof plan);
  plan.model = *head;
  usp_skill_model_plan(&plan, n_steps, n_combinations);
  USP_TRY(
      usp_model_allocate(&plan.model, sizeof plan, usp_skill_model_layout, memory, model, error));
  USP_TRY(usp_read_codebook(r, *model, error));
  const usp_skill_numbers *x = &usp_as_skills(*model)->numbers;
  usp_read_bytes(r, 8);
  for (size_t i = 0; i < n_steps; i++) x->skills[i] = (uint32_t)usp_read_integer(r, 4);
  usp_read_doubles(r, x->chances, n_combinations);
  usp_read_doubles(r, x->intercepts, n_skills);
  usp_read_doubles(r, x->loadings, n_skills);
  return usp_complete_skill_model(*model, error);
}
