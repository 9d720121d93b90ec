/* One base of a pattern while a search changes it. Every change keeps the members of a row distinct, the
 * spares empty, and each member within the slice's depth. */
#pragma once

#include "layout/placement/placer.h"

struct slice {
    struct placer *placer;
    uint16_t *entries; /* the member of [row * width + node] */
    uint32_t rows, width, depth;
    uint32_t load[LAYOUT_MAX_MEMBERS]; /* slots taken; a spare counts as full */
};

/* Either two entries trade members, or one moves to a member that has room. */
struct change {
    uint32_t count;
    uint32_t entries[2];
    uint16_t members[2]; /* that they get */
};

/* Looks at a base of the placer's pattern, which must be filled in. */
void slice_open(struct slice *slice, struct placer *placer, uint32_t base, uint32_t depth);

/* Fills in base 0, evenly over members and over domains, and opens it. False if the rows do not fit. */
bool slice_deal(struct slice *slice, struct placer *placer, uint32_t depth);

/* These describe the change, and say whether it is allowed. */
bool slice_plan_swap(const struct slice *slice, uint32_t first, uint32_t second, struct change *change);
bool slice_plan_move(const struct slice *slice, uint32_t entry, uint32_t member, struct change *change);

/* Makes one assignment of a change, and leaves in the change what undoes it. */
void slice_apply_part(struct slice *slice, struct change *change, uint32_t part);
void slice_apply(struct slice *slice, struct change *change);

/* Whether the rows of an applied change still survive the domains that it added to. */
bool slice_change_is_safe(const struct slice *slice, const struct change *change);

/* Changes the slice until each row survives the loss of each domain. If it cannot, returns false and names
 * a domain that it could not make safe. */
bool slice_fit_domains(struct slice *slice, uint32_t *unsafe_domain);

static inline uint16_t *slice_row_of(const struct slice *slice, uint32_t entry)
{
    return slice->entries + (entry - entry % slice->width);
}
