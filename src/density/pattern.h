/* What follows from the order: the pattern of the Cholesky factor, the blocks, and their summands.

   A term belongs to the first of its variables to be eliminated. A block is a tree of the
   elimination forest. A summand is a function of continuous variables alone: either one term, or
   the log of the sum over a subtree of discrete variables of all their terms. */
#pragma once
#include "ordering.h"

#define USP_MOST_TABLE 65536  /* joint values of the discrete variables that are summed at once */
#define USP_MOST_FILL 2e8     /* entries of the factor */
#define USP_TERMS_A_BATCH 512 /* about, in one unit of a pass */
#define USP_GROUP_SIZE 32     /* continuous variables that share their importance weights */

typedef struct usp_sparse_column {
  uint32_t n_values;
  uint32_t size;       /* of its subtree */
  uint32_t first_term; /* among those sorted by column */
  size_t first_entry;  /* under the diagonal */
  size_t first_cell;   /* of a discrete variable's table, and then its sums over that variable */
} usp_sparse_column;

typedef struct usp_summand {
  const uint32_t *positions; /* of its continuous variables */
  uint32_t n;
  uint32_t index; /* the term, or the subtree's root */
  uint32_t group; /* within the block */
  bool sums;
} usp_summand;

/* Each runs to the start of the next. */
typedef struct usp_latent_block {
  size_t first; /* position */
  size_t first_summand;
  size_t first_touch; /* of its summands */
  size_t n_continuous;
} usp_latent_block;

typedef struct usp_pattern {
  const usp_graph *graph;
  size_t n_entries;
  usp_sparse_column *columns; /* [n + 2], by position; column n has the terms that touch nothing */
  uint32_t *rows;             /* [n_entries]: positions, rising in each column */
  uint32_t *terms;            /* [n_terms], sorted by column */
  usp_summand *summands;
  size_t n_blocks;
  usp_latent_block *blocks;
  size_t n_batches;
  size_t *batches; /* the first block of each */
  /* The most in any block. */
  size_t most_variables;
  size_t most_entries;
  size_t most_cells;
  size_t most_coefficients; /* of its summands' quadratic expansions */
  double work;              /* evaluations of a term, for one such expansion of all */
} usp_pattern;

USP_COLD usp_status usp_pattern_plan(usp_pattern *p, const usp_graph *g, usp_error *error) {
  p->graph = g;
  p->n_blocks = usp_ceil_div(g->n_terms, USP_TERMS_A_BATCH);
  for (size_t v = 0; v < g->n; v++) {
    p->n_entries = usp_plus(p->n_entries, g->vertices[v].degree);
    p->n_blocks += g->vertices[v].parent == USP_NOTHING;
  }
  USP_REQUIRE((double)p->n_entries <= USP_MOST_FILL, error, USP_ERROR_LIMIT,
              "the latent variables are so entangled that their factor would have %zu entries",
              p->n_entries);
  return USP_OK;
}

USP_COLD void usp_pattern_layout(usp_pattern *p, usp_arena *arena) {
  p->columns = USP_TAKE(arena, usp_sparse_column, p->graph->n + 2);
  p->rows = USP_TAKE(arena, uint32_t, p->n_entries);
  p->terms = USP_TAKE(arena, uint32_t, p->graph->n_terms);
  p->summands = USP_TAKE(arena, usp_summand, p->graph->n_terms);
  p->blocks = USP_TAKE(arena, usp_latent_block, p->n_blocks + 1);
  p->batches = USP_TAKE(arena, size_t, p->n_blocks + 1);
}

USP_LOCAL usp_vertex *usp_vertex_at(const usp_pattern *p, size_t position) {
  return p->graph->vertices + p->graph->order[position];
}

/* USP_NOTHING for a root. */
USP_LOCAL uint32_t usp_parent_of(const usp_pattern *p, size_t position) {
  const uint32_t parent = usp_vertex_at(p, position)->parent;
  return parent == USP_NOTHING ? parent : p->graph->vertices[parent].position;
}

USP_LOCAL size_t usp_column_of_term(const usp_graph *g, size_t t) {
  size_t column = g->n;
  for (size_t i = g->starts[t]; i < g->starts[t + 1]; i++) column = usp_min(column, g->touched[i]);
  return column;
}

/* Row i has an entry in every column on the paths from its terms' columns up to i (Liu, 1990). */
USP_COLD void usp_fill_columns(usp_pattern *p) {
  const usp_graph *g = p->graph;
  for (size_t j = 0; j < g->n; j++) {
    usp_vertex *x = usp_vertex_at(p, j);
    p->columns[j].n_values = x->n_values;
    p->columns[j].size = x->size;
    p->columns[j + 1].first_entry = p->columns[j].first_entry + x->degree;
    x->before = USP_NOTHING; /* the last row that it got */
    x->after = 0;            /* how many */
  }
  for (uint32_t i = 0; i < g->n; i++)
    for (uint32_t k = usp_vertex_at(p, i)->first; k < usp_vertex_at(p, i)[1].first; k++)
      for (size_t j = usp_column_of_term(g, g->terms[k]); j < i && usp_vertex_at(p, j)->before != i;
           j = usp_parent_of(p, j)) {
        usp_vertex_at(p, j)->before = i;
        p->rows[p->columns[j].first_entry + usp_vertex_at(p, j)->after++] = i;
      }
  for (size_t t = 0; t < g->n_terms; t++) p->columns[usp_column_of_term(g, t)].first_term++;
  for (size_t j = 1; j <= g->n + 1; j++) p->columns[j].first_term += p->columns[j - 1].first_term;
  for (size_t t = g->n_terms; t-- > 0;)
    p->terms[--p->columns[usp_column_of_term(g, t)].first_term] = (uint32_t)t;
}

/* The joint values of the discrete variables in column j's rows, which come first there. */
USP_LOCAL size_t usp_count_contexts(const usp_pattern *p, size_t j) {
  size_t n = 1;
  for (size_t e = p->columns[j].first_entry; e < p->columns[j + 1].first_entry; e++)
    n = usp_times(n, usp_max(p->columns[p->rows[e]].n_values, 1));
  return n;
}

USP_COLD usp_status usp_size_tables(usp_pattern *p, usp_error *error) {
  for (size_t j = 0; j < p->graph->n; j++) {
    const usp_sparse_column *c = p->columns + j;
    const size_t n = c->n_values ? usp_count_contexts(p, j) : 0;
    const bool is_top = c->n_values && (c[1].first_entry == c->first_entry ||
                                        !p->columns[p->rows[c->first_entry]].n_values);
    USP_REQUIRE(usp_times(n, c->n_values) <= USP_MOST_TABLE, error, USP_ERROR_LIMIT,
                "discrete latent variable %zu and those tied to it have over %d joint values",
                (size_t)p->graph->order[j], USP_MOST_TABLE);
    USP_REQUIRE(!is_top || c[1].first_entry - c->first_entry <= USP_MAX_TOUCHED, error,
                USP_ERROR_LIMIT,
                "discrete latent variable %zu and those tied to it meet over %d continuous ones",
                (size_t)p->graph->order[j], USP_MAX_TOUCHED);
    p->columns[j + 1].first_cell = usp_plus(c->first_cell, n * (c->n_values + 1));
  }
  return USP_OK;
}

#define USP_MOST_COEFFICIENTS ((USP_MAX_TOUCHED + 1) * (USP_MAX_TOUCHED + 2) / 2)

/* A value, n slopes and a triangle. */
USP_LOCAL size_t usp_count_coefficients_of(size_t n) { return usp_triangle(n + 1); }

/* Appends the summands of column j, or of a range of its terms, to the block that `end` ends. */
USP_COLD void usp_add_summands(usp_pattern *p, size_t j, size_t from, size_t to,
                               usp_latent_block *end) {
  const usp_graph *g = p->graph;
  const usp_sparse_column *c = p->columns + j;
  const uint32_t group = (uint32_t)(end[-1].n_continuous / USP_GROUP_SIZE);
  if (c->n_values &&
      (usp_parent_of(p, j) == USP_NOTHING || !p->columns[usp_parent_of(p, j)].n_values)) {
    const usp_summand s = {p->rows + c->first_entry, (uint32_t)(c[1].first_entry - c->first_entry),
                           (uint32_t)j, group, true};
    const usp_sparse_column *first = c + 1 - c->size;
    p->summands[end->first_summand++] = s;
    end->first_touch += s.n;
    p->most_cells = usp_max(p->most_cells, c[1].first_cell - first->first_cell);
    p->work += (double)(s.n * (s.n + 1) + 1) * (double)(c[1].first_cell - first->first_cell) *
               (c[1].first_term - first->first_term) / c->size;
  }
  for (size_t i = from; i < to && !c->n_values; i++) {
    const uint32_t t = p->terms[i];
    const usp_summand s = {g->touched + g->starts[t], g->starts[t + 1] - g->starts[t], t, group,
                           false};
    p->summands[end->first_summand++] = s;
    end->first_touch += s.n;
    p->work += s.n * (s.n + 1) + 1;
  }
}

/* Closes the block that `end` ends, and returns the end of the next. */
USP_COLD usp_latent_block *usp_close_block(usp_pattern *p, usp_latent_block *end, size_t position) {
  const usp_latent_block *b = end - 1;
  size_t n_coefficients = 0;
  end->first = position;
  for (size_t s = b->first_summand; s < end->first_summand; s++)
    n_coefficients += usp_count_coefficients_of(p->summands[s].n);
  p->most_coefficients = usp_max(p->most_coefficients, n_coefficients);
  p->most_variables = usp_max(p->most_variables, position - b->first);
  p->most_entries =
      usp_max(p->most_entries, p->columns[position].first_entry - p->columns[b->first].first_entry);
  if (end->first_summand - p->blocks[p->batches[p->n_batches]].first_summand >= USP_TERMS_A_BATCH)
    p->batches[++p->n_batches] = (size_t)(end - p->blocks);
  if (end < p->blocks + p->n_blocks) end[1] = *end;
  return end + 1;
}

USP_COLD usp_status usp_find_sparsity(usp_pattern *p, usp_error *error) {
  const size_t n = p->graph->n, n_terms = p->graph->n_terms;
  usp_latent_block *end = p->blocks + 1;
  usp_fill_columns(p);
  USP_TRY(usp_size_tables(p, error));
  for (size_t j = 0; j < n; j++) {
    usp_add_summands(p, j, p->columns[j].first_term, p->columns[j + 1].first_term, end);
    end[-1].n_continuous += !p->columns[j].n_values;
    if (usp_parent_of(p, j) == USP_NOTHING) end = usp_close_block(p, end, j + 1);
  }
  for (size_t i = p->columns[n].first_term; i < n_terms; i += USP_TERMS_A_BATCH) {
    usp_add_summands(p, n, i, usp_min(i + USP_TERMS_A_BATCH, n_terms), end);
    end = usp_close_block(p, end, n);
  }
  p->n_blocks = (size_t)(end - p->blocks) - 1;
  if (p->batches[p->n_batches] < p->n_blocks) p->batches[++p->n_batches] = p->n_blocks;
  return USP_OK;
}

/* A word for the forest's shape. A chain's is deep and narrow, and only crossing makes it wider
   than a term. */
USP_COLD const char *usp_structure_name(const usp_pattern *p) {
  const usp_graph *g = p->graph;
  size_t widest_term = 0, widest = 0, deepest = 0;
  for (size_t t = 0; t < g->n_terms; t++)
    widest_term = usp_max(widest_term, g->starts[t + 1] - g->starts[t]);
  for (size_t j = g->n; j-- > 0;) {
    usp_vertex *x = usp_vertex_at(p, j);
    x->after = x->parent == USP_NOTHING ? 1 : g->vertices[x->parent].after + 1;
    deepest = usp_max(deepest, x->after);
    widest = usp_max(widest, x->degree + 1);
  }
  if (p->most_variables <= widest_term) return "independent";
  return deepest > 2 * widest ? "chain" : widest > widest_term ? "crossed" : "nested";
}
