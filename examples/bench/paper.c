/* The paper's simulation studies, with its figures beside ours: paper [1|2|3|errors [DATA_SETS]] */
#include "common.h"

#define MAX_SETS 100
static const size_t sample_sizes[] = {1000, 2000, 4000};

/* A study's design, and its current data set. */
typedef struct study {
  size_t n_items;
  size_t n_dimensions;
  unsigned char *q;
  usp_model *truth;
  usp_rng rng;
  int *codes;
  usp_responses responses;
} study;

static study begin_study(const char *design, size_t n_dimensions, bool skills) {
  study s = {.n_items = strlen(design),
             .n_dimensions = n_dimensions,
             .q = q_from(design, n_dimensions),
             .rng = usp_seed(1)};
  s.truth = skills ? made_up_skills(s.q, s.n_items, n_dimensions, &s.rng)
                   : made_up_factors(s.q, s.n_items, n_dimensions, 2, &s.rng);
  return s;
}

static void next_data_set(study *s, size_t n_persons) {
  free(s->codes);
  s->codes = simulate_persons(s->truth, n_persons, &s->rng);
  s->responses = usp_dense(s->codes, n_persons, s->n_items);
}

static void end_study(study *s) {
  usp_model_destroy(s->truth);
  free(s->codes);
  free(s->q);
  fflush(stdout);
}

static usp_fit *fit_factors(const study *s, const usp_ifa_spec *spec, const usp_options *options) {
  usp_fit *fit;
  must(usp_ifa_fit(&s->responses, spec, options, &fit, &last_error));
  return fit;
}

static double squared_distance(const double *a, const double *b, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; i++) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sum;
}

/* Each method starts at the truth and takes 1000 iterations of the Gibbs sampler. */
static void study_1(size_t n_sets) {
  static const char *const names[] = {"our default", "USP",     "USP-PPG",
                                      "USP-RM1",     "USP-RM2", "StEM"};
  static const char *const published[] = {"",
                                          "best, 12.3 s",
                                          "far worse, 12.3 s",
                                          "close behind, 12.3 s",
                                          "far worse, 12.2 s",
                                          "close behind, 20.4 s"};
  static double found[6][4][MAX_SETS];
  study s = begin_study(STUDY_1, 2, false);
  usp_ifa_spec spec = confirmatory(s.q, s.n_items, 2);
  spec.standard_errors = false;
  spec.start = s.truth;
  for (size_t set = 0; set < n_sets; set++) {
    next_data_set(&s, 1000);
    spec.estep = USP_ESTEP_EXACT;
    usp_fit *exact = fit_factors(&s, &spec, NULL);
    for (int method = USP_METHOD_DEFAULT; method <= USP_METHOD_STEM; method++) {
      usp_options options = usp_preset((usp_method)method);
      options.seed = set;
      if (method != USP_METHOD_DEFAULT) options.stop = USP_STOP_NEVER;
      spec.estep = method == USP_METHOD_DEFAULT ? USP_ESTEP_SAMPLE : USP_ESTEP_GIBBS;
      const double began = seconds();
      usp_fit *fit = fit_factors(&s, &spec, &options);
      const usp_ifa_parameters *a = usp_ifa_result_of(fit)->estimate,
                               *b = usp_ifa_result_of(exact)->estimate;
      found[method][0][set] = squared_distance(a->loadings, b->loadings, 40) / 30;
      found[method][1][set] = squared_distance(a->intercepts, b->intercepts, 20) / 20;
      found[method][2][set] = squared_distance(a->correlation + 1, b->correlation + 1, 1);
      found[method][3][set] = seconds() - began;
      usp_fit_destroy(fit);
    }
    usp_fit_destroy(exact);
  }
  printf("Study I, %zu data sets: median squared distance from the exact maximum\n", n_sets);
  puts("  method       loadings  intercepts  correlation  seconds  the paper");
  for (size_t m = 0; m < 6; m++)
    printf("  %-11s %9.1e %11.1e %12.1e %8.3f  %s\n", names[m], median(found[m][0], n_sets),
           median(found[m][1], n_sets), median(found[m][2], n_sets), median(found[m][3], n_sets),
           published[m]);
  end_study(&s);
}

/* The least squared distance from the truth's five columns, over the orders of those not used. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static double best_order(const double *got, const double *want, size_t n_items, size_t column,
                         unsigned used) {
  double least = column == 5 ? 0 : HUGE_VAL;
  for (size_t k = 0; k < 5 && column < 5; k++) {
    if (used >> k & 1) continue;
    double distance = best_order(got, want, n_items, column + 1, used | 1U << k);
    for (size_t j = 0; j < n_items; j++) distance += pow(got[5 * j + k] - want[5 * j + column], 2);
    least = fmin(least, distance);
  }
  return least;
}

/* At the stated lambda the correlations run towards 1, so those fits have a limit of their own. */
static void study_2(size_t n_sets) {
  static const double published[][2] = {{0.034, 9.7}, {0.027, 15.1}, {0.018, 26.6}};
  study s = begin_study(STUDY_2, 5, false);
  printf("Study II, %zu data sets: median MSE of the loadings, seconds, and fits not converged\n",
         n_sets);
  puts("     N        the paper      sqrt(log J / N)                 auto");
  for (size_t size = 0; size < 3; size++) {
    double mse[2][MAX_SETS], time[2][MAX_SETS];
    int unsettled[2] = {0, 0};
    for (size_t set = 0; set < n_sets; set++) {
      next_data_set(&s, sample_sizes[size]);
      for (size_t automatic = 0; automatic < 2; automatic++) {
        usp_ifa_spec spec = usp_ifa_defaults();
        spec.n_factors = 5;
        spec.standard_errors = false;
        spec.choose_l1 = automatic;
        spec.l1 = automatic ? 0 : sqrt(log(80) / (double)sample_sizes[size]);
        usp_options options = usp_defaults();
        if (!automatic) options.max_iterations = 300;
        const double began = seconds();
        usp_fit *fit = fit_factors(&s, &spec, &options);
        unsettled[automatic] += usp_fit_summary(fit)->outcome != USP_CONVERGED;
        time[automatic][set] = seconds() - began;
        mse[automatic][set] = best_order(usp_ifa_result_of(fit)->estimate->loadings,
                                         usp_ifa_parameters_of(s.truth)->loadings, 80, 0, 0) /
                              400;
        usp_fit_destroy(fit);
      }
    }
    printf("  %4zu  %6.3f %6.1f s  %7.4f %5.2f s %3d  %7.4f %5.2f s %3d\n", sample_sizes[size],
           published[size][0], published[size][1], median(mse[0], n_sets), median(time[0], n_sets),
           unsettled[0], median(mse[1], n_sets), median(time[1], n_sets), unsettled[1]);
  }
  end_study(&s);
}

/* The mean squared errors of the logits theta, and of the log ratios nu of the proportions. */
static void class_errors(const usp_lca_parameters *got, const usp_lca_parameters *want,
                         double *theta, double *nu) {
  *theta = *nu = 0;
  for (size_t i = 0; i < 640; i += 2)
    *theta += pow(log(got->probabilities[i + 1] / got->probabilities[i] * want->probabilities[i] /
                      want->probabilities[i + 1]),
                  2) /
              320;
  for (size_t c = 1; c < 16; c++)
    *nu += pow(log(got->proportions[c] / got->proportions[0]), 2) / 15;
}

#define LIMIT_PERSONS 400000

/* N times the mean variance of nu in the limit, from the information of DINA, the true model. The
   restricted model contains it, so its own can be no smaller. */
static double least_nu_variance(study *s) {
  const usp_lca_spec spec = diagnostic(s->q, s->n_items, 4, USP_DINA);
  usp_fit *fit;
  double sum = 0;
  next_data_set(s, LIMIT_PERSONS);
  must(usp_lca_fit(&s->responses, &spec, NULL, &fit, &last_error));
  const size_t n = usp_fit_covariance(fit, NULL);
  double *covariance = zeros(n * n, sizeof *covariance);
  const double *p = usp_lca_result_of(fit)->estimate->proportions,
               *v = covariance + (n - 16) * (n + 1);
  usp_fit_covariance(fit, covariance);
  for (size_t c = 1; c < 16; c++)
    sum += v[c * (n + 1)] / (p[c] * p[c]) + v[0] / (p[0] * p[0]) - 2 * v[c] / (p[0] * p[c]);
  free(covariance);
  usp_fit_destroy(fit);
  return LIMIT_PERSONS * sum / 15;
}

static void study_3(size_t n_sets) {
  static const double published[][2] = {{0.182, 0.045}, {0.070, 0.018}, {0.031, 0.007}},
                      bounds[] = {1e-2, 1e-3, 1e-8, 1e-8};
  study s = begin_study(STUDY_3, 4, true);
  printf("Study III, %zu data sets: median MSE of theta and nu, by the bound on probabilities\n",
         n_sets);
  puts("     N    the paper          0.01         0.001          1e-8          DINA");
  for (size_t size = 0; size < 3; size++) {
    double theta[4][MAX_SETS], nu[4][MAX_SETS];
    for (size_t set = 0; set < n_sets; set++) {
      next_data_set(&s, sample_sizes[size]);
      for (size_t b = 0; b < 4; b++) {
        usp_lca_spec spec = diagnostic(s.q, s.n_items, 4, b < 3 ? USP_RESTRICTED : USP_DINA);
        usp_fit *fit;
        spec.standard_errors = false;
        spec.min_probability = bounds[b];
        must(usp_lca_fit(&s.responses, &spec, NULL, &fit, &last_error));
        class_errors(usp_lca_result_of(fit)->estimate, usp_lca_parameters_of(s.truth),
                     theta[b] + set, nu[b] + set);
        usp_fit_destroy(fit);
      }
    }
    printf("  %4zu  %.3f %.3f", sample_sizes[size], published[size][0], published[size][1]);
    for (size_t b = 0; b < 4; b++)
      printf("  %6.3f %.3f", median(theta[b], n_sets), median(nu[b], n_sets));
    puts("");
  }
  printf("  the mean squared error of nu is at least %.1f / N in the limit\n",
         least_nu_variance(&s));
  end_study(&s);
}

typedef struct tally {
  double worst_ratio;
  double covered;
  double count;
} tally;

static void tally_errors(tally *t, const double *truth, const double *estimate, const double *se,
                         const double *exact_se, size_t n) {
  for (size_t i = 0; i < n; i++) {
    if (exact_se[i] == 0) continue;
    t->worst_ratio = fmax(t->worst_ratio, fabs(se[i] / exact_se[i] - 1));
    t->covered += fabs(estimate[i] - truth[i]) < 1.96 * se[i];
    t->count++;
  }
}

static void study_errors(size_t n_sets) {
  study s = begin_study(STUDY_1, 2, false);
  const usp_ifa_parameters *truth = usp_ifa_parameters_of(s.truth);
  usp_ifa_spec spec = confirmatory(s.q, s.n_items, 2);
  printf("Standard errors, %zu data sets: the sampler's against quadrature's (the paper: \"very "
         "close\")\n",
         n_sets);
  puts("     N  largest gap  95% intervals cover  median squared error of the correlation");
  for (size_t size = 0; size < 3; size++) {
    double squared_errors[MAX_SETS];
    tally t = {0, 0, 0};
    for (size_t set = 0; set < n_sets; set++) {
      next_data_set(&s, sample_sizes[size]);
      spec.estep = USP_ESTEP_EXACT;
      usp_fit *exact = fit_factors(&s, &spec, NULL);
      spec.estep = USP_ESTEP_SAMPLE;
      usp_fit *sampled = fit_factors(&s, &spec, NULL);
      const usp_ifa_result *r = usp_ifa_result_of(sampled);
      const usp_ifa_parameters *exact_se = usp_ifa_result_of(exact)->se;
      tally_errors(&t, truth->loadings, r->estimate->loadings, r->se->loadings, exact_se->loadings,
                   40);
      tally_errors(&t, truth->intercepts, r->estimate->intercepts, r->se->intercepts,
                   exact_se->intercepts, 20);
      tally_errors(&t, truth->correlation, r->estimate->correlation, r->se->correlation,
                   exact_se->correlation, 2);
      squared_errors[set] = pow(r->estimate->correlation[1] - 0.4, 2);
      usp_fit_destroy(sampled);
      usp_fit_destroy(exact);
    }
    printf("  %4zu  %10.1f%%  %18.1f%%  %.5f\n", sample_sizes[size], 100 * t.worst_ratio,
           100 * t.covered / t.count, median(squared_errors, n_sets));
  }
  end_study(&s);
}

int main(int argc, char **argv) {
  static const struct {
    const char *name;
    void (*run)(size_t n_sets);
    size_t n_sets;
  } studies[] = {
      {"1", study_1, 100}, {"2", study_2, 50}, {"3", study_3, 50}, {"errors", study_errors, 100}};
  const size_t n_sets = argc > 2 ? strtoul(argv[2], NULL, 10) : 0;
  if (argc > 2 && (n_sets < 1 || n_sets > MAX_SETS))
    return puts("the number of data sets is from 1 to 100");
  for (size_t i = 0; i < 4; i++)
    if (argc < 2 || strcmp(argv[1], studies[i].name) == 0)
      studies[i].run(n_sets ? n_sets : studies[i].n_sets);
  return 0;
}
