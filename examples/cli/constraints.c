#include "constraints.h"
#include "names.h"
#include <math.h>
#include <string.h>

void add_constraint(constraints *c, usp_constraint constraint) {
  if ((c->n & (c->n - 1)) == 0) c->at = resize(c->at, c->n ? 2 * c->n : 1, sizeof *c->at);
  c->at[c->n++] = constraint;
}

static void fix(constraints *c, usp_target target, size_t row, size_t column, double value) {
  add_constraint(c, (usp_constraint){target, row, column, value, value, 0});
}

static double number_or(const sheet *s, size_t row, const char *name, double otherwise) {
  const size_t column = find_column(s, name);
  double value = otherwise;
  if (column != NONE && s->meanings[cell(s, row, column)] != MISSING &&
      !parse_number(cell_text(s, row, column), &value))
    fail(BAD_INPUT, "%s: '%.40s' is not a number", place(s, row, column),
         cell_text(s, row, column));
  return value;
}

static size_t index_in(const sheet *s, size_t row, size_t column, directory *d, const char *kind) {
  const size_t index = look_up(d, cell_text(s, row, column));
  if (index >= AMBIGUOUS)
    fail(BAD_INPUT, "%s: there is no %s '%.60s'", place(s, row, column), kind,
         cell_text(s, row, column));
  return index;
}

void read_constraints(constraints *c, source t, list items, list factors) {
  static const char *const targets[] = {"loading", "intercept", "guessing", "correlation"};
  const dialect headed = {.header = WITH_HEADER};
  const sheet s = shape_sheet(t, &headed);
  const size_t parameter = find_column(&s, "parameter"), of = find_column(&s, "of"),
               on = find_column(&s, "on"), group = find_column(&s, "group");
  if (parameter == NONE || of == NONE || on == NONE)
    fail(BAD_INPUT, "%s needs the columns parameter, of and on", t.path);
  directory item_names = index_names(items), factor_names = index_names(factors);
  for (size_t row = 0; row < s.n_rows; row++) {
    const size_t target = find_word(cell_text(&s, row, parameter), targets, COUNT(targets));
    if (target == NONE)
      fail(BAD_INPUT, "%s: expected loading, intercept, guessing or correlation",
           place(&s, row, parameter));
    usp_constraint next = {.target = (usp_target)target,
                           .group = group == NONE ? 0 : cell(&s, row, group)};
    next.row = target == USP_CORRELATION ? index_in(&s, row, of, &factor_names, "factor")
                                         : index_in(&s, row, of, &item_names, "item");
    if (target == USP_LOADING || target == USP_CORRELATION)
      next.column = index_in(&s, row, on, &factor_names, "factor");
    if (target == USP_INTERCEPT)
      next.column = (size_t)fmin(fmax(number_or(&s, row, "on", 1), 0), 1e3) - 1;
    next.lower = number_or(&s, row, "value", number_or(&s, row, "lower", -HUGE_VAL));
    next.upper = number_or(&s, row, "value", number_or(&s, row, "upper", HUGE_VAL));
    add_constraint(c, next);
  }
}

void anchor_to(constraints *c, const usp_model *model, const survey *v, usp_item_type *types) {
  const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
  const usp_codebook *book = p->codebook, *ours = v->codebook;
  directory d = index_names(v->items);
  size_t n_anchors = 0;
  for (size_t old = 0; old < book->n_items && book->names; old++) {
    const size_t j = look_up(&d, book->names[old]), n = book->n_categories[old];
    if (j >= AMBIGUOUS || n < 2 || ours->n_categories[j] < 2) continue;
    if (ours->n_categories[j] != n ||
        memcmp(ours->codes + j * ours->max_categories, book->codes + old * book->max_categories,
               n * sizeof(int)) != 0)
      fail(BAD_INPUT, "the anchor item '%s' has other codes in %s than in the model",
           v->items.at[j], v->path);
    types[j] = p->types[old] == USP_1PL ? USP_GRADED : p->types[old];
    for (size_t k = 0; k < p->n_factors; k++)
      fix(c, USP_LOADING, j, k, p->loadings[old * p->n_factors + k]);
    for (size_t i = 0; i + 1 < n; i++)
      fix(c, USP_INTERCEPT, j, i, p->intercepts[old * (book->max_categories - 1) + i]);
    if (types[j] == USP_3PL) fix(c, USP_GUESSING, j, 0, p->guessing[old]);
    n_anchors++;
  }
  if (n_anchors == 0) fail(BAD_INPUT, "%s has none of the anchor model's items", v->path);
  for (size_t k = 0; k < p->n_factors; k++)
    for (size_t l = 0; l < k; l++)
      fix(c, USP_CORRELATION, k, l, p->correlation[k * p->n_factors + l]);
}
