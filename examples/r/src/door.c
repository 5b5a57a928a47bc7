/* usp_ask for R. R/requests.R has checked the arguments, and made their text UTF-8. */
#define R_NO_REMAP
#include <R.h>
#include <R_ext/Rdynload.h>
#include <Rinternals.h>
#include <time.h>
#define USP_STATIC
#define USP_TEXT
#include "usp.h"

#define QUIET_SECONDS 2

/* R frees it when the call ends. */
static void *zeros(size_t n, size_t size) {
  return memset(R_alloc(n + 1, (int)size), 0, (n + 1) * size);
}

/* After `skipped` entries that are NULL. */
static const char **texts_of(SEXP strings, size_t skipped) {
  const char **texts = zeros(skipped + (size_t)XLENGTH(strings), sizeof *texts);
  for (R_xlen_t i = 0; i < XLENGTH(strings); i++)
    if (STRING_ELT(strings, i) != NA_STRING)
      texts[skipped + (size_t)i] = CHAR(STRING_ELT(strings, i));
  return texts;
}

/* NA is USP_MISSING or NaN as it is, and a factor counts its levels from 1. */
static void take_column(SEXP cells, usp_column *c) {
  if (TYPEOF(cells) == REALSXP) c->numbers = REAL(cells);
  else c->integers = INTEGER(cells);
  if (!Rf_isFactor(cells)) return;
  c->texts = texts_of(Rf_getAttrib(cells, R_LevelsSymbol), 1);
  c->n_texts = 1 + (size_t)Rf_nlevels(cells);
}

/* Bytes, or a list of columns. */
static void take_input(SEXP given, usp_input *in) {
  if (TYPEOF(given) == RAWSXP) {
    in->bytes = RAW(given);
    in->size = (size_t)XLENGTH(given);
    return;
  }
  SEXP names = Rf_getAttrib(given, R_NamesSymbol);
  usp_column *columns = zeros((size_t)XLENGTH(given), sizeof *columns);
  in->columns = columns;
  for (R_xlen_t c = 0; c < XLENGTH(given); c++, in->n_columns++) {
    take_column(VECTOR_ELT(given, c), columns + c);
    columns[c].name = Rf_isNull(names) ? NULL : CHAR(STRING_ELT(names, c));
    in->n_rows = (size_t)XLENGTH(VECTOR_ELT(given, c));
  }
}

typedef struct watcher {
  bool shows;
  bool has_shown;
  time_t next;
} watcher;

static void look_for_interrupt(void *unused) {
  (void)unused;
  R_CheckUserInterrupt();
}

/* An interrupt must not jump out of the library, which would keep its memory. */
static bool watch(void *context, const usp_result *result) {
  watcher *w = context;
  if (w->shows && time(NULL) >= w->next) {
    REprintf("\rusp: iteration %.0f  ", (double)result->iterations);
    w->has_shown = true;
    w->next = time(NULL) + 1;
  }
  return R_ToplevelExec(look_for_interrupt, NULL);
}

static SEXP raw_of(const void *bytes, size_t size) {
  SEXP raw = Rf_allocVector(RAWSXP, (R_xlen_t)size);
  if (size) memcpy(RAW(raw), bytes, size);
  return raw;
}

static SEXP convert(void *subject) {
  const usp_reply *reply = subject;
  const char *fields[] = {"message", "text", "files", "warnings", "cancelled", ""};
  SEXP all = PROTECT(Rf_mkNamed(VECSXP, fields));
  SEXP names = PROTECT(Rf_allocVector(STRSXP, (R_xlen_t)reply->n_outputs));
  SET_VECTOR_ELT(all, 0, Rf_ScalarString(Rf_mkCharCE(reply->message, CE_UTF8)));
  SET_VECTOR_ELT(all, 1, raw_of(reply->text, reply->text_size));
  SEXP files = SET_VECTOR_ELT(all, 2, Rf_allocVector(VECSXP, XLENGTH(names)));
  SEXP warnings = SET_VECTOR_ELT(all, 3, Rf_allocVector(STRSXP, (R_xlen_t)reply->n_warnings));
  SET_VECTOR_ELT(all, 4, Rf_ScalarLogical(reply->outcome == USP_CANCELLED));
  for (R_xlen_t i = 0; i < XLENGTH(files); i++) {
    SET_VECTOR_ELT(files, i, raw_of(reply->outputs[i].bytes, reply->outputs[i].size));
    SET_STRING_ELT(names, i, Rf_mkCharCE(reply->outputs[i].name, CE_UTF8));
  }
  for (R_xlen_t i = 0; i < XLENGTH(warnings); i++)
    SET_STRING_ELT(warnings, i, Rf_mkCharCE(reply->warnings[i], CE_UTF8));
  Rf_setAttrib(files, R_NamesSymbol, names);
  UNPROTECT(2);
  return all;
}

static void destroy(void *reply) { usp_reply_destroy(reply); }

static SEXP ask(SEXP words, SEXP names, SEXP inputs, SEXP progress) {
  watcher w = {Rf_asLogical(progress) == TRUE, false, time(NULL) + QUIET_SECONDS};
  usp_input *all = zeros((size_t)XLENGTH(inputs), sizeof *all);
  usp_options options = usp_defaults();
  usp_request request;
  usp_reply *reply;
  usp_error failure;
  usp_request_init(&request, sizeof request);
  request.words = texts_of(words, 0);
  request.n_words = (size_t)XLENGTH(words);
  request.inputs = all;
  for (R_xlen_t i = 0; i < XLENGTH(inputs); i++, request.n_inputs++) {
    all[i].name = CHAR(STRING_ELT(names, i));
    take_input(VECTOR_ELT(inputs, i), all + i);
  }
  options.progress = watch;
  options.progress_context = &w;
  usp_ask(&request, &options, &reply, &failure);
  if (w.has_shown) REprintf("\n");
  if (!reply) Rf_error("%s", failure.message);
  return R_ExecWithCleanup(convert, reply, destroy, reply);
}

void R_init_usp(DllInfo *library);

void R_init_usp(DllInfo *library) {
  static const R_CallMethodDef calls[] = {{"c_ask", (DL_FUNC)(void (*)(void))ask, 4},
                                          {NULL, NULL, 0}};
  R_registerRoutines(library, NULL, calls, NULL, NULL);
  R_useDynamicSymbols(library, FALSE);
}
