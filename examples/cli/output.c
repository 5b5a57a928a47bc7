#define _XOPEN_SOURCE 700
#include "output.h"
#include "words.h"
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *volatile unfinished;
static const char *destination;

static void remove_unfinished(int signal_number) {
  if (unfinished) unlink(unfinished);
  signal(signal_number, SIG_DFL);
  raise(signal_number);
}

NORETURN static void fail_to_write(const char *path) {
  const int cause = errno;
  if (unfinished) unlink(unfinished);
  fail(BAD_INPUT, "cannot write %s: %s", path, strerror(cause));
}

/* A device or a pipe cannot be replaced, and is written directly. A link is written through. */
FILE *begin_file(const char *path) {
  struct stat old;
  const bool exists = stat(path, &old) == 0;
  FILE *file;
  if (exists && !S_ISREG(old.st_mode)) {
    file = fopen(path, "wb");
  } else {
    char *real = exists ? realpath(path, NULL) : NULL;
    destination = format("%s", real ? real : path);
    free(real);
    const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    for (size_t i = 0; i < COUNT(signals); i++)
      if (signal(signals[i], remove_unfinished) == SIG_IGN) signal(signals[i], SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* so that a size limit is an error like any other */
    unfinished = format("%s.%ld.tmp", destination, (long)getpid());
    const int descriptor =
        open(unfinished, O_WRONLY | O_CREAT | O_EXCL, exists ? old.st_mode & 0777 : 0666);
    if (descriptor < 0) unfinished = NULL;
    file = descriptor < 0 ? NULL : fdopen(descriptor, "wb");
  }
  if (!file) fail_to_write(path);
  return file;
}

void finish_file(FILE *file, const char *path) {
  if (fflush(file) != 0 || ferror(file) || (unfinished && fsync(fileno(file)) != 0))
    fail_to_write(path);
  if (fclose(file) != 0 || (unfinished && rename(unfinished, destination) != 0))
    fail_to_write(path);
  unfinished = NULL;
}

void protect_input(const char *path, const char *other) {
  struct stat a, b;
  if (path && other && stat(path, &a) == 0 && stat(other, &b) == 0 && S_ISREG(a.st_mode) &&
      a.st_dev == b.st_dev && a.st_ino == b.st_ino)
    fail(BAD_USAGE, "writing %s would overwrite an input", path);
}

void finish_standard_output(void) {
  if (fflush(stdout) != 0 || ferror(stdout)) fail_to_write("to standard output");
}

bool stderr_is_terminal(void) { return isatty(STDERR_FILENO); }

void put_number(FILE *out, double x) {
  const double scaled = fabs(x);
  if (!(scaled >= 1e-9 && scaled < 1e11)) {
    if (x == 0) putc('0', out);
    else fprintf(out, "%.12g", x);
    return;
  }
  int decimals = 0;
  double power = 1;
  for (; scaled * power < 1e11; decimals++) power *= 10;
  unsigned long long digits = (unsigned long long)llround(scaled * power);
  for (; decimals > 0 && digits % 10 == 0; decimals--) digits /= 10;
  char buffer[32], *p = buffer + sizeof buffer;
  for (int place = 0; digits > 0 || place <= decimals; place++, digits /= 10) {
    if (place == decimals && decimals > 0) *--p = '.';
    *--p = (char)('0' + digits % 10);
  }
  if (x < 0) *--p = '-';
  while (p < buffer + sizeof buffer) putc_unlocked(*p++, out);
}

/* Writes s with the `special` and control characters escaped, and invalid bytes replaced. */
static void put_escaped(FILE *out, const char *s, const char *special, bool json) {
  while (*s) {
    const size_t n = utf8_length(s);
    const unsigned c = (unsigned char)*s;
    if (n == 0) fputs("\xef\xbf\xbd", out);
    else if (json && (c == '"' || c == '\\')) fprintf(out, "\\%c", *s);
    else if (c < 0x20 || c == 0x7f || strchr(special, *s))
      fprintf(out, json ? "\\u%04x" : "&#%u;", json || c >= 0x20 ? c : ' ');
    else fwrite(s, 1, n, out);
    s += n ? n : 1;
  }
}

void put_json_string(FILE *out, const char *s) {
  putc('"', out);
  put_escaped(out, s, "<", true);
  putc('"', out);
}

void put_html(FILE *out, const char *s) { put_escaped(out, s, "<>&\"'", false); }

void put_csv_cell(FILE *out, const char *s) {
  double number;
  const bool formula = *s && strchr("=+-@\t\r", *s) && !parse_number(s, &number);
  const bool quoted = formula || strpbrk(s, ",;\"\t\r\n");
  if (quoted) fputs(formula ? "\"'" : "\"", out);
  for (; *s; s++) {
    if (*s == '"') putc('"', out);
    putc(((unsigned char)*s < 0x20 && !strchr("\t\r\n", *s)) || *s == 0x7f ? '?' : *s, out);
  }
  if (quoted) putc('"', out);
}
