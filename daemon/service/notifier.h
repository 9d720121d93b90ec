/* Keeps systemd informed. Everything is sent from the event loop, so a stuck loop starves the watchdog.
 * Without a service manager it does nothing. */
#pragma once

#include "daemon/array/array.h"

struct notifier {
    struct runtime *runtime;
    struct array *array; /* NULL while starting and stopping, when the timeouts are extended */
    struct timer beat;
    uint64_t period;
    bool enabled, watched, outdated;
};

void notifier_start(struct notifier *notifier, struct runtime *runtime);
void notifier_ready(struct notifier *notifier, struct array *array);
void notifier_outdate(struct notifier *notifier); /* the array's state may have changed */
void notifier_reloading(bool begins);
void notifier_stopping(struct notifier *notifier);
void notifier_say(const char *status);
void notifier_end(struct notifier *notifier);
