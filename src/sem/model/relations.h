/* Defined quantities and constraints, which are expressions in the labels. A constraint must be
   linear in the free parameters. It becomes a bound or a row of the core's map, and an inequality
   among several parameters gets a slack variable. */
#pragma once
#include "../../api/likelihood.h"
#include "diagram.h"

#define USP_MOST_RELATIONS 1000

typedef struct usp_relations {
  const usp_diagram *diagram;
  size_t n_parameters; /* the slack variables follow these */
  size_t n;
  size_t n_constraints;
  size_t n_defined;
  double *lower;
  double *upper;
  double *constraints; /* [n_constraints][n + 1] */
  double *values;      /* by name */
  double *probe;       /* [n] */
} usp_relations;

/* From the labels' values, gives the defined quantities theirs. */
USP_COLD void usp_define_quantities(const usp_relations *r) {
  const usp_syntax *s = &r->diagram->syntax;
  for (const usp_statement *a = s->at; a < s->at + s->n; a++)
    if (a->op == USP_DEFINED_AS)
      r->values[a->lhs->name] = usp_expression_value(&s->tokens, a->rhs, r->values);
}

USP_COLD void usp_evaluate_labels(const usp_relations *r, const double *x) {
  const usp_diagram *d = r->diagram;
  for (size_t i = 0; i < d->n_groups * d->n_stated; i++)
    if (d->settings[i].label != USP_NONE)
      r->values[d->settings[i].label] =
          usp_sign_of(d, i / d->n_stated, i % d->n_stated) * usp_setting_value(d->settings + i, x);
  usp_define_quantities(r);
}

/* Its left side less its right, at the probe. */
USP_COLD double usp_relation_gap(const usp_relations *r, const usp_statement *a) {
  const usp_tokens *s = &r->diagram->syntax.tokens;
  usp_evaluate_labels(r, r->probe);
  return usp_expression_value(s, a->lhs, r->values) - usp_expression_value(s, a->rhs, r->values);
}

/* Fills in the row of a'x = b, and says whether the statement is linear. */
USP_COLD bool usp_linearise(const usp_relations *r, const usp_statement *a, double *row) {
  const usp_diagram *d = r->diagram;
  double size = 0;
  usp_zero(r->probe, r->n);
  usp_zero(row, r->n);
  row[r->n] = -usp_relation_gap(r, a);
  for (const usp_entry_setting *s = d->settings; s < d->settings + d->n_groups * d->n_stated; s++) {
    if (s->label == USP_NONE || !s->is_free) continue;
    r->probe[s->parameter] = 1;
    row[s->parameter] = usp_relation_gap(r, a) + row[r->n];
    r->probe[s->parameter] = 0;
  }
  for (size_t i = 0; i < r->n; i++) size += fabs(row[i] * (r->probe[i] = -1.7 - sqrt((double)i)));
  return usp_within(fabs(usp_relation_gap(r, a) + row[r->n] - usp_dot(row, r->probe, r->n)), 0,
                    1e-9 * (size + fabs(row[r->n])));
}

USP_COLD usp_status usp_add_relation(usp_relations *r, const usp_statement *a, size_t slack,
                                     usp_error *error) {
  const usp_diagram *d = r->diagram;
  const usp_tokens *s = &d->syntax.tokens;
  double *row = r->constraints + r->n_constraints * (r->n + 1);
  size_t n_terms = 0, last = 0;
  USP_EXPECT(usp_linearise(r, a, row), s, a->lhs, error,
             "a constraint that is not linear is not supported");
  for (size_t i = 0; i < r->n_parameters; i++)
    if (row[i] != 0) n_terms++, last = i;
  USP_EXPECT(n_terms, s, a->lhs, error, "this constraint has no free parameter");
  for (size_t i = 0; i < d->n_groups * d->n_stated; i++)
    USP_EXPECT(!d->settings[i].is_free || row[d->settings[i].parameter] == 0 ||
                   !usp_is_specific(d, d->entries + i % d->n_stated),
               s, a->lhs, error, "a constraint on a covariance of ordered items is not supported");
  if (n_terms > 1) {
    if (a->op != USP_EQUAL_TO) row[slack] = a->op == '<' ? 1 : -1, r->upper[slack] = HUGE_VAL;
    r->n_constraints++;
    return USP_OK;
  }
  const bool is_floor = (a->op == '>') == (row[last] > 0);
  if (a->op == USP_EQUAL_TO || is_floor)
    r->lower[last] = usp_most(r->lower[last], row[r->n] / row[last]);
  if (a->op == USP_EQUAL_TO || !is_floor)
    r->upper[last] = usp_least(r->upper[last], row[r->n] / row[last]);
  USP_EXPECT(r->lower[last] <= r->upper[last], s, a->lhs, error,
             "this constraint contradicts an earlier one");
  return USP_OK;
}

/* Every name in an expression must be a label, or have been defined before. */
USP_COLD usp_status usp_check_labels(const usp_relations *r, usp_error *error) {
  const usp_diagram *d = r->diagram;
  const usp_syntax *s = &d->syntax;
  for (size_t i = 0; i < d->n_groups * d->n_stated; i++)
    if (d->settings[i].label != USP_NONE) r->values[d->settings[i].label] = 1;
  for (int round = 0; round < 2; round++)
    for (const usp_statement *a = s->at; a < s->at + s->n; a++) {
      if (usp_is_about_parameter(a) || (a->op == USP_DEFINED_AS) != (round == 0)) continue;
      for (const usp_token *t = round ? a->lhs : a->rhs; t < a->modifiers; t++)
        USP_EXPECT(t->kind != USP_NAME_TOKEN || usp_is_call(t) || r->values[t->name] != 0,
                   &s->tokens, t, error, "'%s' is neither a label nor defined above",
                   s->tokens.names[t->name]);
      if (round) continue;
      USP_EXPECT(r->values[a->lhs->name] == 0, &s->tokens, a->lhs, error,
                 "'%s' already has a meaning", s->tokens.names[a->lhs->name]);
      r->values[a->lhs->name] = 1;
    }
  return USP_OK;
}

/* There is always one slack variable, so that a model with no free parameter has an x. */
USP_COLD usp_status usp_open_relations(usp_relations *r, usp_pool *pool) {
  const usp_syntax *s = &r->diagram->syntax;
  size_t n_stated = 0, slack = r->n_parameters;
  r->n = r->n_parameters + 1;
  for (const usp_statement *a = s->at; a < s->at + s->n; a++) {
    n_stated += !usp_is_about_parameter(a);
    r->n_defined += a->op == USP_DEFINED_AS;
    r->n += a->op == '<' || a->op == '>';
  }
  USP_REQUIRE(n_stated <= USP_MOST_RELATIONS, pool->error, USP_ERROR_LIMIT,
              "there may be %d definitions and constraints", USP_MOST_RELATIONS);
  r->lower = USP_POOLED(pool, double, r->n);
  r->upper = USP_POOLED(pool, double, r->n);
  r->probe = USP_POOLED(pool, double, r->n);
  r->values = USP_POOLED(pool, double, s->tokens.n_names);
  r->constraints = USP_POOLED(pool, double, usp_times(n_stated - r->n_defined, r->n + 1));
  USP_TRY(pool->status);
  usp_fill(r->lower, -HUGE_VAL, r->n_parameters);
  usp_fill(r->upper, HUGE_VAL, r->n_parameters);
  USP_TRY(usp_check_labels(r, pool->error));
  for (const usp_statement *a = s->at; a < s->at + s->n; a++)
    if (!usp_is_about_parameter(a) && a->op != USP_DEFINED_AS)
      USP_TRY(usp_add_relation(r, a, a->op == USP_EQUAL_TO ? 0 : slack++, pool->error));
  return USP_OK;
}
