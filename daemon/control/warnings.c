#include "daemon/control/warnings.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

struct json_object *warning_add(struct json_object *list, enum warning_kind kind, const char *remedy,
                                const char *format, ...)
{
    SCOPED char *cause = NULL;
    va_list arguments;
    va_start(arguments, format);
    REQUIRE(vasprintf(&cause, format, arguments) >= 0);
    va_end(arguments);
    struct json_object *const warning = json_append_object(list);
    json_set_text(warning, "kind", warning_kind_name(kind));
    json_set_text(warning, "cause", cause);
    json_set_text(warning, "remedy", remedy);
    return warning;
}

const char *warning_kind_name(enum warning_kind kind)
{
    static const char *const names[] = {"hot-spare",      "no-distributed-spare", "repair-failed",
                                        "label",          "replacement-stalled",  "disk-failing",
                                        "error-recovery", "alert-failed"};
    return names[kind];
}

static void warn_of_member(struct json_object *list, uint32_t index, const struct member_status *member)
{
    if (member->scrub_failed)
        warning_add(list, WARNING_REPAIR_FAILED, "replace it", "disk %u (%s) did not keep %ju repairs", index,
                    member->path, (uintmax_t)member->scrub_failed);
    if (member->label_weak)
        warning_add(list, WARNING_LABEL, "replace it",
                    "disk %u (%s) does not keep both labels, and may not be found at the next start", index,
                    member->path);
    if (member->successor && !member->replacing)
        warning_add(list, WARNING_REPLACEMENT_STALLED,
                    "bring the new disk back with `kirkman online`, or use `kirkman cancel`",
                    "disk %u (%s) is not being replaced, because %s is out", index, member->path,
                    member->successor);
}

void warnings_report(struct json_object *list, const struct array_status *status)
{
    for (const struct hot_spare_status *spare = status->hot_spares;
         spare < status->hot_spares + status->hot_spare_count; spare++)
        if (spare->reason[0])
            warning_add(list, WARNING_HOT_SPARE, spare->remedy, "a hot spare could not take over: %s",
                        spare->reason);
    if (layout_spares(status->layout) && !status->free_distributed_spares)
        warning_add(list, WARNING_NO_DISTRIBUTED_SPARE, "replace the members that are out",
                    "no distributed spare is free for the next failure");
    uint64_t attributed = 0;
    for (uint32_t i = 0; i < status->member_count; i++) {
        warn_of_member(list, i, &status->members[i]);
        attributed += status->members[i].scrub_failed;
    }
    /* The labels keep only the total across a restart. */
    if (status->scrub.failed > attributed)
        warning_add(
            list, WARNING_REPAIR_FAILED, "scrub again, to see which disk it is, or that it has been replaced",
            "%ju repairs of the latest scrub did not stick", (uintmax_t)(status->scrub.failed - attributed));
}
