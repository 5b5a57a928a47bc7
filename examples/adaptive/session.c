#define USP_IMPLEMENTATION
#define USP_IFA
#define USP_NO_MALLOC
#include "session.h"
#include "../../usp.h"
#include <stdio.h>

enum { ITEMS = 40, LONGEST_TEST = 12 };
static const double precise_enough = 0.4;

static unsigned char block[16384], work[16384];
static usp_memory memory;
static usp_model *model;
static uint32_t asked[LONGEST_TEST];
static int right[LONGEST_TEST];
static size_t n_asked;
static double mean, sd;

/* Item j is a product whose terms grow with j. */
static int term(size_t item, int which) {
  return which ? 2 + (int)(item * item / 45 + item % 3) : 2 + (int)item;
}

static void update_score(void) {
  usp_scores scores = usp_scores_defaults();
  scores.mean = &mean;
  scores.sd = &sd;
  usp_score(model, (usp_answers){n_asked, right, asked}, work, &scores, NULL);
}

/* The parameters are made up; a real test would load a calibrated bank with usp_model_load. */
bool begin_test(void) {
  double loadings[ITEMS], intercepts[ITEMS];
  for (int j = 0; j < ITEMS; j++) {
    loadings[j] = 2;
    intercepts[j] = -loadings[j] * (6.0 * j / (ITEMS - 1) - 3);
  }
  const usp_codebook codebook = usp_codebook_defaults(ITEMS, 2);
  usp_ifa_parameters parameters = usp_ifa_parameters_defaults(&codebook, 1);
  parameters.loadings = loadings;
  parameters.intercepts = intercepts;
  usp_model_destroy(model);
  memory = usp_block(block, sizeof block);
  n_asked = 0;
  if (usp_ifa_model_create(&parameters, &memory, &model, NULL) ||
      usp_work_size(model) > sizeof work)
    return false;
  update_score();
  return true;
}

const char *next_question(void) {
  static char question[32];
  size_t item;
  if (n_asked == LONGEST_TEST || sd < precise_enough) return NULL;
  if (usp_next_item(model, (usp_answers){n_asked, right, asked}, NULL, work, &item, NULL, NULL))
    return NULL;
  asked[n_asked] = (uint32_t)item;
  snprintf(question, sizeof question, "%d x %d", term(item, 0), term(item, 1));
  return question;
}

void give_answer(int answer) {
  if (n_asked == LONGEST_TEST) return;
  right[n_asked] = answer == term(asked[n_asked], 0) * term(asked[n_asked], 1);
  n_asked++;
  update_score();
}

double ability(void) { return mean; }
double uncertainty(void) { return sd; }
