/* Item parameters as CSV, as papers and other programs publish them. */
#pragma once
#include "headings.h"

#define USP_CORRELATION_ROW "(correlation)"
#define USP_UNCODED "codes=unknown\n" /* the note of a model whose file gave none */

enum { USP_PUBLISHED_STRIDE = USP_MAX_CATEGORIES - 1 };

typedef struct usp_publication {
  usp_worksheet sheet;
  const usp_headings *headings;
  size_t n_factors;
  usp_list formulas; /* that had to be assumed */
  usp_list names;
  size_t *n_categories;
  int *code_table;
  usp_item_type *types;
  double *a, *d, *g, *u, *s, *variances, *correlation;
  size_t n_correlations;
} usp_publication;

/* What a row has of a series, from number 1 on. */
typedef struct usp_series_values {
  double at[USP_PUBLISHED_STRIDE];
  size_t n;
  bool has_zeroth; /* which has been taken from the others */
} usp_series_values;

/* Whether the bytes are text with a column of items, and not a saved model. */
USP_LOCAL bool usp_looks_published(const usp_source *t) {
  if (t->arrays) return true;
  const size_t n = strcspn(t->bytes, "\r\n");
  const bool wide =
      t->size > 1 && (unsigned char)t->bytes[0] == 0xff && (unsigned char)t->bytes[1] == 0xfe;
  return strncmp(t->bytes, "USP", 3) != 0 &&
         (wide || (t->bytes[n] && strcspn(t->bytes, ",;\t") < n));
}

/* False for an empty cell. */
USP_COLD bool usp_read_number(usp_call *call, const usp_worksheet *s, size_t row, size_t column,
                              double *x) {
  if (column == USP_NONE || s->meanings[usp_cell(s, row, column)] == USP_CELL_MISSING) return false;
  if (!usp_parse_number(usp_cell_text(s, row, column), x))
    return USP_REFUSE(call, "%s: '%.40s' is not a number", usp_cell_place(call, s, row, column),
                      usp_cell_text(s, row, column)),
           false;
  return true;
}

USP_COLD double usp_published_or(usp_call *call, const usp_publication *p, size_t row,
                                 usp_heading_role r, double otherwise) {
  usp_read_number(call, &p->sheet, row, p->headings->of[r].lone, &otherwise);
  return otherwise;
}

USP_LOCAL const char *usp_text_or_none(const usp_publication *p, size_t row, usp_heading_role r) {
  const size_t column = p->headings->of[r].lone;
  return column == USP_NONE ||
                 p->sheet.meanings[usp_cell(&p->sheet, row, column)] == USP_CELL_MISSING
             ? NULL
             : usp_cell_text(&p->sheet, row, column);
}

USP_COLD usp_status usp_refuse_row(usp_call *call, const usp_publication *p, size_t row,
                                   const char *why) {
  return USP_REFUSE(call, "%s, line %u: %s", p->sheet.table.path, usp_line_of(&p->sheet, row), why);
}

/* The column with no number counts as the first. Beside numbered ones it may be their mean. */
USP_COLD usp_series_values usp_read_series(usp_call *call, const usp_publication *p, size_t row,
                                           usp_heading_role r) {
  const usp_worksheet *s = &p->sheet;
  const usp_series *x = p->headings->of + r;
  usp_series_values v = {{0}, 0, false};
  double zeroth = 0, sum = 0, next;
  v.has_zeroth = usp_read_number(call, s, row, x->numbered[0], &zeroth);
  if (call->status) return USP_EMPTY(usp_series_values);
  for (size_t c = 1; c < x->end; c++) {
    if (!usp_read_number(call, s, row, x->numbered[c], &next)) continue;
    if (call->status) return USP_EMPTY(usp_series_values);
    if (v.n + 1 < c || v.n == USP_PUBLISHED_STRIDE)
      return USP_REFUSE(call, "%s is filled, and %s", usp_cell_place(call, s, row, x->numbered[c]),
                        v.n == USP_PUBLISHED_STRIDE ? "no item can have so many categories"
                                                    : "an earlier one is not"),
             USP_EMPTY(usp_series_values);
    sum += v.at[v.n++] = next - zeroth;
  }
  if (!usp_read_number(call, s, row, x->lone, &next)) return v;
  if (call->status) return USP_EMPTY(usp_series_values);
  if (v.n && fabs(next - sum / (double)v.n) > 0.011)
    return USP_REFUSE(
               call,
               "%s is not the mean of the numbered columns of its kind; remove one of the two",
               usp_cell_place(call, s, row, x->lone)),
           USP_EMPTY(usp_series_values);
  if (v.n == 0) v.at[v.n++] = next;
  return v;
}

/* USP_NONE if the row names none, or one that is the rule for its numbers. */
USP_COLD size_t usp_named_type(usp_call *call, const usp_publication *p, size_t row) {
  static const char *const usual[] = {"2pl", "2plm", "dich", "dichotomous"};
  static const char *const aliases[][2] = {{"grm", "graded"}, {"gr", "graded"}, {"gpc", "gpcm"},
                                           {"2ppc", "gpcm"},  {"rasch", "pcm"}, {"1plm", "1pl"},
                                           {"3plm", "3pl"},   {"4plm", "4pl"},  {"nrm", "nominal"}};
  const char *name = usp_text_or_none(p, row, USP_HEADS_ITEM_TYPE);
  if (!name || usp_find_word(name, usual, USP_COUNT(usual)) != USP_NONE) return USP_NONE;
  for (size_t i = 0; i < USP_COUNT(aliases); i++)
    if (usp_same_word(name, aliases[i][0])) name = aliases[i][1];
  for (size_t type = 0; usp_item_type_info(type); type++)
    if (usp_same_word(name, usp_item_type_info(type)->name)) return type;
  return USP_REFUSE(call, "%s: '%.40s' is not an item type",
                    usp_cell_place(call, &p->sheet, row, p->headings->of[USP_HEADS_ITEM_TYPE].lone),
                    name),
         0;
}

USP_LOCAL bool usp_are_evenly_spaced(const usp_series_values *slopes) {
  for (size_t c = 0; c < slopes->n; c++)
    if (slopes->at[c] != (double)(c + 1)) return false;
  return true;
}

/* The type that the row names or its numbers call for, which must have a use for them all. */
USP_COLD usp_item_type usp_settle_type(usp_call *call, const usp_publication *p, size_t row,
                                       size_t n_steps, bool stepwise) {
  const size_t j = p->names.n - 1, named = usp_named_type(call, p, row);
  if (call->status) return USP_GRADED;
  const usp_series_values slopes = usp_read_series(call, p, row, USP_HEADS_CATEGORY_SLOPE);
  if (call->status) return USP_GRADED;
  const usp_item_type called_for = !usp_are_evenly_spaced(&slopes)         ? USP_NOMINAL
                                   : p->u[j] != 1                          ? USP_4PL
                                   : p->g[j] != 0                          ? USP_3PL
                                   : n_steps > 1 && (stepwise || slopes.n) ? USP_GPCM
                                                                           : USP_GRADED;
  const bool general = named == USP_GRADED && n_steps == 1;
  const usp_item_type type = named == USP_NONE || general ? called_for : (usp_item_type)named;
  const usp_item_type_facts *facts = usp_item_type_info(type);
  const char *spare = p->g[j] != 0 && !facts->has_guessing         ? "guessing"
                      : p->u[j] != 1 && !facts->has_ceiling        ? "ceiling"
                      : p->variances[j] != 0 && !facts->continuous ? "residual variance"
                      : called_for == USP_NOMINAL && !facts->has_slopes
                          ? "slopes for its categories"
                          : NULL;
  if (spare)
    return usp_refuse_row(
               call, p, row,
               usp_compose(call, "an item of the type %s has no %s", facts->name, spare)),
           USP_GRADED;
  if (facts->has_slopes && slopes.n != n_steps)
    return usp_refuse_row(call, p, row,
                          usp_compose(call, "a nominal item needs its slopes s1 to s%zu", n_steps)),
           USP_GRADED;
  if (facts->has_slopes) memcpy(p->s + j * USP_PUBLISHED_STRIDE, slopes.at, sizeof slopes.at);
  return type;
}

/* Returns whether the row has any. */
USP_COLD bool usp_read_loadings(usp_call *call, const usp_publication *p, size_t row, double *a) {
  const usp_series *x = p->headings->of + USP_HEADS_LOADING;
  bool any = usp_read_number(call, &p->sheet, row, x->lone, a);
  if (call->status) return false;
  for (size_t k = 1; k < x->end; k++) {
    any = usp_read_number(call, &p->sheet, row, x->numbered[k], a + k - 1) || any;
    if (call->status) return false;
  }
  return any;
}

/* Each step's own difficulty, where the row gives them about a location; *form says how. */
USP_COLD usp_series_values usp_read_difficulties(usp_call *call, const usp_publication *p,
                                                 size_t row, const char **form) {
  const usp_series_values b = usp_read_series(call, p, row, USP_HEADS_DIFFICULTY),
                          taus = usp_read_series(call, p, row, USP_HEADS_TAU);
  if (call->status) return USP_EMPTY(usp_series_values);
  usp_series_values steps = usp_read_series(call, p, row, USP_HEADS_STEP);
  if (call->status) return USP_EMPTY(usp_series_values);
  *form = steps.n ? "x - b + d_c" : taus.n ? "x - b - tau_c" : b.n > 1 ? "x - b_c" : "x - b";
  if (steps.n + taus.n == 0) return b;
  if (b.n != 1 || (steps.n && taus.n))
    return usp_refuse_row(call, p, row, "steps need one difficulty, and one series of columns"),
           USP_EMPTY(usp_series_values);
  if (taus.n) steps = taus;
  for (size_t c = 0; c < steps.n; c++) steps.at[c] = b.at[0] + (taus.n ? 1 : -1) * steps.at[c];
  steps.has_zeroth = true;
  return steps;
}

USP_COLD void usp_note_formula(usp_call *call, usp_publication *p, usp_item_type type,
                               size_t n_steps, const char *predictor) {
  const usp_item_type_facts *facts = usp_item_type_info(type);
  const char *curve = usp_compose(call,
                                  type == USP_PROBIT    ? "Phi(%s)"
                                  : type == USP_CLOGLOG ? "1 - exp(-exp(%s))"
                                                        : "logistic(%s)",
                                  predictor ? predictor : "");
  const char *formula = !predictor           ? facts->formula
                        : facts->has_ceiling ? usp_compose(call, "P(Y = 1) = g + (u - g) %s", curve)
                        : facts->has_guessing
                            ? usp_compose(call, "P(Y = 1) = g + (1 - g) %s", curve)
                        : n_steps == 1 ? usp_compose(call, "P(Y = 1) = %s", curve)
                        : type == USP_GPCM || type == USP_PCM || type == USP_RSM
                            ? usp_compose(call, "P(Y = c | c or c - 1) = %s", curve)
                            : usp_compose(call, "P(Y >= c) = %s", curve);
  if (usp_find_word(formula, p->formulas.at, p->formulas.n) == USP_NONE)
    usp_append(call, &p->formulas, formula);
}

/* Returns how many there are, which is 0 if the file gives none. */
USP_COLD size_t usp_read_codes(usp_call *call, const usp_publication *p, size_t row, int *codes) {
  const usp_list cells = usp_split(call, usp_text_or_none(p, row, USP_HEADS_CODES), '|');
  for (size_t c = 0; c < USP_MAX_CATEGORIES; c++) {
    double x = (double)c;
    if (c < cells.n && (!usp_parse_number(cells.at[c], &x) || x != floor(x) || fabs(x) > 2e9))
      return usp_refuse_row(call, p, row, "codes are whole numbers, as in 1|2|3"), 0;
    codes[c] = (int)x;
  }
  return cells.n;
}

/* Returns how many intercepts it has. The scaling constant goes into them and the loadings. */
USP_COLD size_t usp_read_curves(usp_call *call, usp_publication *p, size_t row, double *a,
                                double *d) {
  const size_t j = p->names.n - 1;
  const double scaling = usp_published_or(call, p, row, USP_HEADS_SCALING, 1);
  if (call->status) return 0;
  const bool has_slope = usp_read_loadings(call, p, row, a);
  if (call->status) return 0;
  const char *form = NULL;
  usp_series_values v = usp_read_series(call, p, row, USP_HEADS_INTERCEPT);
  usp_error error;
  if (call->status) return 0;
  if (v.n == 0) v = usp_read_difficulties(call, p, row, &form);
  if (call->status) return 0;
  p->types[j] =
      usp_settle_type(call, p, row, v.n, v.has_zeroth || (form && p->headings->partial_credit));
  if (call->status) return 0;
  if (v.n == 0) return 0;
  if (!has_slope && usp_has_role(p->headings, USP_HEADS_LOADING) &&
      !usp_item_type_info(p->types[j])->shares_loading)
    return usp_refuse_row(call, p, row, "the item has no slope"), 0;
  if (form && p->n_factors > 1)
    return usp_refuse_row(call, p, row, "several factors need intercepts, d1, d2, ..."), 0;
  if (!has_slope) *a = 1;
  for (size_t k = 0; k < p->n_factors; k++) a[k] *= scaling;
  for (size_t c = 0; c < v.n; c++) d[c] = scaling * v.at[c];
  if (form && usp_ifa_intercepts(p->types[j], v.n + 1, *a, v.at, d, &error))
    return usp_refuse_row(call, p, row, error.message), 0;
  if (form || scaling != 1 || !usp_text_or_none(p, row, USP_HEADS_ITEM_TYPE))
    usp_note_formula(call, p, p->types[j], v.n,
                     !form ? NULL
                           : usp_compose(call, "%s%s(%s)", scaling != 1 ? "D " : "",
                                         has_slope ? "a " : "", form));
  return v.n;
}

USP_COLD usp_status usp_read_item(usp_call *call, usp_publication *p, size_t row) {
  const size_t j = p->names.n, names = p->headings->of[USP_HEADS_ITEM_NAME].lone;
  usp_append(call, &p->names,
             names == USP_NONE ? usp_compose(call, "V%zu", j + 1)
                               : usp_cell_text(&p->sheet, row, names));
  if (call->status) return call->status;
  p->g[j] = usp_published_or(call, p, row, USP_HEADS_GUESSING, 0);
  USP_TRY(call->status);
  p->u[j] = usp_published_or(call, p, row, USP_HEADS_CEILING, 1);
  USP_TRY(call->status);
  p->variances[j] = usp_published_or(call, p, row, USP_HEADS_RESIDUAL_VARIANCE, 0);
  USP_TRY(call->status);
  const size_t n =
      usp_read_curves(call, p, row, p->a + j * p->n_factors, p->d + j * USP_PUBLISHED_STRIDE);
  USP_TRY(call->status);
  const size_t n_codes = usp_read_codes(call, p, row, p->code_table + j * USP_MAX_CATEGORIES);
  USP_TRY(call->status);
  if (n_codes && n_codes != n + 1)
    return usp_refuse_row(
        call, p, row, usp_compose(call, "there are %zu codes for %zu categories", n_codes, n + 1));
  p->n_categories[j] = n ? n + 1 : n_codes;
  return call->status;
}

USP_COLD usp_status usp_read_correlations(usp_call *call, usp_publication *p, size_t row) {
  if (p->n_correlations == p->n_factors)
    return usp_refuse_row(call, p, row, "there are more rows of correlations than factors");
  usp_read_loadings(call, p, row, p->correlation + p->n_correlations++ * p->n_factors);
  return call->status;
}

USP_COLD void usp_say_what_was_assumed(usp_call *call, const usp_publication *p) {
  static const struct {
    usp_heading_role role;
    const char *letter;
  } letters[] = {{USP_HEADS_LOADING, "a"},
                 {USP_HEADS_DIFFICULTY, "b"},
                 {USP_HEADS_GUESSING, "g"},
                 {USP_HEADS_CEILING, "u"},
                 {USP_HEADS_SCALING, "D"}};
  const char *text = p->formulas.n ? p->formulas.at[0] : NULL;
  for (size_t i = 1; i < p->formulas.n; i++)
    text = usp_compose(call, "%s, or %s", text, p->formulas.at[i]);
  for (size_t i = 0; i < USP_COUNT(letters) && text; i++) {
    const size_t column = p->headings->of[letters[i].role].lone;
    if (column != USP_NONE && !usp_same_word(p->sheet.names[column], letters[i].letter))
      text = usp_compose(call, "%s; %s is column '%.40s'", text, letters[i].letter,
                         p->sheet.names[column]);
  }
  if (text)
    usp_caution(call, "%s is read as %s; %s", p->sheet.table.path, text,
                usp_has_role(p->headings, USP_HEADS_SCALING)
                    ? "D multiplies the whole logit"
                    : "slopes on the normal scale need a column D of 1.702");
}

USP_COLD usp_publication usp_open_publication(usp_call *call, usp_source t) {
  usp_dialect headed = USP_EMPTY(usp_dialect);
  headed.header = USP_WITH_HEADER;
  usp_publication p = USP_EMPTY(usp_publication);
  p.sheet = usp_shape_sheet(call, t, &headed);
  if (call->status) return USP_EMPTY(usp_publication);
  const usp_worksheet *s = &p.sheet;
  p.headings = usp_read_headings(call, s);
  if (call->status) return USP_EMPTY(usp_publication);
  const usp_series *slopes = p.headings->of + USP_HEADS_LOADING;
  if (slopes->numbered[0] != USP_NONE || (slopes->lone != USP_NONE && slopes->end > 2))
    return USP_REFUSE(call, "%s: the slopes must be a, or a1, a2, ... with one for each factor",
                      t.path),
           USP_EMPTY(usp_publication);
  p.n_factors = slopes->end ? slopes->end - 1 : 1;
  p.n_categories = USP_NEW(call, size_t, s->n_rows);
  p.code_table = USP_NEW(call, int, usp_times(s->n_rows, USP_MAX_CATEGORIES));
  p.types = USP_NEW(call, usp_item_type, s->n_rows);
  p.a = USP_NEW(call, double, usp_times(s->n_rows, p.n_factors));
  p.d = USP_NEW(call, double, usp_times(s->n_rows, USP_PUBLISHED_STRIDE));
  p.g = USP_NEW(call, double, s->n_rows);
  p.u = USP_NEW(call, double, s->n_rows);
  p.s = USP_NEW(call, double, usp_times(s->n_rows, USP_PUBLISHED_STRIDE));
  p.variances = USP_NEW(call, double, s->n_rows);
  p.correlation = USP_NEW(call, double, usp_times(p.n_factors, p.n_factors));
  return p;
}

/* A model on the call's heap. Fails with the path, if the numbers make none. */
USP_COLD usp_model *usp_build_noted_model(usp_call *call, const usp_ifa_parameters *numbers,
                                          const char *note, const char *path) {
  usp_model *model;
  usp_error error;
  if (usp_ifa_model_create(numbers, &call->memory, &model, &error)) {
    USP_REFUSE(call, "%s: %s", path, error.message);
    return NULL;
  }
  const size_t size = usp_model_save(model, note, NULL, 0);
  void *bytes = USP_NEW(call, char, size);
  if (call->status) return NULL;
  usp_model_save(model, note, bytes, size);
  usp_model_destroy(model);
  if (usp_model_load(bytes, size, &call->memory, &model, &error)) {
    USP_REFUSE(call, "%s", error.message);
    return NULL;
  }
  return model;
}

USP_COLD usp_model *usp_read_published(usp_call *call, usp_source t) {
  usp_publication p = usp_open_publication(call, t);
  size_t most = 2;
  if (call->status) return NULL;
  for (size_t row = 0; row < p.sheet.n_rows; row++) {
    const char *name = usp_text_or_none(&p, row, USP_HEADS_ITEM_NAME);
    if (name && usp_same_word(name, USP_CORRELATION_ROW)) usp_read_correlations(call, &p, row);
    else usp_read_item(call, &p, row);
    if (call->status) return NULL;
  }
  usp_say_what_was_assumed(call, &p);
  usp_directory names = usp_index_names(call, p.names);
  if (call->status) return NULL;
  for (size_t j = 0; j < p.names.n; j++) {
    if (usp_look_up(call, &names, p.names.at[j]) == USP_AMBIGUOUS) {
      USP_REFUSE(call, "%s has item '%s' twice", t.path, p.names.at[j]);
      return NULL;
    }
    if (p.n_categories[j] > most) most = p.n_categories[j];
  }
  for (size_t j = 0; j < p.names.n; j++) {
    memmove(p.d + j * (most - 1), p.d + j * USP_PUBLISHED_STRIDE, (most - 1) * sizeof *p.d);
    memmove(p.s + j * (most - 1), p.s + j * USP_PUBLISHED_STRIDE, (most - 1) * sizeof *p.s);
    memmove(p.code_table + j * most, p.code_table + j * USP_MAX_CATEGORIES, most * sizeof(int));
  }
  if (p.n_factors > 1 && p.n_correlations == 0)
    usp_caution(call,
                "%s has no rows named " USP_CORRELATION_ROW
                ", so its factors are taken to be uncorrelated",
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
  return usp_build_noted_model(
      call, &numbers, usp_has_role(p.headings, USP_HEADS_CODES) ? "" : USP_UNCODED, t.path);
}
