/* The list of rules for a Q matrix. */
#pragma once
#include "additive.h"
#include "free.h"
#include "gates.h"
#include "gdina.h"
#include "restricted.h"

/* In the order of usp_lca_rule. NULL past the last. */
USP_LOCAL const usp_rule *usp_rule_of(size_t rule) {
  static const usp_rule *const rules[USP_N_RULES] = {
      &usp_restricted_rule, &usp_dina_rule, &usp_dino_rule, &usp_gdina_rule,
      &usp_monotone_rule,   &usp_acdm_rule, &usp_llm_rule,  &usp_rrum_rule};
  return rule < USP_N_RULES ? rules[rule] : NULL;
}

USP_API const usp_lca_rule_facts *usp_lca_rule_info(size_t rule) {
  return usp_rule_of(rule) ? &usp_rule_of(rule)->facts : NULL;
}
