#include "tests/sim/model.h"

#include "common/rng.h"
#include "tests/sim/medium.h"
#include "tests/sim/report.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NEVER UINT64_MAX

enum { SECTOR_WORDS = SECTOR_BYTES / 8, MAX_SPLIT_CANDIDATES = 24 };

struct candidate {
    uint64_t stamp;
    uint8_t *mixed;     /* the content, if it is not wholly that of `stamp` */
    uint32_t includes;  /* by slot: the writes in flight that this content comes after */
    uint32_t slot;      /* of the write that made it */
    uint64_t ended_at;  /* when that write ended, in whatever way */
    uint64_t hidden_at; /* when a write that it does not include was acknowledged */
    uint64_t refuted_at;
    bool overwritten; /* durably */
};

struct sector {
    struct candidate *candidates; /* `few`, until there are more */
    uint32_t count, capacity;
    struct candidate few[2];
};

struct page {
    uint64_t number;
    struct sector sectors[PAGE_SECTORS];
    struct list unsettled;
};

/* The part of one sector that a request covers. */
struct piece {
    struct sector *sector;
    uint64_t number;
    size_t from, to;
};

typedef void piece_visitor(struct model *model, const struct piece *piece, const void *context);

struct ending {
    const struct model_write *write;
    enum write_outcome outcome;
};

struct reading {
    const uint8_t *bytes;
    uint64_t offset, begun;
    bool binding;
};

static const uint8_t zeroes[PAGE_BYTES];

/* A sector says which write made it and where it belongs, so that wrong bytes explain themselves. */
static void stamp_sector(uint64_t stamp, uint64_t number, uint64_t words[SECTOR_WORDS])
{
    const uint64_t step = stamp ? mix64(stamp << 36 ^ number) | 1 : 0;
    uint64_t word = 0;
    for (size_t i = 0; i < SECTOR_WORDS; i++, word += step)
        words[i] = word;
    words[0] = stamp;
    words[1] = stamp ? number : 0;
}

static const uint8_t *content_of(const struct candidate *candidate, uint64_t number,
                                 uint64_t scratch[SECTOR_WORDS])
{
    if (candidate->mixed)
        return candidate->mixed;
    if (!candidate->stamp)
        return zeroes;
    stamp_sector(candidate->stamp, number, scratch);
    return (const uint8_t *)scratch;
}

void model_payload(const struct model_write *write, uint8_t *bytes)
{
    uint64_t words[SECTOR_WORDS];
    for (uint64_t at = write->offset, end = at + write->length; at < end;) {
        const size_t length = min_u64(SECTOR_BYTES - at % SECTOR_BYTES, end - at);
        stamp_sector(write->stamp, at / SECTOR_BYTES, words);
        bytes = mempcpy(bytes, (const uint8_t *)words + at % SECTOR_BYTES, length);
        at += length;
    }
}

static uint64_t visible_until(const struct candidate *candidate)
{
    return min_u64(candidate->hidden_at, candidate->refuted_at);
}

static bool survives_power_cut(const struct model *model, const struct candidate *candidate)
{
    return !candidate->overwritten && visible_until(candidate) > model->flushed;
}

static struct candidate *add_candidate(struct sector *sector, uint64_t stamp)
{
    if (sector->count == sector->capacity) {
        sector->capacity *= 3;
        struct candidate *const more = xrealloc(NULL, sector->capacity, sizeof *more);
        memcpy(more, sector->candidates, sector->count * sizeof *more);
        if (sector->candidates != sector->few)
            free(sector->candidates);
        sector->candidates = more;
    }
    struct candidate *const candidate = &sector->candidates[sector->count++];
    *candidate =
        (struct candidate){.stamp = stamp, .includes = UINT32_MAX, .hidden_at = NEVER, .refuted_at = NEVER};
    return candidate;
}

static void prune(const struct model *model, struct sector *sector, uint64_t oldest_read)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < sector->count; i++) {
        const struct candidate *const candidate = &sector->candidates[i];
        if (survives_power_cut(model, candidate) || visible_until(candidate) > oldest_read)
            sector->candidates[kept++] = *candidate;
        else
            free(candidate->mixed);
    }
    sector->count = kept;
}

static struct page *make_page(struct model *model, uint64_t number)
{
    struct page *const page = sparse_make(&model->pages, number);
    page->number = number;
    list_init(&page->unsettled);
    for (struct sector *sector = page->sectors; sector < page->sectors + PAGE_SECTORS; sector++) {
        sector->candidates = sector->few;
        sector->capacity = COUNT_OF(sector->few);
        add_candidate(sector, 0);
    }
    return page;
}

static void visit_page(struct model *model, struct page *page, uint64_t offset, uint64_t end,
                       piece_visitor *visit, const void *context)
{
    bool unsettled = false;
    for (size_t i = 0; i < PAGE_SECTORS; i++) {
        const uint64_t number = page->number * PAGE_SECTORS + i, start = number * SECTOR_BYTES;
        if (start < end && start + SECTOR_BYTES > offset) {
            const struct piece piece = {&page->sectors[i], number, max_u64(offset, start) - start,
                                        min_u64(end - start, SECTOR_BYTES)};
            visit(model, &piece, context);
        }
        unsettled |= page->sectors[i].count > 1;
    }
    if (!unsettled)
        list_remove(&page->unsettled);
    else if (list_empty(&page->unsettled))
        list_append(&model->unsettled, &page->unsettled);
}

/* Visits the range's sectors, but for those in pages that were never written. */
static void visit_range(struct model *model, uint64_t offset, uint64_t length, piece_visitor *visit,
                        const void *context)
{
    const uint64_t first = offset / PAGE_BYTES, count = div_round_up(offset + length, PAGE_BYTES) - first;
    const bool long_range = count > model->pages.count;
    for (uint64_t i = 0; i < (long_range ? model->pages.count : count); i++) {
        struct page *const page = long_range ? model->pages.items[i] : sparse_find(&model->pages, first + i);
        if (page && page->number - first < count)
            visit_page(model, page, offset, offset + length, visit, context);
    }
}

static struct candidate *add_written(struct sector *sector, const struct model_write *write)
{
    struct candidate *const candidate = add_candidate(sector, write->stamp);
    candidate->slot = write->slot;
    candidate->ended_at = NEVER;
    return candidate;
}

/* A write to part of a sector makes one candidate of each that it may be landing on. */
static void add_mixed(const struct piece *piece, const struct model_write *write)
{
    uint64_t written[SECTOR_WORDS], scratch[SECTOR_WORDS];
    stamp_sector(write->stamp, piece->number, written);
    for (uint32_t i = 0, count = piece->sector->count; i < count; i++) {
        const struct candidate base = piece->sector->candidates[i];
        if (visible_until(&base) != NEVER)
            continue;
        struct candidate *const candidate = add_written(piece->sector, write);
        candidate->includes = base.includes | 1U << write->slot;
        candidate->mixed = xcalloc(1, SECTOR_BYTES);
        memcpy(candidate->mixed, content_of(&base, piece->number, scratch), SECTOR_BYTES);
        memcpy(candidate->mixed + piece->from, (const uint8_t *)written + piece->from,
               piece->to - piece->from);
    }
}

static void begin_piece(struct model *model, const struct piece *piece, const void *context)
{
    const struct model_write *const write = context;
    prune(model, piece->sector, model->oldest_read);
    for (uint32_t i = 0; i < piece->sector->count; i++)
        piece->sector->candidates[i].includes &= ~(1U << write->slot);
    if (piece->to - piece->from == SECTOR_BYTES)
        add_written(piece->sector, write);
    else
        add_mixed(piece, write);
}

void model_begin_write(struct model *model, const struct model_write *write)
{
    const uint64_t end = div_round_up(write->offset + write->length, PAGE_BYTES);
    for (uint64_t number = write->offset / PAGE_BYTES; write->stamp && number < end; number++)
        if (!sparse_find(&model->pages, number))
            make_page(model, number);
    visit_range(model, write->offset, write->length, begin_piece, write);
}

static void end_piece(struct model *model, const struct piece *piece, const void *context)
{
    const struct ending *const ending = context;
    for (uint32_t i = 0; i < piece->sector->count; i++) {
        struct candidate *const candidate = &piece->sector->candidates[i];
        if (candidate->ended_at == NEVER && candidate->slot == ending->write->slot)
            candidate->ended_at = model->moment;
        if (ending->outcome == WRITE_UNKNOWN || candidate->includes >> ending->write->slot & 1)
            continue;
        candidate->hidden_at = min_u64(candidate->hidden_at, model->moment);
        candidate->overwritten |= ending->outcome == WRITE_DURABLE;
    }
}

void model_end_write(struct model *model, const struct model_write *write, enum write_outcome outcome)
{
    model_moment(model);
    visit_range(model, write->offset, write->length, end_piece, &(struct ending){write, outcome});
}

bool model_can_split(const struct model *model, uint64_t offset)
{
    const struct page *const page = sparse_find(&model->pages, offset / PAGE_BYTES);
    return !page || page->sectors[offset % PAGE_BYTES / SECTOR_BYTES].count <= MAX_SPLIT_CANDIDATES;
}

void model_flushed(struct model *model, uint64_t begun)
{
    model->flushed = max_u64(model->flushed, begun);
}

static bool matches(const struct candidate *candidate, const struct piece *piece, const uint8_t *bytes)
{
    uint64_t scratch[SECTOR_WORDS];
    const uint8_t *const content = content_of(candidate, piece->number, scratch);
    return memcmp(content + piece->from, bytes, piece->to - piece->from) == 0;
}

static _Noreturn void wrong_bytes(const struct piece *piece, const uint8_t *bytes, uint64_t begun)
{
    uint64_t words[SECTOR_WORDS] = {0};
    memcpy((uint8_t *)words + piece->from, bytes, piece->to - piece->from);
    for (uint32_t i = 0; i < piece->sector->count; i++) {
        const struct candidate *const candidate = &piece->sector->candidates[i];
        trace("candidate: write %" PRIu64 "%s%s%s", candidate->stamp, candidate->mixed ? ", in part" : "",
              visible_until(candidate) > begun ? "" : ", superseded",
              matches(candidate, piece, bytes) ? ", matches" : "");
    }
    violation("wrong bytes in sector %" PRIu64 " (page %" PRIu64 "), which claim to be write %" PRIu64
              " to sector %" PRIu64,
              piece->number, piece->number / PAGE_SECTORS, words[0], words[1]);
}

static void check_piece(struct model *model, const struct piece *piece, const void *context)
{
    const struct reading *const reading = context;
    const uint64_t start = piece->number * SECTOR_BYTES + piece->from;
    const uint8_t *const bytes = reading->bytes ? reading->bytes + (start - reading->offset) : zeroes;
    bool allowed = false;
    for (uint32_t i = 0; i < piece->sector->count; i++) {
        struct candidate *const candidate = &piece->sector->candidates[i];
        if (visible_until(candidate) < reading->begun)
            continue;
        if (matches(candidate, piece, bytes))
            allowed = true;
        else if (reading->binding && candidate->ended_at < reading->begun)
            candidate->refuted_at = min_u64(candidate->refuted_at, model->moment);
    }
    if (!allowed)
        wrong_bytes(piece, bytes, reading->begun);
    if (piece->sector->count > 1)
        prune(model, piece->sector, model->oldest_read);
}

void model_check_read(struct model *model, uint64_t offset, uint64_t length, const uint8_t *bytes,
                      uint64_t begun, bool binding)
{
    model_moment(model);
    visit_range(model, offset, length, check_piece, &(struct reading){bytes, offset, begun, binding});
    for (uint64_t at = offset; bytes && at < offset + length;) {
        const size_t part = min_u64(PAGE_BYTES - at % PAGE_BYTES, offset + length - at);
        if (!model_written(model, at / PAGE_BYTES) && memcmp(bytes + (at - offset), zeroes, part) != 0)
            violation("wrong bytes in page %" PRIu64 ", which was never written", at / PAGE_BYTES);
        at += part;
    }
}

static void restart_piece(struct model *model, const struct piece *piece, const void *context)
{
    const bool *const stage_kept = context;
    prune(model, piece->sector, NEVER - 1);
    for (uint32_t i = 0; i < piece->sector->count && !*stage_kept; i++)
        piece->sector->candidates[i].hidden_at = piece->sector->candidates[i].refuted_at = NEVER;
}

void model_restart(struct model *model, bool stage_kept)
{
    list_for_each (page, &model->unsettled, struct page, unsettled)
        visit_page(model, page, 0, NEVER, restart_piece, &stage_kept);
}

bool model_written(const struct model *model, uint64_t page)
{
    return sparse_find(&model->pages, page) != NULL;
}

uint64_t *model_pages(const struct model *model, bool only_unsettled, size_t *count)
{
    uint64_t *const numbers = xcalloc(model->pages.count, sizeof *numbers);
    *count = 0;
    for (size_t i = 0; i < model->pages.count; i++) {
        const struct page *const page = model->pages.items[i];
        if (!only_unsettled || !list_empty(&page->unsettled))
            numbers[(*count)++] = page->number;
    }
    qsort(numbers, *count, sizeof *numbers, compare_u64);
    return numbers;
}

bool model_content(const struct model *model, uint64_t number, uint8_t *bytes)
{
    const struct page *const page = sparse_find(&model->pages, number);
    if (!page)
        return false;
    for (size_t i = 0; i < PAGE_SECTORS; i++) {
        uint64_t scratch[SECTOR_WORDS];
        const struct candidate *candidate = page->sectors[i].candidates;
        while (visible_until(candidate) != NEVER)
            candidate++;
        memcpy(bytes + i * SECTOR_BYTES, content_of(candidate, number * PAGE_SECTORS + i, scratch),
               SECTOR_BYTES);
    }
    return memcmp(bytes, zeroes, PAGE_BYTES) != 0;
}

uint64_t model_moment(struct model *model)
{
    return ++model->moment;
}

void model_init(struct model *model)
{
    *model = (struct model){.pages.item_bytes = sizeof(struct page)};
    list_init(&model->unsettled);
}

void model_clear(struct model *model)
{
    for (size_t i = 0; i < model->pages.count; i++) {
        struct page *const page = model->pages.items[i];
        for (struct sector *sector = page->sectors; sector < page->sectors + PAGE_SECTORS; sector++) {
            for (uint32_t j = 0; j < sector->count; j++)
                free(sector->candidates[j].mixed);
            if (sector->candidates != sector->few)
                free(sector->candidates);
        }
    }
    sparse_clear(&model->pages);
}
