#include "daemon/array/member/spare.h"

#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"

struct spare {
    uint64_t cursor;
    bool in_window;
    bool given_up;      /* and work that began before may still write to it */
    uint64_t filled_by; /* the first label generation to say that it is filled */
};

void spare_init(struct array *array)
{
    array->spare = state_new(array, LAYOUT_MAX_SPARES * sizeof *array->spare);
}

void spares_adopt(struct array *array)
{
    const struct label *const label = array->label;
    for (uint32_t spare = 0; spare < label->spare_count; spare++) {
        array->spare[spare].cursor = label->spares[spare].cursor;
        if (label->spares[spare].member != NO_MEMBER)
            member_at(array, label->spares[spare].member)->spare = (int)spare;
    }
}

void spare_engage(struct array *array, uint32_t spare, uint32_t member)
{
    array->label->spares[spare] = (struct spare_record){.member = (uint16_t)member};
    array->spare[spare].cursor = 0;
    member_at(array, member)->spare = (int)spare;
}

void spare_release(struct array *array, struct member *member)
{
    array->label->spares[member->spare] = (struct spare_record){.member = NO_MEMBER};
    array->spare[member->spare].in_window = false;
    array->spare[member->spare].given_up = true;
    member->spare = NO_SPARE;
}

bool spare_quiesce(struct array *array, uint32_t spare)
{
    if (!array->spare[spare].given_up)
        return false;
    array_begin_pause(array);
    activities_wait(array);
    array->spare[spare].given_up = false;
    array_unpause(array);
    return true;
}

bool spare_filling(const struct array *array, uint32_t spare)
{
    const struct spare_record *const record = &array->label->spares[spare];
    return spare < array->label->spare_count && record->member != NO_MEMBER && !record->filled_at;
}

uint64_t spare_cursor(const struct array *array, uint32_t spare)
{
    return array->spare[spare].cursor;
}

void spare_set_cursor(struct array *array, uint32_t spare, uint64_t cursor)
{
    array->spare[spare].cursor = cursor;
}

bool spare_in_window(const struct array *array, uint32_t spare)
{
    return array->spare[spare].in_window;
}

void spare_set_in_window(struct array *array, uint32_t spare, bool served)
{
    array->spare[spare].in_window = served;
}

void spare_filled(struct array *array, uint32_t spare, uint64_t stamp)
{
    array->label->spares[spare].filled_at = stamp;
    array->spare[spare].filled_by = tick_current(array) + 1;
    array_event(array, "spare-filled", LEVEL_INFO,
                &member_at(array, array->label->spares[spare].member)->own->record,
                "has been rebuilt into distributed spare space; replace it to free that space");
}

bool member_spared(const struct array *array, const struct member *member)
{
    return member->spare != NO_SPARE && array->label->spares[member->spare].filled_at &&
           array->spare[member->spare].filled_by <= durable_generation(array);
}
