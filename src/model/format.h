/* The part of a saved model that the plugins share. docs/format.md describes the bytes. */
#pragma once
#include "reporting.h"

#define USP_MODEL_VERSION 2

USP_LOCAL usp_envelope usp_model_envelope(uint32_t version) {
  const usp_envelope envelope = {"USPM", version, "model"};
  return envelope;
}

typedef struct usp_noted_model {
  const usp_model *model;
  const char *note;
  usp_reporting_scale scale;
} usp_noted_model;

USP_LOCAL void usp_write_model_head(usp_writer *w, const usp_noted_model *noted) {
  const usp_model *m = noted->model;
  const size_t old_note = strlen(m->text) + 1, new_note = strlen(noted->note) + 1;
  const usp_reporting_scale had = usp_reporting_scale_of(m);
  const bool keeps = had.origin == noted->scale.origin && had.unit == noted->scale.unit;
  const size_t names = (keeps ? m->text_size : usp_named_text_size(m)) - old_note;
  const size_t head[] = {(size_t)m->shape.family,
                         m->codebook.n_items,
                         m->codebook.max_categories,
                         m->shape.n_dimensions,
                         m->shape.n_classes,
                         m->parts,
                         new_note + names + (keeps ? 0 : usp_scale_size(noted->scale)),
                         m->background.n_groups,
                         m->background.reference,
                         m->background.n_covariates};
  const size_t n_head = sizeof head / sizeof *head - (m->shape.background ? 0 : 3);
  for (size_t i = 0; i < n_head; i++) usp_write_integer(w, head[i], 4);
  usp_write_bytes(w, noted->note, new_note);
  usp_write_bytes(w, m->text + old_note, names);
  if (!keeps) usp_write_scale(w, noted->scale);
  for (size_t j = 0; j < m->codebook.n_items; j++) {
    usp_write_integer(w, m->n_categories[j], 4);
    for (size_t c = 0; c < m->codebook.max_categories; c++)
      usp_write_integer(w, (uint32_t)usp_code_of(&m->codebook, j, c), 4);
  }
  usp_write_doubles(w, m->facts, usp_count_facts(m));
}

/* Reads the sizes into a plan. */
USP_LOCAL usp_status usp_read_model_head(usp_reader *r, usp_model *plan, usp_error *error) {
  memset(plan, 0, sizeof *plan);
  const size_t family = usp_read_count(r), n_items = usp_read_count(r);
  plan->codebook = usp_codebook_defaults(n_items, usp_read_count(r));
  plan->shape.n_dimensions = usp_read_count(r);
  plan->shape.n_classes = usp_read_count(r);
  plan->parts = (unsigned)usp_read_count(r);
  plan->text_size = usp_read_count(r);
  USP_REQUIRE(family <= USP_SKILL_MODEL && plan->parts < USP_PARTS_END, error, USP_ERROR_FORMAT,
              "the model is of a kind that this release does not know");
  plan->shape.family = (usp_family)family;
  plan->background = usp_background_defaults();
  if ((plan->parts & ~(unsigned)USP_HAS_EXTRAS) >= USP_HAS_BACKGROUND) {
    plan->background.n_groups = usp_has_part(plan, USP_HAS_BACKGROUND) ? usp_read_count(r) : 0;
    plan->background.reference = usp_read_count(r);
    plan->background.n_covariates = usp_read_count(r);
  }
  USP_TRY(usp_check_background(&plan->background, error));
  return usp_check_codebook_sizes(&plan->codebook, error);
}

/* The bytes of the codes, and of the background's facts. */
USP_LOCAL size_t usp_saved_codes_size(const usp_model *plan) {
  return 4 * plan->codebook.n_items * (plan->codebook.max_categories + 1) +
         8 * usp_count_facts(plan);
}

/* Checks, before anything is allocated, that the sizes account for exactly the bytes left. */
USP_COLD usp_status usp_check_model_size(const usp_reader *r, const usp_model *plan,
                                         size_t own_bytes, usp_error *error) {
  const size_t codes = usp_saved_codes_size(plan);
  USP_REQUIRE(!r->overrun && r->left == usp_plus(usp_plus(plan->text_size, codes), own_bytes),
              error, USP_ERROR_FORMAT, "the model is corrupt: its parts do not add up to its size");
  return USP_OK;
}

/* Points n names at the strings that start at text[*at]. False if the text has too few. */
USP_LOCAL bool usp_split_text(const usp_model *m, size_t *at, const char **names, size_t n) {
  for (size_t i = 0; names && i < n; i++) {
    const char *end = (const char *)memchr(m->text + *at, 0, m->text_size - *at);
    if (!end) return false;
    names[i] = m->text + *at;
    *at = (size_t)(end - m->text) + 1;
  }
  return true;
}

USP_LOCAL usp_status usp_read_codebook(usp_reader *r, usp_model *m, usp_error *error) {
  const usp_background *b = &m->background;
  size_t at = 0;
  const unsigned char *text = usp_read_bytes(r, m->text_size);
  if (text) memcpy(m->text, text, m->text_size);
  USP_REQUIRE(usp_split_text(m, &at, &m->shape.note, 1) &&
                  usp_split_text(m, &at, m->item_names, m->codebook.n_items) &&
                  usp_split_text(m, &at, m->dimension_names, m->shape.n_dimensions) &&
                  usp_split_text(m, &at, (const char **)b->group_names, b->n_groups) &&
                  usp_split_text(m, &at, (const char **)b->covariate_names, b->n_covariates),
              error, USP_ERROR_FORMAT, "the model is corrupt: it has too few names");
  for (size_t j = 0; j < m->codebook.n_items; j++) {
    m->n_categories[j] = usp_read_count(r);
    for (size_t c = 0; c < m->codebook.max_categories; c++) {
      const int64_t code = (int64_t)usp_read_integer(r, 4);
      m->codes[j * m->codebook.max_categories + c] =
          (int)(code > INT32_MAX ? code - (INT64_C(1) << 32) : code);
    }
  }
  usp_read_doubles(r, m->facts, usp_count_facts(m));
  USP_TRY(usp_check_facts(m, error));
  return usp_check_codebook(&m->codebook, error);
}
