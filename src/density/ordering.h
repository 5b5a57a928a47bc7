/* The order in which latent variables are eliminated: the discrete ones first, and within each kind
   by minimum degree (George and Liu, 1989). Nested effects and chains then have no fill.

   The graph is kept as its cliques, which at first are the terms. Eliminating a variable merges its
   cliques, so it never needs more room. A degree falls by at most 1 each time, so the queue holds
   lower bounds, and a degree is counted again only when its bound is the least. */
#pragma once
#include "../api/density.h"
#include "../base/memory.h"

#define USP_NOTHING UINT32_MAX
#define USP_MOST_TOUCHES 2000000000U

typedef struct usp_vertex {
  uint32_t n_values; /* 0 if it is continuous */
  uint32_t degree;   /* a bound while it waits; then its column's length */
  uint32_t before;   /* in the queue */
  uint32_t after;
  uint32_t parent;   /* in the elimination tree */
  uint32_t size;     /* of its subtree */
  uint32_t position; /* in the tree's postorder */
  uint32_t first;    /* of its terms */
  bool waits;
  size_t stamp;
} usp_vertex;

typedef struct usp_clique {
  uint32_t merged_into; /* itself, if it is whole */
  uint32_t head;        /* of its list of touches */
  uint32_t maker;       /* the variable whose elimination left it */
  size_t stamp;
} usp_clique;

typedef struct usp_graph {
  size_t n;
  size_t n_terms;
  size_t n_touches;
  uint32_t *starts;     /* [n_terms + 1] */
  uint32_t *touched;    /* [n_touches]: variables; and once they are ordered, their positions */
  usp_vertex *vertices; /* [n + 1] */
  uint32_t *order;      /* [n]: the variables by their turn, and in the end by their position */
  usp_clique *cliques;
  uint32_t *terms;  /* [n_touches], by variable */
  uint32_t *next;   /* [n_touches], in a clique's list */
  uint32_t *queues; /* [n]: by degree */
  size_t least;     /* degree in them, at most */
  size_t stamp;
} usp_graph;

USP_COLD void usp_graph_layout(usp_graph *g, usp_arena *arena) {
  g->starts = USP_TAKE(arena, uint32_t, g->n_terms + 1);
  g->touched = USP_TAKE(arena, uint32_t, g->n_touches);
  g->vertices = USP_TAKE(arena, usp_vertex, g->n + 1);
  g->order = USP_TAKE(arena, uint32_t, g->n);
  g->cliques = USP_TAKE(arena, usp_clique, g->n_terms);
  g->terms = USP_TAKE(arena, uint32_t, g->n_touches);
  g->next = USP_TAKE(arena, uint32_t, g->n_touches);
  g->queues = USP_TAKE(arena, uint32_t, g->n);
}

/* Checks the terms and counts their touches; or in a graph that has been laid out, lists them. */
USP_COLD usp_status usp_read_touches(usp_graph *g, const usp_joint *model, usp_error *error) {
  size_t latent[USP_MAX_TOUCHED], total = 0;
  for (size_t t = 0; t < g->n_terms; t++) {
    const size_t n = model->touches ? model->touches(model->context, t, latent) : 0;
    USP_REQUIRE(n <= USP_MAX_TOUCHED && total + n <= USP_MOST_TOUCHES, error, USP_ERROR_LIMIT,
                "term %zu touches over %d latent variables, or all together over two billion", t,
                USP_MAX_TOUCHED);
    USP_REQUIRE(!g->starts || total + n <= g->n_touches, error, USP_ERROR_MODEL,
                "`touches` must give the same answer each time");
    for (size_t i = 0; i < n; i++, total++) {
      USP_REQUIRE(latent[i] < g->n, error, USP_ERROR_MODEL,
                  "term %zu touches latent variable %zu, and there are only %zu", t, latent[i],
                  g->n);
      for (size_t k = 0; k < i; k++)
        USP_REQUIRE(latent[k] != latent[i], error, USP_ERROR_MODEL,
                    "term %zu lists latent variable %zu twice", t, latent[i]);
      if (g->starts) g->touched[total] = (uint32_t)latent[i];
    }
    if (g->starts) g->starts[t + 1] = (uint32_t)total;
  }
  g->n_touches = total;
  return USP_OK;
}

USP_COLD void usp_open_cliques(usp_graph *g) {
  for (size_t i = 0; i < g->n_touches; i++) g->vertices[g->touched[i]].first++;
  for (size_t v = 1; v <= g->n; v++) g->vertices[v].first += g->vertices[v - 1].first;
  for (uint32_t t = (uint32_t)g->n_terms; t-- > 0;) {
    const usp_clique whole = {t, g->starts[t], USP_NOTHING, 0};
    g->cliques[t] = whole;
    for (uint32_t i = g->starts[t]; i < g->starts[t + 1]; i++) {
      g->terms[--g->vertices[g->touched[i]].first] = t;
      g->next[i] = i + 1 < g->starts[t + 1] ? i + 1 : USP_NOTHING;
    }
  }
  memset(g->queues, 0xff, g->n * sizeof *g->queues);
}

USP_LOCAL void usp_enqueue(usp_graph *g, uint32_t v, uint32_t degree) {
  usp_vertex *x = g->vertices + v;
  x->degree = degree;
  x->before = USP_NOTHING;
  x->after = g->queues[degree];
  if (x->after != USP_NOTHING) g->vertices[x->after].before = v;
  g->queues[degree] = v;
  g->least = usp_min(g->least, degree);
  x->waits = true;
}

USP_LOCAL void usp_dequeue(usp_graph *g, uint32_t v) {
  usp_vertex *x = g->vertices + v;
  *(x->before == USP_NOTHING ? g->queues + x->degree : &g->vertices[x->before].after) = x->after;
  if (x->after != USP_NOTHING) g->vertices[x->after].before = x->before;
  x->waits = false;
}

USP_LOCAL uint32_t usp_whole_clique(usp_clique *cliques, uint32_t c) {
  while (cliques[c].merged_into != c)
    c = cliques[c].merged_into = cliques[cliques[c].merged_into].merged_into;
  return c;
}

/* Counts v's neighbours. To eliminate it, also makes one clique of them. */
USP_LOCAL uint32_t usp_visit_neighbours(usp_graph *g, uint32_t v, bool eliminate) {
  uint32_t degree = 0, merged = USP_NOTHING, head = USP_NOTHING;
  g->vertices[v].stamp = ++g->stamp;
  for (uint32_t i = g->vertices[v].first; i < g->vertices[v + 1].first; i++) {
    const uint32_t c = usp_whole_clique(g->cliques, g->terms[i]);
    if (g->cliques[c].stamp == g->stamp) continue;
    g->cliques[c].stamp = g->stamp;
    for (uint32_t touch = g->cliques[c].head, next; touch != USP_NOTHING; touch = next) {
      usp_vertex *u = g->vertices + g->touched[touch];
      next = g->next[touch];
      if (u->stamp == g->stamp) continue;
      u->stamp = g->stamp;
      degree++;
      if (eliminate) g->next[touch] = head, head = touch;
    }
    if (!eliminate) continue;
    if (g->cliques[c].maker != USP_NOTHING) g->vertices[g->cliques[c].maker].parent = v;
    g->cliques[c].merged_into = merged = merged == USP_NOTHING ? c : merged;
  }
  if (merged != USP_NOTHING) g->cliques[merged].head = head, g->cliques[merged].maker = v;
  for (uint32_t touch = head; touch != USP_NOTHING; touch = g->next[touch]) {
    const usp_vertex *u = g->vertices + g->touched[touch];
    if (!u->waits || u->degree == 0) continue;
    usp_dequeue(g, g->touched[touch]);
    usp_enqueue(g, g->touched[touch], u->degree - 1);
  }
  return degree;
}

/* Gives the variables of one kind their turns from `turn` on, and returns the next. */
USP_COLD size_t usp_eliminate_kind(usp_graph *g, bool discrete, size_t turn) {
  size_t end = turn;
  for (uint32_t v = (uint32_t)g->n; v-- > 0;)
    if ((g->vertices[v].n_values > 0) == discrete)
      usp_enqueue(g, v, usp_visit_neighbours(g, v, false)), end++;
  while (turn < end) {
    while (g->queues[g->least] == USP_NOTHING) g->least++;
    const uint32_t v = g->queues[g->least], degree = usp_visit_neighbours(g, v, false);
    usp_dequeue(g, v);
    if (degree > g->least) {
      usp_enqueue(g, v, degree);
      continue;
    }
    g->vertices[v].parent = USP_NOTHING;
    g->vertices[v].degree = usp_visit_neighbours(g, v, true);
    g->order[turn++] = v;
  }
  return turn;
}

/* Numbers the variables so that each subtree is a range, which ends at its root. */
USP_COLD void usp_take_postorder(usp_graph *g) {
  uint32_t end = (uint32_t)g->n;
  for (size_t turn = 0; turn < g->n; turn++) {
    usp_vertex *x = g->vertices + g->order[turn];
    x->size++;
    if (x->parent != USP_NOTHING) g->vertices[x->parent].size += x->size;
  }
  for (size_t turn = g->n; turn-- > 0;) { /* `before` is the end of the room left for children */
    usp_vertex *x = g->vertices + g->order[turn];
    uint32_t *room = x->parent == USP_NOTHING ? &end : &g->vertices[x->parent].before;
    x->before = x->position = *room - 1;
    *room -= x->size;
  }
  for (uint32_t v = 0; v < g->n; v++) g->order[g->vertices[v].position] = v;
  for (size_t i = 0; i < g->n_touches; i++) g->touched[i] = g->vertices[g->touched[i]].position;
}

USP_COLD usp_status usp_order_graph(usp_graph *g, const usp_joint *model, usp_error *error) {
  USP_TRY(usp_read_touches(g, model, error));
  usp_open_cliques(g);
  for (size_t v = 0; v < g->n; v++) {
    const size_t n_values = model->n_values ? model->n_values[v] : 0;
    USP_REQUIRE(g->vertices[v].first < g->vertices[v + 1].first, error, USP_ERROR_MODEL,
                "latent variable %zu is in no term", v);
    g->vertices[v].n_values = (uint32_t)usp_min(n_values, USP_NOTHING);
  }
  usp_eliminate_kind(g, false, usp_eliminate_kind(g, true, 0));
  usp_take_postorder(g);
  return USP_OK;
}
