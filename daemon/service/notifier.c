#include "daemon/service/notifier.h"

#include "daemon/array/admin.h"
#include "daemon/config/units.h"

#include <inttypes.h>
#include <stdlib.h>
#include <systemd/sd-daemon.h>
#include <time.h>

#define LONGEST_PERIOD (2 * SECOND)
#define EXTENSION (30 * SECOND)

void notifier_say(const char *status)
{
    SCOPED char *line = text_printable(status);
    sd_notifyf(0, "STATUS=%s", line);
}

static void describe_array(struct array *array)
{
    struct array_status status;
    array_status(array, &status);
    uint32_t online = 0;
    for (uint32_t i = 0; i < status.member_count; i++)
        online += status.members[i].state == MEMBER_ONLINE;
    SCOPED char *work = NULL;
    for (enum task_kind kind = 0; !work && kind < TASK_KINDS; kind++) {
        const struct task_status *const task = &status.tasks[kind];
        if (task->active)
            work = xasprintf("; %s %sat %.0f%%", task_name(kind), task->paused ? "paused " : "",
                             100.0 * (double)task->done / (double)max_u64(task->total, 1));
    }
    SCOPED char *line =
        xasprintf("%s: %s, %u of %u disks online, survives %u more failure%s%s",
                  array_state_name(status.state), format_size(status.size).text, online, status.member_count,
                  status.tolerates, status.tolerates == 1 ? "" : "s", work ? work : "");
    array_status_free(&status);
    notifier_say(line);
}

static void beat(struct timer *timer)
{
    struct notifier *const notifier = CONTAINER_OF(timer, struct notifier, beat);
    if (notifier->watched)
        sd_notify(0, "WATCHDOG=1");
    if (!notifier->array) {
        sd_notifyf(0, "EXTEND_TIMEOUT_USEC=%" PRIu64, EXTENSION / MICROSECOND);
    } else if (notifier->outdated || array_busy(notifier->array)) {
        describe_array(notifier->array);
        notifier->outdated = array_busy(notifier->array);
    }
    notifier->runtime->arm(notifier->runtime, timer, notifier->period);
}

void notifier_start(struct notifier *notifier, struct runtime *runtime)
{
    uint64_t watchdog = 0;
    *notifier = (struct notifier){
        .runtime = runtime,
        .beat.fire = beat,
        .enabled = getenv("NOTIFY_SOCKET") != NULL,
        .watched = sd_watchdog_enabled(1, &watchdog) > 0,
    };
    notifier->period = notifier->watched ? clamp_u64(watchdog * MICROSECOND / 3, MILLISECOND, LONGEST_PERIOD)
                                         : LONGEST_PERIOD;
    if (notifier->enabled)
        beat(&notifier->beat);
}

void notifier_ready(struct notifier *notifier, struct array *array)
{
    notifier->array = array;
    notifier->outdated = false;
    if (notifier->enabled)
        describe_array(array);
    sd_notify(0, "READY=1");
}

void notifier_outdate(struct notifier *notifier)
{
    if (notifier->enabled && notifier->array && !notifier->outdated)
        notifier->runtime->arm(notifier->runtime, &notifier->beat, 0);
    notifier->outdated = true;
}

void notifier_reloading(bool begins)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    if (begins)
        sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64,
                   ((uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec) / MICROSECOND);
    else
        sd_notify(0, "READY=1");
}

void notifier_stopping(struct notifier *notifier)
{
    notifier->array = NULL;
    sd_notify(0, "STOPPING=1\nSTATUS=draining writes");
    if (notifier->enabled)
        beat(&notifier->beat);
}

void notifier_end(struct notifier *notifier)
{
    notifier->runtime->disarm(notifier->runtime, &notifier->beat);
}
