/* The source that wraps every disk it opens, and injection into those disks. */
#include "io/fault_disk.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_FAULTS = 1024 }; /* on one disk */
#define PATIENCE (10 * SECOND)

struct fault_source {
    struct disk_source source;
    struct runtime *runtime;
    struct disk_source *inner;
    struct list targets;
};

struct wrapped_opening {
    struct fault_source *faults;
    struct disk_opening inner, *outer;
};

struct injection {
    struct fault_source *faults;
    struct fault fault;
    void (*done)(void *context, int result);
    void *context;
    struct timer reply;
    char *path;
    /* For a disk that nobody has open by that name. */
    struct disk_query query;
    struct disk_opening opening;
};

static struct fault_source *faults_of(struct disk_source *source)
{
    return CONTAINER_OF(source, struct fault_source, source);
}

static struct fault_target *target_at(struct fault_source *faults, const char identity[DISK_IDENTITY_BYTES])
{
    list_for_each (target, &faults->targets, struct fault_target, link)
        if (strcmp(target->identity, identity) == 0)
            return target;
    struct fault_target *target = xcalloc(1, sizeof *target);
    target->runtime = faults->runtime;
    memcpy(target->identity, identity, sizeof target->identity);
    fault_rules_init(&target->rules);
    list_init(&target->disks);
    list_init(&target->held);
    list_append(&faults->targets, &target->link);
    return target;
}

/* A disk that is open keeps the name that it was opened by, even if that has since been deleted. */
static struct fault_target *target_named(struct fault_source *faults, const char *path)
{
    list_for_each (target, &faults->targets, struct fault_target, link)
        list_for_each (disk, &target->disks, struct fault_disk, link)
            if (strcmp(disk->path, path) == 0)
                return target;
    return NULL;
}

static void inner_opened(struct disk_opening *inner)
{
    struct wrapped_opening *wrapped = CONTAINER_OF(inner, struct wrapped_opening, inner);
    struct disk_opening *outer = wrapped->outer;
    if (inner->disk)
        inner->disk = &fault_disk_new(target_at(wrapped->faults, inner->identity), inner)->disk;
    inner->done = outer->done;
    *outer = *inner;
    free(wrapped);
    outer->done(outer);
}

static void open_disk(struct disk_source *source, struct disk_opening *opening)
{
    struct wrapped_opening *wrapped = xcalloc(1, sizeof *wrapped);
    *wrapped = (struct wrapped_opening){faults_of(source), *opening, opening};
    wrapped->inner.done = inner_opened;
    wrapped->faults->inner->open(wrapped->faults->inner, &wrapped->inner);
}

static void identify(struct disk_source *source, struct disk_query *query)
{
    faults_of(source)->inner->identify(faults_of(source)->inner, query);
}

static void unmake(struct disk_source *source, struct disk_query *query)
{
    faults_of(source)->inner->unmake(faults_of(source)->inner, query);
}

struct disk_source *fault_source_new(struct runtime *runtime, struct disk_source *inner)
{
    struct fault_source *faults = xcalloc(1, sizeof *faults);
    *faults =
        (struct fault_source){.source = {open_disk, identify, unmake}, .runtime = runtime, .inner = inner};
    list_init(&faults->targets);
    return &faults->source;
}

void fault_source_free(struct disk_source *source)
{
    /* A hung disk is never closed, and its target must last as long as it does. */
    static struct list still_open = {&still_open, &still_open};
    if (!source)
        return;
    struct fault_source *faults = faults_of(source);
    list_for_each (target, &faults->targets, struct fault_target, link) {
        fault_rules_clear(&target->rules);
        list_remove(&target->link);
        if (list_empty(&target->disks))
            free(target);
        else
            list_append(&still_open, &target->link);
    }
    free(faults);
}

/* The target may not be known yet. */
static int check_fault(const struct fault_target *target, const char *path, const struct fault *fault,
                       struct error *error)
{
    if (fault->kind == FAULT_CLEAR)
        return 0;
    if (!(fault->probability >= 0 && fault->probability <= 1))
        return fail(error, EINVAL, "give a number from 0 to 1", "%g is not a probability",
                    fault->probability);
    if (fault->kind == FAULT_DELAY && !fault->delay)
        return fail(error, EINVAL, "give a delay, such as 5ms", "a delay of 0 would do nothing");
    if (fault->kind == FAULT_THROTTLE && !fault->rate)
        return fail(error, EINVAL, "give a rate in bytes a second, or inject hang",
                    "a throttle needs a rate");
    const struct fault_disk *disk = target ? list_first(&target->disks, struct fault_disk, link) : NULL;
    const uint64_t size = disk ? disk->disk.size_bytes : INT64_MAX;
    if (fault->offset >= size || fault->length > UINT64_MAX - fault->offset)
        return fail(error, EINVAL, "give a range on the member; `kirkman locate` finds one",
                    "the range lies beyond the %" PRIu64 " bytes of %s", size, path);
    if (fault->kind == FAULT_CORRUPT && disk && !disk->writable)
        return fail(error, EROFS, "serve the array without --read-only", "%s is open only for reading", path);
    if (target && target->rules.count >= MOST_FAULTS)
        return fail(error, E2BIG, "inject clear first", "%s already has %d faults", path, MOST_FAULTS);
    return 0;
}

static void finish_injection(void *context, int result)
{
    struct injection *injection = context;
    injection->done(injection->context, result);
    free(injection->path);
    free(injection);
}

static void reply(struct timer *timer)
{
    finish_injection(CONTAINER_OF(timer, struct injection, reply), 0);
}

static void opened_to_corrupt(struct disk_opening *opening)
{
    struct injection *injection = CONTAINER_OF(opening, struct injection, opening);
    if (!opening->disk) {
        finish_injection(injection, -opening->error.errnum);
        return;
    }
    fault_corrupt(CONTAINER_OF(opening->disk, struct fault_disk, disk), &injection->fault, finish_injection,
                  injection);
    opening->disk->close(opening->disk);
}

static void strike(struct injection *injection, struct fault_target *target)
{
    struct fault_source *faults = injection->faults;
    const struct fault *fault = &injection->fault;
    struct fault_disk *disk = list_first(&target->disks, struct fault_disk, link);
    if (fault->kind == FAULT_CORRUPT && disk) {
        fault_corrupt(disk, fault, finish_injection, injection);
    } else if (fault->kind == FAULT_CORRUPT) {
        injection->opening = (struct disk_opening){.path = injection->path,
                                                   .access = DISK_READ_WRITE,
                                                   .timeout = PATIENCE,
                                                   .done = opened_to_corrupt};
        open_disk(&faults->source, &injection->opening);
    } else {
        if (fault->kind == FAULT_CLEAR)
            fault_target_clear(target);
        else
            fault_rules_add(&target->rules, fault);
        faults->runtime->arm(faults->runtime, &injection->reply, 0);
    }
}

static void identified(struct disk_query *query)
{
    struct injection *injection = CONTAINER_OF(query, struct injection, query);
    struct fault_target *target = query->answered ? target_at(injection->faults, query->identity) : NULL;
    struct error error;
    const int result = target ? check_fault(target, injection->path, &injection->fault, &error) : -ETIMEDOUT;
    if (result < 0)
        finish_injection(injection, result);
    else
        strike(injection, target);
}

int fault_inject(struct disk_source *source, const char *path, const struct fault *fault,
                 void (*done)(void *context, int result), void *context, struct error *error)
{
    struct fault_source *faults = faults_of(source);
    struct fault_target *target = target_named(faults, path);
    const int result = check_fault(target, path, fault, error);
    if (result < 0)
        return result;

    struct injection *injection = xcalloc(1, sizeof *injection);
    *injection = (struct injection){.faults = faults,
                                    .fault = *fault,
                                    .done = done,
                                    .context = context,
                                    .reply = {.fire = reply},
                                    .path = xstrdup(path)};
    injection->query = (struct disk_query){.path = injection->path, .timeout = PATIENCE, .done = identified};
    if (target)
        strike(injection, target);
    else
        identify(source, &injection->query);
    return 0;
}
