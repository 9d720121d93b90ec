#include "daemon/service/alerts.h"

#include "daemon/service/alert_text.h"

#include <stdlib.h>
#include <time.h>

#define HOUR (3600 * SECOND)
#define REPEAT_WARNING_AFTER (24 * HOUR)
#define REPEAT_ERROR_AFTER HOUR

enum { MOST_GATHERED = 20, MOST_GATHERS = 5, MOST_REMEMBERED = 2 * LAYOUT_MAX_MEMBERS, MOST_DOUBLINGS = 6 };

const struct array_event test_event = {"test", LEVEL_WARNING, -1, NULL, "a test alert was asked for"};

struct told {
    uint32_t key;
    uint64_t until;
};

struct alerts {
    struct alerts_options options;
    bool started;

    struct json_object *gathered; /* a list, or NULL */
    size_t omitted;
    uint64_t latest_sending;
    struct timer send, all_clear, reminder;

    struct told told[MOST_REMEMBERED]; /* a ring */
    size_t next_told;
    bool all_clear_owed; /* the last alert told of trouble */
    bool healed;         /* the array has been healthy since, or was by then */
    bool failed;
    uint32_t relapses; /* each within a day of an all-clear */
    uint64_t cleared_at;
};

struct json_object *event_json(const struct config *config, const struct array_event *event,
                               uint64_t sequence, uint64_t unix_time)
{
    struct json_object *const object = json_object_new_object();
    json_set_number(object, "sequence", sequence);
    json_set_number(object, "time", unix_time);
    json_set_text(object, "array", config->name);
    json_set_text(object, "type", event->type);
    json_set_text(object, "level",
                  event->level <= LEVEL_ERROR     ? "error"
                  : event->level == LEVEL_WARNING ? "warning"
                                                  : "info");
    json_object_object_add(object, "disk", event->member < 0 ? NULL : json_object_new_int(event->member));
    json_set_text(object, "path", event->path);
    json_set_text(object, "message", event->message);
    return object;
}

static uint64_t now(const struct alerts *alerts)
{
    return alerts->options.runtime->now(alerts->options.runtime);
}

static void arm(const struct alerts *alerts, struct timer *timer, uint64_t delay)
{
    alerts->options.runtime->arm(alerts->options.runtime, timer, delay);
}

static void disarm(const struct alerts *alerts, struct timer *timer)
{
    alerts->options.runtime->disarm(alerts->options.runtime, timer);
}

static void arm_reminder(struct alerts *alerts)
{
    if (alerts->options.config->event_reminder)
        arm(alerts, &alerts->reminder, alerts->options.config->event_reminder);
}

static void announce(const struct alerts *alerts, const char *type, enum log_level level, const char *message)
{
    alerts->options.event(alerts->options.context, &(struct array_event){type, level, -1, NULL, message});
}

static void send_alert(struct alerts *alerts, const struct json_object *events, size_t omitted,
                       const struct json_object *status)
{
    struct alert alert = alert_compose(alerts->options.config, events, omitted, status);
    hooks_run(alerts->options.hooks, json_object_array_get_idx(events, 0), &alert);
    alert_free(&alert);
}

static void send_gathered(struct alerts *alerts)
{
    /* Asking for the status can bring further events, which then belong to this alert. */
    SCOPED_JSON struct json_object *status = alerts->options.status(alerts->options.context);
    SCOPED_JSON struct json_object *events = alerts->gathered;
    alerts->gathered = NULL;
    disarm(alerts, &alerts->send);
    send_alert(alerts, events, alerts->omitted, status);
    alerts->omitted = 0;
    alerts->all_clear_owed = json_get(status, "advice") != NULL;
    alerts->healed = !alerts->all_clear_owed;
    arm_reminder(alerts);
}

static void end_gathering(struct timer *timer)
{
    struct alerts *const alerts = CONTAINER_OF(timer, struct alerts, send);
    if (alerts->started)
        send_gathered(alerts);
}

static void gather(struct alerts *alerts, struct json_object *event)
{
    const uint64_t pause = alerts->options.config->event_gather;
    if (alerts->gathered) {
        hooks_run(alerts->options.hooks, event, NULL);
    } else {
        alerts->gathered = json_object_new_array();
        alerts->latest_sending = now(alerts) + MOST_GATHERS * pause;
    }
    if (json_count(alerts->gathered) < MOST_GATHERED)
        json_object_array_add(alerts->gathered, json_object_get(event));
    else
        alerts->omitted++;
    arm(alerts, &alerts->send,
        min_u64(pause, alerts->latest_sending - min_u64(alerts->latest_sending, now(alerts))));
}

static void sound_all_clear(struct timer *timer)
{
    struct alerts *const alerts = CONTAINER_OF(timer, struct alerts, all_clear);
    if (!alerts->all_clear_owed || alerts->gathered)
        return;
    alerts->cleared_at = now(alerts);
    alerts->relapses++;
    memset(alerts->told, 0, sizeof alerts->told);
    announce(alerts, "all-clear", LEVEL_INFO, "the array is healthy again, and has stayed so");
}

static bool has_failing_disk(const struct json_object *status)
{
    const struct json_object *const warnings = json_get(status, "warnings");
    for (size_t i = 0; i < json_count(warnings); i++)
        if (strcmp(json_get_text(json_object_array_get_idx(warnings, i), "kind"), "disk-failing") == 0)
            return true;
    return false;
}

static void remind(struct timer *timer)
{
    struct alerts *const alerts = CONTAINER_OF(timer, struct alerts, reminder);
    SCOPED_JSON struct json_object *status = alerts->options.status(alerts->options.context);
    const struct json_object *const rebuild = json_get(json_get(status, "tasks"), "rebuild");
    const bool mending = json_get_flag(rebuild, "active") && !json_get_flag(rebuild, "paused");
    if (mending)
        arm_reminder(alerts);
    else if (json_get(status, "advice") || has_failing_disk(status))
        announce(alerts, "reminder", LEVEL_WARNING, "the array still needs attention");
}

static bool is_type(const struct json_object *event, const char *type)
{
    return strcmp(json_get_text(event, "type"), type) == 0;
}

/* Remembers it, if it is. An error's details, such as which blocks are lost, do not make it news. */
static bool is_news(struct alerts *alerts, const struct json_object *event)
{
    if (is_type(event, "reminder") || is_type(event, "all-clear"))
        return true;
    const bool error = strcmp(json_get_text(event, "level"), "error") == 0;
    SCOPED char *subject =
        xasprintf("%s %s", json_get_text(event, "type"),
                  json_get_text(event, json_get(event, "path") || error ? "path" : "message"));
    const uint32_t key = config_hash(subject);
    for (size_t i = 0; i < MOST_REMEMBERED; i++)
        if (alerts->told[i].key == key && alerts->told[i].until > now(alerts))
            return false;
    alerts->told[alerts->next_told++ % MOST_REMEMBERED] =
        (struct told){key, now(alerts) + (error ? REPEAT_ERROR_AFTER : REPEAT_WARNING_AFTER)};
    return true;
}

/* Returns whether the event ends a failure of the array. */
static bool follow_state(struct alerts *alerts, const struct json_object *event)
{
    const uint64_t patience = alerts->options.config->event_all_clear;
    const bool was_failed = alerts->failed;
    if (is_type(event, "array-healthy")) {
        alerts->failed = false;
        alerts->healed = true;
        if (now(alerts) - alerts->cleared_at > 24 * HOUR)
            alerts->relapses = 0;
        arm(alerts, &alerts->all_clear, patience << min_u64(alerts->relapses, MOST_DOUBLINGS));
    } else if (is_type(event, "array-degraded") || is_type(event, "array-rebuilding") ||
               is_type(event, "array-failed")) {
        alerts->failed = is_type(event, "array-failed");
        disarm(alerts, &alerts->all_clear);
        /* A disk that comes and goes is not told of each time; but it may be gone for good this time. */
        if (alerts->healed && !is_type(event, "array-rebuilding"))
            arm(alerts, &alerts->reminder, patience);
        return was_failed && !alerts->failed;
    }
    return false;
}

void alerts_take(struct alerts *alerts, struct json_object *event)
{
    const struct config *const config = alerts->options.config;
    if (is_type(event, "serving")) {
        alerts->started = true;
        if (alerts->gathered)
            arm(alerts, &alerts->send, config->event_gather);
    }
    if (!config->event_command.count)
        return;
    if (is_type(event, test_event.type)) {
        SCOPED_JSON struct json_object *events = json_object_new_array();
        SCOPED_JSON struct json_object *status = alerts->options.status(alerts->options.context);
        json_object_array_add(events, json_object_get(event));
        send_alert(alerts, events, 0, status);
    } else if ((follow_state(alerts, event) || alert_is_called_for(event)) && is_news(alerts, event)) {
        gather(alerts, event);
    } else {
        hooks_run(alerts->options.hooks, event, NULL);
    }
}

struct alerts *alerts_new(const struct alerts_options *options)
{
    struct alerts *const alerts = xcalloc(1, sizeof *alerts);
    alerts->options = *options;
    alerts->send.fire = end_gathering;
    alerts->all_clear.fire = sound_all_clear;
    alerts->reminder.fire = remind;
    return alerts;
}

void alerts_flush(struct alerts *alerts)
{
    if (alerts->gathered)
        send_gathered(alerts);
}

void alerts_end(struct alerts *alerts)
{
    alerts_flush(alerts);
    disarm(alerts, &alerts->all_clear);
    disarm(alerts, &alerts->reminder);
    free(alerts);
}

int alert_send_alone(const struct config *config, const struct array_event *event, struct error *error)
{
    SCOPED_JSON struct json_object *events = json_object_new_array();
    json_object_array_add(events, event_json(config, event, 0, (uint64_t)time(NULL)));
    struct alert alert = alert_compose(config, events, 0, NULL);
    const int result = hook_run_alone(config, json_object_array_get_idx(events, 0), &alert, error);
    alert_free(&alert);
    return result;
}
