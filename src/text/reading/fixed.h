/* Fixed-width text, as a table. Positions count characters from 1. */
#pragma once
#include "builder.h"
#include "cutter.h"

#define USP_MOST_POSITIONS 4000000

/* A position with more different characters than the first is part of an id. A block holds answers
   if it has the second in positions, and more different values than one item could plausibly have.
*/
#define USP_MOST_OPTIONS 7
#define USP_LEAST_BLOCK 4
#define USP_LEAST_PATTERNS 13

#define USP_SAMPLED_LINES 2000
#define USP_SAMPLED_BYTES 4000000

typedef struct usp_text_span {
  size_t from; /* counted from 0 */
  size_t to;   /* past the end */
} usp_text_span;

typedef struct usp_text_line {
  const char *text;
  size_t n; /* bytes */
  size_t number;
} usp_text_line;

/* Moves to the next line that is not blank. The first call takes a line of no bytes. */
USP_LOCAL bool usp_next_line(usp_text_line *l) {
  do {
    l->text += l->n;
    if (l->number > 0) l->text += l->text[0] == '\r' && l->text[1] == '\n' ? 2 : *l->text != 0;
    l->number++;
    l->n = strcspn(l->text, "\r\n");
  } while (*l->text && strspn(l->text, " \t") >= l->n);
  return *l->text != 0;
}

/* Sets where each of the first n characters starts, and where the last ends. */
USP_LOCAL void usp_find_offsets(usp_text_line l, size_t *offsets, size_t n) {
  size_t at = 0;
  for (size_t i = 0; i <= n; i++) {
    offsets[i] = at;
    if (at < l.n) at += l.text[at] & 0x80 ? usp_utf8_length(l.text + at) : 1;
  }
}

USP_COLD uint32_t usp_word_in(usp_call *call, usp_words *w, usp_text_line l, const size_t *offsets,
                              usp_text_span s) {
  const char *from = l.text + offsets[s.from], *to = l.text + offsets[s.to];
  while (from < to && usp_is_blank(*from)) from++;
  while (from < to && usp_is_blank(to[-1])) to--;
  return usp_intern(call, w, from, (size_t)(to - from));
}

/* ---- Guessing ---- */

/* The characters seen at one position. */
typedef struct usp_position {
  uint64_t codes; /* a bit for each digit and letter */
  size_t n_marks; /* of no answer, other than a space */
  bool other;     /* punctuation, or not ASCII */
} usp_position;

typedef struct usp_survey_of_lines {
  const char *text;
  size_t n_lines;
  size_t width;
  usp_position *at;
  size_t *offsets;
} usp_survey_of_lines;

USP_LOCAL size_t usp_count_codes(usp_position p) {
  size_t n = 0;
  for (; p.codes; p.codes &= p.codes - 1) n++;
  return n;
}

USP_LOCAL bool usp_is_gap(usp_position p) { return !p.codes && !p.n_marks && !p.other; }

USP_LOCAL void usp_note_character(usp_position *p, char c) {
  if (c >= '0' && c <= '9') p->codes |= UINT64_C(1) << (c - '0');
  else if ((c | 0x20) >= 'a' && (c | 0x20) <= 'z') p->codes |= UINT64_C(1024) << ((c | 0x20) - 'a');
  else if (c == '.' || c == '*' || c == '-' || c == '?') p->n_marks++;
  else if (c != ' ') p->other = true;
}

/* Looks at the first lines. False if they are delimited, few or very ragged. */
USP_COLD bool usp_survey_lines(usp_call *call, usp_survey_of_lines *s) {
  usp_text_line l = {s->text, 0, 0};
  size_t n_bytes = 0;
  for (; s->n_lines < USP_SAMPLED_LINES && n_bytes < USP_SAMPLED_BYTES && usp_next_line(&l);
       s->n_lines++) {
    if (strcspn(l.text, ",;|\t\"\r\n") < l.n) return false;
    s->width = l.n > s->width ? l.n : s->width;
    n_bytes += l.n;
  }
  if (s->n_lines < USP_LEAST_PATTERNS || s->width > 2 * n_bytes / s->n_lines) return false;
  s->at = USP_NEW(call, usp_position, s->width + 1);
  s->offsets = USP_NEW(call, size_t, s->width + 1);
  l = USP_VALUE(usp_text_line){s->text, 0, 0};
  if (call->status) return false;
  for (size_t n = 0; n < s->n_lines && usp_next_line(&l); n++) {
    usp_find_offsets(l, s->offsets, s->width);
    for (size_t i = 0; i < s->width && s->offsets[i] < l.n; i++)
      usp_note_character(s->at + i, l.text[s->offsets[i]]);
  }
  return true;
}

USP_LOCAL size_t usp_count_values(usp_call *call, const usp_survey_of_lines *s,
                                  usp_text_span block) {
  usp_words seen;
  usp_text_line l = {s->text, 0, 0};
  if (usp_open_words(call, &seen)) return 0;
  for (size_t n = 0; n < s->n_lines && usp_next_line(&l); n++) {
    usp_find_offsets(l, s->offsets, block.to);
    usp_word_in(call, &seen, l, s->offsets, block);
  }
  return seen.n - USP_SHORT_WORDS;
}

/* The first run of positions from `from` on that are not gaps. It is empty at the end. */
USP_LOCAL usp_text_span usp_next_block(const usp_survey_of_lines *s, size_t from) {
  usp_text_span block = {from, from};
  while (block.from < s->width && usp_is_gap(s->at[block.from])) block.from++;
  for (block.to = block.from; !usp_is_gap(s->at[block.to]);) block.to++;
  return block;
}

/* Where the id ends: past the last position that holds too much for an answer, and past a short
   rest of its block. A first block that tells all lines apart, beside a longer one, is an id too.
 */
USP_COLD size_t usp_end_of_id(usp_call *call, const usp_survey_of_lines *s) {
  const usp_text_span first = usp_next_block(s, 0), second = usp_next_block(s, first.to);
  size_t end = 0;
  for (size_t i = 0; i < s->width; i++)
    if (s->at[i].other || usp_count_codes(s->at[i]) > USP_MOST_OPTIONS) end = i + 1;
  if (end > 0) {
    const usp_text_span rest = usp_next_block(s, end - 1);
    return rest.to - end < USP_LEAST_BLOCK ? rest.to : end;
  }
  const bool shorter = first.to - first.from < second.to - second.from;
  return shorter && usp_count_values(call, s, first) == s->n_lines ? first.to : 0;
}

/* Whether every line has the same number of words, which do not stand in the blocks' columns. */
USP_LOCAL bool usp_is_ragged_table(const usp_survey_of_lines *s) {
  size_t n_blocks = 0, usual = 0;
  usp_text_line l = {s->text, 0, 0};
  for (usp_text_span b = usp_next_block(s, 0); b.from < b.to; b = usp_next_block(s, b.to))
    n_blocks++;
  for (size_t n = 0; n < s->n_lines && usp_next_line(&l); n++) {
    size_t n_words = 0;
    for (size_t i = 0; i < l.n; i++)
      n_words += l.text[i] != ' ' && (i == 0 || l.text[i - 1] == ' ');
    if (n > 0 && n_words != usual) return false;
    usual = n_words;
  }
  return usual != n_blocks;
}

/* Column positions for the text, in the form of --columns, if it plainly has a character for each
   answer and would make no sense between spaces. Otherwise NULL. */
USP_COLD const char *usp_guess_positions(usp_call *call, const usp_source *t) {
  usp_survey_of_lines s = {t->bytes, 0, 0, NULL, NULL};
  if (!usp_survey_lines(call, &s) || usp_is_ragged_table(&s)) return NULL;
  if (call->status) return "";
  const size_t end = usp_end_of_id(call, &s);
  usp_list spans = {NULL, 0};
  usp_text_span widest = {0, 0};
  if (call->status) return "";
  if (end > 0 && 10 * usp_count_values(call, &s, USP_VALUE(usp_text_span){0, end}) < 9 * s.n_lines)
    return NULL;
  if (call->status) return "";
  if (end > 0) usp_append(call, &spans, usp_compose(call, "id=1-%zu", end));
  for (usp_text_span b = usp_next_block(&s, end); b.from < b.to; b = usp_next_block(&s, b.to)) {
    for (size_t i = b.from; i < b.to; i++) /* a decimal point, or a date's hyphen */
      if (2 * s.at[i].n_marks > s.n_lines && !s.at[i].codes) return NULL;
    if (b.to - b.from > widest.to - widest.from) widest = b;
    usp_append(call, &spans, usp_compose(call, "%zu-%zu", b.from + 1, b.to));
  }
  if (widest.to - widest.from < USP_LEAST_BLOCK ||
      usp_count_values(call, &s, widest) < USP_LEAST_PATTERNS)
    return NULL;
  if (call->status) return "";
  return usp_glue(call, spans, ',');
}

/* ---- Cutting ---- */

typedef struct usp_fields {
  usp_text_span *at;
  usp_list names;
  size_t n_items;
  size_t width;
} usp_fields;

USP_LOCAL size_t usp_take_position(const char **at) {
  uint64_t value;
  return usp_read_whole(at, &value) && value <= USP_MOST_POSITIONS ? (size_t)value : 0;
}

USP_COLD usp_status usp_add_fields(usp_call *call, usp_fields *f, const char *entry) {
  const char *equals = strrchr(entry, '='), *p = equals ? equals + 1 : entry;
  const size_t first = usp_take_position(&p),
               last = *p == '-' ? (p++, usp_take_position(&p)) : first;
  const size_t each = equals ? last + 1 - first : *p == '/' ? (p++, usp_take_position(&p)) : 1;
  if (*p || first == 0 || last < first || each == 0 || each > USP_MAX_CELL_BYTES / 4 ||
      (last + 1 - first) % each)
    return USP_MISUSE(call, "--columns takes positions such as id=1-5,7-26,28-47/2, not '%.60s'",
                      entry);
  for (size_t from = first - 1; from < last; from += each) {
    const size_t n = f->names.n;
    if (n > USP_MAX_ITEMS)
      return USP_MISUSE(call, "--columns gives more than the limit of %d items", USP_MAX_ITEMS);
    if ((n & (n - 1)) == 0) f->at = USP_RESIZE(call, usp_text_span, f->at, n ? 2 * n : 1);
    USP_TRY(call->status);
    f->at[n] = USP_VALUE(usp_text_span){from, from + each};
    usp_append(call, &f->names,
               equals ? usp_compose(call, "%.*s", (int)(equals - entry), entry)
                      : usp_compose(call, "V%zu", ++f->n_items));
  }
  f->width = last > f->width ? last : f->width;
  return call->status;
}

/* `positions` lists NAME=FROM-TO for one column, FROM-TO for an item in each character, and
   FROM-TO/WIDTH for wider ones. Releases the text. */
USP_COLD usp_cell_table usp_cut_fixed(usp_call *call, usp_source t, const char *positions) {
  const usp_list entries = usp_split(call, positions, ',');
  usp_fields f = {NULL, {NULL, 0}, 0, 0};
  for (size_t i = 0; i < entries.n; i++)
    if (usp_add_fields(call, &f, entries.at[i])) return USP_EMPTY(usp_cell_table);
  usp_builder b = usp_open_builder(call, t.path);
  if (call->status) return USP_EMPTY(usp_cell_table);
  size_t *offsets = USP_NEW(call, size_t, f.width + 1), longest = 0, n_positions = 0;
  if (call->status) return USP_EMPTY(usp_cell_table);
  for (usp_text_line l = {t.bytes, 0, 0}; usp_next_line(&l);) {
    longest = l.n > longest ? l.n : longest;
    n_positions += f.width + f.names.n;
    if (n_positions / 64 > t.size + USP_MOST_POSITIONS / 16) break;
    usp_find_offsets(l, offsets, f.width);
    uint32_t *cells = usp_add_row(call, &b, f.names.n, l.number);
    if (call->status) return USP_EMPTY(usp_cell_table);
    for (size_t c = 0; c < f.names.n; c++)
      cells[c] = usp_word_in(call, &b.table.words, l, offsets, f.at[c]);
  }
  if (b.table.n_rows && (longest < f.width || n_positions / 64 > t.size + USP_MOST_POSITIONS / 16))
    return USP_REFUSE(call, "%s has lines that do not reach position %zu of --columns", t.path,
                      f.width),
           USP_EMPTY(usp_cell_table);
  usp_discard(call, t.bytes);
  b.table.names = f.names;
  return b.table;
}
