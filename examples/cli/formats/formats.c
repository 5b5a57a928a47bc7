#include "formats.h"
#include <string.h>

format_reader *reader_for(const uint8_t *magic, const char *name) {
  const bool old_stata =
      magic[0] >= 102 && magic[0] <= 115 && magic[1] >= 1 && magic[1] <= 2 && magic[2] == 1;
  if (memcmp(magic, "$FL2", 4) == 0 || memcmp(magic, "$FL3", 4) == 0) return read_spss;
  if (memcmp(magic, "<stata_dta>", 11) == 0 || old_stata) return read_stata;
  return memcmp(magic, "PK\3\4", 4) == 0 && (strstr(name, ".xls") || strstr(name, ".XLS"))
             ? read_workbook
             : NULL;
}
