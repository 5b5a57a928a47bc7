/* Section 7 of the Law School Admission Test: 1000 persons' answers to 5 items, as the counts of
   the 32 patterns from 00000 to 11111. From Bock and Lieberman (1970), Psychometrika
   35, 179-197. */
#ifndef LSAT_H
#define LSAT_H
#include <stddef.h>

enum { LSAT_PERSONS = 1000, LSAT_ITEMS = 5, LSAT_PATTERNS = 32 };

static const double lsat_counts[LSAT_PATTERNS] = {12, 19, 1,  7,  3,  19, 3,  17,  10, 5,  3,
                                                  7,  7,  23, 8,  28, 7,  39, 11,  34, 14, 51,
                                                  15, 90, 6,  25, 7,  35, 18, 136, 32, 308};

/* The answer to an item in a pattern. */
static inline int lsat_answer(size_t pattern, size_t item) {
  return (int)(pattern >> (LSAT_ITEMS - 1 - item) & 1);
}

/* Fills in a row for each person. */
static inline void lsat_rows(int codes[LSAT_PERSONS * LSAT_ITEMS]) {
  for (size_t pattern = 0; pattern < LSAT_PATTERNS; pattern++)
    for (size_t i = 0; i < (size_t)lsat_counts[pattern] * LSAT_ITEMS; i++)
      *codes++ = lsat_answer(pattern, i % LSAT_ITEMS);
}
#endif
