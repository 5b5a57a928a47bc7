/* The command's allocator. */
#pragma once
#include "../library.h"

/* Call before anything is allocated. */
usp_memory prepare_memory(void);
