/* The one disk interface: files, block devices, NBD servers, the fault layer and simulated disks.
 * Offsets, lengths and buffers are aligned to DISK_ALIGNMENT. Nothing is ordered: a flush covers only
 * writes that had completed. Nothing here times out; the engine keeps the deadlines. */
#pragma once

#include "common/error.h"
#include "common/list.h"

#include <string.h>
#include <sys/uio.h>

enum { DISK_ALIGNMENT = 4096, DISK_MAX_SEGMENTS = 256, DISK_MAX_TRANSFER = 4 << 20 };

enum disk_op {
    DISK_READ,
    DISK_WRITE,
    DISK_FLUSH,
    DISK_DISCARD, /* a hint, with no segments: the range then holds anything */
};

struct disk_io {
    enum disk_op op;
    uint64_t offset, length;
    const struct iovec *segments; /* left unchanged, and valid until done */
    uint32_t segment_count;
    bool durable; /* this write, and no other, is durable when it completes; needs `durable_writes` */
    /* 0, having done it all, or a negative errno. -ENOSPC: the space under the disk is full. -ENOTCONN:
     * the disk is gone for good, with its unflushed writes, and must be opened anew. */
    int result;
    void (*done)(struct disk_io *io); /* exactly once, never inside submit */
};

struct disk {
    uint64_t size_bytes;
    uint64_t file_number; /* a file's inode, which a copy does not share; 0 for other disks */
    bool durable_writes;
    bool rotational; /* so it says, or the device under it does */
    bool exclusive;  /* nobody else can open it for writing while we have it */
    void (*submit)(struct disk *disk, struct disk_io *io); /* any number may be in flight */
    /* Nothing may be in flight. Safe to call from `done`. */
    void (*close)(struct disk *disk);
    /* Optional. Tells whether an idle disk is known to be gone: unplugged, deleted or disconnected. */
    bool (*gone)(struct disk *disk);
    /* Optional, together. How large it is now, or 0; that never waits. And taking it to be that large. */
    uint64_t (*measure)(struct disk *disk);
    void (*grow)(struct disk *disk, uint64_t size_bytes);
    /* Optional. Ends what is in flight, if that can be done so that no write lands later. */
    void (*abandon)(struct disk *disk);
    /* Optional, together. If `may_peek` has just said so, any thread may ask `peek` for bytes that the kernel
     * has cached. That never waits for the disk, and is false unless it gets them all. */
    bool (*may_peek)(const struct disk *disk);
    bool (*peek)(const struct disk *disk, uint64_t offset, const struct iovec *to);
};

enum disk_access {
    DISK_INSPECT,    /* read only, and claims nothing */
    DISK_READ_ONLY,  /* keeps writers out */
    DISK_READ_WRITE, /* keeps everyone but inspectors out */
};

enum { DISK_IDENTITY_BYTES = 48, DISK_CONTENTS_BYTES = 96 };

/* What a disk begins with, if it has no signature. Tools that clear a disk zero its first bytes. */
enum disk_start {
    START_BLANK,    /* zeroes, or one byte over and over */
    START_LEFTOVER, /* anything else on a device or a server, where boot code outlasts wipefs */
    START_NOISE,    /* a file of whole sectors that looks random: filler, or encrypted */
    START_DATA,     /* any other file */
};

struct disk_opening {
    const char *path; /* or URI */
    enum disk_access access;
    uint64_t create_bytes; /* if not 0, a missing file is made: sparse, private, of this size */
    bool probe;            /* look for filesystems, partition tables and other signatures */
    uint64_t timeout;

    struct disk *disk;  /* NULL on failure */
    struct error error; /* EBUSY if in use, EINPROGRESS if only by a dead daemon, ENOENT if missing */
    char identity[DISK_IDENTITY_BYTES];         /* of the disk, as `identify` gives it */
    char contents[DISK_CONTENTS_BYTES];         /* with `probe`: such as "an ext4 filesystem"; or empty */
    enum disk_start start;                      /* likewise */
    void (*done)(struct disk_opening *opening); /* exactly once, within the timeout, never inside open */
};

static inline bool disk_path_is_uri(const char *path)
{
    const size_t scheme = strspn(path, "abcdefghijklmnopqrstuvwxyz+");
    return strncmp(path, "nbd", 3) == 0 && strncmp(path + scheme, "://", 3) == 0;
}

/* Any use of a path can hang, so each has a timeout. */
struct disk_query {
    const char *path; /* or URI */
    uint64_t timeout;

    bool answered;
    char identity[DISK_IDENTITY_BYTES];     /* without an answer, one that only this path has */
    void (*done)(struct disk_query *query); /* exactly once, within the timeout, never inside the call */
};

/* A mistyped device must not become a file in memory. */
static inline bool disk_path_may_be_made(const char *path)
{
    return !disk_path_is_uri(path) && (strncmp(path, "/dev/", 5) != 0 || strncmp(path, "/dev/shm/", 9) == 0);
}

struct disk_source {
    void (*open)(struct disk_source *source, struct disk_opening *opening);
    /* Finds a string that is the same for two names of one disk, even of a file not yet made. */
    void (*identify)(struct disk_source *source, struct disk_query *query);
    /* Deletes a file that `open` made, once it is closed. */
    void (*unmake)(struct disk_source *source, struct disk_query *query);
};
