/* Which columns are items, by how they go with the others. */
#pragma once
#include "../reading/sheet.h"

/* Revises the reasons that judge_columns gave: takes in columns that were out by their names alone
   but behave as items, leaves out sums, and warns of strangers. If answers are `ordered`, a
   stranger with a scale of its own is left out too. */
void judge_by_kinship(const sheet *s, const bool *continuous, bool ordered, const char **reasons);
