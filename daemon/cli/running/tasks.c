/* `scrub`, `balance` and `wait`. */
#include "daemon/cli/base/progress.h"
#include "daemon/cli/running/status.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* Starts the task. Returns the status, once the task has ended if `wait` is set; NULL on error. */
static struct json_object *start_task(struct client *client, const char *task, bool wait)
{
    SCOPED_JSON struct json_object *reply = client_ask(client, request_new(task));
    if (!reply)
        return NULL;
    return wait ? progress_follow(client, task, NO_TIMEOUT) : client_ask(client, request_new("status"));
}

static int report_started(struct json_object *status, const char *task, bool json)
{
    if (json)
        cli_print_json(status);
    else
        cli_print("Started the %s of %s. kirkman status shows its progress.", task,
                  json_get_text(status, "name"));
    return EXIT_SUCCESS;
}

static void copy_field(struct json_object *to, const char *name, const struct json_object *from,
                       const char *field)
{
    json_object_object_add(to, name, json_object_get(json_get(from, field)));
}

static struct json_object *scrub_result(const struct json_object *status)
{
    struct json_object *const result = json_object_get(json_get(status, "scrub"));
    copy_field(result, "lost_ranges", status, "lost_ranges");
    struct json_object *const disks = json_set_array(result, "disks");
    for (size_t i = 0; i < json_count(json_get(status, "disks")); i++) {
        const struct json_object *const from = json_object_array_get_idx(json_get(status, "disks"), i);
        struct json_object *const disk = json_append_object(disks);
        copy_field(disk, "index", from, "index");
        copy_field(disk, "path", from, "path");
        copy_field(disk, "repaired", from, "scrub_repaired");
        copy_field(disk, "failed", from, "scrub_failed");
    }
    return result;
}

static void print_scrub(const char *name, const struct json_object *result)
{
    const struct json_object *const disks = json_get(result, "disks");
    cli_print("Scrubbed %s: %" PRIu64 " blocks repaired, %" PRIu64 " lost.", name,
              json_get_number(result, "repaired"), json_get_number(result, "lost"));
    for (size_t i = 0; i < json_count(disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(disks, i);
        const uint64_t repaired = json_get_number(disk, "repaired"), failed = json_get_number(disk, "failed");
        if (failed)
            cli_print("  disk %zu, %s: %" PRIu64 " repaired; %" PRIu64
                      " repairs did not stick, so replace it",
                      i, json_get_text(disk, "path"), repaired, failed);
        else if (repaired)
            cli_print("  disk %zu, %s: %" PRIu64 " repaired", i, json_get_text(disk, "path"), repaired);
    }
    if (json_get_number(result, "lost"))
        puts("Lost blocks cannot be read until they are overwritten. kirkman status lists them.");
}

static int judge_strictly(const struct json_object *result)
{
    struct error error;
    if (json_get_number(result, "lost") || json_count(json_get(result, "lost_ranges")))
        fail(&error, EIO, "kirkman status lists them; restore that data from a backup", "blocks are lost");
    else if (json_get_number(result, "failed"))
        fail(&error, EIO, "replace the disks that did not keep them", "repairs did not stick");
    else
        return EXIT_SUCCESS;
    return cli_error(&error);
}

int command_scrub(int argc, char **argv)
{
    bool wait = false, strict = false, json = false;
    const struct cli_option options[] = {
        {"wait", NULL, "follow it to its end, and report what it found", .flag = &wait},
        {"strict", NULL, "with --wait: exit 1 if anything is lost or a repair did not stick",
         .flag = &strict},
        {"json", NULL, "report as JSON", .flag = &json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG",
                  "Verifies every checksum and parity equation in the background, and repairs what it\n"
                  "can. A scrub that is under way is joined, and resumed if it is paused.",
                  1, 1, options});
    if (strict && !wait)
        return cli_usage_error(argv[0], "--strict needs --wait");
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *status =
        client_open(&client, argv[1]) ? start_task(&client, "scrub", wait) : NULL;
    if (!status)
        return client_failure(&client);
    if (!wait)
        return report_started(status, "scrub", json);
    SCOPED_JSON struct json_object *result = scrub_result(status);
    if (json)
        cli_print_json(result);
    else if (!progress_cut_short(status, "scrub"))
        print_scrub(client.config->name, result);
    const int verdict = progress_verdict(status, "scrub");
    return verdict == EXIT_SUCCESS && strict ? judge_strictly(result) : verdict;
}

struct load_summary {
    double total, peak;
};

static struct load_summary summarise_load(const struct json_object *disks, const char *field)
{
    struct load_summary summary = {0};
    for (size_t i = 0; i < json_count(disks); i++) {
        const double load = json_get_real(json_object_array_get_idx(disks, i), field);
        summary.total += load;
        summary.peak = load > summary.peak ? load : summary.peak;
    }
    return summary;
}

static void print_preview(const struct json_object *preview)
{
    static const char bar[] = "####################";
    const struct json_object *const disks = json_get(preview, "disks");
    const struct load_summary before = summarise_load(disks, "load_before"),
                              after = summarise_load(disks, "load_after");
    if (before.total <= 0 || after.total <= 0) {
        puts("No load has been seen since the daemon started, so there is nothing to balance.");
        return;
    }
    const double scale = (double)strlen(bar) / (before.peak > after.peak ? before.peak : after.peak);
    printf("  DISK  ROLE   %-28s %s\n", "LOAD NOW", "LOAD AFTER");
    for (size_t i = 0; i < json_count(disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(disks, i);
        const double now = json_get_real(disk, "load_before"), then = json_get_real(disk, "load_after");
        printf("  %4zu  %-5s %6.1f%% %-20.*s %6.1f%% %.*s\n", i, json_get_text(disk, "role"),
               100 * now / before.total, (int)(now * scale), bar, 100 * then / after.total,
               (int)(then * scale), bar);
    }
    printf(
        "\nThe busiest disk carries %.1f%% of the load, and would carry %.1f%%. Balancing would move %s.\n",
        100 * before.peak / before.total, 100 * after.peak / after.total,
        format_size(json_get_number(preview, "move_bytes")).text);
}

static int preview_balance(struct client *client, bool json)
{
    struct json_object *const request = request_new("balance");
    json_set_flag(request, "dry_run", true);
    SCOPED_JSON struct json_object *preview = client_ask(client, request);
    if (!preview)
        return client_failure(client);
    if (json)
        cli_print_json(preview);
    else
        print_preview(preview);
    return EXIT_SUCCESS;
}

int command_balance(int argc, char **argv)
{
    bool dry_run = false, wait = false, json = false;
    const struct cli_option options[] = {
        {"dry-run", NULL, "show each disk's load before and after, and move nothing", .flag = &dry_run},
        {"wait", NULL, "follow it to its end", .flag = &wait},
        {"json", NULL, "report as JSON", .flag = &json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){"CONFIG",
                                  "Moves busy chunks in the background, so that the disks carry equal load.",
                                  1, 1, options});
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    if (dry_run)
        return preview_balance(&client, json);
    SCOPED_JSON struct json_object *status = start_task(&client, "balance", wait);
    if (!status)
        return client_failure(&client);
    if (!wait)
        return report_started(status, "balance", json);
    const uint64_t moved = json_get_number(json_get(json_get(status, "tasks"), "balance"), "written_bytes");
    json_set_number(status, "moved_bytes", moved);
    if (json)
        cli_print_json(status);
    else if (!progress_cut_short(status, "balance"))
        cli_print("Balanced %s: moved %s.", client.config->name, format_size(moved).text);
    return progress_verdict(status, "balance");
}

int command_wait(int argc, char **argv)
{
    bool json = false;
    uint64_t timeout = NO_TIMEOUT;
    const struct cli_option options[] = {
        {"timeout", "TIME", "give up after this long, with exit status 1", .time = &timeout},
        {"json", NULL, "print the final status as JSON", .flag = &json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG", "Returns when no background work is left. Exits 1 if what is left is paused.", 1,
                  1, options});
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *status =
        client_open(&client, argv[1]) ? progress_follow(&client, NULL, timeout) : NULL;
    if (!status)
        return client_failure(&client);
    if (json)
        cli_print_json(status);
    else
        status_print_brief(status);
    return progress_refuse_paused(status, NULL);
}
