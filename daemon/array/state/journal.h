/* Keeping the array's history. An entry is saved with whichever label is written next. */
#pragma once

#include "daemon/array/array.h"

/* Returns the entry's serial; or 0, if the array has no label yet or will write none. */
uint64_t journal_add(struct array *array, const char *type, const char *format, ...) PRINTF_LIKE(3, 4);
void journal_withdraw(struct array *array, uint64_t serial);
