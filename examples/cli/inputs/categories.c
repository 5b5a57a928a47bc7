#include "categories.h"
#include "../commands/commands.h"
#include "../screening/answers.h"
#include "../text/names.h"
#include <limits.h>
#include <math.h>
#include <string.h>

/* A codebook in the making, of USP_MAX_CATEGORIES for each item. */
typedef struct draft {
  usp_codebook *book;
  size_t *n_categories;
  int *codes;
} draft;

static draft new_draft(size_t n_items) {
  const draft d = {allocate(1, sizeof *d.book), allocate(n_items, sizeof(size_t)),
                   allocate(n_items, USP_MAX_CATEGORIES * sizeof(int))};
  *d.book = usp_codebook_defaults(n_items, USP_MAX_CATEGORIES);
  d.book->n_categories = d.n_categories;
  d.book->codes = d.codes;
  return d;
}

static void copy_item(draft d, size_t j, const usp_codebook *from, size_t item) {
  d.n_categories[j] = from->n_categories[item];
  memcpy(d.codes + j * USP_MAX_CATEGORIES, from->codes + item * from->max_categories,
         d.n_categories[j] * sizeof(int));
}

/* `scale` is that of the codes. */
static int code_in(const char *text, int scale) {
  double x;
  if (!parse_number(text, &x) || (scale == 1 && x != floor(x)) ||
      fabs(x) * scale >= INT_MAX - scale)
    fail(BAD_USAGE, "--categories takes whole numbers, as in 1..5 or 'age=1,2,4;sex=0,1', not '%s'",
         text);
  return (int)lround(x * scale);
}

/* From codes and ranges, separated by commas. */
static draft parse_codes(const char *text, int scale) {
  const draft d = new_draft(1);
  const list pieces = split(text, ',');
  size_t *n = d.n_categories;
  for (size_t i = 0; i < pieces.n; i++) {
    const char *dots = strstr(pieces.at[i], "..");
    const int last = code_in(dots ? dots + 2 : pieces.at[i], scale);
    for (int code = dots ? code_in(format("%.*s", (int)(dots - pieces.at[i]), pieces.at[i]), scale)
                         : last;
         code <= last; code += scale) {
      if (*n == USP_MAX_CATEGORIES || (*n && code <= d.codes[*n - 1]))
        fail(BAD_USAGE, "--categories takes up to %d increasing codes, not '%s'",
             USP_MAX_CATEGORIES, text);
      d.codes[(*n)++] = code;
    }
  }
  if (*n < 2) fail(BAD_USAGE, "--categories takes at least two codes, not '%s'", text);
  return d;
}

void declare_categories(reader *r, const char *text) {
  if (!text) return;
  const list items = r->survey.items, entries = split(text, ';');
  const draft d = new_draft(items.n);
  directory names = index_names(items);
  for (size_t i = 0; i < entries.n; i++) {
    const char *entry = entries.at[i], *equals = strrchr(entry, '=');
    const draft codes =
        parse_codes(equals ? equals + 1 : entry, r->survey.coding.marks ? MARK_SCALE : 1);
    const char *name = equals ? format("%.*s", (int)(equals - entry), entry) : NULL;
    const char *lack = format("%s has no item", r->survey.path);
    const list named = expand_names((list){&name, name != NULL}, items, lack, "--categories");
    for (size_t k = 0; k < named.n; k++) {
      const size_t j = look_up(&names, named.at[k]);
      if (j >= AMBIGUOUS) fail(BAD_INPUT, "%s '%s', which --categories names", lack, name);
      copy_item(d, j, codes.book, 0);
    }
    for (size_t j = 0; j < items.n && !name; j++)
      if (d.n_categories[j] == 0 && !(r->continuous && r->continuous[j]))
        copy_item(d, j, codes.book, 0);
  }
  r->responses.categories = d.book;
}

static void warn_of_code(const survey *v, size_t item, int code, int counted) {
  warn("item '%s' has the code %s, which its calibration never saw; it counts as %s",
       v->items.at[item], answer_text(&v->coding, code),
       counted == USP_MISSING ? "no answer"
                              : format("the nearest, %s", answer_text(&v->coding, counted)));
}

void warn_of_unseen_codes(const usp_model *model, const survey *v) {
  const usp_codebook *ours = v->codebook, *theirs = usp_shape_of(model)->codebook;
  for (size_t j = 0; j < ours->n_items; j++)
    for (size_t c = 0; c < ours->n_categories[j]; c++) {
      const int code = ours->codes[j * ours->max_categories + c];
      const bool left_out = theirs->n_categories[j] < 2;
      int counted;
      if (left_out && theirs->n_categories[j] && code == theirs->codes[j * theirs->max_categories])
        continue;
      if (left_out) {
        warn("item '%s' was left out of the model, and its answers are ignored", v->items.at[j]);
        break;
      }
      if (usp_nearest_code(model, j, code, &counted, NULL) == USP_OK && counted != code)
        warn_of_code(v, j, code, counted);
    }
}

/* Gives dense responses a column of no answers for each item that the survey has gained. */
static void widen(reader *r) {
  usp_responses *x = &r->responses;
  const size_t old = x->n_items, n = r->survey.items.n;
  x->n_items = n;
  x->item_names = r->survey.items.at;
  if (x->continuous)
    x->continuous = memcpy(allocate(n, sizeof(bool)), x->continuous, old * sizeof(bool));
  if (x->persons || n == old) return;
  int *codes = allocate(x->n_persons, n * sizeof *codes);
  for (size_t i = 0; i < x->n_persons; i++)
    for (size_t j = 0; j < n; j++) codes[i * n + j] = j < old ? x->codes[i * old + j] : USP_MISSING;
  x->codes = codes;
}

/* For each item of the survey, the model's; or NONE. Appends those that the survey lacks. */
static size_t *match_items(reader *r, const usp_model *model) {
  const usp_codebook *book = usp_shape_of(model)->codebook;
  const list theirs = item_names(usp_shape_of(model));
  list *items = &r->survey.items;
  directory names = index_names(*items);
  size_t *sources = allocate(items->n + theirs.n, sizeof *sources), n_shared = 0;
  for (size_t j = 0; j < items->n; j++) sources[j] = NONE;
  for (size_t old = 0; old < theirs.n; old++) {
    if (book->n_categories[old] < 2) continue;
    const size_t j = look_up(&names, theirs.at[old]);
    const bool shared = j < AMBIGUOUS && sources[j] == NONE;
    sources[shared ? j : items->n] = old;
    if (!shared) append(items, format("%s", theirs.at[old]));
    n_shared += shared;
  }
  if (n_shared == 0) fail(BAD_INPUT, "%s has none of the anchor model's items", r->survey.path);
  return sources;
}

/* Puts the nearest of an anchored item's codes in place of one that it lacks. */
static void recode(const reader *r, const usp_model *anchor) {
  const usp_responses *x = &r->responses;
  const size_t *n_categories = usp_shape_of(anchor)->codebook->n_categories;
  int *codes = (int *)x->codes;
  bool *warned = allocate(x->n_items, sizeof *warned);
  for (size_t i = 0; i < count_entries(x); i++) {
    const size_t j = entry_item(x, i), person = entry_person(x, i);
    int counted;
    usp_error error;
    if (codes[i] == USP_MISSING || n_categories[j] < 2 || (x->weights && x->weights[person] == 0))
      continue;
    if (usp_nearest_code(anchor, j, codes[i], &counted, &error)) {
      error.person = person;
      refuse_person(&r->survey, &error);
    }
    if (counted != codes[i] && !warned[j]) warn_of_code(&r->survey, j, codes[i], counted);
    warned[j] = warned[j] || counted != codes[i];
    codes[i] = counted;
  }
}

static usp_model *rearrange(const usp_ifa_parameters *p, const size_t *sources, list items) {
  const size_t n = p->n_factors, stride = p->codebook->max_categories - 1;
  const draft d = new_draft(items.n);
  usp_item_type *types = allocate(items.n, sizeof *types);
  double *loadings = allocate(items.n, n * sizeof(double)),
         *guessing = allocate(items.n, sizeof(double));
  double *ceilings = allocate(items.n, sizeof(double)),
         *variances = allocate(items.n, sizeof(double));
  double *slopes = allocate(items.n, (USP_MAX_CATEGORIES - 1) * sizeof(double));
  double *intercepts = allocate(items.n, (USP_MAX_CATEGORIES - 1) * sizeof(double));
  for (size_t j = 0; j < items.n; j++) {
    if (sources[j] == NONE) continue;
    copy_item(d, j, p->codebook, sources[j]);
    types[j] = p->types[sources[j]];
    guessing[j] = p->guessing[sources[j]];
    memcpy(loadings + j * n, p->loadings + sources[j] * n, n * sizeof(double));
    memcpy(intercepts + j * (USP_MAX_CATEGORIES - 1), p->intercepts + sources[j] * stride,
           stride * sizeof(double));
    if (!p->slopes) continue;
    ceilings[j] = p->ceilings[sources[j]];
    variances[j] = p->residual_variances[sources[j]];
    memcpy(slopes + j * (USP_MAX_CATEGORIES - 1), p->slopes + sources[j] * stride,
           stride * sizeof(double));
  }
  d.book->names = items.at;
  usp_ifa_parameters ours = usp_ifa_parameters_defaults(d.book, n);
  ours.types = types;
  ours.loadings = loadings;
  ours.intercepts = intercepts;
  ours.guessing = guessing;
  ours.ceilings = ceilings;
  ours.residual_variances = variances;
  ours.slopes = slopes;
  ours.correlation = p->correlation;
  usp_model *model;
  usp_error error;
  if (usp_ifa_model_create(&ours, NULL, &model, &error)) fail(BAD_INPUT, "%s", error.message);
  return model;
}

usp_model *adopt_anchor(reader *r, const usp_model *model) {
  const size_t *sources = match_items(r, model);
  const usp_codebook *declared = r->responses.categories;
  const draft d = new_draft(r->survey.items.n);
  usp_model *anchor = rearrange(usp_ifa_parameters_of(model), sources, r->survey.items);
  for (size_t j = 0; j < r->survey.items.n; j++)
    if (sources[j] != NONE) copy_item(d, j, usp_shape_of(anchor)->codebook, j);
    else if (declared) copy_item(d, j, declared, j);
  d.book->continuous = usp_shape_of(anchor)->codebook->continuous;
  r->responses.categories = d.book;
  recode(r, anchor);
  widen(r);
  return anchor;
}
