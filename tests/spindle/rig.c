#include "tests/spindle/rig.h"

#include "tests/sim/clock.h"
#include "tests/sim/report.h"

#include <stdlib.h>
#include <sys/mman.h>

#define DISK_TIMEOUT (10 * SECOND)
#define WORK_TIME (50 * MICROSECOND)
#define PATIENCE (36000 * SECOND)

struct call {
    struct array_call call;
    bool done;
};

struct offloaded {
    struct timer timer;
    struct work *work;
};

static void do_work(struct timer *timer)
{
    SCOPED struct offloaded *offloaded = CONTAINER_OF(timer, struct offloaded, timer);
    offloaded->work->run(offloaded->work);
    offloaded->work->done(offloaded->work);
}

static void offload(struct runtime *runtime, struct work *work)
{
    (void)runtime;
    struct offloaded *const offloaded = xcalloc(1, sizeof *offloaded);
    *offloaded = (struct offloaded){.timer.fire = do_work, .work = work};
    clock_arm(&offloaded->timer, WORK_TIME);
}

/* The simulator's, with processors that are quick and even. */
static struct runtime *steady_runtime(void)
{
    static struct runtime runtime;
    runtime = *clock_runtime();
    runtime.offload = offload;
    return &runtime;
}

void rig_step(void)
{
    if (!clock_step(PATIENCE))
        violation("the job does not end");
}

static void on_call_done(struct array_call *call)
{
    CONTAINER_OF(call, struct call, call)->done = true;
}

static struct array_call *begin(struct call *call)
{
    *call = (struct call){.call.done = on_call_done};
    return &call->call;
}

static void finish(const struct call *call, const char *what)
{
    while (!call->done)
        rig_step();
    if (call->call.error.errnum)
        violation("cannot %s: %s", what, call->call.error.cause);
}

static struct path_list list_members(void *context)
{
    const struct rig *const rig = context;
    const uint32_t members = layout_members(rig->options->layout);
    struct path_list list = {.paths = xcalloc(members, sizeof *list.paths)};
    for (uint32_t member = 0; member < members; member++)
        list.paths[list.count++] = xasprintf("%" PRIu32, member ? member : rig->member_0);
    return list;
}

static struct path_list list_nothing(void *context)
{
    (void)context;
    return (struct path_list){0};
}

static void on_event(void *context, const struct array_event *event)
{
    (void)context;
    if (strcmp(event->type, "checksum-error") == 0 ||
        (event->member > 0 && strcmp(event->type, "member-failed") == 0))
        violation("on sound disks: %s", event->message);
}

void rig_create(struct rig *rig, const struct rig_options *options)
{
    const uint32_t members = layout_members(options->layout);
    *rig = (struct rig){.options = options,
                        .shelf = shelf_new(&options->shelf, members + RIG_NEW_DISKS),
                        .disks_used = members};
    struct path_list paths = list_members(rig);
    struct array_creation creation = {
        .runtime = steady_runtime(),
        .source = shelf_source(rig->shelf),
        .name = "modelled",
        .layout = options->layout,
        .paths = (const char *const *)paths.paths,
        .chunk_bytes = (uint32_t)options->chunk_bytes,
        .disk_timeout = DISK_TIMEOUT,
    };
    struct call call;
    array_create(&creation, begin(&call));
    finish(&call, "create");
    path_list_free(&paths);
    rig->size = creation.size;
}

void rig_destroy(struct rig *rig)
{
    while (!clock_idle())
        rig_step();
    shelf_free(rig->shelf);
}

void rig_open(struct rig *rig)
{
    const uint64_t cache_bytes =
        rig->options->cache_bytes ? rig->options->cache_bytes
                                  : array_default_cache(layout_members(rig->options->layout),
                                                        rig->options->shelf.traits.capacity_bytes, 24 * GIB);
    rig->stage_bytes = array_stage_bytes(cache_bytes);
    rig->stage = mmap(NULL, rig->stage_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(rig->stage != MAP_FAILED);
    const struct array_options options = {
        .runtime = steady_runtime(),
        .source = shelf_source(rig->shelf),
        .name = "modelled",
        .owner = "rig (pid 1)",
        .tunables = {.disk_timeout = DISK_TIMEOUT},
        .disks = list_members,
        .hot_spares = list_nothing,
        .event = on_event,
        .context = rig,
        .stage = rig->stage,
        .stage_bytes = rig->stage_bytes,
        .cache_bytes = cache_bytes,
    };
    struct call call;
    rig->array = array_open(&options, begin(&call));
    finish(&call, "open");
}

void rig_close(struct rig *rig)
{
    struct call call;
    array_close(rig->array, begin(&call));
    finish(&call, "close");
    rig->array = NULL;
    munmap(rig->stage, rig->stage_bytes);
}

void rig_fail(struct rig *rig)
{
    struct call call;
    array_fail(rig->array, 0, NULL, begin(&call));
    finish(&call, "fail a member");
}

void rig_online(struct rig *rig)
{
    struct call call;
    array_online(rig->array, 0, NULL, begin(&call));
    finish(&call, "bring a member back");
}

void rig_replace(struct rig *rig)
{
    rig->member_0 = rig->disks_used++;
    SCOPED char *path = xasprintf("%" PRIu32, rig->member_0);
    struct call call;
    array_replace(rig->array, 0, path, 0, false, begin(&call));
    finish(&call, "replace a member");
}

void rig_scrub(struct rig *rig)
{
    struct call call;
    array_scrub(rig->array, begin(&call));
    finish(&call, "scrub");
}

void rig_await_tasks(struct rig *rig)
{
    while (array_busy(rig->array))
        clock_pass(MILLISECOND);
}

void rig_await_disks(struct rig *rig)
{
    while (!shelf_idle(rig->shelf))
        rig_step();
}
