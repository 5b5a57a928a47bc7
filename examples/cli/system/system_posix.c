#define _GNU_SOURCE
#define _DARWIN_C_SOURCE
#include "system.h"
#ifndef _WIN32
#include <fcntl.h>
#include <math.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define MOST_LINKS 40

void prepare_streams(void) {}

/* The start of a small file, or "". */
static path peek(path name) {
  path start = {""};
  FILE *file = fopen(name.text, "r");
  if (!file) return start;
  start.text[fread(start.text, 1, sizeof start.text - 1, file)] = 0;
  fclose(file);
  return start;
}

/* From a quota and its period, in one file or two. "max" and -1 mean that there is none. */
static double cores_in(path quota_file, const path *period_file) {
  const path first = peek(quota_file), second = period_file ? peek(*period_file) : first;
  char *end;
  const double quota = strtod(first.text, &end),
               period = strtod(period_file ? second.text : end, NULL);
  return quota > 0 && period > 0 ? quota / period : HUGE_VAL;
}

/* The least quota of a Linux control group and those above it. `line` is of /proc/self/cgroup, as
   in "4:cpuacct,cpu:/job". In version 1 the folder is named for its controllers, in either order,
   or for one of them. */
static double quota_of_group(const char *root, const char *line) {
  const char *list = strchr(line, ':'), *end = list ? strstr(list + 1, ":/") : NULL;
  double least = HUGE_VAL;
  if (!end) return least;
  const bool unified = end == list + 1;
  const path own = path_of("%.*s", (int)(end - list - 1), list + 1),
             marked = path_of(",%s,", own.text);
  const char *const mounts[] = {"cpu", "cpu,cpuacct", "cpuacct,cpu", own.text};
  path group = path_of("%s/", end[2] ? end + 1 : "");
  for (char *last = strrchr(group.text, '/'); last; last = strrchr(group.text, '/')) {
    *last = 0;
    if (unified)
      least = fmin(least, cores_in(path_of("%s/sys/fs/cgroup%s/cpu.max", root, group.text), NULL));
    for (size_t i = 0; i < sizeof mounts / sizeof *mounts && strstr(marked.text, ",cpu,"); i++) {
      const path stem = path_of("%s/sys/fs/cgroup/%s%s/cpu.cfs", root, mounts[i], group.text),
                 period = path_of("%s_period_us", stem.text);
      least = fmin(least, cores_in(path_of("%s_quota_us", stem.text), &period));
    }
  }
  return least;
}

double allowed_cores(const char *root) {
  path groups = peek(path_of("%s/proc/self/cgroup", root));
  double cores = HUGE_VAL;
  char *rest;
  for (char *line = strtok_r(groups.text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
    cores = fmin(cores, ceil(quota_of_group(root, line)));
  return cores;
}

size_t count_cores(void) {
  double cores = fmax((double)sysconf(_SC_NPROCESSORS_ONLN), 1);
#ifdef CPU_COUNT
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) cores = CPU_COUNT(&allowed);
#endif
  return (size_t)fmin(cores, allowed_cores(""));
}

double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

bool stderr_is_terminal(void) { return isatty(STDERR_FILENO); }

void advise_large_pages(void *block, size_t bytes) {
#ifdef MADV_HUGEPAGE
  const size_t lead = (uintptr_t)block % (size_t)sysconf(_SC_PAGESIZE);
  madvise((char *)block - lead, lead + bytes, MADV_HUGEPAGE);
#else
  (void)block, (void)bytes;
#endif
}

static file_facts facts_of(const struct stat *s) {
  return (file_facts){true,
                      S_ISREG(s->st_mode),
                      S_ISDIR(s->st_mode),
                      s->st_nlink > 1,
                      (uint64_t)s->st_dev,
                      (uint64_t)s->st_ino};
}

file_facts facts_of_path(const char *name) {
  struct stat s;
  return stat(name, &s) == 0 ? facts_of(&s) : (file_facts){.exists = false};
}

file_facts facts_of_stream(FILE *file) {
  struct stat s;
  return fstat(fileno(file), &s) == 0 ? facts_of(&s) : (file_facts){.exists = false};
}

path follow_links(const char *name) {
  path p = path_of("%s", name), target;
  for (int i = 0; i < MOST_LINKS; i++) {
    const ssize_t n = readlink(p.text, target.text, sizeof target.text);
    if (n <= 0) break;
    const char *slash = target.text[0] == '/' ? NULL : strrchr(p.text, '/');
    p = path_of("%.*s%.*s", slash ? (int)(slash + 1 - p.text) : 0, p.text, (int)n, target.text);
  }
  return p;
}

FILE *create_file(const char *name, const char *like) {
  struct stat old;
  const bool exists = stat(like, &old) == 0;
  signal(SIGXFSZ, SIG_IGN); /* so that a size limit is an error like any other */
  const int descriptor = open(name, O_WRONLY | O_CREAT | O_EXCL, exists ? 0600 : 0666);
  if (descriptor < 0) return NULL;
  if (exists) {
    const bool grouped = fchown(descriptor, old.st_uid, old.st_gid) == 0 ||
                         fchown(descriptor, (uid_t)-1, old.st_gid) == 0;
    fchmod(descriptor, old.st_mode & (grouped ? 0777 : 0707)); /* another group gains nothing */
  }
  return fdopen(descriptor, "wb");
}

bool flush_to_disk(FILE *file) { return fsync(fileno(file)) == 0; }
bool replace_file(const char *from, const char *to) { return rename(from, to) == 0; }
bool is_writable(const char *name) { return access(name, W_OK) == 0; }
long process_number(void) { return (long)getpid(); }

void catch_interrupts(void (*handler)(int)) {
  static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
  for (size_t i = 0; i < sizeof signals / sizeof *signals; i++)
    if (signal(signals[i], handler) == SIG_IGN) signal(signals[i], SIG_IGN);
}
#endif
