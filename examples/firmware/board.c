/* Start-up for a Cortex-M4, as on QEMU's mps2-an386. Output and exit go through semihosting. */
#include "board.h"
#include <stdint.h>

extern uint32_t data_load[], data_start[], data_end[], bss_end[], stack_limit[], stack_top[];
int main(void);
void reset(void);

#define PAINT 0xdeadbeefU

static void semihost(uintptr_t operation, uintptr_t argument) {
  __asm__ volatile("mov r0, %0; mov r1, %1; bkpt 0xab"
                   :
                   : "r"(operation), "r"(argument)
                   : "r0", "r1", "memory");
}

static void leave(int status) { semihost(0x18, status ? 0x20023 : 0x20026); }

static void fault(void) { leave(1); }

void report(const char *label, long value) {
  char digits[16] = {[14] = '\n'}, *next = digits + 14;
  for (long rest = value < 0 ? -value : value; rest > 0 || next == digits + 14; rest /= 10)
    *--next = (char)('0' + rest % 10);
  if (value < 0) *--next = '-';
  *--next = ' ';
  semihost(4, (uintptr_t)label);
  semihost(4, (uintptr_t)next);
}

size_t stack_used(void) {
  const uint32_t *p = stack_limit;
  while (*p == PAINT) p++;
  return (uintptr_t)stack_top - (uintptr_t)p;
}

size_t static_ram(void) { return (uintptr_t)bss_end - (uintptr_t)data_start; }

void reset(void) {
  *(volatile uint32_t *)0xe000ed88 |= 0xfU << 20; /* NOLINT(performance-no-int-to-ptr): the FPU */
  __asm__ volatile("dsb; isb");
  const uint32_t *from = data_load;
  for (volatile uint32_t *p = data_start; p < bss_end; p++) *p = p < data_end ? *from++ : 0;
  for (volatile uint32_t *p = stack_limit; (uintptr_t)p + 128 < (uintptr_t)stack_top; p++)
    *p = PAINT;
  leave(main());
}

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t *stack;
  void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};
