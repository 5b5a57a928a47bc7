/* Time beside error, on simulated data and one thread: each kernel, the paper's own sampler, the
   floor, and whichever R packages peers.R finds. An argument picks the cases whose names hold it.

   A factor fit's error is its root mean square distance from a far more precise fit, in standard
   errors. A class fit's is how far its log-likelihood is below that fit's. */
#include "common.h"

typedef struct design {
  const char *name;
  const char *q;
  size_t n_persons;
  size_t n_dimensions;
  size_t n_categories; /* 0 for a skill model */
  usp_lca_rule rule;
  const char *peers;
} design;

static const design designs[] = {
    {"1 factor, 1500 x 16 binary", "1111111111111111", 1500, 1, 2, USP_DINA, "mirt-EM OpenMx"},
    {"2 factors, 1000 x 20 binary", STUDY_1, 1000, 2, 2, USP_DINA, "mirt-EM"},
    {"5 factors, 2800 x 25 graded", "11111222224444488888ggggg", 2800, 5, 6, USP_DINA, "mirt-MHRM"},
    {"5 factors, 4000 x 80 binary", STUDY_2, 4000, 5, 2, USP_DINA, "mirt-MHRM"},
    {"DINA, 4 skills, 4000 x 20", STUDY_3, 4000, 4, 0, USP_DINA, "GDINA-DINA"},
    {"G-DINA, 4 skills, 4000 x 20", STUDY_3, 4000, 4, 0, USP_GDINA, "GDINA-GDINA"}};

typedef struct trial {
  const design *design;
  size_t n_items;
  unsigned char *q;
  usp_responses responses;
  usp_fit *reference;
} trial;

static usp_fit *fit_once(const trial *t, usp_kernel kernel, usp_estep estep,
                         const usp_options *options, bool errors) {
  const design *d = t->design;
  usp_ifa_spec factors = confirmatory(t->q, t->n_items, d->n_dimensions);
  usp_lca_spec classes = diagnostic(t->q, t->n_items, d->n_dimensions, d->rule);
  usp_fit *fit;
  factors.kernel = classes.kernel = kernel;
  factors.estep = classes.estep = estep;
  factors.standard_errors = classes.standard_errors = errors;
  must(d->n_categories ? usp_ifa_fit(&t->responses, &factors, options, &fit, &last_error)
                       : usp_lca_fit(&t->responses, &classes, options, &fit, &last_error));
  return fit;
}

/* The loadings by item, the intercepts by item and the correlations. Returns how many. */
static size_t flatten(const usp_ifa_parameters *p, double *flat) {
  const size_t sizes[] = {p->codebook->n_items * p->n_factors,
                          p->codebook->n_items * (p->codebook->max_categories - 1),
                          p->n_factors * p->n_factors};
  const double *parts[] = {p->loadings, p->intercepts, p->correlation};
  size_t n = 0;
  for (size_t i = 0; i < 3; n += sizes[i++]) memcpy(flat + n, parts[i], sizes[i] * sizeof *flat);
  return n;
}

/* `numbers` are flattened estimates, or for a skill model the log-likelihood. */
static void print_row(const trial *t, const char *who, double time, const double *numbers) {
  const usp_ifa_result *reference = usp_ifa_result_of(t->reference);
  double want[1024], se[1024], sum = 0, count = 0;
  printf("  %-26s %10.1f ms", who, 1e3 * time);
  if (!reference) {
    printf("   %.3f in log-likelihood\n", fabs(usp_fit_summary(t->reference)->loglik - numbers[0]));
    return;
  }
  flatten(reference->se, se);
  for (size_t i = flatten(reference->estimate, want); i-- > 0;) {
    if (se[i] == 0) continue;
    sum += pow((numbers[i] - want[i]) / se[i], 2);
    count++;
  }
  printf("   %.3f SE\n", sqrt(sum / count));
}

/* The median time of up to nine fits. */
static void measure(const trial *t, const char *who, usp_kernel kernel, usp_estep estep,
                    const usp_options *options) {
  double times[9], numbers[1024] = {0}, total = 0;
  size_t n = 0;
  for (; n < 9 && total < 1; total += times[n++]) {
    const double began = seconds();
    usp_fit *fit = fit_once(t, kernel, estep, options, false);
    times[n] = seconds() - began;
    const bool available = kernel == USP_KERNEL_BEST || usp_fit_summary(fit)->kernel == kernel;
    numbers[0] = usp_fit_summary(fit)->loglik;
    if (t->design->n_categories) flatten(usp_ifa_result_of(fit)->estimate, numbers);
    usp_fit_destroy(fit);
    if (!available) return;
  }
  print_row(t, who, median(times, n), numbers);
}

static void write_matrix(const char *path, const int *codes, size_t n_rows, size_t n_columns) {
  FILE *file = fopen(path, "w");
  if (!file) exit(1);
  for (size_t i = 0; i < n_rows * n_columns; i++)
    fprintf(file, "%d%c", codes[i], (i + 1) % n_columns ? ' ' : '\n');
  if (fclose(file) != 0) exit(1);
}

/* peers.R prints a line for each peer that is installed: its name, its seconds and its numbers. */
static void measure_peers(const trial *t) {
  static char line[65536];
  write_matrix("build/bench.data", t->responses.codes, t->responses.n_persons, t->n_items);
  int q[1024] = {0};
  for (size_t i = 0; i < t->n_items * t->design->n_dimensions; i++) q[i] = t->q[i];
  write_matrix("build/bench.q", q, t->n_items, t->design->n_dimensions);
  snprintf(line, sizeof line,
           "Rscript examples/bench/peers.R build/bench.data build/bench.q %s 2>/dev/null",
           t->design->peers);
  FILE *peers = popen(line, "r");
  while (peers && fgets(line, sizeof line, peers)) {
    double numbers[1025] = {0};
    char *next = strchr(line, ':');
    if (!next) continue;
    *next++ = 0;
    for (size_t i = 0; i < 1025; i++) numbers[i] = strtod(next, &next);
    print_row(t, line, numbers[0], numbers + 1);
  }
  if (peers) pclose(peers);
}

static void run_design(const design *d, double logistic) {
  usp_rng rng = usp_seed(1);
  trial t = {.design = d, .n_items = strlen(d->q), .q = q_from(d->q, d->n_dimensions)};
  usp_model *truth = d->n_categories
                         ? made_up_factors(t.q, t.n_items, d->n_dimensions, d->n_categories, &rng)
                         : made_up_skills(t.q, t.n_items, d->n_dimensions, &rng);
  int *codes = simulate_persons(truth, d->n_persons, &rng);
  usp_options precise = usp_defaults(), paper = usp_preset(USP_METHOD_USP);
  precise.seed = 99;
  precise.tolerance = 0.005;
  paper.stop = USP_STOP_NEVER;
  t.responses = usp_dense(codes, d->n_persons, t.n_items);
  t.reference = fit_once(&t, USP_KERNEL_BEST, USP_ESTEP_AUTO, &precise, true);
  printf("%s\n  %-26s %10.3f ms\n", d->name, "floor",
         1e3 * logistic * (double)(d->n_persons * t.n_items));
  measure(&t, "usp, AVX-512", USP_KERNEL_AVX512, USP_ESTEP_AUTO, NULL);
  measure(&t, "usp, AVX2", USP_KERNEL_AVX2, USP_ESTEP_AUTO, NULL);
  measure(&t, "usp, baseline lanes", USP_KERNEL_BASELINE, USP_ESTEP_AUTO, NULL);
  measure(&t, "the paper, 1000 iterations", USP_KERNEL_BEST,
          d->n_categories ? USP_ESTEP_GIBBS : USP_ESTEP_SAMPLE, &paper);
  fflush(stdout);
  measure_peers(&t);
  usp_fit_destroy(t.reference);
  usp_model_destroy(truth);
  free(codes);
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
