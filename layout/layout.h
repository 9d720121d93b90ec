/* A layout is a code and its placement: the map from (row, cell) to a member and a slot on it. A slot
 * holds one chunk. Layouts are immutable, and are stored whole in labels. */
#pragma once

#include "layout/code.h"

enum { LAYOUT_MAX_MEMBERS = BITSET_SIZE, LAYOUT_MAX_SPARES = 16, NO_MEMBER = UINT16_MAX };

enum placement_kind { PLACEMENT_FIXED, PLACEMENT_ROTATED, PLACEMENT_DECLUSTERED };

struct layout_domain {
    const char *name;
    struct bitset members;
};

struct layout_request {
    const char *code; /* a spec, or "auto" for the planner's first choice */
    enum placement_kind placement;
    bool placement_given; /* if not, "auto" may choose it */
    uint32_t members;
    uint32_t distributed_spares;
    const struct layout_domain *domains;
    uint32_t domain_count;
    bool spares_given; /* if not, and there are none and the placement is open, "auto" may add some */
};

struct place {
    uint32_t member;
    uint64_t slot;
};

/* Which members are gone, and whose cells have been rebuilt into distributed spare space. The content
 * of (member, slot) is also at (layout_spare_member(slot, s), slot) if spared[s] is that member; the
 * rule applies again if that host is spared too. */
struct losses {
    struct bitset members;
    uint32_t spared_count;              /* entries of `spared` in use */
    uint16_t spared[LAYOUT_MAX_SPARES]; /* a member, or NO_MEMBER */
};

struct layout;

bool spec_is_auto(const char *spec);
struct layout *layout_new(const struct layout_request *request, struct error *error);
void layout_free(struct layout *layout);

const struct code *layout_code(const struct layout *layout);
enum placement_kind layout_placement(const struct layout *layout);
const char *placement_name(enum placement_kind kind);
uint32_t layout_members(const struct layout *layout);
uint32_t layout_spares(const struct layout *layout);

/* How many rows fit on members of this many slots. */
uint64_t layout_rows(const struct layout *layout, uint64_t slots);

/* Earlier rows than this one have only slots below the first answer on the member; it and later ones have
 * none below the second. The answers differ from member to member only in a fixed layout with nodes of
 * several sizes. */
uint64_t layout_slots_before(const struct layout *layout, uint32_t member, uint64_t row);
uint64_t layout_slots_from(const struct layout *layout, uint32_t member, uint64_t row);

/* O(1). A member's slots ascend with the row. */
struct place layout_locate(const struct layout *layout, uint64_t row, uint32_t cell);

/* Rows take their slots in runs of this length: all the slots of one run come before all those of the next.
 * 0 if each cell's slot ascends with the row, so that there is no disorder at all. */
uint32_t layout_slot_skew(const struct layout *layout);

/* The member whose slot is spare space number `spare`. It holds no cell of any row that uses the slot. */
uint32_t layout_spare_member(const struct layout *layout, uint64_t slot, uint32_t spare);

bool layout_survives(const struct layout *layout, const struct losses *losses);

/* Further failures that are sure to be survived: exact where a few milliseconds of search can tell, else
 * a lower bound. `fatal_next`, if not NULL, gets each member whose loss alone would be fatal. */
uint32_t layout_tolerates(const struct layout *layout, const struct losses *losses,
                          struct bitset *fatal_next);

/* The layout with `count` more members, each holding a new data cell. Nothing else moves. */
struct layout *layout_grow(const struct layout *layout, uint32_t count, struct error *error);

/* Code and placement together take at most 512 KiB. */
void layout_write(const struct layout *layout, struct writer *writer);
struct layout *layout_read(struct reader *reader, struct error *error);
struct layout *layout_copy(const struct layout *layout);
