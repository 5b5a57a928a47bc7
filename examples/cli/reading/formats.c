#include "formats.h"
#include <string.h>

typedef struct signature {
  const char *magic;
  size_t size;
  const char *ending; /* of the file's name, where the bytes do not settle it; or "" */
  const char *what;
  const char *remedy;
} signature;

#define MAGIC(bytes) bytes, sizeof(bytes) - 1

static const char excel[] = "in Excel or LibreOffice, choose File > Save As > CSV UTF-8";
static const char spss[] = "in SPSS, choose File > Export > CSV Data, with values and not labels";
static const char stata[] = "in Stata, use 'export delimited'";
static const char sas[] = "in SAS, use 'proc export' with dbms=csv";
static const char rds[] = "in R, use write.csv(readRDS(file), \"data.csv\")";
static const char rdata[] = "in R, load it and use write.csv";
static const char any[] = "export the data as CSV";

static const signature signatures[] = {
    {MAGIC("PK\3\4"), ".zip", "a zip archive", "unpack it, or pipe it through 'unzip -p'"},
    {MAGIC("PK\3\4"), "", "an xlsx, ods or zip file", excel},
    {MAGIC("\xd0\xcf\x11\xe0"), "", "an xls file", excel},
    {MAGIC("$FL2"), "", "an SPSS sav file", spss},
    {MAGIC("$FL3"), "", "an SPSS zsav file", spss},
    {MAGIC("<stata_dta>"), "", "a Stata dta file", stata},
    {MAGIC("HEADER RECORD*******LIB"), "", "a SAS transport file", sas},
    {MAGIC("\0\0\0\0\0\0\0\0\0\0\0\0\xc2\xea\x81\x60"), "", "a SAS data set", sas},
    {MAGIC("X\n\0\0\0"), "", "an R rds file", rds},
    {MAGIC("RDX2\n"), "", "an R data file", rdata},
    {MAGIC("RDX3\n"), "", "an R data file", rdata},
    {MAGIC("\x1f\x8b"), ".rds", "an R rds file", rds},
    {MAGIC("\x1f\x8b"), ".rda", "an R data file", rdata},
    {MAGIC("\x1f\x8b"), ".rdata", "an R data file", rdata},
    {MAGIC("\x1f\x8b"), "", "compressed with gzip",
     "use 'zcat FILE | usp ifa -', or for an R data file write.csv in R"},
    {MAGIC("\xfd"
           "7zXZ\0"),
     "", "compressed with xz", "use 'xzcat FILE | usp ifa -'"},
    {MAGIC("\x28\xb5\x2f\xfd"), "", "compressed with zstd", "use 'zstdcat FILE | usp ifa -'"},
    {MAGIC("7z\xbc\xaf"), "", "a 7z archive", "unpack it"},
    {MAGIC("PAR1\x15"), "", "a Parquet file",
     "in pandas, use read_parquet(file).to_csv(\"data.csv\")"},
    {MAGIC("ARROW1\0"), "", "an Arrow or Feather file", any},
    {MAGIC("SQLite format 3\0"), "", "an SQLite database", "use 'sqlite3 -csv -header'"},
    {MAGIC("\x89HDF\r\n"), "", "an HDF5 file", any},
    {MAGIC("\x93NUMPY"), "", "a NumPy file", "use numpy.savetxt"},
    {MAGIC("%PDF-"), "", "a PDF file", any},
    {MAGIC("<?xml"), "", "an XML file", any},
    {MAGIC("<!DOCTYPE"), "", "a web page", any},
    {MAGIC("<html"), "", "a web page", any},
    {MAGIC("USPM\1"), "", "a saved model", "a table of text is needed here"}};

static bool matches(const source *t, const signature *s) {
  const size_t length = strlen(t->path), ending = strlen(s->ending);
  return t->size >= s->size && memcmp(t->bytes, s->magic, s->size) == 0 && length >= ending &&
         same_word(t->path + length - ending, s->ending);
}

NORETURN static void refuse(const source *t, const char *what, const char *remedy) {
  fail(BAD_INPUT, "%s is %s, not CSV: %s", t->path, what, remedy);
}

void refuse_other_formats(const source *t) {
  const char *b = t->bytes;
  for (const signature *s = signatures; s < signatures + COUNT(signatures); s++)
    if (matches(t, s)) refuse(t, s->what, s->remedy);
  /* Before release 13: the format's number, the byte order, and 1. */
  if (t->size > 4 && b[0] >= 104 && b[0] <= 115 && (b[1] == 1 || b[1] == 2) && b[2] == 1)
    refuse(t, "a Stata dta file", stata);
  if (t->size > 10 && memcmp(b, "BZh", 3) == 0 && memcmp(b + 4, "1AY&SY", 6) == 0)
    refuse(t, "compressed with bzip2",
           "use 'bzcat FILE | usp ifa -', or for an R data file write.csv in R");
}
