/* Measures in logits, as JSON and as tables. */
#pragma once
#include "../findings/rasch.h"
#include "../words/json.h"
#include "listing.h"

/* Opens an object, with the estimate under `key` and its error under `error_key`. */
USP_COLD void usp_begin_measure(usp_sink *out, bool first, const char *name, const char *key,
                                const char *error_key, const usp_measure *m) {
  usp_put(out, first ? "\n  {\"name\": " : ",\n  {\"name\": ");
  usp_put_json_string(out, name);
  usp_json_number(out, key, m->estimate);
  usp_json_optional(out, error_key, m->se > 0, m->se);
  if (m->count <= 0) return;
  usp_json_number(out, "count", m->count);
  usp_json_number(out, "infit", m->infit);
  usp_json_number(out, "infit_t", m->infit_t);
  usp_json_number(out, "outfit", m->outfit);
  usp_json_number(out, "outfit_t", m->outfit_t);
}

USP_COLD void usp_json_measures(usp_sink *out, const char *list, const char *key,
                                const char *error_key, usp_list names, const usp_measure *all) {
  usp_print(out, ",\n \"%s\": [", list);
  for (size_t i = 0; i < names.n; i++) {
    usp_begin_measure(out, i == 0, names.at[i], key, error_key, all + i);
    usp_put(out, "}");
  }
  usp_put(out, "\n ]");
}

/* The key "rasch". The persons' reliability is NaN if it is not known. */
USP_COLD void usp_json_rasch(usp_sink *out, usp_measure spread, double reliability, usp_list items,
                             const usp_measure *measures) {
  const double of_items = usp_reliability_of_measures(measures, items.n);
  usp_put(out, ",\n \"rasch\": {\"sd\": ");
  usp_put_json_number(out, spread.estimate, USP_ZERO_IS_ZERO);
  usp_json_optional(out, "sd_se", spread.se > 0, spread.se);
  usp_json_optional(out, "person_separation", !usp_is_nan(reliability),
                    usp_separation_at(reliability));
  usp_json_optional(out, "item_separation", !usp_is_nan(of_items), usp_separation_at(of_items));
  usp_json_measures(out, "items", "measure", "measure_se", items, measures);
  usp_put(out, "}");
}

USP_COLD void usp_json_logits(usp_call *call, usp_sink *out, const usp_analysis *a) {
  if (!a->logits.items || call->status) return;
  usp_json_rasch(out, usp_logit_spread(a), a->reliability ? *a->reliability : usp_nan(),
                 a->survey.items, a->logits.items);
  if (a->logits.effects)
    usp_json_measures(out, "effects", "estimate", "se", a->logits.effect_names, a->logits.effects);
}

USP_COLD const char *usp_separation_text(usp_call *call, const char *whose, double reliability) {
  return usp_is_nan(reliability) ? ""
                                 : usp_compose(call, "; %s separation %.2f, reliability %.2f",
                                               whose, usp_separation_at(reliability), reliability);
}

/* `heads` names the first two columns. */
USP_COLD usp_listing usp_measures_grid(usp_call *call, const char *title, const char *heads,
                                       usp_list names, const usp_measure *all, bool with_fit) {
  usp_listing g = {
      title, with_fit ? 6U : 2U,
      usp_split(call,
                usp_compose(call, "%s%s", heads, with_fit ? ",infit,infit t,outfit,outfit t" : ""),
                ',')};
  for (size_t i = 0; i < names.n; i++) {
    usp_add_cell(call, &g, names.at[i]);
    usp_add_cell(call, &g, usp_estimate_text(call, all[i].estimate, all[i].se));
    const double fit[] = {all[i].infit, all[i].infit_t, all[i].outfit, all[i].outfit_t};
    for (size_t k = 0; k < USP_COUNT(fit) && with_fit; k++)
      usp_add_cell(call, &g, usp_compose(call, "%.*f", k % 2 ? 1 : 2, fit[k]));
  }
  return g;
}

USP_COLD usp_listing usp_rasch_grid(usp_call *call, usp_measure spread, double reliability,
                                    usp_list items, const usp_measure *measures) {
  const char *title = usp_compose(
      call, "Items in logits, where persons have the SD %s%s%s",
      usp_estimate_text(call, spread.estimate, spread.se),
      usp_separation_text(call, "person", reliability),
      usp_separation_text(call, "item", usp_reliability_of_measures(measures, items.n)));
  return usp_measures_grid(call, title, "item,difficulty", items, measures,
                           !usp_is_nan(reliability));
}

/* Returns how many there are. */
USP_COLD size_t usp_tabulate_logits(usp_call *call, const usp_analysis *a, usp_listing *grids) {
  usp_measure *items = a->logits.items ? USP_NEW(call, usp_measure, a->survey.items.n) : NULL;
  const usp_checks *c = &a->checks;
  if (!items) return 0;
  for (size_t j = 0; j < a->survey.items.n; j++)
    items[j] = !a->reliability ? a->logits.items[j]
                               : USP_VALUE(usp_measure){a->logits.items[j].estimate,
                                                        a->logits.items[j].se,
                                                        0,
                                                        c->infit[j],
                                                        c->infit_t[j],
                                                        c->outfit[j],
                                                        c->outfit_t[j]};
  grids[0] = usp_rasch_grid(call, usp_logit_spread(a), a->reliability ? *a->reliability : usp_nan(),
                            a->survey.items, items);
  if (!a->logits.effects) return 1;
  grids[1] = usp_measures_grid(call, "The design's effects in logits; positive is easier",
                               "column,effect", a->logits.effect_names, a->logits.effects, false);
  return 2;
}
