/* Saves and loads a model of whichever plugins are compiled in. This goes by its family and not by
   its methods, so that a program that only loads carries no writer. */
#pragma once
#include "model/format.h"
#ifdef USP_IFA
#include "ifa/model/model.h"
#endif
#ifdef USP_LCA
#include "lca/model/model.h"
#include "lca/skills/model.h"
#endif

USP_LOCAL void usp_write_model(usp_writer *w, const void *subject) {
  const usp_noted_model *noted = (const usp_noted_model *)subject;
  usp_write_model_head(w, noted);
#ifdef USP_IFA
  if (noted->model->shape.family == USP_FACTOR_MODEL) usp_ifa_write(noted->model, w);
#endif
#ifdef USP_LCA
  if (noted->model->shape.family == USP_CLASS_MODEL) usp_lca_write(noted->model, w);
  if (noted->model->shape.family == USP_SKILL_MODEL) usp_skills_write(noted->model, w);
#endif
}

USP_API size_t usp_model_save_scaled(const usp_model *model, const char *note,
                                     usp_reporting_scale scale, void *buffer, size_t capacity) {
  if (!model || !usp_is_sound_scale(scale)) return 0;
  if (model->shape.family != USP_FACTOR_MODEL && !usp_is_own_scale(scale)) return 0;
  const usp_noted_model noted = {model->whole, note ? note : model->text, scale};
  const bool plain = model->parts < USP_HAS_BACKGROUND && model->shape.family != USP_SKILL_MODEL;
  const usp_envelope envelope = usp_model_envelope(plain ? 1 : 2);
  return usp_seal(&envelope, usp_write_model, &noted, buffer, capacity);
}

USP_API size_t usp_model_save(const usp_model *model, const char *note, void *buffer,
                              size_t capacity) {
  return usp_model_save_scaled(model, note, usp_reporting_scale_of(model), buffer, capacity);
}

USP_LOCAL usp_status usp_read_family(usp_reader *r, const usp_model *head, usp_memory *memory,
                                     usp_model **model, usp_error *error) {
  const bool factors = head->shape.family == USP_FACTOR_MODEL;
  (void)r, (void)memory, (void)model;
#ifdef USP_IFA
  if (factors) return usp_ifa_model_read(r, head, memory, model, error);
#endif
#ifdef USP_LCA
  if (head->shape.family == USP_SKILL_MODEL)
    return usp_skill_model_read(r, head, memory, model, error);
  if (!factors) return usp_lca_model_read(r, head, memory, model, error);
#endif
  return USP_FAIL(error, USP_ERROR_FORMAT, "this model needs a build with %s defined",
                  factors ? "USP_IFA" : "USP_LCA");
}

USP_API usp_status usp_model_load(const void *buffer, size_t size, usp_memory *memory,
                                  usp_model **model, usp_error *error) {
  USP_REQUIRE(model, error, USP_ERROR_ARGUMENT, "model is NULL");
  *model = NULL;
  usp_reader r;
  usp_model head;
  const usp_envelope envelope = usp_model_envelope(USP_MODEL_VERSION);
  USP_TRY(usp_unseal(&envelope, buffer, size, &r, error));
  usp_status status = usp_read_model_head(&r, &head, error);
  if (status == USP_OK) status = usp_read_family(&r, &head, memory, model, error);
  if (status != USP_OK && status != USP_ERROR_MEMORY) status = USP_ERROR_FORMAT;
  if (status != USP_OK && error) error->status = status;
  return usp_model_unless(status, model);
}
