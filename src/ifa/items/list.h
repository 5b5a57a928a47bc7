/* The list of item types, in the order of usp_item_type, and what a program can show of each. */
#pragma once
#include "../../api/ifa.h"
#include "../../base/prelude.h"

typedef enum usp_item_trait {
  USP_TYPE_BINARY = 1,
  USP_TYPE_SHARES_LOADING = 2,
  USP_TYPE_GUESSING = 4,
  USP_TYPE_CEILING = 8,
  USP_TYPE_SLOPES = 16,
  USP_TYPE_VALUES = 32,
  USP_TYPE_SHORT_STEPS = 64 /* its curvature changes too fast for a run's whole step */
} usp_item_trait;

#define USP_CUMULATIVE "P(Y >= c) = logistic(d_c + a'x), c = 1, 2, ..."
#define USP_PARTIAL "P(Y = c) proportional to exp(c a'x + d_c), d_0 = 0"

/* A type's implementations: for two categories, for more, and for more as a fit moves them. Then
   its traits, name, title and formula. */
#define USP_ITEM_TYPES(X) \
  X(binary, graded, graded, 0, "graded", "graded", USP_CUMULATIVE) \
  X(probit, probit, probit, 0, "probit", "graded", "P(Y >= c) = Phi(d_c + a'x), c = 1, 2, ...") \
  X(binary, gpcm, gpcm, 0, "gpcm", "partial credit", USP_PARTIAL) \
  X(binary, graded, graded, USP_TYPE_SHARES_LOADING, "1pl", "1PL", USP_CUMULATIVE) \
  X(guessing, guessing, guessing, USP_TYPE_BINARY | USP_TYPE_GUESSING, "3pl", "3PL", \
    "P(Y = 1) = g + (1 - g) logistic(d + a'x)") \
  X(ceiling, ceiling, ceiling, USP_TYPE_BINARY | USP_TYPE_GUESSING | USP_TYPE_CEILING, "4pl", \
    "4PL", "P(Y = 1) = g + (u - g) logistic(d + a'x)") \
  X(binary, nominal, nominal, USP_TYPE_SLOPES | USP_TYPE_SHORT_STEPS, "nominal", "nominal", \
    "P(Y = c) proportional to exp(s_c a'x + d_c), s_0 = d_0 = 0") \
  X(binary, gpcm, gpcm, USP_TYPE_SHARES_LOADING, "pcm", "Rasch partial credit", USP_PARTIAL) \
  X(binary, gpcm, rating, USP_TYPE_SHARES_LOADING, "rsm", "rating scale", USP_PARTIAL) \
  X(normal, normal, normal, USP_TYPE_VALUES, "normal", "continuous", \
    "Y = d + a'x + a normal error") \
  X(cloglog, cloglog, cloglog, USP_TYPE_BINARY | USP_TYPE_SHORT_STEPS, "cloglog", "log-log", \
    "P(Y = 0) = exp(-exp(d + a'x))")

#define USP_COUNT_TYPE(two, more, fitted, traits, name, title, formula) \
  +1 /* NOLINT(bugprone-macro-parentheses) */
enum { USP_N_ITEM_TYPES = 0 USP_ITEM_TYPES(USP_COUNT_TYPE) };

#define USP_FACTS_OF(two, more, fitted, traits, name, title, formula) \
  {name, \
   title, \
   formula, \
   ((traits)&USP_TYPE_BINARY) != 0, \
   ((traits)&USP_TYPE_SHARES_LOADING) != 0, \
   ((traits)&USP_TYPE_GUESSING) != 0, \
   ((traits)&USP_TYPE_CEILING) != 0, \
   ((traits)&USP_TYPE_SLOPES) != 0, \
   ((traits)&USP_TYPE_VALUES) != 0},

USP_API const usp_item_type_facts *usp_item_type_info(size_t type) {
  static const usp_item_type_facts facts[] = {USP_ITEM_TYPES(USP_FACTS_OF)};
  return type < USP_N_ITEM_TYPES ? facts + type : NULL;
}

#define USP_TRAITS_OF(two, more, fitted, traits, name, title, formula) (traits),

USP_LOCAL bool usp_has_trait(usp_item_type type, usp_item_trait trait) {
  static const int traits[] = {USP_ITEM_TYPES(USP_TRAITS_OF)};
  return (traits[type] & (int)trait) != 0;
}

/* Whether a model with such an item has the arrays of USP_HAS_EXTRAS. */
USP_LOCAL bool usp_needs_extras(usp_item_type type) {
  return type == USP_4PL || type == USP_NOMINAL || type == USP_NORMAL;
}
