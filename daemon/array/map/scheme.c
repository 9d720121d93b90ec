#include "daemon/array/map/scheme.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/map/drain_plan.h"
#include "layout/families/families.h"

#include <errno.h>
#include <stdlib.h>

enum { LEAST_GAIN = 100 }; /* moving data, or having a zone more, must add one part in so many */

#define LEAST_ZONE_BYTES MIB /* of each member */

static uint64_t least_slots(const struct label *label)
{
    return max_u64(LEAST_ZONE_BYTES / label->geometry.chunk_bytes, 8);
}

static struct bitset members_with_room(const struct scheme_request *request, uint64_t slots)
{
    struct bitset members = {0};
    for (uint32_t member = 0; member < request->array.members; member++)
        if (request->slots[member] >= slots && !bitset_has(&request->leaving, member))
            bitset_add(&members, member);
    return members;
}

static uint64_t room_on_all(const struct scheme_request *request, const struct bitset *members)
{
    uint64_t slots = UINT64_MAX;
    bitset_for_each (member, members)
        slots = min_u64(slots, request->slots[member]);
    return slots;
}

static bool is_on(const struct zone *zone, const struct bitset *members)
{
    const struct bitset own = zone_members(zone);
    return memcmp(&own, members, sizeof own) == 0;
}

static bool same_layout(const struct layout *one, const struct layout *other)
{
    struct writer a = {0}, b = {0};
    layout_write(one, &a);
    layout_write(other, &b);
    const bool same = a.length == b.length && memcmp(a.data, b.data, a.length) == 0;
    free(a.data);
    free(b.data);
    return same;
}

static bool survives_domains(const struct layout *layout, const struct layout_request *request)
{
    for (uint32_t i = 0; i < request->domain_count; i++)
        if (!layout_survives(layout, &(struct losses){.members = request->domains[i].members}))
            return false;
    return true;
}

/* The same kind of code, with as many checks, on another number of members. NULL if its family has none. */
static char *resized_spec(const struct code *code, uint32_t nodes)
{
    static const struct {
        const char *family, *key;
    } widths[] = {{"rs", "data"}, {"parity", "n"}, {"mirror", "disks"}};
    struct spec spec;
    if (spec_parse(code_spec(code), &spec, NULL) < 0 || code_globals(code))
        return NULL;
    const char *key = spec.family->design ? "data" : NULL;
    for (size_t i = 0; i < COUNT_OF(widths); i++)
        key = strcmp(spec.family->name, widths[i].family) == 0 ? widths[i].key : key;
    const uint32_t checks = key && strcmp(key, "disks") == 0 ? 0 : code_nodes(code) - code_data(code).count;
    if (!key || nodes <= checks)
        return NULL;
    spec_set(&spec, key, nodes - checks);
    return spec_text(&spec);
}

/* The operator has named no code: the one that there is, or its like, or else the planner's choice. */
static struct layout *follow_old_code(const struct layout *old, const struct planner_request *wishes,
                                      struct error *error)
{
    const struct code *const code = layout_code(old);
    struct layout_request request = wishes->array;
    request.placement = request.placement_given ? request.placement : layout_placement(old);
    request.placement_given = true;
    const bool spread = request.placement == PLACEMENT_DECLUSTERED;
    if (!request.spares_given)
        request.distributed_spares = spread ? layout_spares(old) : 0;
    const uint32_t nodes = request.members - (uint32_t)min_u64(request.distributed_spares, request.members);
    const bool fits = spread ? code_nodes(code) <= nodes : code_nodes(code) == nodes;
    SCOPED char *spec = fits ? xstrdup(code_spec(code)) : resized_spec(code, nodes);
    request.code = spec;
    struct layout *const layout = spec ? layout_new(&request, error) : NULL;
    if (layout && code_tolerates(layout_code(layout)) >= min_u64(code_tolerates(code), nodes - 1))
        return layout;
    layout_free(layout);
    struct planner_request question = *wishes;
    question.tolerate = code_tolerates(code);
    struct layout *const chosen = planner_layout(&question, NULL);
    if (chosen)
        error->errnum = 0;
    else
        fail(error, EINVAL,
             "keep more disks, or name a code with --code; `kirkman plan` lists those that fit",
             "found no layout for %u disks that survives %u failures, as the array does", request.members,
             question.tolerate);
    return chosen;
}

static struct layout *first_layout(const struct label *label, const struct scheme_request *request,
                                   struct error *error)
{
    const struct bitset members = members_with_room(request, 0);
    const struct layout *const old = label->zones[0].layout;
    SCOPED struct layout_domain *domains = NULL;
    struct planner_request wishes = zone_wishes(
        &(struct planner_request){request->array, 0, default_reliability_model}, &members, &domains);
    struct layout_request *const array = &wishes.array;
    const bool placed_alike = (!array->placement_given || array->placement == layout_placement(old)) &&
                              (!array->spares_given || array->distributed_spares == layout_spares(old));
    if (is_on(label->zones, &members) && placed_alike && survives_domains(old, array) &&
        (!array->code || strcmp(array->code, code_spec(layout_code(old))) == 0))
        return layout_copy(old);
    if (!array->code)
        return follow_old_code(old, &wishes, error);
    if (!array->placement_given && !code_name_rotates(array->code)) {
        /* A code that fills the disks cannot be declustered, and one that does not must be. */
        const enum placement_kind kind = layout_placement(old);
        array->placement = kind;
        array->distributed_spares = array->spares_given || kind != PLACEMENT_DECLUSTERED
                                        ? array->distributed_spares
                                        : layout_spares(old);
        struct layout *const layout = layout_new(array, error);
        if (layout || kind != PLACEMENT_DECLUSTERED || array->spares_given)
            return layout;
        array->placement = PLACEMENT_ROTATED;
        array->distributed_spares = 0;
        error->errnum = 0;
    }
    return layout_new(array, error);
}

static void plan_zone(struct scheme *scheme, const struct layout *layout, const struct bitset *members,
                      struct slot_range slots)
{
    scheme->added.zones[scheme->added.count++] =
        (struct planned_zone){*members, slots.from, slots.to - slots.from, layout_copy(layout)};
}

/* Fills the room above `floor`, with the first zone's layout as far as all the members reach. */
static void add_zones(const struct label *label, const struct scheme_request *request,
                      const struct layout *first, uint64_t floor, struct scheme *scheme)
{
    const struct bitset all = members_with_room(request, 0);
    const uint64_t top = room_on_all(request, &all);
    if (scheme->kept >= ZONES_MOST_PLANNED)
        return;
    if (!floor ||
        (top >= floor + max_u64(least_slots(label), floor / LEAST_GAIN) && layout_rows(first, top - floor))) {
        plan_zone(scheme, first, &all, (struct slot_range){floor, top});
        floor = top;
    }
    uint64_t room[LAYOUT_MAX_MEMBERS] = {0};
    bitset_for_each (member, &all)
        room[member] = request->slots[member] - min_u64(request->slots[member], floor);
    struct zone_request above = {.wishes = {request->array, 0, default_reliability_model},
                                 .room = room,
                                 .least_room = least_slots(label),
                                 .held = layout_rows(first, floor) * code_data(layout_code(first)).count,
                                 .most_zones = ZONES_MOST_PLANNED - scheme->kept - scheme->added.count};
    above.wishes.tolerate = (uint32_t)max_u64(code_tolerates(layout_code(first)), 1);
    above.wishes.array.placement_given = false;
    above.wishes.array.distributed_spares = layout_spares(first);
    struct zone_plan plan = {0};
    if (above.most_zones)
        zones_fill(&above, &plan);
    for (const struct planned_zone *zone = plan.zones; zone < plan.zones + plan.count; zone++)
        if (layout_rows(zone->layout, zone->room))
            plan_zone(scheme, zone->layout, &zone->members,
                      (struct slot_range){floor + zone->start, floor + zone->start + zone->room});
    zone_plan_free(&plan);
}

static void keep_zones(const struct label *label, const struct scheme_request *request,
                       const struct layout *first, uint32_t kept, struct scheme *scheme)
{
    *scheme = (struct scheme){.kept = kept};
    const struct zone *const last = kept ? &label->zones[kept - 1] : NULL;
    uint64_t floor = last ? zone_end_slot(last) : 0;
    if (kept == label->zone_count) {
        const struct bitset members = zone_members(last);
        const uint64_t top = room_on_all(request, &members);
        const uint64_t rows = layout_rows(last->layout, top - min_u64(top, last->first_slot));
        const struct bitset higher = members_with_room(request, floor + least_slots(label));
        if (rows > last->rows + last->rows / LEAST_GAIN && is_on(last, &higher)) {
            scheme->more_rows = rows - last->rows;
            floor = top;
        }
    }
    add_zones(label, request, first, floor, scheme);
}

void scheme_apply(const struct scheme *scheme, struct label *label)
{
    struct map *const map = &label->map;
    if (scheme->chunks && scheme->chunks < map->runs.chunks) {
        const struct run_list cut = runs_copy(&map->runs, scheme->chunks);
        runs_free(&map->runs);
        map->runs = cut;
    }
    for (uint32_t i = scheme->kept; i < label->zone_count; i++)
        label->zones[i].role = ZONE_SOURCE;
    if (scheme->more_rows)
        label_extend_zone(label, label->zones[label->zone_count - 1].rows + scheme->more_rows);
    for (const struct planned_zone *zone = scheme->added.zones;
         zone < scheme->added.zones + scheme->added.count; zone++)
        label_add_zone(label, layout_copy(zone->layout), &zone->members,
                       (struct slot_range){zone->start, zone->start + zone->room})
            ->role = ZONE_NEW;
    map->step = RESHAPE_GATHERING;
    map->downward = scheme->downward;
    map->final_chunks = scheme->chunks;
    map->reshapes++;
    REQUIRE(label_derive(label));
}

struct label *scheme_preview(const struct scheme *scheme, const struct label *label)
{
    struct label *const preview = label_copy_zones(label);
    scheme_apply(scheme, preview);
    return preview;
}

static uint64_t capacity_of(const struct scheme *scheme, const struct label *label)
{
    struct label *const preview = scheme_preview(scheme, label);
    uint64_t chunks = 0;
    zone_for_each (zone, preview)
        chunks += zone->role == ZONE_SOURCE ? 0 : zone_capacity(preview, zone);
    label_free(preview);
    return chunks;
}

static bool fits_a_label(const struct label *label, const struct scheme *scheme)
{
    struct label *const preview = scheme_preview(scheme, label);
    const uint32_t room = label_room_for_runs(preview);
    label_free(preview);
    return room >= label->map.runs.count + MAX_ZONES;
}

static int choose_direction(const struct label *label, struct scheme *scheme, struct error *error)
{
    struct label *const preview = scheme_preview(scheme, label);

    const uint64_t up = reserves_to_gather(preview, false),
                   down = up == 1 ? 0 : reserves_to_gather(preview, true);
    label_free(preview);
    scheme->downward = down && (!up || down < up);

    if (!up && !down)
        return fail(error, ENOSPC, "add a disk more, or leave some of the export out with --size",
                    "the new layout would need slots that the old one has not yet given up");
    return 0;
}

static int settle_size(const struct label *label, const struct scheme_request *request, struct scheme *scheme,
                       struct error *error)
{
    const uint64_t chunk_bytes = label->geometry.chunk_bytes, now = label->map.runs.chunks;
    const uint64_t capacity =
        max_u64(capacity_of(scheme, label), scheme->kept == label->zone_count ? now : 0);
    scheme->chunks = request->size ? div_round_up(request->size, chunk_bytes) : max_u64(capacity, now);
    if (scheme->chunks > capacity) {
        fail(error, ENOSPC, "", "the new layout holds %ju bytes, and the export %s %ju",
             (uintmax_t)(capacity * chunk_bytes), request->size ? "is to have" : "has",
             (uintmax_t)(scheme->chunks * chunk_bytes));
        error_remedy(error, "add disks; or %sgive --size %ju",
                     capacity < now ? "shrink what is on it, trim the rest, and " : "",
                     (uintmax_t)(capacity * chunk_bytes));
        return -ENOSPC;
    }
    if ((scheme->added.count || scheme->kept < label->zone_count) && !fits_a_label(label, scheme))
        return fail(error, E2BIG, "choose a simpler placement, such as rotated",
                    "a label has no room for the old layout and the new together");
    return scheme->kept < label->zone_count ? choose_direction(label, scheme, error) : 0;
}

/* The zones from the first on that are on every member with room for them. */
static uint32_t zones_well_placed(const struct label *label, const struct scheme_request *request)
{
    uint32_t count = 1;
    for (; count < label->zone_count; count++) {
        const struct zone *const zone = &label->zones[count];
        const struct bitset members = members_with_room(request, zone->first_slot + least_slots(label));
        if (!is_on(zone, &members))
            break;
    }
    return count;
}

/* The first zone stays. Those above it are drained only if that is worth it. */
static int scheme_above(const struct label *label, const struct scheme_request *request,
                        struct scheme *scheme, struct error *error)
{
    const uint32_t well_placed = zones_well_placed(label, request);
    keep_zones(label, request, label->zones[0].layout, label->zone_count, scheme);
    if (well_placed < label->zone_count) {
        struct scheme moving;
        keep_zones(label, request, label->zones[0].layout, well_placed, &moving);
        const uint64_t staying = capacity_of(scheme, label);
        struct error ignored;
        if (moving.added.count && capacity_of(&moving, label) > staying + staying / LEAST_GAIN &&
            !(request->size && request->size <= staying * label->geometry.chunk_bytes) &&
            settle_size(label, request, &moving, &ignored) == 0) {
            scheme_free(scheme);
            *scheme = moving;
            return 0;
        }
        scheme_free(&moving);
    }
    return settle_size(label, request, scheme, error);
}

int scheme_make(const struct label *label, const struct scheme_request *request, struct scheme *scheme,
                struct error *error)
{
    *scheme = (struct scheme){0};
    const struct bitset members = members_with_room(request, 0);
    struct layout *const first = first_layout(label, request, error);
    if (!first)
        return -error->errnum;
    const struct geometry *const geometry = &label->geometry;
    int result;
    if (is_on(label->zones, &members) && same_layout(first, label->zones[0].layout)) {
        result = scheme_above(label, request, scheme, error);
    } else if (!layout_rows(first, room_on_all(request, &members)) ||
               !geometry_suits(geometry, layout_code(first))) {
        result = fail(error, EINVAL, "choose a narrower code",
                      "%s, with chunks of %u bytes, does not fit members this small",
                      code_spec(layout_code(first)), geometry->chunk_bytes);
    } else {
        keep_zones(label, request, first, 0, scheme);
        result = settle_size(label, request, scheme, error);
    }
    layout_free(first);
    if (result < 0)
        scheme_free(scheme);
    return result;
}

void scheme_free(struct scheme *scheme)
{
    zone_plan_free(&scheme->added);
}

void scheme_fill_new(struct label *label, const struct layout_request *array, const uint64_t *slots)
{
    const struct zone *const first = label->zones;
    struct zone_request request = {
        .wishes = {*array, 0, default_reliability_model}, .room = slots, .least_room = least_slots(label)};
    struct zone_plan plan;
    zones_stack(&request, layout_copy(first->layout), &plan);
    for (const struct planned_zone *planned = plan.zones + 1; planned < plan.zones + plan.count; planned++) {
        struct zone *const zone =
            label_add_zone(label, layout_copy(planned->layout), &planned->members,
                           (struct slot_range){planned->start, planned->start + planned->room});
        if (zone && label_room_for_runs(label) < MAX_ZONES)
            label_drop_zone(label, label->zone_count - 1);
        else if (zone)
            zone->live.to = zone->end_stripe;
    }
    if (plan.count > 1)
        map_fill(label, UINT64_MAX);
    REQUIRE(label_derive(label));
    zone_plan_free(&plan);
}

uint64_t scheme_unused_bytes(const struct label *label, const uint64_t *slots)
{
    const struct geometry geometry = geometry_with_map(&label->geometry);
    uint64_t room[LAYOUT_MAX_MEMBERS];
    for (uint32_t member = 0; member < label->members; member++) {
        const uint64_t used =
            max_u64(member_slots_used(label, member), geometry.slots + geometry.reserve_slots);
        room[member] = slots[member] - min_u64(slots[member], used);
    }
    const struct zone *const first = label->zones;
    const struct zone_request request = {
        .wishes = {.array = {.members = label->members, .distributed_spares = layout_spares(first->layout)},
                   .tolerate = (uint32_t)max_u64(code_tolerates(first->coding.code), 1)},
        .room = room,
        .least_room = least_slots(label),
        .held = label->map.runs.chunks,
    };
    return zones_prospect(&request).room * label->geometry.chunk_bytes;
}

double scheme_annual_loss(const struct label *label, const struct layout_request *array, enum zone_role but)
{
    struct planned_zone zones[MAX_ZONES];
    uint64_t room[LAYOUT_MAX_MEMBERS] = {0};
    uint32_t count = 0;
    struct bitset all = {0};
    zone_for_each (zone, label) {
        for (uint32_t i = 0; zone->role != but && i < layout_members(zone->layout); i++)
            bitset_add(&all, zone->members[i]);
    }
    zone_for_each (zone, label) {
        if (zone->role == but)
            continue;
        struct planned_zone *const planned = &zones[count++];
        *planned = (struct planned_zone){.start = zone->first_slot,
                                         .room = zone_end_slot(zone) - zone->first_slot,
                                         .layout = zone->layout};
        uint32_t position = 0;
        bitset_for_each (member, &all) {
            if (zone_position(zone, member) >= 0) {
                bitset_add(&planned->members, position);
                room[position] = max_u64(room[position], zone_end_slot(zone));
            }
            position++;
        }
    }
    SCOPED struct layout_domain *domains = NULL;
    const struct planner_request wishes =
        zone_wishes(&(struct planner_request){*array, 0, default_reliability_model}, &all, &domains);
    return zones_figures(&wishes, room, label->geometry.chunk_bytes, zones, count, NULL).annual_loss;
}
