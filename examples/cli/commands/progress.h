/* Watches a fit: a bar on a terminal, and the trace for the report. */
#pragma once
#include "analysis.h"

/* Sets the options' progress callback. `longest` may be NULL. */
void watch_progress(usp_options *options, trace *longest);

/* Clears the bar, and completes the trace. */
void end_progress(void);
