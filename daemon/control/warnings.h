/* What would surprise the operator at the next failure or start, though the array's state does not show it.
 */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/control/json.h"

enum warning_kind {
    WARNING_HOT_SPARE,
    WARNING_NO_DISTRIBUTED_SPARE,
    WARNING_REPAIR_FAILED,
    WARNING_LABEL,
    WARNING_REPLACEMENT_STALLED,
    WARNING_DISK_FAILING,
    WARNING_ERROR_RECOVERY,
    WARNING_ALERT_FAILED,
    WARNING_KINDS
};

const char *warning_kind_name(enum warning_kind kind);

/* Appends an object for each, with `kind`, `cause` and `remedy`. */
void warnings_report(struct json_object *list, const struct array_status *status);

/* Appends one, and returns it. */
struct json_object *warning_add(struct json_object *list, enum warning_kind kind, const char *remedy,
                                const char *format, ...) PRINTF_LIKE(4, 5);
