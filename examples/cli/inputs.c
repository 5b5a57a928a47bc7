#include "inputs.h"
#include "formats/formats.h"
#include "system/system.h"
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define LARGEST_FILE 4000000000U

static struct {
  FILE *file;
  const char *name;
  void *unpacked; /* the blocks of all the files of other programs so far */
} current;

static void close_file(void) {
  if (current.file && current.file != stdin) fclose(current.file);
  current.file = NULL;
}

void close_input(void) {
  close_file();
  free_blocks(current.unpacked);
  current.unpacked = NULL;
}

/* 0 if the file has none, as a pipe does not. */
static size_t size_of(FILE *file) {
  if (file == stdin || !facts_of_stream(file).regular || fseek(file, 0, SEEK_END) != 0) return 0;
  const long size = ftell(file);
  rewind(file);
  return size > 0 ? (size_t)size : 0;
}

static const char *unpack_if_foreign(usp_input *input) {
  uint8_t magic[MAGIC_BYTES] = {0};
  format_reader *read =
      fread(magic, 1, sizeof magic, current.file) ? reader_for(magic, input->name) : NULL;
  rewind(current.file);
  if (!read) return NULL;
  if (input->size > LARGEST_FILE)
    return complaint("%s is larger than the limit of 4 GB", input->name);
  void *bytes = malloc(input->size);
  if (!bytes) return complaint("there is not enough memory for %s", input->name);
  cursor c = open_cursor(bytes, fread(bytes, 1, input->size, current.file));
  c.blocks = current.unpacked;
  read(&c, input);
  current.unpacked = c.blocks;
  free(bytes);
  return c.failure ? complaint("cannot read %s: %s", input->name, c.failure) : NULL;
}

const char *open_input(void *context, usp_input *input) {
  (void)context;
  close_file();
  current.file = strcmp(input->name, "-") == 0 ? stdin : fopen(input->name, "rb");
  if (!current.file) return complaint("cannot open %s: %s", input->name, strerror(errno));
  if (current.file == stdin) input->name = "standard input";
  current.name = input->name;
  input->size = size_of(current.file);
  return input->size ? unpack_if_foreign(input) : NULL;
}

const char *read_input(void *context, void *bytes, size_t *n) {
  (void)context;
  *n = fread(bytes, 1, *n, current.file);
  return ferror(current.file) ? complaint("cannot read %s: %s", current.name, strerror(errno))
                              : NULL;
}
