/* A path diagram as inline SVG. Paths run from left to right, and indicators stand in the last
   column. Every other variable is level with those that it points to, so a factor's arrows to its
   indicators stay in a band of their own. */
#pragma once
#include "../words/names.h"
#include "plot.h"

#define USP_LONGEST_NAME 26

/* The pixels that the longest of the names takes. */
USP_LOCAL double usp_room_for(usp_list names) {
  size_t longest = 0;
  for (size_t i = 0; i < names.n; i++)
    if (strlen(names.at[i]) > longest) longest = strlen(names.at[i]);
  return 14 + 7.2 * fmin((double)longest, USP_LONGEST_NAME);
}

/* A long name loses its middle, since names that look alike mostly differ at one end. */
USP_COLD const char *usp_shortened(usp_call *call, const char *name) {
  size_t head = USP_LONGEST_NAME / 2, tail = strlen(name) - (USP_LONGEST_NAME / 2 - 1);
  if (strlen(name) <= USP_LONGEST_NAME) return name;
  while (head > 0 && (name[head] & 0xc0) == 0x80) head--;
  while ((name[tail] & 0xc0) == 0x80) tail++;
  return usp_compose(call, "%.*s\xe2\x80\xa6%s", (int)head, name, name + tail);
}

#define USP_MOST_NODES_DRAWN 150
#define USP_NODE_HEIGHT 24.0
#define USP_ROW_HEIGHT 32.0
#define USP_ARROW_ROOM 120.0
#define USP_ARC_ROOM 80.0

typedef struct usp_drawn_node {
  bool is_factor;
  bool is_indicator;
  bool has_children;
  size_t column;
  double y; /* 0 until it is placed */
} usp_drawn_node;

typedef struct usp_drawn_edge {
  size_t from;
  size_t to;
  const usp_sem_row *row;
  bool is_arc;
} usp_drawn_edge;

typedef struct usp_sketch {
  usp_list names;
  usp_drawn_node *nodes;
  usp_drawn_edge *edges;
  size_t n_edges;
  size_t n_columns;
  double node_width;
  double height;
} usp_sketch;

USP_COLD size_t usp_node_named(usp_call *call, usp_sketch *d, const char *name) {
  for (size_t i = 0; i < d->names.n; i++)
    if (strcmp(d->names.at[i], name) == 0) return i;
  usp_append(call, &d->names, name);
  return call->status ? 0 : d->names.n - 1;
}

/* What is fixed at 0, or is a covariance of predictors, is left out. */
USP_COLD void usp_list_edges(usp_call *call, usp_sketch *d, const usp_sem *fit, size_t group) {
  for (size_t i = 0; usp_sem_parameter(fit, i); i++) {
    const usp_sem_row *row = usp_sem_parameter(fit, i);
    const bool loading = strcmp(row->op, "=~") == 0, arc = strcmp(row->op, "~~") == 0;
    if (row->group != group || !(loading || arc || strcmp(row->op, "~") == 0)) continue;
    const size_t lhs = usp_node_named(call, d, row->lhs), rhs = usp_node_named(call, d, row->rhs);
    d->nodes[lhs].is_factor |= loading;
    d->nodes[rhs].is_indicator |= loading;
    if (lhs == rhs || row->estimate == 0 || (arc && row->standing == USP_ESTIMATE_FIXED)) continue;
    d->edges[d->n_edges++] =
        USP_VALUE(usp_drawn_edge){loading ? lhs : rhs, loading ? rhs : lhs, row, arc};
    d->nodes[loading ? lhs : rhs].has_children |= !arc;
  }
}

/* A column is the longest path to the node; paths in a loop stop adding after a few rounds. */
USP_COLD void usp_assign_columns(usp_sketch *d) {
  for (size_t round = 0; round < 8; round++)
    for (const usp_drawn_edge *e = d->edges; e < d->edges + d->n_edges; e++)
      if (!e->is_arc)
        d->nodes[e->to].column =
            usp_min(usp_max(d->nodes[e->to].column, d->nodes[e->from].column + 1), 7);
  for (size_t i = 0; i < d->names.n; i++)
    d->n_columns = usp_max(d->n_columns, d->nodes[i].column + 1);
  for (usp_drawn_node *node = d->nodes; node < d->nodes + d->names.n; node++)
    if (!node->has_children) node->column = d->n_columns - 1;
}

/* The mean height of the node's indicators, or else of all that it points to; 0 if none is placed.
 */
USP_COLD double usp_level_with_children(const usp_sketch *d, size_t node) {
  double sums[2] = {0, 0}, counts[2] = {0, 0};
  for (const usp_drawn_edge *e = d->edges; e < d->edges + d->n_edges; e++)
    if (!e->is_arc && e->from == node && d->nodes[e->to].y > 0)
      sums[*e->row->op == '~'] += d->nodes[e->to].y, counts[*e->row->op == '~']++;
  return counts[0] > 0 ? sums[0] / counts[0] : sums[1] / fmax(counts[1], 1);
}

/* A node moves down until no other of its column, or of the inner ones, is level with it. */
USP_COLD void usp_assign_heights(usp_sketch *d) {
  for (size_t column = d->n_columns; column-- > 0;)
    for (size_t i = 0; i < d->names.n; i++) {
      if (d->nodes[i].column != column) continue;
      double y = fmax(usp_level_with_children(d, i), USP_ROW_HEIGHT / 2);
      for (size_t k = 0; k < d->names.n;) {
        const usp_drawn_node *other = d->nodes + k++;
        const bool is_rival =
            other->y > 0 && (other->column == column || other->column + 1 < d->n_columns);
        if (is_rival && fabs(other->y - y) < USP_ROW_HEIGHT - 1)
          y = other->y + USP_ROW_HEIGHT, k = 0;
      }
      d->nodes[i].y = y;
      d->height = fmax(d->height, y + USP_ROW_HEIGHT / 2);
    }
}

USP_LOCAL double usp_node_left(const usp_sketch *d, size_t node) {
  return USP_ARC_ROOM + (double)d->nodes[node].column * (d->node_width + USP_ARROW_ROOM);
}

USP_COLD void usp_draw_edge(usp_sink *out, const usp_sketch *d, const usp_drawn_edge *e) {
  const bool on_right = !d->nodes[e->from].has_children;
  const double x0 = usp_node_left(d, e->from) + (!e->is_arc || on_right ? d->node_width : 0),
               y0 = d->nodes[e->from].y;
  const double x1 = usp_node_left(d, e->to) + (e->is_arc && on_right ? d->node_width : 0),
               y1 = d->nodes[e->to].y;
  const double bulge =
      e->is_arc ? (on_right ? 1 : -1) * fmin(50 + fabs(y1 - y0) / 5, 1.6 * USP_ARC_ROOM) : 0;
  const double along = e->is_arc            ? 0.5
                       : *e->row->op == '~' ? 0.42
                                            : 1 - fmin(36 / fmax(fabs(x1 - x0), 1), 0.5);
  usp_print(out, "<path class=\"%s\" d=\"M%.0f %.0fQ%.0f %.0f %.0f %.0f\"/>",
            e->is_arc            ? "arc"
            : *e->row->op == '~' ? "path"
                                 : "loading",
            x0, y0, (x0 + x1) / 2 + bulge, (y0 + y1) / 2, x1, y1);
  if (usp_finite(e->row->standardised))
    usp_print(out, "<text class=\"weight\" x=\"%.0f\" y=\"%.0f\">%.2f</text>",
              x0 + along * (x1 - x0) + bulge / 2, y0 + along * (y1 - y0) + 4, e->row->standardised);
}

USP_COLD void usp_draw_path_diagram(usp_call *call, usp_sink *out, const usp_sem *fit,
                                    size_t group) {
  usp_sketch d = {{NULL, 0},
                  USP_NEW(call, usp_drawn_node, USP_MAX_VARIABLES),
                  USP_NEW(call, usp_drawn_edge, usp_sem_result_of(fit)->n_rows),
                  0,
                  1,
                  0,
                  0};
  if (call->status) return;
  usp_list_edges(call, &d, fit, group);
  if (d.names.n > USP_MOST_NODES_DRAWN)
    usp_print(out, "<p>A model of over %d variables is not drawn.</p>\n", USP_MOST_NODES_DRAWN);
  if (d.names.n > USP_MOST_NODES_DRAWN || call->status) return;
  usp_assign_columns(&d);
  usp_assign_heights(&d);
  d.node_width = usp_room_for(d.names) + 14;
  const double width =
      2 * USP_ARC_ROOM + (double)d.n_columns * (d.node_width + USP_ARROW_ROOM) - USP_ARROW_ROOM;
  usp_print(out,
            "<div class=\"scroll\" tabindex=\"0\" role=\"group\" aria-label=\"Path diagram\"><svg "
            "width=\"%.0f\" height=\"%.0f\" viewBox=\"0 0 %.0f %.0f\" role=\"img\" "
            "aria-label=\"Path diagram; the tables have its numbers\">"
            "<marker id=\"head\" viewBox=\"0 0 8 8\" refX=\"8\" refY=\"4\" markerWidth=\"8\" "
            "markerHeight=\"8\" markerUnits=\"userSpaceOnUse\" "
            "orient=\"auto-start-reverse\"><path d=\"M0 0L8 4L0 8z\"/></marker>",
            width, d.height, width, d.height);
  for (size_t i = 0; i < d.n_edges; i++) usp_draw_edge(out, &d, d.edges + i);
  for (size_t i = 0; i < d.names.n; i++) {
    usp_print(
        out,
        "<rect class=\"node\" x=\"%.0f\" y=\"%.0f\" width=\"%.0f\" height=\"%.0f\" rx=\"%.0f\"/>",
        usp_node_left(&d, i), d.nodes[i].y - USP_NODE_HEIGHT / 2, d.node_width, USP_NODE_HEIGHT,
        d.nodes[i].is_factor ? d.node_width / 2 : 0);
    usp_print(out, "<text class=\"axis\" x=\"%.0f\" y=\"%.0f\"><title>",
              usp_node_left(&d, i) + d.node_width / 2, d.nodes[i].y + 4);
    usp_put_html(out, d.names.at[i]);
    usp_put(out, "</title>");
    usp_put_html(out, usp_shortened(call, d.names.at[i]));
    usp_put(out, "</text>");
  }
  usp_put(out, "</svg></div>\n");
}
