/* Access balancing. The label holds the order of each band's columns, and during a balance the order that
 * they are moving to. Stripes move in transactions, which carry the progress with them. */
#pragma once

#include "daemon/array/array.h"

/* Chooses a target from the heat, unless a balance is under way already. Waits. */
void balance_begin(struct array *array);

int balance_cancel(struct array *array, struct error *error);
bool balance_wanted(const struct array *array);
void balance_step(struct array *array); /* waits */
