#include "daemon/service/hooks.h"

#include "daemon/service/spawner.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_RUNNING = 4, MOST_WAITING = 1024 };

struct hook {
    struct hooks *hooks;
    struct list link;
    struct path_list variables;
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

static void note_started(struct hooks *hooks)
{
    struct hook *const hook = hooks->starting;
    if (!hook || !spawner_take(hooks->spawner, &hook->child))
        return;
    hooks->starting = NULL;
    if (hook->child < 0) {
        log_warning("cannot run the event command %s: %s", hooks->program, strerror(-hook->child));
        free_hook(hook);
        return;
    }
    list_append(&hooks->running, &hook->link);
    hooks->running_count++;
    hooks->runtime->arm(hooks->runtime, &hook->deadline, hooks->config->event_timeout);
}

static void add_variable(struct hook *hook, const char *name, const char *value)
{
    SCOPED char *printable = text_printable(value ? value : "");
    SCOPED char *entry = xasprintf("KIRKMAN_%s=%s", name, printable);
    path_list_add(&hook->variables, entry);
}

void hooks_run(struct hooks *hooks, struct json_object *event)
{
    static const struct {
        const char *variable, *field;
    } values[] = {{"ARRAY", "array"}, {"EVENT", "type"},      {"LEVEL", "level"}, {"DISK", "disk"},
                  {"PATH", "path"},   {"MESSAGE", "message"}, {"TIME", "time"},   {"SEQUENCE", "sequence"}};
    if (!hooks->config->event_command.count)
        return;
    const bool full = hooks->waiting_count >= MOST_WAITING;
    if (full && !hooks->dropping)
        log_warning("the event command cannot keep up, so it will miss events");
    hooks->dropping = full;
    if (full)
        return;
    struct hook *const hook = xcalloc(1, sizeof *hook);
    *hook = (struct hook){.hooks = hooks, .deadline.fire = kill_overdue};
    for (size_t i = 0; i < COUNT_OF(values); i++)
        add_variable(hook, values[i].variable, json_object_get_string(json_get(event, values[i].field)));
    add_variable(hook, "CONFIG", hooks->config->path);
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
        if (status)
            log_warning("the event command (pid %d) ended with status %d", hook->child, status);
        hooks->running_count--;
        free_hook(hook);
    }
    start_waiting(hooks);
}

bool hooks_idle(const struct hooks *hooks)
{
    return !hooks->running_count && !hooks->starting;
}
