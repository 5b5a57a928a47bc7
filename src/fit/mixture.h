/* The exact expectation over finitely many nodes: latent classes, or the points of a grid.

   A plugin supplies each node's prior and each answer's chance at each node. It gets back the
   log-likelihood and the expected count of each answer at each node.

   Where most items are answered, neighbouring items are joined into bundles, with a table row for
   each joint answer. A pattern's likelihood is then the product of a few rows. */
#pragma once
#include "../base/panels.h"
#include "../base/sweep.h"
#include "../data/data.h"

/* The sums are the log-likelihood and padding, then each node's weight, then the rows. */
#define USP_MIXTURE_HEAD 8
#define USP_ROW_FLOOR 1e-36
#define USP_SAFE_ROWS 8            /* that many floored rows and a prior cannot underflow */
#define USP_SAFE_LIKELIHOOD 1e-250 /* beside which a node that underflowed is nothing */
#define USP_PATTERNS_PER_UNIT 128
#define USP_BATCH_NODES 256 /* posteriors are held for as many patterns as fit in this */

/* On a grid with more nodes than the first, most have next to none of a pattern's posterior. Those
   with under the second are not counted. A class's count must stay right however small it is. */
#define USP_SMALL_GRID 128
#define USP_NEGLIGIBLE_NODES 1e-11

typedef struct usp_digit {
  size_t cell;   /* the row of the item's first category in `chances` */
  size_t bundle; /* counted from 0 */
  size_t row;    /* the first table row of its bundle */
  size_t place;  /* what its digit is worth in that row's index; 0 for an item left out */
  size_t levels;
  size_t lowest; /* the answer that digit 0 stands for: 0 if "missing" has a digit, else 1 */
} usp_digit;

typedef struct usp_mixture {
  const usp_data *data;
  size_t capacity; /* nodes */
  size_t bundle_limit;
  uint16_t n_risked_rows; /* a pattern with so many more is first tried as if it were safe */
  bool is_grid;
  size_t n_bundles;
  size_t n_rows;
  size_t n_cells;
  usp_digit *digits; /* [n_items] */
  size_t *starts;    /* [n_patterns + 1], into `rows` */
  uint32_t *rows;    /* the table rows of each pattern */
  size_t *n_nodes;   /* in use now */
  double *prior;     /* [stride] */
  double *chances;   /* [n_cells][stride], and after folding the expected counts */
  double *table;     /* [n_rows][stride] */
} usp_mixture;

USP_LOCAL size_t usp_mixture_stride(const usp_mixture *m) { return usp_round_up(*m->n_nodes, 8); }

USP_LOCAL size_t usp_mixture_sums(const usp_mixture *m, size_t n_nodes) {
  return usp_plus(USP_MIXTURE_HEAD, usp_times(m->n_rows + 1, usp_round_up(n_nodes, 8)));
}

USP_LOCAL double *usp_mixture_cell(const usp_mixture *m, size_t item, size_t category) {
  return m->chances + (m->digits[item].cell + category) * usp_mixture_stride(m);
}

/* Assigns the items to bundles, and counts the rows. Without `digits` it only counts. */
USP_LOCAL void usp_mixture_arrange(usp_mixture *m, usp_digit *digits) {
  const usp_data *d = m->data;
  const bool has_gaps = d->all_answers < d->all_patterns * (double)d->source.n_items;
  size_t size = 0;
  m->n_bundles = m->n_rows = m->n_cells = 0;
  for (size_t j = 0; j < d->source.n_items; j++) {
    if (!usp_item_varies(d, j)) continue;
    const size_t lowest = m->bundle_limit && has_gaps ? 0 : 1;
    const size_t levels = d->n_categories[j] + 1 - lowest;
    if (size == 0 || size * levels > m->bundle_limit) {
      m->n_rows += size;
      m->n_bundles++;
      size = 1;
    }
    const usp_digit digit = {m->n_cells, m->n_bundles - 1, m->n_rows, size, levels, lowest};
    if (digits) digits[j] = digit;
    size *= levels;
    m->n_cells += d->n_categories[j];
  }
  m->n_rows += size;
}

/* A bundle's rows must cost less to fill than they save, and should stay in the cache. */
USP_COLD void usp_mixture_plan(usp_mixture *m, const usp_data *data, size_t capacity,
                               size_t usual_nodes) {
  const size_t n_items = data->source.n_items;
  const double by_cache = 4e5 / (double)usual_nodes / (double)n_items;
  const double limit = usp_least(data->all_patterns / 16, usp_clamp(by_cache, 16, 256));
  m->data = data;
  m->n_risked_rows = 0;
  m->is_grid = false;
  m->capacity = usp_round_up(capacity, 8);
  m->bundle_limit =
      2 * usp_mean_answers(data) > n_items && !usp_has_repeats(data) ? (size_t)limit : 0;
  usp_mixture_arrange(m, NULL);
}

USP_COLD void usp_mixture_layout(usp_mixture *m, usp_arena *arena) {
  const usp_data *d = m->data;
  m->digits = USP_TAKE(arena, usp_digit, d->source.n_items);
  m->starts = USP_KEEP_RESERVED(arena, size_t, d->n_patterns + 1);
  m->rows = USP_KEEP_RESERVED(
      arena, uint32_t, m->bundle_limit ? usp_times(d->n_patterns, m->n_bundles) : d->n_answers);
  m->n_nodes = USP_KEEP(arena, size_t, 1);
  m->prior = USP_KEEP_RESERVED(arena, double, m->capacity);
  m->chances = USP_RESERVE(arena, double, usp_times(m->n_cells, m->capacity));
  m->table = USP_KEEP_RESERVED(arena, double, usp_times(m->n_rows, m->capacity));
}

/* Posteriors, their exponents and a unit's likelihoods. */
USP_LOCAL size_t usp_mixture_scratch(const usp_mixture *m) {
  return (2 * m->capacity + USP_BATCH_NODES + USP_PATTERNS_PER_UNIT) * sizeof(double);
}

USP_LOCAL size_t usp_pattern_units(const usp_data *data) {
  return usp_ceil_div(data->n_patterns, USP_PATTERNS_PER_UNIT);
}

USP_LOCAL size_t usp_unit_end(const usp_data *data, size_t unit) {
  return usp_min((unit + 1) * USP_PATTERNS_PER_UNIT, data->n_patterns);
}

/* How many of the table's rows a pattern has. */
USP_LOCAL size_t usp_mixture_rows(const usp_mixture *m) {
  return m->bundle_limit ? m->n_bundles : usp_mean_answers(m->data);
}

USP_LOCAL size_t usp_mixture_unit_cost(const usp_mixture *m, size_t n_nodes) {
  return usp_times(USP_PATTERNS_PER_UNIT, 6 + (usp_mixture_rows(m) + 1) * usp_ceil_div(n_nodes, 8));
}

/* Lists a pattern's rows, and returns how many there are. */
USP_LOCAL size_t usp_list_rows(const usp_mixture *m, usp_row row, uint32_t *rows) {
  const usp_digit *digits = m->digits;
  size_t n = 0;
  if (!m->bundle_limit) {
    for (size_t i = 0; i < row.n; i++) {
      const usp_digit *digit = digits + usp_row_item(row, i);
      const size_t answer = usp_row_answer(row, i);
      if (answer && digit->place) rows[n++] = (uint32_t)(digit->row + answer - 1);
    }
    return n;
  }
  size_t index = 0;
  for (size_t j = 0, i = 0; j < m->data->source.n_items; j++) {
    const size_t answer = i < row.n && usp_row_item(row, i) == j ? usp_row_answer(row, i++) : 0;
    if (!digits[j].place) continue;
    if (digits[j].place == 1) index = digits[j].row;
    index += (answer - digits[j].lowest) * digits[j].place;
    rows[digits[j].bundle] = (uint32_t)index;
  }
  return m->n_bundles;
}

USP_LOCAL void usp_mixture_index_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_mixture *m = (const usp_mixture *)context;
  (void)sums, (void)scratch;
  if (unit == 0) m->starts[0] = 0;
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(m->data, unit); p++) {
    const size_t start = m->bundle_limit ? p * m->n_bundles : m->starts[p];
    m->starts[p + 1] = start + usp_list_rows(m, usp_pattern_row(m->data, p), m->rows + start);
  }
}

/* The one-off pass that lists every pattern's rows. */
USP_LOCAL bool usp_mixture_index(usp_mixture *m, usp_sweep *sweep, size_t *budget) {
  usp_pass pass = usp_pass_of(usp_mixture_index_unit, m, usp_pattern_units(m->data),
                              USP_PATTERNS_PER_UNIT * (10 + 3 * usp_mean_answers(m->data)), 0);
  pass.in_order = !m->bundle_limit;
  return usp_sweep_run(sweep, &pass, budget);
}

typedef struct usp_mixture_kernels {
  /* Builds the table, once the prior and the chances are set. */
  void (*tabulate)(usp_mixture *m);
  /* Adds a unit's log-likelihood and expected counts to the sums. */
  void (*expect)(const usp_mixture *m, size_t unit, double *sums, double *scratch);
  /* Leaves a pattern's posterior at the start of the scratch, and returns its log-likelihood. */
  double (*posterior)(const usp_mixture *m, size_t pattern, double *scratch);
  /* Puts each answer's expected counts in place of its chances. */
  void (*fold)(const usp_mixture *m, double *sums);
  /* Adds weight times `shares` to each of the listed rows of `counts`. Both are aligned. */
  void (*count)(double *counts, double *shares, double weight, size_t stride, const uint32_t *rows,
                size_t n_rows);
  /* The same to the first n rows, each times its scale. */
  void (*count_scaled)(double *counts, double *shares, double weight, size_t stride,
                       const double *scales, size_t n);
  const usp_algebra *algebra;
} usp_mixture_kernels;
