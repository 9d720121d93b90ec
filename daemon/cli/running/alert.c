/* `alert`: sends a test alert; or, for whatever outlives a daemon, says that it has died. */
#include "daemon/cli/base/client.h"
#include "daemon/service/alerts.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#define LOOK_EVERY (50 * MILLISECOND)

/* The daemon's command may have to wait its turn behind others that hang. */
static bool await_outcome(struct client *client, uint64_t sequence)
{
    for (uint64_t waited = 0; waited < 2 * client->config->event_timeout + 10 * SECOND;
         waited += LOOK_EVERY) {
        SCOPED_JSON struct json_object *status = client_ask(client, request_new("status"));
        const struct json_object *const last = json_get(status, "last_alert");
        if (!status)
            return false;
        if (json_get_number(last, "sequence") >= sequence && json_get(last, "error"))
            return !fail(&client->error, EIO, "the daemon's log has what it printed", "%s",
                         json_get_text(last, "error"));
        if (json_get_number(last, "sequence") >= sequence)
            return true;
        usleep(LOOK_EVERY / MICROSECOND);
    }
    return !fail(&client->error, ETIMEDOUT, "read the daemon's log", "the event command has not ended");
}

static int send_test(struct client *client, bool json)
{
    SCOPED_JSON struct json_object *reply = client_ask(client, request_new("alert"));
    const bool alone = !reply && client_found_none(client);
    client->unreachable &= !alone;
    if (alone ? alert_send_alone(client->config, &test_event, &client->error) < 0
              : !reply || !await_outcome(client, json_get_number(reply, "sequence")))
        return client_failure(client);
    SCOPED_JSON struct json_object *report = json_object_new_object();
    json_set_flag(report, "sent", true);
    json_set_flag(report, "by_daemon", !alone);
    if (json)
        cli_print_json(report);
    else
        cli_print_wrapped("", "The event command took a test alert%s. See that it arrives.",
                          alone ? ", from this command since no daemon is running" : " from the daemon");
    return EXIT_SUCCESS;
}

/* The daemon's undertaker starts this with no descriptors, and with every signal blocked. */
static void become_ordinary(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            open("/dev/null", O_RDWR);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
}

int command_alert(int argc, char **argv)
{
    bool json = false, died = false;
    const struct cli_option options[] = {
        {"died", NULL, "say instead that the daemon has died; for supervisors", .flag = &died},
        {"json", NULL, "report as JSON", .flag = &json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG",
                  "Sends a test alert through the config's event command, by way of the daemon if it "
                  "is running, and says whether the command succeeded.",
                  1, 1, options});
    if (died)
        become_ordinary();
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    if (!died)
        return send_test(&client, json);
    SCOPED char *message = xasprintf("the daemon of %s was killed, or has crashed", client.config->name);
    const struct array_event event = {"daemon-died", LEVEL_ERROR, -1, NULL, message};
    if (client.config->event_command.count && alert_send_alone(client.config, &event, &client.error) < 0)
        return client_failure(&client);
    return EXIT_SUCCESS;
}
