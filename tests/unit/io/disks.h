/* Disks for tests: a scratch folder, servers, and calls that wait for their result. */
#pragma once

#include "io/system_disks.h"
#include "tests/unit/io/support.h"

#include <sys/types.h>

#define BLOCK ((uint64_t)DISK_ALIGNMENT)
#define DISK_BYTES (16 * MIB)

extern struct disk_source *source;
extern struct disk_opening opened; /* the last opening */

/* Makes a folder, enters it, and makes `source`. Suites end with remove_folder. */
void start_disks(enum io_mode mode);
void remove_folder(void);

void shell(const char *format, ...) PRINTF_LIKE(1, 2);
/* Runs a server that writes the file "pid" once it listens. */
pid_t start_server(const char *format, ...) PRINTF_LIKE(1, 2);
void kill_server(pid_t server);

struct disk *open_as(struct disk_opening opening);
struct disk *open_disk(const char *path); /* for writing; made if missing */
void expect_refusal(struct disk_opening opening, int errnum, const char *words);
struct disk_query ask(void (*call)(struct disk_source *, struct disk_query *), const char *path);
bool same_identity(const char *one, const char *other);

struct pending {
    struct disk_io io;
    struct iovec buffer;
    bool done;
};

struct pending *submit_io(struct disk *disk, enum disk_op op, uint64_t offset, uint64_t length, uint8_t fill);
int await_io(struct pending *pending); /* and frees it */
int do_io(struct disk *disk, enum disk_op op, uint64_t offset, uint64_t length, uint8_t fill);
int write_durably(struct disk *disk, uint64_t offset, uint8_t fill); /* one block */
uint64_t count_bytes(struct disk *disk, uint64_t offset, uint64_t length, uint8_t value);

/* What every kind of disk must do: segments, the largest transfer, thousands at once, discard, flush,
 * and closing from a callback, which ends it. */
void exercise_and_close(struct disk *disk);
