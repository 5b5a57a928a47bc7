#define _POSIX_C_SOURCE 200809L
#include "output.h"
#include "words.h"
#include <math.h>
#include <string.h>

#ifdef _WIN32
#define putc_unlocked putc
#endif

void put_plain(FILE *out, const char *s) {
  while (*s) putc_unlocked(*s++, out);
}

void put_number(FILE *out, double x) {
  const double scaled = fabs(x);
  if (!(scaled >= 1e-9 && scaled < 1e11)) {
    if (x == 0) putc('0', out);
    else fprintf(out, "%.12g", x);
    return;
  }
  int decimals = scaled < 10 ? 11 : 0;
  double power = scaled < 10 ? 1e11 : 1;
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
    const unsigned c = (unsigned char)*s;
    if (c >= '0' && c <= 'z' && c != '<' && c != '>' && c != '\\') {
      putc_unlocked(*s++, out);
      continue;
    }
    const size_t n = utf8_length(s);
    if (n == 0) fputs("\xef\xbf\xbd", out);
    else if (json && (c == '"' || c == '\\')) fprintf(out, "\\%c", *s);
    else if (c < 0x20 || c == 0x7f || strchr(special, *s))
      fprintf(out, json ? "\\u%04x" : "&#%u;", json || c >= 0x20 ? c : ' ');
    else fwrite(s, 1, n, out);
    s += n ? n : 1;
  }
}

void put_json_string(FILE *out, const char *s) {
  putc_unlocked('"', out);
  put_escaped(out, s, "<", true);
  putc_unlocked('"', out);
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
