/* A rank-1 lattice for any power of two up to 4096 points: coordinate k of point i is the fraction
   of i g_k / n. The g_k were chosen one after another, each to minimise the sum over n = 8 ... 4096
   of the squared ratio of the P2 discrepancy to the best at that n, under weights of 0.06 for the
   first eight coordinates and 1 / (2k) for the rest. */
#pragma once
#include "../../api/ifa.h"
#include "../../base/prelude.h"

#define USP_MAX_LATTICE 4096

/* g_k / n as a 32-bit fraction. */
USP_LOCAL uint32_t usp_lattice_step(size_t k, size_t n) {
  static const uint16_t generator[USP_MAX_FACTORS] = {
      1,    663,  749,  1625, 613,  451,  143,  581,  1397, 839,  1869, 1519, 1271, 1945, 893,
      1617, 1891, 1531, 1377, 1429, 479,  1139, 85,   727,  693,  1799, 1087, 675,  1463, 1875,
      1835, 541,  1957, 49,   1591, 2011, 1887, 1011, 1657, 1581, 1601, 789,  1845, 1563, 233,
      1969, 1501, 253,  1055, 905,  1157, 343,  465,  1973, 701,  1991, 1681, 197,  311,  1009,
      1997, 831,  21,   1249, 39,   383,  937,  1757, 1291, 1199, 659,  981,  1713, 251,  743,
      1747, 509,  401,  1151, 927,  1317, 1195, 1231, 1927, 871,  227,  1779, 1371, 1107, 1825,
      1077, 1479, 605,  1049, 2007, 1013, 1673, 1819, 109,  1543, 1635, 823,  379,  1661, 1345,
      271,  1401, 319,  243,  163,  1387, 1071, 1171, 417,  1709, 1575, 1611, 599,  189,  1229,
      1477, 329,  111,  919,  123,  2039, 1829, 1323};
  return generator[k] * (UINT32_MAX / (uint32_t)n + 1);
}

/* The a and b of usp_v_place_points on a lattice of 32 points; and how b grows with the log of the
   points a dimension. All three are as measured on real tests of three to nine factors. */
#define USP_LATTICE_TAIL 0.4F
#define USP_LATTICE_MIDDLE 0.52
#define USP_LATTICE_WIDENING 0.45

USP_LOCAL double usp_lattice_middle(size_t n_points, size_t n_dimensions) {
  const double density = log(usp_most((double)n_points / 32, 1)) / (double)n_dimensions;
  return USP_LATTICE_MIDDLE + USP_LATTICE_WIDENING * density;
}
