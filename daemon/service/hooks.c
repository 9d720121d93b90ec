#include "daemon/service/hooks.h"

#include "common/thread.h"
#include "daemon/control/warnings.h"
#include "daemon/service/spawner.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_RUNNING = 4, MOST_WAITING = 1024, ROOM_FOR_ALERTS = 64 };

struct hook {
    struct hooks *hooks;
    struct list link;
    struct path_list variables;
    uint64_t alert_sequence; /* 0 if it carries no alert */
    pid_t child;
    struct timer deadline;
};

struct hooks {
    struct runtime *runtime;
    const struct config *config;
    struct spawner *spawner;
    struct hook *starting; /* on neither list */
    char *program;         /* that it was started with */
    struct list waiting, running;
    uint32_t waiting_count, running_count;
    bool released, dropping;
    uint64_t last_alert;
    struct error last_failure;
};

struct hooks *hooks_new(struct runtime *runtime, const struct config *config)
{
    struct hooks *const hooks = xcalloc(1, sizeof *hooks);
    *hooks = (struct hooks){.runtime = runtime, .config = config, .spawner = spawner_new()};
    list_init(&hooks->waiting);
    list_init(&hooks->running);
    return hooks;
}

static void free_hook(struct hook *hook)
{
    hook->hooks->runtime->disarm(hook->hooks->runtime, &hook->deadline);
    list_remove(&hook->link);
    path_list_free(&hook->variables);
    free(hook);
}

static void kill_overdue(struct timer *timer)
{
    const struct hook *const hook = CONTAINER_OF(timer, struct hook, deadline);
    log_warning("killing the event command (pid %d), which has run too long", hook->child);
    kill(-hook->child, SIGKILL);
}

void hooks_free(struct hooks *hooks)
{
    list_for_each (hook, &hooks->running, struct hook, link) {
        kill_overdue(&hook->deadline);
        free_hook(hook);
    }
    list_for_each (hook, &hooks->waiting, struct hook, link)
        free_hook(hook);
    if (hooks->starting)
        free_hook(hooks->starting);
    spawner_free(hooks->spawner);
    free(hooks->program);
    free(hooks);
}

static void start_waiting(struct hooks *hooks)
{
    const struct path_list *const command = &hooks->config->event_command;
    while (hooks->released && !hooks->starting && hooks->waiting_count &&
           hooks->running_count < MOST_RUNNING) {
        struct hook *const hook = CONTAINER_OF(hooks->waiting.next, struct hook, link);
        hooks->waiting_count--;
        if (!command->count) {
            free_hook(hook);
            continue;
        }
        list_remove(&hook->link);
        hooks->starting = hook;
        free(hooks->program);
        hooks->program = xstrdup(command->paths[0]);
        spawner_start(hooks->spawner, command, &hook->variables);
    }
}

/* `outcome` is a status as a shell gives it, or a negative errno. */
static int judge_outcome(const char *program, int outcome, struct error *error)
{
    static const char remedy[] = "check events.command, and whatever it sends mail with";
    error->errnum = 0;
    if (outcome < 0)
        return fail(error, -outcome, remedy, "cannot run the event command %s: %s", program,
                    strerror(-outcome));
    return outcome ? fail(error, EIO, remedy, "the event command %s ended with status %d", program, outcome)
                   : 0;
}

static void note_outcome(struct hook *hook, int outcome)
{
    struct hooks *const hooks = hook->hooks;
    struct error error;
    if (judge_outcome(hooks->program, outcome, &error) < 0)
        log_warning("%s", error.cause);
    if (hook->alert_sequence > hooks->last_alert) {
        hooks->last_alert = hook->alert_sequence;
        hooks->last_failure = error;
    }
    free_hook(hook);
}

static void note_started(struct hooks *hooks)
{
    struct hook *const hook = hooks->starting;
    if (!hook || !spawner_take(hooks->spawner, &hook->child))
        return;
    hooks->starting = NULL;
    if (hook->child < 0) {
        note_outcome(hook, hook->child);
        return;
    }
    list_append(&hooks->running, &hook->link);
    hooks->running_count++;
    hooks->runtime->arm(hooks->runtime, &hook->deadline, hooks->config->event_timeout);
}

static void add_variable(struct path_list *variables, const char *name, const char *value)
{
    SCOPED char *printable = text_printable(value ? value : "");
    SCOPED char *entry = xasprintf("KIRKMAN_%s=%s", name, printable);
    path_list_add(variables, entry);
}

static struct path_list variables_of(const struct config *config, struct json_object *event,
                                     const struct alert *alert)
{
    static const struct {
        const char *variable, *field;
    } values[] = {{"ARRAY", "array"}, {"EVENT", "type"},      {"LEVEL", "level"}, {"DISK", "disk"},
                  {"PATH", "path"},   {"MESSAGE", "message"}, {"TIME", "time"},   {"SEQUENCE", "sequence"}};
    struct path_list variables = {0};
    for (size_t i = 0; i < COUNT_OF(values); i++)
        add_variable(&variables, values[i].variable,
                     json_object_get_string(json_get(event, values[i].field)));
    add_variable(&variables, "CONFIG", config->path);
    add_variable(&variables, "ALERT", alert ? alert->subject : "");
    add_variable(&variables, "ALERT_KIND", alert ? alert->kind : "");
    /* The kernel refuses a variable of 128 KiB. */
    SCOPED char *text = xasprintf("KIRKMAN_ALERT_TEXT=%.100000s", alert ? alert->text : "");
    path_list_add(&variables, text);
    return variables;
}

void hooks_run(struct hooks *hooks, struct json_object *event, const struct alert *alert)
{
    if (!hooks->config->event_command.count)
        return;
    const bool full = hooks->waiting_count >= MOST_WAITING + (alert ? ROOM_FOR_ALERTS : 0);
    if (full && !hooks->dropping)
        log_warning("the event command cannot keep up, so it will miss events");
    hooks->dropping = full;
    if (full)
        return;
    struct hook *const hook = xcalloc(1, sizeof *hook);
    *hook = (struct hook){.hooks = hooks,
                          .variables = variables_of(hooks->config, event, alert),
                          .alert_sequence = alert ? json_get_number(event, "sequence") : 0,
                          .deadline.fire = kill_overdue};
    list_append(&hooks->waiting, &hook->link);
    hooks->waiting_count++;
    start_waiting(hooks);
}

void hooks_release(struct hooks *hooks)
{
    hooks->released = true;
    start_waiting(hooks);
}

void hooks_reap(struct hooks *hooks)
{
    note_started(hooks);
    list_for_each (hook, &hooks->running, struct hook, link) {
        int status = 0;
        if (!process_reap(hook->child, &status))
            continue;
        hooks->running_count--;
        note_outcome(hook, status);
    }
    start_waiting(hooks);
}

bool hooks_idle(const struct hooks *hooks)
{
    return !hooks->running_count && !hooks->starting;
}

void hooks_describe(const struct hooks *hooks, struct json_object *status, const char *config)
{
    const struct error *const failure = &hooks->last_failure;
    struct json_object *const last = hooks->last_alert ? json_object_new_object() : NULL;
    json_object_object_add(status, "last_alert", last);
    if (!last)
        return;
    json_set_number(last, "sequence", hooks->last_alert);
    json_set_text(last, "error", failure->errnum ? failure->cause : NULL);
    SCOPED char *command = xasprintf("kirkman alert %s", config);
    if (failure->errnum && hooks->config->event_command.count)
        json_set_text(warning_add(json_get(status, "warnings"), WARNING_ALERT_FAILED, failure->remedy,
                                  "the latest alert was not sent: %s", failure->cause),
                      "command", command);
}

int hooks_require_command(const struct config *config, struct error *error)
{
    if (config->event_command.count)
        return 0;
    fail(error, ENOENT,
         "under [events], set command = [\"/usr/share/kirkman/mail-event\", \"root\"], and reload the daemon",
         "no command is set, so alerts go nowhere");
    return config_blame(config, "events.command", error);
}

int hook_run_alone(const struct config *config, struct json_object *event, const struct alert *alert,
                   struct error *error)
{
    if (hooks_require_command(config, error) < 0)
        return -error->errnum;
    SCOPED_PATHS struct path_list variables = variables_of(config, event, alert);
    signal(SIGCHLD, SIG_DFL);
    const pid_t child = process_spawn(&config->event_command, &variables, true);
    int outcome = child;
    for (const uint64_t deadline = thread_now() + config->event_timeout;
         child > 0 && !process_reap(child, &outcome);) {
        if (thread_now() > deadline) {
            kill(-child, SIGKILL);
            return fail(error, ETIMEDOUT, "mend it, or raise events.timeout",
                        "the event command %s has run too long", config->event_command.paths[0]);
        }
        usleep(10 * MILLISECOND / MICROSECOND);
    }
    return judge_outcome(config->event_command.paths[0], outcome, error);
}
