/* A saved structural model, which is format 3. It is text: the model's syntax with every parameter
   fixed, after comments that hold its note. docs/format.md describes it. */
#pragma once
#include "../base/sink.h"
#include "../base/source.h"
#include "note.h"

#define USP_STRUCTURE_MARK "# usp structural model, format "
#define USP_PROFILES_MARK "# usp profile model, format "
#define USP_STRUCTURE_END "# end"

USP_LOCAL bool usp_has_mark(const usp_source *t, const char *mark) {
  return t->bytes && strncmp(t->bytes, mark, strlen(mark)) == 0;
}

/* Or a model of profiles, which has the same first and last lines and note. */
USP_LOCAL bool usp_is_saved_structure(const usp_source *t) {
  return usp_has_mark(t, USP_STRUCTURE_MARK) || usp_has_mark(t, USP_PROFILES_MARK);
}

/* Fails if the file is of a later format, or not whole. */
USP_COLD const char *usp_note_of_structure(usp_call *call, const usp_source *t) {
  if (call->status) return "";
  const char *version = t->bytes + strlen(usp_has_mark(t, USP_PROFILES_MARK) ? USP_PROFILES_MARK
                                                                             : USP_STRUCTURE_MARK);
  usp_list lines = usp_values_in(call, t->bytes, "# ");
  if (*version != '3' || usp_is_digit(version[1]))
    USP_REFUSE(call, "%s is of a newer format than this release reads", t->path);
  if (!strstr(t->bytes, "\n" USP_STRUCTURE_END)) USP_REFUSE(call, "%s is truncated", t->path);
  for (size_t i = 0; i < lines.n; i++)
    lines.at[i] = usp_compose(call, "%.*s", (int)strcspn(lines.at[i], "\r"), lines.at[i]);
  return usp_glue(call, lines, '\n');
}

/* In quotes, unless it is a plain name. */
USP_COLD void usp_put_variable(usp_sink *out, const char *name) {
  bool plain = usp_is_letter(*name) && strcmp(name, "NA") != 0;
  for (const char *c = name; *c; c++)
    plain = plain && (usp_is_alphanumeric(*c) || *c == '_' || *c == '.');
  const char *quote = plain ? "" : !strchr(name, '`') ? "`" : !strchr(name, '"') ? "\"" : "'";
  usp_print(out, "%s%s%s", quote, name, quote);
}

/* Each ordered item's codes, as --categories takes them. */
USP_COLD const char *usp_categories_text(usp_call *call, const usp_survey *v) {
  const usp_codebook *book = v->codebook;
  usp_list items = {NULL, 0};
  for (size_t j = 0; j < book->n_items; j++) {
    usp_list codes = {NULL, 0};
    if (usp_holds_values(book, j)) continue;
    for (size_t c = 0; c < book->n_categories[j]; c++)
      usp_append(
          call, &codes,
          usp_compose(call, "%.12g",
                      usp_answer_value(&v->coding, book->codes[j * book->max_categories + c])));
    usp_append(call, &items,
               usp_compose(call, "%s=%s", v->items.at[j], usp_glue(call, codes, ',')));
  }
  return usp_glue(call, items, ';');
}

USP_COLD void usp_begin_text_model(usp_call *call, usp_sink *out, const char *mark,
                                   const usp_survey *v, const char *note) {
  const usp_list lines = usp_split(call, note, '\n');
  usp_print(out, "%s3\n", mark);
  for (size_t i = 0; i < lines.n; i++)
    if (*lines.at[i]) usp_print(out, "# %s\n", lines.at[i]);
  for (size_t g = 0; v->traits.group && g < v->background->n_groups; g++)
    usp_print(out, "# level=%s\n", usp_on_one_line(call, v->background->group_names[g]));
}

USP_COLD void usp_write_structure(usp_call *call, usp_sink *out, const usp_sem *fit,
                                  const usp_survey *v, const char *note) {
  const size_t n_groups = v->background ? v->background->n_groups : 1;
  size_t n = 0;
  usp_begin_text_model(call, out, USP_STRUCTURE_MARK, v, note);
  usp_print(out, "# categories=%s\n", usp_categories_text(call, v));
  while (usp_sem_parameter(fit, n) && usp_sem_parameter(fit, n)->group == 0) n++;
  for (size_t i = 0; i < n; i++) {
    const usp_sem_row *row = usp_sem_parameter(fit, i);
    usp_put_variable(out, row->lhs);
    usp_print(out, " %s %s", *row->rhs ? row->op : "~", n_groups > 1 ? "c(" : "");
    for (size_t g = 0; g < n_groups; g++)
      usp_print(out, "%s%.17g", g ? ", " : "", usp_sem_parameter(fit, g * n + i)->estimate);
    usp_put(out, n_groups > 1 ? ")*" : "*");
    if (*row->rhs) usp_put_variable(out, row->rhs);
    usp_put(out, *row->rhs ? "\n" : "1\n");
  }
  usp_put(out, USP_STRUCTURE_END "\n");
}
