/* A factor fit's standard errors: how many points louis_lanes.h gets, what is added to its sums,
   and the errors that follow. */
#pragma once
#include "../integrate/integrator.h"
#include "../integrate/lattice.h"
#include "rows.h"

/* The noise falls with the points over all persons. A model gets as many as this work allows, over
   its squared rows, within bounds that give about 1% to 3% at the default tolerance. */
#define USP_LOUIS_WORK 2e9
#define USP_FEWEST_POINTS 8e4
#define USP_MOST_POINTS 1e6
#define USP_MOST_POINTS_A_FACTOR 1.2e5 /* with one or two */
#define USP_USUAL_TOLERANCE 0.05

/* The bias of normalising the weights falls with the points of one person. */
#define USP_FEWEST_POINTS_EACH 16
#define USP_POINTS_EACH_A_FACTOR 4

/* A sampled fit of very many persons takes its information from every so many units: enough for
   this many persons, and this many of the rarest answer, which is about 1% in a standard error. */
#define USP_ENOUGH_PERSONS 1e5
#define USP_ENOUGH_ANSWERS 2000

/* The relative error aimed at in a correlation's standard error, after an exact and a sampled fit;
   its constant, measured against quadrature; and the nanoseconds that a second attempt may take. */
#define USP_EXACT_AIM 0.007
#define USP_SAMPLED_AIM 0.03
#define USP_LOUIS_CONSTANT 2.5
#define USP_REFINING_TIME 3e9

typedef struct usp_errors_state {
  size_t n_shared;        /* rows */
  size_t stride;          /* between the units visited */
  size_t n_points;        /* for each person */
  usp_se_status prospect; /* the status unless the information is singular */
} usp_errors_state;

typedef struct usp_errors {
  const usp_integrand *in;
  usp_fit *fit;
  bool exact; /* the fit was */
  usp_information_size size;
  usp_errors_state *at;
  double *of_difficulties; /* one factor only; shaped like the intercepts */
  size_t *reported_rows;   /* work */
} usp_errors;

USP_LOCAL size_t usp_count_difficulties(const usp_bank *bank) {
  return bank->n_factors == 1 ? bank->n_items * (bank->max_categories - 1) : 0;
}

USP_LOCAL void usp_errors_layout(usp_errors *e, usp_arena *arena) {
  e->at = USP_KEEP(arena, usp_errors_state, 1);
  e->of_difficulties = USP_KEEP(arena, double, usp_count_difficulties(e->in->chains->bank));
  e->reported_rows = USP_RESERVE(arena, size_t, e->fit->wants_errors ? e->fit->n_parameters : 0);
}

/* As usp_louis_plan lists them. */
USP_LOCAL size_t usp_louis_sums(const usp_errors *e, size_t n_entries) {
  const usp_bank *bank = e->in->chains->bank;
  return usp_plus(usp_times(n_entries, usp_information_copies(e->fit)),
                  bank->n_block_entries + usp_triangle(bank->n_factors));
}

USP_LOCAL size_t usp_louis_scratch(const usp_errors *e) {
  const size_t vectors = usp_louis_sums(e, 0) + e->size.max_scores * (USP_LOUIS_BATCH + 1) + 1;
  return usp_plus(usp_chain_scratch(e->in->chains, vectors),
                  2 * e->size.max_scores * sizeof(size_t));
}

/* About how many chains there are, over all ranks. */
USP_LOCAL double usp_all_chains(const usp_chains *c) {
  return usp_most(c->density * c->data->weight, c->data->all_patterns);
}

USP_LOCAL size_t usp_louis_points(const usp_chains *c, size_t n_rows, double tolerance) {
  const size_t n_factors = c->bank->n_factors;
  const double most =
      n_factors <= 2 ? USP_MOST_POINTS_A_FACTOR * (double)n_factors : USP_MOST_POINTS;
  const double usual =
      usp_clamp(USP_LOUIS_WORK / (usp_square((double)n_rows) + 1), USP_FEWEST_POINTS, most);
  const double wanted =
      usual * usp_square(USP_USUAL_TOLERANCE / usp_least(tolerance, USP_USUAL_TOLERANCE));
  size_t n = USP_FEWEST_POINTS_EACH;
  while (n < USP_MAX_LATTICE &&
         ((double)n * usp_all_chains(c) < wanted || n < USP_POINTS_EACH_A_FACTOR * n_factors))
    n *= 2;
  return n;
}

USP_LOCAL size_t usp_louis_stride(const usp_data *d) {
  double stride = d->squares ? 1 : d->all_patterns / USP_ENOUGH_PERSONS;
  for (size_t j = 0; j < d->source.n_items; j++)
    for (size_t y = 1; y <= d->n_categories[j] && usp_item_varies(d, j); y++)
      if (usp_item_counts(d, j)[y] > 0)
        stride = usp_least(stride, usp_item_counts(d, j)[y] / d->weight * d->all_patterns /
                                       USP_ENOUGH_ANSWERS);
  return (size_t)usp_most(stride, 1);
}

USP_LOCAL void usp_errors_begin(usp_errors *e) {
  usp_fit *fit = e->fit;
  e->at->n_shared = usp_assign_rows(fit, e->in->structure, e->size.by_block);
  e->at->prospect = fit->at->summary.se_status;
  e->at->stride = e->exact ? 1 : usp_louis_stride(fit->data);
  e->at->n_points = usp_louis_points(e->in->chains, *fit->information.n, fit->options.tolerance);
}

/* Sums: the kernel's, and then the weight of the persons visited. */
USP_LOCAL void usp_ifa_louis_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_errors *e = (const usp_errors *)context;
  usp_fit *fit = e->fit;
  const usp_chains *chains = e->in->chains;
  /* An exact fit's errors should not depend on the seed either. */
  usp_rng rng = e->exact ? usp_seed(fit->options.rank) : usp_stream(&fit->options, SIZE_MAX, 1);
  const usp_louis_plan plan = {&fit->information,  fit->rows,
                               e->at->n_shared,    e->at->n_points,
                               e->size.max_scores, (uint32_t)usp_random_bits(&rng)};
  unit *= e->at->stride;
  e->in->kernels->louis(chains, &plan, unit, sums, scratch);
  sums += usp_louis_sums(e, *fit->information.n_entries);
  for (size_t i = unit * chains->unit_size; i < usp_chain_unit_end(chains, unit); i++)
    *sums += (double)chains->weights[i];
}

/* Adds the items' complete-data Hessians and their priors' precisions. */
USP_LOCAL void usp_add_item_hessians(usp_information *info, const usp_structure *s,
                                     const size_t *rows, const double *blocks) {
  for (size_t i = 0; i < s->bank.n_item_parameters; i++) {
    const usp_item *item = usp_owner_of(s, i);
    for (size_t k = item->first; k < i; k++)
      usp_information_add_pair(info, info->root, rows[i], rows[k],
                               blocks[usp_block_index(item, i, k)]);
    usp_information_add(info, info->root, rows[i], rows[i],
                        blocks[usp_block_index(item, i, i)] + s->table.of[i].prior_precision);
  }
}

/* Of one unit at one point. */
USP_LOCAL size_t usp_louis_cost(const usp_errors *e) {
  const size_t n_scores = usp_min(*e->fit->information.n, e->size.max_scores);
  const size_t products =
      e->in->chains->unit_size * (e->size.by_block ? n_scores : usp_triangle(n_scores)) / 64;
  return usp_chain_unit_answers(e->in->chains) + products;
}

/* Works on the information, and says whether it is there. */
USP_LOCAL bool usp_find_information(usp_errors *e, size_t *budget) {
  usp_fit *fit = e->fit;
  usp_structure *s = e->in->structure;
  const size_t n_entries = *fit->information.n_entries, n_sums = usp_louis_sums(e, n_entries);
  const size_t n_units = usp_ceil_div(usp_chain_units(e->in->chains), e->at->stride);
  const usp_pass pass = usp_pass_of(usp_ifa_louis_unit, e, n_units,
                                    usp_times(usp_louis_cost(e), e->at->n_points), n_sums + 1);
  if (*fit->sweep.next == 0) usp_load(s, fit->beta);
  if (!usp_sweep_run(&fit->sweep, &pass, budget)) return false;
  usp_scale(fit->sweep.total, fit->data->weight / fit->sweep.total[n_sums], n_sums);
  const double *blocks = fit->sweep.total + n_entries * usp_information_copies(fit);
  usp_add_item_hessians(&fit->information, s, fit->rows, blocks);
  s->population.type->inform(&s->population, blocks + s->bank.n_block_entries, fit->data->weight,
                             fit->rows, &fit->information);
  return true;
}

/* Where weak items measure highly correlated factors, a correlation's information is a small
   difference of large terms, and their noise is magnified by the ratio of its variance to what that
   would be with the factors known. This is the largest such ratio. A singular information is taken
   to mean a variance of 0.1. */
USP_LOCAL double usp_magnification(const usp_fit *fit, const usp_structure *s) {
  double largest = 0;
  for (size_t i = s->population.first; i < s->table.n; i++) {
    const usp_parameter *p = s->table.of + i;
    if (p->role != USP_ROLE_CORRELATION) continue;
    const double variance = usp_fit_has_errors(fit) ? usp_square(fit->errors[i]) : 0.1;
    const double known = usp_correlation_information(&s->population, p->owner, p->column);
    largest = usp_most(largest, variance * fit->data->weight * known);
  }
  return largest;
}

/* Takes at least four times the points if the magnification calls for it, and says whether it has.
   A lattice's error falls as about the power 3/4 of its points. */
USP_LOCAL bool usp_refine_errors(usp_errors *e) {
  usp_fit *fit = e->fit;
  const usp_chains *chains = e->in->chains;
  const double n_chains = usp_all_chains(chains) / (double)e->at->stride;
  const double most = usp_least(2 * USP_MAX_LATTICE, USP_REFINING_TIME * (double)chains->unit_size /
                                                         (double)usp_louis_cost(e) / n_chains);
  const double aim = e->exact ? USP_EXACT_AIM : USP_SAMPLED_AIM;
  const double wanted =
      pow(USP_LOUIS_CONSTANT * usp_magnification(fit, e->in->structure) / sqrt(n_chains) / aim,
          4.0 / 3);
  size_t points = e->at->n_points;
  while ((double)points < wanted && 2 * (double)points <= most) points *= 2;
  if (points < 4 * e->at->n_points) return false;
  e->at->n_points = points;
  fit->at->summary.se_status = e->at->prospect;
  usp_zero(fit->errors, fit->n_parameters);
  return true;
}

/* The error of parameter i; for an intercept of a one-factor model, also its difficulty's. */
USP_LOCAL void usp_ifa_error_unit(void *context, size_t i, double *sums, void *scratch) {
  usp_errors *e = (usp_errors *)context;
  usp_fit *fit = e->fit;
  const usp_structure *s = e->in->structure;
  const usp_parameter *p = s->table.of + i;
  (void)sums;
  fit->errors[i] = usp_fit_error(fit, fit->rows + i, NULL, 1, scratch);
  if (s->bank.n_factors > 1 || p->role != USP_ROLE_INTERCEPT) return;
  const usp_difficulty b = usp_difficulty_of(usp_owner_of(s, i), fit->beta, p->column);
  size_t rows[3] = {0};
  for (size_t t = 0; t < b.n_terms; t++) rows[t] = fit->rows[b.parameters[t]];
  e->of_difficulties[p->owner * (s->bank.max_categories - 1) + p->column] =
      usp_fit_error(fit, rows, b.slopes, b.n_terms, scratch);
}

/* Works on the errors, from the factored information, and says whether they are there. */
USP_LOCAL bool usp_find_errors(usp_errors *e, size_t *budget) {
  const usp_pass pass =
      usp_pass_of(usp_ifa_error_unit, e, e->fit->n_parameters, usp_solve_cost(e->fit), 0);
  return usp_sweep_run(&e->fit->sweep, &pass, budget);
}

/* As usp_fit_covariance. */
USP_LOCAL size_t usp_fill_covariance(usp_errors *e, double *covariance) {
  const usp_information info = usp_fit_information(e->fit);
  const size_t n = usp_list_reported_rows(&e->in->structure->table, e->fit->rows, e->reported_rows);
  for (size_t i = 0; i < n && covariance; i++)
    usp_information_column(&info, e->reported_rows, n, i, covariance + i * n,
                           (double *)(void *)e->fit->sweep.scratch);
  return n;
}
