/* Labels: all that the members know about the array. Pure encoding and decoding; docs/format.md gives
 * the bytes. A label is a header, which names one disk, and a body that is the same on all of them.
 *
 * One clock orders everything: label generations, table page versions and region stamps are its ticks. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/array/format/map.h"

#include "daemon/array/format/note.h"

enum {
    LABEL_HEADER_BYTES = SECTOR_BYTES, /* so that it cannot tear; padded to a block */
    LABEL_MAX_BODY = LABEL_BYTES - BLOCK_BYTES,
    LABEL_ROOMY_BODY = LABEL_BYTES * 3 / 4, /* a longer one leaves no room for trial writes */
    MAX_TENANTS = 2 * LAYOUT_MAX_MEMBERS,   /* each member's own disk, and one taking over from it */
    MAX_REGIONS = MAX_ZONES * MAX_ZONE_REGIONS,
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
    uint64_t file_number;       /* of the disk at that path, or 0 */
    bool left_behind;           /* the path is that of the array which this one is a copy of */
    uint64_t last_label;        /* the generation of the last label known to be durable on it */
    struct error_counts errors; /* a tenant's own record lacks the latest: see member/errors.h */
};

struct spare_record {
    uint16_t member; /* or NO_MEMBER */
    uint64_t cursor;
    uint64_t filled_at; /* 0 while it is being filled */
};

struct scrub_record {
    bool active;
    uint64_t cursor, repaired, lost, failed, finished;
};

/* What the operator has said of the tasks: bit N is for N of enum task_kind. */
struct task_marks {
    uint64_t paused;
    uint64_t cancelled; /* the latest one was */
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
    uint32_t members, zone_count;
    struct zone zones[MAX_ZONES]; /* in the order of their stripes */
    struct map map;
    uint64_t move_start, moved; /* a balance has done the stripes below their difference */

    uint64_t checkpoint; /* every transaction up to this one is in place and in the tables */
    uint64_t *stamps;    /* for each region, when it was last written; 0 for never */

    uint64_t note_key; /* seals the notes that count; 0 if there are none */
    struct settled_notes settled;

    uint32_t tenant_count;
    struct tenant_record *tenants;
    struct spare_record spares[LAYOUT_MAX_SPARES];
    struct scrub_record scrub;
    struct task_marks tasks;
    struct chronicle history;
    struct heal_queue heal;
    uint32_t lost_count;
    struct byte_range lost[MAX_LOST_RANGES]; /* ascending, and apart */

    /* Derived. */
    uint32_t regions, spare_count, band_entries;
    uint64_t stripes; /* the end of the last zone */
    uint64_t size;
};

static inline bool label_has_map(const struct label *label)
{
    return label->features & FEATURE_MAP;
}

/* The zone that has the stripe; or else the next, or the last. */
static inline const struct zone *zone_of(const struct label *label, uint64_t stripe)
{
    const struct zone *zone = label->zones;
    while (stripe >= zone->end_stripe && zone + 1 < label->zones + label->zone_count)
        zone++;
    return zone;
}

static inline uint32_t zone_index(const struct label *label, const struct zone *zone)
{
    return (uint32_t)(zone - label->zones);
}

static inline uint32_t label_region(const struct label *label, uint64_t stripe)
{
    const struct zone *const zone = zone_of(label, stripe);
    return zone->first_region + (uint32_t)((stripe - zone->first_stripe) / zone->stripes_per_region);
}

static inline uint64_t region_end(const struct label *label, uint64_t stripe)
{
    const struct zone *const zone = zone_of(label, stripe);
    return min_u64(zone->first_stripe + round_up(stripe - zone->first_stripe + 1, zone->stripes_per_region),
                   zone->end_stripe);
}

#define zone_for_each(each, label)                                                                           \
    for (const struct zone *(each) = (label)->zones; (each) < (label)->zones + (label)->zone_count; (each)++)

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

/* Fills in the derived fields from the geometry, the zones and the map. False if they make no sense. */
bool label_derive(struct label *label);
/* How many runs each of the map's lists may have, so that the label fits whatever else happens. */
uint32_t label_room_for_runs(const struct label *label);
const struct tenant_record *label_find_tenant(const struct label *label, const uint8_t uuid[UUID_BYTES]);
uint64_t label_lost_blocks(const struct label *label);
void label_free(struct label *label);
