/* Item parameters as CSV, as papers and other programs publish them. */
#pragma once
#include "reader.h"

/* Whether the bytes are text with a column of items, and not a saved model. */
bool looks_published(const source *t);

usp_model *read_published(source t);
void write_published(const char *path, const usp_model *model);

/* Published items that give no codes count from 0. If these answers count from 1, so does the model
   that is returned. The one given stays as it is. */
usp_model *on_codes_of(usp_model *model, const reader *r);

/* Destroys what that returned, unless it is the one given. */
void release_recoded(usp_model *recoded, const usp_model *given);
