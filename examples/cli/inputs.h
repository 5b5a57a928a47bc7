/* Reading files, as the callbacks of a usp_request. "-" is standard input. */
#pragma once
#include "library.h"

const char *open_input(void *context, usp_input *input);
const char *read_input(void *context, void *bytes, size_t *n);
void close_input(void);
