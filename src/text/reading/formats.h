/* Files that are not text, named for what they are. */
#pragma once
#include "../base/source.h"

typedef struct usp_signature {
  const char *magic;
  size_t size;
  const char *ending; /* of the file's name, where the bytes do not settle it; or "" */
  const char *what;
  const char *remedy;
} usp_signature;

#define USP_MAGIC(bytes) bytes, sizeof(bytes) - 1

static const char usp_export_excel[] = "in Excel or LibreOffice, choose File > Save As > CSV UTF-8";
static const char usp_export_spss[] =
    "in SPSS, choose File > Export > CSV Data, with values and not labels";
static const char usp_export_stata[] = "in Stata, use 'export delimited'";
static const char usp_export_sas[] = "in SAS, use 'proc export' with dbms=csv";
static const char usp_export_rds[] = "in R, use write.csv(readRDS(file), \"data.csv\")";
static const char usp_export_rdata[] = "in R, load it and use write.csv";
static const char usp_export_any[] = "export the data as CSV";

static const usp_signature usp_signatures[] = {
    {USP_MAGIC("PK\3\4"), ".zip", "a zip archive", "unpack it, or pipe it through 'unzip -p'"},
    {USP_MAGIC("PK\3\4"), "", "an xlsx, ods or zip file", usp_export_excel},
    {USP_MAGIC("\xd0\xcf\x11\xe0"), "", "an xls file", usp_export_excel},
    {USP_MAGIC("$FL2"), "", "an SPSS sav file", usp_export_spss},
    {USP_MAGIC("$FL3"), "", "an SPSS zsav file", usp_export_spss},
    {USP_MAGIC("<stata_dta>"), "", "a Stata dta file", usp_export_stata},
    {USP_MAGIC("HEADER RECORD*******LIB"), "", "a SAS transport file", usp_export_sas},
    {USP_MAGIC("\0\0\0\0\0\0\0\0\0\0\0\0\xc2\xea\x81\x60"), "", "a SAS data set", usp_export_sas},
    {USP_MAGIC("X\n\0\0\0"), "", "an R rds file", usp_export_rds},
    {USP_MAGIC("RDX2\n"), "", "an R data file", usp_export_rdata},
    {USP_MAGIC("RDX3\n"), "", "an R data file", usp_export_rdata},
    {USP_MAGIC("\x1f\x8b"), ".rds", "an R rds file", usp_export_rds},
    {USP_MAGIC("\x1f\x8b"), ".rda", "an R data file", usp_export_rdata},
    {USP_MAGIC("\x1f\x8b"), ".rdata", "an R data file", usp_export_rdata},
    {USP_MAGIC("\x1f\x8b"), "", "compressed with gzip",
     "use 'zcat FILE | usp ifa -', or for an R data file write.csv in R"},
    {USP_MAGIC("\xfd"
               "7zXZ\0"),
     "", "compressed with xz", "use 'xzcat FILE | usp ifa -'"},
    {USP_MAGIC("\x28\xb5\x2f\xfd"), "", "compressed with zstd", "use 'zstdcat FILE | usp ifa -'"},
    {USP_MAGIC("7z\xbc\xaf"), "", "a 7z archive", "unpack it"},
    {USP_MAGIC("PAR1\x15"), "", "a Parquet file",
     "in pandas, use read_parquet(file).to_csv(\"data.csv\")"},
    {USP_MAGIC("ARROW1\0"), "", "an Arrow or Feather file", usp_export_any},
    {USP_MAGIC("SQLite format 3\0"), "", "an SQLite database", "use 'sqlite3 -csv -header'"},
    {USP_MAGIC("\x89HDF\r\n"), "", "an HDF5 file", usp_export_any},
    {USP_MAGIC("\x93NUMPY"), "", "a NumPy file", "use numpy.savetxt"},
    {USP_MAGIC("%PDF-"), "", "a PDF file", usp_export_any},
    {USP_MAGIC("<?xml"), "", "an XML file", usp_export_any},
    {USP_MAGIC("<!DOCTYPE"), "", "a web page", usp_export_any},
    {USP_MAGIC("<html"), "", "a web page", usp_export_any},
    {USP_MAGIC("USPM\1"), "", "a saved model", "a table of text is needed here"}};

USP_LOCAL bool usp_has_signature(const usp_source *t, const usp_signature *s) {
  const size_t length = strlen(t->path), ending = strlen(s->ending);
  return t->size >= s->size && memcmp(t->bytes, s->magic, s->size) == 0 && length >= ending &&
         usp_same_word(t->path + length - ending, s->ending);
}

USP_COLD usp_status usp_refuse_format(usp_call *call, const usp_source *t, const char *what,
                                      const char *remedy) {
  return USP_REFUSE(call, "%s is %s, not CSV: %s", t->path, what, remedy);
}

/* Fails with the kind of file and the way out, if it is one that we know and do not read. */
USP_COLD usp_status usp_refuse_other_formats(usp_call *call, const usp_source *t) {
  const char *b = t->bytes;
  for (const usp_signature *s = usp_signatures; s < usp_signatures + USP_COUNT(usp_signatures); s++)
    if (usp_has_signature(t, s)) return usp_refuse_format(call, t, s->what, s->remedy);
  /* Before release 13: the format's number, the byte order, and 1. */
  if (t->size > 4 && b[0] >= 104 && b[0] <= 115 && (b[1] == 1 || b[1] == 2) && b[2] == 1)
    return usp_refuse_format(call, t, "a Stata dta file", usp_export_stata);
  if (t->size > 10 && memcmp(b, "BZh", 3) == 0 && memcmp(b + 4, "1AY&SY", 6) == 0)
    return usp_refuse_format(call, t, "compressed with bzip2",
                             "use 'bzcat FILE | usp ifa -', or for an R data file write.csv in R");
  return call->status;
}
