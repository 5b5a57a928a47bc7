/* The adaptive test in a terminal. */
#include "session.h"
#include <stdio.h>
#include <stdlib.h>

int main(void) {
  char line[64];
  if (!begin_test()) return 1;
  for (const char *question = next_question(); question; question = next_question()) {
    printf("%s = ", question);
    fflush(stdout);
    if (!fgets(line, sizeof line, stdin)) break;
    give_answer((int)strtol(line, NULL, 10));
  }
  printf("\nYour score is %.2f, give or take %.2f\n", ability(), uncertainty());
  return 0;
}
