#include "daemon/service/alert_text.h"

#include "common/text.h"
#include "daemon/control/advice.h"

#include <ctype.h>
#include <inttypes.h>

enum { WIDTH = 76 };

/* In order of weight: the first that is among the events gives the subject. Where there is no remedy, the
 * status has it. In a command, @ stands for the config. */
static const struct kind {
    const char *type, *subject, *remedy, *command;
} kinds[] = {
    {"daemon-died", "the daemon has died",
     "Clients wait or get errors until it is back. Acknowledged writes are in the stage, so do not reboot "
     "before "
     "it has been started again. To see whether it has, and else how to start it:",
     "kirkman status @"},
    {"start-failed", "it cannot start", "See what stands in the way:", "kirkman check @"},
    {"stop-failed", "writes were left in the stage",
     "Start it again before the host reboots, or they are lost:", "kirkman status @"},
    {"ownership-lost", "another daemon has taken it over",
     "Unless that was meant, see which host runs it before you start it here:", "kirkman check @"},
    {"array-failed", "too many disks are out", NULL, NULL},
    {"data-lost", "data has been lost", NULL, NULL},
    {"data-stranded", "some data needs a disk that is out", NULL, NULL},
    {"no-space", "its storage is full", NULL, NULL},
    {"member-failed", "is out", NULL, NULL},
    {"member-missing", "is missing", NULL, NULL},
    {"started-degraded", "it started without all its disks in sync", NULL, NULL},
    {"disk-failing", "is failing", NULL, NULL},
    {"repair-failed", "does not keep what is written", NULL, NULL},
    {"scrub-finished", "a scrub could not repair everything", NULL, NULL},
    {"checksum-error", "returned bad data",
     "The block was caught by its checksum. Find and repair any others:", "kirkman scrub @ --wait"},
    {"label-damaged", "has a damaged label",
     "See that nothing else writes to that disk, then verify the rest of it:", "kirkman scrub @ --wait"},
    {"member-stale", "has lost writes",
     "It is rebuilt by itself. If nobody restored or copied that disk, distrust its write cache. To follow "
     "it:",
     "kirkman wait @"},
    {"spare-unusable", "a hot spare is of no use", NULL, NULL},
    {"unusable-disk", "a listed disk cannot be used", "Mend it, or take it off the list:", "kirkman check @"},
    {"reload-failed", "the config has a mistake",
     "Correct it now, or the next start will fail too:", "kirkman check @"},
    {"disk-released", "a failing disk can be pulled",
     "Pull it. If a hot spare took its place, list a new one under spares. To see them:",
     "kirkman status @ --all"},
    {"array-degraded", "it is serving again", NULL, NULL},
    {"array-rebuilding", "it is serving again", NULL, NULL},
    {"reminder", "it still needs attention", NULL, NULL},
    {"all-clear", "all is well again", "Nothing.", NULL},
    {"test", "this is a test", "Nothing: alerts reach you.", NULL},
    {NULL, "it needs a look", NULL, NULL},
};

static bool is_type(const struct json_object *event, const char *type)
{
    return strcmp(json_get_text(event, "type"), type) == 0;
}

/* Left out are what only follows from another event, what has mended itself, and what is so at every start.
 */
bool alert_is_called_for(const struct json_object *event)
{
    static const char *const quiet[] = {"array-degraded", "array-rebuilding", "foreign-disk",
                                        "slow-recovery"};
    const char *const level = json_get_text(event, "level");
    for (size_t i = 0; i < COUNT_OF(quiet); i++)
        if (is_type(event, quiet[i]))
            return false;
    if (is_type(event, "scrub-finished"))
        return strcmp(level, "error") == 0;
    return strcmp(level, "info") != 0 || is_type(event, "disk-released") || is_type(event, "all-clear");
}

static const struct kind *kind_of(const struct json_object *event)
{
    const struct kind *kind = kinds;
    while (kind->type && !is_type(event, kind->type))
        kind++;
    return kind;
}

static const struct json_object *chief_of(const struct json_object *events)
{
    const struct json_object *chief = json_object_array_get_idx(events, 0);
    for (size_t i = 0; i < json_count(events); i++)
        if (kind_of(json_object_array_get_idx(events, i)) < kind_of(chief))
            chief = json_object_array_get_idx(events, i);
    return chief;
}

static char *subject_of(const struct json_object *events, size_t omitted, const struct json_object *status)
{
    const struct json_object *const chief = chief_of(events);
    size_t alike = 0;
    for (size_t i = 0; i < json_count(events); i++)
        alike += kind_of(json_object_array_get_idx(events, i)) == kind_of(chief);
    const char *const words = kind_of(chief)->subject;
    char *subject = xstrdup("");
    if (json_get(status, "advice"))
        text_append(&subject, "%s: ", json_get_text(status, "state"));
    if (json_get(chief, "disk"))
        text_append(&subject, "disk %" PRIu64 "%s ", json_get_number(chief, "disk"),
                    kind_of(chief)->type ? "" : ":");
    else if (is_type(chief, "disk-failing"))
        text_append(&subject, "a hot spare ");
    text_append(&subject, "%s", words);
    if (json_get(chief, "disk") && alike > 1)
        text_append(&subject, ", like %zu%s more", alike - 1, omitted ? " and" : "");
    return subject;
}

static void add_lines(char **text, const char *prefix, const char *words)
{
    SCOPED char *lines = text_wrap(prefix, words, WIDTH);
    text_append(text, "%s", lines);
}

static void add_step(char **text, const char *words, const char *command)
{
    add_lines(text, "  ", words);
    SCOPED char *lines = text_wrap_command("    ", command, WIDTH);
    text_append(text, "%s", *command ? lines : "");
}

static void add_event(char **text, const struct json_object *event, const struct json_object *status)
{
    const struct json_object *const disks = json_get(status, "disks");
    const uint64_t index = json_get_number(event, "disk");
    const struct json_object *const disk =
        json_get(event, "disk") && index < json_count(disks) ? json_object_array_get_idx(disks, index) : NULL;
    /* By now the member may be shown as the hot spare that takes over. */
    const bool same = strcmp(json_get_text(disk, "path"), json_get_text(event, "path")) == 0;
    const struct json_object *const known = same ? disk : json_get(disk, "outgoing");
    SCOPED char *words = xstrdup(json_get_text(event, "message"));
    if (json_get(known, "model") || json_get(known, "serial"))
        text_append(&words, " [%s%s%s]", json_get_text(known, "model"),
                    !json_get(known, "serial") ? ""
                    : json_get(known, "model") ? ", serial "
                                               : "serial ",
                    json_get_text(known, "serial"));
    add_lines(text, "- ", words);
}

static void add_risk(char **text, const struct json_object *status)
{
    const struct json_object *const advice = json_get(status, "advice");
    const uint64_t tolerates = json_get_number(status, "tolerates");
    SCOPED char *words = xasprintf("The array is %s", json_get_text(status, "state"));
    if (advice)
        text_append(&words, ": %s", json_get_text(advice, "risk"));
    text_append(&words, ".");
    if (tolerates)
        text_append(&words, " It survives any %" PRIu64 " more failure%s.", tolerates,
                    tolerates == 1 ? "" : "s");
    text_append(text, "\nWhat is at risk\n");
    add_lines(text, "  ", words);
}

static void add_remedies(char **text, const char *config, const struct json_object *events)
{
    for (const struct kind *kind = kinds; kind->type; kind++) {
        bool wanted = false;
        for (size_t i = 0; i < json_count(events); i++)
            wanted |= kind_of(json_object_array_get_idx(events, i)) == kind;
        if (!wanted || !kind->remedy)
            continue;
        const char *const at = kind->command ? strchr(kind->command, '@') : NULL;
        SCOPED char *command =
            at ? xasprintf("%.*s%s%s", (int)(at - kind->command), kind->command, config, at + 1)
               : xstrdup("");
        add_step(text, kind->remedy, command);
    }
}

/* Error recovery control is a matter of setting up, and no reason to write to anybody. */
static void add_warnings(char **text, const struct json_object *warnings)
{
    enum { MOST_SHOWN = 6 };
    for (size_t i = 0, shown = 0; i < json_count(warnings) && shown < MOST_SHOWN; i++) {
        const struct json_object *const warning = json_object_array_get_idx(warnings, i);
        const char *const kind = json_get_text(warning, "kind");
        if (strcmp(kind, "error-recovery") == 0 || strcmp(kind, "alert-failed") == 0)
            continue;
        const char *const cause = json_get_text(warning, "cause"), *const remedy =
                                                                       json_get_text(warning, "remedy");
        SCOPED char *words = xasprintf("%c%s. %c%s%s", toupper((unsigned char)*cause), cause + (*cause != 0),
                                       toupper((unsigned char)*remedy), remedy + (*remedy != 0),
                                       json_get(warning, "command") ? ":" : ".");
        add_step(text, words, json_get_text(warning, "command"));
        shown++;
    }
}

static char *what_to_do(const struct config *config, const struct json_object *events,
                        const struct json_object *status)
{
    SCOPED char *argument = config_argument(config);
    char *text = advice_steps_text(json_get(status, "advice"), "  ", WIDTH);
    add_warnings(&text, json_get(status, "warnings"));
    const struct json_object *const first = json_object_array_get_idx(events, 0);
    if (!*text || !(is_type(first, "test") || is_type(first, "all-clear")))
        add_remedies(&text, argument, events);
    SCOPED char *command = xasprintf("kirkman status %s", argument);
    if (!*text)
        add_step(&text,
                 status && json_get(first, "disk") ? "The array has mended itself. Look at that disk's cable "
                                                     "and power, and the kernel's log. To see its errors:"
                                                   : "See how the array stands:",
                 command);
    return text;
}

struct alert alert_compose(const struct config *config, const struct json_object *events, size_t omitted,
                           const struct json_object *status)
{
    struct alert alert = {xstrdup(json_get_text(chief_of(events), "type")),
                          subject_of(events, omitted, status), xstrdup("What happened\n")};
    for (size_t i = 0; i < json_count(events); i++)
        add_event(&alert.text, json_object_array_get_idx(events, i), status);
    if (omitted)
        text_append(&alert.text, "- and %zu more, which `kirkman events` lists\n", omitted);
    const struct json_object *const happened = json_get(json_get(status, "advice"), "happened");
    for (size_t i = 0; is_type(json_object_array_get_idx(events, 0), "reminder") && i < json_count(happened);
         i++)
        add_lines(&alert.text, "- ", json_object_get_string(json_object_array_get_idx(happened, i)));
    if (status)
        add_risk(&alert.text, status);
    SCOPED char *steps = what_to_do(config, events, status);
    text_append(&alert.text, "\nWhat to do\n%s", steps);
    return alert;
}

void alert_free(struct alert *alert)
{
    free(alert->kind);
    free(alert->subject);
    free(alert->text);
}
