#include "tests/sim/scene.h"

#include "codec/codec.h"
#include "common/rng.h"
#include "tests/sim/labels.h"

#include <stdlib.h>
#include <string.h>

#define STAGE_BYTES array_stage_bytes(ARRAY_MIN_CACHE)

/* The last takes the copy at a kill. Kept from seed to seed. */
static uint8_t *stages[SCENE_STAGES + 1];

static void blank_stage(uint32_t stage)
{
    if (!stages[stage])
        stages[stage] = aligned_alloc(PAGE_BYTES, STAGE_BYTES);
    REQUIRE(stages[stage]);
    memset(stages[stage], 0, PAGE_BYTES);
}

void scene_copy_stage(uint32_t to, uint32_t from)
{
    memcpy(stages[to], stages[from], STAGE_BYTES);
}

static struct layout *build_layout(const char *spec)
{
    struct error error;
    struct code *const code = code_from_spec(spec, &error);
    REQUIRE(code);
    const struct layout_request request = {
        .code = spec, .placement = PLACEMENT_ROTATED, .placement_given = true, .members = code_nodes(code)};
    code_free(code);
    struct layout *const layout = layout_new(&request, &error);
    REQUIRE(layout);
    return layout;
}

void scene_begin(struct scene *scene, const char *code, bool exclusive)
{
    *scene = (struct scene){.layout = build_layout(code)};
    scene->members = layout_members(scene->layout);
    sim_disks_init(&scene->disks);
    scene->disks.exclusive = exclusive;
    scene->disks.durable_writes = one_in(2);
    scene->disks.can_tell_gone = true;
    scene->disks.latency = draw_scale(20, 5000) * MICROSECOND;
    for (uint32_t stage = 0; stage < COUNT_OF(stages); stage++)
        blank_stage(stage);

    const char *paths[MAX_MEMBERS];
    for (uint32_t member = 0; member < scene->members; member++)
        paths[member] = sim_disks_add(&scene->disks, ARRAY_MIN_MEMBER, ROLE_LISTED)->path;
    struct array_creation creation = {.runtime = clock_runtime(),
                                      .source = &scene->disks.source,
                                      .name = ARRAY_NAME,
                                      .layout = scene->layout,
                                      .paths = paths,
                                      .chunk_bytes = PAGE_BYTES,
                                      .disk_timeout = SECOND};
    struct call call;
    array_create(&creation, call_begin(&call));
    call_wait(&call, "creating");
    if (call.call.error.errnum)
        violation("cannot create: %s", call.call.error.cause);
}

void scene_end(struct scene *scene)
{
    if (scene->disks.open_handles)
        violation("a closed array left a disk open");
    sim_disks_clear(&scene->disks);
    layout_free(scene->layout);
}

static uint64_t digest_of_labels(const struct sim_disk *disk)
{
    uint8_t headers[2][PAGE_BYTES];
    for (uint32_t end = 0; end < 2; end++)
        medium_read(&disk->medium, label_offset(disk->size_bytes, end) / PAGE_BYTES, headers[end]);
    return codec_checksum(headers, sizeof headers, 0);
}

void scene_await_labels(const struct actor *actor, uint64_t disks)
{
    const struct sim_disks *const all = &actor->scene->disks;
    const uint64_t deadline = clock_now() + PATIENCE;
    uint64_t before[MAX_DISKS];
    for (uint32_t i = 0; i < all->count; i++)
        before[i] = digest_of_labels(all->all[i]);
    for (uint32_t i = 0; i < all->count; i++)
        while (disks >> i & 1 && actor->opening.pending && digest_of_labels(all->all[i]) == before[i])
            step_or_give_up(deadline, "opening");
}

static struct path_list paths_of(const struct scene *scene, uint64_t disks)
{
    struct path_list list = {.paths = xcalloc(scene->disks.count, sizeof *list.paths)};
    for (uint32_t i = 0; i < scene->disks.count; i++)
        if (disks >> i & 1)
            list.paths[list.count++] = xstrdup(scene->disks.all[i]->path);
    return list;
}

static struct path_list list_disks(void *context)
{
    const struct actor *const actor = context;
    return paths_of(actor->scene, actor->listed);
}

static struct path_list list_hot_spares(void *context)
{
    const struct actor *const actor = context;
    return paths_of(actor->scene, actor->hot_spares);
}

static void on_event(void *context, const struct array_event *event)
{
    (void)context;
    trace("event %s, member %d: %s", event->type, event->member, event->message);
}

void actor_begin(struct actor *actor)
{
    trace("a daemon starts on disks 0x%" PRIx64 " and stage %" PRIu32 "%s%s", actor->listed, actor->stage,
          actor->force ? ", forced" : "", actor->read_only ? ", read-only" : "");
    actor->options = (struct array_options){
        .runtime = clock_runtime(),
        .source = &actor->scene->disks.source,
        .name = ARRAY_NAME,
        .owner = "gamma (pid 3)",
        .tunables = {.disk_timeout = actor->disk_timeout ? actor->disk_timeout : SECOND,
                     .spare_delay = actor->hot_spares ? 0 : PATIENCE},
        .disks = list_disks,
        .hot_spares = list_hot_spares,
        .event = on_event,
        .context = actor,
        .stage = stages[actor->stage],
        .stage_bytes = STAGE_BYTES,
        .cache_bytes = ARRAY_MIN_CACHE,
        .read_only = actor->read_only,
        .force = actor->force,
    };
    actor->array = array_open(&actor->options, call_begin(&actor->opening));
}

static int close_array(struct actor *actor)
{
    struct call closing;
    array_close(actor->array, call_begin(&closing));
    call_wait(&closing, "closing");
    actor->array = NULL;
    return closing.call.error.errnum;
}

bool actor_finish_opening(struct actor *actor)
{
    call_wait(&actor->opening, "opening");
    if (!actor->opening.call.error.errnum)
        return true;
    trace("refused: %s", actor->opening.call.error.cause);
    close_array(actor);
    return false;
}

void actor_start(struct actor *actor)
{
    actor_begin(actor);
    if (!actor_finish_opening(actor))
        violation("the array does not start: %s", actor->opening.call.error.cause);
    if (!actor_read(actor, actor->history))
        violation("a read failed, and no fault explains it");
}

struct awaited_request {
    struct array_request request;
    bool pending;
};

static void on_done(struct array_request *request)
{
    CONTAINER_OF(request, struct awaited_request, request)->pending = false;
}

static int perform(const struct actor *actor, struct awaited_request *awaited)
{
    const uint64_t deadline = clock_now() + PATIENCE;
    awaited->pending = true;
    array_submit(actor->array, &awaited->request);
    while (awaited->pending)
        step_or_give_up(deadline, "a request");
    return awaited->request.result;
}

static void fill_page(uint32_t page, uint8_t *bytes)
{
    for (size_t at = 0; at < PAGE_BYTES; at += sizeof(uint64_t))
        put_le64(bytes + at, mix64(page + 1) + at);
}

void actor_write(struct actor *actor, bool flush)
{
    enum { STRIDE = 23 }; /* so that rows are filled by different runs */
    if (actor->scene->writes == SCENE_PAGES)
        return;
    const uint32_t page = actor->scene->writes++ * STRIDE % SCENE_PAGES;
    struct awaited_request write = {.request = {.op = ARRAY_WRITE,
                                                .fua = flush,
                                                .offset = (uint64_t)page * PAGE_BYTES,
                                                .length = PAGE_BYTES,
                                                .done = on_done}};
    trace("  write%s page %" PRIu32, flush ? " FUA" : "", page);
    if (!array_reserve(actor->array, &write.request) || write.request.result)
        violation("a write was refused, and no fault explains it");
    fill_page(page, write.request.data);
    if (perform(actor, &write))
        violation("a write failed, and no fault explains it");
    array_release(actor->array, &write.request);
    actor->history->possible |= (uint64_t)1 << page;
    *(flush ? &actor->history->flushed : &actor->history->staged) |= (uint64_t)1 << page;
}

static void check_page(const struct history *history, uint32_t page, const uint8_t *bytes)
{
    uint8_t written[PAGE_BYTES];
    fill_page(page, written);
    if (codec_is_zero(bytes, PAGE_BYTES)) {
        if ((history->flushed | history->staged) >> page & 1)
            violation("page %" PRIu32 " has lost its write", page);
    } else if (memcmp(bytes, written, PAGE_BYTES) != 0) {
        violation("page %" PRIu32 " holds bytes that nobody wrote", page);
    } else if (!(history->possible >> page & 1)) {
        violation("page %" PRIu32 " holds a write of another history", page);
    }
}

bool actor_read(struct actor *actor, const struct history *history)
{
    struct awaited_request read = {
        .request = {.op = ARRAY_READ, .length = (uint64_t)SCENE_PAGES * PAGE_BYTES, .done = on_done}};
    const bool succeeded = perform(actor, &read) == 0;
    for (uint32_t page = 0; succeeded && page < SCENE_PAGES; page++)
        check_page(history, page, read.request.data + (size_t)page * PAGE_BYTES);
    array_release(actor->array, &read.request);
    return succeeded;
}

uint64_t actor_disks_in_use(const struct actor *actor)
{
    struct array_status status;
    array_status(actor->array, &status);
    uint64_t disks = 0;
    for (uint32_t i = 0; i < status.member_count; i++)
        if (status.members[i].state == MEMBER_ONLINE || status.members[i].state == MEMBER_REBUILDING)
            disks |= (uint64_t)1 << sim_disks_find(&actor->scene->disks, status.members[i].path)->number;
    array_status_free(&status);
    return disks;
}

void actor_await_health(struct actor *actor)
{
    for (const uint64_t deadline = clock_now() + PATIENCE;; clock_pass(100 * MILLISECOND)) {
        struct array_status status;
        array_status(actor->array, &status);
        const bool healthy = status.state == ARRAY_HEALTHY && !array_busy(actor->array);
        array_status_free(&status);
        if (healthy)
            return;
        if (clock_now() > deadline)
            violation("disks that were only behind do not rejoin");
    }
}

void actor_stop(struct actor *actor)
{
    const bool draining = !actor->opening.pending && !actor->read_only;
    if (close_array(actor) || !draining)
        return;
    actor->history->flushed |= actor->history->staged;
    actor->history->staged = 0;
    blank_stage(actor->stage);
}

void actor_crash(struct actor *actor, enum crash crash)
{
    struct sim_disks *const disks = &actor->scene->disks;
    trace(crash == CRASH_KILL ? "it is killed" : "its power is cut");
    if (crash == CRASH_KILL) {
        uint8_t *const in_use = stages[actor->stage];
        scene_copy_stage(SCENE_STAGES, actor->stage);
        stages[actor->stage] = stages[SCENE_STAGES];
        stages[SCENE_STAGES] = in_use;
    }
    sim_disks_cut(disks);
    close_array(actor);
    for (const uint64_t deadline = clock_now() + PATIENCE; !clock_idle();)
        step_or_give_up(deadline, "a timer of a closed array");
    disks->cut = false;
    if (crash == CRASH_KILL)
        return;
    for (uint32_t i = 0; i < disks->count; i++)
        medium_lose_cache(&disks->all[i]->medium);
    blank_stage(actor->stage);
    actor->history->staged = 0;
}
