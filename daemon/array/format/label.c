#include "daemon/array/format/label.h"

#include "daemon/array/format/map_sections.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static const char MAGIC[8] = "KIRKMAN";

enum { CHECKSUM_AT = LABEL_HEADER_BYTES - 8, LONGEST_PATH = 4096 };
enum { LONGEST_LINEAGE = 32 * (1 + MAX_PAST_RUNS + MAX_TENANTS) };
enum { FLAG_SUCCESSOR = 1, FLAG_HELD = 2, FLAG_SUSPECT = 4 };

bool label_has_magic(const uint8_t *block)
{
    return memcmp(block, MAGIC, sizeof MAGIC) == 0;
}

void label_header_encode(const struct label_header *header, uint8_t block[BLOCK_BYTES])
{
    struct writer out = {.data = memset(block, 0, BLOCK_BYTES), .capacity = CHECKSUM_AT};
    write_bytes(&out, MAGIC, sizeof MAGIC);
    write_u32(&out, header->version);
    write_u32(&out, header->body_bytes);
    write_u64(&out, header->compatible);
    write_u64(&out, header->incompatible);
    write_bytes(&out, header->array_uuid, UUID_BYTES);
    write_bytes(&out, header->tenant_uuid, UUID_BYTES);
    write_u64(&out, header->generation);
    write_u64(&out, header->body_checksum);
    write_bytes(&out, header->name, sizeof header->name - 1);
    write_bytes(&out, header->features, sizeof header->features - 1);
    write_u64(&out, header->offset);
    write_u64(&out, header->read_only);
    put_le64(block + CHECKSUM_AT, codec_checksum(block, CHECKSUM_AT, 0));
}

int label_header_decode(struct label_header *header, const uint8_t block[LABEL_HEADER_BYTES],
                        struct error *error)
{
    *header = (struct label_header){0};
    if (!label_has_magic(block) || get_le64(block + CHECKSUM_AT) != codec_checksum(block, CHECKSUM_AT, 0))
        return fail(error, ENODATA, "check the path", "there is no Kirkman label");
    struct reader in = {.data = block + sizeof MAGIC, .left = CHECKSUM_AT - sizeof MAGIC};
    header->version = read_u32(&in);
    header->body_bytes = read_u32(&in);
    header->compatible = read_u64(&in);
    header->incompatible = read_u64(&in);
    read_bytes(&in, header->array_uuid, UUID_BYTES);
    read_bytes(&in, header->tenant_uuid, UUID_BYTES);
    header->generation = read_u64(&in);
    header->body_checksum = read_u64(&in);
    read_bytes(&in, header->name, sizeof header->name - 1);
    read_bytes(&in, header->features, sizeof header->features - 1);
    header->offset = read_u64(&in);
    header->read_only = read_u64(&in);

    const char *const upgrade = "use the release of Kirkman that wrote it, or a later one";
    if (header->version != ARRAY_FORMAT_VERSION)
        return fail(error, ENOTSUP, upgrade, "the label is in format %u, and this release knows format %d",
                    header->version, ARRAY_FORMAT_VERSION);
    if (header->incompatible & ~(features_of_kind(FEATURE_OF_CODE) | features_of_kind(FEATURE_BY_UPGRADE)))
        return fail(error, ENOTSUP, upgrade,
                    "the array uses features that this release lacks: %s (flags 0x%jx)",
                    header->features[0] ? header->features : "unnamed", (uintmax_t)header->incompatible);
    if (header->body_bytes == 0 || header->body_bytes > LABEL_MAX_BODY)
        return fail(error, ENODATA, "use the other members", "the label's length is impossible");
    return 0;
}

static struct feature_set features_to_write(const struct label *label)
{
    uint64_t of_code = 0;
    zone_for_each (zone, label)
        of_code |= code_is_extended(zone->coding.code) ? FEATURE_CODES_2 : 0;
    return (struct feature_set){features_of_kind(FEATURE_COMPATIBLE), label->features | of_code};
}

struct label_header label_header_for(const struct label *label, const struct writer *body)
{
    const struct feature_set features = features_to_write(label);
    struct label_header header = {
        .version = ARRAY_FORMAT_VERSION,
        .body_bytes = (uint32_t)body->length,
        .compatible = features.compatible,
        .incompatible = features.incompatible,
        .generation = label->generation,
        .body_checksum = codec_checksum(body->data, body->length, label->generation),
    };
    features_name(header.incompatible, header.features, sizeof header.features);
    memcpy(header.array_uuid, label->uuid, UUID_BYTES);
    memcpy(header.name, label->name, sizeof header.name);
    return header;
}

bool label_body_sound(const struct label_header *header, const uint8_t *body)
{
    return codec_checksum(body, header->body_bytes, header->generation) == header->body_checksum;
}

bool label_derive(struct label *label)
{
    struct geometry *const geometry = &label->geometry;
    uint64_t slots = 0;
    label->stripes = label->regions = label->spare_count = label->band_entries = 0;
    for (struct zone *zone = label->zones; zone < label->zones + label->zone_count; zone++) {
        if (zone->first_stripe < label->stripes || !zone_derive(zone, geometry) ||
            !geometry_suits(geometry, zone->coding.code))
            return false;
        zone->first_region = label->regions;
        zone->first_band_entry = label->band_entries;
        label->regions += zone->regions;
        label->band_entries += zone->bands * zone->columns;
        label->spare_count = (uint32_t)max_u64(label->spare_count, layout_spares(zone->layout));
        label->stripes = zone->end_stripe;
        slots = max_u64(slots, zone_end_slot(zone));
    }
    return geometry_use(geometry, slots) &&
           !__builtin_mul_overflow(label->map.runs.chunks, (uint64_t)geometry->chunk_bytes, &label->size) &&
           label->size <= INT64_MAX;
}

uint32_t label_room_for_runs(const struct label *label)
{
    enum { FOR_A_MEMBER = 2 * 112, FOR_THE_REST = 96 << 10, FOR_A_REGION = 8, FOR_A_BAND_ENTRY = 2 };
    uint64_t bytes = FOR_THE_REST + MAX_SHADOWS * LONGEST_SHADOW_BYTES +
                     (uint64_t)label->members * FOR_A_MEMBER + (uint64_t)label->regions * FOR_A_REGION;
    zone_for_each (zone, label)
        bytes += zone->layout_bytes +
                 (uint64_t)zone->bands * zone->columns * FOR_A_BAND_ENTRY * (zone->columns > 128 ? 2 : 1);
    return (uint32_t)min_u64((LABEL_MAX_BODY - min_u64(bytes, LABEL_MAX_BODY)) / 2 / LONGEST_RUN_BYTES,
                             MAX_RUNS);
}

const struct tenant_record *label_find_tenant(const struct label *label, const uint8_t uuid[UUID_BYTES])
{
    for (uint32_t id = 0; id < label->tenant_count; id++)
        if (label->tenants[id].used && memcmp(label->tenants[id].uuid, uuid, UUID_BYTES) == 0)
            return &label->tenants[id];
    return NULL;
}

uint64_t label_lost_blocks(const struct label *label)
{
    uint64_t blocks = 0;
    for (uint32_t i = 0; i < label->lost_count; i++)
        blocks += label->lost[i].length / BLOCK_BYTES;
    return blocks;
}

void label_free(struct label *label)
{
    if (!label)
        return;
    for (uint32_t id = 0; id < label->tenant_count; id++)
        free(label->tenants[id].path);
    for (uint32_t i = 0; i < label->zone_count; i++)
        zone_end(&label->zones[i]);
    map_end(&label->map);
    chronicle_end(&label->history);
    free(label->tenants);

    free(label->stamps);
    free(label);
}

/* The body is a run of sections. Each has its encoder here, followed by its decoder. */

static void encode_run(const struct label *label, struct writer *out)
{
    write_u64(out, label->created);
    write_u64(out, label->updated);
    write_u64(out, label->token);
    write_string(out, label->owner);
    write_u8(out, label->clean);
    write_u64(out, label->checkpoint);
    write_u64(out, label->fork);
}

static bool decode_run(struct label *label, struct reader *in)
{
    label->created = read_u64(in);
    label->updated = read_u64(in);
    label->token = read_u64(in);
    SCOPED char *owner = read_string(in, sizeof label->owner - 1);
    snprintf(label->owner, sizeof label->owner, "%s", owner);
    label->clean = read_u8(in);
    label->checkpoint = read_u64(in);
    label->fork = read_u64(in);
    return true;
}

static void encode_stamps(const struct label *label, struct writer *out)
{
    for (uint32_t region = 0; region < label->regions; region++)
        write_varint(out, label->stamps[region] ? label->generation - label->stamps[region] + 1 : 0);
}

static bool decode_stamps(struct label *label, struct reader *in)
{
    label->stamps = xcalloc(label->regions, sizeof *label->stamps);
    for (uint32_t region = 0; region < label->regions; region++) {
        const uint64_t age = read_varint(in);
        if (age > label->generation)
            return false;
        label->stamps[region] = age ? label->generation - age + 1 : 0;
    }
    return true;
}

static void encode_tenants(const struct label *label, struct writer *out)
{
    write_u16(out, (uint16_t)label->tenant_count);
    for (uint32_t id = 0; id < label->tenant_count; id++) {
        const struct tenant_record *const tenant = &label->tenants[id];
        write_u16(out, tenant->used ? tenant->member : NO_MEMBER);
        if (!tenant->used)
            continue;
        write_bytes(out, tenant->uuid, UUID_BYTES);
        write_u8(out, (uint8_t)tenant->sync);
        write_u8(out, (uint8_t)((tenant->successor ? FLAG_SUCCESSOR : 0) | (tenant->held ? FLAG_HELD : 0) |
                                (tenant->suspect ? FLAG_SUSPECT : 0)));
        write_varint(out, tenant->since);
        write_varint(out, tenant->cursor);
        write_varint(out, tenant->history_from);
        write_varint(out, tenant->root_version);
        write_varint(out, tenant->log_tail);
        write_varint(out, tenant->log_from);
    }
}

static bool decode_tenant(const struct label *label, struct tenant_record *tenant, struct reader *in)
{
    read_bytes(in, tenant->uuid, UUID_BYTES);
    const uint8_t sync = read_u8(in);
    const uint8_t flags = read_u8(in);
    tenant->sync = (enum sync_state)min_u64(sync, SYNC_CURRENT);
    tenant->successor = flags & FLAG_SUCCESSOR;
    tenant->held = flags & FLAG_HELD;
    tenant->suspect = flags & FLAG_SUSPECT;
    tenant->since = read_varint(in);
    tenant->cursor = read_varint(in);
    tenant->history_from = read_varint(in);
    tenant->root_version = read_varint(in);
    tenant->log_tail = read_varint(in);
    tenant->log_from = read_varint(in);
    return sync <= SYNC_CURRENT && tenant->member < label->members && tenant->cursor <= label->stripes &&
           !label_find_tenant(label, tenant->uuid) && !(tenant->successor && tenant->sync == SYNC_CURRENT);
}

static bool decode_tenants(struct label *label, struct reader *in)
{
    const uint16_t count = read_u16(in);
    if (count > MAX_TENANTS)
        return false;
    label->tenants = xcalloc(count, sizeof *label->tenants);
    label->tenant_count = count;
    struct bitset owned = {0};
    struct bitset succeeded = {0};
    for (uint32_t id = 0; id < count; id++) {
        struct tenant_record *const tenant = &label->tenants[id];
        tenant->member = read_u16(in);
        if (tenant->member == NO_MEMBER)
            continue;
        if (!decode_tenant(label, tenant, in))
            return false;
        struct bitset *const role = tenant->successor ? &succeeded : &owned;
        if (bitset_has(role, tenant->member))
            return false;
        bitset_add(role, tenant->member);
        tenant->used = true;
    }
    return bitset_count(&owned) == label->members;
}

static void encode_spares(const struct label *label, struct writer *out)
{
    for (uint32_t i = 0; i < label->spare_count; i++) {
        write_u16(out, label->spares[i].member);
        write_varint(out, label->spares[i].cursor);
        write_varint(out, label->spares[i].filled_at);
    }
}

static bool decode_spares(struct label *label, struct reader *in)
{
    struct bitset spared = {0};
    for (uint32_t i = label->spare_count; i < LAYOUT_MAX_SPARES; i++)
        label->spares[i].member = NO_MEMBER;
    for (uint32_t i = 0; i < label->spare_count; i++) {
        struct spare_record *const spare = &label->spares[i];
        spare->member = read_u16(in);
        spare->cursor = read_varint(in);
        spare->filled_at = read_varint(in);
        if (spare->member == NO_MEMBER)
            continue;
        if (spare->member >= label->members || bitset_has(&spared, spare->member) ||
            spare->cursor > label->stripes)
            return false;
        bitset_add(&spared, spare->member);
    }
    return true;
}

static void encode_scrub(const struct label *label, struct writer *out)
{
    write_u8(out, label->scrub.active);
    write_varint(out, label->scrub.cursor);
    write_varint(out, label->scrub.repaired);
    write_varint(out, label->scrub.lost);
    write_varint(out, label->scrub.failed);
    write_varint(out, label->scrub.finished);
    write_u16(out, (uint16_t)label->lost_count);
    for (uint32_t i = 0; i < label->lost_count; i++) {
        write_varint(out, label->lost[i].offset / BLOCK_BYTES);
        write_varint(out, label->lost[i].length / BLOCK_BYTES);
    }
}

static bool decode_scrub(struct label *label, struct reader *in)
{
    label->scrub.active = read_u8(in);
    label->scrub.cursor = read_varint(in);
    label->scrub.repaired = read_varint(in);
    label->scrub.lost = read_varint(in);
    label->scrub.failed = read_varint(in);
    label->scrub.finished = read_varint(in);
    label->lost_count = read_u16(in);
    if (label->scrub.cursor > label->stripes || label->lost_count > MAX_LOST_RANGES)
        return false;
    const uint64_t blocks =
        (label_has_map(label) ? INT64_MAX : label->size) / BLOCK_BYTES; /* it comes later */
    uint64_t end = 0;
    for (uint32_t i = 0; i < label->lost_count; i++) {
        const uint64_t first = read_varint(in);
        const uint64_t count = read_varint(in);
        if (first < end || first >= blocks || count == 0 || count > blocks - first)
            return false;
        label->lost[i] = (struct byte_range){first * BLOCK_BYTES, count * BLOCK_BYTES};
        end = first + count;
    }
    return true;
}

static void encode_heal(const struct label *label, struct writer *out)
{
    write_u16(out, (uint16_t)label->heal.count);
    for (uint32_t i = 0; i < label->heal.count; i++) {
        write_varint(out, label->heal.ranges[i].from);
        write_varint(out, label->heal.ranges[i].to);
    }
}

static bool decode_heal(struct label *label, struct reader *in)
{
    label->heal.count = read_u16(in);
    bool sound = label->heal.count <= MAX_HEAL_RANGES;
    for (uint32_t i = 0; sound && i < label->heal.count; i++) {
        struct stripe_range *const range = &label->heal.ranges[i];
        range->from = read_varint(in);
        range->to = read_varint(in);
        sound = range->from < range->to && range->to <= label->stripes;
    }
    return sound;
}

/* Paths are hints: those that would not fit are left out. */
static void encode_paths(const struct label *label, struct writer *out)
{
    for (uint32_t id = 0; id < label->tenant_count; id++) {
        const char *const path = label->tenants[id].used ? label->tenants[id].path : NULL;
        const bool fits = path && strlen(path) <= LONGEST_PATH &&
                          out->length + strlen(path) + (size_t)2 * MAX_TENANTS + LONGEST_LINEAGE +
                                  map_section_bound(label) <
                              LABEL_MAX_BODY;
        write_string(out, fits ? path : "");
    }
}

static bool decode_paths(struct label *label, struct reader *in)
{
    for (uint32_t id = 0; id < label->tenant_count; id++)
        label->tenants[id].path = read_string(in, LONGEST_PATH);
    return true;
}

static void encode_lineage(const struct label *label, struct writer *out)
{
    write_varint(out, label->lineage.confirmed);
    write_u16(out, (uint16_t)label->lineage.count);
    for (uint32_t i = 0; i < label->lineage.count; i++) {
        write_u64(out, label->lineage.runs[i].token);
        write_varint(out, label->lineage.runs[i].until);
        write_u8(out, label->lineage.runs[i].ending);
    }
    for (uint32_t id = 0; id < label->tenant_count; id++) {
        write_varint(out, label->tenants[id].last_label);
        write_varint(out, label->tenants[id].file_number);
        write_u8(out, label->tenants[id].left_behind);
    }
}

static bool decode_lineage(struct label *label, struct reader *in)
{
    label->lineage.confirmed = read_varint(in);
    label->lineage.count = read_u16(in);
    if (label->lineage.count > MAX_PAST_RUNS)
        return false;
    for (uint32_t i = 0; i < label->lineage.count; i++) {
        label->lineage.runs[i].token = read_u64(in);
        label->lineage.runs[i].until = read_varint(in);
        label->lineage.runs[i].ending = read_u8(in);
    }
    for (uint32_t id = 0; id < label->tenant_count; id++) {
        label->tenants[id].last_label = read_varint(in);
        label->tenants[id].file_number = read_varint(in);
        label->tenants[id].left_behind = read_u8(in) & 1;
    }
    return true;
}

static void encode_tasks(const struct label *label, struct writer *out)
{
    write_varint(out, label->tasks.paused);
    write_varint(out, label->tasks.cancelled);
}

static bool decode_tasks(struct label *label, struct reader *in)
{
    label->tasks.paused = read_varint(in);
    label->tasks.cancelled = read_varint(in);
    return true;
}

/* The array runs as well without counts and history, so they take only room that nothing else needs. */
static size_t room_to_spare(const struct writer *out)
{
    enum { FOR_FRAMING = 64 };
    return LABEL_ROOMY_BODY - min_u64(out->length + FOR_FRAMING, LABEL_ROOMY_BODY);
}

static void encode_errors(const struct label *label, struct writer *out)
{
    enum { LONGEST_ENTRY = 2 + 10 * ERROR_KINDS };
    write_u8(out, ERROR_KINDS);
    for (uint32_t id = 0; id < label->tenant_count && room_to_spare(out) >= LONGEST_ENTRY; id++) {
        const struct error_counts *const errors = &label->tenants[id].errors;
        if (!label->tenants[id].used || memcmp(errors, &(struct error_counts){0}, sizeof *errors) == 0)
            continue;
        write_u16(out, (uint16_t)id);
        for (enum error_kind kind = 0; kind < ERROR_KINDS; kind++)
            write_varint(out, errors->of[kind]);
    }
    write_u16(out, NO_MEMBER);
}

static bool decode_errors(struct label *label, struct reader *in)
{
    const uint8_t kinds = read_u8(in);
    for (uint16_t id = read_u16(in); id != NO_MEMBER; id = read_u16(in)) {
        if (id >= label->tenant_count || in->failed)
            return false;
        for (uint32_t kind = 0; kind < kinds; kind++) {
            const uint64_t count = read_varint(in);
            if (kind < ERROR_KINDS)
                label->tenants[id].errors.of[kind] = count;
        }
    }
    return true;
}

static void encode_history(const struct label *label, struct writer *out)
{
    chronicle_encode(&label->history, room_to_spare(out), out);
}

static bool decode_history(struct label *label, struct reader *in)
{
    return chronicle_decode(&label->history, in);
}

/* A section's tag is its place here, from 1. Each may rely on those before it. */
static void encode_notes(const struct label *label, struct writer *out)
{
    write_u64(out, label->note_key);
    if (label->note_key)
        settled_write(&label->settled, out);
}

static bool decode_notes(struct label *label, struct reader *in)
{
    label->note_key = read_u64(in);
    return !label->note_key || settled_read(&label->settled, in);
}

static const struct section {
    const char *name;
    void (*encode)(const struct label *label, struct writer *out);
    bool (*decode)(struct label *label, struct reader *in);
    struct feature_set needs; /* without these, it is left out */
} sections[] = {
    {"run", encode_run, decode_run, {0}},
    {"layout", encode_layouts, decode_layouts, {0}},
    {"geometry", encode_geometry, decode_geometry, {0}},
    {"bands", encode_bands, decode_bands, {0}},
    {"stamps", encode_stamps, decode_stamps, {0}},
    {"disks", encode_tenants, decode_tenants, {0}},
    {"spares", encode_spares, decode_spares, {0}},
    {"scrub", encode_scrub, decode_scrub, {0}},
    {"heal", encode_heal, decode_heal, {0}},
    {"paths", encode_paths, decode_paths, {0}},
    {"lineage", encode_lineage, decode_lineage, {.compatible = FEATURE_LINEAGE}},
    {"notes", encode_notes, decode_notes, {.incompatible = FEATURE_FLUSH_LOG}},
    {"map", encode_map, decode_map, {.incompatible = FEATURE_MAP}},
    {"tasks", encode_tasks, decode_tasks, {.compatible = FEATURE_PAUSE}},
    {"errors", encode_errors, decode_errors, {.compatible = FEATURE_LIFETIME}},
    {"history", encode_history, decode_history, {.compatible = FEATURE_HISTORY}},
};

static bool has_section(struct feature_set features, const struct section *section)
{
    return !(section->needs.compatible & ~features.compatible) &&
           !(section->needs.incompatible & ~features.incompatible);
}

void label_encode(const struct label *label, struct writer *body)
{
    const struct feature_set features = features_to_write(label);
    for (uint32_t i = 0; i < COUNT_OF(sections); i++) {
        if (!has_section(features, &sections[i]))
            continue;
        const size_t start = body->length;
        write_u64(body, 0);
        sections[i].encode(label, body);
        put_le64(body->data + start, (uint64_t)(body->length - start - 8) << 32 | (i + 1));
    }
    REQUIRE(body->length <= LABEL_MAX_BODY);
}

/* Bytes after the fields that we know, and sections after the last, belong to compatible features. */
static bool decode_section(struct label *label, struct reader *body, uint32_t index)
{
    const uint32_t tag = read_u32(body);
    const uint32_t length = read_u32(body);
    if (body->failed || tag != index + 1 || length > body->left)
        return false;
    struct reader section = {.data = body->data, .left = length};
    body->data += length;
    body->left -= length;
    return sections[index].decode(label, &section) && !section.failed;
}

struct label *label_decode(const struct label_header *header, const uint8_t *body, struct error *error)
{
    const char *const remedy = "the other copy or the other members will serve; a scrub rewrites it";
    if (!label_body_sound(header, body)) {
        fail(error, EBADMSG, remedy, "the label fails its checksum");
        return NULL;
    }
    struct label *const label = xcalloc(1, sizeof *label);
    memcpy(label->uuid, header->array_uuid, UUID_BYTES);
    memcpy(label->name, header->name, sizeof label->name);
    label->generation = header->generation;
    label->features = header->incompatible & features_of_kind(FEATURE_BY_UPGRADE);
    struct reader in = {.data = body, .left = header->body_bytes};
    for (uint32_t i = 0; i < COUNT_OF(sections); i++) {
        if (has_section(header_features(header), &sections[i]) && !decode_section(label, &in, i)) {
            fail(error, EBADMSG, remedy, "the label's %s section makes no sense", sections[i].name);
            label_free(label);
            return NULL;
        }
    }
    return label;
}
