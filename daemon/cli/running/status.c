/* `status` and `locate`: questions to the daemon. */
#include "daemon/cli/running/status.h"
#include "daemon/cli/base/client.h"
#include "daemon/control/advice.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { EXIT_DEGRADED = 1, EXIT_ARRAY_FAILED = 2 };

static void advise_unreachable(struct json_object *status, const struct client *client)
{
    SCOPED char *name = config_argument(client->config);
    const bool unit = client->config->system_wide;
    const bool absent = client->error.errnum == ENOENT || client->error.errnum == ECONNREFUSED;
    const bool forbidden = client->error.errnum == EACCES;
    SCOPED char *command = forbidden        ? xasprintf("sudo kirkman status %s", name)
                           : absent && unit ? xasprintf("systemctl start kirkman@%s", name)
                           : absent         ? xasprintf("kirkman serve %s", name)
                           : unit           ? xasprintf("journalctl -e -u kirkman@%s", name)
                                            : xasprintf("kirkman status %s --watch", name);
    advice_add_plain(status, client->error.cause,
                     forbidden ? "not known"
                               : "clients wait or get errors, and nobody watches the disks; what was written "
                                 "is kept",
                     forbidden ? "Ask as the user that the daemon runs as:"
                     : absent  ? "Start it:"
                               : "See whether it is starting, stopping or stuck:",
                     command);
}

static int report_unreachable(const struct client *client, bool json)
{
    SCOPED_JSON struct json_object *object = json_object_new_object();
    json_set_text(object, "name", client->config ? client->config->name : NULL);
    json_set_text(object, "state", "unreachable");
    json_set_text(object, "reason", client->error.cause);
    if (client->config)
        advise_unreachable(object, client);
    if (json)
        cli_print_json(object);
    else if (client->config)
        status_print(object, false);
    cli_error(&client->error);
    return EXIT_UNREACHABLE;
}

static int report_once(struct client *client, bool json, bool all)
{
    SCOPED_JSON struct json_object *status = client_ask(client, request_new("status"));
    if (!status)
        return report_unreachable(client, json);
    if (json)
        cli_print_json(status);
    else
        status_print(status, all);
    const char *const state = json_get_text(status, "state");
    return strcmp(state, "healthy") == 0  ? EXIT_SUCCESS
           : strcmp(state, "failed") == 0 ? EXIT_ARRAY_FAILED
                                          : EXIT_DEGRADED;
}

int command_status(int argc, char **argv)
{
    bool json = false, watch = false, all = false;
    uint64_t interval = SECOND;
    const struct cli_option options[] = {
        {"all", NULL, "list every disk, warning and lost range, however many", .flag = &all},
        {"watch", NULL, "show it again and again, until interrupted", .flag = &watch},
        {"interval", "TIME", "how often, with --watch (default: 1s)", .time = &interval},
        {"json", NULL, "report as JSON", .flag = &json},
        {0},
    };
    cli_parse(
        argc, argv,
        &(struct cli_usage){"CONFIG",
                            "Shows the array and its disks. Exits 0 if it is healthy, 1 if degraded or\n"
                            "rebuilding, 2 if failed, and 3 if its daemon cannot be asked.",
                            1, 1, options});
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return report_unreachable(&client, json);
    for (;;) {
        if (watch && !json && isatty(STDOUT_FILENO))
            fputs("\033[H\033[J", stdout);
        const int status = report_once(&client, json, all);
        if (!watch || fflush(stdout) != 0)
            return status;
        nanosleep(&(struct timespec){(time_t)(interval / SECOND), (long)(interval % SECOND)}, NULL);
    }
}

static void print_place(const char *role, const struct json_object *place)
{
    cli_print("  %-6s %4" PRIu64 " %4" PRIu64 "  %-10s %15" PRIu64 "  %s", role,
              json_get_number(place, "cell"), json_get_number(place, "disk"), json_get_text(place, "state"),
              json_get_number(place, "offset"), json_get_text(place, "path"));
}

static void print_location(const struct json_object *location)
{
    const struct json_object *const checks = json_get(location, "checks"), *const groups =
                                                                               json_get(location, "groups");
    cli_print("Byte %" PRIu64 " is in row %" PRIu64 ", %" PRIu64 " bytes into its chunk.",
              json_get_number(location, "offset"), json_get_number(location, "row"),
              json_get_number(location, "offset_in_chunk"));
    puts("\n         CELL DISK  STATE               OFFSET  PATH");
    print_place("data", json_get(location, "data"));
    for (size_t i = 0; i < json_count(checks); i++)
        print_place("check", json_object_array_get_idx(checks, i));
    puts("\nIt can be repaired from any one of these groups of disks:");
    for (size_t i = 0; i < json_count(groups); i++) {
        const struct json_object *const group = json_object_array_get_idx(groups, i);
        for (size_t j = 0; j < json_count(group); j++)
            printf("%s%" PRIu64, j ? ", " : "  ",
                   json_get_number(json_object_array_get_idx(group, j), "disk"));
        putchar('\n');
    }
}

int command_locate(int argc, char **argv)
{
    bool json = false;
    const struct cli_option options[] = {{"json", NULL, "report as JSON", .flag = &json}, {0}};
    cli_parse(
        argc, argv,
        &(struct cli_usage){"CONFIG OFFSET",
                            "Shows which disks hold a byte of the export, its checks and its repair groups.",
                            2, 2, options});
    uint64_t offset = 0;
    if (!parse_size(argv[2], &offset))
        return cli_usage_error(argv[0], "OFFSET must be a size, such as 4096 or 1GiB, not \"%s\"", argv[2]);
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    struct json_object *const request = request_new("locate");
    json_set_number(request, "offset", offset);
    SCOPED_JSON struct json_object *location = client_ask(&client, request);
    if (!location)
        return client_failure(&client);
    if (json)
        cli_print_json(location);
    else
        print_location(location);
    return EXIT_SUCCESS;
}
