/* Which of a file's columns, or of a long file's item names, are the items. */
#pragma once
#include "kinship.h"
#include "reader.h"

static const char usp_beside_a_score[] = "its score is the item";

/* For each candidate, the index of the selected name that it answers to, or USP_NONE. */
USP_COLD size_t *usp_match_names(usp_call *call, const usp_sheet_reader *r) {
  const usp_selection *sel = r->selection;
  usp_directory d = usp_index_names(call, r->candidates);
  if (call->status) return NULL;
  size_t *matches = USP_NEW_INDICES(call, r->candidates.n);
  usp_list absent = {NULL, 0};
  if (call->status) return NULL;
  usp_directory optional = usp_index_names(call, sel->optional);
  size_t n_excused = 0;
  if (call->status) return NULL;
  for (size_t i = 0; i < r->listed.n; i++) {
    const size_t c = usp_look_up(call, &d, r->listed.at[i]);
    if (c == USP_AMBIGUOUS) {
      USP_REFUSE(call, "%s has more than one column named '%s'; rename one", r->survey.path,
                 r->listed.at[i]);
      return NULL;
    }
    if (c == USP_NONE && usp_look_up(call, &optional, r->listed.at[i]) != USP_NONE) n_excused++;
    if (c == USP_NONE) usp_append(call, &absent, r->listed.at[i]);
    else if (matches[c] != USP_NONE) {
      USP_REFUSE(call, "%s names the item '%s' twice", sel->source, r->listed.at[i]);
      return NULL;
    } else matches[c] = i;
  }
  if (absent.n == r->listed.n && !r->sheet.has_header && !r->survey.is_long) return NULL;
  if (absent.n == r->listed.n || (absent.n > n_excused && !sel->for_model)) {
    USP_REFUSE(call, "%s names items that %s does not have: %s; it has %s", sel->source,
               r->survey.path, usp_join(call, absent, 5), usp_join(call, r->candidates, 5));
    return NULL;
  }
  if (absent.n > n_excused)
    usp_caution(call, "%s lacks some of the model's items, which count as unanswered: %s",
                r->survey.path, usp_join(call, absent, 8));
  return matches;
}

/* A quiz form has the columns "X", "X [Score]" and "X [Feedback]" for each question. */
USP_COLD usp_status usp_prefer_scores(usp_call *call, const usp_sheet_reader *r) {
  usp_directory names = usp_index_names(call, r->candidates);
  USP_TRY(call->status);
  for (size_t c = 0; c < r->candidates.n; c++) {
    const char *name = r->candidates.at[c];
    if (!usp_matches("* [Score]", name)) continue;
    for (int i = 0; i < 2; i++) {
      const size_t other =
          usp_look_up(call, &names,
                      usp_compose(call, "%.*s%s", (int)(strrchr(name, '[') - name - 1), name,
                                  i ? " [Feedback]" : ""));
      if (other < USP_AMBIGUOUS && !r->reasons[other]) r->reasons[other] = usp_beside_a_score;
    }
  }
  return call->status;
}

/* A key that names its items says which columns are options. One that does not makes any so. */
USP_COLD usp_status usp_judge_candidates(usp_call *call, const usp_sheet_reader *r) {
  const usp_answer_key *key = &r->key;
  usp_directory names = usp_index_names(call, key->items);
  USP_TRY(call->status);
  bool *keyed = USP_NEW(call, bool, r->candidates.n);
  USP_TRY(call->status);
  for (size_t c = 0; c < r->candidates.n && key->items.n; c++)
    keyed[c] = usp_look_up(call, &names, r->candidates.at[c]) != USP_NONE &&
               !usp_names_an_id(r->candidates.at[c]);
  usp_text_use text = r->selection->unordered ? USP_TEXT_NEEDS_NO_ORDER : USP_TEXT_IS_STRAY;
  if (usp_has_key(key) && (key->items.n == 0 || key->from_model)) text = USP_TEXT_IS_OPTIONS;
  bool *continuous = USP_NEW(call, bool, r->candidates.n);
  USP_TRY(call->status);
  for (size_t c = 0; c < r->candidates.n; c++) {
    continuous[c] = usp_type_for(call, r->selection->typing, r->candidates.at[c]) == USP_NORMAL;
    if (continuous[c] && usp_has_own_type(call, r->selection->typing, r->candidates.at[c]))
      keyed[c] = true;
  }
  if (!usp_has_key(key)) USP_TRY(usp_prefer_scores(call, r));
  USP_TRY(usp_judge_columns(call, &r->sheet, text, keyed, continuous, r->reasons));
  const bool ordered = text == USP_TEXT_IS_STRAY && !usp_has_key(key);
  if (!usp_has_key(key))
    return usp_judge_by_kinship(call, &r->sheet, continuous, ordered, r->reasons);
  return call->status;
}

/* Without a header, selected names go to the item columns in order. */
USP_COLD size_t *usp_match_by_position(usp_call *call, const usp_sheet_reader *r) {
  size_t *matches = USP_NEW(call, size_t, r->candidates.n), n = 0;
  if (call->status) return NULL;
  if (r->candidates.n != r->listed.n) usp_judge_candidates(call, r);
  if (call->status) return NULL;
  for (size_t c = 0; c < r->candidates.n; c++) matches[c] = r->reasons[c] ? USP_NONE : n++;
  if (n != r->listed.n) {
    USP_REFUSE(call,
               "%s has no header, so its %zu items cannot be matched with the %zu that %s names",
               r->survey.path, n, r->listed.n, r->selection->source);
    return NULL;
  }
  return matches;
}

USP_COLD void usp_report_left_out(usp_call *call, usp_sheet_reader *r) {
  usp_list doubtful = {NULL, 0};
  for (size_t c = 0; c < r->candidates.n; c++) {
    if (!r->reasons[c] || strcmp(r->reasons[c], "empty") == 0) continue;
    const bool used =
        !r->survey.is_long && (usp_trait_in(r, c) || usp_design_in(r, c) || c == r->weight_column);
    const char *name =
        *r->candidates.at[c] ? r->candidates.at[c] : usp_compose(call, "column %zu", c + 1);
    usp_append(call, used ? &r->survey.also_used : &r->survey.left_out,
               usp_compose(call, "%.40s (%s)", name, r->reasons[c]));
    if (used) continue;
    const bool row_names = !r->survey.is_long && strcmp(r->reasons[c], "row names") == 0;
    const bool certain = r->listed.n || c == r->id_column || row_names ||
                         r->reasons[c] == usp_beside_a_score || usp_is_kept(r, c) ||
                         (r->sheet.table.names.n && usp_names_an_id(name));
    if (!certain) usp_append(call, &doubtful, usp_at(r->survey.left_out, r->survey.left_out.n - 1));
  }
  for (size_t i = 0; i < doubtful.n; i++)
    usp_caution(call, "column %s is left out; --items says which columns are items",
                doubtful.at[i]);
}

/* Decides which candidates are items, and sets their positions. */
USP_COLD usp_status usp_choose_items(usp_call *call, usp_sheet_reader *r) {
  const usp_selection *sel = r->selection;
  usp_survey *v = &r->survey;
  usp_list open = {NULL, 0};
  for (size_t c = 0; c < r->candidates.n; c++)
    if (!r->reasons[c]) usp_append(call, &open, r->candidates.at[c]);
  r->listed = strcmp(sel->source ? sel->source : "", "--items") != 0
                  ? sel->items
                  : usp_expand_names(call, sel->items, open,
                                     usp_compose(call, "%s has no item", v->path), "--items");
  USP_TRY(call->status);
  size_t *matches = r->listed.n ? usp_match_names(call, r) : NULL;
  const bool by_position = r->listed.n && !matches;
  USP_TRY(call->status);
  if (by_position) matches = usp_match_by_position(call, r);
  USP_TRY(call->status);
  if (!matches && !v->is_long) USP_TRY(usp_judge_candidates(call, r));
  r->positions = USP_NEW(call, size_t, r->candidates.n);
  USP_TRY(call->status);
  if (sel->for_model && matches) v->items = r->listed;
  for (size_t c = 0; c < r->candidates.n; c++) {
    if (matches && matches[c] == USP_NONE && !r->reasons[c])
      r->reasons[c] = *r->candidates.at[c] ? usp_compose(call, "not in %s", sel->source)
                      : c                  ? "empty"
                                           : "row names";
    r->positions[c] = USP_NONE;
    if (matches && matches[c] != USP_NONE && r->reasons[c])
      return USP_REFUSE(call, "column '%s' cannot be both an item and %s", r->candidates.at[c],
                        r->reasons[c]);
    if (r->reasons[c]) continue;
    r->positions[c] = sel->for_model && matches ? matches[c] : v->items.n;
    if (!matches) usp_append(call, &v->items, r->candidates.at[c]);
    else if (!sel->for_model)
      usp_append(call, &v->items, by_position ? r->listed.at[matches[c]] : r->candidates.at[c]);
  }
  usp_report_left_out(call, r);
  if (v->items.n == 0)
    return USP_REFUSE(
        call, "%s has no column of answers; left out: %s%s", v->path,
        usp_join(call, v->left_out, 5),
        r->sheet.has_header
            ? ""
            : "; if it has a character for each answer, give their positions with --columns");
  return call->status;
}
