/* The large orders: a few minutes in all. */
#include "layout/erc/field.h"
#include "layout/erc/quadruples.h"
#include "layout/erc/triples.h"
#include "support.h"

Test(slow, affine_plane_of_order_7)
{
    cr_expect_eq(take_l(build("affine:q=7,n=2")), 13);
}

Test(slow, every_steiner_order)
{
    for (uint32_t checks = 34; checks <= STEINER_MOST; checks++)
        check_steiner(checks);
}

Test(slow, every_kirkman_order)
{
    cr_expect(kirkman_exists(339));
    for (uint32_t checks = 0; checks <= DESIGN_MAX_POINTS; checks++) {
        if (kirkman_exists(checks))
            check_kirkman(checks);
    }
}

Test(slow, transversal)
{
    for (uint32_t q = 13; q <= 32; q++) {
        if (prime_of_power(q))
            check_transversal(q);
    }
}

Test(slow, any_multiplier_serves_for_odd_q)
{
    for (uint32_t q = 11; q <= 27; q += 2) {
        for (uint32_t m = 2; prime_of_power(q) && m < q; m++)
            cr_expect_eq(take_l(transversal_quadruples(q, m)), 7, "q = %u, m = %u", q, m);
    }
}

Test(slow, steiner4)
{
    static const uint32_t orders[] = {52, 61, 64, 121};
    for (size_t i = 0; i < COUNT_OF(orders); i++)
        check_steiner4(orders[i]);
    for (uint32_t checks = 122; checks <= DESIGN_MAX_POINTS; checks++) {
        SCOPED_DESIGN struct design *design = steiner4_exists(checks) ? steiner4_design(checks) : NULL;
        cr_expect(!design || (design->points == checks && is_steiner_system(design)), "c = %u", checks);
    }
}

Test(slow, search_beats_greedy)
{
    SCOPED_DESIGN struct design *on_12 = build("search:k=4,l=5,c=12");
    SCOPED_DESIGN struct design *on_20 = build("search:k=4,l=5,c=20");
    cr_expect(on_12->count == 16 && on_20->count == 62);
    cr_expect(exact_l(on_12) == 5 && exact_l(on_20) == 5);
}

Test(slow, search_reaches_every_l)
{
    for (uint32_t k = 2; k <= 6; k++) {
        for (uint32_t l = k; l < 2 * k; l++) {
            SCOPED_DESIGN struct design *design = build("search:k=%u,l=%u,c=%u", k, l, k * k + 3);
            cr_expect(design->count > k && exact_l(design) >= l, "k = %u, l = %u", k, l);
        }
    }
}

Test(slow, the_catalogue_matches_what_is_built)
{
    check_catalogue(21);
    check_catalogue(30);
    check_catalogue(55);
}
