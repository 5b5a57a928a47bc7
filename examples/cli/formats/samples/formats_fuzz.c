/* A libFuzzer target for the readers of other programs' files. It touches all that they give. */
#include "../formats.h"
#include "../inflate.h"
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  static volatile size_t touched;
  format_reader *read = size >= MAGIC_BYTES ? reader_for(data, ".xlsx") : NULL;
  cursor c = open_cursor(data, size);
  usp_input in = {.name = "fuzz"};
  uint8_t out[4096];
  if (read) read(&c, &in);
  else inflate(&c, out, sizeof out);
  for (size_t i = 0; !c.failure && i < in.size; i++) touched += ((const uint8_t *)in.bytes)[i];
  for (size_t j = 0; !c.failure && j < in.n_columns; j++) {
    const usp_column *column = in.columns + j;
    touched += strlen(column->name);
    for (size_t i = 0; i < (column->numbers ? column->n_texts : in.n_rows); i++)
      touched += column->texts[i] ? strlen(column->texts[i]) : 0;
    for (size_t i = 0; column->numbers && i < in.n_rows; i++) touched += column->numbers[i] > 0;
  }
  free_blocks(c.blocks);
  return 0;
}
