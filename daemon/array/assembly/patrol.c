#include "daemon/array/assembly/patrol.h"

#include "daemon/array/assembly/supervisor.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/write/labels.h"

/* The first comes before idle disks have gone to sleep. */
#define FIRST_AFTER (300 * SECOND)
#define PATROL_EVERY (86400 * SECOND)

struct patrol {
    uint64_t due;
    bool running;
    uint64_t weak[MAX_TENANTS]; /* the seed of the disk, or 0 */
};

void patrol_init(struct array *array)
{
    array->patrol = state_new(array, sizeof *array->patrol);
    array->patrol->due = array_now(array) + FIRST_AFTER;
}

static bool may_go_on(const struct tenant *tenant)
{
    return tenant_current(tenant) && !array_halted(tenant->array) && !array_closing(tenant->array);
}

/* Reading between label writes holds those up, so it only confirms what a plain reading has found. */
static bool lacks_a_label(struct tenant *tenant)
{
    if (!may_go_on(tenant))
        return false;
    struct drive *const drive = drive_hold(tenant->drive);
    struct label_survey survey;
    label_survey(drive, &survey);
    if (survey.sound_copies < 2)
        labels_survey(tenant->array, drive, &survey);
    const bool lacks = survey.sound_copies < 2 && tenant->drive == drive;
    drive_release(drive);
    return lacks && may_go_on(tenant);
}

static void visit(struct tenant *tenant)
{
    struct array *const array = tenant->array;
    bool weak = lacks_a_label(tenant);
    if (weak) {
        array_event(
            array, "label-damaged", LEVEL_WARNING, &tenant->record,
            "has a damaged label, which is being rewritten; see that nothing else writes to the disk");
        membership_lock(array);
        if (may_go_on(tenant))
            labels_rewrite_both(array);
        membership_unlock(array);
        weak = lacks_a_label(tenant);
    }
    if (weak)
        array_event(array, "repair-failed", LEVEL_ERROR, &tenant->record, "did not keep a label; replace it");
    array->patrol->weak[tenant->id] = weak ? tenant->seed : 0;
}

static void run_patrol(void *context)
{
    struct array *const array = context;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        visit(tenant_at(array, id));
    array->patrol->running = false;
}

void patrol_poll(struct array *array)
{
    struct patrol *const patrol = array->patrol;
    if (patrol->running || array_halted(array) || array_now(array) < patrol->due)
        return;
    patrol->running = true;
    patrol->due = array_now(array) + PATROL_EVERY;
    fiber_spawn(&array->scheduler, run_patrol, array);
}

void patrol_soon(struct array *array)
{
    array->patrol->due = 0;
}

bool patrol_found_weak(const struct tenant *tenant)
{
    return tenant->drive && tenant->array->patrol->weak[tenant->id] == tenant->seed;
}
