/* From a caller's code to a model's answer, for codes that calibration saw and those it did not. */
#pragma once
#include "model.h"

/* Whether a code lies within an item's, or a step past their end: 1, or their own step there if
   that is also the next one's. */
USP_LOCAL bool usp_is_near_scale(const int *codes, size_t n, int code) {
  if (code >= codes[0] && code <= codes[n - 1]) return true;
  const int *end = code < codes[0] ? codes : codes + n - 1;
  const ptrdiff_t inwards = code < codes[0] ? 1 : -1;
  const int64_t step = (int64_t)code - *end;
  return step == -inwards || (n > 2 && step == (int64_t)end[0] - end[inwards] &&
                              step == (int64_t)end[inwards] - end[2 * inwards]);
}

USP_LOCAL uint8_t usp_nearest_answer(const int *codes, size_t n, int code) {
  size_t c = 0;
  while (c + 1 < n && (int64_t)codes[c + 1] - code < (int64_t)code - codes[c]) c++;
  return (uint8_t)(c + 1);
}

/* *answer is 0 if the code counts as none. `nearest` is as in usp_scores. */
USP_LOCAL usp_status usp_read_code(const usp_model *model, size_t item, int code, bool nearest,
                                   uint8_t *answer, usp_error *error) {
  const size_t n = model->n_categories[item];
  const int *codes = model->codes + item * model->codebook.max_categories;
  const bool valued = usp_is_continuous(&model->codebook, item);
  const uint8_t known = valued ? code != USP_MISSING && usp_code_is_value(code)
                               : usp_answer_for(&model->codebook, item, code);
  usp_label label;
  *answer = n >= 2 ? known : 0;
  if (known || code == USP_MISSING || (nearest && n < 2)) return USP_OK;
  if (valued || !nearest || !usp_is_near_scale(codes, n, code))
    return usp_blame(error, USP_ALL, item,
                     USP_FAIL(error, USP_ERROR_DATA,
                              valued ? "item %s has no value with the code %d"
                                     : "item %s has no category with the code %d",
                              usp_label_of(&label, model->item_names, item), code));
  if (model->shape.n_dimensions > 0) *answer = usp_nearest_answer(codes, n, code);
  return USP_OK;
}

/* A code's category, or for a continuous item its value, once usp_read_code has given its answer.
 */
USP_LOCAL double usp_number_for(const usp_model *model, size_t item, int code, uint8_t answer) {
  return usp_is_continuous(&model->codebook, item) ? (double)usp_float_of_code(code) : answer - 1;
}

/* The same for an entry of a sheet. */
USP_LOCAL double usp_sheet_number(const usp_model *model, usp_sheet sheet, size_t i) {
  const size_t item = usp_entry_item(sheet.entries[i]);
  const bool valued = sheet.values && usp_is_continuous(&model->codebook, item);
  return valued ? usp_sheet_value(sheet, i) : usp_entry_answer(sheet.entries[i]) - 1;
}

USP_API usp_status usp_nearest_code(const usp_model *model, size_t item, int code, int *counted,
                                    usp_error *error) {
  USP_REQUIRE(model && counted, error, USP_ERROR_ARGUMENT, "model or counted is NULL");
  USP_REQUIRE(item < model->codebook.n_items, error, USP_ERROR_ARGUMENT,
              "the model has no item %zu", item);
  uint8_t answer;
  USP_TRY(usp_read_code(model, item, code, true, &answer, error));
  if (answer && !usp_is_continuous(&model->codebook, item))
    code = usp_code_of(&model->codebook, item, answer - 1U);
  *counted = answer ? code : USP_MISSING;
  return USP_OK;
}
