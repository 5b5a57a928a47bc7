/* Output files, which appear whole or not at all, and never at the cost of another file. */
#pragma once
#include "util.h"
#include <stdio.h>

/* Opens a file that replaces `path` when it is closed; until then Ctrl-C removes it. One at
   a time. A device, a pipe or a file that is already open as output is added to instead. */
FILE *begin_file(const char *path);
void finish_file(FILE *file, const char *path);

/* Both, for bytes that are at hand. */
void write_file(const char *path, const void *bytes, size_t size);

/* Fails if begin_file would. */
void check_writable(const char *path);

/* Whether writing `path` would replace `other`, which need not exist. Either may be NULL. */
bool would_replace(const char *path, const char *other);

/* The same for an input, where "-" is standard input; or would add to it. */
bool would_change_input(const char *path, const char *input);

/* Fails if anything written to standard output was lost. */
void finish_standard_output(void);

/* While Ctrl-C is deferred, the first is only noted. obey_interrupt ends the process by it. */
void defer_interrupts(bool defer);
bool was_interrupted(void);
void obey_interrupt(void);
