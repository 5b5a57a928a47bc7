/* usp adapt: simulated candidates take an adaptive test, one after another. */
#include "../display/json.h"
#include "../inputs/bank.h"
#include "commands.h"
#include <math.h>

enum { N_ENDINGS = USP_NO_ITEM_LEFT + 1, MOST_EXPOSED = 5 };

typedef struct trial {
  const usp_model *model;
  const usp_shape *shape;
  list items;
  list topics;
  list dimensions;
  usp_rules rules;
  size_t n_persons;
  usp_rng persons_rng; /* apart, so that other rules meet the same persons and answers */
  usp_rng choice_rng;
  void *work;
  uint32_t *asked;
  int *codes;
  double *latent;
  double *belief;
  usp_scores scores;
} trial;

/* Means over the candidates. */
typedef struct findings {
  double length;
  size_t shortest;
  size_t longest;
  double *squares; /* [dimensions]: of the errors */
  double *sd;      /* [dimensions] */
  double classified;
  double decided; /* rightly, by the side of the pass mark that is likelier */
  double endings[N_ENDINGS];
} findings;

static usp_error error;

static void must(usp_status status) {
  if (status != USP_OK) fail(BAD_INPUT, "%s", error.message);
}

static void read_pass_mark(const args *a, trial *t) {
  usp_rules *r = &t->rules;
  const bool decides = a->values[FLAG_PASS_MARK] || a->values[FLAG_CONFIDENCE];
  if (t->shape->n_classes && a->values[FLAG_PASS_MARK])
    fail(BAD_USAGE, "a skill or class has no --pass-mark; give --confidence");
  if (a->values[FLAG_PASS_ON] && !decides)
    fail(BAD_USAGE, "--pass-on needs --pass-mark or --confidence");
  r->pass_mark = number_of(a, FLAG_PASS_MARK, -100, 100, 0);
  r->confidence = number_of(a, FLAG_CONFIDENCE, 0.5, 1, decides ? 0.95 : 0);
  r->dimension = t->dimensions.n ? choice_among(a, FLAG_PASS_ON, t->dimensions)
                                 : count_of(a, FLAG_PASS_ON, 1, t->shape->n_classes, 1) - 1;
}

static void read_rules(const args *a, trial *t) {
  usp_rules *r = &t->rules;
  *r = usp_rules_defaults();
  read_pass_mark(a, t);
  r->precision = number_of(a, FLAG_PRECISION, 1e-3, 10, 0);
  r->max_items = count_of(a, FLAG_LENGTH, 1, t->items.n, USP_ALL);
  if (r->max_items == USP_ALL && r->precision == 0 && r->confidence == 0)
    fail(BAD_USAGE, "say when a test ends: --length, --precision, --pass-mark or --confidence");
  r->min_items = count_of(a, FLAG_MIN_LENGTH, 0, count_of(a, FLAG_LENGTH, 1, NONE, t->items.n), 0);
  r->max_exposure = number_of(a, FLAG_EXPOSURE, 1e-6, 1, 1);
  r->among_best = count_of(a, FLAG_BEST, 1, t->items.n, 1);
  r->warm_up = count_of(a, FLAG_WARM_UP, 0, t->items.n, 0);
  r->chance = number_of(a, FLAG_CHANCE, 0.01, 0.99, 0);
  r->counts = allocate(t->items.n + 1, sizeof *r->counts);
  t->topics = read_bank(a, t->items, r);
}

static trial open_trial(const usp_model *model, const args *a) {
  const usp_shape *shape = usp_shape_of(model);
  const uint64_t seed = options_of(a).seed;
  trial t = {.model = model,
             .shape = shape,
             .items = item_names(shape),
             .dimensions = dimension_names(shape),
             .n_persons = count_of(a, FLAG_PERSONS, 1, USP_MAX_PERSONS, 1000),
             .persons_rng = usp_seed(seed),
             .choice_rng = usp_seed(~seed),
             .scores = usp_scores_defaults()};
  read_rules(a, &t);
  t.work = allocate(usp_work_size(model) + usp_choice_size(model, &t.rules), 1);
  t.asked = allocate(t.items.n + 1, sizeof *t.asked);
  t.codes = allocate(t.items.n, sizeof *t.codes);
  t.belief = allocate(usp_belief_length(model), sizeof(double));
  t.latent = allocate(t.dimensions.n + 1, sizeof(double));
  t.scores.mean = allocate(t.dimensions.n + 1, sizeof(double));
  t.scores.sd = allocate(t.dimensions.n + 1, sizeof(double));
  t.scores.mode = allocate(t.dimensions.n + 1, sizeof(double));
  return t;
}

/* The candidate's factor, or 1 if they have the skill or are in the class. */
static double truth_of(const trial *t, size_t k) {
  if (!t->shape->n_classes) return t->latent[k];
  const size_t c = (size_t)t->latent[0];
  return t->dimensions.n ? (double)(c >> k & 1) : (double)(c == k);
}

static void test_candidate(trial *t, findings *f) {
  const double share = 1 / (double)t->n_persons;
  const double mark = t->shape->n_classes ? 0.5 : t->rules.pass_mark;
  usp_choice next;
  size_t n = 0;
  must(usp_draw(t->model, (usp_answers){0, NULL, NULL}, t->work, &t->persons_rng, t->latent,
                &error));
  must(usp_simulate(t->model, t->latent, &t->persons_rng, t->codes, &error));
  must(usp_belief_start(t->model, NULL, NULL, t->belief, &error));
  for (;; t->asked[n++] = (uint32_t)next.item) {
    must(usp_choose(t->model, t->belief, t->asked, n, &t->rules, t->work, &t->choice_rng, &next,
                    &error));
    if (next.ending != USP_GOES_ON) break;
    must(usp_belief_answer(t->model, t->belief, next.item, t->codes[next.item], &error));
  }
  must(usp_belief_score(t->model, t->belief, &t->scores, &error));
  f->length += share * (double)n;
  if (n < f->shortest) f->shortest = n;
  if (n > f->longest) f->longest = n;
  f->endings[next.ending] += share;
  f->classified += share * (t->scores.mode[0] == t->latent[0]);
  f->decided += share * ((next.passing > 0.5) == (truth_of(t, t->rules.dimension) > mark));
  for (size_t k = 0; k < t->dimensions.n; k++) {
    f->squares[k] += share * pow(t->scores.mean[k] - truth_of(t, k), 2);
    f->sd[k] += share * t->scores.sd[k];
  }
}

typedef struct usage {
  double *exposures; /* [items] */
  double *shares;    /* [topics]: of the items given */
  double in_use;
  double overlap; /* the share of a test that two candidates are expected to have in common */
} usage;

static usage usage_of(const trial *t, const findings *f) {
  usage u = {allocate(t->items.n, sizeof(double)), allocate(t->topics.n, sizeof(double)), 0, 0};
  for (size_t j = 0; j < t->items.n; j++) {
    if (t->rules.counts[j] == 0) continue;
    u.exposures[j] = t->rules.counts[j] / (double)t->n_persons;
    u.in_use += 1 / (double)t->items.n;
    u.overlap += u.exposures[j] * u.exposures[j] / f->length;
    if (t->topics.n) u.shares[t->rules.topics[j]] += u.exposures[j] / f->length;
  }
  return u;
}

static void print_json(const trial *t, const findings *f, const usage *u) {
  double *errors = allocate(t->dimensions.n, sizeof *errors);
  for (size_t k = 0; k < t->dimensions.n; k++) errors[k] = sqrt(f->squares[k]);
  printf("{\"persons\": %zu", t->n_persons);
  json_number(stdout, "length", f->length);
  json_number(stdout, "shortest", (double)f->shortest);
  json_number(stdout, "longest", (double)f->longest);
  for (size_t e = 1; e < N_ENDINGS; e++) {
    fputs(e == 1 ? ", \"endings\": {" : ", ", stdout);
    printf("\"%s\": ", usp_ending_name(e));
    put_number(stdout, f->endings[e]);
  }
  putchar('}');
  json_strings(stdout, "dimensions", t->dimensions);
  json_array(stdout, "error", errors, t->dimensions.n);
  json_array(stdout, "sd", f->sd, t->dimensions.n);
  if (t->shape->n_classes) json_number(stdout, "classified", f->classified);
  if (t->rules.confidence > 0) json_number(stdout, "decided", f->decided);
  json_number(stdout, "in_use", u->in_use);
  json_number(stdout, "overlap", u->overlap);
  json_strings(stdout, "topics", t->topics);
  json_array(stdout, "shares", u->shares, t->topics.n);
  json_strings(stdout, "items", t->items);
  json_array(stdout, "exposure", u->exposures, t->items.n);
  puts("}");
}

/* Uses up the exposures. */
static void print_text(const trial *t, const findings *f, const usage *u) {
  printf("%zu simulated candidates, and a bank of %zu items\n\n", t->n_persons, t->items.n);
  printf("Length: %.1f on average, from %zu to %zu\nEndings:", f->length, f->shortest, f->longest);
  for (size_t e = 1; e < N_ENDINGS; e++)
    if (f->endings[e] > 0) printf("  %s %.1f%%", usp_ending_name(e), 100 * f->endings[e]);
  putchar('\n');
  for (size_t k = 0; k < t->dimensions.n; k++)
    printf("Error in %s: %.3f (root mean square), with a mean standard deviation of %.3f\n",
           printable(t->dimensions.at[k]), sqrt(f->squares[k]), f->sd[k]);
  if (t->shape->n_classes) printf("In the right class: %.1f%%\n", 100 * f->classified);
  if (t->rules.confidence > 0) printf("Rightly passed or failed: %.1f%%\n", 100 * f->decided);
  for (size_t i = 0; i < t->topics.n; i++)
    printf("Topic %s: %.1f%% of the items given\n", printable(t->topics.at[i]), 100 * u->shares[i]);
  printf("In use: %.1f%% of the bank; two candidates share %.1f%% of their items\nMost exposed:",
         100 * u->in_use, 100 * u->overlap);
  for (size_t rank = 0; rank < MOST_EXPOSED && rank < t->items.n; rank++) {
    size_t top = 0;
    for (size_t j = 1; j < t->items.n; j++)
      if (u->exposures[j] > u->exposures[top]) top = j;
    printf("  %s %.1f%%", printable(t->items.at[top]), 100 * u->exposures[top]);
    u->exposures[top] = -1;
  }
  putchar('\n');
}

exit_status run_adapt(const args *a) {
  usp_model *model = load_model(a->files.at[0]);
  trial t = open_trial(model_for_group(model, a), a);
  findings f = {.shortest = NONE,
                .squares = allocate(t.dimensions.n, sizeof(double)),
                .sd = allocate(t.dimensions.n, sizeof(double))};
  for (size_t i = 0; i < t.n_persons; i++) test_candidate(&t, &f);
  if (f.endings[USP_NO_ITEM_LEFT] > 0)
    warn("%.1f%% of the tests ran out of items: the bank is too small for these rules",
         100 * f.endings[USP_NO_ITEM_LEFT]);
  const usage u = usage_of(&t, &f);
  (a->values[FLAG_JSON] ? print_json : print_text)(&t, &f, &u);
  usp_model_destroy(model);
  return DONE;
}
