/* Text made safe for each format. */
#pragma once
#include "../system/util.h"
#include <stdio.h>

/* As fputs, but faster for a few bytes. Only one thread writes. */
void put_plain(FILE *out, const char *s);

/* Twelve significant digits, without printf's cost. */
void put_number(FILE *out, double x);
void put_json_string(FILE *out, const char *s);
void put_html(FILE *out, const char *s);

/* Quoted where needed, and never a formula to a spreadsheet. */
void put_csv_cell(FILE *out, const char *s);
