/* Drives the engine from inside its own process, so that no client or socket limits it. Shows what worker
 * threads add. Usage: bench-load DIR --threads N --seconds S */
#include "daemon/array/admin.h"
#include "io/huge.h"
#include "io/system_disks.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

enum { MEMBERS = 21, DEPTH = 8, REQUEST_BYTES = 1 << 20 };

#define SPAN GIB
#define CACHE (256 * MIB)

struct bench {
    struct loop *loop;
    struct runtime *runtime;
    struct array *array;
    struct array_call call;
    enum array_op op;
    uint64_t issued_bytes, least_bytes, deadline;
    uint32_t in_flight;
    uint8_t payload[REQUEST_BYTES];
};

struct slot {
    struct array_request request;
    struct bench *bench;
};

static void check(const struct error *error)
{
    if (error->errnum == 0)
        return;
    fprintf(stderr, "bench-load: %s; %s\n", error->cause, error->remedy);
    exit(EXIT_FAILURE);
}

static void stop_loop(struct array_call *call)
{
    loop_stop(CONTAINER_OF(call, struct bench, call)->loop);
}

static void await_call(struct bench *bench)
{
    loop_run(bench->loop);
    check(&bench->call.error);
}

static void issue(struct slot *slot);

static void answered(struct array_request *request)
{
    struct slot *const slot = CONTAINER_OF(request, struct slot, request);
    REQUIRE(request->result == 0);
    array_release(slot->bench->array, request);
    issue(slot);
}

static void fill_and_submit(struct array_request *request)
{
    struct bench *const bench = CONTAINER_OF(request, struct slot, request)->bench;
    REQUIRE(request->result == 0);
    memcpy(request->data, bench->payload, REQUEST_BYTES);
    request->done = answered;
    array_submit(bench->array, request);
}

/* Every job ends with a flush, inside its time. */
static void issue(struct slot *slot)
{
    struct bench *const bench = slot->bench;
    struct array_request *const request = &slot->request;
    if (request->op == ARRAY_FLUSH) {
        loop_stop(bench->loop);
    } else if (bench->issued_bytes < bench->least_bytes ||
               bench->runtime->now(bench->runtime) < bench->deadline) {
        *request = (struct array_request){
            .op = bench->op, .offset = bench->issued_bytes % SPAN, .length = REQUEST_BYTES};
        bench->issued_bytes += REQUEST_BYTES;
        request->done = bench->op == ARRAY_WRITE ? fill_and_submit : answered;
        if (bench->op == ARRAY_READ)
            array_submit(bench->array, request);
        else if (array_reserve(bench->array, request))
            fill_and_submit(request);
    } else if (--bench->in_flight == 0) {
        *request = (struct array_request){.op = ARRAY_FLUSH, .done = answered};
        array_submit(bench->array, request);
    }
}

static void run_job(struct bench *bench, const char *name, enum array_op op, uint64_t threads,
                    uint64_t seconds)
{
    const uint64_t start = bench->runtime->now(bench->runtime);
    bench->op = op;
    bench->issued_bytes = 0;
    bench->least_bytes = SPAN;
    bench->deadline = start + seconds * SECOND;
    bench->in_flight = DEPTH;
    struct slot slots[DEPTH];
    for (size_t i = 0; i < DEPTH; i++) {
        slots[i] = (struct slot){.bench = bench};
        issue(&slots[i]);
    }
    loop_run(bench->loop);
    const double elapsed = (double)(bench->runtime->now(bench->runtime) - start) / SECOND;
    if (name)
        printf("{\"job\": \"%s\", \"threads\": %ju, \"mib_per_second\": %.0f}\n", name, (uintmax_t)threads,
               (double)bench->issued_bytes / MIB / elapsed);
}

static struct path_list member_paths(void *folder)
{
    const struct path_list list = {xcalloc(MEMBERS, sizeof(char *)), MEMBERS};
    for (size_t i = 0; i < MEMBERS; i++)
        list.paths[i] = xasprintf("%s/d%zu.img", (const char *)folder, i);
    return list;
}

static void create(struct bench *bench, const struct array_options *options)
{
    struct error error = {0};
    struct layout *const layout =
        layout_new(&(struct layout_request){.code = "affine:q=3,n=2", .members = MEMBERS}, &error);
    check(&error);
    struct path_list paths = member_paths(options->context);
    struct array_creation creation = {
        .runtime = options->runtime,
        .source = options->source,
        .name = options->name,
        .layout = layout,
        .paths = (const char *const *)paths.paths,
        .chunk_bytes = 64 * KIB,
        .file_bytes = GIB,
        .disk_timeout = options->tunables.disk_timeout,
    };
    array_create(&creation, &bench->call);
    await_call(bench);
    path_list_free(&paths);
    layout_free(layout);
}

static void run_jobs(struct bench *bench, uint64_t threads, uint64_t seconds)
{
    run_job(bench, NULL, ARRAY_WRITE, threads, 0);
    run_job(bench, "1 MiB overwrite", ARRAY_WRITE, threads, seconds);
    run_job(bench, NULL, ARRAY_READ, threads, 0);
    run_job(bench, "1 MiB read", ARRAY_READ, threads, seconds);
    for (uint32_t member = 0; member < 3; member++) {
        array_fail(bench->array, member, NULL, &bench->call);
        await_call(bench);
    }
    run_job(bench, "1 MiB read, 3 members gone", ARRAY_READ, threads, seconds);
}

int main(int argc, char **argv)
{
    const bool well_formed =
        argc == 6 && strcmp(argv[2], "--threads") == 0 && strcmp(argv[4], "--seconds") == 0;
    const uint64_t threads = well_formed ? strtoul(argv[3], NULL, 10) : 0;
    if (threads == 0 || threads > 64) {
        fputs("usage: bench-load DIR --threads N --seconds S\n", stderr);
        return 64;
    }
    static struct bench bench = {.call.done = stop_loop};
    struct error error = {0};
    log_set_level(LEVEL_ERROR);
    bench.loop = loop_new(&(struct loop_options){.workers = (uint32_t)threads - 1}, &error);
    check(&error);
    bench.runtime = loop_runtime(bench.loop);
    bench.runtime->random(bench.runtime, bench.payload, sizeof bench.payload);
    struct array_options options = {
        .runtime = bench.runtime,
        .source = system_disks_new(bench.loop, IO_AUTO),
        .name = "load",
        .owner = "bench-load",
        .tunables.disk_timeout = 60 * SECOND,
        .disks = member_paths,
        .context = argv[1],
        .stage_bytes = array_stage_bytes(CACHE),
        .cache_bytes = CACHE,
    };
    const int stage = memfd_create("stage", MFD_CLOEXEC);
    REQUIRE(stage >= 0 && posix_fallocate(stage, 0, (off_t)options.stage_bytes) == 0);
    options.stage = huge_map_file(stage, options.stage_bytes);
    REQUIRE(options.stage != NULL);
    create(&bench, &options);
    bench.array = array_open(&options, &bench.call);
    await_call(&bench);
    run_jobs(&bench, threads, strtoul(argv[5], NULL, 10));
    array_close(bench.array, &bench.call);
    await_call(&bench);
    system_disks_free(options.source);
    loop_free(bench.loop);
    return EXIT_SUCCESS;
}
