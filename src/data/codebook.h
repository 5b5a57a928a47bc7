/* Items' codes and names, and the compact form of an answer. */
#pragma once
#include "../api/data.h"
#include "../base/memory.h"
#include "../base/options.h"

/* Inside the library an answer is a byte: 0 if missing, else the category plus 1. An entry is an
   item and its answer in 32 bits, so that entries sort by item. */
#define USP_ANSWERS (USP_MAX_CATEGORIES + 1)

USP_LOCAL uint32_t usp_entry(size_t item, size_t answer) { return (uint32_t)(item << 8 | answer); }
USP_LOCAL size_t usp_entry_item(uint32_t entry) { return entry >> 8; }
USP_LOCAL uint8_t usp_entry_answer(uint32_t entry) { return (uint8_t)entry; }

/* A continuous answer is the byte 1, and has its value in an array beside the answers or entries.
 */
#define USP_LARGEST_VALUE 1e15F

USP_LOCAL float usp_float_of_code(int code) {
  const int32_t bits = code;
  float value;
  memcpy(&value, &bits, sizeof value);
  return value;
}

USP_LOCAL bool usp_code_is_value(int code) {
  return usp_within((double)usp_float_of_code(code), -(double)USP_LARGEST_VALUE,
                    (double)USP_LARGEST_VALUE);
}

USP_API double usp_value_of_code(int code) { return (double)usp_float_of_code(code); }

/* USP_MISSING has the bits of -0. */
USP_API int usp_code_for_value(double value) {
  if (usp_is_nan(value)) return USP_MISSING;
  const float single = (float)usp_clamp(value, -1e30, 1e30);
  int32_t bits;
  memcpy(&bits, &single, sizeof bits);
  return bits == USP_MISSING ? 0 : bits;
}

/* Sorts entries by Shell's method, with their values unless NULL, and returns an item that occurs
   twice, or USP_ALL. */
USP_LOCAL size_t usp_sort_entries(uint32_t *entries, float *values, size_t n) {
  size_t gap = 1;
  while (gap < n / 9) gap = 3 * gap + 1;
  for (; gap > 0; gap /= 3)
    for (size_t i = gap; i < n; i++) {
      const uint32_t entry = entries[i];
      const float value = values ? values[i] : 0;
      size_t k = i;
      for (; k >= gap && entries[k - gap] > entry; k -= gap) {
        entries[k] = entries[k - gap];
        if (values) values[k] = values[k - gap];
      }
      entries[k] = entry;
      if (values) values[k] = value;
    }
  for (size_t i = 1; i < n; i++)
    if (usp_entry_item(entries[i]) == usp_entry_item(entries[i - 1]))
      return usp_entry_item(entries[i]);
  return USP_ALL;
}

USP_API usp_codebook usp_codebook_defaults(size_t n_items, size_t n_categories) {
  const usp_codebook codebook = {
      sizeof(usp_codebook), n_items, n_categories, NULL, NULL, NULL, NULL};
  return codebook;
}

USP_INITIALISER(usp_codebook, usp_codebook_defaults(0, 2))

USP_LOCAL size_t usp_categories_of(const usp_codebook *codebook, size_t item) {
  return codebook->n_categories ? codebook->n_categories[item] : codebook->max_categories;
}

static inline bool usp_is_continuous(const usp_codebook *codebook, size_t item) {
  return codebook->continuous && codebook->continuous[item];
}

USP_LOCAL int usp_code_of(const usp_codebook *codebook, size_t item, size_t category) {
  return codebook->codes ? codebook->codes[item * codebook->max_categories + category]
                         : (int)category;
}

USP_LOCAL bool usp_have_same_codes(const usp_codebook *codebook, size_t a, size_t b) {
  const size_t n = codebook->n_categories[a], stride = codebook->max_categories;
  return n == codebook->n_categories[b] &&
         memcmp(codebook->codes + a * stride, codebook->codes + b * stride, n * sizeof(int)) == 0;
}

/* The answer that a code stands for; 0 if the item does not have it. */
USP_LOCAL uint8_t usp_answer_for(const usp_codebook *codebook, size_t item, int code) {
  const int *codes = codebook->codes + item * codebook->max_categories;
  size_t answer = 0;
  for (size_t c = 0; c < codebook->n_categories[item]; c++) answer += codes[c] == code ? c + 1 : 0;
  return (uint8_t)answer;
}

USP_LOCAL bool usp_same_name(const char *a, const char *b) {
  return strlen(a) == strlen(b) && memcmp(a, b, strlen(a)) == 0;
}

/* The bytes that copies of the names take. */
USP_LOCAL size_t usp_names_size(const char *const *names, size_t n) {
  size_t size = 0;
  for (size_t i = 0; names && i < n; i++)
    size = usp_plus(size, (names[i] ? strlen(names[i]) : 0) + 1);
  return size;
}

/* Copies the names into `text`, and returns where they end. */
USP_LOCAL char *usp_copy_names(const char **copies, char *text, const char *const *names,
                               size_t n) {
  for (size_t i = 0; names && i < n; i++) {
    const char *name = names[i] ? names[i] : "";
    const size_t size = strlen(name) + 1;
    copies[i] = (const char *)memcpy(text, name, size);
    text += size;
  }
  return text;
}

USP_COLD usp_status usp_check_codebook_sizes(const usp_codebook *codebook, usp_error *error) {
  USP_REQUIRE(codebook->n_items >= 1 && codebook->n_items <= USP_MAX_ITEMS, error, USP_ERROR_LIMIT,
              "a model has from 1 to %d items, not %zu", USP_MAX_ITEMS, codebook->n_items);
  USP_REQUIRE(codebook->max_categories >= 2 && codebook->max_categories <= USP_MAX_CATEGORIES,
              error, USP_ERROR_LIMIT, "max_categories must be from 2 to %d, not %zu",
              USP_MAX_CATEGORIES, codebook->max_categories);
  return USP_OK;
}

USP_COLD usp_status usp_check_codebook(const usp_codebook *codebook, usp_error *error) {
  USP_TRY(usp_check_codebook_sizes(codebook, error));
  for (size_t j = 0; j < codebook->n_items; j++) {
    usp_label label;
    const size_t n = usp_categories_of(codebook, j);
    USP_REQUIRE(n <= codebook->max_categories, error, USP_ERROR_MODEL,
                "item %s has more than max_categories", usp_label_of(&label, codebook->names, j));
    for (size_t c = 0; c < n; c++)
      USP_REQUIRE(usp_code_of(codebook, j, c) > (c ? usp_code_of(codebook, j, c - 1) : USP_MISSING),
                  error, USP_ERROR_MODEL, "the codes of item %s do not increase",
                  usp_label_of(&label, codebook->names, j));
  }
  return USP_OK;
}

USP_LOCAL usp_status usp_adopt_codebook(usp_codebook *codebook, const usp_codebook *given,
                                        const char *name, usp_error *error) {
  *codebook = usp_codebook_defaults(0, 0);
  USP_TRY(usp_adopt(codebook, sizeof *codebook, given, name, error));
  return usp_check_codebook(codebook, error);
}
