/* A saved model's note: how its data were read, so that new data are read alike. docs/format.md
   lists its lines. */
#pragma once
#include "../request/args.h"
#include "../screening/survey.h"
#include "shapes.h"

static const struct {
  usp_flag flag;
  const char *prefix;
} usp_noted[] = {
    {USP_FLAG_MISSING, "missing="}, {USP_FLAG_LABELS, "labels="}, {USP_FLAG_REPEATS, "repeats="}};

/* A copy that has no line end or tab. */
USP_COLD const char *usp_on_one_line(usp_call *call, const char *text) {
  char *copy = usp_copy_text(call, text);
  if (call->status) return "";
  for (char *p = copy; (p = strpbrk(p, "\r\n\t")) != NULL;) *p = ' ';
  return copy;
}

USP_COLD const char *usp_write_note(usp_call *call, const usp_args *a, const usp_survey *v) {
  usp_list lines = {NULL, 0};
  for (size_t i = 0; i < USP_COUNT(usp_noted); i++)
    if (a->values[usp_noted[i].flag] && !(usp_noted[i].flag == USP_FLAG_REPEATS &&
                                          usp_same_word(a->values[USP_FLAG_REPEATS], "separate")))
      usp_append(call, &lines,
                 usp_compose(call, "%s%s", usp_noted[i].prefix, a->values[usp_noted[i].flag]));
  if (v->coding.marks) usp_append(call, &lines, usp_compose(call, "marks=%d", USP_MARK_SCALE));
  for (size_t i = 0; i < v->coding.texts.n; i++) {
    usp_append(call, &lines,
               usp_compose(call, "text=%s", usp_on_one_line(call, v->coding.texts.at[i])));
    if (call->status) return "";
  }
  for (size_t j = 0; j < v->n_keyed; j++) {
    if (usp_choices_of(v, j))
      usp_append(call, &lines,
                 usp_compose(call, "key=%s\t%s", usp_on_one_line(call, v->items.at[j]),
                             usp_on_one_line(call, v->choices[j].key)));
    if (call->status) return "";
  }
  if (v->traits.group)
    usp_append(call, &lines, usp_compose(call, "group=%s", usp_on_one_line(call, v->traits.group)));
  if (call->status) return "";
  for (size_t i = 0; i < v->traits.covariates.n; i++) {
    usp_list cells = {NULL, 0};
    usp_append(call, &cells, usp_on_one_line(call, v->traits.covariates.at[i]));
    if (call->status) return "";
    for (size_t l = 0; l < v->traits.levels[i].n; l++) {
      usp_append(call, &cells, usp_on_one_line(call, v->traits.levels[i].at[l]));
      if (call->status) return "";
    }
    usp_append(call, &lines, usp_compose(call, "covariate=%s", usp_glue(call, cells, '\t')));
  }
  for (size_t i = 0; i < v->design_names.n; i++)
    usp_append(call, &lines,
               usp_compose(call, "design=%s", usp_on_one_line(call, v->design_names.at[i])));
  usp_append(call, &lines, "");
  return usp_glue(call, lines, '\n');
}

/* What follows the prefix, on each line that has it. */
USP_COLD usp_list usp_values_in(usp_call *call, const char *note, const char *prefix) {
  const usp_list lines = usp_split(call, note, '\n');
  usp_list values = {NULL, 0};
  for (size_t i = 0; i < lines.n; i++)
    if (strncmp(lines.at[i], prefix, strlen(prefix)) == 0)
      usp_append(call, &values, lines.at[i] + strlen(prefix));
  return values;
}

/* What is known of the items' numbers, and holds only for those. */
#define USP_KNOWLEDGE_LINES "se=,precision=,taken="

/* Less the lines that start with any of these prefixes, which commas separate. */
USP_COLD const char *usp_note_without(usp_call *call, const char *note, const char *prefixes) {
  const usp_list lines = usp_split(call, note, '\n'), unwanted = usp_split(call, prefixes, ',');
  usp_list kept = {NULL, 0};
  for (size_t i = 0; i < lines.n; i++) {
    size_t k = 0;
    while (k < unwanted.n && strncmp(lines.at[i], unwanted.at[k], strlen(unwanted.at[k])) != 0) k++;
    if (k == unwanted.n && *lines.at[i]) usp_append(call, &kept, lines.at[i]);
  }
  usp_append(call, &kept, "");
  return usp_glue(call, kept, '\n');
}

/* The arguments, with the note's in place of any that were not given. */
USP_COLD usp_args usp_args_with_note(usp_call *call, const usp_args *a, const char *note) {
  usp_args both = *a;
  for (size_t i = 0; i < USP_COUNT(usp_noted); i++) {
    const usp_list values = usp_values_in(call, note, usp_noted[i].prefix);
    if (!a->values[usp_noted[i].flag] && values.n)
      both.values[usp_noted[i].flag] = usp_at(values, values.n - 1);
  }
  return both;
}

USP_COLD usp_coding *usp_coding_in_note(usp_call *call, const char *note) {
  usp_coding *c = USP_NEW(call, usp_coding, 1);
  if (call->status) return NULL;
  c->marks = usp_values_in(call, note, "marks=").n > 0;
  c->texts = usp_values_in(call, note, "text=");
  return c;
}

USP_COLD usp_answer_key usp_key_in_note(usp_call *call, const char *note) {
  const usp_list lines = usp_values_in(call, note, "key=");
  usp_answer_key key = {{NULL, 0}, {NULL, 0}, false, true};
  for (size_t i = 0; i < lines.n; i++) {
    const usp_list halves = usp_split(call, lines.at[i], '\t');
    if (halves.n != 2) continue;
    usp_append(call, &key.items, usp_at(halves, 0));
    usp_append(call, &key.options, usp_at(halves, 1));
  }
  return key;
}

/* The columns of the model's group and covariates. Without a note, covariates go by their names. */
USP_COLD usp_traits usp_traits_in_model(usp_call *call, const usp_shape *shape) {
  const usp_background *b = shape->background;
  const usp_list groups = usp_values_in(call, shape->note, "group="),
                 lines = usp_values_in(call, shape->note, "covariate=");
  usp_traits t = USP_EMPTY(usp_traits);
  t.group = groups.n && b ? usp_at(groups, 0) : NULL;
  t.known = b;
  const size_t n = !b ? 0 : lines.n ? lines.n : b->n_covariates;
  t.levels = USP_NEW(call, usp_list, n);
  if (call->status) return USP_EMPTY(usp_traits);
  for (size_t i = 0; i < n && lines.n; i++) {
    const usp_list cells = usp_split(call, usp_at(lines, i), '\t');
    usp_append(call, &t.covariates, cells.n ? usp_at(cells, 0) : "");
    if (cells.n > 1) t.levels[i] = USP_VALUE(usp_list){cells.at + 1, cells.n - 1};
  }
  if (b && !lines.n) t.covariates = usp_covariate_names(call, b);
  return t;
}
