/* The dense algebra of an instruction set. */
#pragma once
#include "algebra_lanes.h"

USP_LOCAL const usp_algebra *usp_algebra_of(usp_kernel kernel) {
  return USP_FOR_KERNEL(kernel, algebra);
}
