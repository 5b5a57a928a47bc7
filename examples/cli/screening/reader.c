#include "reader.h"
#include "answers.h"
#include <math.h>

#define FAR_RANGES 16

size_t named_column(const sheet *s, const char *name, const char *flag) {
  const size_t column = name ? find_column(s, name) : NONE;
  if (name && column == NONE)
    fail(BAD_INPUT, "%s has no column '%s', which %s names; its columns are %s", s->table.path,
         name, flag, join((list){s->names, s->n_columns}, 8));
  return column;
}

bool is_kept(const reader *r, size_t column) {
  for (size_t i = 0; i < r->survey.kept_names.n; i++)
    if (r->kept_columns[i] == column) return true;
  return trait_in(r, column) != NULL;
}

static double read_weight(const reader *r, size_t row) {
  const char *what = cell_text(&r->sheet, row, r->weight_column);
  double weight;
  if (!parse_number(what, &weight) || weight < 0 || weight > 1e15)
    fail(BAD_INPUT, "%s: the weight '%.40s' is not a number from 0 to 1e15",
         place(&r->sheet, row, r->weight_column), what);
  return weight;
}

void open_persons(reader *r, size_t n) {
  r->survey.n_persons = n;
  r->dropped = allocate(n, sizeof *r->dropped);
  r->survey.lines = allocate(n, sizeof *r->survey.lines);
  r->survey.kept = allocate(n, r->survey.kept_names.n * sizeof *r->survey.kept);
  if (r->id_column != NONE) r->survey.ids = allocate(n, sizeof *r->survey.ids);
  if (r->id_column != NONE) r->survey.id_name = r->sheet.names[r->id_column];
  if (r->weight_column != NONE) r->weights = allocate(n, sizeof *r->weights);
  if (r->traits) open_traits(r);
}

void note_person(const reader *r, size_t person, size_t row) {
  const survey *v = &r->survey;
  v->lines[person] = line_of(&r->sheet, row);
  if (v->ids) v->ids[person] = cell_text(&r->sheet, row, r->id_column);
  for (size_t i = 0; i < v->kept_names.n; i++)
    v->kept[person * v->kept_names.n + i] = cell_text(&r->sheet, row, r->kept_columns[i]);
  /* A spreadsheet's row of bare separators has no weight or group, and is nobody. */
  r->dropped[person] = (r->weights || r->traits) && is_empty_row(&r->sheet, row);
  if (r->dropped[person]) return;
  if (r->weights) r->weights[person] = read_weight(r, row);
  if (r->traits) note_traits(r, person, row);
}

void compare_person(const reader *r, size_t person, size_t row) {
  if (r->weights && read_weight(r, row) != r->weights[person])
    fail(BAD_INPUT, "%s: this person's weight differs from the one on line %u",
         place(&r->sheet, row, r->weight_column), r->survey.lines[person]);
  if (r->traits) compare_traits(r, person, row);
}

void attach_persons(reader *r) {
  r->responses.weights = r->weights;
  r->responses.weighting = r->selection->weighting;
  if (r->traits) attach_traits(r);
}

/* Answers that lie far from 0 for their spread count from the middle of their range, since a code
   keeps only seven digits. */
static double *find_origins(const reader *r, const uint32_t *candidates) {
  const sheet *s = &r->sheet;
  const size_t n = r->survey.items.n;
  double *least = allocate(n, sizeof *least), *most = allocate(n, sizeof *most);
  bool any = false;
  for (size_t j = 0; j < n; j++) least[j] = HUGE_VAL, most[j] = -HUGE_VAL;
  for (size_t row = 0; row < s->n_rows; row++)
    for (size_t c = candidates ? r->answer_column : 0;
         c < (candidates ? r->answer_column + 1 : s->n_columns); c++) {
      const size_t candidate = candidates ? candidates[cell(s, row, r->item_column)] : c + 1;
      const size_t j = candidate ? r->positions[candidate - 1] : NONE;
      const double x = r->values[cell(s, row, c)];
      if (j != NONE && x < least[j]) least[j] = x;
      if (j != NONE && x > most[j]) most[j] = x;
    }
  for (size_t j = 0; j < n; j++) {
    const bool far = r->continuous[j] && least[j] <= most[j] &&
                     fabs(least[j]) > FAR_RANGES * (most[j] - least[j]);
    least[j] = far ? (least[j] + most[j]) / 2 : 0;
    any = any || far;
  }
  return any ? least : NULL;
}

static void find_continuous(reader *r, const uint32_t *candidates) {
  const sheet *s = &r->sheet;
  const list items = r->survey.items;
  for (size_t j = 0; j < items.n; j++) {
    if (type_for(r->selection->typing, items.at[j]) != USP_NORMAL) continue;
    if (!r->continuous) r->continuous = allocate(items.n, sizeof *r->continuous);
    r->continuous[j] = true;
  }
  if (!r->continuous) return;
  if (has_key(&r->key)) fail(BAD_USAGE, "--key does not go with continuous items");
  r->values = allocate(s->table.words.n, sizeof *r->values);
  for (uint32_t word = 0; word < s->table.words.n; word++) {
    double value = s->codes[word];
    const bool read =
        s->meanings[word] != MISSING &&
        (s->codes[word] != USP_MISSING || parse_mark(spelling(&s->table.words, word), &value));
    r->values[word] = read && fabs(value) < 1e15 ? value : NAN;
  }
  r->origins = find_origins(r, candidates);
}

/* In a long file with continuous items, decimals are not marks. */
void settle_coding(reader *r, const uint32_t *candidates) {
  find_continuous(r, candidates);
  sheet *s = &r->sheet;
  const coding *given = r->selection->coding;
  bool *columns = allocate(s->n_columns, sizeof *columns);
  for (size_t c = 0; c < s->n_columns; c++)
    columns[c] = r->survey.is_long ? c == r->answer_column
                                   : r->positions[c] != NONE &&
                                         !(r->continuous && r->continuous[r->positions[c]]);
  coding *c = &r->survey.coding;
  if (!given || has_key(&r->key))
    *c = find_coding(s, columns, has_key(&r->key) || r->selection->unordered);
  if (r->survey.is_long && r->continuous) c->marks = false;
  if (given) c->marks = given->marks;
  if (given && !has_key(&r->key)) c->texts = given->texts;
  apply_coding(c, s);
}

/* Whether the answers are all 0 and 1, where the model's key has other options. */
static bool seems_scored(const reader *r) {
  const usp_responses *x = &r->responses;
  bool other_options = false;
  for (size_t i = 0; i < r->key.options.n; i++)
    other_options = other_options || r->key.options.at[i][strspn(r->key.options.at[i], "01")];
  for (size_t i = 0; i < count_entries(x) && other_options; i++)
    if (x->codes[i] != USP_MISSING && x->codes[i] != 0 && x->codes[i] != 1) return false;
  return other_options;
}

/* With a key of digits, a file of nothing but 1s could be scored or not, and no guess may depend on
   who else is in it. */
static bool is_scored_already(const reader *r) {
  const usp_responses *x = &r->responses;
  bool in_doubt = false;
  if (!seems_scored(r)) return false;
  for (size_t i = 0; i < r->key.options.n; i++)
    in_doubt = in_doubt || strpbrk(r->key.options.at[i], "0123456789");
  for (size_t i = 0; i < count_entries(x) && in_doubt; i++) in_doubt = x->codes[i] != 0;
  if (in_doubt && r->survey.n_answers)
    fail(BAD_INPUT,
         "every answer in %s is 1, which could be an option or a mark; give the key with --key, or "
         "add --key none",
         r->survey.path);
  return true;
}

static void apply_key(reader *r) {
  survey *v = &r->survey;
  const selection *wanted = r->selection;
  const bool in_order = wanted->items.n && strcmp(wanted->source, "the Q file") != 0;
  if (v->is_long && r->key.items.n == 0 && r->key.options.n > 1 && !in_order)
    fail(BAD_INPUT,
         "%s is a long file, whose items have no order; give --key a file that names them, or list "
         "them with --items",
         v->path);
  if (r->key.from_model && is_scored_already(r)) {
    warn("%s has only the answers 0 and 1, so the model's key is not applied", v->path);
    return;
  }
  const list listed = in_order || r->key.items.n ? r->listed : (list){NULL, 0};
  v->choices = score_choices(&r->responses, arrange_key(&r->key, v->items, listed, v->path),
                             r->dialect, &v->coding, !wanted->for_model);
  v->n_keyed = v->items.n;
  v->coding.texts.n = 0;
}

static void find_named_columns(reader *r) {
  const selection *wanted = r->selection;
  r->id_column = named_column(&r->sheet, wanted->id, "--id");
  r->weight_column = named_column(&r->sheet, wanted->weights, "--weights");
  const list kept = expand_columns(&r->sheet, wanted->kept, "--keep");
  r->kept_columns = allocate(kept.n, sizeof *r->kept_columns);
  for (size_t i = 0; i < kept.n; i++) {
    r->kept_columns[i] = named_column(&r->sheet, kept.at[i], "--keep");
    append(&r->survey.kept_names, r->sheet.names[r->kept_columns[i]]);
  }
}

static sheet shape_data(source t, dialect d, const selection *wanted) {
  d.is_data = true;
  d.wanted = (list){NULL, 0};
  if (wanted->id) append(&d.wanted, wanted->id);
  if (wanted->weights) append(&d.wanted, wanted->weights);
  for (size_t i = 0; i < wanted->kept.n; i++) append(&d.wanted, wanted->kept.at[i]);
  if (wanted->traits.group) append(&d.wanted, wanted->traits.group);
  for (size_t i = 0; i < wanted->traits.covariates.n; i++)
    append(&d.wanted, wanted->traits.covariates.at[i]);
  return shape_sheet(t, &d);
}

reader read_responses(source t, const dialect *d, const selection *wanted) {
  reader r = {.sheet = shape_data(t, *d, wanted),
              .selection = wanted,
              .dialect = d,
              .key = wanted->key,
              .survey = {.path = t.path}};
  survey *v = &r.survey;
  find_named_columns(&r);
  find_trait_columns(&r);
  v->is_long = find_long_columns(&r);
  if (v->is_long && r.key.in_row)
    fail(BAD_INPUT, "%s is a long file, so its first row is no key", v->path);
  if (!v->is_long) take_key_row(&r.sheet, &r.key);
  if (!has_key(&r.key))
    read_worded_codes(&r.sheet, v->is_long || wanted->items.n, !wanted->unordered);
  v->left_out = r.sheet.skipped;
  (v->is_long ? read_long : read_wide)(&r);
  r.responses.origins = r.origins;
  r.responses.continuous = r.continuous;
  r.responses.item_names = v->items.at;
  drop_persons(&r);
  if (has_key(&r.key)) apply_key(&r);
  return r;
}
