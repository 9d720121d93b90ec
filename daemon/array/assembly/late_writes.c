#include "daemon/array/assembly/late_writes.h"

#include "daemon/array/member/lease.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

/* Clients that reconnect give up after 30 s. */
#define LONGEST_WAIT (10 * SECOND)

void late_writes_await(struct array *array)
{
    if (!*stage_unanswered(&array->stage))
        return;
    const uint64_t wait = min_u64(lease_length(array), LONGEST_WAIT);
    log_info("the last daemon left writes with remote members; giving them %ju s to land",
             (uintmax_t)div_round_up(wait, SECOND));
    array_sleep(array, wait);
}

void late_writes_begin_counting(struct array *array)
{
    if (array->options.read_only)
        return;
    array->drives.unanswered = stage_unanswered(&array->stage);
    *array->drives.unanswered = 0;
}
