/* Hands every event to the event command, and makes one alert for a person out of those that come together.
 * The first of them waits for the rest, and carries the alert. */
#pragma once

#include "daemon/service/hooks.h"

struct alerts;

struct alerts_options {
    struct runtime *runtime;
    const struct config *config; /* consulted each time, so it may be reloaded */
    struct hooks *hooks;
    struct json_object *(*status)(void *context); /* a new one; NULL unless the array is being served */
    void (*event)(void *context, const struct array_event *event); /* for reminders and the all-clear */
    void *context;
};

struct alerts *alerts_new(const struct alerts_options *options);
void alerts_flush(struct alerts *alerts); /* sends what waits */
void alerts_end(struct alerts *alerts);   /* the same, and frees it */

void alerts_take(struct alerts *alerts, struct json_object *event);

/* With no daemon: sends an alert of one event, and waits for the command. */
int alert_send_alone(const struct config *config, const struct array_event *event, struct error *error);

/* What such an event is as JSON. */
struct json_object *event_json(const struct config *config, const struct array_event *event,
                               uint64_t sequence, uint64_t unix_time);

extern const struct array_event test_event;
