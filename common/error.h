/* An error that a person will read: what went wrong, and what to do about it. */
#pragma once

#include "common/util.h"

struct error {
    int errnum; /* positive errno; 0 for none */
    char cause[768];
    char remedy[384];
};

/* Fills in the error, which may be NULL, and returns -errnum. */
int fail(struct error *error, int errnum, const char *remedy, const char *cause, ...) PRINTF_LIKE(4, 5);

/* Replaces the remedy with a formatted one. */
void error_remedy(struct error *error, const char *remedy, ...) PRINTF_LIKE(2, 3);
