/* Baranyai's proof that all k-subsets fall into parallel classes, as an algorithm. Every class starts as
 * empty parts, and the points join one at a time, each one part of every class. A part S must be extended in
 * exactly as many classes as there are ways to finish it from the later points; a matching that does so
 * always exists. */
#include "layout/erc/resolve.h"

#include <stdlib.h>
#include <string.h>

enum { NONE = UINT32_MAX };

struct part {
    uint32_t size;
    uint16_t points[3];
};

/* All the parts that have the same points. */
struct kind {
    uint32_t wanted; /* more of them that must take the current point */
    uint32_t visit;
};

struct partition {
    uint32_t points, k, classes, parts_per_class;
    struct part *parts;
    struct kind *kinds;
    struct part **taker; /* for each class, the part that takes the current point */
    uint32_t *taker_kind;
    uint32_t visit;
};

static uint32_t kind_of(const struct partition *partition, const struct part *part)
{
    if (part->size == partition->k)
        return NONE;
    uint32_t kind = 0;
    for (uint32_t i = 0; i < part->size; i++)
        kind = kind * partition->points + part->points[i] + 1;
    return kind;
}

static bool assign(struct partition *partition, uint32_t index);

/* Frees a place for one more part of this kind, by moving another class to a different part. */
static bool make_room(struct partition *partition, uint32_t kind)
{
    if (partition->kinds[kind].visit == partition->visit)
        return false;
    partition->kinds[kind].visit = partition->visit;
    for (uint32_t other = 0; other < partition->classes; other++) {
        if (partition->taker_kind[other] == kind && assign(partition, other)) {
            partition->kinds[kind].wanted++;
            return true;
        }
    }
    return false;
}

static bool assign(struct partition *partition, uint32_t index)
{
    struct part *parts = partition->parts + (size_t)index * partition->parts_per_class;
    for (uint32_t displace = 0; displace < 2; displace++) {
        for (uint32_t i = 0; i < partition->parts_per_class; i++) {
            const uint32_t kind = kind_of(partition, &parts[i]);
            if (kind == NONE || !(displace ? make_room(partition, kind) : partition->kinds[kind].wanted > 0))
                continue;
            partition->kinds[kind].wanted--;
            partition->taker[index] = &parts[i];
            partition->taker_kind[index] = kind;
            return true;
        }
    }
    return false;
}

static void add_point(struct partition *partition, uint32_t point)
{
    for (size_t i = 0; i < (size_t)partition->classes * partition->parts_per_class; i++) {
        const struct part *part = &partition->parts[i];
        if (part->size < partition->k)
            partition->kinds[kind_of(partition, part)].wanted =
                binomial(partition->points - point - 1, partition->k - part->size - 1);
    }
    memset(partition->taker_kind, 0xff, partition->classes * sizeof *partition->taker_kind);
    for (uint32_t index = 0; index < partition->classes; index++) {
        partition->visit++;
        const bool assigned = assign(partition, index);
        REQUIRE(assigned);
    }
    for (uint32_t index = 0; index < partition->classes; index++)
        partition->taker[index]->points[partition->taker[index]->size++] = (uint16_t)point;
}

struct design *resolved_subsets(uint32_t points, uint32_t k)
{
    REQUIRE((k == 2 || k == 3) && points % k == 0);
    const uint32_t classes = binomial(points - 1, k - 1), blocks = binomial(points, k);
    SCOPED struct part *parts = xcalloc(blocks, sizeof *parts);
    SCOPED struct kind *kinds = xcalloc((size_t)(points + 1) * (points + 1), sizeof *kinds);
    SCOPED struct part **taker = xcalloc(classes, sizeof *taker);
    SCOPED uint32_t *taker_kind = xcalloc(classes, sizeof *taker_kind);
    struct partition partition = {points, k, classes, points / k, parts, kinds, taker, taker_kind, 0};
    for (uint32_t point = 0; point < points; point++)
        add_point(&partition, point);
    struct design *design = design_new(points, k);
    for (uint32_t i = 0; i < blocks; i++)
        design_add(design, parts[i].points);
    return design;
}
