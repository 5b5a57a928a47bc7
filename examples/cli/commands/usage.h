/* Which flags go together, and which can have no effect. */
#pragma once
#include "args.h"

/* Fails on flags that clash or lack another, and warns of those that would do nothing. */
void check_usage(const args *a);

/* Whether --method names one of the paper's. */
bool names_a_method(const args *a);
