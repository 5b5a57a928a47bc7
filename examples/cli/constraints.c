#include "constraints.h"
#include "names.h"
#include <math.h>

void add_constraint(constraints *c, usp_constraint constraint) {
  if ((c->n & (c->n - 1)) == 0) c->at = resize(c->at, c->n ? 2 * c->n : 1, sizeof *c->at);
  c->at[c->n++] = constraint;
}

void add_prior(constraints *c, usp_prior prior) {
  const size_t n = c->n_priors++;
  if ((n & (n - 1)) == 0) c->priors = resize(c->priors, n ? 2 * n : 1, sizeof *c->priors);
  c->priors[n] = prior;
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
  static const char *const targets[] = {"loading",     "intercept", "guessing",
                                        "correlation", "ceiling",   "residual_variance"};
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
      fail(BAD_INPUT,
           "%s: expected loading, intercept, guessing, ceiling, residual_variance or correlation",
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
    const usp_prior prior = {next.target, next.row, next.column,
                             number_or(&s, row, "prior_mean", 0),
                             number_or(&s, row, "prior_sd", HUGE_VAL)};
    const bool binds = next.group || next.lower > -HUGE_VAL || next.upper < HUGE_VAL;
    if (prior.mean != 0 && prior.sd == HUGE_VAL)
      fail(BAD_INPUT, "%s: a prior_mean needs a prior_sd", place(&s, row, parameter));
    if (prior.sd < HUGE_VAL) add_prior(c, prior);
    if (binds || prior.sd == HUGE_VAL) add_constraint(c, next);
  }
}
