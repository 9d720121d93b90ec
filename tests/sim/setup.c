/* Draws a world and creates its array. */
#include "daemon/array/format/geometry.h"
#include "tests/sim/world.h"

#include <stdlib.h>

struct design {
    const char *code;
    enum placement_kind placement;
    uint32_t members; /* 0 for as many as the code has nodes */
    uint32_t distributed_spares;
    uint8_t weight; /* narrow arrays are cheaper, and meet their limits sooner */
};

/* Every family and every placement. Codes with `data=` have room to grow. */
static const struct design designs[] = {
    {"parity:n=2", PLACEMENT_FIXED, 0, 0, 12},
    {"parity:n=4", PLACEMENT_ROTATED, 0, 0, 12},
    {"parity:n=2", PLACEMENT_DECLUSTERED, 7, 1, 12},
    {"parity:n=3", PLACEMENT_DECLUSTERED, 9, 2, 6},
    {"grid:rows=2,cols=2", PLACEMENT_FIXED, 0, 0, 12},
    {"grid:rows=3,cols=3,data=3", PLACEMENT_FIXED, 0, 0, 6},
    {"full:k=2,c=4,data=2", PLACEMENT_FIXED, 0, 0, 12},
    {"full:k=2,c=3", PLACEMENT_DECLUSTERED, 9, 1, 6},
    {"full:k=3,c=5", PLACEMENT_ROTATED, 0, 0, 3},
    {"affine:q=3,n=2", PLACEMENT_FIXED, 0, 0, 4},
    {"affine:q=3,n=2", PLACEMENT_ROTATED, 0, 0, 2},
    {"affine:q=3,n=2,data=4", PLACEMENT_FIXED, 0, 0, 4},
    {"steiner:c=8", PLACEMENT_FIXED, 0, 0, 2},
    {"kirkman:c=9,data=6", PLACEMENT_FIXED, 0, 0, 2},
    {"transversal:q=5,data=5", PLACEMENT_FIXED, 0, 0, 1},
    {"field:q=5,data=5", PLACEMENT_FIXED, 0, 0, 1},
    {"steiner4:c=40,data=10", PLACEMENT_FIXED, 0, 0, 1},
    {"search:k=3,l=4,c=7", PLACEMENT_FIXED, 0, 0, 2},
    {"projective:q=2", PLACEMENT_ROTATED, 0, 0, 10},
    {"projective:q=3", PLACEMENT_FIXED, 0, 0, 3},
    {"projective:q=4", PLACEMENT_ROTATED, 0, 0, 2},
    {"rs:data=3,checks=2", PLACEMENT_FIXED, 0, 0, 12},
    {"rs:data=4,checks=3", PLACEMENT_ROTATED, 0, 0, 6},
    {"rs:data=2,checks=2", PLACEMENT_DECLUSTERED, 8, 1, 10},
    {"repetition:design=td,rho=3,alpha=4,any=4", PLACEMENT_FIXED, 0, 0, 2},
    {"repetition:design=td,rho=2,alpha=3,any=3", PLACEMENT_ROTATED, 0, 0, 4},
    {"repetition:design=affine,q=3", PLACEMENT_FIXED, 0, 0, 1},
    {"repetition:design=steiner,v=9", PLACEMENT_FIXED, 0, 0, 1},
    {"lrc:data=4,groups=2,global=1", PLACEMENT_FIXED, 0, 0, 6},
    {"lrc:data=6,groups=2,global=2", PLACEMENT_ROTATED, 0, 0, 5},
    {"lrc:data=4,groups=2,global=2", PLACEMENT_DECLUSTERED, 11, 1, 3},
    {"lrc:data=18,groups=3,global=3", PLACEMENT_FIXED, 0, 0, 1},
    {"grid:rows=2,cols=2,global=1", PLACEMENT_FIXED, 0, 0, 4},
    {"projective:q=2,global=2", PLACEMENT_ROTATED, 0, 0, 2},
    {"projective:q=5", PLACEMENT_FIXED, 0, 0, 1},
    {"mirror:disks=3", PLACEMENT_FIXED, 0, 0, 4},
};

size_t draw_weighted(const uint8_t *weights, size_t count)
{
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += weights[i];
    if (!total)
        return draw_below(count);
    size_t chosen = 0;
    for (uint64_t left = draw_below(total); left >= weights[chosen]; chosen++)
        left -= weights[chosen];
    return chosen;
}

static struct layout *build_layout(const struct design *design, const struct layout_domain *domains,
                                   uint32_t domain_count)
{
    struct error error;
    struct layout_request request = {.code = design->code,
                                     .placement = design->placement,
                                     .placement_given = true,
                                     .members = design->members,
                                     .distributed_spares = design->distributed_spares,
                                     .domains = domains,
                                     .domain_count = domain_count};
    if (!request.members) {
        struct code *const code = code_from_spec(design->code, &error);
        if (!code)
            violation("%s: %s", design->code, error.cause);
        request.members = code_nodes(code);
        code_free(code);
    }
    struct layout *const layout = layout_new(&request, &error);
    if (!layout)
        violation("%s: %s", design->code, error.cause);
    return layout;
}

const struct layout *draw_design(struct layout_request *request)
{
    static struct layout *built[COUNT_OF(designs)];
    uint8_t weights[COUNT_OF(designs)];
    for (size_t i = 0; i < COUNT_OF(designs); i++)
        weights[i] = designs[i].weight;
    const size_t chosen = draw_weighted(weights, COUNT_OF(designs));
    if (!built[chosen])
        built[chosen] = build_layout(&designs[chosen], NULL, 0);
    *request = (struct layout_request){.code = designs[chosen].code,
                                       .placement = designs[chosen].placement,
                                       .members = layout_members(built[chosen]),
                                       .distributed_spares = designs[chosen].distributed_spares};
    return built[chosen];
}

/* Shelves of neighbouring members and, in some, power rails across them. */
static const struct layout *draw_layout_with_domains(struct world *world)
{
    static const struct {
        struct design design;
        uint32_t shelves, rails;
    } racks[] = {
        {{"parity:n=2", PLACEMENT_DECLUSTERED, 12, 0, 0}, 4, 0},
        {{"parity:n=2", PLACEMENT_DECLUSTERED, 9, 0, 0}, 3, 3},
        {{"rs:data=3,checks=2", PLACEMENT_DECLUSTERED, 12, 0, 0}, 4, 0},
        {{"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, 0}, 3, 0},
    };
    static struct layout *built[COUNT_OF(racks)];
    static struct layout_domain domains[COUNT_OF(racks)][8];
    static const char *const names[] = {"a", "b", "c", "d", "e", "f", "g", "h"};
    const size_t chosen = draw_below(COUNT_OF(racks));
    const uint32_t members = racks[chosen].design.members, shelves = racks[chosen].shelves,
                   rails = racks[chosen].rails;
    world->domains = domains[chosen];
    world->domain_count = shelves + rails;
    if (built[chosen])
        return built[chosen];
    for (uint32_t i = 0; i < world->domain_count; i++)
        domains[chosen][i].name = names[i];
    for (uint32_t member = 0; member < members; member++) {
        bitset_add(&domains[chosen][member * shelves / members].members, member);
        if (rails)
            bitset_add(&domains[chosen][shelves + member % rails].members, member);
    }
    return built[chosen] = build_layout(&racks[chosen].design, world->domains, world->domain_count);
}

void world_set_layout(struct world *world, const struct layout *layout)
{
    layout_free(world->layout);
    world->layout = layout_copy(layout);
    REQUIRE(world->layout && layout_members(layout) <= MAX_MEMBERS);
}

static void draw_weights(uint8_t weights[MAX_KINDS])
{
    const uint64_t absent_odds = draw_between(2, 6);
    for (size_t i = 0; i < MAX_KINDS; i++)
        weights[i] = one_in(absent_odds) ? 0 : (uint8_t)draw_scale(1, 15);
}

static uint32_t draw_odds(uint64_t never_odds, uint64_t low, uint64_t high)
{
    return one_in(never_odds) ? 0 : (uint32_t)draw_scale(low, high);
}

static void draw_settings(struct settings *settings)
{
    settings->chunk_bytes = (uint32_t)(4 * KIB) << draw_below(one_in(2) ? 2 : 6);
    settings->cache_bytes = one_in(16) ? 2 * ARRAY_MIN_CACHE : ARRAY_MIN_CACHE;
    settings->member_bytes = ARRAY_MIN_MEMBER + draw_below(256) * PAGE_BYTES;
    settings->tunables.disk_timeout = draw_between(1, 4) * SECOND;
    settings->tunables.spare_delay = draw_scale(10, 5000) * MILLISECOND;
    settings->tunables.rebuild_limit = one_in(2) ? 0 : draw_scale(1, 255) * MIB;
    settings->cycles = (uint32_t)draw_between(8, 48);
    settings->steps = (uint32_t)draw_scale(8, 63);
    settings->depth = (uint32_t)draw_scale(1, MODEL_MAX_WRITES);
    settings->longest_request = draw_scale(4 * KIB, (one_in(4) ? 128 : 32) * KIB - 1);
    settings->scatter_odds = draw_odds(2, 16, 127);
    settings->unmaps = !one_in(4);
    settings->fault_odds = draw_odds(8, 4, 63);
    settings->command_odds = draw_odds(4, 8, 63);
    settings->outage_odds = draw_odds(2, 4, 15);
    settings->steering_odds = (uint32_t)draw_below(9);
    settings->upgrade_odds = draw_odds(4, 16, 511);
    settings->reshape_odds = draw_odds(2, 16, 255);
    settings->stream_odds = draw_odds(2, 4, 31);
    draw_weights(settings->request_weights);
    draw_weights(settings->fault_weights);
    draw_weights(settings->command_weights);

    if (one_in(4)) { /* short cycles, crowded with faults and commands */
        settings->fault_odds = (uint32_t)draw_between(2, 6);
        settings->command_odds = (uint32_t)draw_between(2, 8);
        settings->steps = (uint32_t)draw_between(4, 24);
    }
    if (one_in(20)) { /* tables of several levels, too many for the cache */
        settings->member_bytes = draw_scale(64, 2047) * MIB;
        settings->chunk_bytes = (uint32_t)max_u64(settings->chunk_bytes,
                                                  settings->member_bytes > 256 * MIB ? 64 * KIB : 16 * KIB);
        settings->scatter_odds = (uint32_t)draw_between(1, 3);
        settings->longest_request = 16 * KIB;
        settings->cycles = (uint32_t)draw_between(4, 16);
        settings->steps *= 3;
    } else if (one_in(20)) { /* hard disks, almost empty */
        settings->member_bytes = draw_scale(1024, 32767) * GIB;
        settings->cycles = (uint32_t)draw_between(4, 16);
    } else if (one_in(20)) { /* a full stage and a log that wraps */
        settings->longest_request = ARRAY_MAX_WRITE;
        settings->cycles = (uint32_t)draw_between(2, 8);
        settings->steps *= 2;
    }
}

static void draw_disks(struct world *world)
{
    const uint64_t bytes = world->settings.member_bytes;
    /* Some are large enough for another level of tables. */
    const uint64_t larger[] = {bytes + bytes / draw_between(1, 4),
                               bytes * (one_in(4) && bytes < GIB ? 150 : 3)};
    const bool mixed = one_in(4) && world->member_count <= 16;
    struct sim_disks *const disks = &world->disks;
    sim_disks_init(disks);
    disks->exclusive = !one_in(8);
    disks->durable_writes = one_in(2);
    disks->can_abandon = one_in(3);
    disks->can_tell_gone = one_in(2);
    disks->cached = one_in(2);
    disks->merges = one_in(2);
    disks->forbid_discards = true;
    disks->recovery_time = one_in(2) ? 0 : draw_scale(1, 15) * world->settings.tunables.disk_timeout / 20;
    disks->blank = one_in(2) ? 0 : (uint8_t)draw_below(256);
    disks->rotational = one_in(2); /* which the quicker ones then prove false */
    disks->latency = draw_scale(disks->rotational && !one_in(4) ? 2000 : 20, 5000) * MICROSECOND;

    for (uint32_t member = 0; member < world->member_count; member++) {
        world->members[member].disk =
            sim_disks_add(disks, mixed && member && !one_in(3) ? DRAW_FROM(larger) : bytes, ROLE_LISTED);
        world->members[member].disk->member = (int)member;
    }
    if (one_in(6))
        sim_disks_add(disks, world->settings.member_bytes, one_in(2) ? ROLE_LISTED : ROLE_HOT_SPARE)
            ->foreign = true;
    for (uint64_t hot_spares = one_in(3) ? draw_between(1, 3) : 0; hot_spares; hot_spares--)
        sim_disks_add(disks, world->settings.member_bytes, ROLE_HOT_SPARE);
}

static void create_array(struct world *world)
{
    const char *paths[MAX_MEMBERS];
    for (uint32_t member = 0; member < world->member_count; member++)
        paths[member] = world->members[member].disk->path;
    const struct layout_request zoning = {
        .members = world->member_count, .domains = world->domains, .domain_count = world->domain_count};
    struct array_creation creation = {
        .zoning = one_in(3) ? NULL : &zoning,
        .runtime = clock_runtime(),
        .source = &world->disks.source,
        .name = ARRAY_NAME,
        .layout = world->layout,
        .paths = paths,
        .chunk_bytes = world->settings.chunk_bytes,
        .disk_timeout = world->settings.tunables.disk_timeout,
        .force = one_in(64),
        .compatible = one_in(3),
    };
    struct call call;
    array_create(&creation, call_begin(&call));
    call_wait(&call, "creating");
    if (call.call.error.errnum)
        violation("cannot create: %s", call.call.error.cause);
    world->size = creation.size;
    world->log_bytes = geometry_log_bytes(world->settings.member_bytes, creation.chunk_bytes,
                                          cells_per_member(layout_code(world->layout)));
    shape_begin(world, creation.shape.zone_count > 1);
    world->format = creation.compatible ? FORMAT_OLD : FORMAT_NEW;
}

void world_create(struct world *world)
{
    *world = (struct world){0};
    world_set_layout(world,
                     one_in(12) ? draw_layout_with_domains(world) : draw_design(&(struct layout_request){0}));
    world->member_count = layout_members(world->layout);
    draw_settings(&world->settings);
    draw_disks(world);
    model_init(&world->model);
    medium_init(&world->old_copy, world->disks.blank);
    process_reset_stages();
    create_array(world);
    for (uint64_t regions = draw_between(1, 4); regions; regions--)
        workload_add_region(world, 0, world->size);
    trace("%s, %s on %" PRIu32 " members of %" PRIu64 " bytes, chunks of %" PRIu32 ", %" PRIu64 " bytes%s",
          code_spec(layout_code(world->layout)), placement_name(layout_placement(world->layout)),
          world->member_count, world->settings.member_bytes, world->settings.chunk_bytes, world->size,
          world->disks.exclusive ? "" : ", shared");
}

void world_destroy(struct world *world)
{
    medium_clear(&world->old_copy);
    model_clear(&world->model);
    sim_disks_clear(&world->disks);
    shape_end(world);
    layout_free(world->layout);
}
