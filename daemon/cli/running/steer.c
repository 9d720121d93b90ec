/* `pause`, `resume` and `cancel`. */
#include "common/text.h"
#include "daemon/cli/base/guard.h"
#include "daemon/cli/base/progress.h"
#include "daemon/cli/running/members.h"
#include "daemon/control/request.h"

#include <errno.h>
#include <stdio.h>

struct steering {
    const char *task; /* NULL if none was named */
    bool wait, json;
};

static void parse(int argc, char **argv, const char *description, const struct cli_option *options,
                  struct steering *steering)
{
    SCOPED char *text = xasprintf("%s\n\nTASK is %s.", description, task_names());
    if (cli_parse(argc, argv, &(struct cli_usage){"CONFIG [TASK]", text, 1, 2, options}) == 1)
        return;
    steering->task = argv[2];
    if (task_named(steering->task) == TASK_KINDS)
        exit(cli_usage_error(argv[0], "unknown task \"%s\": TASK is %s%s", steering->task, task_names(),
                             strcmp(argv[0], "cancel") == 0 ? "; name a member with --disk" : ""));
}

/* Returns the status afterwards; NULL on error. */
static struct json_object *order(struct client *client, const char *verb, const struct steering *steering)
{
    struct json_object *const request = request_new(verb);
    if (steering->task)
        json_set_text(request, "task", steering->task);
    SCOPED_JSON struct json_object *reply = client_ask(client, request);
    if (!reply)
        return NULL;
    return steering->wait ? progress_follow(client, steering->task, NO_TIMEOUT)
                          : client_ask(client, request_new("status"));
}

static bool is_meant(const struct steering *steering, const char *name)
{
    return !steering->task || strcmp(steering->task, name) == 0;
}

/* Lists the tasks that were meant, if they are still under way. */
static void report(const struct steering *steering, struct json_object *status, const char *done)
{
    if (steering->json) {
        cli_print_json(status);
        return;
    }
    cli_print("%s the %s of %s.", done, steering->task ? steering->task : "background work",
              json_get_text(status, "name"));
    json_object_object_foreach (json_get(status, "tasks"), name, task) {
        SCOPED char *prefix = xasprintf("  %-9s", name);
        SCOPED char *progress = progress_text(task);
        if (json_get_flag(task, "active") && is_meant(steering, name))
            cli_print_wrapped(prefix, "%s", progress);
    }
}

int command_pause(int argc, char **argv)
{
    struct steering steering = {0};
    const struct cli_option options[] = {
        {"json", NULL, "print the resulting status as JSON", .flag = &steering.json}, {0}};
    parse(argc, argv,
          "Holds a task, or all that are under way, until kirkman resume. A pause lasts across a restart. "
          "While a rebuild is paused, no disk catches up.",
          options, &steering);
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *status =
        client_open(&client, argv[1]) ? order(&client, "pause", &steering) : NULL;
    if (!status)
        return client_failure(&client);
    report(&steering, status, "Paused");
    return EXIT_SUCCESS;
}

int command_resume(int argc, char **argv)
{
    struct steering steering = {0};
    const struct cli_option options[] = {
        {"wait", NULL, "follow it to its end", .flag = &steering.wait},
        {"json", NULL, "print the resulting status as JSON", .flag = &steering.json},
        {0},
    };
    parse(argc, argv, "Lets a paused task, or all of them, go on from where it was.", options, &steering);
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *status =
        client_open(&client, argv[1]) ? order(&client, "resume", &steering) : NULL;
    if (!status)
        return client_failure(&client);
    report(&steering, status, steering.wait ? "Resumed and waited for" : "Resumed");
    if (!steering.wait)
        return EXIT_SUCCESS;
    return steering.task ? progress_verdict(status, steering.task) : progress_refuse_paused(status, NULL);
}

/* Returns how many members are being replaced, and gives the first. */
static size_t count_replacements(const struct json_object *status, size_t *first)
{
    const struct json_object *const disks = json_get(status, "disks");
    size_t count = 0;
    for (size_t i = 0; i < json_count(disks); i++) {
        if (json_get(json_object_array_get_idx(disks, i), "successor") && !count++)
            *first = i;
    }
    return count;
}

/* A replacement whose new disk is out, and a task that stopped short, are still there to be given up. */
static bool is_pending(const struct json_object *status, enum task_kind kind)
{
    const struct json_object *const task = json_get(json_get(status, "tasks"), task_name(kind));
    size_t first = 0;
    return json_get_flag(task, "active") || (json_get(task, "error") && !json_get_flag(task, "cancelled")) ||
           (kind == TASK_REBUILD && count_replacements(status, &first));
}

static int choose_only_task(const struct json_object *status, struct steering *steering, struct error *error)
{
    SCOPED char *pending = NULL;
    size_t count = 0;
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++) {
        if (!is_pending(status, kind))
            continue;
        text_append(&pending, "%sa %s", count++ ? " and " : "", task_name(kind));
        steering->task = task_name(kind);
    }
    if (count > 1)
        return fail(error, EINVAL, "name the one to cancel", "%s are under way", pending);
    return count
               ? 0
               : fail(
                     error, ESRCH,
                     "a replacement that has ended is undone by another `kirkman replace`, with the old disk",
                     "no task is under way, and no member is being replaced");
}

static int cancel_chosen(struct client *client, struct steering *steering, bool yes)
{
    SCOPED_JSON struct json_object *before = client_ask(client, request_new("status"));
    if (!before || (!steering->task && choose_only_task(before, steering, &client->error) < 0))
        return client_failure(client);
    size_t first = 0;
    const size_t replacements =
        task_named(steering->task) == TASK_REBUILD ? count_replacements(before, &first) : 0;
    if (replacements > 1) {
        fail(&client->error, EINVAL, "say which with --disk", "%zu members are being replaced", replacements);
        return client_failure(client);
    }
    if (replacements) {
        SCOPED char *disk = xasprintf("%zu", first);
        return cancel_replacement(client, disk, yes, steering->json);
    }
    SCOPED_JSON struct json_object *status = order(client, "cancel", steering);
    if (!status)
        return client_failure(client);
    report(steering, status, "Cancelled");
    return EXIT_SUCCESS;
}

int command_cancel(int argc, char **argv)
{
    struct steering steering = {0};
    struct guard guard = {0};
    const char *disk = NULL;
    const struct cli_option options[] = {
        {"disk", "DISK", "which member, if several are being replaced", .text = &disk},
        GUARD_OPTION(&guard),
        {"wait", NULL, "follow it until it has come to a stop", .flag = &steering.wait},
        {"json", NULL, "print the resulting status as JSON", .flag = &steering.json},
        {0},
    };
    parse(
        argc, argv,
        "Gives up a task, which need not be named if it is the only one. What it has repaired or moved stays "
        "so. A rebuild can be given up only if it is a replacement: the old disk stays, and the new one is "
        "free for another.",
        options, &steering);
    if (disk && steering.task && task_named(steering.task) != TASK_REBUILD)
        return cli_usage_error(argv[0], "--disk is for a rebuild, not a %s", steering.task);
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    return disk ? cancel_replacement(&client, disk, guard.yes, steering.json)
                : cancel_chosen(&client, &steering, guard.yes);
}
