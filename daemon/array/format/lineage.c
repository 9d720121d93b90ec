#include "daemon/array/format/lineage.h"

enum { RUNS_ALWAYS_KEPT = 16 }; /* the latest */

/* A disk may also hold the first labels of the run after that of its last durable one. */
static bool awaited(const struct lineage *lineage, uint32_t index, const uint64_t *last_labels, size_t count)
{
    const uint64_t from = index >= 2 ? lineage->runs[index - 2].until : 0;
    for (size_t i = 0; i < count; i++)
        if (from < last_labels[i] && last_labels[i] <= lineage->runs[index].until)
            return true;
    return false;
}

/* The first run stays, for it says how far back the list goes. */
static void forget_a_run(struct lineage *lineage, const uint64_t *last_labels, size_t count)
{
    uint32_t index = 1;
    while (index < lineage->count - RUNS_ALWAYS_KEPT && awaited(lineage, index, last_labels, count))
        index++;
    lineage->runs[index - 1].ending |= lineage->runs[index].ending;
    lineage->count--;
    memmove(&lineage->runs[index], &lineage->runs[index + 1],
            (lineage->count - index) * sizeof *lineage->runs);
}

void lineage_begin_run(struct label *label, uint64_t generation, uint64_t token, const uint64_t *last_labels,
                       size_t count)
{
    struct lineage *const lineage = &label->lineage;
    if (lineage->count == MAX_PAST_RUNS)
        forget_a_run(lineage, last_labels, count);
    lineage->runs[lineage->count++] = (struct past_run){.token = label->token, .until = generation};
    label->token = token;
}

void lineage_mark(struct label *label, uint8_t ending)
{
    REQUIRE(label->lineage.count > 0);
    label->lineage.runs[label->lineage.count - 1].ending |= ending;
}

size_t lineage_outrun(const struct label *label, uint64_t tokens[MAX_PAST_RUNS])
{
    size_t count = 0;
    for (uint32_t index = label->lineage.count; index-- && !label->lineage.runs[index].ending;)
        tokens[count++] = label->lineage.runs[index].token;
    return count;
}

/* The label's own run comes after the past ones. */
static struct past_run run_at(const struct label *label, uint32_t index)
{
    return index < label->lineage.count
               ? label->lineage.runs[index]
               : (struct past_run){.token = label->token, .until = label->generation};
}

static bool ended_since(const struct label *label, uint32_t index, uint8_t ending)
{
    for (; index < label->lineage.count; index++)
        if (label->lineage.runs[index].ending & ending)
            return true;
    return false;
}

bool lineage_began_as_copy(const struct label *label)
{
    return ended_since(label, 0, ENDED_BY_COPY);
}

/* The latest run that two labels share. */
struct parting {
    uint32_t theirs, ours; /* its place in each */
    uint64_t generation;   /* the last that both come from */
    bool forced;
};

static bool find_parting(const struct label *theirs, const struct label *ours, struct parting *parting)
{
    for (uint32_t i = theirs->lineage.count + 1; i--;) {
        for (uint32_t j = ours->lineage.count + 1; j--;) {
            if (run_at(theirs, i).token != run_at(ours, j).token)
                continue;
            *parting = (struct parting){i, j, min_u64(run_at(theirs, i).until, run_at(ours, j).until),
                                        ended_since(theirs, i, ENDED_BY_FORCE) ||
                                            ended_since(ours, j, ENDED_BY_FORCE)};
            return true;
        }
    }
    return false;
}

static bool written_since(const struct label *label, uint64_t tick)
{
    for (uint32_t region = 0; region < label->regions; region++)
        if (label->stamps[region] > tick)
            return true;
    return false;
}

static bool in_sync(const struct label *label, const uint8_t uuid[UUID_BYTES])
{
    const struct tenant_record *const record = label_find_tenant(label, uuid);
    return record && record->sync == SYNC_CURRENT;
}

/* Of the tenants that are in sync by `label`, how many are and are not by `other`. */
struct overlap {
    uint32_t shared, left_out;
};

static struct overlap overlap_of(const struct label *label, const struct label *other)
{
    struct overlap overlap = {0};
    for (uint32_t id = 0; id < label->tenant_count; id++) {
        const struct tenant_record *const record = &label->tenants[id];
        if (record->used && record->sync == SYNC_CURRENT)
            ++*(in_sync(other, record->uuid) ? &overlap.shared : &overlap.left_out);
    }
    return overlap;
}

/* Labels without the feature record only the last forced start, and may keep a token for many runs. */
static bool went_on_unlisted(const struct label *theirs, const uint8_t uuid[UUID_BYTES],
                             const struct label *ours)
{
    if (theirs->fork != ours->fork && written_since(theirs, max_u64(theirs->fork, ours->fork)))
        return true;
    const struct tenant_record *const expected = label_find_tenant(ours, uuid);
    return expected && (theirs->fork || ours->fork) && in_sync(theirs, uuid) &&
           overlap_of(ours, theirs).shared == 0 && written_since(theirs, expected->since);
}

/* With no run in common, one of them has been written by a release that lacks the feature. */
static bool went_on_unrelated(const struct label *theirs, const uint8_t uuid[UUID_BYTES],
                              const struct label *ours)
{
    const struct tenant_record *const own = label_find_tenant(theirs, uuid);
    const struct tenant_record *const expected = label_find_tenant(ours, uuid);
    if (!own || !expected || own->since == expected->since)
        return false;
    const uint64_t unlisted_until = run_at(ours, 0).until;
    if (theirs->lineage.count)
        return theirs->lineage.confirmed > run_at(theirs, 0).until;
    return own->since > unlisted_until && written_since(theirs, unlisted_until);
}

bool lineage_went_on(const struct label *theirs, const uint8_t uuid[UUID_BYTES], const struct label *ours,
                     bool forcing)
{
    struct parting parting;
    if (!find_parting(theirs, ours, &parting))
        return went_on_unlisted(theirs, uuid, ours) || went_on_unrelated(theirs, uuid, ours);
    if (parting.theirs == 0 && parting.ours == 0 && went_on_unlisted(theirs, uuid, ours))
        return true;
    const bool forced = forcing || parting.forced;
    const bool written = written_since(theirs, parting.generation);
    const bool without_us = overlap_of(ours, theirs).left_out > 0;

    /* A start with a majority finds every label that was durable on a majority. Any other was cut short, and
     * nothing was done on the strength of it. A forced start may have missed one that was not. */
    if (theirs->lineage.confirmed <= parting.generation)
        return forced && parting.theirs == theirs->lineage.count && written && without_us;
    /* Stamps precede writes only while a tenant is out, and are complete after a clean stop. */
    return !forced || written || (!without_us && !theirs->clean);
}

bool lineage_forked(const struct label *a, const struct label *b)
{
    struct parting parting;
    return a->fork != b->fork || (find_parting(a, b, &parting) && parting.forced) ||
           (a->fork && overlap_of(a, b).shared == 0);
}
