/* What the last moves have shown of the curvature. The change of the gradient over a move is the
   observed information times that move. It has far less noise than Louis' identity, and holds what
   the scores' outer products lack, so it corrects either just where the finish is travelling. */
#pragma once
#include "objective.h"

#define USP_SECANTS 12

/* One move leaves at least this share of the curvature along it (Powell, 1978). */
#define USP_LEAST_CURVATURE 0.2

/* Over a move longer than this, in its reach, the curvature changes too much for more than its size
   along the move to be believed. */
#define USP_SHORT_MOVE 0.25

/* An update takes at most the whole of a diagonal entry from a positive definite matrix. From any
   other it can take without limit, and is skipped beyond so many times the entry. */
#define USP_MOST_TAKEN 8

typedef struct usp_secants {
  size_t n; /* parameters; of tied ones, the first holds the move and the sum of the changes */
  size_t *n_seen;
  double *moves;   /* [USP_SECANTS][n], in a ring */
  double *changes; /* likewise: minus the change of the gradient */
  double *lengths; /* [USP_SECANTS]: of the moves, in their reach */
} usp_secants;

USP_COLD void usp_secants_layout(usp_secants *s, usp_arena *arena, size_t n) {
  s->n = n;
  s->n_seen = USP_KEEP(arena, size_t, 1);
  s->moves = USP_KEEP(arena, double, USP_SECANTS *n);
  s->changes = USP_KEEP(arena, double, USP_SECANTS *n);
  s->lengths = USP_KEEP(arena, double, USP_SECANTS);
}

/* Records a move of the objective's rows, from one gradient to another. */
USP_LOCAL void usp_record_secant(usp_secants *s, const size_t *rows, const double *move,
                                 double length, const double *before, const double *after) {
  const size_t slot = (*s->n_seen)++ % USP_SECANTS;
  s->lengths[slot] = length;
  for (size_t i = 0; i < s->n; i++) {
    s->moves[slot * s->n + i] = rows[i] == USP_HELD ? 0 : move[rows[i]];
    s->changes[slot * s->n + i] = before[i] - after[i];
  }
}

/* The BFGS update of a full matrix of the objective's rows, by the secant that is `age` moves old.
   The sweep's scratch holds three vectors of rows. A matrix with blocks has no room for it. */
USP_LOCAL void usp_apply_secant(const usp_secants *s, const usp_objective *o, size_t age,
                                double *matrix) {
  const usp_information *info = o->information;
  const size_t n = *info->n, first = (*s->n_seen - 1 - age) % USP_SECANTS * s->n;
  double *move = (double *)(void *)o->sweep->scratch, *change = move + n, *image = change + n;
  if (*info->n_in_blocks) return;
  usp_zero(change, n);
  for (size_t i = 0; i < s->n; i++) {
    if (o->rows[i] == USP_HELD) continue;
    move[o->rows[i]] = s->moves[first + i];
    change[o->rows[i]] += s->changes[first + i];
  }
  for (size_t i = 0; i < n; i++) {
    const double *row = matrix + info->origin[i];
    image[i] = info->algebra->dot(row, move, i + 1);
    info->algebra->add_scaled(image, move[i], row, i);
  }
  const double modelled = usp_dot(image, move, n), seen = usp_dot(change, move, n);
  const double least = USP_LEAST_CURVATURE * modelled;
  if (modelled <= 1e-12) return;
  for (size_t i = 0; i < n; i++)
    if (usp_square(image[i]) > USP_MOST_TAKEN * fabs(matrix[info->origin[i] + i]) * modelled)
      return;
  const bool is_short = s->lengths[first / s->n] <= USP_SHORT_MOVE;
  const double trust = seen >= least ? 1 : (modelled - least) / (modelled - seen);
  for (size_t i = 0; i < n; i++)
    change[i] = is_short ? trust * change[i] + (1 - trust) * image[i]
                         : usp_most(seen, least) / modelled * image[i];
  for (size_t i = 0; i < n; i++) {
    double *row = matrix + info->origin[i];
    info->algebra->add_scaled(row, change[i] / usp_most(seen, least), change, i + 1);
    info->algebra->add_scaled(row, -image[i] / modelled, image, i + 1);
  }
}

/* Applies the secants in their order, as far back as the finish has moved by `horizon`. */
USP_LOCAL void usp_apply_secants(const usp_secants *s, const usp_objective *o, double horizon,
                                 double *matrix) {
  size_t n = 0;
  while (n < usp_min(*s->n_seen, USP_SECANTS) && horizon > 0)
    horizon -= s->lengths[(*s->n_seen - 1 - n++) % USP_SECANTS];
  while (n-- > 0) usp_apply_secant(s, o, n, matrix);
}
