/* The starts of a fit, side by side on the threads. A large sample's run on a part of it, where
   chance makes maxima of its own. So the whole sample judges them, and only its choice goes on. */
#pragma once
#include "search.h"
#include "shape.h"

#define USP_PROFILE_STARTS 20
#define USP_MOST_PROFILE_STARTS 160
#define USP_SEARCHED_ROWS 2000 /* or ten for each parameter */
#define USP_START_GAIN 2e-4
#define USP_SAME_PROFILES 0.02 /* in the log-likelihood */
#define USP_MOST_RIVALS 5
#define USP_PART_CYCLES 25
#define USP_SAME_ON_PART 0.02 /* times the parameters */

typedef struct usp_profile_start {
  usp_climb_end end;
  double loglik;
  double *numbers;
} usp_profile_start;

typedef struct usp_profile_search {
  const usp_profile_model *model;
  const usp_options *options;
  const usp_answer_rows *rows;
  const double *pooled;
  usp_profile_start *starts; /* those in hand */
  size_t first;              /* their number among all; USP_NONE if they have their numbers */
  size_t n_cycles;
  double gain;
  usp_sweep sweep;
} usp_profile_search;

USP_LOCAL void usp_climb_start(void *context, size_t unit, double *sums, void *scratch) {
  const usp_profile_search *s = (const usp_profile_search *)context;
  usp_profile_start *start = s->starts + unit;
  usp_arena arena = usp_arena_on(scratch);
  usp_rng rng = usp_stream(s->options, 1, s->first + unit);
  usp_climber k;
  (void)sums;
  usp_climber_layout(&k, s->model, &arena);
  k.rows = s->rows;
  k.loglik = 0;
  k.n_cycles = s->n_cycles;
  if (s->first == USP_NONE) usp_copy(k.at.numbers, start->numbers, usp_count_numbers(s->model));
  else usp_seed_profiles(&k, s->pooled, unit % 2 == 0, &rng);
  /* Free covariances have many maxima, so half of the starts first climb without them. */
  k.holds_covariances =
      s->first != USP_NONE && s->model->spec.covariances == USP_SHARING_FREE && unit % 4 < 2;
  if (k.holds_covariances) usp_climb_profiles(&k, 20 * s->gain);
  k.holds_covariances = false;
  start->end = usp_climb_profiles(&k, s->gain);
  start->loglik = start->end == USP_CLIMBED ? k.loglik : -1e300;
  usp_copy(start->numbers, k.at.numbers, usp_count_numbers(s->model));
}

/* Climbs from some of the starts, and then sorts them and all before them from the best down. */
USP_COLD void usp_climb_starts(usp_profile_search *s, usp_profile_start *all, size_t from,
                               size_t to) {
  const usp_pass pass = usp_pass_of(usp_climb_start, s, to - from,
                                    usp_times(30 * s->rows->n, usp_profile_cost(s->model)), 0);
  size_t budget = USP_ALL;
  s->starts = all + from;
  usp_sweep_run(&s->sweep, &pass, &budget);
  for (size_t i = usp_max(from, 1); i < to; i++)
    for (size_t k = i; k > 0 && all[k - 1].loglik < all[k].loglik; k--) {
      const usp_profile_start better = all[k];
      all[k] = all[k - 1], all[k - 1] = better;
    }
}

USP_LOCAL size_t usp_count_alike(const usp_profile_start *all, size_t n, double loglik,
                                 double margin) {
  size_t alike = 0;
  for (size_t i = 0; i < n; i++) alike += fabs(all[i].loglik - loglik) <= margin;
  return alike;
}

/* Takes the part's best different maxima one step on all the rows, and the best of those to the
   end, which is left first. Returns how many starts had reached that one. */
USP_COLD size_t usp_climb_rivals(usp_profile_search *s, const usp_answer_rows *rows,
                                 usp_profile_start *all, size_t n, double margin) {
  usp_profile_start rivals[USP_MOST_RIVALS] = {{USP_CLIMBED, 0, NULL}};
  size_t n_rivals = 0, n_alike = 1;
  for (size_t i = 0;
       i < n && n_rivals < USP_MOST_RIVALS && all[i].loglik > all->loglik - 10 - 10 * margin; i++)
    if (i == 0 || all[i].loglik < rivals[n_rivals - 1].loglik - margin) rivals[n_rivals++] = all[i];
  s->rows = rows, s->first = USP_NONE, s->n_cycles = 0;
  if (n_rivals > 1) usp_climb_starts(s, rivals, 0, n_rivals);
  s->n_cycles = USP_MOST_EM_CYCLES, s->gain /= 3;
  usp_climb_starts(s, rivals, 0, 1);
  for (size_t i = 0; i < n; i++)
    if (all[i].numbers == rivals->numbers) n_alike = usp_count_alike(all, n, all[i].loglik, margin);
  *all = *rivals;
  return n_alike;
}

/* Sets the best numbers, and the summary's starts. */
USP_COLD usp_status usp_search_profiles(const usp_profile_model *m, const usp_answer_rows *rows,
                                        const usp_options *options, usp_pool *pool, double *numbers,
                                        usp_summary *summary, size_t *n_spikes) {
  const size_t size = usp_count_numbers(m), n_searched = usp_max(USP_SEARCHED_ROWS, 10 * m->n_free);
  const size_t most = m->spec.n_starts != USP_AUTO ? m->spec.n_starts
                      : m->spec.n_classes == 1     ? 1
                                                   : USP_MOST_PROFILE_STARTS;
  usp_profile_start *all = USP_POOLED(pool, usp_profile_start, most);
  double *room = USP_POOLED(pool, double, usp_times(most, size));
  usp_answer_rows part = *rows;
  usp_profile_search s;
  usp_climber measured;
  usp_arena scratch = usp_arena_on(NULL), arena = scratch;
  USP_TRY(pool->status);
  if (rows->n > 2 * n_searched) USP_TRY(usp_list_profile_rows(&part, m, n_searched, pool));
  s.model = m, s.options = options, s.rows = &part, s.pooled = numbers;
  const bool on_part = part.n < rows->n;
  const double margin = on_part ? USP_SAME_ON_PART * (double)m->n_free : USP_SAME_PROFILES;
  s.n_cycles = on_part ? USP_PART_CYCLES : USP_MOST_EM_CYCLES;
  s.gain = on_part ? 50 * USP_START_GAIN : USP_START_GAIN;
  usp_climber_layout(&measured, m, &scratch);
  usp_sweep_layout(&s.sweep, &arena, options, SIZE_MAX, 0, usp_arena_size(&scratch));
  arena = usp_arena_on(usp_pool_take(pool, usp_arena_size(&arena), 1));
  USP_TRY(pool->status);
  usp_sweep_layout(&s.sweep, &arena, options, SIZE_MAX, 0, usp_arena_size(&scratch));
  usp_pool_profiles(m, numbers);
  for (size_t i = 0; i < most; i++) all[i].numbers = room + i * size;
  size_t n = 0;
  while (n < most && (n == 0 || all->end != USP_CLIMBED || summary->n_best < 2)) {
    s.first = n;
    n = m->spec.n_starts != USP_AUTO ? most : usp_min(usp_max(2 * n, USP_PROFILE_STARTS), most);
    usp_climb_starts(&s, all, s.first, n);
    summary->n_best = usp_count_alike(all, n, all->loglik, margin);
    if (on_part && n > USP_PROFILE_STARTS && all->end == USP_CLIMBED) break;
  }
  summary->n_starts = n;
  for (size_t i = 0; i < n; i++) *n_spikes += all[i].end == USP_SPIKED;
  if (on_part && all->end == USP_CLIMBED)
    summary->n_best = usp_climb_rivals(&s, rows, all, n, margin);
  USP_REQUIRE(all->end == USP_CLIMBED, pool->error, USP_ERROR_MODEL,
              "every start %s; try fewer classes%s",
              *n_spikes ? "shrank a class onto a few persons or equal answers, where the "
                          "likelihood has no maximum"
                        : "lost a class",
              *n_spikes && m->spec.variances == USP_SHARING_FREE ? ", or equal variances" : "");
  usp_copy(numbers, all->numbers, size);
  return USP_OK;
}
