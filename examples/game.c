/* A puzzle game. Each player has a belief that follows them as they improve, and gets puzzles that
   they solve about seven times in ten. New puzzles are calibrated as they are played, on the scale
   of the old ones, although these players are stronger than those who set it. */
#define USP_IMPLEMENTATION
#define USP_IFA
#include "simulate.h"
#include <string.h>

enum { OLD = 40, NEW = 12, PLAYERS = 120, DAYS = 8, PLAYS = 12, RECALL = 8 };
static const double growth = 0.1, drift = 0.15; /* of a player's skill in a day */

typedef struct player {
  double belief[2]; /* mean and variance: all that a save file needs, with the last puzzles */
  uint32_t last[RECALL];
  size_t n_last;
  double skill; /* the truth, which the game never reads */
} player;

typedef struct game {
  usp_model *bank;
  usp_new_item fresh[NEW];
  usp_rules rules;
  void *work;
  usp_rng rng;
} game;

static double true_difficulty(size_t j) {
  return j < OLD ? 6.0 * (double)j / (OLD - 1) - 3 : 3.0 * (double)(j - OLD) / (NEW - 1) - 1;
}

static void open_game(game *g) {
  double loadings[OLD], intercepts[OLD];
  for (size_t j = 0; j < OLD; j++) {
    loadings[j] = 1.5;
    intercepts[j] = -1.5 * true_difficulty(j);
  }
  const usp_codebook codebook = usp_codebook_defaults(OLD, 2);
  usp_ifa_parameters parameters = usp_ifa_parameters_defaults(&codebook, 1);
  parameters.loadings = loadings;
  parameters.intercepts = intercepts;
  must(usp_ifa_model_create(&parameters, NULL, &g->bank, &last_error));
  for (size_t i = 0; i < NEW; i++)
    must(usp_new_item_start(g->bank, USP_GRADED, 2, NULL, g->fresh + i, &last_error));
  g->rules = usp_rules_defaults();
  g->rules.chance = 0.7;
  g->rules.among_best = 3;
  g->rules.new_items = g->fresh;
  g->rules.n_new_items = NEW;
  g->rules.curiosity = 0.15;
  g->work = zeros(usp_choice_size(g->bank, &g->rules), 1);
  g->rng = usp_seed(1);
}

/* One puzzle. Returns whether it was solved. */
static int play(game *g, player *p) {
  usp_choice next;
  must(usp_choose(g->bank, p->belief, p->last, p->n_last, &g->rules, g->work, &g->rng, &next,
                  &last_error));
  const int solved =
      usp_uniform(&g->rng) < 1 / (1 + exp(1.5 * (true_difficulty(next.item) - p->skill)));
  if (next.item < OLD) must(usp_belief_answer(g->bank, p->belief, next.item, solved, &last_error));
  else
    must(usp_new_item_answer(g->bank, g->fresh + next.item - OLD, p->belief, solved, &last_error));
  if (p->n_last == RECALL) memmove(p->last, p->last + 1, --p->n_last * sizeof *p->last);
  p->last[p->n_last++] = (uint32_t)next.item;
  return solved;
}

static void play_day(game *g, player *players, int day) {
  usp_dynamics dynamics = usp_dynamics_defaults();
  double solved = 0, squares = 0;
  dynamics.drift = drift; /* usp_estimate_dynamics finds both from a log */
  dynamics.growth = growth;
  for (player *p = players; p < players + PLAYERS; p++) {
    p->skill += growth + drift * usp_normal(&g->rng);
    must(usp_belief_wait(g->bank, p->belief, &dynamics, 1, &last_error));
    for (int i = 0; i < PLAYS; i++) solved += play(g, p);
    squares += pow(p->belief[0] - p->skill, 2);
  }
  printf("Day %d: %.0f%% solved; skills are known to %.2f\n", day, 100 * solved / PLAYERS / PLAYS,
         sqrt(squares / PLAYERS));
}

int main(void) {
  static game g;
  static player players[PLAYERS];
  double shift = 0;
  open_game(&g);
  for (player *p = players; p < players + PLAYERS; p++) {
    p->skill = 0.5 + usp_normal(&g.rng);
    must(usp_belief_start(g.bank, NULL, NULL, p->belief, &last_error));
  }
  for (int day = 1; day <= DAYS; day++) play_day(&g, players, day);

  puts("\nNew puzzle  plays  difficulty  truth");
  for (size_t i = 0; i < NEW; i++) {
    const double difficulty = -g.fresh[i].mean[1] / g.fresh[i].mean[0];
    printf("%10zu %6.0f %11.2f %6.2f\n", i, g.fresh[i].n_answers, difficulty,
           true_difficulty(OLD + i));
    shift += (difficulty - true_difficulty(OLD + i)) / NEW;
  }
  printf("Their scale is off by %.2f\n", shift);
  usp_model_destroy(g.bank);
  free(g.work);
  return fabs(shift) > 0.15;
}
