/* A pass over units that adds up their sums: resumable, parallel and reproducible.

   Units are grouped into chunks whose size depends on the pass alone. Each chunk is summed from
   zero, and the chunks are added in order. So the bits of the total depend neither on the number
   of threads nor on where a budget cuts the pass. */
#pragma once
#include "memory.h"
#include "ranks.h"

/* In nanoseconds, the least work in a chunk and in a task; and in a pass that is worth a host's
   starting threads for, which is less if the pass will be repeated. */
#define USP_CHUNK_COST 20000
#define USP_TASK_COST 30000
#define USP_SINGLE_PASS_COST 1000000
#define USP_REPEATED_PASS_COST 200000

#define USP_CLAIM_STRIDE (64 / sizeof(size_t))

typedef struct usp_pass {
  void (*visit)(void *context, size_t unit, double *sums, void *scratch);
  void *context;
  size_t n_units;
  size_t unit_cost;
  size_t n_sums;
  size_t grain;  /* each run of so many units is visited in order, and never by two threads */
  bool in_order; /* each unit needs the ones before it */
  bool repeated;
} usp_pass;

typedef struct usp_sweep {
  const usp_options *options;
  size_t *next;    /* the first unit not yet visited; 0 between passes */
  size_t *n_ended; /* the passes with sums so far, which is the same on all ranks */
  double *spent;   /* about the nanoseconds that this rank's passes have taken */
  double *total;   /* the result, once a pass has ended */
  double *chunks;  /* n_slots arrays; the first also holds a chunk that a budget has cut */
  size_t n_slots;
  size_t capacity; /* of each array of sums */
  unsigned char *scratch;
  size_t scratch_size; /* for each thread */
  size_t *claims;      /* for each thread, a cache line that holds the next chunk of its run */
} usp_sweep;

USP_LOCAL usp_pass usp_pass_of(void (*visit)(void *, size_t, double *, void *), void *context,
                               size_t n_units, size_t unit_cost, size_t n_sums) {
  usp_pass pass = {visit, context, n_units, usp_max(unit_cost, 1), n_sums, 1, false, false};
  return pass;
}

/* Threads get no more slots than n_chunks, a guess at the most in a pass. A guess under 2 is a
   promise that no pass has two units, and saves the slots. */
USP_COLD void usp_sweep_layout(usp_sweep *s, usp_arena *arena, const usp_options *options,
                               size_t n_chunks, size_t max_sums, size_t scratch_size) {
  const size_t n_threads = options->n_threads;
  s->options = options;
  s->capacity = usp_round_up(usp_max(max_sums, 1), 8);
  const size_t each = 1 + usp_min(usp_min(262144 / s->capacity, n_chunks / n_threads), 31);
  s->n_slots = n_chunks < 2 ? 0 : n_threads == 1 ? 1 : n_threads * each;
  s->scratch_size = usp_round_up(scratch_size, USP_ALIGNMENT);
  s->next = USP_KEEP(arena, size_t, 1);
  s->n_ended = USP_KEEP(arena, size_t, 1);
  s->spent = USP_KEEP(arena, double, 1);
  s->total = USP_KEEP_RESERVED(arena, double, s->capacity);
  s->chunks = USP_RESERVE(arena, double, usp_times(s->capacity, s->n_slots));
  usp_keep_reserved(arena, s->chunks, s->n_slots ? s->capacity : 0, sizeof(double));
  s->scratch = (unsigned char *)usp_reserve(arena, n_threads, s->scratch_size);
  s->claims = USP_RESERVE(arena, size_t, n_threads > 1 ? n_threads * USP_CLAIM_STRIDE : 0);
}

/* Whole chunks that are visited at once, a run of them by each task. */
typedef struct usp_wave {
  const usp_sweep *sweep;
  const usp_pass *pass;
  size_t chunk_size;
  size_t n_chunks;
  size_t n_tasks;
} usp_wave;

/* Cores differ in speed, so a task that has ended its run helps with the others'. That takes an
   atomic addition, which C99 lacks. */
#if defined(__GCC_ATOMIC_POINTER_LOCK_FREE) && __GCC_ATOMIC_POINTER_LOCK_FREE == 2
#define USP_CLAIM(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
#define USP_HAS_ATOMICS 1
#else
#define USP_CLAIM(counter) ((*(counter))++)
#define USP_HAS_ATOMICS 0
#endif

USP_LOCAL size_t usp_run_start(const usp_wave *wave, size_t run) {
  return wave->n_chunks * run / wave->n_tasks;
}

USP_LOCAL void usp_visit_chunk(const usp_wave *wave, size_t chunk, void *scratch) {
  const usp_pass *pass = wave->pass;
  double *sums = wave->sweep->chunks + chunk * usp_round_up(pass->n_sums, 8);
  const size_t first = *wave->sweep->next + chunk * wave->chunk_size;
  usp_zero(sums, pass->n_sums);
  for (size_t unit = first; unit < usp_min(first + wave->chunk_size, pass->n_units); unit++)
    pass->visit(pass->context, unit, sums, scratch);
}

USP_LOCAL void usp_wave_task(void *job, size_t task) {
  const usp_wave *wave = (const usp_wave *)job;
  const usp_sweep *s = wave->sweep;
  for (size_t i = 0; i < (USP_HAS_ATOMICS ? wave->n_tasks : 1); i++) {
    const size_t run = (task + i) % wave->n_tasks, end = usp_run_start(wave, run + 1);
    size_t *claim = s->claims + run * USP_CLAIM_STRIDE;
    for (size_t chunk = USP_CLAIM(claim); chunk < end; chunk = USP_CLAIM(claim))
      usp_visit_chunk(wave, chunk, s->scratch + task * s->scratch_size);
  }
}

USP_LOCAL void usp_add_sums(double *total, const double *sums, size_t from, size_t to) {
  for (size_t i = from; i < to; i++) total[i] += sums[i];
}

/* Adds the chunks to the total in order. Each task takes a range of the sums. */
USP_LOCAL void usp_wave_total(void *job, size_t task) {
  const usp_wave *wave = (const usp_wave *)job;
  const size_t n_sums = wave->pass->n_sums, stride = usp_round_up(n_sums, 8);
  const size_t share = usp_round_up(usp_ceil_div(n_sums, wave->n_tasks), 8);
  for (size_t chunk = 0; chunk < wave->n_chunks; chunk++)
    usp_add_sums(wave->sweep->total, wave->sweep->chunks + chunk * stride, task * share,
                 usp_min((task + 1) * share, n_sums));
}

/* Runs the tasks on the host's threads, or OpenMP's. */
USP_LOCAL void usp_run_tasks(const usp_options *o, size_t n_tasks,
                             void (*task)(void *job, size_t i), void *job) {
  if (n_tasks == 1) task(job, 0);
  else if (o->run_tasks) o->run_tasks(o->host, n_tasks, task, job);
#ifdef _OPENMP
  else {
#pragma omp parallel for num_threads((int)n_tasks)
    for (int i = 0; i < (int)n_tasks; i++) task(job, (size_t)i);
  }
#endif
}

/* How many tasks some nanoseconds of work deserve. */
USP_LOCAL size_t usp_tasks_for(size_t cost, size_t most) {
  return usp_max(usp_min(cost / USP_TASK_COST, most), 1);
}

/* Returns how many units it visited: none, if threads cannot help here. */
USP_LOCAL size_t usp_sweep_in_parallel(usp_sweep *s, const usp_pass *pass, size_t chunk_size,
                                       size_t affordable) {
  const usp_options *o = s->options;
  const size_t left = pass->n_units - *s->next;
  const size_t stride = usp_round_up(pass->n_sums, 8);
  if (o->n_threads == 1 || s->n_slots == 0 || pass->in_order || *s->next % chunk_size) return 0;
  if (usp_times(pass->n_units, pass->unit_cost) <
      (pass->repeated ? USP_REPEATED_PASS_COST : USP_SINGLE_PASS_COST))
    return 0;
  usp_wave wave = {s, pass, chunk_size, usp_ceil_div(left, chunk_size), 0};
  if (affordable < left) wave.n_chunks = affordable / chunk_size;
  const size_t room = stride ? s->n_slots * s->capacity / stride : SIZE_MAX;
  if (wave.n_chunks > room) wave.n_chunks = room - room % o->n_threads;
  const size_t n_units = usp_min(wave.n_chunks * chunk_size, left);
  wave.n_tasks =
      usp_tasks_for(usp_times(n_units, pass->unit_cost), usp_min(o->n_threads, wave.n_chunks));
  if (wave.n_tasks == 1) return 0;
  for (size_t run = 0; run < wave.n_tasks; run++)
    s->claims[run * USP_CLAIM_STRIDE] = usp_run_start(&wave, run);
  usp_run_tasks(o, wave.n_tasks, usp_wave_task, &wave);
  wave.n_tasks = usp_tasks_for(wave.n_chunks * pass->n_sums, wave.n_tasks);
  usp_run_tasks(o, wave.n_tasks, usp_wave_total, &wave);
  return n_units;
}

/* Visits units up to the end of the current chunk. The first chunk needs no array of its own. */
USP_LOCAL size_t usp_sweep_in_turn(const usp_sweep *s, const usp_pass *pass, size_t chunk_size,
                                   size_t affordable) {
  const size_t first = *s->next;
  const size_t left = usp_min(chunk_size - first % chunk_size, pass->n_units - first);
  const size_t n_units = usp_min(left, affordable);
  double *sums = first < chunk_size ? s->total : s->chunks;
  if (sums != s->total && first % chunk_size == 0) usp_zero(sums, pass->n_sums);
  for (size_t unit = first; unit < first + n_units; unit++)
    pass->visit(pass->context, unit, sums, s->scratch);
  if (sums != s->total && n_units == left) usp_add_sums(s->total, sums, 0, pass->n_sums);
  return n_units;
}

/* A chunk's work must dwarf the adding of its sums. Where that leaves few chunks, there are a power
   of two of them, which the usual numbers of threads can share evenly. */
USP_LOCAL size_t usp_chunk_size(const usp_pass *pass) {
  const size_t cost = usp_max(USP_CHUNK_COST, usp_times(pass->n_sums, 16));
  const size_t size = usp_ceil_div(cost, pass->unit_cost), n_chunks = pass->n_units / size;
  if (n_chunks >= 32) return usp_round_up(size, pass->grain);
  size_t power = 1;
  while (3 * power <= 2 * n_chunks) power *= 2;
  return usp_round_up(usp_max(usp_ceil_div(pass->n_units, power), 1), pass->grain);
}

/* Works on the pass within the budget, and says whether it has ended. Call it with the same pass
   until it has; sweep->total then holds the sums over all ranks. */
USP_LOCAL bool usp_sweep_run(usp_sweep *s, const usp_pass *pass, size_t *budget) {
  const size_t chunk_size = usp_chunk_size(pass);
  USP_INVARIANT(pass->n_sums <= s->capacity && *s->next <= pass->n_units &&
                (s->n_slots || pass->n_units < 2));
  if (*s->next == 0) usp_zero(s->total, pass->n_sums);
  while (*s->next < pass->n_units) {
    if (*budget == 0) return false;
    const size_t affordable = *budget == USP_ALL ? SIZE_MAX : usp_max(*budget / pass->unit_cost, 1);
    size_t n_units = usp_sweep_in_parallel(s, pass, chunk_size, affordable);
    if (n_units == 0) n_units = usp_sweep_in_turn(s, pass, chunk_size, affordable);
    *s->next += n_units;
    usp_spend(budget, usp_times(n_units, pass->unit_cost));
  }
  *s->next = 0;
  *s->spent += (double)pass->n_units * (double)pass->unit_cost;
  *s->n_ended += pass->n_sums > 0;
  usp_sum_ranks(s->options, s->total, pass->n_sums);
  return true;
}
