/* Constraints and priors on a factor model, from a file. */
#pragma once
#include "../reading/sheet.h"

typedef struct usp_constraints {
  usp_constraint *at;
  size_t n;
  usp_prior *priors;
  size_t n_priors;
  usp_linear_term *terms;
  size_t n_terms;
  usp_list sums; /* the linear constraints' labels */
  double *totals;
} usp_constraints;

USP_COLD usp_status usp_add_constraint(usp_call *call, usp_constraints *c,
                                       usp_constraint constraint) {
  if ((c->n & (c->n - 1)) == 0)
    c->at = USP_RESIZE(call, usp_constraint, c->at, c->n ? 2 * c->n : 1);
  USP_TRY(call->status);
  c->at[c->n++] = constraint;
  return call->status;
}

USP_COLD usp_status usp_add_prior(usp_call *call, usp_constraints *c, usp_prior prior) {
  const size_t n = c->n_priors++;
  if ((n & (n - 1)) == 0) c->priors = USP_RESIZE(call, usp_prior, c->priors, n ? 2 * n : 1);
  USP_TRY(call->status);
  c->priors[n] = prior;
  return call->status;
}

USP_COLD double usp_number_or(usp_call *call, const usp_worksheet *s, size_t row, const char *name,
                              double otherwise) {
  const size_t column = usp_find_column(s, name);
  double value = otherwise;
  if (column != USP_NONE && s->meanings[usp_cell(s, row, column)] != USP_CELL_MISSING &&
      !usp_parse_number(usp_cell_text(s, row, column), &value))
    return USP_REFUSE(call, "%s: '%.40s' is not a number", usp_cell_place(call, s, row, column),
                      usp_cell_text(s, row, column)),
           0;
  return value;
}

USP_COLD size_t usp_index_in(usp_call *call, const usp_worksheet *s, size_t row, size_t column,
                             const char *name, usp_directory *d, const char *kind) {
  const size_t index = usp_look_up(call, d, name);
  if (index >= USP_AMBIGUOUS)
    return USP_REFUSE(call, "%s: there is no %s '%.60s'", usp_cell_place(call, s, row, column),
                      kind, name),
           0;
  return index;
}

/* Adds the parameter to the row's sum, and says whether it has one. */
USP_COLD bool usp_read_term(usp_call *call, usp_constraints *c, const usp_worksheet *s, size_t row,
                            usp_constraint of) {
  const size_t column = usp_find_column(s, "sum");
  const double weight = usp_number_or(call, s, row, "weight", HUGE_VAL),
               total = usp_number_or(call, s, row, "total", HUGE_VAL);
  if (call->status) return false;
  if (column == USP_NONE || s->meanings[usp_cell(s, row, column)] == USP_CELL_MISSING) {
    if (weight < HUGE_VAL || total < HUGE_VAL)
      return USP_REFUSE(call, "%s, line %u: a weight or total needs a sum", s->table.path,
                        usp_line_of(s, row)),
             false;
    return false;
  }
  if (of.target > USP_INTERCEPT)
    return USP_REFUSE(call, "%s: a sum takes only loadings and intercepts",
                      usp_cell_place(call, s, row, column)),
           false;
  const char *label = usp_cell_text(s, row, column);
  if (usp_find_word(label, c->sums.at, c->sums.n) == USP_NONE) {
    usp_append(call, &c->sums, label);
    c->totals = USP_RESIZE(call, double, c->totals, c->sums.n);
    if (call->status) return false;
    c->totals[c->sums.n - 1] = HUGE_VAL;
  }
  const size_t sum = usp_find_word(label, c->sums.at, c->sums.n), n = c->n_terms++;
  if (total < HUGE_VAL && c->totals[sum] < HUGE_VAL && total != c->totals[sum])
    return USP_REFUSE(call, "%s: sum '%.40s' has two totals", usp_cell_place(call, s, row, column),
                      label),
           false;
  c->totals[sum] = fmin(c->totals[sum], total);
  if ((n & (n - 1)) == 0) c->terms = USP_RESIZE(call, usp_linear_term, c->terms, n ? 2 * n : 1);
  if (call->status) return false;
  c->terms[n] =
      USP_VALUE(usp_linear_term){sum, of.target, of.row, of.column, weight < HUGE_VAL ? weight : 1};
  return true;
}

/* What a row says of the parameter of one item or factor. */
USP_COLD usp_status usp_read_constraint(usp_call *call, usp_constraints *c, const usp_worksheet *s,
                                        size_t row, usp_constraint next) {
  const double value = usp_number_or(call, s, row, "value", HUGE_VAL);
  USP_TRY(call->status);
  const usp_prior prior = {next.target, next.row, next.column,
                           usp_number_or(call, s, row, "prior_mean", 0),
                           usp_number_or(call, s, row, "prior_sd", HUGE_VAL)};
  USP_TRY(call->status);
  next.lower = usp_number_or(call, s, row, "lower", -HUGE_VAL);
  USP_TRY(call->status);
  next.upper = usp_number_or(call, s, row, "upper", HUGE_VAL);
  const bool binds =
      next.group || value < HUGE_VAL || next.lower > -HUGE_VAL || next.upper < HUGE_VAL;
  USP_TRY(call->status);
  const char *fault =
      value < HUGE_VAL && (value < next.lower || value > next.upper)
          ? "the value is outside its bounds"
      : usp_number_or(call, s, row, "prior_mean", HUGE_VAL) < HUGE_VAL && prior.sd == HUGE_VAL
          ? "a prior_mean needs a prior_sd"
          : NULL;
  USP_TRY(call->status);
  if (fault) return USP_REFUSE(call, "%s, line %u: %s", s->table.path, usp_line_of(s, row), fault);
  const bool idle = !usp_read_term(call, c, s, row, next) && !binds && prior.sd == HUGE_VAL;
  USP_TRY(call->status);
  if (idle)
    usp_caution(call, "%s, line %u has no value, bound, group, sum or prior", s->table.path,
                usp_line_of(s, row));
  if (value < HUGE_VAL) next.lower = next.upper = value;
  if (prior.sd < HUGE_VAL) USP_TRY(usp_add_prior(call, c, prior));
  if (binds || idle) return usp_add_constraint(call, c, next);
  return call->status;
}

/* A table with the columns parameter, of and on, and any of value, lower, upper, group, prior_mean,
 * prior_sd, sum, weight and total. */
USP_COLD usp_status usp_read_constraints(usp_call *call, usp_constraints *c, usp_source t,
                                         usp_list items, usp_list factors) {
  USP_TRY(call->status);
  static const char *const targets[] = {"loading",     "intercept", "guessing",
                                        "correlation", "ceiling",   "residual_variance"};
  usp_dialect headed = USP_EMPTY(usp_dialect);
  headed.header = USP_WITH_HEADER;
  const usp_worksheet s = usp_shape_sheet(call, t, &headed);
  USP_TRY(call->status);
  const size_t parameter = usp_find_column(&s, "parameter"), of = usp_find_column(&s, "of"),
               on = usp_find_column(&s, "on"), group = usp_find_column(&s, "group");
  if (parameter == USP_NONE || of == USP_NONE || on == USP_NONE)
    return USP_REFUSE(call, "%s needs the columns parameter, of and on", t.path);
  usp_warn_of_other_columns(
      call, &s, "parameter,of,on,value,lower,upper,group,prior_mean,prior_sd,sum,weight,total");
  usp_directory item_names = usp_index_names(call, items),
                factor_names = usp_index_names(call, factors);
  USP_TRY(call->status);
  for (size_t row = 0; row < s.n_rows; row++) {
    if (usp_is_empty_row(&s, row)) continue;
    const size_t target =
        usp_find_word(usp_cell_text(&s, row, parameter), targets, USP_COUNT(targets));
    if (target == USP_NONE)
      return USP_REFUSE(
          call,
          "%s: expected loading, intercept, guessing, ceiling, residual_variance or correlation",
          usp_cell_place(call, &s, row, parameter));
    const bool tied = group != USP_NONE && s.meanings[usp_cell(&s, row, group)] != USP_CELL_MISSING;
    const bool of_factor = target == USP_CORRELATION;
    usp_constraint next = USP_EMPTY(usp_constraint);
    next.target = (usp_target)target;
    next.group = tied ? usp_cell(&s, row, group) : 0;
    if (target == USP_LOADING || of_factor)
      next.column =
          usp_index_in(call, &s, row, on, usp_cell_text(&s, row, on), &factor_names, "factor");
    USP_TRY(call->status);
    if (target == USP_INTERCEPT)
      next.column = (size_t)fmin(fmax(usp_number_or(call, &s, row, "on", 1), 0), 1e3) - 1;
    USP_TRY(call->status);
    const char *owner = usp_cell_text(&s, row, of);
    const usp_list owners =
        usp_expand_names(call, USP_VALUE(usp_list){&owner, 1}, of_factor ? factors : items,
                         "there is nothing like", usp_cell_place(call, &s, row, of));
    USP_TRY(call->status);
    for (size_t i = 0; i < owners.n; i++) {
      next.row =
          usp_index_in(call, &s, row, of, owners.at[i], of_factor ? &factor_names : &item_names,
                       of_factor ? "factor" : "item");
      USP_TRY(call->status);
      USP_TRY(usp_read_constraint(call, c, &s, row, next));
    }
  }
  for (size_t sum = 0; sum < c->sums.n; sum++)
    if (c->totals[sum] == HUGE_VAL) c->totals[sum] = 0;
  return call->status;
}
