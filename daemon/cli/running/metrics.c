/* A status in Prometheus's text format. */
#include "daemon/array/admin.h"
#include "daemon/cli/base/client.h"
#include "daemon/control/warnings.h"

#include <stdio.h>

struct metric {
    const char *name; /* after "kirkman_"; a counter's ends in _total */
    const char *field, *help;
};

/* A field in a section of the status is written "section.field". */
static const struct metric array_metrics[] = {
    {"size_bytes", "size", "Size of the export."},
    {"tolerated_failures", "tolerates", "Further disk failures that are sure to be survived."},
    {"free_distributed_spares", "free_distributed_spares", "Distributed spares not in use."},
    {"no_space", "no_space", "1 if the storage under the members is full."},
    {"read_only", "export.read_only", "1 if clients may not write."},
    {"lost_blocks", "lost_blocks", "Blocks known to be unreadable."},
    {"staged_bytes", "staged_bytes", "Acknowledged writes that are not yet on the members."},
    {"uptime_seconds", "daemon.uptime", "Time since the daemon started."},
    {"scrub_finished_timestamp_seconds", "scrub.finished", "When the latest scrub ended, or 0."},
    {"scrub_repaired_blocks", "scrub.repaired", "Blocks repaired by the running or latest scrub."},
    {"scrub_lost_blocks", "scrub.lost", "Blocks that it could not recover."},
    {"scrub_failed_blocks", "scrub.failed", "Repairs of its that did not stick."},
    {"reads_total", "counters.reads", "Client reads."},
    {"writes_total", "counters.writes", "Client writes."},
    {"zeroes_total", "counters.zeroes", "Client trims and zeroings."},
    {"flushes_total", "counters.flushes", "Client flushes."},
    {"read_bytes_total", "counters.read_bytes", "Bytes read by clients."},
    {"write_bytes_total", "counters.write_bytes", "Bytes written by clients."},
    {"read_seconds_total", "counters.read_seconds", "Time that client reads took, summed."},
    {"write_seconds_total", "counters.write_seconds", "Time that client writes and zeroings took, summed."},
    {"flush_seconds_total", "counters.flush_seconds", "Time that client flushes took, summed."},
    {"pending_requests", "counters.pending", "Client requests that are not yet answered."},
    {"request_errors_total", "counters.errors", "Client requests that failed."},
    {"reconstructed_blocks_total", "counters.reconstructed_blocks", "Blocks computed from other members."},
    {"hedged_reads_total", "counters.hedged_reads", "Slow reads tried again from another repair group."},
    {"transactions_total", "counters.transactions", "Transactions committed."},
    {"checkpoints_total", "counters.checkpoints", "Times that log space was reclaimed."},
    {"connections", "export.connections", "Open NBD connections."},
    {"connections_accepted_total", "export.accepted", "NBD connections accepted."},
    {"connections_refused_total", "export.refused", "NBD connections refused."},
    {"protocol_errors_total", "export.protocol_errors", "NBD protocol violations by clients."},
    {0},
};

static const struct metric task_metrics[] = {
    {"task_active", "active", "1 if the task is under way."},
    {"task_paused", "paused", "1 if it is paused, or waiting for members or space."},
    {"task_done_bytes", "done", "Bytes of the export that it has covered."},
    {"task_size_bytes", "total", "Bytes of the export that it has to cover."},
    {"task_remaining_seconds", "seconds_left", "Estimated time to its end."},
    {0},
};

static const struct metric disk_metrics[] = {
    {"disk_fatal_if_lost", "fatal_next", "1 if losing this disk now would make data unavailable."},
    {"disk_slow", "slow", "1 if reads avoid this disk."},
    {"disk_spared", "spared", "1 if its cells are whole in distributed spare space."},
    {"disk_read_latency_seconds", "latency", "Latency of recent reads."},
    {"disk_reads_total", "reads", "Reads from the disk."},
    {"disk_writes_total", "writes", "Writes to the disk."},
    {"disk_flushes_total", "flushes", "Flushes of the disk."},
    {"disk_read_bytes_total", "read_bytes", "Bytes read from the disk."},
    {"disk_write_bytes_total", "write_bytes", "Bytes written to the disk."},
    {"disk_log_write_bytes_total", "log_write_bytes", "The part of those that went to its log."},
    {"disk_read_seconds_total", "read_seconds", "Time that reads from the disk took, summed."},
    {"disk_write_seconds_total", "write_seconds", "Time that writes to the disk took, summed."},
    {"disk_flush_seconds_total", "flush_seconds", "Time that flushes of the disk took, summed."},
    {"disk_pending_operations", "pending", "Operations that are queued or with the disk."},
    {"disk_lifetime_read_errors", "lifetime.read_errors", "Failed reads, until kirkman clear."},
    {"disk_lifetime_write_errors", "lifetime.write_errors", "Failed writes, until kirkman clear."},
    {"disk_lifetime_flush_errors", "lifetime.flush_errors", "Failed flushes, until kirkman clear."},
    {"disk_lifetime_timeouts", "lifetime.timeouts", "Timeouts, until kirkman clear."},
    {"disk_lifetime_checksum_errors", "lifetime.checksum_errors", "Failed checksums, until kirkman clear."},
    {"disk_read_errors_total", "read_errors", "Reads that failed."},
    {"disk_write_errors_total", "write_errors", "Writes that failed."},
    {"disk_flush_errors_total", "flush_errors", "Flushes that failed."},
    {"disk_timeouts_total", "timeouts", "Operations that outlasted disk_timeout."},
    {"disk_checksum_errors_total", "checksum_errors",
     "Blocks, table pages and labels that failed their checksum."},
    {"disk_repaired_total", "repaired", "Blocks, table pages and labels that were rewritten."},
    {"disk_temperature_celsius", "smart.temperature", "Temperature, by SMART."},
    {"disk_reallocated_sectors", "smart.reallocated", "Sectors that the disk has replaced, by SMART."},
    {"disk_pending_sectors", "smart.pending", "Sectors that it cannot read, by SMART."},
    {"disk_uncorrected_errors", "smart.uncorrected", "Errors that it could not correct, by SMART."},
    {"disk_wear_percent", "smart.wear_percent", "Share of its rated endurance that is used, by SMART."},
    {0},
};

/* Adds name="value" to a list of labels, which may be NULL. Allocated. */
static char *with_label(const char *labels, const char *name, const char *value)
{
    SCOPED char *printable = text_printable(value);
    SCOPED char *escaped = xcalloc(strlen(printable) + 1, 2);
    char *out = escaped;
    for (const char *in = printable; *in; *out++ = *in++) {
        if (*in == '"' || *in == '\\')
            *out++ = '\\';
    }
    return xasprintf("%s%s%s=\"%s\"", labels ? labels : "", labels ? "," : "", name, escaped);
}

static void print_header(const char *name, const char *help)
{
    const char *const suffix = strrchr(name, '_');
    printf("# HELP kirkman_%s %s\n# TYPE kirkman_%s %s\n", name, help, name,
           suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
}

static struct json_object *value_of(const struct metric *metric, const struct json_object *from)
{
    SCOPED char *path = xstrdup(metric->field);
    struct json_object *value = NULL;
    for (char *rest = path; rest; from = value)
        value = json_get(from, strsep(&rest, "."));
    return value;
}

static void print_sample(const struct metric *metric, const char *labels, const struct json_object *from)
{
    struct json_object *const value = value_of(metric, from);
    if (json_object_is_type(value, json_type_boolean))
        printf("kirkman_%s{%s} %d\n", metric->name, labels, json_object_get_boolean(value));
    else if (value)
        printf("kirkman_%s{%s} %s\n", metric->name, labels, json_line(value));
}

static void print_state(const char *name, const char *labels, const char *state,
                        const struct json_object *from)
{
    printf("kirkman_%s{%s,state=\"%s\"} %d\n", name, labels, state,
           strcmp(json_get_text(from, "state"), state) == 0);
}

static void print_array(const struct json_object *status, const char *labels)
{
    static const char *const described[] = {"uuid", "code", "placement"};
    SCOPED char *info = with_label(labels, "version", json_get_text(json_get(status, "daemon"), "version"));
    for (size_t i = 0; i < COUNT_OF(described); i++) {
        SCOPED char *shorter = info;
        info = with_label(shorter, described[i], json_get_text(status, described[i]));
    }
    print_header("info", "Always 1; the labels describe the array.");
    printf("kirkman_info{%s} 1\n", info);
    print_header("state", "1 for the state that the array is in.");
    for (enum array_state state = ARRAY_HEALTHY; state <= ARRAY_FAILED; state++)
        print_state("state", labels, array_state_name(state), status);
    for (const struct metric *metric = array_metrics; metric->name; metric++) {
        print_header(metric->name, metric->help);
        print_sample(metric, labels, status);
    }
    for (const struct metric *metric = task_metrics; metric->name; metric++) {
        print_header(metric->name, metric->help);
        json_object_object_foreach (json_get(status, "tasks"), name, task) {
            SCOPED char *task_labels = with_label(labels, "task", name);
            print_sample(metric, task_labels, task);
        }
    }
}

static void print_identities(const struct json_object *disks, const struct path_list *labels)
{
    print_header("disk_info", "Always 1; the labels give the disk's model and serial.");
    for (size_t i = 0; i < labels->count; i++) {
        const struct json_object *const disk = json_object_array_get_idx(disks, i);
        SCOPED char *model = with_label(labels->paths[i], "model", json_get_text(disk, "model"));
        SCOPED char *both = with_label(model, "serial", json_get_text(disk, "serial"));
        printf("kirkman_disk_info{%s} 1\n", both);
    }
    print_header("disk_failing", "1 if the disk predicts its failure, or keeps giving errors.");
    for (size_t i = 0; i < labels->count; i++)
        printf("kirkman_disk_failing{%s} %d\n", labels->paths[i],
               json_get(json_object_array_get_idx(disks, i), "failing") != NULL);
}

/* A metric that no disk has is left out. */
static bool any_has(const struct json_object *disks, const struct metric *metric)
{
    for (size_t i = 0; i < json_count(disks); i++)
        if (value_of(metric, json_object_array_get_idx(disks, i)))
            return true;
    return false;
}

static void print_disks(const struct json_object *disks, const char *array_labels)
{
    SCOPED_PATHS struct path_list labels = {0};
    for (size_t i = 0; i < json_count(disks); i++) {
        SCOPED char *indexed = xasprintf("%s,disk=\"%zu\"", array_labels, i);
        SCOPED char *whole =
            with_label(indexed, "path", json_get_text(json_object_array_get_idx(disks, i), "path"));
        path_list_add(&labels, whole);
    }
    print_header("disk_state", "1 for the state that the disk is in.");
    for (size_t i = 0; i < labels.count; i++) {
        for (enum member_state state = MEMBER_ONLINE; state <= MEMBER_REBUILDING; state++)
            print_state("disk_state", labels.paths[i], member_state_name(state),
                        json_object_array_get_idx(disks, i));
    }
    print_identities(disks, &labels);
    for (const struct metric *metric = disk_metrics; metric->name; metric++) {
        if (!any_has(disks, metric))
            continue;
        print_header(metric->name, metric->help);
        for (size_t i = 0; i < labels.count; i++)
            print_sample(metric, labels.paths[i], json_object_array_get_idx(disks, i));
    }
}

static void print_hot_spares(const struct json_object *spares, const char *array_labels)
{
    print_header("hot_spare_state", "1 for the state that the hot spare is in.");
    for (size_t i = 0; i < json_count(spares); i++) {
        const struct json_object *const spare = json_object_array_get_idx(spares, i);
        SCOPED char *labels = with_label(array_labels, "path", json_get_text(spare, "path"));
        for (enum hot_spare_state state = HOT_SPARE_READY; state <= HOT_SPARE_UNUSABLE; state++)
            print_state("hot_spare_state", labels, hot_spare_state_name(state), spare);
    }
}

static void print_warnings(const struct json_object *warnings, const char *labels)
{
    print_header("warnings", "Warnings of this kind that kirkman status shows.");
    for (enum warning_kind kind = 0; kind < WARNING_KINDS; kind++) {
        size_t count = 0;
        for (size_t i = 0; i < json_count(warnings); i++)
            count += strcmp(json_get_text(json_object_array_get_idx(warnings, i), "kind"),
                            warning_kind_name(kind)) == 0;
        printf("kirkman_warnings{%s,kind=\"%s\"} %zu\n", labels, warning_kind_name(kind), count);
    }
}

int command_metrics(int argc, char **argv)
{
    bool json = false;
    const struct cli_option options[] = {
        {"json", NULL, "print the status that the metrics come from, as JSON", .flag = &json}, {0}};
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG",
                  "Prints the array's metrics in Prometheus's text format. If the daemon cannot be\n"
                  "asked, prints kirkman_up 0 and exits 3.",
                  1, 1, options});
    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]))
        return client_failure(&client);
    SCOPED_JSON struct json_object *status = client_ask(&client, request_new("status"));
    SCOPED char *labels = with_label(NULL, "array", client.config->name);
    if (!json) {
        print_header("up", "1 if the daemon is serving.");
        printf("kirkman_up{%s} %d\n", labels, status != NULL);
    }
    if (!status)
        return client_failure(&client);
    if (json) {
        cli_print_json(status);
    } else {
        print_array(status, labels);
        print_disks(json_get(status, "disks"), labels);
        print_hot_spares(json_get(status, "spares"), labels);
        print_warnings(json_get(status, "warnings"), labels);
    }
    return EXIT_SUCCESS;
}
