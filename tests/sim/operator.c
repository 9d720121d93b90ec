/* The operator: gives commands at random, and in the end does only what a failure really calls for. */
#include "tests/sim/world.h"

#include <errno.h>

enum { MAX_GROWTH = 2, SPARE_DRIVE_SLOTS = 48, MAX_SCRUBS_TO_HEAL = 4, DROPS_BEFORE_GIVING_UP = 4 };

static void grown(struct world *world)
{
    risk_review(world);
}

static void on_command_done(struct array_call *call)
{
    struct world *const world = CONTAINER_OF(call, struct world, admin.call.call);
    world->admin.call.pending = false;
    if (call->error.errnum) {
        trace("refused: %s", call->error.cause);
        world->risk.scrub_began = 0;
    } else if (world->admin.finish && !world->disks.cut &&
               (world->admin.finish == grown || !shape_adrift(world))) {
        world->admin.finish(world);
    }
}

struct array_call *operator_command(struct world *world, const char *name, uint32_t member,
                                    void (*finish)(struct world *))
{
    tally(name);
    trace("for member %" PRIu32, member);
    world->admin = (struct operator_state){
        .call = {.call.done = on_command_done, .pending = true}, .finish = finish, .member = member};
    return &world->admin.call.call;
}

static uint32_t draw_member(const struct world *world)
{
    const uint32_t any = (uint32_t)draw_below(world->member_count);
    const uint32_t suspect = bitset_next(&world->risk.suspects, one_in(2) ? any : 0);
    return suspect < BITSET_SIZE && !one_in(3) ? suspect : any;
}

static void dismiss(struct world *world)
{
    const uint32_t member = draw_member(world);
    if (!risk_allows(world, member))
        return;
    risk_take(world, member);
    world->members[member].dismissed = true;
    array_fail(world->process.array, member, NULL, operator_command(world, "command: fail", member, NULL));
}

/* An array that cannot write forgets it when the process ends. */
static void recalled(struct world *world)
{
    struct array_status status;
    array_status(world->process.array, &status);
    if (!status.read_only && !status.no_space && status.state != ARRAY_FAILED)
        world->members[world->admin.member].dismissed = false;
    array_status_free(&status);
}

static void recall_member(struct world *world, uint32_t member)
{
    array_online(world->process.array, member, NULL,
                 operator_command(world, "command: online", member, recalled));
}

static void recall(struct world *world)
{
    recall_member(world, draw_member(world));
}

struct sim_disk *operator_new_disk(struct world *world, uint32_t member)
{
    const uint64_t bytes = member_disk_bytes(world, member < world->member_count ? member : 0);
    const uint64_t sizes[] = {0, bytes, bytes + MIB, bytes - 512 * KIB};
    struct sim_disk *const disk =
        sim_disks_add(&world->disks, DRAW_FROM(sizes), one_in(2) ? ROLE_LISTED : ROLE_UNLISTED);
    disk->member = (int)member;
    return disk;
}

static void replace_member(struct world *world, uint32_t member)
{
    const struct sim_disk *const disk = operator_new_disk(world, member);
    array_replace(world->process.array, member, disk->path, 0, one_in(32),
                  operator_command(world, "command: replace", member, recalled));
    trace("with %s", disk->path);
}

bool operator_has_disks(const struct world *world)
{
    return world->disks.count + SPARE_DRIVE_SLOTS < MAX_DISKS;
}

static void replace(struct world *world)
{
    if (operator_has_disks(world))
        replace_member(world, draw_member(world));
}

static void grow(struct world *world)
{
    if (!operator_has_disks(world) || world->shape.unsure || world->shape.zone_count > 1 ||
        !code_room(layout_code(world->layout)) || world->member_count + MAX_GROWTH > MAX_MEMBERS)
        return;
    const char *paths[MAX_GROWTH];
    const uint32_t first = world->member_count, count = (uint32_t)draw_between(1, MAX_GROWTH);
    for (uint32_t i = 0; i < count; i++) {
        world->members[first + i].disk = operator_new_disk(world, first + i);
        paths[i] = world->members[first + i].disk->path;
    }
    array_grow(world->process.array, paths, count, 0, one_in(32),
               operator_command(world, "command: grow", first, grown));
}

static void scrub(struct world *world)
{
    struct array_status status;
    array_status(world->process.array, &status);
    if (!status.tasks[TASK_SCRUB].active)
        world->risk.scrub_began = clock_now();
    array_status_free(&status);
    steering_note_release(world, TASK_SCRUB);
    array_scrub(world->process.array, operator_command(world, "command: scrub", 0, NULL));
}

static void balance(struct world *world)
{
    double before[MAX_MEMBERS], after[MAX_MEMBERS];
    if (array_balance_preview(world->process.array, before, after))
        tally("array: a balance had something to move");
    steering_note_release(world, TASK_BALANCE);
    array_balance(world->process.array, operator_command(world, "command: balance", 0, NULL));
}

static void tune(struct world *world)
{
    world->settings.tunables.rebuild_limit = one_in(2) ? 0 : draw_scale(1, 255) * MIB;
    array_tune(world->process.array, &world->settings.tunables);
}

static void wrongly_accepted(struct world *world)
{
    (void)world;
    violation("a disk that cannot be a member was accepted");
}

/* A disk that is foreign, too small or already in use. */
static void blunder(struct world *world)
{
    const uint32_t member = draw_member(world);
    const struct member *const other = &world->members[(member + 1) % world->member_count];
    if (!operator_has_disks(world) || other->state != MEMBER_ONLINE ||
        bitset_has(&world->risk.suspects, (uint32_t)other->disk->member))
        return;
    struct sim_disk *disk = other->disk;
    if (!one_in(3)) {
        const bool foreign = one_in(2);
        disk = sim_disks_add(&world->disks, world->settings.member_bytes / (foreign ? 1 : 2), ROLE_UNLISTED);
        disk->foreign = foreign;
    }
    array_replace(world->process.array, member, disk->path, 0, false,
                  operator_command(world, "command: replace with an unfit disk", member, wrongly_accepted));
}

static void start_twice(struct world *world)
{
    if (risk_none(world) && !world->process.read_only && !array_busy(world->process.array) && one_in(4))
        process_intrude(world);
}

void operator_step(struct world *world)
{
    static void (*const commands[])(struct world *) = {dismiss, recall, replace, grow,        scrub,
                                                       balance, tune,   blunder, start_twice, slip};
    if (world->admin.call.pending)
        return;
    risk_review(world);
    if (shape_adrift(world))
        return;
    commands[draw_weighted(world->settings.command_weights, COUNT_OF(commands))](world);
}

void operator_scrub(struct world *world)
{
    scrub(world);
    call_wait(&world->admin.call, "starting a scrub");
    if (world->admin.call.call.error.errnum)
        violation("a scrub was refused: %s", world->admin.call.call.error.cause);
    const uint64_t deadline = clock_now() + PATIENCE;
    while (array_busy(world->process.array))
        step_or_give_up(deadline, "a scrub");
}

/* Its disk may have changed since the last look at the status. */
static bool any_disk_tainted(const struct world *world, uint32_t member)
{
    for (uint32_t i = 0; i < world->disks.count; i++)
        if (world->disks.all[i]->member == (int)member && world->disks.all[i]->tainted)
            return true;
    return false;
}

/* A member that was only away must return by itself, unless it keeps failing or its labels are gone. */
static void attend(struct world *world, bool out_of_patience)
{
    for (uint32_t index = 0; index < world->member_count && !shape_adrift(world); index++) {
        const struct member *const member = &world->members[index];
        const bool out = member->state != MEMBER_ONLINE && member->state != MEMBER_REBUILDING;
        if (out && any_disk_tainted(world, index) && out_of_patience)
            replace_member(world, index);
        else if (member->dismissed || (out && member->drops >= DROPS_BEFORE_GIVING_UP))
            recall_member(world, index);
        call_wait(&world->admin.call, "a command");
    }
}

static void wait_until_well(struct world *world)
{
    const uint64_t began = clock_now();
    for (uint64_t pause = 10 * MILLISECOND; !risk_review(world); pause = min_u64(2 * pause, 4 * SECOND)) {
        steering_resume_all(world);
        if (clock_now() > began + PATIENCE)
            violation("the array does not become healthy");
        attend(world, clock_now() > began + 8 * SECOND);
        clock_pass(pause);
    }
}

void operator_heal(struct world *world)
{
    tally("operator: heal");
    fault_lift_all(world);
    call_wait(&world->admin.call, "a command");
    steering_resume_all(world);
    wait_until_well(world);
    for (int scrubs = 0; bitset_count(&world->risk.suspects); scrubs++) {
        if (scrubs == MAX_SCRUBS_TO_HEAL)
            violation("scrubs do not complete");
        operator_scrub(world);
        wait_until_well(world);
    }
}

static int access_label(struct world *world, uint32_t member,
                        void (*action)(struct label_access *, struct array_call *),
                        struct label_access *access)
{
    *access = (struct label_access){.runtime = clock_runtime(),
                                    .source = &world->disks.source,
                                    .path = world->members[member].disk->path,
                                    .disk_timeout = world->settings.tunables.disk_timeout};
    struct call call;
    action(access, call_begin(&call));
    call_wait(&call, "reading a label");
    return call.call.error.errnum;
}

void operator_examine(struct world *world)
{
    const uint32_t member = draw_member(world);
    struct label_access access;
    const struct label_report *const report = &access.report;
    if (access_label(world, member, array_examine, &access) || report->member != (int)member ||
        !report->in_sync || !report->clean || report->valid_copies != 2 || report->size != world->size)
        violation("the labels of member %" PRIu32 " do not describe a healthy, stopped array", member);
    label_report_free(&access.report);
}

void operator_wipe(struct world *world)
{
    const uint32_t member = draw_member(world);
    struct label_access access;
    if (access_label(world, member, array_wipe, &access))
        violation("member %" PRIu32 " cannot be wiped", member);
    medium_lose_cache(&world->members[member].disk->medium);
    if (access_label(world, member, array_examine, &access) != ENODATA)
        violation("member %" PRIu32 " has a label after being wiped", member);
}
