#include "inputs.h"
#include "system/system.h"
#include <errno.h>
#include <string.h>

static struct {
  FILE *file;
  const char *name;
} current;

void close_input(void) {
  if (current.file && current.file != stdin) fclose(current.file);
  current.file = NULL;
}

/* 0 if the file has none, as a pipe does not. */
static size_t size_of(FILE *file) {
  if (file == stdin || !facts_of_stream(file).regular || fseek(file, 0, SEEK_END) != 0) return 0;
  const long size = ftell(file);
  rewind(file);
  return size > 0 ? (size_t)size : 0;
}

const char *open_input(void *context, usp_input *input) {
  (void)context;
  close_input();
  current.file = strcmp(input->name, "-") == 0 ? stdin : fopen(input->name, "rb");
  if (!current.file) return complaint("cannot open %s: %s", input->name, strerror(errno));
  if (current.file == stdin) input->name = "standard input";
  current.name = input->name;
  input->size = size_of(current.file);
  return NULL;
}

const char *read_input(void *context, void *bytes, size_t *n) {
  (void)context;
  *n = fread(bytes, 1, *n, current.file);
  return ferror(current.file) ? complaint("cannot read %s: %s", current.name, strerror(errno))
                              : NULL;
}
