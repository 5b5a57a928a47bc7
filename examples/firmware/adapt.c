/* An adaptive test from a model in flash: a belief, and the choice of each item. */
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
  double belief[2];
  uint32_t asked[5];
  usp_choice next;
  if (usp_model_load(saved, (uintptr_t)saved_end - (uintptr_t)saved, &memory, &model, NULL) ||
      memory.used + usp_choice_size(model, NULL) > sizeof block ||
      usp_belief_start(model, NULL, NULL, belief, NULL))
    return 1;
  for (size_t n = 0;; asked[n++] = (uint32_t)next.item) {
    if (usp_choose(model, belief, asked, n, NULL, block + memory.used, NULL, &next, NULL)) return 1;
    if (next.ending != USP_GOES_ON) break;
    report("item:", (long)next.item);
    if (usp_belief_answer(model, belief, next.item, codes[next.item], NULL)) return 1;
  }
  report("score, in thousandths:", (long)(1000 * belief[0]));
  report("static RAM:", (long)static_ram());
  report("stack:", (long)stack_used());
  return belief[0] < -0.26 || belief[0] > -0.21 || static_ram() > 2048 || stack_used() > 4096;
}
