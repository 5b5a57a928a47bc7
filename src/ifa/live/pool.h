/* How a new item enters a pool, and how it leaves for the bank. */
#pragma once
#include "../model/model.h"
#include "learning.h"

/* The bank's prior counts so many imagined items too. They have, on the logistic scale, these
   loadings; intercepts a unit apart that shift together by the fourth and each by the fifth; and
   logit(g) as in usp_ifa_defaults. */
#define USP_IMAGINED_ITEMS 3
#define USP_IMAGINED_LOADING 1.2
#define USP_IMAGINED_LOADING_SD 0.5
#define USP_IMAGINED_SHIFT 1.5
#define USP_IMAGINED_STEP 0.3
#define USP_IMAGINED_EXTRA (-1.4)
#define USP_IMAGINED_EXTRA_SD 0.5

USP_COLD void usp_imagine_item(const usp_item *item, usp_new_item *x) {
  const double unit = item->type->scale / USP_LOGISTIC_SCALE;
  const size_t first = x->n_loadings;
  for (size_t i = 0; i < first; i++) {
    x->mean[i] = unit * USP_IMAGINED_LOADING;
    x->covariance[i][i] = usp_square(unit * USP_IMAGINED_LOADING_SD);
  }
  for (size_t c = 0; c < item->n_own; c++) {
    const bool extra = usp_extra_at(item, c) != NULL;
    const double threshold = unit * ((double)x->n_categories / 2 - 1 - (double)c);
    x->mean[first + c] = extra
                             ? USP_IMAGINED_EXTRA
                             : threshold + (c && item->type->adjacent ? x->mean[first + c - 1] : 0);
    x->covariance[first + c][first + c] =
        usp_square(extra ? USP_IMAGINED_EXTRA_SD : unit * USP_IMAGINED_STEP);
    for (size_t other = 0; other + 1 < x->n_categories && !extra; other++)
      x->covariance[first + c][first + other] += usp_square(unit * USP_IMAGINED_SHIFT) *
                                                 usp_eta_multiple(item, c) *
                                                 usp_eta_multiple(item, other);
  }
}

/* Adds a bank item's numbers to the mean and covariance of the `size` parameters from `first` on,
   which so far rest on `n` items. */
USP_COLD void usp_add_to_prior(usp_new_item *x, size_t first, size_t size, const double *values,
                               double n) {
  double gap[USP_NEW_ITEM_PARAMETERS];
  for (size_t i = 0; i < size; i++) gap[i] = values[i] - x->mean[first + i];
  for (size_t i = 0; i < size; i++) {
    double *row = x->covariance[first + i] + first;
    x->mean[first + i] += gap[i] / (n + 1);
    for (size_t k = 0; k < size; k++) row[k] = n / (n + 1) * (row[k] + gap[i] * gap[k] / (n + 1));
  }
}

/* Each loading learns from the items on its factor, and the rest from those of the same kind. */
USP_COLD void usp_learn_from_bank(const usp_ifa_model *m, const usp_item *item, usp_new_item *x) {
  double counts[USP_NEW_ITEM_PARAMETERS], own[USP_NEW_ITEM_PARAMETERS];
  usp_fill(counts, USP_IMAGINED_ITEMS, USP_NEW_ITEM_PARAMETERS);
  for (size_t j = 0; j < m->bank.n_items; j++) {
    const usp_item *other = m->bank.items + j;
    for (size_t i = 0; i < x->n_loadings && other->type && usp_share_a_scale(other, item); i++) {
      const double a = *usp_number_of(&m->numbers, USP_ROLE_LOADING, j, x->factors[i]) *
                       item->type->scale / other->type->scale;
      if (a != 0) usp_add_to_prior(x, i, 1, &a, counts[i]++);
    }
    if (other->type != item->type || other->n_categories != item->n_categories) continue;
    usp_own_numbers(m, j, own);
    usp_add_to_prior(x, x->n_loadings, item->n_own, own, counts[x->n_loadings]++);
  }
}

USP_API usp_status usp_new_item_start(const usp_model *model, usp_item_type type,
                                      size_t n_categories, const bool *factors, usp_new_item *item,
                                      usp_error *error) {
  USP_REQUIRE(usp_ifa_parameters_of(model) && item, error, USP_ERROR_ARGUMENT,
              "model is not a factor model, or item is NULL");
  usp_new_item x;
  memset(&x, 0, sizeof x);
  x.type = (uint32_t)type;
  x.n_categories = (uint32_t)usp_min(n_categories, USP_MAX_CATEGORIES + 1);
  const usp_item_class *kind = usp_class_of_new(model, &x);
  USP_REQUIRE(kind, error, USP_ERROR_ARGUMENT,
              "type is not a usp_item_type up to USP_3PL that takes %zu categories", n_categories);
  USP_REQUIRE(!usp_item_type_info(x.type)->shares_loading, error, USP_ERROR_ARGUMENT,
              "a new item has a loading of its own; take USP_GRADED, and set its variance to 0");
  size_t n = usp_count_own(kind, n_categories);
  for (uint32_t k = 0; k < model->shape.n_dimensions; k++)
    if ((!factors || factors[k]) && ++n <= USP_NEW_ITEM_PARAMETERS) x.factors[x.n_loadings++] = k;
  USP_REQUIRE(n <= USP_NEW_ITEM_PARAMETERS, error, USP_ERROR_LIMIT,
              "a new item has at most %d loadings, intercepts and guessing, not %zu",
              USP_NEW_ITEM_PARAMETERS, n);
  x.n_parameters = (uint32_t)n;
  const usp_item shape = {
      kind, n_categories, n - x.n_loadings, x.n_loadings, NULL, NULL, NULL, NULL, 0, 0, 0, 1, 0};
  usp_imagine_item(&shape, &x);
  usp_learn_from_bank(usp_as_ifa(model), &shape, &x);
  usp_restrain_numbers(&shape, x.mean);
  *item = x;
  return USP_OK;
}

USP_COLD void usp_copy_bank_item(usp_ifa_model *to, const usp_ifa_model *from, size_t j) {
  const size_t n = from->bank.n_factors, n_categories = from->model.n_categories[j];
  to->types[j] = from->types[j];
  to->model.n_categories[j] = n_categories;
  to->numbers.guessing[j] = from->numbers.guessing[j];
  for (size_t c = 0; from->numbers.extras && (c == 0 || c + 1 < n_categories); c++)
    for (size_t role = USP_ROLE_CEILING; role <= USP_ROLE_SLOPE; role++)
      *usp_number_of(&to->numbers, (usp_role)role, j, c) =
          *usp_number_of(&from->numbers, (usp_role)role, j, c);
  usp_copy(to->numbers.loadings + j * n, from->numbers.loadings + j * n, n);
  for (size_t c = 0; c < n_categories; c++) {
    to->model.codes[j * to->bank.max_categories + c] = usp_code_of(&from->model.codebook, j, c);
    if (c > 0)
      *usp_number_of(&to->numbers, USP_ROLE_INTERCEPT, j, c - 1) =
          *usp_number_of(&from->numbers, USP_ROLE_INTERCEPT, j, c - 1);
  }
}

USP_COLD void usp_enter_new_item(usp_ifa_model *m, size_t j, const usp_new_item *x) {
  usp_stand_in s;
  usp_open_stand_in(&s, &m->model, x);
  m->types[j] = (usp_item_type)x->type;
  m->model.n_categories[j] = x->n_categories;
  for (size_t c = 0; c < x->n_categories; c++)
    m->model.codes[j * m->bank.max_categories + c] = (int)c;
  for (size_t i = 0; i < x->n_loadings; i++)
    *usp_number_of(&m->numbers, USP_ROLE_LOADING, j, x->factors[i]) = x->mean[i];
  for (size_t c = 0; c < s.item.n_own; c++) {
    const usp_extra *extra = usp_extra_at(&s.item, c);
    const double value = x->mean[x->n_loadings + c];
    *usp_number_of(&m->numbers, extra ? extra->role : USP_ROLE_INTERCEPT, j, c) =
        extra ? extra->decode(value) : value;
  }
}

USP_COLD usp_status usp_plan_extension(usp_ifa_model *plan, const usp_model *model,
                                       const usp_new_item *items, const char *const *names,
                                       size_t n, usp_error *error) {
  usp_codebook *book = &plan->model.codebook;
  USP_REQUIRE(usp_ifa_parameters_of(model) && (items || n == 0), error, USP_ERROR_ARGUMENT,
              "model is not a factor model, or items is NULL");
  USP_REQUIRE(n <= USP_MAX_ITEMS - model->codebook.n_items, error, USP_ERROR_LIMIT,
              "a model has at most %d items", USP_MAX_ITEMS);
  memset(plan, 0, sizeof *plan);
  usp_model_plan(&plan->model, USP_FACTOR_MODEL, &model->codebook, model->shape.n_dimensions,
                 model->dimension_names);
  for (size_t i = 0; i < n; i++) {
    const char *bad = model->item_names && !(names && names[i])
                          ? "has no name, and the bank's items have"
                          : usp_bad_new_item(model, items + i);
    USP_REQUIRE(!bad, error, USP_ERROR_ARGUMENT, "new item %zu %s", i, bad);
    book->max_categories = usp_max(book->max_categories, items[i].n_categories);
  }
  book->n_items += n;
  plan->model.parts |= model->parts & USP_HAS_EXTRAS;
  plan->model.text_size += model->item_names ? usp_names_size(names, n) : 0;
  usp_ifa_model_plan(plan, usp_widest_kernel());
  return USP_OK;
}

USP_API usp_status usp_ifa_model_extend(const usp_model *model, const usp_new_item *items,
                                        const char *const *names, size_t n_items,
                                        usp_memory *memory, usp_model **extended,
                                        usp_error *error) {
  USP_REQUIRE(extended, error, USP_ERROR_ARGUMENT, "extended is NULL");
  usp_ifa_model plan;
  usp_model *built = *extended = NULL;
  USP_TRY(usp_plan_extension(&plan, model, items, names, n_items, error));
  USP_REQUIRE(!usp_has_bias(model), error, USP_ERROR_MODEL,
              "a model with item bias cannot be extended");
  if (model->shape.background) usp_model_plan_background(&plan.model, model->shape.background);
  const usp_reporting_scale scale = usp_reporting_scale_of(model);
  plan.model.text_size += usp_scale_size(scale);
  USP_TRY(
      usp_model_allocate(&plan.model, sizeof plan, usp_ifa_model_layout, memory, &built, error));
  usp_ifa_model *m = (usp_ifa_model *)(void *)built;
  const size_t n_old = model->codebook.n_items, n = model->shape.n_dimensions;
  char *text = usp_copy_names(built->item_names, built->text + 1, model->item_names, n_old);
  if (model->item_names) text = usp_copy_names(built->item_names + n_old, text, names, n_items);
  usp_copy_names(built->dimension_names, text, model->dimension_names, n);
  usp_copy(m->numbers.correlation, usp_as_ifa(model)->numbers.correlation, n * n);
  usp_writer tail = {(unsigned char *)built->text, built->text_size -= usp_scale_size(scale)};
  if (model->shape.background) usp_model_fill_background(built, *model->shape.background);
  usp_write_scale(&tail, scale);
  built->text_size = tail.size;
  if (model->shape.background) usp_copy_populations(m, usp_ifa_parameters_of(model));
  for (size_t j = 0; j < n_old; j++) usp_copy_bank_item(m, usp_as_ifa(model), j);
  for (size_t i = 0; i < n_items; i++) usp_enter_new_item(m, n_old + i, items + i);
  *extended = built;
  return usp_model_unless(usp_ifa_model_open(m, error), extended);
}
