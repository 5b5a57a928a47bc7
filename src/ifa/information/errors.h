/* A factor fit's standard errors: which parameters have one, and how many points they get.

   Sampled errors are worked out twice, on other draws and with more points the second time. How far
   the two differ shows how far off the second may be, and the points grow until that is small. */
#pragma once
#include "covariance.h"

/* The noise falls with the points over all persons. A model starts with as many as this work
   allows, over its squared rows, within bounds. */
#define USP_LOUIS_WORK 1e9
#define USP_FEWEST_POINTS 6e4
#define USP_MOST_FIRST_POINTS 1.5e5

/* Normalising the weights is a bias, and so is inverting a noisy matrix. Both fall with the points
   of one person. The first attempt has a quarter of these, and needs as many as there are factors.
 */
#define USP_FEWEST_POINTS_EACH 32
#define USP_FEWEST_POINTS_A_FACTOR 4

/* Noise alone can make the information singular. That is believed only at so many points a factor,
   whatever they cost. */
#define USP_SINGULAR_POINTS_A_FACTOR 16

/* A fit of very many persons takes its information from every so many units: enough for this many
   persons, and this many of the rarest answer, which is about 1% in a standard error. */
#define USP_ENOUGH_PERSONS 5e4
#define USP_ENOUGH_ANSWERS 1500

/* The relative error aimed at in the worst standard error, and that past which it is called rough.
 */
#define USP_ERROR_AIM 0.025
#define USP_ROUGH_ERROR 0.05

/* That error falls as at least the first power of the points; on a lattice that suits its few
   dimensions, as the second over their number, up to 1. */
#define USP_LOUIS_RATE 0.65
#define USP_TAILORED_RATE 4.0

/* More points are taken while all attempts cost at most the first times the fit, or so many
   nanoseconds an answer. The first two attempts, and those for errors that are rough or missing,
   may cost up to the second times it. */
#define USP_ERRORS_COST 1.1
#define USP_ROUGH_ERRORS_COST 2.6
#define USP_ERRORS_ANSWER_COST 200

/* Or with groups so many in all: a small group's errors need more. */
#define USP_GROUPS_ERRORS_COST 2e9

typedef struct usp_errors_state {
  double allowance;       /* what the sweep may have spent at the end, over all ranks */
  double rough_allowance; /* likewise, while the errors are rough */
  size_t points_before;   /* of the last attempt; 0 during the first */
  usp_se_status prospect; /* the status unless the information is singular */
  bool has_parameters;    /* their errors are there, and the difficulties' are being found */
} usp_errors_state;

typedef struct usp_errors {
  const usp_design *design;
  usp_observed *curvature;
  usp_errors_state *at;
  double *before;          /* the last attempt's errors */
  double *of_difficulties; /* one factor only; shaped like the intercepts */
} usp_errors;

USP_LOCAL size_t usp_count_difficulties(const usp_bank *bank) {
  return bank->n_factors == 1 ? bank->n_items * (bank->max_categories - 1) : 0;
}

USP_COLD void usp_errors_layout(usp_errors *e, usp_arena *arena) {
  const usp_observed *c = e->curvature;
  e->at = USP_KEEP(arena, usp_errors_state, 1);
  e->before =
      USP_KEEP(arena, double, c->fit->wants_errors && !c->nodes->exact ? c->fit->n_parameters : 0);
  e->of_difficulties = USP_KEEP(arena, double, usp_count_difficulties(c->nodes->chains->bank));
}

/* About the nanoseconds of an attempt, over all ranks. */
USP_LOCAL double usp_attempt_cost(const usp_observed *c, size_t n_points) {
  const usp_chains *chains = c->nodes->chains;
  return usp_all_chains(chains) / (double)(chains->unit_size * c->at->stride) *
         (double)usp_louis_cost(c, *c->fit->information.n, n_points);
}

/* The points of the second attempt, such that both together take what is `allowed` at most. */
USP_LOCAL size_t usp_usual_points(const usp_observed *c, double allowed) {
  const usp_chains *chains = c->nodes->chains;
  const double usual = usp_clamp(USP_LOUIS_WORK / (usp_square((double)*c->fit->information.n) + 1),
                                 USP_FEWEST_POINTS, USP_MOST_FIRST_POINTS);
  const double tolerance = usp_least(c->fit->options.tolerance, USP_USUAL_TOLERANCE);
  const double wanted = usual * usp_square(USP_USUAL_TOLERANCE / tolerance);
  size_t n = USP_FEWEST_POINTS_EACH;
  while (n < USP_FEWEST_POINTS_A_FACTOR * chains->bank->n_factors) n *= 2;
  while (n < USP_MAX_LATTICE && usp_attempt_cost(c, 2 * n) + usp_attempt_cost(c, n / 2) < allowed &&
         (double)n * usp_all_chains(chains) < wanted)
    n *= 2;
  return n;
}

/* Marks the items' parameters that are on a bound as held. Returns whether any free one is, or any
   correlation. */
USP_LOCAL bool usp_hold_bounded(const usp_observed *c) {
  const usp_structure *s = c->nodes->structure;
  const usp_fit *fit = c->fit;
  bool any = false;
  for (size_t i = 0; i < s->table.n; i++) {
    const bool away = usp_is_loading(&s->table, i) &&
                      usp_loading_is_at_limit(usp_owner_of(s, i), s->limits, fit->beta[i]);
    const bool held = away || usp_is_on_bound(&s->table, fit->beta, i);
    fit->rows[i] = held ? USP_HELD : 0;
    any = any || (held && !usp_is_fixed(&s->table, i));
  }
  for (size_t p = 0; p < s->bank.n_factors; p++)
    any = any || (usp_pivot_is_least(&c->nodes->frame, p) && usp_has_free_correlation(s));
  for (size_t g = 0; g < s->groups.n; g++) any = any || usp_group_is_degenerate(&s->groups, g);
  return any;
}

/* `run_work` is the nanoseconds of this rank's runs, which the fit's sweep has not counted. */
USP_LOCAL void usp_errors_begin(usp_errors *e, double run_work) {
  usp_observed *c = e->curvature;
  usp_fit *fit = c->fit;
  usp_structure *s = c->nodes->structure;
  const usp_data *d = fit->data;
  bool empty[USP_MAX_FACTORS];
  usp_find_empty_factors(s, fit->beta, empty);
  usp_standard_hold(&s->population, &s->table, empty);
  /* An exact line has no order to choose, and so keeps its approximations. */
  usp_cubature_load(c->nodes, fit->beta, !c->nodes->exact || s->bank.n_factors > 1);
  e->at->prospect = fit->at->summary.se_status =
      usp_prospect_of(c->size.by_block, usp_hold_bounded(c));
  usp_observed_begin(c);
  c->at->sandwich = fit->sandwich;
  c->at->stride = fit->sandwich || s->groups.n
                      ? 1
                      : usp_louis_stride(d, USP_ENOUGH_PERSONS, USP_ENOUGH_ANSWERS);
  c->at->draw = 2;
  const double spent = usp_total(&fit->options, *fit->sweep.spent);
  const double of_fit = spent + usp_total(&fit->options, run_work);
  const double least =
      usp_most(USP_ERRORS_ANSWER_COST * d->all_answers, s->groups.n ? USP_GROUPS_ERRORS_COST : 0);
  const double allowed = usp_most(USP_ERRORS_COST * of_fit, least);
  e->at->rough_allowance = spent + usp_most(USP_ROUGH_ERRORS_COST * of_fit, least);
  c->at->n_points = usp_usual_points(c, e->at->rough_allowance - spent) / 4;
  e->at->allowance = spent + allowed;
}

/* Holds L to its surface, and a pivot that is on the edge there. Where the items follow the
   factors' scales in a matrix of blocks, those stay free. */
USP_LOCAL void usp_hold_root(const usp_errors *e) {
  const usp_cubature *nodes = e->curvature->nodes;
  const usp_fit *fit = e->curvature->fit;
  const usp_information *info = &fit->information;
  const bool follows = usp_items_follow(e->curvature, e->design);
  const double rho = usp_augmentation(nodes, info, fit->rows, info->root);
  for (size_t p = nodes->frame.n_specific; p < nodes->frame.n_factors; p++) {
    const size_t pivot = usp_root_row(nodes, fit->rows, p, p);
    if (usp_pivot_is_least(&nodes->frame, p))
      usp_information_add(info, info->root, pivot, pivot, rho);
    for (size_t q = nodes->frame.n_specific; q <= p; q++)
      if (usp_surface_of(nodes, fit->beta, p, q).active && (p != q || !follows))
        usp_augment(nodes, info, fit->rows, p, q, rho, info->root);
  }
}

/* Holds each column of a group's L whose pivot is on the edge. */
USP_COLD void usp_hold_group_pivots(const usp_observed *c) {
  const usp_groups *t = &c->nodes->structure->groups;
  const usp_information *info = &c->fit->information;
  const double rho = usp_square(USP_AUGMENTATION) * c->fit->data->weight;
  for (size_t g = 0; g < t->n; g++)
    for (size_t q = 0; q < t->n_factors && g != t->standard; q++)
      for (size_t p = q; p < t->n_factors && usp_pivot_is_least(&t->of[g].frame, q); p++) {
        const size_t row = c->fit->rows[usp_group_root(t->of + g, p, q)];
        usp_information_add(info, info->root, row, row, rho);
      }
}

/* Works on the information, and says whether it is there. */
USP_LOCAL bool usp_find_information(usp_errors *e, size_t *budget) {
  if (!usp_find_curvature(e->curvature, e->curvature->fit->beta, budget)) return false;
  if (e->curvature->at->view != USP_VIEW_FIXED) usp_hold_root(e);
  usp_hold_group_pivots(e->curvature);
  if (e->curvature->fit->linear) usp_fit_reduce_information(e->curvature->fit);
  if (e->curvature->rotated.n)
    usp_hold_rotation(&e->curvature->rotated, e->curvature->nodes->structure, e->curvature->fit);
  return true;
}

USP_COLD void usp_add_shared_errors(const usp_errors *e) {
  const usp_observed *c = e->curvature;
  const usp_structure *s = c->nodes->structure;
  const double one = 1;
  for (size_t i = 0; i < s->population.first; i++)
    if (!usp_is_step(usp_owner_of(s, i), i))
      c->fit->errors[i] = usp_with_shared_error(c, c->fit->errors[i], &i, &one, 1);
  for (size_t i = 0; i < usp_count_difficulties(&s->bank); i++) {
    const usp_difficulty b = usp_numbered_difficulty(c, i);
    e->of_difficulties[i] =
        usp_with_shared_error(c, e->of_difficulties[i], b.parameters, b.slopes, b.n_terms);
  }
}

/* Works on the errors, from the factored information, and says whether they are there. */
USP_LOCAL bool usp_find_factor_errors(usp_errors *e, size_t *budget) {
  const usp_observed *c = e->curvature;
  usp_fit *fit = c->fit;
  if (!e->at->has_parameters &&
      !usp_fit_find_errors(fit, usp_factor_delta(c, usp_combine_parameter), fit->n_parameters,
                           fit->errors, budget))
    return false;
  e->at->has_parameters = !usp_fit_find_errors(fit, usp_factor_delta(c, usp_combine_difficulty),
                                               usp_count_difficulties(c->nodes->chains->bank),
                                               e->of_difficulties, budget);
  if (!e->at->has_parameters && usp_items_follow(c, e->design)) usp_add_shared_errors(e);
  return !e->at->has_parameters;
}

USP_LOCAL double usp_louis_rate(const usp_observed *c) {
  const size_t n = usp_count_primary(&c->nodes->frame);
  if (!usp_lattices_for(c->at->n_points, n, true).generator) return USP_LOUIS_RATE;
  return usp_clamp(USP_TAILORED_RATE / (double)n, USP_LOUIS_RATE, 1);
}

/* About the largest relative error in this attempt's errors; 1 if it or the last had none. */
USP_LOCAL double usp_errors_noise(const usp_errors *e) {
  const usp_fit *fit = e->curvature->fit;
  const double more = (double)e->curvature->at->n_points / (double)e->at->points_before;
  double largest = 0;
  if (!usp_fit_has_errors(fit)) return 1;
  for (size_t i = 0; i < fit->n_parameters; i++)
    if (fit->errors[i] > 0 && e->before[i] == 0) return 1;
    else if (fit->errors[i] > 0)
      largest = usp_most(largest, fabs(log(e->before[i] / fit->errors[i])));
  return largest / hypot(1, pow(more, usp_louis_rate(e->curvature)));
}

/* The points of a further attempt, as far as the allowance goes; this one's if there is none. */
USP_LOCAL size_t usp_further_points(const usp_errors *e, double noise) {
  const usp_observed *c = e->curvature;
  const usp_fit *fit = c->fit;
  const double spent = usp_total(&fit->options, *fit->sweep.spent);
  size_t n = c->at->n_points;
  for (; n < 4 * c->at->n_points; n *= 2) {
    const double expected = noise * pow((double)c->at->n_points / (double)n, usp_louis_rate(c));
    const double allowance = expected > USP_ROUGH_ERROR ? e->at->rough_allowance : e->at->allowance;
    if (expected <= USP_ERROR_AIM || usp_attempt_cost(c, 2 * n) >= allowance - spent) break;
  }
  const bool doubtful = fit->at->summary.se_status == USP_SE_SINGULAR &&
                        n < USP_SINGULAR_POINTS_A_FACTOR * c->nodes->frame.n_factors;
  return doubtful ? usp_max(n, 2 * c->at->n_points) : n;
}

/* After an attempt: readies another and returns true, or settles the status. */
USP_COLD bool usp_refine_errors(usp_errors *e) {
  usp_observed *c = e->curvature;
  usp_fit *fit = c->fit;
  if (c->nodes->exact) return false;
  const bool first = e->at->points_before == 0;
  const double noise = first ? 1 : usp_errors_noise(e);
  const size_t n_points = first ? 4 * c->at->n_points : usp_further_points(e, noise);
  if (n_points == c->at->n_points) {
    if (noise > USP_ROUGH_ERROR && usp_fit_has_errors(fit))
      fit->at->summary.se_status = USP_SE_NOISY;
    return false;
  }
  e->at->points_before = c->at->n_points;
  c->at->n_points = n_points;
  c->at->draw++;
  fit->at->summary.se_status = e->at->prospect;
  usp_copy(e->before, fit->errors, fit->n_parameters);
  usp_zero(fit->errors, fit->n_parameters);
  return true;
}
