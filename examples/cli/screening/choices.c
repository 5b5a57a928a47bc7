#include "choices.h"
#include "answers.h"
#include <math.h>
#include <stdlib.h>

/* A rival has at least so many takers, whose mean score is higher by so many standard errors; or by
   the third, if they also outnumber those of the key. */
#define LEAST_TAKERS 5
#define RIVAL_ERRORS 2.5
#define POPULAR_RIVAL_ERRORS 1

/* NULL if the item has too many options for another. */
static choice *find_choice(choices *all, int code) {
  for (choice *c = all->at; c < all->at + all->n; c++)
    if (c->code == code) return c;
  if (all->n == USP_MAX_CATEGORIES) return NULL;
  if ((all->n & (all->n - 1)) == 0)
    all->at = resize(all->at, all->n ? 2 * all->n : 1, sizeof *all->at);
  all->at[all->n] = (choice){.code = code};
  return all->at + all->n++;
}

/* An option that nobody chose gets a code below any in the data. */
static void enter_key(choices *all, const dialect *d, const coding *c) {
  const list options = split(*all->key ? all->key : NULL, '|');
  for (size_t i = 0; i < options.n; i++) {
    double value = 0;
    int code = text_code(c, options.at[i]);
    if (code == USP_MISSING && interpret(options.at[i], d, &code) != OTHER && c->marks)
      code = parse_number(options.at[i], &value) && fabs(value) < 1e4
                 ? (int)lround(MARK_SCALE * value)
                 : USP_MISSING;
    choice *right = find_choice(all, code == USP_MISSING ? USP_MISSING + 1 + (int)i : code);
    if (right) *right = (choice){.option = options.at[i], .code = right->code, .right = true};
  }
}

static bool is_right(const choices *all, int code) {
  for (const choice *c = all->at; c < all->at + all->n && c->right; c++)
    if (c->code == code) return true;
  return false;
}

typedef struct tally {
  uint32_t n_right;
  uint32_t n_answered;
} tally;

static tally *tally_persons(const usp_responses *x, const choices *items) {
  tally *persons = allocate(x->n_persons, sizeof *persons);
  for (size_t i = 0; i < count_entries(x); i++) {
    const choices *item = items + entry_item(x, i);
    if (x->codes[i] == USP_MISSING || !*item->key) continue;
    persons[entry_person(x, i)].n_right += is_right(item, x->codes[i]);
    persons[entry_person(x, i)].n_answered++;
  }
  return persons;
}

/* Welford's update. */
static void add_taker(choice *c, tally person, double weight) {
  c->weight += weight;
  if (person.n_answered < 2 || weight == 0) return;
  const double score = (double)(person.n_right - c->right) / (person.n_answered - 1),
               gap = score - c->mean;
  c->scored += weight;
  c->mean += gap * weight / c->scored;
  c->squares += weight * gap * (score - c->mean);
}

static int by_code(const void *a, const void *b) {
  const int first = ((const choice *)a)->code, second = ((const choice *)b)->code;
  return (first > second) - (first < second);
}

/* `unit` is the weight of one person. */
static void judge_key(choices *all, double unit) {
  double total = 0, squares = 0, right = 0, scored = 0, mean = 0, most = 0;
  for (const choice *c = all->at; c < all->at + all->n; c++) {
    total += c->weight;
    squares += c->squares;
    right += c->right * c->weight;
    scored += c->right * c->scored;
    mean += c->right * c->scored * c->mean;
  }
  for (choice *c = all->at; c < all->at + all->n && total > 0; c++) {
    c->share = c->weight / total;
    if (c->right || c->scored < LEAST_TAKERS * unit || scored == 0) continue;
    const double errors = (c->mean - mean / scored) /
                          sqrt((squares / total + 1e-9) * unit * (1 / c->scored + 1 / scored));
    if (errors > fmax(most, c->weight > right ? POPULAR_RIVAL_ERRORS : RIVAL_ERRORS))
      all->rival = c, most = errors;
  }
  all->doubtful = all->rival || (right == 0 && total > 0);
}

static void report_choices(choices *all, const char *item, const coding *c, double unit) {
  if (all->n == 0) return;
  qsort(all->at, all->n, sizeof *all->at, by_code);
  for (choice *each = all->at; each < all->at + all->n; each++)
    if (!each->option) each->option = answer_text(c, each->code);
  judge_key(all, unit);
  if (all->rival)
    warn("item '%.60s' may have the wrong key: those who chose %.40s do better on the other items "
         "than those who chose %.40s",
         item, all->rival->option, all->key);
  else if (all->doubtful)
    warn("item '%.60s' may have the wrong key: nobody chose %.40s", item, all->key);
}

choices *score_choices(const usp_responses *x, const char *const *right, const dialect *d,
                       const coding *c, bool aloud) {
  choices *items = allocate(x->n_items, sizeof *items);
  int *codes = (int *)x->codes;
  double unit = x->weighting == USP_SAMPLING_WEIGHTS ? 0 : 1;
  for (size_t j = 0; j < x->n_items; j++) {
    items[j] = (choices){.key = right[j], .at = allocate(1, sizeof(choice))};
    enter_key(items + j, d, c);
  }
  for (size_t i = 0; i < x->n_persons && x->weighting == USP_SAMPLING_WEIGHTS; i++)
    unit += person_weight(x, i) / (double)x->n_persons;
  tally *persons = tally_persons(x, items);
  for (size_t i = 0; i < count_entries(x); i++) {
    choices *item = items + entry_item(x, i);
    if (codes[i] == USP_MISSING) continue;
    if (!*item->key && codes[i] >= FIRST_TEXT_CODE && c->texts.n)
      fail(BAD_INPUT, "item '%.60s' has the answer '%.40s' and no key",
           x->item_names[entry_item(x, i)], answer_text(c, codes[i]));
    if (!*item->key) continue;
    choice *taken = find_choice(item, codes[i]);
    if (taken) add_taker(taken, persons[entry_person(x, i)], person_weight(x, entry_person(x, i)));
    codes[i] = taken && taken->right ? (c->marks ? MARK_SCALE : 1) : 0;
  }
  release(persons);
  for (size_t j = 0; j < x->n_items && aloud; j++)
    report_choices(items + j, x->item_names[j], c, unit);
  return items;
}
