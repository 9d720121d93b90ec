/* Log records: one member's part of one transaction. Pure encoding and decoding. A record is a header
 * of whole blocks, then the logged blocks in the order of its extents. */
#pragma once

#include "daemon/array/format/map.h"
#include "daemon/array/format/note.h"

/* New table entries for some blocks of one cell of one stripe. */
struct extent {
    uint64_t stripe;
    uint64_t block; /* where the stripe's block 0 is on this member */
    uint16_t cell;
    uint16_t mask;   /* the blocks that change */
    uint16_t logged; /* those of them whose content follows; the rest are in place, or have none */
    uint64_t entries[STRIPE_MAX_WIDTH];
};

struct record {
    uint64_t sequence;
    uint64_t moved; /* the balance's progress once this transaction commits */
    uint32_t participant_count, extent_count;
    uint16_t *participants; /* tenant numbers */
    struct extent *extents;
    bool settles; /* the label has a key for notes, and `settled` is as of this commit */
    struct settled_notes settled;
    uint32_t header_blocks, payload_blocks;
    uint32_t move_count;
    struct move *moves; /* the same in every participant's */
};

struct record_limits {
    uint64_t stripes, blocks;
    uint32_t width, cells, tenants;
};

enum { RECORD_MAX_HEADER_BLOCKS = 4096, RECORD_SEAL_BYTES = 16 };

/* Sets the two block counts from the participants and the extents. */
void record_measure(struct record *record);

/* The seed ties a record to one position of one disk's log, which voids whatever an earlier lap left. */
uint64_t record_seed(uint64_t tenant_seed, uint64_t position);
void record_encode(const struct record *record, uint64_t seed, struct writer *out);

/* How many bytes of header its first block announces; 0 if it is not a record. */
uint32_t record_header_bytes(const uint8_t block[BLOCK_BYTES]);
void record_seal(uint8_t *header, size_t length, uint64_t seed);
bool record_sealed(const uint8_t *header, size_t length, uint64_t seed);
/* On success, end with record_free. */
bool record_decode(struct record *record, const uint8_t *header, size_t length, uint64_t seed,
                   const struct record_limits *limits);
void record_free(struct record *record);
