#include "daemon/array/member/errors.h"

static struct error_counts counted(const struct tenant *tenant)
{
    const struct member_counters *const counters = &tenant->counters;
    return (struct error_counts){{
        [ERRORS_READ] = counters->read_errors,
        [ERRORS_WRITE] = counters->write_errors,
        [ERRORS_FLUSH] = counters->flush_errors,
        [ERRORS_TIMEOUT] = counters->timeouts,
        [ERRORS_CHECKSUM] = counters->checksum_errors,
        [ERRORS_REPAIRED] = counters->repaired,
    }};
}

struct error_counts errors_in_this_run(const struct tenant *tenant)
{
    struct error_counts errors = counted(tenant);
    for (enum error_kind kind = 0; kind < ERROR_KINDS; kind++)
        errors.of[kind] -= tenant->errors_cleared.of[kind];
    return errors;
}

struct error_counts errors_in_lifetime(const struct tenant *tenant)
{
    struct error_counts errors = errors_in_this_run(tenant);
    for (enum error_kind kind = 0; kind < ERROR_KINDS; kind++)
        errors.of[kind] += tenant->record.errors.of[kind];
    return errors;
}

void errors_clear(struct tenant *tenant)
{
    tenant->record.errors = (struct error_counts){0};
    tenant->errors_cleared = counted(tenant);
}
