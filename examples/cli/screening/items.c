/* Which of a file's columns, or of a long file's item names, are the items. */
#include "../text/names.h"
#include "../text/vocabulary.h"
#include "kinship.h"
#include "reader.h"
#include <string.h>

static const char *const beside_a_score = "its score is the item";

/* For each candidate, the index of the selected name that it answers to, or NONE. */
static size_t *match_names(const reader *r) {
  const selection *sel = r->selection;
  directory d = index_names(r->candidates);
  size_t *matches =
      memset(allocate(r->candidates.n, sizeof *matches), 0xff, r->candidates.n * sizeof *matches);
  list absent = {NULL, 0};
  directory optional = index_names(sel->optional);
  size_t n_excused = 0;
  for (size_t i = 0; i < r->listed.n; i++) {
    const size_t c = look_up(&d, r->listed.at[i]);
    if (c == AMBIGUOUS)
      fail(BAD_INPUT, "%s has more than one column named '%s'; rename one", r->survey.path,
           r->listed.at[i]);
    if (c == NONE && look_up(&optional, r->listed.at[i]) != NONE) n_excused++;
    if (c == NONE) append(&absent, r->listed.at[i]);
    else if (matches[c] != NONE)
      fail(BAD_INPUT, "%s names the item '%s' twice", sel->source, r->listed.at[i]);
    else matches[c] = i;
  }
  if (absent.n == r->listed.n && !r->sheet.has_header && !r->survey.is_long) return NULL;
  if (absent.n == r->listed.n || (absent.n > n_excused && !sel->for_model))
    fail(BAD_INPUT, "%s names items that %s does not have: %s; it has %s", sel->source,
         r->survey.path, join(absent, 5), join(r->candidates, 5));
  if (absent.n > n_excused)
    warn("%s lacks some of the model's items, which count as unanswered: %s", r->survey.path,
         join(absent, 8));
  return matches;
}

/* A quiz form has the columns "X", "X [Score]" and "X [Feedback]" for each question. */
static void prefer_scores(const reader *r) {
  directory names = index_names(r->candidates);
  for (size_t c = 0; c < r->candidates.n; c++) {
    const char *name = r->candidates.at[c];
    if (!matches("* [Score]", name)) continue;
    for (int i = 0; i < 2; i++) {
      const size_t other = look_up(&names, format("%.*s%s", (int)(strrchr(name, '[') - name - 1),
                                                  name, i ? " [Feedback]" : ""));
      if (other < AMBIGUOUS && !r->reasons[other]) r->reasons[other] = beside_a_score;
    }
  }
}

/* A key that names its items says which columns are options. One that does not makes any so. */
static void judge_candidates(const reader *r) {
  const answer_key *key = &r->key;
  directory names = index_names(key->items);
  bool *keyed = allocate(r->candidates.n, sizeof *keyed);
  for (size_t c = 0; c < r->candidates.n && key->items.n; c++)
    keyed[c] = look_up(&names, r->candidates.at[c]) != NONE && !names_an_id(r->candidates.at[c]);
  text_use text = r->selection->unordered ? TEXT_NEEDS_NO_ORDER : TEXT_IS_STRAY;
  if (has_key(key) && (key->items.n == 0 || key->from_model)) text = TEXT_IS_OPTIONS;
  bool *continuous = allocate(r->candidates.n, sizeof *continuous);
  for (size_t c = 0; c < r->candidates.n; c++) {
    continuous[c] = type_for(r->selection->typing, r->candidates.at[c]) == USP_NORMAL;
    if (continuous[c] && has_own_type(r->selection->typing, r->candidates.at[c])) keyed[c] = true;
  }
  if (!has_key(key)) prefer_scores(r);
  judge_columns(&r->sheet, text, keyed, continuous, r->reasons);
  const bool ordered = text == TEXT_IS_STRAY && !has_key(key);
  if (!has_key(key)) judge_by_kinship(&r->sheet, continuous, ordered, r->reasons);
}

/* Without a header, selected names go to the item columns in order. */
static size_t *match_by_position(const reader *r) {
  size_t *matches = allocate(r->candidates.n, sizeof *matches), n = 0;
  if (r->candidates.n != r->listed.n) judge_candidates(r);
  for (size_t c = 0; c < r->candidates.n; c++) matches[c] = r->reasons[c] ? NONE : n++;
  if (n != r->listed.n)
    fail(BAD_INPUT,
         "%s has no header, so its %zu items cannot be matched with the %zu that %s names",
         r->survey.path, n, r->listed.n, r->selection->source);
  return matches;
}

static void report_left_out(reader *r) {
  list doubtful = {NULL, 0};
  for (size_t c = 0; c < r->candidates.n; c++) {
    if (!r->reasons[c] || strcmp(r->reasons[c], "empty") == 0) continue;
    const bool used = !r->survey.is_long && (trait_in(r, c) || c == r->weight_column);
    const char *name = *r->candidates.at[c] ? r->candidates.at[c] : format("column %zu", c + 1);
    append(used ? &r->survey.also_used : &r->survey.left_out,
           format("%.40s (%s)", name, r->reasons[c]));
    if (used) continue;
    const bool row_names = !r->survey.is_long && strcmp(r->reasons[c], "row names") == 0;
    const bool certain = r->listed.n || c == r->id_column || row_names ||
                         r->reasons[c] == beside_a_score || is_kept(r, c) ||
                         (r->sheet.table.names.n && names_an_id(name));
    if (!certain) append(&doubtful, r->survey.left_out.at[r->survey.left_out.n - 1]);
  }
  for (size_t i = 0; i < doubtful.n; i++)
    warn("column %s is left out; --items says which columns are items", doubtful.at[i]);
}

void choose_items(reader *r) {
  const selection *sel = r->selection;
  survey *v = &r->survey;
  list open = {NULL, 0};
  for (size_t c = 0; c < r->candidates.n; c++)
    if (!r->reasons[c]) append(&open, r->candidates.at[c]);
  r->listed = strcmp(sel->source ? sel->source : "", "--items") != 0
                  ? sel->items
                  : expand_names(sel->items, open, format("%s has no item", v->path), "--items");
  size_t *matches = r->listed.n ? match_names(r) : NULL;
  const bool by_position = r->listed.n && !matches;
  if (by_position) matches = match_by_position(r);
  if (!matches && !v->is_long) judge_candidates(r);
  r->positions = allocate(r->candidates.n, sizeof *r->positions);
  if (sel->for_model && matches) v->items = r->listed;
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
      append(&v->items, by_position ? r->listed.at[matches[c]] : r->candidates.at[c]);
  }
  report_left_out(r);
  if (v->items.n == 0)
    fail(BAD_INPUT, "%s has no column of answers; left out: %s%s", v->path, join(v->left_out, 5),
         r->sheet.has_header
             ? ""
             : "; if it has a character for each answer, give their positions with --columns");
}
