/* A sheet on its way to becoming responses. */
#pragma once
#include "columns.h"
#include "survey.h"

typedef struct reader {
  sheet sheet;
  const selection *selection;
  survey survey;
  size_t id_column;
  size_t weight_column;
  size_t item_column; /* of a long file, as is the next */
  size_t answer_column;
  list candidates;      /* the names that could be items: columns, or a long file's item names */
  const char **reasons; /* for each, why it is not; or NULL */
  size_t *positions;    /* for each, its item; or NONE */
  double *weights;      /* [n_persons], or NULL */
  usp_responses responses;
} reader;

/* Reads a wide or long file as far as its responses. */
reader read_responses(source t, const dialect *d, const selection *wanted);

/* Hands the responses to the library, and frees them. */
survey finish_survey(reader *r, const usp_options *options);

void read_wide(reader *r);
void read_long(reader *r);

/* Decides which candidates are items, and sets their positions. */
void choose_items(reader *r);

/* Makes room for the persons, and notes one from the row where they first appear. */
void open_persons(reader *r, size_t n);
void note_person(const reader *r, size_t person, size_t row);

double read_weight(const reader *r, size_t row);

static inline int read_answer(const reader *r, size_t row, size_t column, uint32_t word) {
  const int code = r->sheet.codes[word];
  if (code == USP_MISSING && r->sheet.meanings[word] != MISSING)
    refuse_answer(&r->sheet, row, column);
  return code;
}
