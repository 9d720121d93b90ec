#include "daemon/array/task/reshape.h"

#include "daemon/array/map/carry.h"
#include "daemon/array/map/claim.h"
#include "daemon/array/map/drain_plan.h"
#include "daemon/array/member/health.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/task.h"
#include "daemon/array/write/labels.h"

#define FIRST_RETRY (100 * MILLISECOND)
enum { QUIET_TRIES = 5, MOST_DOUBLINGS = 7 };

static const char UNREADABLE[] =
    "it has come to blocks that cannot be read; it goes on once they are back, or overwritten";
static const char CRAMPED[] = "the free extents leave it no way to begin; cancel it";

struct reshape {
    uint64_t reserves; /* to gather */
    uint64_t filling;  /* the extent that the gathering has last moved to */
    uint64_t leap;     /* stripes to pass next, if they are blank */
    uint64_t retry_at;
    uint32_t tries;
};

void reshape_init(struct array *array)
{
    array->reshape = state_new(array, sizeof *array->reshape);
}

void reshape_start(struct array *array)
{
    *array->reshape = (struct reshape){0};
    task_begin(array, task_of(array, TASK_RESHAPE), reshape_bytes_done(array));
}

void reshape_note_end(struct array *array, bool finished)
{
    reshape_retry(array);
    task_of(array, TASK_RESHAPE)->cursor = finished ? UINT64_MAX : 0;
}

void reshape_retry(struct array *array)
{
    array->reshape->retry_at = array->reshape->tries = 0;
    task_of(array, TASK_RESHAPE)->error = NULL;
}

bool reshape_under_way(const struct array *array)
{
    return array->label->map.step != RESHAPE_NONE && !task_of(array, TASK_RESHAPE)->error;
}

bool reshape_unfinished(const struct array *array)
{
    return array->label->map.step != RESHAPE_NONE;
}

bool reshape_held_up(const struct array *array)
{
    return map_reshape_done(array->label) || rebuild_wanted(array) ||
           array_now(array) < array->reshape->retry_at;
}

uint64_t reshape_bytes_done(const struct array *array)
{
    uint64_t all = 0, left = 0;
    zone_for_each (zone, array->label) {
        all += zone->role == ZONE_SOURCE ? zone->end_stripe - zone->first_stripe : 0;
        left += zone->role == ZONE_SOURCE ? zone->live.to - zone->live.from : 0;
    }
    return all ? (uint64_t)((unsigned __int128)array->label->size * (all - left) / all) : 0;
}

static void note_outcome(struct array *array, struct carried carried, const char *obstacle)
{
    struct reshape *const reshape = array->reshape;
    struct task *const task = task_of(array, TASK_RESHAPE);
    task->written_bytes += carried.done ? carried.bytes : 0;
    if (carried.done || array_halted(array)) {
        reshape->tries = 0;
        task->error = NULL;
        return;
    }
    reshape->retry_at = array_now(array) + (FIRST_RETRY << min_u64(reshape->tries++, MOST_DOUBLINGS));
    if (reshape->tries != QUIET_TRIES)
        return;
    task->error = obstacle;
    array_event(array, "reshape-stopped", LEVEL_ERROR, NULL, "the reshape has stopped: %s", obstacle);
}

struct planning {
    const struct label *label;
    struct run_list next;
    bool planned;
};

static void plan(void *context)
{
    struct planning *const planning = context;
    planning->planned = plan_drain(planning->label, &planning->label->map.runs, planning->label->map.downward,
                                   &planning->next);
}

/* Nothing else changes the zones or the runs now, so another thread may read them. */
static bool begin_draining(struct array *array)
{
    struct label *const label = array->label;
    struct planning planning = {.label = label};
    fiber_offload(plan, &planning);
    if (!planning.planned)
        return false;
    label->map.next = planning.next;
    label->map.step = RESHAPE_DRAINING;
    for (struct zone *zone = label->zones; zone < label->zones + label->zone_count; zone++)
        if (zone->role == ZONE_NEW)
            zone->live = leading_stripes(zone, label->map.downward, 0);
    label_changed_now(array);
    label_commit(array);
    return true;
}

static struct carried gather_extent(struct array *array, const struct gathering *gathering)
{
    const struct zone *const zone = &array->label->zones[gathering->zone];
    const uint64_t skipped =
        array->label->map.downward ? gathering->rows.to - gathering->rows.from - zone->rows_per_extent : 0;
    array->reshape->filling = zone_stripe(zone, gathering->to_row + skipped) + 1;
    return carry_extent(array, zone_stripe(zone, gathering->rows.from + skipped),
                        array->reshape->filling - 1);
}

static void gather(struct array *array)
{
    struct reshape *const reshape = array->reshape;
    const struct label *const label = array->label;
    const struct shadow *const shadow = label->map.shadows;
    struct gathering gathering;
    reshape->reserves = max_u64(reshape->reserves, 1);
    if (label->map.shadow_count && shadow->to + 1 == reshape->filling)
        note_outcome(array, carry_extent(array, shadow->from, shadow->to), UNREADABLE);
    else if (label->map.shadow_count)
        note_outcome(array, carry_merge(array, shadow), UNREADABLE);
    else if (next_gathering(label, &label->map.runs, label->map.downward, reshape->reserves, &gathering))
        note_outcome(array, gather_extent(array, &gathering), UNREADABLE);
    else if (begin_draining(array))
        note_outcome(array, (struct carried){true, 0}, NULL);
    else if (next_gathering(label, &label->map.runs, label->map.downward, ALL_RESERVES, &gathering))
        reshape->reserves *= 2;
    else
        note_outcome(array, (struct carried){0}, CRAMPED);
}

static struct stripe_range next_stripes(const struct zone *source, bool downward, uint64_t count)
{
    return downward ? (struct stripe_range){source->live.to - count, source->live.to}
                    : (struct stripe_range){source->live.from, source->live.from + count};
}

/* The first zone that lacks rows for these stripes; or NULL. `could` says whether all of those can be claimed
 * now. */
static const struct zone *zone_lacking_rows(const struct label *label, struct stripe_range stripes,
                                            bool *could)
{
    uint64_t needed[MAX_ZONES];
    map_rows_needed(label, stripes, needed);
    const struct zone *lacking = NULL;
    *could = true;
    zone_for_each (zone, label) {
        if (needed[zone_index(label, zone)] <= rows_claimed(zone))
            continue;
        lacking = lacking ? lacking : zone;
        *could = *could && needed[zone_index(label, zone)] <= rows_claimable(label, zone);
    }
    return lacking;
}

static void claim(struct array *array, const struct zone *zone)
{
    note_outcome(array, (struct carried){claim_rows(array, zone_index(array->label, zone)), 0}, UNREADABLE);
}

/* Returns whether that was all there is to do in this step. */
static bool try_leap(struct array *array, const struct zone *source, uint64_t most)
{
    struct reshape *const reshape = array->reshape;
    const uint64_t count = min_u64(reshape->leap, source->live.to - source->live.from);
    if (count <= most)
        return false;
    const bool leapt = leap_over_blank_source(array, next_stripes(source, array->label->map.downward, count));
    reshape->leap = leapt ? 4 * count : count / 4;
    return true;
}

/* A leap follows only a step that has found nothing, so what a crash has left half carried is carried again.
 */
static void drain(struct array *array, const struct zone *source)
{
    const struct label *const label = array->label;
    const uint64_t most = drain_capacity(array, source);
    if (try_leap(array, source, most))
        return;
    uint64_t count = min_u64(most, source->live.to - source->live.from);
    bool could;
    const struct zone *lacking;
    while ((lacking = zone_lacking_rows(label, next_stripes(source, label->map.downward, count), &could)) &&
           !could && count > 1)
        count /= 2;
    if (lacking) {
        claim(array, lacking);
        return;
    }
    const struct carried carried = carry_drain(array, next_stripes(source, label->map.downward, count));
    array->reshape->leap = carried.done && !carried.bytes ? 4 * most : 0;
    note_outcome(array, carried, UNREADABLE);
}

static void advance(struct array *array)
{
    const struct label *const label = array->label;
    const struct zone *sources[MAX_ZONES];
    const uint32_t count = zones_in_turn(label, ZONE_SOURCE, label->map.downward, sources);
    for (uint32_t i = 0; i < count; i++) {
        if (sources[i]->live.from < sources[i]->live.to) {
            drain(array, sources[i]);
            return;
        }
    }
    zone_for_each (zone, label) {
        if (zone->role != ZONE_SOURCE && rows_claimed(zone) < zone->rows) {
            claim(array, zone);
            return;
        }
    }
}

void reshape_step(struct array *array)
{
    struct task *const task = task_of(array, TASK_RESHAPE);
    if (!task->active) {
        reshape_start(array);
        array_event(array, "reshape-started", LEVEL_INFO, NULL, "the reshape resumes");
    }
    if (array->label->map.step == RESHAPE_GATHERING)
        gather(array);
    else
        advance(array);
    array->reshape->leap = array_halted(array) ? 0 : array->reshape->leap;
    task->cursor = reshape_bytes_done(array);
}
