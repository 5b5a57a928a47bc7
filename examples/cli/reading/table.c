/* Threads each cut a piece of the text, on the guess that it starts a row. It does if all pieces
   before it have ended outside quotes. Otherwise, or on any error, the text is cut again as one. */
#include "../system/parts.h"
#include "cutter.h"
#include "separator.h"
#include <string.h>

typedef struct piece {
  table table; /* with words of its own, and its share of the whole table's cells and rows */
  extent bound;
  uint32_t n_lines;
  table_row before;     /* the cells and lines of the earlier pieces */
  uint32_t *renumbered; /* its words in the whole table, or NULL if they are the same */
} piece;

typedef struct cutting {
  table whole;
  const char *text;
  parts parts;
  piece *pieces;
} cutting;

/* Moves each cut to the start of a line. */
static parts divide_lines(const char *text, size_t size) {
  const parts all = divide(size, 1);
  for (part *p = all.at; p < all.at + all.n - 1; p++) {
    const char *end =
        p->to < p->from ? text + p->from - 1 : memchr(text + p->to, '\n', size - p->to);
    p->to = p[1].from = end ? (size_t)(end - text) + 1 : size;
  }
  return all;
}

static void bound_piece(void *job, part p) {
  const cutting *c = job;
  c->pieces[p.index].bound = bound_cells(c->text + p.from, c->text + p.to, c->whole.separator);
}

static void share_out(cutting *c) {
  c->pieces = allocate(c->parts.n, sizeof *c->pieces);
  run_parts(c->parts, bound_piece, c);
  extent all = {0, 1};
  for (size_t i = 0; i < c->parts.n; i++) {
    all.n_cells += c->pieces[i].bound.n_cells;
    all.n_rows += c->pieces[i].bound.n_rows;
  }
  c->whole.cells = resize(c->whole.cells, all.n_cells, sizeof *c->whole.cells);
  c->whole.rows = resize(c->whole.rows, all.n_rows, sizeof *c->whole.rows);
  table share = c->whole;
  for (size_t i = 0; i < c->parts.n; i++) {
    c->pieces[i].table = share;
    share.cells += c->pieces[i].bound.n_cells;
    share.rows += c->pieces[i].bound.n_rows;
  }
}

static void cut_piece(void *job, part p) {
  const cutting *c = job;
  piece *mine = c->pieces + p.index;
  table t = mine->table; /* out of its neighbours' cache lines */
  open_words(&t.words);
  mine->n_lines = cut_lines(&t, c->text + p.from, c->text + p.to, p.index == 0);
  mine->table = t;
}

static bool cut_in_pieces(cutting *c) {
  share_out(c);
  return try_parts(c->parts, cut_piece, c) && c->pieces[0].table.n_rows >= MARKED_ROWS;
}

static void cut_as_one(cutting *c, size_t size) {
  c->parts.n = 1;
  c->parts.at[0].to = size;
  share_out(c);
  run_parts(c->parts, cut_piece, c);
}

static void renumber_piece(void *job, part p) {
  const piece *mine = ((const cutting *)job)->pieces + p.index;
  const table t = mine->table;
  for (size_t i = 0; i < t.n_cells && mine->renumbered; i++)
    t.cells[i] = mine->renumbered[t.cells[i]];
  for (size_t r = 0; r < t.n_rows && p.index > 0; r++)
    t.rows[r] =
        (table_row){t.rows[r].first + mine->before.first, t.rows[r].line + mine->before.line};
  release(mine->renumbered);
}

static void join_pieces(cutting *c) {
  table *t = &c->whole;
  table_row end = {0, 0};
  t->words = c->pieces[0].table.words;
  for (piece *p = c->pieces; p < c->pieces + c->parts.n; p++) {
    if (p > c->pieces) p->renumbered = absorb_words(&t->words, &p->table.words);
    p->before = end;
    end = (table_row){end.first + (uint32_t)p->table.n_cells, end.line + p->n_lines};
  }
  run_parts(c->parts, renumber_piece, c);
  for (const piece *p = c->pieces; p < c->pieces + c->parts.n; p++) {
    move_down(t->cells + t->n_cells, p->table.cells, p->table.n_cells * sizeof *t->cells);
    move_down(t->rows + t->n_rows, p->table.rows, p->table.n_rows * sizeof *t->rows);
    t->n_cells += p->table.n_cells;
    t->n_rows += p->table.n_rows;
  }
  t->rows[t->n_rows] = end;
}

table cut_table(source t, char separator) {
  const char *text = t.bytes;
  if (strncmp(text, "sep=", 4) == 0 && !ends_line(text[4]) && ends_line(text[5])) {
    if (!separator && !(text[4] & 0x80)) separator = text[4]; /* Excel's hint */
    text += 5;
  }
  const size_t size = t.size - (size_t)(text - t.bytes);
  if (!separator) separator = detect_separator(text, size);
  cutting c = {{.path = t.path, .separator = separator}, text, divide_lines(text, size), NULL};
  if (c.parts.n == 1 || !cut_in_pieces(&c)) cut_as_one(&c, size);
  release(t.bytes);
  join_pieces(&c);
  return c.whole;
}
