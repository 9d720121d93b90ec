/* What the subcommands share: their entry points, option parsing and printing. */
#pragma once

#include "common/error.h"
#include "common/path_list.h"
#include "daemon/config/units.h"
#include "daemon/control/json.h"

#include <stdlib.h>
#include <sysexits.h>

/* argv[0] is the subcommand. Each returns the exit status: EXIT_FAILURE for an error, EX_USAGE for wrong
 * usage. main.c lists them. */
int command_alert(int argc, char **argv);
int command_attach(int argc, char **argv);
int command_balance(int argc, char **argv);
int command_cancel(int argc, char **argv);
int command_check(int argc, char **argv);
int command_clear(int argc, char **argv);
int command_code(int argc, char **argv);
int command_create(int argc, char **argv);
int command_detach(int argc, char **argv);
int command_events(int argc, char **argv);
int command_examine(int argc, char **argv);
int command_fail(int argc, char **argv);
int command_grow(int argc, char **argv);
int command_history(int argc, char **argv);
int command_inject(int argc, char **argv);
int command_iostat(int argc, char **argv);
int command_list(int argc, char **argv);
int command_locate(int argc, char **argv);
int command_metrics(int argc, char **argv);
int command_online(int argc, char **argv);
int command_pause(int argc, char **argv);
int command_plan(int argc, char **argv);
int command_replace(int argc, char **argv);
int command_resume(int argc, char **argv);
int command_reshape(int argc, char **argv);
int command_scan(int argc, char **argv);
int command_scrub(int argc, char **argv);
int command_serve(int argc, char **argv);
int command_status(int argc, char **argv);
int command_upgrade(int argc, char **argv);
int command_wait(int argc, char **argv);
int command_wipe(int argc, char **argv);

/* Exactly one target is set, and its type says how the value is read. A target keeps its default when the
 * option is absent. */
struct cli_option {
    const char *name;  /* without the dashes */
    const char *value; /* what --help calls the value, such as "N"; NULL for a flag */
    const char *help;
    bool *flag;
    const char **text;
    uint64_t *number;
    uint64_t *size;         /* bytes, from "64k" or "1.5 GiB" */
    uint64_t *time;         /* nanoseconds, from "200ms" or "10" (seconds) */
    double *real;           /* finite and not negative; "2%" is 0.02 */
    struct path_list *list; /* takes all the words up to the next option; the caller frees it */
    bool *given;            /* optional */
};

struct cli_usage {
    const char *operands; /* such as "CONFIG DISK" */
    const char *description;
    int least, most;                  /* operands */
    const struct cli_option *options; /* ends with a zeroed entry; may be NULL */
};

/* Reads the options, wherever they stand, moves the operands to argv[1] onwards and returns their number.
 * Exits after --help, and on wrong usage. */
int cli_parse(int argc, char **argv, const struct cli_usage *usage);

/* An operand that names a disk, made absolute from the working directory. Allocated. */
char *cli_absolute(const char *path);

/* Prints the mistake and where to find help. Returns EX_USAGE. */
int cli_usage_error(const char *command, const char *format, ...) PRINTF_LIKE(2, 3);

/* Prints cause and remedy on standard error. Returns EXIT_FAILURE. */
int cli_error(const struct error *error);

void cli_print_json(struct json_object *object);

/* Prints one line on standard output. Control characters in it are escaped, so it may hold users' text. */
void cli_print(const char *format, ...) PRINTF_LIKE(1, 2);

/* Columns to print in: the terminal's, or 80 if standard output is not one. */
size_t cli_width(void);

/* As cli_print, in lines that fit. The prefix starts the first, and the others are indented as far. */
void cli_print_wrapped(const char *prefix, const char *format, ...) PRINTF_LIKE(2, 3);

/* In local time, and followed by a gap. Allocated. */
char *cli_date_column(uint64_t unix_time);

enum colour { COLOUR_PLAIN, COLOUR_BOLD, COLOUR_DIM, COLOUR_RED, COLOUR_GREEN, COLOUR_YELLOW, COLOUR_CYAN };

/* The escape sequence; or "" unless standard output is a terminal and NO_COLOR is unset. */
const char *cli_colour(enum colour colour);
