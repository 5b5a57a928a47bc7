/* Every item type's chance against the plain formula, and its derivatives against differences. */
#include "../../testing/mixed.h"

typedef struct probe {
  usp_item_type type;
  size_t n_categories;
  size_t category;
  double at[2 * MOST_CATEGORIES]; /* eta, and then the own parameters */
} probe;

#define N_LANES (sizeof(usp_v_float) / sizeof(float))
#define PROBED_VALUE 0.7F /* a continuous item's answer */

static double probed_chance(const probe *p) {
  const double one = 1, g = logistic(p->at[2]), u = logistic(p->at[3]),
               variance = exp(2 * p->at[2]);
  usp_codebook with_counts = usp_codebook_defaults(1, p->n_categories);
  usp_ifa_parameters x = usp_ifa_parameters_defaults(&with_counts, 1);
  double d[MOST_CATEGORIES];
  with_counts.n_categories = &p->n_categories;
  for (size_t c = 0; c < COUNT(d); c++)
    d[c] = p->at[c + 1] + (p->type == USP_RSM && c ? (double)(c + 1) * p->at[1] : 0);
  x.types = &p->type;
  x.loadings = &one;
  x.intercepts = d;
  x.slopes = p->at + p->n_categories;
  x.guessing = &g;
  x.ceilings = &u;
  x.residual_variances = &variance;
  return mixed_chance(&x, 0, p->at,
                      p->type == USP_NORMAL ? usp_code_for_value((double)PROBED_VALUE)
                                            : (int)p->category);
}

/* The derivative of log P along the listed coordinates, by nested central differences. */
static double log_chance_slope(probe p, const size_t *along, size_t order) {
  double sum = 0;
  for (size_t corner = 0; corner < (size_t)1 << order; corner++) {
    probe moved = p;
    double weight = 1;
    for (size_t i = 0; i < order; i++) {
      moved.at[along[i]] += corner >> i & 1 ? 2e-3 : -2e-3;
      weight /= corner >> i & 1 ? 4e-3 : -4e-3;
    }
    sum += weight * log(probed_chance(&moved));
  }
  return sum;
}

static void check_item_derivatives(probe p, bool missing) {
  float table[64] = {0};
  usp_item item = {usp_v_fitted_class(p.type, p.n_categories),
                   p.n_categories,
                   0,
                   0,
                   NULL,
                   NULL,
                   table,
                   NULL,
                   0,
                   0,
                   0,
                   1,
                   0};
  const float value = PROBED_VALUE;
  item.n_own = usp_count_own(item.type, p.n_categories);
  item.type->tabulate(p.at + 1, p.n_categories, table);
  uint8_t codes[5 * N_LANES];
  const usp_answer_lanes y = {codes};
  for (size_t lane = 0; lane < N_LANES; lane++)
    usp_put_answer(codes, N_LANES, lane, (uint8_t)(missing ? 0 : p.category + 1), &value);
  usp_v_float eta[4], chance[4], memo[16], own[2 * MOST_CATEGORIES], block[36];
  for (size_t i = 0; i < 4; i++) eta[i] = usp_v_splat((float)p.at[0]);
  usp_v_type_of(&item)->evaluate(&item, y, eta, chance, memo);
  const double given = (double)usp_v_lane(chance[3], 0);
  NEAR(item.type->continuous ? given + (missing ? 0 : usp_log_top(&item)) : log(given),
       missing ? 0 : log_chance_slope(p, NULL, 0), 1e-5);
  usp_v_blend w;
  for (size_t order = 0; order < 3; order++) {
    usp_v_slopes slopes;
    size_t along[3] = {0, 0, 0};
    memset(&w, 0, sizeof w);
    memset(own, 0, sizeof own);
    (order == 0 ? w.value : order == 1 ? w.first : w.second)[1] = usp_v_splat(1);
    usp_v_calculus_of(&item)->differentiate(&item, y, memo, &w, &slopes, own);
    NEAR((double)usp_v_lane(slopes.blend[1], 0),
         missing ? 0 : log_chance_slope(p, along, order + 1), 3e-4);
    NEAR((double)usp_v_lane(slopes.bend[1], 0), missing ? 0 : log_chance_slope(p, along, 2), 3e-4);
    for (along[0] = 1; along[0] <= item.n_own; along[0]++)
      NEAR((double)usp_v_lane(own[along[0] - 1], 0),
           missing ? 0 : log_chance_slope(p, along, order + 1), 3e-4);
  }
  memset(block, 0, sizeof block);
  usp_v_calculus_of(&item)->curve(&item, y, memo, w.second, block);
  for (size_t c = 0; c < item.n_own; c++)
    for (size_t e = 0; e <= c; e++) {
      const size_t along[] = {c + 1, e + 1};
      NEAR((double)usp_v_lane(block[usp_triangle(c) + e], 0),
           missing ? 0 : -log_chance_slope(p, along, 2), 3e-4);
    }
}

static void item_derivatives_match_finite_differences(void) {
  const struct {
    usp_item_type type;
    size_t n_categories;
  } kinds[] = {{USP_GRADED, 2},  {USP_GRADED, 5}, {USP_PROBIT, 2}, {USP_PROBIT, 4},
               {USP_GPCM, 2},    {USP_GPCM, 4},   {USP_3PL, 2},    {USP_4PL, 2},
               {USP_NOMINAL, 4}, {USP_RSM, 4},    {USP_NORMAL, 2}, {USP_CLOGLOG, 2}};
  usp_rng rng = usp_seed(8);
  for (size_t trial = 0; trial < 20 * COUNT(kinds); trial++) {
    probe p = {kinds[trial % COUNT(kinds)].type,
               kinds[trial % COUNT(kinds)].n_categories,
               0,
               {4 * usp_uniform(&rng) - 2, 1.5}};
    for (size_t c = 2; c < COUNT(p.at); c++) p.at[c] = p.at[c - 1] - 0.7 - usp_uniform(&rng) / 2;
    for (size_t c = p.n_categories; c < COUNT(p.at) && p.type == USP_NOMINAL; c++)
      p.at[c] = 3 * usp_uniform(&rng) - 1;
    for (; p.category < p.n_categories; p.category++) check_item_derivatives(p, false);
    check_item_derivatives(p, true);
  }
}

static const test type_tests[] = {TEST(item_derivatives_match_finite_differences), {NULL, NULL}};
