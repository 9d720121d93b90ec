#include "common/rng.h"
#include "daemon/array/format/record.h"

#include <criterion/criterion.h>
#include <stdio.h>

enum { NUMBERS = 5 * NOTE_WINDOW, SEED = 20 };

/* Labels and records hold the set as of different commits, and recovery meets them in any order. */
Test(notes, the_settled_set_agrees_with_a_plain_list_however_it_is_merged)
{
    static bool plain[NUMBERS + NOTE_WINDOW];
    struct settled_notes settled = {0}, earlier = {0};
    printf("seed %d\n", SEED);
    for (uint64_t step = 0; settled.base < NUMBERS - NOTE_WINDOW; step++) {
        const uint64_t random = mix64(SEED + step);
        const uint64_t number = settled.base + (random % 3 ? random / 3 % NOTE_WINDOW : 0);
        note_settle(&settled, number);
        plain[number] = true;
        if (step % 97)
            continue;
        struct settled_notes forward = earlier, backward = settled;
        settled_merge(&forward, &settled);
        settled_merge(&backward, &earlier);
        cr_assert(!memcmp(&forward, &settled, sizeof settled) &&
                  !memcmp(&backward, &settled, sizeof settled));
        uint32_t wrong = 0;
        for (uint64_t other = 0; other < COUNT_OF(plain); other++)
            wrong += note_settled(&settled, other) != plain[other];
        cr_assert_eq(wrong, 0);
        earlier = random % 5 ? earlier : settled;
    }
}

Test(notes, a_record_has_the_documented_bytes_and_counts_only_under_its_own_seed)
{
    static const uint8_t fields[] = {7, 0, 0, 0, 0, 0, 0, 0, 0, 16, 0, 0,   0,
                                     0, 0, 0, 2, 0, 0, 0, 1, 0, 0,  0, 'h', 'i'};
    static uint8_t block[BLOCK_BYTES];
    struct writer record = {0};
    notes_append(&record, &(struct note){7, 4096, 2, (const uint8_t *)"hi"});
    notes_append(&record, &(struct note){8, 0, 512, NULL});
    record_seal(record.data, record.length, notes_seed(1, 2, 3));
    memcpy(block, record.data, record.length);
    free(record.data);
    cr_assert_arr_eq(block + RECORD_SEAL_BYTES, fields, sizeof fields);
    cr_assert_eq(notes_seed(1, 2, 3), mix64(6));

    cr_assert_eq(notes_open(block, sizeof block, notes_seed(1, 4, 3)).left, 0);
    cr_assert_eq(notes_open(block, sizeof block, notes_seed(1, 2, 4)).left, 0);
    cr_assert_eq(notes_open(block, record.length - 1, notes_seed(1, 2, 3)).left, 0);
    struct reader in = notes_open(block, sizeof block, notes_seed(1, 2, 3));
    struct note note;
    cr_assert(notes_next(&in, &note) && note.number == 7 && note.offset == 4096 && note.data[1] == 'i');
    cr_assert(notes_next(&in, &note) && note.number == 8 && note.length == 512 && !note.data);
    cr_assert_not(notes_next(&in, &note));
}

Test(notes, one_that_is_longer_than_its_record_is_refused)
{
    struct writer record = {0};
    notes_append(&record, &(struct note){1, 0, 4, (const uint8_t *)"four"});
    struct reader in = {.data = record.data + RECORD_SEAL_BYTES,
                        .left = record.length - RECORD_SEAL_BYTES - 1};
    struct note note;
    cr_assert_not(notes_next(&in, &note));
    free(record.data);
}
