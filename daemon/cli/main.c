/* The table of subcommands. */
#include "codec/codec.h"
#include "common/log.h"
#include "common/suggest.h"
#include "daemon/array/array.h"
#include "daemon/cli/base/cli.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

struct command {
    const char *name; /* NULL for a heading */
    int (*run)(int argc, char **argv);
    const char *summary;
};

static const struct command commands[] = {
    {.summary = "Choosing a layout"},
    {"plan", command_plan, "rank the layouts for a number of disks"},
    {"code", command_code, "build and verify a code, and count its fatal sets"},

    {.summary = "Making and running an array"},
    {"create", command_create, "label the disks as a new array"},
    {"check", command_check, "validate a config and its members"},
    {"serve", command_serve, "run the daemon, in the foreground"},
    {"attach", command_attach, "connect it to a block device"},
    {"detach", command_detach, "disconnect that device"},

    {.summary = "Watching it"},
    {"list", command_list, "show every configured array"},
    {"status", command_status, "show the array and its disks"},
    {"events", command_events, "print events as they happen"},
    {"alert", command_alert, "send a test alert"},
    {"iostat", command_iostat, "show rates, latency and queue depth"},
    {"history", command_history, "show past commands and changes of state"},
    {"metrics", command_metrics, "print metrics for Prometheus"},
    {"locate", command_locate, "show which disks hold a byte"},

    {.summary = "Looking after it"},
    {"fail", command_fail, "take a member out"},
    {"online", command_online, "bring a member back"},
    {"replace", command_replace, "rebuild a member onto another disk"},
    {"clear", command_clear, "reset the error counts"},
    {"scrub", command_scrub, "verify everything, and repair"},
    {"balance", command_balance, "even out the load on the disks"},
    {"grow", command_grow, "add data disks"},
    {"reshape", command_reshape, "change the code, the disks or the size"},
    {"upgrade", command_upgrade, "turn on the newer features of the on-disk format"},
    {"pause", command_pause, "hold background work"},
    {"resume", command_resume, "let it go on"},
    {"cancel", command_cancel, "give it up; for a replacement, keep the old disk"},
    {"wait", command_wait, "wait for background work to end"},
    {"inject", command_inject, "make a member misbehave, for tests"},

    {.summary = "Disks without a config"},
    {"scan", command_scan, "find arrays on disks, and print a config for one"},
    {"examine", command_examine, "show a disk's label"},
    {"wipe", command_wipe, "clear a disk's label"},
};

static void print_help(FILE *out)
{
    fputs("Usage: kirkman COMMAND [ARGUMENT]... [OPTION]...\n\n"
          "Serves a set of disks as one block device over NBD, with an erasure code.\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (commands[i].name)
            fprintf(out, "  %-10s%s\n", commands[i].name, commands[i].summary);
        else
            fprintf(out, "\n%s:\n", commands[i].summary);
    }
    fputs("\nEach command has --help. See also --version, kirkman(8) and kirkman.toml(5).\n", out);
}

static void print_version(void)
{
    printf("kirkman %s\nformat version: %d\nSIMD kernel: %s\n", KIRKMAN_VERSION, ARRAY_FORMAT_VERSION,
           codec_kernel_name());
}

static int run_command(int argc, char **argv)
{
    struct suggestion suggestion = {.typed = argv[0]};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (!commands[i].name)
            continue;
        if (strcmp(commands[i].name, argv[0]) == 0)
            return commands[i].run(argc, argv);
        suggestion_consider(&suggestion, commands[i].name);
    }
    if (suggestion.best)
        return cli_usage_error("", "unknown command \"%s\"; did you mean %s?", argv[0], suggestion.best);
    return cli_usage_error("", "unknown command \"%s\"", argv[0]);
}

static bool is_one_of(const char *word, const char *plain, const char *option, const char *letter)
{
    return strcmp(word, plain) == 0 || strcmp(word, option) == 0 || strcmp(word, letter) == 0;
}

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_help(stderr);
        return EX_USAGE;
    }
    if (is_one_of(argv[1], "version", "--version", "-V")) {
        print_version();
        return EXIT_SUCCESS;
    }
    if (is_one_of(argv[1], "help", "--help", "-h")) {
        if (argc > 2)
            return run_command(2, (char *[]){argv[2], (char[]){"--help"}, NULL});
        print_help(stdout);
        return EXIT_SUCCESS;
    }
    if (argc > 2 && strcmp(argv[1], "--json") == 0) {
        char *const option = argv[1];
        argv[1] = argv[2];
        argv[2] = option;
    }
    return run_command(argc - 1, argv + 1);
}

int main(int argc, char **argv)
{
    const int status = dispatch(argc, argv);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    log_error("cannot write to standard output: %s", strerror(errno));
    return status ? status : EXIT_FAILURE;
}
