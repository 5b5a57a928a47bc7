#define USP_IMPLEMENTATION
#include "library.h"
