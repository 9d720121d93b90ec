/* Simulated disks behind `struct disk_source`. Each I/O takes effect at one drawn time and completes at a
 * later one, so nothing is ordered. The engine's side of the interface's contract is checked. */
#pragma once

#include "io/disk.h"
#include "tests/sim/medium.h"

enum { MAX_DISKS = 160, NOT_A_MEMBER = -1 };

enum space { SPACE_FREE, SPACE_NO_NEW_PAGES, SPACE_NO_WRITES, SPACE_NO_FLUSHES };

/* Odds are "one in so many I/Os", and 0 for never. */
struct sim_disk_faults {
    uint32_t read_error, write_error, flush_error; /* a failed flush also loses the cache */
    uint32_t lost_write, torn_write, misdirected_write;
    uint64_t delay;
    enum space space; /* under it alone */
    bool stubborn;    /* may try to read a bad sector for longer than the timeout */
    bool hung;        /* writes land when it ends, however late that is */
    bool held;        /* by the writes of a killed process, so that it cannot be claimed */
};

enum sim_disk_role { ROLE_LISTED, ROLE_HOT_SPARE, ROLE_UNLISTED };

struct sim_disk {
    char path[16];
    uint32_t number;
    uint64_t size_bytes;
    enum sim_disk_role role;
    bool foreign;   /* holds somebody's filesystem */
    bool unplugged; /* or, with a size of 0, not made yet */
    struct medium medium;
    struct sim_disk_faults faults;
    uint64_t spin_up, awake_at; /* while it sleeps, how long its next I/O will keep all others waiting */

    int member;           /* that it is, was or may become */
    bool was_full;        /* since its member was last out of danger */
    bool tainted;         /* may hold damage that the engine cannot know of */
    uint64_t troubled_at; /* when a fault last showed */
    struct list handles;
};

struct sim_disks {
    struct disk_source source;
    struct sim_disk *all[MAX_DISKS];
    uint32_t count;

    bool exclusive, rotational, durable_writes, can_abandon, can_tell_gone, cached;
    uint8_t blank;
    uint64_t latency;       /* the longest, without a fault */
    enum space space;       /* under all of them */
    bool merges;            /* neighbouring reads fail together */
    uint64_t recovery_time; /* the longest that a disk tries to read a bad sector */
    bool forbid_discards;   /* until the client lets some space go */
    bool forbid_writes;
    bool cut; /* the process that uses them is dead: nothing it does has any effect */
    uint32_t open_handles;
};

void sim_disks_init(struct sim_disks *disks);
void sim_disks_clear(struct sim_disks *disks);
struct sim_disk *sim_disks_add(struct sim_disks *disks, uint64_t size_bytes, enum sim_disk_role role);
struct sim_disk *sim_disks_find(const struct sim_disks *disks, const char *path);

/* The process dies. Any sectors of its writes in flight may have landed. */
void sim_disks_cut(struct sim_disks *disks);

/* Before a cut: has the writes that have not begun land later instead. */
void sim_disks_delay_writes(struct sim_disks *disks);

/* late.c */
void late_keep(struct sim_disk *disk, const struct disk_io *io);
void late_land_due(const struct sim_disk *disk);
void late_land_all(const struct sim_disk *disk);

/* Open handles fail from now on, even once the disk is back. */
void sim_disk_disconnect(struct sim_disk *disk);
void sim_disk_lift_faults(struct sim_disk *disk);

/* Whether the disk is there with no fault set, and no trace of one is still on its way to the engine. */
bool sim_disk_sound(const struct sim_disk *disk);
