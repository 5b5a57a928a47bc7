/* The list of item types. */
#pragma once
#include "binary_lanes.h"
#include "gpcm_lanes.h"
#include "graded_lanes.h"
#include "guessing_lanes.h"
#include "probit_lanes.h"

/* The implementation of a type for so many categories, or NULL if there is none. */
USP_LOCAL const usp_item_class *usp_v_class_for(usp_item_type type, size_t n_categories) {
  const bool binary = n_categories <= 2;
  switch (type) {
  case USP_GRADED:
  case USP_1PL: return binary ? &usp_v_binary.facts : &usp_v_graded.facts;
  case USP_PROBIT: return &usp_v_probit.facts;
  case USP_GPCM: return binary ? &usp_v_binary.facts : &usp_v_gpcm.facts;
  case USP_3PL: return binary ? &usp_v_guessing.facts : NULL;
  }
  return NULL;
}
