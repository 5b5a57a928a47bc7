/* Item parameters as CSV, as papers and other programs publish them. */
#pragma once
#include "../screening/reader.h"

#define CORRELATION_ROW "(correlation)"
#define UNCODED "codes=unknown\n" /* the note of a model whose file gave none */

/* Whether the bytes are text with a column of items, and not a saved model. */
bool looks_published(const source *t);

usp_model *read_published(source t);
void write_published(const char *path, const usp_model *model);

/* A model on the command's heap. Fails with the path, if the numbers make none. */
usp_model *build_model(const usp_ifa_parameters *numbers, const char *note, const char *path);

/* The model on the codes that these answers have, where its file gave none. `first_code` is the
   value of that flag, or NULL; `r` may be NULL. The model given stays as it is. */
usp_model *on_codes_of(usp_model *model, const reader *r, const char *first_code);

/* Destroys what that returned, unless it is the one given. */
void release_recoded(usp_model *recoded, const usp_model *given);
