#include "daemon/array/drive/owner_record.h"

#include <errno.h>

static const char MAGIC[8] = "KIRKOWN";

enum { CHECKSUM_AT = SECTOR_BYTES - 8 };

struct owner_record owner_record_read(struct drive *drive, uint64_t seed)
{
    struct owner_record record = {0};
    struct arena *const memory = arena_new();
    uint8_t *const block = arena_blocks(memory, 1);
    record.read = drive_transfer(drive, DISK_READ, IO_OWNER, memory, OWNER_OFFSET, block, BLOCK_BYTES) == 0;
    if (record.read && memcmp(block, MAGIC, sizeof MAGIC) == 0 &&
        get_le64(block + CHECKSUM_AT) == codec_checksum(block, CHECKSUM_AT, seed)) {
        struct reader in = {.data = block + sizeof MAGIC, .left = CHECKSUM_AT - sizeof MAGIC};
        record.token = read_u64(&in);
        record.beat = read_u64(&in);
        record.lease = min_u64(read_u64(&in), LONGEST_LEASE);
        record.generation = read_u64(&in);
        record.held = read_u8(&in);
        read_bytes(&in, record.name, sizeof record.name - 1);
    }
    arena_release(memory);
    return record;
}

bool owner_record_write(struct drive *drive, uint64_t seed, const struct owner_record *record)
{
    struct arena *const memory = arena_new();
    uint8_t *const block = arena_zeroed_blocks(memory, 1);
    struct writer out = {.data = block, .capacity = CHECKSUM_AT};
    write_bytes(&out, MAGIC, sizeof MAGIC);
    write_u64(&out, record->token);
    write_u64(&out, record->beat);
    write_u64(&out, record->lease);
    write_u64(&out, record->generation);
    write_u8(&out, record->held);
    write_bytes(&out, record->name, sizeof record->name - 1);
    put_le64(block + CHECKSUM_AT, codec_checksum(block, CHECKSUM_AT, seed));
    const int result = drive_transfer(drive, DISK_WRITE, IO_OWNER, memory, OWNER_OFFSET, block, BLOCK_BYTES);
    arena_release(memory);
    return result == 0;
}

int owner_refuse_live(struct drive *drive, const struct label_survey *survey, struct error *error)
{
    if (!survey->identified)
        return 0;
    const uint64_t seed = array_seed(survey->header.array_uuid);
    const struct owner_record first = owner_record_read(drive, seed);
    const struct scheduler *const scheduler = drive->set->scheduler;
    struct signal never;
    signal_init(&never);
    for (const uint64_t end = scheduler_now(scheduler) + first.lease;
         first.held && scheduler_now(scheduler) < end;) {
        signal_wait_until(&never, scheduler_now(scheduler) + first.lease / 16 + 1);
        const struct owner_record record = owner_record_read(drive, seed);
        if (record.held && record.beat != first.beat)
            return fail(error, EBUSY, "stop that daemon first", "%s is in use: its owner is %s", drive->path,
                        record.name);
    }
    return 0;
}
