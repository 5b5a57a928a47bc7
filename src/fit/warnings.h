/* A fit's warnings: those about the data, which both plugins give, and the wording of all. */
#pragma once
#include "fit.h"

/* What to try for an item that the answers do not pin down. It is the note's `other`. */
typedef enum usp_remedy { USP_TRY_SHRINKING, USP_TRY_PRIOR, USP_TRY_DROPPING } usp_remedy;

/* What is on a bound. It is the note's `other`. */
typedef enum usp_bounded {
  USP_BOUND_ITEM,
  USP_BOUND_ORDER,
  USP_BOUND_FACTOR,
  USP_BOUND_SKILL,
  USP_BOUND_GROUP,
  USP_BOUND_CLASS,
  USP_BOUND_COVARIATE
} usp_bounded;

#define USP_NOTE_KINDS 128u

USP_LOCAL usp_note usp_note_at(const usp_fit *fit, size_t i) {
  const usp_packed_note *p = fit->notes + i;
  const usp_note note = {(usp_warning_kind)(p->rest % USP_NOTE_KINDS), p->index,
                         (size_t)(p->rest / USP_NOTE_KINDS) - 1};
  return note;
}

USP_LOCAL void usp_warn(usp_fit *fit, usp_warning_kind kind, size_t index, size_t other) {
  const usp_packed_note note = {index, (uint32_t)kind + (uint32_t)(other + 1) * USP_NOTE_KINDS};
  size_t *n = &fit->at->summary.n_warnings;
  if (*n < fit->max_notes) fit->notes[(*n)++] = note;
}

USP_LOCAL uint8_t usp_row_find(usp_row row, size_t item) {
  for (size_t i = row.answers ? item : 0; i < row.n; i++)
    if (usp_row_item(row, i) == item) return usp_row_answer(row, i);
  return 0;
}

USP_LOCAL bool usp_items_are_twins(const usp_fit *fit, size_t a, size_t b) {
  const usp_data *d = fit->data;
  for (size_t c = 0; c <= d->codebook.max_categories; c++)
    if (usp_item_counts(d, a)[c] != usp_item_counts(d, b)[c]) return false;
  size_t p = 0;
  while (p < d->n_patterns &&
         usp_row_find(usp_pattern_row(d, p), a) == usp_row_find(usp_pattern_row(d, p), b))
    p++;
  return usp_total(&fit->options, p < d->n_patterns) == 0;
}

USP_LOCAL void usp_warn_of_item(usp_fit *fit, size_t j) {
  const usp_data *d = fit->data;
  const size_t n = d->n_categories[j];
  if (n < 2) {
    usp_warn(fit, n ? USP_WARN_CONSTANT_ITEM : USP_WARN_UNANSWERED_ITEM, j, 0);
    return;
  }
  size_t c = 1;
  while (c < n && usp_code_of(&d->codebook, j, c) - 1 == usp_code_of(&d->codebook, j, c - 1)) c++;
  if (c < n) usp_warn(fit, USP_WARN_CODE_GAP, j, c);
  if (usp_count_chosen(d, j) < 2 || usp_is_continuous(&d->codebook, j)) return;
  for (size_t other = 0; other < j && d->source.n_items <= USP_MAX_COMPARED_ITEMS; other++)
    if (!usp_is_continuous(&d->codebook, other) && usp_items_are_twins(fit, other, j)) {
      usp_warn(fit, USP_WARN_DUPLICATE_ITEM, j, other);
      return;
    }
}

/* Starts the list afresh, once the summary is filled in. */
USP_LOCAL void usp_warn_of_data(usp_fit *fit) {
  const usp_data *d = fit->data;
  usp_summary *s = &fit->at->summary;
  s->n_warnings = 0;
  if (d->n_empty > 0) usp_warn(fit, USP_WARN_EMPTY_PERSONS, (size_t)d->n_empty, 0);
  if (d->all_answers / d->all_patterns * d->weight < 50 * (double)s->n_free &&
      d->weight < 5 * (double)s->n_free)
    usp_warn(fit, USP_WARN_FEW_PERSONS, s->n_free, (size_t)d->weight);
  if (s->estep != USP_ESTEP_EXACT && usp_persons_sampled(d) < d->weight &&
      s->error > fit->options.tolerance)
    usp_warn(fit, USP_WARN_HEAVY_WEIGHTS, (size_t)usp_persons_sampled(d), 0);
  if (s->n_starts > 2 && s->n_best == 1) usp_warn(fit, USP_WARN_LONE_OPTIMUM, s->n_starts, 0);
  for (size_t j = 0; j < d->source.n_items; j++) usp_warn_of_item(fit, j);
}

/* The warnings that name an item, which is their first argument. */
USP_COLD bool usp_word_item_warning(const usp_fit *fit, usp_note note, char *text, size_t size) {
  static const char *const remedies[] = {"try spec.shrink", "try a prior on the loadings",
                                         "try leaving it out"};
  const usp_codebook *book = &fit->data->codebook;
  const char *what = NULL;
  usp_label item, other;
  switch (note.kind) {
  case USP_WARN_UNANSWERED_ITEM: what = "was answered by nobody, and is left out of the fit"; break;
  case USP_WARN_CONSTANT_ITEM:
    what = "was answered alike by everyone, and is left out of the fit";
    break;
  case USP_WARN_KEPT_ITEM: what = "keeps the numbers that it has in spec.start"; break;
  case USP_WARN_UNLOADED_ITEM: what = "loads on no factor"; break;
  case USP_WARN_RUNAWAY_ITEM:
    usp_format(text, size,
               "item %s has a loading or intercept that ran away and is held at its limit: the "
               "factors predict its answers almost perfectly; %s",
               usp_label_of(&item, book->names, note.index), remedies[note.other]);
    return true;
  case USP_WARN_VAGUE_ITEM:
    usp_format(text, size,
               "item %s has a loading that its standard error dwarfs, so the answers say little "
               "about it; %s",
               usp_label_of(&item, book->names, note.index), remedies[note.other]);
    return true;
  case USP_WARN_NO_RESIDUAL:
    what = "has all but no residual variance (a Heywood case): it repeats other items, or its "
           "factor has too few";
    break;
  case USP_WARN_BOUNDARY_ITEM:
    what = "has a probability at 0 or 1; a prior would keep it inside";
    break;
  case USP_WARN_CODE_GAP:
    usp_format(text, size,
               "item %s has no answers between the codes %d and %d, which are fitted as "
               "neighbouring categories",
               usp_label_of(&item, book->names, note.index),
               usp_code_of(book, note.index, note.other - 1),
               usp_code_of(book, note.index, note.other));
    return true;
  case USP_WARN_UNCHOSEN_CATEGORY:
    usp_format(text, size, "item %s has a declared category that nobody chose, the code %d; %s",
               usp_label_of(&item, book->names, note.index),
               usp_code_of(book, note.index, note.other),
               usp_count_chosen(fit->data, note.index) < 2
                   ? "its answers do not differ, so it has no loading"
                   : "its chance is set to all but 0");
    return true;
  case USP_WARN_DUPLICATE_ITEM:
    usp_format(text, size, "item %s has the same answers as item %s",
               usp_label_of(&item, book->names, note.index),
               usp_label_of(&other, book->names, note.other));
    return true;
  default: return false;
  }
  usp_format(text, size, "item %s %s", usp_label_of(&item, book->names, note.index), what);
  return true;
}

/* The warnings about groups, covariates and the population. */
USP_COLD bool usp_word_background_warning(const usp_fit *fit, usp_note note, char *text,
                                          size_t size) {
  const usp_background *b = &fit->data->background;
  const char *const *factors = fit->model->dimension_names;
  usp_label first, second;
  const char *what = "";
  switch (note.kind) {
  case USP_WARN_EMPTY_GROUP: what = "has no answers, and keeps the standard population"; break;
  case USP_WARN_UNLINKED_GROUP:
    what = "shares no unbiased item with the reference, even through other groups, so nothing sets "
           "its scale";
    break;
  case USP_WARN_DEGENERATE_GROUP:
    what = "has a variance at 0 or a correlation at 1; it may be too small for a population of its "
           "own";
    break;
  case USP_WARN_DOUBTFUL_BIAS:
    what = "seems biased on half its items or more; the search takes most to be fair, and may have "
           "it the wrong way round";
    break;
  case USP_WARN_UNMEASURED_GROUP:
    usp_format(text, size, "group %s answered no item of factor %s, which stays standard for it",
               usp_label_of(&first, b->group_names, note.index),
               usp_label_of(&second, factors, note.other));
    return true;
  case USP_WARN_ALIASED_COVARIATE:
    usp_format(text, size,
               "covariate %s is constant, or follows from earlier ones and the groups; its "
               "coefficient is held at 0",
               usp_label_of(&first, b->covariate_names, note.index));
    return true;
  case USP_WARN_CENTRED_COVARIATES:
    usp_format(text, size,
               "intercepts and means refer to persons whose covariates are at their centres, and "
               "not at 0");
    return true;
  case USP_WARN_FAILED_SEARCH:
    usp_format(text, size,
               "the data do not identify the model in which every item may be biased, so no bias "
               "was searched for");
    return true;
  case USP_WARN_OTHER_POPULATION:
    usp_format(text, size,
               "on factor %s these persons' mean or spread is not the anchor's 0 and 1, which "
               "biases the new items and the scores; try spec.free_population",
               usp_label_of(&first, factors, note.index));
    return true;
  default: return false;
  }
  usp_format(text, size, "group %s %s", usp_label_of(&first, b->group_names, note.index), what);
  return true;
}

USP_COLD void usp_word_bound(const usp_fit *fit, usp_note note, char *text, size_t size) {
  static const char *const words[][2] = {
      {"a parameter of item", "is on its bound"},
      {"the order among the chances of item", "makes some of them equal"},
      {"a correlation of factor", "is on its bound"},
      {"the share or loading of skill", "is on its bound"},
      {"a mean or a shift of group", "is on its bound"},
      {"the share of a class or profile in group", "is 0"},
      {"a coefficient of covariate", "is on its bound"}};
  const usp_background *b = &fit->data->background;
  const char *const *const names[] = {
      fit->data->names, fit->data->names, fit->model->dimension_names, fit->model->dimension_names,
      b->group_names,   b->group_names,   b->covariate_names};
  usp_label label;
  const bool ungrouped = note.other == USP_BOUND_CLASS && b->n_groups == 1;
  usp_format(text, size, "%s %s %s, and any standard errors take that as known",
             ungrouped ? "the share of a class or" : words[note.other][0],
             ungrouped ? "profile" : usp_label_of(&label, names[note.other], note.index),
             words[note.other][1]);
}

/* The warnings of a maximum that is on an edge, or does not exist. */
USP_COLD bool usp_word_edge_warning(const usp_fit *fit, usp_note note, char *text, size_t size) {
  const usp_background *b = &fit->data->background;
  usp_label label;
  switch (note.kind) {
  case USP_WARN_ON_BOUND: usp_word_bound(fit, note, text, size); return true;
  case USP_WARN_ADAPTIVE_DATA:
    usp_format(text, size,
               "the answers look adaptive, and the loadings of %zu items have run away or turned "
               "round; do not use this fit, but update the bank with usp_recalibrate",
               note.index);
    return true;
  case USP_WARN_SEPARATION:
    usp_format(text, size,
               "covariate %s all but %s some persons, so its coefficient may have no finite "
               "estimate, and the one shown is only where the fit stopped",
               usp_label_of(&label, b->covariate_names, note.index),
               fit->model->shape.family == USP_FACTOR_MODEL ? "determines every answer of"
                                                            : "rules a class or skill out for");
    return true;
  case USP_WARN_REMOTE_GROUP:
    usp_format(text, size,
               "group %s gives next to nothing but the highest or the lowest answers, so its "
               "distance from the others may have no finite estimate, and the one shown is only "
               "where the fit stopped",
               usp_label_of(&label, b->group_names, note.index));
    return true;
  case USP_WARN_SMALL_REFERENCE:
    usp_format(text, size,
               "the reference group %s sets the scale with only %zu of the persons, so the maximum "
               "may not exist, and the fit stop short of it; make a larger group the reference",
               usp_label_of(&label, b->group_names, note.index), note.other);
    return true;
  default: return false;
  }
}

/* The warnings that name a factor or a skill. */
USP_COLD bool usp_word_dimension_warning(const usp_fit *fit, usp_note note, char *text,
                                         size_t size) {
  const char *const *names = fit->model->dimension_names;
  const size_t index = note.index;
  usp_label first, second;
  switch (note.kind) {
  case USP_WARN_EMPTY_FACTOR:
    usp_format(text, size, "factor %s is empty: the penalty took all its loadings",
               usp_label_of(&first, names, index));
    return true;
  case USP_WARN_MERGED_FACTORS:
    usp_format(text, size,
               "factor %s is all but determined by the others, above all %s: they may be one "
               "factor. Try merging them%s",
               usp_label_of(&first, names, index), usp_label_of(&second, names, note.other),
               fit->is_penalised ? ", or a weaker penalty" : ", or a bifactor model");
    return true;
  case USP_WARN_UNJOINED_FACTORS:
    usp_format(text, size,
               "nobody answered items of both factor %s and factor %s, so their correlation is "
               "arbitrary and there are no standard errors; fix it with a constraint",
               usp_label_of(&first, names, index), usp_label_of(&second, names, note.other));
    return true;
  case USP_WARN_THIN_SKILL:
    usp_format(
        text, size,
        "skill %s is in only %zu of the items, and with under three it may not be identified",
        usp_label_of(&first, names, index), note.other);
    return true;
  case USP_WARN_STEEP_SKILL:
    usp_format(
        text, size,
        "skill %s is all but determined by the higher-order factor, and its loading is at or "
        "near the bound; prerequisites may suit these skills better",
        usp_label_of(&first, names, index));
    return true;
  case USP_WARN_TWIN_SKILLS:
    usp_format(text, size,
               "skills %s and %s differ in no item but one that each has alone, so they may not be "
               "identified",
               usp_label_of(&first, names, index), usp_label_of(&second, names, note.other));
    return true;
  default: return false;
  }
}

USP_COLD void usp_word_warning(const usp_fit *fit, usp_note note, char *text, size_t size) {
  const size_t index = note.index;
  usp_label first;
  switch (note.kind) {
  case USP_WARN_EMPTY_PERSONS:
    usp_format(text, size, "persons with no answers are left out of the fit: %zu", index);
    break;
  case USP_WARN_FEW_PERSONS:
    usp_format(text, size,
               "%zu persons are few for %zu free parameters, so the estimates are unstable",
               note.other, index);
    break;
  case USP_WARN_COARSE_GRID:
    usp_format(
        text, size,
        "the grid's %zu nodes are too few for so precise a test; the sampler has no such limit",
        index);
    break;
  case USP_WARN_EMPTY_CLASSES:
    memset(&first, 0, sizeof first);
    for (size_t k = 0; k < fit->model->shape.n_dimensions; k++)
      first.text[k] = note.other >> k & 1 ? '1' : '0';
    usp_format(text, size, "classes that are all but empty: %zu, starting with class %zu%s%s",
               index, note.other, *first.text ? ", profile " : "", first.text);
    break;
  case USP_WARN_DUPLICATE_CLASS:
    usp_format(text, size, "class %zu answers like class %zu, so fewer classes would fit as well",
               index, note.other);
    break;
  case USP_WARN_ALIKE_PROFILES:
    usp_format(text, size,
               "the Q matrix cannot tell some profiles apart: by the items that they master, the "
               "%zu profiles fall into only %zu groups",
               note.other, index);
    break;
  case USP_WARN_HEAVY_WEIGHTS:
    usp_format(text, size,
               "the weights stand for more persons than sampling can follow: the estimates are as "
               "accurate "
               "as for %zu persons, and their Monte Carlo error is over the share of a standard "
               "error that was asked for",
               index);
    break;
  case USP_WARN_LONE_OPTIMUM:
    usp_format(
        text, size,
        "only one of the %zu starts reached the best value; more starts may find a better one",
        index);
    break;
  default:
    usp_format(text, size,
               "the model is not identified: it has %zu free parameters, but the answers can "
               "determine only %zu",
               index, note.other);
  }
}

USP_API usp_warning usp_fit_warning(const usp_fit *fit, size_t i) {
  usp_warning warning;
  memset(&warning, 0, sizeof warning);
  if (!fit || i >= fit->at->summary.n_warnings) return warning;
  const usp_note note = usp_note_at(fit, i);
  warning.kind = note.kind;
  warning.index = note.index;
  if (!usp_word_item_warning(fit, note, warning.message, sizeof warning.message) &&
      !usp_word_edge_warning(fit, note, warning.message, sizeof warning.message) &&
      !usp_word_dimension_warning(fit, note, warning.message, sizeof warning.message) &&
      !usp_word_background_warning(fit, note, warning.message, sizeof warning.message))
    usp_word_warning(fit, note, warning.message, sizeof warning.message);
  return warning;
}
