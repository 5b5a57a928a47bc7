/* Scores a person from a model in flash, which a desktop machine fitted and saved. */
#define USP_IMPLEMENTATION
#define USP_IFA
#define USP_NO_MALLOC
#define USP_STATIC
#include "../../usp.h"
#include "board.h"

__asm__(".section .rodata.model\nsaved: .incbin \"build/lsat.usp\"\nsaved_end:\n.previous");
extern const unsigned char saved[], saved_end[];

static unsigned char block[1920];

int main(void) {
  static const int codes[] = {1, 1, 0, 1, 1};
  usp_memory memory = usp_block(block, sizeof block);
  usp_model *model;
  if (usp_model_load(saved, (uintptr_t)saved_end - (uintptr_t)saved, &memory, &model, NULL))
    return 1;
  report("model:", (long)memory.used);
  report("work:", (long)usp_work_size(model));
  if (memory.used + usp_work_size(model) > sizeof block) return 1;

  double eap, sd;
  usp_scores scores = usp_scores_defaults();
  scores.mean = &eap;
  scores.sd = &sd;
  if (usp_score(model, (usp_answers){5, codes, NULL}, block + memory.used, &scores, NULL)) return 1;
  report("score, in thousandths:", (long)(1000 * eap));
  report("static RAM:", (long)static_ram());
  report("stack:", (long)stack_used());
  return eap < -0.237 || eap > -0.233 || static_ram() > 2048 || stack_used() > 4096;
}
