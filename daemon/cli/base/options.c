/* Options and --help, from a subcommand's table. */
#include "common/suggest.h"
#include "common/text.h"
#include "daemon/cli/base/cli.h"
#include "daemon/config/paths.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { HELP_INDENT = 26, WIDEST_HELP = 100 };

static void print_help_lines(const char *prefix, const char *text)
{
    SCOPED char *lines = text_wrap(prefix, text, min_u64(cli_width(), WIDEST_HELP));
    fputs(lines, stdout);
}

/* An indented line is a row of a table, whose last column follows its last gap. */
static void print_help_row(const char *row)
{
    const char *last = row;
    for (const char *gap; (gap = strstr(last, "  "));)
        last = gap + strspn(gap, " ");
    SCOPED char *prefix = xasprintf("%.*s", (int)(last - row), row);
    print_help_lines(prefix, last);
}

/* Lines that are not indented run on, up to an empty one. */
static void print_description(const char *description)
{
    SCOPED char *text = xstrdup(description);
    for (char *line = text, *end; line; line = end ? end + 1 : NULL) {
        while ((end = strchr(line, '\n')) && !isspace((unsigned char)line[0]) && end[1] &&
               !isspace((unsigned char)end[1]))
            *end = ' ';
        if (end)
            *end = 0;
        if (line[0] == ' ')
            print_help_row(line);
        else
            print_help_lines("", line);
    }
}

static void print_option(const struct cli_option *option)
{
    SCOPED char *form = xasprintf("  --%s %s", option->name, option->value ? option->value : "");
    SCOPED char *prefix = xasprintf("%-*s ", HELP_INDENT - 1, form);
    print_help_lines(prefix, option->help);
}

static void print_help(const char *command, const struct cli_usage *usage)
{
    printf("Usage: kirkman %s%s%s [OPTION]...\n\n", command, *usage->operands ? " " : "", usage->operands);
    print_description(usage->description);
    puts("\nOptions:");
    for (const struct cli_option *option = usage->options; option && option->name; option++)
        print_option(option);
    print_option(&(struct cli_option){.name = "help", .help = "show this text"});
}

static const struct cli_option *find_option(const char *command, const struct cli_usage *usage,
                                            const char *argument)
{
    const char *const start = argument + strspn(argument, "-");
    SCOPED char *name = xasprintf("%.*s", (int)strcspn(start, "="), start);
    struct suggestion suggestion = {.typed = name};
    for (const struct cli_option *option = usage->options; option && option->name; option++) {
        if (start == argument + 2 && strcmp(option->name, name) == 0)
            return option;
        suggestion_consider(&suggestion, option->name);
    }
    if (suggestion.best)
        exit(cli_usage_error(command, "unknown option %s; did you mean --%s?", argument, suggestion.best));
    exit(cli_usage_error(command, "unknown option %s", argument));
}

/* NULL, or what the value should have been. */
static const char *store_value(const struct cli_option *option, const char *value)
{
    if (option->number)
        return parse_number(value, option->number) ? NULL : "a whole number";
    if (option->size)
        return parse_size(value, option->size) ? NULL : "a size, such as 4096, 64k or 2GiB";
    if (option->time)
        return parse_time(value, option->time) ? NULL : "a time, such as 200ms, 10s or 5min";
    if (option->real)
        return parse_real(value, option->real) ? NULL : "a number, such as 0.02 or 2%";
    if (option->list)
        path_list_add(option->list, value);
    else
        *option->text = value;
    return NULL;
}

/* Returns how many further arguments the option took. */
static int read_option(const char *command, const struct cli_usage *usage, char *const *words, int count)
{
    const char *const argument = words[0], *const next = count > 1 ? words[1] : NULL;
    const struct cli_option *const option = find_option(command, usage, argument);
    const char *const equals = strchr(argument, '=');
    if (option->given)
        *option->given = true;
    if (option->flag) {
        if (equals)
            exit(cli_usage_error(command, "--%s takes no value", option->name));
        *option->flag = true;
        return 0;
    }
    const char *const value = equals ? equals + 1 : next;
    if (!value)
        exit(cli_usage_error(command, "--%s needs a value: --%s %s", option->name, option->name,
                             option->value));
    const char *const expected = store_value(option, value);
    if (expected)
        exit(cli_usage_error(command, "--%s needs %s, not \"%s\"", option->name, expected, value));
    int taken = !equals;
    while (option->list && taken + 1 < count && words[taken + 1][0] != '-')
        path_list_add(option->list, words[++taken]);
    return taken;
}

int cli_parse(int argc, char **argv, const struct cli_usage *usage)
{
    const char *const command = argv[0];
    int count = 0;
    bool options_ended = false;
    for (int i = 1; i < argc; i++) {
        char *const argument = argv[i];
        if (options_ended || argument[0] != '-' || !argument[1] || isdigit((unsigned char)argument[1])) {
            argv[++count] = argument;
        } else if (strcmp(argument, "--") == 0) {
            options_ended = true;
        } else if (strcmp(argument, "--help") == 0 || strcmp(argument, "-h") == 0) {
            print_help(command, usage);
            exit(EXIT_SUCCESS);
        } else {
            i += read_option(command, usage, argv + i, argc - i);
        }
    }
    if (count < usage->least)
        exit(cli_usage_error(command, "too few arguments: kirkman %s %s", command, usage->operands));
    if (count > usage->most)
        exit(cli_usage_error(command, "unexpected argument \"%s\"", argv[usage->most + 1]));
    return count;
}

char *cli_absolute(const char *path)
{
    SCOPED char *here = getcwd(NULL, 0);
    return path_resolve(here ? here : ".", path);
}
