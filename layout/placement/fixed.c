/* Fixed placement: one row, repeated. Node i is on member i unless that would be unsafe for a domain. */
#include "layout/placement/slice.h"

#include <errno.h>

static int check_domain_sizes(const struct placer *placer, struct error *error)
{
    const uint32_t most = nodes_most_lost(&placer->nodes);

    for (uint32_t i = 0; i < placer->domains.count; i++) {
        const struct layout_domain *const domain = &placer->domains.list[i];
        if (bitset_count(&domain->members) > most)
            return fail(error, EDOM,
                        "use smaller domains or a code with more checks; code = \"auto\" looks for one",
                        "domain \"%s\" has %u disks, but %s can never survive the loss of more than %u",
                        domain->name, bitset_count(&domain->members), code_spec(placer->nodes.code), most);
    }
    return 0;
}

int place_fixed(struct placer *placer, struct error *error)
{
    struct pattern *const pattern = &placer->pattern;

    pattern_make_bases(pattern, 1, 1);
    pattern_make_steps(pattern, 1);
    for (uint32_t node = 0; node < pattern->nodes; node++)
        pattern->bases[node] = (uint16_t)node;
    if (domains_safe(&placer->domains, &placer->nodes, pattern->bases))
        return 0;
    if (check_domain_sizes(placer, error) < 0)
        return -EDOM;

    struct slice slice;
    uint32_t unsafe = 0;
    domains_interleave(&placer->domains, pattern->bases);
    slice_open(&slice, placer, 0, placer->nodes.largest);
    if (slice_fit_domains(&slice, &unsafe))
        return 0;
    return fail(error, EDOM, "use smaller domains or another code; code = \"auto\" looks for one",
                "found no way to place %s so that each domain can be lost: domain \"%s\", of %u disks, still "
                "holds a set of cells that the others cannot rebuild",
                code_spec(placer->nodes.code), placer->domains.list[unsafe].name,
                bitset_count(&placer->domains.list[unsafe].members));
}
