#include "daemon/array/member/quorum.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

struct losses array_losses(const struct array *array)
{
    const struct label *const label = array->label;
    struct losses losses = {.spared_count = label->spare_count};
    for (uint32_t member = 0; member < label->members; member++)
        if (!tenant_current(member_at(array, member)->own))
            bitset_add(&losses.members, member);
    for (uint32_t spare = 0; spare < losses.spared_count; spare++)
        losses.spared[spare] = label->spares[spare].filled_at ? label->spares[spare].member : NO_MEMBER;
    return losses;
}

bool code_survives(const struct array *array)
{
    const struct losses losses = array_losses(array);
    return zones_survive(array->label, &losses);
}

struct roll_call array_roll_call(const struct array *array)
{
    struct roll_call call = {0};
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        call.listed += tenant_at(array, id)->counted;
        call.present += tenant_at(array, id)->counted && tenant_at(array, id)->drive;
    }
    return call;
}

/* Half is enough to go on, because the other half is not enough to start. */
bool array_has_quorum(const struct array *array)
{
    const struct roll_call call = array_roll_call(array);
    return 2 * call.present > call.listed || (array_opened(array) && 2 * call.present == call.listed);
}

const char *why_too_few(const struct array *array)
{
    if (!code_survives(array))
        return "more members are out than the code can do without";
    if (!array_has_quorum(array) && !array_forced(array))
        return "more than half of the members dropped out together";
    return NULL;
}

void array_check_members(struct array *array)
{
    const char *const shortage = why_too_few(array);
    if (shortage)
        array_halt(array, HALT_FAILED, "%s", shortage);
}
