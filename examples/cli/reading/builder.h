/* A table put together cell by cell, for the layouts that are not delimited. */
#pragma once
#include "table.h"

typedef struct builder {
  table table;
  size_t cell_capacity;
  size_t row_capacity;
} builder;

builder open_builder(const char *path);

/* Begins a row, and returns its n cells, all empty. They move when another row is added. */
uint32_t *add_row(builder *b, size_t n, size_t line);
