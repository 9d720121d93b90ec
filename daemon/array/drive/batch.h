/* I/O that a fiber waits for: transfers and flushes, gathered into batches. */
#pragma once

#include "daemon/array/drive/drive.h"

/* Counts I/Os so that a fiber can wait for all of them. */
struct batch {
    uint32_t pending;
    int result; /* the first failure */
    struct signal finished;
};

/* Gathers blocks that are adjacent on a drive into few transfers. */
struct run {
    struct drive *drive;
    struct batch *batch;
    struct arena *memory;
    enum disk_op op;
    enum io_purpose purpose;
    bool durable;
    uint64_t offset, length;
    uint32_t segment_count;
    struct iovec segments[DISK_MAX_SEGMENTS];
};

void batch_init(struct batch *batch);
int batch_wait(struct batch *batch);

/* A NULL drive fails the batch. A flush is skipped if no write has ended since the last. */
void drive_flush(struct drive *drive, struct batch *batch);
void run_begin(struct run *run, struct drive *drive, struct batch *batch, struct arena *memory,
               enum disk_op op, enum io_purpose purpose);
/* For a log. It has the batch to itself, and ends with run_make_durable. */
void run_begin_durable(struct run *run, struct drive *drive, struct batch *batch, struct arena *memory);
void run_add(struct run *run, uint64_t offset, const uint8_t *data, size_t length);
void run_end(struct run *run);

/* These wait. After a failure the buffer must not be used again. */
int drive_transfer(struct drive *drive, enum disk_op op, enum io_purpose purpose, struct arena *memory,
                   uint64_t offset, uint8_t *data, size_t length);
int drive_retry(struct drive *drive, enum io_purpose purpose, struct arena *memory, uint64_t offset,
                uint8_t *data);
int drive_sync(struct drive *drive);

void run_make_durable(struct run *run);
