/* Output files, which appear whole or not at all, and never at the cost of another file. The first
   three are the callbacks of a usp_request. */
#pragma once
#include "library.h"

const char *announce_file(void *context, const char *name, bool is_output);

/* A file replaces the old one when it ends; until then Ctrl-C removes it. A device, a pipe or a
   file that is already open as output is added to instead. */
const char *write_output(void *context, const char *name, const void *bytes, size_t n);

/* Every minute, and on Ctrl-C. */
usp_due checkpoint_is_due(void *context, bool running);

/* Whether an output was refused because it would replace an input or another output. */
bool outputs_clash(void);

/* Removes a file that has not ended. */
void abandon_output(void);

/* After the Ctrl-C that cancelled a fit: says how to go on, and ends the process by that signal. */
void end_by_interrupt(void);
