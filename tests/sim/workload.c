/* Draws requests. Most fall in a few hot regions, so that they meet each other and the faults. */
#include "tests/sim/world.h"

enum request_kind {
    READ,
    WRITE,
    WRITE_FUA,
    WRITE_ROWS,
    ZERO,
    ZERO_FAR,
    FLUSH,
    READ_STREAM,
    WRITE_STREAM,
    DESCRIBE,
    REQUEST_KINDS
};

enum { READ_BACK_PAGES = 64 };

static uint64_t row_bytes(const struct world *world)
{
    return (uint64_t)world->settings.chunk_bytes * code_data(layout_code(world->layout)).count;
}

void workload_add_region(struct world *world, uint64_t from, uint64_t to)
{
    struct client *const client = &world->client;
    const uint64_t longest = world->settings.longest_request;
    const uint64_t length = min_u64(draw_scale(longest / 2, 4 * longest), to - from);
    const uint64_t starts[] = {from, to - length, draw_between(from, to - length),
                               draw_between(from, to - length)};
    const uint64_t index =
        client->region_count < MAX_HOT_REGIONS ? client->region_count++ : draw_below(MAX_HOT_REGIONS);
    client->regions[index] = (struct byte_range){DRAW_FROM(starts), length};
}

static uint64_t draw_offset(const struct world *world)
{
    if (one_in(world->settings.scatter_odds))
        return draw_below(world->size);
    const struct byte_range *const region = &world->client.regions[draw_below(world->client.region_count)];
    /* The same place in a neighbouring chunk shares its checks. */
    const uint64_t shift = one_in(2) ? draw_below(3) * world->settings.chunk_bytes : 0;
    return (region->offset + draw_below(region->length) + shift) % world->size;
}

static struct byte_range align_range(const struct world *world, struct byte_range range, uint64_t unit)
{
    const uint64_t offset = range.offset / unit * unit;
    return (struct byte_range){offset, min_u64(round_up(range.length, unit), world->size - offset)};
}

static struct byte_range draw_range(const struct world *world, uint64_t longest)
{
    static const uint64_t units[] = {1, SECTOR_BYTES, PAGE_BYTES, PAGE_BYTES};
    const uint64_t unit = DRAW_FROM(units);
    const uint64_t offset = draw_offset(world);
    const uint64_t length = one_in(4) ? draw_between(1, longest) : draw_scale(max_u64(unit, 64), longest);
    const struct byte_range range = align_range(world, (struct byte_range){offset, length}, unit);
    if (model_can_split(&world->model, range.offset) &&
        model_can_split(&world->model, range.offset + range.length - 1))
        return range;
    return align_range(world, range, SECTOR_BYTES);
}

static void submit_drawn(struct world *world, enum array_op op, uint64_t longest, bool fua)
{
    const struct byte_range range = draw_range(world, longest);
    client_submit(world, op, range.offset, range.length, fua);
}

static void write_rows(struct world *world)
{
    if (row_bytes(world) > 2 * world->settings.longest_request) {
        submit_drawn(world, ARRAY_WRITE, world->settings.longest_request, false);
        return;
    }
    const struct byte_range rows =
        align_range(world, draw_range(world, world->settings.longest_request), row_bytes(world));
    for (uint64_t done = 0; done < rows.length; done += ARRAY_MAX_WRITE)
        client_submit(world, ARRAY_WRITE, rows.offset + done, min_u64(rows.length - done, ARRAY_MAX_WRITE),
                      false);
}

/* It goes on where it stopped, so that other requests meet what has been read ahead. */
static void read_stream(struct world *world)
{
    uint64_t *const cursor = &world->client.stream_cursor;
    if (one_in(4))
        *cursor = draw_offset(world);
    for (uint64_t left = draw_between(1, 5); left && *cursor < world->size; left--) {
        const uint64_t length = min_u64(draw_between(1, 2 * PAGE_BYTES), world->size - *cursor);
        const uint64_t offset = *cursor;
        *cursor += length;
        client_submit(world, ARRAY_READ, offset, length, false);
    }
}

/* Long enough for a transaction to grow along it, where members seek. */
static void write_stream(struct world *world)
{
    if (!world->disks.rotational || row_bytes(world) > 64 * KIB || !one_in(4)) {
        write_rows(world);
        return;
    }
    const struct byte_range rows = align_range(
        world, (struct byte_range){draw_offset(world), draw_between(128, 400) * KIB}, row_bytes(world));
    for (uint64_t done = 0; done < rows.length; done += 64 * KIB)
        client_submit(world, ARRAY_WRITE, rows.offset + done, min_u64(rows.length - done, 64 * KIB), false);
}

/* Whole rows, over the same few again and again, so that extents get shadows. */
static void overwrite_stream(struct world *world)
{
    const uint64_t row = row_bytes(world);
    const struct byte_range *const region = &world->client.regions[draw_below(world->client.region_count)];
    const uint64_t offset = (region->offset + draw_below(8) * row) % world->size;
    const uint64_t length =
        max_u64(draw_between(4, 16) * min_u64(row, 32 * KIB), 4 * min_u64(row, 192 * KIB));
    const struct byte_range rows = align_range(world, (struct byte_range){offset, length}, row);
    if (one_in(2)) /* for the move to overtake */
        client_submit(world, ARRAY_READ, rows.offset, min_u64(rows.length, 256 * KIB), false);
    for (uint64_t done = 0; done < rows.length && row <= MIB; done += 256 * KIB)
        client_submit(world, ARRAY_WRITE, rows.offset + done, min_u64(rows.length - done, 256 * KIB), false);
}

void workload_step(struct world *world)
{
    if (one_in((uint64_t)world->settings.stream_odds * (1 + row_bytes(world) / (32 * KIB))))
        overwrite_stream(world);
    const uint64_t longest = world->settings.longest_request;
    switch (one_in(3) ? WRITE : draw_weighted(world->settings.request_weights, REQUEST_KINDS)) {
    case READ:
        submit_drawn(world, ARRAY_READ, 2 * longest, false);
        break;
    case WRITE:
        submit_drawn(world, ARRAY_WRITE, longest, false);
        break;
    case WRITE_FUA:
        submit_drawn(world, ARRAY_WRITE, longest, true);
        break;
    case WRITE_ROWS:
        write_rows(world);
        break;
    case ZERO:
        submit_drawn(world, ARRAY_ZERO, longest, one_in(4));
        break;
    case ZERO_FAR:
        submit_drawn(world, ARRAY_ZERO,
                     one_in(8) ? min_u64(world->size, world_is_huge(world) ? 64 * MIB : 4 * GIB)
                               : 4 * longest,
                     one_in(4));
        break;
    case READ_STREAM:
        read_stream(world);
        break;
    case WRITE_STREAM:
        write_stream(world);
        break;
    case FLUSH:
        client_submit(world, ARRAY_FLUSH, 0, 0, false);
        break;
    default:
        submit_drawn(world, one_in(4) ? ARRAY_CACHE : ARRAY_EXTENTS, 16 * longest, false);
    }
}

void workload_read_back(struct world *world, bool only_unsettled)
{
    size_t count;
    SCOPED uint64_t *pages = model_pages(&world->model, only_unsettled, &count);
    while (count && pages[count - 1] >= world->size / PAGE_BYTES)
        count--;
    for (size_t first = 0, end; first < count; first = end) {
        for (end = first + 1; end < count && end - first < READ_BACK_PAGES; end++)
            if (pages[end] != pages[end - 1] + 1)
                break;
        client_submit(world, ARRAY_READ, pages[first] * PAGE_BYTES, (end - first) * PAGE_BYTES, false);
    }
}
