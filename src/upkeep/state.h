/* An engine's state, checked, saved and merged. docs/format.md describes the bytes. */
#pragma once
#include "../live/belief.h"
#include "precision.h"

typedef enum usp_state_part {
  USP_STATE_PLAYERS = 1,
  USP_STATE_TIMES = 2,
  USP_STATE_BELIEFS = 4,
  USP_STATE_COUNTS = 8,
  USP_STATE_PRECISION = 16,
  USP_STATE_NAMES = 32,
  USP_STATE_END = 64
} usp_state_part;

USP_LOCAL usp_envelope usp_state_envelope(void) {
  const usp_envelope envelope = {"USPS", 1, "state"};
  return envelope;
}

/* A state that was loaded is the start of one of these. */
typedef struct usp_kept_state {
  usp_state state;
  const usp_model *model;
  usp_allocation allocation;
} usp_kept_state;

USP_API void usp_state_init(usp_state *s, size_t size) {
  const usp_state ours = {sizeof ours, 0, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL};
  usp_initialise(s, size, &ours, sizeof ours);
}

USP_API void usp_state_destroy(usp_state *state) {
  if (state) usp_release(((usp_kept_state *)state)->allocation);
}

USP_COLD usp_status usp_check_state(const usp_model *model, const usp_state *s, usp_error *error) {
  USP_REQUIRE(s->n_players <= UINT32_MAX && s->n_new_items <= USP_MAX_ITEMS, error, USP_ERROR_LIMIT,
              "the state has too many players or new items");
  USP_REQUIRE(s->new_items || s->n_new_items == 0, error, USP_ERROR_ARGUMENT,
              "state.new_items is NULL");
  USP_REQUIRE(!s->precision || (usp_ifa_parameters_of(model) &&
                                usp_all_finite(s->precision, usp_precision_length(model))),
              error, USP_ERROR_ARGUMENT,
              "the precision is not finite, or the model has no factors");
  USP_REQUIRE(!s->times || usp_all_finite(s->times, s->n_players), error, USP_ERROR_ARGUMENT,
              "a player's time is not finite");
  for (size_t p = 0; s->beliefs && p < s->n_players; p++)
    USP_TRY(usp_take_belief(model, s->beliefs + p * usp_belief_length(model), error));
  for (size_t i = 0; i < s->n_new_items; i++) {
    const char *bad = model->item_names && !(s->new_names && s->new_names[i])
                          ? "has no name, and the bank's items have"
                          : usp_bad_new_item(model, s->new_items + i);
    USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "new item %zu %s", i, bad);
  }
  return USP_OK;
}

USP_COLD usp_status usp_adopt_state(const usp_model *model, usp_state *s, const usp_state *given,
                                    usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  usp_state_init(s, sizeof *s);
  USP_TRY(usp_adopt(s, sizeof *s, given, "state", error));
  return usp_check_state(model, s, error);
}

/* Stands for the names of the factors or skills, in their order. */
USP_COLD uint32_t usp_digest_of_dimensions(const usp_model *m) {
  if (!m->dimension_names) return 0;
  return usp_crc32((const unsigned char *)m->dimension_names[0],
                   usp_names_size(m->dimension_names, m->shape.n_dimensions));
}

/* What an item's precision is of: its type, categories and factors. */
USP_COLD uint32_t usp_digest_of_item(const usp_item *item) {
  unsigned char bytes[3 + USP_MAX_FACTORS] = {0};
  if (!item->type) return 0;
  bytes[0] = (unsigned char)item->type->kind;
  bytes[1] = (unsigned char)item->n_categories;
  bytes[2] = (unsigned char)item->n_own;
  memcpy(bytes + 3, item->factors, item->n_loadings);
  return usp_crc32(bytes, 3 + item->n_loadings);
}

/* ---- Saving ---- */

USP_COLD void usp_write_new_item(usp_writer *w, const usp_new_item *x) {
  const uint32_t head[] = {x->type, x->n_categories, x->n_loadings, x->n_parameters};
  for (size_t i = 0; i < 4; i++) usp_write_integer(w, head[i], 4);
  for (size_t i = 0; i < x->n_loadings; i++) usp_write_integer(w, x->factors[i], 4);
  usp_write_doubles(w, &x->n_answers, 1);
  usp_write_doubles(w, x->mean, x->n_parameters);
  for (size_t i = 0; i < x->n_parameters; i++)
    usp_write_doubles(w, x->covariance[i], x->n_parameters);
}

USP_COLD void usp_write_state(usp_writer *w, const void *subject) {
  const usp_state *s = &((const usp_kept_state *)subject)->state;
  const usp_model *m = ((const usp_kept_state *)subject)->model;
  const void *const parts[] = {s->players, s->times,     s->beliefs,
                               s->counts,  s->precision, m->item_names};
  const size_t n_items = m->codebook.n_items, n = n_items + s->n_new_items;
  size_t head[] = {0,
                   (size_t)m->shape.family,
                   m->shape.n_dimensions,
                   m->shape.n_classes,
                   usp_digest_of_dimensions(m),
                   s->n_players,
                   n_items,
                   s->n_new_items,
                   s->counts ? s->counts[n] : 0};
  for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
    head[0] |= (size_t)(parts[i] != NULL) << i;
  for (size_t i = 0; i < sizeof head / sizeof *head; i++) usp_write_integer(w, head[i], 4);
  for (size_t p = 0; s->players && p < s->n_players; p++) usp_write_integer(w, s->players[p], 8);
  usp_write_doubles(w, s->times, s->times ? s->n_players : 0);
  usp_write_doubles(w, s->beliefs, s->beliefs ? s->n_players * usp_belief_length(m) : 0);
  for (size_t j = 0; j < n; j++) {
    const char *name = !m->item_names ? ""
                       : j < n_items  ? m->item_names[j]
                                      : s->new_names[j - n_items];
    usp_write_bytes(w, name, strlen(name) + 1);
    usp_write_integer(w, s->counts ? s->counts[j] : 0, 4);
    if (j >= n_items) usp_write_new_item(w, s->new_items + (j - n_items));
    if (j >= n_items || !s->precision) continue;
    const usp_item *item = usp_as_ifa(m)->bank.items + j;
    usp_write_integer(w, usp_digest_of_item(item), 4);
    usp_write_integer(w, usp_precision_part(item), 4);
    usp_write_doubles(w, s->precision + usp_precision_offset(m, j), usp_precision_part(item));
  }
}

USP_API usp_status usp_state_save(const usp_model *model, const usp_state *state, void *buffer,
                                  size_t capacity, size_t *size, usp_error *error) {
  const usp_envelope envelope = usp_state_envelope();
  usp_kept_state kept;
  kept.model = model;
  USP_REQUIRE(size, error, USP_ERROR_ARGUMENT, "size is NULL");
  USP_TRY(usp_adopt_state(model, &kept.state, state, error));
  *size = usp_seal(&envelope, usp_write_state, &kept, buffer, capacity);
  USP_REQUIRE(!buffer || *size <= capacity, error, USP_ERROR_MEMORY,
              "the state takes %zu bytes, and the buffer has %zu", *size, capacity);
  return USP_OK;
}

/* ---- Merging ---- */

/* The place of a name among n, or USP_NONE. The search starts at `from`, since orders mostly stay.
 */
USP_COLD size_t usp_seek_name(const char *const *names, size_t n, const char *name, size_t from) {
  for (size_t i = 0; i < n; i++)
    if (usp_same_name(names[(from + i) % n], name)) return (from + i) % n;
  return USP_NONE;
}

/* What `from` has counted for entry j of the counts of `s`; 0 if it lacks that new item. */
USP_COLD uint32_t usp_count_in(const usp_model *m, const usp_state *s, size_t j,
                               const usp_state *from) {
  const size_t n_items = m->codebook.n_items;
  if (!from->counts) return 0;
  if (j < n_items) return from->counts[j];
  size_t i = j - n_items;
  if (i == s->n_new_items) return from->counts[n_items + from->n_new_items];
  if (m->item_names) i = usp_seek_name(from->new_names, from->n_new_items, s->new_names[i], i);
  return i < from->n_new_items ? from->counts[n_items + i] : 0;
}

USP_API usp_status usp_state_merge_counts(const usp_model *model, usp_state *state,
                                          const usp_state *other, const usp_state *base,
                                          usp_error *error) {
  usp_state s, theirs, since;
  usp_state_init(&since, sizeof since);
  USP_TRY(usp_adopt_state(model, &s, state, error));
  USP_TRY(usp_adopt_state(model, &theirs, other, error));
  if (base) USP_TRY(usp_adopt_state(model, &since, base, error));
  USP_REQUIRE(s.counts && theirs.counts && (!base || since.counts), error, USP_ERROR_ARGUMENT,
              "a state has no counts");
  for (size_t j = 0; j <= model->codebook.n_items + s.n_new_items; j++)
    s.counts[j] = (uint32_t)usp_clamp((double)s.counts[j] + usp_count_in(model, &s, j, &theirs) -
                                          usp_count_in(model, &s, j, &since),
                                      0, UINT32_MAX);
  return USP_OK;
}
