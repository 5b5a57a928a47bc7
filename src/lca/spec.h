/* A class fit's spec: its defaults, and the checks that it makes sense. */
#pragma once
#include "../fit/fit.h"
#include "model/model.h"
#include "structure.h"

USP_API usp_lca_spec usp_lca_defaults(void) {
  usp_lca_spec spec;
  memset(&spec, 0, sizeof spec);
  spec.size = sizeof spec;
  spec.n_classes = 2;
  spec.min_probability = 1e-8;
  spec.n_starts = USP_AUTO;
  spec.standard_errors = true;
  return spec;
}

USP_INITIALISER(usp_lca_spec, usp_lca_defaults())

USP_LOCAL bool usp_samples_skills(const usp_lca_spec *s) {
  return s->q && s->estep == USP_ESTEP_GIBBS;
}

/* 0 if they are not listed. */
USP_LOCAL size_t usp_count_classes(const usp_lca_spec *s) {
  if (usp_samples_skills(s)) return 0;
  return s->q ? (size_t)1 << usp_min(s->n_skills, USP_MAX_SKILLS) : s->n_classes;
}

USP_COLD usp_status usp_check_item_rule(const usp_lca_spec *s, const usp_data *d, size_t j,
                                        usp_error *error) {
  const usp_rule *rule = usp_rule_for(s, j);
  const size_t n_rows = usp_count_q_rows(s, j), n = d->n_categories[j];
  usp_label label;
  usp_label_of(&label, d->names, j);
  USP_REQUIRE(rule, error, USP_ERROR_ARGUMENT, "spec.rules[%zu] is not a usp_lca_rule", j);
  USP_REQUIRE(
      rule != &usp_restricted_rule ||
          !(s->rules || s->sequential || s->structure == USP_HIGHER_ORDER || usp_samples_skills(s)),
      error, USP_ERROR_MODEL,
      "the restricted model takes no other rules, ordered answers, higher-order factor or sampled "
      "profiles; "
      "try G-DINA");
  USP_REQUIRE(s->n_skills <= rule->max_skills || usp_samples_skills(s), error, USP_ERROR_LIMIT,
              "there are %zu skills, and the limit is %zu for %s and %d for DINA, DINO and G-DINA",
              s->n_skills, rule->max_skills, rule->facts.title, USP_MAX_SKILLS);
  USP_REQUIRE(rule->scale == USP_NOT_ADDITIVE || s->min_probability <= 1e-6, error, USP_ERROR_MODEL,
              "an additive rule takes no min_probability over 1e-6; give it a prior");
  USP_REQUIRE(n <= 2 || s->sequential, error, USP_ERROR_DATA,
              "item %s has %zu different codes, and models with skills are for binary items; for "
              "ordered answers, use spec.sequential",
              label.text, n);
  USP_REQUIRE(n_rows == 1 || (n < 2 && n_rows > 0 && n_rows < USP_MAX_CATEGORIES) ||
                  (n > 1 && n_rows == n - 1),
              error, USP_ERROR_MODEL,
              "item %s has %zu rows of the Q matrix, and %zu different codes; it needs one row, or "
              "one for each code but the lowest",
              label.text, n_rows, n);
  return USP_OK;
}

USP_COLD usp_status usp_check_q_row(const usp_lca_spec *s, const usp_data *d, size_t j, size_t mask,
                                    usp_error *error) {
  const size_t n_skills = usp_count_bits(mask);
  const size_t most =
      usp_samples_skills(s) ? USP_MAX_RESTRICTED_SKILLS : usp_rule_for(s, j)->max_item_skills;
  usp_label label;
  usp_label_of(&label, d->names, j);
  USP_REQUIRE(n_skills > 0, error, USP_ERROR_MODEL,
              "item %s needs no skill: its row of the Q matrix is empty", label.text);
  USP_REQUIRE(n_skills <= most, error, USP_ERROR_LIMIT,
              "item %s needs %zu skills, and %s's limit for one item is %zu", label.text, n_skills,
              usp_rule_for(s, j)->facts.title, most);
  return USP_OK;
}

USP_COLD usp_status usp_check_q(const usp_lca_spec *s, const usp_data *d, usp_error *error) {
  const size_t most = usp_samples_skills(s) ? USP_MAX_SAMPLED_SKILLS : USP_MAX_SKILLS;
  size_t used = 0, n_rows = 0;
  USP_REQUIRE(s->n_skills > 0, error, USP_ERROR_ARGUMENT,
              "spec.n_skills must be at least 1 with a Q matrix");
  USP_REQUIRE(s->n_skills <= most, error, USP_ERROR_LIMIT,
              "there are %zu skills, and the limit is %d; or %d if they are independent or "
              "higher-order, and sampled",
              s->n_skills, USP_MAX_SKILLS, USP_MAX_SAMPLED_SKILLS);
  for (size_t j = 0; j < d->source.n_items; n_rows += usp_count_q_rows(s, j++))
    USP_TRY(usp_check_item_rule(s, d, j, error));
  USP_REQUIRE(s->q_size == n_rows * s->n_skills, error, USP_ERROR_MODEL,
              "the Q matrix has %zu entries (spec.q_size), but %zu %s by %zu skills need %zu",
              s->q_size, n_rows, s->q_rows ? "rows" : "items", s->n_skills, n_rows * s->n_skills);
  for (size_t j = 0, row = 0; j < d->source.n_items; j++)
    for (size_t n = usp_count_q_rows(s, j); n-- > 0; row++) {
      USP_TRY(usp_check_q_row(s, d, j, usp_row_mask(s, row), error));
      if (usp_item_varies(d, j)) used |= usp_row_mask(s, row);
    }
  for (size_t k = 0; k < s->n_skills; k++) {
    usp_label label;
    USP_REQUIRE(used >> k & 1, error, USP_ERROR_MODEL,
                "skill %s is empty: the Q matrix gives it no item that has two different answers",
                usp_label_of(&label, s->skill_names, k));
  }
  return USP_OK;
}

USP_LOCAL bool usp_is_structured(const usp_lca_spec *s) {
  return s->structure != USP_SATURATED || s->prerequisites;
}

/* Skill k's prerequisites, and theirs in turn. */
USP_COLD size_t usp_needs_of(const usp_lca_spec *s, size_t k) {
  const size_t n = s->n_skills;
  size_t needs = 0;
  for (size_t round = 0; round < n && s->prerequisites; round++)
    for (size_t i = 0; i < n * n; i++)
      if (s->prerequisites[i] && (i / n == k || needs >> i / n & 1)) needs |= (size_t)1 << i % n;
  return needs;
}

USP_COLD usp_status usp_check_skill_structure(const usp_lca_spec *s, usp_error *error) {
  usp_label label;
  USP_REQUIRE(usp_membership_for(s->structure), error, USP_ERROR_ARGUMENT,
              "spec.structure is not a usp_skill_structure");
  USP_REQUIRE(s->q || !(usp_is_structured(s) || s->rules || s->sequential || s->q_rows), error,
              USP_ERROR_MODEL, "a structure, prerequisites, rules and steps need a Q matrix");
  USP_REQUIRE(s->structure != USP_HIGHER_ORDER || s->n_skills >= 3, error, USP_ERROR_MODEL,
              "a higher-order factor needs at least three skills");
  USP_REQUIRE(!s->prerequisites || s->structure == USP_SATURATED, error, USP_ERROR_MODEL,
              "independent and higher-order skills have no prerequisites");
  for (size_t k = 0; k < s->n_skills; k++)
    USP_REQUIRE(!(usp_needs_of(s, k) >> k & 1), error, USP_ERROR_MODEL,
                "skill %s is among its own prerequisites", usp_label_of(&label, s->skill_names, k));
  return USP_OK;
}

USP_COLD usp_status usp_check_lca_spec(const usp_lca_spec *s, const usp_data *d, usp_error *error) {
  USP_REQUIRE(usp_rule_of((size_t)s->rule), error, USP_ERROR_ARGUMENT,
              "spec.rule is not a usp_lca_rule");
  USP_REQUIRE(!usp_samples_skills(s) || !(usp_has_background(d) || s->start), error,
              USP_ERROR_MODEL, "sampled profiles take no groups, covariates or warm start");
  USP_REQUIRE(s->estep != USP_ESTEP_SAMPLE || !d->covariates, error, USP_ERROR_MODEL,
              "classes with covariates are summed over, and not drawn");
  USP_REQUIRE(!d->values, error, USP_ERROR_MODEL, "class models take no continuous items");
  USP_REQUIRE(usp_within(s->prior, 0, 1e9), error, USP_ERROR_ARGUMENT,
              "spec.prior must be from 0 to 1e9");
  USP_REQUIRE(usp_within(s->min_probability, 1e-12, 0.01), error, USP_ERROR_ARGUMENT,
              "spec.min_probability must be from 1e-12 to 0.01");
  USP_REQUIRE(s->n_starts >= 1 && s->n_starts <= 100000, error, USP_ERROR_ARGUMENT,
              "spec.n_starts must be from 1 to 100000");
  USP_REQUIRE(s->estep != USP_ESTEP_GIBBS || (s->q && s->structure != USP_SATURATED), error,
              USP_ERROR_ARGUMENT,
              "the Gibbs sampler is for factor models, and for independent or higher-order skills; "
              "other classes are drawn exactly");
  USP_REQUIRE(s->q || s->n_skills == 0, error, USP_ERROR_ARGUMENT,
              "spec.n_skills is set, but spec.q is NULL");
  USP_TRY(s->q ? usp_check_q(s, d, error) : usp_check_n_classes(usp_count_classes(s), 0, error));
  USP_TRY(usp_check_skill_structure(s, error));
  return usp_check_start(s->start, USP_CLASS_MODEL, s->n_skills, usp_count_classes(s), error);
}

/* Of what each of a fit's parameters means. Checkpoints hold it, so it must never change. */
USP_COLD uint64_t usp_lca_model_digest(const usp_lca_spec *s, const usp_data *d) {
  uint64_t digest =
      usp_hash(usp_hash(USP_CLASS_MODEL, usp_count_classes(s)), s->q ? (uint64_t)s->rule : 0);
  for (size_t j = 0, row = 0; j < d->source.n_items; j++) {
    for (size_t n = usp_count_q_rows(s, j); n-- > 0;)
      digest = usp_hash(digest, usp_row_mask(s, row++));
    if (s->rules) digest = usp_hash(digest, (uint64_t)s->rules[j]);
  }
  for (size_t k = 0; k < s->n_skills && usp_is_structured(s); k++)
    digest = usp_hash(digest + (uint64_t)s->structure, usp_needs_of(s, k));
  return digest;
}

/* Of the other settings that decide a fit's bits. */
USP_COLD uint64_t usp_lca_digest(const usp_lca_spec *s, usp_estep estep) {
  const double numbers[] = {s->prior, s->min_probability, (double)s->n_starts, (double)estep};
  return usp_hash_doubles(0, numbers, sizeof numbers / sizeof *numbers);
}
