/* A class fit's spec, and the levels and nodes that follow from its Q matrix and rule. */
#pragma once
#include "state.h"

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

USP_LOCAL size_t usp_count_bits(size_t bits) {
  size_t n = 0;
  for (; bits; bits &= bits - 1) n++;
  return n;
}

USP_LOCAL size_t usp_item_mask(const usp_lca_spec *spec, size_t j) {
  size_t mask = 0;
  for (size_t k = 0; k < spec->n_skills; k++)
    mask |= (size_t)(spec->q[j * spec->n_skills + k] != 0) << k;
  return mask;
}

USP_LOCAL usp_status usp_check_skill_item(const usp_lca *f, size_t j, usp_error *error) {
  const usp_data *d = f->fit.data;
  const size_t n_skills = usp_count_bits(usp_item_mask(&f->spec, j));
  usp_label label;
  usp_label_of(&label, d->names, j);
  USP_REQUIRE(n_skills > 0, error, USP_ERROR_MODEL,
              "item %s needs no skill: its row of the Q matrix is empty", label.text);
  USP_REQUIRE(d->n_categories[j] <= 2, error, USP_ERROR_DATA,
              "item %s has %zu different codes, and models with skills are for binary items",
              label.text, d->n_categories[j]);
  USP_REQUIRE(
      n_skills <= USP_MAX_RESTRICTED_SKILLS || f->spec.rule == USP_DINA || f->spec.rule == USP_DINO,
      error, USP_ERROR_LIMIT, "item %s needs %zu skills, and G-DINA's limit for one item is %d",
      label.text, n_skills, USP_MAX_RESTRICTED_SKILLS);
  return USP_OK;
}

USP_LOCAL usp_status usp_check_q(const usp_lca *f, usp_error *error) {
  const usp_lca_spec *s = &f->spec;
  size_t used = 0;
  USP_REQUIRE(s->n_skills > 0, error, USP_ERROR_ARGUMENT,
              "spec.n_skills must be at least 1 with a Q matrix");
  USP_REQUIRE(s->rule != USP_RESTRICTED || s->n_skills <= USP_MAX_RESTRICTED_SKILLS, error,
              USP_ERROR_LIMIT,
              "there are %zu skills, and the limit is %d for the restricted model and %d for DINA, "
              "DINO and G-DINA",
              s->n_skills, USP_MAX_RESTRICTED_SKILLS, USP_MAX_SKILLS);
  USP_TRY(usp_check_n_classes(f->n_classes, s->n_skills, error));
  USP_REQUIRE(s->q_size == f->n_items * s->n_skills, error, USP_ERROR_MODEL,
              "the Q matrix has %zu entries (spec.q_size), but %zu items by %zu skills need %zu",
              s->q_size, f->n_items, s->n_skills, f->n_items * s->n_skills);
  for (size_t j = 0; j < f->n_items; j++) {
    USP_TRY(usp_check_skill_item(f, j, error));
    if (usp_item_varies(f->fit.data, j)) used |= usp_item_mask(s, j);
  }
  for (size_t k = 0; k < s->n_skills; k++) {
    usp_label label;
    USP_REQUIRE(used >> k & 1, error, USP_ERROR_MODEL,
                "skill %s is empty: the Q matrix gives it no item that has two different answers",
                usp_label_of(&label, s->skill_names, k));
  }
  return USP_OK;
}

USP_LOCAL usp_status usp_check_lca_spec(const usp_lca *f, usp_error *error) {
  const usp_lca_spec *s = &f->spec;
  USP_REQUIRE((unsigned)s->rule <= USP_GDINA_MONOTONE, error, USP_ERROR_ARGUMENT,
              "spec.rule is not a usp_lca_rule");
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
  USP_TRY(s->q ? usp_check_q(f, error) : usp_check_n_classes(f->n_classes, 0, error));
  return usp_check_start(s->start, USP_CLASS_MODEL, s->n_skills, f->n_classes, error);
}

USP_LOCAL size_t usp_count_levels(const usp_lca *f, size_t mask) {
  if (!f->spec.q) return f->n_classes;
  if (f->spec.rule == USP_DINA || f->spec.rule == USP_DINO) return 2;
  const size_t n_combinations = (size_t)1 << usp_count_bits(mask);
  return f->spec.rule == USP_RESTRICTED ? f->n_classes - f->n_classes / n_combinations + 1
                                        : n_combinations;
}

/* Counts the levels and parameters. With `items`, also describes each item. */
USP_LOCAL void usp_arrange_items(usp_lca *f, usp_lca_item *items) {
  f->n_levels = f->max_levels = f->n_of_items = 0;
  for (size_t j = 0; j < f->n_items; j++) {
    const size_t mask = usp_item_mask(&f->spec, j), n_categories = f->fit.data->n_categories[j];
    const usp_lca_item item = {mask, n_categories >= 2 ? usp_count_levels(f, mask) : 0,
                               n_categories, f->n_of_items, f->n_levels};
    if (items) items[j] = item;
    f->n_levels = usp_plus(f->n_levels, item.n_levels);
    f->max_levels = usp_max(f->max_levels, item.n_levels);
    f->n_of_items = usp_plus(f->n_of_items, item.n_levels * n_categories);
  }
}

/* The bits of `profile` that the mask picks, closed up. */
USP_LOCAL size_t usp_gather_bits(size_t profile, size_t mask) {
  size_t gathered = 0;
  for (size_t bit = 1; mask; mask &= mask - 1, bit *= 2)
    if (profile & mask & (0 - mask)) gathered |= bit;
  return gathered;
}

/* Each class's level of the item. In the restricted model the first master is class `mask`, which
   is therefore also the masters' level. */
USP_LOCAL void usp_list_levels(const usp_lca *f, size_t j) {
  const size_t mask = f->items[j].mask;
  for (size_t c = 0, next = 0; c < f->n_classes; c++) {
    const bool master = (c & mask) == mask;
    size_t level = c;
    if (f->spec.q) switch (f->spec.rule) {
      case USP_RESTRICTED: level = master && c > mask ? mask : next++; break;
      case USP_DINA: level = master; break;
      case USP_DINO: level = (c & mask) != 0; break;
      default: level = usp_gather_bits(c, mask);
      }
    f->levels[j * f->n_classes + c] = (uint16_t)level;
  }
}

/* Splits the nodes by a two-level item, numbering them in the order of their first class. */
USP_LOCAL void usp_split_nodes(const usp_lca *f, size_t j) {
  uint32_t n = 0;
  memset(f->splits, 0, 2 * f->n_classes * sizeof *f->splits);
  for (size_t c = 0; c < f->n_classes; c++) {
    uint32_t *split = f->splits + 2 * f->node_of[c] + usp_level_of(f, j, c);
    if (*split == 0) *split = ++n;
    f->node_of[c] = *split - 1;
  }
}

/* Only DINA and DINO can fail to tell classes apart. Afterwards `levels` is by node. */
USP_LOCAL void usp_find_nodes(const usp_lca *f) {
  const bool merges = f->spec.q && (f->spec.rule == USP_DINA || f->spec.rule == USP_DINO);
  for (size_t c = 0; c < f->n_classes; c++) f->node_of[c] = merges ? 0 : (uint32_t)c;
  for (size_t j = 0; j < f->n_items; j++) {
    usp_list_levels(f, j);
    if (merges && f->items[j].n_levels) usp_split_nodes(f, j);
  }
  for (size_t c = 0; c < f->n_classes; c++)
    if (f->node_sizes[f->node_of[c]]++ == 0) f->example[f->at->n_nodes++] = (uint32_t)c;
  for (size_t j = 0; j < f->n_items && merges; j++)
    for (size_t node = 0; node < f->at->n_nodes; node++)
      f->levels[j * f->n_classes + node] = f->levels[j * f->n_classes + f->example[node]];
}
