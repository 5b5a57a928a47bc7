/* The DEFLATE format of RFC 1951. */
#pragma once
#include "cursor.h"

/* Unpacks the stream at the cursor, which must come to exactly `size` bytes. */
void inflate(cursor *c, uint8_t *out, size_t size);
