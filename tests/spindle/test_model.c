/* The model by itself, against what a 7,200 rpm disk is known to give. */
#include "common/rng.h"
#include "tests/spindle/hard_disk.h"

#include <criterion/criterion.h>

enum { REQUESTS = 4000, DEEPEST = 32 };

struct slot {
    struct command command;
    bool busy;
};

struct pattern {
    enum command_kind kind;
    uint64_t length;
    uint32_t depth;
    bool scattered, flush_each;
};

static void on_done(struct command *command)
{
    CONTAINER_OF(command, struct slot, command)->busy = false;
}

static struct command next_command(struct pattern pattern, uint64_t number, struct rng *rng)
{
    if (pattern.flush_each && number % 2)
        return (struct command){.kind = COMMAND_FLUSH, .done = on_done};
    const uint64_t place = pattern.scattered ? rng_below(rng, usual_hard_disk.capacity_bytes / pattern.length)
                                             : number >> pattern.flush_each;
    return (struct command){
        .kind = pattern.kind, .offset = place * pattern.length, .length = pattern.length, .done = on_done};
}

/* Requests a second, until the disk is idle. A client takes 0.1 ms to send the next. */
static double rate_of(struct pattern pattern)
{
    struct hard_disk *const disk = hard_disk_new(&usual_hard_disk);
    struct slot slots[DEEPEST] = {0};
    struct rng rng = {1};
    const uint64_t commands = (uint64_t)REQUESTS << pattern.flush_each;
    uint64_t now = 0;
    for (uint64_t sent = 0; sent < commands || hard_disk_next_event(disk) != HARD_DISK_IDLE;) {
        now += 100 * MICROSECOND;
        hard_disk_advance(disk, now);
        for (struct slot *slot = slots; slot < slots + pattern.depth && sent < commands; slot++) {
            if (slot->busy)
                continue;
            *slot = (struct slot){next_command(pattern, sent++, &rng), true};
            hard_disk_submit(disk, &slot->command, now);
        }
    }
    hard_disk_free(disk);
    return REQUESTS / ((double)now / SECOND);
}

Test(model, gives_a_hard_disks_rates)
{
    const struct {
        struct pattern pattern;
        double least, most;
    } cases[] = {
        {{COMMAND_READ, 4 * KIB, 1, true, false}, 76, 81},    /* a mean seek and half a turn */
        {{COMMAND_READ, 4 * KIB, 32, true, false}, 160, 210}, /* the nearest first */
        {{COMMAND_WRITE, 4 * KIB, 1, true, false}, 200, 270}, /* the cache has more to choose from */
        {{COMMAND_WRITE, 4 * KIB, 1, true, true}, 74, 81},    /* a flush waits for the platter */
        {{COMMAND_WRITE, 4 * KIB, 1, false, true}, 118, 121}, /* and the next sector for a whole turn */
        {{COMMAND_READ, MIB, 1, false, false}, 188, 191},     /* 200 MB/s, by reading ahead */
        {{COMMAND_WRITE, MIB, 1, false, false}, 188, 191},    /* and by the cache */
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const double rate = rate_of(cases[i].pattern);
        cr_log_info("case %zu: %.1f", i, rate);
        cr_expect(rate >= cases[i].least && rate <= cases[i].most, "case %zu: %.1f a second", i, rate);
    }
}
