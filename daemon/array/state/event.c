#include "daemon/array/state/event.h"

#include "daemon/array/state/journal.h"
#include "daemon/array/state/parts.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

struct event {
    struct list reported;
};

struct report {
    struct list link;
    char text[];
};

void event_init(struct array *array)
{
    array->event = state_new(array, sizeof *array->event);
    list_init(&array->event->reported);
}

void event_end(struct array *array)
{
    list_for_each (report, &array->event->reported, struct report, link)
        free(report);
}

/* These say nothing of the array itself, or nothing new, and would come again at every start. */
static bool worth_keeping(const char *type)
{
    static const char *const passing[] = {"foreign-disk", "unusable-disk", "started-degraded"};
    for (size_t i = 0; i < COUNT_OF(passing); i++)
        if (strcmp(type, passing[i]) == 0)
            return false;
    return true;
}

void array_event(struct array *array, const char *type, enum log_level level,
                 const struct tenant_record *about, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    SCOPED char *message =
        about ? xasprintf("member %u (%s) %s", about->member, about->path, text) : xstrdup(text);
    log_message(level, "%s: %s", array->options.name, message);
    if (worth_keeping(type))
        journal_add(array, type, "%s", message);
    const struct array_event event = {type, level, about ? about->member : -1, about ? about->path : NULL,
                                      message};
    if (array->options.event)
        array->options.event(array->options.context, &event);
}

void report_disk(struct array *array, const char *path, const char *type, const char *what)
{
    SCOPED char *text = xasprintf("%s %s", path, what);
    list_for_each (report, &array->event->reported, struct report, link)
        if (strcmp(report->text, text) == 0)
            return;
    struct report *const report = xcalloc(1, sizeof *report + strlen(text) + 1);
    memcpy(report->text, text, strlen(text));
    list_append(&array->event->reported, &report->link);
    array_event(array, type, LEVEL_WARNING, NULL, "%s", text);
}
