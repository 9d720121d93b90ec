#include "common/log.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

Test(log, lines_that_find_no_room_are_counted_in_their_place, .timeout = 60)
{
    enum { LINES = 50000 };
    int ends[2];
    const int original = dup(STDERR_FILENO);
    cr_assert(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
    log_never_block();
    for (int i = 0; i < LINES; i++)
        log_info("line %d", i);

    FILE *const reader = fdopen(ends[0], "r");
    long next = 0, dropped = 0;
    for (char line[200]; next < LINES && fgets(line, sizeof line, reader);) {
        const bool gap = strstr(line, "were dropped");
        const long number = strtol(strpbrk(line, "0123456789"), NULL, 10);
        cr_assert(gap || number == next, "%s", line);
        dropped += gap ? number : 0;
        next += gap ? number : 1;
    }
    log_drain(30 * SECOND);
    dup2(original, STDERR_FILENO);
    fclose(reader);
    cr_assert(next == LINES && dropped > 0 && dropped < LINES);
}
