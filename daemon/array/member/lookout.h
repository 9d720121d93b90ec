/* A read-only daemon holds no lease, so on shared members a writer may start beside it. Checksums do not help
 * then: blocks that are each sound may be from different times, and a cached table may call new data zero.
 *
 * A writer changes the owner records of a majority, and waits CLAIM_SETTLE, before it writes anything else.
 * So whatever was read until shortly after half of the records were seen unchanged is from one state. */
#pragma once

#include "daemon/array/drive/owner_record.h"
#include "daemon/array/member/tenant.h"

void lookout_init(struct array *array);
/* `records` has one for each tenant, as they were before the labels were last read. */
void lookout_begin(struct array *array, const struct owner_record *records);

/* Whether all that has been read so far is known to be from the state that was opened. */
bool lookout_is_sure(const struct array *array);
/* Waits for that. A writer that is seen ends the daemon. */
bool lookout_wait_until_sure(struct array *array);
