/* A saved model's note: how its data were read, so that new data are read alike. docs/format.md
   lists its lines. */
#pragma once
#include "../commands/args.h"

const char *write_note(const args *a, const survey *v);

/* The arguments, with the note's in place of any that were not given. */
args args_with_note(const args *a, const char *note);

coding *coding_in_note(const char *note);
answer_key key_in_note(const char *note);

/* The columns of the model's group and covariates. Without a note, covariates go by their names. */
traits traits_in_model(const usp_shape *shape);

/* What follows the prefix, on each line that has it. */
list values_in(const char *note, const char *prefix);
