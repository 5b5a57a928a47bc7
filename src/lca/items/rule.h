/* A rule: how an item's chances depend on the class.

   The classes that an item treats alike are one of its levels, and a fit's parameters are the
   levels' probabilities whatever the rule. EM's step gives each level its own share of successes.
   The rule's link then takes those to the best that it allows: itself where the levels are free, an
   isotonic regression under an order, a regression on the skills where their effects add on some
   scale. */
#pragma once
#include "../../api/lca.h"
#include "../../base/memory.h"

/* An item's levels, as a link sees them. */
typedef struct usp_levels {
  size_t n;
  size_t mask;           /* the item's skills */
  const double *weights; /* the share of persons who answer at each */
  double *successes;     /* their share of successes, to be replaced */
} usp_levels;

/* The scale on which a rule's effects add up. */
typedef enum usp_effect_scale {
  USP_NOT_ADDITIVE,
  USP_ON_CHANCE,
  USP_ON_LOGIT,
  USP_ON_LOG
} usp_effect_scale;

typedef struct usp_rule {
  usp_lca_rule_facts facts;
  size_t max_skills;      /* in the model */
  size_t max_item_skills; /* for one item */
  bool merges;            /* it has two levels, and may fail to tell classes apart */
  size_t (*count_levels)(size_t mask, size_t n_classes);
  /* Each class's level. Levels are numbered in the order of their first class. */
  void (*list_levels)(size_t mask, size_t n_classes, uint16_t *levels);
  /* Optional: lays out and returns the link's work, for items of up to so many levels. */
  void *(*layout)(usp_arena *arena, size_t max_levels);
  /* NULL if the levels are free. Unless it is additive, levels that it pools share their standard
   * error. */
  void (*link)(usp_levels levels, void *work);
  usp_effect_scale scale;
} usp_rule;

/* Which combination of a mask's skills a profile has: those of its bits, closed up. */
USP_LOCAL size_t usp_combination_of(size_t profile, size_t mask) {
  size_t combination = 0;
  for (size_t bit = 1, rest = mask; rest; rest &= rest - 1, bit *= 2)
    if (profile & rest & (0 - rest)) combination |= bit;
  return combination;
}
