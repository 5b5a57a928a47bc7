/* A fit from a log density: its endings, options and refusals. */
#include "../testing/densities.h"

static usp_joint small_model(bool is_binary, double sd, uint64_t seed) {
  return grouped_model((intercept_data){120, 20, 0, is_binary, false, NULL, NULL}, sd, seed);
}

static void units_and_origins_change_no_density_fit(void) {
  for (int power = -6; power <= 6; power += 4) {
    const usp_joint m = small_model(false, 1, 6);
    const intercept_data *d = m.context;
    const double unit = pow(10, power);
    usp_joint_run *plain = fit_joint(&m, NULL);
    for (size_t i = 0; i < d->n; i++)
      d->y[i] = unit * (d->y[i] + 300), d->x[i] = (d->x[i] + 2000) / unit;
    usp_joint_run *raw = fit_joint(&m, NULL);
    const usp_joint_result *a = usp_joint_result_of(plain), *b = usp_joint_result_of(raw);
    for (size_t i = 1; i < 4; i++) {
      const double scale = i == 1 ? unit * unit : unit;
      NEAR(b->estimate[i] / scale, a->estimate[i], 0.03 * a->se[i]);
      NEAR(b->se[i] / scale / a->se[i], 1, 0.02);
    }
    usp_joint_destroy(plain);
    usp_joint_destroy(raw);
  }
}

static void derive_ratio(void *context, const double *beta, double *derived) {
  (void)context;
  derived[0] = beta[0] / beta[3];
}

/* With the groups' means all alike the model is a regression, whose profiles have closed forms. */
static void a_variance_of_zero_is_an_ordinary_maximum(void) {
  usp_joint m = small_model(false, 0, 7);
  const intercept_data *d = m.context;
  const usp_term no_slope = usp_fixed(1, 1, 0);
  const double n = (double)d->n;
  double squares = 0, interval[2];
  for (size_t i = 0; i < d->n; i++)
    squares += pow((d->y[i] = i < d->n / 2 ? 3 + d->x[i] : 6 - d->y[i - d->n / 2]) - 3, 2);
  m.penalties = &no_slope;
  m.n_penalties = m.n_derived = 1;
  m.derive = derive_ratio;
  usp_joint_run *fit = fit_joint(&m, NULL);
  const usp_joint_result *r = usp_joint_result_of(fit);
  const double sd = sqrt(squares / n);
  CHECK(r->estimate[2] == 0 && r->on_bound[2] && !r->on_bound[1] &&
        r->se_status == USP_SE_BOUNDARY);
  NEAR(r->estimate[3], sd, 1e-3);
  NEAR(r->se[0], sd / sqrt(n), 1e-3);
  NEAR(r->se[4], sqrt((1 + 4.5 / (sd * sd)) / n), 1e-3);
  MUST(usp_joint_profile(fit, 3, 0.95, interval, &test_error));
  for (size_t side = 0; side < 2; side++)
    NEAR(2 * n * log(interval[side] / sd) + squares / pow(interval[side], 2) - n, 3.8415, 0.03);
  CHECK(interval[0] < sd && sd < interval[1]);
  MUST(usp_joint_profile(fit, 2, 0.95, interval, &test_error));
  CHECK(interval[0] == 0 && interval[1] > 0.05 && interval[1] < 0.3);
  usp_joint_destroy(fit);
}

static void an_unidentified_density_names_its_parameters(void) {
  usp_joint m = small_model(true, 1, 8);
  usp_joint_run *fit;
  for (size_t i = 0; i < 120; i++) ((intercept_data *)m.context)->x[i] = 3;
  MUST(usp_joint_fit(&m, NULL, &fit, &test_error));
  CHECK(usp_joint_result_of(fit)->outcome == USP_HIT_LIMIT &&
        strstr(test_error.message, "of intercept, slope:"));
  usp_joint_destroy(fit);
  m = grouped_model((intercept_data){60, 60, 0, false, false, NULL, NULL}, 1,
                    9); /* one answer a group */
  MUST(usp_joint_fit(&m, NULL, &fit, &test_error));
  CHECK(usp_joint_result_of(fit)->diagnosis->cause == USP_CAUSE_FLAT &&
        strstr(test_error.message, "of sd[0], sd[1]:"));
  usp_joint_destroy(fit);
}

static double slope_under(usp_joint m, usp_term term, double *loglik) {
  m.penalties = &term;
  m.n_penalties = 1;
  m.n_observations = 120;
  usp_joint_run *fit = fit_joint(&m, NULL);
  const double slope = usp_joint_result_of(fit)->estimate[1];
  *loglik = usp_joint_result_of(fit)->loglik;
  usp_joint_destroy(fit);
  return slope;
}

/* At a penalised maximum the log-likelihood's slope is the penalty's. */
static void a_density_takes_bounds_and_penalties(void) {
  const usp_joint m = small_model(true, 1, 10);
  double at, above, below;
  CHECK(slope_under(m, usp_box(1, 1, -1, 0.1), &at) == 0.1);
  slope_under(m, usp_fixed(1, 1, 0.1), &above);
  NEAR(at, above, 1e-3);
  CHECK(slope_under(m, usp_lasso(1, 1, 0.5), &at) == 0);
  const double slope = slope_under(m, usp_elastic_net(1, 1, 0.01, 0.05), &at);
  slope_under(m, usp_fixed(1, 1, slope + 0.1), &above);
  slope_under(m, usp_fixed(1, 1, slope - 0.1), &below);
  NEAR((above - below) / 0.2, 120 * (0.01 + 0.1 * slope), 0.1);
  CHECK(slope > 0 && at > below && at < above);
}

static double grouped_gradient(const usp_point *at, double *slopes) {
  const intercept_data *d = at->context;
  const double *b = at->beta, u = at->latent[0];
  slopes[0] = at->term >= d->n ? -u / (b[2] * b[2])
                               : d->y[at->term] - logistic(b[0] + b[1] * d->x[at->term] + u);
  return grouped_density(at);
}

static double negated_gradient(const usp_point *at, double *slopes) {
  const double value = grouped_gradient(at, slopes);
  slopes[0] = -slopes[0];
  return value;
}

static void a_given_gradient_is_checked_and_used(void) {
  usp_joint m = small_model(true, 1, 11);
  usp_joint_run *without = fit_joint(&m, NULL), *with;
  m.gradient = negated_gradient;
  REFUSED(usp_joint_fit(&m, NULL, &with, &test_error), USP_ERROR_MODEL, "has the wrong sign");
  m.gradient = grouped_gradient;
  with = fit_joint(&m, NULL);
  for (size_t i = 0; i < 3; i++)
    NEAR(usp_joint_result_of(with)->estimate[i], usp_joint_result_of(without)->estimate[i], 1e-3);
  usp_joint_destroy(with);
  usp_joint_destroy(without);
}

static bool stop_at_once(void *context, const usp_result *result) {
  *(double *)context = result->current[2];
  return false;
}

static void slices_threads_and_memory_change_no_bit_of_a_density_fit(void) {
  const usp_joint m = grouped_model((intercept_data){600, 120, 6, true, false, NULL, NULL}, 1, 12);
  usp_joint_run *whole = fit_joint(&m, NULL), *fit;
  ledger l = {0, -1};
  usp_memory memory = ledger_memory(&l);
  usp_options options = usp_defaults();
  size_t n_slices = 1;
  double sd = 0;
  options.memory = &memory;
  options.n_threads = 3;
  options.run_tasks = run_backwards;
  MUST(usp_joint_create(&m, &options, &fit, &test_error));
  while (usp_joint_step(fit, n_slices % 3 ? 1000 : 200000) == USP_RUNNING) n_slices++;
  const usp_joint_result *a = usp_joint_result_of(whole), *b = usp_joint_result_of(fit);
  CHECK(n_slices > 30 && same_bits(a->estimate, b->estimate, 4) &&
        same_bits(a->covariance, b->covariance, 16) &&
        same_bits(a->latent_sd, b->latent_sd, m.n_latent));
  usp_joint_destroy(whole);
  usp_joint_destroy(fit);
  options.progress = stop_at_once;
  options.progress_context = &sd;
  MUST(usp_joint_fit(&m, &options, &fit, &test_error));
  CHECK(usp_joint_result_of(fit)->outcome == USP_CANCELLED && sd == 1);
  usp_joint_destroy(fit);
  CHECK(l.n_live == 0);
}

static void a_density_that_makes_no_sense_is_refused(void) {
  const usp_joint sound = small_model(true, 1, 13);
  const double start[] = {0, 0, -1};
  const usp_term lasso = usp_lasso(2, 1, 0.1);
  unsigned char block[20000];
  usp_memory memory = usp_block(block, sizeof block);
  usp_options options = usp_defaults();
  usp_joint_run *fit;
  usp_joint m = sound;
  options.memory = &memory;
  REFUSED(usp_joint_fit(&m, &options, &fit, &test_error), USP_ERROR_MEMORY, "needs");
  CHECK(memory.used == 0);
  m.n_latent--;
  REFUSED(usp_joint_fit(&m, NULL, &fit, &test_error), USP_ERROR_MODEL,
          "term 19 touches latent variable 19");
  m.n_latent += 2;
  REFUSED(usp_joint_fit(&m, NULL, &fit, &test_error), USP_ERROR_MODEL, "variable 20 is in no term");
  m = sound;
  m.start = start;
  REFUSED(usp_joint_fit(&m, NULL, &fit, &test_error), USP_ERROR_ARGUMENT, "start of 'sd'");
  m = sound;
  m.penalties = &lasso;
  m.n_penalties = 1;
  REFUSED(usp_joint_fit(&m, NULL, &fit, &test_error), USP_ERROR_ARGUMENT, "penalty on 'sd'");
  ((intercept_data *)sound.context)->x[5] = not_a_number();
  REFUSED(usp_joint_fit(&sound, NULL, &fit, &test_error), USP_ERROR_MODEL, "term 5 has no finite");
}

static const test joint_tests[] = {TEST(units_and_origins_change_no_density_fit),
                                   TEST(a_variance_of_zero_is_an_ordinary_maximum),
                                   TEST(an_unidentified_density_names_its_parameters),
                                   TEST(a_density_takes_bounds_and_penalties),
                                   TEST(a_given_gradient_is_checked_and_used),
                                   TEST(slices_threads_and_memory_change_no_bit_of_a_density_fit),
                                   TEST(a_density_that_makes_no_sense_is_refused),
                                   {NULL, NULL}};
