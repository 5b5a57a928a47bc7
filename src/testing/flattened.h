/* A factor fit as one vector, for differences of the plain log-likelihood. */
#ifndef TESTING_FLATTENED_H
#define TESTING_FLATTENED_H
#include "surveys.h"

typedef struct flattened {
  plain_model *model;
  const int *codes;
  size_t n_persons;
  size_t n;
  double *slots[64];
  double x[64];
  double errors[64];
} flattened;

static void add_slot(flattened *f, double *slot, double error) {
  if (error == 0) return;
  f->slots[f->n] = slot;
  f->x[f->n] = *slot;
  f->errors[f->n++] = error;
}

static flattened flatten(const usp_fit *fit, const int *codes, size_t n_persons) {
  flattened f = {
      plain_copy(usp_ifa_result_of(fit)->estimate), codes, n_persons, 0, {NULL}, {0}, {0}};
  const plain_model *se = plain_copy(usp_ifa_result_of(fit)->se);
  for (size_t j = 0; j < se->n_items; j++) {
    for (size_t k = 0; k < se->n_factors; k++)
      add_slot(&f, &f.model->loadings[j][k], se->loadings[j][k]);
    for (size_t c = 0; c + 1 < se->n_categories[j]; c++)
      add_slot(&f, &f.model->intercepts[j][c], se->intercepts[j][c]);
    add_slot(&f, &f.model->guessing[j], se->guessing[j]);
  }
  add_slot(&f, &f.model->correlation, se->correlation);
  return f;
}

/* With the default prior on guessing. */
static double flat_loglik(const double *x, void *context) {
  const flattened *f = (const flattened *)context;
  double prior = 0;
  for (size_t i = 0; i < f->n; i++) *f->slots[i] = x[i];
  for (size_t j = 0; j < f->model->n_items; j++)
    if (f->model->types[j] == USP_3PL)
      prior -= 2 * pow(log(f->model->guessing[j] / (1 - f->model->guessing[j])) + 1.4, 2);
  return plain_loglik(f->model, f->codes, f->n_persons) + prior;
}

static double flat_slope(flattened *f, size_t i) {
  const double x = f->x[i];
  f->x[i] = x + 1e-4;
  const double above = flat_loglik(f->x, f);
  f->x[i] = x - 1e-4;
  const double below = flat_loglik(f->x, f);
  f->x[i] = x;
  return (above - below) / 2e-4;
}

#endif
