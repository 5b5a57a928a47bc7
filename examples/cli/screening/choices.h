/* Multiple choice: scoring by a key, and who took each option. */
#pragma once
#include "coding.h"

typedef struct choice {
  const char *option;
  int code;
  bool right;
  double weight;  /* of its takers */
  double share;   /* of those who answered the item */
  double scored;  /* the weight of the takers who answered another item too */
  double mean;    /* their share of right answers to the other items */
  double squares; /* about that mean */
} choice;

typedef struct choices {
  const char *key; /* "" if the item has none */
  choice *at;      /* the right options, and the first others to appear; in order */
  size_t n;
  const choice
      *rival;    /* a wrong option whose takers do clearly better than the right one's; or NULL */
  bool doubtful; /* it has a rival, or nobody chose the key */
} choices;

/* Turns the options chosen into 1 and 0, and if `aloud` warns of doubtful keys. `right` has each
   item's key. Returns each item's choices. */
choices *score_choices(const usp_responses *x, const char *const *right, const dialect *d,
                       const coding *c, bool aloud);
