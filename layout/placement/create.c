/* From a code to a layout, and from a layout to a larger one. */
#include "layout/placement/internal.h"
#include "layout/placement/placer.h"

#include <errno.h>

static int refuse_member_count(const struct code *code, const struct layout_request *request,
                               struct error *error)
{
    const uint32_t nodes = code_nodes(code), members = request->members,
                   needed = nodes + request->distributed_spares;

    if (request->placement == PLACEMENT_DECLUSTERED)
        fail(error, EINVAL, "", "%s with %u distributed spares needs at least %u disks, but %u are listed",
             code_spec(code), request->distributed_spares, needed, members);
    else
        fail(error, EINVAL, "", "%s needs %u disks, but %u are listed", code_spec(code), nodes, members);
    error_remedy(error,
                 "list %u disks, %sor get a code for %u from `kirkman plan --disks %u` or code = \"auto\"",
                 needed, members > needed ? "spread it over all with placement = \"declustered\", " : "",
                 members, members);
    return -EINVAL;
}

static int check_shape(const struct code *code, const struct layout_request *request, struct error *error)
{
    if (request->placement == PLACEMENT_DECLUSTERED)
        return code_nodes(code) + request->distributed_spares > request->members
                   ? refuse_member_count(code, request, error)
                   : 0;
    return code_nodes(code) != request->members ? refuse_member_count(code, request, error) : 0;
}

static void choose_turn(struct placer *placer, enum placement_kind kind)
{
    struct pattern *const pattern = &placer->pattern;

    placer->shift.count = 1;
    if (kind == PLACEMENT_FIXED)
        pattern_stand_still(pattern);
    else if (!placer->domains.overlap)
        domains_turn(&placer->domains, pattern->turn);
    else if (pattern->nodes < pattern->members || !nodes_are_mds(&placer->nodes))
        symmetry_find(&placer->domains, pattern->turn, &placer->shift);
    else /* each order of such a row is as safe as any other */
        for (uint32_t member = 0; member < pattern->members; member++)
            pattern->turn[member] = (uint16_t)((member + 1) % pattern->members);
}

static int find_pattern(struct placer *placer, const struct code *code, const struct layout_request *request,
                        struct error *error)
{
    static int (*const places[])(struct placer *,
                                 struct error *) = {[PLACEMENT_FIXED] = place_fixed,
                                                    [PLACEMENT_ROTATED] = place_rotated,
                                                    [PLACEMENT_DECLUSTERED] = place_declustered};

    int result = check_shape(code, request, error);
    if (result == 0)
        result = domains_init(&placer->domains, request, error);
    if (result < 0)
        return result;

    node_map_init(&placer->nodes, code);
    placer->pattern.members = request->members;
    placer->pattern.spares = request->distributed_spares;
    placer->pattern.nodes = code_nodes(code);
    choose_turn(placer, request->placement);
    result = places[request->placement](placer, error);
    domains_free(&placer->domains);
    return result;
}

struct layout *layout_place(struct code *code, const struct layout_request *request, bool sketch,
                            struct error *error)
{
    SCOPED struct placer *placer = xcalloc(1, sizeof *placer);

    placer->sketch = sketch;
    if (find_pattern(placer, code, request, error) < 0) {
        pattern_free(&placer->pattern);
        code_free(code);
        return NULL;
    }
    struct layout *const layout = layout_assemble(code, request->placement, &placer->pattern);
    for (uint32_t i = 0; i < request->domain_count && !sketch; i++)
        REQUIRE(layout_survives(layout, &(struct losses){.members = request->domains[i].members}));
    return layout;
}

struct layout *layout_grow(const struct layout *layout, uint32_t count, struct error *error)
{
    const uint32_t members = layout->pattern.members;

    if (layout->kind != PLACEMENT_FIXED) {
        fail(error, ENOTSUP, "use `kirkman reshape --add`",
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
    pattern_make_bases(&pattern, 1, 1);
    pattern_make_steps(&pattern, 1);
    pattern_stand_still(&pattern);
    for (uint32_t node = 0; node < pattern.nodes; node++)
        pattern.bases[node] = node < members ? layout->pattern.bases[node] : (uint16_t)node;
    return layout_assemble(code, PLACEMENT_FIXED, &pattern);
}
