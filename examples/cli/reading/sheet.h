/* A table with its shape worked out: titles, header, row names and body. */
#pragma once
#include "../system/parts.h"
#include "table.h"

typedef struct sheet {
  table table;
  meaning *meanings; /* by word */
  int *codes;        /* by word; USP_MISSING where there is none */
  size_t n_columns;
  const char **names; /* [n_columns]; V1, V2, ... without a header, and "" where it has a gap */
  bool has_header;
  size_t first_row; /* of the body, in the table */
  size_t n_rows;    /* each has at least n_columns cells */
  list skipped;     /* descriptions of the lines that are neither header nor body */
} sheet;

sheet shape_sheet(source t, const dialect *d);

static inline uint32_t cell(const sheet *s, size_t row, size_t column) {
  return row_cells(&s->table, s->first_row + row)[column];
}

/* A digit that --missing names is a skipped answer, but an ordinary age or group. */
static inline bool is_lacking(const sheet *s, uint32_t word) {
  return (word < '0' || word > '9') && s->meanings[word] == MISSING;
}

/* Parts of the body, with enough rows in each that it can afford some memory for every column. */
parts divide_rows(const sheet *s);

const char *cell_text(const sheet *s, size_t row, size_t column);
unsigned line_of(const sheet *s, size_t row);

/* "data.csv, line 7, column 3 (Q2)" */
const char *place(const sheet *s, size_t row, size_t column);

/* The column of that name, in any case, or NONE. */
size_t find_column(const sheet *s, const char *name);

/* The columns that a list names, in which * stands for any text. A name that is no pattern stays as
   it is. `flag` is for the message if a pattern matches nothing. */
list expand_columns(const sheet *s, list names, const char *flag);

/* Names each column that is not `used`, unless it is empty. */
void warn_of_unused_columns(const sheet *s, const bool *used);

/* The same, for a file whose columns can only have these names, separated by commas. */
void warn_of_other_columns(const sheet *s, const char *names);

bool is_empty_row(const sheet *s, size_t row);

/* How many different cells the column has in its first rows, apart from the missing ones. */
size_t count_distinct_words(const sheet *s, size_t column, size_t n_rows);

/* Frees the cells and rows, which are most of its memory. */
void release_cells(sheet *s);
