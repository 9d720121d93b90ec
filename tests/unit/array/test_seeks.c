#include "daemon/array/array.h"
#include "daemon/array/drive/seeks.h"

#include <criterion/criterion.h>

static void read_far(struct seeks *seeks, uint32_t count, uint64_t each)
{
    for (uint32_t i = 0; i < count; i++) {
        const struct disk_io io = {.op = DISK_READ, .offset = seeks->head > GIB ? 0 : TIB, .length = 4 * KIB};
        seeks_note_answer(seeks, &io, 0, seeks->last_answer + each);
    }
}

Test(seeks, a_disk_that_does_not_say_so_is_found_to_seek_but_not_by_a_busy_machine)
{
    struct seeks seeks;
    seeks_init(&seeks, &(struct disk){0});
    for (int i = 0; i < 100; i++) {
        read_far(&seeks, 3, 8 * MILLISECOND);
        read_far(&seeks, 1, 100 * MICROSECOND);
        cr_assert_not(seeks.believed);
    }
    read_far(&seeks, 40, 30 * MILLISECOND);
    cr_assert(seeks.believed && seeks.time > 29 * MILLISECOND && seeks.time <= 30 * MILLISECOND);
}

Test(seeks, a_false_flag_is_found_out_but_answers_from_a_cache_do_not_count_as_that)
{
    struct seeks seeks;
    seeks_init(&seeks, &(struct disk){.rotational = true});
    for (int i = 0; i < 10; i++) {
        read_far(&seeks, 40, 100 * MICROSECOND);
        read_far(&seeks, 1, 8 * MILLISECOND);
        cr_assert(seeks.believed);
    }
    read_far(&seeks, 64, 100 * MICROSECOND);
    cr_assert_not(seeks.believed);

    seeks_init(&seeks, &(struct disk){.rotational = true, .file_number = 12});
    read_far(&seeks, 2, 100 * MICROSECOND);
    cr_assert_not(seeks.believed);
}

Test(seeks, the_default_cache_follows_the_array_and_the_machine)
{
    cr_assert_eq(array_default_cache(21, GIB, 24 * GIB), 256 * MIB);
    cr_assert_eq(array_default_cache(21, 4 * TIB, 24 * GIB), 1428 * MIB);
    cr_assert_eq(array_default_cache(8, 16 * TIB, 24 * GIB), 2 * GIB);
    cr_assert_eq(array_default_cache(21, 4 * TIB, 4 * GIB), 512 * MIB);
    cr_assert_eq(array_default_cache(21, 4 * TIB, GIB), 256 * MIB);
    cr_assert_eq(array_default_cache(1024, 32 * TIB, TIB), 16 * GIB);
}
