#include "daemon/cli/running/status_disks.h"

#include "common/log.h"
#include "common/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { MAP_INDENT = 11, MAP_GROUP = 10, MOST_MAP_GROUPS = 5, NOTE_INDENT = 9 };

/* Columns are left out, the last of these first, until the paths fit. */
enum detail { BARE, WITH_LATENCY, WITH_ROLE, WITH_TRAFFIC };
static const size_t path_column[] = {[BARE] = 33, [WITH_LATENCY] = 42, [WITH_ROLE] = 48, [WITH_TRAFFIC] = 68};

/* In order of urgency, which is the order in which a disk is matched against them. */
enum mark { FAILED, MISSING, STALE, REBUILDING, FAILING, CRITICAL, ERRORS, SLOW, SPARED, FINE, MARKS };

static const struct {
    char letter;
    enum colour colour;
    const char *meaning; /* for the first four, the disk's state */
} marks[MARKS] = {
    [FAILED] = {'X', COLOUR_RED, "failed"},
    [MISSING] = {'?', COLOUR_RED, "missing"},
    [STALE] = {'S', COLOUR_YELLOW, "stale"},
    [REBUILDING] = {'R', COLOUR_CYAN, "rebuilding"},
    [FAILING] = {'F', COLOUR_RED, "failing"},
    [CRITICAL] = {'!', COLOUR_RED, "fatal if lost"},
    [ERRORS] = {'e', COLOUR_YELLOW, "with errors"},
    [SLOW] = {'~', COLOUR_YELLOW, "slow"},
    [SPARED] = {'s', COLOUR_YELLOW, "in spare space"},
    [FINE] = {'o', COLOUR_GREEN, "fine"},
};

/* A daemon of an earlier release has only those since its start. */
static uint64_t error_count(const struct json_object *disk, const char *field)
{
    return json_get_number(json_get(disk, "lifetime") ? json_get(disk, "lifetime") : disk, field);
}

uint64_t disk_io_errors(const struct json_object *disk)
{
    return error_count(disk, "read_errors") + error_count(disk, "write_errors") +
           error_count(disk, "flush_errors") + error_count(disk, "timeouts");
}

uint64_t disk_checksum_errors(const struct json_object *disk)
{
    return error_count(disk, "checksum_errors");
}

static enum mark mark_of(const struct json_object *disk)
{
    if (json_get_flag(disk, "spared") && strcmp(json_get_text(disk, "state"), "rebuilding") != 0)
        return SPARED;
    for (enum mark mark = FAILED; mark <= REBUILDING; mark++) {
        if (strcmp(json_get_text(disk, "state"), marks[mark].meaning) == 0)
            return mark;
    }
    if (json_get(disk, "failing"))
        return FAILING;
    if (json_get_flag(disk, "fatal_next"))
        return CRITICAL;
    if (disk_io_errors(disk) || disk_checksum_errors(disk))
        return ERRORS;
    return json_get_flag(disk, "slow") ? SLOW : FINE;
}

uint64_t disk_latency(const struct json_object *disk)
{
    return (uint64_t)(json_get_real(disk, "latency") * (double)SECOND);
}

static void print_map(const struct json_object *disks)
{
    const size_t width = cli_width();
    const size_t per_line = MAP_GROUP * min_u64((width - MAP_INDENT + 1) / (MAP_GROUP + 1), MOST_MAP_GROUPS);
    size_t counts[MARKS] = {0};
    for (size_t i = 0; i < json_count(disks); i++) {
        const enum mark mark = mark_of(json_object_array_get_idx(disks, i));
        counts[mark]++;
        if (i % per_line == 0)
            printf("\n  %6zu  ", i);
        printf("%s%s%c%s", i % MAP_GROUP ? "" : " ", cli_colour(marks[mark].colour), marks[mark].letter,
               cli_colour(COLOUR_PLAIN));
    }
    size_t column = width;
    for (enum mark mark = 0; mark < MARKS; mark++) {
        if (!counts[mark])
            continue;
        SCOPED char *meaning = xasprintf(" %zu %s", counts[mark], marks[mark].meaning);
        const size_t length = strlen("   X") + strlen(meaning);
        if (column + length > width)
            column = (size_t)printf("\n%*s", MAP_INDENT - 3, "") - 1;
        printf("   %s%c%s%s", cli_colour(marks[mark].colour), marks[mark].letter, cli_colour(COLOUR_PLAIN),
               meaning);
        column += length;
    }
    putchar('\n');
}

char *disk_particulars(const struct json_object *disk)
{
    const struct json_object *const smart = json_get(disk, "smart");
    char *text = xstrdup(json_get_text(disk, "model"));
    if (json_get(disk, "serial"))
        text_append(&text, "%sserial %s", *text ? ", " : "", json_get_text(disk, "serial"));
    if (json_get_flag(smart, "asleep"))
        text_append(&text, "%sasleep", *text ? ", " : "");
    else if (json_get(smart, "temperature"))
        text_append(&text, "%s%" PRIu64 " C", *text ? ", " : "", json_get_number(smart, "temperature"));
    if (strcmp(json_get_text(smart, "state"), "warning") == 0)
        text_append(&text, "%sSMART: %s", *text ? "; " : "", json_get_text(smart, "reason"));
    return text;
}

static size_t printed_columns(const char *text)
{
    SCOPED char *printable = text_printable(text);
    return text_columns(printable);
}

struct table {
    enum detail detail;
    size_t longest_path;
};

static struct table measure(const struct json_object *disks)
{
    struct table table = {.detail = WITH_TRAFFIC, .longest_path = strlen("PATH")};
    for (size_t i = 0; i < json_count(disks); i++)
        table.longest_path = max_u64(
            table.longest_path, printed_columns(json_get_text(json_object_array_get_idx(disks, i), "path")));
    while (table.detail > BARE && path_column[table.detail] + table.longest_path > cli_width())
        table.detail--;
    return table;
}

struct cells {
    const char *role, *read, *written, *errors, *mismatches, *latency;
};

static void print_cells(enum detail detail, const struct cells *cells)
{
    if (detail >= WITH_ROLE)
        printf(" %-5s", cells->role);
    if (detail >= WITH_TRAFFIC)
        printf(" %9s %9s", cells->read, cells->written);
    printf(" %5s %5s", cells->errors, cells->mismatches);
    if (detail >= WITH_LATENCY)
        printf(" %8s", cells->latency);
}

static void print_header(const struct table *table)
{
    printf("\n  %sDISK   STATE     ", cli_colour(COLOUR_DIM));
    print_cells(table->detail, &(struct cells){"ROLE", "READ", "WRITTEN", "I/O", "CKSUM", "LATENCY"});
    printf("  PATH%s\n", cli_colour(COLOUR_PLAIN));
}

static void print_note(const char *lead, const char *text)
{
    SCOPED char *indent = xasprintf("%*s", NOTE_INDENT, "");
    if (*text)
        cli_print_wrapped(indent, "%s%s", lead, text);
}

/* In at most five columns. */
static struct short_text format_count(uint64_t count)
{
    struct short_text out;
    const char *unit = " kMGTPE";
    while (count > (*unit == ' ' ? 99999 : 9999))
        count /= 1000, unit++;
    snprintf(out.text, sizeof out.text, "%" PRIu64 "%.*s", count, *unit != ' ', unit);
    return out;
}

static void print_disk(const struct table *table, const struct json_object *disk)
{
    const enum mark mark = mark_of(disk);
    printf("  %4" PRIu64 " %s%c %-10s%s", json_get_number(disk, "index"), cli_colour(marks[mark].colour),
           mark == FINE ? ' ' : marks[mark].letter, json_get_text(disk, "state"), cli_colour(COLOUR_PLAIN));
    print_cells(table->detail,
                &(struct cells){
                    json_get_text(disk, "role"), format_size(json_get_number(disk, "read_bytes")).text,
                    format_size(json_get_number(disk, "write_bytes")).text,
                    format_count(disk_io_errors(disk)).text, format_count(disk_checksum_errors(disk)).text,
                    disk_latency(disk) ? format_time(disk_latency(disk)).text : "-"});
    const char *const path = json_get_text(disk, "path");
    SCOPED char *particulars = disk_particulars(disk);
    const size_t room = cli_width() - path_column[table->detail];
    if (*particulars && table->longest_path + 2 + printed_columns(particulars) <= room) {
        cli_print("  %s%*s  %s", path, (int)(table->longest_path - printed_columns(path)), "", particulars);
    } else {
        const bool fits = printed_columns(path) <= room;
        cli_print("%s%s", fits ? "  " : "", fits ? path : "");
        print_note("", fits ? "" : path);
        print_note("", particulars);
    }
    print_note("", json_get_text(disk, "reason"));
    print_note("taking over from ", json_get_text(disk, "replacing"));
    SCOPED char *outgoing = disk_particulars(json_get(disk, "outgoing"));
    print_note("which is ", outgoing);
}

/* Critical disks are left to the map, since they may be most of the array. */
void status_print_disks(const struct json_object *disks, bool all)
{
    print_map(disks);
    const struct table table = measure(disks);
    const size_t count = json_count(disks);
    const bool selective = !all && count > MOST_DISKS_LISTED;
    size_t listed = 0;
    for (enum mark turn = 0; turn < (selective ? FINE : 1); turn++) {
        for (size_t i = 0; i < count; i++) {
            const struct json_object *const disk = json_object_array_get_idx(disks, i);
            if (selective && (mark_of(disk) != turn || turn == CRITICAL || listed == MOST_DISKS_LISTED))
                continue;
            if (!listed++)
                print_header(&table);
            print_disk(&table, disk);
        }
    }
    if (listed < count)
        printf("\n  --all lists all %zu disks.\n", count);
}
