/* Pieces of JSON. Each key but an object's first is written with the comma before it. */
#pragma once
#include "../text/output.h"

void json_key(FILE *out, const char *key);
void json_number(FILE *out, const char *key, double x);
void json_string(FILE *out, const char *key, const char *s);
void json_strings(FILE *out, const char *key, list l);
void json_array(FILE *out, const char *key, const double *x, size_t n);
void json_optional(FILE *out, const char *key, bool known, double x);

/* In a standard error, 0 means that there is none. */
typedef enum zero { ZERO_IS_ZERO, ZERO_IS_NULL } zero;

void json_errors(FILE *out, const char *key, const double *x, size_t n);
void json_matrix(FILE *out, const char *key, const double *x, size_t n_rows, size_t n,
                 size_t stride, zero z);
