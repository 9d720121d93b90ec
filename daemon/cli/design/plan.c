/* kirkman plan: ranks the layouts for a number of disks, or for disks of given sizes. */
#include "common/log.h"
#include "daemon/cli/base/cli.h"
#include "daemon/cli/design/plan_zones.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

enum { LEAST_DISKS = 3, MOST_BATCH_FACTOR = 1000 };

/* No disk is this small or, in a second, this slow: a bare number below it has lost its unit. */
static const uint64_t LEAST_BARE_SIZE = MIB;
static const uint64_t LEAST_BARE_SECONDS = 400;

struct plan_options {
    struct disk_sizes disks;
    uint64_t tolerate, spares, choice, domain_size;
    const char *disks_text, *placement, *disk_size, *rebuild_speed, *host_speed, *replace_time;
    struct reliability_model model;
    bool spares_given, choice_given, domain_size_given, domain_rate_given, all, config, json;
};

static void parse_options(int argc, char **argv, struct plan_options *options)
{
    *options = (struct plan_options){.choice = 1, .model = default_reliability_model};
    struct reliability_model *const model = &options->model;
    const struct cli_option list[] = {
        {"disks", "N", "from 3 to 1024 disks, or their sizes: 4x8TB,6x20TB", .text = &options->disks_text},
        {"all", NULL, "show every layout, not only the best for each aim", .flag = &options->all},
        {"tolerate", "T", "only layouts that survive any T failures", .number = &options->tolerate},
        {"placement", "KIND", "only fixed, rotated or declustered layouts", .text = &options->placement},
        {"distributed-spares", "S", "only declustered layouts, with S distributed spares",
         .number = &options->spares, .given = &options->spares_given},
        {"domain-size", "D", "only layouts that survive the loss of a shelf of D",
         .number = &options->domain_size, .given = &options->domain_size_given},
        {"domain-rate", "RATE", "losses of one such shelf in a year (default 0.01%)",
         .real = &model->domain_rate, .given = &options->domain_rate_given},
        {"failure-rate", "RATE", "failures of one disk in a year (default 2%)", .real = &model->failure_rate},
        {"batch-chance", "CHANCE", "that the disks are a bad batch (default 1%)",
         .real = &model->batch_chance},
        {"batch-factor", "F", "how many times as often those fail (default 10)",
         .real = &model->batch_factor},
        {"disk-size", "SIZE", "of one disk (default 16TiB)", .text = &options->disk_size},
        {"rebuild-speed", "SIZE", "what a disk gives a rebuild a second (default 150MiB)",
         .text = &options->rebuild_speed},
        {"host-speed", "SIZE", "what all disks together give it (default 4GiB)",
         .text = &options->host_speed},
        {"solid-state", NULL, "the disks do not seek, so a shared rebuild is quicker",
         .flag = &model->solid_state},
        {"unreadable-rate", "RATE", "unreadable sectors for each bit read (default 1e-15)",
         .real = &model->unreadable_rate},
        {"replace-time", "TIME", "until a failed disk is replaced (default 24h)",
         .text = &options->replace_time},
        {"config", NULL, "print a configuration for the first layout", .flag = &options->config},
        {"choice", "K", "print a configuration for layout number K", .number = &options->choice,
         .given = &options->choice_given},
        {"json", NULL, "print JSON, with every layout", .flag = &options->json},
        {0},
    };
    const struct cli_usage usage = {
        .operands = "--disks N",
        .description = "Ranks the layouts for N disks, beside RAID-6, RAID-60 and triple parity. With no\n"
                       "other option, the first is the one that code = \"auto\" takes. On disks of mixed\n"
                       "sizes it may have several zones.",
        .options = list,
    };
    cli_parse(argc, argv, &usage);
    options->config |= options->choice_given;
}

static bool has_unit(const char *text)
{
    return strpbrk(text, "bBkKmMgGtTpPsShHdD") != NULL;
}

/* `text` is NULL if the option is absent. A speed may end in /s. */
static bool read_size(const char *option, const char *text, const char *likely_unit, double *size)
{
    if (!text)
        return true;
    const char *const slash = strchr(text, '/');
    const bool per_second = slash && strcasecmp(slash, "/s") == 0 && strstr(option, "speed");
    SCOPED char *amount = xasprintf("%.*s", (int)(per_second ? (size_t)(slash - text) : strlen(text)), text);
    uint64_t bytes;

    if (!parse_size(amount, &bytes) || (bytes == 0 && (has_unit(amount) || !strpbrk(amount, "123456789"))))
        cli_usage_error("plan", "--%s needs a size above 0, such as 2%s, not \"%s\"", option, likely_unit,
                        text);
    else if (bytes < LEAST_BARE_SIZE && !has_unit(amount))
        cli_usage_error("plan", "--%s %s has no unit, and would be bytes; did you mean %s%s?", option, text,
                        amount, likely_unit);
    else {
        *size = (double)bytes;
        return true;
    }
    return false;
}

/* A few seconds can be meant, for a hot spare, so they get only a warning. */
static bool read_replace_time(const char *text, double *seconds)
{
    uint64_t nanoseconds;

    if (!text)
        return true;
    if (!parse_time(text, &nanoseconds)) {
        cli_usage_error("plan", "--replace-time needs a time, such as 12h or 7d, not \"%s\"", text);
        return false;
    }
    if (!has_unit(text) && nanoseconds > 0 && nanoseconds < LEAST_BARE_SECONDS * SECOND)
        log_warning("--replace-time %s has no unit, so it is seconds; write %sh for hours", text, text);
    *seconds = (double)nanoseconds / SECOND;
    return true;
}

static int read_model(struct plan_options *options)
{
    struct reliability_model *const model = &options->model;

    if (!read_size("disk-size", options->disk_size, "TiB", &model->disk_bytes) ||
        !read_size("rebuild-speed", options->rebuild_speed, "MiB", &model->disk_speed) ||
        !read_size("host-speed", options->host_speed, "GiB", &model->host_speed) ||
        !read_replace_time(options->replace_time, &model->replace_seconds))
        return EX_USAGE;
    if (options->disks.listed)
        model->disk_bytes = (double)options->disks.smallest;
    if (model->failure_rate <= 0 || model->failure_rate > 1)
        return cli_usage_error("plan", "--failure-rate must be above 0 and at most 1: write 2%% or 0.02");
    if (model->unreadable_rate > 1)
        return cli_usage_error("plan", "--unreadable-rate is a chance for each bit, such as 1e-15");
    if (model->batch_chance > 1 || model->domain_rate > 1)
        return cli_usage_error("plan", "--batch-chance and --domain-rate are at most 1: write 1%% or 0.01");
    if (model->batch_factor < 1 || model->batch_factor > MOST_BATCH_FACTOR)
        return cli_usage_error("plan", "--batch-factor must be from 1 to %d", MOST_BATCH_FACTOR);
    return EXIT_SUCCESS;
}

static int check_options(struct plan_options *options)
{
    if (!options->disks_text)
        return cli_usage_error("plan", "say how many disks there are, such as --disks 21");
    if (!disk_sizes_parse(options->disks_text, &options->disks))
        return EX_USAGE;
    if (options->disks.listed && options->disk_size)
        return cli_usage_error("plan", "--disks lists the sizes already; leave out --disk-size");
    if (options->disks.listed && options->disks.count < LEAST_DISKS)
        return cli_usage_error("plan", "--disks must list at least %d disks, as in 3x8TB", LEAST_DISKS);
    if (options->disks.count < LEAST_DISKS || options->disks.count > LAYOUT_MAX_MEMBERS)
        return cli_usage_error("plan", "--disks must be from %d to %d", LEAST_DISKS, LAYOUT_MAX_MEMBERS);
    if (options->spares > LAYOUT_MAX_SPARES)
        return cli_usage_error("plan", "--distributed-spares must be from 0 to %d", LAYOUT_MAX_SPARES);
    if (options->domain_size_given &&
        (options->domain_size == 0 || options->domain_size >= options->disks.count))
        return cli_usage_error("plan", "--domain-size must be at least 1, and less than --disks");
    if (options->domain_rate_given && !options->domain_size_given)
        return cli_usage_error("plan", "--domain-rate needs --domain-size, the number of disks in a shelf");
    if (options->choice == 0)
        return cli_usage_error("plan", "--choice counts from 1");
    return EXIT_SUCCESS;
}

/* Runs of disks, of which the last may be shorter. Returns them, allocated. */
static struct layout_domain *make_domains(uint32_t size, struct layout_request *array)
{
    if (size == 0)
        return NULL;
    array->domain_count = (uint32_t)div_round_up(array->members, size);
    struct layout_domain *const domains = xcalloc(array->domain_count, sizeof *domains);
    for (uint32_t member = 0; member < array->members; member++) {
        domains[member / size].name = "shelf";
        bitset_add(&domains[member / size].members, member);
    }
    return domains;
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

static int report(const struct plan_options *options, struct plan_report *plan)
{
    struct error error;

    if (plan->layouts.count == 0) {
        fail(&error, EDOM,
             "add disks, or ask for less with --tolerate, --placement, --distributed-spares or --domain-size",
             "found no such layout on %u disks that survives any %" PRIu64 " failures%s",
             plan->request.array.members, max_u64(options->tolerate, 1),
             options->domain_size_given ? ", and the loss of any one shelf" : "");
        return cli_error(&error);
    }
    if (plan->sizes->listed)
        plan_add_zones(plan);
    if (options->choice > plan->layouts.count)
        return cli_usage_error("plan", "--choice must be from 1 to %u", plan->layouts.count);

    for (enum aim aim = 0; aim < AIMS; aim++)
        plan->best_for[aim] = planner_best_for(&plan->request, &plan->layouts, aim);
    SCOPED char *config = options->config ? plan_config(plan, (uint32_t)options->choice - 1) : NULL;
    if (options->json)
        plan_print_json(plan, config);
    else if (config)
        fputs(config, stdout);
    else
        plan_print_text(plan, options->all);
    return EXIT_SUCCESS;
}

int command_plan(int argc, char **argv)
{
    struct plan_options options;
    parse_options(argc, argv, &options);
    if (check_options(&options) != EXIT_SUCCESS || read_model(&options) != EXIT_SUCCESS)
        return EX_USAGE;

    struct plan_report plan = {.sizes = &options.disks};
    plan.request = (struct planner_request){
        .array = {.members = (uint32_t)options.disks.count, .distributed_spares = (uint32_t)options.spares},
        .tolerate = (uint32_t)min_u64(options.tolerate, LAYOUT_MAX_MEMBERS),
        .model = options.model,
    };
    if (choose_placement(&options, &plan.request.array) != EXIT_SUCCESS)
        return EX_USAGE;
    SCOPED struct layout_domain *domains = make_domains((uint32_t)options.domain_size, &plan.request.array);
    plan.request.array.domains = domains;

    plan.layouts = planner_rank(&plan.request);
    plan.baselines = planner_baselines(&plan.request);
    const int status = report(&options, &plan);
    free(plan.layouts.entries);
    free(plan.baselines.entries);
    return status;
}
