/* Whether a disk seeks, and how long that takes: what it says of itself, until its timing shows otherwise. */
#pragma once

#include "common/util.h"
#include "io/disk.h"

struct seeks {
    bool believed;
    uint32_t evidence; /* against the belief */
    uint32_t doubt;    /* the evidence that overturns it */
    uint64_t time;     /* of recent seeks, with the wait for the sector */
    uint64_t head, last_answer, last_write;
};

void seeks_init(struct seeks *seeks, const struct disk *disk);
void seeks_note_answer(struct seeks *seeks, const struct disk_io *io, uint64_t started, uint64_t now);
