/* The scale on which a model's scores are reported. It follows the names in the model's text, where
   every release keeps it and only this file looks. */
#pragma once
#include "../base/bytes.h"
#include "model.h"

#define USP_SCALE_BYTES 16

/* The bytes of the note and the names. */
USP_LOCAL size_t usp_named_text_size(const usp_model *m) {
  const usp_background *b = &m->background;
  return strlen(m->text) + 1 + usp_names_size(m->item_names, m->codebook.n_items) +
         usp_names_size(m->dimension_names, m->shape.n_dimensions) + usp_background_text(b);
}

USP_LOCAL bool usp_is_sound_scale(usp_reporting_scale s) {
  return usp_within(s.origin, -1e9, 1e9) && usp_within(s.unit, 1e-9, 1e9);
}

USP_LOCAL bool usp_is_own_scale(usp_reporting_scale s) { return s.origin == 0 && s.unit == 1; }

USP_API usp_reporting_scale usp_reporting_scale_of(const usp_model *model) {
  const usp_reporting_scale own = {0, 1};
  usp_reporting_scale kept = {0, 0};
  if (!model || model->shape.family != USP_FACTOR_MODEL) return own;
  const usp_model *m = model->whole;
  const size_t at = usp_named_text_size(m);
  usp_reader r = {(const unsigned char *)m->text + at, m->text_size - at, false};
  usp_read_doubles(&r, &kept.origin, 1);
  usp_read_doubles(&r, &kept.unit, 1);
  return usp_is_sound_scale(kept) ? kept : own;
}

USP_LOCAL size_t usp_scale_size(usp_reporting_scale s) {
  return usp_is_own_scale(s) ? 0 : USP_SCALE_BYTES;
}

USP_LOCAL void usp_write_scale(usp_writer *w, usp_reporting_scale s) {
  const double numbers[] = {s.origin, s.unit};
  usp_write_doubles(w, numbers, usp_scale_size(s) / sizeof(double));
}
