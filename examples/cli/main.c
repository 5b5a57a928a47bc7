/* usp: the command, built on the public interface of usp.h alone. */
#include "commands/commands.h"
#include "commands/usage.h"
#include "system/files.h"
#include "system/system.h"
#include "system/threads.h"

int main(int argc, char **argv) {
  prepare_heap();
  prepare_streams();
  static char buffer[1 << 16];
  setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
  const args a = parse_args(argc, argv);
  check_usage(&a);
  const exit_status status = a.command == SCORE      ? run_score(&a)
                             : a.command == SIMULATE ? run_simulate(&a)
                             : a.command == ADAPT    ? run_adapt(&a)
                             : a.command == COMPARE  ? run_compare(&a)
                             : a.command == LINK     ? run_link(&a)
                                                     : run_fit(&a);
  finish_standard_output();
  stop_threads();
  release_all();
  return (int)status;
}
