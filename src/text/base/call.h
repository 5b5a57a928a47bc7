/* One call of the front door, and how it fails.

   The first failure stays in the call, and no more memory is given out after it. A function that
   returns a usp_status passes it on. Any other returns nothing of use once the call has failed, so
   its caller looks at call->status before relying on the result. Text, lists and output need no
   such look: they only come out short. */
#pragma once
#include "../../api/belief.h"
#include "../../api/ifa.h"
#include "../../api/lca.h"
#include "../../api/review.h"
#include "../../api/sem.h"
#include "../../api/text.h"
#include "../../base/error.h"
#include "pen.h"

#define USP_LONGEST_MESSAGE 2048

typedef struct usp_list {
  const char **at;
  size_t n;
} usp_list;

/* Output on its way to the host, or to the reply. */
typedef struct usp_sink {
  struct usp_call *call;
  const char *name; /* NULL for what is printed */
  char *bytes;
  size_t n;
  size_t capacity;
} usp_sink;

/* A thread that works on a part has a call of its own, with nothing but the heap. */
typedef struct usp_call {
  usp_status status;
  char message[USP_LONGEST_MESSAGE];
  struct usp_heap *heap;
  usp_memory memory; /* the same heap, for the library's handles */
  const usp_request *request;
  usp_options host;  /* as given, but for --threads */
  size_t iterations; /* as the host was last told */
  size_t least_part; /* nanoseconds of work that deserve a part of their own */
  usp_outcome outcome;
  usp_list warnings;
  usp_sink *out;
  usp_sink *file; /* the output that is being written */
  usp_output *outputs;
  size_t n_outputs;
} usp_call;

/* Fails the call unless it has failed, and returns its status. */
USP_PRINTF(3)
USP_COLD usp_status usp_fail_call(usp_call *call, usp_status status, const char *pattern, ...) {
  if (call->status) return call->status;
  va_list arguments;
  va_start(arguments, pattern);
  usp_pen_list(call->message, sizeof call->message, pattern, arguments);
  va_end(arguments);
  usp_make_printable(call->message);
  return call->status = status;
}

/* For an input that cannot be used, and for words that make no sense. */
#define USP_REFUSE(call, ...) usp_fail_call(call, USP_ERROR_DATA, __VA_ARGS__)
#define USP_MISUSE(call, ...) usp_fail_call(call, USP_ERROR_ARGUMENT, __VA_ARGS__)

/* Takes what a host's callback has returned. */
USP_LOCAL usp_status usp_heed(usp_call *call, const char *objection) {
  return objection ? USP_REFUSE(call, "%s", objection) : call->status;
}

/* Keeps the first outcome that is not convergence. A cancelled call unwinds as a failed one does.
 */
USP_LOCAL usp_status usp_note_outcome(usp_call *call, usp_outcome outcome) {
  if (call->status) return call->status;
  if (call->outcome == USP_CONVERGED || outcome == USP_CANCELLED) call->outcome = outcome;
  return outcome == USP_CANCELLED ? USP_REFUSE(call, "cancelled") : USP_OK;
}
