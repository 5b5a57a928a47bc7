#include "headings.h"
#include "../text/names.h"
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Without case, spaces, punctuation or a number at the end. Of two names for the items or their
   types, the earlier counts. */
static const struct {
  role role;
  bool is_numbered; /* or may be */
  bool partial_credit;
  const char *names;
} spellings[] = {
    {ITEM_NAME, false, false, "item itemid itemname name id label question"},
    {ITEM_TYPE, false, false, "type model itemmodel itemtype"},
    {CODES, false, false, "codes"},
    {LOADING, true, false, "a alpha alphaj slope discrimination discrim dscrmn apar para"},
    {DIFFICULTY, true, false,
     "b cb beta betaj difficulty dffclt location threshold extrmt bpar parb"},
    {DIFFICULTY, true, true, "delta deltaj catgr"},
    {INTERCEPT, true, false, "d intercept"},
    {STEP, true, false, "step"},
    {TAU, true, false, "tau"},
    {SCALING, false, false, "scaling scalingconstant"},
    {GUESSING, false, false, "g c guessing guess gussng pseudoguessing lowerasymptote cpar parc"},
    {CEILING, false, false, "u ceiling upperasymptote inattention"},
    {CATEGORY_SLOPE, true, false, "s ak"},
    {RESIDUAL_VARIANCE, false, false, "residualvariance"}};

static series no_series(void) {
  series x = {NONE, {0}, 0};
  for (size_t i = 0; i < COUNT(x.numbered); i++) x.numbered[i] = NONE;
  return x;
}

/* The column's number, if its name is the stem and a number; 1 + the highest if it is the stem
   alone; else NONE. */
static size_t number_after(const char *name, const char *stem) {
  const size_t n = strlen(stem), n_digits = strncmp(name, stem, n) ? NONE : strlen(name + n);
  if (n_digits == 0) return USP_MAX_FACTORS + 1;
  if (n_digits > 3 || strspn(name + n, "0123456789") != n_digits) return NONE;
  const size_t number = strtoul(name + n, NULL, 10);
  return number <= USP_MAX_FACTORS ? number : NONE;
}

static bool all_numbers(const sheet *s, size_t column, bool (*holds)(double)) {
  for (size_t row = 0; row < s->n_rows; row++) {
    double x;
    if (parse_number(cell_text(s, row, column), &x) && !holds(x)) return false;
  }
  return true;
}

static bool is_zero(double x) { return x == 0; }
static bool is_chance(double x) { return x > 0 && x <= 1; }
static bool is_scaling(double x) { return x == 1 || fabs(x - 1.7) < 0.01; }

static void claim(const sheet *s, size_t column, size_t *slot, bool *used) {
  if (*slot != NONE)
    fail(BAD_INPUT, "%s: the columns '%.40s' and '%.40s' give the same parameter; remove one",
         s->table.path, s->names[*slot], s->names[column]);
  *slot = column;
  used[column] = true;
}

/* A capital D is the scaling constant if it holds one. */
static void claim_scaling(const sheet *s, headings *h, bool *used) {
  for (size_t c = 0; c < s->n_columns; c++)
    if (strcmp(s->names[c], "D") == 0 && all_numbers(s, c, is_scaling))
      claim(s, c, &h->of[SCALING].lone, used);
}

static void claim_by_name(const sheet *s, headings *h, size_t spelling, bool *used) {
  const list stems = split(spellings[spelling].names, ' ');
  const role r = spellings[spelling].role;
  series *x = h->of + r;
  for (size_t i = 0; i < stems.n; i++)
    for (size_t c = 0; c < s->n_columns; c++) {
      const size_t number = used[c] ? NONE : number_after(fold_name(s->names[c]), stems.at[i]);
      const bool lone = number == USP_MAX_FACTORS + 1;
      if (number == NONE || !(lone || spellings[spelling].is_numbered) ||
          (r <= ITEM_TYPE && x->lone != NONE))
        continue;
      claim(s, c, lone ? &x->lone : x->numbered + number, used);
      if (!lone && number >= x->end) x->end = number + 1;
      h->partial_credit = h->partial_credit || spellings[spelling].partial_credit;
    }
}

/* Whether the intercepts only repeat -a b, to the two decimals of a printed table. */
static bool repeats_difficulty(const sheet *s, const headings *h, size_t b, size_t d) {
  const series *slopes = h->of + LOADING;
  const size_t a = slopes->lone != NONE ? slopes->lone : slopes->numbered[1];
  for (size_t row = 0; row < s->n_rows && b != NONE; row++) {
    double slope = 1, difficulty, intercept;
    if (a != NONE) parse_number(cell_text(s, row, a), &slope);
    if (parse_number(cell_text(s, row, b), &difficulty) &&
        parse_number(cell_text(s, row, d), &intercept) &&
        fabs(intercept + slope * difficulty) > 0.006 * (1 + fabs(slope) + fabs(difficulty)))
      return false;
  }
  return b != NONE;
}

/* Beside a difficulty, d is the same again as an intercept, or a ceiling, or Muraki's steps. */
static void settle_d(const sheet *s, headings *h) {
  series *b = h->of + DIFFICULTY, *d = h->of + INTERCEPT;
  const size_t first = b->lone != NONE ? b->lone : b->numbered[1];
  bool repeated = d->lone == NONE || repeats_difficulty(s, h, first, d->lone);
  for (size_t c = 1; c < d->end && repeated; c++)
    repeated = d->numbered[c] == NONE ||
               repeats_difficulty(s, h, c == 1 && !b->end ? first : b->numbered[c], d->numbered[c]);
  if (repeated && !has_role(h, SCALING)) return;
  if (d->lone != NONE && !has_role(h, CEILING) && all_numbers(s, d->lone, is_chance))
    h->of[CEILING].lone = d->lone;
  else if (d->lone != NONE && !has_role(h, SCALING) && all_numbers(s, d->lone, is_scaling))
    h->of[SCALING].lone = d->lone;
  else if (d->lone != NONE || b->end || has_role(h, STEP) || has_role(h, TAU))
    fail(BAD_INPUT,
         "%s has difficulties and intercepts, and d is not -a b, a ceiling or steps; remove one of "
         "the two",
         s->table.path);
  if (d->end) h->of[STEP] = *d;
  h->of[STEP].lone = NONE;
  *d = no_series();
}

/* Some programs list a first step of 0, for the lowest category. */
static void drop_first_step(const sheet *s, series *steps) {
  if (steps->end < 4 || steps->numbered[0] != NONE || steps->numbered[1] == NONE ||
      !all_numbers(s, steps->numbered[1], is_zero))
    return;
  warn("%s: column '%.40s' is all 0, and is taken to stand for the lowest category", s->table.path,
       s->names[steps->numbered[1]]);
  memmove(steps->numbered, steps->numbered + 1, --steps->end * sizeof *steps->numbered);
  steps->numbered[steps->end] = NONE;
}

headings *read_headings(const sheet *s) {
  headings *h = allocate(1, sizeof *h);
  bool *used = allocate(s->n_columns, sizeof *used);
  for (size_t r = 0; r < N_ROLES; r++) h->of[r] = no_series();
  claim_scaling(s, h, used);
  for (size_t i = 0; i < COUNT(spellings); i++) claim_by_name(s, h, i, used);
  if (!*s->names[0] && !has_role(h, ITEM_NAME)) claim(s, 0, &h->of[ITEM_NAME].lone, used);
  if (has_role(h, DIFFICULTY) && has_role(h, INTERCEPT)) settle_d(s, h);
  for (role r = STEP; r <= TAU && !has_role(h, DIFFICULTY); r++) { /* then they are whole */
    h->of[DIFFICULTY] = h->of[r];
    h->partial_credit = has_role(h, r);
    h->of[r] = no_series();
  }
  drop_first_step(s, h->of + STEP);
  if (!has_role(h, DIFFICULTY) && !has_role(h, INTERCEPT))
    fail(BAD_INPUT,
         "%s is not a usp model, nor a CSV with the columns item,a,b1,b2,... or "
         "item,a1,a2,...,d1,d2,...",
         s->table.path);
  warn_of_unused_columns(s, used);
  return h;
}
