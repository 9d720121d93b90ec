/* kirkman-spindle: runs the engine on modelled hard disks and simulated time. */
#include "tests/spindle/jobs.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>

static const char usage[] = "Usage: kirkman-spindle [OPTION]... [JOB]...\n"
                            "Runs the jobs, or all of them. A size may end in K, M, G or T.\n"
                            "The array:\n"
                            "  --code SPEC        (affine:q=3,n=2)\n"
                            "  --disks N          (as many as the code has nodes)\n"
                            "  --placement NAME   fixed, rotated or declustered (fixed)\n"
                            "  --spares N         distributed spares (0)\n"
                            "  --chunk SIZE       (64K)\n"
                            "  --cache SIZE       cache.size (its default)\n"
                            "  --local            local disks, which need no lease, not NBD exports\n"
                            "The disks:\n"
                            "  --capacity SIZE    (4T)\n"
                            "  --rpm N            (7200)\n"
                            "  --rate N           MB/s (200)\n"
                            "  --settle N         microseconds of the shortest seek (1000)\n"
                            "  --stroke N         microseconds more of the longest (14000)\n"
                            "  --queue N          commands (32)\n"
                            "  --write-cache SIZE (64M)\n"
                            "  --runs N           in the write cache (64)\n"
                            "  --read-ahead SIZE  (2M)\n"
                            "The jobs:\n"
                            "  --stream SIZE      (2304M)\n"
                            "  --requests N       of a random job (6000); sync-write makes a thirtieth,\n"
                            "                     and sync-steady half\n"
                            "  --scattered N      blocks written before a random job (40000)\n"
                            "  --seed N           (1)\n"
                            "  --trace DISK       print each command of that disk as it ends\n"
                            "  --json             a line of JSON for each job\n"
                            "Jobs:";

struct arguments {
    struct job_options job;
    const char *code, *placement;
    uint64_t disks, spares, traced, local, json;
};

struct setting {
    const char *name;
    uint64_t *number; /* or */
    const char **text;
    uint64_t unit; /* 0 for a flag */
    uint64_t least, most;
};

static _Noreturn void explain(FILE *stream, int status)
{
    fputs(usage, stream);
    for (size_t job = 0; job_name(job); job++)
        fprintf(stream, "%s%s", job % 5 ? " " : "\n  ", job_name(job));
    fputc('\n', stream);
    exit(status);
}

static _Noreturn void refuse(const char *what, const char *text)
{
    fprintf(stderr, "kirkman-spindle: bad %s: %s; see --help\n", what, text);
    exit(EX_USAGE);
}

static uint64_t parse_number(const struct setting *setting, const char *text)
{
    static const char suffixes[] = "KMGT";
    char *end;
    errno = 0;
    const uint64_t number = strtoull(text, &end, 10);
    const char *const suffix = *end ? strchr(suffixes, *end) : NULL;
    const uint64_t scale = suffix ? KIB << 10 * (suffix - suffixes) : 1;
    if (errno || *text < '0' || *text > '9' || end[suffix != NULL] || number > setting->most / scale ||
        number * scale < setting->least)
        refuse(setting->name, text);
    return number * scale * setting->unit;
}

static void parse_options(struct arguments *arguments, int argc, char **argv)
{
    struct job_options *const job = &arguments->job;
    struct hard_disk_traits *const traits = &job->rig.shelf.traits;
    const struct setting settings[] = {
        {"code", NULL, &arguments->code, 1, 0, 0},
        {"placement", NULL, &arguments->placement, 1, 0, 0},
        {"disks", &arguments->disks, NULL, 1, 1, LAYOUT_MAX_MEMBERS},
        {"spares", &arguments->spares, NULL, 1, 0, LAYOUT_MAX_SPARES},
        {"chunk", &job->rig.chunk_bytes, NULL, 1, 4 * KIB, MIB},
        {"cache", &job->rig.cache_bytes, NULL, 1, ARRAY_MIN_CACHE, 64 * GIB},
        {"local", &arguments->local, NULL, 0, 0, 0},
        {"capacity", &traits->capacity_bytes, NULL, 1, 64 * GIB, 1024 * TIB},
        {"rpm", &traits->rpm, NULL, 1, 1000, 100000},
        {"rate", &traits->bytes_per_second, NULL, 1000000, 1, 10000},
        {"settle", &traits->settle_time, NULL, MICROSECOND, 0, 1000000},
        {"stroke", &traits->stroke_time, NULL, MICROSECOND, 0, 1000000},
        {"queue", &traits->queue_depth, NULL, 1, 1, 1024},
        {"write-cache", &traits->cache_bytes, NULL, 1, 0, GIB},
        {"runs", &traits->cache_runs, NULL, 1, 1, 4096},
        {"read-ahead", &traits->read_ahead_bytes, NULL, 1, 0, GIB},
        {"stream", &job->stream_bytes, NULL, 1, MIB, TIB},
        {"requests", &job->requests, NULL, 1, 1, UINT32_MAX},
        {"scattered", &job->scattered, NULL, 1, 0, UINT32_MAX},
        {"seed", &job->seed, NULL, 1, 0, UINT64_MAX},
        {"trace", &arguments->traced, NULL, 1, 0, LAYOUT_MAX_MEMBERS + RIG_NEW_DISKS},
        {"json", &arguments->json, NULL, 0, 0, 0},
    };
    struct option options[COUNT_OF(settings) + 2] = {[COUNT_OF(settings)] = {"help", no_argument, NULL, 'h'}};
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        options[i] =
            (struct option){settings[i].name, settings[i].unit ? required_argument : no_argument, NULL, 0};
    for (int found, index = 0; (found = getopt_long(argc, argv, "", options, &index)) != -1;) {
        if (found)
            explain(found == 'h' ? stdout : stderr, found == 'h' ? EXIT_SUCCESS : EX_USAGE);
        const struct setting *const setting = &settings[index];
        if (setting->text)
            *setting->text = optarg;
        else
            *setting->number = setting->unit ? parse_number(setting, optarg) : 1;
    }
}

static struct layout *build_layout(const struct arguments *arguments)
{
    struct error error;
    struct code *const code = code_from_spec(arguments->code, &error);
    if (!code)
        refuse("code", error.cause);
    struct layout_request request = {
        .code = arguments->code,
        .placement_given = true,
        .members = arguments->disks ? (uint32_t)arguments->disks : code_nodes(code),
        .distributed_spares = (uint32_t)arguments->spares,
    };
    code_free(code);
    while (strcmp(placement_name(request.placement), arguments->placement) != 0)
        if (request.placement++ == PLACEMENT_DECLUSTERED)
            refuse("placement", arguments->placement);
    struct layout *const layout = layout_new(&request, &error);
    if (!layout)
        refuse("layout", error.cause);
    return layout;
}

static size_t find_job(const char *name)
{
    for (size_t job = 0; job_name(job); job++)
        if (strcmp(job_name(job), name) == 0)
            return job;
    refuse("job", name);
}

static void run_and_print(size_t job, const struct arguments *arguments)
{
    const struct job_result result = job_run(job, &arguments->job);
    printf(
        arguments->json
            ? "{\"job\": \"%s\", \"rate\": %.2f, \"unit\": \"%s\", \"share\": %.4f, \"seeks\": %.4f, "
              "\"flushes\": %.4f, \"bytes\": %.4f, \"mean_busy_percent\": %.1f, \"most_busy_percent\": %.1f, "
              "\"hedges\": %" PRIu64 ", \"transactions\": %" PRIu64 ", \"checkpoints\": %" PRIu64
            : "%-19s %5.0f %s %5.2f %6.2f %6.2f %6.2f %3.0f %3.0f %5" PRIu64 " %4" PRIu64 " %3" PRIu64,
        job_name(job), result.rate, result.unit, result.rate / result.limit, result.seeks_each,
        result.flushes_each, result.bytes_each, 100 * result.mean_busy, 100 * result.most_busy,
        result.hedged_reads, result.transactions, result.checkpoints);
    if (arguments->json)
        printf(", \"seconds\": %.4f, \"rebuild_rate\": %.2f}", result.seconds, result.rebuild_rate);
    else if (result.rebuild_rate > 0)
        printf("\n  its rebuild       %5.0f MB/s", result.rebuild_rate);
    putchar('\n');
    fflush(stdout);
}

int main(int argc, char **argv)
{
    struct arguments arguments = {
        .job = {.rig = {.shelf.traits = usual_hard_disk, .chunk_bytes = 64 * KIB},
                .stream_bytes = 2304 * MIB,
                .requests = 6000,
                .scattered = 40000,
                .seed = 1},
        .code = "affine:q=3,n=2",
        .placement = "fixed",
        .traced = UINT64_MAX,
    };
    parse_options(&arguments, argc, argv);
    struct layout *const layout = build_layout(&arguments);
    for (int i = optind; i < argc; i++)
        if (!job_applies(find_job(argv[i]), layout))
            refuse("job for this layout", argv[i]);
    arguments.job.rig.layout = layout;
    arguments.job.rig.shelf.local = arguments.local;
    arguments.job.rig.shelf.traced = arguments.traced == UINT64_MAX ? -1 : (int)arguments.traced;
    log_set_level(LEVEL_ERROR);

    if (!arguments.json)
        puts("                                  of  for each request:    busy %\n"
             "job                  rate      limit  seeks  flush  bytes avg max hedge  txn ckp");
    for (int i = optind; i < argc; i++)
        run_and_print(find_job(argv[i]), &arguments);
    for (size_t job = 0; optind == argc && job_name(job); job++)
        if (job_applies(job, layout))
            run_and_print(job, &arguments);
    layout_free(layout);
    return EXIT_SUCCESS;
}
