#include "daemon/array/member/home.h"

#include "daemon/array/member/spare.h"
#include "daemon/array/state/address.h"
#include "daemon/array/state/parts.h"

/* Follows a cell from its own member through the distributed spares that stand in for it. */
struct chain {
    const struct array *array;
    const struct zone *zone;
    uint64_t stripe, slot;
    const struct member *member;
    uint64_t filled_at; /* a tenant that left before this tick lacks the spare's content */
    bool unfilled;      /* a spare on the way has not got this stripe yet */
};

static struct chain chain_start(const struct array *array, uint64_t stripe, uint32_t cell)
{
    const struct zone *const zone = zone_of(array->label, stripe);
    const struct place place = zone_locate(zone, stripe, cell);
    return (struct chain){array, zone, stripe, place.slot, member_at(array, place.member), 0, false};
}

static bool chain_next(struct chain *chain, bool rebuilding)
{
    const struct array *const array = chain->array;
    const int spare = chain->member->spare;
    const struct zone *const zone = chain->zone;
    if (spare == NO_SPARE || (uint32_t)spare >= layout_spares(zone->layout))
        return false;
    const uint64_t filled_at = array->label->spares[spare].filled_at;
    if (!filled_at && chain->stripe >= spare_cursor(array, spare)) {
        if (!rebuilding || !spare_in_window(array, spare))
            return false;
        chain->unfilled = true;
    }
    chain->filled_at = max_u64(chain->filled_at, filled_at ? filled_at : UINT64_MAX);
    chain->member = member_at(
        array,
        zone->members[layout_spare_member(zone->layout, chain->slot - zone->first_slot, (uint32_t)spare)]);
    return true;
}

static struct home chain_home(const struct chain *chain, struct tenant *tenant)
{
    const struct tenant_record *const record = &tenant->record;
    const bool rebuilt = record->sync == SYNC_REBUILDING && chain->stripe < tenant->rebuild.cursor;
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
    for (uint32_t i = 0; i < valid; i++)
        if (homes[i].tenant == own)
            return valid;
    if (!own->drive || !own->record.since)
        return valid;
    if (valid)
        homes[valid] = homes[0];
    homes[0] = chain_home(&chain, own);
    return valid + 1;
}

bool cell_away(const struct array *array, uint64_t stripe, uint32_t cell)
{
    const struct chain chain = chain_start(array, stripe, cell);
    struct tenant *const own = chain.member->own;
    return own->record.since && !(own->drive && chain_home(&chain, own).live);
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
            if (home.live ? !chain.unfilled : !tenants[i]->rebuild.in_window)
                continue;
            home.live = true;
            if (array->label->stamps[region_of(array, stripe)] > home.since)
                homes[count++] = home;
        }
    } while (chain_next(&chain, true));
    return count;
}
