#include "common/rng.h"
#include "io/huge.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

struct buffer {
    uint8_t *memory;
    size_t bytes;
};

static void give_if_intact(struct buffer *buffer, uint8_t mark)
{
    for (size_t at = 0; at < buffer->bytes; at += 4 * KIB)
        cr_assert_eq(buffer->memory[at], mark, "two buffers overlap");
    if (buffer->memory)
        huge_give(buffer->memory, buffer->bytes);
    *buffer = (struct buffer){0};
}

static bool is_mapped(uint8_t *memory)
{
    return msync(memory, 4 * KIB, MS_ASYNC) == 0;
}

Test(huge, buffers_never_overlap)
{
    struct rng rng = {1};
    printf("seed %ju\n", (uintmax_t)rng.state);
    struct buffer buffers[24] = {0};
    for (int step = 0; step < 600; step++) {
        const uint8_t index = (uint8_t)rng_below(&rng, COUNT_OF(buffers));
        struct buffer *const buffer = &buffers[index];
        give_if_intact(buffer, index);
        buffer->bytes = (1 + rng_below(&rng, step % 8 ? 100 : 700)) * 4 * KIB;
        buffer->memory = huge_take(buffer->bytes);
        for (size_t at = 0; at < buffer->bytes; at += 4 * KIB)
            buffer->memory[at] = index;
    }
    for (size_t index = 0; index < COUNT_OF(buffers); index++)
        give_if_intact(&buffers[index], (uint8_t)index);
}

Test(huge, a_page_is_shared_and_goes_back_with_its_last_buffer)
{
    uint8_t *const first = huge_take(MIB);
    uint8_t *const second = huge_take(MIB);
    cr_assert_eq((uintptr_t)first % (2 * MIB), 0);
    cr_assert_eq(second, first + MIB);
    huge_give(first, MIB);
    cr_assert(is_mapped(second));
    huge_give(second, MIB);
    cr_assert_not(is_mapped(second));
}

Test(huge, a_mapped_file_keeps_what_it_held_and_gets_what_is_stored)
{
    const size_t bytes = 5 * MIB + 100;
    const int fd = memfd_create("file", MFD_CLOEXEC);
    cr_assert(ftruncate(fd, (off_t)bytes) == 0 && pwrite(fd, "a", 1, MIB) == 1);
    uint8_t *const memory = huge_map_file(fd, bytes);
    cr_assert(memory && (uintptr_t)memory % (2 * MIB) == 0);
    cr_assert_eq(memory[MIB], 'a');
    memory[bytes - 1] = 'z';
    cr_assert_eq(munmap(memory, bytes), 0);
    char last = 0;
    cr_assert(pread(fd, &last, 1, (off_t)bytes - 1) == 1 && last == 'z');
    close(fd);
    cr_assert(!huge_map_file(fd, bytes) && errno == EBADF);
}
