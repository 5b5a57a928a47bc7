/* A libFuzzer target for the readers. The first byte picks the options, and the rest is
   the file. */
#include "constraints.h"
#include "qmatrix.h"
#include <setjmp.h>
#include <string.h>

static jmp_buf refused;

NORETURN static void refuse(const char *message) {
  (void)message;
  longjmp(refused, 1);
}

static void read_as(unsigned options, source t) {
  const dialect d = {.separator = "\0\0 ;"[options & 3],
                     .missing = split(options & 4 ? "9,x" : NULL, ','),
                     .labels = split(options & 4 ? "lo,hi" : NULL, ',')};
  const selection wanted = {.items = split(options & 8 ? "b,a" : NULL, ','),
                            .source = "a list",
                            .for_model = options & 128,
                            .weights = options & 64 ? "w" : NULL};
  if ((options & 48) == 0) {
    read_q(t, "F");
  } else if ((options & 48) == 16) {
    read_constraints(&(constraints){NULL, 0}, t, split("a,b", ','), split("F1,F2", ','));
  } else {
    const survey v = read_survey(t, &d, &wanted, NULL);
    warn_of_lone_codes(&v);
    usp_data_destroy(v.data);
  }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  on_failure = refuse;
  if (size > 0 && setjmp(refused) == 0)
    read_as(data[0],
            (source){"input", memcpy(allocate(size - 1 + TEXT_PADDING, 1), data + 1, size - 1),
                     size - 1});
  release_all();
  return 0;
}
