#include "io/fault.h"
#include "tests/unit/io/disks.h"

#include <errno.h>

static struct disk_source *real_source;
static struct disk *disk;

static void start(void)
{
    start_loop(false, 1);
    start_disks(IO_AUTO);
    real_source = source;
    source = fault_source_new(runtime, real_source);
    disk = open_disk("d");
}

static void end(void)
{
    if (disk)
        disk->close(disk);
    fault_source_free(source);
    system_disks_free(real_source);
    end_loop();
    remove_folder();
}

TestSuite(fault, .init = start, .fini = end, .timeout = 60);

static void injected(void *context, int result)
{
    *(int *)context = result;
    loop_stop(loop);
}

static int try_to_inject(struct fault fault)
{
    int result = 1;
    struct error error;
    fault.probability = fault.probability != 0 ? fault.probability : 1;
    const int refusal = fault_inject(source, "./d", &fault, injected, &result, &error);
    cr_assert_eq(result, 1);
    RUN_UNTIL(refusal || result != 1);
    return refusal ? refusal : result;
}

#define INJECT(...) cr_assert_eq(try_to_inject((struct fault){__VA_ARGS__}), 0)

static int write_blocks(uint64_t first, uint64_t count, uint8_t fill)
{
    return do_io(disk, DISK_WRITE, first * BLOCK, count * BLOCK, fill);
}

static int read_block(uint64_t block)
{
    return do_io(disk, DISK_READ, block * BLOCK, BLOCK, 0);
}

Test(fault, a_slow_disk_still_does_everything)
{
    INJECT(.kind = FAULT_DELAY, .delay = MICROSECOND);
    exercise_and_close(disk);
    disk = NULL;
}

Test(fault, bad_sectors_outlast_reopening_and_heal_where_written)
{
    INJECT(.kind = FAULT_READ_ERROR, .offset = BLOCK, .length = 3 * BLOCK);
    disk->close(disk);
    disk = open_disk("d");
    cr_assert_eq(read_block(2), -EIO);
    cr_assert_eq(write_blocks(2, 1, 1), 0);
    static const int expected[] = {0, -EIO, 0, -EIO, 0};
    for (size_t i = 0; i < COUNT_OF(expected); i++)
        cr_assert_eq(read_block(i), expected[i], "block %zu", i);

    INJECT(.kind = FAULT_READ_ERROR);
    cr_assert_eq(write_blocks(2, 1, 1), 0);
    cr_assert_eq(read_block(2), -EIO);
}

static uint64_t pattern_of_errors(uint64_t seed)
{
    INJECT(.kind = FAULT_CLEAR);
    INJECT(.kind = FAULT_READ_ERROR, .probability = 0.5, .seed = seed);
    uint64_t pattern = 0;
    for (int i = 0; i < 64; i++)
        pattern = pattern << 1 | (read_block(0) != 0);
    return pattern;
}

Test(fault, the_seed_decides_which_ios_fail)
{
    const uint64_t pattern = pattern_of_errors(1);
    cr_assert(__builtin_popcountll(pattern) > 16 && __builtin_popcountll(pattern) < 48);
    cr_assert_eq(pattern_of_errors(1), pattern);
    cr_assert_neq(pattern_of_errors(2), pattern);
}

Test(fault, failed_and_lost_writes_store_nothing_and_are_counted)
{
    static const int results[FAULT_KINDS] = {[FAULT_WRITE_ERROR] = -EIO, [FAULT_NO_SPACE] = -ENOSPC};
    static const enum fault_kind kinds[] = {FAULT_WRITE_ERROR, FAULT_NO_SPACE, FAULT_LOST_WRITE};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        INJECT(.kind = kinds[i], .count = 2);
        cr_assert_eq(write_blocks(i, 1, 1), results[kinds[i]]);
        cr_assert_eq(write_blocks(i, 1, 1), results[kinds[i]]);
        cr_assert_eq(count_bytes(disk, i * BLOCK, BLOCK, 0), BLOCK);
        cr_assert_eq(write_blocks(i, 1, 1), 0);
        cr_assert_eq(count_bytes(disk, i * BLOCK, BLOCK, 1), BLOCK);
    }
}

Test(fault, a_torn_write_stores_some_whole_sectors)
{
    for (uint64_t seed = 0; seed < 30; seed++) {
        cr_assert_eq(write_blocks(0, 1, 1), 0);
        INJECT(.kind = FAULT_TORN_WRITE, .count = 1, .seed = seed);
        cr_assert_eq(write_blocks(0, 1, 2), 0);
        const uint64_t stored = count_bytes(disk, 0, BLOCK, 2);
        cr_assert(stored > 0 && stored < BLOCK && stored % 512 == 0);
        cr_assert_eq(count_bytes(disk, 0, BLOCK, 1), BLOCK - stored);
    }
}

Test(fault, a_failed_flush_forgets_unflushed_writes)
{
    cr_assert_eq(write_blocks(0, 3, 1), 0);
    INJECT(.kind = FAULT_FLUSH_ERROR, .count = 1);
    struct pending *first = submit_io(disk, DISK_WRITE, 0, 2 * BLOCK, 2);
    cr_assert_eq(write_blocks(1, 2, 3), 0);
    cr_assert_eq(await_io(first), 0);
    cr_assert_eq(count_bytes(disk, 0, 3 * BLOCK, 1), 0);
    struct pending *flush = submit_io(disk, DISK_FLUSH, 0, 0, 0);
    cr_assert_eq(write_blocks(2, 1, 4), 0);
    cr_assert_eq(await_io(flush), -EIO);
    cr_assert_eq(count_bytes(disk, 0, 2 * BLOCK, 1), 2 * BLOCK);
    cr_assert_eq(count_bytes(disk, 2 * BLOCK, BLOCK, 4), BLOCK);
    cr_assert_eq(do_io(disk, DISK_FLUSH, 0, 0, 0), 0);
}

Test(fault, a_failed_flush_keeps_what_was_flushed_before)
{
    INJECT(.kind = FAULT_FLUSH_ERROR, .probability = 0.5, .seed = 3);
    uint8_t durable = 0;
    int failures = 0;
    for (uint8_t value = 1; value <= 12; value++) {
        cr_assert_eq(write_blocks(0, 1, value), 0);
        if (do_io(disk, DISK_FLUSH, 0, 0, 0) == 0)
            durable = value;
        else
            failures += durable != 0;
        cr_assert_eq(count_bytes(disk, 0, BLOCK, durable), BLOCK);
    }
    cr_assert_gt(failures, 0);
}

Test(fault, a_durable_write_can_fail_as_a_flush_but_is_never_forgotten)
{
    INJECT(.kind = FAULT_FLUSH_ERROR, .probability = 1e-9);
    cr_assert_eq(write_blocks(0, 3, 1), 0);
    cr_assert_eq(write_durably(disk, BLOCK, 2), 0);
    INJECT(.kind = FAULT_FLUSH_ERROR);
    cr_assert_eq(write_durably(disk, 2 * BLOCK, 3), -EIO);
    cr_assert_eq(count_bytes(disk, BLOCK, BLOCK, 2), BLOCK);
    cr_assert_eq(count_bytes(disk, 0, 3 * BLOCK, 0), 2 * BLOCK);
}

Test(fault, corruption_changes_exactly_its_range_even_of_a_closed_disk)
{
    disk->close(disk);
    INJECT(.kind = FAULT_CORRUPT, .offset = 100, .length = 2 * MIB);
    disk = open_disk("d");
    cr_assert_eq(count_bytes(disk, 0, 4 * MIB, 0), 2 * MIB);
    cr_assert_eq(count_bytes(disk, 0, BLOCK, 0), 100);

    INJECT(.kind = FAULT_CORRUPT, .offset = 4 * MIB, .probability = 0.1, .count = 7);
    cr_assert_eq(count_bytes(disk, 4 * MIB, 4 * MIB, 0), 4 * MIB - 7 * BLOCK);
    cr_assert_gt(count_bytes(disk, 4 * MIB, 7 * BLOCK, 0), 0);
}

Test(fault, hung_writes_land_when_cleared)
{
    INJECT(.kind = FAULT_HANG, .count = 1);
    struct pending *hung = submit_io(disk, DISK_WRITE, 0, BLOCK, 1);
    disk->abandon(disk);
    cr_assert_eq(write_blocks(0, 1, 2), 0);
    run_for(10 * MILLISECOND);
    cr_assert_not(hung->done);
    INJECT(.kind = FAULT_CLEAR);
    cr_assert_eq(await_io(hung), 0);
    cr_assert_eq(count_bytes(disk, 0, BLOCK, 1), BLOCK);
}

Test(fault, delay_and_throttle_hold_io_back)
{
    INJECT(.kind = FAULT_DELAY, .delay = 20 * MILLISECOND, .count = 1);
    const uint64_t began = runtime->now(runtime);
    cr_assert_eq(read_block(0), 0);
    cr_assert_geq(runtime->now(runtime) - began, 20 * MILLISECOND);

    INJECT(.kind = FAULT_THROTTLE, .rate = 50 * BLOCK);
    struct pending *read = submit_io(disk, DISK_READ, 0, BLOCK, 0);
    cr_assert(write_blocks(1, 1, 1) == 0 && await_io(read) == 0);
    cr_assert_geq(runtime->now(runtime) - began, 60 * MILLISECOND);
}

Test(fault, senseless_faults_are_refused)
{
    static const struct fault faults[] = {
        {.kind = FAULT_HANG, .probability = 1.5},
        {.kind = FAULT_CORRUPT, .offset = DISK_BYTES},
        {.kind = FAULT_CORRUPT, .offset = 1, .length = UINT64_MAX},
        {.kind = FAULT_DELAY},
        {.kind = FAULT_THROTTLE},
    };
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        cr_assert_eq(try_to_inject(faults[i]), -EINVAL, "case %zu", i);
}

Test(fault, no_peek_goes_around_a_fault)
{
    cr_assert(disk->may_peek(disk));
    INJECT(.kind = FAULT_READ_ERROR);
    cr_assert_not(disk->may_peek(disk));
    INJECT(.kind = FAULT_CLEAR);
    cr_assert(disk->may_peek(disk));
}
