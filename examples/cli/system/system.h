/* All that differs between POSIX and Windows. */
#pragma once
#include "paths.h"
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* Makes the standard streams pass bytes as they are. */
void prepare_streams(void);

/* The cores that this process may keep busy: those that it may run on, within its CPU quota. */
size_t count_cores(void);

/* That quota, from the control groups of a Linux whose files are under `root`. */
double allowed_cores(const char *root);

double seconds(void);
bool stderr_is_terminal(void);

/* Advises the system that a block is worth large pages. */
void advise_large_pages(void *block, size_t bytes);

typedef struct file_facts {
  bool exists;
  bool regular;
  bool directory;
  bool has_links; /* other hard links */
  uint64_t device;
  uint64_t number;
} file_facts;

file_facts facts_of_path(const char *name);
file_facts facts_of_stream(FILE *file);

/* Where a symbolic link leads in the end, whether or not that exists; or the path itself. */
path follow_links(const char *name);

/* These three set errno when they fail. The first makes a new file, with the permissions and owner
   of `like` if that exists. */
FILE *create_file(const char *name, const char *like);
bool flush_to_disk(FILE *file);
bool replace_file(const char *from, const char *to);

bool is_writable(const char *name);
long process_number(void);

/* Calls the handler on Ctrl-C and its like, unless they are being ignored. */
void catch_interrupts(void (*handler)(int));
