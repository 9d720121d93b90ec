/* What the labels keep for the operator. A clean stop saves all of the history and the error counts, and
 * after `clear`, nothing of an earlier run is left. */
#include "tests/sim/world.h"

#include <string.h>

static uint64_t entries_ever(const struct array *array)
{
    return array_history(array)->count + array_history(array)->dropped;
}

static uint64_t sum_of(const struct error_counts *errors)
{
    uint64_t sum = 0;
    for (enum error_kind kind = 0; kind < ERROR_KINDS; kind++)
        sum += errors->of[kind];
    return sum;
}

static uint64_t counted_in_this_run(const struct member_counters *counters)
{
    return counters->read_errors + counters->write_errors + counters->flush_errors + counters->timeouts +
           counters->checksum_errors + counters->repaired;
}

static void cleared(struct world *world)
{
    const struct member_status member = array_member_status(world->process.array, world->admin.member);
    if (sum_of(&member.lifetime) > counted_in_this_run(&member.counters) && !risk_exceeded(world))
        violation("member %" PRIu32 " has errors of an earlier run after `clear`", world->admin.member);
}

void records_perhaps_clear(struct world *world)
{
    if (world->admin.call.pending || !one_in(8 * (uint64_t)world->settings.command_odds))
        return;
    const uint32_t member = (uint32_t)draw_below(array_member_count(world->process.array));
    struct array_call *const call = operator_command(world, "command: clear", member, cleared);
    if (one_in(2))
        array_clear_all(world->process.array, call);
    else
        array_clear(world->process.array, member, NULL, call);
}

void records_note(const struct world *world, struct records *records)
{
    const struct array *const array = world->process.array;
    records->entries = entries_ever(array);
    for (uint32_t member = 0; member < array_member_count(array); member++)
        records->errors[member] = array_member_status(array, member).lifetime;
    if (array_counters(array).pending)
        violation("requests are counted as pending when none is");
}

static bool has_stop_before_last_start(const struct chronicle *history)
{
    uint32_t start = history->count;
    while (start && strcmp(history->entries[--start].type, "started") != 0)
        continue;
    for (uint32_t i = start; i-- && strcmp(history->entries[i].type, "started") != 0;)
        if (strcmp(history->entries[i].type, "stopped") == 0)
            return true;
    return false;
}

void records_check(const struct world *world, const struct records *before_stop)
{
    const struct array *const array = world->process.array;
    const struct chronicle *const history = array_history(array);
    if (entries_ever(array) < before_stop->entries + 2 || !has_stop_before_last_start(history))
        violation("the history has lost entries, or lacks a stop and a start");
    if (strncmp(history->entries[0].text, "create", strlen("create")) != 0 && !history->dropped)
        violation("the history does not begin with the creation");
    for (uint32_t member = 0; member < array_member_count(array); member++) {
        const struct member_status status = array_member_status(array, member);
        if (sum_of(&status.lifetime) - counted_in_this_run(&status.counters) !=
            sum_of(&before_stop->errors[member]))
            violation("the error counts of member %" PRIu32 " have changed across a restart", member);
        if (sum_of(&status.lifetime))
            tally("array: error counts outlasted a restart");
    }
}
