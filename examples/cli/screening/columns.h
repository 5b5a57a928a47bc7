/* Which columns of a wide file are items. */
#pragma once
#include "../reading/sheet.h"

/* Fails with the place, the cause and the remedy, for a cell that is not an answer. */
NORETURN void refuse_answer(const sheet *s, size_t row, size_t column);

NORETURN void refuse_value(const sheet *s, size_t row, size_t column);

/* What text can be in an item. */
typedef enum text_use { TEXT_IS_STRAY, TEXT_NEEDS_NO_ORDER, TEXT_IS_OPTIONS } text_use;

/* Whether so many decimals are too many to be slips of the hand. */
static inline bool are_marks(size_t n_decimals, size_t n_cells) {
  return n_decimals >= 3 && n_decimals >= n_cells / 1000;
}

/* The reason of a column that would be an item but for its name. */
extern const char *const by_its_name;

/* For each column, why it is not an item; NULL if it is one. A column that already has a reason
   keeps it, and one that is `keyed` (which may be NULL) is an item. One that is `continuous`
   (likewise) may hold any numbers. Fails where a column is an item
   but for a few cells. */
void judge_columns(const sheet *s, text_use text, const bool *keyed, const bool *continuous,
                   const char **reasons);
