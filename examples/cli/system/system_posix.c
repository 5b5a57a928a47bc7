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
#define LONGEST_PATH 4096

void prepare_streams(void) {}

/* The start of a small file, or "". */
static const char *peek(const char *path) {
  char *text = allocate(LONGEST_PATH, 1);
  FILE *file = fopen(path, "r");
  if (!file) return text;
  text[fread(text, 1, LONGEST_PATH - 1, file)] = 0;
  fclose(file);
  return text;
}

/* From a quota and its period, in a text. "max" and -1 mean that there is none. */
static double cores_in(const char *text) {
  char *end;
  const double quota = strtod(text, &end), period = strtod(end, NULL);
  return quota > 0 && period > 0 ? quota / period : HUGE_VAL;
}

/* The least quota of a Linux control group and those above it. `line` is of /proc/self/cgroup, as
   in "4:cpuacct,cpu:/job". In version 1 the folder is named for its controllers, in either order,
   or for one of them. */
static double quota_of_group(const char *root, const char *line) {
  const list fields = split(line, ':'),
             controllers = split(fields.n > 2 ? fields.at[1] : NULL, ',');
  const bool unified = strncmp(line, "0::", 3) == 0;
  const char *path = strchr(line, '/');
  double least = HUGE_VAL;
  if (!path || !(unified || find_word("cpu", controllers.at, controllers.n) != NONE)) return least;
  const char *const mounts[] = {"cpu", "cpu,cpuacct", "cpuacct,cpu", glue(controllers, ',')};
  char *group = format("%s/", path[1] ? path : "");
  for (char *last = strrchr(group, '/'); last; last = strrchr(group, '/')) {
    *last = 0;
    if (unified)
      least = fmin(least, cores_in(peek(format("%s/sys/fs/cgroup%s/cpu.max", root, group))));
    for (size_t i = 0; i < COUNT(mounts) && !unified; i++) {
      const char *file = format("%s/sys/fs/cgroup/%s%s/cpu.cfs", root, mounts[i], group);
      least = fmin(least, cores_in(format("%s %s", peek(format("%s_quota_us", file)),
                                          peek(format("%s_period_us", file)))));
    }
  }
  return least;
}

double allowed_cores(const char *root) {
  const list groups = split(peek(format("%s/proc/self/cgroup", root)), '\n');
  double cores = HUGE_VAL;
  for (size_t i = 0; i < groups.n; i++)
    cores = fmin(cores, ceil(quota_of_group(root, groups.at[i])));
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

bool read_at(FILE *file, void *bytes, size_t size, size_t offset) {
  return pread(fileno(file), bytes, size, (off_t)offset) == (ssize_t)size;
}

static file_facts facts_of(const struct stat *s) {
  return (file_facts){true,
                      S_ISREG(s->st_mode),
                      S_ISDIR(s->st_mode),
                      s->st_nlink > 1,
                      (uint64_t)s->st_dev,
                      (uint64_t)s->st_ino};
}

file_facts facts_of_path(const char *path) {
  struct stat s;
  return stat(path, &s) == 0 ? facts_of(&s) : (file_facts){.exists = false};
}

file_facts facts_of_stream(FILE *file) {
  struct stat s;
  return fstat(fileno(file), &s) == 0 ? facts_of(&s) : (file_facts){.exists = false};
}

const char *follow_links(const char *path) {
  char target[LONGEST_PATH];
  for (int i = 0; i < MOST_LINKS; i++) {
    const ssize_t n = readlink(path, target, sizeof target);
    if (n <= 0) break;
    const char *slash = target[0] == '/' ? NULL : strrchr(path, '/');
    path = format("%.*s%.*s", slash ? (int)(slash + 1 - path) : 0, path, (int)n, target);
  }
  return path;
}

FILE *create_file(const char *path, const char *like) {
  struct stat old;
  const bool exists = stat(like, &old) == 0;
  signal(SIGXFSZ, SIG_IGN); /* so that a size limit is an error like any other */
  const int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL, exists ? 0600 : 0666);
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
bool is_writable(const char *path) { return access(path, W_OK) == 0; }
long process_number(void) { return (long)getpid(); }

void catch_interrupts(void (*handler)(int)) {
  static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
  for (size_t i = 0; i < COUNT(signals); i++)
    if (signal(signals[i], handler) == SIG_IGN) signal(signals[i], SIG_IGN);
}
#endif
