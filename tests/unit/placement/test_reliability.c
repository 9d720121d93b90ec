/* The planner's model of loss, against a simulation and against what must hold of any such model. */
#include "tests/unit/placement/support.h"

#include "layout/planner/exposure.h"
#include "layout/planner/figures.h"

#include <math.h>
#include <stdlib.h>

enum { MOST_MEMBERS = 32 };

static const double DAY = 24 * 3600, YEAR = 365.25 * 24 * 3600;

/* The amount, in disks, that would be lost with one bad sector in it. */
static double critical_disks(const struct layout *layout, const struct bitset *missed)
{
    const struct code *const code = layout_code(layout);
    const uint64_t rows = layout_period(layout);
    uint64_t critical = 0;

    for (uint64_t row = 0; row < rows; row++) {
        struct bitset lost = {0};
        uint32_t count = 0;
        for (uint32_t cell = 0; cell < code_cells(code); cell++)
            if (bitset_has(missed, layout_locate(layout, row, cell).member)) {
                bitset_add(&lost, cell);
                count++;
            }
        for (uint32_t cell = 0; count >= code_tolerates(code) && cell < code_cells(code); cell++) {
            struct bitset worse = lost;
            bitset_add(&worse, cell);
            critical += !code_recoverable(code, &worse);
        }
    }
    return (double)critical / (layout->pattern.step_count * layout->depth);
}

/* Times are in years. A failed disk waits for the first distributed spare to come free, and holds it until
 * its own replacement is rebuilt. */
struct life {
    const struct layout *layout;
    const struct reliability_model *model;
    double outage, spare_rebuild, now;
    double back_at[MOST_MEMBERS], spared_at[MOST_MEMBERS], free_at[LAYOUT_MAX_SPARES];
    uint32_t spare_of[MOST_MEMBERS];
};

static void fail_member(struct life *life, uint32_t member)
{
    uint32_t spare = 0;

    life->back_at[member] = life->spared_at[member] = life->now + life->outage;
    if (layout_spares(life->layout) == 0)
        return;
    for (uint32_t other = 1; other < layout_spares(life->layout); other++)
        spare = life->free_at[other] < life->free_at[spare] ? other : spare;
    life->spare_of[member] = spare;
    life->spared_at[member] = fmax(life->now, life->free_at[spare]) + life->spare_rebuild;
    life->free_at[spare] = life->back_at[member];
}

static bool loses_data(const struct life *life, struct rng *rng)
{
    struct losses losses = {.spared_count = layout_spares(life->layout)};
    struct bitset missed = {0};

    memset(losses.spared, 0xff, sizeof losses.spared);
    for (uint32_t member = 0; member < layout_members(life->layout); member++) {
        if (life->back_at[member] <= life->now)
            continue;
        bitset_add(&losses.members, member);
        if (life->spared_at[member] <= life->now)
            losses.spared[life->spare_of[member]] = (uint16_t)member;
        else
            bitset_add(&missed, member);
    }
    if (bitset_count(&missed) < code_tolerates(layout_code(life->layout)))
        return false;
    if (!layout_survives(life->layout, &losses))
        return true;
    const double per_disk = life->model->unreadable_rate * 8 * life->model->disk_bytes;
    return per_disk > 0 && rng_unit(rng) > exp(-per_disk * critical_disks(life->layout, &missed));
}

/* Runs the array from healthy until it loses data, and returns the years that took. */
static double simulate_life(struct life life, struct rng *rng)
{
    const uint32_t members = layout_members(life.layout);

    for (;;) {
        life.now -= log(1 - rng_unit(rng)) / (members * life.model->failure_rate);
        const uint32_t failed = (uint32_t)rng_below(rng, members);
        if (life.back_at[failed] > life.now)
            continue;
        fail_member(&life, failed);
        if (loses_data(&life, rng))
            return life.now;
    }
}

/* Disks fail far more often here than in life, or a simulation would never see a loss. */
Test(reliability, the_model_agrees_with_monte_carlo)
{
    enum { LIVES = 800 }; /* a standard error of 3.5% */
    static const struct {
        struct shape shape;
        uint32_t l;
        double replace_days, share_down, unreadable_rate;
    } cases[] = {
        {{"rs:data=6,checks=2", PLACEMENT_FIXED, 8, 0, {0}}, 0, 365, 0.02, 0},
        {{"rs:data=6,checks=2", PLACEMENT_ROTATED, 8, 0, {0}}, 0, 1, 0.01, 0},
        {{"rs:data=6,checks=2", PLACEMENT_ROTATED, 8, 0, {0}}, 0, 1, 0.005, 1e-15},
        {{"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}}, 5, 1, 0.06, 0},
        {{"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}}, 5, 1, 0.04, 3e-15},
        {{"affine:q=3,n=2", PLACEMENT_ROTATED, 21, 0, {0}}, 5, 1, 0.045, 0},
        {{"rs:data=4,checks=2", PLACEMENT_DECLUSTERED, 20, 0, {0}}, 0, 7, 0.005, 0},
        {{"parity:n=4", PLACEMENT_DECLUSTERED, 11, 1, {0}}, 1, 1, 0.005, 1e-16},
        {{"rs:data=4,checks=2", PLACEMENT_DECLUSTERED, 13, 1, {0}}, 0, 1, 0.02, 1e-15},
        {{"rs:data=8,checks=2", PLACEMENT_DECLUSTERED, 24, 1, {0}}, 0, 365, 0.015, 0},
        {{"rs:data=8,checks=2", PLACEMENT_DECLUSTERED, 24, 2, {0}}, 0, 30, 0.03, 0},
        {{"rs:data=8,checks=2", PLACEMENT_DECLUSTERED, 32, 3, {0}}, 0, 2, 0.03, 0},
        {{"grid:rows=2,cols=2", PLACEMENT_DECLUSTERED, 21, 1, {0}}, 3, 14, 0.02, 0},
    };
    struct rng rng = seeded_rng();

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct layout *const layout = make_layout(&cases[i].shape);
        struct reliability_model model = default_reliability_model;
        model.unreadable_rate = cases[i].unreadable_rate;
        model.replace_seconds = cases[i].replace_days * DAY;
        const struct life life = {
            .layout = layout,
            .model = &model,
            .outage = (model.replace_seconds + model.disk_bytes / model.disk_speed) / YEAR,
            .spare_rebuild = figures_for(layout, cases[i].l, &model).rebuild_seconds / YEAR,
        };
        model.failure_rate = cases[i].share_down / life.outage;

        double years = 0;
        for (uint32_t count = 0; count < LIVES; count++)
            years += simulate_life(life, &rng);
        const double ratio =
            -log1p(-figures_for(layout, cases[i].l, &model).independent_loss) / (LIVES / years);
        cr_log_info("%s, %s +%u: the model gives %.2f times the simulated rate", cases[i].shape.code,
                    placement_name(cases[i].shape.placement), cases[i].shape.spares, ratio);
        cr_expect(ratio > 0.8 && ratio < 1.6, "case %zu: %.2f", i, ratio);
        layout_free(layout);
    }
}

Test(reliability, distributed_spares_run_out)
{
    struct reliability_model slow = default_reliability_model;
    double before = 1;

    slow.replace_seconds = 365 * DAY;
    for (uint32_t spares = 1; spares <= 4; spares++) {
        struct layout *const layout =
            make_layout(&(struct shape){"rs:data=8,checks=3", PLACEMENT_DECLUSTERED, 48, spares, {0}});
        const struct figures figures = figures_for(layout, 0, &slow);
        cr_assert_gt(figures.annual_loss,
                     1000 * figures_for(layout, 0, &default_reliability_model).annual_loss);
        cr_assert_lt(figures.annual_loss, before);
        before = figures.annual_loss;
        layout_free(layout);
    }
}

Test(reliability, nothing_worse_ever_looks_safer)
{
    static const struct {
        struct shape shape;
        uint32_t l;
    } cases[] = {
        {{"parity:n=2", PLACEMENT_ROTATED, 3, 0, {0}}, 1},
        {{"rs:data=18,checks=3", PLACEMENT_FIXED, 21, 0, {0}}, 0},
        {{"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}}, 5},
        {{"rs:data=8,checks=3", PLACEMENT_DECLUSTERED, 21, 1, {0}}, 0},
        {{"affine:q=3,n=2", PLACEMENT_DECLUSTERED, 60, 4, {0}}, 5},
    };
    struct reliability_model model;
    const struct {
        double *figure, first, factor;
    } changes[] = {{&model.disk_speed, 1e10, 0.5},  {&model.host_speed, 1e11, 0.5},
                   {&model.replace_seconds, 1, 2},  {&model.disk_bytes, 1e6, 2},
                   {&model.failure_rate, 1e-12, 2}, {&model.unreadable_rate, 1e-20, 2},
                   {&model.batch_chance, 1e-12, 2}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct layout *const layout = make_layout(&cases[i].shape);
        struct exposure row;
        exposure_of_code(&row, layout_nodes(layout), cases[i].l);
        for (size_t change = 0; change < COUNT_OF(changes); change++) {
            double least = 0;
            model = default_reliability_model;
            for (uint32_t step = 0; step < 40; step++) {
                *changes[change].figure = changes[change].first * pow(changes[change].factor, step);
                const struct planner_request request = {{.members = layout_members(layout)}, 0, model};
                const double loss = figures_of_layout(layout, &row, &request).annual_loss;
                cr_assert(loss >= least * (1 - 1e-9) && loss <= 1,
                          "case %zu, change %zu, step %u: %g after %g", i, change, step, loss, least);
                least = loss;
            }
        }
        layout_free(layout);
    }
}

Test(reliability, a_bad_batch_weighs_most_on_what_survives_most)
{
    double factors[2];

    for (uint32_t i = 0; i < 2; i++) {
        const char *const code = i == 0 ? "rs:data=10,checks=2" : "rs:data=7,checks=5";
        struct layout *const layout = make_layout(&(struct shape){code, PLACEMENT_ROTATED, 12, 0, {0}});
        struct reliability_model model = default_reliability_model;
        const struct figures usual = figures_for(layout, 0, &model);
        model.failure_rate *= model.batch_factor;
        cr_assert_float_eq(usual.annual_loss / (0.99 * usual.independent_loss +
                                                0.01 * figures_for(layout, 0, &model).independent_loss),
                           1, 1e-9);
        factors[i] = usual.annual_loss / usual.independent_loss;
        layout_free(layout);
    }
    cr_assert(factors[0] > 1.5 && factors[1] > 100 * factors[0], "%g, %g", factors[0], factors[1]);
}

/* The share of lost domains that lose data. Disks fail for as long before that as after it. */
static double simulate_domain_loss(const struct layout *layout, const struct layout_request *request,
                                   const struct reliability_model *model, double outage, struct rng *rng)
{
    enum { EVENTS = 20000 };
    uint32_t losses = 0;

    for (uint32_t event = 0; event < EVENTS; event++) {
        const struct layout_domain *const domain = &request->domains[rng_below(rng, request->domain_count)];
        struct life life = {.layout = layout, .model = model, .outage = outage};
        for (uint32_t member = 0; member < request->members; member++)
            if (bitset_has(&domain->members, member) || rng_unit(rng) < 2 * model->failure_rate * outage)
                fail_member(&life, member);
        losses += loses_data(&life, rng);
    }
    return (double)losses / EVENTS;
}

Test(reliability, a_lost_domain_counts_by_the_margin_that_it_leaves)
{
    static const struct {
        struct shape shape;
        uint32_t l, domain_size;
        double failure_rate, unreadable_rate;
    } cases[] = {
        {{"rs:data=9,checks=3", PLACEMENT_ROTATED, 12, 0, {0}}, 0, 3, 0.02, 1e-15},
        {{"rs:data=9,checks=3", PLACEMENT_ROTATED, 12, 0, {0}}, 0, 3, 0.3, 0},
        {{"rs:data=8,checks=4", PLACEMENT_FIXED, 12, 0, {0}}, 0, 3, 1, 0},
        {{"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}}, 5, 7, 1, 0},
        {{"rs:data=4,checks=2", PLACEMENT_DECLUSTERED, 16, 0, {0}}, 0, 4, 0.3, 0},
    };
    struct rng rng = seeded_rng();

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct shape *const shape = &cases[i].shape;
        struct layout_domain domains[4] = {0};
        for (uint32_t member = 0; member < shape->members; member++)
            bitset_add(&domains[member / cases[i].domain_size].members, member);
        struct planner_request request = {{shape->code, shape->placement, true, shape->members, 0, domains,
                                           shape->members / cases[i].domain_size, true},
                                          0,
                                          default_reliability_model};
        request.model.failure_rate = cases[i].failure_rate;
        request.model.unreadable_rate = cases[i].unreadable_rate;
        request.model.batch_chance = 0;
        struct layout *const layout = layout_new(&request.array, NULL);
        struct exposure row;
        exposure_of_code(&row, layout_nodes(layout), cases[i].l);

        const struct figures figures = figures_of_layout(layout, &row, &request);
        const double share = (log1p(-figures.independent_loss) - log1p(-figures.annual_loss)) /
                             (request.array.domain_count * request.model.domain_rate);
        const double outage =
            outage_of_domain(&request.model, shape->members, figures.repair_reads, cases[i].domain_size);
        const double ratio =
            share / simulate_domain_loss(layout, &request.array, &request.model, outage / YEAR, &rng);
        cr_log_info("%s: a lost domain loses data with the chance %.3f, %.2f times the simulated",
                    shape->code, share, ratio);
        cr_expect(ratio > 0.7 && ratio < 2, "case %zu: %.2f", i, ratio);
        layout_free(layout);
    }
}
