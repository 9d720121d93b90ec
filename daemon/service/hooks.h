/* Runs the config's command for each event. A slow or broken command never holds up the array. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/control/json.h"

struct hooks;

/* For a person. `kind` is the type of its weightiest event. The text is printable, but for its newlines. */
struct alert {
    char *kind, *subject, *text;
};

/* Call before any disk is opened. The config is consulted at each event, so it may be reloaded. */
struct hooks *hooks_new(struct runtime *runtime, const struct config *config);
void hooks_free(struct hooks *hooks); /* kills what still runs */

/* Events wait until hooks_release, so that a command that asks for the status gets one. */
void hooks_run(struct hooks *hooks, struct json_object *event, const struct alert *alert); /* or NULL */
void hooks_release(struct hooks *hooks);
void hooks_reap(struct hooks *hooks); /* after SIGCHLD */
bool hooks_idle(const struct hooks *hooks);

/* Adds to a status how the command fared with the latest alert, and a warning if badly. `config` is as for
 * advice_add. */
void hooks_describe(const struct hooks *hooks, struct json_object *status, const char *config);

int hooks_require_command(const struct config *config, struct error *error);

/* With no daemon: runs the command, and waits for it. */
int hook_run_alone(const struct config *config, struct json_object *event, const struct alert *alert,
                   struct error *error);
