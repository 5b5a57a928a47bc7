/* The first sheet of an .xlsx (ECMA-376), as CSV. So its titles, header and codes are judged as in
   any other file, and a row's number is its line's. */
#include "formats.h"
#include "zip.h"
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_ROWS = 1048576, MOST_COLUMNS = 16384, LONGEST_PATH = 300 };

/* A tag of XML. Its name has no prefix. */
typedef struct tag {
  const char *name;
  size_t length;
  const char *end; /* after its '>'; NULL if there are no more tags */
  bool closes;
  bool is_empty;
} tag;

static tag next_tag(const char *from) {
  tag t = {from ? strchr(from, '<') : NULL, 0, NULL, false, false};
  const char *last = t.name ? strchr(t.name, '>') : NULL;
  if (!last) return t;
  t.closes = *++t.name == '/';
  t.name += t.closes;
  t.length = strcspn(t.name, " \t\r\n/>:");
  if (t.name[t.length] == ':') t.length = strcspn(t.name += t.length + 1, " \t\r\n/>");
  t.is_empty = last[-1] == '/';
  t.end = last + 1;
  return t;
}

static bool is_named(tag t, const char *name) {
  return t.end && t.length == strlen(name) && memcmp(t.name, name, t.length) == 0;
}

static tag find_tag(const char *from, const char *name) {
  tag t = next_tag(from);
  while (t.end && (t.closes || !is_named(t, name))) t = next_tag(t.end);
  return t;
}

/* An attribute's value, which ends at a quote; or "". The name may have any prefix. */
static const char *attribute(tag t, const char *name) {
  const size_t n = strlen(name);
  for (const char *p = t.end ? t.name + t.length : NULL; p && p + n + 3 < t.end; p++)
    if ((*p == ' ' || *p == ':' || *p == '\n') && memcmp(p + 1, name, n) == 0 && p[n + 1] == '=')
      return p + n + 3;
  return "";
}

static size_t value_length(const char *value) { return strcspn(value, "\"'"); }

static bool has_value(const char *value, const char *wanted) {
  return value_length(value) == value_length(wanted) &&
         memcmp(value, wanted, value_length(value)) == 0;
}

/* It only counts until it has room. */
typedef struct writer {
  char *bytes;
  uint64_t n;
} writer;

static void put(writer *w, unsigned long byte) {
  if (w->bytes) w->bytes[w->n] = (char)byte;
  w->n++;
}

static void put_character(writer *w, unsigned long code) {
  const unsigned more = (unsigned)((code >= 0x80) + (code >= 0x800) + (code >= 0x10000));
  if (code == '"') put(w, '"');
  put(w, more ? (0xff80U >> more | (code >> 6 * more & 0x1f)) & 0xff : code);
  for (unsigned i = more; i-- > 0;) put(w, 0x80 | (code >> 6 * i & 0x3f));
}

/* Character data up to the next tag, as the inside of a quoted cell. */
static void put_text(writer *w, const char *p) {
  static const char *const entities[] = {"amp;", "lt;", "gt;", "quot;", "apos;"};
  for (; *p && *p != '<'; p++) {
    char *end = NULL;
    unsigned long code = p[0] == '&' && p[1] == '#'
                             ? strtoul(p + 2 + (p[2] == 'x'), &end, p[2] == 'x' ? 16 : 10)
                             : 0;
    if (end && *end == ';' && code && code <= 0x10ffff) p = end;
    else code = *p == '"' ? '"' : 0;
    for (size_t i = 0; i < sizeof entities / sizeof *entities && !code && *p == '&'; i++) {
      const size_t n = strlen(entities[i]);
      if (strncmp(p + 1, entities[i], n) == 0) code = (unsigned char)"&<>\"'"[i], p += n;
    }
    if (code) put_character(w, code);
    else put(w, (unsigned char)*p);
  }
}

/* The runs of a shared or inline string, but for their phonetic guides. */
static void put_runs(writer *w, tag string) {
  bool phonetic = false;
  put(w, '"');
  for (tag t = next_tag(string.end);
       t.end && !string.is_empty && !is_named(t, "si") && !is_named(t, "is"); t = next_tag(t.end))
    if (is_named(t, "rPh")) phonetic = !t.closes;
    else if (is_named(t, "t") && !t.closes && !t.is_empty && !phonetic) put_text(w, t.end);
  put(w, '"');
}

typedef struct workbook {
  cursor *c;
  tag *strings;
  size_t n_strings;
  size_t width;
} workbook;

/* A number gets the 15 digits that a spreadsheet shows. */
static void put_value(const workbook *b, writer *w, const char *type, tag value) {
  const size_t n = strcspn(value.end, "<");
  char number[32];
  if (is_named(value, "is")) {
    put_runs(w, value);
  } else if (has_value(type, "s")) {
    const size_t i = strtoul(value.end, NULL, 10);
    if (i < b->n_strings) put_runs(w, b->strings[i]);
    else fail(b->c, "a cell's text is missing");
  } else if (*type && !has_value(type, "n") && !has_value(type, "b")) {
    put(w, '"'), put_text(w, value.end), put(w, '"');
  } else if (n > 15 && memchr(value.end, '.', n)) {
    snprintf(number, sizeof number, "%.15g", strtod(value.end, NULL));
    put_text(w, number);
  } else {
    put_text(w, value.end);
  }
}

/* From a reference such as AB7; or `otherwise`. */
static size_t column_of(const char *reference, size_t otherwise) {
  size_t column = 0;
  for (; *reference >= 'A' && *reference <= 'Z' && column <= MOST_COLUMNS; reference++)
    column = 26 * column + (size_t)(*reference - 'A' + 1);
  return column ? column : otherwise;
}

/* Pads each row that has a value to the width, which it raises to the widest. */
static void put_sheet(workbook *b, writer *w, const char *sheet) {
  const char *type = "";
  size_t line = 1, row = 0, column = 0, written = 0; /* columns, from 1 */
  for (tag t = find_tag(sheet, "sheetData"); t.end && !b->c->failure; t = next_tag(t.end)) {
    if (is_named(t, "row") && !t.closes) {
      row = *attribute(t, "r") ? strtoul(attribute(t, "r"), NULL, 10) : row + 1;
      column = written = 0;
    } else if (is_named(t, "row") && written) {
      for (; written < b->width; written++) put(w, ',');
      put(w, '\n'), line++, written = 0;
    } else if (is_named(t, "c") && !t.closes) {
      column = column_of(attribute(t, "r"), column + 1);
      type = attribute(t, "t");
    } else if ((is_named(t, "v") || is_named(t, "is")) && !t.closes && !t.is_empty) {
      if (row > MOST_ROWS || column > MOST_COLUMNS || row < line || column <= written)
        fail(b->c, "its cells are out of order");
      for (; line < row && !b->c->failure; line++) put(w, '\n');
      for (written += !written; written < column && !b->c->failure; written++) put(w, ',');
      if (column > b->width) b->width = column;
      put_value(b, w, type, t);
    }
    if (w->n > b->c->allowance && !w->bytes) take_memory(b->c, w->n, 1); /* which fails */
  }
}

static const char *first_sheet(cursor *c) {
  char path[LONGEST_PATH];
  const char *id = attribute(find_tag(unzip(c, "xl/workbook.xml"), "sheet"), "id");
  tag t = find_tag(*id ? unzip(c, "xl/_rels/workbook.xml.rels") : NULL, "Relationship");
  while (t.end && !has_value(attribute(t, "Id"), id)) t = find_tag(t.end, "Relationship");
  const char *target = attribute(t, "Target");
  const bool absolute = *target == '/';
  snprintf(path, sizeof path, "%s%.*s", absolute ? "" : "xl/",
           (int)(value_length(target + absolute) % 256), target + absolute);
  const char *sheet = *target ? unzip(c, path) : NULL;
  if (!sheet)
    fail(c,
         "it is a ZIP archive but no Excel workbook; unpack it, or save the sheet as .xlsx or CSV");
  return sheet;
}

void read_workbook(cursor *c, usp_input *input) {
  const char *sheet = first_sheet(c), *strings = unzip(c, "xl/sharedStrings.xml");
  workbook b = {c, NULL, 0, 0};
  writer w = {NULL, 0};
  size_t n = 0;
  for (tag t = find_tag(strings, "si"); t.end; t = find_tag(t.end, "si")) n++;
  b.strings = take_memory(c, n, sizeof *b.strings);
  for (tag t = find_tag(strings, "si"); t.end && b.strings; t = find_tag(t.end, "si"))
    b.strings[b.n_strings++] = t;
  put_sheet(&b, &w, sheet); /* for the width; and again for the size */
  w.n = 0;
  put_sheet(&b, &w, sheet);
  w = (writer){take_memory(c, w.n, 1), 0};
  if (w.bytes) put_sheet(&b, &w, sheet);
  *input = (usp_input){input->name, w.bytes, (size_t)w.n, NULL, 0, 0};
}
