/* From a request to a layout. The planner chooses the code where the request leaves it open. */
#include "layout/placement/placement.h"
#include "layout/planner/planner.h"

#include <errno.h>

bool spec_is_auto(const char *spec)
{
    spec += strspn(spec, " \t");
    return strncasecmp(spec, "auto", 4) == 0 && spec[4 + strspn(spec + 4, " \t")] == '\0';
}

static int check_request(const struct layout_request *request, struct error *error)
{
    if (request->members == 0 || request->members > LAYOUT_MAX_MEMBERS)
        return fail(error, EINVAL, "check the list of disks, or split them into several arrays",
                    "%u disks are listed, and an array has from 1 to %d", request->members,
                    LAYOUT_MAX_MEMBERS);
    if (request->distributed_spares > LAYOUT_MAX_SPARES)
        return fail(error, EINVAL, "ask for fewer, and list whole disks under spares for the rest",
                    "distributed_spares is %u, and the limit is %d", request->distributed_spares,
                    LAYOUT_MAX_SPARES);
    if (request->distributed_spares > 0 && request->placement != PLACEMENT_DECLUSTERED &&
        (request->placement_given || !spec_is_auto(request->code)))
        return fail(error, EINVAL, "set placement = \"declustered\", or list whole disks under spares",
                    "%s placement has no room for distributed spares", placement_name(request->placement));
    return 0;
}

static void explain_no_choice(const struct layout_request *request, struct error *error)
{
    if (request->domain_count > 0)
        fail(error, EDOM, "use more domains, of more equal size, or leave the placement open",
             "found no layout for these %u disks that survives the loss of each of their %u domains",
             request->members, request->domain_count);
    else
        fail(error, EINVAL, "list more disks; at least two must remain besides any distributed spares",
             "%u disks with %u distributed spares leave no room for redundancy", request->members,
             request->distributed_spares);
}

struct layout *planner_layout(const struct planner_request *question, struct error *error)
{
    const struct layout_request *const request = &question->array;
    struct figures best;

    if (request->members < 2 || !planner_first(question, &best)) {
        explain_no_choice(request, error);
        return NULL;
    }
    struct layout_request chosen = *request;
    chosen.placement = best.placement;
    chosen.distributed_spares = best.distributed_spares;
    struct code *const code = code_from_spec(best.code, error);
    return code ? layout_place(code, &chosen, false, error) : NULL;
}

struct layout *layout_new(const struct layout_request *request, struct error *error)
{
    if (check_request(request, error) < 0)
        return NULL;
    if (spec_is_auto(request->code))
        return planner_layout(&(struct planner_request){*request, 0, default_reliability_model}, error);
    struct layout_request named = *request;
    if (!request->placement_given && code_name_rotates(request->code))
        named.placement = PLACEMENT_ROTATED;
    const uint32_t width =
        request->members - (uint32_t)min_u64(request->distributed_spares, request->members - 1);
    struct code *const code = code_for_disks(request->code, width, error);
    return code ? layout_place(code, &named, false, error) : NULL;
}
