/* Warnings of answers that may have been misread, from how the items go together. */
#pragma once
#include "reader.h"
#include "sample.h"

/* A code at an end of the scale whose takers do not sit at that end. */
void warn_of_skips(const sample *s, const survey *v);

/* Gives that warning, if it applies to the reader's responses. */
void screen_responses(const reader *r);
