#include "threads.h"
#include "system.h"
#include <pthread.h>
#include <sched.h>
#include <stdbool.h>

#define MAX_THREADS 1024

/* Passes follow each other within microseconds, sooner than a sleeping thread wakes. So a worker
   looks for work this many times before it sleeps. */
#define LOOKS 2000

static struct {
  pthread_mutex_t mutex;
  pthread_cond_t wake;
  pthread_t workers[MAX_THREADS];
  size_t n_workers;

  void (*task)(void *job, size_t i);
  void *job;
  long unclaimed; /* tasks; atomic, as are the next three */
  long unfinished;
  long n_asleep;
  bool stopping;
} pool = {.mutex = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};

#define LOAD(x) __atomic_load_n(&(x), __ATOMIC_SEQ_CST)
#define ADD(x, n) __atomic_add_fetch(&(x), n, __ATOMIC_SEQ_CST)

static bool run_one(void) {
  long left = LOAD(pool.unclaimed);
  while (left > 0 && !__atomic_compare_exchange_n(&pool.unclaimed, &left, left - 1, false,
                                                  __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)) {}
  if (left <= 0) return false;
  pool.task(pool.job, (size_t)left - 1);
  ADD(pool.unfinished, -1);
  return true;
}

static void *work(void *unused) {
  for (int looks = 0; !LOAD(pool.stopping); looks++) {
    if (run_one()) looks = 0;
    else sched_yield();
    if (looks < LOOKS) continue;
    pthread_mutex_lock(&pool.mutex);
    ADD(pool.n_asleep, 1);
    while (LOAD(pool.unclaimed) == 0 && !LOAD(pool.stopping))
      pthread_cond_wait(&pool.wake, &pool.mutex);
    ADD(pool.n_asleep, -1);
    pthread_mutex_unlock(&pool.mutex);
    looks = 0;
  }
  return unused;
}

static void wake_workers(void) {
  if (LOAD(pool.n_asleep) == 0) return;
  pthread_mutex_lock(&pool.mutex);
  pthread_cond_broadcast(&pool.wake);
  pthread_mutex_unlock(&pool.mutex);
}

/* The caller works too, so the job ends even if no thread can be started. */
void run_tasks(void *host, size_t n_tasks, void (*task)(void *job, size_t i), void *job) {
  (void)host;
  while (pool.n_workers + 1 < n_tasks && pool.n_workers + 1 < MAX_THREADS &&
         pthread_create(pool.workers + pool.n_workers, NULL, work, NULL) == 0)
    pool.n_workers++;
  pool.task = task;
  pool.job = job;
  ADD(pool.unfinished, (long)n_tasks);
  ADD(pool.unclaimed, (long)n_tasks);
  wake_workers();
  while (run_one()) {}
  while (LOAD(pool.unfinished) > 0) sched_yield();
}

size_t count_threads(void) {
  const size_t n = count_cores();
  return n < MAX_THREADS ? n : MAX_THREADS;
}

void stop_threads(void) {
  __atomic_store_n(&pool.stopping, true, __ATOMIC_SEQ_CST);
  wake_workers();
  while (pool.n_workers > 0) pthread_join(pool.workers[--pool.n_workers], NULL);
  pool.stopping = false;
}
