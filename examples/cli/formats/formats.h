/* Files of other programs, as inputs for the front door. */
#pragma once
#include "../library.h"
#include "cursor.h"

#define MAGIC_BYTES 12

/* Sets the input's columns or bytes from the whole file, in the cursor's memory; or fails. */
typedef void format_reader(cursor *c, usp_input *input);

/* By the first MAGIC_BYTES, padded with zeros, and for an archive by its name. NULL for any other
 * file. */
format_reader *reader_for(const uint8_t *magic, const char *name);

void read_spss(cursor *c, usp_input *input);
void read_stata(cursor *c, usp_input *input);
void read_workbook(cursor *c, usp_input *input);
