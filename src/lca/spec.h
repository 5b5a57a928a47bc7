/* A class fit's spec: its defaults, and the checks that it makes sense. */
#pragma once
#include "../fit/fit.h"
#include "items/levels.h"
#include "items/rules.h"
#include "model/model.h"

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

USP_LOCAL const usp_rule *usp_rule_for(const usp_lca_spec *s) {
  return s->q ? usp_rule_of((size_t)s->rule) : &usp_free_rule;
}

USP_LOCAL size_t usp_count_classes(const usp_lca_spec *s) {
  return s->q ? (size_t)1 << usp_min(s->n_skills, USP_MAX_SKILLS) : s->n_classes;
}

USP_COLD usp_status usp_check_skill_item(const usp_lca_spec *s, const usp_data *d, size_t j,
                                         usp_error *error) {
  const size_t n_skills = usp_count_bits(usp_item_mask(s, j));
  usp_label label;
  usp_label_of(&label, d->names, j);
  USP_REQUIRE(n_skills > 0, error, USP_ERROR_MODEL,
              "item %s needs no skill: its row of the Q matrix is empty", label.text);
  USP_REQUIRE(d->n_categories[j] <= 2, error, USP_ERROR_DATA,
              "item %s has %zu different codes, and models with skills are for binary items",
              label.text, d->n_categories[j]);
  USP_REQUIRE(n_skills <= usp_rule_for(s)->max_item_skills, error, USP_ERROR_LIMIT,
              "item %s needs %zu skills, and %s's limit for one item is %zu", label.text, n_skills,
              usp_rule_for(s)->facts.title, usp_rule_for(s)->max_item_skills);
  return USP_OK;
}

USP_COLD usp_status usp_check_q(const usp_lca_spec *s, const usp_data *d, usp_error *error) {
  size_t used = 0;
  USP_REQUIRE(s->n_skills > 0, error, USP_ERROR_ARGUMENT,
              "spec.n_skills must be at least 1 with a Q matrix");
  USP_TRY(usp_check_n_classes(usp_count_classes(s), s->n_skills, error));
  USP_REQUIRE(s->n_skills <= usp_rule_for(s)->max_skills, error, USP_ERROR_LIMIT,
              "there are %zu skills, and the limit is %zu for %s and %d for DINA, DINO and G-DINA",
              s->n_skills, usp_rule_for(s)->max_skills, usp_rule_for(s)->facts.title,
              USP_MAX_SKILLS);
  USP_REQUIRE(s->q_size == d->source.n_items * s->n_skills, error, USP_ERROR_MODEL,
              "the Q matrix has %zu entries (spec.q_size), but %zu items by %zu skills need %zu",
              s->q_size, d->source.n_items, s->n_skills, d->source.n_items * s->n_skills);
  for (size_t j = 0; j < d->source.n_items; j++) {
    USP_TRY(usp_check_skill_item(s, d, j, error));
    if (usp_item_varies(d, j)) used |= usp_item_mask(s, j);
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
  USP_REQUIRE((unsigned)s->structure <= USP_INDEPENDENT, error, USP_ERROR_ARGUMENT,
              "spec.structure is not a usp_skill_structure");
  USP_REQUIRE(s->q || !usp_is_structured(s), error, USP_ERROR_MODEL,
              "independent skills and prerequisites need a Q matrix");
  USP_REQUIRE(!s->prerequisites || s->structure == USP_SATURATED, error, USP_ERROR_MODEL,
              "independent skills have no prerequisites");
  for (size_t k = 0; k < s->n_skills; k++)
    USP_REQUIRE(!(usp_needs_of(s, k) >> k & 1), error, USP_ERROR_MODEL,
                "skill %s is among its own prerequisites", usp_label_of(&label, s->skill_names, k));
  USP_REQUIRE(usp_rule_for(s)->scale == USP_NOT_ADDITIVE || s->min_probability <= 1e-6, error,
              USP_ERROR_MODEL,
              "an additive rule takes no min_probability over 1e-6; give it a prior");
  return USP_OK;
}

USP_COLD usp_status usp_check_lca_spec(const usp_lca_spec *s, const usp_data *d, usp_error *error) {
  USP_REQUIRE(usp_rule_of((size_t)s->rule), error, USP_ERROR_ARGUMENT,
              "spec.rule is not a usp_lca_rule");
  USP_REQUIRE(!usp_has_background(d), error, USP_ERROR_MODEL,
              "class models take no groups or covariates");
  USP_REQUIRE(!d->values, error, USP_ERROR_MODEL, "class models take no continuous items");
  USP_REQUIRE(usp_within(s->prior, 0, 1e9), error, USP_ERROR_ARGUMENT,
              "spec.prior must be from 0 to 1e9");
  USP_REQUIRE(usp_within(s->min_probability, 1e-12, 0.01), error, USP_ERROR_ARGUMENT,
              "spec.min_probability must be from 1e-12 to 0.01");
  USP_REQUIRE(s->n_starts >= 1 && s->n_starts <= 100000, error, USP_ERROR_ARGUMENT,
              "spec.n_starts must be from 1 to 100000");
  USP_REQUIRE(s->estep != USP_ESTEP_GIBBS, error, USP_ERROR_ARGUMENT,
              "the Gibbs sampler is for factor models; classes are drawn exactly");
  USP_REQUIRE(s->q || s->n_skills == 0, error, USP_ERROR_ARGUMENT,
              "spec.n_skills is set, but spec.q is NULL");
  USP_TRY(s->q ? usp_check_q(s, d, error) : usp_check_n_classes(usp_count_classes(s), 0, error));
  USP_TRY(usp_check_skill_structure(s, error));
  return usp_check_start(s->start, USP_CLASS_MODEL, s->n_skills, usp_count_classes(s), error);
}

/* Of what each of a fit's parameters means. Checkpoints hold it, so it must never change. */
USP_COLD uint64_t usp_lca_model_digest(const usp_lca_spec *s, size_t n_items) {
  uint64_t digest =
      usp_hash(usp_hash(USP_CLASS_MODEL, usp_count_classes(s)), s->q ? (uint64_t)s->rule : 0);
  for (size_t j = 0; j < n_items; j++) digest = usp_hash(digest, usp_item_mask(s, j));
  for (size_t k = 0; k < s->n_skills && usp_is_structured(s); k++)
    digest = usp_hash(digest + (uint64_t)s->structure, usp_needs_of(s, k));
  return digest;
}

/* Of the other settings that decide a fit's bits. */
USP_COLD uint64_t usp_lca_digest(const usp_lca_spec *s, usp_estep estep) {
  const double numbers[] = {s->prior, s->min_probability, (double)s->n_starts, (double)estep};
  return usp_hash_doubles(0, numbers, sizeof numbers / sizeof *numbers);
}
