/* What a test's author says of a bank: each item's topic, and the items that exclude each other. */
#pragma once
#include "../commands/args.h"

/* Sets the rules' topics, quotas and enemies from --bank and --quotas. Returns the topics' names.
 */
list read_bank(const args *a, list items, usp_rules *rules);
