/* Inputs for the front door, and an allocator that can be made to fail. */
#ifndef TESTING_REQUESTS_H
#define TESTING_REQUESTS_H
#include "check.h"

typedef struct pantry {
  usp_input at[40];
  size_t n;
} pantry;

static void stock_bytes(pantry *p, const char *name, const void *bytes, size_t size) {
  p->at[p->n++] = (usp_input){name, memcpy(NEW(char, size), bytes, size), size, NULL, 0, 0};
}

static void stock(pantry *p, const char *name, const char *text) {
  stock_bytes(p, name, text, strlen(text));
}

/* A short text file. Returns whether it was read. */
static inline bool stock_file(pantry *p, const char *name, const char *path) {
  char text[1000] = {0};
  FILE *file = fopen(path, "rb");
  if (!CHECK(file)) return false;
  const bool was_read = CHECK(fread(text, 1, sizeof text - 1, file) > 0);
  fclose(file);
  stock(p, name, text);
  return was_read;
}

static usp_status ask_with(const pantry *p, const char *text, const usp_options *options,
                           usp_reply **reply) {
  usp_request request;
  usp_request_init(&request, sizeof request);
  request.text = text;
  request.inputs = p->at;
  request.n_inputs = p->n;
  return usp_ask(&request, options, reply, &test_error);
}

/* What a request prints. Its outputs join the inputs. */
static const char *ask(pantry *p, const char *text) {
  usp_reply *reply;
  MUST(ask_with(p, text, NULL, &reply));
  const char *printed = memcpy(NEW(char, reply->text_size + 1), reply->text, reply->text_size);
  for (const usp_output *o = reply->outputs; o < reply->outputs + reply->n_outputs; o++)
    stock_bytes(p, memcpy(NEW(char, 40), o->name, strlen(o->name)), o->bytes, o->size);
  usp_reply_destroy(reply);
  return printed;
}

/* The number after the first such key. */
static double json_at(const char *json, const char *key) {
  char quoted[60];
  snprintf(quoted, sizeof quoted, "\"%s\": ", key);
  const char *at = strstr(json, quoted);
  return at ? strtod(at + strlen(quoted) + strspn(at + strlen(quoted), "["), NULL) : not_a_number();
}

typedef struct ration {
  size_t left; /* allocations before the one that fails */
  size_t n_given;
  size_t n_held;
} ration;

static void *allocate_ration(void *context, size_t size) {
  ration *r = context;
  if (r->left-- == 0) return NULL;
  r->n_given++;
  r->n_held++;
  return malloc(size);
}

static void release_ration(void *context, void *block) {
  ((ration *)context)->n_held--;
  free(block);
}

#endif
