#include "tests/spindle/jobs.h"

#include "tests/sim/clock.h"
#include "tests/spindle/load.h"

#include <math.h>

enum { SYNC_WRITES_ONE_IN = 30 };

#define WARM_UP (2 * SECOND)
#define MEGABYTE 1e6

enum trouble { HEALTHY, DEGRADED, REBUILDING, SPARING, RETURNING, SCRUBBING };

struct job {
    const char *name;
    struct load load; /* without a depth, the task is what is timed */
    enum trouble trouble;
    bool on_blank;
};

#define READ_STREAM                                                                                          \
    {                                                                                                        \
        .depth = 8, .request_bytes = MIB                                                                     \
    }
#define WRITE_STREAM                                                                                         \
    {                                                                                                        \
        .writes = true, .depth = 32, .request_bytes = MIB                                                    \
    }
#define RANDOM_READS                                                                                         \
    {                                                                                                        \
        .scattered = true, .depth = 64, .request_bytes = 4 * KIB                                             \
    }

static const struct job jobs[] = {
    {"first-write", WRITE_STREAM, HEALTHY, true},
    {"overwrite", WRITE_STREAM, HEALTHY, false},
    {"read", READ_STREAM, HEALTHY, false},
    {"read-1", {.depth = 1, .request_bytes = 128 * KIB}, HEALTHY, false},
    {"rebuild", {0}, REBUILDING, false},
    {"spare-rebuild", {0}, SPARING, false},
    {"catch-up", {0}, RETURNING, false},
    {"scrub", {0}, SCRUBBING, false},
    {"randread", RANDOM_READS, HEALTHY, false},
    {"randwrite", {.writes = true, .scattered = true, .depth = 64, .request_bytes = 4 * KIB}, HEALTHY, false},
    {"sync-write",
     {.writes = true, .scattered = true, .flush_each = true, .depth = 1, .request_bytes = 4 * KIB},
     HEALTHY,
     false},
    {"sync-steady",
     {.writes = true,
      .scattered = true,
      .flush_each = true,
      .sustained = true,
      .depth = 1,
      .request_bytes = 4 * KIB},
     HEALTHY,
     false},
    {"degraded-read", READ_STREAM, DEGRADED, false},
    {"degraded-write", WRITE_STREAM, DEGRADED, true},
    {"rebuilding-read", READ_STREAM, REBUILDING, false},
    {"rebuilding-write", WRITE_STREAM, REBUILDING, false},
    {"rebuilding-randread", RANDOM_READS, REBUILDING, false},
};

struct measurement {
    uint64_t time, requests, rebuilt_bytes;
    struct hard_disk_counts sum;
    uint64_t most_busy_time;
    struct array_counters counters;
};

const char *job_name(size_t job)
{
    return job < COUNT_OF(jobs) ? jobs[job].name : NULL;
}

bool job_applies(size_t job, const struct layout *layout)
{
    return jobs[job].trouble != SPARING || layout_spares(layout);
}

static struct load placed(struct load load, const struct rig *rig, const struct job_options *options)
{
    load.seed = options->seed;
    if (load.scattered) {
        load.span = rig->size / 6 * 5;
        load.requests = load.flush_each
                            ? div_round_up(options->requests, load.sustained ? 2 : SYNC_WRITES_ONE_IN)
                            : options->requests;
    } else {
        load.offset = rig->size / 12 * 5 / GIB * GIB;
        load.requests = options->stream_bytes / load.request_bytes / (load.depth == 1 ? 2 : 1);
    }
    return load;
}

static void prepare(struct rig *rig, const struct job *job, const struct job_options *options)
{
    struct load stream = placed((struct load)WRITE_STREAM, rig, options);
    struct load scatter = placed((struct load)RANDOM_READS, rig, options);
    scatter.writes = true;
    scatter.requests = max_u64(options->scattered, options->requests);
    rig_open(rig);
    if (job->load.scattered) {
        load_run(rig->array, &scatter);
        stream.offset = 0; /* where a rebuild begins */
    }
    if (!job->load.scattered || job->trouble == REBUILDING)
        load_run(rig->array, &stream);
    rig_close(rig);
}

static void start_trouble(struct rig *rig, enum trouble trouble)
{
    if (trouble == SCRUBBING)
        rig_scrub(rig);
    if (trouble == RETURNING)
        rig_online(rig);
    if (trouble == REBUILDING || trouble == SPARING)
        rig_fail(rig);
    if (trouble == REBUILDING)
        rig_replace(rig);
}

static void take_counts(struct rig *rig, struct measurement *measurement)
{
    for (uint32_t disk = 0; disk < layout_members(rig->options->layout) + RIG_NEW_DISKS; disk++) {
        const struct hard_disk_counts counts = shelf_take_counts(rig->shelf, disk);
        measurement->sum.seeks += counts.seeks;
        measurement->sum.flushes += counts.flushes;
        measurement->sum.read_bytes += counts.read_bytes;
        measurement->sum.write_bytes += counts.write_bytes;
        measurement->sum.busy_time += counts.busy_time;
        measurement->most_busy_time = max_u64(measurement->most_busy_time, counts.busy_time);
    }
}

static void take_status(struct rig *rig, struct measurement *measurement)
{
    struct array_status status;
    array_status(rig->array, &status);
    measurement->counters = status.counters;
    measurement->rebuilt_bytes = status.tasks[TASK_REBUILD].written_bytes;
    array_status_free(&status);
}

/* Such a job's time runs until the array has stopped and the disks are idle. */
static bool drains(const struct load *load)
{
    return load->writes && (!load->flush_each || load->sustained) && !load->while_busy;
}

static struct measurement measure(struct rig *rig, enum trouble trouble, const struct load *load)
{
    struct measurement measurement = {0};
    rig_open(rig);
    clock_pass(WARM_UP);
    shelf_set_timing(rig->shelf, true);
    uint64_t began = clock_now();
    start_trouble(rig, trouble);
    if (load->depth) {
        take_counts(rig, &(struct measurement){0});
        began = clock_now();
        measurement.requests = load_run(rig->array, load);
    } else {
        rig_await_tasks(rig);
    }
    take_status(rig, &measurement);
    if (drains(load)) {
        rig_close(rig);
        rig_await_disks(rig);
    }
    measurement.time = clock_now() - began;
    take_counts(rig, &measurement);
    shelf_set_timing(rig->shelf, false);
    if (rig->array)
        rig_close(rig);
    rig_await_disks(rig);
    take_counts(rig, &(struct measurement){0});
    return measurement;
}

static void untimed(struct rig *rig, void (*command)(struct rig *rig))
{
    rig_open(rig);
    command(rig);
    rig_await_tasks(rig);
    rig_close(rig);
}

/* How many members' worth of a stream is the client's own bytes. */
static double data_members(const struct rig *rig)
{
    const struct layout *const layout = rig->options->layout;
    const struct code *const code = layout_code(layout);
    return (double)(layout_members(layout) - layout_spares(layout)) * code_data(code).count /
           code_cells(code);
}

/* With nothing but the accesses that the code needs, each at the cost of an unqueued one. */
static double random_limit(const struct rig *rig, const struct load *load)
{
    const struct code *const code = layout_code(rig->options->layout);
    const double accesses = (double)SECOND / (double)hard_disk_mean_access(&rig->options->shelf.traits);
    const double cells = 1 + code_dependents(code, code_data(code).cells[0]).count;
    if (load->flush_each)
        return accesses / 2;
    return accesses * layout_members(rig->options->layout) / (load->writes ? 2 * cells : 1);
}

static struct job_result judge(const struct rig *rig, const struct load *load,
                               const struct measurement *taken, const struct measurement *fixed,
                               uint64_t stream_bytes)
{
    const uint32_t members = layout_members(rig->options->layout);
    const double disk_rate = (double)rig->options->shelf.traits.bytes_per_second / MEGABYTE;
    const double seconds = (double)(taken->time - min_u64(fixed->time, taken->time - 1)) / SECOND;
    double bytes = (double)(taken->requests * load->request_bytes), requests = (double)taken->requests;
    if (!load->depth) {
        bytes = (double)stream_bytes / data_members(rig);
        requests = bytes / MIB;
    }
    return (struct job_result){
        .unit = load->scattered ? "IOPS" : "MB/s",
        .rate = (load->scattered ? requests : bytes / MEGABYTE) / seconds,
        .limit =
            load->scattered ? random_limit(rig, load) : disk_rate * (load->depth ? data_members(rig) : 1),
        .seconds = seconds,
        .seeks_each = fdim((double)taken->sum.seeks, (double)fixed->sum.seeks) / requests,
        .flushes_each = fdim((double)taken->sum.flushes, (double)fixed->sum.flushes) / requests,
        .bytes_each = (double)(taken->sum.read_bytes + taken->sum.write_bytes) / bytes,
        .mean_busy = (double)taken->sum.busy_time / members / (double)taken->time,
        .most_busy = (double)taken->most_busy_time / (double)taken->time,
        .rebuild_rate = load->depth ? (double)taken->rebuilt_bytes / MEGABYTE / seconds : 0,
        .hedged_reads = taken->counters.hedged_reads,
        .transactions = taken->counters.transactions,
        .checkpoints = taken->counters.checkpoints,
    };
}

struct job_result job_run(size_t index, const struct job_options *options)
{
    const struct job *const job = &jobs[index];
    struct rig rig;
    clock_reset(options->seed);
    rig_create(&rig, &options->rig);
    struct load load = job->load.depth ? placed(job->load, &rig, options) : job->load;
    load.generation = load.writes;
    load.while_busy = job->trouble == REBUILDING;
    if (load.while_busy && load.writes)
        load.offset += 2 * options->stream_bytes; /* a first write */

    /* What one write costs, or the task on an empty array, is left out. */
    struct measurement fixed = {0};
    const struct load one_write = {.writes = true,
                                   .depth = 1,
                                   .offset = rig.size / 8 * 7 / MIB * MIB,
                                   .request_bytes = 4 * KIB,
                                   .requests = 1};
    if (job->trouble == RETURNING)
        untimed(&rig, rig_fail);
    if (drains(&load) || !load.depth)
        fixed = measure(&rig, job->trouble, load.depth ? &one_write : &load);
    if (job->trouble == RETURNING)
        untimed(&rig, rig_fail);
    if (job->trouble == SPARING)
        untimed(&rig, rig_replace);
    if (!job->on_blank)
        prepare(&rig, job, options);
    if (job->trouble == DEGRADED)
        untimed(&rig, rig_fail);
    const struct measurement taken = measure(&rig, job->trouble, &load);
    const struct job_result result = judge(&rig, &load, &taken, &fixed, options->stream_bytes);
    rig_destroy(&rig);
    return result;
}
