/* The end of every seed: the array must become healthy, hold exactly what the model says, have every
 * equation of its code true on the disks themselves, and give a scrub nothing to do. */
#include "codec/codec.h"
#include "tests/sim/world.h"

#include <stdlib.h>
#include <string.h>

/* The blocks at one position in all the cells of a row. */
struct line {
    const struct layout *layout;
    uint64_t row;
    uint32_t offset_in_chunk, cell;
    uint64_t page; /* of the export, in that cell */
};

static int compare_lines(const void *left, const void *right)
{
    const struct line *const a = left, *const b = right;
    if (a->row != b->row)
        return a->row < b->row ? -1 : 1;
    return order_u64(a->offset_in_chunk, b->offset_in_chunk);
}

static bool plain_xor(const struct code *code)
{
    static const char *const others[] = {"rs:", "repetition:", "projective:q=3", "projective:q=5"};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (strncmp(code_spec(code), others[i], strlen(others[i])) == 0)
            return false;
    return code_globals(code) == 0;
}

static uint8_t *block_of(uint8_t *blocks, uint32_t cell)
{
    return blocks + (size_t)cell * PAGE_BYTES;
}

static void add_to_checks(const struct code *code, uint32_t cell, uint8_t *blocks)
{
    const struct cell_list dependents = code_dependents(code, cell);
    const uint8_t *restrict const data = block_of(blocks, cell);
    uint8_t *checks[CODE_MAX_CELLS];
    for (uint32_t i = 0; i < dependents.count; i++)
        checks[i] = block_of(blocks, dependents.cells[i]);
    if (!plain_xor(code)) {
        codec_update(code, cell, NULL, data, checks, PAGE_BYTES);
        return;
    }
    for (uint32_t i = 0; i < dependents.count; i++) {
        uint8_t *restrict const check = checks[i];
        for (size_t at = 0; at < PAGE_BYTES; at++)
            check[at] ^= data[at];
    }
}

/* A block of zeroes need not be stored, so only the others can be compared. The scrub covers the rest. */
static void compare_with_disks(const struct world *world, const struct line *line, uint8_t *blocks)
{
    for (uint32_t cell = 0; cell < code_cells(layout_code(line->layout)); cell++) {
        if (codec_is_zero(block_of(blocks, cell), PAGE_BYTES))
            continue;
        const struct member_address place = array_place(
            world->process.array, (struct block_address){NULL, line->row, cell, line->offset_in_chunk});
        const struct sim_disk *const disk = world->members[place.member].disk;
        uint8_t stored[PAGE_BYTES];
        if (!medium_read(&disk->medium, place.offset / PAGE_BYTES, stored) ||
            memcmp(stored, block_of(blocks, cell), PAGE_BYTES) != 0)
            violation("cell %" PRIu32 " of row %" PRIu64 " is wrong on %s, in page %" PRIu64, cell, line->row,
                      disk->path, place.offset / PAGE_BYTES);
    }
}

static void check_equations(const struct world *world)
{
    size_t count;
    SCOPED uint64_t *pages = model_pages(&world->model, false, &count);
    while (count && pages[count - 1] >= world->size / PAGE_BYTES)
        count--;
    SCOPED struct line *lines = xcalloc(count, sizeof *lines);
    for (size_t i = 0; i < count; i++) {
        const struct block_address address = array_locate(world->process.array, pages[i] * PAGE_BYTES);
        lines[i] =
            (struct line){address.layout, address.row, address.offset_in_chunk, address.cell, pages[i]};
    }
    qsort(lines, count, sizeof *lines, compare_lines);

    SCOPED uint8_t *blocks = aligned_alloc(PAGE_BYTES, (size_t)CODE_MAX_CELLS * PAGE_BYTES);
    REQUIRE(blocks);
    for (size_t first = 0, i = 0; first < count; first = i) {
        const struct code *const code = layout_code(lines[first].layout);
        memset(blocks, 0, (size_t)code_cells(code) * PAGE_BYTES);
        for (; i < count && compare_lines(&lines[first], &lines[i]) == 0; i++)
            if (model_content(&world->model, lines[i].page, block_of(blocks, lines[i].cell)))
                add_to_checks(code, lines[i].cell, blocks);
        compare_with_disks(world, &lines[first], blocks);
    }
}

/* Reads what was ever written. The rest must be described as zero, or else read as zero. */
static void check_every_sector(struct world *world)
{
    workload_read_back(world, false);
    for (uint64_t offset = 0; offset < world->size;) {
        client_submit(world, ARRAY_EXTENTS, offset, world->size - offset, false);
        client_drain(world);
        for (uint32_t i = 0; i < world->client.extent_count; i++) {
            const struct array_extent extent = world->client.extents[i];
            for (uint64_t at = offset; !extent.zero && at < offset + extent.length; at += PAGE_BYTES)
                if (!model_written(&world->model, at / PAGE_BYTES))
                    client_submit(world, ARRAY_READ, at, PAGE_BYTES, false);
            offset += extent.length;
        }
        /* Where a region was written, the answer is worked out a chunk at a time. */
        if (world_is_huge(world))
            offset = max_u64(offset, round_up(offset, world->size / 4 / PAGE_BYTES * PAGE_BYTES));
    }
    client_drain(world);
}

/* A successor that dropped out has missed the scrubs so far, and may take over at any start. */
static bool tainted_successor_is_back(const struct world *world)
{
    struct array_status status;
    array_status(world->process.array, &status);
    bool back = false;
    for (uint32_t i = 0; i < world->disks.count; i++) {
        const struct sim_disk *const disk = world->disks.all[i];
        back |= disk->tainted && disk->member >= 0 && (uint32_t)disk->member < status.member_count &&
                status.members[disk->member].replacing;
    }
    array_status_free(&status);
    return back;
}

static void check_scrub_finds_nothing(struct world *world)
{
    if (tainted_successor_is_back(world))
        operator_scrub(world);
    operator_scrub(world);
    struct array_status status;
    array_status(world->process.array, &status);
    if (status.scrub.repaired || status.scrub.lost || status.scrub.failed || status.state != ARRAY_HEALTHY)
        violation("the last scrub repaired %" PRIu64 ", lost %" PRIu64 " and failed on %" PRIu64 " blocks",
                  status.scrub.repaired, status.scrub.lost, status.scrub.failed);
    array_status_free(&status);
}

static void check_everything(struct world *world)
{
    check_every_sector(world);
    struct records records;
    records_note(world, &records);
    process_stop(world);
    process_cut_power(world);
    operator_examine(world);
    check_slot_owners(world);

    process_start(world);
    records_check(world, &records);
    check_equations(world);
    check_scrub_finds_nothing(world);
}

static bool draw_data_block(const struct world *world, uint64_t *offset)
{
    size_t count;
    SCOPED uint64_t *pages = model_pages(&world->model, false, &count);
    const uint64_t page = count ? pages[draw_below(count)] : 0;
    uint8_t content[PAGE_BYTES];
    *offset = page * PAGE_BYTES;
    return *offset < world->size && model_content(&world->model, page, content);
}

void audit(struct world *world)
{
    tally("audit");
    world->settings.fault_odds = 0;
    fault_lift_all(world);
    process_start(world);
    operator_heal(world);
    check_everything(world);
    uint64_t offset;
    if (one_in(world_is_huge(world) ? 1 : 3) && draw_data_block(world, &offset)) {
        (world->disks.rotational && one_in(2) ? flush_episode : loss_episode)(world, offset);
        check_everything(world);
    }
    process_stop(world);
    operator_wipe(world);
}
