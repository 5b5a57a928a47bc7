/* Far out on a log or logit the likelihood is level, whether or not it rises further in. So a
   search that has ended there walks each such number both ways, until the likelihood has clearly
   fallen; or has risen, and then the search goes on from that point.

   A number that has overshot towards an edge has no curvature that can be measured. It comes back
   as far as that costs nothing. */
#pragma once
#include "state.h"

#define USP_RUNG 1.0
#define USP_MOST_RUNGS 60
#define USP_FEW_RUNGS 2 /* down a log that is falling anyway */
#define USP_MOST_ESCAPES 10
#define USP_LEVEL_INFORMATION 0.1
#define USP_CLEAR_CHANGE 0.005 /* of the log-likelihood */
#define USP_NO_CHANGE 1e-4

typedef enum usp_walk_ending { USP_WALK_GOES_ON, USP_WALK_ESCAPED, USP_WALK_ENDED } usp_walk_ending;

USP_LOCAL bool usp_is_level(const usp_joint_run *f, size_t i) {
  const usp_probe_axes *a = &f->search.axes;
  return f->links[i] != USP_REAL && fabs(a->information[i * (a->n + 1)]) < USP_LEVEL_INFORMATION;
}

/* `best` holds the search's end. */
USP_COLD usp_walk_ending usp_walk_from_edges(usp_joint_run *f, size_t *budget) {
  usp_differencer *d = &f->search;
  usp_ladder *l = &f->ladder;
  const usp_mapping *m = d->axes.map;
  double *x = d->run.model.x;
  if (!l->has_top && !usp_learn(d, USP_KNOWS_VALUE, budget)) return USP_WALK_GOES_ON;
  if (!l->has_top) l->top = d->centre;
  l->has_top = true;
  const double top = l->top;
  for (; l->turn < 2 * m->n && l->n_escapes < USP_MOST_ESCAPES;
       l->turn++, l->rung = l->n_level_rungs = 0)
    for (const size_t i = l->turn / 2; l->rung < USP_MOST_RUNGS && usp_is_level(f, i); l->rung++) {
      usp_copy(x, f->best, m->n);
      const double rung = l->turn % 2 ? -USP_RUNG : USP_RUNG;
      x[i] += rung * (l->rung + 1);
      const bool outwards = f->links[i] == USP_POSITIVE
                                ? l->turn % 2 && l->rung >= USP_FEW_RUNGS && d->gradient[i] <= 0
                                : (f->best[i] < 0) == (l->turn % 2 == 1);
      if (outwards || x[i] < m->lower[i] || x[i] > m->upper[i]) break;
      if (!usp_learn(d, USP_KNOWS_VALUE, budget)) return USP_WALK_GOES_ON;
      if (!usp_within(d->centre, top - USP_CLEAR_CHANGE, 1e300)) {
        if (rung > 0 || f->links[i] != USP_POSITIVE) f->best[i] += rung * l->n_level_rungs;
        break;
      }
      l->n_level_rungs += l->n_level_rungs == l->rung && d->centre > top - USP_NO_CHANGE;
      if (d->centre < top + USP_CLEAR_CHANGE) continue;
      const usp_ladder again = {0, 0, 0, l->n_escapes + 1, true, false, 0};
      *l = again;
      return USP_WALK_ESCAPED;
    }
  usp_copy(x, f->best, m->n);
  return USP_WALK_ENDED;
}
