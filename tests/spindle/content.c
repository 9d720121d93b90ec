#include "tests/spindle/content.h"

#include <stdlib.h>
#include <string.h>

enum { WORDS = CONTENT_BLOCK / sizeof(uint64_t), GROUP_BLOCKS = 16 };

struct packed {
    uint64_t changes[WORDS / 64];
    uint64_t words[];
};

struct group {
    uint32_t is_packed;
    union {
        uint64_t word;
        struct packed *packed;
    } blocks[GROUP_BLOCKS];
};

void content_init(struct content *content)
{
    *content = (struct content){.groups.item_bytes = sizeof(struct group)};
}

void content_clear(struct content *content)
{
    for (size_t i = 0; i < content->groups.count; i++) {
        const struct group *const group = content->groups.items[i];
        for (uint32_t at = 0; at < GROUP_BLOCKS; at++)
            if (group->is_packed >> at & 1)
                free(group->blocks[at].packed);
    }
    sparse_clear(&content->groups);
}

void fill_with_word(void *block, uint64_t word)
{
    const uint64_t line[] = {word, word, word, word, word, word, word, word};
    memcpy(block, line, sizeof line);
    for (size_t filled = sizeof line; filled < CONTENT_BLOCK; filled *= 2)
        memcpy((uint8_t *)block + filled, block, filled);
}

static struct packed *pack(const void *bytes)
{
    uint64_t words[WORDS], changes[WORDS / 64] = {0}, last = 0;
    size_t count = 0;
    memcpy(words, bytes, sizeof words);
    for (size_t i = 0; i < WORDS; i++)
        if (words[i] != last) {
            changes[i / 64] |= 1ULL << i % 64;
            words[count++] = last = words[i];
        }
    struct packed *const packed = xcalloc(1, sizeof *packed + count * sizeof *words);
    memcpy(packed->changes, changes, sizeof changes);
    memcpy(packed->words, words, count * sizeof *words);
    return packed;
}

static void unpack(const struct packed *packed, void *bytes)
{
    uint64_t words[WORDS], last = 0;
    for (size_t i = 0, next = 0; i < WORDS; i++) {
        if (packed->changes[i / 64] >> i % 64 & 1)
            last = packed->words[next++];
        words[i] = last;
    }
    memcpy(bytes, words, sizeof words);
}

void content_read(const struct content *content, uint64_t block, void *bytes)
{
    const struct group *const group = sparse_find(&content->groups, block / GROUP_BLOCKS);
    const uint32_t at = block % GROUP_BLOCKS;
    if (group && group->is_packed >> at & 1)
        unpack(group->blocks[at].packed, bytes);
    else
        fill_with_word(bytes, group ? group->blocks[at].word : 0);
}

void content_write(struct content *content, uint64_t block, const void *bytes)
{
    struct group *group = sparse_find(&content->groups, block / GROUP_BLOCKS);
    if (!group)
        group = sparse_make(&content->groups, block / GROUP_BLOCKS);
    const uint32_t at = block % GROUP_BLOCKS;
    if (group->is_packed >> at & 1)
        free(group->blocks[at].packed);
    if (memcmp(bytes, (const uint8_t *)bytes + sizeof(uint64_t), CONTENT_BLOCK - sizeof(uint64_t)) == 0) {
        group->is_packed &= ~(1U << at);
        memcpy(&group->blocks[at].word, bytes, sizeof(uint64_t));
    } else {
        group->is_packed |= 1U << at;
        group->blocks[at].packed = pack(bytes);
    }
}
