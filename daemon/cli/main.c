/* The table of subcommands. */
#include "common/log.h"
#include "common/suggest.h"
#include "daemon/array/array.h"
#include "daemon/cli/cli.h"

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
    {"plan", command_plan, "Rank the layouts for a number of disks"},
    {"code", command_code, "Build and verify a code, and count its fatal sets"},

    {.summary = "Making and running an array"},

    {.summary = "Watching it"},

    {.summary = "Looking after it"},

    {.summary = "Single disks"},
};

static void print_help(FILE *out)
{
    fputs("Usage: kirkman COMMAND [ARGUMENT]... [OPTION]...\n\n"
          "Serves a set of disks as one block device over NBD, protected by an erasure code.\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (commands[i].name)
            fprintf(out, "  %-10s%s\n", commands[i].name, commands[i].summary);
        else
            fprintf(out, "\n%s:\n", commands[i].summary);
    }
    fputs("\nEach command has --help. See also kirkman --version, kirkman(8) and kirkman.toml(5).\n", out);
}

static void print_version(void)
{
    printf("kirkman %s\nformat version: %d\n", KIRKMAN_VERSION, ARRAY_FORMAT_VERSION);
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
