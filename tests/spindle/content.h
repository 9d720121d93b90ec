/* The bytes of a modelled disk, in little memory. A block that repeats one 64-bit word takes only that word,
 * and so do the checks of such blocks under any code. Others keep the words that differ from the one before.
 */
#pragma once

#include "tests/sim/sparse.h"

enum { CONTENT_BLOCK = 4096 };

struct content {
    struct sparse groups;
};

void content_init(struct content *content);
void content_clear(struct content *content);
void content_read(const struct content *content, uint64_t block, void *bytes);
void content_write(struct content *content, uint64_t block, const void *bytes);

void fill_with_word(void *block, uint64_t word);
