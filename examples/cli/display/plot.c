#include "plot.h"
#include <math.h>
#include <string.h>

#define LEFT(c) ((c)->y_label ? 62.0 : 34.0)
#define TOP(c) ((c)->title ? 24.0 : 10.0)
#define BOTTOM(c) ((c)->bare_x ? 70.0 : (c)->x_label ? 42.0 : 22.0)
#define RIGHT 12.0
#define LONGEST_NAME 26

/* Okabe and Ito's colours, which stay apart under colour blindness, and two more. */
static const char *colour_of(size_t i) {
  static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                        "#e69f00", "#56b4e9", "#555555", "#7b3294"};
  return colours[i % COUNT(colours)];
}

static double x_of(const chart *c, double x) {
  return LEFT(c) + (x - c->x_min) / (c->x_max - c->x_min) * (c->width - LEFT(c) - RIGHT);
}

static double y_of(const chart *c, double y) {
  return c->height - BOTTOM(c) -
         (y - c->y_min) / (c->y_max - c->y_min) * (c->height - BOTTOM(c) - TOP(c));
}

/* Cut to `most` characters. */
static void put_text(FILE *out, const char *attributes, const char *text, size_t most) {
  size_t end = 0;
  for (size_t n = 0; text[end] && n < most; n++)
    end += utf8_length(text + end) + !utf8_length(text + end);
  fprintf(out, "<text %s>", attributes);
  put_html(out, format("%.*s%s", (int)end, text, text[end] ? "\xe2\x80\xa6" : ""));
  fputs("</text>", out);
}

void cover(chart *c, const double *y, size_t n, size_t stride) {
  for (size_t i = 0; i < n; i++) {
    c->y_min = fmin(c->y_min, y[i * stride]);
    c->y_max = fmax(c->y_max, y[i * stride]);
  }
}

/* 1, 2 or 5 times a power of ten, for about one tick in so many pixels. */
static double tick_step(double range, double pixels, double apart) {
  const double rough = range * apart / pixels, power = pow(10, floor(log10(rough)));
  return power * (rough > 5 * power ? 10 : rough > 2 * power ? 5 : rough > power ? 2 : 1);
}

void begin_chart(FILE *out, chart *c) {
  if (c->x_max <= c->x_min) c->x_max = c->x_min + 1;
  if (c->y_max <= c->y_min + 1e-9 * (1 + fabs(c->y_min))) c->y_max = c->y_min + 1;
  const double y_step = tick_step(c->y_max - c->y_min, c->height, 34),
               x_step = tick_step(c->x_max - c->x_min, c->width, 45);
  c->y_min = floor(c->y_min / y_step + 1e-6) * y_step;
  c->y_max = ceil(c->y_max / y_step - 1e-6) * y_step;
  fprintf(out, "<svg width=\"%.0f\" height=\"%.0f\" viewBox=\"0 0 %.0f %.0f\" role=\"img\">",
          c->width, c->height, c->width, c->height);
  for (long i = lround(c->y_min / y_step); i <= lround(c->y_max / y_step); i++) {
    const double y = y_of(c, (double)i * y_step);
    fprintf(out,
            "<path class=\"grid\" d=\"M%.0f %.1fH%.0f\"/><text x=\"%.0f\" y=\"%.1f\" "
            "text-anchor=\"end\">%g</text>",
            LEFT(c), y, c->width - RIGHT, LEFT(c) - 5, y + 4, (double)i * y_step);
  }
  for (long i = lround(ceil(c->x_min / x_step)); !c->bare_x && (double)i * x_step <= c->x_max; i++)
    fprintf(out, "<text x=\"%.1f\" y=\"%.0f\" text-anchor=\"middle\">%g</text>",
            x_of(c, (double)i * x_step), c->height - BOTTOM(c) + 15, (double)i * x_step);
  if (c->title)
    put_text(out, format("class=\"name\" x=\"%.0f\" y=\"14\"", LEFT(c)), c->title,
             (size_t)(c->width - LEFT(c)) / 8);
  if (c->x_label)
    put_text(
        out,
        format("class=\"axis\" x=\"%.0f\" y=\"%.0f\"", (LEFT(c) + c->width) / 2, c->height - 6),
        c->x_label, NONE);
  if (c->y_label)
    put_text(out,
             format("class=\"axis\" transform=\"translate(13 %.0f) rotate(-90)\"",
                    (c->height - BOTTOM(c) + TOP(c)) / 2),
             c->y_label, NONE);
}

void draw_line(FILE *out, const chart *c, const double *x, const double *y, size_t n, size_t stride,
               size_t colour) {
  fprintf(out, "<polyline stroke=\"%s\" points=\"", colour_of(colour));
  for (size_t i = 0; i < n; i++) fprintf(out, "%.1f,%.1f ", x_of(c, x[i]), y_of(c, y[i * stride]));
  fputs("\"/>", out);
}

void draw_point(FILE *out, const chart *c, double x, double y, size_t colour) {
  fprintf(out, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3\" fill=\"%s\"/>", x_of(c, x), y_of(c, y),
          colour_of(colour));
}

void draw_marker(FILE *out, const chart *c, double x, const char *label) {
  const bool late = x > (c->x_min + c->x_max) / 2;
  fprintf(out, "<path class=\"marker\" d=\"M%.1f %.0fV%.0f\"/>", x_of(c, x), TOP(c),
          c->height - BOTTOM(c));
  put_text(out,
           format("x=\"%.1f\" y=\"%.0f\" text-anchor=\"%s\"", x_of(c, x) + (late ? -5 : 5),
                  TOP(c) + 12, late ? "end" : "start"),
           label, NONE);
}

void draw_x_names(FILE *out, const chart *c, list names) {
  for (size_t i = 0; i < names.n; i += 1 + names.n / 70)
    put_text(out,
             format("text-anchor=\"end\" transform=\"translate(%.1f %.0f) rotate(-50)\"",
                    x_of(c, (double)i) + 3, c->height - BOTTOM(c) + 12),
             names.at[i], 12);
}

void end_chart(FILE *out) { fputs("</svg>\n", out); }

void draw_legend(FILE *out, list names) {
  fputs("<p class=\"legend\">", out);
  for (size_t i = 0; i < names.n; i++) {
    fprintf(out, "<span><i style=\"background:%s\"></i>", colour_of(i));
    put_html(out, names.at[i]);
    fputs("</span> ", out);
  }
  fputs("</p>\n", out);
}

/* The pixels that the longest of the names takes. */
static double room_for(list names) {
  size_t longest = 0;
  for (size_t i = 0; i < names.n; i++)
    if (strlen(names.at[i]) > longest) longest = strlen(names.at[i]);
  return 14 + 6.6 * fmin((double)longest, LONGEST_NAME);
}

static void draw_cell(FILE *out, double x, double y, double width, double height, double value) {
  const double strength = fmin(fabs(value), 1);
  fprintf(out,
          "<rect x=\"%.0f\" y=\"%.0f\" width=\"%.0f\" height=\"%.0f\" fill=\"%s\" "
          "fill-opacity=\"%.2f\"/>",
          x, y, width - 1, height - 1, value > 0 ? "#1b62a8" : "#c43c1c", strength);
  const char *digits = format("%.2f", fabs(value));
  fprintf(out, "<text class=\"%s\" x=\"%.0f\" y=\"%.0f\">%s%s</text>",
          strength > 0.6 ? "cell dark" : "cell", x + width / 2, y + height - 5,
          value <= -0.005 ? "\xe2\x88\x92" : "", digits + (digits[0] == '0'));
}

void draw_heat_map(FILE *out, list rows, list columns, const double *values) {
  const double width = columns.n > 12 ? 28 : 46, height = 18, left = room_for(rows);
  const bool slanted = room_for(columns) > width + 8;
  const double top = slanted ? 0.8 * room_for(columns) : 20,
               right = slanted ? 0.6 * room_for(columns) : 4;
  const double all_width = left + width * (double)columns.n + right,
               all_height = top + height * (double)rows.n + 2;
  fprintf(out, "<svg width=\"%.0f\" height=\"%.0f\" viewBox=\"0 0 %.0f %.0f\" role=\"img\">",
          all_width, all_height, all_width, all_height);
  for (size_t k = 0; k < columns.n; k++)
    put_text(out,
             format("transform=\"translate(%.0f %.0f)%s", left + width * ((double)k + 0.5), top - 6,
                    slanted ? " rotate(-50)\"" : "\" text-anchor=\"middle\""),
             columns.at[k], LONGEST_NAME);
  for (size_t j = 0; j < rows.n; j++) {
    const double y = top + height * (double)j;
    fprintf(out, "<rect x=\"%.0f\" y=\"%.0f\" width=\"%.0f\" height=\"%.0f\" fill=\"#f5f6f8\"/>",
            left, y, width * (double)columns.n - 1, height - 1);
    put_text(out, format("x=\"%.0f\" y=\"%.0f\" text-anchor=\"end\"", left - 6, y + height - 5),
             rows.at[j], LONGEST_NAME);
    for (size_t k = 0; k < columns.n; k++)
      if (values[j * columns.n + k] != 0)
        draw_cell(out, left + width * (double)k, y, width, height, values[j * columns.n + k]);
  }
  end_chart(out);
}
