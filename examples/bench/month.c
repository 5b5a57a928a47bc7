/* An engine's month: a bank that was fitted once is played adaptively for 30 days by players who
   change, and is recalibrated each night. On day 10, one item in 20 becomes easier by 1. */
#include "common.h"

enum {
  ITEMS = 360,
  PILOT = 1000,
  PLAYERS = 1000,
  PLAYS = 20,
  DAYS = 30,
  LEAK_DAY = 10,
  LEAKED = 20
};

/* What a night's recalibration is told of earlier days. */
typedef enum history { BELIEFS, WHOLE_LOG, NOTHING } history;

typedef struct engine {
  double a[ITEMS]; /* the truth */
  double d[ITEMS];
  double skills[PLAYERS];
  double beliefs[PLAYERS][2];
  double at_dawn[PLAYERS][2];
  uint32_t players[DAYS * PLAYERS * PLAYS];
  uint32_t items[DAYS * PLAYERS * PLAYS];
  int codes[DAYS * PLAYERS * PLAYS];
  double times[DAYS * PLAYERS * PLAYS];
  size_t n;
  usp_rng rng;
} engine;

static int answer(engine *e, size_t j, double x) {
  return usp_uniform(&e->rng) < 1 / (1 + exp(-e->a[j] * x - e->d[j]));
}

/* Each of the pilot's persons answers half of the items. */
static usp_fit *pilot(engine *e) {
  static int codes[PILOT][ITEMS];
  usp_fit *fit;
  for (size_t j = 0; j < ITEMS; j++) {
    e->a[j] = uniform_between(&e->rng, 0.7, 2.1);
    e->d[j] = -e->a[j] * uniform_between(&e->rng, -2, 2);
  }
  for (size_t p = 0; p < PILOT; p++) {
    const double x = usp_normal(&e->rng);
    for (size_t j = 0; j < ITEMS; j++)
      codes[p][j] = usp_uniform(&e->rng) < 0.5 ? answer(e, j, x) : USP_MISSING;
  }
  const usp_responses responses = usp_dense(codes[0], PILOT, ITEMS);
  must(usp_ifa_fit(&responses, NULL, NULL, &fit, &last_error));
  return fit;
}

/* Each day a player's skill grows by 0.02 and wanders by 0.1, and they come with a chance of a
 * half. */
static void play_day(engine *e, const usp_model *bank, const usp_rules *rules, void *work,
                     int day) {
  usp_dynamics dynamics = usp_dynamics_defaults();
  dynamics.drift = 0.1;
  dynamics.growth = 0.02;
  for (uint32_t p = 0; p < PLAYERS; p++) {
    e->skills[p] += dynamics.growth + dynamics.drift * usp_normal(&e->rng);
    must(usp_belief_wait(bank, e->beliefs[p], &dynamics, 1, &last_error));
    memcpy(e->at_dawn[p], e->beliefs[p], sizeof e->at_dawn[p]);
    for (size_t n = usp_uniform(&e->rng) < 0.5 ? 0 : PLAYS; n < PLAYS; n++, e->n++) {
      usp_choice next;
      must(usp_choose(bank, e->beliefs[p], e->items + e->n - n, n, rules, work, &e->rng, &next,
                      &last_error));
      e->players[e->n] = p;
      e->times[e->n] = day;
      e->items[e->n] = (uint32_t)next.item;
      e->codes[e->n] = answer(e, next.item, e->skills[p]);
      must(usp_belief_answer(bank, e->beliefs[p], next.item, e->codes[e->n], &last_error));
    }
  }
}

/* The root mean square errors of the loadings, and of the logit at each item's own difficulty. */
static void measure(const engine *e, const usp_model *bank, double *errors) {
  const usp_ifa_parameters *p = usp_ifa_parameters_of(bank);
  errors[0] = errors[1] = 0;
  for (size_t j = 0; j < ITEMS; j++) {
    errors[0] += pow(p->loadings[j] - e->a[j], 2) / ITEMS;
    errors[1] += pow(p->intercepts[j] - p->loadings[j] * e->d[j] / e->a[j], 2) / ITEMS;
  }
  for (size_t i = 0; i < 2; i++) errors[i] = sqrt(errors[i]);
}

/* Returns the days on which either error was above that of the bank left alone. */
static int live_month(uint64_t seed, double chance, history told, bool shows_days) {
  engine *e = zeros(1, sizeof *e);
  e->rng = usp_seed(seed);
  usp_fit *fit = pilot(e);
  const usp_model *first = usp_fit_model(fit), *bank = first;
  usp_model *latest = NULL;
  usp_rules rules = usp_rules_defaults();
  usp_recalibration r;
  double drifted[ITEMS], ours[2], alone[2], spent = 0;
  bool flagged[ITEMS] = {false};
  int n_worse = 0, n_flags[2] = {0, 0}, n_unsettled = 0, n_warned = 0;
  rules.chance = chance;
  rules.among_best = 10;
  void *work = zeros(usp_choice_size(bank, &rules), 1);
  usp_recalibration_init(&r, sizeof r);
  r.precision = zeros(usp_precision_length(bank), sizeof(double));
  r.beliefs = told == BELIEFS ? e->at_dawn[0] : NULL;
  r.drifted = drifted;
  must(usp_precision_start(bank, usp_ifa_result_of(fit)->se, 0, r.precision, &last_error));
  for (size_t p = 0; p < PLAYERS; p++) {
    e->skills[p] = usp_normal(&e->rng);
    must(usp_belief_start(bank, NULL, NULL, e->beliefs[p], &last_error));
  }
  for (int day = 1; day <= DAYS; day++) {
    usp_model *next;
    for (size_t j = 0; j < ITEMS && day == LEAK_DAY; j += LEAKED) e->d[j] += 1;
    r.n_taken = e->n = told == WHOLE_LOG ? e->n : 0;
    play_day(e, bank, &rules, work, day);
    usp_log log = usp_log_defaults(e->players, e->items, e->codes, e->n, PLAYERS);
    log.times = e->times;
    spent -= seconds();
    must(usp_recalibrate(bank, &log, &r, NULL, &next, &last_error));
    spent += seconds();
    usp_model_destroy(latest);
    bank = latest = next;
    for (size_t j = 0; j < ITEMS; j++) {
      n_flags[j % LEAKED == 0] += drifted[j] > 0.5 && !flagged[j];
      flagged[j] = flagged[j] || drifted[j] > 0.5;
    }
    measure(e, bank, ours);
    measure(e, first, alone);
    n_worse += ours[0] > alone[0] || ours[1] > alone[1];
    n_warned += r.lacks_history;
    n_unsettled += !r.converged;
    if (day == DAYS || (shows_days && (day == 1 || day % 5 == 4)))
      printf("  day %2d: error in slope and level: %.3f, %.3f; left alone %.3f, %.3f\n", day,
             ours[0], ours[1], alone[0], alone[1]);
  }
  printf("    worse on %d days; %d of %d easier items flagged, and %d others; %d unsettled; %d "
         "warned; %.3f s a night\n",
         n_worse, n_flags[1], ITEMS / LEAKED, n_flags[0], n_unsettled, n_warned, spent / DAYS);
  fflush(stdout);
  usp_model_destroy(latest);
  usp_fit_destroy(fit);
  free(r.precision);
  free(work);
  free(e);
  return n_worse;
}

int main(void) {
  static const char *const names[] = {"the players' beliefs", "the whole log",
                                      "the day's log alone"};
  int n_worse = 0;
  for (int way = 0; way < 6; way++) {
    const history told = (history)(way % 3);
    printf("%s, recalibrated from %s\n",
           way < 3 ? "The most informative items" : "Items solved 7 times in 10", names[told]);
    for (uint64_t seed = 1; seed <= 3; seed++)
      n_worse += live_month(seed, way < 3 ? 0 : 0.7, told, seed == 1) * (told != NOTHING);
  }
  return n_worse > 0;
}
