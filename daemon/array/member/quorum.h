/* Whether the tenants at hand suffice: for the code, and to be sure that the rest are not running elsewhere.
 */
#pragma once

#include "daemon/array/array.h"

struct losses array_losses(const struct array *array);
bool code_survives(const struct array *array);

/* The tenants that the last durable label lists as in sync, and those of them that are attached. */
struct roll_call {
    uint32_t listed, present;
};

struct roll_call array_roll_call(const struct array *array);
bool array_has_quorum(const struct array *array);
const char *why_too_few(const struct array *array); /* NULL if they suffice */
void array_check_members(struct array *array);      /* halts the array if they no longer suffice */
