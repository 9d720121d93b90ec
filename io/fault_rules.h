/* The faults of one disk, and what they do to each I/O. No I/O and no clock. */
#pragma once

#include "io/fault.h"

struct fault_rules {
    struct list rules;
    size_t count;
};

/* What the faults do to one I/O. */
struct fault_verdict {
    bool hang;
    uint64_t delay;
    int error;
    bool lose;
    bool forget;      /* the unflushed writes */
    uint64_t torn_at; /* if not 0, only this many bytes are written */
};

void fault_rules_init(struct fault_rules *rules);
void fault_rules_add(struct fault_rules *rules, const struct fault *fault);
void fault_rules_clear(struct fault_rules *rules);
bool fault_rules_have(const struct fault_rules *rules, enum fault_kind kind);

struct fault_verdict fault_rules_judge(struct fault_rules *rules, const struct disk_io *io, uint64_t now);

/* Heals the unreadable blocks that a successful write has covered. */
void fault_rules_heal(struct fault_rules *rules, const struct disk_io *write);

/* The first byte past the fault's range. */
static inline uint64_t fault_end(const struct fault *fault)
{
    return fault->length ? fault->offset + fault->length : UINT64_MAX;
}
