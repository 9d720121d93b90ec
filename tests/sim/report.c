#include "tests/sim/report.h"

#include "tests/sim/clock.h"

#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

enum { MAX_TALLIES = 128, SIGNAL_STACK_BYTES = 1 << 16 };

struct tally {
    const char *name;
    uint64_t count;
};

bool tracing;
static char replay_hint[128];
static struct tally tallies[MAX_TALLIES];
static size_t tally_count;

void trace_line(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%12.6f ", (double)clock_now() / (double)SECOND);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
}

static void print_replay_hint(void)
{
    if (write(STDERR_FILENO, replay_hint, strlen(replay_hint)) < 0)
        _exit(EXIT_FAILURE);
}

static void on_fatal_signal(int number)
{
    print_replay_hint();
    raise(number);
}

static void catch_deaths(void)
{
    static uint8_t stack[SIGNAL_STACK_BYTES]; /* a fiber may have run out of its own */
    const struct sigaction action = {.sa_handler = on_fatal_signal, .sa_flags = SA_ONSTACK | SA_RESETHAND};
    sigaction(SIGABRT, &action, NULL);
    sigaction(SIGPROF, &action, NULL);
#ifdef __SANITIZE_ADDRESS__
    (void)stack;
    __sanitizer_set_death_callback(print_replay_hint);
#else
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    sigaction(SIGSEGV, &action, NULL);
    sigaction(SIGBUS, &action, NULL);
    sigaction(SIGFPE, &action, NULL);
#endif
}

void report_seed(uint64_t seed)
{
    if (!replay_hint[0])
        catch_deaths();
    snprintf(replay_hint, sizeof replay_hint, "FAILED: replay with kirkman-sim --trace --seed %" PRIu64 "\n",
             seed);
}

void violation(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("violation: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    print_replay_hint();
    fflush(NULL);
    _exit(EXIT_FAILURE);
}

void tally(const char *name)
{
    trace("== %s", name);
    size_t i = 0;
    while (i < tally_count && tallies[i].name != name && strcmp(tallies[i].name, name) != 0)
        i++;
    if (i == tally_count) {
        REQUIRE(tally_count < MAX_TALLIES);
        tallies[tally_count++].name = name;
    }
    tallies[i].count++;
}

static int compare_tallies(const void *a, const void *b)
{
    return strcmp(((const struct tally *)a)->name, ((const struct tally *)b)->name);
}

void tally_print(void)
{
    qsort(tallies, tally_count, sizeof tallies[0], compare_tallies);
    for (size_t i = 0; i < tally_count; i++)
        printf("%10" PRIu64 "  %s\n", tallies[i].count, tallies[i].name);
}
