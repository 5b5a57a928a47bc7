/* Which columns of a wide file are items. */
#pragma once
#include "sheet.h"

/* Fails with the place, the cause and the remedy, for a cell that is not an answer. */
NORETURN void refuse_answer(const sheet *s, size_t row, size_t column);

/* Whether a column's name says that it identifies the persons. */
bool names_an_id(const char *name);

/* For each column, why it is not an item; NULL if it is one. A column that already has a reason
   keeps it. Fails where a column is an item but for a few cells. */
void judge_columns(const sheet *s, const char **reasons);
