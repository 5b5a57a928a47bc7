/* One fit across processes, each of which holds only its own persons: mpirun -n 3 build/mpi

   The shards are uneven, and with several ranks the last one never sees the first item's highest
   category. Rank 0 then fits all the data alone, to check. With the argument "bad", the last rank
   has a weight that is no weight, and every rank must end with its message. */
#define USP_IMPLEMENTATION
#define USP_IFA
#define USP_LCA
#include "bench/textbook.h"
#include "simulate.h"
#include <mpi.h>
#include <string.h>

enum { PERSONS = 6000, ITEMS = 18, FACTORS = 3, CATEGORIES = 4 };

static double bytes_summed;

static void sum_ranks(void *host, double *values, size_t n) {
  (void)host;
  MPI_Allreduce(MPI_IN_PLACE, values, (int)n, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  bytes_summed += 8 * (double)n;
}

static bool note_traffic(void *context, const usp_result *result) {
  double *marks = context;
  marks[result->iterations > 1] = bytes_summed;
  marks[2] = (double)result->iterations - 1;
  return true;
}

/* Rank r's persons start here: the shards grow with the rank. */
static size_t shard_start(size_t rank, size_t n_ranks) {
  return PERSONS * rank * rank / (n_ranks * n_ranks);
}

typedef enum model_kind {
  ONE_FACTOR,
  THREE_FACTORS,
  GROUPS,
  MIXED,
  CLASS_GROUPS,
  TWO_CLASSES
} model_kind;

/* A covariate, and three groups of which some ranks have only one. Item 0 may be biased. */
static usp_status fit_groups(usp_responses responses, bool classes, const usp_options *options,
                             usp_fit **fit) {
  static const bool biased[ITEMS] = {true};
  static uint32_t groups[PERSONS];
  static double covariate[PERSONS];
  const size_t first = options ? shard_start(options->rank, options->n_ranks) : 0;
  for (uint32_t i = 0; i < PERSONS; i++) {
    groups[i] = 3 * i / PERSONS;
    covariate[i] = i % 7;
  }
  usp_background background = usp_background_defaults();
  background.n_groups = 3;
  background.n_covariates = 1;
  responses.background = &background;
  responses.groups = groups + first;
  responses.covariates = covariate + first;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.biased = biased;
  if (classes) return usp_lca_fit(&responses, NULL, options, fit, &last_error);
  return usp_ifa_fit(&responses, &spec, options, fit, &last_error);
}

/* Nominal, rating scale and graded items, and every fourth read as a measurement. */
static usp_status fit_mixed(usp_responses responses, const usp_options *options, usp_fit **fit) {
  static const usp_item_type in_turn[] = {USP_GRADED, USP_NOMINAL, USP_RSM, USP_NORMAL};
  static int codes[PERSONS * ITEMS];
  usp_item_type types[ITEMS];
  bool continuous[ITEMS];
  for (size_t j = 0; j < ITEMS; j++) {
    types[j] = in_turn[j % 4];
    continuous[j] = types[j] == USP_NORMAL;
  }
  for (size_t i = 0; i < responses.n_persons * ITEMS; i++) {
    const int code = responses.codes[i];
    codes[i] = continuous[i % ITEMS] && code != USP_MISSING ? usp_code_for_value(code) : code;
  }
  responses.codes = codes;
  responses.continuous = continuous;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.types = types;
  return usp_ifa_fit(&responses, &spec, options, fit, &last_error);
}

static usp_status fit_kind(model_kind kind, const usp_responses *responses, const unsigned char *q,
                           const usp_options *options, usp_fit **fit) {
  const usp_ifa_spec spec = confirmatory(q, ITEMS, FACTORS);
  if (kind == GROUPS || kind == CLASS_GROUPS)
    return fit_groups(*responses, kind == CLASS_GROUPS, options, fit);
  if (kind == MIXED) return fit_mixed(*responses, options, fit);
  if (kind == TWO_CLASSES) return usp_lca_fit(responses, NULL, options, fit, &last_error);
  return usp_ifa_fit(responses, kind == THREE_FACTORS ? &spec : NULL, options, fit, &last_error);
}

/* The intercepts or the answers' probabilities, or their standard errors. */
static const double *numbers(const usp_fit *fit, bool errors) {
  const usp_ifa_result *factors = usp_ifa_result_of(fit);
  const usp_lca_result *classes = usp_lca_result_of(fit);
  return factors ? (errors ? factors->se : factors->estimate)->intercepts
                 : (errors ? classes->se : classes->estimate)->probabilities;
}

static bool agree(const usp_fit *shared, const usp_fit *alone, bool sampled) {
  const usp_summary *a = usp_fit_summary(shared), *b = usp_fit_summary(alone);
  double distance = 0, se_error = 0;
  for (size_t i = 0; i < (size_t)ITEMS * (CATEGORIES - 1); i++) {
    if (numbers(alone, true)[i] == 0) continue; /* a continuous item has one intercept */
    distance = fmax(distance, fabs(numbers(shared, false)[i] - numbers(alone, false)[i]) /
                                  numbers(alone, true)[i]);
    se_error = fmax(se_error, fabs(numbers(shared, true)[i] / numbers(alone, true)[i] - 1));
  }
  printf(
      "log-likelihood %.2f, alone %.2f; estimates within %.3f SE; standard errors within %.1f%%\n",
      a->loglik, b->loglik, distance, 100 * se_error);
  return a->outcome == USP_CONVERGED && distance < (sampled ? 0.2 : 0.01) &&
         se_error < (sampled ? 0.05 : 0.01) &&
         fabs(a->loglik - b->loglik) < 0.01 + 4 * hypot(a->loglik_error, b->loglik_error);
}

/* A model of one's own, of whose groups each rank keeps a share. The first rank's share is empty.
 */
static bool fit_own_model(const usp_options *options) {
  static book b;
  book_open(&b, GROWTH, 30, 5);
  usp_problem problem = book_simulate(&b, 3);
  const book_maximum exact = book_maximise(&b, b.truth);
  const size_t n_holders = options->n_ranks > 1 ? options->n_ranks - 1 : 1;
  const size_t share = options->n_ranks > 1 && options->rank == 0 ? 0 : b.n_units / n_holders;
  const size_t first = options->rank % n_holders * share * b.n_each;
  memmove(b.y, b.y + first, share * b.n_each * sizeof *b.y);
  problem.n_units = share;
  usp_result result;
  must(usp_minimize(&problem, options, b.start, &result, &last_error));
  const double distance = book_distance(&b, &exact, b.start);
  if (options->rank == 0)
    printf("random slopes: within %.3f SE of the maximum. %s\n", distance, last_error.message);
  return result.outcome == USP_CONVERGED && distance < 0.25;
}

/* Each rank saves its own state. Those of different iterations must be refused by all. */
static bool restore_in_step(const usp_responses *mine, usp_options options) {
  void *saved[2];
  size_t sizes[2];
  usp_data *data;
  usp_fit *fit;
  bool ok = true;
  must(usp_data_create(mine, &options, &data, &last_error));
  must(usp_data_step(data, USP_ALL, &last_error));
  for (size_t i = 0; i < 4; i++) {
    options.max_iterations = i < 2 ? 2 + i : 100;
    must(usp_ifa_create(data, NULL, &options, &fit, &last_error));
    const size_t which = i == 2 && options.rank == 1;
    const bool refused = i >= 2 && usp_fit_restore(fit, saved[which], sizes[which], &last_error);
    ok = ok && refused == (i == 2 && options.n_ranks > 1);
    ok = (refused || usp_fit_step(fit, USP_ALL) == (i < 2 ? USP_HIT_LIMIT : USP_CONVERGED)) && ok;
    if (i < 2) {
      sizes[i] = usp_fit_checkpoint(fit, NULL, 0);
      saved[i] = malloc(sizes[i]);
      usp_fit_checkpoint(fit, saved[i], sizes[i]);
    }
    usp_fit_destroy(fit);
  }
  usp_ifa_spec spec = usp_ifa_defaults(); /* nor may they ask for different kernels */
  spec.kernel = options.rank == 1 ? USP_KERNEL_BASELINE : USP_KERNEL_BEST;
  if (usp_ifa_create(data, &spec, &options, &fit, &last_error))
    ok = ok && strstr(last_error.message, "different kernels");
  else ok = ok && (options.n_ranks == 1 || usp_fit_summary(fit)->kernel == USP_KERNEL_BASELINE);
  usp_fit_destroy(fit);
  usp_data_destroy(data);
  free(saved[0]);
  free(saved[1]);
  return ok;
}

int main(int argc, char **argv) {
  int rank, n_ranks;
  double marks[3] = {0};
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &n_ranks);
  usp_options options = usp_defaults();
  options.rank = (size_t)rank;
  options.n_ranks = (size_t)n_ranks;
  options.sum_ranks = sum_ranks;
  options.progress = note_traffic;
  options.progress_context = marks;

  /* A real program would read its shard. Here each rank simulates everyone, and uses its part. */
  usp_rng rng = usp_seed(1);
  unsigned char *q = simple_q(ITEMS, FACTORS);
  usp_model *truth = made_up_factors(q, ITEMS, FACTORS, CATEGORIES, &rng);
  int *codes = simulate_persons(truth, PERSONS, &rng);
  for (size_t i = shard_start(options.n_ranks - 1, options.n_ranks); i < PERSONS && n_ranks > 1;
       i++)
    if (codes[i * ITEMS] == CATEGORIES - 1) codes[i * ITEMS] = USP_MISSING;
  const size_t first = shard_start(options.rank, options.n_ranks);
  const usp_responses everyone = usp_dense(codes, PERSONS, ITEMS);
  usp_responses mine = usp_dense(codes + first * ITEMS,
                                 shard_start(options.rank + 1, options.n_ranks) - first, ITEMS);
  static const double bad_weights[PERSONS] = {1, 1, -1};
  if (argc > 1 && strcmp(argv[1], "bad") == 0 && rank == n_ranks - 1) mine.weights = bad_weights;

  bool ok = true;
  for (int kind = ONE_FACTOR; kind <= TWO_CLASSES; kind++) {
    usp_fit *shared, *alone = NULL;
    if (fit_kind((model_kind)kind, &mine, q, &options, &shared)) {
      fprintf(stderr, "process %d stops: %s\n", rank, last_error.message);
      ok = false;
      break;
    }
    if (rank == 0) {
      must(fit_kind((model_kind)kind, &everyone, q, NULL, &alone));
      printf("%d ranks, %5.0f bytes an iteration: ", n_ranks, (marks[1] - marks[0]) / marks[2]);
      ok = agree(shared, alone, kind == THREE_FACTORS) && ok;
    }
    usp_fit_destroy(alone);
    usp_fit_destroy(shared);
  }
  ok = (argc > 1 || restore_in_step(&mine, options)) && ok;
  ok = (argc > 1 || fit_own_model(&options)) && ok;
  usp_model_destroy(truth);
  free(codes);
  free(q);
  MPI_Finalize();
  return !ok;
}
