/* What the columns of a table of item parameters stand for, by the names that programs give them.
 */
#pragma once
#include "../reading/sheet.h"

typedef enum usp_heading_role {
  USP_HEADS_ITEM_NAME,
  USP_HEADS_ITEM_TYPE,
  USP_HEADS_CODES,
  USP_HEADS_LOADING,        /* a */
  USP_HEADS_DIFFICULTY,     /* b */
  USP_HEADS_INTERCEPT,      /* d */
  USP_HEADS_STEP,           /* Muraki's d: a step's logit is a (x - b + d) */
  USP_HEADS_TAU,            /* the same with the other sign: a (x - b - tau) */
  USP_HEADS_SCALING,        /* D */
  USP_HEADS_GUESSING,       /* g or c */
  USP_HEADS_CEILING,        /* u, or catR's d */
  USP_HEADS_CATEGORY_SLOPE, /* s, or mirt's ak */
  USP_HEADS_RESIDUAL_VARIANCE,
  USP_N_ROLES
} usp_heading_role;

/* A role's columns, or USP_NONE: one with no number, and those numbered from 0. */
typedef struct usp_series {
  size_t lone;
  size_t numbered[USP_MAX_FACTORS + 1];
  size_t end; /* 1 + the highest number */
} usp_series;

typedef struct usp_headings {
  usp_series of[USP_N_ROLES];
  bool partial_credit; /* the names say that the difficulties are those of steps */
} usp_headings;

USP_LOCAL bool usp_has_role(const usp_headings *h, usp_heading_role r) {
  return h->of[r].lone != USP_NONE || h->of[r].end > 0;
}

/* Without case, spaces, punctuation or a number at the end. Of two names for the items or their
   types, the earlier counts. */
static const struct {
  usp_heading_role role;
  bool is_numbered; /* or may be */
  bool partial_credit;
  const char *names;
} usp_spellings[] = {
    {USP_HEADS_ITEM_NAME, false, false, "item itemid itemname name id label question"},
    {USP_HEADS_ITEM_TYPE, false, false, "type model itemmodel itemtype"},
    {USP_HEADS_CODES, false, false, "codes"},
    {USP_HEADS_LOADING, true, false,
     "a alpha alphaj slope discrimination discrim dscrmn apar para"},
    {USP_HEADS_DIFFICULTY, true, false,
     "b cb beta betaj difficulty dffclt location threshold extrmt bpar parb"},
    {USP_HEADS_DIFFICULTY, true, true, "delta deltaj catgr"},
    {USP_HEADS_INTERCEPT, true, false, "d intercept"},
    {USP_HEADS_STEP, true, false, "step"},
    {USP_HEADS_TAU, true, false, "tau"},
    {USP_HEADS_SCALING, false, false, "scaling scalingconstant"},
    {USP_HEADS_GUESSING, false, false,
     "g c guessing guess gussng pseudoguessing lowerasymptote cpar parc"},
    {USP_HEADS_CEILING, false, false, "u ceiling upperasymptote inattention"},
    {USP_HEADS_CATEGORY_SLOPE, true, false, "s ak"},
    {USP_HEADS_RESIDUAL_VARIANCE, false, false, "residualvariance"}};

USP_LOCAL usp_series usp_no_series(void) {
  usp_series x = {USP_NONE, {0}, 0};
  for (size_t i = 0; i < USP_COUNT(x.numbered); i++) x.numbered[i] = USP_NONE;
  return x;
}

/* The column's number, if its name is the stem and a number; 1 + the highest if it is the stem
   alone; else USP_NONE. */
USP_LOCAL size_t usp_number_after(const char *name, const char *stem) {
  const size_t n = strlen(stem), n_digits = strncmp(name, stem, n) ? USP_NONE : strlen(name + n);
  if (n_digits == 0) return USP_MAX_FACTORS + 1;
  if (n_digits > 3 || strspn(name + n, "0123456789") != n_digits) return USP_NONE;
  uint64_t number;
  name += n;
  return usp_read_whole(&name, &number) && number <= USP_MAX_FACTORS ? (size_t)number : USP_NONE;
}

USP_LOCAL bool usp_all_numbers(const usp_worksheet *s, size_t column, bool (*holds)(double)) {
  for (size_t row = 0; row < s->n_rows; row++) {
    double x;
    if (usp_parse_number(usp_cell_text(s, row, column), &x) && !holds(x)) return false;
  }
  return true;
}

USP_LOCAL bool usp_is_zero(double x) { return x == 0; }

USP_LOCAL bool usp_is_chance(double x) { return x > 0 && x <= 1; }

USP_LOCAL bool usp_is_scaling(double x) { return x == 1 || fabs(x - 1.7) < 0.01; }

USP_COLD usp_status usp_claim_column(usp_call *call, const usp_worksheet *s, size_t column,
                                     size_t *slot, bool *used) {
  if (*slot != USP_NONE)
    return USP_REFUSE(call,
                      "%s: the columns '%.40s' and '%.40s' give the same parameter; remove one",
                      s->table.path, s->names[*slot], s->names[column]);
  *slot = column;
  used[column] = true;
  return call->status;
}

/* A capital D is the scaling constant if it holds one. */
USP_COLD usp_status usp_claim_scaling(usp_call *call, const usp_worksheet *s, usp_headings *h,
                                      bool *used) {
  for (size_t c = 0; c < s->n_columns; c++)
    if (strcmp(s->names[c], "D") == 0 && usp_all_numbers(s, c, usp_is_scaling))
      USP_TRY(usp_claim_column(call, s, c, &h->of[USP_HEADS_SCALING].lone, used));
  return call->status;
}

USP_COLD usp_status usp_claim_by_name(usp_call *call, const usp_worksheet *s, usp_headings *h,
                                      size_t spelling, bool *used) {
  const usp_list stems = usp_split(call, usp_spellings[spelling].names, ' ');
  const usp_heading_role r = usp_spellings[spelling].role;
  usp_series *x = h->of + r;
  for (size_t i = 0; i < stems.n; i++)
    for (size_t c = 0; c < s->n_columns; c++) {
      const size_t number =
          used[c] ? USP_NONE : usp_number_after(usp_fold_name(call, s->names[c]), stems.at[i]);
      const bool lone = number == USP_MAX_FACTORS + 1;
      if (number == USP_NONE || !(lone || usp_spellings[spelling].is_numbered) ||
          (r <= USP_HEADS_ITEM_TYPE && x->lone != USP_NONE))
        continue;
      USP_TRY(usp_claim_column(call, s, c, lone ? &x->lone : x->numbered + number, used));
      if (!lone && number >= x->end) x->end = number + 1;
      h->partial_credit = h->partial_credit || usp_spellings[spelling].partial_credit;
    }
  return call->status;
}

/* Whether the intercepts only repeat -a b, to the two decimals of a printed table. */
USP_LOCAL bool usp_repeats_difficulty(const usp_worksheet *s, const usp_headings *h, size_t b,
                                      size_t d) {
  const usp_series *slopes = h->of + USP_HEADS_LOADING;
  const size_t a = slopes->lone != USP_NONE ? slopes->lone : slopes->numbered[1];
  for (size_t row = 0; row < s->n_rows && b != USP_NONE; row++) {
    double slope = 1, difficulty, intercept;
    if (a != USP_NONE) usp_parse_number(usp_cell_text(s, row, a), &slope);
    if (usp_parse_number(usp_cell_text(s, row, b), &difficulty) &&
        usp_parse_number(usp_cell_text(s, row, d), &intercept) &&
        fabs(intercept + slope * difficulty) > 0.006 * (1 + fabs(slope) + fabs(difficulty)))
      return false;
  }
  return b != USP_NONE;
}

/* Beside a difficulty, d is the same again as an intercept, or a ceiling, or Muraki's steps. */
USP_COLD usp_status usp_settle_d(usp_call *call, const usp_worksheet *s, usp_headings *h) {
  usp_series *b = h->of + USP_HEADS_DIFFICULTY, *d = h->of + USP_HEADS_INTERCEPT;
  const size_t first = b->lone != USP_NONE ? b->lone : b->numbered[1];
  bool repeated = d->lone == USP_NONE || usp_repeats_difficulty(s, h, first, d->lone);
  for (size_t c = 1; c < d->end && repeated; c++)
    repeated =
        d->numbered[c] == USP_NONE ||
        usp_repeats_difficulty(s, h, c == 1 && !b->end ? first : b->numbered[c], d->numbered[c]);
  if (repeated && !usp_has_role(h, USP_HEADS_SCALING)) return call->status;
  if (d->lone != USP_NONE && !usp_has_role(h, USP_HEADS_CEILING) &&
      usp_all_numbers(s, d->lone, usp_is_chance))
    h->of[USP_HEADS_CEILING].lone = d->lone;
  else if (d->lone != USP_NONE && !usp_has_role(h, USP_HEADS_SCALING) &&
           usp_all_numbers(s, d->lone, usp_is_scaling))
    h->of[USP_HEADS_SCALING].lone = d->lone;
  else if (d->lone != USP_NONE || b->end || usp_has_role(h, USP_HEADS_STEP) ||
           usp_has_role(h, USP_HEADS_TAU))
    return USP_REFUSE(
        call,
        "%s has difficulties and intercepts, and d is not -a b, a ceiling or steps; remove one of "
        "the two",
        s->table.path);
  if (d->end) h->of[USP_HEADS_STEP] = *d;
  h->of[USP_HEADS_STEP].lone = USP_NONE;
  *d = usp_no_series();
  return call->status;
}

/* Some programs list a first step of 0, for the lowest category. */
USP_COLD void usp_drop_first_step(usp_call *call, const usp_worksheet *s, usp_series *steps) {
  if (steps->end < 4 || steps->numbered[0] != USP_NONE || steps->numbered[1] == USP_NONE ||
      !usp_all_numbers(s, steps->numbered[1], usp_is_zero))
    return;
  usp_caution(call, "%s: column '%.40s' is all 0, and is taken to stand for the lowest category",
              s->table.path, s->names[steps->numbered[1]]);
  memmove(steps->numbered, steps->numbered + 1, --steps->end * sizeof *steps->numbered);
  steps->numbered[steps->end] = USP_NONE;
}

/* Warns of every column that it does not understand. */
USP_COLD usp_headings *usp_read_headings(usp_call *call, const usp_worksheet *s) {
  usp_headings *h = USP_NEW(call, usp_headings, 1);
  bool *used = USP_NEW(call, bool, s->n_columns);
  if (call->status) return NULL;
  for (size_t r = 0; r < USP_N_ROLES; r++) h->of[r] = usp_no_series();
  if (usp_claim_scaling(call, s, h, used)) return NULL;
  for (size_t i = 0; i < USP_COUNT(usp_spellings); i++)
    if (usp_claim_by_name(call, s, h, i, used)) return NULL;
  if (!*s->names[0] && !usp_has_role(h, USP_HEADS_ITEM_NAME))
    usp_claim_column(call, s, 0, &h->of[USP_HEADS_ITEM_NAME].lone, used);
  if (call->status) return NULL;
  if (usp_has_role(h, USP_HEADS_DIFFICULTY) && usp_has_role(h, USP_HEADS_INTERCEPT))
    usp_settle_d(call, s, h);
  if (call->status) return NULL;
  for (usp_heading_role r = USP_HEADS_STEP;
       r <= USP_HEADS_TAU && !usp_has_role(h, USP_HEADS_DIFFICULTY);
       r = (usp_heading_role)(r + 1)) { /* then they are whole */
    h->of[USP_HEADS_DIFFICULTY] = h->of[r];
    h->partial_credit = usp_has_role(h, r);
    h->of[r] = usp_no_series();
  }
  usp_drop_first_step(call, s, h->of + USP_HEADS_STEP);
  if (!usp_has_role(h, USP_HEADS_DIFFICULTY) && !usp_has_role(h, USP_HEADS_INTERCEPT)) {
    USP_REFUSE(call,
               "%s is not a usp model, nor a CSV with the columns item,a,b1,b2,... or "
               "item,a1,a2,...,d1,d2,...",
               s->table.path);
    return NULL;
  }
  usp_warn_of_unused_columns(call, s, used);
  return h;
}
