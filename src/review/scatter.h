/* The covariance of the margins' observed sums.

   Given a point of the population, items are independent. So one person's covariance is that of
   the margins' means over the points, plus a part for the margins that share an item. Two sums have
   it once for each person who is in both. */
#pragma once
#include "margins.h"
#include "triangles.h"

#define USP_SCATTER_WORK 2e10 /* the products that decide a lattice's size */
#define USP_POINTS_AT_ONCE 512

/* Persons are counted in sets of bits: all of them, or a sample that this much work allows. */
#define USP_OVERLAP_WORK 3e9
#define USP_MOST_OVERLAP_WORDS 16384

typedef struct usp_scatter {
  const usp_margins *margins;
  usp_support support;
  size_t n_words;
  double *triangle;   /* of the margins */
  double *average;    /* [n]: each margin's mean over the support */
  double *means;      /* [n_statistics][n points]: at each point */
  double *with_score; /* likewise: each statistic's covariance with its item's score, times the
                         weight */
  double *rows;       /* work, [n][USP_POINTS_AT_ONCE] */
  double *line;       /* work, [n points] */
  double *panel;      /* work, of as many rows as those have entries */
  uint64_t *sets;     /* [n][n_words] */
} usp_scatter;

USP_COLD void usp_scatter_plan(usp_scatter *s, const usp_margins *m) {
  const usp_data *d = m->fit->data;
  const double n_entries = (double)usp_triangle(m->n) + 1;
  const double n_persons =
      d->squares ? 8 * (double)d->n_patterns : usp_most(d->weight, (double)d->n_patterns);
  s->margins = m;
  usp_support_plan(&s->support, m->fit->model,
                   usp_least(USP_SCATTER_WORK / n_entries, USP_USUAL_SUPPORT));
  s->n_words = m->complete
                   ? 0
                   : (size_t)usp_least(usp_least(n_persons / 64 + 1, USP_OVERLAP_WORK / n_entries),
                                       USP_MOST_OVERLAP_WORDS);
}

USP_COLD void usp_scatter_layout(usp_scatter *s, usp_arena *arena) {
  const usp_margins *m = s->margins;
  usp_support_layout(&s->support, arena);
  s->triangle = USP_TAKE(arena, double, usp_triangle(m->n));
  s->average = USP_TAKE(arena, double, m->n);
  s->means = USP_RESERVE(arena, double, usp_times(m->n_statistics, s->support.n));
  s->with_score = USP_RESERVE(arena, double, usp_times(m->n_statistics, s->support.n));
  s->rows = USP_RESERVE(arena, double, m->n *usp_min(s->support.n, USP_POINTS_AT_ONCE));
  s->line = USP_RESERVE(arena, double, s->support.n);
  s->panel = USP_RESERVE(arena, double, USP_PANEL *USP_POINTS_AT_ONCE);
  s->sets = USP_TAKE(arena, uint64_t, m->n * s->n_words);
}

USP_LOCAL const double *usp_score_means(const usp_scatter *s, size_t item) {
  return s->means + s->margins->items[item].first * s->support.n;
}

/* A margin's mean at point q. */
static inline double usp_margin_at(const usp_scatter *s, size_t margin, size_t q) {
  const usp_margin *of = s->margins->of + margin;
  const double mean = s->means[of->statistic * s->support.n + q];
  return of->other == of->item ? mean : mean * usp_score_means(s, of->other)[q];
}

/* Fills in item j's means, and adds its statistics' own covariances. */
USP_LOCAL void usp_scatter_item(const usp_scatter *s, size_t j) {
  const usp_scored_item *item = s->margins->items + j;
  const usp_model *model = s->support.model;
  for (size_t q = 0; q < s->support.n && item->n_statistics; q++) {
    double chances[USP_MAX_CATEGORIES], means[USP_MAX_CATEGORIES];
    usp_item_probabilities(model, j, usp_support_point(&s->support, q), chances);
    usp_expect_statistics(item, model->n_categories[j], chances, means);
    for (size_t a = 0, i = item->first; a < item->n_statistics; a++, i++) {
      s->means[i * s->support.n + q] = means[a];
      for (size_t b = 0; b <= a; b++) {
        const double part =
            s->support.weights[q] * usp_covary(item, model->n_categories[j], chances, means, a, b);
        s->triangle[usp_triangle(i) + item->first + b] += part;
        if (b == 0) s->with_score[i * s->support.n + q] = part;
      }
    }
  }
}

/* Adds what pair i has in common, through its item j, with itself and the margins before it. */
USP_LOCAL void usp_share_item(const usp_scatter *s, size_t i, size_t j) {
  const usp_margins *m = s->margins;
  const size_t n = s->support.n, partner = m->of[i].item + m->of[i].other - j;
  const double *theirs = usp_score_means(s, partner),
               *variances = s->with_score + m->items[j].first * n;
  double *row = s->triangle + usp_triangle(i);
  for (size_t a = m->items[j].first; a < m->items[j].first + m->items[j].n_statistics; a++)
    row[a] += usp_dot(s->with_score + a * n, theirs, n);
  for (size_t q = 0; q < n; q++) s->line[q] = variances[q] * theirs[q];
  for (size_t k = m->n_statistics; k <= i; k++)
    if (m->of[k].item == j || m->of[k].other == j)
      row[k] += usp_dot(s->line, usp_score_means(s, m->of[k].item + m->of[k].other - j), n);
  for (size_t q = 0; q < n; q++) /* each of the two items adds a half */
    if (s->support.weights[q] > 0)
      row[i] +=
          variances[q] * s->with_score[m->items[partner].first * n + q] / s->support.weights[q] / 2;
}

USP_LOCAL void usp_scatter_points(const usp_scatter *s) {
  const usp_margins *m = s->margins;
  const double *weights = s->support.weights;
  for (size_t i = 0; i < m->n; i++)
    for (size_t q = 0; q < s->support.n; q++) s->average[i] += weights[q] * usp_margin_at(s, i, q);
  for (size_t q = 0; q < s->support.n; q++) s->line[q] = sqrt(weights[q]);
  for (size_t from = 0; from < s->support.n; from += USP_POINTS_AT_ONCE) {
    const size_t width = usp_min(USP_POINTS_AT_ONCE, s->support.n - from);
    for (size_t i = 0; i < m->n; i++)
      for (size_t q = 0; q < width; q++)
        s->rows[i * width + q] =
            s->line[from + q] * (usp_margin_at(s, i, from + q) - s->average[i]);
    usp_add_gram(m->fit->information.algebra, 1, s->rows, m->n, width, s->triangle, s->panel);
  }
}

/* Gives each bit to a person, at even steps through their squared weights. */
USP_LOCAL void usp_fill_sets(const usp_scatter *s) {
  const usp_margins *m = s->margins;
  const usp_data *d = m->fit->data;
  const double total = d->squares ? d->all_squares : d->weight, n_bits = 64 * (double)s->n_words;
  const double density =
      !d->squares && total <= n_bits && total >= (double)d->n_patterns ? 1 : n_bits / total;
  double reached = 0.5;
  for (size_t p = 0, bit = 0; p < d->n_patterns; p++) {
    const size_t n = usp_score_pattern(m, p);
    reached += density * usp_squared_weight(d, p);
    for (; (double)(bit + 1) <= usp_least(reached, n_bits); bit++)
      for (size_t a = 0; a < n; a++)
        s->sets[m->items[m->answered[a]].first * s->n_words + bit / 64] |= UINT64_C(1) << bit % 64;
  }
  for (size_t i = 0; i < m->n; i++)
    for (size_t w = 0; w < s->n_words; w++)
      s->sets[i * s->n_words + w] = s->sets[m->items[m->of[i].item].first * s->n_words + w] &
                                    s->sets[m->items[m->of[i].other].first * s->n_words + w];
}

/* The bits that two margins' sets share. Bytes hold the counts of 31 words at a time. */
USP_LOCAL double usp_count_overlap(const usp_scatter *s, size_t one, size_t two) {
  const uint64_t *x = s->sets + one * s->n_words, *y = s->sets + two * s->n_words;
  uint64_t total = 0;
  for (size_t from = 0; from < s->n_words; from += 31) {
    uint64_t bytes = 0;
    for (size_t w = from; w < usp_min(from + 31, s->n_words); w++) {
      uint64_t bits = x[w] & y[w];
      bits -= bits >> 1 & UINT64_C(0x5555555555555555);
      bits = (bits & UINT64_C(0x3333333333333333)) + (bits >> 2 & UINT64_C(0x3333333333333333));
      bytes += (bits + (bits >> 4)) & UINT64_C(0x0f0f0f0f0f0f0f0f);
    }
    bytes = (bytes & UINT64_C(0x00ff00ff00ff00ff)) + (bytes >> 8 & UINT64_C(0x00ff00ff00ff00ff));
    total += bytes * UINT64_C(0x0001000100010001) >> 48;
  }
  return (double)total;
}

/* From one person's covariance to the sums'. The sets give the overlaps, and the sums the diagonal.
 */
USP_LOCAL void usp_scatter_persons(const usp_scatter *s) {
  const usp_margins *m = s->margins;
  double *scales = s->rows;
  if (!m->complete) usp_fill_sets(s);
  for (size_t i = 0; i < m->n; i++) {
    double *row = s->triangle + usp_triangle(i);
    scales[i] = sqrt(usp_sums_of(m, i)->square /
                     (m->complete ? 1 : usp_most(usp_count_overlap(s, i, i), 1)));
    for (size_t k = 0; k < i; k++)
      row[k] *= scales[i] * scales[k] * (m->complete ? 1 : usp_count_overlap(s, i, k));
    row[i] *= usp_sums_of(m, i)->square;
  }
}

USP_COLD void usp_find_scatter(usp_scatter *s) {
  const usp_margins *m = s->margins;
  usp_support_open_group(&s->support, m->fit->model, m->group);
  for (size_t j = 0; j < m->n_items; j++) usp_scatter_item(s, j);
  for (size_t i = m->n_statistics; i < m->n; i++) {
    usp_share_item(s, i, m->of[i].item);
    usp_share_item(s, i, m->of[i].other);
  }
  usp_scatter_points(s);
  usp_scatter_persons(s);
}
