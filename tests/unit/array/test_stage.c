#include "common/rng.h"
#include "daemon/array/state/stage.h"

#include <criterion/criterion.h>
#include <stdio.h>

enum { STAGE_BYTES = 4 << 20, COLUMN_BYTES = 64 << 10, COLUMNS = 3, STRIPES = 4 };
enum { EXPORT_BYTES = STRIPES * COLUMNS * COLUMN_BYTES };

static bool locate(void *context, uint64_t offset, uint64_t length, struct span *span)
{
    (void)context;
    const uint64_t chunk = offset / COLUMN_BYTES;
    *span = (struct span){chunk / COLUMNS, chunk % COLUMNS, offset % COLUMN_BYTES, (uint32_t)length};
    return true;
}

static void write_something(struct stage *stage, struct rng *rng, uint8_t *model)
{
    const uint64_t unit = rng_below(rng, 2) ? 1 : BLOCK_BYTES;
    const uint64_t offset = rng_below(rng, EXPORT_BYTES / unit) * unit;
    const uint64_t length = (1 + rng_below(rng, (COLUMN_BYTES - offset % COLUMN_BYTES) / unit)) * unit;
    const int fill = rng_below(rng, 4) ? 1 + (int)rng_below(rng, 255) : 0;
    struct span span;
    locate(NULL, offset, length, &span);
    uint8_t *const room = fill ? stage_reserve(stage, mask_count(span_mask(&span))) : NULL;
    if (fill && !room)
        return;
    stage_add(stage, offset, &span, room ? memset(room + offset % BLOCK_BYTES, fill, length) : NULL, 1);
    memset(model + offset, fill, length);
}

static void take_or_retire(struct stage *stage, uint64_t stripe, uint8_t *disk)
{
    struct staged_stripe *const staged = stage_find(stage, stripe);
    if (staged && list_empty(&staged->taken)) {
        stage_take(stage, staged, NULL);
    } else if (staged) {
        list_for_each (piece, &staged->taken, struct piece, in_stripe)
            piece_copy(piece, 0, COLUMN_BYTES, disk + (stripe * COLUMNS + piece->span.column) * COLUMN_BYTES);
        stage_retire(stage, staged);
    }
}

static bool reads_as(const struct stage *stage, const uint8_t *disk, const uint8_t *model)
{
    static uint8_t view[EXPORT_BYTES];
    memcpy(view, disk, sizeof view);
    for (uint64_t offset = 0; offset < EXPORT_BYTES; offset += COLUMN_BYTES) {
        struct span span;
        locate(NULL, offset, COLUMN_BYTES, &span);
        stage_overlay(stage, &span, view + offset);
    }
    return memcmp(view, model, sizeof view) == 0;
}

Test(stage, agrees_with_a_model_across_kills_and_halts)
{
    const char *const given = getenv("KIRKMAN_SEED");
    struct rng rng = {given ? strtoull(given, NULL, 0) : 1};
    printf("stage seed %ju\n", (uintmax_t)rng.state);
    static uint8_t memory[STAGE_BYTES] __attribute__((aligned(BLOCK_BYTES)));
    static uint8_t disk[EXPORT_BYTES];
    static uint8_t model[EXPORT_BYTES];
    struct stage stage;
    stage_open(&stage, memory, sizeof memory, 5);
    for (int step = 0; step < 3000; step++) {
        const uint64_t draw = rng_below(&rng, 100);
        if (draw < 80) {
            write_something(&stage, &rng, model);
        } else if (draw < 95) {
            take_or_retire(&stage, rng_below(&rng, STRIPES), disk);
        } else if (draw < 97) {
            stage_take_back(&stage);
        } else {
            stage_close(&stage);
            stage_open(&stage, memory, sizeof memory, 6);
            stage_restore(&stage, 1, locate, NULL);
        }
        cr_assert(draw < 75 || reads_as(&stage, disk, model), "step %d", step);
    }
    for (uint64_t turn = 0; turn < (uint64_t)4 * STRIPES; turn++)
        take_or_retire(&stage, turn % STRIPES, disk);
    cr_assert_eq(memcmp(disk, model, sizeof disk), 0);
    cr_assert(array_stage_is_of_run(memory, 5));
    cr_assert_eq(stage.free_slots, stage.slot_count);
    cr_assert_not(stage_holds_writes(&stage));
    stage_close(&stage);
}
