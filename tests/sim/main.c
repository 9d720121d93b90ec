/* kirkman-sim: runs the engine on simulated disks and time. docs/testing.md describes it. */
#include "tests/sim/world.h"

#include <errno.h>
#include <getopt.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>
#include <sysexits.h>

enum { SECONDS_FOR_A_SEED = 120 }; /* of processor time: ends a loop that never yields */

struct run {
    uint64_t first_seed, last_seed, cycles;
    const char *seed_file;
    bool twice;
    uint64_t seeds_done, cycles_done;
};

static const char usage[] =
    "Usage: kirkman-sim [--seed N] [--last-seed N] [--cycles N] [--seeds FILE] [--twice] [--trace]\n"
    "  --seed N       the first seed (default 1)\n"
    "  --last-seed N  go on to further seeds, up to this one\n"
    "  --cycles N     go on to further seeds until N crash-and-recover cycles are done\n"
    "  --seeds FILE   run the seeds that begin the lines of FILE instead\n"
    "  --twice        run each seed twice, and fail if the runs differ\n"
    "  --trace        print every request, disk operation, fault and event\n";

static _Noreturn void wrong_usage(void)
{
    fputs(usage, stderr);
    exit(EX_USAGE);
}

static uint64_t parse_number(const char *text)
{
    char *end;
    errno = 0;
    const uint64_t number = strtoull(text, &end, 10);
    if (errno || *text < '0' || *text > '9' || *end)
        wrong_usage();
    return number;
}

static struct run parse_arguments(int argc, char **argv)
{
    static const struct option options[] = {
        {"seed", required_argument, NULL, 's'},      {"cycles", required_argument, NULL, 'c'},
        {"seeds", required_argument, NULL, 'f'},     {"twice", no_argument, NULL, '2'},
        {"trace", no_argument, NULL, 't'},           {"help", no_argument, NULL, 'h'},
        {"last-seed", required_argument, NULL, 'l'}, {0},
    };
    struct run run = {.first_seed = 1};
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        switch (option) {
        case 's':
            run.first_seed = parse_number(optarg);
            break;
        case 'l':
            run.last_seed = parse_number(optarg);
            break;
        case 'c':
            run.cycles = parse_number(optarg);
            break;
        case 'f':
            run.seed_file = optarg;
            break;
        case '2':
            run.twice = true;
            break;
        case 't':
            tracing = true;
            break;
        case 'h':
            fputs(usage, stdout);
            exit(EXIT_SUCCESS);
        default:
            wrong_usage();
        }
    }
    if (optind != argc)
        wrong_usage();
    return run;
}

static void run_seed(struct run *run, uint64_t seed)
{
    setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_sec = SECONDS_FOR_A_SEED}, NULL);
    run->cycles_done += story_run(seed);
    run->seeds_done++;
    if (!run->twice)
        return;
    const uint64_t digest = clock_digest();
    story_run(seed);
    if (clock_digest() != digest)
        violation("two runs of one seed differ");
}

static void run_seed_file(struct run *run)
{
    FILE *const file = fopen(run->seed_file, "re");
    if (!file) {
        perror(run->seed_file);
        exit(EX_NOINPUT);
    }
    SCOPED char *line = NULL;
    for (size_t capacity = 0; getline(&line, &capacity, file) > 0;)
        if (*line >= '0' && *line <= '9')
            run_seed(run, strtoull(line, NULL, 10));
    fclose(file);
}

int main(int argc, char **argv)
{
    struct run run = parse_arguments(argc, argv);
    log_set_level(LEVEL_SILENT);
    /* Every cycle frees and allocates the same megabytes; faulting them in anew would take most of the time.
     */
    mallopt(M_MMAP_THRESHOLD, (int)(32 * MIB));
    mallopt(M_TRIM_THRESHOLD, (int)GIB);

    if (run.seed_file)
        run_seed_file(&run);
    else
        while (!run.seeds_done || run.cycles_done < run.cycles ||
               run.first_seed + run.seeds_done <= run.last_seed)
            run_seed(&run, run.first_seed + run.seeds_done);
    tally_print();
    printf("%" PRIu64 " seeds and %" PRIu64 " crash-and-recover cycles: no violation\n", run.seeds_done,
           run.cycles_done);
    return EXIT_SUCCESS;
}
