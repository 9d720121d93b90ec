/* How the cache is divided. Each gives bytes. */
#pragma once

#include "daemon/array/array.h"

uint64_t memory_for_work(const struct array *array); /* transactions, and reading ahead */
uint64_t memory_for_tables(const struct array *array);
