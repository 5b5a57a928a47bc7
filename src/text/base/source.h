/* An input, from the request's list or through its callbacks. */
#pragma once
#include "strings.h"

#define USP_TEXT_PADDING 8
#define USP_MAX_FILE_BYTES 4000000000U

typedef struct usp_source {
  const char *path; /* for messages */
  char *bytes;      /* the call's own, followed by USP_TEXT_PADDING zeros */
  size_t size;
  const usp_input *arrays; /* in place of any bytes; or NULL */
} usp_source;

/* Returns why it cannot be had, or NULL. */
USP_COLD const char *usp_open_input(usp_call *call, const char *name, usp_input *input) {
  const usp_request *r = call->request;
  for (size_t i = 0; i < r->n_inputs; i++) {
    if (strcmp(r->inputs[i].name, name) != 0) continue;
    *input = r->inputs[i];
    if (!input->bytes) input->bytes = "", input->size = 0;
    return NULL;
  }
  *input = USP_EMPTY(usp_input);
  input->name = name;
  return r->open ? r->open(r->context, input) : usp_compose(call, "there is no input '%s'", name);
}

USP_LOCAL bool usp_has_input(usp_call *call, const char *name) {
  usp_input input;
  return strcmp(name, "-") != 0 && !usp_open_input(call, name, &input);
}

USP_LOCAL usp_status usp_read_stream(usp_call *call, usp_source *t, size_t guess) {
  const usp_request *r = call->request;
  size_t capacity = guess ? guess + 1 : 65536; /* so that a single read meets the end */
  if (!r->read)
    return USP_MISUSE(call, "%s was opened with no bytes, and request.read is NULL", t->path);
  for (; t->size <= USP_MAX_FILE_BYTES; capacity = usp_plus(capacity, capacity / 2 + 4096)) {
    size_t n = capacity - t->size;
    t->bytes = USP_RESIZE(call, char, t->bytes, usp_plus(capacity, USP_TEXT_PADDING));
    USP_TRY(call->status);
    USP_TRY(usp_heed(call, r->read(r->context, t->bytes + t->size, &n)));
    t->size += n;
    if (t->size < capacity) break;
  }
  return USP_OK;
}

USP_COLD usp_source usp_read_input(usp_call *call, const char *name) {
  usp_input *input = USP_NEW(call, usp_input, 1);
  usp_source t = {name, NULL, 0, NULL};
  if (!input || usp_heed(call, usp_open_input(call, name, input))) return t;
  if (input->name) t.path = input->name;
  if (input->columns) t.arrays = input;
  const size_t size = input->columns ? 0 : input->size;
  if (size <= USP_MAX_FILE_BYTES && !input->bytes && !input->columns)
    usp_read_stream(call, &t, size);
  else if (size <= USP_MAX_FILE_BYTES)
    t.bytes = USP_NEW_RAW(call, char, (t.size = size) + USP_TEXT_PADDING);
  if (usp_max(size, t.size) > USP_MAX_FILE_BYTES)
    USP_REFUSE(call, "%s is larger than the limit of 4 GB", t.path);
  if (call->status) return t;
  if (input->bytes) memcpy(t.bytes, input->bytes, size);
  memset(t.bytes + t.size, 0, USP_TEXT_PADDING);
  return t;
}
