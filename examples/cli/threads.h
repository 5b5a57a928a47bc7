/* A small job system on POSIX threads, as a host gives the library one. */
#pragma once
#include "library.h"

/* Lets the library use n_threads, or with 0 every core. Threads start when they are
   first needed. */
void use_threads(usp_options *options, size_t n_threads);

void stop_threads(void);
