/* The array's tenants, by number and by the member that they fill. */
#pragma once

#include "daemon/array/member/tenant.h"

enum { NO_SPARE = -1 };

struct member {
    struct tenant *own, *successor;
    int spare; /* the distributed spare that stands in for it */
};

void roster_init(struct array *array);
void roster_end(struct array *array); /* every tenant has been retired */

uint32_t tenant_count(const struct array *array); /* of numbers, some of which may be unused */
struct tenant *tenant_at(const struct array *array, uint32_t id);
struct tenant *tenant_make(struct array *array, uint32_t id); /* the same, even past the count */
struct tenant *tenant_find(const struct array *array, const uint8_t uuid[UUID_BYTES]);
struct member *member_at(const struct array *array, uint32_t member);

/* The latest `since`, plus one, of a tenant that is not current; 0 if all are. */
uint64_t latest_departure(const struct array *array);

/* Waits. The member that a path names, under any of its names; -1 if none. */
int array_find_member(const struct array *array, const char *path);
