/* `list`: a line for each installed config. */
#include "common/log.h"
#include "common/text.h"
#include "daemon/cli/base/client.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

enum { MOST_AT_ONCE = 32, WIDEST_NAME = 24 };

struct inquiry {
    const char *instance;
    struct json_object *line;
    pthread_t thread;
    bool threaded;
};

static void summarise(struct json_object *line, const struct json_object *status)
{
    static const char *const copied[] = {"state", "reason", "uuid", "size", "code", "members", "tolerates"};
    for (size_t i = 0; i < COUNT_OF(copied); i++)
        json_object_object_add(line, copied[i], json_object_get(json_get(status, copied[i])));
    const struct json_object *const disks = json_get(status, "disks");
    uint64_t online = 0;
    for (size_t i = 0; i < json_count(disks); i++)
        online += strcmp(json_get_text(json_object_array_get_idx(disks, i), "state"), "online") == 0;
    json_set_number(line, "online", online);
    json_set_number(line, "warnings", json_count(json_get(status, "warnings")));
}

static void *inquire(void *context)
{
    struct inquiry *const inquiry = context;
    SCOPED char *path = xasprintf("%s/%s.toml", config_folder(), inquiry->instance);
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *status =
        client_open(&client, path) ? client_ask(&client, request_new("status")) : NULL;
    struct json_object *const line = inquiry->line = json_object_new_object();
    json_set_text(line, "name", client.config ? client.config->name : inquiry->instance);
    json_set_text(line, "config", path);
    if (status) {
        summarise(line, status);
        return NULL;
    }
    const bool absent = client.error.errnum == ENOENT || client.error.errnum == ECONNREFUSED;
    json_set_text(line, "state",
                  !client.config    ? "invalid"
                  : client.starting ? "starting"
                  : absent          ? "stopped"
                                    : "unreachable");
    json_set_text(line, "reason", client.error.cause);
    return NULL;
}

/* Side by side, so that daemons which do not answer are waited for once. */
static void inquire_all(struct inquiry *inquiries, size_t count)
{
    for (size_t i = 0; i < count + MOST_AT_ONCE; i++) {
        if (i >= MOST_AT_ONCE && inquiries[i - MOST_AT_ONCE].threaded)
            pthread_join(inquiries[i - MOST_AT_ONCE].thread, NULL);
        if (i >= count)
            continue;
        inquiries[i].threaded = pthread_create(&inquiries[i].thread, NULL, inquire, &inquiries[i]) == 0;
        if (!inquiries[i].threaded)
            inquire(&inquiries[i]);
    }
}

/* The first column is what other commands take: the name of the file. */
static void print_line(const struct inquiry *inquiry, size_t name_columns)
{
    const struct json_object *const line = inquiry->line;
    const char *const state = json_get_text(line, "state");
    SCOPED char *name = text_printable(inquiry->instance);
    SCOPED char *text =
        xasprintf("%s%*s  ", name, (int)(name_columns - min_u64(text_columns(name), name_columns)), "");
    if (!json_get(line, "size")) {
        cli_print("%s%s", text, state);
        fflush(stdout);
        if (strcmp(state, "invalid") == 0 || strcmp(state, "unreachable") == 0)
            log_warning("%s", json_get_text(line, "reason"));
        return;
    }
    SCOPED char *disks =
        xasprintf("%" PRIu64 "/%" PRIu64, json_get_number(line, "online"), json_get_number(line, "members"));
    text_append(&text, "%-11s %10s %9s %6" PRIu64 " %8" PRIu64, state,
                format_size(json_get_number(line, "size")).text, disks, json_get_number(line, "tolerates"),
                json_get_number(line, "warnings"));
    cli_print("%s", text);
}

int command_list(int argc, char **argv)
{
    bool json = false;
    const struct cli_option options[] = {{"json", NULL, "report as JSON", .flag = &json}, {0}};
    cli_parse(argc, argv,
              &(struct cli_usage){"", "Shows the state of each array that has a config in /etc/kirkman.", 0,
                                  0, options});
    if (access(config_folder(), R_OK | X_OK) < 0 && errno != ENOENT) {
        struct error error;
        fail(&error, errno, "run this as root", "cannot read %s: %s", config_folder(), strerror(errno));
        return cli_error(&error);
    }
    SCOPED_PATHS struct path_list names = config_installed();
    SCOPED struct inquiry *inquiries = xcalloc(names.count + 1, sizeof *inquiries);
    size_t name_columns = strlen("NAME");
    for (size_t i = 0; i < names.count; i++) {
        inquiries[i].instance = names.paths[i];
        name_columns = clamp_u64(text_columns(names.paths[i]), name_columns, WIDEST_NAME);
    }
    inquire_all(inquiries, names.count);
    SCOPED_JSON struct json_object *report = json_object_new_object();
    struct json_object *const arrays = json_set_array(report, "arrays");
    for (size_t i = 0; i < names.count; i++)
        json_object_array_add(arrays, inquiries[i].line);
    if (json)
        cli_print_json(report);
    else if (!names.count)
        cli_print_wrapped("", "No array has a config in %s. kirkman scan finds arrays on disks.",
                          config_folder());
    else
        cli_print("%-*s  %-11s %10s %9s %6s %8s", (int)name_columns, "NAME", "STATE", "SIZE", "ONLINE",
                  "MARGIN", "WARNINGS");
    for (size_t i = 0; !json && i < names.count; i++)
        print_line(&inquiries[i], name_columns);
    return EXIT_SUCCESS;
}
