#include "daemon/array/state/restage.h"

#include "daemon/array/state/address.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"

static bool locate(void *context, uint64_t offset, uint64_t length, struct span *span)
{
    struct array *const array = context;
    if (offset >= array->label->size)
        return false;
    *span = span_at(array->label, offset, length);
    region_note_staged(array, region_of(array, span->stripe));
    return true;
}

void restage_moved(struct array *array, struct move move)
{
    if (move.to == MOVE_DRAINED) {
        stage_relocate(&array->stage, move.from, move.from + move.count, locate, array);
        return;
    }
    for (uint64_t i = 0; i < move.count; i++)
        if (stage_move_stripe(&array->stage, move.from + i, move.to + i))
            region_note_staged(array, region_of(array, move.to + i));
}

void restage_all(struct array *array)
{
    regions_forget_staged(array);
    stage_relocate(&array->stage, 0, UINT64_MAX, locate, array);
}
