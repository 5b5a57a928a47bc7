/* The library, as every file of the command sees it. */
#pragma once
#define USP_IFA
#define USP_LCA
#include "../../usp.h"
