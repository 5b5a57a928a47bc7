/* ZIP archives, as PKWARE's APPNOTE describes them, without its 64-bit sizes. */
#pragma once
#include "cursor.h"

/* A member's bytes, followed by a zero; or NULL if there is none. */
char *unzip(cursor *c, const char *name);
