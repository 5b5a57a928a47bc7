#include "published.h"
#include "answers.h"
#include "commands.h"
#include "files.h"
#include "names.h"
#include "output.h"
#include <math.h>

#define CORRELATION_ROW "(correlation)"
#define UNCODED "codes=unknown\n" /* the note of a model whose file gave none */

enum { STRIDE = USP_MAX_CATEGORIES - 1 };

/* Columns that are numbered, such as b1, b2, ... */
typedef struct series {
  size_t columns[USP_MAX_FACTORS];
  size_t n;
} series;

typedef struct publication {
  sheet sheet;
  size_t item, type, guessing, codes; /* columns, or NONE */
  series loadings;
  series steps;
  bool difficulties; /* the steps are b, and not d */
  list names;
  size_t *n_categories;
  int *code_table;
  usp_item_type *types;
  double *a, *d, *g, *correlation;
  size_t n_correlations;
  double *u;
  double *s;
  double *variances;
} publication;

bool looks_published(const source *t) {
  const size_t n = strcspn(t->bytes, "\r\n");
  const bool wide =
      t->size > 1 && (unsigned char)t->bytes[0] == 0xff && (unsigned char)t->bytes[1] == 0xfe;
  return strncmp(t->bytes, "USP", 3) != 0 &&
         (wide || (t->bytes[n] && strcspn(t->bytes, ",;\t") < n));
}

/* A lone letter counts as the first. */
static series find_series(const sheet *s, const char *letter, size_t most) {
  series x = {{find_column(s, letter)}, 0};
  if (x.columns[0] != NONE) x.n = 1;
  else
    while (x.n < most &&
           (x.columns[x.n] = find_column(s, format("%s%zu", letter, x.n + 1))) != NONE)
      x.n++;
  return x;
}

static size_t first_column(const sheet *s, const char *names) {
  const list tried = split(names, ',');
  for (size_t i = 0; i < tried.n; i++)
    if (find_column(s, tried.at[i]) != NONE) return find_column(s, tried.at[i]);
  return NONE;
}

/* False for an empty cell. */
static bool read_number(const sheet *s, size_t row, size_t column, double *x) {
  if (column == NONE || s->meanings[cell(s, row, column)] == MISSING) return false;
  if (!parse_number(cell_text(s, row, column), x))
    fail(BAD_INPUT, "%s: '%.40s' is not a number", place(s, row, column),
         cell_text(s, row, column));
  return true;
}

static usp_item_type read_type(const publication *p, size_t row, double guessing, double ceiling) {
  const char *name = p->type == NONE ? "" : cell_text(&p->sheet, row, p->type);
  if (!*name || same_word(name, "2pl") || same_word(name, "grm") || same_word(name, "gr"))
    return ceiling < 1 ? USP_4PL : guessing > 0 ? USP_3PL : USP_GRADED;
  if (same_word(name, "gpc")) return USP_GPCM;
  for (size_t type = 0; usp_item_type_info(type); type++)
    if (same_word(name, usp_item_type_info(type)->name)) return (usp_item_type)type;
  fail(BAD_INPUT, "%s: '%.40s' is not an item type", place(&p->sheet, row, p->type), name);
}

/* Returns how many there are, which is 0 if the file gives none. */
static size_t read_codes(const publication *p, size_t row, int *codes) {
  const bool given = p->codes != NONE && *cell_text(&p->sheet, row, p->codes);
  const list cells = split(given ? cell_text(&p->sheet, row, p->codes) : NULL, '|');
  for (size_t c = 0; c < USP_MAX_CATEGORIES; c++) {
    double x = (double)c;
    if (c < cells.n && (!parse_number(cells.at[c], &x) || x != floor(x) || fabs(x) > 2e9))
      fail(BAD_INPUT, "%s: codes are whole numbers, as in 1|2|3", place(&p->sheet, row, p->codes));
    codes[c] = (int)x;
  }
  return cells.n;
}

static void read_item(publication *p, size_t row) {
  const sheet *s = &p->sheet;
  const size_t j = p->names.n;
  double *a = p->a + j * p->loadings.n, *d = p->d + j * STRIDE, spare;
  size_t n = 0;
  usp_error error;
  append(&p->names, cell_text(s, row, p->item));
  for (size_t k = 0; k < p->loadings.n; k++) read_number(s, row, p->loadings.columns[k], a + k);
  while (n < p->steps.n && read_number(s, row, p->steps.columns[n], d + n)) n++;
  for (size_t c = n + 1; c < p->steps.n; c++)
    if (read_number(s, row, p->steps.columns[c], &spare))
      fail(BAD_INPUT, "%s is empty, and a later one is not", place(s, row, p->steps.columns[n]));
  read_number(s, row, p->guessing, p->g + j);
  p->u[j] = 1;
  read_number(s, row, find_column(s, "u"), p->u + j);
  read_number(s, row, find_column(s, "residual_variance"), p->variances + j);
  p->types[j] = read_type(p, row, p->g[j], p->u[j]);
  for (size_t c = 0; c < n && p->types[j] == USP_NOMINAL; c++)
    if (!read_number(s, row, find_column(s, format("s%zu", c + 1)), p->s + j * STRIDE + c))
      fail(BAD_INPUT, "%s: a nominal item needs its slope s%zu", place(s, row, p->item), c + 1);
  const size_t n_codes = read_codes(p, row, p->code_table + j * USP_MAX_CATEGORIES);
  if (n_codes && n_codes != n + 1)
    fail(BAD_INPUT, "%s: there are %zu codes for %zu categories", place(s, row, p->codes), n_codes,
         n + 1);
  p->n_categories[j] = n ? n + 1 : n_codes;
  if (n && p->difficulties && usp_ifa_intercepts(p->types[j], n + 1, *a, d, d, &error))
    fail(BAD_INPUT, "%s: %s", place(s, row, p->item), error.message);
}

static void read_correlations(publication *p, size_t row) {
  const size_t n = p->loadings.n;
  if (p->n_correlations == n)
    fail(BAD_INPUT, "%s: there are more rows of correlations than factors",
         place(&p->sheet, row, p->item));
  for (size_t k = 0; k < n; k++)
    read_number(&p->sheet, row, p->loadings.columns[k], p->correlation + p->n_correlations * n + k);
  p->n_correlations++;
}

static publication open_publication(source t) {
  const dialect headed = {.header = WITH_HEADER};
  publication p = {.sheet = shape_sheet(t, &headed)};
  const sheet *s = &p.sheet;
  p.item = *s->names[0] ? first_column(s, "item,item_id,name,id") : 0;
  p.type = first_column(s, "type,model,item_model");
  p.guessing = first_column(s, "g,guessing,c");
  p.codes = find_column(s, "codes");
  p.loadings = find_series(s, "a", USP_MAX_FACTORS);
  p.steps = find_series(s, "d", STRIDE);
  p.difficulties = p.steps.n == 0;
  if (p.difficulties) p.steps = find_series(s, "b", STRIDE);
  if (p.item == NONE || p.loadings.n == 0 || p.steps.n == 0 || (p.difficulties && p.loadings.n > 1))
    fail(BAD_INPUT,
         "%s is not a usp model, nor a CSV with the columns item,a,b1,b2,... or "
         "item,a1,a2,...,d1,d2,...",
         t.path);
  p.n_categories = allocate(s->n_rows, sizeof *p.n_categories);
  p.code_table = allocate(s->n_rows, USP_MAX_CATEGORIES * sizeof(int));
  p.types = allocate(s->n_rows, sizeof *p.types);
  p.a = allocate(s->n_rows, p.loadings.n * sizeof(double));
  p.d = allocate(s->n_rows, STRIDE * sizeof(double));
  p.g = allocate(s->n_rows, sizeof(double));
  p.u = allocate(s->n_rows, sizeof(double));
  p.s = allocate(s->n_rows, STRIDE * sizeof(double));
  p.variances = allocate(s->n_rows, sizeof(double));
  p.correlation = allocate(p.loadings.n, p.loadings.n * sizeof(double));
  return p;
}

/* The model lives on the command's heap. */
static usp_model *build(const usp_ifa_parameters *numbers, const char *note, const char *path) {
  usp_model *model;
  usp_error error;
  if (usp_ifa_model_create(numbers, library_memory(), &model, &error))
    fail(BAD_INPUT, "%s: %s", path, error.message);
  const size_t size = usp_model_save(model, note, NULL, 0);
  void *bytes = allocate(size, 1);
  usp_model_save(model, note, bytes, size);
  usp_model_destroy(model);
  if (usp_model_load(bytes, size, library_memory(), &model, &error))
    fail(BAD_INPUT, "%s", error.message);
  return model;
}

usp_model *read_published(source t) {
  publication p = open_publication(t);
  size_t most = 2;
  for (size_t row = 0; row < p.sheet.n_rows; row++)
    (same_word(cell_text(&p.sheet, row, p.item), CORRELATION_ROW) ? read_correlations
                                                                  : read_item)(&p, row);
  directory names = index_names(p.names);
  for (size_t j = 0; j < p.names.n; j++) {
    if (look_up(&names, p.names.at[j]) == AMBIGUOUS)
      fail(BAD_INPUT, "%s has item '%s' twice", t.path, p.names.at[j]);
    if (p.n_categories[j] > most) most = p.n_categories[j];
  }
  for (size_t j = 0; j < p.names.n; j++) {
    memmove(p.d + j * (most - 1), p.d + j * STRIDE, (most - 1) * sizeof *p.d);
    memmove(p.s + j * (most - 1), p.s + j * STRIDE, (most - 1) * sizeof *p.s);
    memmove(p.code_table + j * most, p.code_table + j * USP_MAX_CATEGORIES, most * sizeof(int));
  }
  if (p.loadings.n > 1 && p.n_correlations == 0)
    warn("%s has no rows named " CORRELATION_ROW ", so its factors are taken to be uncorrelated",
         t.path);
  usp_codebook book = usp_codebook_defaults(p.names.n, most);
  book.n_categories = p.n_categories;
  book.codes = p.code_table;
  book.names = p.names.at;
  usp_ifa_parameters numbers = usp_ifa_parameters_defaults(&book, p.loadings.n);
  numbers.types = p.types;
  numbers.loadings = p.a;
  numbers.intercepts = p.d;
  numbers.guessing = p.g;
  numbers.ceilings = p.u;
  numbers.slopes = p.s;
  numbers.residual_variances = p.variances;
  numbers.correlation = p.n_correlations ? p.correlation : NULL;
  return build(&numbers, p.codes == NONE ? UNCODED : "", t.path);
}

/* Whether the model's items have an answer past their top from 0, and none at 0. */
static bool counts_from_one(const usp_codebook *book, const reader *r) {
  const usp_responses *x = &r->responses;
  directory names = index_names((list){(const char **)book->names, book->n_items});
  size_t *tops = allocate(x->n_items, sizeof *tops);
  bool past = false;
  for (size_t j = 0; j < x->n_items; j++) {
    const size_t item = look_up(&names, r->survey.items.at[j]);
    tops[j] = item < AMBIGUOUS && !is_continuous(book, item) ? book->n_categories[item] : 0;
  }
  for (size_t i = 0; i < count_entries(x); i++) {
    const size_t top = tops[entry_item(x, i)];
    if (top && x->codes[i] == 0) return false;
    past = past || (top && x->codes[i] == (int)top);
  }
  if (!past)
    warn("no answer to the published items is at either end of a scale from 0 or from 1; they are "
         "taken to count from 1, unless their file has a column of codes");
  return true;
}

usp_model *on_codes_of(usp_model *model, const reader *r) {
  const usp_shape *shape = usp_shape_of(model);
  if (strcmp(shape->note, UNCODED) != 0 || !counts_from_one(shape->codebook, r)) return model;
  usp_ifa_parameters numbers = *usp_ifa_parameters_of(model);
  usp_codebook book = *shape->codebook;
  int *codes = allocate(book.n_items, book.max_categories * sizeof *codes);
  for (size_t i = 0; i < book.n_items * book.max_categories; i++) codes[i] = book.codes[i] + 1;
  book.codes = codes;
  numbers.codebook = &book;
  return build(&numbers, "", r->survey.path);
}

void release_recoded(usp_model *recoded, const usp_model *given) {
  if (recoded != given) usp_model_destroy(recoded);
}

static void put_numbers(FILE *out, const double *x, size_t n, size_t n_columns) {
  for (size_t i = 0; i < n_columns; i++) {
    putc(',', out);
    if (i < n) put_number(out, x[i]);
  }
}

void write_published(const char *path, const usp_model *model) {
  const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
  const usp_codebook *book = p->codebook;
  const list items = item_names(usp_shape_of(model));
  const size_t n = p->n_factors, stride = book->max_categories - 1;
  FILE *out = begin_file(path);
  fputs("item,type", out);
  for (size_t k = 0; k < n; k++) fprintf(out, ",a%zu", k + 1);
  for (size_t c = 0; c < stride; c++) fprintf(out, ",d%zu", c + 1);
  if (p->slopes) fputs(",u,residual_variance", out);
  for (size_t c = 0; c < stride && p->slopes; c++) fprintf(out, ",s%zu", c + 1);
  fputs(",g,codes\n", out);
  for (size_t j = 0; j < items.n; j++) {
    const usp_item_type_facts *type = usp_item_type_info(p->types[j]);
    if (book->n_categories[j] < 2) continue;
    put_csv_cell(out, items.at[j]);
    fprintf(out, ",%s", type->name);
    put_numbers(out, p->loadings + j * n, n, n);
    put_numbers(out, p->intercepts + j * stride, book->n_categories[j] - 1, stride);
    if (p->slopes) {
      put_numbers(out, p->ceilings + j, type->has_ceiling, 1);
      put_numbers(out, p->residual_variances + j, type->continuous, 1);
      put_numbers(out, p->slopes + j * stride, type->has_slopes ? book->n_categories[j] - 1 : 0,
                  stride);
    }
    put_numbers(out, p->guessing + j, type->has_guessing, 1);
    for (size_t c = 0; c < book->n_categories[j]; c++)
      fprintf(out, "%c%d", c ? '|' : ',', book->codes[j * book->max_categories + c]);
    putc('\n', out);
  }
  for (size_t k = 0; k < n && n > 1; k++) {
    fputs(CORRELATION_ROW ",", out);
    put_numbers(out, p->correlation + k * n, n, n + (stride + 2) * (p->slopes ? 2 : 1));
    putc('\n', out);
  }
  finish_file(out, path);
}
