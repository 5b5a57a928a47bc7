#include "reader.h"

static size_t named_column(const sheet *s, const char *name, const char *flag) {
  const size_t column = name ? find_column(s, name) : NONE;
  if (name && column == NONE)
    fail(BAD_INPUT, "%s has no column '%s', which %s names; its columns are %s", s->table.path,
         name, flag, join((list){s->names, s->n_columns}, 8));
  return column;
}

static size_t any_column(const sheet *s, const char *names) {
  const list options = split(s->has_header ? names : NULL, ' ');
  size_t column = NONE;
  for (size_t i = 0; i < options.n && column == NONE; i++) column = find_column(s, options.at[i]);
  return column;
}

double read_weight(const reader *r, size_t row) {
  const char *what = cell_text(&r->sheet, row, r->weight_column);
  double weight;
  if (!parse_number(what, &weight) || weight < 0 || weight > 1e15)
    fail(BAD_INPUT, "%s: the weight '%.40s' is not a number from 0 to 1e15",
         place(&r->sheet, row, r->weight_column), what);
  return weight;
}

void open_persons(reader *r, size_t n) {
  r->survey.n_persons = n;
  r->survey.lines = allocate(n, sizeof *r->survey.lines);
  if (r->id_column != NONE) r->survey.ids = allocate(n, sizeof *r->survey.ids);
  if (r->weight_column != NONE) r->weights = allocate(n, sizeof *r->weights);
}

void note_person(const reader *r, size_t person, size_t row) {
  const survey *v = &r->survey;
  v->lines[person] = line_of(&r->sheet, row);
  if (v->ids) v->ids[person] = cell_text(&r->sheet, row, r->id_column);
  if (r->weights) r->weights[person] = read_weight(r, row);
}

reader read_responses(source t, const dialect *d, const selection *wanted) {
  reader r = {.sheet = shape_sheet(t, d), .selection = wanted, .survey = {.path = t.path}};
  const sheet *s = &r.sheet;
  r.item_column = any_column(s, "item item_id itemid");
  r.answer_column = any_column(s, "resp response answer");
  r.id_column = named_column(s, wanted->id, "--id");
  r.weight_column = named_column(s, wanted->weights, "--weights");
  r.survey.left_out = s->skipped;
  r.survey.is_long = r.item_column != NONE && r.answer_column != NONE;
  (r.survey.is_long ? read_long : read_wide)(&r);
  r.responses.weights = r.weights;
  r.responses.weighting = wanted->weighting;
  r.responses.item_names = r.survey.items.at;
  return r;
}
