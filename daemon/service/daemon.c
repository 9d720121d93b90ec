#include "daemon/service/daemon.h"

#include "codec/codec.h"
#include "daemon/control/advice.h"
#include "daemon/control/report.h"
#include "daemon/service/dossier.h"
#include "daemon/service/process.h"
#include "daemon/service/undertaker.h"
#include "io/fault.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define CHILDREN_GRACE (5 * SECOND)
#define CLOSING_GRACE (2 * SECOND) /* for disks, and for the log */

uint64_t daemon_now(const struct daemon *daemon)
{
    return daemon->machine.runtime->now(daemon->machine.runtime);
}

void daemon_turn(struct daemon *daemon)
{
    loop_run(daemon->machine.loop);
}

static void ring_alarm(struct timer *timer)
{
    loop_stop(CONTAINER_OF(timer, struct daemon, alarm)->machine.loop);
}

void daemon_turn_until(struct daemon *daemon, uint64_t deadline)
{
    struct runtime *const runtime = daemon->machine.runtime;
    runtime->arm(runtime, &daemon->alarm, deadline - min_u64(deadline, daemon_now(daemon)));
    daemon_turn(daemon);
    runtime->disarm(runtime, &daemon->alarm);
}

void stopper_done(void *stopper)
{
    struct stopper *const waiting = stopper;
    waiting->stopped = true;
    loop_stop(waiting->loop);
}

void stopper_await(struct stopper *stopper)
{
    while (!stopper->stopped)
        loop_run(stopper->loop);
}

void daemon_event(void *context, const struct array_event *event)
{
    struct daemon *const daemon = context;
    struct runtime *const runtime = daemon->machine.runtime;
    SCOPED_JSON struct json_object *object =
        event_json(daemon->config, event, ++daemon->events, runtime->wall_seconds(runtime));
    control_server_publish(daemon->control, object);
    alerts_take(daemon->alerts, object);
    disk_watch_outdate(daemon->disk_watch);
    notifier_outdate(&daemon->notifier);
    if (strcmp(event->type, "ownership-lost") == 0) {
        daemon->ownership_lost = daemon->stop_wanted = true;
        loop_stop(daemon->machine.loop);
    }
}

void daemon_announce(struct daemon *daemon, const char *type, enum log_level level, const char *format, ...)
{
    char message[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    log_message(level, "%s", message);
    daemon_event(daemon,
                 &(struct array_event){.type = type, .level = level, .member = -1, .message = message});
}

static void log_event(void *context, const struct array_event *event)
{
    log_message(event->level, "%s: %s", ((const struct daemon *)context)->config->name, event->message);
    const struct daemon *const daemon = context;
    if (strcmp(event->type, "disk-failing") == 0)
        array_remember(daemon->array, event->type, event->message);
    daemon_event(context, event);
}

/* The service's unit has its own way, since systemd would hold up the restart for the undertaker. */
static void arrange_death_alert(const struct daemon *daemon)
{
    const bool wanted =
        daemon->config->event_command.count && !daemon->options.errand && !getenv("KIRKMAN_NO_DEATH_ALERT");
    undertaker_report_to(wanted ? daemon->config->path : NULL);
}

static void reload_watching(struct daemon *daemon, const struct config *fresh)
{
    struct config *const config = daemon->config;
    config->event_gather = fresh->event_gather;
    config->event_all_clear = fresh->event_all_clear;
    config->event_reminder = fresh->event_reminder;
    config->smart_interval = fresh->smart_interval;
    config->smart_timeout = fresh->smart_timeout;
    config->error_limit = fresh->error_limit;
    config->replace_failing = fresh->replace_failing;
    disk_watch_refresh(daemon->disk_watch);
    arrange_death_alert(daemon);
}

static void swap_lists(struct path_list *a, struct path_list *b)
{
    const struct path_list held = *a;
    *a = *b;
    *b = held;
}

static void apply_reload(struct reload *reload, struct config *fresh, const struct error *error)
{
    struct daemon *const daemon = CONTAINER_OF(reload, struct daemon, reload);
    struct config *const config = daemon->config;
    if (daemon->stop_wanted)
        return;
    if (fresh && strcmp(fresh->name, config->name) != 0) {
        daemon_announce(daemon, "reload-failed", LEVEL_WARNING,
                        "keeping the old settings: %s now describes \"%s\"", config->path, fresh->name);
    } else if (fresh) {
        config->tunables = fresh->tunables;
        config->event_timeout = fresh->event_timeout;
        swap_lists(&config->disks, &fresh->disks);
        swap_lists(&config->spares, &fresh->spares);
        swap_lists(&config->event_command, &fresh->event_command);
        reload_watching(daemon, fresh);
        array_tune(daemon->array, &config->tunables);
        daemon_announce(daemon, "reloaded", LEVEL_INFO,
                        "reloaded the disk lists, timeouts, limits and alert settings from %s", config->path);
    } else {
        daemon_announce(daemon, "reload-failed", LEVEL_WARNING, "keeping the old settings: %s; %s",
                        error->cause, error->remedy);
    }
    notifier_reloading(false);
    loop_stop(daemon->machine.loop);
}

void daemon_reload(struct daemon *daemon)
{
    if (!daemon->reload_wanted || reload_running(&daemon->reload))
        return;
    daemon->reload_wanted = false;
    notifier_reloading(true);
    reload_start(&daemon->reload, daemon->config);
}

static void read_signals(struct loop_op *op, int result)
{
    struct daemon *const daemon = CONTAINER_OF(op, struct daemon, signal_poll);
    loop_stop(daemon->machine.loop);
    if (result == -ECANCELED || !daemon->hooks)
        return;
    for (struct signalfd_siginfo info; read(daemon->signal_fd, &info, sizeof info) == sizeof info;) {
        daemon->stop_wanted |= info.ssi_signo == SIGTERM || info.ssi_signo == SIGINT;
        daemon->reload_wanted |= info.ssi_signo == SIGHUP;
    }
    hooks_reap(daemon->hooks);
    disk_watch_collect(daemon->disk_watch);
    if (daemon->child && process_reap(daemon->child, &daemon->child_status)) {
        daemon->child = 0;
        daemon->stop_wanted = true;
    }
    loop_poll(daemon->machine.loop, op, daemon->signal_fd, POLLIN);
}

static void describe(void *context, struct json_object *status)
{
    const struct daemon *const daemon = context;
    const struct config *const config = daemon->config;
    const struct nbd_counters counters = nbd_server_counters(daemon->nbd);
    struct json_object *const export = json_set_object(status, "export");
    json_set_text(export, "uri", nbd_server_uri(daemon->nbd));
    struct json_object *const listen = json_set_array(export, "listen");
    for (size_t i = 0; i < config->listen.count; i++)
        json_object_array_add(listen, json_text(config->listen.paths[i]));
    json_set_flag(export, "read_only", daemon->options.read_only || config->read_only);
    json_set_flag(export, "write_through", daemon->options.write_through || config->write_through);
    json_set_number(export, "connections", counters.connections);
    json_set_number(export, "accepted", counters.accepted);
    json_set_number(export, "refused", counters.refused);
    json_set_number(export, "protocol_errors", counters.protocol_errors);

    struct json_object *const process = json_set_object(status, "daemon");
    json_set_text(process, "version", KIRKMAN_VERSION);
    json_set_number(process, "pid", (uint64_t)getpid());
    json_set_number(process, "uptime", (daemon_now(daemon) - daemon->started) / SECOND);
    json_set_text(process, "io", loop_backend_name(daemon->machine.loop));
    json_set_text(process, "simd", codec_kernel_name());
    json_set_number(process, "threads", config->threads);
    json_set_text(process, "stage", daemon->stage.file.path);
    json_set_number(process, "cache_size", config->cache_bytes);
    json_set_real(process, "disk_timeout", (double)config->tunables.disk_timeout / (double)SECOND);
    json_set_real(process, "spare_delay", (double)config->tunables.spare_delay / (double)SECOND);
    json_set_number(process, "rebuild_limit", config->tunables.rebuild_limit);

    SCOPED char *argument = config_argument(config);
    disk_watch_describe(daemon->disk_watch, status);
    dossiers_warn(status, argument);
    hooks_describe(daemon->hooks, status, argument);
    advice_add(status, argument);
}

static struct json_object *whole_status(void *context)
{
    const struct daemon *const daemon = context;
    struct json_object *const status = daemon->serving ? report_status(daemon->array) : NULL;
    if (status)
        describe(context, status);
    return status;
}

static int test_alert(void *context, struct json_object *reply, struct error *error)
{
    struct daemon *const daemon = context;
    if (hooks_require_command(daemon->config, error) < 0)
        return -error->errnum;
    json_set_number(reply, "sequence", daemon->events + 1);
    log_event(daemon, &test_event);
    return 0;
}

int daemon_begin(struct daemon *daemon, struct error *error)
{
    const struct config *const config = daemon->config;
    log_never_block();
    if (listeners_open(&daemon->listeners, config, error) < 0 ||
        (daemon->signal_fd = process_prepare(error)) < 0 ||
        machine_start(&daemon->machine, config->io, (uint32_t)config->threads, error) < 0) {
        listeners_close(&daemon->listeners, config);
        log_drain(CLOSING_GRACE);
        return -error->errnum;
    }
    struct machine *const machine = &daemon->machine;
    undertaker_start();
    listing_init(&daemon->disks, machine->loop, config, &config->disks);
    listing_init(&daemon->hot_spares, machine->loop, config, &config->spares);
    daemon->reload = (struct reload){.loop = machine->loop, .done = apply_reload};
    daemon->started = daemon_now(daemon);
    daemon->alarm.fire = ring_alarm;
    daemon->survey = (struct survey){.machine = machine, .config = config};
    daemon->faults = config->fault_injection ? fault_source_new(machine->runtime, machine->source) : NULL;
    daemon->hooks = hooks_new(machine->runtime, config);
    daemon->alerts = alerts_new(
        &(struct alerts_options){machine->runtime, config, daemon->hooks, whole_status, log_event, daemon});
    daemon->disk_watch =
        disk_watch_new(&(struct disk_watch_options){machine->loop, config, log_event, daemon});
    arrange_death_alert(daemon);
    daemon->control = control_server_start(&(struct control_options){
        .loop = machine->loop,
        .listener = daemon->listeners.control,
        .faults = daemon->faults,
        .file_bytes = config->file_bytes,
        .describe = describe,
        .test_alert = test_alert,
        .context = daemon,
    });
    notifier_start(&daemon->notifier, machine->runtime);
    daemon->signal_poll.done = read_signals;
    loop_poll(machine->loop, &daemon->signal_poll, daemon->signal_fd, POLLIN);
    return 0;
}

/* The last events are the ones that most need to be heard, so their hooks get some time. */
static void end_children(struct daemon *daemon)
{
    const uint64_t deadline = daemon_now(daemon) + CHILDREN_GRACE;
    hooks_release(daemon->hooks);
    while ((daemon->child || !hooks_idle(daemon->hooks)) && daemon_now(daemon) < deadline)
        daemon_turn_until(daemon, deadline);
    if (daemon->child) {
        kill(daemon->child, SIGKILL);
        daemon->child_status = 128 + SIGKILL;
    }
    hooks_free(daemon->hooks);
    daemon->hooks = NULL;
}

void daemon_end(struct daemon *daemon)
{
    reload_end(&daemon->reload);
    listing_end(&daemon->disks);
    listing_end(&daemon->hot_spares);
    survey_clear(&daemon->survey);
    undertaker_report_to(NULL);
    alerts_end(daemon->alerts);
    end_children(daemon);
    disk_watch_free(daemon->disk_watch);
    struct stopper stopper = {.loop = daemon->machine.loop};
    control_server_stop(daemon->control, stopper_done, &stopper);
    stopper_await(&stopper);
    loop_cancel(daemon->machine.loop, &daemon->signal_poll);
    while (daemon->signal_poll.pending)
        daemon_turn(daemon);
    notifier_end(&daemon->notifier);
    if (daemon->faults)
        fault_source_free(daemon->faults);
    control_server_free(daemon->control);
    machine_stop(&daemon->machine);
    close(daemon->signal_fd);
    listeners_close(&daemon->listeners, daemon->config);
    if (system_disks_all_closed(CLOSING_GRACE))
        undertaker_dismiss();
    log_drain(CLOSING_GRACE);
}
