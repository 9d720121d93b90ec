/* How the cache is divided. Each gives bytes. */
#pragma once

#include "daemon/array/array.h"

uint64_t memory_for_work(const struct array *array); /* transactions, and reading ahead */
uint64_t memory_for_tables(const struct array *array);

void memory_init(struct array *array);
uint64_t memory_read_ahead(const struct array *array); /* the part of the first that holds such reads now */
void memory_note_read_ahead(struct array *array, int64_t change);
