/* Line charts and heat maps as inline SVG. */
#pragma once
#include "../text/output.h"

typedef struct chart {
  double width; /* pixels */
  double height;
  double x_min;
  double x_max;
  double y_min;
  double y_max;
  const char *title; /* may be NULL, like the labels */
  const char *x_label;
  const char *y_label;
  bool bare_x; /* no numbers on the x axis */
} chart;

/* Widens the y range to hold the values. Start from an empty one: y_min above y_max. */
void cover(chart *c, const double *y, size_t n, size_t stride);

/* Opens the figure and draws its axes. */
void begin_chart(FILE *out, chart *c);
void draw_line(FILE *out, const chart *c, const double *x, const double *y, size_t n, size_t stride,
               size_t colour);
void draw_point(FILE *out, const chart *c, double x, double y, size_t colour);
void draw_marker(FILE *out, const chart *c, double x, const char *label);
void draw_x_names(FILE *out, const chart *c, list names);
void end_chart(FILE *out);

void draw_legend(FILE *out, list names);

/* Blue for positive and red for negative, full at 1. Zeros are left blank. */
void draw_heat_map(FILE *out, list rows, list columns, const double *values);
