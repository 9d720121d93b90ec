/* The course of one seed: cycles of start, work and crash, and then the audit. */
#include "tests/sim/world.h"

static void let_events_pass(uint64_t events, uint64_t longest)
{
    const uint64_t deadline = clock_now() + longest;
    while (events-- && clock_step(deadline))
        continue;
}

static void pause_briefly(const struct world *world)
{
    if (one_in(64))
        clock_pass(draw_scale(10 * MILLISECOND, 3 * world->settings.tunables.disk_timeout));
    else if (one_in(2))
        let_events_pass(draw_scale(1, 255), 50 * MILLISECOND);
}

static void crash(struct world *world)
{
    process_crash(world, one_in(3) ? CRASH_KILL : CRASH_POWER);
}

static void take_step(struct world *world)
{
    const struct settings *const settings = &world->settings;
    if (one_in(settings->fault_odds))
        fault_strike(world);
    if (one_in(risk_exceeded(world) ? 8 : 2 * settings->fault_odds))
        fault_lift_one(world);
    if (one_in(settings->command_odds))
        operator_step(world);
    upgrade_perhaps(world);
    reshape_perhaps(world);
    steering_perhaps(world);
    records_perhaps_clear(world);
    if (one_in((uint64_t)settings->outage_odds * settings->steps / 2))
        fault_begin_outage(world);
    workload_step(world);
    pause_briefly(world);
}

static void serve(struct world *world)
{
    const bool healing = !world->process.read_only && one_in(risk_exceeded(world) ? 2 : 10);
    if (healing)
        operator_heal(world);
    if (!one_in(4))
        workload_read_back(world, !one_in(16));
    for (uint64_t steps = draw_below(world->settings.steps); steps; steps--)
        take_step(world);
    if (one_in(4))
        client_submit(world, ARRAY_FLUSH, 0, 0, false);
    let_events_pass(draw_scale(1, 255), 100 * MILLISECOND);
    risk_review(world);
}

static void while_stopped(struct world *world)
{
    if (one_in(16))
        process_cut_power(world);
    if (one_in(24))
        process_change_host(world);
    if (one_in(32))
        fault_shuffle_paths(world);
    if (!world->settings.fault_odds && !risk_exceeded(world))
        return;
    if (one_in(risk_exceeded(world) ? 2 : 4))
        fault_lift_all(world);
    if (one_in(8))
        fault_remove_all_allowed(world);
    else if (one_in(4))
        fault_strike(world);
}

/* True if the process got as far as serving, and then crashed. */
static bool run_process(struct world *world)
{
    process_begin(world, one_in(24));
    if (one_in(8)) {
        const uint64_t deadline = clock_now() + PATIENCE;
        for (uint64_t events = draw_below(60 * (uint64_t)world->member_count);
             events && world->process.opening.pending; events--)
            step_or_give_up(deadline, "opening");
        if (one_in(8))
            process_stop(world);
        else
            crash(world);
        return false;
    }
    if (!process_finish_opening(world))
        return false;
    serve(world);
    if (one_in(12)) {
        const bool calm = risk_review(world) && risk_none(world);
        process_stop(world);
        if (calm)
            grow_disks_in_place(world);
        return false;
    }
    crash(world);
    return true;
}

uint64_t story_run(uint64_t seed)
{
    static struct world world;
    report_seed(seed);
    clock_reset(seed);
    world_create(&world);
    uint64_t cycles = 0;
    for (uint32_t i = 0; i < world.settings.cycles; i++) {
        cycles += run_process(&world);
        while_stopped(&world);
    }
    audit(&world);
    world_destroy(&world);
    rivals_play();
    return cycles;
}
