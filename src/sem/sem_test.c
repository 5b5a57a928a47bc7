/* Structural models, against closed forms, brute force and simulation. */
#include "../../examples/lsat.h"
#include "../testing/paths.h"
#include "../testing/requests.h"

/* y0 predicts a factor, which y1 to y4 measure in units far apart. y3 and y4 share more. */
static const char mimic[] = "f =~ y1 + y2 + y3 + y4\nf ~ y0\ny3 ~~ y4";

static variables *draw_mimic(size_t n_persons, double gaps, uint64_t seed) {
  variables *v = new_variables(n_persons, 5, 0);
  usp_rng rng = usp_seed(seed);
  for (size_t i = 0; i < n_persons; i++) {
    const double x = usp_normal(&rng), f = 0.5 * x + usp_normal(&rng), both = usp_normal(&rng);
    const double y[] = {x, f + usp_normal(&rng), 5000 + 300 * (f + usp_normal(&rng)),
                        0.01 * (f + both + usp_normal(&rng)), 2 - f + both + usp_normal(&rng)};
    for (size_t j = 0; j < 5; j++)
      v->codes[5 * i + j] = j && usp_uniform(&rng) < gaps ? USP_MISSING : usp_code_for_value(y[j]);
  }
  return v;
}

static const char *const mimic_rows[] = {"f=~y2",  "f=~y3",  "f=~y4",  "f~y0",   "f~~f",
                                         "y3~~y4", "y1~~y1", "y2~~y2", "y3~~y3", "y4~~y4",
                                         "y1~1",   "y2~1",   "y3~1",   "y4~1"};

typedef struct mimic_point {
  variables *v;
  double centre[14], unit[14];
} mimic_point;

/* Each person's normal density, one answer at a time given those before. */
static double mimic_loglik(const double *z, void *context) {
  const mimic_point *p = context;
  double x[14], sum = 0;
  for (size_t k = 0; k < 14; k++) x[k] = p->centre[k] + z[k] * p->unit[k];
  const double a[] = {1, x[0], x[1], x[2]};
  for (const int *y = p->v->codes; y < p->v->codes + 5 * p->v->n_persons; y += 5) {
    double c[4][4], left[4];
    for (size_t j = 0; j < 4; j++) {
      left[j] = usp_value_of_code(y[j + 1]) - x[10 + j] - a[j] * x[3] * usp_value_of_code(y[0]);
      for (size_t k = 0; k < 4; k++)
        c[j][k] = a[j] * a[k] * x[4] + (j == k ? x[6 + j] : j + k == 5 ? x[5] : 0);
    }
    for (size_t j = 0; j < 4; j++) {
      if (y[j + 1] == USP_MISSING) continue;
      sum -= (log(8 * atan(1) * c[j][j]) + left[j] * left[j] / c[j][j]) / 2;
      for (size_t k = j + 1; k < 4; k++) {
        left[k] -= c[k][j] / c[j][j] * left[j];
        for (size_t l = j + 1; l < 4; l++) c[k][l] -= c[k][j] / c[j][j] * c[j][l];
      }
    }
  }
  return sum;
}

static void paths_with_missing_answers_match_each_persons_density(void) {
  mimic_point p = {draw_mimic(300, 0.3, 1), {0}, {0}};
  usp_sem *fit = fit_paths(p.v, paths_spec(mimic), NULL);
  double z[14] = {0};
  for (size_t k = 0; k < 14; k++) {
    p.centre[k] = row_named(fit, mimic_rows[k], 0)->estimate;
    p.unit[k] = row_named(fit, mimic_rows[k], 0)->se;
  }
  NEAR(usp_sem_result_of(fit)->summary->loglik, mimic_loglik(z, &p), 1e-4);
  const double *errors = numeric_errors(mimic_loglik, z, 14, 0.01, &p);
  for (size_t k = 0; k < 14; k++) {
    NEAR(errors[k], 1, 2e-3);
    z[k] = 0.01;
    const double above = mimic_loglik(z, &p);
    z[k] = -0.01;
    NEAR((above - mimic_loglik(z, &p)) / 0.02, 0, 0.02);
    z[k] = 0;
  }
  CHECK(usp_sem_result_of(fit)->overall->df == 4);
  end_paths(fit, p.v);
}

/* A chain of regressions is least squares, and its product has Sobel's error. */
static void an_indirect_effect_is_least_squares_and_sobel(void) {
  variables *v = draw_mimic(200, 0, 2);
  usp_sem *fit = fit_paths(v, paths_spec("y1 ~ a*y0; y2 ~ b*y1\nab := a*b"), NULL);
  double slope[2], error[2], explained = 0;
  for (size_t j = 0; j < 2; j++) {
    double x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    for (size_t i = 0; i < 200; i++) {
      const double s = usp_value_of_code(v->codes[5 * i + j]),
                   t = usp_value_of_code(v->codes[5 * i + j + 1]);
      x += s / 200, y += t / 200, xx += s * s / 200, xy += s * t / 200, yy += t * t / 200;
    }
    slope[j] = (xy - x * y) / (xx - x * x);
    explained = slope[j] * (xy - x * y) / (yy - y * y);
    error[j] = sqrt((yy - y * y) * (1 - explained) / (xx - x * x) / 200);
  }
  const usp_sem_row *ab = row_named(fit, "ab:=", USP_ALL);
  NEAR(ab->estimate, slope[0] * slope[1], 1e-3 * ab->se);
  NEAR(ab->se / hypot(slope[0] * error[1], slope[1] * error[0]), 1, 1e-3);
  NEAR(row_named(fit, "y2~~y2", 0)->r_squared, explained, 1e-4);
  end_paths(fit, v);
}

static double loglik_of_paths(variables *v, const char *syntax) {
  usp_sem *fit = fit_paths(v, paths_spec(syntax), NULL);
  const double loglik = usp_sem_result_of(fit)->summary->loglik;
  end_paths(fit, v);
  return loglik;
}

static void constraints_and_modifications_agree_with_refits(void) {
  variables *v = draw_mimic(2000, 0.1, 3);
  const double free = loglik_of_paths(v, "f =~ y1 + y2 + y3 + y4");
  NEAR(loglik_of_paths(v, "f =~ y1 + a*y2 + y3 + b*y4\na + 100*b == 200\nb > -0.5"),
       loglik_of_paths(v, "f =~ y1 + 250*y2 + y3 + -0.5*y4"), 1e-3);
  NEAR(loglik_of_paths(v, "f =~ NA*y1 + y2 + y3 + y4\nf ~~ 1*f"), free, 1e-3);
  usp_sem_spec spec = paths_spec(mimic);
  spec.modifications = true;
  usp_sem *fit = fit_paths(v, spec, NULL);
  const usp_sem_row best = *usp_sem_modification(fit, 0);
  const double before = usp_sem_result_of(fit)->summary->loglik;
  char more[200];
  snprintf(more, sizeof more, "%s\n%s %s %s", mimic, best.lhs, best.op, best.rhs);
  end_paths(fit, v);
  NEAR(2 * (loglik_of_paths(v, more) - before) / best.index, 1, 0.1);
}

/* y0 is continuous and predicts the factor; y1 is continuous, and the rest have three categories.
 */
static double mixed_paths_loglik(const usp_sem *fit, const variables *v) {
  double sum = 0, a[3], t[3][2];
  char name[20];
  for (size_t j = 0; j < 3; j++) {
    snprintf(name, sizeof name, "f=~y%d", (int)j + 2);
    a[j] = row_named(fit, name, 0)->estimate;
    for (int c = 0; c < 2; c++) {
      snprintf(name, sizeof name, "y%d|t%d", (int)j + 2, c + 1);
      t[j][c] = row_named(fit, name, 0)->estimate;
    }
  }
  const double slope = row_named(fit, "f~y0", 0)->estimate,
               sd = sqrt(row_named(fit, "f~~f", 0)->estimate),
               mean = row_named(fit, "y1~1", 0)->estimate,
               noise = row_named(fit, "y1~~y1", 0)->estimate;
  for (const int *y = v->codes; y < v->codes + 5 * v->n_persons; y += 5) {
    double total = 0;
    for (int q = -60; q <= 60; q++) {
      const double f = slope * usp_value_of_code(y[0]) + sd * q / 10;
      double p = exp(-q * q / 200.0 - usp_square(usp_value_of_code(y[1]) - mean - f) / noise / 2);
      for (size_t j = 0; j < 3; j++)
        if (y[j + 2] != USP_MISSING)
          p *= (y[j + 2] > 0 ? logistic(a[j] * f - t[j][y[j + 2] - 1]) : 1) -
               (y[j + 2] < 2 ? logistic(a[j] * f - t[j][y[j + 2]]) : 0);
      total += p / 10 / (8 * atan(1) * sqrt(noise));
    }
    sum += log(total);
  }
  return sum;
}

static variables *draw_mixed_paths(size_t n_persons) {
  variables *v = new_variables(n_persons, 5, 3);
  usp_rng rng = usp_seed(4);
  for (int *y = v->codes; y < v->codes + 5 * n_persons; y += 5) {
    const double x = usp_normal(&rng), f = 0.6 * x + usp_normal(&rng);
    y[0] = usp_code_for_value(x);
    y[1] = usp_code_for_value(10 + f + usp_normal(&rng));
    for (size_t j = 2; j < 5; j++) {
      const double u = usp_uniform(&rng);
      y[j] = (u < logistic(1.5 * f + 1)) + (u < logistic(1.5 * f - 1));
      if (usp_uniform(&rng) < 0.2) y[j] = USP_MISSING;
    }
  }
  return v;
}

static void mixed_items_match_quadrature_in_slices_and_on_threads(void) {
  const usp_sem_spec spec = paths_spec("f =~ y1 + y2 + y3 + y4; f ~ y0");
  variables *v = draw_mixed_paths(400);
  usp_sem *fit = fit_paths(v, spec, NULL), *sliced;
  usp_options options = usp_defaults();
  size_t n_slices = 1;
  NEAR(usp_sem_result_of(fit)->summary->loglik, mixed_paths_loglik(fit, v), 0.02);
  options.n_threads = 3, options.run_tasks = run_backwards;
  MUST(usp_sem_create(v->data, &spec, &options, &sliced, &test_error));
  while (usp_sem_step(sliced, 100000) == USP_RUNNING) n_slices++;
  CHECK(n_slices > 20);
  for (size_t i = 0; usp_sem_parameter(fit, i); i++)
    CHECK(same_bits(&usp_sem_parameter(fit, i)->estimate, &usp_sem_parameter(sliced, i)->estimate,
                    2));
  usp_sem_destroy(sliced);
  end_paths(fit, v);
}

static void lsat_as_paths_has_the_factor_models_estimates(void) {
  variables *v = new_variables(32, 5, 5);
  double counts[32];
  for (size_t i = 0; i < 32; i++) counts[i] = lsat_counts[i];
  for (size_t i = 0; i < 160; i++) v->codes[i] = (int)(i / 5 >> (4 - i % 5) & 1);
  v->responses.weights = counts;
  usp_sem *fit = fit_paths(v, paths_spec("f =~ NA*y0 + y1 + y2 + y3 + y4; f ~~ 1*f"), NULL);
  usp_fit *factors;
  MUST(usp_ifa_fit(&v->responses, NULL, NULL, &factors, &test_error));
  const usp_ifa_result *r = usp_ifa_result_of(factors);
  NEAR(usp_sem_result_of(fit)->summary->loglik, -2658.805, 0.02);
  for (size_t j = 0; j < 5; j++) {
    NEAR(usp_sem_parameter(fit, j)->estimate, r->estimate->loadings[j], 0.01);
    NEAR(usp_sem_parameter(fit, j)->se / r->se->loadings[j], 1, 0.02);
  }
  usp_fit_destroy(factors);
  end_paths(fit, v);
}

/* At 0.97 the maximum is on the edge, or beside it. */
static void ordered_paths_reach_the_factor_models_maximum(void) {
  for (uint64_t seed = 1; seed <= 4; seed++) {
    plain_model *m = simple_structure(9, 3, USP_GRADED, 3, seed);
    variables *v = new_variables(300, 9, 9);
    m->correlation = seed % 2 ? 0.97 : 0.7;
    memcpy(v->codes, simulate_survey(m, 300, 0.1, seed), 2700 * sizeof *v->codes);
    usp_sem *fit =
        fit_paths(v, paths_spec("f =~ y0 + y3 + y6; g =~ y1 + y4 + y7; h =~ y2 + y5 + y8"), NULL);
    usp_fit *factors = fit_plain(m, v->codes, 300, USP_ESTEP_AUTO, NULL);
    const usp_summary *own = usp_sem_result_of(fit)->summary, *other = usp_fit_summary(factors);
    NEAR(own->loglik, other->loglik, 0.2 + 3 * hypot(own->loglik_error, other->loglik_error));
    if (seed % 2) CHECK(own->se_status == USP_SE_NOISY);
    if (own->se_status == USP_SE_OK)
      NEAR(row_named(fit, "y0|t1", 0)->se / usp_ifa_result_of(factors)->se->intercepts[0], 1, 0.1);
    usp_fit_destroy(factors);
    end_paths(fit, v);
  }
}

/* Two groups and two factors. y2 has a cross-loading, y5 another intercept in the second group,
   and only y8 of three predictors matters. */
static variables *draw_sparse_truth(uint64_t seed) {
  variables *v = new_variables(1000, 11, 0);
  usp_rng rng = usp_seed(seed);
  split_in_two(v);
  for (size_t i = 0; i < 1000; i++) {
    double y[11];
    for (size_t j = 0; j < 11; j++)
      y[j] = usp_normal(&rng) * (j < 8 ? 0.7 + 0.3 * v->groups[i] : 1);
    const double f = 0.5 * y[8] + usp_normal(&rng), g = 0.3 * v->groups[i] + usp_normal(&rng);
    y[2] += 0.5 * g, y[5] += 0.6 * v->groups[i];
    for (size_t j = 0; j < 11; j++)
      v->codes[11 * i + j] = usp_code_for_value(y[j] + (j < 4 ? f : j < 8 ? g : 0));
  }
  return v;
}

static void the_lasso_finds_a_sparse_truth(void) {
  static const char *const optional[] = {"g=~y2", "f~y8",  "g=~y1", "g=~y3",
                                         "f~y9",  "f~y10", "g~y8",  "g~y9"};
  usp_sem_spec paths = paths_spec(
                   "f =~ y0+y1+y2+y3; g =~ y4+y5+y6+y7 + y1+y2+y3\nf ~ y8+y9+y10; g ~ y8+y9"),
               shifts = paths_spec("g =~ y4+y5+y6+y7");
  int n_right[2] = {0, 0};
  paths.choose_l1 = shifts.choose_l1 = shifts.equal_loadings = shifts.equal_intercepts = true;
  for (uint64_t seed = 0; seed < 10; seed++) {
    variables *v = draw_sparse_truth(seed);
    usp_sem *fit = fit_paths(v, shifts, NULL);
    bool right = true;
    for (size_t i = 0; i < 4; i++) {
      char name[] = "y4~1";
      name[1] = (char)('4' + i);
      right = right &&
              (row_named(fit, name, 0)->estimate != row_named(fit, name, 1)->estimate) == (i == 1);
    }
    n_right[0] += right;
    end_paths(fit, v);
    v->responses.background = NULL, v->responses.groups = NULL;
    fit = fit_paths(v, paths, NULL);
    right = true;
    for (size_t i = 0; i < COUNT(optional); i++)
      right = right && (row_named(fit, optional[i], 0)->estimate != 0) == (i < 2);
    n_right[1] += right;
    end_paths(fit, v);
  }
  if (!CHECK(n_right[0] >= 8 && n_right[1] >= 8))
    printf("  %d and %d of 10\n", n_right[0], n_right[1]);
}

static void occasions_and_groups_are_the_labelled_model(void) {
  variables *v = draw_sparse_truth(1);
  usp_sem_spec spec = paths_spec("g =~ y4 + y5 + y6 + y7");
  spec.equal_loadings = spec.equal_intercepts = true;
  spec.partial = "y5 ~ 1";
  usp_sem *fit = fit_paths(v, spec, NULL);
  double loglik = usp_sem_result_of(fit)->summary->loglik;
  NEAR(row_named(fit, "y4~~y4", 1)->estimate - row_named(fit, "y4~~y4", 0)->estimate, 0.51, 0.25);
  end_paths(fit, v);
  NEAR(loglik,
       loglik_of_paths(v, "g =~ y4 + c(a,a)*y5 + c(b,b)*y6 + c(d,d)*y7; g ~ c(0,NA)*1\n"
                          "y4 ~ c(i,i)*1; y6 ~ c(j,j)*1; y7 ~ c(k,k)*1"),
       1e-3);
  v->responses.background = NULL, v->responses.groups = NULL;
  spec.syntax = "f =~ y0 + y1 + y3; g =~ y4 + y6 + y7";
  spec.partial = NULL, spec.occasions = "f, g";
  fit = fit_paths(v, spec, NULL);
  loglik = usp_sem_result_of(fit)->summary->loglik;
  end_paths(fit, v);
  NEAR(loglik,
       loglik_of_paths(v, "f =~ y0 + a*y1 + b*y3; g =~ y4 + a*y6 + b*y7; g ~ 1\n"
                          "y0 + y4 ~ i*1; y1 + y6 ~ j*1; y3 + y7 ~ k*1"),
       1e-3);
}

static void mistakes_in_a_syntax_are_named(void) {
  static const char *const mistakes[][2] = {
      {"f =~ y1 + y2\n\nf ~ + y0", "line 3, column 5"},
      {"f =~ y1 + y2", "move together: f =~ y2, y1 ~~ y1, y2 ~~ y2, f ~~ f"},
      {"y1 ~ y2; y2 ~ y1", "not identified"},
      {"f <~ y1 + y2", "a composite (<~) is not supported"},
      {"f =~ y1 + a*y2 + b*y3; a == b^2", "not linear"},
      {"f =~ y1 + y2 + y3; c := 2*d", "column 27"},
      {"f =~ y1 + y2 + nothing", "nothing"},
      {"f =~ y1 + c(1,2)*y2 + y3", "group"}};
  variables *v = draw_mimic(50, 0, 5);
  usp_sem *fit;
  read_variables(v);
  for (size_t i = 0; i < COUNT(mistakes); i++) {
    const usp_sem_spec spec = paths_spec(mistakes[i][0]);
    REFUSED(usp_sem_create(v->data, &spec, NULL, &fit, &test_error), USP_ERROR_MODEL,
            mistakes[i][1]);
  }
  usp_data_destroy(v->data);
}

/* For y = 3 + 2 f + e with unit variances and f = x / 2 + u, f given y has the mean
   x / 2 + 2 (y - 3 - x) / 5 and the variance 1 / 5. */
static void a_structure_in_format_3_scores(void) {
  pantry p = {.n = 0};
  if (!stock_file(&p, "model", "src/sem/format3.lav")) return;
  stock(&p, "data", "x,y\n2,10.5\n1.5,4\n0.1,3\n");
  const char *scores = strstr(ask(&p, "score model data"), "\n1,");
  char *end;
  if (!CHECK(scores)) return;
  NEAR(strtod(scores + 3, &end), 3.2, 1e-6);
  NEAR(strtod(end + 1, NULL), sqrt(0.2), 1e-6);
}

static const test sem_tests[] = {TEST(paths_with_missing_answers_match_each_persons_density),
                                 TEST(an_indirect_effect_is_least_squares_and_sobel),
                                 TEST(constraints_and_modifications_agree_with_refits),
                                 TEST(mixed_items_match_quadrature_in_slices_and_on_threads),
                                 TEST(lsat_as_paths_has_the_factor_models_estimates),
                                 TEST(ordered_paths_reach_the_factor_models_maximum),
                                 TEST(the_lasso_finds_a_sparse_truth),
                                 TEST(occasions_and_groups_are_the_labelled_model),
                                 TEST(mistakes_in_a_syntax_are_named),
                                 TEST(a_structure_in_format_3_scores),
                                 {NULL, NULL}};
