/* A syntax as a list of statements, each about one parameter, one definition or one constraint.

     line      = names operator term {"+" term} | name ":=" expression | expression relation
   expression term      = {modifier "*"} (name | "1") modifier  = value | "c(" value {"," value} ")"
   | "start(" number ")" value     = number | "NA" | label */
#pragma once
#include "../../api/sem.h"
#include "expression.h"

#define USP_MOST_STATEMENTS 300000

enum { USP_HAS_INTERCEPT = USP_EQUAL_TO + 1 }; /* the operator of `y ~ 1` */

typedef struct usp_statement {
  int op;
  const usp_token *lhs;       /* a name; in a constraint, where its expression starts */
  const usp_token *rhs;       /* likewise */
  const usp_token *modifiers; /* from here up to rhs */
} usp_statement;

/* How the statements use a name. */
typedef struct usp_uses {
  bool variable;
  bool latent;
  bool indicator;
  bool outcome;
  bool regressor;
  bool modelled; /* its variance, a covariance, its intercept or a threshold is named */
} usp_uses;

typedef struct usp_syntax {
  usp_tokens tokens;
  usp_statement *at;
  size_t n;
  usp_uses *uses; /* by name */
} usp_syntax;

/* What a term's modifiers say for one group. */
typedef struct usp_modifier {
  bool frees;
  bool fixes;
  bool starts;
  double value;
  size_t label; /* or USP_NONE */
} usp_modifier;

USP_LOCAL bool usp_is_predictor(usp_uses u) {
  return u.regressor && !u.latent && !u.indicator && !u.outcome && !u.modelled;
}

USP_LOCAL bool usp_is_about_parameter(const usp_statement *s) {
  return s->op != USP_DEFINED_AS && s->op != USP_EQUAL_TO && s->op != '<' && s->op != '>';
}

/* Reads a value into `m`, and moves past it. */
USP_COLD usp_status usp_read_setting(const usp_tokens *s, const usp_token **at, usp_modifier *m,
                                     usp_error *error) {
  const bool bracketed = (*at)->kind == '(', negative = (*at)[bracketed].kind == '-';
  const usp_token *t = *at + bracketed + negative;
  USP_EXPECT(t->kind == USP_NUMBER_TOKEN || (t->kind == USP_NAME_TOKEN && t == *at), s, t, error,
             "a name or a number should stand here");
  USP_EXPECT(!bracketed || t[1].kind == ')', s, t + 1, error,
             "a closing bracket should stand here");
  if (t->kind == USP_NUMBER_TOKEN) m->fixes = true, m->value = negative ? -t->number : t->number;
  else if (usp_token_is(s, t, "NA")) m->frees = true;
  else m->label = t->name;
  *at = t + 1 + bracketed;
  return USP_OK;
}

/* Likewise for a modifier. With no groups, a list may have any length. */
USP_COLD usp_status usp_read_modifier(const usp_tokens *s, const usp_token **at, size_t group,
                                      size_t n_groups, usp_modifier *m, usp_error *error) {
  const usp_token *call = *at;
  usp_modifier other = *m;
  size_t n = 0;
  if (!usp_is_call(call)) return usp_read_setting(s, at, m, error);
  const bool starts = usp_token_is(s, call, "start");
  USP_EXPECT(starts || usp_token_is(s, call, "c"), s, call, error,
             "the modifier %s() is not supported", s->names[call->name]);
  for (++*at; n == 0 || (*at)->kind == ','; n++) {
    ++*at;
    USP_TRY(usp_read_setting(s, at, n == group && !starts ? m : &other, error));
  }
  USP_EXPECT((*at)->kind == ')', s, *at, error, "a closing bracket should stand here");
  ++*at;
  USP_EXPECT(!starts || (n == 1 && other.fixes), s, call, error, "start() takes one number");
  USP_EXPECT(starts || !n_groups || n == n_groups, s, call, error,
             "c() needs a value for each of the %zu groups, and has %zu", n_groups, n);
  if (starts) m->starts = true, m->value = other.value;
  return USP_OK;
}

USP_COLD usp_status usp_modifier_of(const usp_syntax *s, const usp_statement *about, size_t group,
                                    size_t n_groups, usp_modifier *m, usp_error *error) {
  const bool is_zero = about->rhs->kind == USP_NUMBER_TOKEN && about->rhs->number == 0;
  *m = USP_VALUE(usp_modifier){false, is_zero, false, 0, USP_NONE};
  for (const usp_token *t = about->modifiers; t < about->rhs; t++)
    USP_TRY(usp_read_modifier(&s->tokens, &t, group, n_groups, m, error));
  return USP_OK;
}

/* Counts it, and stores it once there is room. */
USP_COLD void usp_add_statement(usp_syntax *s, usp_statement next) {
  if (s->at) s->at[s->n] = next;
  s->n++;
  if (!usp_is_about_parameter(&next)) return;
  usp_uses *left = s->uses + next.lhs->name, none = *left;
  usp_uses *right =
      next.op == '|' || next.op == USP_HAS_INTERCEPT ? &none : s->uses + next.rhs->name;
  left->variable = right->variable = true;
  if (next.op == USP_MEASURED_BY) left->latent = right->indicator = true;
  else if (next.op == '~') left->outcome = right->regressor = true;
  else left->modelled = right->modelled = true;
}

/* From the operator, or a plus, to past the term. */
USP_COLD usp_status usp_read_right_side(usp_syntax *s, const usp_token *names, const usp_token *op,
                                        const usp_token **at, usp_error *error) {
  usp_statement next = {op->kind, NULL, NULL, *at + 1};
  usp_modifier unused = {false, false, false, 0, USP_NONE};
  do {
    next.rhs = ++*at;
    USP_TRY(usp_read_modifier(&s->tokens, at, 0, 0, &unused, error));
  } while ((*at)->kind == '*');
  const bool is_intercept = op->kind == '~' && next.rhs->kind == USP_NUMBER_TOKEN &&
                            (next.rhs->number == 1 || next.rhs->number == 0);
  USP_EXPECT(*at == next.rhs + 1 && (is_intercept || next.rhs->kind == USP_NAME_TOKEN), &s->tokens,
             next.rhs, error, "a variable should stand here");
  if (is_intercept) next.op = USP_HAS_INTERCEPT;
  for (next.lhs = names; next.lhs < op; next.lhs += 2) usp_add_statement(s, next);
  USP_EXPECT(s->n <= USP_MOST_STATEMENTS, &s->tokens, next.rhs, error,
             "there are over %d parameters", USP_MOST_STATEMENTS);
  return USP_OK;
}

USP_COLD usp_status usp_read_relation(usp_syntax *s, const usp_token **at, usp_error *error) {
  usp_statement next = {USP_DEFINED_AS, *at, NULL, NULL};
  double unused;
  USP_TRY(usp_evaluate_expression(&s->tokens, at, NULL, &unused, error));
  next.op = (*at)->kind;
  USP_EXPECT(!usp_is_about_parameter(&next), &s->tokens, (*at)->opens ? next.lhs : *at, error,
             "an operator is missing: one of =~ ~ ~~ | := == < >");
  USP_EXPECT(next.op != USP_DEFINED_AS || (next.lhs->kind == USP_NAME_TOKEN && *at == next.lhs + 1),
             &s->tokens, next.lhs, error, "one name should stand before :=");
  next.rhs = ++*at;
  USP_TRY(usp_evaluate_expression(&s->tokens, at, NULL, &unused, error));
  next.modifiers = *at; /* where it ends */
  usp_add_statement(s, next);
  return USP_OK;
}

USP_COLD usp_status usp_read_statements(usp_syntax *s, usp_error *error) {
  s->n = 0;
  for (const usp_token *t = s->tokens.at; t->kind != USP_END_TOKEN;) {
    const usp_token *names = t, *op = t + 1;
    while (op->kind == '+' && op[1].kind == USP_NAME_TOKEN) op += 2;
    USP_EXPECT(t->opens, &s->tokens, t, error, "a + or the line's end should stand before this");
    if (t->kind != USP_NAME_TOKEN || (op->kind != USP_MEASURED_BY && op->kind != '~' &&
                                      op->kind != USP_COVARIES_WITH && op->kind != '|')) {
      USP_TRY(usp_read_relation(s, &t, error));
      continue;
    }
    for (t = op; t == op || t->kind == '+';) USP_TRY(usp_read_right_side(s, names, op, &t, error));
  }
  return USP_OK;
}

USP_COLD usp_status usp_parse_syntax(usp_syntax *s, const char *text, const char *what,
                                     usp_pool *pool) {
  USP_REQUIRE(text, pool->error, USP_ERROR_ARGUMENT, "%s is NULL", what);
  USP_TRY(usp_cut_tokens(&s->tokens, text, what, pool));
  s->at = NULL;
  s->uses = USP_POOLED(pool, usp_uses, s->tokens.n_names);
  USP_TRY(pool->status);
  USP_TRY(usp_read_statements(s, pool->error));
  s->at = USP_POOLED(pool, usp_statement, s->n);
  USP_TRY(pool->status);
  return usp_read_statements(s, pool->error);
}

USP_API usp_status usp_sem_observed(const char *syntax, usp_memory *memory,
                                    void (*visit)(void *context, const char *name, bool predictor),
                                    void *context, usp_error *error) {
  usp_pool pool = {memory, error, USP_OK, NULL};
  usp_syntax s;
  USP_REQUIRE(visit, error, USP_ERROR_ARGUMENT, "visit is NULL");
  const usp_status status = usp_parse_syntax(&s, syntax, "the syntax", &pool);
  for (size_t i = 0; status == USP_OK && i < s.tokens.n_names; i++)
    if (s.uses[i].variable && !s.uses[i].latent)
      visit(context, s.tokens.names[i], usp_is_predictor(s.uses[i]));
  usp_drain(pool);
  return status;
}
