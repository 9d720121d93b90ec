/* Scenes with more than one claim to an array: forced halves, a copy, a reader beside a writer, and starts
 * that are cut short at their first label. */
#include "tests/sim/labels.h"
#include "tests/sim/scene.h"

#include <stdio.h>

static void write_some(struct actor *actor)
{
    for (uint64_t writes = draw_between(1, 3); writes; writes--)
        actor_write(actor, one_in(2));
}

static void end_somehow(struct actor *actor)
{
    if (one_in(2))
        actor_stop(actor);
    else
        actor_crash(actor, one_in(3) ? CRASH_POWER : CRASH_KILL);
}

static void run_once(struct actor *actor, bool writing)
{
    actor_start(actor);
    if (writing)
        write_some(actor);
    end_somehow(actor);
}

static void interrupt_a_start(struct actor *actor)
{
    actor_begin(actor);
    for (uint64_t events = draw_below(60 * (uint64_t)actor->scene->members); events && actor->opening.pending;
         events--)
        step_or_give_up(clock_now() + PATIENCE, "opening");
    actor_crash(actor, one_in(2) ? CRASH_POWER : CRASH_KILL);
}

static void plug_in_only(const struct scene *scene, uint64_t disks)
{
    for (uint32_t i = 0; i < scene->disks.count; i++)
        scene->disks.all[i]->unplugged = !(disks >> i & 1);
}

/* A write to any other ends the run. */
static void allow_writes_only(const struct scene *scene, uint64_t disks)
{
    for (uint32_t i = 0; i < scene->disks.count; i++)
        scene->disks.all[i]->foreign = !(disks >> i & 1);
}

/* Whatever history the array goes on with must have every flushed write of each side whose disks it uses. */
static void reunite(struct actor sides[2], const uint64_t disks[2], bool one_sided)
{
    const struct scene *const scene = sides[0].scene;
    struct actor *const actor = &sides[one_sided ? 0 : draw_below(2)];
    const bool while_running = one_in(2);
    if (while_running) {
        plug_in_only(scene, disks[actor - sides]);
        actor_start(actor);
    }
    plug_in_only(scene, UINT64_MAX);
    if (!while_running) {
        actor->force = one_in(4);
        actor_begin(actor);
        if (!actor_finish_opening(actor)) {
            if (one_sided)
                violation("disks that were only behind keep the array from starting");
            tally("rivals: two halves refused");
            return;
        }
    }
    if (one_sided)
        actor_await_health(actor);
    else
        clock_pass(3 * SECOND);
    struct history merged = {0};
    for (size_t side = 0; side < 2; side++) {
        merged.flushed |= actor_disks_in_use(actor) & disks[side] ? sides[side].history->flushed : 0;
        merged.possible |= sides[side].history->possible;
    }
    if (!actor_read(actor, &merged))
        violation("a read failed after two halves met");
    actor_stop(actor);
}

static void force_halves(struct scene *scene)
{
    static const char *const codes[] = {"parity:n=1", "rs:data=2,checks=2", "rs:data=2,checks=4"};
    tally("rivals: halves started with --force");
    scene_begin(scene, DRAW_FROM(codes), !one_in(8));
    const uint64_t all = first_disks(scene->members), half = first_disks(scene->members / 2);
    const uint64_t disks[2] = {half, all & ~half};
    struct history histories[2] = {0};
    struct actor sides[2] = {{.scene = scene, .history = &histories[0], .listed = all}};
    run_once(&sides[0], true);

    /* Either half may be given the stage, or lose it to the other. */
    const bool one_sided = one_in(4), one_stage = !one_sided && one_in(2);
    histories[0].staged = one_stage ? 0 : histories[0].staged;
    histories[1] = (struct history){.flushed = histories[0].flushed, .possible = histories[0].possible};
    sides[0].force = true;
    sides[1] = sides[0];
    sides[1].history = &histories[1];
    sides[1].stage = !one_stage;
    for (uint64_t rounds = draw_between(2, 5); rounds; rounds--) {
        const size_t side = one_sided ? 0 : draw_below(2);
        plug_in_only(scene, disks[side]);
        if (one_in(5))
            interrupt_a_start(&sides[side]);
        else
            run_once(&sides[side], !one_in(4));
        histories[side].staged = one_stage ? 0 : histories[side].staged;
    }
    reunite(sides, disks, one_sided);
}

static uint64_t copy_disk(struct scene *scene, uint32_t number)
{
    struct sim_disk *const copy = sim_disks_add(&scene->disks, ARRAY_MIN_MEMBER, ROLE_UNLISTED);
    snprintf(copy->path, sizeof copy->path, "/copy/d%" PRIu32, number % MAX_DISKS);
    medium_copy(&copy->medium, &scene->disks.all[number]->medium);
    return (uint64_t)1 << copy->number;
}

/* The first member moves to a disk that only the labels, or the list of hot spares, lead to. */
static void replace_unlisted(struct actor *actor)
{
    const struct sim_disk *const disk = sim_disks_add(&actor->scene->disks, ARRAY_MIN_MEMBER, ROLE_UNLISTED);
    struct call call;
    array_replace(actor->array, 0, disk->path, 0, false, call_begin(&call));
    call_wait(&call, "a command");
    if (call.call.error.errnum)
        violation("a replacement was refused: %s", call.call.error.cause);
    actor_await_health(actor);
    actor->hot_spares = one_in(2) ? (uint64_t)1 << disk->number : 0;
}

static uint64_t log_tails_on(const struct sim_disk *disk)
{
    uint8_t pages[4 + CHRONICLE_BYTES / PAGE_BYTES][PAGE_BYTES];
    for (uint64_t page = 0; page < COUNT_OF(pages); page++)
        medium_read(&disk->medium, page, pages[page]);
    return digest_of_log_tails((const uint8_t *)pages, sizeof pages);
}

static void swap_paths(struct sim_disk *a, struct sim_disk *b)
{
    char path[sizeof a->path];
    memcpy(path, a->path, sizeof path);
    memcpy(a->path, b->path, sizeof path);
    memcpy(b->path, path, sizeof path);
}

/* One of the copy's disks turns up where the original looks for its own. */
static void stray(struct actor *original, struct sim_disk *own, struct sim_disk *stranger)
{
    tally("rivals: a copy's disk at a listed path");
    const bool while_running = one_in(2);
    own->unplugged = true;
    if (while_running)
        actor_start(original);
    swap_paths(own, stranger);
    original->listed |= (uint64_t)1 << stranger->number;
    if (!while_running) {
        actor_begin(original);
        if (!actor_finish_opening(original))
            return;
    }
    clock_pass(3 * SECOND);
    if (!actor_read(original, original->history))
        violation("a disk of a copy made reads fail");
    actor_stop(original);
}

static void copy_array(struct scene *scene)
{
    static const char *const codes[] = {"parity:n=3", "rs:data=3,checks=2"};
    tally("rivals: a copy of the array");
    scene_begin(scene, DRAW_FROM(codes), !one_in(8));
    struct history histories[2] = {0};
    struct actor sides[2] = {
        {.scene = scene, .history = &histories[0], .listed = first_disks(scene->members)}};
    actor_start(&sides[0]);
    const bool replaced = !one_in(4);
    if (replaced)
        replace_unlisted(&sides[0]);
    write_some(&sides[0]);
    end_somehow(&sides[0]);

    uint64_t disks[2] = {first_disks(scene->disks.count), 0};
    const uint32_t originals = scene->disks.count;
    for (uint32_t member = 0; member < scene->members; member++)
        disks[1] |= copy_disk(scene, member);
    histories[1] = histories[0];
    sides[1] = (struct actor){.scene = scene,
                              .history = &histories[1],
                              .listed = disks[1],
                              .hot_spares = sides[0].hot_spares,
                              .stage = 1};
    scene_copy_stage(1, 0);
    const bool whole = !replaced || one_in(2);
    disks[1] |= replaced && whole ? copy_disk(scene, scene->members) : 0;

    const uint64_t first = draw_below(2), rounds = draw_between(2, 5);
    for (uint64_t round = 0; round < rounds; round++) {
        const size_t side = round < 2 ? first ^ round : draw_below(2);
        allow_writes_only(scene, disks[side]);
        actor_start(&sides[side]);
        if (side == 0 || whole)
            actor_await_health(&sides[side]);
        if (!one_in(4))
            write_some(&sides[side]);
        /* A clean stop leaves the new tails in both labels. */
        (round < 2 ? actor_stop : end_somehow)(&sides[side]);
        if (round == 1 && log_tails_on(scene->disks.all[1]) == log_tails_on(scene->disks.all[originals + 1]))
            violation("two histories log at the same positions, so each would take the other's records");
    }
    allow_writes_only(scene, disks[0]);
    stray(&sides[0], scene->disks.all[1], scene->disks.all[originals + 1]);
}

static void read_beside_writer(struct scene *scene)
{
    static const char *const codes[] = {"parity:n=2", "rs:data=3,checks=2"};
    tally("rivals: a reader beside a writer");
    scene_begin(scene, DRAW_FROM(codes), false);
    struct history history = {0};
    struct actor writer = {.scene = scene, .history = &history, .listed = first_disks(scene->members)};
    struct actor reader = writer;
    reader.read_only = true;
    reader.stage = 1;
    actor_start(&writer);
    for (uint64_t writes = draw_between(1, SCENE_PAGES / 2); writes; writes--)
        actor_write(&writer, false);
    actor_stop(&writer);

    scene->disks.all[draw_below(scene->members)]->unplugged = !one_in(4);
    actor_begin(&reader);
    if (!actor_finish_opening(&reader) || (one_in(2) && !actor_read(&reader, &history)))
        violation("a reader fails before any writer has come");
    actor_begin(&writer);
    while (writer.opening.pending && !one_in(8)) {
        actor_read(&reader, &history);
        clock_pass(draw_scale(1, 255) * MILLISECOND);
    }
    if (!actor_finish_opening(&writer))
        violation("a reader kept a writer out: %s", writer.opening.call.error.cause);
    for (uint64_t writes = draw_between(1, 4); writes; writes--) {
        actor_write(&writer, true);
        if (one_in(2))
            actor_read(&reader, &history);
    }
    actor_stop(&writer);
    actor_read(&reader, &history);
    actor_stop(&reader);
}

/* The newcomer has read the labels before the owner writes its last. */
static void start_during_stop(struct scene *scene)
{
    tally("rivals: a start that overlaps a stop");
    scene_begin(scene, "parity:n=2", false);
    struct history history = {0};
    struct actor owner = {.scene = scene,
                          .history = &history,
                          .listed = first_disks(scene->members),
                          .disk_timeout = 60 * SECOND};
    struct actor newcomer = owner;
    newcomer.stage = 1;
    actor_start(&owner);
    clock_pass(SECOND);
    actor_begin(&newcomer);
    clock_pass(SECOND);
    write_some(&owner);
    actor_stop(&owner);
    if (!actor_finish_opening(&newcomer) || !actor_read(&newcomer, &history))
        violation("a start that overlapped a stop failed");
    actor_stop(&newcomer);
}

/* Start after start gets a label onto one disk only. The array then runs without that disk, which comes back.
 */
static void run_ahead_alone(struct scene *scene)
{
    tally("rivals: starts that reach one disk only");
    scene_begin(scene, "parity:n=2", true);
    struct history history = {0};
    struct actor actor = {.scene = scene, .history = &history, .listed = first_disks(scene->members)};
    run_once(&actor, true);
    struct medium others[2];
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        medium_init(&others[i], 0);
        medium_copy(&others[i], &scene->disks.all[i + 1]->medium);
    }
    for (uint64_t starts = draw_scale(1, 15); starts; starts--) {
        actor_begin(&actor);
        scene_await_labels(&actor, 1);
        actor_crash(&actor, CRASH_KILL);
        for (size_t i = 0; i < COUNT_OF(others); i++)
            medium_copy(&scene->disks.all[i + 1]->medium, &others[i]);
    }
    for (size_t i = 0; i < COUNT_OF(others); i++)
        medium_clear(&others[i]);
    scene->disks.all[0]->unplugged = true;
    run_once(&actor, true);
    scene->disks.all[0]->unplugged = false;
    actor_start(&actor);
    actor_await_health(&actor);
    actor_stop(&actor);
}

/* A kill leaves one label in the disks' caches, and the power fails while the next start writes the other. */
static void tear_both_labels(struct scene *scene)
{
    tally("rivals: a kill and a power cut, each at a label");
    scene_begin(scene, "parity:n=1", true);
    struct history history = {0};
    struct actor actor = {.scene = scene, .history = &history, .listed = first_disks(scene->members)};
    for (int round = 0; round < 6; round++) {
        actor_begin(&actor);
        scene_await_labels(&actor, actor.listed);
        actor_crash(&actor, round % 2 ? CRASH_POWER : CRASH_KILL);
    }
    actor_start(&actor);
    actor_stop(&actor);
}

void rivals_play(void)
{
    static void (*const scenes[])(struct scene *) = {force_halves,      copy_array,      read_beside_writer,
                                                     start_during_stop, run_ahead_alone, tear_both_labels};
    static const uint8_t weights[COUNT_OF(scenes)] = {8, 4, 2, 1, 1, 2};
    static struct scene scene;
    scenes[draw_weighted(weights, COUNT_OF(scenes))](&scene);
    scene_end(&scene);
}
