/* Delimited text, cut on several threads.

   Each cuts a piece of the text, on the guess that it starts a row. It does if all pieces before it
   have ended outside quotes. Otherwise, or on any error, the text is cut again as one. */
#pragma once
#include "../base/parts.h"
#include "../base/source.h"
#include "cutter.h"

typedef struct usp_piece {
  usp_cell_table
      table; /* with words of its own, and its share of the whole table's cells and rows */
  usp_extent bound;
  uint32_t n_lines;
  usp_table_row before; /* the cells and lines of the earlier pieces */
  uint32_t *renumbered; /* its words in the whole table, or NULL if they are the same */
} usp_piece;

typedef struct usp_cutting {
  usp_cell_table whole;
  const char *text;
  usp_parts parts;
  usp_piece *pieces;
} usp_cutting;

/* Moves each cut to the start of a line. */
USP_COLD usp_parts usp_divide_lines(usp_call *call, const char *text, size_t size) {
  const usp_parts all = usp_divide(call, size, 1);
  if (call->status) return USP_EMPTY(usp_parts);
  for (usp_part *p = all.at; p < all.at + all.n - 1; p++) {
    const char *end = p->to < p->from ? text + p->from - 1
                                      : (const char *)memchr(text + p->to, '\n', size - p->to);
    p->to = p[1].from = end ? (size_t)(end - text) + 1 : size;
  }
  return all;
}

USP_LOCAL usp_status usp_bound_piece(usp_call *call, void *job, usp_part p) {
  const usp_cutting *c = (const usp_cutting *)job;
  c->pieces[p.index].bound = usp_bound_cells(c->text + p.from, c->text + p.to, c->whole.separator);
  return call->status;
}

USP_COLD usp_status usp_share_out(usp_call *call, usp_cutting *c) {
  c->pieces = USP_NEW(call, usp_piece, c->parts.n);
  USP_TRY(usp_run_parts(call, c->parts, usp_bound_piece, c));
  usp_extent all = {0, 1};
  for (size_t i = 0; i < c->parts.n; i++) {
    all.n_cells += c->pieces[i].bound.n_cells;
    all.n_rows += c->pieces[i].bound.n_rows;
  }
  c->whole.cells = USP_RESIZE(call, uint32_t, c->whole.cells, all.n_cells);
  c->whole.rows = USP_RESIZE(call, usp_table_row, c->whole.rows, all.n_rows);
  usp_cell_table share = c->whole;
  USP_TRY(call->status);
  for (size_t i = 0; i < c->parts.n; i++) {
    c->pieces[i].table = share;
    share.cells += c->pieces[i].bound.n_cells;
    share.rows += c->pieces[i].bound.n_rows;
  }
  return call->status;
}

USP_LOCAL usp_status usp_cut_piece(usp_call *call, void *job, usp_part p) {
  const usp_cutting *c = (const usp_cutting *)job;
  usp_piece *mine = c->pieces + p.index;
  usp_cell_table t = mine->table; /* out of its neighbours' cache lines */
  USP_TRY(usp_open_words(call, &t.words));
  mine->n_lines = usp_cut_lines(call, &t, c->text + p.from, c->text + p.to, p.index == 0);
  mine->table = t;
  return call->status;
}

USP_COLD bool usp_cut_in_pieces(usp_call *call, usp_cutting *c) {
  if (usp_share_out(call, c)) return false;
  return !usp_first_failure(call, c->parts, usp_cut_piece, c) &&
         c->pieces[0].table.n_rows >= USP_MARKED_ROWS;
}

USP_COLD usp_status usp_cut_as_one(usp_call *call, usp_cutting *c, size_t size) {
  c->parts.n = 1;
  c->parts.at[0].to = size;
  USP_TRY(usp_share_out(call, c));
  return usp_run_parts(call, c->parts, usp_cut_piece, c);
}

USP_LOCAL usp_status usp_renumber_piece(usp_call *call, void *job, usp_part p) {
  const usp_piece *mine = ((const usp_cutting *)job)->pieces + p.index;
  const usp_cell_table t = mine->table;
  for (size_t i = 0; i < t.n_cells && mine->renumbered; i++)
    t.cells[i] = mine->renumbered[t.cells[i]];
  for (size_t r = 0; r < t.n_rows && p.index > 0; r++)
    t.rows[r] = USP_VALUE(usp_table_row){t.rows[r].first + mine->before.first,
                                         t.rows[r].line + mine->before.line};
  return call->status;
}

USP_COLD usp_status usp_join_pieces(usp_call *call, usp_cutting *c) {
  usp_cell_table *t = &c->whole;
  usp_table_row end = {0, 0};
  t->words = c->pieces[0].table.words;
  for (usp_piece *p = c->pieces; p < c->pieces + c->parts.n; p++) {
    if (p > c->pieces) p->renumbered = usp_absorb_words(call, &t->words, &p->table.words);
    p->before = end;
    end = USP_VALUE(usp_table_row){end.first + (uint32_t)p->table.n_cells, end.line + p->n_lines};
    USP_TRY(call->status);
  }
  USP_TRY(usp_run_parts(call, c->parts, usp_renumber_piece, c));
  for (const usp_piece *p = c->pieces; p < c->pieces + c->parts.n; p++) {
    usp_move_down(t->cells + t->n_cells, p->table.cells, p->table.n_cells * sizeof *t->cells);
    usp_move_down(t->rows + t->n_rows, p->table.rows, p->table.n_rows * sizeof *t->rows);
    t->n_cells += p->table.n_cells;
    usp_discard(call, p->renumbered);
    t->n_rows += p->table.n_rows;
  }
  t->rows[t->n_rows] = end;
  return call->status;
}

/* Cuts up decoded text, which it releases. Cells lose their quotes and surrounding space. */
USP_COLD usp_cell_table usp_cut_table(usp_call *call, usp_source t, char separator) {
  const char *text = t.bytes;
  if (strncmp(text, "sep=", 4) == 0 && !usp_ends_line(text[4]) && usp_ends_line(text[5])) {
    if (!separator && !(text[4] & 0x80)) separator = text[4]; /* Excel's hint */
    text += 5;
  }
  const size_t size = t.size - (size_t)(text - t.bytes);
  if (!separator) separator = usp_detect_separator(text, size);
  usp_cutting c = USP_EMPTY(usp_cutting);
  c.whole.path = t.path;
  c.whole.separator = separator;
  c.text = text;
  c.parts = usp_divide_lines(call, text, size);
  if (call->status) return USP_EMPTY(usp_cell_table);
  if (c.parts.n == 1 || !usp_cut_in_pieces(call, &c)) usp_cut_as_one(call, &c, size);
  if (call->status) return USP_EMPTY(usp_cell_table);
  usp_discard(call, t.bytes);
  if (usp_join_pieces(call, &c)) return USP_EMPTY(usp_cell_table);
  return c.whole;
}
