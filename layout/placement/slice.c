#include "layout/placement/slice.h"

static uint32_t entry_size(const struct slice *slice, uint32_t entry)
{
    return node_cells(&slice->placer->nodes, entry % slice->width).count;
}

static void slice_start(struct slice *slice, struct placer *placer, uint32_t base, uint32_t depth)
{
    const struct pattern *const pattern = &placer->pattern;

    *slice = (struct slice){.placer = placer,
                            .entries = pattern_row(pattern, base, 0),
                            .rows = pattern->rows,
                            .width = pattern->nodes,
                            .depth = depth};
    for (uint32_t spare = 0; spare < pattern->spares; spare++)
        slice->load[pattern_spares(pattern, base)[spare]] = depth;
}

void slice_open(struct slice *slice, struct placer *placer, uint32_t base, uint32_t depth)
{
    slice_start(slice, placer, base, depth);
    for (uint32_t entry = 0; entry < slice->rows * slice->width; entry++)
        slice->load[slice->entries[entry]] += entry_size(slice, entry);
}

struct deal {
    struct slice *slice;
    uint16_t order[LAYOUT_MAX_MEMBERS];
    uint16_t quota[MAX_DOMAINS]; /* for each domain: nodes of a row that it should hold at most */
    uint16_t taken[MAX_DOMAINS]; /* the same, so far in this row */
    struct bitset in_row;
};

static uint32_t full_domains(const struct deal *deal, uint32_t member)
{
    const struct domain_class *const class = domain_class_of(&deal->slice->placer->domains, member);
    uint32_t count = 0;
    for (uint32_t i = 0; i < class->domain_count; i++)
        count += deal->taken[class->domains[i]] >= deal->quota[class->domains[i]];
    return count;
}

/* The emptiest member with room, in domains that are under their quota if there is one. */
static uint32_t choose_member(const struct deal *deal, uint32_t size)
{
    const struct slice *const slice = deal->slice;
    const struct domains *const domains = &slice->placer->domains;
    uint32_t best = NO_MEMBER, best_cost = UINT32_MAX;

    for (uint32_t i = 0; i < domains->members; i++) {
        const uint32_t member = deal->order[i];
        const uint32_t cost = slice->load[member] + full_domains(deal, member) * slice->depth;
        if (cost < best_cost && slice->load[member] + size <= slice->depth &&
            !bitset_has(&deal->in_row, member)) {
            best = member;
            best_cost = cost;
        }
    }
    return best;
}

static void note_member(struct deal *deal, uint32_t member)
{
    const struct domain_class *const class = domain_class_of(&deal->slice->placer->domains, member);
    for (uint32_t i = 0; i < class->domain_count; i++)
        deal->taken[class->domains[i]]++;
    bitset_add(&deal->in_row, member);
}

/* Places a row's nodes of one size. The larger ones are placed already. */
static bool deal_nodes(struct deal *deal, uint32_t row, uint32_t size)
{
    struct slice *const slice = deal->slice;
    const uint32_t first = row * slice->width, end = first + slice->width;

    memset(deal->taken, 0, sizeof deal->taken);
    deal->in_row = (struct bitset){0};
    for (uint32_t entry = first; entry < end; entry++)
        if (entry_size(slice, entry) > size)
            note_member(deal, slice->entries[entry]);
    for (uint32_t entry = first; entry < end; entry++) {
        if (entry_size(slice, entry) != size)
            continue;
        const uint32_t member = choose_member(deal, size);
        if (member == NO_MEMBER)
            return false;
        slice->entries[entry] = (uint16_t)member;
        slice->load[member] += size;
        note_member(deal, member);
    }
    return true;
}

bool slice_deal(struct slice *slice, struct placer *placer, uint32_t depth)
{
    const struct domains *const domains = &placer->domains;
    struct deal deal = {.slice = slice};

    slice_start(slice, placer, 0, depth);
    domains_interleave(domains, deal.order);
    for (uint32_t i = 0; i < domains->count; i++) {
        const uint64_t size = bitset_count(&domains->list[i].members);
        const uint64_t share =
            nodes_are_mds(&placer->nodes) ? 0 : div_round_up(slice->width * size, domains->members);
        deal.quota[i] = (uint16_t)max_u64(share, placer->nodes.tolerates);
    }
    /* Large nodes go first, and small ones fill the gaps. */
    for (uint32_t size = placer->nodes.largest; size > 0; size--)
        for (uint32_t row = 0; row < slice->rows; row++)
            if (!deal_nodes(&deal, row, size))
                return false;
    return true;
}

static bool row_has(const struct slice *slice, uint32_t entry, uint32_t member)
{
    const uint16_t *const row = slice_row_of(slice, entry);
    for (uint32_t node = 0; node < slice->width; node++)
        if (row[node] == member)
            return true;
    return false;
}

bool slice_plan_swap(const struct slice *slice, uint32_t first, uint32_t second, struct change *change)
{
    const uint16_t a = slice->entries[first], b = slice->entries[second];
    const uint32_t size_a = entry_size(slice, first), size_b = entry_size(slice, second);

    *change = (struct change){2, {first, second}, {b, a}};
    if (a == b || slice->load[a] - size_a + size_b > slice->depth ||
        slice->load[b] - size_b + size_a > slice->depth)
        return false;
    return first / slice->width == second / slice->width ||
           (!row_has(slice, first, b) && !row_has(slice, second, a));
}

bool slice_plan_move(const struct slice *slice, uint32_t entry, uint32_t member, struct change *change)
{
    *change = (struct change){1, {entry}, {(uint16_t)member}};
    return slice->load[member] + entry_size(slice, entry) <= slice->depth && !row_has(slice, entry, member);
}

void slice_apply_part(struct slice *slice, struct change *change, uint32_t part)
{
    const uint32_t entry = change->entries[part], size = entry_size(slice, entry);
    const uint16_t old = slice->entries[entry];

    slice->entries[entry] = change->members[part];
    slice->load[old] -= size;
    slice->load[change->members[part]] += size;
    change->members[part] = old;
}

void slice_apply(struct slice *slice, struct change *change)
{
    for (uint32_t part = 0; part < change->count; part++)
        slice_apply_part(slice, change, part);
}

bool slice_change_is_safe(const struct slice *slice, const struct change *change)
{
    for (uint32_t part = 0; part < change->count; part++) {
        const uint32_t entry = change->entries[part];
        if (!domains_safe_at(&slice->placer->domains, &slice->placer->nodes, slice_row_of(slice, entry),
                             slice->entries[entry]))
            return false;
    }
    return true;
}
