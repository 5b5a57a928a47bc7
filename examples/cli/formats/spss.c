/* SPSS system files, as the developer's guide of GNU PSPP describes them. A case is a row of slots
   of 8 bytes, and a text takes as many as it needs. */
#include "formats.h"
#include "inflate.h"
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SLOT = 8, LONGEST_TEXT = 256, SEGMENT = 252, LEAST_RECORD = 32 };
enum { VARIABLE = 2, LABELS = 3, LABELLED = 4, DOCUMENT = 6, EXTENSION = 7, END = 999 };
enum { LONG_NAMES = 13, LONG_TEXTS = 14 };
enum { PADDING = 0, END_OF_DATA = 252, VERBATIM = 253, SPACES = 254, NO_NUMBER = 255 };

typedef struct variable {
  usp_column column;
  const char *short_name; /* NULL for a text's further slots */
  size_t width;           /* of a text; 0 for a number */
  bool is_hidden;         /* a later segment of a very long text */
  int64_t n_missing;      /* -2 for a range, and -3 for a range and a value */
  const uint8_t *missing;
} variable;

typedef struct dictionary {
  cursor *c;
  uint64_t compression;
  int64_t n_cases; /* -1 if it is not known */
  double bias;
  variable *slots;
  size_t n_slots;
  const uint8_t *codes; /* those of the compressed data that are in hand */
  size_t n_codes;
} dictionary;

static void read_variable(dictionary *d) {
  cursor *c = d->c;
  const int64_t type = take_signed(c, 4), has_label = take_signed(c, 4),
                n_missing = take_signed(c, 4);
  take_bytes(c, 8);
  const char *name = take_text(c, 8);
  if (has_label) take_bytes(c, (take_unsigned(c, 4) + 3) / 4 * 4);
  if (type < -1 || type >= LONGEST_TEXT || llabs(n_missing) > 3 || n_missing == -1)
    fail(c, "a variable is damaged");
  const uint8_t *missing = take_bytes(c, SLOT * (uint64_t)llabs(n_missing));
  if (c->failure) return;
  d->slots[d->n_slots++] = (variable){.column = {.name = name},
                                      .short_name = type < 0 ? NULL : name,
                                      .width = type < 0 ? 0 : (size_t)type,
                                      .n_missing = n_missing,
                                      .missing = missing};
}

static void read_labels(const dictionary *d) {
  cursor *c = d->c;
  const uint64_t n = take_unsigned(c, 4);
  double *values = take_memory(c, n, sizeof *values);
  const char **texts = take_memory(c, n, sizeof *texts);
  for (size_t i = 0; i < n && values && texts && !c->failure; i++) {
    values[i] = take_double(c);
    const uint64_t length = take_unsigned(c, 1);
    texts[i] = text_of(c, take_bytes(c, length / 8 * 8 + 7), (size_t)length);
  }
  if (take_unsigned(c, 4) != LABELLED) fail(c, "its value labels are damaged");
  for (uint64_t left = take_unsigned(c, 4); left > 0 && !c->failure; left--) {
    const uint64_t slot = take_unsigned(c, 4) - 1;
    if (slot >= d->n_slots) fail(c, "its value labels are damaged");
    if (c->failure || d->slots[slot].width) continue;
    d->slots[slot].column.labelled = values;
    d->slots[slot].column.texts = texts;
    d->slots[slot].column.n_texts = (size_t)n;
  }
}

/* Pairs such as SHORT=LongName, or SHORT=300 for a very long text, between tabs. They come in the
   variables' order, so each search starts where the last ended. */
static void read_pairs(const dictionary *d, uint64_t subtype, const uint8_t *bytes, size_t n) {
  size_t at = 0;
  for (const uint8_t *end = bytes + n, *tab; bytes < end && d->n_slots && !d->c->failure;
       bytes = tab + (tab < end)) {
    if (!(tab = memchr(bytes, '\t', (size_t)(end - bytes)))) tab = end;
    const uint8_t *sign = memchr(bytes, '=', (size_t)(tab - bytes));
    if (!sign) continue;
    const char *key = text_of(d->c, bytes, (size_t)(sign - bytes)),
               *value = text_of(d->c, sign + 1, (size_t)(tab - sign - 1));
    size_t n_tried = 0;
    for (; n_tried < d->n_slots &&
           (!d->slots[at].short_name || strcmp(d->slots[at].short_name, key) != 0);
         n_tried++)
      at = (at + 1) % d->n_slots;
    if (n_tried == d->n_slots) continue;
    if (subtype == LONG_NAMES) d->slots[at].column.name = value;
    unsigned long left = subtype == LONG_TEXTS ? (strtoul(value, NULL, 10) - 1) / SEGMENT : 0;
    for (size_t i = at + 1; i < d->n_slots && left > 0; i++)
      if (d->slots[i].short_name) d->slots[i].is_hidden = true, left--;
  }
}

static void read_dictionary(dictionary *d) {
  cursor *c = d->c;
  go_to(c, 64);
  c->big_endian = take_unsigned(c, 4) > 3;
  take_bytes(c, 4);
  d->compression = take_unsigned(c, 4);
  take_bytes(c, 4);
  d->n_cases = take_signed(c, 4);
  d->bias = take_double(c);
  go_to(c, 176);
  d->slots = take_memory(c, c->size / LEAST_RECORD, sizeof *d->slots);
  for (uint64_t type; (type = take_unsigned(c, 4)) != END && !c->failure;) {
    if (type == VARIABLE) read_variable(d);
    else if (type == LABELS) read_labels(d);
    else if (type == DOCUMENT) take_bytes(c, 80 * take_unsigned(c, 4));
    else if (type != EXTENSION) fail(c, "it has a record of an unknown kind");
    if (type != EXTENSION) continue;
    const uint64_t subtype = take_unsigned(c, 4), size = take_unsigned(c, 4),
                   n = size * take_unsigned(c, 4);
    const uint8_t *bytes = take_bytes(c, n);
    if (bytes && (subtype == LONG_NAMES || subtype == LONG_TEXTS))
      read_pairs(d, subtype, bytes, (size_t)n);
  }
  take_bytes(c, 4);
  if (d->n_slots == 0 || d->compression > 2) fail(c, "its header is damaged");
}

/* Puts the cursor on what the blocks of a .zsav unpack to. A trailer lists them. */
static void inflate_blocks(cursor *c) {
  uint64_t size = 0;
  take_bytes(c, 8);
  go_to(c, take_unsigned(c, 8));
  take_bytes(c, 20);
  const uint64_t n_blocks = take_unsigned(c, 4), trailer = c->at;
  for (uint64_t i = 0; i < n_blocks && take_bytes(c, 16); i++)
    size += take_unsigned(c, 4), take_bytes(c, 4);
  uint8_t *all = take_memory(c, size, 1), *to = all;
  for (uint64_t i = 0; i < n_blocks && !c->failure; i++) {
    uint32_t low = 1, high = 0; /* Adler's checksum */
    go_to(c, trailer + 24 * i + 8);
    const uint64_t place = take_unsigned(c, 8), n = take_unsigned(c, 4);
    go_to(c, place + 2);
    inflate(c, to, (size_t)n);
    for (const uint8_t *end = to + n; to < end && !c->failure; to++)
      high = (high + (low = (low + *to) % 65521)) % 65521;
    const uint8_t *sum = take_bytes(c, 4);
    if (sum && (sum[0] * 256U + sum[1] != high || sum[2] * 256U + sum[3] != low))
      fail(c, "its checksum is wrong");
  }
  c->start = all, c->size = c->failure ? 0 : (size_t)size, c->at = 0;
}

/* Sets a slot's bytes and its number. False at the end of the data. */
static bool take_slot(dictionary *d, uint8_t *bytes, double *number) {
  cursor *c = d->c;
  unsigned code = d->compression ? PADDING : VERBATIM;
  while (code == PADDING) {
    if (d->n_codes == 0 && (c->at == c->size || !(d->codes = take_bytes(c, d->n_codes = SLOT))))
      return false;
    code = d->codes[SLOT - d->n_codes--];
  }
  if (code == END_OF_DATA || (!d->compression && c->at == c->size)) return false;
  const uint8_t *own = code == VERBATIM ? take_bytes(c, SLOT) : NULL;
  if (own) memcpy(bytes, own, SLOT);
  else memset(bytes, ' ', SLOT);
  *number = own ? double_at(c, own) : code < END_OF_DATA ? code - d->bias : -DBL_MAX;
  return !c->failure;
}

static bool is_declared_missing(const cursor *c, const variable *v, const uint8_t *bytes,
                                double x) {
  const bool range = v->n_missing < 0;
  if (range && x >= double_at(c, v->missing) && x <= double_at(c, v->missing + SLOT)) return true;
  for (size_t i = range ? 2 : 0; i < (size_t)llabs(v->n_missing); i++)
    if (v->width ? memcmp(bytes, v->missing + SLOT * i, SLOT) == 0
                 : x == double_at(c, v->missing + SLOT * i))
      return true;
  return false;
}

/* Says whether there is one. It is kept, if the columns have their arrays. */
static bool take_case(dictionary *d, size_t row) {
  for (size_t i = 0, n; i < d->n_slots; i += n) {
    const variable *v = d->slots + i;
    uint8_t bytes[LONGEST_TEXT];
    double x = 0;
    n = v->width ? (v->width + SLOT - 1) / SLOT : 1;
    for (size_t k = 0; k < n; k++) {
      if (take_slot(d, bytes + SLOT * k, &x)) continue;
      if (i + k > 0) fail(d->c, "its last case is cut short");
      return false;
    }
    if (v->column.numbers)
      ((double *)v->column.numbers)[row] =
          x == -DBL_MAX || is_declared_missing(d->c, v, bytes, x) ? NAN : x;
    else if (v->width && v->column.texts && !is_declared_missing(d->c, v, bytes, NAN))
      ((const char **)v->column.texts)[row] = text_of(d->c, bytes, v->width);
  }
  return true;
}

void read_spss(cursor *c, usp_input *input) {
  dictionary d = {.c = c};
  size_t n_rows = 0, n_columns = 0;
  read_dictionary(&d);
  if (d.compression == 2) inflate_blocks(c);
  const size_t data = c->at;
  while (!c->failure && (int64_t)n_rows != d.n_cases && take_case(&d, 0)) n_rows++;
  if ((int64_t)n_rows < d.n_cases) fail(c, "it has fewer cases than it says");
  usp_column *columns = take_memory(c, d.n_slots, sizeof *columns);
  for (variable *v = d.slots; columns && v < d.slots + d.n_slots; v++) {
    if (!v->short_name || v->is_hidden) continue;
    if (v->width) v->column.texts = take_memory(c, n_rows, sizeof(const char *));
    else v->column.numbers = take_memory(c, n_rows, sizeof(double));
    columns[n_columns++] = v->column;
  }
  go_to(c, data);
  d.n_codes = 0;
  for (size_t row = 0; row < n_rows && !c->failure; row++) take_case(&d, row);
  *input = (usp_input){input->name, NULL, 0, columns, n_columns, n_rows};
}
