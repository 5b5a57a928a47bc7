/* Files that appear whole or not at all, and text made safe for each format. */
#pragma once
#include "util.h"
#include <stdio.h>

/* Opens a file that replaces `path` when it is closed; until then Ctrl-C removes it. One at
   a time. */
FILE *begin_file(const char *path);
void finish_file(FILE *file, const char *path);

/* Fails if writing `path` would destroy the input `other`. Either may be NULL. */
void protect_input(const char *path, const char *other);

/* Fails if anything written to standard output was lost. */
void finish_standard_output(void);

bool stderr_is_terminal(void);

/* Twelve significant digits, without printf's cost. */
void put_number(FILE *out, double x);
void put_json_string(FILE *out, const char *s);
void put_html(FILE *out, const char *s);

/* Quoted where needed, and never a formula to a spreadsheet. */
void put_csv_cell(FILE *out, const char *s);
