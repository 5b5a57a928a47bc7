#include "fixed.h"
#include "builder.h"
#include "cutter.h"
#include "separator.h"
#include <stdlib.h>
#include <string.h>

#define MOST_POSITIONS 4000000

/* A position with more different characters than the first is part of an id. A block holds answers
   if it has the second in positions, and more different values than one item could plausibly have.
*/
#define MOST_OPTIONS 7
#define LEAST_BLOCK 4
#define LEAST_PATTERNS 13

#define SAMPLED_LINES 2000
#define SAMPLED_BYTES 4000000

typedef struct span {
  size_t from; /* counted from 0 */
  size_t to;   /* past the end */
} span;

typedef struct line {
  const char *text;
  size_t n; /* bytes */
  size_t number;
} line;

/* Moves to the next line that is not blank. The first call takes a line of no bytes. */
static bool next_line(line *l) {
  do {
    l->text += l->n;
    if (l->number > 0) l->text += l->text[0] == '\r' && l->text[1] == '\n' ? 2 : *l->text != 0;
    l->number++;
    l->n = strcspn(l->text, "\r\n");
  } while (*l->text && strspn(l->text, " \t") >= l->n);
  return *l->text != 0;
}

/* Sets where each of the first n characters starts, and where the last ends. */
static void find_offsets(line l, size_t *offsets, size_t n) {
  size_t at = 0;
  for (size_t i = 0; i <= n; i++) {
    offsets[i] = at;
    if (at < l.n) at += l.text[at] & 0x80 ? utf8_length(l.text + at) : 1;
  }
}

static uint32_t word_in(words *w, line l, const size_t *offsets, span s) {
  const char *from = l.text + offsets[s.from], *to = l.text + offsets[s.to];
  while (from < to && is_blank(*from)) from++;
  while (from < to && is_blank(to[-1])) to--;
  return intern(w, from, (size_t)(to - from));
}

/* ---- Guessing ---- */

/* The characters seen at one position. */
typedef struct position {
  uint64_t codes; /* a bit for each digit and letter */
  size_t n_marks; /* of no answer, other than a space */
  bool other;     /* punctuation, or not ASCII */
} position;

typedef struct survey_of_lines {
  const char *text;
  size_t n_lines;
  size_t width;
  position *at;
  size_t *offsets;
} survey_of_lines;

static size_t count_codes(position p) {
  size_t n = 0;
  for (; p.codes; p.codes &= p.codes - 1) n++;
  return n;
}

static bool is_gap(position p) { return !p.codes && !p.n_marks && !p.other; }

static void note_character(position *p, char c) {
  if (c >= '0' && c <= '9') p->codes |= UINT64_C(1) << (c - '0');
  else if ((c | 0x20) >= 'a' && (c | 0x20) <= 'z') p->codes |= UINT64_C(1024) << ((c | 0x20) - 'a');
  else if (c == '.' || c == '*' || c == '-' || c == '?') p->n_marks++;
  else if (c != ' ') p->other = true;
}

/* Looks at the first lines. False if they are delimited, few or very ragged. */
static bool survey_lines(survey_of_lines *s) {
  line l = {s->text, 0, 0};
  size_t n_bytes = 0;
  for (; s->n_lines < SAMPLED_LINES && n_bytes < SAMPLED_BYTES && next_line(&l); s->n_lines++) {
    if (strcspn(l.text, ",;|\t\"\r\n") < l.n) return false;
    s->width = l.n > s->width ? l.n : s->width;
    n_bytes += l.n;
  }
  if (s->n_lines < LEAST_PATTERNS || s->width > 2 * n_bytes / s->n_lines) return false;
  s->at = allocate(s->width + 1, sizeof *s->at);
  s->offsets = allocate(s->width + 1, sizeof *s->offsets);
  l = (line){s->text, 0, 0};
  for (size_t n = 0; n < s->n_lines && next_line(&l); n++) {
    find_offsets(l, s->offsets, s->width);
    for (size_t i = 0; i < s->width && s->offsets[i] < l.n; i++)
      note_character(s->at + i, l.text[s->offsets[i]]);
  }
  return true;
}

static size_t count_values(const survey_of_lines *s, span block) {
  words seen;
  line l = {s->text, 0, 0};
  open_words(&seen);
  for (size_t n = 0; n < s->n_lines && next_line(&l); n++) {
    find_offsets(l, s->offsets, block.to);
    word_in(&seen, l, s->offsets, block);
  }
  return seen.n - SHORT_WORDS;
}

/* The first run of positions from `from` on that are not gaps. It is empty at the end. */
static span next_block(const survey_of_lines *s, size_t from) {
  span block = {from, from};
  while (block.from < s->width && is_gap(s->at[block.from])) block.from++;
  for (block.to = block.from; !is_gap(s->at[block.to]);) block.to++;
  return block;
}

/* Where the id ends: past the last position that holds too much for an answer, and past a short
   rest of its block. A first block that tells all lines apart, beside a longer one, is an id too.
 */
static size_t end_of_id(const survey_of_lines *s) {
  const span first = next_block(s, 0), second = next_block(s, first.to);
  size_t end = 0;
  for (size_t i = 0; i < s->width; i++)
    if (s->at[i].other || count_codes(s->at[i]) > MOST_OPTIONS) end = i + 1;
  if (end > 0) {
    const span rest = next_block(s, end - 1);
    return rest.to - end < LEAST_BLOCK ? rest.to : end;
  }
  const bool shorter = first.to - first.from < second.to - second.from;
  return shorter && count_values(s, first) == s->n_lines ? first.to : 0;
}

/* Whether every line has the same number of words, which do not stand in the blocks' columns. */
static bool is_ragged_table(const survey_of_lines *s) {
  size_t n_blocks = 0, usual = 0;
  line l = {s->text, 0, 0};
  for (span b = next_block(s, 0); b.from < b.to; b = next_block(s, b.to)) n_blocks++;
  for (size_t n = 0; n < s->n_lines && next_line(&l); n++) {
    size_t n_words = 0;
    for (size_t i = 0; i < l.n; i++)
      n_words += l.text[i] != ' ' && (i == 0 || l.text[i - 1] == ' ');
    if (n > 0 && n_words != usual) return false;
    usual = n_words;
  }
  return usual != n_blocks;
}

const char *guess_positions(const source *t) {
  survey_of_lines s = {t->bytes, 0, 0, NULL, NULL};
  if (!survey_lines(&s) || is_ragged_table(&s)) return NULL;
  const size_t end = end_of_id(&s);
  list spans = {NULL, 0};
  span widest = {0, 0};
  if (end > 0 && 10 * count_values(&s, (span){0, end}) < 9 * s.n_lines) return NULL;
  if (end > 0) append(&spans, format("id=1-%zu", end));
  for (span b = next_block(&s, end); b.from < b.to; b = next_block(&s, b.to)) {
    for (size_t i = b.from; i < b.to; i++) /* a decimal point, or a date's hyphen */
      if (2 * s.at[i].n_marks > s.n_lines && !s.at[i].codes) return NULL;
    if (b.to - b.from > widest.to - widest.from) widest = b;
    append(&spans, format("%zu-%zu", b.from + 1, b.to));
  }
  if (widest.to - widest.from < LEAST_BLOCK || count_values(&s, widest) < LEAST_PATTERNS)
    return NULL;
  return glue(spans, ',');
}

/* ---- Cutting ---- */

typedef struct fields {
  span *at;
  list names;
  size_t n_items;
  size_t width;
} fields;

static size_t take_position(const char **at) {
  char *end = (char *)*at;
  const unsigned long value = **at >= '0' && **at <= '9' ? strtoul(*at, &end, 10) : 0;
  *at = end;
  return value <= MOST_POSITIONS ? value : 0;
}

static void add_fields(fields *f, const char *entry) {
  const char *equals = strrchr(entry, '='), *p = equals ? equals + 1 : entry;
  const size_t first = take_position(&p), last = *p == '-' ? (p++, take_position(&p)) : first;
  const size_t each = equals ? last + 1 - first : *p == '/' ? (p++, take_position(&p)) : 1;
  if (*p || first == 0 || last < first || each == 0 || each > MAX_CELL_BYTES / 4 ||
      (last + 1 - first) % each)
    fail(BAD_USAGE, "--columns takes positions such as id=1-5,7-26,28-47/2, not '%.60s'", entry);
  for (size_t from = first - 1; from < last; from += each) {
    const size_t n = f->names.n;
    if (n > USP_MAX_ITEMS)
      fail(BAD_USAGE, "--columns gives more than the limit of %d items", USP_MAX_ITEMS);
    if ((n & (n - 1)) == 0) f->at = resize(f->at, n ? 2 * n : 1, sizeof *f->at);
    f->at[n] = (span){from, from + each};
    append(&f->names,
           equals ? format("%.*s", (int)(equals - entry), entry) : format("V%zu", ++f->n_items));
  }
  f->width = last > f->width ? last : f->width;
}

table cut_fixed(source t, const char *positions) {
  const list entries = split(positions, ',');
  fields f = {NULL, {NULL, 0}, 0, 0};
  for (size_t i = 0; i < entries.n; i++) add_fields(&f, entries.at[i]);
  builder b = open_builder(t.path);
  size_t *offsets = allocate(f.width + 1, sizeof *offsets), longest = 0, n_positions = 0;
  for (line l = {t.bytes, 0, 0}; next_line(&l);) {
    longest = l.n > longest ? l.n : longest;
    n_positions += f.width + f.names.n;
    if (n_positions / 64 > t.size + MOST_POSITIONS / 16) break;
    find_offsets(l, offsets, f.width);
    uint32_t *cells = add_row(&b, f.names.n, l.number);
    for (size_t c = 0; c < f.names.n; c++) cells[c] = word_in(&b.table.words, l, offsets, f.at[c]);
  }
  if (b.table.n_rows && (longest < f.width || n_positions / 64 > t.size + MOST_POSITIONS / 16))
    fail(BAD_INPUT, "%s has lines that do not reach position %zu of --columns", t.path, f.width);
  release(t.bytes);
  b.table.names = f.names;
  return b.table;
}
