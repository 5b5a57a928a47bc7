#include "files.h"
#include "system.h"
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define MOST_STALE_FILES 10000

static const char *volatile unfinished;
static const char *destination;
static volatile sig_atomic_t deferring, interruption;

static void on_interrupt(int signal_number) {
  if (deferring && !interruption) {
    interruption = signal_number;
    return;
  }
  if (unfinished) unlink(unfinished);
  signal(signal_number, SIG_DFL);
  raise(signal_number);
}

void defer_interrupts(bool defer) {
  deferring = defer;
  catch_interrupts(on_interrupt);
}

bool was_interrupted(void) { return interruption != 0; }

void obey_interrupt(void) {
  if (interruption) on_interrupt(interruption);
}

NORETURN static void fail_to_write(const char *path) {
  const int cause = errno;
  if (unfinished) unlink(unfinished);
  fail(BAD_INPUT, "cannot write %s: %s", path, strerror(cause));
}

static bool same_file(file_facts a, file_facts b) {
  return a.exists && b.exists && a.number && a.device == b.device && a.number == b.number;
}

/* The standard stream that already writes to the file, or NULL. */
static FILE *stream_to(file_facts file) {
  if (same_file(file, facts_of_stream(stdout))) return stdout;
  return same_file(file, facts_of_stream(stderr)) ? stderr : NULL;
}

static bool is_added_to(const char *path) {
  const file_facts file = facts_of_path(path);
  const bool descriptor =
      strncmp(path, "/dev/fd/", 8) == 0 || strncmp(path, "/proc/self/fd/", 14) == 0;
  return file.exists && (!file.regular || descriptor || stream_to(file));
}

static FILE *create_unfinished(const char *path) {
  destination = follow_links(path);
  catch_interrupts(on_interrupt);
  for (int attempt = 0; attempt < MOST_STALE_FILES; attempt++) {
    const char *name = format("%s.%ld.tmp", destination, process_number() + attempt);
    FILE *file = create_file(name, destination);
    if (file) unfinished = name;
    if (file || errno != EEXIST) return file;
  }
  return NULL;
}

FILE *begin_file(const char *path) {
  FILE *file = stream_to(facts_of_path(path));
  if (!file) file = is_added_to(path) ? fopen(path, "ab") : create_unfinished(path);
  if (!file) fail_to_write(path);
  return file;
}

/* A renamed file would part from its other names. So the finished one is copied over it, and stays
   until that has worked. */
static void copy_over_destination(const char *path) {
  const char *whole = unfinished;
  char buffer[BUFSIZ];
  FILE *from = fopen(whole, "rb");
  if (!from) fail_to_write(path);
  unfinished = NULL;
  FILE *to = fopen(destination, "wb");
  for (size_t n = 1; to && n > 0;) {
    n = fread(buffer, 1, sizeof buffer, from);
    n = fwrite(buffer, 1, n, to);
  }
  if (!to || ferror(from) || fflush(to) != 0 || ferror(to) || !flush_to_disk(to) || fclose(to) != 0)
    fail(BAD_INPUT, "cannot write %s: %s; the whole output is in %s", path, strerror(errno), whole);
  fclose(from);
  unlink(whole);
}

void finish_file(FILE *file, const char *path) {
  if (fflush(file) != 0 || ferror(file) || (unfinished && !flush_to_disk(file)))
    fail_to_write(path);
  if (file != stdout && file != stderr && fclose(file) != 0) fail_to_write(path);
  if (unfinished && facts_of_path(destination).has_links) copy_over_destination(path);
  else if (unfinished && !replace_file(unfinished, destination)) fail_to_write(path);
  unfinished = NULL;
}

void write_file(const char *path, const void *bytes, size_t size) {
  FILE *file = begin_file(path);
  fwrite(bytes, 1, size, file);
  finish_file(file, path);
}

void check_writable(const char *path) {
  const file_facts file = facts_of_path(path);
  errno = file.directory ? EISDIR : ENOENT;
  if (!*path || file.directory || (file.exists && !stream_to(file) && !is_writable(path)))
    fail_to_write(path);
  if (is_added_to(path)) return;
  fclose(begin_file(path));
  unlink(unfinished);
  unfinished = NULL;
}

/* Splits a path into its folder and what it is called there. */
static file_facts folder_of(const char *path, const char **name) {
  const char *slash = strrchr(path, '/');
  *name = slash ? slash + 1 : path;
  return facts_of_path(format("%.*s.", (int)(*name - path), path));
}

bool would_replace(const char *path, const char *other) {
  if (!path || !other || is_added_to(path)) return false;
  if (facts_of_path(path).exists) return same_file(facts_of_path(path), facts_of_path(other));
  const char *name, *other_name;
  const file_facts folder = folder_of(follow_links(path), &name);
  return same_file(folder, folder_of(follow_links(other), &other_name)) &&
         strcmp(name, other_name) == 0;
}

bool would_change_input(const char *path, const char *input) {
  if (!path || !input) return false;
  const file_facts file = strcmp(input, "-") == 0 ? facts_of_stream(stdin) : facts_of_path(input);
  return file.regular && same_file(file, facts_of_path(path));
}

void finish_standard_output(void) {
  if (fflush(stdout) != 0 || ferror(stdout)) fail_to_write("to standard output");
}
