/* Modelled hard disks on the simulator's clock, as the engine opens them. Disk N has the path "N". */
#pragma once

#include "io/disk.h"
#include "tests/spindle/hard_disk.h"

struct shelf_options {
    struct hard_disk_traits traits;
    bool local; /* locked by the kernel; otherwise they are like NBD exports, and take a lease */
    int traced; /* the disk whose commands are printed, or -1 */
};

struct shelf;

struct shelf *shelf_new(const struct shelf_options *options, uint32_t count);
void shelf_free(struct shelf *shelf);
struct disk_source *shelf_source(struct shelf *shelf);

/* While the timing is off, as it is at first, every command is answered at once and not counted. */
void shelf_set_timing(struct shelf *shelf, bool on);
bool shelf_idle(const struct shelf *shelf);
struct hard_disk_counts shelf_take_counts(struct shelf *shelf, uint32_t disk);
