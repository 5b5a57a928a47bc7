#include "survey.h"
#include "columns.h"
#include "names.h"
#include <string.h>

typedef struct reader {
  sheet sheet;
  const selection *selection;
  survey survey;
  size_t id_column;
  size_t weight_column;
  list candidates;      /* the names that could be items: columns, or a long file's item names */
  const char **reasons; /* for each, why it is not; or NULL */
  size_t *positions;    /* for each, its item; or NONE */
  usp_responses responses;
} reader;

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

/* For each candidate, the index of the selected name that it answers to, or NONE. */
static size_t *match_names(const reader *r) {
  const selection *sel = r->selection;
  directory d = index_names(r->candidates);
  size_t *matches =
      memset(allocate(r->candidates.n, sizeof *matches), 0xff, r->candidates.n * sizeof *matches);
  list absent = {NULL, 0};
  for (size_t i = 0; i < sel->items.n; i++) {
    const size_t c = look_up(&d, sel->items.at[i]);
    if (c == AMBIGUOUS)
      fail(BAD_INPUT, "%s has more than one column named '%s'; rename one", r->survey.path,
           sel->items.at[i]);
    if (c == NONE) append(&absent, sel->items.at[i]);
    else if (matches[c] != NONE)
      fail(BAD_INPUT, "%s names the item '%s' twice", sel->source, sel->items.at[i]);
    else matches[c] = i;
  }
  if (absent.n == sel->items.n && !r->sheet.has_header) return NULL;
  if (absent.n == sel->items.n || (absent.n && !sel->for_model))
    fail(BAD_INPUT, "%s names items that %s does not have: %s; it has %s", sel->source,
         r->survey.path, join(absent, 5), join(r->candidates, 5));
  if (absent.n)
    warn("%s lacks some of the model's items, which count as unanswered: %s", r->survey.path,
         join(absent, 8));
  return matches;
}

/* Without a header, selected names go to the item columns in order. */
static size_t *match_by_position(const reader *r) {
  size_t *matches = allocate(r->candidates.n, sizeof *matches), n = 0;
  if (r->candidates.n != r->selection->items.n) judge_columns(&r->sheet, r->reasons);
  for (size_t c = 0; c < r->candidates.n; c++) matches[c] = r->reasons[c] ? NONE : n++;
  if (n != r->selection->items.n)
    fail(BAD_INPUT,
         "%s has no header, so its %zu items cannot be matched with the %zu that %s names",
         r->survey.path, n, r->selection->items.n, r->selection->source);
  return matches;
}

static void report_left_out(reader *r) {
  list doubtful = {NULL, 0};
  for (size_t c = 0; c < r->candidates.n; c++) {
    if (!r->reasons[c] || strcmp(r->reasons[c], "empty") == 0) continue;
    const char *name = *r->candidates.at[c] ? r->candidates.at[c] : format("column %zu", c + 1);
    append(&r->survey.left_out, format("%.40s (%s)", name, r->reasons[c]));
    const bool row_names = !r->survey.is_long && strcmp(r->reasons[c], "row names") == 0;
    const bool certain =
        r->selection->items.n || c == r->id_column || c == r->weight_column || row_names;
    if (!certain) append(&doubtful, r->survey.left_out.at[r->survey.left_out.n - 1]);
  }
  for (size_t i = 0; i < doubtful.n; i++)
    warn("column %s is left out; --items says which columns are items", doubtful.at[i]);
}

static void choose_items(reader *r) {
  const selection *sel = r->selection;
  survey *v = &r->survey;
  size_t *matches = sel->items.n ? match_names(r) : NULL;
  const bool by_position = sel->items.n && !matches;
  if (by_position) matches = match_by_position(r);
  if (!matches && !v->is_long) judge_columns(&r->sheet, r->reasons);
  r->positions = allocate(r->candidates.n, sizeof *r->positions);
  if (sel->for_model && matches) v->items = sel->items;
  for (size_t c = 0; c < r->candidates.n; c++) {
    if (matches && matches[c] == NONE && !r->reasons[c])
      r->reasons[c] = *r->candidates.at[c] ? format("not in %s", sel->source)
                      : c                  ? "empty"
                                           : "row names";
    r->positions[c] = NONE;
    if (matches && matches[c] != NONE && r->reasons[c])
      fail(BAD_INPUT, "column '%s' cannot be both an item and %s", r->candidates.at[c],
           r->reasons[c]);
    if (r->reasons[c]) continue;
    r->positions[c] = sel->for_model && matches ? matches[c] : v->items.n;
    if (!matches) append(&v->items, r->candidates.at[c]);
    else if (!sel->for_model)
      append(&v->items, by_position ? sel->items.at[matches[c]] : r->candidates.at[c]);
  }
  report_left_out(r);
  if (v->items.n == 0)
    fail(BAD_INPUT, "%s has no column of answers; left out: %s", v->path, join(v->left_out, 5));
  directory d = index_names(v->items);
  for (size_t j = 0; j < v->items.n; j++)
    if (look_up(&d, v->items.at[j]) == AMBIGUOUS)
      fail(BAD_INPUT, "%s has more than one column named '%s'; rename one", v->path,
           v->items.at[j]);
}

static double read_weight(const reader *r, size_t row) {
  const char *what = cell_text(&r->sheet, row, r->weight_column);
  double weight;
  if (!parse_number(what, &weight) || weight < 0 || weight > 1e15)
    fail(BAD_INPUT, "%s: the weight '%.40s' is not a number from 0 to 1e15",
         place(&r->sheet, row, r->weight_column), what);
  return weight;
}

static inline int read_answer(reader *r, size_t row, size_t column, uint32_t word) {
  const int code = r->sheet.codes[word];
  if (code == USP_MISSING && r->sheet.meanings[word] != MISSING)
    refuse_answer(&r->sheet, row, column);
  return code;
}

static double *open_persons(reader *r, size_t most) {
  r->survey.lines = allocate(most, sizeof *r->survey.lines);
  if (r->id_column != NONE) r->survey.ids = allocate(most, sizeof *r->survey.ids);
  return r->weight_column == NONE ? NULL : allocate(most, sizeof(double));
}

static void add_person(reader *r, size_t row, double *weights) {
  survey *v = &r->survey;
  v->lines[v->n_persons] = line_of(&r->sheet, row);
  if (v->ids) v->ids[v->n_persons] = cell_text(&r->sheet, row, r->id_column);
  if (weights) weights[v->n_persons] = read_weight(r, row);
  v->n_persons++;
}

/* Codes are written over the cells that they come from, unless a model has more items
   than those. */
static void read_wide(reader *r) {
  sheet *s = &r->sheet;
  r->candidates = (list){s->names, s->n_columns};
  r->reasons = allocate(s->n_columns, sizeof *r->reasons);
  if (r->id_column != NONE) r->reasons[r->id_column] = "the id";
  if (r->weight_column != NONE) r->reasons[r->weight_column] = "the weights";
  choose_items(r);
  for (size_t c = s->n_columns; c-- > 0 && !r->selection->id;)
    if (r->reasons[c] && (names_an_id(s->names[c]) || strcmp(r->reasons[c], "row names") == 0))
      r->id_column = c;
  const size_t n_items = r->survey.items.n, n_columns = s->n_columns, *positions = r->positions;
  int *codes =
      n_items > n_columns ? allocate(s->n_rows, n_items * sizeof *codes) : (int *)s->table.cells;
  int *answers = allocate(n_items, sizeof *answers);
  double *weights = open_persons(r, s->n_rows);
  size_t n_answers = 0;
  for (size_t j = 0; j < n_items; j++) answers[j] = USP_MISSING;
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t *cells = row_cells(&s->table, s->first_row + row);
    add_person(r, row, weights);
    for (size_t c = 0; c < n_columns; c++)
      if (positions[c] != NONE)
        n_answers += (answers[positions[c]] = read_answer(r, row, c, cells[c])) != USP_MISSING;
    memcpy(codes + row * n_items, answers, n_items * sizeof *codes);
  }
  r->survey.n_answers = n_answers;
  r->responses = usp_dense(codes, s->n_rows, n_items);
  r->responses.weights = weights;
}

static bool is_blank_row(const sheet *s, size_t row, size_t id, size_t item, size_t answer) {
  return cell(s, row, id) == EMPTY_WORD && cell(s, row, item) == EMPTY_WORD &&
         cell(s, row, answer) == EMPTY_WORD;
}

/* Persons and items are numbered as they first appear; the tables hold those numbers plus 1. */
static void read_long(reader *r, size_t item_column, size_t answer_column) {
  const sheet *s = &r->sheet;
  const size_t n_words = s->table.words.n, id_column = r->id_column;
  uint32_t *item_of = allocate(n_words, sizeof *item_of),
           *person_of = allocate(n_words, sizeof *person_of);
  for (size_t row = 0; row < s->n_rows; row++) {
    const uint32_t word = cell(s, row, item_column);
    if (is_blank_row(s, row, id_column, item_column, answer_column)) continue;
    if (word == EMPTY_WORD || cell(s, row, id_column) == EMPTY_WORD)
      fail(BAD_INPUT, "%s is empty, and a long file needs it on every line",
           place(s, row, word == EMPTY_WORD ? item_column : id_column));
    if (item_of[word]) continue;
    append(&r->candidates, cell_text(s, row, item_column));
    item_of[word] = (uint32_t)r->candidates.n;
  }
  r->reasons = allocate(r->candidates.n, sizeof *r->reasons);
  choose_items(r);
  uint32_t *persons = allocate(s->n_rows, sizeof *persons),
           *items = allocate(s->n_rows, sizeof *items);
  int *codes = allocate(s->n_rows, sizeof *codes);
  double *weights = open_persons(r, n_words);
  size_t n = 0;
  for (size_t row = 0; row < s->n_rows; row++) {
    if (is_blank_row(s, row, id_column, item_column, answer_column)) continue;
    uint32_t *person = person_of + cell(s, row, id_column);
    if (!*person) add_person(r, row, weights);
    if (!*person) *person = (uint32_t)r->survey.n_persons;
    if (weights && read_weight(r, row) != weights[*person - 1])
      fail(BAD_INPUT, "%s: this person's weight differs from the one on line %u",
           place(s, row, r->weight_column), r->survey.lines[*person - 1]);
    const size_t item = r->positions[item_of[cell(s, row, item_column)] - 1];
    if (item == NONE) continue;
    persons[n] = *person - 1;
    items[n] = (uint32_t)item;
    codes[n] = read_answer(r, row, answer_column, cell(s, row, answer_column));
    r->survey.n_answers += codes[n++] != USP_MISSING;
  }
  r->responses = usp_sparse(persons, items, codes, n, r->survey.n_persons, r->survey.items.n);
  r->responses.weights = weights;
  for (size_t c = 0; c < s->n_columns; c++)
    if (c != id_column && c != item_column && c != answer_column && c != r->weight_column &&
        *s->names[c])
      append(&r->survey.left_out, format("%.40s (not id, item or resp)", s->names[c]));
}

NORETURN static void refuse_data(const reader *r, const usp_error *error, size_t item_column) {
  const sheet *s = &r->sheet;
  const survey *v = &r->survey;
  if (error->status == USP_ERROR_LIMIT && error->person < v->n_persons)
    fail(BAD_INPUT, "%s: %s; leave it out with --items", v->path, error->message);
  if (!v->is_long || !v->ids || error->item == USP_ALL || error->person == USP_ALL)
    fail(BAD_INPUT, "%s: %s", v->path, error->message);
  const char *id = v->ids[error->person];
  size_t candidate = 0;
  while (r->positions[candidate] != error->item) candidate++;
  unsigned lines[2] = {0, 0};
  for (size_t row = 0, found = 0; row < s->n_rows && found < 2; row++)
    if (cell_text(s, row, r->id_column) == id &&
        cell_text(s, row, item_column) == r->candidates.at[candidate])
      lines[found++] = line_of(s, row);
  fail(BAD_INPUT,
       "%s, lines %u and %u: id '%.60s' answers item '%.60s' twice; keep one line for each pair",
       v->path, lines[0], lines[1], id, r->candidates.at[candidate]);
}

survey read_survey(source t, const dialect *d, const selection *wanted,
                   const usp_options *options) {
  reader r = {.sheet = shape_sheet(t, d), .selection = wanted, .survey = {.path = t.path}};
  sheet *s = &r.sheet;
  const size_t item_column = any_column(s, "item item_id itemid"),
               answer_column = any_column(s, "resp response answer");
  r.id_column = named_column(s, wanted->id, "--id");
  r.weight_column = named_column(s, wanted->weights, "--weights");
  r.survey.left_out = s->skipped;
  r.survey.is_long = item_column != NONE && answer_column != NONE;
  for (size_t c = s->n_columns; c-- > 0 && r.survey.is_long && !wanted->id;)
    if (names_an_id(s->names[c]) &&
        (r.id_column == NONE || !same_word(s->names[r.id_column], "id")))
      r.id_column = c;
  if (r.survey.is_long && r.id_column == NONE)
    fail(BAD_INPUT, "%s is a long file without an id column; name it with --id", t.path);
  if (r.survey.is_long) read_long(&r, item_column, answer_column);
  else read_wide(&r);
  r.responses.item_names = r.survey.items.at;
  r.responses.weighting = wanted->weighting;
  usp_error error;
  if (usp_data_create(&r.responses, options, &r.survey.data, &error) ||
      usp_data_step(r.survey.data, USP_ALL, &error)) {
    usp_data_destroy(r.survey.data);
    refuse_data(&r, &error, item_column);
  }
  r.survey.codebook = usp_data_codebook(r.survey.data);
  if (r.responses.codes != (int *)s->table.cells) release((void *)r.responses.codes);
  release((void *)r.responses.persons);
  release((void *)r.responses.items);
  release(s->table.rows);
  release_cells(s);
  return r.survey;
}

/* The code across a gap that is at least three times the item's narrowest, on the side further
   from 0; or a negative code that the others do not lead down to. USP_MISSING if there is none. */
static int lone_code(const int *codes, size_t n) {
  double narrowest = 1e300;
  for (size_t c = 1; c < n; c++)
    if ((double)codes[c] - codes[c - 1] < narrowest) narrowest = (double)codes[c] - codes[c - 1];
  for (size_t c = 1; c < n; c++) {
    const double gap = (double)codes[c] - codes[c - 1];
    if (codes[c - 1] < 0 && codes[c] >= 0 && gap >= 2 * narrowest) return codes[c - 1];
    if (gap >= 3 * narrowest) return codes[c] <= 0 ? codes[c - 1] : codes[c];
  }
  return USP_MISSING;
}

void warn_of_lone_codes(const survey *v) {
  const usp_codebook *book = v->codebook;
  int lone[8];
  list items[COUNT(lone)] = {{NULL, 0}};
  size_t n = 0;
  for (size_t j = 0; j < book->n_items; j++) {
    const int code = lone_code(book->codes + j * book->max_categories, book->n_categories[j]);
    size_t i = 0;
    while (i < n && lone[i] != code) i++;
    if (code == USP_MISSING || i == COUNT(lone)) continue;
    lone[i] = code;
    n += i == n;
    append(items + i, v->items.at[j]);
  }
  for (size_t i = 0; i < n; i++)
    warn("the code %d stands far from the other codes of %s, and is fitted as an answer; if it "
         "means no answer, add --missing %d",
         lone[i], join(items[i], 5), lone[i]);
}
