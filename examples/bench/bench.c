/* Time beside error, on simulated data and one thread: each kernel, and the paper's own sampler. An
   argument picks the cases whose names hold it.

   An estimate's error is sqrt(2 gap / parameters), its root mean square distance in standard
   errors, from the gap between its log-likelihood and the maximum. Code apart from the library
   finds both. */
#include "plain_em.h"
#include "quadrature.h"

typedef enum shape { PLAIN, BOOKLETS, BIFACTOR, EXPLORED, WIDE, GROUPS, DINA, G_DINA } shape;

typedef struct design {
  const char *name;
  const char *q; /* as for q_from, and repeated to fill the items */
  size_t n_persons;
  size_t n_items;
  size_t n_dimensions;
  size_t n_categories;
  shape shape;
  double correlation;
} design;

static const design designs[] = {
    {"easy: 1 factor, 1500 x 16 binary", "1", 1500, 16, 1, 2, PLAIN, 0},
    {"easy: 2 factors, 1000 x 20 binary", STUDY_1, 1000, 20, 2, 2, PLAIN, 0.4},
    {"easy: 5 factors, 2800 x 25 graded", "1248g", 2800, 25, 5, 6, PLAIN, 0.4},
    {"easy: 5 factors, 4000 x 80 binary", STUDY_2, 4000, 80, 5, 2, PLAIN, 0.4},
    {"easy: G-DINA, 4 skills, 4000 x 20", STUDY_3, 4000, 20, 4, 2, G_DINA, 0},
    {"hard: booklets, 3 factors at 0.9, 4000 x 24 of 72", "124", 4000, 72, 3, 2, BOOKLETS, 0.9},
    {"hard: bifactor, 1 + 3 factors, 2000 x 24", "359", 2000, 24, 4, 2, BIFACTOR, 0},
    {"hard: 3 factors explored where there are 2, 2000 x 16", "12", 2000, 16, 3, 2, EXPLORED, 0.4},
    {"hard: wide, 200 x 2000", "1", 200, 2000, 1, 2, WIDE, 0},
    {"hard: 2 groups, bias to find, 3000 x 25", "1", 3000, 25, 1, 2, GROUPS, 0},
    {"hard: DINA, 9 skills at 0.7, 1500 x 36", NULL, 1500, 36, 9, 2, DINA, 0.7}};

#define BIASED_ITEMS 5 /* the first */
#define EM_ITERATIONS 200

typedef struct row {
  char who[40];
  double seconds;
  double loglik; /* 0 if it was not found */
} row;

typedef struct trial {
  const design *design;
  unsigned char *q;
  usp_background background;
  usp_responses responses;
  row rows[12];
  size_t n_rows;
} trial;

static bool has_skills(const design *d) { return d->shape >= DINA; }

/* Without a list, item j has skill j mod K, and the second half one more. */
static unsigned char *q_of(const design *d) {
  const size_t n = d->n_dimensions;
  unsigned char *q = zeros(d->n_items, n), *rows = d->q ? q_from(d->q, n) : NULL;
  for (size_t j = 0, next = 0; j < d->n_items; j++) {
    for (size_t k = 0; k < n; k++)
      q[j * n + k] =
          rows ? rows[next * n + k] : k == j % n || (2 * j >= d->n_items && k == (j + j / n) % n);
    next = rows && d->q[next + 1] ? next + 1 : 0;
  }
  free(rows);
  return q;
}

/* Factors with one correlation; a skill is had where its factor is positive. Loadings are from 0.5
   to 1.5, thresholds a unit apart, and guessing and slipping from 0.05 to 0.2. The second group is
   0.5 higher, and finds the biased items 0.6 harder. */
static void simulate_answers(const trial *t, usp_rng *rng, int *codes, uint32_t *groups) {
  const design *d = t->design;
  const size_t n = d->n_dimensions;
  double *x = zeros(d->n_persons * n, sizeof *x), a[16];
  for (size_t i = 0; i < d->n_persons; i++) {
    const double common = sqrt(d->correlation) * usp_normal(rng);
    groups[i] = d->shape == GROUPS && i % 2;
    for (size_t k = 0; k < n; k++)
      x[i * n + k] = common + sqrt(1 - d->correlation) * usp_normal(rng) + 0.5 * groups[i];
  }
  for (size_t j = 0; j < d->n_items; j++) {
    const double centre = usp_normal(rng), guessing = uniform_between(rng, 0.05, 0.2),
                 slipping = uniform_between(rng, 0.05, 0.2);
    for (size_t k = 0; k < n; k++) a[k] = t->q[j * n + k] * uniform_between(rng, 0.5, 1.5);
    for (size_t i = 0; i < d->n_persons; i++) {
      const double u = usp_uniform(rng), top = (double)d->n_categories - 1;
      double eta = centre - (j < BIASED_ITEMS ? 0.6 * groups[i] : 0);
      bool master = true;
      for (size_t k = 0; k < n; k++) {
        eta += a[k] * x[i * n + k];
        master = master && (a[k] == 0 || x[i * n + k] > 0);
      }
      int *code = codes + i * d->n_items + j;
      if (has_skills(d)) *code = u < (master ? 1 - slipping : guessing);
      else *code = (int)fmin(fmax(eta + log(u / (1 - u)) + (top + 1) / 2, 0), top);
      if (d->shape == BOOKLETS && (j / 12 + i) % 6 > 1) *code = USP_MISSING;
    }
  }
  free(x);
}

static usp_fit *fit_once(const trial *t, usp_kernel kernel, usp_estep estep,
                         const usp_options *options, bool errors) {
  const design *d = t->design;
  usp_ifa_spec factors =
      confirmatory(d->shape == EXPLORED ? NULL : t->q, d->n_items, d->n_dimensions);
  usp_lca_spec classes =
      diagnostic(t->q, d->n_items, d->n_dimensions, d->shape == DINA ? USP_DINA : USP_GDINA);
  usp_fit *fit;
  factors.orthogonal = d->shape == BIFACTOR;
  factors.find_bias = d->shape == GROUPS;
  factors.kernel = classes.kernel = kernel;
  factors.estep = classes.estep = estep;
  factors.standard_errors = classes.standard_errors = errors;
  must(has_skills(d) ? usp_lca_fit(&t->responses, &classes, options, &fit, &last_error)
                     : usp_ifa_fit(&t->responses, &factors, options, &fit, &last_error));
  return fit;
}

static plain_factors plain_of(const usp_ifa_parameters *p) {
  const size_t n = p->codebook->n_items;
  const bool grouped = p->intercept_bias != NULL;
  const plain_factors m = {n,
                           p->n_factors,
                           p->codebook->max_categories - 1,
                           p->loadings,
                           p->intercepts,
                           p->correlation,
                           grouped ? p->means[1] : 0,
                           grouped ? p->covariances[1] : 1,
                           grouped ? p->intercept_bias + n : NULL};
  return m;
}

/* A wide test's mean and variance stand for the moves that all its items make together. */
static bool *free_scores(const trial *t, const plain_factors *m) {
  const shape s = t->design->shape;
  const size_t n = m->n_factors, size = scores_of_item(m), first = m->n_items * size;
  bool *is_free = zeros(count_scores(m), sizeof *is_free);
  for (size_t j = 0; j < m->n_items; j++)
    for (size_t k = 0; k < size; k++)
      is_free[j * size + k] = k < n ? s == EXPLORED || t->q[j * n + k]
                                    : k + 1 < size || (m->shifts && m->shifts[j] != 0);
  for (size_t k = 0; k < n && s <= BOOKLETS; k++)
    for (size_t l = 0; l < k; l++) is_free[first + k * n + l] = true;
  if (s == WIDE || s == GROUPS) is_free[first] = is_free[first + 1] = true;
  return is_free;
}

/* The fit's own, or with `beyond` the maximum near it. */
static double plain_loglik(const trial *t, const usp_fit *fit, bool beyond) {
  if (has_skills(t->design))
    return continue_by_em(usp_lca_result_of(fit)->estimate, t->q, t->design->shape == DINA,
                          &t->responses, beyond ? EM_ITERATIONS : 0);
  const plain_factors m = plain_of(usp_ifa_result_of(fit)->estimate);
  bool *is_free = beyond ? free_scores(t, &m) : NULL;
  const double loglik = factor_loglik(&m, &t->responses, is_free);
  free(is_free);
  return loglik;
}

static void add_row(trial *t, const char *who, double time, double loglik) {
  row *r = t->rows + t->n_rows++;
  snprintf(r->who, sizeof r->who, "%.39s", who);
  r->seconds = time;
  r->loglik = loglik;
}

/* The median time of up to nine fits. Only those on the best kernel without errors are judged. */
static void measure(trial *t, const char *who, usp_kernel kernel, usp_estep estep,
                    const usp_options *options, bool errors) {
  double times[9], loglik = 0, total = 0;
  size_t n = 0;
  for (; n < 9 && total < 2; total += times[n++]) {
    const double began = seconds();
    usp_fit *fit = fit_once(t, kernel, estep, options, errors);
    times[n] = seconds() - began;
    const usp_summary s = *usp_fit_summary(fit);
    if (n == 0 && kernel == USP_KERNEL_BEST && !errors) loglik = plain_loglik(t, fit, false);
    if (n == 0 && !options && s.outcome != USP_CONVERGED) printf("  %s did not converge\n", who);
    usp_fit_destroy(fit);
    if (kernel != USP_KERNEL_BEST && s.kernel != kernel) return;
  }
  add_row(t, who, median(times, n), loglik);
}

/* The maximum is the highest that any row, or a step from a precise fit, has reached. */
static void print_rows(const trial *t) {
  usp_options precise = usp_defaults();
  precise.seed = 99;
  precise.tolerance = 0.01;
  usp_fit *fit = fit_once(t, USP_KERNEL_BEST, USP_ESTEP_AUTO, &precise, false);
  double top = plain_loglik(t, fit, true);
  for (const row *r = t->rows; r < t->rows + t->n_rows; r++)
    if (r->loglik < 0) top = fmax(top, r->loglik);
  for (const row *r = t->rows; r < t->rows + t->n_rows; r++) {
    printf("  %-28s %10.1f ms", r->who, 1e3 * r->seconds);
    if (r->loglik < 0)
      printf("   %.3f SE, %.3f in log-likelihood",
             sqrt(2 * (top - r->loglik) / (double)usp_fit_summary(fit)->n_free), top - r->loglik);
    puts(isnan(r->loglik) ? "   no finite result" : "");
  }
  fflush(stdout);
  usp_fit_destroy(fit);
}

static void run_design(const design *d, double logistic) {
  usp_rng rng = usp_seed(1);
  trial t = {.design = d, .q = q_of(d), .background = usp_background_defaults()};
  int *codes = zeros(d->n_persons * d->n_items, sizeof *codes);
  uint32_t *groups = zeros(d->n_persons, sizeof *groups);
  usp_options paper = usp_preset(USP_METHOD_USP);
  size_t n_answers = 0;
  paper.stop = USP_STOP_NEVER;
  simulate_answers(&t, &rng, codes, groups);
  for (size_t i = 0; i < d->n_persons * d->n_items; i++) n_answers += codes[i] != USP_MISSING;
  t.responses = usp_dense(codes, d->n_persons, d->n_items);
  t.background.n_groups = 2;
  t.responses.background = d->shape == GROUPS ? &t.background : NULL;
  t.responses.groups = d->shape == GROUPS ? groups : NULL;
  printf("%s\n  %-28s %10.3f ms\n", d->name, "floor", 1e3 * logistic * (double)n_answers);
  measure(&t, "usp", USP_KERNEL_BEST, USP_ESTEP_AUTO, NULL, false);
  measure(&t, "usp, with standard errors", USP_KERNEL_BEST, USP_ESTEP_AUTO, NULL, true);
  measure(&t, "usp, baseline lanes", USP_KERNEL_BASELINE, USP_ESTEP_AUTO, NULL, false);
  if (d->shape == PLAIN || d->shape == G_DINA)
    measure(&t, "the paper, 1000 iterations", USP_KERNEL_BEST,
            has_skills(d) ? USP_ESTEP_SAMPLE : USP_ESTEP_GIBBS, &paper, false);
  print_rows(&t);
  free(codes);
  free(groups);
  free(t.q);
}

static void time_scoring(size_t n_factors) {
  enum { ITEMS = 30, PERSONS = 5000 };
  usp_rng rng = usp_seed(1);
  unsigned char *q = simple_q(ITEMS, n_factors);
  usp_model *model = made_up_factors(q, ITEMS, n_factors, 2, &rng);
  int *codes = simulate_persons(model, PERSONS, &rng);
  void *work = zeros(usp_work_size(model), 1);
  double eap[8], sd[8];
  usp_scores scores = usp_scores_defaults();
  scores.mean = eap;
  scores.sd = sd;
  const double began = seconds();
  for (size_t i = 0; i < PERSONS; i++)
    must(usp_score(model, (usp_answers){ITEMS, codes + i * ITEMS, NULL}, work, &scores,
                   &last_error));
  printf("scoring, 30 items, %zu factor%s: %.1f microseconds a person\n", n_factors,
         n_factors > 1 ? "s" : "", (seconds() - began) * 1e6 / PERSONS);
  usp_model_destroy(model);
  free(work);
  free(codes);
  free(q);
}

int main(int argc, char **argv) {
  const char *wanted = argc > 1 ? argv[1] : "";
  const double logistic = vector_logistic_seconds();
  for (size_t n_factors = 1; n_factors <= 5 && strstr("scoring", wanted); n_factors += 4)
    time_scoring(n_factors);
  for (size_t i = 0; i < sizeof designs / sizeof *designs; i++)
    if (strstr(designs[i].name, wanted)) run_design(designs + i, logistic);
  return 0;
}
