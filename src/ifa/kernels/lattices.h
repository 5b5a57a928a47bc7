/* How a fit lays a person's points on lattices.

   With few points a dimension they go to two of lattice.h's. With more, a posterior is a smooth
   bump in the cube, and the error falls far faster on a lattice that is tailored to the dimension.
   Those here were found by coordinate descent on the mean squared error, over all shifts, in the
   normal moments of degree about 3 under the map of usp_v_place_points.

   Mirrored pairs cancel what is odd about the mean, and halve the points that see the rest. That
   pays only for the scores, and only with few points: Louis' identity is mostly even. */
#pragma once
#include "lattice.h"

#define USP_LEAST_TAILORED 16
#define USP_MOST_TAILORED_DIMENSIONS 8

/* The points a dimension from which tailored ones are better, by what they integrate. */
#define USP_LOUIS_DENSITY 1.99
#define USP_SCORES_DENSITY 2.5

/* The map's b grows with that density, within a bound. A shelf's tail takes the place
   of some of it. All are as measured. */
#define USP_MIDDLE_SLOPE 0.5
#define USP_MOST_MIDDLE 2
#define USP_SHELF_NARROWING 1
#define USP_LEAST_MIDDLE 0.3

typedef struct usp_lattices {
  size_t n;                  /* that are judged apart: 2, or 1 if their noise is not wanted */
  size_t size;               /* a share of the points that is larger takes several shifts */
  const uint16_t *generator; /* g_k after the first, which is 1; NULL for lattice.h's */
  float middle;              /* b */
  float shelf_middle;        /* the same beside the longer tail that a shelf needs */
  bool mirrored;
} usp_lattices;

/* For a size that is a power of two, from USP_LEAST_TAILORED and from 2 a dimension. */
USP_LOCAL const uint16_t *usp_tailored_generator(size_t size, size_t n_dimensions) {
  static const uint16_t of_2[] = {6, 6, 24, 12, 60, 67, 495, 592, 70};
  static const uint16_t of_3[] = {3,  7,  10,  4,  11,  28,  37,  59,   24,
                                  55, 74, 156, 11, 106, 521, 788, 1110, 1093};
  static const uint16_t of_4[] = {3,  5,  7,   3,   10,  15,  10, 22,  17,  12,  38,  21,   84, 30,
                                  94, 41, 127, 239, 331, 157, 60, 697, 945, 469, 495, 1253, 280};
  static const uint16_t of_5[] = {7,  12,  9,  15,  25,  12,  7,    22,  22,  33,  42,
                                  60, 21,  86, 58,  97,  118, 26,   203, 246, 260, 436,
                                  61, 402, 17, 608, 451, 855, 1864, 649, 836, 1247};
  static const uint16_t of_6[] = {7,   9,   23,  11,  26,  11,  62,   27,  18,   41,   36,  74,
                                  65,  54,  87,  119, 87,  254, 215,  18,  510,  217,  344, 113,
                                  252, 371, 198, 81,  932, 714, 1951, 118, 1858, 1603, 1168};
  static const uint16_t of_7[] = {9,   21,  54,   61,  35,  50,  59,   94,   100, 75,  108,  71,
                                  198, 167, 221,  186, 78,  227, 429,  26,   232, 346, 48,   510,
                                  826, 969, 1007, 278, 925, 409, 1338, 1094, 582, 372, 1891, 445};
  static const uint16_t of_8[] = {89,  102,  94,  71,  118,  33,  108, 169, 185,  97,  145, 63,
                                  211, 191,  49,  491, 219,  137, 474, 292, 163,  179, 546, 119,
                                  35,  1005, 807, 325, 1660, 525, 435, 580, 1797, 42,  1591};
  static const uint16_t *const by_size[] = {of_2, of_3, of_4, of_5, of_6, of_7, of_8};
  const size_t least = usp_max(USP_LEAST_TAILORED, (size_t)1 << n_dimensions);
  return by_size[n_dimensions - 2] + usp_count_bits(size / least - 1) * (n_dimensions - 1);
}

/* Louis' identity integrates fourth powers, and so rests on the tails. Wider points cut its error
   to a third on three or four factors, and cost too much in the weights on many. */
USP_LOCAL usp_lattices usp_general_lattices(size_t n_points, size_t n_dimensions, bool for_louis) {
  const double widening =
      for_louis ? usp_least(4.5 / (double)(n_dimensions * n_dimensions), 0.5) : 0;
  const float middle = (float)(usp_lattice_middle(n_points, n_dimensions) + widening);
  const usp_lattices two = {2,      usp_min(n_points / (for_louis ? 2 : 4), USP_MAX_LATTICE),
                            NULL,   middle,
                            middle, !for_louis};
  return two;
}

USP_LOCAL usp_lattices usp_lattices_for(size_t n_points, size_t n_dimensions, bool for_louis) {
  const size_t n = for_louis ? 1 : 2, size = usp_min(n_points / n, USP_MAX_LATTICE);
  const double density = pow((double)size, 1 / (double)n_dimensions);
  if (size < USP_LEAST_TAILORED || n_dimensions < 2 ||
      n_dimensions > USP_MOST_TAILORED_DIMENSIONS ||
      density < (for_louis ? USP_LOUIS_DENSITY : USP_SCORES_DENSITY))
    return usp_general_lattices(n_points, n_dimensions, for_louis);
  const double middle = usp_least(USP_MIDDLE_SLOPE * density - 0.1, USP_MOST_MIDDLE);
  const usp_lattices tailored = {n,
                                 size,
                                 usp_tailored_generator(size, n_dimensions),
                                 (float)middle,
                                 (float)usp_most(middle - USP_SHELF_NARROWING, USP_LEAST_MIDDLE),
                                 false};
  return tailored;
}

/* g_k / size as a 32-bit fraction. */
static inline uint32_t usp_step_of(const usp_lattices *l, size_t k) {
  if (!l->generator || k == 0) return usp_lattice_step(k, l->size);
  return l->generator[k - 1] * usp_lattice_step(0, l->size);
}
