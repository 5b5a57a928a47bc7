/* usp: the command. It lends the library's front door its files, threads and terminal. */
#include "inputs.h"
#include "outputs.h"
#include "system/memory.h"
#include "system/system.h"
#include "system/threads.h"
#include "terminal.h"

enum { DONE = 0, BAD_INPUT = 1, BAD_USAGE = 2, NOT_CONVERGED = 3 };

/* The one place that prints a failure. Returns the exit status. */
static int conclude(usp_status status, const usp_reply *reply, const usp_error *error) {
  const bool misused = status == USP_ERROR_ARGUMENT || outputs_clash();
  end_progress();
  abandon_output();
  if (status == USP_OK && reply->outcome == USP_CANCELLED) end_by_interrupt();
  if (status == USP_OK) return reply->outcome == USP_CONVERGED ? DONE : NOT_CONVERGED;
  fprintf(stderr, "usp: %s\n%s", reply ? reply->message : error->message,
          misused ? "Try 'usp --help'.\n" : "");
  return misused ? BAD_USAGE : BAD_INPUT;
}

int main(int argc, char **argv) {
  usp_memory memory = prepare_memory();
  usp_options options = usp_defaults();
  options.memory = &memory;
  options.n_threads = count_threads();
  options.run_tasks = run_tasks;
  options.progress = stderr_is_terminal() ? show_progress : NULL;

  usp_request request;
  usp_request_init(&request, sizeof request);
  request.words = (const char *const *)argv + 1;
  request.n_words = argc > 0 ? (size_t)argc - 1 : 0;
  request.announce = announce_file;
  request.open = open_input;
  request.read = read_input;
  request.write = write_output;
  request.warn = show_warning;
  request.checkpoint = checkpoint_is_due;

  usp_reply *reply;
  usp_error error;
  prepare_streams();
  const usp_status status = usp_ask(&request, &options, &reply, &error);
  const int code = conclude(status, reply, &error);
  usp_reply_destroy(reply);
  close_input();
  stop_threads();
  return code;
}
