#include "daemon/array/state/parts.h"

#include <stdlib.h>

void array_random(const struct array *array, void *bytes, size_t length)
{
    array->options.runtime->random(array->options.runtime, bytes, length);
}

struct part {
    struct list link;
    max_align_t state[];
};

void *state_new(struct array *array, size_t bytes)
{
    struct part *const part = xcalloc(1, sizeof *part + bytes);
    list_append(&array->parts, &part->link);
    return part->state;
}

void parts_free(struct array *array)
{
    list_for_each (part, &array->parts, struct part, link)
        free(part);
}
