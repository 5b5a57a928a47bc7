/* Tables whose rows are neither persons nor answers, made into ones whose rows are. */
#pragma once
#include "table.h"

/* A column for each row. Titles above the table are passed over. */
table transpose(table t);

/* Knowledge tracing's layout has three lines for each student: the number of answers or an id, the
   items, and the answers. Such a table becomes a long one, and any other stays as it is. */
table unfold_three_lines(table t);
