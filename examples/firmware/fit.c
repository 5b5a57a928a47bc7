/* Fits LSAT, standard errors and all, in one static block. */
#define USP_IMPLEMENTATION
#define USP_IFA
#define USP_NO_MALLOC
#include "../../usp.h"
#include "../lsat.h"
#include "board.h"
#include <math.h>

static unsigned char block[40 * 1024];
static int patterns[LSAT_PATTERNS * LSAT_ITEMS];

int main(void) {
  for (size_t i = 0; i < sizeof patterns / sizeof *patterns; i++)
    patterns[i] = lsat_answer(i / LSAT_ITEMS, i % LSAT_ITEMS);
  usp_responses responses = usp_dense(patterns, LSAT_PATTERNS, LSAT_ITEMS);
  responses.weights = lsat_counts;
  usp_ifa_spec spec = usp_ifa_defaults();
  spec.max_nodes = 32; /* plenty for a short test; the tables' memory goes with it */
  usp_memory memory = usp_block(block, 8 * 1024);
  usp_options options = usp_defaults();
  options.memory = &memory;

  static usp_error error;
  usp_fit *fit;
  if (usp_ifa_fit(&responses, &spec, &options, &fit, &error) != USP_ERROR_MEMORY) return 1;
  report("8 KB is refused; bytes needed:", (long)error.needed);
  memory = usp_block(block, sizeof block);
  if (usp_ifa_fit(&responses, &spec, &options, &fit, &error)) return 1;

  const usp_ifa_result *result = usp_ifa_result_of(fit);
  report("log-likelihood, in thousandths:", lround(1000 * usp_fit_summary(fit)->loglik));
  report("first loading, in thousandths:", lround(1000 * result->estimate->loadings[0]));
  report("static RAM:", (long)static_ram());
  report("stack:", (long)stack_used());
  return fabs(usp_fit_summary(fit)->loglik + 2658.805) > 0.002 ||
         fabs(result->se->loadings[0] - 0.1772) > 0.002 || stack_used() > 4096;
}
