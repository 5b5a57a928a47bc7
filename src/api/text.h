/* ==== The front door (USP_TEXT) ===============================================================

   All that the command does, for any host: a request in the command's own words, such as
   "ifa data --factors 2 --json --save model", and its inputs by name. The reply holds what the
   command would print, and what it would write. docs/front-door.md has the limits. */
#pragma once
#include "base.h"

/* A column of a host's own, in one of three forms: numbers, integers or texts. */
typedef struct usp_column {
  const char *name;
  const double *numbers;    /* NaN is missing */
  const int *integers;      /* USP_MISSING is missing */
  const char *const *texts; /* UTF-8; NULL is missing. Beside integers, the n_texts labels that
                               those index from 0; any other integer is missing. */
  size_t n_texts;
  size_t stride; /* from a row's entry to the next row's; 0 means 1 */

  /* Optional, beside numbers: the n_texts values that the texts label. The labels name the levels
     of a group or a categorical covariate; elsewhere the numbers count. */
  const double *labelled;
} usp_column;

/* What a request calls by a name: a file's bytes, or a table's columns. */
typedef struct usp_input {
  const char *name;
  const void *bytes;
  size_t size;
  const usp_column *columns;
  size_t n_columns;
  size_t n_rows;
} usp_input;

/* What a host wants of a fit that has --checkpoint. */
typedef enum usp_due { USP_NOT_DUE = 0, USP_DUE = 1, USP_DUE_AND_CANCEL = 2 } usp_due;

/* A request. Start from usp_request_init. Nothing in it is kept once usp_ask has returned. */
typedef struct usp_request {
  size_t size;
  const char *text;         /* words between spaces; '...' and "..." keep spaces in a word */
  const char *const *words; /* these follow the text's, as they are */
  size_t n_words;
  const usp_input *inputs;
  size_t n_inputs;

  /* -- The rest is optional, for a host with files. A callback that returns text returns NULL, or
     else why the request must fail. All are called on the calling thread. -- */

  void *context;

  /* Called before any work for each name: first those to be read, then those to be written. The
     name after --resume comes after --checkpoint's, which may replace it. */
  const char *(*announce)(void *context, const char *name, bool is_output);

  /* Fills in an input whose name is not among `inputs`; it must last until the next call. If that
     leaves it no bytes or columns, `size` is a guess, and `read` is called until it sets *n to less
     than was asked for. */
  const char *(*open)(void *context, usp_input *input);
  const char *(*read)(void *context, void *bytes, size_t *n);

  /* Takes the outputs piece by piece, in place of the reply. What is printed has the name NULL.
     One output is written at a time, and a piece of no bytes ends it. */
  const char *(*write)(void *context, const char *name, const void *bytes, size_t n);

  /* Hears each warning as it arises. */
  void (*warn)(void *context, const char *message);

  /* Asked about 20 times a second during a fit with --checkpoint, and told when that has ended. */
  usp_due (*checkpoint)(void *context, bool running);
} usp_request;

/* An empty request, in a struct of `size` bytes. */
USP_API void usp_request_init(usp_request *s, size_t size);

/* What a request wrote under a name, such as the model after --save. A zero follows its bytes. */
typedef struct usp_output {
  const char *name;
  const void *bytes;
  size_t size;
} usp_output;

/* The answer to a request. Later releases may append fields. */
typedef struct usp_reply {
  const char *message; /* why the request failed, in full; or "" */
  usp_outcome outcome; /* USP_CONVERGED, unless a fit did not or the request was cancelled */
  const char *text;    /* what is printed: JSON under --json, and otherwise tables or CSV */
  size_t text_size;
  const usp_output *outputs;
  size_t n_outputs;
  const char *const *warnings;
  size_t n_warnings;
} usp_reply;

/* Carries out a request. Of the options it uses memory, threads and progress, which may cancel it;
   the rest are set by the request's words. Unlike a handle it allocates as it goes, one block at a
   time, from any of the threads.

   Words that make no sense are USP_ERROR_ARGUMENT, and inputs that cannot be used USP_ERROR_DATA.
   A request that fails or is cancelled has a reply too, with no text or outputs, unless there is
   no memory for one. */
USP_API usp_status usp_ask(const usp_request *request, const usp_options *options,
                           usp_reply **reply, usp_error *error);

/* Frees a reply. Accepts NULL. */
USP_API void usp_reply_destroy(usp_reply *reply);
