#include "daemon/control/advice.h"

#include "common/text.h"
#include "io/disk.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

enum { MOST_DESCRIBED = 3, MOST_NUMBERED = 12 };

struct case_notes {
    const struct json_object *status, *disks;
    const char *config;
    struct json_object *happened, *steps;
    size_t out; /* disks */
};

static bool has_state(const struct json_object *object, const char *state)
{
    return strcmp(json_get_text(object, "state"), state) == 0;
}

static bool is_out(const struct json_object *disk)
{
    return has_state(disk, "failed") || has_state(disk, "missing");
}

char *advice_disk_name(const struct json_object *disk)
{
    char *name =
        xasprintf("disk %" PRIu64 " (%s", json_get_number(disk, "index"), json_get_text(disk, "path"));
    if (json_get(disk, "model"))
        text_append(&name, ", %s", json_get_text(disk, "model"));
    if (json_get(disk, "serial"))
        text_append(&name, ", serial %s", json_get_text(disk, "serial"));
    text_append(&name, ")");
    return name;
}

/* A file that is gone is made again in its place. A path with \x in it may not be the file's own bytes. */
char *advice_replace_command(const struct json_object *disk, const char *config)
{
    const char *const path = json_get_text(disk, "path");
    const bool file = disk_path_may_be_made(path) && !json_get(disk, "device") && !strstr(path, "\\x");
    SCOPED char *fresh = xasprintf("%s%s", path, has_state(disk, "missing") ? "" : ".new");
    SCOPED char *word = file ? text_shell_word(fresh) : xstrdup("/dev/disk/by-id/NEW");
    return xasprintf("kirkman replace %s %" PRIu64 " %s", config, json_get_number(disk, "index"), word);
}

static PRINTF_LIKE(2, 3) void add_text(struct json_object *list, const char *format, ...)
{
    SCOPED char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    REQUIRE(vasprintf(&text, format, arguments) >= 0);
    va_end(arguments);
    json_object_array_add(list, json_text(text));
}

static void add_step(struct json_object *steps, const char *text, const char *command)
{
    struct json_object *const step = json_append_object(steps);
    json_set_text(step, "text", text);
    json_set_text(step, "command", command);
}

static void add_command(const struct case_notes *notes, const char *text, const char *verb, const char *rest)
{
    SCOPED char *command = xasprintf("kirkman %s %s%s%s", verb, notes->config, *rest ? " " : "", rest);
    add_step(notes->steps, text, command);
}

static void describe_disks(struct case_notes *notes)
{
    size_t affected = 0;
    for (size_t i = 0; i < json_count(notes->disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(notes->disks, i);
        notes->out += is_out(disk);
        if (has_state(disk, "online") || ++affected > MOST_DESCRIBED)
            continue;
        SCOPED char *name = advice_disk_name(disk);
        if (is_out(disk))
            add_text(notes->happened, "%s is out: %s", name, json_get_text(disk, "reason"));
        else if (json_get(disk, "replacing"))
            add_text(notes->happened, "%s is taking over from %s", name, json_get_text(disk, "replacing"));
        else
            add_text(notes->happened, "%s %s", name,
                     has_state(disk, "stale") ? "has missed writes" : "is being brought up to date");
    }
    if (affected > MOST_DESCRIBED)
        add_text(notes->happened, "and %zu more of the disks %s out or behind", affected - MOST_DESCRIBED,
                 affected - MOST_DESCRIBED == 1 ? "is" : "are");
}

/* The engine's reason is the only sign of it. */
static bool blocks_await_members(const struct json_object *status)
{
    return strstr(json_get_text(status, "reason"), "comes back") != NULL;
}

static const char *risk_of(const struct json_object *status)
{
    if (has_state(status, "failed"))
        return "writes fail, and so do reads that need the disks that are out; the data is lost only if they "
               "never come back";
    if (json_get_flag(status, "no_space"))
        return "writes fail until there is space; what was written is safe";
    if (blocks_await_members(status))
        return "those blocks are lost for good if the disk that is out is replaced";
    if (json_get_number(status, "lost_blocks"))
        return "whatever was stored in the lost blocks is gone; the rest can be read";
    return json_get_number(status, "tolerates")
               ? "nothing is lost; the margin is what protects the data now"
               : "nothing is lost, but one more failure or bad sector can lose data";
}

static bool has_ready_hot_spare(const struct json_object *status)
{
    const struct json_object *const spares = json_get(status, "spares");
    for (size_t i = 0; i < json_count(spares); i++)
        if (has_state(json_object_array_get_idx(spares, i), "ready"))
            return true;
    return false;
}

static void advise_on_disk(const struct case_notes *notes, const struct json_object *disk, bool irreplaceable)
{
    SCOPED char *index = xasprintf("%" PRIu64, json_get_number(disk, "index"));
    SCOPED char *text = xasprintf(irreplaceable ? "Do not replace or wipe disk %s. Reconnect it, then:"
                                                : "If disk %s is sound, see that it is connected, then:",
                                  index);
    add_command(notes, text, "online", index);
    SCOPED char *replace = advice_replace_command(disk, notes->config);
    if (!irreplaceable)
        add_step(notes->steps,
                 has_ready_hot_spare(notes->status) ? "If not, let a hot spare take over, or replace it:"
                                                    : "If not, replace it:",
                 replace);
}

static void advise_on_disks(const struct case_notes *notes)
{
    const bool irreplaceable = has_state(notes->status, "failed") || blocks_await_members(notes->status);
    SCOPED char *others = NULL;
    for (size_t i = 0, seen = 0; i < json_count(notes->disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(notes->disks, i);
        if (!is_out(disk))
            continue;
        if (++seen == 1 || (irreplaceable && seen <= MOST_DESCRIBED))
            advise_on_disk(notes, disk, irreplaceable);
        else if (seen <= MOST_NUMBERED)
            text_append(&others, "%s%zu", others ? ", " : "", i);
    }
    if (!others)
        return;
    SCOPED char *text = xasprintf("Do the same for disk%s %s%s.", strchr(others, ',') ? "s" : "", others,
                                  notes->out > MOST_NUMBERED ? " and the others that are out" : "");
    add_step(notes->steps, text, NULL);
}

static void advise_on_space(const struct case_notes *notes)
{
    static const char text[] = "Free some space under the members; writing then resumes by itself:";
    const char *const path = strchr(json_get_text(notes->status, "reason"), '/');
    if (!path || path[1] == '/') {
        add_command(notes, text, "status", "--watch");
        return;
    }
    SCOPED char *word = text_shell_word(path);
    SCOPED char *command = xasprintf("df -h %s", word);
    add_step(notes->steps, text, command);
}

static void advise(const struct case_notes *notes)
{
    const struct json_object *const status = notes->status;
    const bool lost = json_get_number(status, "lost_blocks");
    if (json_get_flag(status, "read_only") && !has_state(status, "failed"))
        add_command(notes, "Nothing is mended while it is read-only. Stop this daemon, then:", "serve", "");
    if (json_get_flag(status, "no_space"))
        advise_on_space(notes);
    advise_on_disks(notes);
    if (json_get_flag(json_get(json_get(status, "tasks"), "rebuild"), "paused_by_operator"))
        add_command(notes, "The rebuild is paused, and no disk catches up until you resume it:", "resume",
                    "rebuild");
    else if (has_state(status, "rebuilding"))
        add_command(notes, "Leave the disks connected until the rebuild ends. To follow it:", "wait", "");
    if (lost)
        add_command(notes,
                    "Restore the lost ranges from a backup; writing them heals them. To list them:", "status",
                    "--all");
    if (!json_count(notes->steps))
        add_command(notes, "See what led to this:", "events", "--no-follow");
}

void advice_add(struct json_object *status, const char *config)
{
    if (has_state(status, "healthy")) {
        json_object_object_add(status, "advice", NULL);
        return;
    }
    struct json_object *const advice = json_set_object(status, "advice");
    struct case_notes notes = {.status = status, .disks = json_get(status, "disks"), .config = config};
    notes.happened = json_set_array(advice, "happened");
    if (*json_get_text(status, "reason"))
        add_text(notes.happened, "%s", json_get_text(status, "reason"));
    describe_disks(&notes);
    if (!json_count(notes.happened))
        add_text(notes.happened, "the array is %s", json_get_text(status, "state"));
    json_set_text(advice, "risk", risk_of(status));
    notes.steps = json_set_array(advice, "steps");
    advise(&notes);
}

void advice_add_plain(struct json_object *status, const char *happened, const char *risk, const char *step,
                      const char *command)
{
    struct json_object *const advice = json_set_object(status, "advice");
    add_text(json_set_array(advice, "happened"), "%s", happened);
    json_set_text(advice, "risk", risk);
    add_step(json_set_array(advice, "steps"), step, command);
}

char *advice_steps_text(const struct json_object *advice, const char *prefix, size_t width)
{
    const struct json_object *const steps = json_get(advice, "steps");
    SCOPED char *indent = xasprintf("%*s", (int)text_columns(prefix), "");
    SCOPED char *deeper = xasprintf("%s  ", indent);
    char *out = xstrdup("");
    for (size_t i = 0; i < json_count(steps); i++) {
        const struct json_object *const step = json_object_array_get_idx(steps, i);
        SCOPED char *text = text_wrap(i ? indent : prefix, json_get_text(step, "text"), width);
        SCOPED char *command = text_wrap_command(deeper, json_get_text(step, "command"), width);
        text_append(&out, "%s%s", text, json_get(step, "command") ? command : "");
    }
    return out;
}
