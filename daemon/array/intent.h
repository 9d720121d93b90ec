/* What the operator means by a command, and whether it looks like a slip. */
#pragma once

#include "daemon/array/member/roster.h"

/* Waits. Gives the UUID of the member's disk that the path names. False if it names neither, or both alike.
 */
bool intent_named_disk(const struct array *array, uint32_t member, const char *path,
                       uint8_t uuid[UUID_BYTES]);

/* The disk that `fail` takes out. `named` may be NULL. */
struct tenant *intent_tenant_to_fail(const struct member *member, struct tenant *named);

void intent_review(const struct array *array, enum member_change change, uint32_t member,
                   struct tenant *named, struct doubts *doubts);
