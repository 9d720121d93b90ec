#include "daemon/array/assembly/standby.h"

#include "daemon/array/assembly/supervisor.h"
#include "daemon/array/drive/hot_spare.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

#include <errno.h>
#include <stdlib.h>

/* A glance leaves a sleeping disk asleep, but costs a server a connection. Reading wakes the disk. */
#define GLANCE_EVERY (10 * SECOND)
#define GLANCE_AT_SERVER_EVERY (300 * SECOND)
#define READ_UNUSABLE_EVERY (3600 * SECOND)
#define READ_EVERY (24 * READ_UNUSABLE_EVERY)

enum { STANDBY_CREW = 16 };

struct hot_spare {
    char *path;
    enum hot_spare_state state;
    struct error error;
    uint64_t next_glance, next_reading;
};

/* Only a round changes the list, and one runs at a time. */
struct standby {
    struct hot_spare *list;
    uint32_t count;
    uint64_t next_round;
    bool running, recheck, relist;
};

void standby_init(struct array *array)
{
    array->standby = state_new(array, sizeof *array->standby);
}

void standby_end(struct array *array)
{
    for (uint32_t i = 0; i < array->standby->count; i++)
        free(array->standby->list[i].path);
    free(array->standby->list);
}

static struct hot_spare *find(const struct standby *standby, const char *path)
{
    for (uint32_t i = 0; i < standby->count; i++)
        if (strcmp(standby->list[i].path, path) == 0)
            return &standby->list[i];
    return NULL;
}

static void forget_unlisted(struct standby *standby, const struct path_list *listed)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < standby->count; i++) {
        size_t at = 0;
        while (at < listed->count && strcmp(listed->paths[at], standby->list[i].path) != 0)
            at++;
        if (at < listed->count)
            standby->list[kept++] = standby->list[i];
        else
            free(standby->list[i].path);
    }
    standby->count = kept;
}

/* A disk that vanishes from under a pattern stays on the list, as missing, until the config is read again. */
static void update_list(struct array *array)
{
    struct standby *const standby = array->standby;
    const bool relist = standby->relist;
    standby->relist = false;
    struct path_list listed = array->options.hot_spares(array->options.context);
    if (relist)
        forget_unlisted(standby, &listed);
    for (size_t i = 0; i < listed.count; i++) {
        if (find(standby, listed.paths[i]))
            continue;
        standby->list = xrealloc(standby->list, standby->count + 1, sizeof *standby->list);
        standby->list[standby->count++] =
            (struct hot_spare){.path = xstrdup(listed.paths[i]), .state = HOT_SPARE_UNCHECKED};
    }
    path_list_free(&listed);
}

static bool is_useless(enum hot_spare_state state)
{
    return state == HOT_SPARE_MISSING || state == HOT_SPARE_UNUSABLE;
}

static void set_verdict(struct array *array, struct hot_spare *spare, const struct error *error)
{
    const bool missing = error->errnum == ENOENT || error->errnum == ENXIO || error->errnum == ECONNREFUSED;
    spare->state = !error->errnum ? HOT_SPARE_READY : missing ? HOT_SPARE_MISSING : HOT_SPARE_UNUSABLE;
    spare->error = *error;
    spare->next_reading = array_now(array) + (error->errnum ? READ_UNUSABLE_EVERY : READ_EVERY);
}

static void announce_verdict(struct array *array, struct hot_spare *spare, const struct error *error)
{
    const bool was_useless = is_useless(spare->state);
    if (error->errnum && (!was_useless || strcmp(spare->error.cause, error->cause) != 0))
        array_event(array, "spare-unusable", LEVEL_WARNING, NULL, "a hot spare could not take over: %s",
                    error->cause);
    else if (!error->errnum && was_useless)
        array_event(array, "spare-ready", LEVEL_INFO, NULL, "the hot spare %s can take over again",
                    spare->path);
    set_verdict(array, spare, error);
}

static bool known_as_member(const struct array *array, const char *path)
{
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_at(array, id)->record.used && strcmp(tenant_at(array, id)->record.path, path) == 0)
            return true;
    return false;
}

/* One that has only just been let go may still be open, so its reading is left to the next round. */
static bool follow_membership(struct array *array, struct hot_spare *spare, bool refused)
{
    const bool was_member = spare->state == HOT_SPARE_ACTIVE;
    const bool member = known_as_member(array, spare->path) ||
                        ((was_member || refused) && array_find_member(array, spare->path) >= 0);
    if (member || was_member)
        *spare =
            (struct hot_spare){.path = spare->path, .state = member ? HOT_SPARE_ACTIVE : HOT_SPARE_UNCHECKED};
    return member || was_member;
}

static void look_at(void *context, size_t index)
{
    struct array *const array = context;
    struct hot_spare *const spare = &array->standby->list[index];
    /* A glance cannot clear a disk of what a reading found. */
    const bool glance_tells = spare->state != HOT_SPARE_UNUSABLE || spare->error.errnum == ENOSPC;
    if (array_closing(array) || follow_membership(array, spare, false))
        return;
    const bool reading = array_now(array) >= spare->next_reading;
    if (!reading && (!glance_tells || array_now(array) < spare->next_glance))
        return;
    spare->next_glance = disk_path_is_uri(spare->path) ? array_now(array) + GLANCE_AT_SERVER_EVERY : 0;

    struct hot_spare_needs needs = {.bytes = least_member_bytes(array->label)};
    memcpy(needs.array_uuid, array->label->uuid, UUID_BYTES);
    struct error error = {0};
    if (hot_spare_vet(&array->drives, spare->path, &needs, reading, &error) == 0 && !reading) {
        if (spare->state == HOT_SPARE_READY)
            return;
        hot_spare_vet(&array->drives, spare->path, &needs, true, &error);
    }
    const bool refused = error.errnum == EBUSY || error.errnum == EEXIST;
    if (refused) {
        /* It may be in use because it is taking over just now. */
        membership_lock(array);
        membership_unlock(array);
    }
    if (!array_closing(array) && !follow_membership(array, spare, refused))
        announce_verdict(array, spare, &error);
}

static void run_round(void *context)
{
    struct array *const array = context;
    struct standby *const standby = array->standby;
    const bool recheck = standby->recheck;
    standby->recheck = false;
    update_list(array);
    for (uint32_t i = 0; recheck && i < standby->count; i++)
        standby->list[i].next_reading = 0;
    fiber_each(standby->count, STANDBY_CREW, look_at, array);
    standby->next_round = array_now(array) + GLANCE_EVERY;
    standby->running = false;
}

void standby_poll(struct array *array)
{
    struct standby *const standby = array->standby;
    if (!array->options.hot_spares || array->options.read_only || standby->running ||
        (!standby->recheck && array_now(array) < standby->next_round))
        return;
    standby->running = true;
    fiber_spawn(&array->scheduler, run_round, array);
}

void standby_recheck(struct array *array)
{
    array->standby->recheck = true;
}

void standby_relist(struct array *array)
{
    array->standby->recheck = array->standby->relist = true;
}

void standby_note_refusal(struct array *array, const char *path, const struct error *error)
{
    struct hot_spare *const spare = find(array->standby, path);
    if (!spare || spare->state != HOT_SPARE_READY)
        return;
    set_verdict(array, spare, error);
    error_remedy(&spare->error, "see to the disk, or list another");
}

void standby_describe(const struct array *array, struct array_status *status)
{
    status->hot_spare_count = array->standby->count;
    status->hot_spares = xcalloc(status->hot_spare_count, sizeof *status->hot_spares);
    for (uint32_t i = 0; i < status->hot_spare_count; i++) {
        const struct hot_spare *const spare = &array->standby->list[i];
        const enum hot_spare_state state =
            known_as_member(array, spare->path) ? HOT_SPARE_ACTIVE : spare->state;
        status->hot_spares[i] =
            (struct hot_spare_status){spare->path, state, is_useless(state) ? spare->error.cause : "",
                                      is_useless(state) ? spare->error.remedy : ""};
    }
}
