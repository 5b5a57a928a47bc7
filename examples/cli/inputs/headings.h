/* What the columns of a table of item parameters stand for, by the names that programs give them.
 */
#pragma once
#include "../library.h"
#include "../reading/sheet.h"

typedef enum role {
  ITEM_NAME,
  ITEM_TYPE,
  CODES,
  LOADING,        /* a */
  DIFFICULTY,     /* b */
  INTERCEPT,      /* d */
  STEP,           /* Muraki's d: a step's logit is a (x - b + d) */
  TAU,            /* the same with the other sign: a (x - b - tau) */
  SCALING,        /* D */
  GUESSING,       /* g or c */
  CEILING,        /* u, or catR's d */
  CATEGORY_SLOPE, /* s, or mirt's ak */
  RESIDUAL_VARIANCE,
  N_ROLES
} role;

/* A role's columns, or NONE: one with no number, and those numbered from 0. */
typedef struct series {
  size_t lone;
  size_t numbered[USP_MAX_FACTORS + 1];
  size_t end; /* 1 + the highest number */
} series;

typedef struct headings {
  series of[N_ROLES];
  bool partial_credit; /* the names say that the difficulties are those of steps */
} headings;

/* Warns of every column that it does not understand. */
headings *read_headings(const sheet *s);

static inline bool has_role(const headings *h, role r) {
  return h->of[r].lone != NONE || h->of[r].end > 0;
}
