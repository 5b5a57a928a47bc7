/* A path model in McArdle and McDonald's (1984) form. In each group its variables are

     v = A v + a + e,   e ~ N(0, S),

   and an ordered item is its latent response, v plus logistic noise, cut at thresholds. An entry is
   one number of A, S or a, or a threshold. Groups share the entries, and each has a setting for
   every one, which maps the free parameters x to its value.

   A covariance between ordered items is the variance of a specific factor, on which they load 1 and
   either 1 or -1. */
#pragma once
#include "../../data/data.h"
#include "../syntax/statements.h"

#define USP_LOGISTIC_VARIANCE (USP_PI * USP_PI / 3)

typedef enum usp_entry_kind {
  USP_PATH_ENTRY,
  USP_COVARIANCE_ENTRY,
  USP_INTERCEPT_ENTRY,
  USP_THRESHOLD_ENTRY
} usp_entry_kind;

typedef struct usp_path_entry {
  usp_entry_kind kind;
  size_t row;
  size_t column;   /* a threshold's number */
  bool is_loading; /* a path that is written with =~ */
  bool is_live;    /* passes find its score */
  size_t next;     /* of an ordered item's paths and intercept; or USP_NONE */
  size_t u, v;     /* its vectors in the basis of moments.h */
} usp_path_entry;

/* The entry is x[parameter] + x[difference]; or its value, if it has no parameter. */
typedef struct usp_entry_setting {
  double value;
  bool is_free;
  bool is_stated; /* the syntax fixes or frees it */
  bool has_start;
  size_t label;
  size_t parameter;
  size_t difference;
} usp_entry_setting;

typedef struct usp_path_variable {
  const char *name; /* NULL for a specific factor */
  usp_uses uses;
  size_t item;    /* the data's, or USP_NONE */
  size_t pair[2]; /* a specific factor's items */
  size_t n_thresholds;
  size_t first_threshold; /* entries */
  size_t first_entry;
  size_t n_dimensions; /* the integrated variables that it has paths from */
  size_t *dimensions;
} usp_path_variable;

/* Variables come in this order: the continuous observed ones; the latent ones that ordered items
   depend on, which are integrated over; other latent ones; ordered items. */
typedef struct usp_diagram {
  const usp_data *data;
  usp_syntax syntax;
  size_t n_continuous;
  size_t n_integrated;
  size_t n_joint;  /* those two together */
  size_t n_normal; /* all but the ordered items */
  size_t n;
  usp_path_variable *variables;
  size_t *of_name; /* each name's variable, or USP_NONE */
  size_t *of_item;
  size_t n_groups;
  size_t n_stated;  /* entries of the model */
  size_t n_entries; /* and then those that a modification could add */
  usp_path_entry *entries;
  size_t *places;              /* [3][n][n]: the entry of a kind, row and column; or USP_NONE */
  usp_entry_setting *settings; /* [n_groups][n_stated] */
} usp_diagram;

/* The model has the reference group first, and then the others in their order. */
USP_LOCAL size_t usp_data_group(const usp_diagram *d, size_t group) {
  const size_t reference = d->data->background.reference;
  return group == 0 ? reference : group - (group <= reference);
}

USP_LOCAL size_t usp_group_place(const usp_diagram *d, size_t data_group) {
  const size_t reference = d->data->background.reference;
  return data_group == reference ? 0 : data_group + (data_group < reference);
}

USP_LOCAL bool usp_has_ordered(const usp_diagram *d) { return d->n_normal < d->n; }

USP_LOCAL bool usp_is_ordered(const usp_diagram *d, size_t v) { return v >= d->n_normal; }

USP_LOCAL bool usp_is_factor(const usp_diagram *d, size_t v) { return d->variables[v].uses.latent; }

USP_LOCAL usp_entry_setting *usp_setting_of(const usp_diagram *d, size_t group, size_t entry) {
  return d->settings + group * d->n_stated + entry;
}

USP_LOCAL size_t *usp_entry_at(const usp_diagram *d, usp_entry_kind kind, size_t row,
                               size_t column) {
  const bool swaps = kind == USP_COVARIANCE_ENTRY && column < row;
  return d->places + ((size_t)kind * d->n + (swaps ? column : row)) * d->n + (swaps ? row : column);
}

/* The entry, which is added if it is new. */
USP_COLD size_t usp_add_path_entry(usp_diagram *d, usp_entry_kind kind, size_t row, size_t column) {
  size_t *place = usp_entry_at(d, kind, row, column);
  if (*place != USP_NONE) return *place;
  usp_path_entry *e = d->entries + d->n_entries;
  *e = USP_VALUE(usp_path_entry){kind, row, column, false, false, USP_NONE, 0, 0};
  if (usp_is_ordered(d, row)) {
    e->next = d->variables[row].first_entry;
    d->variables[row].first_entry = d->n_entries;
  }
  return *place = d->n_entries++;
}

USP_LOCAL bool usp_is_variance(const usp_path_entry *e) {
  return e->kind == USP_COVARIANCE_ENTRY && e->row == e->column;
}

/* Whether it is the covariance of two ordered items. */
USP_LOCAL bool usp_is_specific(const usp_diagram *d, const usp_path_entry *e) {
  return usp_is_variance(e) && !d->variables[e->row].name;
}

/* The second loading of such a covariance's factor. */
USP_LOCAL usp_entry_setting *usp_sign_setting(const usp_diagram *d, size_t group,
                                              const usp_path_entry *e) {
  const size_t item = d->variables[e->row].pair[1];
  return usp_setting_of(d, group, *usp_entry_at(d, USP_PATH_ENTRY, item, e->row));
}

/* What turns the entry's value into the one that is reported. */
USP_LOCAL double usp_sign_of(const usp_diagram *d, size_t group, size_t entry) {
  const usp_path_entry *e = d->entries + entry;
  return usp_is_specific(d, e) ? usp_sign_setting(d, group, e)->value : 1;
}

USP_LOCAL double usp_setting_value(const usp_entry_setting *s, const double *x) {
  if (s->parameter == USP_NONE) return s->value;
  return x[s->parameter] + (s->difference == USP_NONE ? 0 : x[s->difference]);
}

/* Adds a derivative by an entry to a gradient by x. */
static inline void usp_pull_back(const usp_entry_setting *s, double slope, double *gradient) {
  if (s->parameter != USP_NONE) gradient[s->parameter] += slope;
  if (s->difference != USP_NONE) gradient[s->difference] += slope;
}

/* The same for a second derivative by two entries, and a triangle. Each pair is given once. */
USP_LOCAL void usp_pull_back_pair(const usp_entry_setting *a, const usp_entry_setting *b,
                                  double value, double *triangle) {
  const size_t rows[] = {a->parameter, a->difference}, columns[] = {b->parameter, b->difference};
  for (size_t i = 0; i < 2 && rows[i] != USP_NONE; i++)
    for (size_t k = 0; k < (a == b ? i + 1 : 2) && columns[k] != USP_NONE; k++)
      triangle[usp_triangle(usp_max(rows[i], columns[k])) + usp_min(rows[i], columns[k])] +=
          a != b && rows[i] == columns[k] ? 2 * value : value;
}

/* Its names in the syntax; `lhs` is NULL for a path from a specific factor, which has none. */
USP_COLD usp_sem_row usp_name_entry(const usp_diagram *d, size_t group, size_t entry) {
  static const char thresholds[] =
      "t1\0\0t2\0\0t3\0\0t4\0\0t5\0\0t6\0\0t7\0\0t8\0\0t9\0\0t10\0t11\0t12\0t13\0t14\0t15\0t16\0"
      "t17\0t18\0t19\0t20\0t21\0t22\0t23\0t24\0t25\0t26\0t27\0t28\0t29\0t30\0t31";
  static const char *const ops[] = {"~", "~~", "~1", "|"};
  const usp_path_entry *e = d->entries + entry;
  const usp_path_variable *all = d->variables, *own = all + e->row;
  const size_t label = entry < d->n_stated ? usp_setting_of(d, group, entry)->label : USP_NONE;
  usp_sem_row row = USP_EMPTY(usp_sem_row);
  row.lhs = own->name;
  row.op = e->is_loading ? "=~" : ops[e->kind];
  row.rhs = e->kind == USP_THRESHOLD_ENTRY   ? thresholds + 4 * e->column
            : e->kind == USP_INTERCEPT_ENTRY ? ""
                                             : all[e->column].name;
  if (e->is_loading) row.lhs = row.rhs, row.rhs = own->name;
  if (usp_is_specific(d, e)) row.lhs = all[own->pair[0]].name, row.rhs = all[own->pair[1]].name;
  row.label = label == USP_NONE ? "" : d->syntax.tokens.names[label];
  row.group = usp_data_group(d, group);
  row.r_squared = -1;
  return row;
}

/* " in group 'x'", or nothing if there is only one. */
typedef struct usp_group_phrase {
  char text[100];
} usp_group_phrase;

USP_COLD const char *usp_in_group(usp_group_phrase *phrase, const usp_diagram *d, size_t group) {
  usp_label label;
  usp_format(phrase->text, sizeof phrase->text, " in group %s",
             usp_label_of(&label, d->data->background.group_names, usp_data_group(d, group)));
  return d->n_groups > 1 ? phrase->text : "";
}
