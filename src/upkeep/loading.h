/* Reading a saved state for a bank that may have changed since. */
#pragma once
#include "state.h"

typedef struct usp_state_reader {
  usp_reader r;
  const usp_model *model;
  size_t parts;
  size_t n_players;
  size_t n_items; /* as saved, as is the next */
  size_t n_new_items;
  uint32_t n_candidates;
  size_t last_match;
  size_t n_matched;
  const char **names;
  char *text; /* where the next new item's name goes */
} usp_state_reader;

USP_COLD usp_status usp_read_state_head(usp_state_reader *in, usp_error *error) {
  const usp_model *m = in->model;
  size_t head[9];
  for (size_t i = 0; i < sizeof head / sizeof *head; i++) head[i] = usp_read_count(&in->r);
  in->parts = head[0];
  in->n_players = head[5];
  in->n_items = head[6];
  in->n_new_items = head[7];
  in->n_candidates = (uint32_t)head[8];
  USP_REQUIRE(head[1] == (size_t)m->shape.family && head[2] == m->shape.n_dimensions &&
                  head[3] == m->shape.n_classes && head[4] == usp_digest_of_dimensions(m),
              error, USP_ERROR_MODEL,
              "the state is of a model with other factors, skills or classes");
  USP_REQUIRE(!(in->parts & USP_STATE_NAMES) == !m->item_names, error, USP_ERROR_MODEL,
              "of the state and the model, only one has names for its items");
  USP_REQUIRE(m->item_names || in->n_items <= m->codebook.n_items, error, USP_ERROR_MODEL,
              "the model has fewer items than the state, and no names to tell which have gone");
  const size_t each = (in->parts & USP_STATE_PLAYERS ? 1U : 0U) +
                      (in->parts & USP_STATE_TIMES ? 1U : 0U) +
                      (in->parts & USP_STATE_BELIEFS ? usp_belief_length(m) : 0);
  USP_REQUIRE(
      in->parts < USP_STATE_END && usp_times(in->n_players, each) <= in->r.left / 8 &&
          in->n_items <= in->r.left && in->n_new_items <= in->r.left / 32 &&
          (usp_ifa_parameters_of(m) || !(in->parts & USP_STATE_PRECISION || in->n_new_items)),
      error, USP_ERROR_FORMAT, "the state is corrupt: its parts do not add up to its size");
  in->text = NULL;
  in->last_match = in->n_matched = 0;
  return USP_OK;
}

/* With new items, their names get the room of all that is not the players'. */
USP_COLD usp_kept_state *usp_state_layout(usp_state_reader *in, usp_arena *arena) {
  usp_kept_state *kept = USP_TAKE(arena, usp_kept_state, 1);
  const usp_model *m = in->model;
  const size_t n = in->n_players,
               n_beliefs = in->parts & USP_STATE_BELIEFS ? n * usp_belief_length(m) : 0;
  usp_state s;
  usp_state_init(&s, sizeof s);
  s.n_players = n;
  if (in->parts & USP_STATE_PLAYERS) s.players = USP_TAKE(arena, uint64_t, n);
  if (in->parts & USP_STATE_TIMES) s.times = USP_TAKE(arena, double, n);
  if (in->parts & USP_STATE_BELIEFS) s.beliefs = USP_TAKE(arena, double, n_beliefs);
  if (in->parts & USP_STATE_COUNTS)
    s.counts = USP_TAKE(arena, uint32_t, m->codebook.n_items + in->n_new_items + 1);
  if (in->parts & USP_STATE_PRECISION)
    s.precision = USP_TAKE(arena, double, usp_precision_length(m));
  s.new_items = USP_TAKE(arena, usp_new_item, in->n_new_items);
  in->names = USP_TAKE(arena, const char *, in->n_new_items);
  in->text = USP_RESERVE(arena, char, in->n_new_items ? in->r.left - 8 * n_beliefs : 0);
  s.new_names = m->item_names ? in->names : NULL;
  if (kept) kept->state = s;
  return kept;
}

USP_COLD void usp_read_new_item(usp_reader *r, usp_new_item *x) {
  uint32_t *const head[] = {&x->type, &x->n_categories, &x->n_loadings, &x->n_parameters};
  memset(x, 0, sizeof *x);
  for (size_t i = 0; i < 4; i++) *head[i] = (uint32_t)usp_read_count(r);
  r->overrun =
      r->overrun || x->n_parameters > USP_NEW_ITEM_PARAMETERS || x->n_loadings > x->n_parameters;
  if (r->overrun) return;
  for (size_t i = 0; i < x->n_loadings; i++) x->factors[i] = (uint32_t)usp_read_count(r);
  usp_read_doubles(r, &x->n_answers, 1);
  usp_read_doubles(r, x->mean, x->n_parameters);
  for (size_t i = 0; i < x->n_parameters; i++)
    usp_read_doubles(r, x->covariance[i], x->n_parameters);
}

/* A new item that has joined the bank. One that was changed on the way is left as barely known. */
USP_COLD void usp_take_graduate(const usp_item *item, const usp_new_item *x, double *block) {
  double root[USP_NEW_ITEM_PARAMETERS * USP_NEW_ITEM_PARAMETERS],
      inverse[sizeof root / sizeof *root];
  const size_t n = x->n_parameters;
  if (usp_item_size(item) != n || item->n_loadings != x->n_loadings) return;
  for (size_t i = 0; i < n; i++) usp_copy(root + i * n, x->covariance[i], n);
  usp_add_diagonal(root, 1 / USP_HELD_PRECISION, n);
  if (!usp_cholesky(root, n)) return;
  usp_cholesky_invert(inverse, root, n);
  usp_pack(block, inverse, n);
}

/* Reads the precision of what is now item j, or skips it for USP_NONE. */
USP_COLD usp_status usp_read_precision(usp_state_reader *in, size_t j, double *precision,
                                       usp_error *error) {
  const size_t digest = usp_read_count(&in->r), length = usp_read_count(&in->r);
  usp_label label;
  if (j == USP_NONE || in->r.overrun) return usp_read_bytes(&in->r, usp_times(length, 8)), USP_OK;
  const usp_item *item = usp_as_ifa(in->model)->bank.items + j;
  USP_REQUIRE(digest == usp_digest_of_item(item) && length == usp_precision_part(item), error,
              USP_ERROR_MODEL, "item %s has another type, categories or factors in the state",
              usp_label_of(&label, in->model->item_names, j));
  usp_read_doubles(&in->r, precision + usp_precision_offset(in->model, j), length);
  return USP_OK;
}

/* The one that was saved at place `at`. */
USP_COLD usp_status usp_read_state_item(usp_state_reader *in, size_t at, usp_state *s,
                                        usp_error *error) {
  const usp_model *m = in->model;
  const size_t n_items = m->codebook.n_items;
  const char *name = (const char *)in->r.bytes, *end = (const char *)memchr(name, 0, in->r.left);
  if (!usp_read_bytes(&in->r, end ? (size_t)(end - name) + 1 : SIZE_MAX)) return USP_OK;
  size_t j = m->item_names  ? usp_seek_name(m->item_names, n_items, name, in->last_match)
             : at < n_items ? at
                            : USP_NONE;
  const uint32_t count = (uint32_t)usp_read_count(&in->r);
  if (j != USP_NONE) in->last_match = j, in->n_matched++;
  if (at < in->n_items && s->precision) USP_TRY(usp_read_precision(in, j, s->precision, error));
  if (at >= in->n_items) {
    usp_new_item *x = s->new_items + s->n_new_items;
    usp_read_new_item(&in->r, x);
    const usp_item *item = usp_as_ifa(m)->bank.items + (j == USP_NONE ? 0 : j);
    if (j != USP_NONE && s->precision && !in->r.overrun)
      usp_take_graduate(item, x, s->precision + usp_precision_offset(m, j));
    if (j == USP_NONE) in->text = usp_copy_names(in->names + s->n_new_items, in->text, &name, 1);
    if (j == USP_NONE) j = n_items + s->n_new_items++;
  }
  if (j != USP_NONE && s->counts) s->counts[j] = count;
  return USP_OK;
}

USP_COLD usp_status usp_read_state(usp_state_reader *in, usp_state *s, usp_error *error) {
  const usp_model *m = in->model;
  for (size_t p = 0; s->players && p < s->n_players; p++)
    s->players[p] = usp_read_integer(&in->r, 8);
  usp_read_doubles(&in->r, s->times, s->times ? s->n_players : 0);
  usp_read_doubles(&in->r, s->beliefs, s->beliefs ? s->n_players * usp_belief_length(m) : 0);
  for (size_t at = 0; at < in->n_items + in->n_new_items && !in->r.overrun; at++)
    USP_TRY(usp_read_state_item(in, at, s, error));
  USP_REQUIRE(!in->r.overrun && in->r.left == 0, error, USP_ERROR_FORMAT,
              "the state is corrupt: its parts do not add up to its size");
  USP_REQUIRE(in->n_matched > 0, error, USP_ERROR_MODEL, "the state has none of the model's items");
  if (s->counts) s->counts[m->codebook.n_items + s->n_new_items] = in->n_candidates;
  return usp_check_state(m, s, error);
}

USP_API usp_status usp_state_load(const usp_model *model, const void *buffer, size_t size,
                                  usp_memory *memory, usp_state **state, usp_error *error) {
  const usp_envelope envelope = usp_state_envelope();
  usp_state_reader in;
  usp_allocation allocation;
  usp_arena arena = usp_arena_on(NULL);
  USP_REQUIRE(model && state, error, USP_ERROR_ARGUMENT, "model or state is NULL");
  *state = NULL;
  in.model = model;
  USP_TRY(usp_unseal(&envelope, buffer, size, &in.r, error));
  USP_TRY(usp_read_state_head(&in, error));
  usp_state_layout(&in, &arena);
  USP_TRY(usp_allocate(&arena, memory, &allocation, error));
  usp_kept_state *kept = usp_state_layout(&in, &arena);
  kept->allocation = allocation;
  const usp_status status = usp_read_state(&in, &kept->state, error);
  if (status == USP_OK) *state = &kept->state;
  else usp_release(allocation);
  return status;
}
