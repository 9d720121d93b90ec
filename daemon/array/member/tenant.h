/* A tenant's life: attached, taking part, dropped, rebuilt, retired; and whether those at hand suffice. */
#pragma once

#include "daemon/array/state/engine.h"

/* Takes the records of a label, which it empties, and makes the label the array's own. */
void array_adopt(struct array *array, struct label *label);
void array_describe_code(struct array *array); /* after the layout has changed */

struct tenant *tenant_add(struct array *array, uint32_t member, const uint8_t uuid[UUID_BYTES],
                          bool successor);
struct tenant *tenant_find(const struct array *array, const uint8_t uuid[UUID_BYTES]);
void tenant_retire(struct tenant *tenant);

/* Waits. Finds out how far the drive is behind, and lowers the tenant's record to that. False if the
 * drive must not be used. The caller owns or holds the drive. */
bool tenant_examine(struct tenant *tenant, struct drive *drive, const struct label_survey *survey);
void tenant_attach(struct tenant *tenant, struct drive *drive);
void tenant_join(struct tenant *tenant); /* an attached tenant that is out starts to catch up */
void tenant_drop(struct tenant *tenant, const char *reason);
void tenant_mark_out(struct tenant *tenant);
/* Waits. After a read error: a bad sector is repaired, but a tenant that can read nothing is dropped. */
void tenant_test(struct tenant *tenant);

/* A checkpoint has made the rebuild durable. */
void tenant_rebuilt(struct tenant *tenant);
void spare_filled(struct array *array, uint32_t spare, uint64_t stamp);

/* The errors of the disk that is shown, with the traffic of all that have served the member. */
struct member_counters member_counters(const struct member *member, const struct tenant *shown);

struct losses array_losses(const struct array *array);

/* The tenants that the last durable label lists as in sync, and those of them that are attached. */
struct roll_call {
    uint32_t listed, present;
};

struct roll_call array_roll_call(const struct array *array);
bool array_has_quorum(const struct array *array);
void array_check_members(struct array *array); /* halts the array if they no longer suffice */
