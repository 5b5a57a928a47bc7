/* What a program can show of each item type. */
#pragma once
#include "bank.h"

USP_API const usp_item_type_facts *usp_item_type_info(size_t type) {
  static const char graded[] = "P(Y >= c) = logistic(d_c + a'x), c = 1, 2, ...";
  static const char partial[] = "P(Y = c) proportional to exp(c a'x + d_c), d_0 = 0";
  static const usp_item_type_facts facts[] = {
      {"graded", "graded", graded, false, false, false, false, false, false},
      {"probit", "graded", "P(Y >= c) = Phi(d_c + a'x), c = 1, 2, ...", false, false, false, false,
       false, false},
      {"gpcm", "partial credit", partial, false, false, false, false, false, false},
      {"1pl", "1PL", graded, false, true, false, false, false, false},
      {"3pl", "3PL", "P(Y = 1) = g + (1 - g) logistic(d + a'x)", true, false, true, false, false,
       false},
      {"4pl", "4PL", "P(Y = 1) = g + (u - g) logistic(d + a'x)", true, false, true, true, false,
       false},
      {"nominal", "nominal", "P(Y = c) proportional to exp(s_c a'x + d_c), s_0 = d_0 = 0", false,
       false, false, false, true, false},
      {"pcm", "Rasch partial credit", partial, false, true, false, false, false, false},
      {"rsm", "rating scale", partial, false, true, false, false, false, false},
      {"normal", "continuous", "Y = d + a'x + a normal error", false, false, false, false, false,
       true}};
  return type < sizeof facts / sizeof *facts ? facts + type : NULL;
}

/* Whether a model with such an item has the arrays of USP_HAS_EXTRAS. */
USP_LOCAL bool usp_needs_extras(usp_item_type type) {
  return type == USP_4PL || type == USP_NOMINAL || type == USP_NORMAL;
}
