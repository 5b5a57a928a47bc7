/* Regression with random intercepts, from its log density alone: mixed FAMILY FILE G

   FAMILY is normal, binary or poisson. Each row of FILE has the response, its levels from 0 in G
   groupings, and then the covariates, the constant among them. The fit is printed as JSON. */
#define USP_DENSITY
#define USP_IMPLEMENTATION
#include "../../usp.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef enum family { NORMAL, BINARY, POISSON, N_FAMILIES } family;

typedef struct regression {
  family family;
  double *cells; /* [n_rows][width] */
  size_t n_rows, width, n_groupings, n_covariates;
  size_t firsts[USP_MAX_TOUCHED + 1]; /* each grouping's first effect */
} regression;

/* The terms are the rows, and then the effects' own densities. */
static size_t touches(void *context, size_t term, size_t *latent) {
  const regression *r = context;
  if (term >= r->n_rows) return latent[0] = term - r->n_rows, 1;
  for (size_t g = 0; g < r->n_groupings; g++)
    latent[g] = r->firsts[g] + (size_t)r->cells[term * r->width + 1 + g];
  return r->n_groupings;
}

static double density(const usp_point *at) {
  const regression *r = at->context;
  const double *sds = at->beta + r->n_covariates;
  if (at->term >= r->n_rows) {
    size_t g = 0;
    while (at->term - r->n_rows >= r->firsts[g + 1]) g++;
    return usp_normal_logpdf(at->latent[0], 0, sds[g]);
  }
  const double *row = r->cells + at->term * r->width, y = row[0];
  double eta = 0;
  for (size_t c = 0; c < r->n_covariates; c++) eta += at->beta[c] * row[1 + r->n_groupings + c];
  for (size_t g = 0; g < r->n_groupings; g++) eta += at->latent[g];
  if (r->family == NORMAL) return usp_normal_logpdf(y, eta, sds[r->n_groupings]);
  if (r->family == POISSON) return y * eta - exp(eta);
  return y * eta - (eta > 0 ? eta : 0) - log(1 + exp(-fabs(eta)));
}

/* False unless the file is a table of numbers. */
static bool read_rows(regression *r, FILE *file) {
  char text[64], *end;
  size_t n = 0;
  while (fscanf(file, " %63[^,\r\n]", text) == 1) {
    double *cells = n & (n - 1) ? r->cells : realloc(r->cells, (2 * n + 1) * sizeof *cells);
    if (!cells) return false;
    (r->cells = cells)[n++] = strtod(text, &end);
    if (end == text) return false;
    if (fgetc(file) == ',') continue;
    if (r->n_rows++ == 0) r->width = n;
    if (n != r->n_rows * r->width) return false;
  }
  return feof(file) && n > 0 && n == r->n_rows * r->width && r->width > r->n_groupings + 1;
}

static bool count_levels(regression *r) {
  for (size_t g = 0; g < r->n_groupings; g++) {
    double most = 0;
    for (size_t i = 0; i < r->n_rows; i++) {
      const double level = r->cells[i * r->width + 1 + g];
      if (!(level >= 0 && level < 1e8 && level == floor(level))) return false;
      most = fmax(most, level);
    }
    r->firsts[g + 1] = r->firsts[g] + (size_t)most + 1;
  }
  return true;
}

static void print_numbers(const char *key, const double *values, size_t n) {
  printf(", \"%s\": [", key);
  for (size_t i = 0; i < n; i++) printf("%s%.10g", i ? ", " : "", values[i]);
  printf("]");
}

static int fit_and_print(regression *r) {
  r->n_covariates = r->width - 1 - r->n_groupings;
  const usp_declaration parameters[] = {
      {"coefficient", USP_REAL, r->n_covariates},
      {"sd", USP_POSITIVE, r->n_groupings + (r->family == NORMAL)}};
  usp_joint model;
  usp_joint_init(&model, sizeof model);
  model.context = r;
  model.parameters = parameters;
  model.n_declarations = 2;
  model.n_latent = r->firsts[r->n_groupings];
  model.n_terms = r->n_rows + model.n_latent;
  model.touches = touches;
  model.density = density;

  usp_joint_run *fit;
  usp_error error;
  const usp_status status = usp_joint_fit(&model, NULL, &fit, &error);
  if (error.message[0]) fprintf(stderr, "%s\n", error.message);
  if (status != USP_OK) return 1;
  const usp_joint_result *result = usp_joint_result_of(fit);
  double loglik = result->loglik;
  for (size_t i = 0; i < r->n_rows && r->family == POISSON; i++)
    loglik -= lgamma(r->cells[i * r->width] + 1);
  printf("{\"converged\": %s, \"loglik\": %.10g, \"structure\": \"%s\", \"points\": %zu, "
         "\"iterations\": %zu",
         result->outcome == USP_CONVERGED ? "true" : "false", loglik, result->structure,
         result->n_points, result->iterations);
  printf(", \"integration_error\": %.2g", fmin(result->integration_error, 1e9));
  print_numbers("estimate", result->estimate, result->n_estimates);
  print_numbers("se", result->se, result->n_estimates);
  puts("}");
  usp_joint_destroy(fit);
  return 0;
}

int main(int n_words, char **words) {
  static const char *const families[] = {"normal", "binary", "poisson"};
  regression r = {.family = n_words == 4 ? NORMAL : N_FAMILIES};
  while (r.family < N_FAMILIES && strcmp(words[1], families[r.family]) != 0) r.family++;
  if (r.family < N_FAMILIES) r.n_groupings = strtoul(words[3], NULL, 10);
  if (r.n_groupings == 0 || r.n_groupings > USP_MAX_TOUCHED)
    return fputs("usage: mixed normal|binary|poisson FILE GROUPINGS\n", stderr), 2;
  FILE *file = fopen(words[2], "r");
  const bool is_read = file && read_rows(&r, file) && count_levels(&r);
  if (file) fclose(file);
  if (!is_read)
    fprintf(stderr, "%s is not a table of responses, levels from 0 and covariates\n", words[2]);
  const int status = is_read ? fit_and_print(&r) : 1;
  free(r.cells);
  return status;
}
