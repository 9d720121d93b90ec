#include "common/text.h"
#include "daemon/cli/base/progress.h"
#include "daemon/cli/running/status.h"
#include "daemon/cli/running/status_disks.h"
#include "daemon/control/advice.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

enum { LABEL_COLUMNS = 9, MOST_NAMED = 12, MOST_RANGES = 4, MOST_WARNINGS = 4 };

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
    SCOPED char *prefix = xasprintf("  %-*s", LABEL_COLUMNS, label);
    SCOPED char *lines = text_wrap(prefix, text, cli_width());
    const int plain = (int)min_u64(strlen(prefix), strcspn(lines, "\n"));
    lines[strlen(lines) - 1] = 0;
    printf("%.*s%s%s%s\n", plain, lines, cli_colour(colour), lines + plain, cli_colour(COLOUR_PLAIN));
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
    const struct json_object *const advice = json_get(status, "advice");
    const struct json_object *const happened = json_get(advice, "happened");
    if (!advice && *json_get_text(status, "reason"))
        print_row("Problem", COLOUR_RED, "%s", json_get_text(status, "reason"));
    for (size_t i = 0; i < json_count(happened); i++)
        print_row(i ? "" : "Problem", colour, "%s",
                  json_object_get_string(json_object_array_get_idx(happened, i)));
    if (advice)
        print_row("At risk", COLOUR_PLAIN, "%s", json_get_text(advice, "risk"));
}

static void print_steps(const struct json_object *status)
{
    SCOPED char *prefix = xasprintf("  %-*s", LABEL_COLUMNS, "Next");
    SCOPED char *steps = advice_steps_text(json_get(status, "advice"), prefix, cli_width());
    fputs(steps, stdout);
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
        SCOPED char *particulars = disk_particulars(spare);
        if (*particulars)
            print_row("", COLOUR_PLAIN, "%-10s %s", "", particulars);
    }
}

static void print_warnings(const struct json_object *warnings, bool all)
{
    const size_t shown = all ? json_count(warnings) : min_u64(json_count(warnings), MOST_WARNINGS);
    for (size_t i = 0; i < shown; i++) {
        const struct json_object *const warning = json_object_array_get_idx(warnings, i);
        print_row("Warning", COLOUR_YELLOW, "%s", json_get_text(warning, "cause"));
        print_row("", COLOUR_PLAIN, "%s", json_get_text(warning, "remedy"));
        SCOPED char *indent = xasprintf("    %*s", LABEL_COLUMNS, "");
        SCOPED char *command = text_wrap_command(indent, json_get_text(warning, "command"), cli_width());
        if (json_get(warning, "command"))
            fputs(command, stdout);
    }
    if (shown < json_count(warnings))
        print_row("Warning", COLOUR_YELLOW, "%zu more; --all lists them", json_count(warnings) - shown);
}

static void print_zones(const struct json_object *status)
{
    const struct json_object *const zones = json_get(status, "zones");
    for (size_t i = 0; json_count(zones) > 1 && i < json_count(zones); i++) {
        const struct json_object *const zone = json_object_array_get_idx(zones, i);
        const bool settled = has_state(zone, "settled");
        print_row(i ? "" : "Zones", COLOUR_PLAIN, "%s on %" PRIu64 " disks, %s, %s%s%s",
                  format_size(json_get_number(zone, "size")).text, json_get_number(zone, "disks"),
                  json_get_text(zone, "code"), json_get_text(zone, "placement"), settled ? "" : "; ",
                  settled ? "" : json_get_text(zone, "state"));
    }
    if (json_get_number(status, "unused_bytes"))
        print_row("Unused", COLOUR_PLAIN, "%s on the disks; `kirkman reshape` puts it to use",
                  format_size(json_get_number(status, "unused_bytes")).text);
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
    print_zones(status);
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
    const struct json_object *const scrubbing = json_get(json_get(status, "tasks"), "scrub");
    if (json_get_number(scrub, "finished") && json_get_flag(scrubbing, "cancelled"))
        print_row("Scrubbed", COLOUR_PLAIN, "%s", format_date(json_get_number(scrub, "finished")).text);
    else if (json_get_number(scrub, "finished") && !json_get_flag(scrubbing, "active"))
        print_row("Scrubbed", COLOUR_PLAIN, "%s: %" PRIu64 " blocks repaired, %" PRIu64 " lost",
                  format_date(json_get_number(scrub, "finished")).text, json_get_number(scrub, "repaired"),
                  json_get_number(scrub, "lost"));
}

static void print_memory(const struct json_object *status)
{
    const struct json_object *const memory = json_get(status, "memory");
    if (!memory)
        return;
    const uint64_t used = json_get_number(memory, "stage") + json_get_number(memory, "tables") +
                          json_get_number(memory, "transactions") + json_get_number(memory, "read_ahead");
    print_row("Cache", COLOUR_PLAIN, "%s of %s in use%s", format_size(used).text,
              format_size(json_get_number(json_get(status, "daemon"), "cache_size")).text,
              json_get_flag(status, "seeks") ? ", for hard disks" : "");
}

static void print_upgrades(const struct json_object *upgrades)
{
    if (json_count(upgrades))
        print_row("Format", COLOUR_PLAIN, "`kirkman upgrade` would bring:");
    for (size_t i = 0; i < json_count(upgrades); i++) {
        const struct json_object *const feature = json_object_array_get_idx(upgrades, i);
        print_row("", COLOUR_PLAIN, "%s: %s", json_get_text(feature, "name"),
                  json_get_text(feature, "brings"));
    }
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

static void print_disk_totals(const struct json_object *disks)
{
    uint64_t errors = 0, mismatches = 0, sum = 0, timed = 0, worst = 0;
    size_t slowest = 0;
    for (size_t i = 0; i < json_count(disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(disks, i);
        const uint64_t latency = strcmp(json_get_text(disk, "state"), "online") == 0 ? disk_latency(disk) : 0;
        errors += disk_io_errors(disk);
        mismatches += disk_checksum_errors(disk);
        sum += latency;
        timed += latency > 0;
        slowest = latency > worst ? i : slowest;
        worst = max_u64(worst, latency);
    }
    print_row("Errors", errors || mismatches ? COLOUR_YELLOW : COLOUR_PLAIN,
              "%" PRIu64 " I/O and %" PRIu64 " checksum, on all disks%s", errors, mismatches,
              errors || mismatches ? "; `kirkman clear` resets them" : "");
    if (timed)
        print_row("Latency", COLOUR_PLAIN, "%s on average; disk %zu is slowest, at %s",
                  format_time(sum / timed).text, slowest, format_time(worst).text);
}

void status_print(const struct json_object *status, bool all)
{
    const struct json_object *const disks = json_get(status, "disks");
    print_heading(status);
    if (has_state(status, "unreachable")) {
        print_steps(status);
        return;
    }
    print_margin(status);
    print_steps(status);
    print_hot_spares(json_get(status, "spares"), all);
    print_warnings(json_get(status, "warnings"), all);
    print_losses(status, all);
    print_work(status);
    /* The map of a large array and its advice need the whole of a small screen. */
    if (all || !json_get(status, "advice") || json_count(disks) <= MOST_DISKS_LISTED) {
        print_service(status);
        print_memory(status);
        print_upgrades(json_get(status, "upgrades"));
        print_disk_totals(disks);
    }
    status_print_disks(disks, all);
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
