/* Loads a saved model of whichever plugins are compiled in. */
#pragma once
#include "model/saving.h"
#ifdef USP_IFA
#include "ifa/model/model.h"
#endif
#ifdef USP_LCA
#include "lca/model/model.h"
#include "lca/skills/model.h"
#endif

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
