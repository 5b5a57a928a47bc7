/* Text made safe for each format. */
#pragma once
#include "../base/sink.h"
#include "words.h"

/* Twelve significant digits, and fast. */
USP_LOCAL void usp_put_real(usp_sink *out, double x) {
  const double scaled = fabs(x);
  if (!(scaled >= 1e-9 && scaled < 1e11)) {
    if (x == 0) usp_put_byte(out, '0');
    else usp_print(out, "%.12g", x);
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
  usp_put_bytes(out, p, (size_t)(buffer + sizeof buffer - p));
}

/* Writes s with the `special` and control characters escaped, and invalid bytes replaced. */
USP_LOCAL void usp_put_escaped(usp_sink *out, const char *s, const char *special, bool json) {
  while (*s) {
    const unsigned c = (unsigned char)*s;
    if (c >= '0' && c <= 'z' && c != '<' && c != '>' && c != '\\') {
      usp_put_byte(out, *s++);
      continue;
    }
    const size_t n = usp_utf8_length(s);
    if (n == 0) usp_put(out, "\xef\xbf\xbd");
    else if (json && (c == '"' || c == '\\')) usp_print(out, "\\%c", *s);
    else if (c < 0x20 || c == 0x7f || strchr(special, *s))
      usp_print(out, json ? "\\u%04x" : "&#%u;", json || c >= 0x20 ? c : ' ');
    else usp_put_bytes(out, s, n);
    s += n ? n : 1;
  }
}

USP_LOCAL void usp_put_json_string(usp_sink *out, const char *s) {
  usp_put_byte(out, '"');
  usp_put_escaped(out, s, "<", true);
  usp_put_byte(out, '"');
}

USP_LOCAL void usp_put_html(usp_sink *out, const char *s) {
  usp_put_escaped(out, s, "<>&\"'", false);
}

/* Quoted where needed, and never a formula to a spreadsheet. */
USP_LOCAL void usp_put_csv_cell(usp_sink *out, const char *s) {
  double number;
  const bool formula = *s && strchr("=+-@\t\r", *s) && !usp_parse_number(s, &number);
  const bool quoted = formula || strpbrk(s, ",;\"\t\r\n");
  if (quoted) usp_put(out, formula ? "\"'" : "\"");
  for (; *s; s++) {
    if (*s == '"') usp_put_byte(out, '"');
    usp_put_byte(out, ((unsigned char)*s < 0x20 && !strchr("\t\r\n", *s)) || *s == 0x7f ? '?' : *s);
  }
  if (quoted) usp_put_byte(out, '"');
}
