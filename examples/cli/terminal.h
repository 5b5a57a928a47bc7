/* What the command shows on standard error while it works. The first two are callbacks. */
#pragma once
#include "library.h"

void show_warning(void *context, const char *message);
bool show_progress(void *context, const usp_result *result);

/* Clears the bar. */
void end_progress(void);
