/* Line charts as inline SVG. Names stay outside the drawing, where they can break and are never
 * cut. */
#pragma once
#include "page.h"

typedef enum usp_figure_size { USP_SMALL_FIGURE, USP_LARGE_FIGURE } usp_figure_size;

typedef struct usp_figure {
  double width; /* pixels, on a phone */
  double height;
  double x_min;
  double x_max;
  double y_min;
  double y_max;
  const char *x_label;
  const char *y_label;
  bool counts; /* x takes whole numbers */
} usp_figure;

#define USP_MARGIN_LEFT(c) ((c)->width > 200 ? 62.0 : 44.0)
#define USP_MARGIN_TOP 8.0
#define USP_MARGIN_BOTTOM 36.0
#define USP_MARGIN_RIGHT 12.0
#define USP_MOST_SERIES 24 /* that can be told apart */

/* Its y range holds only 0. */
USP_LOCAL usp_figure usp_figure_of(usp_figure_size size, const char *x_label, double x_min,
                                   double x_max, const char *y_label) {
  const bool large = size == USP_LARGE_FIGURE;
  const usp_figure c = {
      large ? 340.0 : 168.0, large ? 220.0 : 130.0, x_min, x_max, 0, 0, x_label, y_label, false};
  return c;
}

/* Okabe and Ito's colours, which stay apart under colour blindness; and then darker hues. */
USP_COLD void usp_put_colour(usp_sink *out, size_t series) {
  static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                        "#e69f00", "#56b4e9", "#555555", "#7b3294"};
  if (series < USP_COUNT(colours)) usp_put(out, colours[series]);
  else usp_print(out, "hsl(%zu,75%%,30%%)", series * 137 % 360);
}

/* Each series has its own dashes too, for a reader or a printer without colour. */
USP_COLD void usp_put_stroke(usp_sink *out, size_t series) {
  static const int dashes[] = {2, 7, 14, 4, 22};
  usp_put(out, " stroke=\"");
  usp_put_colour(out, series);
  if (series) usp_print(out, "\" stroke-dasharray=\"%d 3", dashes[series % USP_COUNT(dashes)]);
  for (size_t i = 0; series && i < (series - 1) / USP_COUNT(dashes) % 5; i++) usp_put(out, " 1 2");
  usp_put_byte(out, '"');
}

USP_LOCAL double usp_x_of(const usp_figure *c, double x) {
  return USP_MARGIN_LEFT(c) + (x - c->x_min) / (c->x_max - c->x_min) *
                                  (c->width - USP_MARGIN_LEFT(c) - USP_MARGIN_RIGHT);
}

USP_LOCAL double usp_y_of(const usp_figure *c, double y) {
  return c->height - USP_MARGIN_BOTTOM -
         (y - c->y_min) / (c->y_max - c->y_min) * (c->height - USP_MARGIN_BOTTOM - USP_MARGIN_TOP);
}

/* Widens the y range to hold the values. */
USP_LOCAL void usp_cover_values(usp_figure *c, const double *y, size_t n, size_t stride) {
  for (size_t i = 0; i < n; i++) {
    c->y_min = fmin(c->y_min, y[i * stride]);
    c->y_max = fmax(c->y_max, y[i * stride]);
  }
}

/* 1, 2 or 5 times a power of ten, for about one tick in so many pixels. */
USP_LOCAL double usp_tick_step(double range, double pixels, double apart) {
  const double rough = range * apart / pixels, power = pow(10, floor(log10(rough)));
  return power * (rough > 5 * power ? 10 : rough > 2 * power ? 5 : rough > power ? 2 : 1);
}

/* Opens the figure and draws its axes. It carries the marks of `item`, unless that is USP_NONE. */
USP_COLD void usp_begin_chart(usp_page *page, usp_figure *c, const char *title, size_t item) {
  usp_sink *out = page->out;
  if (c->x_max <= c->x_min) c->x_max = c->x_min + 1;
  if (c->y_max <= c->y_min + 1e-9 * (1 + fabs(c->y_min))) c->y_max = c->y_min + 1;
  const double y_step = usp_tick_step(c->y_max - c->y_min, c->height, 36),
               x_step = fmax(usp_tick_step(c->x_max - c->x_min, c->width, 40), c->counts);
  c->y_min = floor(c->y_min / y_step + 1e-6) * y_step;
  c->y_max = ceil(c->y_max / y_step - 1e-6) * y_step;
  usp_print(out, "<figure%s><figcaption>", c->width > 200 ? " class=\"large\"" : "");
  usp_put_html(out, title);
  usp_put_marks(page, item);
  usp_print(out,
            "</figcaption><svg viewBox=\"0 0 %.0f %.0f\" role=\"img\" aria-label=\"A chart of %s "
            "by %s\">",
            c->width, c->height, c->y_label, c->x_label);
  for (long i = lround(c->y_min / y_step); i <= lround(c->y_max / y_step); i++) {
    const double y = usp_y_of(c, (double)i * y_step);
    usp_print(out,
              "<path class=\"grid\" d=\"M%.0f %.1fH%.0f\"/><text x=\"%.0f\" y=\"%.1f\" "
              "text-anchor=\"end\">%g</text>",
              USP_MARGIN_LEFT(c), y, c->width - USP_MARGIN_RIGHT, USP_MARGIN_LEFT(c) - 4, y + 4,
              (double)i * y_step);
  }
  for (long i = lround(ceil(c->x_min / x_step)); (double)i * x_step <= c->x_max; i++)
    usp_print(out, "<text class=\"axis\" x=\"%.1f\" y=\"%.0f\">%g</text>",
              usp_x_of(c, (double)i * x_step), c->height - USP_MARGIN_BOTTOM + 16,
              (double)i * x_step);
  usp_print(out,
            "<text class=\"axis\" x=\"%.0f\" y=\"%.0f\">%s</text><text class=\"axis\" "
            "transform=\"translate(12 %.0f) rotate(-90)\">%s</text>",
            usp_x_of(c, (c->x_min + c->x_max) / 2), c->height - 5, c->x_label,
            usp_y_of(c, (c->y_min + c->y_max) / 2), c->y_label);
}

USP_LOCAL void usp_end_chart(usp_page *page) { usp_put(page->out, "</svg></figure>"); }

USP_COLD void usp_draw_line(usp_page *page, const usp_figure *c, const double *x, const double *y,
                            size_t n, size_t stride, size_t series) {
  usp_put(page->out, "<polyline");
  usp_put_stroke(page->out, series);
  usp_put(page->out, " points=\"");
  for (size_t i = 0; i < n; i++)
    usp_print(page->out, "%.1f,%.1f ", usp_x_of(c, x[i]), usp_y_of(c, y[i * stride]));
  usp_put(page->out, "\"/>");
}

USP_COLD void usp_draw_dot(usp_page *page, const usp_figure *c, double x, double y, size_t series) {
  usp_print(page->out, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"2.5\" fill=\"", usp_x_of(c, x),
            usp_y_of(c, y));
  usp_put_colour(page->out, series);
  usp_put(page->out, "\"/>");
}

/* An upright line. The label is not a user's text. */
USP_COLD void usp_draw_marker(usp_page *page, const usp_figure *c, double x, const char *label) {
  const bool late = x > (c->x_min + c->x_max) / 2;
  usp_print(page->out,
            "<path class=\"marker\" d=\"M%.1f %.0fV%.0f\"/><text x=\"%.1f\" y=\"%.0f\" "
            "text-anchor=\"%s\">%s</text>",
            usp_x_of(c, x), USP_MARGIN_TOP, c->height - USP_MARGIN_BOTTOM,
            usp_x_of(c, x) + (late ? -4 : 4), USP_MARGIN_TOP + 12, late ? "end" : "start", label);
}

/* The names are of the series from 0 on. */
USP_COLD void usp_draw_legend(usp_page *page, const char *lead, usp_list names) {
  usp_print(page->out, "<p class=\"legend\">%s ", lead);
  for (size_t i = 0; i < names.n; i++) {
    usp_put(page->out,
            "<span><svg width=\"44\" height=\"10\" aria-hidden=\"true\"><path d=\"M0 5H44\"");
    usp_put_stroke(page->out, i);
    usp_put(page->out, "/></svg>");
    usp_put_html(page->out, names.at[i]);
    usp_put(page->out, "</span> ");
  }
  usp_put(page->out, "</p>\n");
}

/* The key to an axis on which items go by their numbers, from 1. */
USP_COLD void usp_put_numbered_items(usp_page *page, usp_list names) {
  usp_put(page->out, "<p class=\"legend\">Items: ");
  for (size_t j = 0; j < names.n; j++) {
    usp_print(page->out, "<span><b>%zu</b> ", j + 1);
    usp_put_html(page->out, names.at[j]);
    usp_put_marks(page, j);
    usp_put(page->out, "</span> ");
  }
  usp_put(page->out, "</p>\n");
}
