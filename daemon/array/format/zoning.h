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

/* Of the zones that do not have this role. The chance of loss is left 0. */
void zones_shape(const struct label *label, enum zone_role but, uint64_t size, struct reshape_shape *shape);

/* A label with the same zones, stamps and runs, and nothing else. */
struct label *label_copy_zones(const struct label *label);
/* Takes the layout. The zone comes last, and none of its rows is live. NULL if no row fits. */
struct zone *label_add_zone(struct label *label, struct layout *layout, const struct bitset *members,
                            struct slot_range slots);
/* Gives the last zone more rows, which are not live. */
void label_extend_zone(struct label *label, uint64_t rows);
void label_drop_zone(struct label *label, uint32_t index); /* no run names it */
/* Whether dropping the new zones would leave all as it was. */
bool label_may_undo_reshape(const struct label *label);
/* Drops the zones of a role. If those are the sources, the export gets the new room. */
void label_end_reshape(struct label *label, enum zone_role dropped);
void label_keep_members(struct label *label, const struct bitset *staying); /* and numbers them afresh */
/* Fits what the label says of stripes and offsets to those that there are. */
void label_trim_records(struct label *label);
bool label_balancing(const struct label *label);
/* Turns a label of format 1 into one with the map. No block moves, and the size stays. */
void label_gain_map(struct label *label);
