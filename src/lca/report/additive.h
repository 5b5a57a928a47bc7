/* The information of an additive rule. Its rows are G-DINA's. On the rule's scale each level with
   several skills is a fixed sum of the levels with one or none, and an augmented Lagrangian term
   holds it so. */
#pragma once
#include "../items/additive.h"
#include "scores.h"

#define USP_ADDITIVE_AUGMENTATION 1e7 /* for each person */
#define USP_AUGMENTED_PIVOT 1e-13     /* in place of USP_SINGULAR_PIVOT */

/* A level's row, which holds its chance of success or of failure, and that chance on the scale. */
typedef struct usp_level_row {
  size_t row;
  double sign;
  usp_scaled_chance chance;
} usp_level_row;

USP_LOCAL usp_level_row usp_row_of_level(const usp_fit *fit, const usp_classes *s, size_t j,
                                         size_t level) {
  const size_t i = usp_level_index(s->items.of + j, level);
  const bool failure = fit->rows[i + 1] == USP_REFERENCE;
  const usp_level_row r = {
      fit->rows[i + !failure], failure ? -1.0 : 1.0,
      usp_chance_on(s->items.of[j].rule->scale, fit->beta[i + 1], fit->beta[i])};
  return r;
}

/* A level on the bound is free to move where the scale stretches it without end. */
USP_LOCAL void usp_hold_level(const usp_fit *fit, const usp_classes *s, size_t j, size_t level) {
  size_t rows[USP_MOST_EFFECTS + 1], n = 0;
  double normal[USP_MOST_EFFECTS + 1];
  for (size_t l = 0; l <= level; l++) {
    const bool single = usp_count_bits(l) == 1 && (l & level);
    if (l != 0 && l != level && !single) continue;
    const usp_level_row r = usp_row_of_level(fit, s, j, l);
    if (r.row == USP_HELD && r.chance.slope < 0.5) return;
    rows[n] = r.row;
    normal[n++] = r.sign / r.chance.slope *
                  (single ? -1
                   : l    ? 1
                          : (double)usp_count_bits(level) - 1);
  }
  const double rho = USP_ADDITIVE_AUGMENTATION * fit->data->weight / usp_dot(normal, normal, n);
  for (size_t a = 0; a < n; a++)
    for (size_t b = 0; b <= a; b++)
      usp_information_add(&fit->information, fit->information.root, rows[a], rows[b],
                          rho * normal[a] * normal[b]);
}

/* The levels' gradients are not 0, so the bend of the scale counts too. */
USP_COLD void usp_hold_additive(const usp_fit *fit, const usp_classes *s) {
  const double *gradient = usp_class_gradient(fit, s);
  for (size_t j = 0; j < s->items.n; j++)
    for (size_t l = 0; l < s->items.of[j].n_levels && usp_is_additive(s->items.of + j); l++) {
      const usp_level_row r = usp_row_of_level(fit, s, j, l);
      const double count = s->table.of[s->items.of[j].first].prior_count;
      if (usp_count_bits(l) > 1) usp_hold_level(fit, s, j, l);
      if (r.row == USP_HELD) continue;
      const double pull = r.sign * gradient[r.row] + count / r.chance.p - count / r.chance.q;
      usp_information_add(&fit->information, fit->information.root, r.row, r.row,
                          -pull * r.chance.bend / usp_square(r.chance.slope));
    }
}
