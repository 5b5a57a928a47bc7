#include "constraints.h"
#include "../text/names.h"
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

static size_t index_in(const sheet *s, size_t row, size_t column, const char *name, directory *d,
                       const char *kind) {
  const size_t index = look_up(d, name);
  if (index >= AMBIGUOUS)
    fail(BAD_INPUT, "%s: there is no %s '%.60s'", place(s, row, column), kind, name);
  return index;
}

/* Adds the parameter to the row's sum, and says whether it has one. */
static bool read_term(constraints *c, const sheet *s, size_t row, usp_constraint of) {
  const size_t column = find_column(s, "sum");
  const double weight = number_or(s, row, "weight", HUGE_VAL),
               total = number_or(s, row, "total", HUGE_VAL);
  if (column == NONE || s->meanings[cell(s, row, column)] == MISSING) {
    if (weight < HUGE_VAL || total < HUGE_VAL)
      fail(BAD_INPUT, "%s, line %u: a weight or total needs a sum", s->table.path, line_of(s, row));
    return false;
  }
  if (of.target > USP_INTERCEPT)
    fail(BAD_INPUT, "%s: a sum takes only loadings and intercepts", place(s, row, column));
  const char *label = cell_text(s, row, column);
  if (find_word(label, c->sums.at, c->sums.n) == NONE) {
    append(&c->sums, label);
    c->totals = resize(c->totals, c->sums.n, sizeof *c->totals);
    c->totals[c->sums.n - 1] = HUGE_VAL;
  }
  const size_t sum = find_word(label, c->sums.at, c->sums.n), n = c->n_terms++;
  if (total < HUGE_VAL && c->totals[sum] < HUGE_VAL && total != c->totals[sum])
    fail(BAD_INPUT, "%s: sum '%.40s' has two totals", place(s, row, column), label);
  c->totals[sum] = fmin(c->totals[sum], total);
  if ((n & (n - 1)) == 0) c->terms = resize(c->terms, n ? 2 * n : 1, sizeof *c->terms);
  c->terms[n] =
      (usp_linear_term){sum, of.target, of.row, of.column, weight < HUGE_VAL ? weight : 1};
  return true;
}

/* What a row says of the parameter of one item or factor. */
static void read_constraint(constraints *c, const sheet *s, size_t row, usp_constraint next) {
  const double value = number_or(s, row, "value", HUGE_VAL);
  const usp_prior prior = {next.target, next.row, next.column, number_or(s, row, "prior_mean", 0),
                           number_or(s, row, "prior_sd", HUGE_VAL)};
  next.lower = number_or(s, row, "lower", -HUGE_VAL);
  next.upper = number_or(s, row, "upper", HUGE_VAL);
  const bool binds =
      next.group || value < HUGE_VAL || next.lower > -HUGE_VAL || next.upper < HUGE_VAL;
  const char *fault = value < HUGE_VAL && (value < next.lower || value > next.upper)
                          ? "the value is outside its bounds"
                      : number_or(s, row, "prior_mean", HUGE_VAL) < HUGE_VAL && prior.sd == HUGE_VAL
                          ? "a prior_mean needs a prior_sd"
                          : NULL;
  if (fault) fail(BAD_INPUT, "%s, line %u: %s", s->table.path, line_of(s, row), fault);
  const bool idle = !read_term(c, s, row, next) && !binds && prior.sd == HUGE_VAL;
  if (idle)
    warn("%s, line %u has no value, bound, group, sum or prior", s->table.path, line_of(s, row));
  if (value < HUGE_VAL) next.lower = next.upper = value;
  if (prior.sd < HUGE_VAL) add_prior(c, prior);
  if (binds || idle) add_constraint(c, next);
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
  warn_of_other_columns(
      &s, "parameter,of,on,value,lower,upper,group,prior_mean,prior_sd,sum,weight,total");
  directory item_names = index_names(items), factor_names = index_names(factors);
  for (size_t row = 0; row < s.n_rows; row++) {
    if (is_empty_row(&s, row)) continue;
    const size_t target = find_word(cell_text(&s, row, parameter), targets, COUNT(targets));
    if (target == NONE)
      fail(BAD_INPUT,
           "%s: expected loading, intercept, guessing, ceiling, residual_variance or correlation",
           place(&s, row, parameter));
    const bool tied = group != NONE && s.meanings[cell(&s, row, group)] != MISSING;
    const bool of_factor = target == USP_CORRELATION;
    usp_constraint next = {.target = (usp_target)target, .group = tied ? cell(&s, row, group) : 0};
    if (target == USP_LOADING || of_factor)
      next.column = index_in(&s, row, on, cell_text(&s, row, on), &factor_names, "factor");
    if (target == USP_INTERCEPT)
      next.column = (size_t)fmin(fmax(number_or(&s, row, "on", 1), 0), 1e3) - 1;
    const char *owner = cell_text(&s, row, of);
    const list owners = expand_names((list){&owner, 1}, of_factor ? factors : items,
                                     "there is nothing like", place(&s, row, of));
    for (size_t i = 0; i < owners.n; i++) {
      next.row = index_in(&s, row, of, owners.at[i], of_factor ? &factor_names : &item_names,
                          of_factor ? "factor" : "item");
      read_constraint(c, &s, row, next);
    }
  }
  for (size_t sum = 0; sum < c->sums.n; sum++)
    if (c->totals[sum] == HUGE_VAL) c->totals[sum] = 0;
}
