/* Printing for people and for programs. */
#include "common/log.h"
#include "common/text.h"
#include "daemon/cli/base/cli.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { USUAL_WIDTH = 80, LEAST_WIDTH = 40 };

static PRINTF_LIKE(1, 0) char *format_printable(const char *format, va_list arguments)
{
    SCOPED char *text = NULL;
    REQUIRE(vasprintf(&text, format, arguments) >= 0);
    return text_printable(text);
}

int cli_usage_error(const char *command, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    SCOPED char *mistake = format_printable(format, arguments);
    va_end(arguments);
    fprintf(stderr, "kirkman: error: %s\nkirkman: see kirkman %s%s--help\n", mistake, command,
            *command ? " " : "");
    return EX_USAGE;
}

int cli_error(const struct error *error)
{
    fflush(stdout);
    log_error("%s", error->cause);
    if (error->remedy[0])
        log_info("%s", error->remedy);
    return EXIT_FAILURE;
}

void cli_print_json(struct json_object *object)
{
    puts(json_line(object));
}

void cli_print(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    SCOPED char *line = format_printable(format, arguments);
    va_end(arguments);
    puts(line);
}

size_t cli_width(void)
{
    struct winsize window;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) < 0 || !window.ws_col)
        return USUAL_WIDTH;
    return max_u64(window.ws_col, LEAST_WIDTH);
}

void cli_print_wrapped(const char *prefix, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    SCOPED char *text = format_printable(format, arguments);
    va_end(arguments);
    SCOPED char *lines = text_wrap(prefix, text, cli_width());
    fputs(lines, stdout);
}

char *cli_date_column(uint64_t unix_time)
{
    const time_t when = (time_t)unix_time;
    char date[32] = "";
    struct tm local;
    if (localtime_r(&when, &local) && !strftime(date, sizeof date, "%F %T  ", &local))
        date[0] = '\0';
    return xstrdup(date);
}

const char *cli_colour(enum colour colour)
{
    static const char *const sequences[] = {
        [COLOUR_PLAIN] = "\033[0m", [COLOUR_BOLD] = "\033[1m",   [COLOUR_DIM] = "\033[2m",
        [COLOUR_RED] = "\033[31m",  [COLOUR_GREEN] = "\033[32m", [COLOUR_YELLOW] = "\033[33m",
        [COLOUR_CYAN] = "\033[36m",
    };
    const char *const refused = getenv("NO_COLOR");
    const char *const terminal = getenv("TERM");
    if ((refused && *refused) || (terminal && strcmp(terminal, "dumb") == 0) || !isatty(STDOUT_FILENO))
        return "";
    return sequences[colour];
}
