/* A tenant's log ring. All of these wait. */
#pragma once

#include "daemon/array/format/record.h"
#include "daemon/array/state/engine.h"

/* Writes a record, and makes it durable. `payload` has a pointer for each logged block. */
void log_write(struct tenant *tenant, uint64_t position, const struct record *record,
               const uint8_t *const *payload, struct arena *memory);

/* False if no sound record starts at this position. */
bool log_read_record(struct tenant *tenant, uint64_t position, struct record *record);

/* Reads blocks; one that cannot be read comes back as zeroes, which match no checksum. */
uint8_t *log_read_blocks(struct tenant *tenant, uint64_t position, uint32_t count, struct arena *memory);

/* Gives the tenant an empty log, at positions for which no record was ever written. Does not wait. */
void log_restart(struct tenant *tenant);
