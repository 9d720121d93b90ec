#include "daemon/array/state/journal.h"

#include "daemon/array/state/parts.h"

#include <stdarg.h>
#include <stdio.h>

uint64_t journal_add(struct array *array, const char *type, const char *format, ...)
{
    if (!array->label || array->options.read_only)
        return 0;
    char text[2 * CHRONICLE_LONGEST_TEXT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct runtime *const runtime = array->options.runtime;
    return chronicle_add(&array->label->history, runtime->wall_seconds(runtime), type, text);
}

void journal_withdraw(struct array *array, uint64_t serial)
{
    chronicle_withdraw(&array->label->history, serial);
}
