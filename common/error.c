#include "common/error.h"

#include <stdarg.h>
#include <stdio.h>

int fail(struct error *error, int errnum, const char *remedy, const char *cause, ...)
{
    if (!error)
        return -errnum;
    /* Built aside, so that the arguments may point into the error being replaced. */
    struct error built = {.errnum = errnum};
    va_list arguments;
    va_start(arguments, cause);
    vsnprintf(built.cause, sizeof built.cause, cause, arguments);
    va_end(arguments);
    snprintf(built.remedy, sizeof built.remedy, "%s", remedy);
    *error = built;
    return -errnum;
}

void error_remedy(struct error *error, const char *remedy, ...)
{
    if (!error)
        return;
    va_list arguments;
    va_start(arguments, remedy);
    vsnprintf(error->remedy, sizeof error->remedy, remedy, arguments);
    va_end(arguments);
}
