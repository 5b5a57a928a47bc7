/* What the plugins' models share: the codebook, names and a table of methods. A plugin's own model
   is a struct that starts with this one. */
#pragma once
#include "../api/model.h"
#include "../data/codebook.h"

/* A person's answers as sorted entries, without the missing ones and the items left out. Only a
 * data set's may repeat an item. */
typedef struct usp_sheet {
  const uint32_t *entries;
  size_t n;
} usp_sheet;

typedef struct usp_methods {
  void (*score)(const usp_model *model, usp_sheet sheet, void *work, const usp_scores *scores);
  void (*draw)(const usp_model *model, usp_sheet sheet, void *work, usp_rng *rng, double *latent);
  void (*probabilities)(const usp_model *model, size_t item, const double *latent, double *out);
  /* The expected information from an item, after `score` with no outputs has filled `work`. */
  double (*gain)(const usp_model *model, size_t item, void *work);
  void (*write)(const usp_model *model, usp_writer *w);
} usp_methods;

struct usp_model {
  usp_allocation allocation;
  const usp_methods *methods;
  usp_shape shape;
  usp_codebook codebook;
  size_t own_work; /* the bytes of work that the methods need */
  bool has_item_names;
  bool has_dimension_names;
  size_t text_size;
  char *text; /* the note, the item names and the dimension names, each with its terminator */
  size_t *n_categories;
  int *codes;
  const char **item_names;
  const char **dimension_names;
};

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
  m->has_item_names = codebook->names != NULL;
  m->has_dimension_names = dimension_names != NULL && n_dimensions > 0;
  m->text_size = usp_plus(usp_plus(1, usp_names_size(codebook->names, codebook->n_items)),
                          usp_names_size(dimension_names, n_dimensions));
}

USP_COLD void usp_model_layout(usp_model *m, usp_arena *arena) {
  const size_t n_items = m->codebook.n_items;
  m->text = USP_TAKE(arena, char, m->text_size);
  m->n_categories = USP_TAKE(arena, size_t, n_items);
  m->codes = USP_TAKE(arena, int, n_items * m->codebook.max_categories);
  m->item_names = m->has_item_names ? USP_TAKE(arena, const char *, n_items) : NULL;
  m->dimension_names =
      m->has_dimension_names ? USP_TAKE(arena, const char *, m->shape.n_dimensions) : NULL;
  m->codebook.n_categories = m->n_categories;
  m->codebook.codes = m->codes;
  m->codebook.names = m->item_names;
  m->shape.codebook = &m->codebook;
  m->shape.dimension_names = m->dimension_names;
  m->shape.note = m->text;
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
