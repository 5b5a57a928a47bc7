/* As much of vsnprintf as the front door needs: the flags -, + and 0, a width and a precision, and
   the conversions c, s, d, u, x, f and g. */
#pragma once
#include "../../base/decimals.h"
#include <stdarg.h>

typedef struct usp_pen {
  char *at;
  size_t capacity;
  size_t n; /* counts on past the capacity */
} usp_pen;

typedef struct usp_conversion {
  bool left;
  bool plus;
  bool zeros;
  size_t width;
  int precision; /* -1 if there is none */
  char size;     /* z, l for long long, or 0 */
  char kind;
} usp_conversion;

USP_LOCAL void usp_pen_char(usp_pen *p, char c) {
  if (p->n < p->capacity) p->at[p->n] = c;
  p->n++;
}

USP_LOCAL void usp_pen_whole(usp_pen *p, unsigned long long value, unsigned base) {
  char digits[20];
  size_t n = 0;
  for (; value || n == 0; value /= base) digits[n++] = "0123456789abcdef"[value % base];
  while (n > 0) usp_pen_char(p, digits[--n]);
}

USP_LOCAL void usp_pen_digits(usp_pen *p, const usp_digits *d, int point, int n_decimals) {
  for (int i = point > 0 ? 0 : point - 1; i < point + n_decimals; i++) {
    if (i == point) usp_pen_char(p, '.');
    usp_pen_char(p, (char)(i >= 0 && i < d->n ? d->at[i] : '0'));
  }
}

USP_COLD void usp_pen_real(usp_pen *p, double x, const usp_conversion *c) {
  const int precision = c->precision < 0 ? 6 : c->precision;
  usp_digits d;
  if (copysign(1, x) < 0 && !usp_is_nan(x)) usp_pen_char(p, '-');
  else if (c->plus) usp_pen_char(p, '+');
  for (size_t i = 0; i < 3 && !usp_finite(x); i++)
    usp_pen_char(p, (usp_is_nan(x) ? "nan" : "inf")[i]);
  if (!usp_finite(x)) return;
  usp_find_digits(&d, x);
  usp_round_digits(&d, c->kind == 'f' ? d.point + precision : precision);
  const bool scientific = c->kind == 'g' && (d.point < -3 || d.point > precision);
  const int point = scientific ? 1 : d.point, exponent = d.point - 1;
  usp_pen_digits(p, &d, point, c->kind == 'f' ? precision : d.n > point ? d.n - point : 0);
  if (!scientific) return;
  usp_pen_char(p, 'e');
  usp_pen_char(p, exponent < 0 ? '-' : '+');
  if (exponent > -10 && exponent < 10) usp_pen_char(p, '0');
  usp_pen_whole(p, (unsigned)(exponent < 0 ? -exponent : exponent), 10);
}

USP_LOCAL int usp_read_amount(const char **f, va_list *arguments) {
  uint64_t amount;
  if (**f != '*') return usp_read_whole(f, &amount) ? (int)amount : 0;
  ++*f;
  return va_arg(*arguments, int);
}

/* From past the % to past the conversion's letter. */
USP_LOCAL usp_conversion usp_read_conversion(const char **f, va_list *arguments) {
  usp_conversion c = {false, false, false, 0, -1, 0, 0};
  for (; **f == '-' || **f == '+' || **f == '0'; ++*f)
    *(**f == '-' ? &c.left : **f == '+' ? &c.plus : &c.zeros) = true;
  c.width = (size_t)usp_read_amount(f, arguments);
  if (**f == '.') ++*f, c.precision = usp_read_amount(f, arguments);
  while (**f == 'l' || **f == 'z') c.size = *(*f)++;
  c.kind = *(*f)++;
  return c;
}

USP_LOCAL void usp_pen_argument(usp_pen *p, const usp_conversion *c, va_list *arguments) {
  if (c->kind == 's') {
    const char *s = va_arg(*arguments, const char *);
    for (size_t i = 0; i != (size_t)c->precision && s[i]; i++) usp_pen_char(p, s[i]);
  } else if (c->kind == 'f' || c->kind == 'g') {
    usp_pen_real(p, va_arg(*arguments, double), c);
  } else if (c->kind == 'd') {
    const int n = va_arg(*arguments, int);
    if (n < 0) usp_pen_char(p, '-');
    usp_pen_whole(p, n < 0 ? 0U - (unsigned)n : (unsigned)n, 10);
  } else if (c->kind == 'u' || c->kind == 'x') {
    usp_pen_whole(p,
                  c->size == 'z' ? va_arg(*arguments, size_t)
                  : c->size      ? va_arg(*arguments, unsigned long long)
                                 : va_arg(*arguments, unsigned),
                  c->kind == 'x' ? 16 : 10);
  } else {
    usp_pen_char(p, (char)(c->kind == 'c' ? va_arg(*arguments, int) : '%'));
  }
}

USP_LOCAL void usp_pen_padded(usp_pen *p, const usp_conversion *c, va_list *arguments) {
  const size_t start = p->n;
  usp_pen_argument(p, c, arguments);
  const size_t length = p->n - start, gap = c->width > length ? c->width - length : 0;
  for (size_t i = 0; i < gap; i++) usp_pen_char(p, ' ');
  if (c->left || gap == 0 || p->n > p->capacity) return;
  memmove(p->at + start + gap, p->at + start, length);
  memset(p->at + start, c->zeros ? '0' : ' ', gap);
}

/* Writes what fits, with a terminator, and returns the whole length. The arguments can be used
   again. */
USP_COLD size_t usp_pen_list(char *buffer, size_t size, const char *pattern, va_list given) {
  usp_pen p = {buffer, size - 1, 0};
  va_list arguments;
  va_copy(arguments, given);
  while (*pattern) {
    if (*pattern++ != '%') {
      usp_pen_char(&p, pattern[-1]);
      continue;
    }
    const usp_conversion c = usp_read_conversion(&pattern, &arguments);
    usp_pen_padded(&p, &c, &arguments);
  }
  va_end(arguments);
  buffer[usp_min(p.n, p.capacity)] = 0;
  return p.n;
}
