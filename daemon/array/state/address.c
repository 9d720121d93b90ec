#include "daemon/array/state/address.h"

struct segment {
    uint32_t first, columns;
    uint64_t offset;
};

static uint64_t column_bytes(const struct label *label)
{
    return label->rows * label->geometry.chunk_bytes;
}

static struct segment segment_of(const struct label *label, uint64_t column)
{
    uint32_t first = 0;
    uint32_t i = 0;
    for (; label->segment_end[i] <= column; i++)
        first = label->segment_end[i];
    return (struct segment){first, label->segment_end[i] - first, first * column_bytes(label)};
}

struct span span_at(const struct label *label, uint64_t offset, uint64_t length)
{
    const struct geometry *const geometry = &label->geometry;
    const struct segment segment = segment_of(label, offset / column_bytes(label));
    const uint32_t stripe_bytes = geometry->width * BLOCK_BYTES;
    const uint64_t chunk = (offset - segment.offset) / geometry->chunk_bytes;
    const uint32_t in_chunk = (uint32_t)(offset & (geometry->chunk_bytes - 1));
    const uint32_t start = in_chunk & (stripe_bytes - 1);
    return (struct span){
        .stripe = chunk / segment.columns * geometry->stripes_per_row + in_chunk / stripe_bytes,
        .column = segment.first + (uint32_t)(chunk % segment.columns),
        .start = start,
        .length = (uint32_t)min_u64(length, stripe_bytes - start),
    };
}

uint64_t column_offset(const struct label *label, uint64_t stripe, uint32_t column)
{
    const struct geometry *const geometry = &label->geometry;
    const struct segment segment = segment_of(label, column);
    const uint64_t chunk = stripe / geometry->stripes_per_row * segment.columns + (column - segment.first);
    return segment.offset + chunk * geometry->chunk_bytes +
           stripe % geometry->stripes_per_row * geometry->width * BLOCK_BYTES;
}

uint64_t bytes_in_region(const struct label *label, uint64_t offset)
{
    const struct span span = span_at(label, offset, 1);
    const uint64_t next = min_u64(round_up(span.stripe + 1, label->stripes_per_region), label->stripes);
    return column_offset(label, next, segment_of(label, span.column).first) - offset;
}

uint32_t band_of(const struct label *label, uint64_t stripe)
{
    return (uint32_t)(stripe / (label->rows_per_band * label->geometry.stripes_per_row));
}

uint32_t column_cell(const struct label *label, uint64_t stripe, uint32_t column)
{
    const bool moved = label->target && stripe < label->moved - label->move_start;
    const uint16_t *const order = moved ? label->target : label->order;
    const uint32_t index = order ? order[band_of(label, stripe) * label->columns + column] : column;
    return code_data(layout_code(label->layout)).cells[index];
}

uint32_t cell_column(const struct label *label, uint64_t stripe, uint32_t data_cell)
{
    uint32_t column = 0;
    while (column_cell(label, stripe, column) != data_cell)
        column++;
    return column;
}

uint64_t stripe_block(const struct geometry *geometry, uint64_t slot, uint64_t stripe)
{
    return (slot * geometry->stripes_per_row + (stripe & (geometry->stripes_per_row - 1))) * geometry->width;
}

/* Follows a cell from its own member through the distributed spares that stand in for it. */
struct chain {
    const struct array *array;
    uint64_t stripe, slot;
    const struct member *member;
    uint64_t filled_at; /* a tenant that left before this tick lacks the spare's content */
    bool unfilled;      /* a spare on the way has not got this stripe yet */
};

static struct chain chain_start(const struct array *array, uint64_t stripe, uint32_t cell)
{
    const struct label *const label = array->label;
    const struct place place = layout_locate(label->layout, stripe / label->geometry.stripes_per_row, cell);
    return (struct chain){array, stripe, place.slot, &array->members[place.member], 0, false};
}

static bool chain_next(struct chain *chain, bool rebuilding)
{
    const struct array *const array = chain->array;
    const int spare = chain->member->spare;
    if (spare == NO_SPARE)
        return false;
    const uint64_t filled_at = array->label->spares[spare].filled_at;
    if (!filled_at && chain->stripe >= array->spare_cursor[spare]) {
        if (!rebuilding || !array->spare_in_window[spare])
            return false;
        chain->unfilled = true;
    }
    chain->filled_at = max_u64(chain->filled_at, filled_at ? filled_at : UINT64_MAX);
    chain->member = &array->members[layout_spare_member(array->label->layout, chain->slot, (uint32_t)spare)];
    return true;
}

static struct home chain_home(const struct chain *chain, struct tenant *tenant)
{
    const struct tenant_record *const record = &tenant->record;
    const bool rebuilt = record->sync == SYNC_REBUILDING && chain->stripe < tenant->cursor;
    return (struct home){
        .tenant = tenant,
        .history_from = rebuilt ? UINT64_MAX : max_u64(record->history_from, chain->filled_at),
        .block = stripe_block(&chain->array->label->geometry, chain->slot, chain->stripe),
        .live = record->sync == SYNC_CURRENT || rebuilt,
        .since = chain->filled_at <= record->since ? record->since : 0,
    };
}

uint32_t valid_homes(const struct array *array, uint64_t stripe, uint32_t cell, struct home homes[MAX_HOMES])
{
    uint32_t count = 0;
    uint32_t live = 0;
    struct chain chain = chain_start(array, stripe, cell);
    do {
        struct tenant *const tenants[] = {chain.member->own, chain.member->successor};
        for (size_t i = 0; i < COUNT_OF(tenants); i++) {
            if (!tenants[i] || !tenants[i]->drive)
                continue;
            const struct home home = chain_home(&chain, tenants[i]);
            if (home.live) {
                if (live < count)
                    homes[count] = homes[live];
                homes[live++] = home;
                count++;
            } else if (array->label->stamps[region_of(array, stripe)] <= home.since) {
                homes[count++] = home;
            }
        }
    } while (chain_next(&chain, false));
    return count;
}

uint32_t all_homes(const struct array *array, uint64_t stripe, uint32_t cell, struct home homes[MAX_HOMES])
{
    const uint32_t valid = valid_homes(array, stripe, cell, homes);
    const struct chain chain = chain_start(array, stripe, cell);
    struct tenant *const own = chain.member->own;
    if (valid || !own->drive || !own->record.since)
        return valid;
    homes[0] = chain_home(&chain, own);
    return 1;
}

uint32_t rebuild_homes(const struct array *array, uint64_t stripe, uint32_t cell,
                       struct home homes[MAX_HOMES])
{
    uint32_t count = 0;
    struct chain chain = chain_start(array, stripe, cell);
    do {
        struct tenant *const tenants[] = {chain.member->own, chain.member->successor};
        for (size_t i = 0; i < COUNT_OF(tenants); i++) {
            if (!tenants[i] || !tenant_takes_part(tenants[i]))
                continue;
            struct home home = chain_home(&chain, tenants[i]);
            if (home.live ? !chain.unfilled : !tenants[i]->in_window)
                continue;
            home.live = true;
            if (array->label->stamps[region_of(array, stripe)] > home.since)
                homes[count++] = home;
        }
    } while (chain_next(&chain, true));
    return count;
}

/* The first row in which the highest, or the lowest, slot is at least `slot`. */
static uint64_t first_row_reaching(const struct label *label, uint64_t slot, bool highest)
{
    const uint32_t cells = code_cells(layout_code(label->layout));
    uint64_t low = 0;
    uint64_t high = label->rows;
    while (low < high) {
        const uint64_t row = low + (high - low) / 2;
        uint32_t reaching = 0;
        for (uint32_t cell = 0; cell < cells; cell++)
            reaching += layout_locate(label->layout, row, cell).slot >= slot;
        if (reaching >= (highest ? 1 : cells))
            high = row;
        else
            low = row + 1;
    }
    return low;
}

struct stripe_range stripes_near_blocks(const struct label *label, uint64_t first, uint64_t end)
{
    const uint64_t skew = layout_slot_skew(label->layout);
    const uint64_t chunk_blocks = label->geometry.chunk_bytes / BLOCK_BYTES;
    const uint64_t first_slot = first / chunk_blocks;
    const uint64_t from = first_row_reaching(label, first_slot - min_u64(first_slot, skew), true);
    const uint64_t to = first_row_reaching(label, div_round_up(end, chunk_blocks) + skew, false);
    return (struct stripe_range){from * label->geometry.stripes_per_row,
                                 to * label->geometry.stripes_per_row};
}
