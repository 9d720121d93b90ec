/* kirkman plan: ranks the layouts for a number of disks. */
#include "daemon/cli/base/cli.h"
#include "daemon/cli/design/plan_report.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

enum { LEAST_DISKS = 3 };

struct plan_options {
    uint64_t disks, tolerate, spares, choice;
    uint64_t disk_size, rebuild_speed, host_speed, replace_time;
    double failure_rate, unreadable_rate;
    const char *placement;
    bool disks_given, spares_given, choice_given, config, json;
};

static void parse_options(int argc, char **argv, struct plan_options *options)
{
    const struct reliability_model *const model = &default_reliability_model;
    *options = (struct plan_options){
        .choice = 1,
        .disk_size = (uint64_t)model->disk_bytes,
        .rebuild_speed = (uint64_t)model->disk_speed,
        .host_speed = (uint64_t)model->host_speed,
        .replace_time = (uint64_t)model->replace_seconds * SECOND,
        .failure_rate = model->failure_rate,
        .unreadable_rate = model->unreadable_rate,
    };
    const struct cli_option list[] = {
        {"disks", "N", "how many disks there are, from 3 to 1024", .number = &options->disks,
         .given = &options->disks_given},
        {"tolerate", "T", "list only layouts that survive any T failures", .number = &options->tolerate},
        {"placement", "KIND", "list only fixed, rotated or declustered layouts", .text = &options->placement},
        {"distributed-spares", "S", "list only declustered layouts, with S spares",
         .number = &options->spares, .given = &options->spares_given},
        {"failure-rate", "RATE", "failures of one disk in a year (default 2%)",
         .real = &options->failure_rate},
        {"disk-size", "SIZE", "of one disk (default 16TiB)", .size = &options->disk_size},
        {"rebuild-speed", "SIZE", "what one disk gives a rebuild each second (default 150MiB)",
         .size = &options->rebuild_speed},
        {"host-speed", "SIZE", "what all disks together give it (default 4GiB)",
         .size = &options->host_speed},
        {"unreadable-rate", "RATE", "unreadable sectors for each bit read (default 1e-15)",
         .real = &options->unreadable_rate},
        {"replace-time", "TIME", "until a failed disk is replaced (default 24h)",
         .time = &options->replace_time},
        {"config", NULL, "print a configuration for the first layout", .flag = &options->config},
        {"choice", "K", "print a configuration for layout number K", .number = &options->choice,
         .given = &options->choice_given},
        {"json", NULL, "print JSON", .flag = &options->json},
        {0},
    };
    const struct cli_usage usage = {
        .operands = "--disks N",
        .description =
            "Ranks the layouts for N disks, beside RAID-6, RAID-60 and triple parity. With no other\n"
            "option, the first is the one that code = \"auto\" takes.",
        .options = list,
    };
    cli_parse(argc, argv, &usage);
    options->config |= options->choice_given;
}

static int check_options(const struct plan_options *options)
{
    if (!options->disks_given)
        return cli_usage_error("plan", "say how many disks there are, such as --disks 21");
    if (options->disks < LEAST_DISKS || options->disks > LAYOUT_MAX_MEMBERS)
        return cli_usage_error("plan", "--disks must be from %d to %d", LEAST_DISKS, LAYOUT_MAX_MEMBERS);
    if (options->spares > LAYOUT_MAX_SPARES)
        return cli_usage_error("plan", "--distributed-spares must be from 0 to %d", LAYOUT_MAX_SPARES);
    if (options->failure_rate <= 0 || options->failure_rate > 1)
        return cli_usage_error("plan", "--failure-rate must be above 0 and at most 1: write 2%% or 0.02");
    if (options->unreadable_rate > 1)
        return cli_usage_error("plan", "--unreadable-rate is a chance for each bit, such as 1e-15");
    if (options->disk_size == 0 || options->rebuild_speed == 0 || options->host_speed == 0)
        return cli_usage_error("plan", "--disk-size, --rebuild-speed and --host-speed must be above 0");
    if (options->choice == 0)
        return cli_usage_error("plan", "--choice counts from 1");
    return EXIT_SUCCESS;
}

static int choose_placement(const struct plan_options *options, struct layout_request *array)
{
    array->placement = PLACEMENT_DECLUSTERED;
    array->placement_given = options->placement || options->spares_given;
    if (!options->placement)
        return EXIT_SUCCESS;

    for (array->placement = PLACEMENT_FIXED;
         strcasecmp(options->placement, placement_name(array->placement)) != 0; array->placement++)
        if (array->placement == PLACEMENT_DECLUSTERED)
            return cli_usage_error("plan", "--placement must be fixed, rotated or declustered");
    if (options->spares > 0 && array->placement != PLACEMENT_DECLUSTERED)
        return cli_usage_error("plan", "only declustered placement has distributed spares");
    return EXIT_SUCCESS;
}

static int report(const struct plan_options *options, const struct plan_report *plan)
{
    struct error error;

    if (plan->layouts.count == 0) {
        fail(&error, EDOM, "add disks, or ask for less with --tolerate, --placement or --distributed-spares",
             "found no such layout on %u disks that survives any %" PRIu64 " failures",
             plan->request.array.members, max_u64(options->tolerate, 1));
        return cli_error(&error);
    }
    if (options->choice > plan->layouts.count)
        return cli_usage_error("plan", "--choice must be from 1 to %u", plan->layouts.count);

    SCOPED char *config = options->config ? plan_config(&plan->layouts.entries[options->choice - 1]) : NULL;
    if (options->json)
        plan_print_json(plan, config);
    else if (config)
        fputs(config, stdout);
    else
        plan_print_table(plan);
    return EXIT_SUCCESS;
}

int command_plan(int argc, char **argv)
{
    struct plan_options options;
    parse_options(argc, argv, &options);

    struct plan_report plan = {0};
    plan.request = (struct planner_request){
        .array = {.members = (uint32_t)options.disks, .distributed_spares = (uint32_t)options.spares},
        .tolerate = (uint32_t)min_u64(options.tolerate, LAYOUT_MAX_MEMBERS),
        .model = {.failure_rate = options.failure_rate,
                  .disk_bytes = (double)options.disk_size,
                  .disk_speed = (double)options.rebuild_speed,
                  .host_speed = (double)options.host_speed,
                  .unreadable_rate = options.unreadable_rate,
                  .replace_seconds = (double)options.replace_time / SECOND},
    };
    if (check_options(&options) != EXIT_SUCCESS ||
        choose_placement(&options, &plan.request.array) != EXIT_SUCCESS)
        return EX_USAGE;

    plan.layouts = planner_rank(&plan.request);
    plan.baselines = planner_baselines(plan.request.array.members, &plan.request.model);
    const int status = report(&options, &plan);
    free(plan.layouts.entries);
    free(plan.baselines.entries);
    return status;
}
