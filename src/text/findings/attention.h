/* The items that need attention, and why. A fault must be large enough to matter, and too large for
   chance among all the test's items. docs/report.md lists the rules and how often they are right.
 */
#pragma once
#include "../screening/traits.h"
#include "classical.h"

#define USP_WEAK_LOADING 0.2   /* standardised, as is the next */
#define USP_USEFUL_LOADING 0.4 /* which a weak item's interval must not reach */
#define USP_SMALL_CONTRAST 0.1 /* between classes, as a share of the item's range */
#define USP_NOTABLE_MISFIT 0.03
#define USP_PLAIN_MISFIT 0.08 /* where there is no test */
#define USP_NOTABLE_RESIDUAL 0.2
#define USP_NOTABLE_RMSD 0.12

typedef enum usp_remark_kind {
  USP_FINDS_TRUST,
  USP_FINDS_PRECISION,
  USP_FINDS_ITEMS,
  USP_FINDS_MISKEYED, /* this and the rest are of an item */
  USP_FINDS_REVERSED,
  USP_FINDS_UNINFORMATIVE,
  USP_FINDS_MISFIT,
  USP_FINDS_DEPENDENT,
  USP_FINDS_BIASED,
  USP_FINDS_UNUSED
} usp_remark_kind;

USP_LOCAL const char *usp_remark_name(usp_remark_kind kind) {
  static const char *const names[] = {"trust",    "precision",      "items",      "miskeyed",
                                      "reversed", "uninformative",  "misfitting", "dependent",
                                      "biased",   "unused category"};
  return names[kind];
}

typedef struct usp_remark {
  usp_remark_kind kind;
  size_t item; /* or USP_NONE */
  const char *text;
} usp_remark;

/* Those of the whole test come first, and then each item's together. */
typedef struct usp_findings {
  usp_remark *at;
  size_t n;
} usp_findings;

/* What the rules share. */
typedef struct usp_inspection {
  usp_call *call;
  const usp_analysis *a;
  double leans[USP_MAX_FACTORS]; /* the sum of each factor's main loadings */
  size_t fullest; /* an item with the most categories, if most have as many; or USP_NONE */
} usp_inspection;

/* The standard error of the item's main loading, standardised as near 0. */
USP_LOCAL double usp_main_loading_error(const usp_analysis *a, size_t j) {
  const usp_item *item = usp_as_ifa(a->model)->bank.items + j;
  return a->ifa->se->loadings[j * a->shape->n_dimensions + usp_main_factor_of(a, j)] /
         ((double)item->unit * usp_error_scale(item));
}

/* With every skill, less with none. */
USP_COLD double usp_gain_from_skills(const usp_analysis *a, size_t j) {
  double latent[USP_MAX_FACTORS] = {0};
  const double without = usp_expected_share(a->model, j, latent);
  usp_fill(latent, a->shape->n_classes ? (double)a->shape->n_classes - 1 : 1, USP_MAX_FACTORS);
  return usp_expected_share(a->model, j, latent) - without;
}

/* The most by which the chance of one answer differs between classes. */
USP_COLD double usp_contrast_of_classes(const usp_analysis *a, size_t j) {
  const size_t n = a->shape->n_classes, width = a->shape->codebook->max_categories;
  const double *chances = a->lca->estimate->probabilities + j * n * width;
  double most = 0;
  for (size_t y = 0; y < a->shape->codebook->n_categories[j]; y++) {
    double low = 1, high = 0;
    for (size_t c = 0; c < n; c++)
      low = fmin(low, chances[c * width + y]), high = fmax(high, chances[c * width + y]);
    most = fmax(most, high - low);
  }
  return most;
}

/* Each rule gives the words of its finding, or NULL. */
typedef const char *usp_item_rule(const usp_inspection *in, size_t j);

USP_COLD const char *usp_why_miskeyed(const usp_inspection *in, size_t j) {
  const usp_item_options *all = usp_choices_of(&in->a->survey, j);
  if (!all || !all->doubtful) return NULL;
  return all->rival
             ? usp_compose(in->call,
                           "may have the wrong key: those who chose %s do better on the other "
                           "items than those who chose %s. Check the key.",
                           all->rival->option, all->key)
             : usp_compose(in->call, "may have the wrong key: nobody chose %s. Check the key.",
                           all->key);
}

USP_COLD const char *usp_why_reversed(const usp_inspection *in, size_t j) {
  const usp_analysis *a = in->a;
  if (!usp_has_order(a, j) || usp_why_miskeyed(in, j)) return NULL;
  if (!a->ifa)
    return a->shape->n_dimensions && usp_gain_from_skills(a, j) < -USP_SMALL_CONTRAST
               ? "is answered worse by those who have its skills. Check its key and its row of the "
                 "Q matrix."
               : NULL;
  const size_t k = usp_main_factor_of(a, j);
  const double loading = usp_main_loading_of(a, j) * copysign(1, in->leans[k]);
  if (loading > -USP_CLEAR_LOADING ||
      loading > -2 * usp_main_loading_error(a, j) * (1 - loading * loading))
    return NULL;
  return usp_compose(
      in->call,
      "runs against the other items of %s (loading %.2f). If it is worded in reverse, the scores "
      "allow for that, but a plain sum does not; otherwise check its key.",
      a->shape->dimension_names[k], usp_main_loading_of(a, j));
}

USP_COLD const char *usp_why_uninformative(const usp_inspection *in, size_t j) {
  const usp_analysis *a = in->a;
  if (usp_weight_answering(a, j) <= 0 || usp_why_miskeyed(in, j)) return NULL;
  if (a->shape->codebook->n_categories[j] < 2)
    return "was answered alike by everyone, and so tells nothing. Replace it.";
  if (a->ifa) {
    const double size = sqrt(a->ifa->communalities[j]);
    return usp_has_order(a, j) && size < USP_WEAK_LOADING &&
                   size + 1.64 * usp_main_loading_error(a, j) < USP_USEFUL_LOADING &&
                   !usp_why_reversed(in, j)
               ? usp_compose(in->call,
                             "tells next to nothing of what the others measure (loading %.2f). "
                             "Rewrite it or drop it.",
                             usp_main_loading_of(a, j))
               : NULL;
  }
  const double contrast =
      a->shape->n_dimensions ? fabs(usp_gain_from_skills(a, j)) : usp_contrast_of_classes(a, j);
  return contrast < USP_SMALL_CONTRAST && a->shape->n_classes != 1
             ? usp_compose(
                   in->call,
                   "is answered about alike in every class (a gap of %.2f). Rewrite it or drop it.",
                   contrast)
             : NULL;
}

USP_COLD const char *usp_why_misfitting(const usp_inspection *in, size_t j) {
  const usp_analysis *a = in->a;
  if (!a->checks.misfit) return NULL;
  const bool holds = a->again.misfit_p && a->again.misfit_p[j] < USP_FALSE_ALARMS;
  const double p = fmin(holds ? a->checks.misfit_p[j] : 1, a->s_x2_df[j] ? a->s_x2_p[j] : 1),
               gap = a->checks.misfit[j];
  if (usp_has_design(a)
          ? gap < USP_PLAIN_MISFIT
          : gap < USP_NOTABLE_MISFIT || 2 * (double)a->survey.items.n * p > USP_FALSE_ALARMS)
    return NULL;
  return usp_compose(in->call,
                     "does not follow the model: its answers are off by about %.0f%% of its range. "
                     "Review it, or try another item type.",
                     100 * gap);
}

/* The persons who answered both items are taken to be as many as by chance. */
USP_COLD const char *usp_why_dependent(const usp_inspection *in, size_t j) {
  const usp_analysis *a = in->a;
  const size_t n = a->checks.misfit && a->checks.residuals ? a->survey.items.n : 0;
  const double z = sqrt(2 * log((double)(n * n + 1) / USP_FALSE_ALARMS)),
               total = a->survey.data->weight;
  size_t top = USP_NONE;
  for (size_t k = 0; k < n; k++) {
    const double r = a->checks.residuals[j * n + k];
    const double n_both = a->summary->n_persons * usp_weight_answering(a, j) / total *
                          usp_weight_answering(a, k) / total;
    if (k != j && r > USP_NOTABLE_RESIDUAL && r * sqrt(n_both) > z &&
        (top == USP_NONE || r > a->checks.residuals[j * n + top]))
      top = k;
  }
  return top == USP_NONE
             ? NULL
             : usp_compose(
                   in->call,
                   "shares something with %s that the model does not explain (residual correlation "
                   "%.2f), so the precision is overstated. Keep one, or score them as one item.",
                   a->survey.items.at[top], a->checks.residuals[j * n + top]);
}

USP_COLD const char *usp_why_biased(const usp_inspection *in, size_t j) {
  const usp_analysis *a = in->a;
  const size_t n = a->survey.items.n,
               n_groups = a->survey.background ? a->survey.background->n_groups : 1;
  const bool is_shown =
      a->ifa && a->ifa->bias_p &&
      (a->bias_was_found || (a->ifa->bias_df[j] && a->ifa->bias_p[j] < USP_FALSE_ALARMS));
  usp_list groups = {NULL, 0};
  for (size_t g = 0; g < n_groups && n_groups > 1; g++) {
    const double n_seen =
        usp_count_persons(a, g) * usp_weight_answering(a, j) / a->survey.data->weight;
    const bool is_off = a->checks.rmsd && a->checks.rmsd[g * n + j] > USP_NOTABLE_RMSD &&
                        fabs(a->checks.deviation[g * n + j]) * sqrt(n_seen) >
                            sqrt(log((double)(n * n_groups) / USP_FALSE_ALARMS) / 2);
    if (is_off || (is_shown && usp_is_biased(a, g, j)))
      usp_append(in->call, &groups, usp_at(usp_group_names(in->call, a->survey.background), g));
  }
  return groups.n ? usp_compose(in->call,
                                "is answered differently in group %s by persons of the same level. "
                                "Review its content, or its translation.",
                                usp_join(in->call, groups, 5))
                  : NULL;
}

USP_COLD const char *usp_why_unused(const usp_inspection *in, size_t j) {
  const usp_codebook *book = in->a->survey.codebook;
  const size_t n = book->n_categories[j], like = in->fullest == USP_NONE || n < 3 ? j : in->fullest;
  const double *counts = usp_item_counts(in->a->survey.data, j);
  usp_list unused = {NULL, 0};
  size_t n_shared = 0;
  if (usp_holds_values(book, j) || counts[0] <= 0 || n < 2) return NULL;
  for (size_t c = 0; c < book->n_categories[like]; c++) {
    size_t own = 0;
    while (own < n && usp_code_of(book, j, own) != usp_code_of(book, like, c)) own++;
    n_shared += own < n;
    if (own == n || counts[own + 1] <= 0)
      usp_append(in->call, &unused, usp_category_text(in->call, &in->a->survey, like, c));
  }
  return unused.n && n_shared == n ? usp_compose(in->call,
                                                 "was never answered with %s. Merge that category "
                                                 "with its neighbour, or reword it.",
                                                 usp_join(in->call, unused, 5))
                                   : NULL;
}

USP_COLD usp_inspection usp_open_inspection(usp_call *call, const usp_analysis *a) {
  const usp_codebook *book = a->survey.codebook;
  usp_inspection in = {call, a, {0}, USP_NONE};
  size_t n_full = 0;
  for (size_t j = 0; j < book->n_items; j++) {
    if (a->ifa) in.leans[usp_main_factor_of(a, j)] += usp_main_loading_of(a, j);
    if (book->n_categories[j] == book->max_categories) in.fullest = j, n_full++;
  }
  if (3 * n_full < 2 * book->n_items) in.fullest = USP_NONE;
  return in;
}

USP_COLD void usp_add_remark(usp_call *call, usp_findings *all, usp_remark_kind kind, size_t item,
                             const char *text) {
  if (!text || call->status) return;
  if ((all->n & (all->n - 1)) == 0)
    all->at =
        all->n ? USP_RESIZE(call, usp_remark, all->at, 2 * all->n) : USP_NEW(call, usp_remark, 1);
  if (call->status) all->n = 0;
  else all->at[all->n++] = USP_VALUE(usp_remark){kind, item, text};
}

/* Of a fit that has a usp_model. */
USP_COLD usp_findings usp_inspect_items(usp_call *call, const usp_analysis *a) {
  static usp_item_rule *const rules[] = {
      usp_why_miskeyed,  usp_why_reversed, usp_why_uninformative, usp_why_misfitting,
      usp_why_dependent, usp_why_biased,   usp_why_unused};
  const usp_inspection in = usp_open_inspection(call, a);
  usp_findings all = {NULL, 0};
  for (size_t j = 0; j < a->survey.items.n && !call->status; j++)
    for (size_t i = 0; i < USP_COUNT(rules); i++)
      usp_add_remark(call, &all, (usp_remark_kind)(USP_FINDS_MISKEYED + i), j, rules[i](&in, j));
  return all;
}
