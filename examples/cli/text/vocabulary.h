/* What a column's name says of it, in spite of case, spaces and punctuation. */
#pragma once
#include "../system/util.h"

/* It identifies the persons; or may, as a name that ends in "id" does; or only numbers the rows. */
bool names_an_id(const char *name);
bool names_a_taker(const char *name);
bool names_row_numbers(const char *name);

/* Background variables, totals and a platform's bookkeeping, which can look just like items. */
bool names_a_covariate(const char *name);

/* The kinds of those, from the likeliest to be an item after all. */
typedef enum name_kind {
  NAMES_NOTHING,
  NAMES_A_QUANTITY,
  NAMES_A_CATEGORY,
  NAMES_A_GROUP,
  NAMES_BOOKKEEPING
} name_kind;

name_kind kind_of_name(const char *name);

bool names_a_moment(const char *name);

bool names_a_count(const char *name);
bool names_a_weight(const char *name);

/* The columns of a log. A verdict is right or wrong, where an answer may be anything. */
bool names_an_item(const char *name);
bool names_a_verdict(const char *name);
bool names_an_answer(const char *name);

/* The member of a JSON record that holds a person's answers. */
bool names_answers(const char *name);

/* The label of a key's row or column. */
bool names_a_key(const char *name);
