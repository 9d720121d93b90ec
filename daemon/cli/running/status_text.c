#include "daemon/cli/base/progress.h"
#include "daemon/cli/running/status.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

enum {
    MOST_LISTED = 32,
    MOST_NAMED = 12,
    MOST_RANGES = 4,
    MOST_WARNINGS = 4,
    MAP_GROUP = 10,
    MAP_WIDTH = 50
};

/* In order of urgency, which is the order in which a disk is matched against them. */
enum mark { FAILED, MISSING, STALE, REBUILDING, CRITICAL, ERRORS, SLOW, SPARED, FINE, MARKS };

static const struct {
    char letter;
    enum colour colour;
    const char *meaning; /* for the first four, the disk's state */
} marks[MARKS] = {
    [FAILED] = {'X', COLOUR_RED, "failed"},
    [MISSING] = {'?', COLOUR_RED, "missing"},
    [STALE] = {'S', COLOUR_YELLOW, "stale"},
    [REBUILDING] = {'R', COLOUR_CYAN, "rebuilding"},
    [CRITICAL] = {'!', COLOUR_RED, "fatal if lost"},
    [ERRORS] = {'e', COLOUR_YELLOW, "with errors"},
    [SLOW] = {'~', COLOUR_YELLOW, "slow"},
    [SPARED] = {'s', COLOUR_YELLOW, "in spare space"},
    [FINE] = {'o', COLOUR_GREEN, "fine"},
};

static uint64_t io_errors(const struct json_object *disk)
{
    return json_get_number(disk, "read_errors") + json_get_number(disk, "write_errors") +
           json_get_number(disk, "flush_errors") + json_get_number(disk, "timeouts");
}

static enum mark mark_of(const struct json_object *disk)
{
    if (json_get_flag(disk, "spared") && strcmp(json_get_text(disk, "state"), "rebuilding") != 0)
        return SPARED;
    for (enum mark mark = FAILED; mark <= REBUILDING; mark++) {
        if (strcmp(json_get_text(disk, "state"), marks[mark].meaning) == 0)
            return mark;
    }
    if (json_get_flag(disk, "fatal_next"))
        return CRITICAL;
    if (io_errors(disk) || json_get_number(disk, "checksum_errors"))
        return ERRORS;
    return json_get_flag(disk, "slow") ? SLOW : FINE;
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static PRINTF_LIKE(3, 4) void print_row(const char *label, enum colour colour, const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    SCOPED char *printable = text_printable(text);
    printf("  %-9s%s%s%s\n", label, cli_colour(colour), printable, cli_colour(COLOUR_PLAIN));
}

static bool has_state(const struct json_object *status, const char *state)
{
    return strcmp(json_get_text(status, "state"), state) == 0;
}

static void print_heading(const struct json_object *status)
{
    const enum colour colour = has_state(status, "healthy")  ? COLOUR_GREEN
                               : has_state(status, "failed") ? COLOUR_RED
                                                             : COLOUR_YELLOW;
    SCOPED char *name = text_printable(json_get_text(status, "name"));
    printf("%s%s: %s%s%s\n", cli_colour(COLOUR_BOLD), name, cli_colour(colour),
           json_get_text(status, "state"), cli_colour(COLOUR_PLAIN));
    if (*json_get_text(status, "reason"))
        print_row("Problem", COLOUR_RED, "%s", json_get_text(status, "reason"));
}

static void print_fatal_next(const struct json_object *disks)
{
    char named[MOST_NAMED * 8] = "";
    size_t count = 0;
    for (size_t i = 0; i < json_count(disks); i++) {
        if (json_get_flag(json_object_array_get_idx(disks, i), "fatal_next") && ++count <= MOST_NAMED)
            snprintf(named + strlen(named), sizeof named - strlen(named), "%s%zu", count > 1 ? ", " : "", i);
    }
    if (!count)
        print_row("Margin", COLOUR_RED, "no further failure is sure to be survived");
    else if (count <= MOST_NAMED)
        print_row("Margin", COLOUR_RED, "none: the next failure is fatal if it is %s %s",
                  count == 1 ? "disk" : "one of disks", named);
    else
        print_row("Margin", COLOUR_RED,
                  "none: the next failure is fatal if it is one of the %zu disks marked !", count);
}

static void print_margin(const struct json_object *status)
{
    const uint64_t tolerates = json_get_number(status, "tolerates");
    if (has_state(status, "failed"))
        print_row("Margin", COLOUR_RED, "none: bring members back, and the array resumes by itself");
    else if (tolerates)
        print_row("Margin", COLOUR_PLAIN, "survives any %" PRIu64 " more failure%s", tolerates,
                  plural(tolerates));
    else
        print_fatal_next(json_get(status, "disks"));
    if (json_get_number(status, "distributed_spares"))
        print_row("Spares", COLOUR_PLAIN, "%" PRIu64 " of %" PRIu64 " distributed spares free",
                  json_get_number(status, "free_distributed_spares"),
                  json_get_number(status, "distributed_spares"));
}

static void print_hot_spares(const struct json_object *spares, bool all)
{
    size_t ready = 0;
    for (size_t i = 0; i < json_count(spares); i++)
        ready += has_state(json_object_array_get_idx(spares, i), "ready");
    if (json_count(spares))
        print_row("Spares", ready ? COLOUR_PLAIN : COLOUR_YELLOW, "%zu of %zu hot spare%s ready", ready,
                  json_count(spares), plural(json_count(spares)));
    for (size_t i = 0; all && i < json_count(spares); i++) {
        const struct json_object *const spare = json_object_array_get_idx(spares, i);
        print_row("", COLOUR_PLAIN, "%-10s %s", json_get_text(spare, "state"), json_get_text(spare, "path"));
    }
}

static void print_warnings(const struct json_object *warnings, bool all)
{
    const size_t shown = all ? json_count(warnings) : min_u64(json_count(warnings), MOST_WARNINGS);
    for (size_t i = 0; i < shown; i++) {
        const struct json_object *const warning = json_object_array_get_idx(warnings, i);
        print_row("Warning", COLOUR_YELLOW, "%s", json_get_text(warning, "cause"));
        print_row("", COLOUR_PLAIN, "%s", json_get_text(warning, "remedy"));
    }
    if (shown < json_count(warnings))
        print_row("Warning", COLOUR_YELLOW, "%zu more; --all lists them", json_count(warnings) - shown);
}

static void print_service(const struct json_object *status)
{
    const struct json_object *const export = json_get(status, "export");
    const struct json_object *const counters = json_get(status, "counters");
    const uint64_t connections = json_get_number(export, "connections"),
                   errors = json_get_number(counters, "errors");
    print_row("Layout", COLOUR_PLAIN, "%s on %" PRIu64 " disks, %s, %s placement, %s chunks",
              format_size(json_get_number(status, "size")).text, json_get_number(status, "members"),
              json_get_text(status, "code"), json_get_text(status, "placement"),
              format_size(json_get_number(status, "chunk_size")).text);
    print_row("Export", COLOUR_PLAIN, "%s%s", json_get_text(export, "uri"),
              json_get_flag(export, "read_only") ? " (read-only)" : "");
    print_row("Clients", errors ? COLOUR_YELLOW : COLOUR_PLAIN,
              "%" PRIu64 " connected; %s read, %s written, %" PRIu64 " error%s", connections,
              format_size(json_get_number(counters, "read_bytes")).text,
              format_size(json_get_number(counters, "write_bytes")).text, errors, plural(errors));
}

static void print_work(const struct json_object *status)
{
    json_object_object_foreach (json_get(status, "tasks"), name, task) {
        SCOPED char *label = xasprintf("%c%s", toupper((unsigned char)name[0]), name + 1);
        SCOPED char *progress = progress_text(task);
        if (json_get_flag(task, "active"))
            print_row(label, COLOUR_CYAN, "%s", progress);
        else if (json_get(task, "error"))
            print_row(label, COLOUR_YELLOW, "stopped: %s", json_get_text(task, "error"));
    }
    const struct json_object *const scrub = json_get(status, "scrub");
    if (json_get_number(scrub, "finished") &&
        !json_get_flag(json_get(json_get(status, "tasks"), "scrub"), "active"))
        print_row("Scrubbed", COLOUR_PLAIN, "%s: %" PRIu64 " blocks repaired, %" PRIu64 " lost",
                  format_date(json_get_number(scrub, "finished")).text, json_get_number(scrub, "repaired"),
                  json_get_number(scrub, "lost"));
}

static void print_losses(const struct json_object *status, bool all)
{
    const struct json_object *const ranges = json_get(status, "lost_ranges");
    const uint64_t blocks = json_get_number(status, "lost_blocks");
    if (blocks)
        print_row("Lost", COLOUR_RED, "%" PRIu64 " block%s, unreadable until overwritten:", blocks,
                  plural(blocks));
    for (size_t i = 0; i < json_count(ranges); i++) {
        const struct json_object *const range = json_object_array_get_idx(ranges, i);
        if (i == MOST_RANGES && !all) {
            print_row("", COLOUR_PLAIN, "and %zu more; --all lists them", json_count(ranges) - i);
            break;
        }
        print_row("", COLOUR_PLAIN, "%s at offset %" PRIu64,
                  format_size(json_get_number(range, "length")).text, json_get_number(range, "offset"));
    }
}

static uint64_t latency_of(const struct json_object *disk)
{
    return (uint64_t)(json_get_real(disk, "latency") * (double)SECOND);
}

static void print_disk_totals(const struct json_object *disks)
{
    uint64_t errors = 0, mismatches = 0, sum = 0, timed = 0, worst = 0;
    size_t slowest = 0;
    for (size_t i = 0; i < json_count(disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(disks, i);
        const uint64_t latency = strcmp(json_get_text(disk, "state"), "online") == 0 ? latency_of(disk) : 0;
        errors += io_errors(disk);
        mismatches += json_get_number(disk, "checksum_errors");
        sum += latency;
        timed += latency > 0;
        slowest = latency > worst ? i : slowest;
        worst = max_u64(worst, latency);
    }
    print_row("Errors", errors || mismatches ? COLOUR_YELLOW : COLOUR_PLAIN,
              "%" PRIu64 " I/O and %" PRIu64 " checksum, on all disks since the start", errors, mismatches);
    if (timed)
        print_row("Latency", COLOUR_PLAIN, "%s on average; disk %zu is slowest, at %s",
                  format_time(sum / timed).text, slowest, format_time(worst).text);
}

static void print_map(const struct json_object *disks)
{
    size_t counts[MARKS] = {0};
    for (size_t i = 0; i < json_count(disks); i++) {
        const enum mark mark = mark_of(json_object_array_get_idx(disks, i));
        counts[mark]++;
        if (i % MAP_WIDTH == 0)
            printf("\n  %6zu  ", i);
        printf("%s%s%c%s", i % MAP_GROUP ? "" : " ", cli_colour(marks[mark].colour), marks[mark].letter,
               cli_colour(COLOUR_PLAIN));
    }
    const char *separator = "\n           ";
    for (enum mark mark = 0; mark < MARKS; mark++) {
        if (!counts[mark])
            continue;
        printf("%s%s%c%s %zu %s", separator, cli_colour(marks[mark].colour), marks[mark].letter,
               cli_colour(COLOUR_PLAIN), counts[mark], marks[mark].meaning);
        separator = "   ";
    }
    putchar('\n');
}

static void print_disk(const struct json_object *disk)
{
    const enum mark mark = mark_of(disk);
    printf("  %4" PRIu64 " %s%c %-10s%s", json_get_number(disk, "index"), cli_colour(marks[mark].colour),
           mark == FINE ? ' ' : marks[mark].letter, json_get_text(disk, "state"), cli_colour(COLOUR_PLAIN));
    cli_print(" %-5s %9s %9s %5" PRIu64 " %5" PRIu64 " %8s  %s", json_get_text(disk, "role"),
              format_size(json_get_number(disk, "read_bytes")).text,
              format_size(json_get_number(disk, "write_bytes")).text, io_errors(disk),
              json_get_number(disk, "checksum_errors"),
              latency_of(disk) ? format_time(latency_of(disk)).text : "-", json_get_text(disk, "path"));
    if (*json_get_text(disk, "reason"))
        cli_print("         %s", json_get_text(disk, "reason"));
    if (json_get(disk, "replacing"))
        cli_print("         taking over from %s", json_get_text(disk, "replacing"));
}

/* Critical disks are left to the map, since they may be most of the array. */
static void print_disks(const struct json_object *disks, bool all)
{
    const size_t count = json_count(disks);
    const bool selective = !all && count > MOST_LISTED;
    size_t listed = 0;
    for (enum mark turn = 0; turn < (selective ? FINE : 1); turn++) {
        for (size_t i = 0; i < count; i++) {
            const struct json_object *const disk = json_object_array_get_idx(disks, i);
            if (selective && (mark_of(disk) != turn || turn == CRITICAL || listed == MOST_LISTED))
                continue;
            if (!listed++)
                printf("\n  %sDISK   STATE      ROLE       READ   WRITTEN   I/O CKSUM  LATENCY  PATH%s\n",
                       cli_colour(COLOUR_DIM), cli_colour(COLOUR_PLAIN));
            print_disk(disk);
        }
    }
    if (listed < count)
        printf("\n  --all lists all %zu disks.\n", count);
}

void status_print(const struct json_object *status, bool all)
{
    const struct json_object *const disks = json_get(status, "disks");
    print_heading(status);
    print_margin(status);
    print_hot_spares(json_get(status, "spares"), all);
    print_warnings(json_get(status, "warnings"), all);
    print_losses(status, all);
    print_work(status);
    print_service(status);
    print_disk_totals(disks);
    print_map(disks);
    print_disks(disks, all);
}

void status_print_brief(const struct json_object *status)
{
    const char *const name = json_get_text(status, "name"), *const state = json_get_text(status, "state");
    const uint64_t tolerates = json_get_number(status, "tolerates");
    if (has_state(status, "failed"))
        cli_print("%s has failed: %s", name, json_get_text(status, "reason"));
    else if (tolerates)
        cli_print("%s is %s, and survives any %" PRIu64 " more failure%s.", name, state, tolerates,
                  plural(tolerates));
    else
        cli_print("%s is %s, and may not survive another failure.", name, state);
    if (json_get_number(status, "lost_blocks"))
        cli_print("Blocks are lost. kirkman status lists them.");
}
