/* usp: the command, built on the public interface of usp.h alone. */
#include "commands.h"
#include "output.h"
#include "threads.h"
#ifdef __GLIBC__
#include <malloc.h>
#endif

/* On a small file, touching fresh pages costs more than the fit. So the memory that reading frees
   is kept for the fit to use. */
static void keep_freed_memory(void) {
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, 16 << 20);
  mallopt(M_TRIM_THRESHOLD, 32 << 20);
#endif
}

int main(int argc, char **argv) {
  keep_freed_memory();
  static char buffer[1 << 16];
  setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
  const args a = parse_args(argc, argv);
  const exit_status status = a.command == SCORE      ? run_score(&a)
                             : a.command == SIMULATE ? run_simulate(&a)
                                                     : run_fit(&a);
  finish_standard_output();
  stop_threads();
  release_all();
  return (int)status;
}
