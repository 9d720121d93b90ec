/* A step that is allowed, but is probably a slip: a person is asked first, and a script is warned. */
#pragma once

#include "daemon/cli/base/cli.h"

/* Starts zeroed. */
struct guard {
    bool yes;
    uint32_t doubts;
};

#define GUARD_OPTION(guard)                                                                                  \
    {                                                                                                        \
        "yes", NULL, "do not ask, even if it looks like a slip", .flag = &(guard)->yes                       \
    }

/* Prints a warning. */
void guard_doubt(struct guard *guard, const char *remedy, const char *cause, ...) PRINTF_LIKE(3, 4);

/* Asks, if there are doubts and standard input is a terminal. False, having said so, unless the answer is
 * yes. */
bool guard_passes(const struct guard *guard);
