/* --checkpoint and --resume. */
#pragma once
#include "args.h"

/* Runs a fit to its end, from and with the checkpoints that were asked for. On Ctrl-C it writes one
   and does not return. */
usp_outcome run_to_end(usp_fit *fit, const args *a);
