/* Runs the config's command for each event. A slow or broken command never holds up the array. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/control/json.h"

struct hooks;

/* Call before any disk is opened. The config is consulted at each event, so it may be reloaded. */
struct hooks *hooks_new(struct runtime *runtime, const struct config *config);
void hooks_free(struct hooks *hooks); /* kills what still runs */

/* Events wait until hooks_release, so that a command that asks for the status gets one. */
void hooks_run(struct hooks *hooks, struct json_object *event);
void hooks_release(struct hooks *hooks);
void hooks_reap(struct hooks *hooks); /* after SIGCHLD */
bool hooks_idle(const struct hooks *hooks);
