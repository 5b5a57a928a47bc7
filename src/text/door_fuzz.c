/* A libFuzzer target for the front door. The first byte picks a request, and the second may pick an
   allocation to fail. The rest is the data, then a side file, then further words, with the byte 30
   between. Each is read both whole and in tiny parts, which must come to the same. */
#define USP_STATIC
#define USP_TEXT
#include "../../usp.h"
#include <stdio.h>
#include <stdlib.h>

#define MOST_BYTES 30000000
#define LONGEST_WORDS 200

static const char *const requests[] = {
    "ifa d",
    "ifa d --missing 9,x --labels lo,hi --weights w",
    "ifa d --separator space --repeats first",
    "ifa d --long 1,2,3,4 --repeats last",
    "ifa d --transpose",
    "ifa d --columns id=1-2,3-5,7-10/2",
    "ifa d --key first-row --repeats all",
    "ifa d --key s",
    "ifa d --q s",
    "ifa d --constraints s",
    "ifa d --anchor s",
    "ifa d --group g --covariates x --drop-incomplete --types a=normal",
    "lca d --classes 2 --starts 1",
    "lca d --q s --sequential --starts 1",
    "score s d",
    "link s d",
    "sem d --syntax s --types c=graded",
    "ifa d --model pcm --id a --facets b",
    "lca d --classes 2 --starts 1 --types a=normal,b=count --outcomes d",
    "ifa d --cluster a --strata b"};

typedef struct budget {
  size_t allocations; /* before one fails */
  size_t bytes;
} budget;

static void *allocate(void *context, size_t size) {
  budget *b = context;
  if (b->allocations-- == 0 || size > b->bytes) return NULL;
  b->bytes -= size;
  return malloc(size);
}

static void release(void *context, void *block) {
  (void)context;
  free(block);
}

static void run_in_turn(void *host, size_t n_tasks, void (*task)(void *job, size_t i), void *job) {
  (void)host;
  for (size_t i = 0; i < n_tasks; i++) task(job, i);
}

static bool is_young(void *context, const usp_result *result) {
  (void)result;
  return ++*(size_t *)context < 20;
}

/* Of all that the request found or said; 0 if it ran out of memory. */
static uint64_t digest_of(const usp_request *request, size_t n_threads, size_t allocations) {
  budget b = {allocations, MOST_BYTES};
  usp_memory memory = {.allocate = allocate, .release = release, .context = &b};
  usp_options options = usp_defaults();
  usp_reply *reply;
  size_t n_iterations = 0;
  uint64_t digest = 1;
  options.memory = &memory;
  options.n_threads = n_threads;
  options.run_tasks = run_in_turn;
  options.progress = is_young;
  options.progress_context = &n_iterations;
  if (usp_answer_request(request, &options, 1, &reply, NULL) == USP_ERROR_MEMORY || !reply)
    digest = 0;
  for (size_t i = 0; digest && i < reply->n_warnings + 2; i++)
    for (const char *c = i == 0   ? reply->text
                         : i == 1 ? reply->message
                                  : reply->warnings[i - 2];
         *c; c++)
      digest = usp_hash(digest, (unsigned char)*c) | 1;
  usp_reply_destroy(reply);
  return digest;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  static const char *const brief[] = {"--json", "--no-se", "--max-iterations=1"};
  usp_input inputs[] = {{.name = "d"}, {.name = "s"}, {.name = "words", .bytes = ""}};
  char text[2 * LONGEST_WORDS];
  usp_request request;
  if (size < 2) return 0;
  for (size_t i = 0, at = 2; i < 3 && at <= size; at += inputs[i++].size + 1) {
    const uint8_t *end = memchr(data + at, 30, size - at);
    inputs[i].bytes = data + at;
    inputs[i].size = end ? (size_t)(end - data) - at : size - at;
  }
  const char *start = requests[(uint8_t)(data[0] - '0') % (sizeof requests / sizeof *requests)];
  snprintf(text, sizeof text, "%s %.*s", start, (int)usp_min(inputs[2].size, LONGEST_WORDS),
           (const char *)inputs[2].bytes);
  usp_request_init(&request, sizeof request);
  request.text = text;
  request.words = brief;
  request.n_words = strstr(start, "s d") ? 1 : 3;
  request.inputs = inputs;
  request.n_inputs = 2;
  const uint64_t whole = digest_of(
      &request, 1, data[1] < 128 ? SIZE_MAX : (size_t)data[1] - 128 + data[0] / 16 * 128U);
  const uint64_t cut = whole ? digest_of(&request, 2 + size % 2, SIZE_MAX) : 0;
  if (cut && cut != whole) abort();
  return 0;
}
