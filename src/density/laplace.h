/* Laplace's approximation to a block's integral (Tierney and Kadane, 1986). With f the log density,
   g its gradient and H minus its Hessian at a point near the mode, and m = H^-1 g the step there,

     log integral = f + g'm / 2 - log det(H / 2 pi) / 2 + v'm,   v_k = sum_ij (H^-1)_ij f_ijk / 2.

   v is the gradient of the log determinant's part. It is found once at each point of the search,
   and so is the mode's drift with beta. A beta beside that point is then right to second order with
   one expansion. */
#pragma once
#include "../base/random.h"

#include "domains.h"
#include "summands.h"

/* In a variable's conditional standard deviations: the steps of second and of third differences.
   Where variables all but stand in for each other, H's rounding swamps its least eigenvalues. So a
   block that is normal over the third takes that step. */
#define USP_SECOND_STEP 0.005
#define USP_THIRD_STEP 0.05
#define USP_WIDE_STEP 30

/* Where a variable's summands come to more than this, rounding calls for longer steps. */
#define USP_LARGE_SUMMANDS 300

#define USP_MODE_STEPS 200
#define USP_NORMAL_MODE_STEPS 12
#define USP_SAFE_STEP 0.3 /* likewise: a longer Newton step is checked, and cut if need be */
#define USP_MODE_PRECISION 1e-4
#define USP_PROBE_PRECISION 0.01
#define USP_STEADY_SCALE \
  0.02                        /* the log of a standard deviation that changes less is left alone \
                               */
#define USP_NORMAL_SLACK 1e-6 /* for each variable: a density this near its expansion is normal */

typedef struct usp_block_shape {
  bool is_normal;
  bool is_wide;  /* and so over USP_WIDE_STEP */
  bool was_wide; /* at some point */
} usp_block_shape;

/* What is kept of the last point of the search. Each block writes only its own. */
typedef struct usp_modes {
  double *start; /* [n], by position */
  double *x;
  double *scales;          /* conditional standard deviations; 0 until the first point */
  double *reaches;         /* the factors on those steps */
  double *skews;           /* each summand's part of v */
  double *drifts;          /* [n_free][n]: of the mode, by each free number */
  usp_block_shape *shapes; /* [n_blocks] */
} usp_modes;

/* A thread's work on one block. */
typedef struct usp_laplace {
  usp_evaluator of;
  const usp_modes *modes;
  size_t n;
  double *x; /* where f was expanded */
  double *scales;
  double *reaches;
  double *gradient;
  double *step;
  double *skew;
  double *trial;
  double *work;
  double *expansions; /* each summand's in turn */
  usp_sparse_matrix root;
  usp_sparse_matrix spare; /* H itself, or its inverse */
  double value;            /* f at x */
  double log_volume;       /* -log det(H / 2 pi) / 2 */
} usp_laplace;

USP_LOCAL void usp_laplace_layout(usp_laplace *w, const usp_pattern *p, usp_arena *arena) {
  double **vectors[] = {&w->of.state,      &w->x,    &w->scales, &w->reaches, &w->gradient,
                        &w->step,          &w->skew, &w->trial,  &w->work,    &w->root.diagonal,
                        &w->spare.diagonal};
  for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++)
    *vectors[i] = USP_RESERVE(arena, double, p->most_variables);
  w->of.pattern = p;
  w->of.cells = USP_RESERVE(arena, double, p->most_cells);
  w->expansions = USP_RESERVE(arena, double, p->most_coefficients);
  w->root.lower = USP_RESERVE(arena, double, p->most_entries);
  w->spare.lower = USP_RESERVE(arena, double, p->most_entries);
}

USP_LOCAL void usp_take_block(usp_laplace *w, size_t block) {
  const usp_pattern *p = w->of.pattern;
  const usp_latent_block *b = w->of.block = p->blocks + block;
  w->n = w->root.n = w->spare.n = b[1].first - b->first;
  w->root.first = w->spare.first = b->first;
  w->root.columns = w->spare.columns = p->columns + b->first;
  w->root.rows = w->spare.rows = p->rows + p->columns[b->first].first_entry;
}

USP_LOCAL const usp_summand *usp_first_summand(const usp_laplace *w) {
  return w->of.pattern->summands + w->of.block->first_summand;
}
USP_LOCAL const usp_summand *usp_summands_end(const usp_laplace *w) {
  return w->of.pattern->summands + w->of.block[1].first_summand;
}
USP_LOCAL bool usp_is_sound(double log_density) {
  return usp_within(log_density, USP_IMPOSSIBLE / 2, 1e200);
}

USP_LOCAL usp_block_shape *usp_shape_of_block(const usp_laplace *w) {
  return w->modes->shapes + (w->of.block - w->of.pattern->blocks);
}

USP_LOCAL void usp_expand_at(const usp_laplace *w, const usp_summand *s, double *x, double *out) {
  const double step = usp_shape_of_block(w)->is_wide ? USP_WIDE_STEP : USP_SECOND_STEP;
  double h[USP_MAX_TOUCHED];
  for (size_t i = 0; i < s->n; i++) {
    const size_t j = s->positions[i] - w->root.first;
    h[i] = usp_most(step * w->scales[j] * w->reaches[j], 1e-9 * fabs(x[i]));
  }
  usp_expand_summand(&w->of, s, x, h, out);
}

USP_LOCAL void usp_find_reaches(const usp_laplace *w) {
  double x[USP_MAX_TOUCHED];
  usp_zero(w->reaches, w->n);
  for (const usp_summand *s = usp_first_summand(w); s < usp_summands_end(w); s++) {
    usp_gather_own(&w->of, s, w->x, x);
    const double size = fabs(usp_summand_at(&w->of, s, x)) / USP_LARGE_SUMMANDS;
    for (size_t i = 0; i < s->n; i++) w->reaches[s->positions[i] - w->root.first] += size;
  }
  for (size_t j = 0; j < w->n; j++) w->reaches[j] = w->reaches[j] > 1 ? sqrt(w->reaches[j]) : 1;
}

/* Finds f, g and H at x. A summand that fails beside x has its variables' scales cut, and then this
   returns false. */
USP_LOCAL bool usp_expand_block(usp_laplace *w) {
  double x[USP_MAX_TOUCHED], *out = w->expansions;
  bool sound = true;
  w->value = 0;
  usp_zero(w->gradient, w->n);
  for (size_t j = 0; j < w->n; j++) w->spare.diagonal[j] = w->spare.columns[j].n_values > 0;
  usp_zero(w->spare.lower, usp_column_start(&w->spare, w->n));
  for (const usp_summand *s = usp_first_summand(w); s < usp_summands_end(w);
       out += usp_count_coefficients_of(s++->n)) {
    const double *bends = out + 1 + s->n;
    double all = 0;
    usp_gather_own(&w->of, s, w->x, x);
    usp_expand_at(w, s, x, out);
    w->value += out[0];
    for (size_t i = 0; i < s->n; i++) {
      w->gradient[s->positions[i] - w->root.first] += out[1 + i];
      for (size_t k = 0; k <= i; k++)
        all += *bends, *usp_sparse_entry(&w->spare, s->positions[i], s->positions[k]) -= *bends++;
    }
    if (usp_finite(all)) continue;
    sound = false;
    for (size_t i = 0; i < s->n; i++)
      w->spare.diagonal[s->positions[i] - w->root.first] = usp_nan();
  }
  for (size_t j = 0; j < w->n && !sound; j++)
    if (!usp_finite(w->spare.diagonal[j])) w->scales[j] /= 100;
  return sound;
}

/* Takes the scales from H, and says whether any changed by more than the share. */
USP_LOCAL bool usp_rescale_block(const usp_laplace *w, double share) {
  bool changed = false;
  for (size_t j = 0; j < w->n; j++) {
    const double ratio = fabs(w->spare.diagonal[j]) * w->scales[j] * w->scales[j];
    if (fabs(ratio - 1) <= 2 * share) continue;
    w->scales[j] /= sqrt(usp_clamp(ratio, 1e-4, 1e12));
    changed = true;
  }
  return changed;
}

/* Factors H, with as much added to its diagonal as that takes; which it returns. */
USP_LOCAL double usp_factor_block(const usp_laplace *w) {
  double damping = 0;
  while (damping < 1e6) {
    usp_sparse_copy(&w->root, &w->spare);
    for (size_t j = 0; j < w->n && damping > 0; j++)
      w->root.diagonal[j] +=
          damping * usp_most(fabs(w->spare.diagonal[j]), 1 / usp_square(w->scales[j]));
    if (usp_sparse_cholesky(&w->root)) break;
    damping = usp_most(4 * damping, 0.02);
  }
  return damping;
}

/* Moves x along the step, by as much of it as gains. */
USP_LOCAL bool usp_climb(const usp_laplace *w) {
  for (int cut = 0; cut < 60; cut++) {
    for (size_t j = 0; j < w->n; j++) w->trial[j] = w->x[j] + w->step[j];
    if (usp_within(usp_block_density(&w->of, w->trial), w->value - 1e-12 * fabs(w->value), 1e200)) {
      usp_copy(w->x, w->trial, w->n);
      return true;
    }
    usp_scale(w->step, cut < 3 ? 0.5 : 0.1, w->n);
  }
  return false;
}

/* Newton's method, until the step is within `enough` standard deviations.
 Returns g'm, or -1 if there is no mode to be found. */
USP_LOCAL double usp_find_mode(usp_laplace *w, double enough, bool may_rescale) {
  const int n_rounds = usp_shape_of_block(w)->is_wide ? USP_NORMAL_MODE_STEPS : USP_MODE_STEPS;
  for (int round = 1; round <= n_rounds; round++) {
    if (may_rescale) usp_find_reaches(w);
    const bool expanded = usp_expand_block(w);
    if (!usp_is_sound(w->value)) return -1;
    if (!expanded) continue;
    const bool rescaled =
        may_rescale && usp_rescale_block(w, USP_STEADY_SCALE * (round < 20 ? 1 : round));
    const double damping = usp_factor_block(w);
    double longest = 0;
    if (damping >= 1e6) return -1;
    usp_copy(w->step, w->gradient, w->n);
    const double gain = usp_sparse_solve(&w->root, w->step);
    for (size_t j = 0; j < w->n; j++) longest = usp_most(longest, fabs(w->step[j]) / w->scales[j]);
    if (damping == 0 && !rescaled && (longest <= enough || gain <= 1e-12 * fabs(w->value)))
      return gain;
    if (longest <= USP_SAFE_STEP && damping == 0) usp_add_scaled(w->x, 1, w->step, w->n);
    else if (!usp_climb(w)) return -1;
  }
  return -1;
}

/* Sets `work` to L'^-1 z for a standard normal z, and returns z'z. */
USP_LOCAL double usp_draw_offset(const usp_laplace *w, usp_rng *rng) {
  for (size_t j = 0; j < w->n; j++) w->work[j] = w->root.columns[j].n_values ? 0 : usp_normal(rng);
  const double square = usp_dot(w->work, w->work, w->n);
  usp_sparse_backward(&w->root, w->work);
  return square;
}

/* Whether f is its own expansion at a point that is drawn far out. */
USP_LOCAL bool usp_looks_normal(const usp_laplace *w, double gain) {
  usp_rng rng = usp_seed(w->root.first);
  const double square = usp_draw_offset(w, &rng),
               stretch = 2 * sqrt((double)w->of.block->n_continuous / square);
  for (size_t j = 0; j < w->n; j++) w->trial[j] = w->x[j] + w->step[j] + stretch * w->work[j];
  const double gap =
      usp_block_density(&w->of, w->trial) - (w->value + (gain - stretch * stretch * square) / 2);
  return usp_within(fabs(gap), 0, USP_NORMAL_SLACK * sqrt((double)w->n) + 1e-9 * fabs(w->value));
}

/* Each summand's part of v, from differences of its expansion. It leaves H^-1 in `spare`. */
USP_LOCAL void usp_find_skews(const usp_laplace *w) {

  double x[USP_MAX_TOUCHED], weights[USP_MOST_COEFFICIENTS], out[USP_MOST_COEFFICIENTS],
      *skew = w->modes->skews + w->of.block->first_touch;
  usp_sparse_invert(&w->spare, &w->root);
  for (const usp_summand *s = usp_first_summand(w); s < usp_summands_end(w); s++) {
    for (size_t i = 0, e = 0; i < s->n; i++)
      for (size_t k = 0; k <= i; k++)
        weights[e++] =
            *usp_sparse_entry(&w->spare, s->positions[i], s->positions[k]) * (k == i ? 0.5 : 1);
    for (size_t i = 0; i < s->n; i++, skew++) {
      const double h = USP_THIRD_STEP * w->scales[s->positions[i] - w->root.first];
      *skew = 0;
      for (int side = -1; side <= 1; side += 2) {
        usp_gather_own(&w->of, s, w->x, x);
        x[i] += side * h;
        usp_expand_at(w, s, x, out);
        *skew += side * usp_dot(weights, out + 1 + s->n, usp_triangle(s->n)) / (2 * h);
      }
      if (!usp_finite(*skew)) *skew = 0;
    }
  }
}

USP_LOCAL void usp_add_up_skews(const usp_laplace *w) {
  const double *skew = w->modes->skews + w->of.block->first_touch;
  usp_zero(w->skew, w->n);
  for (const usp_summand *s = usp_first_summand(w);
       s < usp_summands_end(w) && !usp_shape_of_block(w)->is_normal; s++)
    for (size_t i = 0; i < s->n; i++) w->skew[s->positions[i] - w->root.first] += *skew++;
}

/* From the last mode, or else from the user's start. */
USP_LOCAL double usp_seek_mode(usp_laplace *w, bool from_last) {
  usp_copy(w->x, (from_last ? w->modes->x : w->modes->start) + w->root.first, w->n);
  if (from_last) usp_copy(w->scales, w->modes->scales + w->root.first, w->n);
  else usp_fill(w->scales, 1, w->n);
  return usp_find_mode(w, USP_MODE_PRECISION, true);
}

/* At a new point of the search. It keeps what it finds. */
USP_LOCAL double usp_settle_mode(usp_laplace *w) {
  const usp_modes *m = w->modes;
  const size_t first = w->root.first;
  const bool has_last = m->scales[first] > 0;
  usp_block_shape *shape = usp_shape_of_block(w);
  shape->is_wide = shape->was_wide || !has_last;
  double gain = shape->is_wide ? usp_seek_mode(w, has_last) : -1;
  shape->is_wide = gain >= 0 && usp_looks_normal(w, gain);
  shape->was_wide = shape->was_wide || shape->is_wide;
  if (!shape->is_wide) gain = has_last ? usp_seek_mode(w, true) : -1;
  if (gain < 0 && (gain = usp_seek_mode(w, false)) < 0) return gain;
  for (size_t j = 0; j < w->n; j++) m->x[first + j] = w->x[j] + w->step[j];
  usp_copy(m->scales + first, w->scales, w->n);
  usp_copy(m->reaches + first, w->reaches, w->n);
  shape->is_normal = shape->is_wide || usp_looks_normal(w, gain);
  if (!shape->is_normal) usp_find_skews(w);
  return gain;
}

/* After that: how the mode changes over `width`, once the evaluator's beta has moved by so much. */
USP_LOCAL void usp_find_drift(const usp_laplace *w, double width, double *drift) {
  double x[USP_MAX_TOUCHED], out[USP_MOST_COEFFICIENTS];
  for (size_t j = 0; j < w->n; j++) drift[j] = -w->gradient[j];
  for (const usp_summand *s = usp_first_summand(w); s < usp_summands_end(w); s++) {
    usp_gather_own(&w->of, s, w->x, x);
    usp_expand_at(w, s, x, out);
    for (size_t i = 0; i < s->n; i++) drift[s->positions[i] - w->root.first] += out[1 + i];
  }
  if (usp_finite(usp_sparse_solve(&w->root, drift))) usp_scale(drift, 1 / width, w->n);
  else usp_zero(drift, w->n);
}

/* The approximation for the block that was taken, or NaN. `moves` are those of so many free numbers
   from the search's point; with none, this is a new such point. */
USP_LOCAL double usp_laplace_integral(usp_laplace *w, const double *moves, size_t n_moves) {
  if (w->of.block->n_continuous == 0) return usp_block_density(&w->of, w->x);
  const bool is_normal = usp_shape_of_block(w)->is_normal;
  usp_copy(w->x, w->modes->x + w->root.first, w->n);
  usp_copy(w->scales, w->modes->scales + w->root.first, w->n);
  usp_copy(w->reaches, w->modes->reaches + w->root.first, w->n);
  for (size_t i = 0; i < n_moves && !is_normal; i++)
    usp_add_scaled(w->x, moves[i], w->modes->drifts + i * w->of.pattern->graph->n + w->root.first,
                   w->n);
  const double gain = n_moves
                          ? usp_find_mode(w, is_normal ? USP_SAFE_STEP : USP_PROBE_PRECISION, false)
                          : usp_settle_mode(w);
  if (gain < 0) return usp_nan();
  usp_add_up_skews(w);
  w->log_volume = (double)w->of.block->n_continuous * USP_LOG_ROOT_TWO_PI;
  for (size_t j = 0; j < w->n; j++) w->log_volume -= log(w->root.diagonal[j]);
  return w->value + gain / 2 + w->log_volume + usp_dot(w->skew, w->step, w->n);
}
