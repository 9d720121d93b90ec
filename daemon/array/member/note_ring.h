/* A tenant's ring of notes. Nothing says where its records are: recovery reads all of it. A half is used
 * again once every note in it is durably settled. */
#pragma once

#include "daemon/array/member/tenant.h"

/* `settled`: the notes before this one are, durably. */
bool note_ring_has_room(const struct tenant *tenant, uint64_t blocks, uint64_t settled);
bool note_ring_crowded(const struct tenant *tenant, uint64_t settled); /* it has no half to turn to */
uint64_t note_ring_take(struct tenant *tenant, uint64_t blocks, uint64_t until); /* returns the first */

/* These wait. */
void note_ring_write(struct tenant *tenant, uint64_t block, struct writer *record); /* durably */
/* Returns whether all of it could be read. */
bool note_ring_read(struct tenant *tenant, void (*found)(void *context, const struct note *note),
                    void *context);
