/* Fixed-width text, as a table. Positions count characters from 1. */
#pragma once
#include "table.h"

/* Column positions for the text, in the form of --columns, if it plainly has a character for each
   answer and would make no sense between spaces. Otherwise NULL. */
const char *guess_positions(const source *t);

/* `positions` lists NAME=FROM-TO for one column, FROM-TO for an item in each character, and
   FROM-TO/WIDTH for wider ones. Releases the text. */
table cut_fixed(source t, const char *positions);
