/* What an engine needs at run time, measured: a belief beside usp_score and Elo's update, an
   adaptive test's rules, and items calibrated while in use. Banks have loadings from 0.7 to 2.1. */
#include "common.h"

enum { BANK = 300 };

typedef struct bank {
  double a[2 * BANK];
  double d[2 * BANK];
  size_t n;
} bank;

static void add_items(bank *b, size_t n, usp_rng *rng) {
  for (; n > 0; n--, b->n++) {
    b->a[b->n] = uniform_between(rng, 0.7, 2.1);
    b->d[b->n] = -b->a[b->n] * 1.1 * usp_normal(rng);
  }
}

static usp_model *model_of(const double *a, const double *d, size_t n) {
  const usp_codebook codebook = usp_codebook_defaults(n, 2);
  usp_ifa_parameters parameters = usp_ifa_parameters_defaults(&codebook, 1);
  usp_model *model;
  parameters.loadings = a;
  parameters.intercepts = d;
  must(usp_ifa_model_create(&parameters, NULL, &model, &last_error));
  return model;
}

static double chance(const bank *b, size_t j, double x) {
  return 1 / (1 + exp(-b->a[j] * x - b->d[j]));
}
static int answer(const bank *b, size_t j, double x, usp_rng *rng) {
  return usp_uniform(rng) < chance(b, j, x);
}
static size_t any_of(size_t n, usp_rng *rng) { return (size_t)(usp_uniform(rng) * (double)n); }

static void compare_with_score(const bank *b, const usp_model *model, size_t length, usp_rng *rng) {
  enum { PERSONS = 2000 };
  void *work = zeros(usp_work_size(model), 1);
  double squares = 0, largest = 0, ratio = 0, mean, sd, belief[2], spent = 0;
  usp_scores scores = usp_scores_defaults();
  scores.mean = &mean;
  scores.sd = &sd;
  for (size_t person = 0; person < PERSONS; person++) {
    const double x = usp_normal(rng);
    int codes[BANK];
    for (size_t j = 0; j < length; j++) codes[j] = answer(b, j, x, rng);
    must(usp_belief_start(model, NULL, NULL, belief, &last_error));
    spent -= seconds();
    for (size_t j = 0; j < length; j++)
      must(usp_belief_answer(model, belief, j, codes[j], &last_error));
    spent += seconds();
    must(usp_score(model, (usp_answers){length, codes, NULL}, work, &scores, &last_error));
    squares += pow(belief[0] - mean, 2) / PERSONS;
    largest = fmax(largest, fabs(belief[0] - mean));
    ratio += sqrt(belief[1]) / sd / PERSONS;
  }
  printf("  %3zu answers: rms gap %.3f, largest %.3f, sd ratio %.3f; %.2f microseconds an answer\n",
         length, sqrt(squares), largest, ratio, 1e6 * spent / PERSONS / (double)length);
  free(work);
}

/* ---- Players who change ---- */

enum { PLAYERS = 200, PLAYS = 500, ANSWERS = PLAYERS * PLAYS };

typedef struct season {
  uint32_t players[ANSWERS];
  uint32_t items[ANSWERS];
  int codes[ANSWERS];
  double skills[ANSWERS];
} season;

/* Each rises from -1 to 2, or else walks at random by 0.05 an answer. */
static season *play_season(const bank *b, bool rising, usp_rng *rng) {
  season *s = zeros(1, sizeof *s);
  for (size_t i = 0; i < ANSWERS; i++) {
    const double walked = i % PLAYS ? s->skills[i - 1] + 0.05 * usp_normal(rng) : usp_normal(rng);
    s->skills[i] = rising ? -1 + 3 * (double)(i % PLAYS) / (PLAYS - 1) : walked;
    s->players[i] = (uint32_t)(i / PLAYS);
    s->items[i] = (uint32_t)any_of(BANK, rng);
    s->codes[i] = answer(b, s->items[i], s->skills[i], rng);
  }
  return s;
}

/* Elo's update with the true item curves, and the constant that does best on these very players. */
static double best_elo(const bank *b, const season *s) {
  double least = HUGE_VAL;
  for (int step = 0; step < 60; step++) {
    double rating = 0, squares = 0;
    for (size_t i = 0; i < ANSWERS; i++) {
      if (i % PLAYS == 0) rating = 0;
      rating += 0.02 * pow(1.06, step) * (s->codes[i] - chance(b, s->items[i], rating));
      squares += pow(rating - s->skills[i], 2) / ANSWERS;
    }
    least = fmin(least, sqrt(squares));
  }
  return least;
}

static void follow(const usp_model *model, const season *s, const usp_dynamics *dynamics,
                   const char *label) {
  double belief[2] = {0, 1}, squares = 0, covered = 0;
  for (size_t i = 0; i < ANSWERS; i++) {
    if (i % PLAYS) must(usp_belief_wait(model, belief, dynamics, 1, &last_error));
    else must(usp_belief_start(model, NULL, NULL, belief, &last_error));
    must(usp_belief_answer(model, belief, s->items[i], s->codes[i], &last_error));
    squares += pow(belief[0] - s->skills[i], 2) / ANSWERS;
    covered += pow(belief[0] - s->skills[i], 2) < 1.96 * 1.96 * belief[1];
  }
  printf("  %-28s error %.3f, 95%% intervals cover %.1f%% (drift %.4f, growth %.4f)\n", label,
         sqrt(squares), 100 * covered / ANSWERS, dynamics->drift, dynamics->growth);
}

/* The dynamics come from another season's log. */
static void compare_with_elo(const bank *b, const usp_model *model, bool rising, usp_rng *rng) {
  season *past = play_season(b, rising, rng), *s = play_season(b, rising, rng);
  usp_log log = usp_log_defaults(past->players, past->items, past->codes, ANSWERS, PLAYERS);
  usp_dynamics dynamics = usp_dynamics_defaults();
  printf("%d players who %s over %d answers\n  %-28s error %.3f\n", PLAYERS,
         rising ? "rise from -1 to 2" : "walk at random", PLAYS, "Elo, best constant",
         best_elo(b, s));
  follow(model, s, &dynamics, "belief, no drift");
  for (int both = 0; both < 2; both++) {
    const double began = seconds();
    log.both_rates = both;
    must(usp_estimate_dynamics(model, &log, NULL, &dynamics, &last_error));
    printf("  (estimated from %d answers in %.1f s)\n", ANSWERS, seconds() - began);
    follow(model, s, &dynamics, both ? "belief, drift and growth" : "belief, drift");
  }
  free(past);
  free(s);
}

/* ---- An adaptive test ---- */

static double run_tests(const bank *b, const usp_model *model, usp_rules rules, const char *label,
                        double plain) {
  enum { CANDIDATES = 4000 };
  uint32_t counts[BANK + 1] = {0}, asked[BANK], most = 0, used = 0, often = 0;
  usp_rng truth = usp_seed(7), rng = usp_seed(8);
  double squares = 0, belief[2];
  rules.counts = counts;
  void *work = zeros(usp_choice_size(model, &rules), 1);
  for (size_t person = 0; person < CANDIDATES; person++) {
    const double x = usp_normal(&truth);
    usp_choice next;
    must(usp_belief_start(model, NULL, NULL, belief, &last_error));
    for (size_t n = 0;; asked[n++] = (uint32_t)next.item) {
      must(usp_choose(model, belief, asked, n, &rules, work, &rng, &next, &last_error));
      if (next.ending) break;
      must(usp_belief_answer(model, belief, next.item, answer(b, next.item, x, &rng), &last_error));
    }
    squares += pow(belief[0] - x, 2) / CANDIDATES;
  }
  for (size_t j = 0; j < BANK; j++) {
    most = counts[j] > most ? counts[j] : most;
    used += counts[j] > 0;
    often += counts[j] >= CANDIDATES / 200;
  }
  printf("  %-34s error %.3f (%+.1f%%), in use %.0f%% (by 1 in 200: %.0f%%), most exposed %.0f%%\n",
         label, sqrt(squares), plain > 0 ? 100 * (sqrt(squares) / plain - 1) : 0,
         100.0 * used / BANK, 100.0 * often / BANK, 100.0 * most / CANDIDATES);
  free(work);
  return sqrt(squares);
}

static void compare_rules(const bank *b, const usp_model *model, size_t length) {
  static const double quotas[] = {0.3, 0.3, 0.2, 0.2};
  uint32_t topics[BANK];
  usp_rules rules = usp_rules_defaults();
  rules.max_items = length;
  printf("A test of %zu items from a bank of %d\n", length, BANK);
  const double plain = run_tests(b, model, rules, "no rules", 0);
  for (uint32_t j = 0; j < BANK; j++) topics[j] = j % 4;
  rules.topics = topics;
  rules.quotas = quotas;
  rules.n_topics = 4;
  rules.max_exposure = 0.25;
  run_tests(b, model, rules, "four quotas and a 25% cap", plain);
  rules.warm_up = 5;
  run_tests(b, model, rules, "and a warm-up of 5", plain);
  rules.warm_up = 10;
  run_tests(b, model, rules, "or of 10", plain);
}

static void time_choices(size_t n_items, double wanted, usp_rng *rng) {
  enum { CANDIDATES = 200, LENGTH = 20 };
  double *a = zeros(n_items, sizeof *a), *d = zeros(n_items, sizeof *d);
  uint32_t asked[LENGTH];
  int codes[LENGTH];
  const usp_session empty = {.size = sizeof empty, .asked = asked, .codes = codes};
  usp_rules rules = usp_rules_defaults();
  for (size_t j = 0; j < n_items; j++) {
    a[j] = uniform_between(rng, 0.7, 2.1);
    d[j] = -a[j] * 1.1 * usp_normal(rng);
  }
  usp_model *model = model_of(a, d, n_items);
  printf("  %4zu items, by %s:", n_items, wanted > 0 ? "chance" : "information");
  rules.chance = wanted;
  void *work = zeros(usp_session_size(model, &rules), 1);
  for (rules.among_best = 1; rules.among_best <= 5; rules.among_best += 4) {
    const double began = seconds();
    for (size_t person = 0; person < CANDIDATES; person++)
      for (usp_session s = empty; s.n_asked < LENGTH; s.n_asked++) {
        usp_choice next;
        must(usp_propose(model, &s, &rules, work, rng, &next, &last_error));
        asked[s.n_asked] = (uint32_t)next.item;
        codes[s.n_asked] = usp_uniform(rng) < 0.5;
      }
    printf(" %.0f among the best %zu;", 1e6 * (seconds() - began) / (CANDIDATES * LENGTH),
           rules.among_best);
  }
  putchar('\n');
  usp_model_destroy(model);
  free(work);
  free(a);
  free(d);
}

/* ---- New items ---- */

enum { KNOWN = 100, FRESH = 100, VISITS = 30, MOST_VISITORS = 4000 };

typedef struct visits {
  uint32_t persons[MOST_VISITORS * VISITS];
  uint32_t items[MOST_VISITORS * VISITS];
  int codes[MOST_VISITORS * VISITS];
  size_t n;
} visits;

/* Players get items that they solve seven times in ten, or one in five for the item's own sake. The
   bank's truth has the model's items first, and then the new ones. */
static void serve(const bank *truth, const usp_model *model, usp_new_item *fresh, size_t n_persons,
                  visits *log, usp_rng *rng) {
  usp_rules rules = usp_rules_defaults();
  rules.new_items = fresh;
  rules.n_new_items = FRESH;
  rules.chance = 0.7;
  rules.among_best = 5;
  rules.curiosity = 0.2;
  void *work = zeros(usp_choice_size(model, &rules), 1);
  for (size_t j = 0; j < FRESH; j++)
    must(usp_new_item_start(model, USP_GRADED, 2, NULL, fresh + j, &last_error));
  for (log->n = 0; log->n < n_persons * VISITS;) {
    const double x = usp_normal(rng);
    double belief[2];
    must(usp_belief_start(model, NULL, NULL, belief, &last_error));
    for (size_t n = 0; n < VISITS; n++, log->n++) {
      usp_choice next;
      must(usp_choose(model, belief, log->items + log->n - n, n, &rules, work, rng, &next,
                      &last_error));
      const int code = log->codes[log->n] = answer(truth, next.item, x, rng);
      log->persons[log->n] = (uint32_t)(log->n / VISITS);
      log->items[log->n] = (uint32_t)next.item;
      must(next.item < KNOWN
               ? usp_belief_answer(model, belief, next.item, code, &last_error)
               : usp_new_item_answer(model, fresh + next.item - KNOWN, belief, code, &last_error));
    }
  }
  free(work);
}

static void compare_with_batch(size_t n_persons, usp_rng *rng) {
  static bank truth;
  static visits log;
  static usp_new_item fresh[FRESH];
  double online[2] = {0, 0}, batch[2] = {0, 0}, gap = 0, z = 0, answers = 0;
  truth.n = 0;
  add_items(&truth, KNOWN + FRESH, rng);
  usp_model *model = model_of(truth.a, truth.d, KNOWN);
  serve(&truth, model, fresh, n_persons, &log, rng);
  const usp_responses responses =
      usp_sparse(log.persons, log.items, log.codes, log.n, n_persons, KNOWN + FRESH);
  usp_ifa_spec spec = usp_ifa_defaults();
  usp_fit *fit;
  spec.anchor = model;
  spec.shrink = true;
  must(usp_ifa_fit(&responses, &spec, NULL, &fit, &last_error));
  const usp_ifa_result *r = usp_ifa_result_of(fit);
  size_t n_fitted = 0;
  for (size_t i = 0; i < (size_t)2 * FRESH; i++) {
    const size_t j = KNOWN + i / 2, k = i % 2;
    const double right = (k ? truth.d : truth.a)[j], ours = fresh[i / 2].mean[k];
    const double theirs = (k ? r->estimate->intercepts : r->estimate->loadings)[j];
    answers += fresh[i / 2].n_answers / (2 * FRESH);
    z += pow(ours - right, 2) / fresh[i / 2].covariance[k][k] / (2 * FRESH);
    if (r->se->loadings[j] == 0) continue;
    n_fitted += k;
    online[k] += pow(ours - right, 2);
    batch[k] += pow(theirs - right, 2);
    gap += pow((ours - theirs) / (k ? r->se->intercepts : r->se->loadings)[j], 2) / 2;
  }
  const double n = (double)n_fitted;
  printf("  %3.0f answers an item: error in a, d: online %.2f, %.2f; batch %.2f, %.2f (%zu items); "
         "gap %.2f SE; rms z %.2f\n",
         answers, sqrt(online[0] / n), sqrt(online[1] / n), sqrt(batch[0] / n), sqrt(batch[1] / n),
         n_fitted, sqrt(gap / n), sqrt(z));
  usp_fit_destroy(fit);
  usp_model_destroy(model);
}

/* Each generation's bank is the last one's new items, as they were calibrated. */
static void follow_generations(usp_rng *rng) {
  static bank truth, believed;
  static visits log;
  static usp_new_item fresh[FRESH];
  add_items(&truth, KNOWN, rng);
  believed = truth;
  printf("  the scale after each renewal of the whole bank, as shift and stretch:\n ");
  for (int generation = 0; generation < 10; generation++) {
    usp_model *model = model_of(believed.a, believed.d, KNOWN);
    double shift = 0, products = 0, squares = 0;
    add_items(&truth, FRESH, rng);
    serve(&truth, model, fresh, 1500, &log, rng);
    for (size_t j = 0; j < FRESH; j++) {
      const double a = truth.a[j] = truth.a[KNOWN + j], d = truth.d[j] = truth.d[KNOWN + j];
      believed.a[j] = fresh[j].mean[0];
      believed.d[j] = fresh[j].mean[1];
      shift += (d / a - believed.d[j] / believed.a[j]) / FRESH;
      products += a * believed.a[j];
      squares += believed.a[j] * believed.a[j];
    }
    truth.n = KNOWN;
    printf(" %+.2f %.2f;", shift, products / squares);
    usp_model_destroy(model);
  }
  putchar('\n');
}

int main(void) {
  static bank b;
  usp_rng rng = usp_seed(1);
  add_items(&b, BANK, &rng);
  usp_model *model = model_of(b.a, b.d, BANK);
  puts("A belief with no drift, beside usp_score");
  for (size_t length = 5; length <= BANK; length *= 4) compare_with_score(&b, model, length, &rng);
  compare_with_elo(&b, model, true, &rng);
  compare_with_elo(&b, model, false, &rng);
  compare_rules(&b, model, 20);
  compare_rules(&b, model, 30);
  usp_rng own = usp_seed(2);
  puts("Microseconds for a choice in a session, with its exact score");
  for (size_t i = 0; i < 4; i++) time_choices(i % 2 ? 3000 : BANK, i < 2 ? 0 : 0.7, &own);
  printf("%d new items beside %d known ones, assigned adaptively, and the anchored fit with a "
         "learnt prior\n",
         FRESH, KNOWN);
  for (size_t n = 62; n <= MOST_VISITORS; n *= 4) compare_with_batch(n, &rng);
  follow_generations(&rng);
  usp_model_destroy(model);
  return 0;
}
