/* The margins that an overall test compares, and their observed sums in one group.

   An item has a score, standardised in the sample: its category, a nominal item's slope, or its
   value. Its statistics are that score, and then either its square or a flag for each category but
   the two extreme ones. A margin is one statistic, or the product of two items' scores. */
#pragma once
#include "../fit/parameters.h"
#include "support.h"

#define USP_FEWEST_IN_PAIR 10

typedef struct usp_scored_item {
  size_t first;        /* among all items' statistics */
  size_t n_statistics; /* 0 if it is left out */
  bool continuous;
  double centre;
  double spread;
  double scores[USP_MAX_CATEGORIES];
  uint8_t flagged[USP_MAX_CATEGORIES]; /* each statistic's category, from the second on */
} usp_scored_item;

/* Sums over the persons who answered both of two items, for the first of them. */
typedef struct usp_pair_sums {
  double weight;
  double square; /* of the weights */
  double score;
  double squared_score;
  double product;
} usp_pair_sums;

typedef struct usp_margin {
  size_t statistic; /* of `item`, among all */
  size_t item;
  size_t other; /* an earlier item; or the same, for a statistic alone */
} usp_margin;

typedef struct usp_margins {
  const usp_fit *fit;
  size_t group;
  size_t n_items;
  size_t n_statistics;
  size_t n; /* the statistics come first, and are then the margins of the same number */
  bool complete;
  double *counts; /* as the data's, for the group */
  usp_scored_item *items;
  usp_pair_sums *pairs; /* [n_items][n_items] */
  usp_pair_sums *whole; /* [n_items]: from complete rows, which add the same to all of an item's */
  usp_margin *of;       /* [USP_MAX_MARGINS] */
  double *scores;       /* work: one person's */
  size_t *answered;
} usp_margins;

USP_COLD void usp_margins_layout(usp_margins *m, usp_arena *arena) {
  m->counts = USP_TAKE(arena, double, m->n_items *(m->fit->data->codebook.max_categories + 1));
  m->items = USP_TAKE(arena, usp_scored_item, m->n_items);
  m->pairs = USP_TAKE(arena, usp_pair_sums, m->n_items * m->n_items);
  m->whole = USP_TAKE(arena, usp_pair_sums, m->n_items);
  m->of = USP_RESERVE(arena, usp_margin,
                      usp_min(m->n_items * (m->n_items + USP_MAX_CATEGORIES), USP_MAX_MARGINS));
  m->scores = USP_RESERVE(arena, double, m->n_items);
  m->answered = USP_RESERVE(arena, size_t, m->n_items);
}

USP_LOCAL double usp_raw_score(const usp_model *model, size_t j, size_t c) {
#ifdef USP_IFA
  const usp_ifa_model *m = model->shape.n_classes ? NULL : usp_as_ifa(model);
  if (m && c > 0 && m->types[j] == USP_NOMINAL)
    return *usp_number_of(&m->numbers, USP_ROLE_SLOPE, j, c - 1);
#endif
  return (void)model, (void)j, (double)c;
}

USP_LOCAL double *usp_counts_in_group(const usp_margins *m, size_t item) {
  return m->counts + item * (m->fit->data->codebook.max_categories + 1);
}

/* A pattern's answers, or none if it is another group's. */
USP_LOCAL usp_row usp_row_in_group(const usp_data *d, size_t pattern, size_t group) {
  usp_row row = usp_pattern_row(d, pattern);
  if (usp_pattern_group(d, pattern) != group) row.n = 0;
  return row;
}

USP_COLD void usp_count_in_group(const usp_margins *m) {
  const usp_data *d = m->fit->data;
  for (size_t p = 0; p < d->n_patterns; p++) {
    const usp_row row = usp_row_in_group(d, p, m->group);
    for (size_t i = 0; i < row.n; i++) {
      double *counts = usp_counts_in_group(m, usp_row_item(row, i));
      if (!usp_row_answer(row, i)) continue;
      counts[0] += d->weights[p];
      counts[usp_row_answer(row, i)] += d->weights[p];
    }
  }
}

USP_COLD void usp_score_item(const usp_margins *m, size_t j, usp_scored_item *item) {
  const usp_fit *fit = m->fit;
  const usp_data *d = fit->data;
  const double *counts = usp_counts_in_group(m, j);
  const size_t n = d->n_categories[j];
  size_t lowest = n, highest = n;
  if (n < 2 || counts[0] <= 0) return;
  if ((item->continuous = usp_is_continuous(&d->codebook, j)) != false) {
    item->centre = usp_origin_of(d, j) + d->moments[2 * j];
    item->spread = d->moments[2 * j + 1];
    item->n_statistics = item->spread > 0 ? 2 : 0;
    return;
  }
  double *s = item->scores, second = 0;
  for (size_t c = 0; c < n; c++) {
    s[c] = usp_raw_score(fit->model, j, c);
    item->centre += counts[c + 1] / counts[0] * s[c];
    if (counts[c + 1] > 0 && (lowest == n || s[c] < s[lowest])) lowest = c;
    if (counts[c + 1] > 0 && (highest == n || s[c] > s[highest])) highest = c;
  }
  if (lowest == highest) return;
  for (size_t c = 0; c < n; c++)
    second += counts[c + 1] / counts[0] * usp_square(s[c] - item->centre);
  item->n_statistics = 1;
  for (size_t c = 0; c < n; c++) {
    s[c] = (s[c] - item->centre) / sqrt(second);
    if (counts[c + 1] > 0 && c != lowest && c != highest)
      item->flagged[item->n_statistics++] = (uint8_t)c;
  }
}

/* Sets the means of an item's statistics, from what usp_probabilities gives. */
USP_LOCAL void usp_expect_statistics(const usp_scored_item *item, size_t n_categories,
                                     const double *chances, double *means) {
  if (item->continuous) {
    means[0] = (chances[0] - item->centre) / item->spread;
    means[1] = means[0] * means[0] + usp_square(chances[1] / item->spread);
    return;
  }
  means[0] = usp_dot(item->scores, chances, n_categories);
  for (size_t a = 1; a < item->n_statistics; a++) means[a] = chances[item->flagged[a]];
}

/* And then the covariance of statistics a and b <= a. */
USP_LOCAL double usp_covary(const usp_scored_item *item, size_t n_categories, const double *chances,
                            const double *means, size_t a, size_t b) {
  if (item->continuous) {
    const double variance = usp_square(chances[1] / item->spread);
    return variance * (a ? 2 * means[0] : 1) * (b ? 2 * means[0] : 1) +
           (b ? 2 * variance * variance : 0);
  }
  if (b > 0) return means[a] * ((a == b) - means[b]);
  USP_INVARIANT(a < item->n_statistics);
  /* cppcheck-suppress arrayIndexOutOfBoundsCond ; a is under the number of categories */
  if (a > 0) return means[a] * (item->scores[item->flagged[a]] - means[0]);
  double variance = 0;
  for (size_t c = 0; c < n_categories; c++)
    variance += chances[c] * usp_square(item->scores[c] - means[0]);
  return variance;
}

/* Fills in `answered` and `scores` from a pattern, and returns how many there are. */
USP_LOCAL size_t usp_score_pattern(const usp_margins *m, size_t pattern) {
  const usp_row row = usp_row_in_group(m->fit->data, pattern, m->group);
  size_t n = 0;
  for (size_t i = 0; i < row.n; i++) {
    const usp_scored_item *item = m->items + usp_row_item(row, i);
    if (!usp_row_answer(row, i) || !item->n_statistics) continue;
    m->answered[n] = usp_row_item(row, i);
    m->scores[n++] =
        item->continuous && row.values
            ? ((double)row.values[i] - m->fit->data->moments[2 * usp_row_item(row, i)]) /
                  item->spread
            : item->scores[usp_row_answer(row, i) - 1];
  }
  return n;
}

static inline void usp_add_pair_sums(usp_pair_sums *to, const usp_pair_sums *from) {
  to->weight += from->weight;
  to->square += from->square;
  to->score += from->score;
  to->squared_score += from->squared_score;
}

USP_LOCAL void usp_observe_pairs(usp_margins *m, size_t n_scored) {
  const usp_data *d = m->fit->data;
  m->complete = true;
  for (size_t p = 0; p < d->n_patterns; p++) {
    const size_t n = usp_score_pattern(m, p);
    m->complete = m->complete && (n == n_scored || usp_pattern_group(d, p) != m->group);
    for (size_t a = 0; a < n; a++) {
      const double x = m->scores[a], w = d->weights[p];
      const usp_pair_sums own = {w, usp_squared_weight(d, p), w * x, w * x * x, 0};
      usp_pair_sums *row = m->pairs + m->answered[a] * m->n_items;
      for (size_t b = 0; b < a; b++) row[m->answered[b]].product += own.score * m->scores[b];
      for (size_t b = 0; b < n && n < n_scored; b++) usp_add_pair_sums(row + m->answered[b], &own);
      if (n == n_scored) usp_add_pair_sums(m->whole + m->answered[a], &own);
    }
  }
  for (size_t i = 0; i < m->n_items * m->n_items; i++)
    if (m->items[i % m->n_items].n_statistics)
      usp_add_pair_sums(m->pairs + i, m->whole + i / m->n_items);
}

USP_LOCAL void usp_list_margin(usp_margins *m, size_t statistic, size_t item, size_t other) {
  const usp_margin margin = {statistic, item, other};
  if (m->n < USP_MAX_MARGINS) m->of[m->n] = margin;
  m->n++;
}

/* Counts the margins, and lists as many as there is room for. */
USP_COLD void usp_open_margins(usp_margins *m) {
  size_t n_scored = 0;
  m->n = 0;
  usp_count_in_group(m);
  for (size_t j = 0; j < m->n_items; j++) {
    usp_score_item(m, j, m->items + j);
    m->items[j].first = m->n;
    n_scored += m->items[j].n_statistics > 0;
    for (size_t a = 0; a < m->items[j].n_statistics; a++) usp_list_margin(m, m->n, j, j);
  }
  m->n_statistics = m->n;
  usp_observe_pairs(m, n_scored);
  for (size_t j = 0; j < m->n_items; j++)
    for (size_t k = 0; k < j; k++) {
      const usp_pair_sums *pair = m->pairs + j * m->n_items + k;
      if (pair->weight > 0 && usp_square(pair->weight) >= USP_FEWEST_IN_PAIR * pair->square)
        usp_list_margin(m, m->items[j].first, j, k);
    }
}

USP_LOCAL const usp_pair_sums *usp_sums_of(const usp_margins *m, size_t margin) {
  return m->pairs + m->of[margin].item * m->n_items + m->of[margin].other;
}

/* The weighted sum of a margin over those who answered its items. */
USP_LOCAL double usp_observed_sum(const usp_margins *m, size_t margin) {
  const usp_scored_item *item = m->items + m->of[margin].item;
  if (margin >= m->n_statistics) return usp_sums_of(m, margin)->product;
  if (margin == item->first) return usp_sums_of(m, margin)->score;
  if (item->continuous) return usp_sums_of(m, margin)->squared_score;
  return usp_counts_in_group(m, m->of[margin].item)[item->flagged[margin - item->first] + 1];
}

/* The variance that the persons themselves show for a weighted sum of the margins' observed sums.
   `work` holds a number for each margin and two for each item. */
USP_COLD double usp_observed_variance(const usp_margins *m, const double *weights, double *work) {
  const usp_data *d = m->fit->data;
  double *means = work, *scores = work + m->n, *answers = scores + m->n_items, variance = 0;
  for (size_t i = 0; i < m->n; i++) means[i] = usp_observed_sum(m, i) / usp_sums_of(m, i)->weight;
  for (size_t p = 0; p < d->n_patterns; p++) {
    const usp_row row = usp_row_in_group(d, p, m->group);
    double sum = 0;
    if (!row.n) continue;
    usp_zero(answers, m->n_items);
    for (size_t i = 0; i < row.n; i++) answers[usp_row_item(row, i)] = usp_row_answer(row, i);
    for (size_t a = usp_score_pattern(m, p); a-- > 0;) scores[m->answered[a]] = m->scores[a];
    for (size_t i = 0; i < m->n; i++) {
      const size_t j = m->of[i].item, k = m->of[i].other;
      const usp_scored_item *item = m->items + j;
      if (answers[j] == 0 || answers[k] == 0) continue;
      double x = i == item->first ? scores[j] : scores[j] * scores[k];
      if (j == k && i > item->first && !item->continuous)
        x = (size_t)answers[j] == item->flagged[i - item->first] + 1U;
      sum += weights[i] * (x - means[i]);
    }
    variance += usp_squared_weight(d, p) * sum * sum;
  }
  return variance;
}
