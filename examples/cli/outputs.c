#include "outputs.h"
#include "system/system.h"
#include "terminal.h"
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define MOST_STALE_FILES 10000
#define MOST_NAMES 1100
#define SECONDS_BETWEEN_CHECKPOINTS 60

static FILE *output;
static const char *last_name;
static path destination, temporary;
static volatile sig_atomic_t is_unfinished, deferring, interruption;

static struct {
  const char *at[MOST_NAMES];
  bool is_output[MOST_NAMES];
  size_t n;
  bool clash;
} names;

static void on_interrupt(int signal_number) {
  if (deferring && !interruption) {
    interruption = signal_number;
    return;
  }
  if (is_unfinished) unlink(temporary.text);
  signal(signal_number, SIG_DFL);
  raise(signal_number);
}

usp_due checkpoint_is_due(void *context, bool running) {
  static double due;
  (void)context;
  if (!deferring) due = seconds() + SECONDS_BETWEEN_CHECKPOINTS, catch_interrupts(on_interrupt);
  deferring = running;
  if (interruption) return USP_DUE_AND_CANCEL;
  if (seconds() < due) return USP_NOT_DUE;
  due = seconds() + SECONDS_BETWEEN_CHECKPOINTS;
  return USP_DUE;
}

void end_by_interrupt(void) {
  fputs("usp: interrupted; to go on, add --resume ", stderr);
  for (const char *c = last_name; *c; c++) putc((unsigned char)*c < ' ' ? '?' : *c, stderr);
  putc('\n', stderr);
  on_interrupt(interruption);
}

void abandon_output(void) {
  if (output && output != stdout && output != stderr) fclose(output);
  if (is_unfinished) unlink(temporary.text);
  output = NULL;
  is_unfinished = false;
}

static const char *cannot_write(const char *name) {
  return complaint("cannot write %s: %s", name ? name : "to standard output", strerror(errno));
}

static bool same_file(file_facts a, file_facts b) {
  return a.exists && b.exists && a.number && a.device == b.device && a.number == b.number;
}

/* The standard stream that already writes to the file, or NULL. */
static FILE *stream_to(file_facts file) {
  if (same_file(file, facts_of_stream(stdout))) return stdout;
  return same_file(file, facts_of_stream(stderr)) ? stderr : NULL;
}

static bool is_added_to(const char *name) {
  const file_facts file = facts_of_path(name);
  const bool descriptor =
      strncmp(name, "/dev/fd/", 8) == 0 || strncmp(name, "/proc/self/fd/", 14) == 0;
  return file.exists && (!file.regular || descriptor || stream_to(file));
}

static FILE *create_unfinished(const char *name) {
  destination = follow_links(name);
  catch_interrupts(on_interrupt);
  for (int attempt = 0; attempt < MOST_STALE_FILES; attempt++) {
    temporary = path_of("%s.%ld.tmp", destination.text, process_number() + attempt);
    FILE *file = create_file(temporary.text, destination.text);
    is_unfinished = file != NULL;
    if (file || errno != EEXIST) return file;
  }
  return NULL;
}

static FILE *begin_output(const char *name) {
  end_progress();
  if (!name) return stdout;
  FILE *stream = stream_to(facts_of_path(name));
  return stream ? stream : is_added_to(name) ? fopen(name, "ab") : create_unfinished(name);
}

/* A renamed file would part from its other names. So the finished one is copied over it, and stays
   until that has worked. */
static const char *copy_over_destination(const char *name) {
  char buffer[BUFSIZ];
  FILE *from = fopen(temporary.text, "rb");
  if (!from) return cannot_write(name);
  is_unfinished = false;
  output = fopen(destination.text, "wb");
  for (size_t n = 1; output && n > 0;) {
    n = fread(buffer, 1, sizeof buffer, from);
    n = fwrite(buffer, 1, n, output);
  }
  const bool copied =
      output && !ferror(from) && fflush(output) == 0 && !ferror(output) && flush_to_disk(output);
  const char *why = copied ? NULL
                           : complaint("cannot write %s: %s; the whole output is in %s", name,
                                       strerror(errno), temporary.text);
  fclose(from);
  is_unfinished = copied;
  abandon_output();
  return why;
}

static const char *end_output(const char *name) {
  FILE *file = output;
  if (fflush(file) != 0 || ferror(file) || (is_unfinished && !flush_to_disk(file)))
    return cannot_write(name);
  output = NULL;
  if (file != stdout && file != stderr && fclose(file) != 0) return cannot_write(name);
  if (is_unfinished && facts_of_path(destination.text).has_links)
    return copy_over_destination(name);
  if (is_unfinished && !replace_file(temporary.text, destination.text)) return cannot_write(name);
  is_unfinished = false;
  return NULL;
}

const char *write_output(void *context, const char *name, const void *bytes, size_t n) {
  (void)context;
  if (name) last_name = name;
  if (!output) output = begin_output(name);
  if (!output || (n && fwrite(bytes, 1, n, output) != n)) return cannot_write(name);
  return n ? NULL : end_output(name);
}

static const char *check_writable(const char *name) {
  const file_facts file = facts_of_path(name);
  errno = file.directory ? EISDIR : ENOENT;
  if (!*name || file.directory || (file.exists && !stream_to(file) && !is_writable(name)))
    return cannot_write(name);
  if (is_added_to(name)) return NULL;
  output = create_unfinished(name);
  if (!output) return cannot_write(name);
  abandon_output();
  return NULL;
}

/* Splits a path into its folder and what it is called there. */
static file_facts folder_of(const path *p, const char **name) {
  const char *slash = strrchr(p->text, '/');
  *name = slash ? slash + 1 : p->text;
  const path folder = path_of("%.*s.", (int)(*name - p->text), p->text);
  return facts_of_path(folder.text);
}

/* The other need not exist. */
static bool would_replace(const char *name, const char *other) {
  if (is_added_to(name)) return false;
  if (facts_of_path(name).exists) return same_file(facts_of_path(name), facts_of_path(other));
  const path one = follow_links(name), two = follow_links(other);
  const char *leaf, *other_leaf;
  const file_facts folder = folder_of(&one, &leaf);
  return same_file(folder, folder_of(&two, &other_leaf)) && strcmp(leaf, other_leaf) == 0;
}

static bool would_change_input(const char *name, const char *input) {
  const file_facts file = strcmp(input, "-") == 0 ? facts_of_stream(stdin) : facts_of_path(input);
  return file.regular && same_file(file, facts_of_path(name));
}

const char *announce_file(void *context, const char *name, bool is_output) {
  (void)context;
  for (size_t i = 0; i < names.n && is_output; i++) {
    names.clash = (names.is_output[i] ? would_replace : would_change_input)(name, names.at[i]);
    if (names.clash)
      return complaint(names.is_output[i] ? "two outputs would be written to %s"
                                          : "writing %s would overwrite an input",
                       name);
  }
  if (names.n == MOST_NAMES) return "there are too many files";
  names.at[names.n] = name;
  names.is_output[names.n++] = is_output;
  return is_output ? check_writable(name) : NULL;
}

bool outputs_clash(void) { return names.clash; }
