/* Answers that are not whole numbers, and the codes that stand for them in the library. */
#pragma once
#include "../reading/sheet.h"

#define MARK_SCALE 100          /* a mark's code is in hundredths */
#define FIRST_TEXT_CODE 1000001 /* text answers count from here, in alphabetical order */

typedef struct coding {
  bool marks;
  list texts;
} coding;

/* Reads words such as CORRECT and "fail" as 1 and 0; and, if answers are `ordered`, marks such as
   "1.00 / 1" and option codes such as AO01 as their numbers. Always, or else if they are common. */
void read_worded_codes(sheet *s, bool always, bool ordered);

/* A number, or a mark out of so many. */
bool parse_mark(const char *text, double *value);

/* The coding that the cells of these columns call for. Text counts only if `with_text`. */
coding find_coding(const sheet *s, const bool *columns, bool with_text);

/* Gives the sheet's words their codes under it. */
void apply_coding(const coding *c, sheet *s);

/* The code of a text answer, in any case, or USP_MISSING. */
int text_code(const coding *c, const char *text);

/* An answer as the file had it, and as a number: a text's is its place from 1. */
const char *answer_text(const coding *c, int code);
double answer_value(const coding *c, int code);

static inline bool is_plain(const coding *c) { return !c->marks && c->texts.n == 0; }
