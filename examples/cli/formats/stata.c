/* Stata's .dta files, as its help on "dta" describes them: formats 113 to 115, which are plain
   records, and 117 to 119, whose parts have tags and a map. */
#include "formats.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_TEXT = 2045, LONG_TEXT = 32768, DOUBLE = 65526, FLOAT, LONG, INT, BYTE };

/* Where each part begins, after its tag. */
typedef struct layout {
  uint64_t release;
  uint64_t n_columns;
  uint64_t n_rows;
  uint64_t name_size;
  size_t column_size; /* in a reference to a long text */
  uint64_t types, names, label_names, data, long_texts, labels;
} layout;

static void pass_tag(cursor *c, const char *tag) {
  const uint8_t *bytes = take_bytes(c, strlen(tag));
  if (bytes && memcmp(bytes, tag, strlen(tag)) != 0) fail(c, "its parts are not where it says");
}

static bool comes_next(const cursor *c, const char *tag) {
  return !c->failure && c->size - c->at >= strlen(tag) &&
         memcmp(c->start + c->at, tag, strlen(tag)) == 0;
}

static layout read_tagged_header(cursor *c) {
  static const struct {
    uint64_t entry; /* of the map */
    const char *tag;
  } parts[] = {{2, "<variable_types>"}, {3, "<varnames>"}, {6, "<value_label_names>"},
               {9, "<data>"},           {10, "<strls>"},   {11, "<value_labels>"}};
  layout l = {0};
  uint64_t *const places[] = {&l.types, &l.names,      &l.label_names,
                              &l.data,  &l.long_texts, &l.labels};
  pass_tag(c, "<stata_dta><header><release>");
  l.release = strtoul(take_text(c, 3), NULL, 10);
  if (l.release < 117 || l.release > 119) fail(c, "its format is none of 113 to 119");
  pass_tag(c, "</release><byteorder>");
  c->big_endian = *take_text(c, 3) == 'M';
  pass_tag(c, "</byteorder><K>");
  l.n_columns = take_unsigned(c, l.release == 119 ? 4 : 2);
  pass_tag(c, "</K><N>");
  l.n_rows = take_unsigned(c, l.release == 117 ? 4 : 8);
  pass_tag(c, "</N><label>");
  take_bytes(c, take_unsigned(c, l.release == 117 ? 1 : 2));
  pass_tag(c, "</label><timestamp>");
  take_bytes(c, take_unsigned(c, 1));
  pass_tag(c, "</timestamp></header><map>");
  l.name_size = l.release == 117 ? 33 : 129;
  l.column_size = l.release == 117 ? 4 : l.release == 118 ? 2 : 3;
  for (size_t i = 0, map = c->at; i < sizeof parts / sizeof *parts; i++) {
    go_to(c, map + 8 * parts[i].entry);
    go_to(c, take_unsigned(c, 8));
    pass_tag(c, parts[i].tag);
    *places[i] = c->at;
  }
  return l;
}

/* Its labels follow the data. */
static layout read_plain_header(cursor *c) {
  layout l = {.release = take_unsigned(c, 1), .name_size = 33, .types = 109};
  if (l.release < 113) fail(c, "its format is none of 113 to 119");
  c->big_endian = take_unsigned(c, 1) == 1;
  take_bytes(c, 2);
  const uint64_t n = l.n_columns = take_unsigned(c, 2);
  l.n_rows = take_unsigned(c, 4);
  l.names = l.types + n;
  l.label_names = l.names + 33 * n + 2 * (n + 1) + (l.release == 113 ? 12 : 49) * n;
  go_to(c, l.label_names + (33 + 81) * n);
  while (take_unsigned(c, 1)) take_bytes(c, take_unsigned(c, 4));
  take_bytes(c, 4);
  l.data = c->at;
  return l;
}

/* As the decimal that was meant, where one of seven digits gives these bits. */
static double widen(uint32_t bits) {
  char text[24];
  float x;
  memcpy(&x, &bits, sizeof x);
  if (!(x < 1.701e38F)) return NAN;
  if (x == floorf(x)) return x;
  snprintf(text, sizeof text, "%.7g", x);
  return strtof(text, NULL) == x ? strtod(text, NULL) : x;
}

/* The top of each type's range holds the missing values, "." and ".a" to ".z". */
static double take_number(cursor *c, uint64_t type) {
  if (type == FLOAT) return widen((uint32_t)take_unsigned(c, 4));
  const size_t width = type == LONG ? 4 : type == INT ? 2 : 1;
  const double x = type == DOUBLE ? take_double(c) : (double)take_signed(c, width);
  return x <= (type == DOUBLE ? 8.988e307 : ldexp(1, 8 * (int)width - 1) - 28) ? x : NAN;
}

/* A long text is kept under the column and row, from 1, where it first stands. */
static const char **long_text_at(const layout *l, const usp_column *columns, uint64_t column,
                                 uint64_t row) {
  const bool known =
      column - 1 < l->n_columns && row - 1 < l->n_rows && !columns[column - 1].numbers;
  return known ? (const char **)columns[column - 1].texts + (row - 1) : NULL;
}

static void read_long_texts(cursor *c, const layout *l, const usp_column *columns) {
  for (go_to(c, l->long_texts); l->long_texts && comes_next(c, "GSO");) {
    pass_tag(c, "GSO");
    const uint64_t column = take_unsigned(c, 4), row = take_unsigned(c, l->release == 117 ? 4 : 8);
    take_bytes(c, 1);
    const char *text = take_text(c, take_unsigned(c, 4)),
               **place = long_text_at(l, columns, column, row);
    if (place) *place = text;
  }
}

/* In format 119 a column has 3 of the 8 bytes. R's haven gives it 2, which its first text shows. */
static const char *take_long_text(cursor *c, layout *l, const usp_column *columns) {
  uint64_t column = take_unsigned(c, l->column_size);
  if (column > l->n_columns && l->column_size == 3) {
    go_to(c, c->at - 3);
    column = take_unsigned(c, l->column_size = 2);
  }
  const char **place = long_text_at(l, columns, column, take_unsigned(c, 8 - l->column_size));
  return place ? *place : NULL;
}

/* One table of value labels, for the numeric columns that name it. */
static void read_labels(cursor *c, const layout *l, usp_column *columns,
                        const char *const *label_names) {
  take_bytes(c, 4);
  const char *name = take_text(c, l->name_size);
  take_bytes(c, 3);
  const uint64_t n = take_unsigned(c, 4), size = take_unsigned(c, 4), offsets = c->at;
  take_bytes(c, 8 * n);
  const uint8_t *pool = take_bytes(c, size);
  const size_t end = c->at;
  double *values = take_memory(c, n, sizeof *values);
  const char **texts = take_memory(c, n, sizeof *texts);
  for (size_t i = 0; i < n && pool && values && texts && !c->failure; i++) {
    go_to(c, offsets + 4 * i);
    const uint64_t offset = take_unsigned(c, 4);
    texts[i] = offset < size ? text_of(c, pool + offset, (size_t)(size - offset)) : "";
    go_to(c, offsets + 4 * (n + i));
    values[i] = (double)take_signed(c, 4);
  }
  go_to(c, end);
  for (size_t j = 0; j < l->n_columns && !c->failure; j++)
    if (columns[j].numbers && *name && strcmp(name, label_names[j]) == 0)
      columns[j].labelled = values, columns[j].texts = texts, columns[j].n_texts = (size_t)n;
}

void read_stata(cursor *c, usp_input *input) {
  const bool tagged = comes_next(c, "<");
  layout l = tagged ? read_tagged_header(c) : read_plain_header(c);
  if ((double)l.n_rows * (double)l.n_columns > (double)c->size || !l.n_columns)
    fail(c, "it is cut short or damaged");
  usp_column *columns = take_memory(c, l.n_columns, sizeof *columns);
  uint64_t *types = take_memory(c, l.n_columns, sizeof *types);
  const char **label_names = take_memory(c, l.n_columns, sizeof *label_names);
  if (!columns || !types || !label_names) return;
  for (size_t j = 0; j < l.n_columns && !c->failure; j++) {
    go_to(c, l.types + (tagged ? 2 * j : j));
    types[j] = take_unsigned(c, tagged ? 2 : 1);
    if (!tagged && types[j] > 250) types[j] = DOUBLE + 255 - types[j];
    if (types[j] >= DOUBLE && types[j] <= BYTE)
      columns[j].numbers = take_memory(c, l.n_rows, sizeof(double));
    else if (types[j] <= LONGEST_TEXT || types[j] == LONG_TEXT)
      columns[j].texts = take_memory(c, l.n_rows, sizeof(const char *));
    else fail(c, "a variable has an unknown type");
    go_to(c, l.names + j * l.name_size);
    columns[j].name = take_text(c, l.name_size);
    go_to(c, l.label_names + j * l.name_size);
    label_names[j] = take_text(c, l.name_size);
  }
  read_long_texts(c, &l, columns);
  go_to(c, l.data);
  for (size_t row = 0; row < l.n_rows && !c->failure; row++)
    for (size_t j = 0; j < l.n_columns; j++)
      if (columns[j].numbers) ((double *)columns[j].numbers)[row] = take_number(c, types[j]);
      else
        ((const char **)columns[j].texts)[row] =
            types[j] == LONG_TEXT ? take_long_text(c, &l, columns) : take_text(c, types[j]);
  if (tagged) go_to(c, l.labels);
  while (tagged ? comes_next(c, "<lbl>") : c->at < c->size && !c->failure) {
    pass_tag(c, tagged ? "<lbl>" : "");
    read_labels(c, &l, columns, label_names);
    pass_tag(c, tagged ? "</lbl>" : "");
  }
  pass_tag(c, tagged ? "</value_labels>" : "");
  *input = (usp_input){input->name, NULL, 0, columns, (size_t)l.n_columns, (size_t)l.n_rows};
}
