/* Data with the items y0, y1, ..., and structural fits of them. */
#ifndef TESTING_PATHS_H
#define TESTING_PATHS_H
#include "check.h"

typedef struct variables {
  size_t n_persons;
  int *codes;
  uint32_t *groups;
  bool continuous[11];
  usp_background background;
  usp_responses responses;
  usp_data *data;
} variables;

/* The ordered items come last. */
static variables *new_variables(size_t n_persons, size_t n_items, size_t n_ordered) {
  static const char *const names[] = {"y0", "y1", "y2", "y3", "y4", "y5",
                                      "y6", "y7", "y8", "y9", "y10"};
  variables *v = NEW(variables, 1);
  v->n_persons = n_persons;
  v->codes = NEW(int, usp_times(n_persons, n_items));
  v->responses = usp_dense(v->codes, n_persons, n_items);
  v->responses.item_names = names;
  for (size_t j = 0; j + n_ordered < n_items; j++) v->continuous[j] = true;
  if (n_ordered < n_items) v->responses.continuous = v->continuous;
  return v;
}

static void split_in_two(variables *v) {
  v->background = usp_background_defaults();
  v->background.n_groups = 2;
  v->responses.background = &v->background;
  v->responses.groups = v->groups = NEW(uint32_t, v->n_persons);
  for (size_t i = 0; i < v->n_persons; i++) v->groups[i] = i % 2;
}

static void read_variables(variables *v) {
  MUST(usp_data_create(&v->responses, NULL, &v->data, &test_error));
  MUST(usp_data_step(v->data, USP_ALL, &test_error));
}

static usp_sem_spec paths_spec(const char *syntax) {
  usp_sem_spec spec;
  usp_sem_spec_init(&spec, sizeof spec);
  spec.syntax = syntax;
  return spec;
}

static usp_sem *fit_paths(variables *v, usp_sem_spec spec, const usp_options *options) {
  usp_sem *fit;
  read_variables(v);
  MUST(usp_sem_create(v->data, &spec, options, &fit, &test_error));
  CHECK(usp_sem_step(fit, USP_ALL) == USP_CONVERGED);
  return fit;
}

static void end_paths(usp_sem *fit, const variables *v) {
  usp_sem_destroy(fit);
  usp_data_destroy(v->data);
}

/* The name is written without spaces. */
static const usp_sem_row *row_named(const usp_sem *fit, const char *name, size_t group) {
  const usp_sem_row *row;
  for (size_t i = 0; (row = usp_sem_parameter(fit, i)) != NULL; i++) {
    char own[80];
    snprintf(own, sizeof own, "%s%s%s", row->lhs, row->op, row->rhs);
    if (row->group == group && strcmp(own, name) == 0) break;
  }
  if (!row) {
    printf("there is no row %s\n", name);
    exit(1);
  }
  return row;
}

#endif
