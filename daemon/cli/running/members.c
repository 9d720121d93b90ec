/* Commands that change the disks of a running array. */
#include "daemon/cli/running/members.h"

#include "common/suggest.h"
#include "daemon/cli/base/progress.h"
#include "daemon/cli/offline/doubts.h"
#include "daemon/cli/running/attachment.h"
#include "daemon/cli/running/reshape.h"
#include "daemon/cli/running/status.h"
#include "daemon/control/request.h"
#include "daemon/host/domain_review.h"
#include "io/remote_tls.h"

#include <errno.h>
#include <limits.h>

/* Paths go as they are: escaping bytes that are not UTF-8 would name another file. */
static struct json_object *path_value(const char *operand)
{
    SCOPED char *path = cli_absolute(operand);
    return json_object_new_string(path);
}

/* The daemon's own warning goes only to its log. */
static struct json_object *new_disk_value(const char *operand)
{
    SCOPED char *path = cli_absolute(operand);
    if (disk_path_is_uri(path))
        remote_tls_warn(path);
    return json_object_new_string(path);
}

/* A relative DISK is tried from the working directory, then as the config would mean it. */
static struct json_object *ask_about_disk(struct client *client, struct json_object *request,
                                          const char *disk)
{
    uint64_t index = 0;
    const bool by_index = parse_number(disk, &index);
    json_object_object_add(request, "disk", by_index ? json_object_new_uint64(index) : path_value(disk));
    struct json_object *const reply = client_ask(client, json_object_get(request));
    if (reply || by_index || disk[0] == '/' || client->error.errnum != ENXIO)
        return reply;
    SCOPED char *path = path_resolve(client->config->directory, disk);
    json_object_object_add(request, "disk", json_object_new_string(path));
    return client_ask(client, json_object_get(request));
}

static bool order_for_disk(struct client *client, struct json_object *request, const char *disk)
{
    SCOPED_JSON struct json_object *reply = ask_about_disk(client, request, disk);
    return reply != NULL;
}

/* A daemon that was started before an upgrade knows no dry run, and has no doubts. */
static bool hear_doubts(struct client *client, struct json_object *request, const char *disk,
                        struct guard *guard)
{
    json_set_flag(request, "dry_run", true);
    SCOPED_JSON struct json_object *reply = ask_about_disk(client, request, disk);
    json_object_object_del(request, "dry_run");
    const struct json_object *const doubts = json_get(reply, "doubts");
    for (size_t i = 0; i < json_count(doubts); i++) {
        const struct json_object *const doubt = json_object_array_get_idx(doubts, i);
        guard_doubt(guard, json_get_text(doubt, "remedy"), "%s", json_get_text(doubt, "cause"));
    }
    return reply || client->error.errnum == EINVAL;
}

struct outcome_options {
    bool wait, json, force;
    struct guard guard;
};

static bool look_at_new_disks(struct client *client, const struct path_list *paths,
                              struct outcome_options *chosen)
{
    SCOPED_JSON struct json_object *status = client_ask(client, request_new("status"));
    SCOPED_MACHINE struct machine machine = {0};
    struct error ignored;
    if (status && machine_start(&machine, client->config->io, 0, &ignored) == 0)
        doubt_arrival(&chosen->guard, &machine,
                      &(struct arrival){client->config, paths, chosen->force, status});
    return status != NULL;
}

static int report_outcome(struct client *client, const struct outcome_options *chosen, const char *done)
{
    SCOPED_JSON struct json_object *status =
        chosen->wait ? progress_follow(client, NULL, NO_TIMEOUT) : client_ask(client, request_new("status"));
    if (!status)
        return client_failure(client);
    if (chosen->json) {
        cli_print_json(status);
    } else {
        cli_print("%s", done);
        status_print_brief(status);
    }
    return chosen->wait ? progress_verdict(status, "rebuild") : EXIT_SUCCESS;
}

static int change_disk(struct client *client, struct json_object *request, const char *disk,
                       const struct outcome_options *chosen, const char *result)
{
    if (!guard_passes(&chosen->guard))
        return EXIT_FAILURE;
    if (!order_for_disk(client, request, disk))
        return client_failure(client);
    SCOPED char *done = xasprintf("Disk %s is %s.", disk, result);
    return report_outcome(client, chosen, done);
}

int command_fail(int argc, char **argv)
{
    struct outcome_options chosen = {0};
    const struct cli_option options[] = {
        GUARD_OPTION(&chosen.guard),
        {"wait", NULL, "follow any rebuild to its end", .flag = &chosen.wait},
        {"json", NULL, "print the resulting status as JSON", .flag = &chosen.json},
        {0},
    };
    cli_parse(
        argc, argv,
        &(struct cli_usage){"CONFIG DISK",
                            "Takes a member out, until kirkman online. DISK is an index or a path; during a\n"
                            "replacement, a path names the old disk or the new one.",
                            2, 2, options});
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *request = request_new("fail");
    if (!client_open(&client, argv[1]) || !hear_doubts(&client, request, argv[2], &chosen.guard))
        return client_failure(&client);
    return change_disk(&client, request, argv[2], &chosen, "out");
}

int command_online(int argc, char **argv)
{
    struct outcome_options chosen = {0};
    const struct cli_option options[] = {
        {"wait", NULL, "follow its catching up to the end", .flag = &chosen.wait},
        {"json", NULL, "print the resulting status as JSON", .flag = &chosen.json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG DISK",
                  "Brings a member back, and copies to it what it missed. DISK is an index or a path.", 2, 2,
                  options});
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *request = request_new("online");
    return client_open(&client, argv[1]) ? change_disk(&client, request, argv[2], &chosen, "back")
                                         : client_failure(&client);
}

int command_clear(int argc, char **argv)
{
    struct outcome_options chosen = {0};
    const struct cli_option options[] = {
        {"json", NULL, "print the resulting status as JSON", .flag = &chosen.json}, {0}};
    const int count =
        cli_parse(argc, argv,
                  &(struct cli_usage){
                      "CONFIG [DISK]",
                      "Resets the lifetime error counts of one disk, or of all. DISK is an index or a path. "
                      "It brings no disk back: that is kirkman online.",
                      1, 2, options});
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *request = request_new("clear");
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    SCOPED_JSON struct json_object *reply = count == 2 ? ask_about_disk(&client, request, argv[2])
                                                       : client_ask(&client, json_object_get(request));
    SCOPED char *done = xasprintf("Cleared the error counts of %s%s.", count == 2 ? "disk " : "all disks",
                                  count == 2 ? argv[2] : "");
    return reply ? report_outcome(&client, &chosen, done) : client_failure(&client);
}

int cancel_replacement(struct client *client, const char *disk, bool yes, bool json)
{
    struct outcome_options chosen = {.json = json, .guard.yes = yes};
    SCOPED_JSON struct json_object *request = request_new("cancel");
    if (!hear_doubts(client, request, disk, &chosen.guard))
        return client_failure(client);
    return change_disk(client, request, disk, &chosen, "no longer being replaced");
}

static int parse_adding(int argc, char **argv, struct cli_usage usage, struct outcome_options *chosen)
{
    const struct cli_option options[] = {
        {"force", NULL, "overwrite a filesystem, partition table, label or other data",
         .flag = &chosen->force},
        GUARD_OPTION(&chosen->guard),
        {"wait", NULL, "follow any background work to its end", .flag = &chosen->wait},
        {"json", NULL, "print the resulting status as JSON", .flag = &chosen->json},
        {0},
    };
    usage.options = options;
    return cli_parse(argc, argv, &usage);
}

int command_replace(int argc, char **argv)
{
    struct outcome_options chosen = {0};
    parse_adding(
        argc, argv,
        (struct cli_usage){"CONFIG DISK PATH",
                           "Rebuilds a member onto PATH, in the background. DISK is an index or a path. A\n"
                           "missing file is made. A member that still works stays in use until the end.",
                           3, 3, NULL},
        &chosen);
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    SCOPED char *path = cli_absolute(argv[3]);
    SCOPED_JSON struct json_object *request = request_new("replace");
    json_object_object_add(request, "path", new_disk_value(path));
    json_set_flag(request, "force", chosen.force);
    if (!hear_doubts(&client, request, argv[2], &chosen.guard) ||
        !look_at_new_disks(&client, &(struct path_list){&path, 1}, &chosen))
        return client_failure(&client);
    SCOPED char *result = xasprintf("now %s", argv[3]);
    return change_disk(&client, request, argv[2], &chosen, result);
}

int command_grow(int argc, char **argv)
{
    struct outcome_options chosen = {0};
    const int count = parse_adding(
        argc, argv,
        (struct cli_usage){"CONFIG PATH...",
                           "Adds data disks to an array with fixed placement whose code has room (data=N).\n"
                           "Nothing is read or moved. A missing file is made. An attached device has\n"
                           "the new size at once, and other clients when they reconnect.",
                           2, INT_MAX, NULL},
        &chosen);
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    SCOPED_JSON struct json_object *request = request_new("grow");
    struct json_object *const paths = json_set_array(request, "paths");
    SCOPED_PATHS struct path_list added = {0};
    for (int i = 2; i <= count; i++) {
        SCOPED char *path = cli_absolute(argv[i]);
        path_list_add(&added, path);
        json_object_array_add(paths, new_disk_value(path));
    }
    domains_warn_of_growth(client.config, &added);
    if (!look_at_new_disks(&client, &added, &chosen))
        return client_failure(&client);
    if (!guard_passes(&chosen.guard))
        return EXIT_FAILURE;
    json_set_flag(request, "force", chosen.force);
    SCOPED_JSON struct json_object *status = client_ask(&client, request_new("status"));
    const bool reshapes = json_get_flag(status, "grow_reshapes");
    SCOPED_JSON struct json_object *reply = reshapes ? grow_by_reshaping(&client, &added, chosen.force)
                                                     : client_ask(&client, json_object_get(request));
    if (!reply)
        return client_failure(&client);
    if (reshapes && progress_verdict(reply, "reshape") != EXIT_SUCCESS)
        return EXIT_FAILURE;
    attachment_resize(client.config, json_get_number(reply, "size"));
    SCOPED char *done =
        xasprintf("Added %d disk%s. The export now has %s, which clients see when they reconnect.", count - 1,
                  count == 2 ? "" : "s", format_size(json_get_number(reply, "size")).text);
    return report_outcome(&client, &chosen, done);
}

static int parse_fault(const char *name, enum fault_kind *kind)
{
    struct suggestion suggestion = {.typed = name};
    for (*kind = 0; *kind < FAULT_KINDS; ++*kind) {
        if (strcasecmp(name, fault_name(*kind)) == 0)
            return 0;
        suggestion_consider(&suggestion, fault_name(*kind));
    }
    if (suggestion.best)
        return cli_usage_error("inject", "unknown fault \"%s\"; did you mean %s?", name, suggestion.best);
    return cli_usage_error("inject", "unknown fault \"%s\"", name);
}

static struct json_object *injection_request(const struct fault *fault)
{
    struct json_object *const request = request_new("inject");
    json_set_text(request, "fault", fault_name(fault->kind));
    json_set_number(request, "offset", fault->offset);
    json_set_number(request, "length", fault->length);
    json_set_real(request, "probability", fault->probability);
    json_set_number(request, "count", fault->count);
    json_set_number(request, "seed", fault->seed);
    json_set_real(request, "delay", (double)fault->delay / (double)SECOND);
    json_set_number(request, "rate", fault->rate);
    return request;
}

int command_inject(int argc, char **argv)
{
    struct fault fault = control_default_fault;
    bool json = false;
    const struct cli_option options[] = {
        {"offset", "SIZE", "where on the member the range starts (default: 0)", .size = &fault.offset},
        {"length", "SIZE", "its length (default: to the end)", .size = &fault.length},
        {"probability", "P", "of striking each I/O, or each block for corrupt (default: 1)",
         .real = &fault.probability},
        {"count", "N", "strike this many times (default: no limit)", .number = &fault.count},
        {"seed", "N", "for the random choices (default: 1)", .number = &fault.seed},
        {"delay", "TIME", "for delay (default: 100ms)", .time = &fault.delay},
        {"rate", "SIZE", "for throttle: bytes a second", .size = &fault.rate},
        {"json", NULL, "report as JSON", .flag = &json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG DISK FAULT",
                  "Makes a member misbehave, for tests. The config must allow fault_injection.\n"
                  "FAULT is read-error, write-error, flush-error, corrupt, lost-write, torn-write,\n"
                  "delay, hang, no-space, throttle or clear. corrupt damages what is stored, at once.",
                  3, 3, options});
    if (parse_fault(argv[3], &fault.kind))
        return EX_USAGE;
    if (fault.probability > 1)
        return cli_usage_error(argv[0], "--probability must be from 0 to 1");
    if (fault.kind == FAULT_THROTTLE && !fault.rate)
        return cli_usage_error(argv[0], "throttle needs --rate, such as --rate 10MiB");
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *request = injection_request(&fault);
    if (!client_open(&client, argv[1]) || !order_for_disk(&client, request, argv[2]))
        return client_failure(&client);
    if (json)
        cli_print_json(request);
    else if (fault.kind == FAULT_CLEAR)
        cli_print("Cleared the faults of disk %s.", argv[2]);
    else
        cli_print("Injected %s into disk %s.", fault_name(fault.kind), argv[2]);
    return EXIT_SUCCESS;
}
