#include "published.h"
#include "../text/names.h"
#include "headings.h"
#include <math.h>
#include <string.h>

enum { STRIDE = USP_MAX_CATEGORIES - 1 };

typedef struct publication {
  sheet sheet;
  const headings *headings;
  size_t n_factors;
  list formulas; /* that had to be assumed */
  list names;
  size_t *n_categories;
  int *code_table;
  usp_item_type *types;
  double *a, *d, *g, *u, *s, *variances, *correlation;
  size_t n_correlations;
} publication;

/* What a row has of a series, from number 1 on. */
typedef struct values {
  double at[STRIDE];
  size_t n;
  bool has_zeroth; /* which has been taken from the others */
} values;

bool looks_published(const source *t) {
  const size_t n = strcspn(t->bytes, "\r\n");
  const bool wide =
      t->size > 1 && (unsigned char)t->bytes[0] == 0xff && (unsigned char)t->bytes[1] == 0xfe;
  return strncmp(t->bytes, "USP", 3) != 0 &&
         (wide || (t->bytes[n] && strcspn(t->bytes, ",;\t") < n));
}

/* False for an empty cell. */
static bool read_number(const sheet *s, size_t row, size_t column, double *x) {
  if (column == NONE || s->meanings[cell(s, row, column)] == MISSING) return false;
  if (!parse_number(cell_text(s, row, column), x))
    fail(BAD_INPUT, "%s: '%.40s' is not a number", place(s, row, column),
         cell_text(s, row, column));
  return true;
}

static double number_or(const publication *p, size_t row, role r, double otherwise) {
  read_number(&p->sheet, row, p->headings->of[r].lone, &otherwise);
  return otherwise;
}

static const char *text_or_none(const publication *p, size_t row, role r) {
  const size_t column = p->headings->of[r].lone;
  return column == NONE || p->sheet.meanings[cell(&p->sheet, row, column)] == MISSING
             ? NULL
             : cell_text(&p->sheet, row, column);
}

NORETURN static void refuse_row(const publication *p, size_t row, const char *why) {
  fail(BAD_INPUT, "%s, line %u: %s", p->sheet.table.path, line_of(&p->sheet, row), why);
}

/* The column with no number counts as the first. Beside numbered ones it may be their mean. */
static values read_series(const publication *p, size_t row, role r) {
  const sheet *s = &p->sheet;
  const series *x = p->headings->of + r;
  values v = {{0}, 0, false};
  double zeroth = 0, sum = 0, next;
  v.has_zeroth = read_number(s, row, x->numbered[0], &zeroth);
  for (size_t c = 1; c < x->end; c++) {
    if (!read_number(s, row, x->numbered[c], &next)) continue;
    if (v.n + 1 < c || v.n == STRIDE)
      fail(BAD_INPUT, "%s is filled, and %s", place(s, row, x->numbered[c]),
           v.n == STRIDE ? "no item can have so many categories" : "an earlier one is not");
    sum += v.at[v.n++] = next - zeroth;
  }
  if (!read_number(s, row, x->lone, &next)) return v;
  if (v.n && fabs(next - sum / (double)v.n) > 0.011)
    fail(BAD_INPUT, "%s is not the mean of the numbered columns of its kind; remove one of the two",
         place(s, row, x->lone));
  if (v.n == 0) v.at[v.n++] = next;
  return v;
}

/* NONE if the row names none, or one that is the rule for its numbers. */
static size_t named_type(const publication *p, size_t row) {
  static const char *const usual[] = {"2pl", "2plm", "dich", "dichotomous"};
  static const char *const aliases[][2] = {{"grm", "graded"}, {"gr", "graded"}, {"gpc", "gpcm"},
                                           {"2ppc", "gpcm"},  {"rasch", "pcm"}, {"1plm", "1pl"},
                                           {"3plm", "3pl"},   {"4plm", "4pl"},  {"nrm", "nominal"}};
  const char *name = text_or_none(p, row, ITEM_TYPE);
  if (!name || find_word(name, usual, COUNT(usual)) != NONE) return NONE;
  for (size_t i = 0; i < COUNT(aliases); i++)
    if (same_word(name, aliases[i][0])) name = aliases[i][1];
  for (size_t type = 0; usp_item_type_info(type); type++)
    if (same_word(name, usp_item_type_info(type)->name)) return type;
  fail(BAD_INPUT, "%s: '%.40s' is not an item type",
       place(&p->sheet, row, p->headings->of[ITEM_TYPE].lone), name);
}

static bool are_evenly_spaced(const values *slopes) {
  for (size_t c = 0; c < slopes->n; c++)
    if (slopes->at[c] != (double)(c + 1)) return false;
  return true;
}

/* The type that the row names or its numbers call for, which must have a use for them all. */
static usp_item_type settle_type(const publication *p, size_t row, size_t n_steps, bool stepwise) {
  const size_t j = p->names.n - 1, named = named_type(p, row);
  const values slopes = read_series(p, row, CATEGORY_SLOPE);
  const usp_item_type called_for = !are_evenly_spaced(&slopes)             ? USP_NOMINAL
                                   : p->u[j] != 1                          ? USP_4PL
                                   : p->g[j] != 0                          ? USP_3PL
                                   : n_steps > 1 && (stepwise || slopes.n) ? USP_GPCM
                                                                           : USP_GRADED;
  const bool general = named == USP_GRADED && n_steps == 1;
  const usp_item_type type = named == NONE || general ? called_for : (usp_item_type)named;
  const usp_item_type_facts *facts = usp_item_type_info(type);
  const char *spare = p->g[j] != 0 && !facts->has_guessing         ? "guessing"
                      : p->u[j] != 1 && !facts->has_ceiling        ? "ceiling"
                      : p->variances[j] != 0 && !facts->continuous ? "residual variance"
                      : called_for == USP_NOMINAL && !facts->has_slopes
                          ? "slopes for its categories"
                          : NULL;
  if (spare) refuse_row(p, row, format("an item of the type %s has no %s", facts->name, spare));
  if (facts->has_slopes && slopes.n != n_steps)
    refuse_row(p, row, format("a nominal item needs its slopes s1 to s%zu", n_steps));
  if (facts->has_slopes) memcpy(p->s + j * STRIDE, slopes.at, sizeof slopes.at);
  return type;
}

/* Returns whether the row has any. */
static bool read_loadings(const publication *p, size_t row, double *a) {
  const series *x = p->headings->of + LOADING;
  bool any = read_number(&p->sheet, row, x->lone, a);
  for (size_t k = 1; k < x->end; k++)
    any = read_number(&p->sheet, row, x->numbered[k], a + k - 1) || any;
  return any;
}

/* Each step's own difficulty, where the row gives them about a location; *form says how. */
static values read_difficulties(const publication *p, size_t row, const char **form) {
  const values b = read_series(p, row, DIFFICULTY), taus = read_series(p, row, TAU);
  values steps = read_series(p, row, STEP);
  *form = steps.n ? "x - b + d_c" : taus.n ? "x - b - tau_c" : b.n > 1 ? "x - b_c" : "x - b";
  if (steps.n + taus.n == 0) return b;
  if (b.n != 1 || (steps.n && taus.n))
    refuse_row(p, row, "steps need one difficulty, and one series of columns");
  if (taus.n) steps = taus;
  for (size_t c = 0; c < steps.n; c++) steps.at[c] = b.at[0] + (taus.n ? 1 : -1) * steps.at[c];
  steps.has_zeroth = true;
  return steps;
}

static void note_formula(publication *p, usp_item_type type, size_t n_steps,
                         const char *predictor) {
  const usp_item_type_facts *facts = usp_item_type_info(type);
  const char *curve = format(type == USP_PROBIT    ? "Phi(%s)"
                             : type == USP_CLOGLOG ? "1 - exp(-exp(%s))"
                                                   : "logistic(%s)",
                             predictor ? predictor : "");
  const char *formula = !predictor            ? facts->formula
                        : facts->has_ceiling  ? format("P(Y = 1) = g + (u - g) %s", curve)
                        : facts->has_guessing ? format("P(Y = 1) = g + (1 - g) %s", curve)
                        : n_steps == 1        ? format("P(Y = 1) = %s", curve)
                        : type == USP_GPCM || type == USP_PCM || type == USP_RSM
                            ? format("P(Y = c | c or c - 1) = %s", curve)
                            : format("P(Y >= c) = %s", curve);
  if (find_word(formula, p->formulas.at, p->formulas.n) == NONE) append(&p->formulas, formula);
}

/* Returns how many there are, which is 0 if the file gives none. */
static size_t read_codes(const publication *p, size_t row, int *codes) {
  const list cells = split(text_or_none(p, row, CODES), '|');
  for (size_t c = 0; c < USP_MAX_CATEGORIES; c++) {
    double x = (double)c;
    if (c < cells.n && (!parse_number(cells.at[c], &x) || x != floor(x) || fabs(x) > 2e9))
      refuse_row(p, row, "codes are whole numbers, as in 1|2|3");
    codes[c] = (int)x;
  }
  return cells.n;
}

/* Returns how many intercepts it has. The scaling constant goes into them and the loadings. */
static size_t read_curves(publication *p, size_t row, double *a, double *d) {
  const size_t j = p->names.n - 1;
  const double scaling = number_or(p, row, SCALING, 1);
  const bool has_slope = read_loadings(p, row, a);
  const char *form = NULL;
  values v = read_series(p, row, INTERCEPT);
  usp_error error;
  if (v.n == 0) v = read_difficulties(p, row, &form);
  p->types[j] = settle_type(p, row, v.n, v.has_zeroth || (form && p->headings->partial_credit));
  if (v.n == 0) return 0;
  if (!has_slope && has_role(p->headings, LOADING) &&
      !usp_item_type_info(p->types[j])->shares_loading)
    refuse_row(p, row, "the item has no slope");
  if (form && p->n_factors > 1) refuse_row(p, row, "several factors need intercepts, d1, d2, ...");
  if (!has_slope) *a = 1;
  for (size_t k = 0; k < p->n_factors; k++) a[k] *= scaling;
  for (size_t c = 0; c < v.n; c++) d[c] = scaling * v.at[c];
  if (form && usp_ifa_intercepts(p->types[j], v.n + 1, *a, v.at, d, &error))
    refuse_row(p, row, error.message);
  if (form || scaling != 1 || !text_or_none(p, row, ITEM_TYPE))
    note_formula(p, p->types[j], v.n,
                 !form ? NULL
                       : format("%s%s(%s)", scaling != 1 ? "D " : "", has_slope ? "a " : "", form));
  return v.n;
}

static void read_item(publication *p, size_t row) {
  const size_t j = p->names.n, names = p->headings->of[ITEM_NAME].lone;
  append(&p->names, names == NONE ? format("V%zu", j + 1) : cell_text(&p->sheet, row, names));
  p->g[j] = number_or(p, row, GUESSING, 0);
  p->u[j] = number_or(p, row, CEILING, 1);
  p->variances[j] = number_or(p, row, RESIDUAL_VARIANCE, 0);
  const size_t n = read_curves(p, row, p->a + j * p->n_factors, p->d + j * STRIDE);
  const size_t n_codes = read_codes(p, row, p->code_table + j * USP_MAX_CATEGORIES);
  if (n_codes && n_codes != n + 1)
    refuse_row(p, row, format("there are %zu codes for %zu categories", n_codes, n + 1));
  p->n_categories[j] = n ? n + 1 : n_codes;
}

static void read_correlations(publication *p, size_t row) {
  if (p->n_correlations == p->n_factors)
    refuse_row(p, row, "there are more rows of correlations than factors");
  read_loadings(p, row, p->correlation + p->n_correlations++ * p->n_factors);
}

static void say_what_was_assumed(const publication *p) {
  static const struct {
    role role;
    const char *letter;
  } letters[] = {
      {LOADING, "a"}, {DIFFICULTY, "b"}, {GUESSING, "g"}, {CEILING, "u"}, {SCALING, "D"}};
  const char *text = p->formulas.n ? p->formulas.at[0] : NULL;
  for (size_t i = 1; i < p->formulas.n; i++) text = format("%s, or %s", text, p->formulas.at[i]);
  for (size_t i = 0; i < COUNT(letters) && text; i++) {
    const size_t column = p->headings->of[letters[i].role].lone;
    if (column != NONE && !same_word(p->sheet.names[column], letters[i].letter))
      text = format("%s; %s is column '%.40s'", text, letters[i].letter, p->sheet.names[column]);
  }
  if (text)
    warn("%s is read as %s; %s", p->sheet.table.path, text,
         has_role(p->headings, SCALING) ? "D multiplies the whole logit"
                                        : "slopes on the normal scale need a column D of 1.702");
}

static publication open_publication(source t) {
  const dialect headed = {.header = WITH_HEADER};
  publication p = {.sheet = shape_sheet(t, &headed)};
  const sheet *s = &p.sheet;
  p.headings = read_headings(s);
  const series *slopes = p.headings->of + LOADING;
  if (slopes->numbered[0] != NONE || (slopes->lone != NONE && slopes->end > 2))
    fail(BAD_INPUT, "%s: the slopes must be a, or a1, a2, ... with one for each factor", t.path);
  p.n_factors = slopes->end ? slopes->end - 1 : 1;
  p.n_categories = allocate(s->n_rows, sizeof *p.n_categories);
  p.code_table = allocate(s->n_rows, USP_MAX_CATEGORIES * sizeof(int));
  p.types = allocate(s->n_rows, sizeof *p.types);
  p.a = allocate(s->n_rows, p.n_factors * sizeof(double));
  p.d = allocate(s->n_rows, STRIDE * sizeof(double));
  p.g = allocate(s->n_rows, sizeof(double));
  p.u = allocate(s->n_rows, sizeof(double));
  p.s = allocate(s->n_rows, STRIDE * sizeof(double));
  p.variances = allocate(s->n_rows, sizeof(double));
  p.correlation = allocate(p.n_factors, p.n_factors * sizeof(double));
  return p;
}

usp_model *build_model(const usp_ifa_parameters *numbers, const char *note, const char *path) {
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
  for (size_t row = 0; row < p.sheet.n_rows; row++) {
    const char *name = text_or_none(&p, row, ITEM_NAME);
    (name && same_word(name, CORRELATION_ROW) ? read_correlations : read_item)(&p, row);
  }
  say_what_was_assumed(&p);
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
  if (p.n_factors > 1 && p.n_correlations == 0)
    warn("%s has no rows named " CORRELATION_ROW ", so its factors are taken to be uncorrelated",
         t.path);
  usp_codebook book = usp_codebook_defaults(p.names.n, most);
  book.n_categories = p.n_categories;
  book.codes = p.code_table;
  book.names = p.names.at;
  usp_ifa_parameters numbers = usp_ifa_parameters_defaults(&book, p.n_factors);
  numbers.types = p.types;
  numbers.loadings = p.a;
  numbers.intercepts = p.d;
  numbers.guessing = p.g;
  numbers.ceilings = p.u;
  numbers.slopes = p.s;
  numbers.residual_variances = p.variances;
  numbers.correlation = p.n_correlations ? p.correlation : NULL;
  return build_model(&numbers, has_role(p.headings, CODES) ? "" : UNCODED, t.path);
}
