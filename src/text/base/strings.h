/* Strings and lists of them, and the warnings. Once the call has failed, strings come out empty and
   lists stop growing. */
#pragma once
#include "heap.h"

USP_LOCAL const char *usp_at(usp_list l, size_t i) { return i < l.n ? l.at[i] : ""; }

/* The capacity is the next power of two. */
USP_COLD void usp_append(usp_call *call, usp_list *l, const char *text) {
  const char **at =
      l->n & (l->n - 1) ? l->at : USP_RESIZE(call, const char *, l->at, l->n ? 2 * l->n : 1);
  if (!at) return;
  l->at = at;
  l->at[l->n++] = text;
}

USP_COLD const char *usp_compose_list(usp_call *call, const char *pattern, va_list arguments) {
  char first[128];
  const size_t size = usp_pen_list(first, sizeof first, pattern, arguments) + 1;
  char *text = USP_NEW_RAW(call, char, size);
  if (!text) return "";
  if (size <= sizeof first) memcpy(text, first, size);
  else usp_pen_list(text, size, pattern, arguments);
  return text;
}

USP_PRINTF(2) USP_COLD const char *usp_compose(usp_call *call, const char *pattern, ...) {
  va_list arguments;
  va_start(arguments, pattern);
  const char *text = usp_compose_list(call, pattern, arguments);
  va_end(arguments);
  return text;
}

/* One that may be changed; NULL if the call has failed. */
USP_LOCAL char *usp_copy_text(usp_call *call, const char *text) {
  char *copy = USP_NEW_RAW(call, char, strlen(text) + 1);
  return copy ? (char *)memcpy(copy, text, strlen(text) + 1) : NULL;
}

/* Trimmed. NULL gives an empty list. */
USP_COLD usp_list usp_split(usp_call *call, const char *text, char separator) {
  usp_list parts = {NULL, 0};
  while (text) {
    const char *next = strchr(text, separator), *end = next ? next : text + strlen(text);
    while (*text == ' ' && text < end) text++;
    while (end > text && end[-1] == ' ') end--;
    usp_append(call, &parts, usp_compose(call, "%.*s", (int)(end - text), text));
    text = next ? next + 1 : NULL;
  }
  return parts;
}

/* All of them in full, with a separator between. */
USP_COLD const char *usp_glue(usp_call *call, usp_list l, char separator) {
  size_t size = 1;
  for (size_t i = 0; i < l.n; i++) size += strlen(l.at[i]) + 1;
  char *text = USP_NEW(call, char, size), *out = text;
  for (size_t i = 0; i < l.n && text; i++) {
    const size_t length = strlen(l.at[i]);
    if (i) *out++ = separator;
    memcpy(out, l.at[i], length + 1);
    out += length;
  }
  return text ? text : "";
}

/* "a, b, c and 4 more" */
USP_COLD const char *usp_join(usp_call *call, usp_list l, size_t most) {
  usp_list shown = {NULL, 0};
  for (size_t i = 0; i < l.n && i < most; i++)
    usp_append(call, &shown, usp_compose(call, i ? " %.60s" : "%.60s", l.at[i]));
  const char *text = usp_glue(call, shown, ',');
  return l.n > most ? usp_compose(call, "%s and %zu more", text, l.n - most) : text;
}

/* A copy that is safe on a terminal. */
USP_LOCAL const char *usp_printable(usp_call *call, const char *text) {
  char *copy = usp_copy_text(call, text);
  if (copy) usp_make_printable(copy);
  return copy ? copy : "";
}

/* Not from a part. */
USP_PRINTF(2) USP_COLD void usp_caution(usp_call *call, const char *pattern, ...) {
  va_list arguments;
  va_start(arguments, pattern);
  const char *text = usp_compose_list(call, pattern, arguments), *shown = usp_printable(call, text);
  va_end(arguments);
  usp_append(call, &call->warnings, text);
  if (!call->status && call->request->warn) call->request->warn(call->request->context, shown);
}
