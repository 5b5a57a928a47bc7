/* A small job system on POSIX threads, as a host gives the library one. */
#pragma once
#include <stddef.h>

/* Allows n_threads, or with 0 one for each core, and returns how many that is. Threads start when
   they are first needed. */
size_t allow_threads(size_t n_threads);

/* As usp_options.run_tasks. */
void run_tasks(void *host, size_t n_tasks, void (*task)(void *job, size_t i), void *job);

void stop_threads(void);
