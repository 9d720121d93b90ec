#include "daemon/cli/running/reshape.h"

#include "daemon/cli/base/progress.h"
#include "daemon/cli/offline/doubts.h"
#include "daemon/cli/running/attachment.h"
#include "daemon/cli/running/status.h"
#include "io/remote_tls.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

static void set_paths(struct json_object *object, const char *name, const struct path_list *paths)
{
    struct json_object *const list = json_set_array(object, name);
    for (size_t i = 0; i < paths->count; i++)
        json_object_array_add(list, json_object_new_string(paths->paths[i]));
}

/* The domains are this config's, which may already have the new disks in them. */
static struct json_object *new_request(const struct config *config, const struct path_list *added, bool force)
{
    struct json_object *const request = request_new("reshape");
    if (added->count)
        set_paths(request, "add", added);
    json_set_flag(request, "force", force);
    struct json_object *const domains = json_set_array(request, "domains");
    for (size_t i = 0; i < config->domain_count; i++) {
        SCOPED_PATHS struct path_list paths = config_expand(config, &config->domains[i].disks);
        if (!paths.count)
            continue;
        struct json_object *const domain = json_append_object(domains);
        json_set_text(domain, "name", config->domains[i].name);
        set_paths(domain, "disks", &paths);
    }
    return request;
}

struct json_object *grow_by_reshaping(struct client *client, const struct path_list *added, bool force)
{
    SCOPED_JSON struct json_object *reply = client_ask(client, new_request(client->config, added, force));
    return reply ? progress_follow(client, "reshape", NO_TIMEOUT) : NULL;
}

static void print_shape(const char *title, const struct json_object *shape)
{
    const uint64_t tolerates = json_get_number(shape, "tolerates");
    const struct json_object *const zones = json_get(shape, "zones");
    cli_print_wrapped(
        title, "%s on %" PRIu64 " disks; survives any %" PRIu64 " failure%s; %.1e chance of loss a year",
        format_size(json_get_number(shape, "size")).text, json_get_number(shape, "disks"), tolerates,
        tolerates == 1 ? "" : "s", json_get_real(shape, "annual_loss"));
    for (size_t i = 0; i < json_count(zones); i++) {
        const struct json_object *const zone = json_object_array_get_idx(zones, i);
        cli_print_wrapped("          ", "%s, %s, on %" PRIu64 " disks", json_get_text(zone, "code"),
                          json_get_text(zone, "placement"), json_get_number(zone, "disks"));
    }
}

static void print_plan(const struct json_object *plan)
{
    const uint64_t bytes = json_get_number(plan, "move_bytes");
    print_shape("  Before  ", json_get(plan, "before"));
    print_shape("  After   ", json_get(plan, "after"));
    if (bytes)
        cli_print("  Moves   at most %s, in about %s", format_size(bytes).text,
                  format_time(max_u64(json_get_number(plan, "seconds"), 1) * SECOND).text);
    else
        cli_print("  Moves   no data");
}

struct choices {
    const char *code, *placement;
    uint64_t spares, size;
    bool spares_given, size_given, dry_run, wait, force, json;
    struct path_list add, remove;
    struct guard guard;
};

/* A relative DISK is tried from the working directory, then as the config would mean it. */
static struct json_object *disk_value(const struct client *client, const struct json_object *status,
                                      const char *disk)
{
    uint64_t index = 0;
    if (parse_number(disk, &index))
        return json_object_new_uint64(index);
    SCOPED char *near_config = path_resolve(client->config->directory, disk);
    SCOPED char *near_here = cli_absolute(disk);
    const struct json_object *const disks = json_get(status, "disks");
    bool known_here = false, known_there = false;
    for (size_t i = 0; i < json_count(disks); i++) {
        const char *const path = json_get_text(json_object_array_get_idx(disks, i), "path");
        known_here |= strcmp(path, near_here) == 0;
        known_there |= strcmp(path, near_config) == 0;
    }
    return json_object_new_string(known_there && !known_here ? near_config : near_here);
}

static struct json_object *request_for(const struct client *client, const struct choices *chosen,
                                       const struct json_object *status, const struct path_list *added)
{
    struct json_object *const request = new_request(client->config, added, chosen->force);
    if (chosen->code)
        json_set_text(request, "code", chosen->code);
    if (chosen->placement)
        json_set_text(request, "placement", chosen->placement);
    if (chosen->spares_given)
        json_set_number(request, "distributed_spares", chosen->spares);
    if (chosen->size_given)
        json_set_number(request, "size", chosen->size);
    struct json_object *const leaving = chosen->remove.count ? json_set_array(request, "remove") : NULL;
    for (size_t i = 0; i < chosen->remove.count; i++)
        json_object_array_add(leaving, disk_value(client, status, chosen->remove.paths[i]));
    return request;
}

static void doubt_plan(struct client *client, struct choices *chosen, const struct json_object *plan,
                       const struct json_object *status, const struct path_list *added)
{
    const uint64_t before = json_get_number(json_get(plan, "before"), "tolerates"),
                   after = json_get_number(json_get(plan, "after"), "tolerates");
    if (after < before)
        guard_doubt(&chosen->guard, "name a code with more checks, or keep more disks",
                    "the array survives any %" PRIu64 " failures, and would survive only %" PRIu64, before,
                    after);
    SCOPED_MACHINE struct machine machine = {0};
    struct error ignored;
    if (added->count && machine_start(&machine, client->config->io, 0, &ignored) == 0)
        doubt_arrival(&chosen->guard, &machine,
                      &(struct arrival){client->config, added, chosen->force, status});
}

static int report_end(struct client *client, const struct choices *chosen, const struct json_object *plan)
{
    /* One that moves nothing takes a moment, so its new size is there when the command returns. */
    const bool brief = json_get(plan, "after") && !json_get_flag(plan, "drains");
    SCOPED_JSON struct json_object *now = client_ask(client, request_new("status"));
    const bool follow =
        chosen->wait || (brief && !json_get_flag(json_get(json_get(now, "tasks"), "reshape"), "paused"));
    SCOPED_JSON struct json_object *status =
        follow ? progress_follow(client, "reshape", NO_TIMEOUT) : json_object_get(now);
    if (!status)
        return client_failure(client);
    attachment_resize(client->config, json_get_number(status, "size"));
    const struct json_object *const task = json_get(json_get(status, "tasks"), "reshape");
    if (chosen->json)
        cli_print_json(status);
    else if (json_get_flag(task, "active"))
        cli_print_wrapped("", "The reshape of %s is under way. kirkman status shows its progress.",
                          client->config->name);
    else if (!json_get(task, "error"))
        cli_print_wrapped("",
                          "Reshaped %s, moving %s. The export has %s, which clients see when they reconnect.",
                          client->config->name, format_size(json_get_number(task, "written_bytes")).text,
                          format_size(json_get_number(status, "size")).text);
    return progress_verdict(status, "reshape");
}

static int reshape(struct client *client, struct choices *chosen, const struct path_list *added)
{
    SCOPED_JSON struct json_object *status = client_ask(client, request_new("status"));
    if (!status)
        return client_failure(client);
    SCOPED_JSON struct json_object *request = request_for(client, chosen, status, added);
    const bool asks_first = chosen->dry_run || chosen->code || added->count || chosen->remove.count;
    json_set_flag(request, "dry_run", true);
    SCOPED_JSON struct json_object *preview =
        asks_first ? client_ask(client, json_object_get(request)) : NULL;
    if (asks_first && !preview)
        return client_failure(client);
    if (preview && !chosen->dry_run)
        doubt_plan(client, chosen, preview, status, added);
    if (!guard_passes(&chosen->guard))
        return EXIT_FAILURE;
    json_set_flag(request, "dry_run", false);
    SCOPED_JSON struct json_object *plan =
        chosen->dry_run ? json_object_get(preview) : client_ask(client, json_object_get(request));
    if (!plan)
        return client_failure(client);
    const bool idle = json_get(plan, "after") && !json_get_flag(plan, "changes");
    if (chosen->json && (chosen->dry_run || idle))
        cli_print_json(chosen->dry_run ? plan : status);
    else if (idle)
        cli_print_wrapped(
            "", "There is nothing to change: %s has that layout, and uses all the room that it can.",
            client->config->name);
    else if (!chosen->json && json_get(plan, "after"))
        print_plan(plan);
    return chosen->dry_run || idle ? EXIT_SUCCESS : report_end(client, chosen, plan);
}

int command_reshape(int argc, char **argv)
{
    struct choices chosen = {0};
    const struct cli_option options[] = {
        {"code", "SPEC", "the new code, or auto (default: the same, or its like)", .text = &chosen.code},
        {"placement", "P", "fixed, rotated or declustered (default: the same)", .text = &chosen.placement},
        {"distributed-spares", "N", "of a declustered layout (default: as many)", .number = &chosen.spares,
         .given = &chosen.spares_given},
        {"add", "PATH...", "new disks; a missing file is made", .list = &chosen.add},
        {"remove", "DISK...", "disks to give up, by index or path", .list = &chosen.remove},
        {"size", "SIZE", "of the export; what is cut off must read as zero", .size = &chosen.size,
         .given = &chosen.size_given},
        {"dry-run", NULL, "show before and after, and change nothing", .flag = &chosen.dry_run},
        {"wait", NULL, "follow it to its end", .flag = &chosen.wait},
        {"force", NULL, "overwrite filesystems, partition tables and labels on new disks",
         .flag = &chosen.force},
        GUARD_OPTION(&chosen.guard),
        {"json", NULL, "report as JSON", .flag = &chosen.json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG",
                  "Changes the layout while the array serves. With no option, it puts all the room on\n"
                  "the disks to use, or joins the reshape that is under way.",
                  1, 1, options});
    SCOPED_PATHS struct path_list given = chosen.add;
    SCOPED_PATHS __attribute__((unused)) struct path_list leaving = chosen.remove;
    if (chosen.size_given && !chosen.size)
        return cli_usage_error(argv[0], "--size must be more than 0");
    SCOPED_PATHS struct path_list added = {0};
    for (size_t i = 0; i < given.count; i++) {
        SCOPED char *path = cli_absolute(given.paths[i]);
        path_list_add(&added, path);
        if (disk_path_is_uri(path))
            remote_tls_warn(path);
    }
    SCOPED_CLIENT struct client client = {0};
    return client_open(&client, argv[1]) ? reshape(&client, &chosen, &added) : client_failure(&client);
}
