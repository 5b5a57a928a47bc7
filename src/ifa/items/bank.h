/* A factor model as the kernels see it: in single precision, with only the loadings in use. */
#pragma once
#include "../../api/ifa.h"
#include "../../base/linalg.h"
#include "../../data/codebook.h"
#include "../../fit/parameters.h"
#include "../../lanes/baseline.h"

#define USP_POINTS 4        /* kernels evaluate each person at this many points at once */
#define USP_MAX_MEMOS 4     /* values that an item type may keep for each point */
#define USP_TABLE_COLUMNS 5 /* values that it may look up by answer */
#define USP_MAX_OWN (2 * USP_MAX_CATEGORIES) /* parameters that it may have beyond loadings */
#define USP_MAX_INTERCEPT 30.0   /* a chance of 1e-13, whose square a float still holds */
#define USP_LOGISTIC_SCALE 1.702 /* logistic(1.702 x) is within 0.01 of Phi(x) (Haley, 1952) */
#define USP_EACH_POINT(p) USP_EACH(p, USP_POINTS)

/* A parameter beyond loadings and intercepts. A fit moves it on a scale of its own. */
typedef struct usp_extra {
  usp_role role; /* where it is reported, and what a constraint calls it */
  double lower;  /* its default bounds, on the fit's scale */
  double upper;
  double least; /* and how far a constraint can reach, on the reported scale */
  double most;
  double (*encode)(double reported);
  double (*decode)(double x);
  double (*slope)(double x); /* of decode */
} usp_extra;

typedef struct usp_item usp_item;

/* The facts about an item type. An item's own parameters are its intercepts and any extra ones. */
typedef struct usp_item_class {
  /* The first type that it serves. A nominal item's one extra stands for a slope in each category
     but the first. A rating item's later intercepts are d_c - c d_1, which eta does not move. */
  usp_item_type kind;
  bool continuous; /* it gives the log of a density in place of a chance */
  size_t n_extra;
  const usp_extra *extras;
  size_t n_memos;
  bool ordered;  /* intercepts are thresholds, and must decrease */
  bool adjacent; /* category c sees c eta */
  bool concave;  /* its log-likelihood is in eta, so the observed curvature can be the metric */
  double scale;  /* the standard deviation of the latent response's error */
  double peak;   /* about the most information about eta that one answer holds; 0 if continuous */
  /* Fills columns of n_categories + 1 entries, indexed by answer. */
  void (*tabulate)(const double *own, size_t n_categories, float *table);
} usp_item_class;

struct usp_item {
  const usp_item_class *type; /* NULL for an item left out */
  size_t n_categories;
  size_t n_own;
  size_t n_loadings;
  uint8_t *factors; /* [n_loadings], increasing */
  float *loadings;
  float *table;
  /* NULL, or the item of each lane, if this one stands for a stack of them: see stacks.h. Its
     loadings are then a vector each, and its intercepts follow as more: see usp_first_stacked. */
  const usp_item *const *stack;
  size_t first;  /* in a fit, the index of its parameters: loadings, then its own */
  size_t block;  /* and of its triangle of the Hessian */
  double centre; /* a continuous answer is centre + unit (d + eta + error); else 0 and 1 */
  float unit;
  float offset; /* the centre, counted as the values that the kernels get are */
};

typedef struct usp_bank {
  size_t n_items;
  size_t n_factors;
  size_t max_categories;
  bool has_values;          /* some item may be continuous */
  bool is_normal;           /* in a fit: all are, so that every posterior is normal */
  size_t n_loadings;        /* room, over all items */
  size_t n_item_parameters; /* over all items */
  size_t n_block_entries;
  size_t n_groups_parameters; /* in a fit: those of groups.h */
  usp_item *items;
  uint8_t *factors;
  float *loadings;
  float *tables;
  float *precision;   /* the inverse of the factors' covariance */
  const double *mean; /* of the factors; NULL for 0 */
} usp_bank;

/* Some persons' answers to one item, a lane each. Only an item type looks inside. */
typedef struct usp_answer_lanes {
  const uint8_t *codes; /* 0 if missing, else the category plus 1; then with values, a float each */
} usp_answer_lanes;

/* The same to a list of items. */
typedef struct usp_columns {
  size_t n;
  const uint32_t *items;
  const uint8_t *answers; /* [n][stride] */
  size_t stride;
} usp_columns;

/* The bytes of a column. */
static inline size_t usp_column_size(const usp_bank *bank, size_t lanes) {
  return bank->has_values ? lanes * (1 + sizeof(float)) : lanes;
}

/* `value` is NULL unless the bank has values. */
static inline void usp_put_answer(uint8_t *column, size_t lanes, size_t lane, uint8_t answer,
                                  const float *value) {
  column[lane] = answer;
  if (value) memcpy(column + lanes + lane * sizeof *value, value, sizeof *value);
}

USP_LOCAL size_t usp_table_size(const usp_bank *bank) {
  return USP_TABLE_COLUMNS * (bank->max_categories + 1);
}

USP_COLD void usp_bank_layout(usp_bank *bank, usp_arena *arena) {
  bank->items = USP_TAKE(arena, usp_item, bank->n_items);
  bank->factors = USP_TAKE(arena, uint8_t, bank->n_loadings);
  bank->loadings = USP_KEEP(arena, float, bank->n_loadings);
  bank->tables =
      USP_KEEP(arena, float, usp_times(bank->n_items, usp_table_size(bank)) + USP_MAX_LANES);
  bank->precision = USP_KEEP(arena, float, bank->n_factors * bank->n_factors);
}

/* The most own parameters that an item can have. */
USP_LOCAL size_t usp_max_own(const usp_bank *bank) {
  return usp_max(2 * bank->max_categories - 2, 3);
}

USP_LOCAL size_t usp_count_own(const usp_item_class *type, size_t n_categories) {
  return n_categories - 1 + (type->kind == USP_NOMINAL ? n_categories - 1 : type->n_extra);
}

USP_LOCAL size_t usp_item_size(const usp_item *item) { return item->n_loadings + item->n_own; }

/* Where its table has d, or in an adjacent type each category's. Other types look theirs up. */
static inline size_t usp_first_stacked(const usp_item *item) {
  return item->type->adjacent ? 1 : 3;
}

/* Sets up item j, with no loadings yet. Items are opened in order. */
USP_LOCAL usp_item *usp_bank_open_item(usp_bank *bank, size_t j, const usp_item_class *type,
                                       size_t n_categories) {
  usp_item *item = bank->items + j;
  const usp_item *before = j ? item - 1 : NULL;
  item->type = n_categories >= 2 ? type : NULL;
  item->n_categories = n_categories;
  item->n_own = item->type ? usp_count_own(type, n_categories) : 0;
  item->n_loadings = 0;
  item->stack = NULL;
  item->centre = item->offset = 0;
  item->unit = 1;
  item->factors = before ? before->factors + before->n_loadings : bank->factors;
  item->loadings = before ? before->loadings + before->n_loadings : bank->loadings;
  item->table = bank->tables + j * usp_table_size(bank);
  item->first = before ? before->first + usp_item_size(before) : 0;
  item->block = before ? before->block + usp_triangle(usp_item_size(before)) : 0;
  return item;
}

/* `work` holds two matrices. False if the correlations are not positive definite. */
USP_LOCAL bool usp_bank_set_prior(usp_bank *bank, const double *correlation, double *work) {
  const size_t n = bank->n_factors;
  usp_copy(work, correlation, n * n);
  if (!usp_cholesky(work, n)) return false;
  usp_cholesky_invert(work + n * n, work, n);
  for (size_t i = 0; i < n * n; i++) bank->precision[i] = (float)work[n * n + i];
  return true;
}

/* A person's Gaussian approximation is a mean and a lower triangular M with covariance M'M. */
USP_LOCAL size_t usp_proposal_size(size_t n_factors) { return n_factors + usp_triangle(n_factors); }

/* The vectors that usp_v_space_at carves, with memos for n_columns items. */
USP_LOCAL size_t usp_space_size(const usp_bank *bank, size_t n_columns) {
  const size_t n = bank->n_factors;
  return (3 * USP_POINTS + 3 + n) * n + 2 * usp_proposal_size(n) + usp_max_own(bank) +
         USP_MAX_MEMOS * USP_POINTS * (n_columns + 1);
}
