/* The library, as every file of the command sees it. */
#pragma once
#ifdef USP_NO_FIT /* as the archive's small builds are */
#define USP_IFA
#define USP_LCA
#else
#define USP_TEXT
#endif
#include "../../usp.h"
