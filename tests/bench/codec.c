/* The codec beside ISA-L and memcpy, on 64 KiB chunks that lie one after another. The jobs take turns, and
 * each figure is the median of its rounds, in this thread's CPU time. "In cache" works on one row again and
 * again; "out of cache" walks through 512 MiB of rows. */
#include "codec/codec.h"
#include "common/rng.h"
#include "daemon/control/json.h"

#include <isa-l/erasure_code.h>
#include <isa-l/raid.h>
#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>
#include <time.h>

enum { CHUNK = 64 * 1024, POOL_CHUNKS = 8192, ROUNDS = 15, RS_DATA = 12, RS_CHECKS = 3, MOST_CELLS = 459 };
enum { IN_CACHE, OUT_OF_CACHE, PLACES };

#define ROUND_TIME (15 * MILLISECOND)

struct job {
    const char *name;
    void (*run)(const struct job *job, uint8_t *row);
    const char *spec;
    uint32_t lost; /* the first data cells, to be repaired; none means encoding */

    struct code *code;
    const struct plan *plan;
    double rates[PLACES][ROUNDS]; /* GB/s of data encoded, or of cells repaired */
};

static uint8_t rs_tables[32 * RS_DATA * RS_CHECKS];

static uint8_t *chunk(uint8_t *row, uint32_t cell)
{
    return row + (size_t)cell * CHUNK;
}

static void list_chunks(uint8_t *row, struct cell_list cells, uint8_t **chunks)
{
    for (uint32_t i = 0; i < cells.count; i++)
        chunks[i] = chunk(row, cells.cells[i]);
}

static void run_kirkman(const struct job *job, uint8_t *row)
{
    uint8_t *inputs[MOST_CELLS], *outputs[MOST_CELLS];
    list_chunks(row, job->plan->inputs, inputs);
    list_chunks(row, job->plan->outputs, outputs);
    codec_run(job->plan, (const uint8_t *const *)inputs, outputs, CHUNK);
}

static void run_xor_gen(const struct job *job, uint8_t *row)
{
    for (uint32_t i = 0; i < job->plan->outputs.count; i++) {
        const uint32_t cell = job->plan->outputs.cells[i];
        const struct cell_list group = code_group(job->code, cell, 0);
        uint8_t *chunks[MOST_CELLS];
        list_chunks(row, group, chunks);
        chunks[group.count] = chunk(row, cell);
        xor_gen((int)group.count + 1, CHUNK, (void **)chunks);
    }
}

/* Repair is the same work as encoding, with other factors. */
static void run_reed_solomon(const struct job *job, uint8_t *row)
{
    uint8_t *inputs[RS_DATA], *outputs[RS_CHECKS];
    list_chunks(row, job->plan->inputs, inputs);
    list_chunks(row, job->plan->outputs, outputs);
    ec_encode_data(CHUNK, RS_DATA, (int)job->plan->outputs.count, rs_tables, inputs, outputs);
}

static void run_pq_gen(const struct job *job, uint8_t *row)
{
    uint8_t *chunks[RS_DATA + 2];
    list_chunks(row, job->plan->inputs, chunks);
    list_chunks(row, job->plan->outputs, chunks + RS_DATA);
    pq_gen(RS_DATA + 2, CHUNK, (void **)chunks);
}

/* The code only sets the width: the data is copied to the other half of its row. */
static void run_memcpy(const struct job *job, uint8_t *row)
{
    (void)job;
    for (uint32_t i = 0; i < RS_DATA; i++)
        memcpy(chunk(row, RS_DATA + i), chunk(row, i), CHUNK);
}

static void run_checksum(const struct job *job, uint8_t *row)
{
    for (size_t at = 0; at < (size_t)job->plan->inputs.count * CHUNK; at += BLOCK_BYTES)
        codec_checksum(row + at, BLOCK_BYTES, at + 1);
}

static struct job jobs[] = {
    {.name = "memcpy", .run = run_memcpy, .spec = "rs:data=12,checks=12"},
    {.name = "checksum, 4 KiB blocks", .run = run_checksum, .spec = "parity:n=12"},
    {.name = "encode AG(2,3)", .run = run_kirkman, .spec = "affine:q=3,n=2"},
    {.name = "encode AG(2,3), xor_gen", .run = run_xor_gen, .spec = "affine:q=3,n=2"},
    {.name = "encode AG(3,3)", .run = run_kirkman, .spec = "affine:q=3,n=3"},
    {.name = "encode AG(3,3), xor_gen", .run = run_xor_gen, .spec = "affine:q=3,n=3"},
    {.name = "encode PG(2,4)", .run = run_kirkman, .spec = "projective:q=4"},
    {.name = "encode PG(2,3)", .run = run_kirkman, .spec = "projective:q=3"},
    {.name = "encode PG(2,5)", .run = run_kirkman, .spec = "projective:q=5"},
    {.name = "encode PG(2,7)", .run = run_kirkman, .spec = "projective:q=7"},
    {.name = "encode PG(2,11)", .run = run_kirkman, .spec = "projective:q=11"},
    {.name = "encode PG(2,13)", .run = run_kirkman, .spec = "projective:q=13"},
    {.name = "encode AG(2,3)+2", .run = run_kirkman, .spec = "affine:q=3,n=2,global=2"},
    {.name = "encode LRC 18+3+3", .run = run_kirkman, .spec = "lrc:data=18,groups=3,global=3"},
    {.name = "encode RS 18+4", .run = run_kirkman, .spec = "rs:data=18,checks=4"},
    {.name = "encode RS 12+3", .run = run_kirkman, .spec = "rs:data=12,checks=3"},
    {.name = "encode RS 12+3, ISA-L", .run = run_reed_solomon, .spec = "rs:data=12,checks=3"},
    {.name = "encode P+Q 12+2, ISA-L", .run = run_pq_gen, .spec = "rs:data=12,checks=2"},
    {.name = "repair 1 AG(2,3)", .run = run_kirkman, .spec = "affine:q=3,n=2", .lost = 1},
    {.name = "repair 1 AG(3,3)", .run = run_kirkman, .spec = "affine:q=3,n=3", .lost = 1},
    {.name = "repair 1 AG(2,3)+2", .run = run_kirkman, .spec = "affine:q=3,n=2,global=2", .lost = 1},
    {.name = "repair 1 LRC 18+3+3", .run = run_kirkman, .spec = "lrc:data=18,groups=3,global=3", .lost = 1},
    {.name = "repair 1 PG(2,3)", .run = run_kirkman, .spec = "projective:q=3", .lost = 1},
    {.name = "repair 1 PG(2,13)", .run = run_kirkman, .spec = "projective:q=13", .lost = 1},
    {.name = "repair 1 RS 12+3, ISA-L", .run = run_reed_solomon, .spec = "rs:data=12,checks=3", .lost = 1},
    {.name = "repair 1 P+Q 12+2, ISA-L", .run = run_xor_gen, .spec = "rs:data=12,checks=2", .lost = 1},
    {.name = "repair 3 AG(2,3)", .run = run_kirkman, .spec = "affine:q=3,n=2", .lost = 3},
    {.name = "repair 3 LRC 18+3+3", .run = run_kirkman, .spec = "lrc:data=18,groups=3,global=3", .lost = 3},
    {.name = "repair 3 RS 12+3, ISA-L", .run = run_reed_solomon, .spec = "rs:data=12,checks=3", .lost = 3},
};

static uint64_t cpu_time(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static struct code *build(const char *spec)
{
    struct code *code = code_from_spec(spec, NULL);
    REQUIRE(code);
    return code;
}

static void prepare(struct job *job)
{
    job->code = build(job->spec);
    struct bitset wanted = {0};
    for (uint32_t cell = 0; cell < code_cells(job->code); cell++)
        if (job->lost ? cell < job->lost : !code_is_data(job->code, cell))
            bitset_add(&wanted, cell);
    struct plan_cache *cache = plan_cache_new(job->code);
    job->plan = plan_get(cache, &(struct plan_query){.wanted = &wanted, .unavailable = &wanted});
    plan_cache_free(cache);
}

static double time_round(const struct job *job, uint8_t *pool, int place)
{
    static uint32_t next; /* carries on from job to job, so that none finds what the last one left */
    const uint32_t width = code_cells(job->code);
    if (place == IN_CACHE)
        job->run(job, pool);
    const uint64_t start = cpu_time();
    uint64_t rows = 0, elapsed = 0;
    for (; elapsed < ROUND_TIME; elapsed = cpu_time() - start)
        for (uint32_t i = 0; i < 1 + MOST_CELLS / width; i++, rows++) {
            if (place == OUT_OF_CACHE)
                next = next + 2 * MOST_CELLS > POOL_CHUNKS ? MOST_CELLS : next + width;
            job->run(job, chunk(pool, place == IN_CACHE ? 0 : next));
        }
    return (double)(rows * (job->lost ? job->lost : code_data(job->code).count) * CHUNK) / (double)elapsed;
}

static int compare_rates(const void *left, const void *right)
{
    const double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

static double rate(const char *name, int place)
{
    struct job *job = jobs;
    while (strcmp(job->name, name))
        job++;
    qsort(job->rates[place], ROUNDS, sizeof(double), compare_rates);
    return job->rates[place][ROUNDS / 2];
}

static uint64_t load_of_cell(void *context, uint32_t cell)
{
    (void)context;
    return cell % 3;
}

/* Nanoseconds to get a cached repair plan, choosing among its groups by load. */
static double time_plan_hit(const char *spec)
{
    enum { HITS = 200000 };
    struct code *code = build(spec);
    struct plan_cache *cache = plan_cache_new(code);
    const struct bitset lost = {{1}};
    const struct plan_query query = {.wanted = &lost, .unavailable = &lost, .load = load_of_cell};
    const uint64_t start = cpu_time();
    for (int i = 0; i < HITS; i++)
        plan_release(plan_get(cache, &query));
    const uint64_t elapsed = cpu_time() - start;
    plan_cache_free(cache);
    code_free(code);
    return (double)elapsed / HITS;
}

static void add_target(struct json_object *targets, const char *name, double ratio, double least)
{
    struct json_object *target = json_append_object(targets);
    json_set_text(target, "name", name);
    json_set_real(target, "ratio", ratio);
    json_set_real(target, "target", least);
    json_set_flag(target, "met", ratio >= least);
}

static struct json_object *collect(void)
{
    struct json_object *report = json_object_new_object();
    json_set_text(report, "kernel", codec_kernel_name());
    struct json_object *list = json_set_array(report, "jobs");
    for (const struct job *job = jobs; job < jobs + COUNT_OF(jobs); job++) {
        struct json_object *entry = json_append_object(list);
        json_set_text(entry, "name", job->name);
        json_set_real(entry, "in_cache", rate(job->name, IN_CACHE));
        json_set_real(entry, "out_of_cache", rate(job->name, OUT_OF_CACHE));
    }
    struct json_object *targets = json_set_array(report, "targets");
    add_target(targets, "encode AG(2,3) in cache, to xor_gen",
               rate("encode AG(2,3)", IN_CACHE) / rate("encode AG(2,3), xor_gen", IN_CACHE), 1.2);
    add_target(targets, "encode AG(2,3) out of cache, to memcpy",
               rate("encode AG(2,3)", OUT_OF_CACHE) / rate("memcpy", OUT_OF_CACHE), 0.85);
    add_target(targets, "encode PG(2,3) in cache, to AG(2,3)",
               rate("encode PG(2,3)", IN_CACHE) / rate("encode AG(2,3)", IN_CACHE), 0.25);
    add_target(targets, "repair 1 AG(2,3)+2 in cache, to AG(2,3)",
               rate("repair 1 AG(2,3)+2", IN_CACHE) / rate("repair 1 AG(2,3)", IN_CACHE), 0.95);
    struct json_object *hits = json_set_object(report, "plan_hit_ns");
    static const char *const specs[] = {"affine:q=3,n=2", "affine:q=3,n=3", "grid:rows=31,cols=31"};
    for (size_t i = 0; i < COUNT_OF(specs); i++)
        json_set_real(hits, specs[i], time_plan_hit(specs[i]));
    return report;
}

static void print_table(const struct json_object *report)
{
    printf("GB/s of data encoded or repaired; kernel %s\n\n%-28s %10s %14s\n",
           json_get_text(report, "kernel"), "Job", "In cache", "Out of cache");
    for (const struct job *job = jobs; job < jobs + COUNT_OF(jobs); job++)
        printf("%-28s %10.1f %14.1f\n", job->name, rate(job->name, IN_CACHE), rate(job->name, OUT_OF_CACHE));
    putchar('\n');
    const struct json_object *targets = json_get(report, "targets");
    for (size_t i = 0; i < json_count(targets); i++) {
        const struct json_object *target = json_object_array_get_idx(targets, i);
        printf("%s: %.2f (target %.2f, %s)\n", json_get_text(target, "name"), json_get_real(target, "ratio"),
               json_get_real(target, "target"), json_get_flag(target, "met") ? "met" : "MISSED");
    }
    json_object_object_foreach (json_get(report, "plan_hit_ns"), spec, time)
        printf("cached repair plan, %s: %.0f ns\n", spec, json_object_get_double(time));
}

int main(int argc, char **argv)
{
    const bool as_json = argc == 2 && strcmp(argv[1], "--json") == 0;
    if (argc > 1 && !as_json) {
        fprintf(stderr, "usage: %s [--json]\n", argv[0]);
        return EX_USAGE;
    }
    SCOPED uint8_t *pool = aligned_alloc(BLOCK_BYTES, (size_t)POOL_CHUNKS * CHUNK);
    REQUIRE(pool);
    struct rng rng = {1};
    for (size_t at = 0; at < (size_t)POOL_CHUNKS * CHUNK; at += sizeof(uint64_t))
        put_le64(pool + at, rng_next(&rng));
    uint8_t generator[(RS_DATA + RS_CHECKS) * RS_DATA];
    gf_gen_cauchy1_matrix(generator, RS_DATA + RS_CHECKS, RS_DATA);
    ec_init_tables(RS_DATA, RS_CHECKS, generator + RS_DATA * RS_DATA, rs_tables);

    for (size_t i = 0; i < COUNT_OF(jobs); i++)
        prepare(&jobs[i]);
    for (int round = 0; round < ROUNDS; round++)
        for (int place = 0; place < PLACES; place++)
            for (size_t i = 0; i < COUNT_OF(jobs); i++)
                jobs[i].rates[place][round] = time_round(&jobs[i], pool, place);

    SCOPED_JSON struct json_object *report = collect();
    if (as_json)
        puts(json_line(report));
    else
        print_table(report);
    return EXIT_SUCCESS;
}
