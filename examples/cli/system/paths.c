#include "paths.h"
#include <stdarg.h>
#include <stdio.h>

path path_of(const char *pattern, ...) {
  path p;
  va_list arguments;
  va_start(arguments, pattern);
  vsnprintf(p.text, sizeof p.text, pattern, arguments);
  va_end(arguments);
  return p;
}

const char *complaint(const char *pattern, ...) {
  static char message[2048];
  va_list arguments;
  va_start(arguments, pattern);
  vsnprintf(message, sizeof message, pattern, arguments);
  va_end(arguments);
  return message;
}
