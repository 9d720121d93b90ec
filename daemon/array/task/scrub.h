/* The scrub verifies labels, tables, blocks and parity, and repairs what it can. The same task heals
 * the stripes where other work has come across damage. */
#pragma once

#include "daemon/array/member/tenant.h"

void scrub_init(struct array *array);
void scrub_begin(struct array *array); /* unless one is running */
int scrub_cancel(struct array *array, struct error *error);
bool scrub_has_chores(const struct array *array);
void scrub_step(struct array *array); /* waits */

void scrub_count(struct tenant *tenant, uint64_t repaired, uint64_t failed);
void scrub_describe(const struct tenant *tenant, struct member_status *status);
