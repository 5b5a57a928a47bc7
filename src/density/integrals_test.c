/* Each way of integrating, against closed forms and brute force. */
#include "../testing/densities.h"

/* The trapezoid rule has the nodes k / 4. */
static double trapezoid_weight(double z) { return 0.25 * 0.3989422804014327 * exp(-z * z / 2); }

/* The chance of a group's binary answers at a shift, times a power of its effect. */
static double group_moment(const intercept_data *d, const double *b, size_t g, double shift,
                           int power) {
  double sum = 0;
  for (int k = -24; k <= 24; k++) {
    const double z = k / 4.0;
    double term = trapezoid_weight(z) * (power ? pow(b[2] * z, power) : 1);
    for (size_t i = g; i < d->n; i += d->n_groups)
      term *= logistic((2 * d->y[i] - 1) * (b[0] + b[1] * d->x[i] + shift + b[2] * z));
    sum += term;
  }
  return sum;
}

static double nested_loglik(const double *b, void *context) {
  const intercept_data *d = context;
  double loglik = 0;
  for (size_t g = 0; g < d->n_groups && !d->n_others; g++)
    loglik += log(group_moment(d, b, g, 0, 0));
  for (size_t other = 0; other < d->n_others; other++) {
    double sum = 0;
    for (int k = -24; k <= 24; k++) {
      const double z = k / 4.0;
      double term = trapezoid_weight(z);
      for (size_t g = other; g < d->n_groups; g += d->n_others)
        term *= group_moment(d, b, g, b[3] * z, 0);
      sum += term;
    }
    loglik += log(sum);
  }
  return loglik;
}

static void quadrature_removes_laplaces_bias(void) {
  usp_joint m = grouped_model((intercept_data){300, 100, 0, true, false, NULL, NULL}, 2, 1);
  usp_joint_run *fit = fit_joint(&m, NULL);
  const usp_joint_result *r = usp_joint_result_of(fit);
  CHECK(r->integration == USP_BY_QUADRATURE && !strcmp(r->structure, "independent") &&
        r->n_blocks == 100);
  check_against(r, nested_loglik, m.context, 3, 0.03);
  const double whole = group_moment(m.context, r->estimate, 7, 0, 0),
               mean = group_moment(m.context, r->estimate, 7, 0, 1) / whole;
  NEAR(r->latent_mean[7], mean, 0.005);
  NEAR(r->latent_sd[7], sqrt(group_moment(m.context, r->estimate, 7, 0, 2) / whole - mean * mean),
       0.01);
  m.laplace_only = true;
  usp_joint_run *rough = fit_joint(&m, NULL);
  CHECK(usp_joint_result_of(rough)->integration == USP_BY_LAPLACE &&
        usp_joint_result_of(rough)->estimate[2] < r->estimate[2] - 0.5 * r->se[2]);
  usp_joint_destroy(rough);
  usp_joint_destroy(fit);
}

static void sampling_removes_it_in_large_blocks(void) {
  const usp_joint m = grouped_model((intercept_data){800, 200, 4, true, false, NULL, NULL}, 1.3, 2);
  usp_joint_run *fit = fit_joint(&m, NULL);
  const usp_joint_result *r = usp_joint_result_of(fit);
  CHECK(r->integration == USP_BY_SAMPLING && !strcmp(r->structure, "nested") &&
        r->integration_error <= 0.05);
  check_against(r, nested_loglik, m.context, 4, 0.15);
  usp_joint_destroy(fit);
}

/* By the whole covariance of the answers. */
static double crossed_loglik(const double *b, void *context) {
  const intercept_data *d = context;
  static double root[48][48];
  double gaps[48], loglik = 0;
  for (size_t i = 0; i < d->n; i++) {
    size_t mine[2] = {0}, theirs[2] = {0};
    gaps[i] = d->y[i] - b[0] - b[1] * d->x[i];
    touch_groups(context, i, mine);
    for (size_t k = 0; k <= i; k++) {
      touch_groups(context, k, theirs);
      double rest = (mine[0] == theirs[0]) * b[2] * b[2] + (mine[1] == theirs[1]) * b[3] * b[3] +
                    (i == k) * b[4] * b[4];
      for (size_t l = 0; l < k; l++) rest -= root[i][l] * root[k][l];
      root[i][k] = i == k ? sqrt(rest) : rest / root[k][k];
      gaps[i] = i == k ? gaps[i] / root[i][i] : gaps[i] - root[i][k] * gaps[k];
    }
    loglik += usp_normal_logpdf(gaps[i], 0, 1) - log(root[i][i]);
  }
  return loglik;
}

static void crossed_normal_effects_are_exact(void) {
  const usp_joint m = grouped_model((intercept_data){45, 9, 5, false, true, NULL, NULL}, 1.5, 3);
  usp_joint_run *fit = fit_joint(&m, NULL);
  const usp_joint_result *r = usp_joint_result_of(fit);
  CHECK(r->integration == USP_EXACTLY && !strcmp(r->structure, "crossed"));
  check_against(r, crossed_loglik, m.context, 5, 0.03);
  usp_joint_destroy(fit);
}

/* From a start of 0 and 1: instruments that err by a hundredth of the effects; then answers in the
   billions, with effects as large as their errors, and with none. */
static void normal_effects_are_found_in_any_units(void) {
  const double origins[] = {1e4, 1e9, 1e9}, errors[] = {0.01, 1e5, 1e5}, effects[] = {2, 1e5, 0};
  for (size_t kind = 0; kind < 9; kind++) {
    const usp_joint m = grouped_model((intercept_data){45, 9, 5, false, true, NULL, NULL}, 1, kind);
    const intercept_data *d = m.context;
    usp_rng rng = usp_seed(kind);
    double own[14], x[5];
    for (size_t v = 0; v < 14; v++) own[v] = effects[kind % 3] * usp_normal(&rng);
    for (size_t i = 0; i < d->n; i++)
      d->y[i] =
          origins[kind % 3] + own[i % 9] + own[9 + i / 9] + errors[kind % 3] * usp_normal(&rng);
    usp_joint_run *fit = fit_joint(&m, NULL);
    const usp_joint_result *r = usp_joint_result_of(fit);
    const double top = crossed_loglik(r->estimate, m.context);
    NEAR(r->loglik, top, 0.005);
    for (size_t i = 0; i < 10; i++) {
      memcpy(x, r->estimate, sizeof x);
      x[i / 2] += (i % 2 ? 0.2 : -0.2) * (r->se[i / 2] > 0 ? r->se[i / 2] : errors[kind % 3]);
      CHECK(crossed_loglik(x, m.context) < top + 0.005);
    }
    usp_joint_destroy(fit);
  }
}

static double count_density(const usp_point *at) {
  const intercept_data *d = at->context;
  if (at->term >= d->n) return grouped_density(at);
  const double eta = at->beta[0] + at->beta[1] * d->x[at->term] + at->latent[0] + at->latent[1];
  return d->y[at->term] * eta - exp(eta);
}

/* Counts in the thousands all but show the effects, whose spreads are then the estimates.
 */
static void crossed_effects_are_found_under_large_counts(void) {
  usp_joint m = grouped_model((intercept_data){400, 20, 20, true, true, NULL, NULL}, 1, 4);
  const intercept_data *d = m.context;
  usp_rng rng = usp_seed(4);
  double own[40], squares[2] = {0};
  for (size_t v = 0; v < 40; v++)
    squares[v / 20] += usp_square(own[v] = v % 2 ? -own[v - 1] : usp_normal(&rng));
  for (size_t i = 0; i < d->n; i++) {
    const double mean = exp(7 + own[i % 20] + own[20 + i / 20]);
    d->y[i] = round(mean + sqrt(mean) * usp_normal(&rng));
  }
  m.density = count_density;
  usp_joint_run *fit = fit_joint(&m, NULL);
  const usp_joint_result *r = usp_joint_result_of(fit);
  NEAR(r->estimate[0], 7, 0.02);
  for (size_t k = 0; k < 2; k++) NEAR(r->estimate[2 + k], sqrt(squares[k] / 19.5), 0.02);
  usp_joint_destroy(fit);
}

/* Laplace's approximation is highest at an sd over 10 here. */
static void rare_events_do_not_end_at_laplaces_false_maximum(void) {
  const usp_joint m = grouped_model((intercept_data){300, 200, 0, true, false, NULL, NULL}, 1, 5);
  const intercept_data *d = m.context;
  for (size_t i = 0; i < d->n; i++) d->y[i] = i % 25 == 0 ? i < 225 : i == 1 || i == 102;
  usp_joint_run *fit = fit_joint(&m, NULL);
  check_against(usp_joint_result_of(fit), nested_loglik, m.context, 3, 0.1);
  usp_joint_destroy(fit);
}

/* Under rare events the approximation overstates an sd, and its correction must not carry it to 0.
 */
static void a_correction_does_not_push_an_sd_to_the_edge(void) {
  const usp_joint m = grouped_model((intercept_data){1000, 200, 40, true, false, NULL, NULL}, 1, 6);
  const intercept_data *d = m.context;
  usp_rng rng = usp_seed(14);
  double effects[40], x[4];
  for (size_t v = 0; v < 40; v++) effects[v] = 0.7 * usp_normal(&rng);
  for (size_t i = 0; i < d->n; i++) d->y[i] = usp_uniform(&rng) < logistic(effects[i % 40] - 3.3);
  usp_joint_run *fit = fit_joint(&m, NULL);
  memcpy(x, usp_joint_result_of(fit)->estimate, sizeof x);
  const double top = nested_loglik(x, m.context), sd = x[2];
  for (int side = -1; side <= 1; side += 2) {
    x[2] = sd + 0.3 * side;
    CHECK(nested_loglik(x, m.context) < top);
  }
  usp_joint_destroy(fit);
}

/* Two hidden states in time; beta has their means and the chance of staying. The terms' order and
   the variables' numbers are scrambled. */
enum { N_TIMES = 120, SCRAMBLE = 37 };

static size_t touch_states(void *context, size_t term, size_t *latent) {
  const size_t t = term * SCRAMBLE % N_TIMES;
  (void)context;
  latent[0] = t * SCRAMBLE % N_TIMES;
  latent[1] = (t + N_TIMES - 1) * SCRAMBLE % N_TIMES;
  return t ? 2 : 1;
}

static double state_density(const usp_point *at) {
  const size_t t = at->term * SCRAMBLE % N_TIMES;
  const double chance = t == 0                           ? 0.5
                        : at->latent[0] == at->latent[1] ? at->beta[2]
                                                         : 1 - at->beta[2];
  return log(chance) +
         usp_normal_logpdf(((const double *)at->context)[t], at->beta[(int)at->latent[0]], 1);
}

/* The forward algorithm; the state at time `held` may only be 1. */
static double forward_loglik(const double *b, const double *y, size_t held) {
  double chance = 0.5, loglik = 0;
  for (size_t t = 0; t < N_TIMES; t++) {
    const double one = chance * exp(usp_normal_logpdf(y[t], b[1], 1)),
                 total = one + (t != held) * (1 - chance) * exp(usp_normal_logpdf(y[t], b[0], 1));
    loglik += log(total);
    chance = one / total * b[2] + (1 - one / total) * (1 - b[2]);
  }
  return loglik;
}

static double hidden_loglik(const double *b, void *y) { return forward_loglik(b, y, N_TIMES); }

static void a_chain_of_states_is_summed_as_by_the_forward_algorithm(void) {
  static const usp_declaration parameters[] = {{"mean", USP_REAL, 2}, {"stay", USP_PROBABILITY, 1}};
  const double start[] = {-1, 1, 0.7};
  double y[N_TIMES], state = 0;
  size_t n_values[N_TIMES];
  usp_rng rng = usp_seed(4);
  for (size_t t = 0; t < N_TIMES; t++) {
    if (usp_uniform(&rng) < 0.15) state = 1 - state;
    y[t] = 2 * state + usp_normal(&rng);
    n_values[t] = 2;
  }
  usp_joint m = joint_of(y, parameters, 2, N_TIMES, N_TIMES);
  m.touches = touch_states;
  m.density = state_density;
  m.n_values = n_values;
  m.start = start;
  usp_joint_run *fit = fit_joint(&m, NULL);
  const usp_joint_result *r = usp_joint_result_of(fit);
  CHECK(r->integration == USP_EXACTLY && !strcmp(r->structure, "chain"));
  check_against(r, hidden_loglik, y, 3, 0.03);
  for (size_t t = 0; t < N_TIMES; t += 17)
    NEAR(r->latent_mean[t * SCRAMBLE % N_TIMES],
         exp(forward_loglik(r->estimate, y, t) - hidden_loglik(r->estimate, y)), 1e-9);
  usp_joint_destroy(fit);
}

/* Each person has an intercept and a slope, and is in one of three classes that shift the last
   answer. beta: two shifts, the effects' covariance, and the classes' shares. */
enum { N_GROWING = 150, N_WAVES = 3 };

static size_t touch_growth(void *context, size_t term, size_t *latent) {
  (void)context;
  for (size_t i = 0; i < 3; i++) latent[i] = 3 * term + i;
  return 3;
}

static double growth_density(const usp_point *at) {
  const double *y = (const double *)at->context + (N_WAVES + 1) * at->term, *u = at->latent;
  const int own = (int)u[2];
  double sum = usp_multinormal_logpdf(u, at->beta + 2, 2) + log(at->beta[5 + own]);
  for (size_t t = 0; t < N_WAVES; t++) sum += usp_normal_logpdf(y[t], u[0] + (double)t * u[1], 0.5);
  return sum + usp_normal_logpdf(y[N_WAVES], u[0] + (own ? at->beta[own - 1] : 0), 1.5);
}

/* The last class's share is 1 less the others. */
static double curves_loglik(const double *b, void *context) {
  double loglik = 0, covariance[10], gaps[N_WAVES + 1];
  for (size_t i = 0, e = 0; i <= N_WAVES; i++)
    for (size_t k = 0; k <= i; k++) {
      const double s = (double)(i % N_WAVES), t = (double)(k % N_WAVES);
      covariance[e++] = b[2] + (s + t) * b[3] + s * t * b[4] +
                        (i != k        ? 0
                         : i < N_WAVES ? 0.25
                                       : 2.25);
    }
  for (size_t person = 0; person < N_GROWING; person++) {
    double sum = 0;
    for (size_t c = 0; c < 3; c++) {
      memcpy(gaps, (const double *)context + (N_WAVES + 1) * person, sizeof gaps);
      gaps[N_WAVES] -= c ? b[c - 1] : 0;
      sum += (c < 2 ? b[5 + c] : 1 - b[5] - b[6]) *
             exp(usp_multinormal_logpdf(gaps, covariance, N_WAVES + 1));
    }
    loglik += log(sum);
  }
  return loglik;
}

static void classes_and_correlated_effects_mix(void) {
  static const usp_declaration parameters[] = {
      {"shift", USP_REAL, 2}, {"effects", USP_COVARIANCE, 2}, {"share", USP_SIMPLEX, 3}};
  const double start[] = {-3, 3, 1, 0, 1, 0.4, 0.3, 0.3};
  double y[N_GROWING][N_WAVES + 1];
  size_t n_values[3 * N_GROWING] = {0};
  usp_rng rng = usp_seed(5);
  for (size_t i = 0; i < N_GROWING; i++) {
    const double level = usp_normal(&rng), slope = 0.4 * level + 0.6 * usp_normal(&rng);
    for (size_t t = 0; t < N_WAVES; t++)
      y[i][t] = level + (double)t * slope + 0.5 * usp_normal(&rng);
    y[i][N_WAVES] = level + 5 * ((double)(i % 3) - 1) + 1.5 * usp_normal(&rng);
    n_values[3 * i + 2] = 3;
  }
  usp_joint m = joint_of(y, parameters, 3, COUNT(n_values), N_GROWING);
  m.touches = touch_growth;
  m.density = growth_density;
  m.n_values = n_values;
  m.start = start;
  usp_joint_run *fit = fit_joint(&m, NULL);
  const usp_joint_result *r = usp_joint_result_of(fit);
  CHECK(!strcmp(r->names[3], "effects[1,0]") && !strcmp(r->names[7], "share[2]"));
  check_against(r, curves_loglik, y, 7, 0.03);
  double mean_class = 0;
  for (size_t i = 0; i < N_GROWING; i++) mean_class += r->latent_mean[3 * i + 2] / N_GROWING;
  NEAR(mean_class, r->estimate[6] + 2 * r->estimate[7], 0.002);
  usp_joint_destroy(fit);
}

static const test integral_tests[] = {TEST(quadrature_removes_laplaces_bias),
                                      TEST(sampling_removes_it_in_large_blocks),
                                      TEST(crossed_normal_effects_are_exact),
                                      TEST(a_correction_does_not_push_an_sd_to_the_edge),
                                      TEST(normal_effects_are_found_in_any_units),
                                      TEST(crossed_effects_are_found_under_large_counts),
                                      TEST(rare_events_do_not_end_at_laplaces_false_maximum),
                                      TEST(a_chain_of_states_is_summed_as_by_the_forward_algorithm),
                                      TEST(classes_and_correlated_effects_mix),
                                      {NULL, NULL}};
