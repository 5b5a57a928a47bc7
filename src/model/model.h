/* What the plugins' models share: the codebook, names and a table of methods. A plugin's own model
   is a struct that starts with this one. */
#pragma once
#include "../api/model.h"
#include "../data/background.h"

/* A person's answers as sorted entries, without the missing ones and the items left out. Only a
   data set's may repeat an item. */
typedef struct usp_sheet {
  const uint32_t *entries;
  size_t n;
  const float *values;   /* beside the entries; NULL if the model has no continuous item */
  const double *origins; /* [n_items]: what they count from; or NULL for 0 */
} usp_sheet;

USP_LOCAL double usp_sheet_value(usp_sheet sheet, size_t i) {
  return (double)sheet.values[i] +
         (sheet.origins ? sheet.origins[usp_entry_item(sheet.entries[i])] : 0);
}

typedef struct usp_methods {
  void (*score)(const usp_model *model, usp_sheet sheet, void *work, const usp_scores *scores);
  void (*draw)(const usp_model *model, usp_sheet sheet, void *work, usp_rng *rng, double *latent);
  void (*probabilities)(const usp_model *model, size_t item, const double *latent, double *out);
  /* The expected information from an item, after `score` with no outputs has filled `work`. */
  double (*gain)(const usp_model *model, size_t item, void *work);

  /* Builds usp_model_given's model in the arena, from arguments that have been checked. */
  usp_model *(*given)(const usp_model *model, size_t group, const double *covariates,
                      usp_arena *arena);
} usp_methods;

/* What a saved model has beyond the parts that all have. Any from the third on needs version 2. */
typedef enum usp_model_part {
  USP_HAS_ITEM_NAMES = 1,
  USP_HAS_DIMENSION_NAMES = 2,
  USP_HAS_BACKGROUND = 4,
  USP_HAS_GROUP_NAMES = 8,
  USP_HAS_COVARIATE_NAMES = 16,
  USP_HAS_INTERCEPT_BIAS = 32,
  USP_HAS_LOADING_BIAS = 64,
  USP_HAS_EXTRAS = 128, /* ceilings, slopes and residual variances */
  USP_PARTS_END = 256
} usp_model_part;

struct usp_model {
  usp_allocation allocation;
  const usp_methods *methods;
  usp_shape shape;
  usp_codebook codebook;
  size_t own_work;        /* the bytes of work that the methods need */
  unsigned parts;         /* a sum of usp_model_part */
  const usp_model *whole; /* itself, or what usp_model_given made it from */
  usp_background background;
  size_t text_size;
  char *text; /* the note and the names of items, dimensions, groups and covariates, each terminated
               */
  size_t *n_categories;
  int *codes;
  bool *continuous; /* or NULL */
  const char **item_names;
  const char **dimension_names;
  const char **background_names; /* the groups', then the covariates' */
  double *facts;                 /* the background's shares, centres and usual covariates */
};

USP_LOCAL bool usp_has_part(const usp_model *model, usp_model_part part) {
  return (model->parts & (unsigned)part) != 0;
}

USP_LOCAL size_t usp_count_facts(const usp_model *model) {
  const usp_background *b = &model->background;
  return usp_has_part(model, USP_HAS_BACKGROUND) ? b->n_groups + 2 * b->n_covariates : 0;
}

/* How many numbers a `latent` has. */
USP_LOCAL size_t usp_latent_size(const usp_model *model) {
  return model->shape.family == USP_CLASS_MODEL ? 1 : model->shape.n_dimensions;
}

/* Sets the sizes of a model that will hold a copy of the codebook and names. */
USP_COLD void usp_model_plan(usp_model *m, usp_family family, const usp_codebook *codebook,
                             size_t n_dimensions, const char *const *dimension_names) {
  m->shape.family = family;
  m->shape.n_dimensions = n_dimensions;
  m->codebook = usp_codebook_defaults(codebook->n_items, codebook->max_categories);
  m->background = usp_background_defaults();
  if (codebook->names) m->parts |= USP_HAS_ITEM_NAMES;
  if (dimension_names && n_dimensions > 0) m->parts |= USP_HAS_DIMENSION_NAMES;
  m->text_size = usp_plus(usp_plus(1, usp_names_size(codebook->names, codebook->n_items)),
                          usp_names_size(dimension_names, n_dimensions));
}

/* Adds a background to the plan. */
USP_COLD void usp_model_plan_background(usp_model *m, const usp_background *b) {
  m->background = *b;
  m->parts |= USP_HAS_BACKGROUND;
  if (b->group_names) m->parts |= USP_HAS_GROUP_NAMES;
  if (b->covariate_names) m->parts |= USP_HAS_COVARIATE_NAMES;
  m->text_size = usp_plus(m->text_size, usp_background_text(b));
}

USP_COLD void usp_model_background_layout(usp_model *m, usp_arena *arena) {
  usp_background *b = &m->background;
  m->background_names = USP_TAKE(arena, const char *, b->n_groups + b->n_covariates);
  m->facts = USP_TAKE(arena, double, usp_count_facts(m));
  if (!m->facts) return;
  m->shape.background = b;
  b->group_names = usp_has_part(m, USP_HAS_GROUP_NAMES) ? m->background_names : NULL;
  b->covariate_names =
      usp_has_part(m, USP_HAS_COVARIATE_NAMES) ? m->background_names + b->n_groups : NULL;
  b->shares = m->facts;
  b->centres = b->shares + b->n_groups;
  b->usual = b->centres + b->n_covariates;
}

USP_COLD void usp_model_layout(usp_model *m, usp_arena *arena) {
  const size_t n_items = m->codebook.n_items;
  m->text = USP_TAKE(arena, char, m->text_size);
  m->n_categories = USP_TAKE(arena, size_t, n_items);
  m->codes = USP_TAKE(arena, int, n_items * m->codebook.max_categories);
  m->item_names =
      usp_has_part(m, USP_HAS_ITEM_NAMES) ? USP_TAKE(arena, const char *, n_items) : NULL;
  m->dimension_names = usp_has_part(m, USP_HAS_DIMENSION_NAMES)
                           ? USP_TAKE(arena, const char *, m->shape.n_dimensions)
                           : NULL;
  m->codebook.n_categories = m->n_categories;
  m->codebook.codes = m->codes;
  m->codebook.names = m->item_names;
  m->shape.codebook = &m->codebook;
  m->shape.dimension_names = m->dimension_names;
  m->shape.note = m->text;
  m->whole = m;
  if (usp_has_part(m, USP_HAS_BACKGROUND)) usp_model_background_layout(m, arena);
}

USP_LOCAL void usp_model_fill(usp_model *m, const usp_codebook *codebook,
                              const char *const *dimension_names) {
  char *text = usp_copy_names(m->item_names, m->text + 1, codebook->names, codebook->n_items);
  usp_copy_names(m->dimension_names, text, dimension_names, m->shape.n_dimensions);
  for (size_t j = 0; j < codebook->n_items; j++) {
    m->n_categories[j] = usp_categories_of(codebook, j);
    for (size_t c = 0; c < m->n_categories[j]; c++)
      m->codes[j * codebook->max_categories + c] = usp_code_of(codebook, j, c);
  }
}

/* Fills in the background that was planned. Its names end the text. */
USP_COLD void usp_model_fill_background(usp_model *m, usp_background b) {
  double *centres = m->facts + b.n_groups;
  usp_copy_background_names(&b, m->background_names,
                            m->text + m->text_size - usp_background_text(&b));
  for (size_t g = 0; g < b.n_groups; g++)
    m->facts[g] = b.shares ? b.shares[g] : 1 / (double)b.n_groups;
  if (b.centres) usp_copy(centres, b.centres, b.n_covariates);
  if (b.usual) usp_copy(centres + b.n_covariates, b.usual, b.n_covariates);
}

USP_COLD usp_status usp_check_facts(const usp_model *m, usp_error *error) {
  for (size_t i = 0; i < usp_count_facts(m); i++) {
    const bool share = i < m->background.n_groups;
    USP_REQUIRE(usp_within(m->facts[i], share ? 0 : -USP_LARGEST_COVARIATE,
                           share ? 1 : USP_LARGEST_COVARIATE),
                error, USP_ERROR_MODEL, "a share, centre or usual covariate is out of range");
  }
  return USP_OK;
}

/* Allocates a planned model of `size` bytes, whose arrays `layout` lists. */
USP_LOCAL usp_status usp_model_allocate(usp_model *plan, size_t size,
                                        void (*layout)(usp_model *, usp_arena *),
                                        usp_memory *memory, usp_model **model, usp_error *error) {
  usp_arena arena = usp_arena_on(NULL);
  usp_reserve(&arena, 1, size);
  layout(plan, &arena);
  USP_TRY(usp_allocate(&arena, memory, &plan->allocation, error));
  *model = (usp_model *)memcpy(usp_reserve(&arena, 1, size), plan, size);
  layout(*model, &arena);
  return USP_OK;
}

USP_API const usp_shape *usp_shape_of(const usp_model *model) {
  return model ? &model->shape : NULL;
}

USP_API void usp_model_destroy(usp_model *model) {
  if (model) usp_release(model->allocation);
}

/* Passes a status on, and destroys the model unless it is USP_OK. */
USP_LOCAL usp_status usp_model_unless(usp_status status, usp_model **model) {
  if (status == USP_OK) return status;
  usp_model_destroy(*model);
  *model = NULL;
  return status;
}

/* Makes a copy of a plugin's model into one that owns nothing. */
USP_LOCAL void *usp_borrow_model(const usp_model *model, size_t size, usp_arena *arena) {
  usp_model *copy = (usp_model *)usp_reserve(arena, 1, size);
  if (!copy) return NULL;
  memcpy(copy, model, size);
  memset(&copy->allocation, 0, sizeof copy->allocation);
  return copy;
}

USP_API size_t usp_given_size(const usp_model *model) {
  usp_arena arena = usp_arena_on(NULL);
  if (!model) return 0;
  model->methods->given(model->whole, 0, NULL, &arena);
  return usp_arena_size(&arena);
}

/* With arguments that have been checked. */
USP_LOCAL const usp_model *usp_condition(const usp_model *model, size_t group,
                                         const double *covariates, void *room) {
  usp_arena arena = usp_arena_on(room);
  if (!model->shape.background) return model;
  /* cppcheck-suppress returnDanglingLifetime ; the model is in `room` */
  return model->methods->given(model->whole, group,
                               covariates ? covariates : model->background.usual, &arena);
}

USP_API usp_status usp_model_given(const usp_model *model, size_t group, const double *covariates,
                                   void *room, const usp_model **given, usp_error *error) {
  USP_REQUIRE(model && room && given, error, USP_ERROR_ARGUMENT, "model, room or given is NULL");
  const usp_background *b = &model->background;
  usp_label label;
  USP_REQUIRE(group < b->n_groups, error, USP_ERROR_ARGUMENT, "the model has no group %zu", group);
  for (size_t c = 0; c < b->n_covariates && covariates; c++)
    USP_REQUIRE(usp_within(covariates[c], -USP_LARGEST_COVARIATE, USP_LARGEST_COVARIATE), error,
                USP_ERROR_DATA, "covariate %s is missing, or past 1e100",
                usp_label_of(&label, b->covariate_names, c));
  *given = usp_condition(model, group, covariates, room);
  return USP_OK;
}
