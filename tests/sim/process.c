/* The life of the serving process. A crash cuts the engine off from the disks and keeps its stage as it
 * was at that instant; the engine is then closed in the dark, only so that its memory is freed. */
#include "tests/sim/world.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct stage {
    uint8_t *memory;
    bool blank;
};

/* One for each host, and one that takes the copy at a kill. Kept from seed to seed. */
static struct stage stages[HOSTS], other_stage;

static void on_call_done(struct array_call *done)
{
    struct call *const call = CONTAINER_OF(done, struct call, call);
    if (!call->pending)
        violation("a call was done twice");
    call->pending = false;
}

struct array_call *call_begin(struct call *call)
{
    *call = (struct call){.call.done = on_call_done, .pending = true};
    return &call->call;
}

void step_or_give_up(uint64_t deadline, const char *what)
{
    if (!clock_step(deadline))
        violation("%s does not end", what);
}

void call_wait(struct call *call, const char *what)
{
    const uint64_t deadline = clock_now() + PATIENCE;
    while (call->pending)
        step_or_give_up(deadline, what);
}

static uint8_t *stage_memory(struct stage *stage)
{
    if (!stage->memory)
        stage->memory = aligned_alloc(PAGE_BYTES, array_stage_bytes(2 * ARRAY_MIN_CACHE));
    REQUIRE(stage->memory);
    return stage->memory;
}

void process_reset_stages(void)
{
    for (size_t host = 0; host < HOSTS; host++)
        stages[host].blank = true;
}

static struct path_list list_by_role(const struct world *world, enum sim_disk_role role)
{
    struct path_list list = {.paths = xcalloc(world->disks.count, sizeof *list.paths)};
    for (uint32_t i = 0; i < world->disks.count; i++)
        if (world->disks.all[i]->role == role)
            list.paths[list.count++] = xstrdup(world->disks.all[i]->path);
    return list;
}

static struct path_list list_disks(void *context)
{
    return list_by_role(context, ROLE_LISTED);
}

static struct path_list list_hot_spares(void *context)
{
    return list_by_role(context, ROLE_HOT_SPARE);
}

static void on_event(void *context, const struct array_event *event)
{
    struct world *const world = context;
    /* A reshape may have renumbered the members since they were last looked at. */
    const struct sim_disk *const disk = event->path && bitset_count(&world->shape.order.remove)
                                            ? sim_disks_find(&world->disks, event->path)
                                            : NULL;
    const uint32_t member = (uint32_t)(disk && disk->member != NOT_A_MEMBER ? disk->member : event->member);
    if (strcmp(event->type, "member-failed") == 0)
        world->members[member].drops++;
    if (world->disks.cut)
        return;
    trace("event %s, member %d: %s", event->type, event->member, event->message);
    /* The operator who replaces the one member that has found no space is taken to know that it is full. */
    if (strcmp(event->type, "member-failed") == 0 && strstr(event->message, "no space") &&
        risk_exceeded(world) && world->admin.call.pending && world->admin.member == member)
        risk_take(world, world->admin.member);
    /* The engine repairs it at once, and so would hide a write hole that no second fault happens to meet. */
    if (strcmp(event->type, "checksum-error") == 0 && !world->risk.destroyed.length &&
        !bitset_has(&world->risk.suspects, member))
        violation("member %d holds a bad block, and no fault explains it", event->member);
}

/* Labels lead to the disks that are not listed, but only if a listed one has a sound label to start from. */
static void keep_a_member_listed(struct world *world)
{
    for (uint32_t member = 0; member < world->member_count; member++)
        if (!bitset_has(&world->risk.suspects, member) && world->members[member].disk->role != ROLE_UNLISTED)
            return;
    for (uint32_t member = 0; member < world->member_count; member++)
        world->members[member].disk->role = ROLE_LISTED;
}

void process_begin(struct world *world, bool read_only)
{
    static const char *const owners[HOSTS] = {"alpha (pid 1)", "beta (pid 1)"};
    struct process *const process = &world->process;
    struct stage *const stage = &stages[process->host];
    const size_t stage_bytes = array_stage_bytes(world->settings.cache_bytes);
    if (stage->blank)
        memset(stage_memory(stage), 0, stage_bytes);
    stage->blank = false;
    for (size_t member = 0; member < MAX_MEMBERS; member++)
        world->members[member].drops = 0;

    late_take_renewal();
    keep_a_member_listed(world);
    tally(read_only ? "process: read-only start" : "process: start");
    world->disks.forbid_writes = process->read_only = read_only;
    process->options = (struct array_options){
        .runtime = clock_runtime(),
        .source = &world->disks.source,
        .name = ARRAY_NAME,
        .owner = owners[process->host],
        .tunables = world->settings.tunables,
        .disks = list_disks,
        .hot_spares = list_hot_spares,
        .event = on_event,
        .context = world,
        .stage = stage->memory,
        .stage_bytes = stage_bytes,
        .cache_bytes = world->settings.cache_bytes,
        .wait_for_disks = one_in(16) ? SECOND : 0,
        .read_only = read_only,
        .write_through = one_in(10),
    };
    process->array = array_open(&process->options, call_begin(&process->opening));
}

static int close_array(struct world *world)
{
    struct process *const process = &world->process;
    struct call closing;
    process->serving = process->binding = false;
    world->risk.scrub_began = 0;
    world->admin.finish = NULL;
    array_close(process->array, call_begin(&closing));
    call_wait(&closing, "closing");
    process->array = NULL;
    if (process->opening.pending || world->admin.call.pending)
        violation("a call outlived the array");

    /* The process exits, which ends the I/O of members that hang. */
    sim_disks_cut(&world->disks);
    const uint64_t deadline = clock_now() + PATIENCE;
    while (!clock_idle())
        step_or_give_up(deadline, "a timer of a closed array");
    if (world->disks.open_handles)
        violation("a closed array left a disk open");
    world->disks.cut = false;
    return closing.call.error.errnum;
}

bool process_finish_opening(struct world *world)
{
    struct process *const process = &world->process;
    call_wait(&process->opening, "opening");
    /* To another host, a dead daemon's renewal that lands late is a sign of life. systemd tries again. */
    while (late_take_renewal() && process->opening.call.error.errnum == EBUSY) {
        tally("process: start refused for a late renewal");
        close_array(world);
        process_begin(world, process->read_only);
        call_wait(&process->opening, "opening");
    }
    if (process->opening.call.error.errnum) {
        if (!risk_excuses(world, model_moment(&world->model)))
            violation("the array does not start: %s", process->opening.call.error.cause);
        tally("process: start refused");
        trace("%s", process->opening.call.error.cause);
        close_array(world);
        return false;
    }
    process->serving = true;
    risk_review(world);
    return true;
}

void process_start(struct world *world)
{
    process_begin(world, false);
    if (!process_finish_opening(world))
        violation("the array does not start with all its members: %s",
                  world->process.opening.call.error.cause);
}

void process_intrude(struct world *world)
{
    tally("process: a second one refused");
    struct array_options options = world->process.options;
    options.owner = "intruder (pid 2)";
    options.stage = memset(stage_memory(&other_stage), 0, options.stage_bytes);
    options.read_only = !world->process.read_only && one_in(4);
    struct call call;
    struct array *const array = array_open(&options, call_begin(&call));
    call_wait(&call, "opening");
    if (call.call.error.errnum != EBUSY)
        violation("a second process was not told that the array is in use");
    array_close(array, call_begin(&call));
    call_wait(&call, "closing");
}

static void lose_power(struct world *world)
{
    for (uint32_t i = 0; i < world->disks.count; i++) {
        late_land_all(world->disks.all[i]);
        medium_lose_cache(&world->disks.all[i]->medium);
    }
    stages[world->process.host].blank = true;
    model_restart(&world->model, false);
}

void process_cut_power(struct world *world)
{
    tally("crash: power cut while stopped");
    lose_power(world);
}

void process_crash(struct world *world, enum crash crash)
{
    struct process *const process = &world->process;
    tally(crash == CRASH_KILL ? "crash: kill" : "crash: power cut");
    if (process->opening.pending)
        tally("crash: during recovery");
    else if (process->serving && array_busy(process->array))
        tally("crash: during rebuild, scrub or balance");
    if (world->admin.call.pending)
        tally("crash: during a command");

    struct stage *const stage = &stages[process->host];
    if (crash == CRASH_KILL) {
        uint8_t *const copy = memcpy(stage_memory(&other_stage), stage->memory, process->options.stage_bytes);
        other_stage.memory = stage->memory;
        stage->memory = copy;
        if (!one_in(3))
            sim_disks_delay_writes(&world->disks);
    }
    sim_disks_cut(&world->disks);
    client_disconnect(world);
    client_drain(world);
    close_array(world);
    late_after_kill(world);
    if (crash == CRASH_POWER)
        lose_power(world);
    else
        model_restart(&world->model, true);
}

void process_stop(struct world *world)
{
    tally("process: stop");
    client_disconnect(world);
    client_drain(world);
    const bool draining = world->process.serving && !world->process.read_only;
    const uint64_t begun = model_moment(&world->model);
    const int errnum = close_array(world);
    if (errnum && draining && !risk_excuses(world, begun))
        violation("stopping failed: %s", strerror(errnum));
    if (!errnum && draining)
        model_flushed(&world->model, begun);
    if (!errnum)
        stages[world->process.host].blank = true;
    model_restart(&world->model, true);
}

/* The other host cannot see this one's stage, which must not be replayed over what it writes. */
void process_change_host(struct world *world)
{
    tally("process: fail-over to another host");
    world->process.host = (world->process.host + 1) % HOSTS;
    model_restart(&world->model, false);
}
