/* An HTML page: sections, lists and tables, in which the items that need attention are marked. */
#pragma once
#include "../findings/attention.h"
#include "../words/escaping.h"
#include "../words/names.h"
#include "listing.h"
#include "style.h"

/* In characters: what fits on a phone, and on paper. */
#define USP_NARROW_TABLE 42
#define USP_WIDE_TABLE 100

typedef struct usp_page {
  usp_call *call;
  usp_sink *out;
  usp_findings findings;
  usp_list items;
  usp_directory directory; /* of the items, unless there are none */
  size_t *first_findings;  /* [items]: 0 for none, since the first is of no item */
  bool *is_anchored;       /* [items]: some row is the target of links to it */
} usp_page;

USP_LOCAL void usp_put_element(usp_page *page, const char *tag, const char *text) {
  usp_print(page->out, "<%s>", tag);
  usp_put_html(page->out, text);
  usp_print(page->out, "</%s>\n", tag);
}

USP_COLD usp_page usp_open_page(usp_call *call, usp_sink *out, const char *title) {
  usp_page page = USP_EMPTY(usp_page);
  page.call = call;
  page.out = out;
  usp_put(out, "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\">"
               "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\"><link "
               "rel=\"icon\" href=\"data:,\">\n");
  usp_put_element(&page, "title", title);
  usp_put(out, "<style>");
  for (size_t i = 0; i < USP_COUNT(usp_report_style); i++) usp_put(out, usp_report_style[i]);
  usp_put(out, "</style>\n<main>");
  usp_put_element(&page, "h1", title);
  return page;
}

USP_LOCAL void usp_close_page(usp_page *page) {
  usp_put(page->out, "<p>Made by usp " USP_VERSION ".</p></main></html>\n");
}

USP_COLD void usp_mark_items(usp_page *page, usp_list items, usp_findings findings) {
  page->findings = findings;
  page->first_findings = USP_NEW(page->call, size_t, items.n);
  page->is_anchored = USP_NEW(page->call, bool, items.n);
  page->directory = usp_index_names(page->call, items);
  if (page->call->status) return;
  page->items = items;
  for (size_t i = findings.n; i-- > 0;)
    if (findings.at[i].item != USP_NONE) page->first_findings[findings.at[i].item] = i;
}

USP_LOCAL bool usp_is_marked(const usp_page *page, size_t item) {
  return item < page->items.n && page->first_findings[item] > 0;
}

/* Each is a link to its finding. */
USP_COLD void usp_put_marks(usp_page *page, size_t item) {
  const usp_findings *all = &page->findings;
  for (size_t i = usp_is_marked(page, item) ? page->first_findings[item] : all->n;
       i < all->n && all->at[i].item == item; i++)
    usp_print(page->out, " <a class=\"mark\" href=\"#finding-%zu\">[%s]</a>", i,
              usp_remark_name(all->at[i].kind));
}

/* `explanation` may be NULL. */
USP_LOCAL void usp_put_section(usp_page *page, const char *title, const char *explanation) {
  usp_put_element(page, "h2", title);
  if (explanation) usp_put_element(page, "p", explanation);
}

USP_COLD void usp_put_list(usp_page *page, const char *style, usp_list lines) {
  if (lines.n == 0) return;
  usp_print(page->out, "<ul class=\"%s\">", style);
  for (size_t i = 0; i < lines.n; i++) usp_put_element(page, "li", lines.at[i]);
  usp_put(page->out, "</ul>\n");
}

/* About its width if only the headers and the rows' names break, and long text. */
USP_COLD size_t usp_width_of_table(const usp_listing *g) {
  size_t total = 0;
  for (size_t column = 0; column < g->n_columns; column++) {
    size_t widest = 0;
    for (size_t i = column; i < g->cells.n; i += g->n_columns)
      for (const char *word = g->cells.at[i]; *word; word += *word == ' ') {
        const size_t n =
            i < g->n_columns || strlen(g->cells.at[i]) > 20 ? strcspn(word, " ") : strlen(word);
        widest = usp_max(widest, n);
        word += n;
      }
    total += 2 + (column ? widest : usp_min(widest, 12));
  }
  return total;
}

/* Under a heading such as "item = code", the name is followed by more. */
USP_COLD size_t usp_item_in_cell(usp_page *page, const char *text, const char *heading) {
  if (page->items.n == 0 || !*text || (heading[4] == '-' || heading[4] == 's')) return USP_NONE;
  size_t item = usp_look_up(page->call, &page->directory, text);
  for (size_t end = strlen(text); item == USP_NONE && end-- > 0;)
    if (strchr(" ,", text[end]))
      item = usp_look_up(page->call, &page->directory,
                         usp_compose(page->call, "%.*s", (int)end, text));
  return item;
}

USP_LOCAL bool usp_column_is_blank(const usp_listing *g, size_t column) {
  size_t i = g->n_columns + column;
  while (i < g->cells.n && !*g->cells.at[i]) i += g->n_columns;
  return column > 0 && i >= g->cells.n;
}

USP_COLD void usp_put_cell(usp_page *page, const usp_listing *g, size_t i, bool is_labelled,
                           double shade) {
  const size_t column = i % g->n_columns;
  const char *text = g->cells.at[i], *heading = g->cells.at[column];
  const size_t item = strncmp(heading, "item", 4) == 0 || strcmp(heading, "other item") == 0
                          ? usp_item_in_cell(page, text, heading)
                          : USP_NONE;
  usp_sink *out = page->out;
  usp_put(out, column ? "<td" : "<tr><th scope=\"row\"");
  if (usp_is_marked(page, item) && !page->is_anchored[item])
    usp_print(out, " id=\"item-%zu\"", item);
  if (usp_is_marked(page, item)) page->is_anchored[item] = true;
  if (shade != 0)
    usp_print(out, " style=\"background:rgba(%s,%.2f)\"", shade > 0 ? "27,120,200" : "220,80,30",
              0.6 * fmin(fabs(shade), 1));
  if (column && is_labelled && *text)
    usp_put(out, " data-h=\""), usp_put_html(out, heading), usp_put_byte(out, '"');
  usp_put_byte(out, '>');
  usp_put_html(out, text);
  usp_put_marks(page, item);
  usp_put(out, column ? "</td>" : "</th>");
}

/* `shades` has a number from -1 to 1 for each cell that is no heading; or is NULL. */
USP_COLD void usp_put_shaded_table(usp_page *page, const usp_listing *g, const double *shades) {
  bool *blank = USP_NEW(page->call, bool, g->n_columns);
  if (page->call->status || g->cells.n <= g->n_columns) return;
  const size_t width = usp_width_of_table(g), n = g->n_columns;
  usp_print(page->out, "<table%s>",
            width > USP_WIDE_TABLE     ? " class=\"huge\""
            : width > USP_NARROW_TABLE ? " class=\"wide\""
                                       : "");
  usp_put_element(page, "caption", g->title);
  usp_put(page->out, "<thead><tr>");
  for (size_t i = 0; i < n; i++) {
    if ((blank[i] = usp_column_is_blank(g, i))) continue;
    usp_put(page->out, *g->cells.at[i] ? "<th scope=\"col\">" : "<td>");
    usp_put_html(page->out, g->cells.at[i]);
  }
  usp_put(page->out, "</thead><tbody>\n");
  for (size_t i = n; i < g->cells.n; i++)
    if (!blank[i % n])
      usp_put_cell(page, g, i, width > USP_NARROW_TABLE,
                   shades && i % n ? shades[(i / n - 1) * (n - 1) + i % n - 1] : 0);
  usp_put(page->out, "</tbody></table>\n");
}

USP_LOCAL void usp_put_table(usp_page *page, const usp_listing *g) {
  usp_put_shaded_table(page, g, NULL);
}

/* Blue for positive and red for negative, strongest at 1. Zeros are left blank. */
USP_COLD void usp_put_heat_map(usp_page *page, const char *title, const char *corner, usp_list rows,
                               usp_list columns, const double *values) {
  usp_listing g = {title, columns.n + 1, {NULL, 0}};
  for (size_t k = 0; k <= columns.n; k++)
    usp_add_cell(page->call, &g, k ? columns.at[k - 1] : corner);
  for (size_t i = 0; i < rows.n * columns.n; i++) {
    if (i % columns.n == 0) usp_add_cell(page->call, &g, rows.at[i / columns.n]);
    usp_add_cell(page->call, &g, values[i] == 0 ? "" : usp_compose(page->call, "%.2f", values[i]));
  }
  usp_put_shaded_table(page, &g, values);
}
