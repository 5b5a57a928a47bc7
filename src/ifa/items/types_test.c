/* Every item type's chance against the plain formula, and its derivatives against differences. */
#include "../../testing/surveys.h"

typedef struct probe {
  usp_item_type type;
  size_t n_categories;
  size_t category;
  double at[MOST_CATEGORIES + 1]; /* eta, and then the own parameters */
} probe;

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
    sum += weight * log(plain_chance(p.type, p.n_categories, moved.at + 1, logistic(moved.at[2]),
                                     moved.at[0], p.category));
  }
  return sum;
}

static void check_item_derivatives(probe p, bool missing) {
  float table[64] = {0};
  usp_item item = {
      usp_v_class_for(p.type, p.n_categories), p.n_categories, 0, 0, NULL, NULL, table, 0, 0};
  item.n_own = p.n_categories - 1 + item.type->n_extra;
  item.type->tabulate(p.at + 1, p.n_categories, table);
  uint8_t codes[16];
  const usp_answer_lanes y = {codes};
  memset(codes, missing ? 0 : (int)p.category + 1, sizeof codes);
  usp_v_float eta[4], chance[4], memo[16], own[MOST_CATEGORIES], block[15];
  for (size_t i = 0; i < 4; i++) eta[i] = usp_v_splat((float)p.at[0]);
  usp_v_type_of(&item)->evaluate(&item, y, eta, chance, memo);
  NEAR(log((double)usp_v_lane(chance[3], 0)), missing ? 0 : log_chance_slope(p, NULL, 0), 1e-5);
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
  } kinds[] = {{USP_GRADED, 2}, {USP_GRADED, 5}, {USP_PROBIT, 2}, {USP_PROBIT, 4},
               {USP_GPCM, 2},   {USP_GPCM, 4},   {USP_3PL, 2}};
  usp_rng rng = usp_seed(8);
  for (size_t trial = 0; trial < 20 * COUNT(kinds); trial++) {
    probe p = {kinds[trial % COUNT(kinds)].type,
               kinds[trial % COUNT(kinds)].n_categories,
               0,
               {4 * usp_uniform(&rng) - 2, 1.5}};
    for (size_t c = 2; c < COUNT(p.at); c++) p.at[c] = p.at[c - 1] - 0.7 - usp_uniform(&rng) / 2;
    for (; p.category < p.n_categories; p.category++) check_item_derivatives(p, false);
    check_item_derivatives(p, true);
  }
}

static const test type_tests[] = {TEST(item_derivatives_match_finite_differences), {NULL, NULL}};
