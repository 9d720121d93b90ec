#include "daemon/service/disk_watch.h"

#include "daemon/host/serials.h"
#include "daemon/service/dossier.h"
#include "daemon/service/smart_asker.h"

#include <stdlib.h>

#define REVIEW_EVERY (10 * SECOND)
#define AFTER_EVENTS (50 * MILLISECOND)
#define COPY_RETRY (60 * SECOND)

/* Asking restarts some disks' standby timer. By default this many intervals outlast the longest, of 5.5 h. */
enum { IDLE_INTERVALS = 12 };
enum { MOST_LOOKUPS = 8 };

/* A member's disk goes by its UUID, since its path may come to name another. A hot spare has only its path.
 */
enum post { POST_NONE, POST_MEMBER, POST_OUTGOING, POST_HOT_SPARE };

struct watched {
    struct dossier dossier;
    char *path;
    uint8_t uuid[UUID_BYTES];
    uint64_t attachment; /* changes whenever the path may lead to another device; 0 while it is out */
    enum post post, last_post;
    uint32_t index; /* among the members, or the hot spares */

    bool lookup_wanted, newcomer;
    struct lookup *lookup;
    uint64_t asked_at; /* 0 to ask at once */
    bool heard;        /* it has been asked since it was attached */
    uint64_t operations, operations_when_asked;
    bool copied; /* or its copy was cancelled, which must not start another */
};

struct lookup {
    struct work work;
    struct list link;
    struct disk_watch *watch; /* NULL once that has ended */
    struct watched *disk;     /* NULL if the answer is no longer wanted */
    char *path;
    uint8_t uuid[UUID_BYTES];
    bool member, present, touch;
    struct device_facts facts;
};

struct disk_watch {
    struct disk_watch_options options;
    struct runtime *runtime;
    struct array *array;
    struct timer timer;
    bool outdated, reviewed_once, told_of_recovery;

    struct watched **disks;
    size_t count, last_found;

    struct list lookups;
    uint32_t lookup_count;

    struct smart_asker *asker;
    bool asking;
    struct watched *asked; /* NULL if the answer is no longer wanted */

    struct array_call copy;
    struct watched *copying; /* likewise */
    bool copy_pending;
    uint64_t next_copy;
};

static uint64_t now(const struct disk_watch *watch)
{
    return watch->runtime->now(watch->runtime);
}

static uint64_t review_period(const struct disk_watch *watch)
{
    const uint64_t interval = watch->options.config->smart_interval;
    return interval ? clamp_u64(interval, AFTER_EVENTS, REVIEW_EVERY) : REVIEW_EVERY;
}

void disk_watch_outdate(struct disk_watch *watch)
{
    if (watch->array && !watch->outdated)
        watch->runtime->arm(watch->runtime, &watch->timer, AFTER_EVENTS);
    watch->outdated = true;
}

static void announce(const struct disk_watch *watch, const struct watched *disk, const char *type,
                     enum log_level level, const char *message)
{
    const bool member = disk && (disk->post == POST_MEMBER || disk->post == POST_OUTGOING);
    watch->options.event(watch->options.context,
                         &(struct array_event){type, level, member ? (int)disk->index : -1,
                                               member ? disk->path : NULL, message});
}

static void judge(const struct disk_watch *watch, struct watched *disk)
{
    if (!dossier_judge(&disk->dossier, watch->options.config->error_limit, now(watch)))
        return;
    SCOPED char *identity = dossier_identity(&disk->dossier);
    SCOPED char *message =
        disk->post == POST_HOT_SPARE
            ? xasprintf("the hot spare %s%s is failing: %s", disk->path, identity, disk->dossier.failing)
            : xasprintf("member %u (%s) is failing: %s", disk->index, disk->path, disk->dossier.failing);
    announce(watch, disk, "disk-failing", LEVEL_WARNING, message);
}

/* Asking udev, and asking the disks. */

static bool is_due(const struct disk_watch *watch, const struct watched *disk)
{
    const uint64_t interval = watch->options.config->smart_interval;
    const bool idle = disk->operations == disk->operations_when_asked;
    return interval && watch->asker && disk->attachment && disk->dossier.device.node[0] &&
           !disk->lookup_wanted && !disk->lookup &&
           (!disk->asked_at || now(watch) - disk->asked_at >= interval * (idle ? IDLE_INTERVALS : 1));
}

static void ask_next(struct disk_watch *watch)
{
    if (watch->asking || !watch->array)
        return;
    struct watched *next = NULL;
    for (size_t i = 0; i < watch->count; i++)
        if (is_due(watch, watch->disks[i]) && (!next || watch->disks[i]->asked_at < next->asked_at))
            next = watch->disks[i];
    if (!next)
        return;
    watch->asking = true;
    watch->asked = next;
    next->asked_at = now(watch);
    next->operations_when_asked = next->operations;
    smart_asker_start(watch->asker, &next->dossier.device, watch->options.config->smart_timeout);
}

void disk_watch_collect(struct disk_watch *watch)
{
    struct smart_reading reading;
    if (!watch->asking || !smart_asker_take(watch->asker, &reading))
        return;
    struct watched *const disk = watch->array ? watch->asked : NULL;
    watch->asking = false;
    watch->asked = NULL;
    if (disk) {
        dossier_note_smart(&disk->dossier, &reading, watch->runtime->wall_seconds(watch->runtime));
        judge(watch, disk);
        if (!disk->heard && disk->post == POST_HOT_SPARE)
            disk_watch_outdate(watch); /* a copy may have been waiting for it */
        disk->heard = true;
    }
    if (disk && disk->post == POST_MEMBER && dossier_recovers_slowly(&disk->dossier) &&
        !watch->told_of_recovery) {
        watch->told_of_recovery = true;
        announce(watch, NULL, "slow-recovery", LEVEL_WARNING,
                 "error recovery control is not on for every disk; `kirkman status` says what to do");
    }
    ask_next(watch);
}

static void run_lookup(struct work *work)
{
    struct lookup *const lookup = CONTAINER_OF(work, struct lookup, work);
    lookup->facts = lookup->present ? device_describe(lookup->path) : serials_recall(lookup->uuid);
    if (lookup->present && lookup->member)
        serials_keep(lookup->uuid, &lookup->facts);
    if (lookup->touch)
        device_touch(lookup->path);
}

static void start_lookups(struct disk_watch *watch);

static void lookup_done(struct work *work)
{
    struct lookup *const lookup = CONTAINER_OF(work, struct lookup, work);
    struct disk_watch *const watch = lookup->watch;
    if (!watch)
        return;
    struct watched *const disk = lookup->disk;
    if (disk) {
        disk->lookup = NULL;
        const char *const serial = disk->dossier.device.serial;
        if (disk->post == POST_HOT_SPARE && *serial && strcmp(serial, lookup->facts.serial) != 0)
            disk->dossier = (struct dossier){0};
        /* A disk that has just been unplugged must keep its serial. */
        if (lookup->present ? disk->attachment && lookup->facts.node[0] : !*serial)
            disk->dossier.device = lookup->facts;
    }
    list_remove(&lookup->link);
    watch->lookup_count--;
    free(lookup->path);
    free(lookup);
    start_lookups(watch);
    ask_next(watch);
}

static void start_lookups(struct disk_watch *watch)
{
    for (size_t i = 0; watch->array && i < watch->count && watch->lookup_count < MOST_LOOKUPS; i++) {
        struct watched *const disk = watch->disks[i];
        if (!disk->lookup_wanted || disk->lookup)
            continue;
        disk->lookup = xcalloc(1, sizeof *disk->lookup);
        *disk->lookup = (struct lookup){.work = {.run = run_lookup, .done = lookup_done},
                                        .watch = watch,
                                        .disk = disk,
                                        .path = xstrdup(disk->path),
                                        .member = disk->post == POST_MEMBER,
                                        .present = disk->attachment != 0,
                                        .touch = disk->newcomer && disk->attachment};
        memcpy(disk->lookup->uuid, disk->uuid, UUID_BYTES);
        disk->lookup_wanted = disk->newcomer = false;
        list_append(&watch->lookups, &disk->lookup->link);
        watch->lookup_count++;
        loop_offload_blocking(watch->options.loop, &disk->lookup->work);
    }
}

void disk_watch_refresh(struct disk_watch *watch)
{
    for (size_t i = 0; i < watch->count; i++) {
        struct watched *const disk = watch->disks[i];
        disk->lookup_wanted = disk->attachment && !path_is_uri(disk->path);
        disk->asked_at = 0;
    }
    disk_watch_outdate(watch);
}

/* Following the engine's lists. */

/* The lists come in the same order each time, so the search starts where the last one ended. */
static struct watched *find(struct disk_watch *watch, const uint8_t *uuid, const char *path)
{
    for (size_t step = 1; step <= watch->count; step++) {
        const size_t at = (watch->last_found + step) % watch->count;
        struct watched *const disk = watch->disks[at];
        if (disk->post == POST_NONE &&
            (uuid ? memcmp(disk->uuid, uuid, UUID_BYTES) : strcmp(disk->path, path)) == 0) {
            watch->last_found = at;
            return disk;
        }
    }
    return NULL;
}

static struct watched *find_or_add(struct disk_watch *watch, const uint8_t *uuid, const char *path)
{
    struct watched *disk = find(watch, uuid, path);
    if (!disk) {
        disk = xcalloc(1, sizeof *disk);
        /* udev hears of a new label only when the disk is closed. */
        disk->newcomer = uuid && watch->reviewed_once;
        disk->lookup_wanted = uuid && !path_is_uri(path);
        if (uuid)
            memcpy(disk->uuid, uuid, UUID_BYTES);
        watch->disks = xrealloc(watch->disks, watch->count + 1, sizeof *watch->disks);
        watch->disks[watch->count++] = disk;
    }
    if (!disk->path || strcmp(disk->path, path) != 0) {
        free(disk->path);
        disk->path = xstrdup(path);
    }
    return disk;
}

static void note_attachment(struct disk_watch *watch, struct watched *disk, uint64_t attachment)
{
    if (attachment == disk->attachment)
        return;
    disk->attachment = attachment;
    disk->lookup_wanted = attachment && !path_is_uri(disk->path);
    disk->asked_at = 0;
    disk->heard = false;
    if (watch->asked == disk)
        watch->asked = NULL;
}

static void follow_member(struct disk_watch *watch, uint32_t index, const struct member_status *member)
{
    struct watched *const disk = find_or_add(watch, member->uuid, member->path);
    disk->post = POST_MEMBER;
    disk->index = index;
    disk->operations = member->counters.reads + member->counters.writes;
    note_attachment(watch, disk, member->attached_at);
    dossier_note_errors(&disk->dossier, member, now(watch), review_period(watch));
    judge(watch, disk);
    struct watched *const outgoing = member->replacing ? find(watch, member->replacing_uuid, NULL) : NULL;
    if (outgoing) {
        outgoing->post = POST_OUTGOING;
        outgoing->index = index;
        note_attachment(watch, outgoing, 0);
    }
}

static void follow_hot_spare(struct disk_watch *watch, uint32_t index, const struct hot_spare_status *spare)
{
    if (spare->state == HOT_SPARE_ACTIVE)
        return;
    struct watched *const disk = find_or_add(watch, NULL, spare->path);
    disk->post = POST_HOT_SPARE;
    disk->index = index;
    disk->operations = disk->operations_when_asked = 0;
    note_attachment(watch, disk, spare->state == HOT_SPARE_READY);
    judge(watch, disk);
}

static void forget(struct disk_watch *watch, struct watched *disk)
{
    if (disk->lookup)
        disk->lookup->disk = NULL;
    if (watch->asked == disk)
        watch->asked = NULL;
    if (watch->copying == disk)
        watch->copying = NULL;
    free(disk->path);
    free(disk);
}

/* Once the array has let a disk go, this is the last word of its serial. */
static void tell_of_release(const struct disk_watch *watch, const struct watched *disk)
{
    SCOPED char *identity = dossier_identity(&disk->dossier);
    SCOPED char *message =
        xasprintf("the failing disk %s%s has been replaced, and can be pulled", disk->path, identity);
    announce(watch, NULL, "disk-released", LEVEL_INFO, message);
}

static void follow(struct disk_watch *watch, const struct array_status *status)
{
    for (size_t i = 0; i < watch->count; i++) {
        watch->disks[i]->last_post = watch->disks[i]->post;
        watch->disks[i]->post = POST_NONE;
    }
    for (uint32_t i = 0; i < status->member_count; i++)
        follow_member(watch, i, &status->members[i]);
    for (uint32_t i = 0; i < status->hot_spare_count; i++)
        follow_hot_spare(watch, i, &status->hot_spares[i]);
    size_t kept = 0;
    for (size_t i = 0; i < watch->count; i++) {
        struct watched *const disk = watch->disks[i];
        const bool served = disk->last_post == POST_MEMBER || disk->last_post == POST_OUTGOING;
        if (served && (disk->post == POST_NONE || disk->post == POST_HOT_SPARE) && disk->dossier.failing[0])
            tell_of_release(watch, disk);
        if (disk->post == POST_NONE)
            forget(watch, disk);
        else
            watch->disks[kept++] = disk;
    }
    watch->count = kept;
    watch->reviewed_once = true;
}

/* Copying a failing disk. */

static void copy_started(struct array_call *call)
{
    struct disk_watch *const watch = CONTAINER_OF(call, struct disk_watch, copy);
    watch->copy_pending = false;
    if (watch->copying)
        watch->copying->copied = !call->error.errnum;
    watch->next_copy = call->error.errnum ? now(watch) + COPY_RETRY : 0;
    if (call->error.errnum && watch->array)
        log_warning("cannot copy a failing disk to a hot spare: %s", call->error.cause);
}

static bool is_sound_hot_spare(const struct disk_watch *watch, const struct watched *disk)
{
    const bool to_be_asked =
        watch->options.config->smart_interval && watch->asker && disk->dossier.device.node[0];
    const bool known = disk->heard || !(disk->lookup_wanted || disk->lookup || to_be_asked);
    return disk->post == POST_HOT_SPARE && disk->attachment && known && !disk->dossier.failing[0];
}

/* A member that is out has the better claim to a hot spare, so this waits until all are in, and so copies one
 * disk at a time. */
static void copy_failing_disk(struct disk_watch *watch, const struct array_status *status)
{
    if (!watch->options.config->replace_failing || watch->copy_pending || now(watch) < watch->next_copy ||
        status->read_only || status->no_space)
        return;
    for (uint32_t i = 0; i < status->member_count; i++)
        if (status->members[i].state != MEMBER_ONLINE || status->members[i].successor)
            return;
    struct watched *failing = NULL, *spare = NULL;
    for (size_t i = watch->count; i-- > 0;) {
        struct watched *const disk = watch->disks[i];
        if (disk->post == POST_MEMBER && disk->dossier.failing[0] && !disk->copied)
            failing = disk;
        if (is_sound_hot_spare(watch, disk))
            spare = disk;
    }
    if (!failing || !spare)
        return;
    watch->copying = failing;
    watch->copy_pending = true;
    watch->copy = (struct array_call){.done = copy_started};
    array_copy_to_hot_spare(watch->array, failing->index, spare->path, &watch->copy);
}

static void review(struct timer *timer)
{
    struct disk_watch *const watch = CONTAINER_OF(timer, struct disk_watch, timer);
    watch->outdated = false;
    watch->runtime->arm(watch->runtime, timer, review_period(watch));
    struct array_status status;
    array_status(watch->array, &status);
    follow(watch, &status);
    copy_failing_disk(watch, &status);
    array_status_free(&status);
    start_lookups(watch);
    ask_next(watch);
}

void disk_watch_describe(struct disk_watch *watch, struct json_object *status)
{
    static const struct dossier empty;
    if (watch->outdated && watch->array)
        review(&watch->timer);
    const struct json_object *const disks = json_get(status, "disks"), *const spares =
                                                                           json_get(status, "spares");
    for (size_t i = 0; i < json_count(spares); i++)
        dossier_describe(&empty, json_object_array_get_idx(spares, i));
    for (size_t i = 0; i < watch->count; i++) {
        const struct watched *const disk = watch->disks[i];
        const struct json_object *const list = disk->post == POST_HOT_SPARE ? spares : disks;
        if (disk->index >= json_count(list))
            continue;
        struct json_object *const entry = json_object_array_get_idx(list, disk->index);
        dossier_describe(&disk->dossier,
                         disk->post == POST_OUTGOING ? json_set_object(entry, "outgoing") : entry);
    }
}

struct disk_watch *disk_watch_new(const struct disk_watch_options *options)
{
    struct disk_watch *const watch = xcalloc(1, sizeof *watch);
    *watch = (struct disk_watch){.options = *options,
                                 .runtime = loop_runtime(options->loop),
                                 .timer.fire = review,
                                 .asker = smart_asker_new()};
    list_init(&watch->lookups);
    return watch;
}

void disk_watch_start(struct disk_watch *watch, struct array *array)
{
    watch->array = array;
    review(&watch->timer);
}

void disk_watch_stop(struct disk_watch *watch)
{
    watch->array = NULL;
    watch->runtime->disarm(watch->runtime, &watch->timer);
}

void disk_watch_free(struct disk_watch *watch)
{
    /* Their threads may use them for as long as the process lasts. */
    static struct list unfinished = {&unfinished, &unfinished};
    REQUIRE(!watch->array && !watch->copy_pending);
    for (size_t i = 0; i < watch->count; i++)
        forget(watch, watch->disks[i]);
    list_for_each (lookup, &watch->lookups, struct lookup, link) {
        lookup->watch = NULL;
        list_remove(&lookup->link);
        list_append(&unfinished, &lookup->link);
    }
    smart_asker_free(watch->asker);
    free(watch->disks);
    free(watch);
}
