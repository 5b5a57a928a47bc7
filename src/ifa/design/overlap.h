/* Finds two factors whose items no person has both answered. The likelihood then does not depend on
   their correlation at all, which the noise of a sampled information matrix could hide. */
#pragma once
#include "../../data/patterns.h"
#include "../../fit/mixture.h"
#include "structure.h"

/* Two factors; both are 0 if there are no such. */
typedef struct usp_unjoined {
  uint8_t first;
  uint8_t second;
} usp_unjoined;

typedef struct usp_overlap_job {
  const usp_data *data;
  const usp_bank *bank;
} usp_overlap_job;

/* Whether each factor has an item that over half of the persons answered. */
USP_COLD bool usp_overlap_is_sure(const usp_overlap_job *job) {
  bool common[USP_MAX_FACTORS] = {false};
  for (size_t j = 0; j < job->bank->n_items; j++)
    for (size_t i = 0; i < job->bank->items[j].n_loadings; i++)
      if (usp_item_counts(job->data, j)[0] > 0.51 * job->data->weight)
        common[job->bank->items[j].factors[i]] = true;
  for (size_t k = 0; k < job->bank->n_factors; k++)
    if (!common[k]) return false;
  return true;
}

/* Sums: a triangle of the patterns that touch both factors. */
USP_COLD void usp_overlap_unit(void *context, size_t unit, double *sums, void *scratch) {
  const usp_overlap_job *job = (const usp_overlap_job *)context;
  (void)scratch;
  for (size_t p = unit * USP_PATTERNS_PER_UNIT; p < usp_unit_end(job->data, unit); p++) {
    const usp_row row = usp_pattern_row(job->data, p);
    bool touched[USP_MAX_FACTORS] = {false};
    for (size_t a = 0; a < row.n; a++) {
      const usp_item *item = job->bank->items + usp_row_item(row, a);
      for (size_t i = 0; usp_row_answer(row, a) && i < item->n_loadings; i++)
        touched[item->factors[i]] = true;
    }
    for (size_t k = 0; k < job->bank->n_factors; k++)
      for (size_t l = 0; l < k && touched[k]; l++) sums[usp_triangle(k) + l] += touched[l];
  }
}

/* Works on the first such pair whose correlation is free, and says whether the search has ended. */
USP_COLD bool usp_find_unjoined(const usp_structure *s, const usp_data *data, usp_sweep *sweep,
                                usp_unjoined *pair, size_t *budget) {
  const size_t n = s->bank.n_factors;
  usp_overlap_job job = {data, &s->bank};
  if (n == 1 || usp_overlap_is_sure(&job)) return true;
  const usp_pass pass =
      usp_pass_of(usp_overlap_unit, &job, usp_pattern_units(data),
                  USP_PATTERNS_PER_UNIT * (2 * usp_row_length(data) + n * n / 2), usp_triangle(n));
  if (!usp_sweep_run(sweep, &pass, budget)) return false;
  for (size_t k = n; k-- > 0;)
    for (size_t l = k; l-- > 0;) {
      const usp_unjoined these = {(uint8_t)l, (uint8_t)k};
      if (sweep->total[usp_triangle(k) + l] == 0 &&
          !usp_is_fixed(&s->table, usp_covariance_index(&s->population, k, l)))
        *pair = these;
    }
  return true;
}
