/* A libFuzzer target for the readers. The first two bytes pick the options, and the rest is
   the file. Responses are read both whole and in tiny parts, which must come to the same. */
#include "../inputs/constraints.h"
#include "../inputs/qmatrix.h"
#include "screens.h"
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>

static jmp_buf refused;
static uint64_t digest; /* of all that a reading has found or said */

static void take_in(const void *bytes, size_t n) {
  for (size_t i = 0; bytes && i < n; i++)
    digest = (digest ^ ((const unsigned char *)bytes)[i]) * UINT64_C(0x100000001b3);
}

static void take_in_text(list l) {
  for (size_t i = 0; l.at && i < l.n; i++) take_in(l.at[i], strlen(l.at[i]) + 1);
}

static void take_in_reader(const reader *r) {
  const usp_responses *found = &r->responses;
  const survey *v = &r->survey;
  take_in(found->codes,
          (v->is_long ? found->n_responses : v->n_persons * v->items.n) * sizeof(int));
  take_in(found->persons, found->n_responses * sizeof *found->persons);
  take_in(found->items, found->n_responses * sizeof *found->items);
  take_in(found->weights, v->n_persons * sizeof *found->weights);
  take_in(v->lines, v->n_persons * sizeof *v->lines);
  take_in(&v->n_answers, sizeof v->n_answers);
  take_in_text((list){v->ids, v->n_persons});
  take_in_text(v->items);
  take_in_text(v->left_out);
  take_in_text(v->coding.texts);
  take_in_text(warnings());
}

NORETURN static void refuse(const char *message) {
  take_in(message, strlen(message));
  longjmp(refused, 1);
}

static void read_as(unsigned options, unsigned more, source t) {
  static const char *const keys[] = {NULL, "first-row", "A,B|C,-", "1", "AB"};
  const dialect d = {.separator = "\0\0 ;"[options & 3],
                     .missing = split(options & 4 ? "9,x" : NULL, ','),
                     .labels = split(options & 4 ? "lo,hi" : NULL, ','),
                     .is_transposed = (more & 15) == 11,
                     .positions = (more & 15) == 15 ? "id=1-2,3-5,7-10/2" : NULL};
  const selection wanted = {.items = split(options & 8 ? "b,a" : NULL, ','),
                            .source = "a list",
                            .for_model = options & 128,
                            .weights = options & 64 ? "w" : NULL,
                            .kept = split((more & 15) == 14 ? "k" : NULL, ','),
                            .long_columns = split((more & 15) == 12   ? "1,2,3"
                                                  : (more & 15) == 13 ? "1,2,3,4"
                                                                      : NULL,
                                                  ','),
                            .repeats = (repeats)(more >> 4 & 3),
                            .key = read_key((more & 15) < COUNT(keys) ? keys[more & 15] : NULL),
                            .unordered = more & 64};
  if ((options & 48) == 0) {
    read_q(t, "F");
  } else if ((options & 48) == 16 && more & 128) {
    read_key_file(t);
  } else if ((options & 48) == 16) {
    read_constraints(&(constraints){NULL, 0, NULL, 0}, t, split("a,b", ','), split("F1,F2", ','));
  } else {
    reader r = read_responses(t, &d, &wanted);
    screen_responses(&r);
    take_in_reader(&r);
    const survey v = finish_survey(&r, NULL);
    warn_of_lone_codes(&v);
    usp_data_destroy(v.data);
  }
}

static uint64_t digest_of(const uint8_t *data, size_t size, size_t n_parts) {
  on_failure = refuse;
  digest = 0;
  allow_parts(n_parts, 1);
  if (setjmp(refused) == 0)
    read_as(data[0], data[1],
            (source){"input", memcpy(allocate(size - 2 + TEXT_PADDING, 1), data + 2, size - 2),
                     size - 2});
  release_all();
  return digest;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  if (size > 1 && digest_of(data, size, 1) != digest_of(data, size, 2 + size % 3)) abort();
  return 0;
}
