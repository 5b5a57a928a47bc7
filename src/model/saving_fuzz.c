/* A libFuzzer target for the loader. It mends the envelope, so that mutations get past the
   checksum, and then uses whatever loads. */
#define USP_IMPLEMENTATION
#define USP_IFA
#define USP_LCA
#include "../../usp.h"

static void use(const usp_model *model, uint64_t seed) {
  const usp_shape *shape = usp_shape_of(model);
  const size_t n_items = shape->codebook->n_items;
  void *work = malloc(usp_work_size(model));
  int *codes = calloc(n_items, sizeof *codes);
  double latent[USP_MAX_FACTORS], mean[USP_MAX_FACTORS] = {0}, sd[USP_MAX_FACTORS] = {0};
  usp_rng rng = usp_seed(seed);
  usp_scores scores = usp_scores_defaults();
  size_t next;
  scores.mean = mean;
  scores.sd = sd;
  scores.mode = latent;
  if (usp_draw(model, (usp_answers){0, NULL, NULL}, work, &rng, latent, NULL) ||
      usp_simulate(model, latent, &rng, codes, NULL) ||
      usp_score(model, (usp_answers){n_items, codes, NULL}, work, &scores, NULL) ||
      usp_next_item(model, (usp_answers){n_items / 2, codes, NULL}, NULL, work, &next, NULL, NULL))
    abort();
  if (!usp_all_finite(mean, USP_MAX_FACTORS) || !usp_all_finite(sd, USP_MAX_FACTORS) ||
      !usp_finite(latent[0]))
    abort();
  free(codes);
  free(work);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  usp_model *model;
  usp_error error;
  usp_model_load(data, size, NULL, &model, &error);
  usp_model_destroy(model);
  if (size < 20) return 0;
  usp_writer w = {memcpy(malloc(size), data, size), 8};
  usp_write_integer(&w, size, 8);
  w.size = size - 4;
  usp_write_integer(&w, usp_crc32(w.bytes, size - 4), 4);
  if (usp_model_load(w.bytes, size, NULL, &model, &error) == USP_OK) {
    if (usp_model_save(model, NULL, w.bytes, size) != size) abort();
    void *room = malloc(usp_given_size(model));
    const usp_model *given;
    use(model, size);
    if (usp_model_given(model, 1, NULL, room, &given, NULL) == USP_OK) use(given, size);
    free(room);
  }
  usp_model_destroy(model);
  free(w.bytes);
  return 0;
}
