/* What holds for all of a label's zones together, and changes to the list of them. Pure. */
#pragma once

#include "daemon/array/format/label.h"

/* These are as for one layout. */
bool zones_survive(const struct label *label, const struct losses *losses);
uint32_t zones_tolerate(const struct label *label, const struct losses *losses, struct bitset *fatal_next);

uint64_t member_slots_used(const struct label *label, uint32_t member);
uint64_t member_needs_bytes(const struct label *label, uint32_t member);
uint64_t least_member_bytes(const struct label *label); /* what the smallest needs */
/* Fills in a view of each, and returns the layout of the largest that a reshape is not still making. */
const struct layout *zones_describe(const struct label *label, const struct losses *losses,
                                    struct zone_view *views);

/* Takes the layout. The zone comes last, and none of its rows is live. NULL if no row fits. */
struct zone *label_add_zone(struct label *label, struct layout *layout, const struct bitset *members,
                            struct slot_range slots);
/* Gives the last zone more rows, which are not live. */
void label_extend_zone(struct label *label, uint64_t rows);
void label_drop_zone(struct label *label, uint32_t index); /* no run names it */
/* Turns a label of format 1 into one with the map. No block moves, and the size stays. */
void label_gain_map(struct label *label);
