/* Line charts and heat maps as inline SVG. */
#pragma once
#include "../words/escaping.h"

typedef struct usp_figure {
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
} usp_figure;

#define USP_MARGIN_LEFT(c) ((c)->y_label ? 62.0 : 34.0)
#define USP_MARGIN_TOP(c) ((c)->title ? 24.0 : 10.0)
#define USP_MARGIN_BOTTOM(c) ((c)->bare_x ? 70.0 : (c)->x_label ? 42.0 : 22.0)
#define USP_MARGIN_RIGHT 12.0
#define USP_LONGEST_NAME 26

/* Okabe and Ito's colours, which stay apart under colour blindness, and two more. */
USP_LOCAL const char *usp_colour_of(size_t i) {
  static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                        "#e69f00", "#56b4e9", "#555555", "#7b3294"};
  return colours[i % USP_COUNT(colours)];
}

USP_LOCAL double usp_x_of(const usp_figure *c, double x) {
  return USP_MARGIN_LEFT(c) + (x - c->x_min) / (c->x_max - c->x_min) *
                                  (c->width - USP_MARGIN_LEFT(c) - USP_MARGIN_RIGHT);
}

USP_LOCAL double usp_y_of(const usp_figure *c, double y) {
  return c->height - USP_MARGIN_BOTTOM(c) -
         (y - c->y_min) / (c->y_max - c->y_min) *
             (c->height - USP_MARGIN_BOTTOM(c) - USP_MARGIN_TOP(c));
}

/* Cut to `most` characters. */
USP_COLD void usp_put_text(usp_call *call, usp_sink *out, const char *attributes, const char *text,
                           size_t most) {
  size_t end = 0;
  for (size_t n = 0; text[end] && n < most; n++)
    end += usp_utf8_length(text + end) + !usp_utf8_length(text + end);
  usp_print(out, "<text %s>", attributes);
  usp_put_html(out, usp_compose(call, "%.*s%s", (int)end, text, text[end] ? "\xe2\x80\xa6" : ""));
  usp_put(out, "</text>");
}

/* Widens the y range to hold the values. Start from an empty one: y_min above y_max. */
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

/* Opens the figure and draws its axes. */
USP_COLD void usp_begin_chart(usp_call *call, usp_sink *out, usp_figure *c) {
  if (c->x_max <= c->x_min) c->x_max = c->x_min + 1;
  if (c->y_max <= c->y_min + 1e-9 * (1 + fabs(c->y_min))) c->y_max = c->y_min + 1;
  const double y_step = usp_tick_step(c->y_max - c->y_min, c->height, 34),
               x_step = usp_tick_step(c->x_max - c->x_min, c->width, 45);
  c->y_min = floor(c->y_min / y_step + 1e-6) * y_step;
  c->y_max = ceil(c->y_max / y_step - 1e-6) * y_step;
  usp_print(out, "<svg width=\"%.0f\" height=\"%.0f\" viewBox=\"0 0 %.0f %.0f\" role=\"img\">",
            c->width, c->height, c->width, c->height);
  for (long i = lround(c->y_min / y_step); i <= lround(c->y_max / y_step); i++) {
    const double y = usp_y_of(c, (double)i * y_step);
    usp_print(out,
              "<path class=\"grid\" d=\"M%.0f %.1fH%.0f\"/><text x=\"%.0f\" y=\"%.1f\" "
              "text-anchor=\"end\">%g</text>",
              USP_MARGIN_LEFT(c), y, c->width - USP_MARGIN_RIGHT, USP_MARGIN_LEFT(c) - 5, y + 4,
              (double)i * y_step);
  }
  for (long i = lround(ceil(c->x_min / x_step)); !c->bare_x && (double)i * x_step <= c->x_max; i++)
    usp_print(out, "<text x=\"%.1f\" y=\"%.0f\" text-anchor=\"middle\">%g</text>",
              usp_x_of(c, (double)i * x_step), c->height - USP_MARGIN_BOTTOM(c) + 15,
              (double)i * x_step);
  if (c->title)
    usp_put_text(call, out,
                 usp_compose(call, "class=\"name\" x=\"%.0f\" y=\"14\"", USP_MARGIN_LEFT(c)),
                 c->title, (size_t)(c->width - USP_MARGIN_LEFT(c)) / 8);
  if (c->x_label)
    usp_put_text(call, out,
                 usp_compose(call, "class=\"axis\" x=\"%.0f\" y=\"%.0f\"",
                             (USP_MARGIN_LEFT(c) + c->width) / 2, c->height - 6),
                 c->x_label, USP_NONE);
  if (c->y_label)
    usp_put_text(call, out,
                 usp_compose(call, "class=\"axis\" transform=\"translate(13 %.0f) rotate(-90)\"",
                             (c->height - USP_MARGIN_BOTTOM(c) + USP_MARGIN_TOP(c)) / 2),
                 c->y_label, USP_NONE);
}

USP_LOCAL void usp_draw_line(usp_sink *out, const usp_figure *c, const double *x, const double *y,
                             size_t n, size_t stride, size_t colour) {
  usp_print(out, "<polyline stroke=\"%s\" points=\"", usp_colour_of(colour));
  for (size_t i = 0; i < n; i++)
    usp_print(out, "%.1f,%.1f ", usp_x_of(c, x[i]), usp_y_of(c, y[i * stride]));
  usp_put(out, "\"/>");
}

USP_LOCAL void usp_draw_dot(usp_sink *out, const usp_figure *c, double x, double y, size_t colour) {
  usp_print(out, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3\" fill=\"%s\"/>", usp_x_of(c, x),
            usp_y_of(c, y), usp_colour_of(colour));
}

USP_COLD void usp_draw_marker(usp_call *call, usp_sink *out, const usp_figure *c, double x,
                              const char *label) {
  const bool late = x > (c->x_min + c->x_max) / 2;
  usp_print(out, "<path class=\"marker\" d=\"M%.1f %.0fV%.0f\"/>", usp_x_of(c, x),
            USP_MARGIN_TOP(c), c->height - USP_MARGIN_BOTTOM(c));
  usp_put_text(call, out,
               usp_compose(call, "x=\"%.1f\" y=\"%.0f\" text-anchor=\"%s\"",
                           usp_x_of(c, x) + (late ? -5 : 5), USP_MARGIN_TOP(c) + 12,
                           late ? "end" : "start"),
               label, USP_NONE);
}

USP_COLD void usp_draw_x_names(usp_call *call, usp_sink *out, const usp_figure *c, usp_list names) {
  for (size_t i = 0; i < names.n; i += 1 + names.n / 70)
    usp_put_text(call, out,
                 usp_compose(call,
                             "text-anchor=\"end\" transform=\"translate(%.1f %.0f) rotate(-50)\"",
                             usp_x_of(c, (double)i) + 3, c->height - USP_MARGIN_BOTTOM(c) + 12),
                 names.at[i], 12);
}

USP_LOCAL void usp_end_chart(usp_sink *out) { usp_put(out, "</svg>\n"); }

USP_LOCAL void usp_draw_legend(usp_sink *out, usp_list names) {
  usp_put(out, "<p class=\"legend\">");
  for (size_t i = 0; i < names.n; i++) {
    usp_print(out, "<span><i style=\"background:%s\"></i>", usp_colour_of(i));
    usp_put_html(out, names.at[i]);
    usp_put(out, "</span> ");
  }
  usp_put(out, "</p>\n");
}

/* The pixels that the longest of the names takes. */
USP_LOCAL double usp_room_for(usp_list names) {
  size_t longest = 0;
  for (size_t i = 0; i < names.n; i++)
    if (strlen(names.at[i]) > longest) longest = strlen(names.at[i]);
  return 14 + 6.6 * fmin((double)longest, USP_LONGEST_NAME);
}

USP_COLD void usp_draw_cell(usp_call *call, usp_sink *out, double x, double y, double width,
                            double height, double value) {
  const double strength = fmin(fabs(value), 1);
  usp_print(out,
            "<rect x=\"%.0f\" y=\"%.0f\" width=\"%.0f\" height=\"%.0f\" fill=\"%s\" "
            "fill-opacity=\"%.2f\"/>",
            x, y, width - 1, height - 1, value > 0 ? "#1b62a8" : "#c43c1c", strength);
  const char *digits = usp_compose(call, "%.2f", fabs(value));
  usp_print(out, "<text class=\"%s\" x=\"%.0f\" y=\"%.0f\">%s%s</text>",
            strength > 0.6 ? "cell dark" : "cell", x + width / 2, y + height - 5,
            value <= -0.005 ? "\xe2\x88\x92" : "", digits + (digits[0] == '0'));
}

/* Blue for positive and red for negative, full at 1. Zeros are left blank. */
USP_COLD void usp_draw_heat_map(usp_call *call, usp_sink *out, usp_list rows, usp_list columns,
                                const double *values) {
  const double width = columns.n > 12 ? 28 : 46, height = 18, left = usp_room_for(rows);
  const bool slanted = usp_room_for(columns) > width + 8;
  const double top = slanted ? 0.8 * usp_room_for(columns) : 20,
               right = slanted ? 0.6 * usp_room_for(columns) : 4;
  const double all_width = left + width * (double)columns.n + right,
               all_height = top + height * (double)rows.n + 2;
  usp_print(out, "<svg width=\"%.0f\" height=\"%.0f\" viewBox=\"0 0 %.0f %.0f\" role=\"img\">",
            all_width, all_height, all_width, all_height);
  for (size_t k = 0; k < columns.n; k++)
    usp_put_text(call, out,
                 usp_compose(call, "transform=\"translate(%.0f %.0f)%s",
                             left + width * ((double)k + 0.5), top - 6,
                             slanted ? " rotate(-50)\"" : "\" text-anchor=\"middle\""),
                 columns.at[k], USP_LONGEST_NAME);
  for (size_t j = 0; j < rows.n; j++) {
    const double y = top + height * (double)j;
    usp_print(out, "<rect x=\"%.0f\" y=\"%.0f\" width=\"%.0f\" height=\"%.0f\" fill=\"#f5f6f8\"/>",
              left, y, width * (double)columns.n - 1, height - 1);
    usp_put_text(
        call, out,
        usp_compose(call, "x=\"%.0f\" y=\"%.0f\" text-anchor=\"end\"", left - 6, y + height - 5),
        rows.at[j], USP_LONGEST_NAME);
    for (size_t k = 0; k < columns.n; k++)
      if (values[j * columns.n + k] != 0)
        usp_draw_cell(call, out, left + width * (double)k, y, width, height,
                      values[j * columns.n + k]);
  }
  usp_end_chart(out);
}
