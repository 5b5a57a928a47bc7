/* A small job system on POSIX threads, as a host gives the library one. */
#pragma once
#include <stddef.h>

/* One for each core. They start when they are first needed. */
size_t count_threads(void);

/* As usp_options.run_tasks. */
void run_tasks(void *host, size_t n_tasks, void (*task)(void *job, size_t i), void *job);

void stop_threads(void);
