/* Reshapes: ordering them at random, and following what they do to the zones, the members and the size. */
#include "tests/sim/world.h"

#include <stdlib.h>

enum { FEWEST_MEMBERS = 3, MOST_MEMBERS = 24, MOST_RESHAPES = 6 };

void shape_end(struct world *world)
{
    while (world->shape.zone_count)
        layout_free(world->shape.zones[--world->shape.zone_count].layout);
}

void shape_begin(struct world *world, bool zoned)
{
    world->shape = (struct shape){.zone_count = 1, .unsure = zoned, .least_size = world->size};
    world->shape.zones[0].layout = layout_copy(world->layout);
    for (uint32_t member = 0; member < world->member_count; member++)
        bitset_add(&world->shape.zones[0].members, member);
}

uint32_t shape_spares(const struct world *world)
{
    uint32_t most = 0;
    for (uint32_t i = 0; i < world->shape.zone_count; i++)
        most = (uint32_t)max_u64(most, layout_spares(world->shape.zones[i].layout));
    return most;
}

bool shape_survives(const struct world *world, const struct losses *losses)
{
    const struct shape *const shape = &world->shape;
    for (const struct known_zone *zone = shape->zones; zone < shape->zones + shape->zone_count; zone++) {
        struct losses own = {0};
        uint32_t position = 0;
        bitset_for_each (member, &zone->members) {
            if (bitset_has(&losses->members, member))
                bitset_add(&own.members, position);
            if (losses->spared_count && losses->spared[0] == member && layout_spares(zone->layout))
                own.spared[own.spared_count++] = (uint16_t)position;
            position++;
        }
        if (!layout_survives(zone->layout, &own))
            return false;
    }
    return !shape->unsure || bitset_count(&losses->members) <= 1;
}

uint64_t member_disk_bytes(const struct world *world, uint32_t member)
{
    uint64_t bytes = world->settings.member_bytes;
    for (uint32_t i = 0; i < world->disks.count; i++)
        if (world->disks.all[i]->member == (int)member)
            bytes = max_u64(bytes, world->disks.all[i]->size_bytes);
    return bytes;
}

static bool differs(const struct world *world, const struct array_status *status)
{
    return status->reshapes != world->shape.reshapes || status->reshaping != world->shape.reshaping;
}

bool shape_adrift(const struct world *world)
{
    if (!world->shape.unsure && !world->shape.reshaping)
        return false;
    struct array_status status;
    array_status(world->process.array, &status);
    const bool adrift = differs(world, &status);
    array_status_free(&status);
    return adrift;
}

static void take_zones(struct world *world, const struct array_status *status)
{
    shape_end(world);
    for (const struct zone_view *view = status->zones; view < status->zones + status->zone_count; view++) {
        world->shape.zones[world->shape.zone_count++] =
            (struct known_zone){layout_copy(view->layout), view->members, view->leaving};
        trace("zone: %s, %s on %" PRIu32 "%s", code_spec(layout_code(view->layout)),
              placement_name(layout_placement(view->layout)), layout_members(view->layout),
              view->leaving  ? ", leaving"
              : view->coming ? ", coming"
                             : "");
    }
    world_set_layout(world, status->layout);
}

static void take_size(struct world *world, uint64_t size)
{
    if (size < world->shape.least_size)
        violation("the array shrank from %" PRIu64 " to %" PRIu64 " bytes", world->size, size);
    if (size > world->size) {
        tally("array: grew");
        workload_add_region(world, world->size, size);
    } else if (size < world->size) {
        tally("array: shrank");
        model_check_read(&world->model, size, world->size - size, NULL, model_moment(&world->model), true);
    }
    world->size = size;
}

static void remove_members(struct world *world, const struct bitset *leaving)
{
    int renumbered[MAX_MEMBERS];
    struct bitset suspects = {0};
    uint32_t count = 0;
    for (uint32_t member = 0; member < MAX_MEMBERS; member++) {
        renumbered[member] =
            member >= world->member_count || bitset_has(leaving, member) ? NOT_A_MEMBER : (int)count;
        if (renumbered[member] == NOT_A_MEMBER)
            continue;
        if (bitset_has(&world->risk.suspects, member))
            bitset_add(&suspects, count);
        world->members[count++] = world->members[member];
    }
    memset(world->members + count, 0, (MAX_MEMBERS - count) * sizeof *world->members);
    for (uint32_t i = 0; i < world->disks.count; i++) {
        struct sim_disk *const disk = world->disks.all[i];
        disk->member = disk->member == NOT_A_MEMBER ? NOT_A_MEMBER : renumbered[disk->member];
        if (disk == world->copied && disk->member == NOT_A_MEMBER)
            world->copied = NULL;
    }
    world->risk.suspects = suspects;
    world->member_count = count;
}

static void follow_reshape(struct world *world, const struct array_status *status)
{
    struct shape *const shape = &world->shape;
    if (status->reshapes != shape->reshapes) {
        if (status->reshapes != shape->reshapes + 1 || !shape->unsure)
            violation("a reshape has begun that was not ordered");
        tally("array: a reshape began");
        world->member_count += (uint32_t)shape->order.add.count;
    }
    if (!status->reshaping) {
        const bool cancelled = status->tasks[TASK_RESHAPE].cancelled;
        struct bitset added = {0};
        for (uint32_t member = shape->members_before; member < world->member_count; member++)
            bitset_add(&added, member);
        tally(cancelled ? "array: a reshape was cancelled" : "array: a reshape finished");
        remove_members(world, cancelled ? &added : &shape->order.remove);
        steering_note_release(world, TASK_RESHAPE);
    }
    if (status->member_count != world->member_count)
        violation("a reshape has left %" PRIu32 " members, and not %" PRIu32, status->member_count,
                  world->member_count);
    shape->reshapes = status->reshapes;
    shape->reshaping = status->reshaping;
    world->domain_count = 0;
}

bool shape_follow(struct world *world, const struct array_status *status)
{
    struct shape *const shape = &world->shape;
    const bool durable = !status->read_only && !status->settling && !status->no_space &&
                         status->state != ARRAY_FAILED && !status->label_lags && !world->admin.call.pending;
    if (differs(world, status) && !durable)
        return false;
    const bool grown = !differs(world, status) && status->size > world->size;
    const bool news = differs(world, status) || (shape->unsure && durable) || grown;
    if (differs(world, status))
        follow_reshape(world, status);
    world->member_count = grown ? status->member_count : world->member_count;
    if (news)
        take_zones(world, status);
    take_size(world, status->size);
    shape->unsure = shape->unsure && !durable;
    shape->least_size = shape->unsure ? shape->least_size : world->size;
    return true;
}

static void add_disks(struct world *world, uint32_t count)
{
    struct shape *const shape = &world->shape;
    const uint64_t bytes = member_disk_bytes(world, 0);
    const bool alike = !one_in(4);
    for (uint32_t i = 0; i < count; i++) {
        const uint64_t sizes[] = {0, world->settings.member_bytes, bytes, 2 * bytes};
        struct sim_disk *const disk = sim_disks_add(&world->disks, alike ? bytes : DRAW_FROM(sizes),
                                                    one_in(2) ? ROLE_LISTED : ROLE_UNLISTED);
        disk->member = (int)(world->member_count + i);
        world->members[disk->member] = (struct member){.disk = disk};
        shape->paths[i] = disk->path;
    }
    shape->order.add = (struct path_list){shape->paths, count};
}

static void draw_members(struct world *world, uint32_t wanted)
{
    struct bitset *const leaving = &world->shape.order.remove;
    const uint32_t swapped = one_in(4) ? 1 : 0;
    const uint32_t count = world->member_count - (uint32_t)min_u64(wanted, world->member_count) + swapped;
    while (bitset_count(leaving) < count) {
        const uint32_t suspect = bitset_next(&world->risk.suspects, 0);
        bitset_add(leaving, suspect < world->member_count && one_in(2)
                                ? suspect
                                : (uint32_t)draw_below(world->member_count));
    }
    add_disks(world, wanted + count - world->member_count);
}

/* Mostly the end is trimmed first, as it should be. Requests there go on. */
static void draw_size(struct world *world, uint64_t most)
{
    const uint64_t chunks = min_u64(world->size, most) / world->settings.chunk_bytes;
    const uint64_t size = draw_between(chunks - chunks / 2, chunks) * world->settings.chunk_bytes;
    if (size < 2 * MIB)
        return;
    world->shape.order.size = size;
    if (size < world->size && !one_in(8) && world->size < 4 * GIB)
        client_submit(world, ARRAY_ZERO, size, world->size - size, false);
    if (!one_in(4))
        client_drain(world);
}

static void draw_order(struct world *world, struct layout_request design)
{
    struct reshape_order *const order = &world->shape.order;
    const uint32_t count = world->member_count;
    switch (draw_below(8)) {
    case 0:
    case 1:
        break;
    case 2:
        order->placement = one_in(2) ? PLACEMENT_FIXED : PLACEMENT_ROTATED;
        order->placement_given = true;
        break;
    case 3:
        draw_members(world,
                     (uint32_t)clamp_u64(draw_between(count - 1, count + 3), FEWEST_MEMBERS, MOST_MEMBERS));
        break;
    default:
        if (design.members > MOST_MEMBERS)
            break;
        order->code = (char *)design.code;
        order->placement = design.placement;
        order->distributed_spares = design.distributed_spares;
        order->placement_given = order->spares_given = true;
        draw_members(world, design.members);
    }
}

void reshape_perhaps(struct world *world)
{
    struct shape *const shape = &world->shape;
    if (world->admin.call.pending || !one_in(world->settings.reshape_odds))
        return;
    risk_review(world);
    if (shape->unsure || shape->reshaping || shape->reshapes >= MOST_RESHAPES ||
        world->member_count > MOST_MEMBERS || world->disks.count + 2 * MOST_MEMBERS > MAX_DISKS - 48 ||
        world->settings.member_bytes > 2 * TIB || (world->format == FORMAT_OLD && !one_in(16)))
        return;
    shape->order = (struct reshape_order){.dry_run = one_in(16), .odds = one_in(64)};
    struct layout_request design;
    const struct layout *const layout = draw_design(&design);
    const uint64_t holds =
        code_data(layout_code(layout)).count * (uint64_t)world->settings.chunk_bytes *
        layout_rows(layout, (world->settings.member_bytes / 8 * 7 - 3 * MIB) / world->settings.chunk_bytes);
    if (bitset_count(&world->risk.suspects) <= 1 &&
        one_in(holds < world->size ? 1 + (world->size >= 4 * GIB) : 8) && !one_in(4))
        draw_size(world, holds);
    risk_review(world);
    if (bitset_count(&world->risk.suspects) > 1)
        return;
    draw_order(world, design);
    shape->members_before = world->member_count;
    shape->unsure = true;
    shape->least_size = shape->order.size ? shape->order.size : world->size;
    array_reshape(world->process.array, &shape->order, operator_command(world, "command: reshape", 0, NULL));
    trace("to %s, adding %zu and removing %" PRIu32 ", size %" PRIu64,
          shape->order.code ? shape->order.code : "the same code", shape->order.add.count,
          bitset_count(&shape->order.remove), shape->order.size);
}

void grow_disks_in_place(struct world *world)
{
    if (!world->settings.reshape_odds || world->settings.member_bytes >= GIB || world->copied || !one_in(2))
        return;
    tally("operator: disks grow in place");
    const bool all = one_in(2);
    for (uint32_t member = 0; member < world->member_count; member++)
        if (all || one_in(2))
            world->members[member].disk->size_bytes =
                member_disk_bytes(world, member) + world->settings.member_bytes;
}
