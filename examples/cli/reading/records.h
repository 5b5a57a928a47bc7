/* JSON lines, or a JSON array of objects, as a table. */
#pragma once
#include "table.h"

bool starts_as_json(const source *t);

/* Records that hold their answers in an object or array become a long table, with the columns id,
   item and resp and those of `wanted`. Flat records become rows, with a column for each name.
   Releases the text. */
table cut_records(source t, list wanted);
