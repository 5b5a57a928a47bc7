/* A factor fit's linear constraints, as the core's map holds them. A run knows nothing of them. Its
   estimate is projected on them, and the finish keeps them from there. */
#pragma once
#include "../../optimizer/map.h"
#include "constraints.h"

#define USP_MOST_LINEAR_CONSTRAINTS 1000
#define USP_ORDERING_ROUNDS 100
#define USP_ORDERING_GAP 0.05 /* between thresholds that a projection has crossed */

USP_COLD usp_status usp_check_linear(const usp_design *d, usp_error *error) {
  const usp_ifa_spec *s = &d->spec;
  if (!s->n_terms && !s->n_totals) return USP_OK;
  USP_REQUIRE(s->terms && s->totals, error, USP_ERROR_ARGUMENT,
              "spec.terms or spec.totals is NULL");
  USP_REQUIRE(s->n_totals <= USP_MOST_LINEAR_CONSTRAINTS, error, USP_ERROR_LIMIT,
              "there may be %d linear constraints", USP_MOST_LINEAR_CONSTRAINTS);
  USP_REQUIRE(usp_all_finite(s->totals, s->n_totals), error, USP_ERROR_ARGUMENT,
              "spec.totals is not finite");
  USP_REQUIRE(!usp_is_penalised(s) && !s->shrink, error, USP_ERROR_MODEL,
              "linear constraints go with neither a penalty nor shrinking");
  for (size_t t = 0; t < s->n_terms; t++) {
    const usp_linear_term *term = s->terms + t;
    USP_REQUIRE(term->sum < s->n_totals && term->row < d->n_items &&
                    (unsigned)term->target <= USP_INTERCEPT && usp_finite(term->weight),
                error, USP_ERROR_MODEL,
                "linear term %zu is not a finite weight on an item's loading or intercept, in one "
                "of the sums",
                t);
  }
  return USP_OK;
}

USP_COLD usp_status usp_enter_term(usp_mapping *m, const usp_structure *s, const usp_design *d,
                                   const usp_linear_term *term, usp_error *error) {
  const usp_constraint c = {term->target, term->row, term->column, 0, 0, 0};
  const usp_item *item = s->bank.items + term->row;
  const size_t i = usp_constrained_index(s, &c);
  usp_label label;
  USP_REQUIRE(i != USP_NONE && !usp_is_step(item, i), error, USP_ERROR_MODEL,
              "linear constraint %zu names %s that item %s does not have to itself", term->sum,
              term->target == USP_LOADING ? "a loading" : "an intercept",
              usp_item_label(d, &label, term->row));
  const size_t leader = s->table.of[i].leader;
  double *row = usp_constraint_row(m, term->sum);
  row[leader] += term->weight * (double)item->unit;
  if (term->target == USP_INTERCEPT) row[m->n] -= term->weight * item->centre;
  m->lower[leader] = s->table.of[i].lower;
  m->upper[leader] = s->table.of[i].upper;
  return USP_OK;
}

/* Projects beta on the constraints and on the thresholds' order in turn. Returns the first
   constraint that is not met in the end, or USP_HELD. */
USP_COLD size_t usp_meet_linear(usp_mapping *m, const usp_structure *s, double *beta) {
  size_t unmet = usp_meet_constraints(m, beta);
  for (size_t round = 0; round < USP_ORDERING_ROUNDS; round++) {
    usp_repair_items(&s->bank, &s->table, s->limits, beta, USP_MIN_GAP);
    for (unmet = 0; unmet < m->given.n_constraints && usp_is_met(m, unmet, beta);) unmet++;
    if (unmet == m->given.n_constraints) return USP_HELD;
    usp_repair_items(&s->bank, &s->table, s->limits, beta, USP_ORDERING_GAP);
    if (usp_meet_constraints(m, beta) != USP_HELD) break;
  }
  return unmet;
}

/* Fills in a map that has been laid out, and checks that some point meets it. */
USP_COLD usp_status usp_open_linear(usp_mapping *m, const usp_structure *s, const usp_design *d,
                                    usp_error *error) {
  usp_fill(m->scale, 1, m->n);
  usp_fill(m->lower, -HUGE_VAL, m->n);
  usp_fill(m->upper, HUGE_VAL, m->n);
  for (size_t t = 0; t < d->spec.n_terms; t++)
    USP_TRY(usp_enter_term(m, s, d, d->spec.terms + t, error));
  for (size_t c = 0; c < d->spec.n_totals; c++) {
    usp_constraint_row(m, c)[m->n] += d->spec.totals[c];
    usp_normalise_constraint(m, c);
  }
  usp_repair_items(&s->bank, &s->table, s->limits, m->beta, USP_ORDERING_GAP);
  const size_t unmet = usp_meet_linear(m, s, m->beta);
  return unmet == USP_HELD ? USP_OK : usp_refuse_constraint(m, unmet, error);
}
