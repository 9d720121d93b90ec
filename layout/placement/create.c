/* From a request to a layout, and from a layout to a larger one. */
#include "layout/placement/internal.h"

#include <errno.h>

static void start_fixed(struct pattern *pattern)
{
    pattern_make_bases(pattern, 1, 1);
    pattern_make_steps(pattern, 1);
    for (uint32_t member = 0; member < pattern->members; member++)
        pattern->bases[member] = pattern->turn[member] = (uint16_t)member;
}

struct layout *layout_new(const struct layout_request *request, struct error *error)
{
    if (request->placement != PLACEMENT_FIXED || request->domain_count > 0 ||
        request->distributed_spares > 0) {
        fail(error, ENOTSUP, "use fixed placement without domains", "this placement is not supported");
        return NULL;
    }
    struct code *const code = code_from_spec(request->code, error);
    if (!code)
        return NULL;
    if (code_nodes(code) != request->members) {
        fail(error, EINVAL, "", "%s needs %u disks, but %u are listed", code_spec(code), code_nodes(code),
             request->members);
        error_remedy(error, "list %u disks, or run `kirkman plan --disks %u`", code_nodes(code),
                     request->members);
        code_free(code);
        return NULL;
    }
    struct pattern pattern = {.members = request->members, .nodes = request->members};
    start_fixed(&pattern);
    return layout_assemble(code, PLACEMENT_FIXED, &pattern);
}

struct layout *layout_grow(const struct layout *layout, uint32_t count, struct error *error)
{
    const uint32_t members = layout->pattern.members;

    if (layout->kind != PLACEMENT_FIXED) {
        fail(error, ENOTSUP, "create a larger array and copy the data to it",
             "only an array with fixed placement can grow, and this one is %s", placement_name(layout->kind));
        return NULL;
    }
    if (count == 0 || count > LAYOUT_MAX_MEMBERS - members) {
        fail(error, EINVAL, "add at least one disk, and stay within the limit",
             "cannot add %u disks to %u: an array has at most %d", count, members, LAYOUT_MAX_MEMBERS);
        return NULL;
    }
    struct code *const code = code_grow(layout->code, count, error);
    if (!code)
        return NULL;
    REQUIRE(code_nodes(code) == members + count);

    struct pattern pattern = {.members = members + count, .nodes = members + count};
    start_fixed(&pattern);
    memcpy(pattern.bases, layout->pattern.bases, members * sizeof *pattern.bases);
    return layout_assemble(code, PLACEMENT_FIXED, &pattern);
}
