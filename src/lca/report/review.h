/* The last pass of a class fit, for the log-likelihood, the entropy and the information.

   With f a pattern's complete-data likelihood and s its score, Louis' (1982) identity is

     information = E[s] E[s]' - E[f'' / f].

   A distribution enters f linearly, so the last term is the products of different sources' terms.
   Those depend on the node alone, so a batch of patterns first adds up its posteriors for each pair
   of sources, with nodes across the lanes. Under covariates the likelihood has a divisor, which is
   the same sum with no answers; so the same is taken away, under the prior. */
#pragma once
#include "../integrate/counts.h"
#include "../model/scoring.h"
#include "sources.h"

/* A batch has up to the first in patterns, or with many nodes the second; and up to the third in
   posteriors, and four times that in sources, which keeps it near the cache. */
#define USP_SMALL_BATCH 512
#define USP_LARGE_BATCH 1024
#define USP_FEW_NODES 64
#define USP_BATCH_NUMBERS 131072

/* With more nodes than this, a posterior is on few of them. Each pattern is then a batch of its
   own, on the nodes where it has over the second. */
#define USP_MOST_BATCHED_NODES 2048
#define USP_NEGLIGIBLE_POSTERIOR 1e-8

#define USP_MOST_LEVEL_PAIRS 64

#define USP_PILE \
  128 /* scores whose products are taken together, where most of their rows are filled */

typedef struct usp_review_job {
  const usp_fit *fit;
  const usp_counter *counter;
  size_t batch_size;
} usp_review_job;

/* A thread's scratch. */
typedef struct usp_batch {
  const usp_review_job *job;
  const usp_classes *classes;
  size_t first; /* pattern */
  size_t n;
  const uint32_t *nodes; /* the live ones, or those of them that matter to a lone pattern */
  size_t n_nodes;
  uint32_t *own_nodes;
  size_t stride;
  size_t longest; /* list of sources */
  usp_pattern_work work;
  double *posteriors; /* [n][stride] */
  double *covariates; /* [n][n_covariates] */
  uint32_t *sources;  /* [n][longest] */
  size_t *next;       /* [n]: the first source of each that is still to be paired */
  size_t *ends;       /* [n] */
  double *pairs;      /* [n_sources][stride]: with the source in hand */
  bool *paired;       /* [n_sources] */
  bool all_paired;    /* the batch is so full that an answer pairs with all after its item */
  double *means;      /* [2][n_rows] */
  double *piles;      /* [2][n_rows][USP_PILE], of those; or NULL */
  double *panel;
  size_t *filled; /* [n_rows] */
  double *levels; /* [max_levels] */
  usp_score_term *left;
  usp_score_term *right;
} usp_batch;

USP_LOCAL size_t usp_most_sources(const usp_classes *s) {
  return s->data->longest * s->items.most_steps + 1;
}

USP_LOCAL size_t usp_batch_size(const usp_classes *s, size_t stride) {
  if (stride > USP_MOST_BATCHED_NODES && !usp_count_covariates(s)) return 1;
  const size_t most = s->items.n_classes > USP_FEW_NODES ? USP_LARGE_BATCH : USP_SMALL_BATCH;
  const size_t widest = usp_max(usp_max(stride, usp_most_sources(s) / 4), usp_count_covariates(s));
  return usp_max(usp_min(usp_min(most, s->data->n_patterns), USP_BATCH_NUMBERS / widest), 1);
}

USP_LOCAL void usp_batch_layout(usp_batch *b, const usp_fit *fit, const usp_counter *c,
                                usp_arena *arena) {
  const usp_classes *s = b->classes = c->classes;
  const size_t capacity = c->mixture.capacity, n = usp_batch_size(s, 1);
  b->longest = usp_most_sources(s);
  b->work = usp_pattern_work_layout(c, arena);
  if (!fit->wants_errors && !fit->has_finish) return;
  b->posteriors = USP_RESERVE(arena, double, usp_min(n * capacity, USP_BATCH_NUMBERS));
  b->own_nodes = USP_RESERVE(arena, uint32_t, capacity);
  b->covariates = USP_RESERVE(arena, double, n *usp_count_covariates(s));
  b->sources = USP_RESERVE(arena, uint32_t, n * b->longest);
  b->next = USP_RESERVE(arena, size_t, n);
  b->ends = USP_RESERVE(arena, size_t, n);
  b->pairs = USP_RESERVE(arena, double, usp_times(usp_count_sources(s), capacity));
  b->paired = USP_RESERVE(arena, bool, usp_count_sources(s));
  b->means = USP_RESERVE(arena, double, 2 * s->table.n);
  const size_t most_rows = s->table.n - s->items.n_levels;
  if (most_rows <= USP_MAX_FULL_ROWS && 2 * usp_mean_answers(s->data) > s->items.n_sources) {
    b->piles = USP_RESERVE(arena, double, (usp_count_covariates(s) ? 2 : 1) * most_rows * USP_PILE);
    b->panel = USP_RESERVE(arena, double, USP_PANEL *USP_PILE);
  }
  b->filled = USP_RESERVE(arena, size_t, s->table.n);
  b->levels = USP_RESERVE(arena, double, s->items.max_levels);
  b->left = USP_RESERVE(arena, usp_score_term, usp_most_source_terms(s));
  b->right = USP_RESERVE(arena, usp_score_term, usp_most_source_terms(s));
}

USP_COLD size_t usp_review_scratch(const usp_fit *fit, const usp_counter *c) {
  usp_arena arena = usp_arena_on(NULL);
  usp_batch b;
  usp_batch_layout(&b, fit, c, &arena);
  return arena.used;
}

/* Adds the mean score of a pattern's group and covariates, under its shares of the nodes. */
USP_LOCAL void usp_add_population_score(const usp_batch *b, size_t pattern, const double *shares,
                                        double *mean) {
  const usp_classes *s = b->classes;
  usp_class_source source = {USP_OF_GROUP, usp_pattern_group(s->data, pattern), 0};
  for (size_t e = 0; e <= usp_count_covariates(s); source.index = e++) {
    const double value = e ? b->work.x[e - 1] : 1;
    for (size_t q = 0; q < b->n_nodes; q++)
      for (size_t t = usp_source_terms(b->job->fit, s, source, b->nodes[q], b->left); t-- > 0;)
        mean[b->left[t].row] += value * shares[q] * b->left[t].value;
    source.kind = USP_OF_COVARIATE;
  }
}

/* Until there are pairs, their room holds each item's level at each node. */
USP_LOCAL void usp_list_levels(const usp_batch *b) {
  for (size_t j = 0; j < b->classes->items.n; j++)
    for (size_t q = 0; q < b->n_nodes; q++)
      b->pairs[j * b->stride + q] = (double)usp_level_of(&b->classes->items, j, b->nodes[q]);
}

USP_LOCAL void usp_add_answer_score(const usp_batch *b, usp_class_source source, double *mean) {
  const size_t j = source.index, n = b->classes->items.of[j].n_levels;
  const size_t n_live = b->n_nodes;
  const double *levels = b->pairs + j * b->stride;
  usp_zero(b->levels, n);
  for (size_t q = 0; q < n_live && n != 2; q++) b->levels[(int)levels[q]] += b->work.posterior[q];
  if (n == 2) {
    b->levels[1] = usp_dot(levels, b->work.posterior, n_live);
    b->levels[0] = 1 - b->levels[1];
  }
  for (size_t l = 0; l < n; l++)
    usp_add_score(b->job->fit, usp_distribution_of(b->classes, j, l), source.answer, b->levels[l],
                  mean);
}

/* Adds the products of pattern i's mean score, or takes off those of its mean under the prior. */
USP_LOCAL void usp_add_mean_products(const usp_batch *b, size_t i, bool under_prior, double *sums) {
  const usp_fit *fit = b->job->fit;
  const usp_information *info = &fit->information;
  const size_t n = *info->n, width = usp_min(b->n - i / USP_PILE * USP_PILE, USP_PILE);
  const double weight = b->classes->data->weights[b->first + i], sign = under_prior ? -1 : 1;
  const double *mean = b->means + under_prior * n, root = sqrt(weight);
  if (!b->piles || *info->n_in_blocks) {
    usp_add_score_products(fit, mean, sign * weight, b->filled, sums);
    return;
  }
  double *pile = b->piles + under_prior * n * USP_PILE;
  for (size_t row = 0; row < n; row++) pile[row * width + i % USP_PILE] = root * mean[row];
  if (i % USP_PILE + 1 == width) usp_add_gram(info->algebra, sign, pile, n, width, sums, b->panel);
}

/* Takes the pattern in hand into the batch, and adds its mean score's products. */
USP_LOCAL void usp_take_into_batch(const usp_batch *b, size_t i, double *sums) {
  const usp_fit *fit = b->job->fit;
  const usp_classes *s = b->classes;
  const size_t p = b->first + i, n_rows = *fit->information.n, n = usp_count_covariates(s);
  const double weight = s->data->weights[p];
  const usp_algebra *algebra = fit->information.algebra;
  double *mean = b->means, *under_prior = mean + n_rows;
  usp_copy(b->posteriors + i * b->stride, b->work.posterior, b->stride);
  usp_copy(b->covariates + i * n, b->work.x, n);
  b->next[i] = i * b->longest;
  b->ends[i] = b->next[i] + usp_list_sources(s, p, b->sources + b->next[i]);
  usp_zero(mean, (n ? 2 : 1) * n_rows);
  for (size_t at = b->next[i]; at + 1 < b->ends[i]; at++)
    usp_add_answer_score(b, usp_source_of(s, b->sources[at]), mean);
  usp_add_population_score(b, p, b->work.posterior, mean);
  const bool louis = !s->by_products && !fit->collector;
  if (louis) usp_add_mean_products(b, i, false, sums);
  if (n) {
    usp_add_population_score(b, p, b->work.prior, under_prior);
    if (louis) usp_add_mean_products(b, i, true, sums);
    algebra->add_scaled(mean, -1, under_prior, n_rows);
  }
  usp_file_class_score(fit, s, p, mean, b->filled, sums);
  if (!s->by_products)
    algebra->add_scaled(sums + usp_information_sums(fit) + USP_N_TOTALS + usp_count_node_totals(s),
                        weight, mean, n_rows);
}

static inline void usp_open_pair(const usp_batch *b, size_t source) {
  if (!b->paired[source]) usp_zero(b->pairs + source * b->stride, b->stride);
  b->paired[source] = true;
}

/* Adds pattern i's weighted shares to the pairs with each of the listed sources. */
USP_LOCAL void usp_pair_with(const usp_batch *b, size_t i, double value, const uint32_t *sources,
                             size_t n) {
  for (size_t k = 0; k < n && !b->all_paired; k++) usp_open_pair(b, sources[k]);
  b->job->counter->kernels->count(b->pairs, b->posteriors + i * b->stride,
                                  value * b->classes->data->weights[b->first + i], b->stride,
                                  sources, n);
}

USP_LOCAL void usp_pair_with_covariates(const usp_batch *b, size_t i, double value, size_t from) {
  const size_t n = usp_count_covariates(b->classes);
  const size_t first = usp_first_covariate_source(b->classes) + from;
  if (from == n) return;
  if (!b->paired[first]) /* they are always paired together */
    for (size_t e = 0; e < n - from; e++) usp_open_pair(b, first + e);
  b->job->counter->kernels->count_scaled(b->pairs + first * b->stride,
                                         b->posteriors + i * b->stride,
                                         value * b->classes->data->weights[b->first + i], b->stride,
                                         b->covariates + i * n + from, n - from);
}

/* Takes the weighted products of the left terms and the right ones off the information. */
static inline void usp_take_products(const usp_batch *b, size_t n_left, size_t n_right,
                                     double weight, double *matrix) {
  for (size_t l = 0; l < n_left; l++)
    for (size_t r = 0; r < n_right; r++)
      usp_information_add_pair(&b->job->fit->information, matrix, b->left[l].row, b->right[r].row,
                               -weight * b->left[l].value * b->right[r].value);
}

/* Two answers' terms depend only on their levels, so the nodes are first added up by those. */
USP_LOCAL void usp_settle_answers(const usp_batch *b, usp_class_source first,
                                  usp_class_source second, const double *pair, double *matrix) {
  const usp_classes *s = b->classes;
  const size_t j = first.index, k = second.index, n = s->items.of[k].n_levels;
  double sums[USP_MOST_LEVEL_PAIRS];
  usp_zero(sums, s->items.of[j].n_levels * n);
  for (size_t q = 0; q < b->n_nodes; q++)
    sums[usp_level_of(&s->items, j, b->nodes[q]) * n + usp_level_of(&s->items, k, b->nodes[q])] +=
        pair[q];
  for (size_t l = 0; l < s->items.of[j].n_levels; l++) {
    const size_t n_left =
        usp_entry_terms(b->job->fit, usp_distribution_of(s, j, l), first.answer, b->left);
    for (size_t m = 0; m < n; m++)
      usp_take_products(
          b, n_left,
          usp_entry_terms(b->job->fit, usp_distribution_of(s, k, m), second.answer, b->right),
          sums[l * n + m], matrix);
  }
}

/* Settles source a with all that it was paired with. */
USP_LOCAL void usp_settle_pairs(const usp_batch *b, size_t a, double *matrix) {
  const usp_fit *fit = b->job->fit;
  const usp_classes *s = b->classes;
  const usp_class_source first = usp_source_of(s, a);
  for (size_t other = a; other < usp_count_sources(s); other++) {
    if (!b->paired[other]) continue;
    const usp_class_source second = usp_source_of(s, other);
    const double *pair = b->pairs + other * b->stride;
    const double half = other == a && first.kind == USP_OF_COVARIATE ? 0.5 : 1;
    b->paired[other] = false;
    if (second.kind == USP_OF_ANSWER &&
        s->items.of[first.index].n_levels * s->items.of[second.index].n_levels <=
            usp_min(b->n_nodes, USP_MOST_LEVEL_PAIRS)) {
      usp_settle_answers(b, first, second, pair, matrix);
      continue;
    }
    for (size_t q = 0; q < b->n_nodes; q++)
      usp_take_products(b, usp_source_terms(fit, s, first, b->nodes[q], b->left),
                        usp_source_terms(fit, s, second, b->nodes[q], b->right), half * pair[q],
                        matrix);
  }
}

/* In a matrix of blocks, an answer pairs only with repeats of its own item. */
USP_LOCAL void usp_pair_answers(const usp_batch *b, double *matrix) {
  const usp_lca_items *items = &b->classes->items;
  const bool by_block = *b->job->fit->information.n_in_blocks > 0;
  if (by_block && !usp_has_repeats(b->classes->data)) return;
  for (size_t a = 0; a < items->n_cells; a++) {
    const usp_lca_item *item = items->of + items->owners[a];
    bool seen = false;
    for (size_t i = 0; i < b->n; i++)
      while (b->sources[b->next[i]] == a) {
        const uint32_t *later = b->sources + ++b->next[i];
        size_t n = by_block ? 0 : b->ends[i] - b->next[i];
        while (by_block && later[n] < item->first_cell + item->n_categories) n++;
        for (size_t k = item->first_cell + item->n_categories;
             b->all_paired && !seen && k < usp_first_covariate_source(b->classes); k++)
          usp_open_pair(b, k);
        usp_pair_with(b, i, 1, later, n);
        if (!by_block) usp_pair_with_covariates(b, i, 1, 0);
        seen = seen || n > 0;
      }
    if (seen) usp_settle_pairs(b, a, matrix);
  }
}

/* Pairs of a covariate with a group or covariate, under the posterior less the prior. */
USP_LOCAL void usp_pair_covariates(const usp_batch *b, double *matrix) {
  const usp_classes *s = b->classes;
  const size_t n = usp_count_covariates(s);
  for (size_t i = 0; i < b->n; i++)
    usp_add_scaled(b->posteriors + i * b->stride, -1,
                   usp_find_prior(b->job->counter, b->job->fit->beta, b->first + i, b->work),
                   b->stride);
  for (size_t a = s->items.n_cells; a < usp_count_sources(s); a++) {
    const usp_class_source source = usp_source_of(s, a);
    for (size_t i = 0; i < b->n; i++)
      if (source.kind == USP_OF_COVARIATE)
        usp_pair_with_covariates(b, i, b->covariates[i * n + source.index], source.index);
      else if (usp_pattern_group(s->data, b->first + i) == source.index)
        usp_pair_with_covariates(b, i, 1, 0);
    usp_settle_pairs(b, a, matrix);
  }
}

/* Adds a pattern's log-likelihood, entropy over the classes, and counts. */
USP_LOCAL void usp_total_pattern(const usp_batch *b, size_t p, double *totals) {
  const usp_counter *c = b->job->counter;
  const usp_classes *s = b->classes;
  const double weight = s->data->weights[p], *posterior = b->work.posterior;
  double *counts = totals + USP_N_TOTALS + usp_pattern_group(s->data, p) * s->nodes.n;
  totals[USP_LOGLIK_TOTAL] += weight * usp_find_posterior(c, b->job->fit->beta, p, b->work);
  double entropy = usp_entropy(posterior, *c->mixture.n_nodes);
  for (size_t q = 0; q < *c->mixture.n_nodes; q++) {
    const uint32_t size = s->nodes.sizes[c->live[q]];
    if (size > 1) entropy += posterior[q] * log((double)size);
    counts[c->live[q]] += weight * posterior[q];
  }
  totals[USP_ENTROPY_TOTAL] += weight * entropy;
  if (usp_count_covariates(s))
    usp_add_scaled(counts + usp_n_groups(s) * s->nodes.n, weight, b->work.tilted, s->nodes.n);
}

USP_LOCAL void usp_drop_negligible_nodes(usp_batch *b) {
  size_t n = 0;
  for (size_t q = 0; q < b->n_nodes; q++) {
    if (b->work.posterior[q] < USP_NEGLIGIBLE_POSTERIOR) continue;
    b->own_nodes[n] = b->nodes[q];
    b->work.posterior[n++] = b->work.posterior[q];
  }
  b->nodes = b->own_nodes;
  b->n_nodes = n;
  b->stride = usp_round_up(n, 8);
}

USP_LOCAL void usp_review_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_review_job *job = (const usp_review_job *)context;
  const bool informs = *job->fit->information.n > 0;
  usp_arena arena = usp_arena_on(scratch);
  usp_batch b;
  memset(&b, 0, sizeof b);
  usp_batch_layout(&b, job->fit, job->counter, &arena);
  b.job = job;
  b.first = unit * job->batch_size;
  b.n = usp_min(job->batch_size, job->fit->data->n_patterns - b.first);
  b.stride = usp_mixture_stride(&job->counter->mixture);
  b.nodes = job->counter->live;
  b.n_nodes = *job->counter->mixture.n_nodes;
  for (size_t i = 0; i < b.n; i++) {
    usp_total_pattern(&b, b.first + i, sums + usp_information_sums(job->fit));
    if (!informs || !b.pairs) continue;
    if (b.n == 1 && !usp_count_covariates(b.classes)) usp_drop_negligible_nodes(&b);
    if (i == 0) usp_list_levels(&b);
    usp_take_into_batch(&b, i, sums);
  }
  if (!informs || !b.paired || b.classes->by_products || job->fit->collector) return;
  memset(b.paired, 0, usp_count_sources(b.classes) * sizeof *b.paired);
  b.all_paired = b.piles && b.n >= USP_PILE && !*job->fit->information.n_in_blocks &&
                 !usp_has_repeats(job->fit->data);
  usp_pair_answers(&b, sums);
  if (usp_count_covariates(b.classes)) usp_pair_covariates(&b, sums);
}

/* Works on that pass at beta, and says whether it has ended. */
USP_LOCAL bool usp_review_classes(usp_fit *fit, usp_counter *c, size_t *budget) {
  if (*fit->sweep.next == 0) usp_reopen_mixture(c, fit->beta);
  const size_t stride = usp_mixture_stride(&c->mixture), n_rows = *fit->information.n;
  const size_t n_answers =
      n_rows ? usp_mean_answers(fit->data) + usp_count_covariates(c->classes) : 0;
  const size_t n_pairs =
      *fit->information.n_in_blocks || c->classes->by_products ? 0 : usp_triangle(n_answers);
  const size_t each = usp_counter_cost(c) / USP_PATTERNS_PER_UNIT + (8 + 2 * n_answers) * stride +
                      usp_times(n_pairs, 2 + usp_min(stride, USP_MOST_BATCHED_NODES) / 4) +
                      *fit->information.n_entries / 4 + n_rows;
  usp_review_job job = {fit, c, usp_batch_size(c->classes, stride)};
  const usp_pass pass =
      usp_pass_of(usp_review_unit, &job, usp_ceil_div(fit->data->n_patterns, job.batch_size),
                  usp_times(each, job.batch_size), usp_review_sums(fit, c->classes));
  return usp_sweep_run(&fit->sweep, &pass, budget);
}
