#include "note.h"
#include "../commands/commands.h"
#include <string.h>

static const struct {
  flag flag;
  const char *prefix;
} noted[] = {{FLAG_MISSING, "missing="}, {FLAG_LABELS, "labels="}, {FLAG_REPEATS, "repeats="}};

/* A copy that has no line end or tab. */
static const char *on_one_line(const char *text) {
  char *copy = format("%s", text);
  for (char *p = copy; (p = strpbrk(p, "\r\n\t")) != NULL;) *p = ' ';
  return copy;
}

const char *write_note(const args *a, const survey *v) {
  list lines = {NULL, 0};
  for (size_t i = 0; i < COUNT(noted); i++)
    if (a->values[noted[i].flag] &&
        !(noted[i].flag == FLAG_REPEATS && same_word(a->values[FLAG_REPEATS], "separate")))
      append(&lines, format("%s%s", noted[i].prefix, a->values[noted[i].flag]));
  if (v->coding.marks) append(&lines, format("marks=%d", MARK_SCALE));
  for (size_t i = 0; i < v->coding.texts.n; i++)
    append(&lines, format("text=%s", on_one_line(v->coding.texts.at[i])));
  for (size_t j = 0; j < v->n_keyed; j++)
    if (choices_of(v, j))
      append(&lines,
             format("key=%s\t%s", on_one_line(v->items.at[j]), on_one_line(v->choices[j].key)));
  if (v->traits.group) append(&lines, format("group=%s", on_one_line(v->traits.group)));
  for (size_t i = 0; i < v->traits.covariates.n; i++) {
    list cells = {NULL, 0};
    append(&cells, on_one_line(v->traits.covariates.at[i]));
    for (size_t l = 0; l < v->traits.levels[i].n; l++)
      append(&cells, on_one_line(v->traits.levels[i].at[l]));
    append(&lines, format("covariate=%s", glue(cells, '\t')));
  }
  append(&lines, "");
  return glue(lines, '\n');
}

list values_in(const char *note, const char *prefix) {
  const list lines = split(note, '\n');
  list values = {NULL, 0};
  for (size_t i = 0; i < lines.n; i++)
    if (strncmp(lines.at[i], prefix, strlen(prefix)) == 0)
      append(&values, lines.at[i] + strlen(prefix));
  return values;
}

args args_with_note(const args *a, const char *note) {
  args both = *a;
  for (size_t i = 0; i < COUNT(noted); i++) {
    const list values = values_in(note, noted[i].prefix);
    if (!a->values[noted[i].flag] && values.n) both.values[noted[i].flag] = values.at[values.n - 1];
  }
  return both;
}

coding *coding_in_note(const char *note) {
  coding *c = allocate(1, sizeof *c);
  c->marks = values_in(note, "marks=").n > 0;
  c->texts = values_in(note, "text=");
  return c;
}

answer_key key_in_note(const char *note) {
  const list lines = values_in(note, "key=");
  answer_key key = {{NULL, 0}, {NULL, 0}, false, true};
  for (size_t i = 0; i < lines.n; i++) {
    const list halves = split(lines.at[i], '\t');
    if (halves.n != 2) continue;
    append(&key.items, halves.at[0]);
    append(&key.options, halves.at[1]);
  }
  return key;
}

traits traits_in_model(const usp_shape *shape) {
  const usp_background *b = shape->background;
  const list groups = values_in(shape->note, "group="),
             lines = values_in(shape->note, "covariate=");
  traits t = {.group = groups.n && b ? groups.at[0] : NULL, .known = b};
  const size_t n = !b ? 0 : lines.n ? lines.n : b->n_covariates;
  t.levels = allocate(n, sizeof *t.levels);
  for (size_t i = 0; i < n && lines.n; i++) {
    const list cells = split(lines.at[i], '\t');
    append(&t.covariates, cells.n ? cells.at[0] : "");
    if (cells.n > 1) t.levels[i] = (list){cells.at + 1, cells.n - 1};
  }
  if (b && !lines.n) t.covariates = covariate_names(b);
  return t;
}
