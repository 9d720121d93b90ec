#include "daemon/array/state/memory.h"

#include "daemon/array/state/parts.h"

#define LEAST_DEFAULT (256 * MIB)
#define MOST_DEFAULT (16 * GIB)
/* Its part of the stage is what a member writes between two trips to its log. */
#define FOR_EACH_MEMBER (68 * MIB)

/* A member gets all of that from 272 GiB, and the tables' part then holds the directories of 4 TiB. */
enum { SMALL_MEMBER_RATIO = 4096, DIRECTORY_RATIO = 65536, MACHINE_RATIO = 8 };

uint64_t array_default_cache(uint32_t members, uint64_t member_bytes, uint64_t machine_bytes)
{
    const uint64_t each =
        max_u64(min_u64(member_bytes / SMALL_MEMBER_RATIO, FOR_EACH_MEMBER), member_bytes / DIRECTORY_RATIO);
    const uint64_t wanted = min_u64(members * each, machine_bytes / MACHINE_RATIO);
    return clamp_u64(wanted / MIB * MIB, LEAST_DEFAULT, MOST_DEFAULT);
}

size_t array_stage_bytes(uint64_t cache_bytes)
{
    return max_u64(round_up(cache_bytes * 3 / 8, MIB), 4 * MIB);
}

uint64_t memory_for_work(const struct array *array)
{
    const uint64_t cache = array->options.cache_bytes;
    return max_u64(min_u64(cache, LEAST_DEFAULT) * 3 / 8, cache / 4);
}

uint64_t memory_for_tables(const struct array *array)
{
    return array->options.cache_bytes * 5 / 8 - memory_for_work(array);
}

struct memory {
    uint64_t read_ahead;
};

void memory_init(struct array *array)
{
    array->memory = state_new(array, sizeof *array->memory);
}

uint64_t memory_read_ahead(const struct array *array)
{
    return array->memory->read_ahead;
}

void memory_note_read_ahead(struct array *array, int64_t change)
{
    array->memory->read_ahead += (uint64_t)change;
}
