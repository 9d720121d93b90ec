/* `history`: from the daemon if one is serving the array, and else from the labels. */
#include "daemon/cli/base/client.h"
#include "daemon/cli/offline/stopped.h"
#include "daemon/control/report.h"

#include <errno.h>
#include <inttypes.h>

static struct json_object *fetch(struct client *client)
{
    struct json_object *const reply = client_ask(client, request_new("history"));
    const bool has_just_died = client->unreachable && client->error.errnum == ECONNRESET;
    if (reply || !(client_found_none(client) || client->starting || has_just_died))
        return reply;
    client->unreachable = false;
    SCOPED_STOPPED struct stopped_array array = {0};
    const struct label_report *const label = stopped_array_read(&array, client->config, &client->error);
    return label ? report_history(label->history) : NULL;
}

static bool is_command(const struct json_object *entry)
{
    return strcmp(json_get_text(entry, "type"), CHRONICLE_COMMAND) == 0;
}

static void keep_only_commands(struct json_object *entries)
{
    for (size_t i = json_count(entries); i--;)
        if (!is_command(json_object_array_get_idx(entries, i)))
            json_object_array_del_idx(entries, i, 1);
}

static void print_history(const struct json_object *report)
{
    const struct json_object *const entries = json_get(report, "history");
    if (json_get_number(report, "dropped"))
        cli_print("%" PRIu64 " older entries have made room for these.", json_get_number(report, "dropped"));
    else if (!json_count(entries))
        cli_print("Nothing is recorded for %s.", json_get_text(report, "name"));
    for (size_t i = 0; i < json_count(entries); i++) {
        const struct json_object *const entry = json_object_array_get_idx(entries, i);
        SCOPED char *date = cli_date_column(json_get_number(entry, "time"));
        const char *const message = json_get_text(entry, "message");
        const int verb = (int)strcspn(message, " ");
        if (is_command(entry))
            cli_print_wrapped(date, "$ kirkman %.*s %s%s", verb, message, json_get_text(report, "name"),
                              message + verb);
        else
            cli_print_wrapped(date, "%s", message);
    }
}

int command_history(int argc, char **argv)
{
    bool commands = false, json = false;
    const struct cli_option options[] = {
        {"commands", NULL, "leave out the changes of state", .flag = &commands},
        {"json", NULL, "report as JSON", .flag = &json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG",
                  "Shows the commands that changed the array, and its changes of state, with their dates. "
                  "The last few hundred are kept on the members, so it needs no daemon.",
                  1, 1, options});
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *report = client_open(&client, argv[1]) ? fetch(&client) : NULL;
    if (!report)
        return client_failure(&client);
    json_set_text(report, "name", client.config->name);
    if (commands)
        keep_only_commands(json_get(report, "history"));
    if (json)
        cli_print_json(report);
    else
        print_history(report);
    return EXIT_SUCCESS;
}
