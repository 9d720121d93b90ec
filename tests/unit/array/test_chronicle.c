#include "daemon/array/format/chronicle.h"

#include <criterion/criterion.h>
#include <stdlib.h>

static void add_many(struct chronicle *chronicle, const char *type, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        SCOPED char *text = xasprintf("%s %u, with about as many more words as an event has", type, i);
        chronicle_add(chronicle, UINT64_MAX, type, text);
    }
}

static uint32_t count_of_type(const struct chronicle *chronicle, const char *type)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < chronicle->count; i++)
        count += strcmp(chronicle->entries[i].type, type) == 0;
    return count;
}

/* Returns the length of the bytes in between. */
static size_t copy_through_bytes(const struct chronicle *from, size_t room, struct chronicle *to)
{
    struct writer bytes = {0};
    chronicle_encode(from, room, &bytes);
    struct reader in = {.data = bytes.data, .left = bytes.length};
    cr_assert(chronicle_decode(to, &in));
    cr_assert_eq(in.left, 0);
    struct chronicle cut = {0};
    cr_assert_not(chronicle_decode(&cut, &(struct reader){.data = bytes.data, .left = bytes.length - 1}));
    chronicle_end(&cut);
    free(bytes.data);
    return bytes.length;
}

Test(chronicle, a_flood_of_events_is_bounded_and_spares_the_commands)
{
    struct chronicle chronicle = {0}, stored = {0};
    add_many(&chronicle, CHRONICLE_COMMAND, 100);
    add_many(&chronicle, "member-failed", 3000);
    cr_assert_leq(copy_through_bytes(&chronicle, SIZE_MAX, &stored), CHRONICLE_BYTES + 12);
    cr_assert_eq(stored.count + stored.dropped, 3100);
    cr_assert_eq(count_of_type(&stored, CHRONICLE_COMMAND), 100);
    cr_assert_gt(count_of_type(&stored, "member-failed"), 250);
    cr_assert(strstr(stored.entries[stored.count - 1].text, " 2999,"));
    chronicle_end(&chronicle);
    chronicle_end(&stored);
}

Test(chronicle, a_flood_of_commands_leaves_half_to_the_events)
{
    struct chronicle chronicle = {0};
    add_many(&chronicle, "member-failed", 100);
    add_many(&chronicle, CHRONICLE_COMMAND, 3000);
    cr_assert_eq(count_of_type(&chronicle, "member-failed"), 100);
    cr_assert_lt(chronicle.count, 500);
    chronicle_end(&chronicle);
}

Test(chronicle, a_crowded_label_keeps_the_newest_and_counts_the_rest)
{
    struct chronicle chronicle = {0};
    add_many(&chronicle, "event", 50);
    for (size_t room = 0; room < 1000; room += 111) {
        struct chronicle stored = {0};
        cr_assert_leq(copy_through_bytes(&chronicle, room, &stored), room + 3);
        cr_assert_eq(stored.count + stored.dropped, 50);
        cr_assert(room == 0 || strstr(stored.entries[stored.count - 1].text, " 49,"));
        chronicle_end(&stored);
    }
    chronicle_end(&chronicle);
}

Test(chronicle, long_text_is_cut_between_characters_and_one_entry_can_be_withdrawn)
{
    char text[3 * CHRONICLE_LONGEST_TEXT + 1] = "";
    for (size_t at = 0; at + 3 < sizeof text; at += 3)
        memcpy(text + at, "\u20ac", sizeof "\u20ac");
    struct chronicle chronicle = {0};
    chronicle_add(&chronicle, 1, "event", text);
    const uint64_t second = chronicle_add(&chronicle, 2, CHRONICLE_COMMAND, "fail 1");
    chronicle_add(&chronicle, 3, "event", "last");
    chronicle_withdraw(&chronicle, second);
    cr_assert_eq(chronicle.count, 2);
    cr_assert_str_eq(chronicle.entries[1].text, "last");
    cr_assert_eq(strlen(chronicle.entries[0].text), (size_t)(CHRONICLE_LONGEST_TEXT - 3) / 3 * 3 + 3);
    chronicle_end(&chronicle);
}
