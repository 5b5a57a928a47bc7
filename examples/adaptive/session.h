/* An adaptive arithmetic test. The terminal and the web page both drive it through these calls. */
#pragma once
#include <stdbool.h>

/* Begins a test. False if the model could not be built. */
bool begin_test(void);

/* The next question, or NULL once the score is precise enough. */
const char *next_question(void);

void give_answer(int answer);

/* The ability so far, in standard deviations of the population, and its uncertainty. */
double ability(void);
double uncertainty(void);
