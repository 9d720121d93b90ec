/* The state of the array and of each tenant, as the operator is told it. */
#pragma once

#include "daemon/array/member/tenant.h"

void health_init(struct array *array);

/* The lowest cursor, of a tenant or a distributed spare that is behind, that is at least `from`; or
 * UINT64_MAX. */
uint64_t lowest_cursor(const struct array *array, uint64_t from);
bool rebuild_wanted(const struct array *array);

enum member_state tenant_state(const struct tenant *tenant);
enum array_state members_state(const struct array *array); /* leaving lost blocks aside */
enum array_state array_state(const struct array *array);
const char *array_trouble(const struct array *array); /* what the members' states do not explain, or "" */
void array_announce(struct array *array);             /* reports a change of state */
