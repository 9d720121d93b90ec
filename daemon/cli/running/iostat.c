/* `iostat`: the differences between two readings of the daemon's counters. */
#include "common/log.h"
#include "common/text.h"
#include "daemon/cli/base/client.h"

#include <math.h>
#include <stdio.h>
#include <time.h>

enum { TABLE_COLUMNS = 76 };

#define SHORTEST_INTERVAL (10 * MILLISECOND)

/* `before` is NULL for the daemon's start. A member's counters fall if its replacement is given up. */
struct readings {
    const struct json_object *before, *after;
    double seconds;
};

static double growth(const struct readings *readings, const char *field)
{
    return fmax(json_get_real(readings->after, field) - json_get_real(readings->before, field), 0);
}

static void add_rates(struct json_object *rates, const struct readings *readings)
{
    static const struct {
        const char *count, *bytes, *time, *answers, *latency;
    } ops[] = {
        {"reads", "read_bytes", "read_seconds", "read_answers", "read_latency"},
        {"writes", "write_bytes", "write_seconds", "write_answers", "write_latency"},
        {"flushes", NULL, "flush_seconds", "flush_answers", "flush_latency"},
    };
    double waited = 0;
    for (size_t i = 0; i < COUNT_OF(ops); i++) {
        const char *const counted[] = {ops[i].count, ops[i].bytes};
        for (size_t j = 0; j < COUNT_OF(counted) && counted[j]; j++) {
            SCOPED char *name = xasprintf("%s_per_second", counted[j]);
            const double zeroes = strcmp(counted[j], "writes") == 0 ? growth(readings, "zeroes") : 0;
            json_set_real(rates, name, (growth(readings, counted[j]) + zeroes) / readings->seconds);
        }
        const double answers = growth(readings, ops[i].answers);
        json_set_real(rates, ops[i].latency, answers > 0 ? growth(readings, ops[i].time) / answers : NAN);
        waited += growth(readings, ops[i].time);
    }
    json_set_real(rates, "queue_depth", waited / readings->seconds);
    json_set_number(rates, "pending", json_get_number(readings->after, "pending"));
}

static struct json_object *compare(const char *name, const struct json_object *before,
                                   const struct json_object *after)
{
    const double seconds = json_get_real(after, "uptime") - json_get_real(before, "uptime");
    struct json_object *const report = json_object_new_object();
    json_set_text(report, "name", name);
    json_set_number(report, "time", (uint64_t)time(NULL));
    json_set_real(report, "interval", seconds);
    add_rates(json_set_object(report, "export"),
              &(struct readings){json_get(before, "counters"), json_get(after, "counters"), seconds});
    const struct json_object *const earlier = json_get(before, "disks"), *const later =
                                                                             json_get(after, "disks");
    struct json_object *const disks = json_set_array(report, "disks");
    for (size_t i = 0; i < json_count(later); i++) {
        const struct json_object *const reading = json_object_array_get_idx(later, i);
        struct json_object *const disk = json_append_object(disks);
        json_set_number(disk, "index", i);
        json_object_object_add(disk, "path", json_object_get(json_get(reading, "path")));
        json_object_object_add(disk, "state", json_object_get(json_get(reading, "state")));
        add_rates(disk,
                  &(struct readings){i < json_count(earlier) ? json_object_array_get_idx(earlier, i) : NULL,
                                     reading, seconds});
    }
    return report;
}

/* In six columns, with three digits or more. */
static struct short_text format_cell(double value)
{
    struct short_text out;
    const char *unit = " kMGT";
    for (; value >= 99999.5 && unit[1]; unit++)
        value /= 1000;
    const int decimals = value == 0 || value >= 99.95 ? 0 : value >= 9.995 ? 1 : value >= 0.9995 ? 2 : 3;
    snprintf(out.text, sizeof out.text, "%.*f%.*s", decimals, value, *unit != ' ', unit);
    return out;
}

static void print_row(const char *label, const struct json_object *rates)
{
    static const struct {
        const char *field;
        double unit;
    } columns[] = {
        {"reads_per_second", 1},   {"read_bytes_per_second", MIB},  {"read_latency", 1e-3},
        {"writes_per_second", 1},  {"write_bytes_per_second", MIB}, {"write_latency", 1e-3},
        {"flushes_per_second", 1}, {"flush_latency", 1e-3},         {"queue_depth", 1},
    };
    const char *const state = json_get_text(rates, "state");
    if (strcmp(state, "failed") == 0 || strcmp(state, "missing") == 0) {
        printf("%6s  %-*s", label, TABLE_COLUMNS - 8, state);
    } else {
        printf("%6s", label);
        for (size_t i = 0; i < COUNT_OF(columns); i++) {
            const struct short_text cell =
                format_cell(json_get_real(rates, columns[i].field) / columns[i].unit);
            printf(" %6s", json_get(rates, columns[i].field) ? cell.text : "-");
        }
        printf(" %6ju", (uintmax_t)json_get_number(rates, "pending"));
    }
    SCOPED char *path = text_printable(json_get_text(rates, "path"));
    const bool fits = *path && TABLE_COLUMNS + 2 + text_columns(path) <= cli_width();
    printf("%s%s\n", fits ? "  " : "", fits ? path : "");
}

static void print_table(const struct json_object *report, bool since_start)
{
    SCOPED char *date = cli_date_column(json_get_number(report, "time"));
    const struct short_text interval =
        format_time((uint64_t)(json_get_real(report, "interval") * (double)SECOND));
    cli_print_wrapped(date, "%s, over the %s%s%s", json_get_text(report, "name"), since_start ? "" : "last ",
                      interval.text, since_start ? " since it started" : "");
    printf("%s        ------ reads ------  ------ writes -----  - flushes --  -- queue ---\n"
           "  DISK     /s  MiB/s     ms     /s  MiB/s     ms     /s     ms   MEAN    NOW%s\n",
           cli_colour(COLOUR_DIM), cli_colour(COLOUR_PLAIN));
    print_row("export", json_get(report, "export"));
    const struct json_object *const disks = json_get(report, "disks");
    for (size_t i = 0; i < json_count(disks); i++) {
        SCOPED char *index = xasprintf("%zu", i);
        print_row(index, json_object_array_get_idx(disks, i));
    }
}

static void report(const struct client *client, const struct json_object *before,
                   const struct json_object *after, bool json)
{
    SCOPED_JSON struct json_object *rates = compare(client->config->name, before, after);
    if (json)
        cli_print_json(rates);
    else
        print_table(rates, !before);
}

/* All readings come through one connection, and so from one run of the daemon. */
static int follow(struct client *client, uint64_t interval, uint64_t count, bool json)
{
    SCOPED_JSON struct json_object *latest = client_ask(client, request_new("iostat"));
    for (uint64_t done = 0; latest && done < count && fflush(stdout) == 0; done++) {
        nanosleep(&(struct timespec){(time_t)(interval / SECOND), (long)(interval % SECOND)}, NULL);
        SCOPED_JSON struct json_object *before = latest;
        latest = client_ask(client, request_new("iostat"));
        if (latest && done && !json)
            putchar('\n');
        if (latest)
            report(client, before, latest, json);
    }
    return latest ? EXIT_SUCCESS : client_failure(client);
}

int command_iostat(int argc, char **argv)
{
    bool json = false, repeated = false;
    uint64_t interval = SECOND, count = UINT64_MAX;
    const struct cli_option options[] = {
        {"interval", "TIME", "report on each such period, until interrupted", .time = &interval,
         .given = &repeated},
        {"count", "N", "stop after this many periods (of 1s, by default)", .number = &count,
         .given = &repeated},
        {"json", NULL, "report as JSON, on one line for each period", .flag = &json},
        {0},
    };
    cli_parse(
        argc, argv,
        &(struct cli_usage){"CONFIG",
                            "Shows rates, latency and queue depth, for the export and each member. Without "
                            "--interval, they are the averages since the daemon started.",
                            1, 1, options});
    if (interval < SHORTEST_INTERVAL)
        return cli_usage_error(argv[0], "--interval must be at least 10ms");
    if (!count)
        return cli_usage_error(argv[0], "--count must be at least 1");
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    if (repeated)
        return follow(&client, interval, count, json);
    SCOPED_JSON struct json_object *reading = client_ask(&client, request_new("iostat"));
    if (!reading)
        return client_failure(&client);
    report(&client, NULL, reading, json);
    return EXIT_SUCCESS;
}
