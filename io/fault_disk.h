/* Inside the fault layer: a disk that obeys a set of rules, and the corruption of stored bytes. */
#pragma once

#include "io/fault_rules.h"

/* What is known of one identity. It outlives the disks that are opened on it. */
struct fault_target {
    struct runtime *runtime;
    char identity[DISK_IDENTITY_BYTES];
    struct fault_rules rules;
    struct list disks; /* those that are open */
    struct list held;  /* I/O that is hung or delayed */
    struct list link;
};

struct fault_disk {
    struct disk disk;
    struct disk *inner;
    struct fault_target *target;
    char *path;
    bool writable;
    uint32_t users; /* each ends with `close` */
    struct list link;

    /* While a flush may fail, I/O goes one at a time and keeps what it overwrites. */
    struct list turns, overwritten;
    uint64_t overwritten_bytes;
};

struct fault_disk *fault_disk_new(struct fault_target *target, const struct disk_opening *opened);

/* Removes the rules and lets held I/O go on. */
void fault_target_clear(struct fault_target *target);

/* Damages the range, reading and writing beneath the rules. Calls `done` later. */
void fault_corrupt(struct fault_disk *disk, const struct fault *fault,
                   void (*done)(void *context, int result), void *context);
