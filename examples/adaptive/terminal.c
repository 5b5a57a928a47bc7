/* An adaptive arithmetic test in a terminal, with no malloc. index.html is the same in a browser.
 */
#define USP_IMPLEMENTATION
#define USP_IFA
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
  static unsigned char block[16384], work[1024];
  usp_memory memory = usp_block(block, sizeof block);
  usp_rules rules = usp_rules_defaults();
  usp_model *model;
  usp_choice next;
  uint32_t asked[LONGEST_TEST];
  double belief[2]; /* mean and variance */
  rules.max_items = LONGEST_TEST;
  rules.precision = 0.4;
  if (make_bank(&memory, &model) || usp_choice_size(model, &rules) > sizeof work ||
      usp_belief_start(model, NULL, NULL, belief, NULL))
    return 1;
  for (size_t n = 0;; asked[n++] = (uint32_t)next.item) {
    if (usp_choose(model, belief, asked, n, &rules, work, NULL, &next, NULL)) return 1;
    if (next.ending != USP_GOES_ON) break;
    if (usp_belief_answer(model, belief, next.item, ask(next.item), NULL)) return 1;
  }
  printf("\nYour score is %.2f, give or take %.2f\n", belief[0], sqrt(belief[1]));
  return 0;
}
