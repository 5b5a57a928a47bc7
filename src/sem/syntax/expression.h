/* Arithmetic on labels, for defined quantities and constraints, by Dijkstra's shunting yard. */
#pragma once
#include "tokens.h"

#define USP_DEEPEST_EXPRESSION 64

/* These wait on the stack beside the binary operators' own characters. */
enum { USP_NEGATION = 1, USP_SQRT, USP_EXP, USP_LOG, USP_ABS };

typedef struct usp_yard {
  double numbers[USP_DEEPEST_EXPRESSION + 1];
  int waiting[USP_DEEPEST_EXPRESSION];
  size_t n_numbers;
  size_t n_waiting;
} usp_yard;

/* 0 for a bracket or a function, which only a closing bracket ends. */
USP_LOCAL int usp_precedence(int op) {
  return op == '^'                ? 4
         : op == USP_NEGATION     ? 3
         : op == '*' || op == '/' ? 2
                                  : op == '+' || op == '-';
}

USP_COLD void usp_apply_waiting(usp_yard *y) {
  const int op = y->waiting[--y->n_waiting];
  const double b = y->numbers[--y->n_numbers];
  const double a = op > USP_ABS && op != '(' ? y->numbers[--y->n_numbers] : 0;
  double *result = y->numbers + y->n_numbers++;
  switch (op) {
  case '+': *result = a + b; break;
  case USP_NEGATION:
  case '-': *result = a - b; break;
  case '*': *result = a * b; break;
  case '/': *result = a / b; break;
  case '^': *result = pow(a, b); break;
  case USP_SQRT: *result = sqrt(b); break;
  case USP_EXP: *result = exp(b); break;
  case USP_LOG: *result = log(b); break;
  case USP_ABS: *result = fabs(b); break;
  default: *result = b;
  }
}

USP_LOCAL void usp_apply_down_to(usp_yard *y, int precedence) {
  while (y->n_waiting && usp_precedence(y->waiting[y->n_waiting - 1]) >= precedence)
    usp_apply_waiting(y);
}

USP_LOCAL bool usp_is_call(const usp_token *t) {
  return t->kind == USP_NAME_TOKEN && t[1].kind == '(' && !t[1].opens;
}

/* Takes signs, opening brackets and functions, and then a number or a name. */
USP_COLD usp_status usp_take_operand(const usp_tokens *s, const usp_token **at,
                                     const double *values, usp_yard *y, usp_error *error) {
  static const char *const functions[] = {"sqrt", "exp", "log", "abs"};
  const usp_token *t = *at;
  for (;; t++) {
    USP_EXPECT(y->n_waiting + 1 < USP_DEEPEST_EXPRESSION, s, t, error, "this is nested too deeply");
    if (usp_is_call(t)) {
      const size_t f = usp_find_name(functions, USP_COUNT(functions), s->names[t->name]);
      USP_EXPECT(f != USP_NONE, s, t, error, "%s() is not supported; sqrt, exp, log and abs are",
                 s->names[t->name]);
      y->waiting[y->n_waiting++] = USP_SQRT + (int)f;
      t++;
    } else if (t->kind == '(' || t->kind == '-') {
      y->waiting[y->n_waiting++] = t->kind == '-' ? USP_NEGATION : t->kind;
    } else if (t->kind != '+') {
      break;
    }
  }
  USP_EXPECT(t->kind == USP_NUMBER_TOKEN || t->kind == USP_NAME_TOKEN, s, t, error,
             "a number or a label should stand here");
  y->numbers[y->n_numbers++] = t->kind == USP_NUMBER_TOKEN ? t->number
                               : values                    ? values[t->name]
                                                           : 1;
  *at = t + 1;
  return USP_OK;
}

/* Reads an expression and moves past it. `values` are by name; with NULL it is only checked. */
USP_COLD usp_status usp_evaluate_expression(const usp_tokens *s, const usp_token **at,
                                            const double *values, double *value, usp_error *error) {
  usp_yard y = {{0}, {0}, 0, 0};
  for (;; ++*at) {
    USP_TRY(usp_take_operand(s, at, values, &y, error));
    for (; (*at)->kind == ')'; ++*at) {
      usp_apply_down_to(&y, 1);
      USP_EXPECT(y.n_waiting, s, *at, error, "this bracket was never opened");
      usp_apply_waiting(&y);
    }
    const int op = (*at)->kind;
    if (!usp_precedence(op)) break;
    usp_apply_down_to(&y, usp_precedence(op) + (op == '^'));
    y.waiting[y.n_waiting++] = op;
  }
  usp_apply_down_to(&y, 1);
  USP_EXPECT(y.n_waiting == 0, s, *at, error, "a closing bracket is missing before this");
  *value = y.numbers[0];
  return USP_OK;
}

/* Of one that has been checked. */
USP_LOCAL double usp_expression_value(const usp_tokens *s, const usp_token *t,
                                      const double *values) {
  double value = 0;
  usp_evaluate_expression(s, &t, values, &value, NULL);
  return value;
}
