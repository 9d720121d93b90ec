/* Failure domains that share disks. */
#include "tests/unit/placement/support.h"

#include <stdlib.h>

enum { MOST_DOMAINS = 64 };

/* Shelves crossed by rails, with as many disks at each crossing. */
struct rack {
    const char *code;
    enum placement_kind placement;
    uint32_t spares, shelves, rails, crossing;
};

static struct layout_request rack_request(const struct rack *rack, struct layout_domain *domains)
{
    const uint32_t members = rack->shelves * rack->rails * rack->crossing;

    for (uint32_t i = 0; i < rack->shelves + rack->rails; i++)
        domains[i] = (struct layout_domain){.name = i < rack->shelves ? "shelf" : "rail"};
    for (uint32_t member = 0; member < members; member++) {
        bitset_add(&domains[member / (members / rack->shelves)].members, member);
        bitset_add(&domains[rack->shelves + member % rack->rails].members, member);
    }
    return (struct layout_request){
        rack->code, rack->placement, true, members, rack->spares, domains, rack->shelves + rack->rails, true};
}

static void expect_safe(const struct layout *layout, const struct layout_request *request)
{
    for (uint32_t i = 0; i < request->domain_count; i++)
        cr_assert(survives_by_rows(layout, &(struct losses){.members = request->domains[i].members}),
                  "%s, %s, domain %u", request->code, placement_name(request->placement), i);
}

/* In a period every member holds as many checks as any other, and is the first spare as often. */
static void expect_even(const struct layout *layout)
{
    const struct code *const code = layout_code(layout);
    uint32_t checks[LAYOUT_MAX_MEMBERS] = {0}, spares[LAYOUT_MAX_MEMBERS] = {0};

    for (uint64_t row = 0; row < layout_period(layout); row++) {
        for (uint32_t cell = 0; cell < code_cells(code); cell++)
            checks[layout_locate(layout, row, cell).member] += !code_is_data(code, cell);
        if (layout_spares(layout) > 0)
            spares[layout_spare_member(layout, layout_locate(layout, row, 0).slot, 0)]++;
    }
    for (uint32_t member = 0; member < layout_members(layout); member++) {
        cr_assert_eq(checks[member], checks[0], "%s: member %u", code_spec(code), member);
        cr_assert_eq(spares[member], spares[0], "%s: member %u", code_spec(code), member);
    }
}

Test(overlap, shelves_and_rails_are_survived_and_share_the_load)
{
    static const struct rack racks[] = {
        {"affine:q=3,n=2", PLACEMENT_FIXED, 0, 3, 7, 1},
        {"affine:q=3,n=2", PLACEMENT_ROTATED, 0, 3, 7, 1},
        {"full:k=3,c=6,data=10", PLACEMENT_ROTATED, 0, 4, 4, 1},
        {"rs:data=12,checks=4", PLACEMENT_ROTATED, 0, 4, 4, 1},
        {"steiner:c=15,data=33", PLACEMENT_ROTATED, 0, 4, 6, 2},
        {"rs:data=4,checks=2", PLACEMENT_DECLUSTERED, 0, 3, 7, 1},
        {"rs:data=6,checks=2", PLACEMENT_DECLUSTERED, 2, 4, 4, 1},
        {"parity:n=4", PLACEMENT_DECLUSTERED, 1, 6, 6, 1},
        {"rs:data=8,checks=3", PLACEMENT_DECLUSTERED, 2, 4, 4, 6},
        {"rs:data=16,checks=4", PLACEMENT_DECLUSTERED, 2, 8, 6, 3},
        {"affine:q=3,n=2", PLACEMENT_DECLUSTERED, 1, 4, 4, 3},
    };
    for (size_t i = 0; i < COUNT_OF(racks); i++) {
        struct layout_domain domains[MOST_DOMAINS];
        const struct layout_request request = rack_request(&racks[i], domains);
        struct error error = {0};
        struct layout *const layout = layout_new(&request, &error);

        cr_assert(layout, "case %zu: %s", i, error.cause);
        expect_safe(layout, &request);
        if (request.placement != PLACEMENT_FIXED)
            expect_even(layout);
        layout_free(layout);
    }
}

Test(overlap, any_domains_are_survived_or_refused_by_name)
{
    static const struct shape shapes[] = {
        {"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}},
        {"grid:rows=3,cols=3", PLACEMENT_ROTATED, 15, 0, {0}},
        {"projective:q=3", PLACEMENT_ROTATED, 13, 0, {0}},
        {"rs:data=3,checks=2", PLACEMENT_DECLUSTERED, 14, 1, {0}},
    };
    struct rng rng = seeded_rng();
    uint32_t made = 0, refused = 0;

    for (uint32_t trial = 0; trial < 40; trial++) {
        const struct shape *const shape = &shapes[trial % COUNT_OF(shapes)];
        struct layout_domain domains[6] = {0};
        for (size_t i = 0; i < COUNT_OF(domains); i++) {
            domains[i].name = "drawn";
            for (uint64_t draws = 2 + rng_below(&rng, 2 + trial / 3); draws > 0; draws--)
                bitset_add(&domains[i].members, (uint32_t)rng_below(&rng, shape->members));
        }
        const struct layout_request request = {
            shape->code, shape->placement,  true, shape->members, shape->spares,
            domains,     COUNT_OF(domains), true};
        struct error error = {0};
        struct layout *const layout = layout_new(&request, &error);
        if (layout)
            expect_safe(layout, &request);
        else
            cr_assert(strstr(error.cause, "\"drawn\"") && error.remedy[0], "%s", error.cause);
        made += layout != NULL;
        refused += layout == NULL;
        layout_free(layout);
    }
    cr_assert(made >= 10 && refused > 0, "%u made, %u refused", made, refused);
}

Test(overlap, a_domain_inside_another_changes_nothing)
{
    struct layout_domain domains[9] = {0};
    struct writer stored[2] = {0};

    for (uint32_t member = 0; member < 24; member++) {
        bitset_add(&domains[member / 6].members, member);
        bitset_add(&domains[4 + member / 6].members, member - member % 2);
    }
    domains[8] = domains[1];
    for (uint32_t i = 0; i < 2; i++) {
        const struct layout_request request = {
            "rs:data=5,checks=2", PLACEMENT_DECLUSTERED, true, 24, 1, domains, i == 0 ? 4 : 9, true};
        struct layout *const layout = layout_new(&request, NULL);
        cr_assert(layout);
        layout_write(layout, &stored[i]);
        layout_free(layout);
    }
    cr_assert(stored[0].length == stored[1].length &&
              memcmp(stored[0].data, stored[1].data, stored[0].length) == 0);
    free(stored[0].data);
    free(stored[1].data);
}
