/* Multiple choice: scoring by a key, and who took each option. */
#pragma once
#include "answers.h"
#include "coding.h"

typedef struct usp_option {
  const char *option;
  int code;
  bool right;
  double weight;  /* of its takers */
  double share;   /* of those who answered the item */
  double scored;  /* the weight of the takers who answered another item too */
  double mean;    /* their share of right answers to the other items */
  double squares; /* about that mean */
} usp_option;

typedef struct usp_item_options {
  const char *key; /* "" if the item has none */
  usp_option *at;  /* the right options, and the first others to appear; in order */
  size_t n;
  const usp_option
      *rival;    /* a wrong option whose takers do clearly better than the right one's; or NULL */
  bool doubtful; /* it has a rival, or nobody chose the key */
} usp_item_options;

/* A rival has at least so many takers, whose mean score is higher by so many standard errors; or by
   the third, if they also outnumber those of the key. */
#define USP_LEAST_TAKERS 5
#define USP_RIVAL_ERRORS 2.5
#define USP_POPULAR_RIVAL_ERRORS 1

/* NULL if the item has too many options for another. */
USP_COLD usp_option *usp_find_choice(usp_call *call, usp_item_options *all, int code) {
  for (usp_option *c = all->at; c < all->at + all->n; c++)
    if (c->code == code) return c;
  if (all->n == USP_MAX_CATEGORIES) return NULL;
  if ((all->n & (all->n - 1)) == 0)
    all->at = USP_RESIZE(call, usp_option, all->at, all->n ? 2 * all->n : 1);
  if (call->status) return NULL;
  all->at[all->n] = USP_EMPTY(usp_option);
  all->at[all->n].code = code;
  return all->at + all->n++;
}

/* An option that nobody chose gets a code below any in the data. */
USP_COLD usp_status usp_enter_key(usp_call *call, usp_item_options *all, const usp_dialect *d,
                                  const usp_coding *c) {
  const usp_list options = usp_split(call, *all->key ? all->key : NULL, '|');
  for (size_t i = 0; i < options.n; i++) {
    double value = 0;
    int code = usp_text_code(c, options.at[i]);
    if (code == USP_MISSING && usp_interpret(call, options.at[i], d, &code) != USP_CELL_OTHER &&
        c->marks)
      code = usp_parse_number(options.at[i], &value) && fabs(value) < 1e4
                 ? (int)lround(USP_MARK_SCALE * value)
                 : USP_MISSING;
    usp_option *right =
        usp_find_choice(call, all, code == USP_MISSING ? USP_MISSING + 1 + (int)i : code);
    USP_TRY(call->status);
    if (right) right->option = options.at[i], right->right = true;
  }
  return call->status;
}

USP_LOCAL bool usp_is_right(const usp_item_options *all, int code) {
  for (const usp_option *c = all->at; c < all->at + all->n && c->right; c++)
    if (c->code == code) return true;
  return false;
}

typedef struct usp_marks_tally {
  uint32_t n_right;
  uint32_t n_answered;
} usp_marks_tally;

USP_LOCAL usp_marks_tally *usp_tally_persons(usp_call *call, const usp_responses *x,
                                             const usp_item_options *items) {
  usp_marks_tally *persons = USP_NEW(call, usp_marks_tally, x->n_persons);
  if (call->status) return NULL;
  for (size_t i = 0; i < usp_count_entries(x); i++) {
    const usp_item_options *item = items + usp_item_of_entry(x, i);
    if (x->codes[i] == USP_MISSING || !*item->key) continue;
    persons[usp_person_of_entry(x, i)].n_right += usp_is_right(item, x->codes[i]);
    persons[usp_person_of_entry(x, i)].n_answered++;
  }
  return persons;
}

/* Welford's update. */
USP_LOCAL void usp_add_taker(usp_option *c, usp_marks_tally person, double weight) {
  c->weight += weight;
  if (person.n_answered < 2 || weight == 0) return;
  const double score = (double)(person.n_right - c->right) / (person.n_answered - 1),
               gap = score - c->mean;
  c->scored += weight;
  c->mean += gap * weight / c->scored;
  c->squares += weight * gap * (score - c->mean);
}

USP_LOCAL int usp_by_code(const void *a, const void *b) {
  const int first = ((const usp_option *)a)->code, second = ((const usp_option *)b)->code;
  return (first > second) - (first < second);
}

/* `unit` is the weight of one person. */
USP_LOCAL void usp_judge_key(usp_item_options *all, double unit) {
  double total = 0, squares = 0, right = 0, scored = 0, mean = 0, most = 0;
  for (const usp_option *c = all->at; c < all->at + all->n; c++) {
    total += c->weight;
    squares += c->squares;
    right += c->right * c->weight;
    scored += c->right * c->scored;
    mean += c->right * c->scored * c->mean;
  }
  for (usp_option *c = all->at; c < all->at + all->n && total > 0; c++) {
    c->share = c->weight / total;
    if (c->right || c->scored < USP_LEAST_TAKERS * unit || scored == 0) continue;
    const double errors = (c->mean - mean / scored) /
                          sqrt((squares / total + 1e-9) * unit * (1 / c->scored + 1 / scored));
    if (errors > fmax(most, c->weight > right ? USP_POPULAR_RIVAL_ERRORS : USP_RIVAL_ERRORS))
      all->rival = c, most = errors;
  }
  all->doubtful = all->rival || (right == 0 && total > 0);
}

USP_COLD void usp_report_choices(usp_call *call, usp_item_options *all, const char *item,
                                 const usp_coding *c, double unit) {
  if (all->n == 0) return;
  usp_sort(all->at, all->n, sizeof *all->at, usp_by_code);
  for (usp_option *each = all->at; each < all->at + all->n; each++)
    if (!each->option) each->option = usp_answer_text(call, c, each->code);
  usp_judge_key(all, unit);
  if (all->rival)
    usp_caution(
        call,
        "item '%.60s' may have the wrong key: those who chose %.40s do better on the other items "
        "than those who chose %.40s",
        item, all->rival->option, all->key);
  else if (all->doubtful)
    usp_caution(call, "item '%.60s' may have the wrong key: nobody chose %.40s", item, all->key);
}

/* Turns the options chosen into 1 and 0, and if `aloud` warns of doubtful keys. `right` has each
   item's key. Returns each item's choices. */
USP_LOCAL usp_item_options *usp_score_choices(usp_call *call, const usp_responses *x,
                                              const char *const *right, const usp_dialect *d,
                                              const usp_coding *c, bool aloud) {
  if (call->status) return NULL;
  usp_item_options *items = USP_NEW(call, usp_item_options, x->n_items);
  int *codes = (int *)x->codes;
  double unit = x->weighting == USP_SAMPLING_WEIGHTS ? 0 : 1;
  if (call->status) return NULL;
  for (size_t j = 0; j < x->n_items; j++) {
    items[j].key = right[j];
    items[j].at = USP_NEW(call, usp_option, 1);
    if (call->status) return NULL;
    if (usp_enter_key(call, items + j, d, c)) return NULL;
  }
  for (size_t i = 0; i < x->n_persons && x->weighting == USP_SAMPLING_WEIGHTS; i++)
    unit += usp_person_weight(x, i) / (double)x->n_persons;
  usp_marks_tally *persons = usp_tally_persons(call, x, items);
  if (call->status) return NULL;
  for (size_t i = 0; i < usp_count_entries(x); i++) {
    usp_item_options *item = items + usp_item_of_entry(x, i);
    if (codes[i] == USP_MISSING) continue;
    if (!*item->key && codes[i] >= USP_FIRST_TEXT_CODE && c->texts.n) {
      USP_REFUSE(call, "item '%.60s' has the answer '%.40s' and no key",
                 x->item_names[usp_item_of_entry(x, i)], usp_answer_text(call, c, codes[i]));
      return NULL;
    }
    if (!*item->key) continue;
    usp_option *taken = usp_find_choice(call, item, codes[i]);
    if (call->status) return NULL;
    if (taken)
      usp_add_taker(taken, persons[usp_person_of_entry(x, i)],
                    usp_person_weight(x, usp_person_of_entry(x, i)));
    codes[i] = taken && taken->right ? (c->marks ? USP_MARK_SCALE : 1) : 0;
  }
  usp_discard(call, persons);
  for (size_t j = 0; j < x->n_items && aloud; j++)
    usp_report_choices(call, items + j, x->item_names[j], c, unit);
  return items;
}
