/* Latent profiles, against each person's density by brute force, and simulation. */
#include "../testing/paths.h"
#include "../testing/requests.h"

#ifndef REPLICATIONS
#define PROFILE_SAMPLES 40
#else
#define PROFILE_SAMPLES REPLICATIONS
#endif

static const usp_indicator every_kind[] = {USP_AS_DATA,    USP_AS_DATA, USP_AS_COUNT,
                                           USP_AS_OUTCOME, USP_AS_DATA, USP_AS_OUTCOME};

/* Two normal items in units far apart, a count, a skewed outcome, a binary item and a binary
   outcome. A covariate predicts the second class, and the first outcome too. */
static variables *draw_profiles(size_t n, double apart, double gaps, uint64_t seed) {
  variables *v = new_variables(n, 6, 2);
  double *x = NEW(double, n);
  usp_rng rng = usp_seed(seed);
  v->background = usp_background_defaults();
  v->background.n_covariates = 1;
  v->responses.background = &v->background, v->responses.covariates = x;
  for (int *y = v->codes; y < v->codes + 6 * n; y += 6, x++) {
    const double z = usp_normal(&rng), c = usp_uniform(&rng) < logistic(z - 0.8),
                 both = usp_normal(&rng) / 2;
    int count = 0;
    for (int i = 0; i < 200; i++) count += 200 * usp_uniform(&rng) < 2 + c * apart;
    *x = 50 + 10 * z;
    y[0] = usp_code_for_value(1e4 + 300 * (apart * c + both + (1 + c / 2) * usp_normal(&rng)));
    y[1] = usp_code_for_value(0.01 * (both - apart * c + usp_normal(&rng)));
    y[2] = usp_code_for_value(count);
    y[3] = usp_code_for_value(2 * c - log(usp_uniform(&rng)));
    y[4] = usp_uniform(&rng) < 0.3 + 0.15 * apart * c;
    y[5] = usp_uniform(&rng) < 0.2 + 0.4 * c;
    for (size_t j = 0; j < 6; j++)
      if (usp_uniform(&rng) < gaps) y[j] = USP_MISSING;
  }
  return v;
}

static usp_profiles_spec profiles_spec(size_t n_classes, usp_sharing variances,
                                       usp_sharing covariances) {
  usp_profiles_spec spec;
  usp_profiles_spec_init(&spec, sizeof spec);
  spec.n_classes = n_classes, spec.variances = variances, spec.covariances = covariances,
  spec.indicators = every_kind;
  return spec;
}

static usp_profiles *fit_profiles(const variables *v, usp_profiles_spec spec,
                                  const usp_options *options) {
  usp_profiles *fit;
  MUST(usp_profiles_fit(v->data, &spec, options, &fit, &test_error));
  return fit;
}

/* For each class two means, three covariances, a rate and a chance; then a proportion and a slope.
 */
enum { IN_A_CLASS = 7, PROFILE_NUMBERS = 2 * IN_A_CLASS + 2 };

typedef struct profile_point {
  const variables *v;
  double origin; /* of the covariate */
  double centre[PROFILE_NUMBERS], unit[PROFILE_NUMBERS];
  size_t source[PROFILE_NUMBERS]; /* the z that moves each */
} profile_point;

static void list_profile_numbers(const usp_profile_numbers *p, double *x) {
  for (size_t c = 0; c < 2; c++, x += IN_A_CLASS) {
    const double own[] = {p->means[c],
                          p->means[2 + c],
                          p->covariances[4 * c],
                          p->covariances[4 * c + 1],
                          p->covariances[4 * c + 3],
                          p->means[4 + c],
                          p->probabilities[(8 + c) * 2 + 1]};
    memcpy(x, own, sizeof own);
  }
  x[0] = p->proportions[1], x[1] = p->coefficients[1];
}

static double class_density(const double *x, const int *y) {
  const double a = usp_value_of_code(y[0]) - x[0], count = usp_value_of_code(y[2]);
  double b = usp_value_of_code(y[1]) - x[1], variance = x[4], p = 1;
  if (y[0] != USP_MISSING)
    p *= exp(-a * a / x[2] / 2) / sqrt(8 * atan(1) * x[2]), b -= x[3] / x[2] * a,
        variance -= x[3] * x[3] / x[2];
  if (y[1] != USP_MISSING) p *= exp(-b * b / variance / 2) / sqrt(8 * atan(1) * variance);
  if (y[2] != USP_MISSING) p *= exp(-x[5]) * pow(x[5], count) / tgamma(count + 1);
  return y[4] == USP_MISSING ? p : p * (y[4] ? x[6] : 1 - x[6]);
}

static double profiles_loglik(const double *z, void *context) {
  const profile_point *p = context;
  double x[PROFILE_NUMBERS], sum = 0;
  for (size_t k = 0; k < PROFILE_NUMBERS; k++) x[k] = p->centre[k] + z[p->source[k]] * p->unit[k];
  for (size_t i = 0; i < p->v->n_persons; i++) {
    const double second =
        logistic(log(x[14] / (1 - x[14])) + x[15] * (p->v->responses.covariates[i] - p->origin));
    sum += log((1 - second) * class_density(x, p->v->codes + 6 * i) +
               second * class_density(x + IN_A_CLASS, p->v->codes + 6 * i));
  }
  return sum;
}

static void profiles_of_every_form_match_each_persons_density(void) {
  variables *v = draw_profiles(300, 2.5, 0.2, 1);
  read_variables(v);
  for (int form = 0; form < 6; form++) {
    usp_profiles *fit = fit_profiles(
        v,
        profiles_spec(2, form % 2 ? USP_SHARING_FREE : USP_SHARING_EQUAL, (usp_sharing)(form / 2)),
        NULL);
    profile_point p = {v, *fit->centres, {0}, {0}, {0}};
    double z[PROFILE_NUMBERS] = {0};
    size_t n = 0;
    list_profile_numbers(fit->estimate, p.centre);
    list_profile_numbers(fit->se, p.unit);
    for (size_t k = 0; k < PROFILE_NUMBERS; k++)
      p.source[k] = p.unit[k] == 0 ? 0
                    : k >= IN_A_CLASS && p.centre[k] == p.centre[k - IN_A_CLASS]
                        ? p.source[k - IN_A_CLASS]
                        : n++;
    CHECK(fit->summary->outcome == USP_CONVERGED && fit->summary->n_free == n &&
          fit->summary->n_best > 1);
    NEAR(fit->summary->loglik, profiles_loglik(z, &p), 1e-3);
    const double *errors = numeric_errors(profiles_loglik, z, n, 0.01, &p);
    for (size_t k = 0; k < n; z[k++] = 0) {
      NEAR(errors[k], 1, 0.005);
      z[k] = 0.05;
      CHECK(profiles_loglik(z, &p) < fit->summary->loglik);
    }
    usp_profiles_destroy(fit);
  }
  usp_data_destroy(v->data);
}

/* Five persons who all but agree would be the highest maximum. */
static void a_spike_is_set_aside_in_any_units(void) {
  double logliks[2];
  for (size_t round = 0; round < 2; round++) {
    variables *v = new_variables(100, 1, 0);
    usp_profiles_spec spec = profiles_spec(2, USP_SHARING_FREE, USP_SHARING_ABSENT);
    usp_rng rng = usp_seed(2);
    for (size_t i = 0; i < 100; i++)
      v->codes[i] =
          usp_code_for_value((round ? 1e6 : 1) * (i < 5 ? 3.4 + 0.001 * (double)i
                                                        : usp_normal(&rng) - 2.5 * (i % 3 == 0)));
    read_variables(v);
    spec.indicators = NULL, spec.n_starts = 100;
    usp_profiles *fit = fit_profiles(v, spec, NULL);
    CHECK(fit->n_spikes > 0 && fit->shares[1] > 0.1);
    logliks[round] = fit->summary->loglik;
    usp_profiles_destroy(fit);
    usp_data_destroy(v->data);
  }
  NEAR(*logliks - logliks[1], 100 * log(1e6), 0.01);
}

static void outcomes_intervals_cover(void) {
  double n_covered = 0, squares = 0;
  for (uint64_t seed = 0; seed < PROFILE_SAMPLES; seed++) {
    variables *v = draw_profiles(500, 2, 0.1, 100 + seed);
    usp_profiles_spec spec = profiles_spec(2, USP_SHARING_FREE, USP_SHARING_FREE);
    read_variables(v);
    spec.n_starts = 3;
    usp_profiles *fit = fit_profiles(v, spec, NULL);
    for (size_t c = 0; c < 2; c++) {
      const double z[] = {(fit->estimate->means[6 + c] - 1 - 2 * (double)c) / fit->se->means[6 + c],
                          (fit->estimate->probabilities[(10 + c) * 2 + 1] - 0.2 - 0.4 * (double)c) /
                              fit->se->probabilities[(10 + c) * 2 + 1]};
      n_covered += (fabs(z[0]) < 1.96) + (fabs(z[1]) < 1.96);
      squares += usp_dot(z, z, 2);
    }
    CHECK(fit->tests[3].df == 1 && fit->tests[3].p < 1e-3 && fit->tests[5].df == 1);
    usp_profiles_destroy(fit);
    usp_data_destroy(v->data);
  }
  if (PROFILE_SAMPLES > 40)
    printf("  outcomes' intervals cover %.1f%%\n", 25 * n_covered / PROFILE_SAMPLES);
  NEAR(n_covered / (4 * PROFILE_SAMPLES), 0.95, 3 * sqrt(0.0475 / (4 * PROFILE_SAMPLES)));
  NEAR(sqrt(squares / (4 * PROFILE_SAMPLES)), 1, 0.2);
}

static double bootstrap_profiles(variables *v, size_t n_replicates, uint64_t seed) {
  usp_profiles_spec spec = profiles_spec(1, USP_SHARING_EQUAL, USP_SHARING_ABSENT);
  usp_options options = usp_defaults();
  double p;
  options.seed = seed; /* or every sample would meet the same replicates */
  spec.indicators = NULL;
  read_variables(v);
  usp_profiles *one = fit_profiles(v, spec, &options);
  spec.n_classes = 2;
  usp_profiles *two = fit_profiles(v, spec, &options);
  MUST(usp_profiles_bootstrap(one, two, n_replicates, &p, &test_error));
  usp_profiles_destroy(one);
  usp_profiles_destroy(two);
  usp_data_destroy(v->data);
  return p;
}

static void the_bootstraps_p_values_are_uniform(void) {
  double sum = 0, n_low = 0;
  variables *v = new_variables(80, 2, 0);
  usp_rng rng = usp_seed(3);
  for (int round = 0; round < PROFILE_SAMPLES; round++) {
    for (size_t i = 0; i < 160; i++) v->codes[i] = usp_code_for_value(usp_normal(&rng));
    const double p = bootstrap_profiles(v, 19, 1 + (uint64_t)round);
    sum += p, n_low += p <= 0.05;
  }
  if (PROFILE_SAMPLES > 40)
    printf("  the bootstrap of profiles rejects %.1f%%\n", 100 * n_low / PROFILE_SAMPLES);
  NEAR(sum / PROFILE_SAMPLES, 0.525, 3 * sqrt(1.0 / 12 / PROFILE_SAMPLES));
  CHECK(n_low / PROFILE_SAMPLES < 0.05 + 3 * sqrt(0.0475 / PROFILE_SAMPLES));
  for (size_t i = 0; i < 160; i++)
    v->codes[i] = usp_code_for_value(usp_normal(&rng) + (i < 60 ? 3 : 0));
  NEAR(bootstrap_profiles(v, 19, 1), 0.05, 1e-9);
}

/* Also in a sample so large that the starts take only a part of it. */
static void profiles_show_dependence_and_ignore_threads(void) {
  variables *v = draw_profiles(4500, 3, 0, 4);
  usp_profiles_spec spec = profiles_spec(2, USP_SHARING_FREE, USP_SHARING_ABSENT);
  usp_options options = usp_defaults();
  options.n_threads = 3, options.run_tasks = run_backwards;
  spec.n_starts = 4;
  read_variables(v);
  usp_profiles *fit = fit_profiles(v, spec, NULL), *threaded = fit_profiles(v, spec, &options);
  CHECK(same_bits(fit->numbers, threaded->numbers, fit->n_numbers) &&
        same_bits(fit->se->means, threaded->se->means, 8));
  CHECK(fit->residuals[1] > 0.1 && fabs(fit->residuals[2]) < 0.04 &&
        fit->residuals[1] == fit->residuals[6]);
  usp_profiles_destroy(fit);
  usp_profiles_destroy(threaded);
  usp_data_destroy(v->data);
}

/* Classes of 3 to 1 about 0 and 2, with unit variances, make even odds at 1 + log(3) / 2. */
static void profiles_in_format_3_score(void) {
  pantry p = {.n = 0};
  if (!stock_file(&p, "model", "src/profiles/format3.txt")) return;
  stock(&p, "data", "id,y\na,1.549306\n");
  NEAR(json_at(ask(&p, "score model data --id id --json"), "posterior"), 0.5, 1e-6);
}

static const test profile_tests[] = {TEST(profiles_of_every_form_match_each_persons_density),
                                     TEST(a_spike_is_set_aside_in_any_units),
                                     TEST(outcomes_intervals_cover),
                                     TEST(the_bootstraps_p_values_are_uniform),
                                     TEST(profiles_show_dependence_and_ignore_threads),
                                     TEST(profiles_in_format_3_score),
                                     {NULL, NULL}};
