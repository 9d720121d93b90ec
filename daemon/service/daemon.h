/* The running daemon, private to this folder. serve.c takes it through its steps; daemon.c is what happens
 * meanwhile. */
#pragma once

#include "daemon/control/server.h"
#include "daemon/host/machine.h"
#include "daemon/host/survey.h"
#include "daemon/service/alerts.h"
#include "daemon/service/disk_watch.h"
#include "daemon/service/listeners.h"
#include "daemon/service/listing.h"
#include "daemon/service/notifier.h"
#include "daemon/service/reload.h"
#include "daemon/service/serve.h"
#include "daemon/service/stage_choice.h"

struct daemon {
    struct config *config;
    struct serve_options options;

    struct listeners listeners;
    struct machine machine;
    struct disk_source *faults; /* NULL unless injection is allowed */
    struct control_server *control;
    struct hooks *hooks;
    struct alerts *alerts;
    struct disk_watch *disk_watch;
    struct notifier notifier;
    struct listing disks, hot_spares;
    struct reload reload;
    int signal_fd;
    struct loop_op signal_poll;
    struct timer alarm;
    uint64_t started, events;

    struct survey survey;
    uint8_t uuid[UUID_BYTES]; /* of the array that the stage belongs to */
    struct stage_choice stage;
    char *owner;
    struct array *array;
    struct awaited opening;
    bool opened, serving;
    struct nbd_server *nbd; /* set while serving */

    pid_t child; /* of --run, while it runs */
    int child_status;
    bool stop_wanted, reload_wanted, ownership_lost;
};

/* Starts the loop and what lives as long as it does. After success, end with daemon_end. */
int daemon_begin(struct daemon *daemon, struct error *error);
void daemon_end(struct daemon *daemon);

/* Runs the loop until a signal comes, or a step ends; or, for the second, the deadline passes. */
void daemon_turn(struct daemon *daemon);
void daemon_turn_until(struct daemon *daemon, uint64_t deadline);
uint64_t daemon_now(const struct daemon *daemon);

/* Waits for a server to stop: give it stopper_done as its callback, and the stopper as its context. */
struct stopper {
    struct loop *loop;
    bool stopped;
};
void stopper_done(void *stopper);
void stopper_await(struct stopper *stopper);

/* For array_options.event, with the daemon as context: tells subscribers, hooks and systemd. */
void daemon_event(void *context, const struct array_event *event);
/* The same for the daemon's own events, which it also logs. */
void daemon_announce(struct daemon *daemon, const char *type, enum log_level level, const char *format, ...)
    PRINTF_LIKE(4, 5);

/* Starts a reload if one is wanted, and none is running. The loop is stopped when it ends. */
void daemon_reload(struct daemon *daemon);
