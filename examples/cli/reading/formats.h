/* Files that are not text, named for what they are. */
#pragma once
#include "text.h"

/* Fails with the kind of file and the way out, if it is one that we know and do not read. */
void refuse_other_formats(const source *t);
