/* Output. It goes to a host's `write` in pieces, or else is kept whole for the reply. */
#pragma once
#include "strings.h"

#define USP_PIECE_BYTES 65536

USP_LOCAL usp_status usp_hand_over(usp_sink *out) {
  usp_call *call = out->call;
  const size_t n = out->n;
  USP_TRY(call->status);
  out->n = 0;
  return usp_heed(call, call->request->write(call->request->context, out->name, out->bytes, n));
}

/* Makes room for n bytes and a zero. False if the call has failed. */
USP_COLD bool usp_make_room(usp_sink *out, size_t n) {
  if (out->call->request->write && out->n && usp_hand_over(out)) return false;
  if (n < out->capacity - out->n) return true;
  const size_t capacity = usp_max(usp_times(usp_plus(out->n, n), 2), USP_PIECE_BYTES);
  char *bytes = USP_RESIZE(out->call, char, out->bytes, capacity);
  if (bytes) out->bytes = bytes, out->capacity = capacity;
  return bytes != NULL;
}

USP_LOCAL void usp_put_bytes(usp_sink *out, const void *bytes, size_t n) {
  if (n >= out->capacity - out->n && !usp_make_room(out, n)) return;
  memcpy(out->bytes + out->n, bytes, n);
  out->n += n;
}

USP_LOCAL void usp_put_byte(usp_sink *out, int c) {
  if (out->n + 1 < out->capacity || usp_make_room(out, 1)) out->bytes[out->n++] = (char)c;
}

USP_LOCAL void usp_put(usp_sink *out, const char *text) { usp_put_bytes(out, text, strlen(text)); }

USP_PRINTF(2) USP_COLD void usp_print(usp_sink *out, const char *pattern, ...) {
  char first[256];
  va_list arguments;
  va_start(arguments, pattern);
  const size_t n = usp_pen_list(first, sizeof first, pattern, arguments);
  if (n < sizeof first) usp_put_bytes(out, first, n);
  else usp_put(out, usp_compose_list(out->call, pattern, arguments));
  va_end(arguments);
}

/* One at a time. */
USP_LOCAL usp_sink *usp_begin_output(usp_call *call, const char *name) {
  *call->file = USP_VALUE(usp_sink){call, name, NULL, 0, 0};
  return call->file;
}

USP_COLD usp_status usp_end_output(usp_call *call, usp_sink *out) {
  if (call->request->write) return out->n && usp_hand_over(out) ? call->status : usp_hand_over(out);
  if (!out->name) return call->status;
  call->outputs = USP_RESIZE(call, usp_output, call->outputs, call->n_outputs + 1);
  USP_TRY(call->status);
  call->outputs[call->n_outputs++] = USP_VALUE(usp_output){out->name, out->bytes, out->n};
  return USP_OK;
}

/* Both, for bytes that are at hand. */
USP_LOCAL usp_status usp_write_output(usp_call *call, const char *name, const void *bytes,
                                      size_t n) {
  usp_sink *out = usp_begin_output(call, name);
  usp_put_bytes(out, bytes, n);
  USP_TRY(usp_end_output(call, out));
  if (call->request->write) usp_discard(call, out->bytes);
  return USP_OK;
}
