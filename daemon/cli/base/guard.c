#include "daemon/cli/base/guard.h"

#include "common/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static bool will_ask(const struct guard *guard)
{
    return !guard->yes && isatty(STDIN_FILENO);
}

/* Whoever is to answer must see the question, wherever the output goes. */
static int terminal(void)
{
    return isatty(STDERR_FILENO) ? STDERR_FILENO : STDIN_FILENO;
}

void guard_doubt(struct guard *guard, const char *remedy, const char *cause, ...)
{
    SCOPED char *text = NULL;
    va_list arguments;
    va_start(arguments, cause);
    REQUIRE(vasprintf(&text, cause, arguments) >= 0);
    va_end(arguments);
    guard->doubts++;
    log_warning("%s", text);
    log_info("%s", remedy);
    if (will_ask(guard) && terminal() != STDERR_FILENO) {
        SCOPED char *printable = text_printable(text);
        dprintf(terminal(), "kirkman: warning: %s\n", printable);
    }
}

bool guard_passes(const struct guard *guard)
{
    if (!guard->doubts || !will_ask(guard))
        return true;
    dprintf(terminal(), "Go ahead? [y/N] ");
    SCOPED char *answer = NULL;
    size_t room = 0;
    if (getline(&answer, &room, stdin) > 0 &&
        (strcasecmp(answer, "y\n") == 0 || strcasecmp(answer, "yes\n") == 0))
        return true;
    log_error("nothing was changed");
    return false;
}
