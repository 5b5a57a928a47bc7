#include "parts.h"
#include "threads.h"
#include <setjmp.h>
#include <string.h>

static size_t most_parts = 1, least_work = 1;

typedef struct attempt {
  jmp_buf escape;
  bool failed;
  char message[MAX_MESSAGE];
} attempt;

typedef struct loop {
  parts parts;
  part_function *work;
  void *job;
  attempt *attempts;
} loop;

static __thread attempt *current;

void allow_parts(size_t most, size_t least) {
  most_parts = most;
  least_work = least;
}

parts divide(size_t n, size_t cost) {
  const size_t deserved = n / (least_work / cost + 1);
  parts all = {NULL, deserved < 1 ? 1 : deserved < most_parts ? deserved : most_parts};
  all.at = allocate(all.n, sizeof *all.at);
  for (size_t i = 0; i < all.n; i++)
    all.at[i] = (part){i, n / all.n * i, i + 1 < all.n ? n / all.n * (i + 1) : n};
  return all;
}

NORETURN static void give_up(const char *message) {
  current->failed = true;
  memcpy(current->message, message, strlen(message) + 1);
  longjmp(current->escape, 1);
}

static void attempt_part(void *job, size_t i) {
  const loop *l = job;
  void (*const outer)(const char *message) = on_failure;
  current = l->attempts + i;
  current->failed = false;
  on_failure = give_up;
  if (setjmp(current->escape) == 0) l->work(l->job, l->parts.at[i]);
  on_failure = outer;
}

/* The message of the first part that failed, or NULL. */
static const char *first_failure(parts all, part_function *work, void *job) {
  loop l = {all, work, job, resize(NULL, all.n, sizeof *l.attempts)};
  run_tasks(NULL, all.n, attempt_part, &l);
  for (size_t i = 0; i < all.n; i++)
    if (l.attempts[i].failed) return l.attempts[i].message;
  release(l.attempts);
  return NULL;
}

void run_parts(parts all, part_function *work, void *job) {
  const char *message = first_failure(all, work, job);
  if (message) fail(BAD_INPUT, "%s", message);
}

bool try_parts(parts all, part_function *work, void *job) {
  return first_failure(all, work, job) == NULL;
}
