/* The library, as every file of the command sees it. */
#pragma once
#define USP_TEXT
#include "../../usp.h"
