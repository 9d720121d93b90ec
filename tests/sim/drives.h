/* Simulated disks behind `struct disk_source`. Each I/O takes effect at one drawn time and completes at a
 * later one, so nothing is ordered. The engine's side of the interface's contract is checked. */
#pragma once

#include "io/disk.h"
#include "tests/sim/medium.h"

enum { MAX_DRIVES = 160, NOT_A_MEMBER = -1 };

/* Odds are "one in so many I/Os", and 0 for never. */
struct drive_faults {
    uint32_t read_error, write_error, flush_error; /* a failed flush also loses the cache */
    uint32_t lost_write, torn_write, misdirected_write;
    uint64_t delay;
    bool hung; /* writes land when it ends, however late that is */
};

enum drive_role { DRIVE_LISTED, DRIVE_SPARE, DRIVE_UNLISTED };

struct drive {
    char path[16];
    uint32_t number;
    uint64_t size_bytes;
    enum drive_role role;
    bool foreign;   /* holds somebody's filesystem */
    bool unplugged; /* or, with a size of 0, not made yet */
    struct medium medium;
    struct drive_faults faults;

    int member;           /* that it is, was or may become */
    bool tainted;         /* may hold damage that the engine cannot know of */
    uint64_t troubled_at; /* when a fault last showed */
    struct list handles;
};

enum space { SPACE_FREE, SPACE_NO_NEW_PAGES, SPACE_NO_WRITES, SPACE_NO_FLUSHES };

struct drives {
    struct disk_source source;
    struct drive *all[MAX_DRIVES];
    uint32_t count;

    bool exclusive, durable_writes, can_abandon, can_tell_gone, cached;
    uint8_t blank;
    uint64_t latency; /* the longest, without a fault */
    enum space space; /* under all of them */
    bool forbid_writes;
    bool cut; /* the process that uses them is dead: nothing it does has any effect */
    uint32_t open_handles;
};

void drives_init(struct drives *drives);
void drives_clear(struct drives *drives);
struct drive *drives_add(struct drives *drives, uint64_t size_bytes, enum drive_role role);
struct drive *drives_find(const struct drives *drives, const char *path);

/* The process dies. Any sectors of its writes in flight may have landed. */
void drives_cut(struct drives *drives);

/* Open handles fail from now on, even once the drive is back. */
void drive_disconnect(struct drive *drive);
void drive_lift_faults(struct drive *drive);

/* Whether the drive is there with no fault set, and no trace of one is still on its way to the engine. */
bool drive_sound(const struct drive *drive);
