/* Turning on the format's incompatible features. Nothing uses one until a durable label has it, so a crash
 * leaves the array either as it was or upgraded; and no transaction is on both sides of that label. */
#pragma once

#include "daemon/array/array.h"

/* Waits. The caller holds the membership lock. */
int upgrade_format(struct array *array, struct error *error);
