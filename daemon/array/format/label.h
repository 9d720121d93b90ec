/* Labels: all that the members know about the array. Pure encoding and decoding; docs/format.md gives
 * the bytes. A label is a header, which names one disk, and a body that is the same on all of them.
 *
 * One clock orders everything: label generations, table page versions and region stamps are its ticks. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/array/format/geometry.h"

enum {
    LABEL_HEADER_BYTES = SECTOR_BYTES, /* so that it cannot tear; padded to a block */
    LABEL_MAX_BODY = LABEL_BYTES - BLOCK_BYTES,
    MAX_TENANTS = 2 * LAYOUT_MAX_MEMBERS, /* each member's own disk, and one taking over from it */
    MAX_REGIONS = 2048,
    MOST_BAND_ENTRIES = 65536, /* bands times columns */
    MAX_LOST_RANGES = 512,
    MAX_HEAL_RANGES = 256,
    MAX_PAST_RUNS = 64,
    OWNER_NAME_BYTES = 128,
    STAMP_UNWRITTEN = 1, /* of a region whose tables may need attention, though it holds only zeroes */
};

struct label_header {
    uint32_t version, body_bytes;
    uint64_t compatible, incompatible, read_only; /* feature flags */
    uint64_t offset; /* of this copy, so that a whole disk does not pass for its last partition */
    uint8_t array_uuid[UUID_BYTES], tenant_uuid[UUID_BYTES];
    uint64_t generation, body_checksum;
    char name[ARRAY_NAME_MAX + 1];
    char
        features[257]; /* names of the features that are not compatible, for releases that do not know them */
};

enum sync_state {
    SYNC_OUT,        /* takes no part; what it held at `since` is durable */
    SYNC_REBUILDING, /* takes part below its cursor */
    SYNC_CURRENT,
};

struct tenant_record {
    bool used;
    uint8_t uuid[UUID_BYTES];
    uint16_t member;
    enum sync_state sync;
    bool successor; /* will take over from the member's own disk */
    bool held;      /* taken out by the operator */
    bool suspect;   /* a flush failed, so what it returns may not be what it has stored */
    uint64_t since;
    uint64_t cursor;       /* in stripes */
    uint64_t history_from; /* its tables tell of every change after this tick */
    uint64_t root_version;
    uint64_t log_tail;
    uint64_t log_from; /* transactions before this one are not its concern */
    char *path;
    uint64_t file_number; /* of the disk at that path, or 0 */
    bool left_behind;     /* the path is that of the array which this one is a copy of */
    uint64_t last_label;  /* the generation of the last label known to be durable on it */
};

struct spare_record {
    uint16_t member; /* or NO_MEMBER */
    uint64_t cursor;
    uint64_t filled_at; /* 0 while it is being filled */
};

struct stripe_range {
    uint64_t from, to;
};

struct scrub_record {
    bool active;
    uint64_t cursor, repaired, lost, failed, finished;
};

/* Stripes where damage is known to be waiting for repair. */
struct heal_queue {
    uint32_t count;
    uint32_t
        stranded; /* the first so many wait for an absent member; not stored, so a start tries them all */
    struct stripe_range ranges[MAX_HEAL_RANGES];
    struct stripe_range taken; /* being healed; not stored */
};

enum { ENDED_BY_FORCE = 1, ENDED_BY_COPY = 2 };

struct past_run {
    uint64_t token;
    uint64_t until; /* the generation from which the next run began */
    uint8_t ending; /* ways in which it may also have gone on elsewhere */
};

struct lineage {
    uint64_t confirmed; /* the last generation known to have been durable on all that took part */
    uint32_t count;
    struct past_run runs[MAX_PAST_RUNS]; /* the oldest first */
};

struct label {
    uint8_t uuid[UUID_BYTES];
    char name[ARRAY_NAME_MAX + 1];
    uint64_t generation, created, updated;
    uint64_t features; /* those of FEATURE_BY_UPGRADE that it has; see durable_has_feature */
    uint64_t token;    /* names the run that wrote it, and that run's stage */
    char owner[OWNER_NAME_BYTES];
    bool clean;
    uint64_t fork; /* the label from which the array was last forced to start without a majority, or 0 */
    struct lineage lineage;

    struct geometry geometry;
    struct layout *layout;
    uint32_t bands;
    uint32_t segment_count;
    uint16_t segment_end[CODE_MAX_CELLS]; /* columns after creation, and after each growth */

    /* [band * columns + column] is an index into code_data(); NULL is the identity. While a balance
     * runs, stripes below moved - move_start follow `target`. */
    uint16_t *order, *target;
    uint64_t move_start, moved;

    uint64_t checkpoint; /* every transaction up to this one is in place and in the tables */
    uint64_t *stamps;    /* for each region, when it was last written; 0 for never */

    uint32_t tenant_count;
    struct tenant_record *tenants;
    struct spare_record spares[LAYOUT_MAX_SPARES];
    struct scrub_record scrub;
    struct heal_queue heal;
    uint32_t lost_count;
    struct byte_range lost[MAX_LOST_RANGES]; /* ascending, and apart */

    /* Derived. */
    uint32_t columns, regions;
    uint64_t rows, stripes, rows_per_band, stripes_per_region, size;
};

static inline uint64_t array_seed(const uint8_t uuid[UUID_BYTES])
{
    return codec_checksum(uuid, UUID_BYTES, 0);
}

static inline struct feature_set header_features(const struct label_header *header)
{
    return (struct feature_set){header->compatible, header->incompatible};
}

bool label_has_magic(const uint8_t *block);
void label_header_encode(const struct label_header *header, uint8_t block[BLOCK_BYTES]);
/* -ENODATA if there is no sound header; -ENOTSUP if it is one that this release must not use. */
int label_header_decode(struct label_header *header, const uint8_t block[LABEL_HEADER_BYTES],
                        struct error *error);
struct label_header label_header_for(const struct label *label, const struct writer *body);

void label_encode(const struct label *label, struct writer *body);
/* Checks the body against the header, and every range. NULL on error. */
struct label *label_decode(const struct label_header *header, const uint8_t *body, struct error *error);
bool label_body_sound(const struct label_header *header, const uint8_t *body);

/* Fills in the derived fields from the geometry and the layout. False if no row fits. */
bool label_derive(struct label *label);
uint16_t *label_identity_order(const struct label *label);
const struct tenant_record *label_find_tenant(const struct label *label, const uint8_t uuid[UUID_BYTES]);
uint64_t label_lost_blocks(const struct label *label);
void label_free(struct label *label);
