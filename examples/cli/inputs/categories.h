/* Items' categories that do not come from the answers: from --categories, or from a model. */
#pragma once
#include "../screening/reader.h"

/* Declares the categories that --categories lists; `text` may be NULL. */
void declare_categories(reader *r, const char *text);

/* Makes the model's items part of the responses, with its categories, whether or not the file has
   them. Returns the model with the responses' items in their order, for usp_ifa_spec.anchor. */
usp_model *adopt_anchor(reader *r, const usp_model *model);

/* Warns of each code in the data that the model lacks, and says what it counts as. */
void warn_of_unseen_codes(const usp_model *model, const survey *v);
