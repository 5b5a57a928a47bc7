/* Pieces of JSON. Each key but an object's first is written with the comma before it. */
#pragma once
#include "escaping.h"

/* In a standard error, 0 means that there is none. */
typedef enum usp_zero_meaning { USP_ZERO_IS_ZERO, USP_ZERO_IS_NULL } usp_zero_meaning;

USP_LOCAL void usp_json_key(usp_sink *out, const char *key) {
  usp_put(out, ", \"");
  usp_put(out, key);
  usp_put(out, "\": ");
}

USP_LOCAL void usp_put_json_number(usp_sink *out, double x, usp_zero_meaning z) {
  if (!(fabs(x) < HUGE_VAL) || (z == USP_ZERO_IS_NULL && x == 0)) usp_put(out, "null");
  else usp_put_real(out, x);
}

USP_LOCAL void usp_put_row(usp_sink *out, const double *x, size_t n, usp_zero_meaning z) {
  if (!x) n = 0;
  usp_put(out, "[");
  for (size_t i = 0; i < n; i++) {
    if (i) usp_put(out, ",");
    usp_put_json_number(out, x[i], z);
  }
  usp_put(out, "]");
}

USP_LOCAL void usp_json_number(usp_sink *out, const char *key, double x) {
  usp_json_key(out, key);
  usp_put_json_number(out, x, USP_ZERO_IS_ZERO);
}

USP_LOCAL void usp_json_string(usp_sink *out, const char *key, const char *s) {
  usp_json_key(out, key);
  usp_put_json_string(out, s);
}

USP_LOCAL void usp_json_strings(usp_sink *out, const char *key, usp_list l) {
  usp_json_key(out, key);
  usp_put(out, "[");
  for (size_t i = 0; i < l.n; i++) {
    if (i) usp_put(out, ", ");
    usp_put_json_string(out, l.at[i]);
  }
  usp_put(out, "]");
}

USP_LOCAL void usp_json_array(usp_sink *out, const char *key, const double *x, size_t n) {
  usp_json_key(out, key);
  usp_put_row(out, x, n, USP_ZERO_IS_ZERO);
}

USP_LOCAL void usp_json_errors(usp_sink *out, const char *key, const double *x, size_t n) {
  usp_json_key(out, key);
  usp_put_row(out, x, n, USP_ZERO_IS_NULL);
}

USP_LOCAL void usp_json_matrix(usp_sink *out, const char *key, const double *x, size_t n_rows,
                               size_t n, size_t stride, usp_zero_meaning z) {
  usp_json_key(out, key);
  usp_put(out, "[");
  for (size_t i = 0; i < n_rows; i++) {
    if (i) usp_put(out, ",");
    usp_put_row(out, x + i * stride, n, z);
  }
  usp_put(out, "]");
}

USP_LOCAL void usp_json_optional(usp_sink *out, const char *key, bool known, double x) {
  usp_json_key(out, key);
  if (known) usp_put_json_number(out, x, USP_ZERO_IS_ZERO);
  else usp_put(out, "null");
}
