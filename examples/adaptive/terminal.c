/* An adaptive arithmetic test in a terminal, with no malloc. index.html is the same in a browser.
 */
#define USP_IMPLEMENTATION
#define USP_IFA
#define USP_NO_FIT
#define USP_NO_MALLOC
#include "../../usp.h"
#include <stdio.h>
#include <stdlib.h>

enum { ITEMS = 40, LONGEST_TEST = 12 };

/* The parameters are made up; a real test would open a calibrated bank with usp_model_load. */
static usp_status make_bank(usp_memory *memory, usp_model **model) {
  double loadings[ITEMS], intercepts[ITEMS];
  for (int j = 0; j < ITEMS; j++) {
    loadings[j] = 2;
    intercepts[j] = -loadings[j] * (6.0 * j / (ITEMS - 1) - 3);
  }
  const usp_codebook codebook = usp_codebook_defaults(ITEMS, 2);
  usp_ifa_parameters parameters = usp_ifa_parameters_defaults(&codebook, 1);
  parameters.loadings = loadings;
  parameters.intercepts = intercepts;
  return usp_ifa_model_create(&parameters, memory, model, NULL);
}

/* Item j is a product whose terms grow with j. Returns 1 if it is answered rightly. */
static int ask(size_t j) {
  const size_t a = 2 + j, b = 2 + j * j / 45 + j % 3;
  char line[64];
  printf("%zu x %zu = ", a, b);
  fflush(stdout);
  return fgets(line, sizeof line, stdin) ? strtoul(line, NULL, 10) == a * b : USP_MISSING;
}

int main(void) {
  static unsigned char block[16384], work[32768];
  usp_memory memory = usp_block(block, sizeof block);
  usp_rules rules = usp_rules_defaults();
  usp_model *model;
  usp_session session;
  usp_choice next;
  uint32_t asked[ITEMS];
  int codes[ITEMS];
  double mean, sd;
  usp_session_init(&session, sizeof session);
  session.asked = asked;
  session.codes = codes;
  session.mean = &mean;
  session.sd = &sd;
  rules.min_items = 4;
  rules.max_items = LONGEST_TEST;
  rules.precision = 0.4;
  if (make_bank(&memory, &model) || usp_session_size(model, &rules) > sizeof work) return 1;
  for (;; session.n_asked++) {
    if (usp_propose(model, &session, &rules, work, NULL, &next, NULL)) return 1;
    if (next.ending != USP_GOES_ON) break;
    asked[session.n_asked] = (uint32_t)next.item;
    codes[session.n_asked] = ask(next.item);
  }
  printf("\nYour score is %.1f, give or take %.1f\n", 50 + 10 * mean, 10 * sd); /* as a T score */
  return 0;
}
