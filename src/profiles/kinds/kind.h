/* A kind of indicator, which answers for all the items of that kind at once. `numbers` are one
   class's for them, `y` is one person's answers to them, and `cache` is what `prepare` has made. */
#pragma once
#include "../../api/profiles.h"
#include "../../base/linalg.h"
#include "../../base/random.h"

#define USP_NO_ANSWER (-1180591620717411303424.0) /* -2^70, which any precision holds exactly */
#define USP_LEAST_NUMBER 1e-10 /* of a chance, a rate, or a variance in standard scores */

typedef struct usp_indicators usp_indicators;

/* The items of a kind, in one class. */
typedef struct usp_in_class {
  const usp_indicators *of;
  double *numbers;
  double *cache;
  double *work; /* two matrices and two vectors of the items */
} usp_in_class;

typedef struct usp_moment_pair {
  double mean;
  double variance;
} usp_moment_pair;

typedef struct usp_indicator_kind {
  /* Sets the sizes. */
  void (*measure)(usp_indicators *of);
  /* Sets the numbers for a class about one person. They come as the whole sample's. */
  void (*centre_on)(usp_in_class c, const double *y);
  /* Says whether they are valid. */
  bool (*prepare)(usp_in_class c);
  double (*log_density)(usp_in_class c, const double *y);
  void (*add_score)(usp_in_class c, const double *y, double weight, double *score);
  /* Adds minus the Hessian of persons who have the gaps of y, from their weight and their summed
     score. Number i is the free parameter index[i]. */
  void (*add_curvature)(usp_in_class c, const double *y, double weight, const double *score,
                        const size_t *index, double *triangle);
  /* EM's step, from the mean score of the class's persons. */
  void (*step)(usp_in_class c, const double *score);
  void (*draw)(usp_in_class c, usp_rng *rng, double *y);
  /* Of item j. */
  usp_moment_pair (*moments)(usp_in_class c, size_t j);
} usp_indicator_kind;

struct usp_indicators {
  const usp_indicator_kind *kind;
  size_t n;
  size_t column; /* of the first, in a person's row */
  size_t first;  /* among a class's numbers */
  size_t size;
  size_t cache_at;
  size_t cache_size;
  size_t *starts; /* categorical: [n + 1], each item's first number */
};

static inline void usp_add_entry(double *triangle, size_t a, size_t b, double value) {
  triangle[usp_triangle(usp_max(a, b)) + usp_min(a, b)] += value;
}
